"""Clear breaks in scattered points: traced where the blended step changes sign, then tested against roughness."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import Delaunay
from scipy.special import ndtr

from ..base.checks import Array
from ..base.execution import abandonable, batches, checkpoint, map_chunks, map_points, portion
from ..geometry.contours import chain_crossings, smooth_path, zero_crossings
from ..geometry.hull import spans_an_area
from ..geometry.lines import runs
from .footing import Footing
from .line_significance import LineWindows
from .sites import Sites
from .step_field import StepField
from .unbroken import Unbroken

_LEAST_STEP_CHANCE = 0.25
_LEAST_NEAR_CHANCE = 0.1
_LONGEST_SIDE = 5.0  # of a triangle, in point spacings
_BISECTIONS = 5
_SMOOTHING = 2.5  # in vertices
_TEST_SIZES = (40, 100, 250)
_TEST_STRIDES = (1, 1, 3)
_RETESTS = 4
_VERTICES_PER_TEST = 4
# The distinct edges that the search could have drawn, each tested both ways. The benchmark checks the false alarms.
_TESTS_PER_SITE = 2 * 1000
_FOLLOWING_Z = 3.0  # a line is followed from its significant part for as long as it has this much support


class Trace(NamedTuple):
    """A path on the chart. ``false_alarms`` is how many as clear as this a whole map without breaks would have."""

    path: Array
    jump: float
    false_alarms: float


def _triangles(sites: Sites, chosen: Array) -> Array:
    flat = sites.flat[chosen]
    if not spans_an_area(flat):
        return np.empty((0, 3), int)
    triangles = abandonable(lambda: Delaunay((flat - flat.mean(axis=0)) / np.ptp(flat, axis=0).max()).simplices)
    checkpoint()
    longest = np.linalg.norm(flat[triangles] - flat[np.roll(triangles, 1, axis=1)], axis=2).max(axis=1)
    return chosen[triangles[longest <= _LONGEST_SIDE * map_points(sites.spacing, flat)[triangles].mean(axis=1)]]


def _candidate_paths(sites: Sites, field: StepField) -> list[Array]:
    step, chance, _, _ = map_points(field.edge_signs, sites.flat).T
    crossings = zero_crossings(_triangles(sites, np.flatnonzero(chance >= _LEAST_STEP_CHANCE)), step > 0)
    if not len(crossings):
        return []
    sides, side_of = np.unique(crossings.reshape(-1, 2), axis=0, return_inverse=True)
    high, low = sites.flat[sides[:, 0]], sites.flat[sides[:, 1]]
    for _ in range(_BISECTIONS):
        middle = (high + low) / 2
        signs = map_points(field.edge_signs, middle)
        above = signs[:, :1] > 0
        high, low = np.where(above, middle, high), np.where(above, low, middle)
    # The sign also changes midway between two cliffs, but no window puts an edge there.
    side_of = side_of.reshape(-1, 2)
    kept = signs[side_of, 2].max(axis=1) >= _LEAST_NEAR_CHANCE
    ends = ((high + low) / 2)[side_of[kept]]
    return [
        smooth_path(np.vstack([ends[chain, 0], ends[chain[-1], 1]]), closed, _SMOOTHING)
        for chain, closed in chain_crossings(crossings[kept])
        if len(chain) >= _VERTICES_PER_TEST
    ]


def _support(footing: Footing, null: Unbroken, path: Array, vertices: Array) -> Array:
    """z-scores for each size of window (rows) at each vertex, or 0 where none was computed."""
    scores = np.zeros((len(_TEST_SIZES), len(vertices)))
    for row, size, stride in zip(scores, _TEST_SIZES, _TEST_STRIDES):
        wanted = np.arange(min(stride, len(vertices)) // 2, len(vertices), stride)
        if size > _TEST_SIZES[0]:  # large windows are costly, and are spared where smaller ones saw nothing
            wanted = wanted[maximum_filter1d(scores.max(axis=0), 3)[wanted] > size**0.5 / 6]
        for batch in batches(wanted, 1 + len(wanted) * size**2 // 1_000_000):
            checkpoint()
            row[batch] = LineWindows(footing, null, path, vertices[batch], size).support()
    return scores


def _supported_stretches(path: Array, scores: Array) -> list[Array]:
    best = np.max([maximum_filter1d(row, stride) for row, stride in zip(scores, _TEST_STRIDES)], axis=0)
    followed = best >= _FOLLOWING_Z
    followed[1:-1] |= followed[:-2] & followed[2:]  # a dip at a single test, as at a corner, does not cut the line
    stretches = [
        np.arange(start * _VERTICES_PER_TEST, len(path) if end == len(best) else end * _VERTICES_PER_TEST + 1)
        for start, end in runs(followed)
    ]
    if len(stretches) > 1 and (path[stretches[0][0]] == path[stretches[-1][-1]]).all():
        return [np.r_[stretches[-1], stretches[0][1:]], *stretches[1:-1]]
    return stretches


def _judge(footing: Footing, field: StepField, null: Unbroken, path: Array) -> list[Trace]:
    vertices = np.arange(_VERTICES_PER_TEST // 2, len(path), _VERTICES_PER_TEST)
    scores, traces = _support(footing, null, path, vertices), []
    for rows in _supported_stretches(path, scores):
        z, tests = 0.0, np.flatnonzero(np.isin(vertices, rows))
        for row, size in zip(scores, _TEST_SIZES):
            checkpoint()
            strongest = tests[np.argsort(-row[tests], kind="stable")[:_RETESTS]]
            strongest = strongest[row[strongest] > max(z, _FOLLOWING_Z + 1)]
            if len(strongest):
                z = max(z, float(LineWindows(footing, null, path, vertices[strongest], size).evidence().max()))
        _, chance, _, height = field.edge_signs(path[rows]).sum(axis=0)
        false_alarms = _TESTS_PER_SITE * len(footing.sites) * float(ndtr(-z))
        traces.append(Trace(path[rows], height / max(chance, 1e-9), false_alarms))
    return traces


def clear_lines(sites: Sites, field: StepField, footing: Footing, null: Unbroken) -> list[Trace]:
    """Every line with some support, significant or not."""
    with portion(0, 0.4):
        paths = _candidate_paths(sites, field)
    with portion(0.4, 1):
        parts = map_chunks(lambda path: _judge(footing, field, null, path), paths)
        return [trace for traces in parts for trace in traces]
