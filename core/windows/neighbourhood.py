"""The neighbourhood engine: kernel weights between locations and observations, in small dense blocks.

Nearby locations share nearly all their neighbours. So the locations are halved again and again, each half keeping
only the observations within its reach, until the weights fit a small dense matrix. Weighted sums are then matrix
products, and further fields or resamples are just further columns.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import CHUNK_POINTS
from ..geometry.area import Area
from ..geometry.grid import product_axes
from .grouping import CACHED_PAIRS, PATH_ROWS, TIE, group_by_reach
from .kernels import KERNELS, Window
from .nearest import bandwidths_at, kth_distances, nearest_members
from .observations import Observations
from .wide import patches

TOLERANCE = 1e-7  # the share of a window's weight that may be dropped
PROMISE = 1e-6  # the most that a shortcut may move a result, over the range of the values
_INTERPOLATION_TOLERANCE = 2e-8
_MANY = 2000
_MOST_LISTED = 400
_FEWEST_TO_SEPARATE = 2000
_FARTHEST_SEPARATED = 15.0  # in bandwidths; beyond it a product of weights could underflow
_RESAMPLED_ROWS = 48  # products with many columns need this many rows to run at full speed


@dataclass
class Block:
    """``weights[i, j]`` is the weight of observation ``members[j]`` at location ``rows[i]``, on a scale per row."""

    rows: Array
    members: Array
    weights: Array


def negligible_fall(observations: Observations, tolerance: float = TOLERANCE) -> float:
    """Past this fall in log weight, all the data together weigh less than the tolerance of the lightest point."""
    return math.log(len(observations) / tolerance) - math.log(observations.lightest)


def loose_tolerance(observations: Observations) -> float:
    """For choosing settings on many points: a tolerance that ends a window where weights fall to a thousandth."""
    return 1e-3 * len(observations) if len(observations) >= _MANY else TOLERANCE


def separates(observations: Observations, window: Window) -> bool:
    """Whether a weight is a function of x times one of y, and the data are many enough for that to be worth using."""
    flat, many = observations.positions.shape[1] == 2, len(observations) >= _FEWEST_TO_SEPARATE
    return (
        flat
        and many
        and (window.kernel, window.kind) == ("gaussian", "fixed")
        and window.size < 1e100
        and not window.gap
    )


def sites_in_reach(
    data: Observations, window: Window, area: Area, depth: int = 1, tolerance: float = TOLERANCE
) -> Array:
    """At least all the sites that :class:`Neighbourhoods` could use anywhere in an area."""
    fall, kernel = negligible_fall(data, tolerance), KERNELS[window.kernel]
    if window.kind == "rank":
        return area.nearest(data.tree, depth + math.ceil(window.size * fall))
    start = area.kth_distance(data.tree, depth)
    bandwidth = (
        window.fixed_bandwidths(np.array(start))
        if window.kind == "fixed"
        else area.kth_distance(data.tree, int(window.size))
    )
    reach = max(start, float(bandwidth)) if kernel.compact else kernel.reach(np.array(start), np.array(bandwidth), fall)
    return area.within(data.tree, float(reach))


def _shared_ranks(squared: Array) -> Array:
    """The number of strictly nearer observations, so that ties share a rank."""
    order = np.argsort(squared, axis=1)
    ascending = np.take_along_axis(squared, order, axis=1)
    ranks = np.zeros(squared.shape)
    ranks[:, 1:] = (ascending[:, 1:] > ascending[:, :-1] * (1 + TIE)) * np.arange(1, squared.shape[1])
    np.put_along_axis(ascending, order, np.maximum.accumulate(ranks, axis=1), axis=1)
    return ascending


class Neighbourhoods:
    """The windows around some locations. Iterating yields :class:`Block` objects; empty windows may be absent.

    ``skip_site`` leaves out every observation at the location itself, and ``skip_rows`` one given observation
    per location, as if they had never been made. Unbounded kernels stay exact to ``tolerance`` even if the
    nearest ``depth`` − 1 observations are later ignored; ``deepest`` narrows that to those nearer than a
    given observation per location. Members come in the order of ``sort_key``.
    """

    def __init__(
        self,
        observations: Observations,
        window: Window,
        points: Array,
        *,
        skip_site: bool = False,
        skip_rows: Array | None = None,
        depth: int = 1,
        deepest: Array | None = None,
        sort_key: Array | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._observations, self._window, self._points = observations, window, points
        self._skip_site, self._skip_rows, self._sort_key = skip_site, skip_rows, sort_key
        self._kernel = KERNELS[window.kernel]
        self._few_rows = _RESAMPLED_ROWS if depth > 2 else 8
        self._measure_windows(negligible_fall(observations, tolerance), depth, deepest)
        barriers, self._touched = observations.barriers, np.zeros(len(points), bool)
        if barriers is not None:
            self._touched = barriers.within(points, np.sqrt(self._reach))
            self._spots, self._spot = barriers.locate(points[self._touched]), np.cumsum(self._touched) - 1

    def _measure_windows(self, negligible: float, depth: int, deepest: Array | None) -> None:
        observations, window, points = self._observations, self._window, self._points
        if window.kind == "rank":
            self._reach = self._kth_distance(depth + math.ceil(window.size * negligible)) ** 2
            self.bandwidths = self._kth_distance(int(window.size) + 1)
            return
        self.bandwidths = bandwidths_at(observations, window, points, self._skip_site, self._skip_rows is not None)
        # Coincident points can make a bandwidth zero; the floor leaves just those points in the window.
        self._squared_bandwidths = np.maximum(self.bandwidths, 1e-100) ** 2
        if window.compact:
            self._reach = self._squared_bandwidths
            return
        if deepest is None or observations.barriers:
            start = self._kth_distance(depth)
        else:
            start = np.linalg.norm(points - observations.positions[deepest], axis=1)
        self._reach = self._kernel.reach(start, self.bandwidths, negligible) ** 2

    def _kth_distance(self, k: int) -> Array:
        k += self._skip_rows is not None
        return kth_distances(self._observations, self._points, k, self._skip_site)

    def __iter__(self) -> Iterator[Block]:
        data, reach = self._observations, np.sqrt(self._reach)
        separable = separates(data, self._window) and not self._skip_site and self._skip_rows is None
        axes = product_axes(self._points) if separable and len(self._points) else None
        pairs = CACHED_PAIRS * (1 if axes is None else 2)
        for rows, members in self._groups(reach, pairs):
            touched = self._touched[rows[0]]
            if axes is not None and not touched and reach[rows].max() < _FARTHEST_SEPARATED * self._window.size:
                weights = self._along(axes.xs, axes.columns[rows], data.positions[members, 0])
                weights *= self._along(axes.ys, axes.rows[rows], data.positions[members, 1])
            elif self._window.compact or touched:
                squared, inside = self._measure(rows, members)
                used = inside.any(axis=0).nonzero()[0]
                if not len(used):
                    continue
                members = members[used]
                weigh = self._compact_weights if self._window.compact else self._unbounded_weights
                weights = weigh(rows, squared.take(used, axis=1), inside.take(used, axis=1))
            else:
                weights = self._unbounded_weights(rows, *self._measure(rows, members))
            if data.weighted:
                weights *= data.weights[members]
            yield Block(rows, members, weights)

    def ladder(self, sizes: Sequence[float]) -> Iterator[tuple[int, Block]]:
        """Blocks that share their distances, for ascending sizes up to the window's own; each with its size's number.

        The locations must be observations, so that every window holds one at full weight.
        """
        data, kind = self._observations, self._window.kind
        for rows, members in self._groups(np.sqrt(self._reach), CACHED_PAIRS):
            squared, inside = self._measure(rows, members)
            used = inside.any(axis=0)
            squared, members = squared[:, used], members[used]
            ranks = _shared_ranks(squared) if kind == "rank" else squared
            if kind == "nearest":  # only the distances from the least count on need sorting
                first = min(int(sizes[0]), len(members)) - 1
                ascending = np.sort(np.partition(squared, first, axis=1)[:, first:], axis=1)
            reached = inside[:, used] if self._touched[rows[0]] else None
            for number, size in enumerate(sizes):
                h2 = (
                    ascending[:, min(int(size), len(members)) - 1 - first, None]
                    if kind == "nearest"
                    else np.array(size**2)
                )
                weights = np.exp(ranks / -size) if kind == "rank" else self._kernel.at(squared, np.maximum(h2, 1e-200))
                if reached is not None:
                    weights *= reached
                if data.weighted:
                    weights *= data.weights[members]
                yield number, Block(rows, members, weights)

    def _groups(self, reach: Array, pairs: int) -> Iterator[tuple[Array, Array]]:
        """Locations that may have a barrier in their window are kept apart, so that the others lose no speed."""
        for touched, few_rows in ((False, self._few_rows), (True, PATH_ROWS)):
            chosen = np.flatnonzero(self._touched == touched)
            data, points = self._observations, self._points[chosen]
            for rows, members in group_by_reach(data, points, reach[chosen], self._sort_key, few_rows, pairs):
                yield chosen[rows], members

    def _along(self, axis: Array, places: Array, positions: Array) -> Array:
        """A fixed Gaussian's factor for one axis of a grid, computed once for each row or column."""
        first = places.min()
        gaps = np.abs(axis[first : places.max() + 1, None] - positions) / self._window.size
        return np.exp(-0.5 * np.minimum(gaps, 22) ** 2).take(places - first, axis=0)

    def _unbounded_weights(self, rows: Array, squared: Array, inside: Array) -> Array:
        weights, everyone = self._log_kernel(rows, squared, inside), inside.all()
        if not everyone:
            weights *= inside  # far logs become 0 first, as exp is slow where it underflows
        np.exp(weights, out=weights)
        if not everyone:
            weights *= inside
        return weights

    def log_kernel(self, rows: Array, members: Array) -> Array:
        """The log of an unbounded kernel, for weights too small to hold. It is −∞ outside the window."""
        squared, inside = self._measure(rows, members)
        return np.where(inside, self._log_kernel(rows, squared, inside), -np.inf)

    def _measure(self, rows: Array, members: Array) -> tuple[Array, Array]:
        squared = cdist(self._points[rows], self._observations.positions.take(members, axis=0), "sqeuclidean")
        if len(rows) and self._touched[rows[0]]:
            farthest = float(self._reach[rows].max())
            self._observations.lengthen(squared, self._spots.at(self._spot[rows]), members, math.sqrt(farthest))
            np.minimum(squared, 4 * farthest + 1e-100, out=squared)  # outside every window, but finite
        inside = squared <= self._reach[rows, None] * (1 + TIE)
        if self._skip_site:
            inside &= squared > 0
        if self._skip_rows is not None:
            inside &= members != self._skip_rows[rows, None]
        return squared, inside

    def _log_kernel(self, rows: Array, squared: Array, inside: Array) -> Array:
        if self._window.kind == "rank":
            return _shared_ranks(np.where(inside, squared, np.inf)) / -self._window.size
        skipping = self._skip_site or self._skip_rows is not None
        nearest = squared.min(axis=1, keepdims=True, where=inside if skipping else True, initial=1e100)
        return self._kernel.log_ratio(squared, nearest, self._squared_bandwidths[rows, None])

    def _compact_weights(self, rows: Array, squared: Array, inside: Array) -> Array:
        squared *= 1 / self._squared_bandwidths[rows, None]
        carrying = inside if self._kernel.includes_rim else inside & (squared < 1 - TIE)
        weights = self._kernel.profile(np.minimum(squared, 1, out=squared))
        weights *= carrying
        if self._window.kind == "nearest":
            # All k neighbours can lie on the rim, as beside a block of flats. In the limit they weigh the same.
            on_rim = ~carrying.any(axis=1)
            weights[on_rim] = inside[on_rim]
        return weights


def listed_blocks(
    data: Observations, window: Window, points: Array, skip_site: bool = False, sort_key: Array | None = None
) -> tuple[list[Block], Array, Array]:
    """Blocks in which each row has its own ``members``, for compact windows on a modest number of neighbours.

    They waste no work on zero weights. Also gives the bandwidths, and the rows left for :class:`Neighbourhoods`.
    """
    kernel, k = KERNELS[window.kernel], int(min(window.size, len(data) + 1)) + skip_site
    suits = (
        window.kind == "nearest" and kernel.compact and not kernel.includes_rim and k <= min(len(data), _MOST_LISTED)
    )
    if not (suits and 0 < len(points) <= CHUNK_POINTS) or (skip_site and len(data.sites) < len(data)):
        return [], np.zeros(len(points)), np.arange(len(points))
    kth, members, squared = nearest_members(data, points, k, sort_key)
    blocks, served = [], np.zeros(len(points), bool)
    clear = np.flatnonzero(~data.barriers.within(points, np.sqrt(kth))) if data.barriers else np.arange(len(points))
    for start in range(0, len(clear), step := 1 + CACHED_PAIRS // 2 // k):
        rows = clear[start : start + step]
        scaled = squared[rows] / np.maximum(kth[rows, None], 1e-200)
        weights = kernel.profile(np.minimum(scaled, 1)) * ((scaled < 1 - TIE) & (scaled > 0 if skip_site else True))
        if data.weighted:
            weights *= data.weights[members[rows]]
        served[rows] = carrying = weights.any(axis=1) & (kth[rows] > 0)
        if carrying.any():
            blocks.append(Block(rows[carrying], members[rows[carrying]], weights[carrying]))
    return blocks, np.sqrt(kth), np.flatnonzero(~served)


def local_means(
    observations: Observations, window: Window, points: Array, values: Array, *, skip_site: bool = False
) -> Array:
    """Σ w·value / Σ w at each point, and NaN where the window is empty."""
    means, level = np.full(len(points), np.nan), values[0]

    def ones_and_values(rows: Array) -> Array:
        return np.column_stack([np.ones(len(rows)), values[rows] - level])

    for patch in patches(observations, window, points, negligible_fall(observations), skip_site=skip_site):
        sums, errors = patch.sums(ones_and_values, _INTERPOLATION_TOLERANCE)
        # Wrong weights move a mean by at most Σ|δw|/Σw of the range.
        sure = errors[:, 0] < (PROMISE / 2) * sums[:, 0]
        means[patch.rows[sure]] = level + sums[sure, 1] / sums[sure, 0]
    rest = np.flatnonzero(np.isnan(means))
    for block in Neighbourhoods(observations, window, points[rest], skip_site=skip_site):
        means[rest[block.rows]] = ratio(block.weights @ values[block.members], block.weights.sum(axis=1))
    return means
