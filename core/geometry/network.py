"""Turns lines that may cross, touch or overlap into a network whose edges meet only at their ends.

``vertices`` is (v, 2), and ``edges`` is (e, 2) vertex numbers.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import checkpoint, compact_chunks

_MOST_ROUNDS = 4  # a split bends an edge a little, which can make it meet another


def cross(first: Array, second: Array) -> Array:
    """Positive where the second vector lies to the left of the first."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def leftward(vectors: Array) -> Array:
    """Unit vectors at a right angle to the left of (n, 2) others."""
    return vectors[:, ::-1] * [-1, 1] / np.maximum(np.hypot(*vectors.T), 1e-300)[:, None]


def is_ring(line: Array) -> bool:
    return bool((line[0] == line[-1]).all())


def nearest_on(starts: Array, ends: Array, points: Array) -> tuple[Array, Array]:
    """How far along each segment its point's nearest place lies, from 0 to 1; and the distance to it."""
    along, offsets = ends - starts, points - starts
    share = np.clip(np.sum(offsets * along, axis=-1) / np.maximum(np.sum(along**2, axis=-1), 1e-300), 0, 1)
    return share, np.linalg.norm(offsets - share[..., None] * along, axis=-1)


def vertex_rows(line: Array, step: float) -> Array:
    """Where a line's own vertices lie in :func:`subdivided`."""
    return np.r_[0, np.cumsum(np.maximum(np.ceil(np.hypot(*np.diff(line, axis=0).T) / step - 1e-6), 1).astype(int))]


def subdivided(line: Array, step: float) -> Array:
    """The same line, with no segment longer than ``step``."""
    knots = vertex_rows(line, step)
    return np.column_stack([np.interp(np.arange(knots[-1] + 1), knots, axis) for axis in line.T])


def _merged(vertices: Array, edges: Array, tolerance: float) -> tuple[Array, Array]:
    vertices, number = np.unique(vertices, axis=0, return_inverse=True)
    leader = list(range(len(vertices)))
    for first, second in sorted(cKDTree(vertices).query_pairs(tolerance)):
        if leader[first] == first and leader[second] == second:  # never in a chain, which could swallow a dense line
            leader[second] = first
    edges = np.unique(np.sort(np.array(leader)[number.ravel()][edges], axis=1), axis=0)
    used, edges = np.unique(edges[edges[:, 0] != edges[:, 1]], return_inverse=True)
    return vertices[used], edges.reshape(-1, 2)


def _close_pairs(ends: Array, tolerance: float) -> Iterator[tuple[Array, Array]]:
    """Batches of the pairs of edges whose boxes meet, in both orders."""
    (left, bottom), (right, top) = ends.min(axis=1).T - tolerance, ends.max(axis=1).T + tolerance
    for rows in compact_chunks(ends.mean(axis=1), 128):
        checkpoint()
        near = (left <= right[rows].max()) & (right >= left[rows].min())
        near = np.flatnonzero(near & (bottom <= top[rows].max()) & (top >= bottom[rows].min()))
        meet = (left[near] <= right[rows, None]) & (right[near] >= left[rows, None]) & (near != rows[:, None])
        first, second = np.nonzero(meet & (bottom[near] <= top[rows, None]) & (top[near] >= bottom[rows, None]))
        yield rows[first], near[second]


def _meetings(vertices: Array, edges: Array, tolerance: float) -> Iterator[tuple[Array, Array]]:
    """Batches of edges, each with a place where another ends on it or crosses it."""
    ends = vertices[edges]
    for own, other in _close_pairs(ends, tolerance):
        (a, b), (c, d) = ends[own].swapaxes(0, 1), ends[other].swapaxes(0, 1)
        gaps = np.array([nearest_on(*each)[1] for each in ((a, b, c), (a, b, d), (c, d, a), (c, d, b))])
        for end, place in enumerate((c, d)):
            touching = (gaps[end] < tolerance) & (edges[own] != edges[other, end, None]).all(axis=1)
            yield own[touching], place[touching]
        at_a, at_b = cross(d - c, a - c), cross(d - c, b - c)
        crossing = (at_a * at_b < 0) & (cross(b - a, c - a) * cross(b - a, d - a) < 0) & (gaps.min(axis=0) >= tolerance)
        share = at_a[crossing] / (at_a - at_b)[crossing]
        yield own[crossing], a[crossing] + share[:, None] * (b - a)[crossing]


def network_of(lines: Sequence[Array], tolerance: float, most_meetings: int) -> tuple[Array, Array] | None:
    """Vertices and edges, or None if the lines meet too often. Whatever comes within the tolerance is joined."""
    starts = np.flatnonzero(np.concatenate([np.arange(len(line)) < len(line) - 1 for line in lines]))
    vertices, edges = _merged(np.vstack(lines), np.column_stack([starts, starts + 1]), tolerance)
    for _ in range(_MOST_ROUNDS if len(edges) else 0):
        owners, places = [np.arange(len(edges))] * 2, [vertices[edges[:, 0]], vertices[edges[:, 1]]]
        count = 0
        for owner, place in _meetings(vertices, edges, tolerance):
            owners.append(owner)
            places.append(place)
            count += len(owner)
            if count > 2 * most_meetings:
                return None
        if not count:
            break
        owner, place = np.concatenate(owners), np.vstack(places)
        order = np.lexsort([np.linalg.norm(place - vertices[edges[owner, 0]], axis=1), owner])
        steps = np.flatnonzero(np.diff(owner[order]) == 0)
        vertices, edges = _merged(place, np.column_stack([order[steps], order[steps + 1]]), tolerance)
    return vertices, edges


def chains_of(edges: Array) -> list[Array]:
    """The vertex numbers along each line from one tip or junction to the next, and round each plain ring."""
    leaving: dict[int, list[int]] = {}
    for first, second in edges.tolist():
        leaving.setdefault(first, []).append(second)
        leaving.setdefault(second, []).append(first)
    passable = {vertex for vertex, others in leaving.items() if len(others) == 2}
    chains = []
    for start in sorted(leaving, key=passable.__contains__):
        while leaving[start]:
            chain = [start]
            while len(chain) == 1 or (chain[-1] in passable and leaving[chain[-1]]):
                chain.append(leaving[chain[-1]].pop())
                leaving[chain[-1]].remove(chain[-2])
            chains.append(np.array(chain))
    return chains
