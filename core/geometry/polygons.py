"""Point-in-polygon tests by the even–odd rule, which also gives invalid polygons a sensible inside."""

from __future__ import annotations

import numpy as np

from ..base.checks import Array

_BATCH_CROSSINGS = 1_000_000


class Polygons:
    """The union of shapes, each a list of rings. With a ``turn``, x is a longitude that repeats after so much."""

    def __init__(self, shapes: list[list[Array]], *, turn: float = 0.0) -> None:
        self._edges = [np.vstack([np.hstack([r, np.roll(r, -1, axis=0)]) for r in rings]) for rings in shapes if rings]
        self._boxes = np.array([[*edges[:, :2].min(axis=0), *edges[:, :2].max(axis=0)] for edges in self._edges])
        self._turns = (0.0, -turn, turn) if turn else (0.0,)

    def contain(self, points: Array) -> Array:
        inside = np.zeros(len(points), bool)
        order = np.flatnonzero(np.isfinite(points).all(axis=1))
        order = order[np.argsort(points[order, 1])]
        if not len(order):
            return inside
        left, bottom, right, top = self._boxes.T
        for turn in self._turns:
            x, y = points[order, 0] + turn, points[order, 1]
            for shape in np.flatnonzero((left <= x.max()) & (right >= x.min()) & (bottom <= y[-1]) & (top >= y[0])):
                inside[order] |= _crossings(self._edges[shape], x, y) % 2 == 1
        return inside


def _crossings(edges: Array, x: Array, y: Array) -> Array:
    """How many edges pass to the right of each point. The points are in ascending order of y."""
    first, last = np.searchsorted(y, np.sort(edges[:, 1::2], axis=1).T)
    spanning = np.flatnonzero(last > first)
    counts = np.zeros(len(x), np.intp)
    batches = 1 + int((last - first).sum()) // _BATCH_CROSSINGS
    for batch in np.array_split(spanning, batches):
        sizes = (last - first)[batch]
        point = np.repeat(first[batch] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        x0, y0, x1, y1 = np.repeat(edges[batch], sizes, axis=0).T
        counts += np.bincount(point[x[point] < x0 + (y[point] - y0) * (x1 - x0) / (y1 - y0)], minlength=len(x))
    return counts
