"""Break lines in scattered points: traced where the blended step changes sign, then tested against roughness."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import Delaunay
from scipy.special import ndtri, stdtr

from ..engine.checks import Array
from ..engine.execution import checkpoint, map_chunks, map_points, portion
from ..engine.hull import spans_an_area
from .averaged_steps import TERMS
from .contours import chain_crossings, smooth_path, zero_crossings
from .lines import runs
from .roughness import rough_length, whiten
from .sites import Sites
from .step_field import StepField

FEWEST_SITES = 16
_LEAST_STEP_CHANCE = 0.25
_LEAST_NEAR_CHANCE = 0.1
_LONGEST_SIDE = 5.0  # of a triangle, in point spacings
_BISECTIONS = 5
_SMOOTHING = 2.5  # in vertices
_TEST_SIZES = (40, 100, 250)
_VERTICES_PER_TEST = 4
_TESTS_PER_SITE = 20  # the distinct edges that the search could have drawn; the benchmark checks the false alarms
_FOLLOWING_Z = 3.0  # a line is followed from its significant part for as long as it has this much support


class Trace(NamedTuple):
    """A path on the chart. ``false_alarms`` is how many as clear as this a whole map without breaks would have."""

    path: Array
    jump: float
    false_alarms: float


def _triangles(sites: Sites, chosen: Array) -> Array:
    flat = sites.flat[chosen]
    if len(flat) < 3 or not spans_an_area(flat):
        return np.empty((0, 3), int)
    triangles = Delaunay((flat - flat.mean(axis=0)) / np.ptp(flat, axis=0).max()).simplices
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


def _left_of_arc(path: Array, vertex: int, radius: float, x: Array, y: Array) -> Array:
    """Which sites of a window lie left of the simple arc nearest to the path. A free-form edge would fit any noise."""
    if (path[0] == path[-1]).all():
        path, vertex = np.roll(path[:-1], len(path) // 2 - vertex, axis=0), len(path) // 2
    offsets = (path - path[vertex]) / radius
    outside = np.flatnonzero(np.hypot(*offsets.T) > 1)
    start, end = outside[outside < vertex].max(initial=0), outside[outside > vertex].min(initial=len(path) - 1)
    offsets = offsets[start : end + 1]
    closeness = np.maximum(1 - np.sum(offsets**2, axis=1), 0.01)
    heading = (closeness[1:] + closeness[:-1]) @ np.diff(offsets, axis=0)
    cos, sin = heading / max(float(np.hypot(*heading)), 1e-300)

    def terms(east: Array, north: Array) -> tuple[Array, Array]:
        return np.column_stack(
            [np.ones(len(east)), cos * east + sin * north, east**2 + north**2]
        ), cos * north - sin * east

    basis, left = terms(*offsets.T)
    arc = np.linalg.solve((basis.T * closeness) @ basis + np.diag([0, 1e-3, 1e-2]), (closeness * left) @ basis)
    basis, left = terms(x, y)
    return left > basis @ arc


def _z_scores(sites: Sites, length: float, path: Array, vertices: Array, size: int) -> Array:
    """The evidence for a step up to the left at some vertices, from generalised least squares on ``size`` sites."""
    members, radii, x, y = sites.around(path[vertices], size)
    upper = np.array([_left_of_arc(path, *window) for window in zip(vertices.tolist(), radii, x, y)])
    white = whiten(sites, members, x, y, radii / length, np.dstack([sites.values[members] / sites.noise, upper]))[0]
    (squares, pull), (_, weight) = np.einsum("gni,gnj->ijg", white, white)
    weight += 1e-9
    freedom = members.shape[1] - TERMS - 1
    ratio = pull / np.sqrt(weight * (np.maximum(squares - pull**2 / weight, 0) + 1e-3) / freedom)
    # One or two odd values do not make a side.
    ratio *= np.minimum(upper.sum(axis=1), (~upper).sum(axis=1)) >= 4
    return -ndtri(np.clip(stdtr(freedom, -ratio), 1e-300, 0.5))


def _supported_parts(sites: Sites, field: StepField, length: float, path: Array) -> list[Trace]:
    vertices = np.arange(min(_VERTICES_PER_TEST, len(path)) // 2, len(path), _VERTICES_PER_TEST)
    scores = np.zeros((len(_TEST_SIZES), len(vertices)))
    for row, size in zip(scores, _TEST_SIZES):
        # Large windows overlap more, so fewer are needed; and they are spared where smaller ones saw nothing.
        stride = max(1, size // 80)
        wanted = np.arange(min(stride, len(vertices)) // 2, len(vertices), stride)
        if size > _TEST_SIZES[0]:
            wanted = wanted[maximum_filter1d(scores.max(axis=0), 3)[wanted] > size**0.5 / 6]
        for batch in np.array_split(wanted, 1 + len(wanted) * size**2 // 1_000_000) if len(wanted) else ():
            checkpoint()
            row[batch] = _z_scores(sites, length, path, vertices[batch], size)
        row[:] = maximum_filter1d(row, stride)
    best = scores.max(axis=0)
    # A dip at a single test, as at a corner, does not cut the line.
    best[1:-1] = np.maximum(best[1:-1], np.minimum(np.minimum(best[:-2], best[2:]), _FOLLOWING_Z))
    stretches = [
        np.arange(start * _VERTICES_PER_TEST, len(path) if end == len(best) else end * _VERTICES_PER_TEST + 1)
        for start, end in runs(best >= _FOLLOWING_Z)
    ]
    if len(stretches) > 1 and (path[stretches[0][0]] == path[stretches[-1][-1]]).all():
        stretches = [np.r_[stretches[-1], stretches[0][1:]], *stretches[1:-1]]
    traces = []
    for rows in stretches:
        _, chance, _, height = field.edge_signs(path[rows]).sum(axis=0)
        z = best[np.minimum(rows[:-1] // _VERTICES_PER_TEST, len(best) - 1)].max()
        traces.append(
            Trace(path[rows], height / max(chance, 1e-9), float(_TESTS_PER_SITE * len(sites) * stdtr(1e9, -z)))
        )
    return traces


def trace_breaks(sites: Sites, field: StepField, seed: int) -> list[Trace]:
    """Every line with some support, significant or not."""
    if len(sites) < FEWEST_SITES:
        return []
    with portion(0, 0.3):
        paths = _candidate_paths(sites, field)
    if not paths:
        return []
    with portion(0.3, 0.5):
        length = rough_length(sites, seed)
    with portion(0.5, 1):
        parts = map_chunks(lambda path: _supported_parts(sites, field, length, path), paths)
        return [trace for traces in parts for trace in traces]
