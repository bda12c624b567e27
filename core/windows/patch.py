"""Σ w·column at a patch of nearby locations, without visiting every observation from every location.

Across a square of locations, most observations have a weight that is smooth in x, y and t = h^−power: all but those
near the rim of a compact kernel, and near the peak of a pointed one. Those are summed at a few nodes and interpolated,

    S(x, y, t) = Σ_abc l_a(x) l_b(y) l_c(t) S(x_a, y_b, t_c).

The others pass to the square's quarters, and small squares sum what is left directly. Interpolation is linear, so it
amounts to using slightly wrong weights. Each sum comes with a bound on the error, Σ ε·envelope·|column|.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..base.checks import Array
from ..base.execution import checkpoint
from ..geometry.space import Chart
from .chebyshev import Rule, envelope, nodes_of, rule_for, shares_of
from .grouping import CACHED_PAIRS, TIE, distances_from, quarters
from .kernels import KERNELS
from .observations import Observations

_ROUNDING = 4e-15
_CLEARANCES = (18.0, 6.0, 3.0)  # from a pointed peak, in half sides; the farther observations need fewer nodes
_MOST_BEND = 0.1
_LEAF_PAIRS = 400_000  # summing fewer directly is quicker than parting the locations again
_FEWEST_PARTED = 48
_SAVED_PAIRS = 30_000  # what an interpolation must save to repay setting it up
_BLOCK_MEMBERS = 2048
_MOST_MEMBERS = 1 << 17  # at once, which bounds the memory


class Sums(NamedTuple):
    """Both are (locations, columns). ``errors`` bounds the difference from the direct sums."""

    values: Array
    errors: Array


class _Square(NamedTuple):
    """Some of a patch's ``rows``, with their ``least`` and ``most`` bandwidths.

    The ``middle`` and ``half`` side are on the chart. The ``centre``, and the ``radius`` that holds them, are in space.
    """

    rows: Array
    middle: Array
    half: float
    centre: Array
    radius: float
    least: float
    most: float


class Patch:
    """The locations ``rows`` of a larger set, their ``bandwidths``, and the observations ``members`` within reach.

    ``left_out`` is (2, pairs): places in ``rows``, each with an observation that its window lacks.
    """

    def __init__(
        self,
        data: Observations,
        kernel: str,
        points: Array,
        bandwidths: Array,
        rows: Array,
        members: Array,
        left_out: Array,
    ) -> None:
        self.rows, self.members, self.bandwidths = rows, members, bandwidths
        self._data, self._points, self._left_out = data, points, left_out
        self._name, self._kernel = kernel, KERNELS[kernel]
        self._chart = Chart(points, data.geographic)
        self._flat = self._chart.project(points).T.copy()
        self._curvature = 0.5 / float(np.linalg.norm(self._chart.centre)) if self._chart.curved else 0.0

    def nearest_members(self) -> Array:
        """The observations nearest to a few of the locations, whose values are typical of the patch."""
        return self._data.nearest(self._points[:: 1 + len(self._points) // 32], 1)[1][:, 0]

    def sums(self, columns_of: Callable[[Array], Array], tolerance: float, exponent: int = 1) -> Sums:
        """Σ case weight · kernel ** exponent · column, with an ε of about ``tolerance``.

        ``columns_of`` gives (observations, columns) for some of the observations.
        """

        def weighted(members: Array) -> Array:
            return np.multiply(columns_of(members), self._data.weights[members, None], order="C")

        places, skipped = self._left_out
        squared = np.square(self._points[places] - self._data.positions[skipped]).sum(axis=1)
        own = weighted(skipped) * self._kernel.at(squared, self.bandwidths[places] ** 2)[:, None] ** exponent
        found = Sums(*np.zeros((2, len(self.rows), own.shape[1])))
        np.subtract.at(found.values, places, own)
        for members in np.array_split(self.members, 1 + len(self.members) // _MOST_MEMBERS):
            self._add(found, self._data.positions.take(members, axis=0), weighted(members), tolerance, exponent)
        return found

    def _add(self, found: Sums, everywhere: Array, columns: Array, tolerance: float, exponent: int) -> None:
        sizes, whole = np.abs(columns), self._square(np.arange(len(self.rows)))
        rounding = _ROUNDING * self._envelope(whole, distances_from(whole.centre, everywhere), exponent) @ sizes
        waiting = [(whole, np.arange(len(columns)), rounding)]
        while waiting:
            checkpoint()
            square, slots, error = waiting.pop()
            positions = everywhere.take(slots, axis=0)
            apart = distances_from(square.centre, positions)
            pending, smooth = np.ones(len(slots), bool), np.inf
            if self._kernel.compact:
                pending = apart <= (square.most + square.radius) * (1 + TIE)
                smooth = (square.least - square.radius) * (1 - TIE)
            for clearance in _CLEARANCES if self._kernel.power % 2 else (0.0,):
                chosen = (pending & (apart < smooth) & (apart >= clearance * square.half)).nonzero()[0]
                rule = self._rule(square, len(chosen), clearance, tolerance, exponent)
                if rule:
                    used, pending[chosen] = slots[chosen], False
                    found.values[square.rows] += self._interpolated(
                        square, rule, positions.take(chosen, axis=0), columns.take(used, axis=0), exponent
                    )
                    error = error + rule.error * self._envelope(square, apart[chosen], exponent) @ sizes.take(
                        used, axis=0
                    )
            slots, rows = slots.compress(pending), square.rows
            large = len(rows) >= _FEWEST_PARTED and len(rows) * len(slots) > _LEAF_PAIRS
            parts = quarters(self._flat.take(rows, axis=1)) if large else []
            if len(parts) > 1:
                waiting.extend((self._square(rows[part]), slots, error) for part in parts)
                continue
            found.errors[rows] += error
            found.values[rows] += self._directly(
                square, everywhere.take(slots, axis=0), columns.take(slots, axis=0), exponent
            )

    def _square(self, rows: Array) -> _Square:
        flat, bandwidths = self._flat.take(rows, axis=1), self.bandwidths[rows]
        low, high = flat.min(axis=1), flat.max(axis=1)
        middle, half = (low + high) / 2, float((high - low).max()) / 2
        centre = self._chart.lift(middle[None])[0]
        radius = float(distances_from(centre, self._points.take(rows, axis=0)).max())
        return _Square(rows, middle, half, centre, radius, float(bandwidths.min()), float(bandwidths.max()))

    def _envelope(self, square: _Square, apart: Array, exponent: int) -> Array:
        return envelope(self._kernel, (apart - square.half * math.sqrt(2)) / square.most, exponent)

    def _rule(self, square: _Square, members: int, clearance: float, tolerance: float, exponent: int) -> Rule | None:
        """None where interpolating would not be quicker."""
        bend, locations = square.half * self._curvature, len(square.rows)
        if locations * members <= _SAVED_PAIRS or bend > _MOST_BEND:
            return None
        spread = (square.most / square.least) ** self._kernel.power - 1
        rule = rule_for(self._name, exponent, square.half / square.least, clearance, bend, spread, tolerance)
        return rule if rule and (locations - rule.nodes**2 * rule.levels) * members > _SAVED_PAIRS else None

    def _interpolated(self, square: _Square, rule: Rule, positions: Array, columns: Array, exponent: int) -> Array:
        """(locations, columns), from sums at (levels, nodes, nodes). t is scaled to be 1 at the least bandwidth."""
        count, power = rule.nodes, self._kernel.power
        along = square.middle[:, None] + square.half * nodes_of(count)
        nodes = self._chart.lift(np.column_stack([along[0].repeat(count), np.tile(along[1], count)]))
        least = (square.least / square.most) ** power
        levels = (1 + least + (1 - least) * nodes_of(rule.levels)) / 2
        at_nodes = np.zeros((rule.levels, count * count, columns.shape[1]))
        for start in range(0, len(positions), step := 1 + CACHED_PAIRS // 2 // len(nodes)):
            checkpoint()
            squared = cdist(nodes, positions[start : start + step], "sqeuclidean")
            for total, scale in zip(at_nodes, levels ** (2 / power) / square.least**2):
                weights = self._kernel.continued(squared * scale)
                total += (weights if exponent == 1 else weights**exponent) @ columns[start : start + step]

        places = (self._flat.take(square.rows, axis=1) - square.middle[:, None]) / (square.half or 1)
        shares = shares_of(count, places.ravel())
        outer, inner = shares[:, : len(square.rows)], shares[:, len(square.rows) :]
        if rule.levels > 1:
            own = (2 * (square.least / self.bandwidths[square.rows]) ** power - 1 - least) / ((1 - least) or 1)
            outer = (shares_of(rule.levels, own)[:, None] * outer).reshape(-1, len(own))
        at_nodes = at_nodes.reshape(len(outer), -1).T
        values = np.empty((columns.shape[1], len(square.rows)))
        for start in range(0, len(square.rows), step := 1 + CACHED_PAIRS // len(at_nodes)):
            part = slice(start, start + step)
            lines = (at_nodes @ outer[:, part]).reshape(count, len(values), -1)
            values[:, part] = np.einsum("ycm,ym->cm", lines, inner[:, part])
        return values.T

    def _directly(self, square: _Square, positions: Array, columns: Array, exponent: int) -> Array:
        points, values = self._points.take(square.rows, axis=0), np.zeros((len(square.rows), columns.shape[1]))
        squared_bandwidths, varies = self.bandwidths[square.rows, None] ** 2, square.most > square.least
        step = CACHED_PAIRS // 2 // max(min(len(positions), _BLOCK_MEMBERS), 1)
        for first in range(0, len(positions), _BLOCK_MEMBERS):
            checkpoint()
            members = slice(first, first + _BLOCK_MEMBERS)
            for start in range(0, len(points), step):
                part = slice(start, start + step)
                squared = cdist(points[part], positions[members], "sqeuclidean")
                weights = self._kernel.overwriting(squared, squared_bandwidths[part if varies else 0])
                values[part] += (weights if exponent == 1 else weights**exponent) @ columns[members]
        return values
