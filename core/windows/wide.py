"""Decides which locations have windows wide enough to interpolate, and gathers them into patches."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from ..base.checks import Array
from ..base.execution import CHUNK_POINTS, checkpoint
from ..geometry.grid import TILE_SIDE
from .grouping import TIE, distances_from, quarters
from .kernels import KERNELS, Window
from .nearest import bandwidths_at
from .observations import Observations
from .patch import Patch

_FEWEST_HELD = 450  # observations in the bulk of a window
_FEWEST_OBSERVATIONS = 2000
_FEWEST_SHARING = 200  # locations in the bulk of a window
_FEWEST_LOCATIONS = 24  # in a patch
_BULK_FALL = 8.0  # in log weight, where the bulk of an unbounded window ends
_PROBES, _WIDE_SHARE = 8, 0.25


def _bulk(window: Window) -> float:
    """How many bandwidths hold nearly all the weight."""
    return 1.0 if window.compact else float(KERNELS[window.kernel].reach(np.zeros(()), np.ones(()), _BULK_FALL))


def _probes(points: Array) -> Array:
    return points[np.linspace(0, len(points) - 1, _PROBES).astype(int)]


def _wide_radii(data: Observations, window: Window, probes: Array) -> Array:
    """The radius of the bulk of each probe's window, roughly, or 0 where that holds few observations."""
    nearest, sites = window.kind == "nearest", 1 + _FEWEST_HELD * len(data.sites) // len(data)
    few = len(data) < _FEWEST_OBSERVATIONS or (nearest and window.size * _bulk(window) < _FEWEST_HELD)
    if few or data.barriers or window.kind == "rank":
        return np.zeros(len(probes))
    if nearest:
        return data.straight_kth_distance(probes, _FEWEST_HELD) * math.sqrt(window.size / _FEWEST_HELD) * _bulk(window)
    reach = min(window.size, 1e100) * _bulk(window)
    return reach * np.isfinite(data.tree.query(probes, [sites], distance_upper_bound=reach)[0][:, 0])


def _is_wide(data: Observations, window: Window, points: Array) -> bool:
    """Patches beat direct sums where a window holds many observations, and many of the locations too."""
    if len(points) < _FEWEST_SHARING:
        return False
    reach = _wide_radii(data, window, probes := _probes(points))
    if not reach.any():
        return False
    return bool(np.mean((cdist(probes, points) < reach[:, None]).sum(axis=1) >= _FEWEST_SHARING) >= _WIDE_SHARE)


def chunk_points(data: Observations, window: Window) -> int:
    """How many locations to evaluate together. Each patch visits all its observations, so wide windows want many."""
    wide = np.mean(_wide_radii(data, window, _probes(data.positions)) > 0) >= _WIDE_SHARE
    return TILE_SIDE**2 if wide else CHUNK_POINTS


def _left_out(data: Observations, points: Array, members: Array, skip_site: bool, skip_rows: Array | None) -> Array:
    places, rows = np.arange(0), np.arange(0)
    if skip_site:
        apart, sites = data.tree.query(points)
        at_site = np.flatnonzero(apart == 0)
        places, rows = at_site.repeat(data.site_size[sites[at_site]]), data.rows_of(sites[at_site])
    elif skip_rows is not None:
        places, rows = np.arange(len(points)), skip_rows
    return np.array([places, rows])[:, np.isin(rows, members)]


def patches(
    data: Observations,
    window: Window,
    points: Array,
    fall: float,
    *,
    skip_site: bool = False,
    skip_rows: Array | None = None,
) -> Iterator[Patch]:
    """Patches, none much larger than its windows, that hold some or all of the locations. Narrow windows give none.

    An unbounded kernel ends once its log has dropped by ``fall``. The rest is as in :class:`Neighbourhoods`.
    """
    if not _is_wide(data, window, points):
        return
    bandwidths = bandwidths_at(data, window, points, skip_site, skip_rows is not None)
    waiting = [(np.flatnonzero(bandwidths > 1e-50), np.arange(len(data)))]
    while waiting:
        checkpoint()
        rows, members = waiting.pop()
        if len(rows) < _FEWEST_LOCATIONS:
            continue
        part, widths = points.take(rows, axis=0), bandwidths[rows]
        centre = part.mean(axis=0)
        radius, reach = distances_from(centre, part).max(), widths.max()
        if not window.compact:
            start = data.nearest_sites(centre[None], 2)[0][:, 1] + radius  # one site may be left out
            reach = KERNELS[window.kernel].reach(start, reach, fall)[0]
        reach = (reach + radius) * (1 + 10 * TIE)
        members = members[slice(*np.searchsorted(members, np.searchsorted(data.eastings, centre[0] + [-reach, reach])))]
        members = members[distances_from(centre, data.positions.take(members, axis=0)) <= reach]
        if not len(members):
            continue
        if radius > _bulk(window) * widths.min():
            parts = quarters(part.T)
            waiting.extend((rows[each], members) for each in parts if len(parts) > 1)
            continue
        left_out = _left_out(data, part, members, skip_site, None if skip_rows is None else skip_rows[rows])
        yield Patch(data, window.kernel, part, widths, rows, members, left_out)
