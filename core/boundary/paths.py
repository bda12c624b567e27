"""Paths on a flat chart, cut into short segments: where a point meets them, and what crosses them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import batches, checkpoint
from ..geometry.network import cross, is_ring, subdivided
from ..geometry.polygons import Polygons
from ..geometry.space import path_length

_MOST_CUTS = 200_000
_BATCH = 500
_IN_LINE = 0.7  # the cosine of the sharpest turn, about 45°, by which a line may carry on across a gap


def signed_area(ring: Array) -> float:
    """Positive for a ring that runs anticlockwise."""
    return float(cross(ring[:-1] - ring[0], ring[1:] - ring[0]).sum()) / 2


def with_inside_on_left(rings: Sequence[Array]) -> list[Array]:
    """The rings turned so that what they enclose, by the even–odd rule, is on their left."""
    depth = np.zeros(len(rings), int)
    if len(rings) > 1:
        probes = np.array([(ring[0] + ring[1]) / 2 for ring in rings])
        for number, ring in enumerate(rings):
            depth += Polygons([[ring]]).contain(probes) & (np.arange(len(rings)) != number)
    return [ring if (signed_area(ring) > 0) == (deep % 2 == 0) else ring[::-1] for ring, deep in zip(rings, depth)]


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-100)


def _continuation(last: Array, ends: Array, free: Array, touching: float) -> tuple[int, int] | None:
    """Which of the ``free`` parts runs on from the ``last``, and from which of its ``ends`` (parts, 2, 2)."""
    heading, gaps, onward = _unit(last[-1] - last[0]), ends - last[-1], _unit(ends[:, ::-1] - ends)
    widths = np.linalg.norm(gaps, axis=2)
    in_line = np.minimum(_unit(gaps) @ heading, (_unit(gaps) * onward).sum(axis=2)) > _IN_LINE
    # At a fork, the straightest way on is taken.
    costs = np.where(free[:, None] & ((widths <= touching) | in_line), widths - touching * (onward @ heading), np.inf)
    number, end = divmod(int(costs.argmin()), 2)
    return (number, end) if np.isfinite(costs[number, end]) else None


def in_one_direction(parts: Sequence[Array], touching: float) -> list[list[Array]]:
    """The parts of a line in chains, in which each runs on from the one before. Its rings make one more chain.

    Parts are digitised in any direction, and the jumps of two that disagree would cancel. Nothing says which sides
    of two parts belong together unless they touch or are in line across a gap, so others get chains of their own.
    """
    if len(parts) < 2:
        return [list(parts)]
    rings, loose = [part for part in parts if is_ring(part)], [part for part in parts if not is_ring(part)]
    ends, free = np.array([part[[0, -1]] for part in loose]), np.ones(len(loose), bool)
    chains = []
    while free.any():
        chain, free[free.argmax()] = [loose[free.argmax()]], False
        for _ in ("onward", "back"):
            while found := _continuation(chain[-1], ends, free, touching):
                checkpoint()
                chain.append(loose[found[0]][:: -1 if found[1] else 1])
                free[found[0]] = False
            chain = [part[::-1] for part in reversed(chain)]
        chains.append(joined(chain))
    return [*chains, with_inside_on_left(rings)] if rings else chains


def joined(parts: Sequence[Array]) -> list[Array]:
    """The parts, with each one that starts where the one before it ends made one with it."""
    groups: list[list[Array]] = []
    for part in parts:
        if groups and (groups[-1][-1][-1] == part[0]).all():
            groups[-1].append(part[1:])
        else:
            groups.append([part])
    return [np.vstack(group) for group in groups]


class Feet(NamedTuple):
    """For each of some points, the nearest place on the paths. ``offset`` is the distance to it, plus on the left."""

    at: Array
    along: Array
    offset: Array
    past_tip: Array


class Segments:
    """Paths as segments of about ``step`` at most. ``owner`` is each one's path, and ``along`` runs through all."""

    def __init__(self, paths: Sequence[Array], step: float) -> None:
        self.step = max(step, sum(map(path_length, paths)) / _MOST_CUTS)
        dense = [subdivided(path, self.step) for path in paths]
        sizes = np.array([len(path) - 1 for path in dense])
        self.starts = np.vstack([path[:-1] for path in dense])
        self.vectors = np.vstack([np.diff(path, axis=0) for path in dense])
        self.lengths = np.maximum(np.hypot(*self.vectors.T), 1e-100)
        self.owner, self.along = np.repeat(np.arange(len(paths)), sizes), np.cumsum(self.lengths) - self.lengths
        self.middles = self.starts + self.vectors / 2
        self.tree = cKDTree(self.middles)
        # The segments before and after each. At a tip that is the segment itself.
        last, rings = np.cumsum(sizes) - 1, np.array([is_ring(path) for path in paths])
        first = last - sizes + 1
        self._before, self._after = np.arange(len(self.owner)) - 1, np.arange(len(self.owner)) + 1
        self._before[first], self._after[last] = np.where(rings, last, first), np.where(rings, first, last)
        self.is_tip = np.zeros(len(self.owner), bool)
        self.is_tip[np.r_[first[~rings], last[~rings]]] = True

    def nodes(self) -> Array:
        """Places along the paths, about a step apart however many vertices they have."""
        return self.middles[np.unique(self.owner + np.floor(self.along / self.step), return_index=True)[1]]

    def near(self, points: Array, radii: Array) -> Iterator[tuple[Array, Array]]:
        """In batches, the rows of points and segments, paired wherever they may lie within the point's radius."""
        for rows in batches(np.arange(len(points)), 1 + len(points) // _BATCH):
            checkpoint()
            found = self.tree.query_ball_point(points[rows], radii[rows] + 0.51 * self.step, return_sorted=True)
            yield np.repeat(rows, [len(each) for each in found]), np.concatenate(list(found)).astype(np.intp)

    def _shares(self, points: Array, segments: Array) -> Array:
        return ((points - self.starts[segments]) * self.vectors[segments]).sum(axis=1) / self.lengths[segments] ** 2

    def feet(self, points: Array) -> Feet:
        nearest = np.zeros(len(points), np.intp)
        for rows, segments in self.near(points, self.tree.query(points)[0]):
            shares = np.clip(self._shares(points[rows], segments), 0, 1)[:, None]
            gaps = np.hypot(*(points[rows] - self.starts[segments] - shares * self.vectors[segments]).T)
            order = np.lexsort([gaps, rows])
            best = order[np.diff(rows[order], prepend=-1) > 0]
            nearest[rows[best]] = segments[best]
        shares = self._shares(points, nearest)
        # Off a corner, the side is told by the mean direction of the two segments that meet there.
        other = np.where(shares < 0.5, self._before[nearest], self._after[nearest])
        at_vertex = (shares < 1e-9) | (shares > 1 - 1e-9)
        direction = self.vectors[nearest] / self.lengths[nearest, None]
        direction += at_vertex[:, None] * self.vectors[other] / self.lengths[other, None]
        past_tip = (other == nearest) & ((shares < -1e-6) | (shares > 1 + 1e-6))
        shares = np.clip(shares, 0, 1)
        at = self.starts[nearest] + shares[:, None] * self.vectors[nearest]
        offset = np.hypot(*(points - at).T) * np.sign(cross(direction, points - at))
        return Feet(at, self.along[nearest] + shares * self.lengths[nearest], offset, past_tip)

    def block(self, starts: Array, ends: Array, counted: Array) -> Array:
        """Whether each straight way from a start to its end crosses a segment of those ``counted``."""
        blocked, ways = np.zeros(len(starts), bool), ends - starts
        for rows, segments in self.near(starts + ways / 2, np.hypot(*ways.T) / 2):
            rows, segments = rows[counted[segments]], segments[counted[segments]]
            way, side, gap = ways[rows], self.vectors[segments], self.starts[segments] - starts[rows]
            splits_way = cross(side, gap) * cross(side, gap - way) <= 0
            blocked[rows[splits_way & ((cross(way, gap) > 0) != (cross(way, gap + side) > 0))]] = True
        return blocked
