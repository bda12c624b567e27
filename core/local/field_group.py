"""Fields that are known at the same observations, and so share one pass over the weights."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.checks import Array
from ..base.execution import checkpoint
from ..windows.kernels import Window
from ..windows.neighbourhood import Block, Neighbourhoods, listed_blocks, negligible_fall
from ..windows.observations import Observations
from ..windows.resampled_means import ValueWindow
from ..windows.wide import patches
from .mode import silverman, weighted_modes
from .quantiles import SortedValues, weighted_quantiles
from .significance import Shuffle, draw_shuffles, p_values
from .statistics import QUARTILES_NEEDED, Column, Moments, by_function, from_quantiles
from .wide_moments import ORDERS, statistics_in

# Dropping a share t of the weight can move an SD by √t of the range, and higher moments by more.
_TOLERANCE = 1e-14
_TYPICAL_WINDOWS = 300


@dataclass(frozen=True)
class Places:
    """Where to evaluate. ``rows`` is each place's own row in the data, or −1; ``values`` its own values, or NaN."""

    points: Array
    rows: Array
    values: Array

    def __getitem__(self, chosen: Array) -> Places:
        return Places(self.points[chosen], self.rows[chosen], self.values[chosen])


def _average_ranks(field: SortedValues, values: Array) -> Array:
    return (np.searchsorted(field.ascending, values, "left") + np.searchsorted(field.ascending, values, "right")) / 2


class FieldGroup:
    def __init__(
        self, data: Observations, table: Array, columns: Sequence[Column], rule: str, value_window: ValueWindow
    ) -> None:
        self.data, self.columns, self._rule, self._value_window = data, list(columns), rule, value_window
        self.values = {field: table[data.order, field] for column in columns for field in column.fields}
        self._sorted = {field: SortedValues(values, data.order) for field, values in self.values.items()}
        ranked = {field for column in columns if column.statistic == "spearman" for field in column.fields}
        self._ranks = {field: _average_ranks(self._sorted[field], self.values[field]) for field in ranked}
        self._row_of = np.full(len(table) + 1, -1)  # the spare entry answers for row −1
        self._row_of[data.order] = np.arange(len(data))
        self._shares = self._shares_needed()
        self._shuffles: list[Shuffle] = []
        self._counts = np.empty((0, len(data)), np.uint8)
        self._stop_early = False
        self.mode_widths: dict[int, float] = {}

    def _shares_needed(self) -> dict[int, list[float]]:
        shares: dict[int, list[float]] = {field: [] for field in self.values}
        for column in self.columns:
            needed = QUARTILES_NEEDED.get(column.statistic, ()) if column.share is None else (column.share,)
            shares[column.fields[0]] = sorted({*shares[column.fields[0]], *needed})
        return shares

    def only(self, columns: Sequence[Column]) -> FieldGroup:
        part = copy.copy(self)
        part.columns = list(columns)
        part._shares = part._shares_needed()
        return part

    def plain(self) -> FieldGroup:
        other = copy.copy(self)
        other._shuffles, other._counts = [], self._counts[:0]
        return other

    def resampled(self, count: int, seed: int) -> FieldGroup:
        """The Poisson bootstrap. Observations at one site are drawn together, as they share their errors."""
        other, generator = copy.copy(self), np.random.default_rng(seed)
        draws = (generator.poisson(1, len(self.data.sites)).astype(np.uint8) for _ in range(count))
        other._counts = np.array([each[self.data.site] for each in draws])
        return other

    def shuffle(self, test: str, permutations: int, seed: int, stop_early: bool) -> None:
        self._shuffles, self._stop_early = draw_shuffles(self.data, self.values, test, permutations, seed), stop_early

    def with_columns(self, data: Observations, columns: Sequence[Column]) -> FieldGroup:
        """The same fields with no value window and no tests. ``data`` may differ only in its barriers."""
        table = np.full((data.given_count, 1 + max(self.values)), np.nan)
        for field, values in self.values.items():
            table[data.order, field] = values
        plain = FieldGroup(data, table, columns, self._rule, ValueWindow())
        plain.mode_widths = self.mode_widths
        return plain

    def typical(self, window: Window, field: int, statistics: Sequence[str], seed: int) -> Array:
        """A row for each statistic of a field, at a sample of the observations."""
        plain = self.with_columns(self.data, [Column(name, name, (field,)) for name in statistics])
        plain._rule = "step"
        points = self.data.positions[self.data.sample(_TYPICAL_WINDOWS, seed)]
        return plain.evaluate(window, Places(points, np.full(len(points), -1), points[:, :0]), True)[:, :, 0].T

    def size_modes(self, window: Window, seed: int) -> None:
        """One value bandwidth for the whole map, so that the mode is the peak that LocalDistribution draws."""
        for field in (column.fields[0] for column in self.columns if column.statistic == "mode"):
            sd, iqr, size = self.typical(window, field, ("sd", "iqr", "neff"), seed)
            self.mode_widths[field] = silverman(sd, iqr, size, self.values[field])

    def evaluate(self, window: Window, places: Places, include_self: bool) -> Array:
        """An array of (places, columns, 2 + resamples): each statistic, its p-value, and it in each resample."""
        own = self._row_of[places.rows]
        results = np.full((len(own), len(self.columns), 2 + len(self._counts)), np.nan)
        excluding = (own >= 0) & (not include_self)
        sort_key = next((self._sorted[field].rank for field, shares in self._shares.items() if shares), None)
        for excluded in np.unique(excluding).tolist():
            chosen = np.flatnonzero(excluding == excluded)
            part = Places(places.points[chosen], own[chosen], places.values[chosen])
            if self.needs_only_sums:
                results[chosen, :, 0], pending = self._from_patches(window, part, excluded)
                chosen, part = chosen[pending], part[pending]
            anchors = self._anchors(part, excluded)
            for block in self._blocks(window, part, excluded, sort_key):
                view = _BlockView(block, part[block.rows], anchors[block.rows], excluded, not window.compact)
                results[chosen[block.rows]] = np.dstack([self._with_p_values(view), *self._in_resamples(view)])
        return results

    @property
    def needs_only_sums(self) -> bool:
        """Quantiles, modes, value windows, tests and resamples need every weight."""
        plain = self._value_window.is_open and not self._shuffles and not len(self._counts)
        return plain and all(column.statistic in ORDERS for column in self.columns)

    def _from_patches(self, window: Window, places: Places, excluded: bool) -> tuple[Array, Array]:
        """(places, columns) where the windows are wide, and which places are left."""
        results, pending = np.full((len(places.rows), len(self.columns)), np.nan), np.ones(len(places.rows), bool)
        fall, skipped = negligible_fall(self.data, _TOLERANCE), places.rows if excluded else None
        for patch in patches(self.data, window, places.points, fall, skip_rows=skipped):
            here = places[patch.rows]
            scored = (column.fields[0] for column in self.columns if column.statistic == "z")
            own = {f: np.where(here.rows >= 0, self.values[f][here.rows], here.values[:, f]) for f in scored}
            found, sure = statistics_in(patch, self.columns, self.values, self._ranks, own, self.data.weights)
            results[patch.rows[sure]], pending[patch.rows[sure]] = found[sure], False
        return results, pending

    def _blocks(self, window: Window, places: Places, excluded: bool, sort_key: Array | None) -> Iterator[Block]:
        rest = np.arange(len(places.points))
        # Lists are sorted for one field, and sorting each row again would cost more than they save.
        in_order = sum(map(bool, self._shares.values())) <= 1 and not self._shuffles and not self.mode_widths
        if in_order and not excluded and self._rule != "interpolated":
            blocks, _, rest = listed_blocks(self.data, window, places.points, sort_key=sort_key)
            yield from blocks
        skipped = places.rows[rest] if excluded else None
        for block in Neighbourhoods(
            self.data, window, places.points[rest], skip_rows=skipped, sort_key=sort_key, tolerance=_TOLERANCE
        ):
            yield Block(rest[block.rows], block.members, block.weights)

    def _anchors(self, places: Places, excluded: bool) -> Array:
        """The observation whose value centres each value window: the place's own, or else the nearest."""
        if self._value_window.is_open:
            return places.rows
        first, second = self.data.nearest(places.points, 2)[1].T
        if excluded:
            return np.where(first == places.rows, second, first)
        return np.where(places.rows >= 0, places.rows, first)

    def _in_resamples(self, view: _BlockView) -> Iterator[Array]:
        for counts in self._counts:
            checkpoint()
            block = Block(view.block.rows, view.block.members, view.block.weights * counts[view.block.members])
            yield self._statistics(view._replace(block=block), None)

    def _with_p_values(self, view: _BlockView) -> Array:
        observed = self._statistics(view, None)
        if not self._shuffles:
            return np.dstack([observed, np.full(observed.shape, np.nan)])
        unsettled = view

        def by_chance(rows: Array, shuffle: Shuffle) -> Array:
            nonlocal unsettled
            if len(rows) < len(unsettled.anchors):  # rows only ever drop out
                unsettled = view.at(rows)
            return self._statistics(unsettled, shuffle)

        return np.dstack([observed, p_values(observed, by_chance, self._shuffles, self._stop_early)])

    def _statistics(self, view: _BlockView, shuffle: Shuffle | None) -> Array:
        def moved(field: int, rows: Array) -> Array:
            return rows if shuffle is None else shuffle[field][rows]

        members, own = {field: moved(field, view.block.members) for field in self.values}, view.places.rows

        def at_anchors(field: int) -> Array:
            return self.values[field][moved(field, view.anchors)]

        moments: dict[tuple[int, tuple[int, ...], bool], Moments] = {}
        quantiles: dict[int, dict[float, Array]] = {}

        def weights_for(fields: tuple[int, ...]) -> Array:
            weights = view.block.weights
            if self._value_window.is_open:
                return weights
            for field in fields:
                weights = weights * self._value_window.weights(at_anchors(field), self.values[field][members[field]])
            return weights

        def moments_of(field: int, fields: tuple[int, ...], ranked: bool = False) -> Moments:
            key = field, () if self._value_window.is_open else fields, ranked
            if key not in moments:
                moments[key] = Moments(
                    weights_for(fields), (self._ranks if ranked else self.values)[field][members[field]]
                )
            return moments[key]

        def quantiles_of(field: int) -> dict[float, Array]:
            if field not in quantiles:
                values, ordered, shares = self.values[field], self._sorted[field], self._shares[field]
                left_out = values[moved(field, own)] if view.excluded else np.full(len(own), np.nan)
                support = (self._value_window.limits(at_anchors(field))[0], left_out) if view.unbounded else None
                found = weighted_quantiles(
                    weights_for((field,)), ordered.rank[members[field]], ordered, shares, self._rule, support
                )
                quantiles[field] = dict(zip(shares, found.T))
            return quantiles[field]

        def compute(column: Column) -> Array:
            field, name = column.fields[0], column.statistic
            if len(column.fields) == 2:
                first, second = (moments_of(each, column.fields, name == "spearman") for each in column.fields)
                return first.cov(second) if name == "cov" else first.corr(second)
            if column.function is not None:
                return by_function(column.function, self.values[field][members[field]], weights_for(column.fields))
            if column.share is not None:
                return quantiles_of(field)[column.share]
            if name in QUARTILES_NEEDED:
                return from_quantiles(name, quantiles_of(field))
            if name == "mode":
                values = self.values[field][members[field]]
                return weighted_modes(weights_for(column.fields), values, self.mode_widths[field])
            if name == "z":
                own_values = np.where(own >= 0, self.values[field][moved(field, own)], view.places.values[:, field])
                return moments_of(field, column.fields).z(own_values)
            return getattr(moments_of(field, column.fields), name)

        return np.column_stack([compute(column) for column in self.columns])


class _BlockView(NamedTuple):
    block: Block
    places: Places
    anchors: Array
    excluded: bool
    unbounded: bool

    def at(self, rows: Array) -> _BlockView:
        weights = self.block.weights[rows]
        used = weights.any(axis=0)
        block = Block(self.block.rows[rows], self.block.members[used], weights[:, used])
        return self._replace(block=block, places=self.places[rows], anchors=self.anchors[rows])
