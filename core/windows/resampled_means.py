"""Kernel-weighted means in every bootstrap resample at once, with or without a window on the values.

In each resample the *anchor* is the nearest observation that was drawn. Three exact routes give the sums, and the
quickest that applies is taken; the last one handles every case.

With w the (locations, members) kernel weights, n the (members, resamples) counts and v the value window about the
anchor, a draw is Σ w·n·v·z / Σ w·n·v. Sums are held as (2, locations, resamples): the denominator, then the numerator.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.acceleration import run_compiled, will_compile
from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import checkpoint, job_size
from ..geometry.area import Area
from .kernels import Window
from .neighbourhood import TOLERANCE, Block, Neighbourhoods, sites_in_reach
from .observations import Observations

_ANCHOR_DEPTH = 16  # a resample misses this many neighbours once in nine million times, and is then skipped
_USUAL_DEPTH = 7
_FAINT, _FAINT_IN_SINGLE = 1e-200, 1e-20
_BATCH_CELLS = 1 << 20
_LARGE_JOB = 5_000_000  # locations × resamples


@dataclass(frozen=True)
class ValueWindow:
    """The weight given to a value by its distance from the anchor's: 1{|Δ| < δ}, or exp(−Δ²/2δ²)."""

    delta: Any = math.inf  # a number; or an array, to find the spans of many windows at once
    kernel: str = "step"

    @property
    def is_open(self) -> bool:
        return math.isinf(self.delta)

    def limits(self, anchors: Array) -> tuple[Array, Array]:
        """The lowest and highest values inside a step window. Differences of δ, to rounding, lie outside."""
        reach = self.delta * (1 - 1e-9)
        return anchors - reach, anchors + reach

    def spans(self, anchors: Array, ascending: Array) -> tuple[Array, Array]:
        """The start and end of the run of sorted values inside each anchor's step window."""
        lowest, highest = self.limits(anchors)
        return np.searchsorted(ascending, lowest, "left"), np.searchsorted(ascending, highest, "right")

    def weights(self, anchors: Array, values: Array) -> Array:
        """An anchors × values matrix."""
        if self.kernel == "gaussian":
            return np.exp(-0.5 * np.minimum(np.abs(anchors[:, None] - values) / self.delta, 37.0) ** 2)
        lowest, highest = self.limits(anchors[:, None])
        return (values >= lowest) & (values <= highest)


def _weighted_sums(weights: Array, counts: Array, values: Array) -> Array:
    """Σ w·count and Σ w·count·value, as an array of (2, rows, resamples). Values are one column or one each."""
    sums = np.zeros((2, len(weights), counts.shape[1]))
    step = max(1, _BATCH_CELLS // counts.shape[1])
    for start in range(0, len(counts), step):
        part = slice(start, start + step)
        drawn = counts[part].astype(weights.dtype)
        sums[0] += weights[:, part] @ drawn
        drawn *= values[part]
        sums[1] += weights[:, part] @ drawn
    return sums


def _single_precision_sums(weights: Array, counts: Array, values: Array) -> Array:
    """The same in half the time, to about a millionth. The weights must be within its range."""
    scale = float(np.abs(values).max()) or 1.0
    sums = _weighted_sums(weights, counts, (values / scale).astype(np.float32))
    sums[1] *= scale
    return sums


def _columns_of(block: Block, observations: Array) -> Array:
    order = np.argsort(block.members)
    return order[np.minimum(np.searchsorted(block.members, observations, sorter=order), len(order) - 1)]


def _sums_by_segment(weights: Array, counts: Array, values: Array, cuts: Array, starts: Array, ends: Array) -> Array:
    """For few anchors among many members: sum once between neighbouring window limits, then add segments up."""
    running = np.zeros((len(cuts), 2, len(weights), counts.shape[1]))
    for number in range(1, len(cuts)):
        part = slice(cuts[number - 1], cuts[number])
        running[number] = running[number - 1] + _weighted_sums(weights[:, part], counts[part], values[part])
    rows, columns = np.indices(starts.shape)
    sums = running[np.searchsorted(cuts, ends), :, rows, columns]
    sums -= running[np.searchsorted(cuts, starts), :, rows, columns]
    return np.moveaxis(sums, 2, 0)


def _span_sums_loop(weights: Array, counts: Array, values: Array, starts: Array, ends: Array, sums: Array) -> None:
    for row in range(starts.shape[0]):
        for resample in range(starts.shape[1]):
            total = moment = 0.0
            # Unsigned indices spare the check for negative ones, which would stop the loop being vectorised.
            for member in range(np.uint64(starts[row, resample]), np.uint64(ends[row, resample])):
                weight = weights[row, member] * counts[resample, member]
                total += weight
                moment += weight * values[member]
            sums[0, row, resample] = total
            sums[1, row, resample] = moment


class ResampledMeans:
    """The bootstrap draws of a kernel mean. ``targets`` replaces the deviations that are averaged, per resample."""

    def __init__(
        self,
        observations: Observations,
        window: Window,
        counts: Array,
        value_window: ValueWindow | None = None,
        targets: Array | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._tolerance = tolerance
        self._observations, self._window, self._counts = observations, window, counts
        self._value_window = value_window or ValueWindow()
        self._targets = observations.deviations[:, None] if targets is None else targets

    def __call__(self, points: Array, *, skip_site: bool = False) -> Array:
        """A points × resamples array, NaN where a resample leaves the window empty."""
        observations = self._observations
        draws = np.full((len(points), self._counts.shape[1]), np.nan)
        nearest, ranks = self._anchors(points, skip_site)
        key = None if self._value_window.is_open else observations.values
        windows = Neighbourhoods(
            observations,
            self._window,
            points,
            skip_site=skip_site,
            depth=_ANCHOR_DEPTH,
            sort_key=key,
            tolerance=self._tolerance,
            deepest=nearest[np.arange(len(points)), ranks.max(axis=1, initial=0)],
        )
        for block in windows:
            draws[block.rows] = self._block_means(windows, block, nearest[block.rows], ranks[block.rows])
        return draws + observations.centre

    def sites_needed(self, area: Area) -> Array:
        return sites_in_reach(self._observations, self._window, area, _ANCHOR_DEPTH)

    def on_rows(self, observations: Observations, rows: Array) -> ResampledMeans:
        """The same resamples, for a part of the observations that was taken from these rows."""
        # A window's reach depends on the tolerance per observation.
        tolerance = self._tolerance * len(rows) / len(self._counts)
        counts, targets = self._counts[rows], self._targets[rows]
        return ResampledMeans(observations, self._window, counts, self._value_window, targets, tolerance)

    def _anchors(self, points: Array, skip_site: bool) -> tuple[Array, Array]:
        """Each point's nearest observations; and for each resample the rank of the first that it drew, or −1."""
        nearest = np.zeros((len(points), _ANCHOR_DEPTH), np.intp)
        ranks, rows = np.full((len(points), self._counts.shape[1]), -1, np.int8), np.arange(len(points))
        for depth in (_USUAL_DEPTH, _ANCHOR_DEPTH):
            nearest[rows, :depth] = found = self._observations.nearest(points[rows], depth, skip_site=skip_site)[1]
            missed, passed = np.ones((len(rows), ranks.shape[1]), bool), np.zeros((len(rows), ranks.shape[1]), np.int8)
            for column in found.T:
                missed &= self._counts.take(column, axis=0) == 0
                passed += missed
            ranks[rows] = np.where(missed, -1, passed)
            rows = rows[missed.any(axis=1)]
        return nearest, ranks

    def _block_means(self, windows: Neighbourhoods, block: Block, nearest: Array, ranks: Array) -> Array:
        counts, targets = self._counts[block.members], self._targets[block.members]
        if self._value_window.is_open:
            sums = _weighted_sums(block.weights, counts, targets)
            if sums[0].min() > _FAINT:
                return sums[1] / sums[0]
        cells = np.maximum(ranks, 0) + np.arange(0, nearest.size, _ANCHOR_DEPTH)[:, None]
        if not self._value_window.is_open:
            sums = self._step_sums(block, counts, targets, nearest, cells)
        means = ratio(sums[1], sums[0])
        pending = ~(sums[0] > _FAINT)
        if pending.any():
            means[pending] = self._means_by_anchor(windows, block, counts, targets, nearest, cells, pending)
        return np.where(ranks >= 0, means, np.nan)

    def _step_sums(self, block: Block, counts: Array, targets: Array, nearest: Array, cells: Array) -> Array:
        """The sums by a quick route, or zeros where there is none. ``cells`` places each anchor in ``nearest``."""
        shape = (2, *cells.shape)
        if self._value_window.kernel != "step":
            return np.zeros(shape)
        values = self._observations.values
        starts, ends = self._value_window.spans(values[nearest], values[block.members])
        starts, ends = starts.take(cells), ends.take(cells)
        cuts = np.flatnonzero(np.bincount(np.r_[starts.ravel(), ends.ravel()]))
        if len(cuts) * 60 < len(block.members) and len(cuts) * cells.size < 4 * _BATCH_CELLS:
            return _sums_by_segment(block.weights, counts, targets, cuts, starts, ends)
        sums = np.zeros(shape)
        large = job_size() * counts.shape[1] >= _LARGE_JOB
        if not will_compile(large):
            return sums
        arguments = block.weights, np.ascontiguousarray(counts.T, np.float32), targets.ravel(), starts, ends, sums
        return sums if run_compiled(_span_sums_loop, *arguments, large_job=large) else np.zeros(shape)

    def _means_by_anchor(
        self,
        windows: Neighbourhoods,
        block: Block,
        counts: Array,
        targets: Array,
        nearest: Array,
        cells: Array,
        wanted: Array,
    ) -> Array:
        """The wanted means, from one row of weights for each distinct pair of location and anchor."""
        observations = self._observations
        resamples, used = np.nonzero(wanted)[1], np.bincount(cells[wanted]) > 0
        pairs, pair_of = np.flatnonzero(used), (np.cumsum(used) - 1)[cells[wanted]]
        means = np.empty(len(resamples))
        # A loose window has no use for double precision, unless an anchor's weight is too faint for single.
        narrowed = None
        if self._tolerance > TOLERANCE:
            faintest = block.weights[pairs // _ANCHOR_DEPTH, _columns_of(block, nearest.take(pairs))].min()
            narrowed = block.weights.astype(np.float32) if faintest > _FAINT_IN_SINGLE else None
        summed = _weighted_sums if narrowed is None else _single_precision_sums
        step = max(1, _BATCH_CELLS // max(len(block.members), counts.shape[1]))
        for start in range(0, len(pairs), step):
            checkpoint()
            pair_rows, pair_anchors = (
                pairs[start : start + step] // _ANCHOR_DEPTH,
                nearest.take(pairs[start : start + step]),
            )
            if narrowed is None:
                weights = self._weights_around(windows, block, pair_rows, pair_anchors)
            else:
                weights = narrowed[pair_rows]
            if not self._value_window.is_open:
                values = observations.values
                anchors, which = np.unique(pair_anchors, return_inverse=True)
                weights *= self._value_window.weights(values[anchors], values[block.members])[which]
            here = (pair_of >= start) & (pair_of < start + step)
            sums = summed(weights, counts, targets)[:, pair_of[here] - start, resamples[here]]
            means[here] = ratio(sums[1], sums[0])
        return means

    def _weights_around(self, windows: Neighbourhoods, block: Block, rows: Array, anchors: Array) -> Array:
        """The rows' weights, rescaled to their anchor's where that is so far away that they would underflow."""
        weights = block.weights[rows]
        if self._window.compact or block.weights.min() > _FAINT:
            return weights
        columns = _columns_of(block, anchors)
        faint = np.flatnonzero(block.weights[rows, columns] < _FAINT)
        if len(faint):
            logs = windows.log_kernel(block.rows[rows[faint]], block.members)
            at_anchor = np.maximum(logs[np.arange(len(faint)), columns[faint], None], -1e300)
            weights[faint] = np.exp(np.minimum(logs - at_anchor, 0)) * self._observations.weights[block.members]
        return weights
