"""Gaussian sums whose cost does not depend on the bandwidth.

A Gaussian of width h is one of width b convolved with one of width a = √(h² − b²). So the points are summed once on
a lattice with width b, and the lattice is summed at each location with width a. Both steps are separable. With
a ≥ b and nodes b/√2 apart, replacing the convolution's integral by that sum changes no weight by more than 1e-8 of
itself.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.checks import Array
from ..base.execution import checkpoint, map_chunks
from ..geometry.grid import Tile, product_axes, tiles_of

_CUT_OFF = 9.0  # in widths
CUT_OFF_ERROR = 1e-17  # of the total weight: the most that the cut-offs lose
_HALO = 13  # nodes within the cut-off
_BLOCK = 24
_BATCH_POINTS = 2000
_GATHERED_POINTS = 128
_GATHER_COST = 20_000  # of one location, in multiplications of a matrix product


def node_count(sides: Array, width: float) -> float:
    return float(np.prod(np.minimum(sides / (width / math.sqrt(2)), 1e100) + _BLOCK + 2 * _HALO))


def _geometric_rows(offsets: Array, count: int) -> Array:
    """exp((2jt − t²)/4) for each j centred on zero (rows) and offset t (columns), with only two calls to exp."""
    rows, factor, done = np.empty((count, len(offsets))), np.exp(offsets / 2), 1
    rows[0] = np.exp(-offsets * (count - 1 + offsets) / 4)
    while done < count:
        more = min(done, count - done)
        np.multiply(rows[:more], factor, out=rows[done : done + more])
        factor, done = factor * factor, done + more
    return rows


class GaussianLattice:
    """``sums[row, :, column]`` holds Σ amountᵢ·exp(−dᵢ²/2·width²) at each node, for each kind of amount."""

    def __init__(self, origin: Array, width: float, sums: Array) -> None:
        self.origin, self.width, self.spacing, self.sums = origin, width, width / math.sqrt(2), sums

    @classmethod
    def of_points(cls, positions: Array, amounts: Array, width: float) -> GaussianLattice:
        """``amounts`` has a row for each kind and a column for each point."""
        spacing, side = width / math.sqrt(2), _BLOCK + 2 * _HALO
        low = np.array([axis.min() for axis in positions.T])
        x, y = ((axis - start) / spacing for axis, start in zip(positions.T, low))
        columns, rows = (int(axis.max() / _BLOCK) + 1 for axis in (x, y))
        block = (y / _BLOCK).astype(np.int32) * columns + (x / _BLOCK).astype(np.int32)
        order = np.argsort(block.astype(np.uint16) if rows * columns <= 65_536 else block, kind="stable")
        cuts = np.r_[0, np.cumsum(np.bincount(block))]
        cuts = np.union1d(cuts, np.arange(0, len(order), _BATCH_POINTS))
        steps = np.arange(side) - (side - 1) / 2
        profile = np.exp(-np.add.outer(steps**2, steps**2) / 4)[:, None]

        def spread(ends: Array) -> list[tuple[int, int, Array]]:
            chosen = order[ends[0] : ends[-1]]
            corners = [_BLOCK * part for part in np.divmod(block[chosen], columns)]
            down, across = (_geometric_rows(t[chosen] - c - (_BLOCK - 1) / 2, side) for t, c in zip((y, x), corners))
            weighted = (amounts[:, None, chosen] * across).reshape(-1, len(chosen))
            patches = []
            for start, end in zip((ends - ends[0]).tolist(), (ends[1:] - ends[0]).tolist()):
                patch = (down[:, start:end] @ weighted[:, start:end].T).reshape(side, -1, side)
                patches.append((corners[0][start], corners[1][start], patch * profile))
            return patches

        marks = np.flatnonzero((cuts % _BATCH_POINTS == 0) | (cuts == len(order)))
        sums = np.zeros((rows * _BLOCK + 2 * _HALO, len(amounts), columns * _BLOCK + 2 * _HALO))
        for patches in map_chunks(spread, [cuts[first : last + 1] for first, last in zip(marks, marks[1:])]):
            for row, column, patch in patches:
                sums[row : row + side, :, column : column + side] += patch
        return cls(low - _HALO * spacing, width, sums)

    def _weights(self, gaps: Array, bandwidths: Array | float) -> Array:
        """One axis's weights, for gaps counted in nodes."""
        spread = np.sqrt(np.square(bandwidths) - self.width**2) / self.spacing
        squared = np.minimum(np.abs(gaps) / spread, _CUT_OFF) ** 2
        return np.exp(-0.5 * squared) * (squared < _CUT_OFF**2) * (bandwidths / (self.width * spread * math.tau**0.5))

    def _reach(self, bandwidth: float) -> float:
        return _CUT_OFF * math.sqrt(bandwidth**2 - self.width**2) / self.spacing

    def _nodes_near(self, places: Array, axis: int, bandwidth: float) -> tuple[slice, Array]:
        nodes, reach = (places - self.origin[axis]) / self.spacing, self._reach(bandwidth)
        start, end = np.clip([nodes.min() - reach, nodes.max() + reach + 1], 0, self.sums.shape[2 - 2 * axis])
        return slice(int(start), int(end)), nodes

    def _on_axes(self, xs: Array, ys: Array, bandwidth: float) -> Array:
        (columns, x), (rows, y) = self._nodes_near(xs, 0, bandwidth), self._nodes_near(ys, 1, bandwidth)
        across = self._weights(np.arange(columns.start, columns.stop)[:, None] - x, bandwidth)
        down = self._weights(y[:, None] - np.arange(rows.start, rows.stop), bandwidth)
        return np.stack([down @ self.sums[rows, kind, columns] @ across for kind in range(self.sums.shape[1])], axis=1)

    def _gathered(self, points: Array, bandwidths: Array) -> Array:
        rows, kinds, columns = self.sums.shape
        sides = [int(min(2 * self._reach(float(bandwidths.max())) + 2, count)) for count in (columns, rows)]
        nodes = (points - self.origin) / self.spacing
        starts = np.clip(nodes - np.array(sides) / 2 + 1, 0, np.array([columns, rows]) - sides).astype(np.intp)
        across, down = (
            self._weights((starts - nodes)[:, [axis]] + np.arange(side), bandwidths[:, None])
            for axis, side in enumerate(sides)
        )
        patches = sliding_window_view(self.sums, (sides[1], kinds, sides[0]))[starts[:, 1], 0, starts[:, 0]]
        lines = (down[:, None] @ patches.reshape(len(points), sides[1], -1)).reshape(len(points), kinds, -1)
        return np.einsum("nkj,nj->nk", lines, across)

    def at(self, points: Array, bandwidths: Array) -> Array:
        """The sums (columns) at some locations (rows). Each bandwidth must be at least √2 times the width."""
        axes = product_axes(points) if np.ptp(bandwidths) == 0 else None
        if axes is not None:
            spans = [self._nodes_near(each, axis, bandwidths[0])[0] for axis, each in enumerate(axes[:2])]
            if len(axes.ys) * math.prod(span.stop - span.start for span in spans) < _GATHER_COST * len(points):
                return self._on_axes(axes.xs, axes.ys, bandwidths[0])[axes.rows, :, axes.columns]
        parts = []
        for start in range(0, len(points), _GATHERED_POINTS):
            checkpoint()
            parts.append(self._gathered(*(each[start : start + _GATHERED_POINTS] for each in (points, bandwidths))))
        return np.vstack(parts)

    def widened(self, low: Array, high: Array) -> GaussianLattice:
        """The lattice for √2 times the width, over the points' bounding box and its halo."""
        spacing, width = self.width, self.width * math.sqrt(2)
        origin = low - _HALO * spacing
        columns, rows = ((high - low) / spacing).astype(int) + 2 * _HALO + 2

        def evaluate(tile: Tile) -> Array:
            ys, xs = (start + spacing * np.r_[span] for start, span in zip(origin[::-1], tile.slices))
            return self._on_axes(xs, ys, width)

        sums, tiles = np.empty((rows, self.sums.shape[1], columns)), tiles_of(rows, columns, 96)
        for tile, part in zip(tiles, map_chunks(evaluate, tiles)):
            sums[tile.slices[0], :, tile.slices[1]] = part
        return GaussianLattice(origin, width, sums)
