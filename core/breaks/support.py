"""Keeps only the stretches of a line that the places close beside it bear out."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from ..base.checks import Array
from ..geometry.lines import runs
from ..geometry.network import cross, is_ring
from .point_breaks import Trace
from .sites import Sites

_SEARCHED, _EACH_SIDE = 48, 3
# How far a side's nearest place may be, in its own spacings or the usual one: at a line's end, and along it.
# Among random points, one vertex in 20 fails the first, and one in 10,000 the second.
_AT_AN_END, _ALONG = 1.5, 2.5
_SPARSEST = 3.0  # a spacing counts as at most so many of the usual one
_FEWEST = 8  # places on each side that are as near as those at an end must be; fewer may be a few odd values
_BORNE_OUT = 0.5  # of the height that was fitted


def _beside(sites: Sites, path: Array) -> tuple[Array, Array, Array]:
    """At each vertex: the distance to the farther side's nearest place; how much higher the left side is; and the
    (2, vertices, any) close places on each side, padded with −1.
    """
    distances, near = sites.nearest(path, _SEARCHED)
    left = cross(np.gradient(path, axis=0)[:, None], sites.flat[near] - path[:, None]) > 0
    usual = sites.usual_spacing
    rows, gaps, levels, close = np.arange(len(path)), [], [], []
    for side in (left, ~left):
        first, few = side.argmax(axis=1), side & (side.cumsum(axis=1) <= _EACH_SIDE)
        spacing = np.clip(sites.spacing(sites.flat[near[rows, first]]), usual, _SPARSEST * usual)
        gaps.append(np.where(side.any(axis=1), distances[rows, first] / spacing, np.inf))
        levels.append(np.sum(sites.values[near] * few, axis=1) / np.maximum(few.sum(axis=1), 1))
        close.append(np.where(side & (distances <= _AT_AN_END * spacing[:, None]), near, -1))
    return np.maximum(*gaps), levels[0] - levels[1], np.array(close)


def borne_out(trace: Trace, sites: Sites) -> list[Trace]:
    path, (gaps, rises, close) = trace.path, _beside(sites, trace.path)
    # Vertices are under a spacing apart, so one alone is no gap.
    stretches = [np.arange(*ends) for ends in runs(median_filter(gaps, 3, mode="nearest") <= _ALONG)]
    if is_ring(path) and len(stretches) > 1 and gaps[[0, -1]].max() <= _ALONG:
        stretches = [np.r_[stretches[-1], stretches[0][1:]], *stretches[1:-1]]
    parts = []
    for rows in stretches:
        ends = np.flatnonzero(gaps[rows] <= _AT_AN_END)
        if len(ends) < 2:
            continue
        rows = rows if is_ring(path[rows]) else rows[ends[0] : ends[-1] + 1]
        lengths = np.hypot(*np.diff(path[rows], axis=0).T) / sites.spacing(path[rows[1:]])
        fewest = min(len(np.unique(side[side >= 0])) for side in close[:, rows])
        if fewest >= _FEWEST and np.average(rises[rows[1:]], weights=lengths) >= _BORNE_OUT * trace.jump:
            parts.append(trace._replace(path=path[rows]))
    return parts
