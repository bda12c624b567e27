"""The candidate edges in a window: straight lines, arcs and right-angled corners, at every offset.

Positions are scaled so that the window is the unit disc. Each *family* is a function of position whose level lines
are one shape in one direction. Sums over the points above each of its levels are running sums over bins.
"""

from __future__ import annotations

import numpy as np

from ..base.checks import Array

# Bend (half the curvature), corner sharpness, directions in half a turn, and prior share, for each kind of shape.
_FULL = [
    (0.0, 0.0, 32, 0.4),
    *((sign * 0.15, 0.0, 20, 0.12) for sign in (1, -1)),
    *((sign * 0.35, 0.0, 16, 0.09) for sign in (1, -1)),
    *((sign * 0.7, 0.0, 8, 0.04) for sign in (1, -1)),
    *((0.0, sign, 12, 0.05) for sign in (1.0, -1.0)),
]
_COARSE = [(0.0, 0.0, 8, 1.0)]
_CACHED_LEVELS = 100_000


class StepShapes:
    """Candidate ``t`` is family ``t // bins``. Its upper side holds the points in bin ``t % bins`` and above."""

    def __init__(self, bins: int, coarse: bool = False) -> None:
        kinds = _COARSE if coarse else _FULL
        rows = [
            (np.pi * turn / count, bend, corner, share / count)
            for bend, corner, count, share in kinds
            for turn in range(count)
        ]
        angle, bend, corner, share = np.array(rows).T
        self.bins, self.families = bins, len(rows)
        # Levels are scaled to rise by about 1 per unit of distance, and run from −1 to 1 in the window.
        slant = np.hypot(1, corner)
        cos, sin = np.cos(angle), np.sin(angle)
        self._table = np.array(
            [cos / slant, sin / slant, bend, -sin * corner / slant, cos * corner / slant, np.sign(corner), -bend / 2],
            np.float32,
        )
        self.family_share = share
        self.log_prior = np.repeat(np.log(share / bins), bins).astype(np.float32)

    def level(self, x: Array, y: Array, family: Array) -> Array:
        """The level of each point (any shape) in its families (a new last axis)."""
        x, y = x.astype(np.float32)[..., None], y.astype(np.float32)[..., None]
        return self._level(x, y, family)

    def levels_by_family(self, x: Array, y: Array, families: Array) -> Array:
        """(windows, families, points), from each window's points and its own families."""
        return self._level(x.astype(np.float32)[:, None], y.astype(np.float32)[:, None], families[:, :, None])

    def _level(self, x: Array, y: Array, family: Array) -> Array:
        """east·x + north·y + bend·(x² + y²) + corner·|distance along the edge| + shift."""
        east, north, bend, side_east, side_north, corner, shift = self._table.take(family, axis=1)
        level, term = east * x, north * y
        level += term
        level += np.multiply(bend, x * x + y * y, out=term)
        if corner.any():
            np.multiply(side_east, x, out=term)
            term += side_north * y
            level += np.multiply(corner, np.abs(term, out=term), out=term)
        level += shift
        return level

    def slots(self, x: Array, y: Array) -> Array:
        """For each point (any shape) and family (a new last axis), the highest candidate whose upper side holds it."""
        slots = np.empty((self.families, x.size), np.int32)
        flat_x, flat_y = x.astype(np.float32).ravel(), y.astype(np.float32).ravel()
        step = 1 + _CACHED_LEVELS // max(x.size, 1)
        for first in range(0, self.families, step):
            family = np.arange(first, min(first + step, self.families))[:, None]
            level = self._level(flat_x, flat_y, family)
            level += 1.00001
            level *= self.bins / 2
            slots[first : first + step] = np.clip(level, 0, self.bins - 1, out=level)
            slots[first : first + step] += family.astype(np.int32) * self.bins
        return slots.T.reshape(*x.shape, self.families)

    def sums_above(self, binned: Array) -> Array:
        """From sums in each slot (the first axis) to sums on each candidate's upper side. Overwrites its input."""
        table = binned.reshape(self.families, self.bins, -1)
        for place in range(self.bins - 2, -1, -1):
            table[:, place] += table[:, place + 1]
        return table.reshape(binned.shape)

    def sums_below(self, amounts: Array) -> Array:
        """The transpose of :meth:`sums_above`: for each slot, the total of the candidates whose upper side it is on."""
        table = amounts.reshape(self.families, self.bins, -1)
        for place in range(1, self.bins):
            table[:, place] += table[:, place - 1]
        return table.reshape(amounts.shape)
