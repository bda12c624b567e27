"""Point-in-polygon tests by the even–odd rule, which also gives invalid polygons a sensible inside."""

from __future__ import annotations

import numpy as np

from ..base.checks import Array
from .space import bounding_box

_BATCH_CROSSINGS = 1_000_000


class Polygons:
    """The union of shapes, each a list of rings. With a ``turn``, x is a longitude that repeats after so much."""

    def __init__(self, shapes: list[list[Array]], *, turn: float = 0.0) -> None:
        self._edges = [np.vstack([ring_edges(ring) for ring in rings]) for rings in shapes if rings]
        self._boxes = np.array([[*edges[:, :2].min(axis=0), *edges[:, :2].max(axis=0)] for edges in self._edges])
        self._turns = (0.0, -turn, turn) if turn else (0.0,)

    def contain(self, points: Array) -> Array:
        inside = np.zeros(len(points), bool)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        if not len(known):
            return inside
        left, bottom, right, top = self._boxes.T
        for turn in self._turns:
            turned = points[known, :2] + [turn, 0]
            low, high = bounding_box(turned)
            for shape in np.flatnonzero((left <= high[0]) & (right >= low[0]) & (bottom <= high[1]) & (top >= low[1])):
                inside[known] |= crossing_sums(self._edges[shape], turned) % 2 == 1
        return inside


def ring_edges(ring: Array) -> Array:
    """Rows of x₀, y₀, x₁ and y₁, with the edge that closes the ring."""
    return np.hstack([ring, np.roll(ring, -1, axis=0)])


def crossing_sums(edges: Array, points: Array, amounts: Array | float = 1.0) -> Array:
    """The amounts of the edges that pass up to the right of each point, less those that pass down.

    For rings with amounts of 1, that is how often they wind anticlockwise round the point.
    """
    if not (len(edges) and len(points)):
        return np.zeros(len(points))
    order = np.argsort(points[:, 1], kind="stable")
    x, y = points[order].T
    x0, y0, x1, y1 = edges.T
    near = np.flatnonzero(
        (np.maximum(y0, y1) >= y[0]) & (np.minimum(y0, y1) <= y[-1]) & (np.maximum(x0, x1) >= x.min())
    )
    edges, signed = edges[near], (amounts * np.sign(y1 - y0))[near]
    first, last = np.searchsorted(y, np.sort(edges[:, 1::2], axis=1).T)
    beyond = edges[:, ::2].min(axis=1) > x.max()
    steps = np.bincount(np.r_[first[beyond], last[beyond]], np.r_[signed[beyond], -signed[beyond]], len(y) + 1)
    sums = np.cumsum(steps[:-1], dtype=float)
    spanning = np.flatnonzero((last > first) & ~beyond)
    for batch in np.array_split(spanning, 1 + int((last - first)[spanning].sum()) // _BATCH_CROSSINGS):
        sizes = (last - first)[batch]
        point = np.repeat(first[batch] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        x0, y0, x1, y1 = np.repeat(edges[batch], sizes, axis=0).T
        passed = x[point] < x0 + (y[point] - y0) * (x1 - x0) / (y1 - y0)
        sums += np.bincount(point, passed * np.repeat(signed[batch], sizes), len(x))
    sums[order] = sums.copy()
    return sums
