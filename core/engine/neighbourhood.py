"""The neighbourhood engine: kernel weights between locations and observations, in small dense blocks.

Nearby locations share nearly all their neighbours. So the locations are halved again and again, each half keeping
only the observations within its reach, until the weights fit a small dense matrix. Weighted sums are then matrix
products, and further fields or resamples are just further columns.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from .arithmetic import ratio
from .checks import Array
from .execution import checkpoint, split_in_two
from .kernels import KERNELS, Window
from .observations import Observations

TOLERANCE = 1e-7  # the share of a window's weight that may be dropped
_TIE = 1e-9  # squared distances this close, relatively, are equal
_CACHED_PAIRS = 1 << 16
_MOST_PAIRS = 1 << 21
_RESAMPLED_ROWS = 48  # products with many columns need this many rows to run at full speed


@dataclass
class Block:
    """``weights[i, j]`` is the weight of observation ``members[j]`` at location ``rows[i]``, on a scale per row."""

    rows: Array
    members: Array
    weights: Array


def group_by_reach(
    observations: Observations, points: Array, reach: Array, sort_key: Array | None = None, few_rows: int = 8
) -> Iterator[tuple[Array, Array]]:
    """Yield groups of rows with at least all the observations that lie within each one's ``reach``."""
    if not len(points):
        return
    low, high = points.min(axis=0), points.max(axis=0)
    slack = 1 + 10 * _TIE
    candidates = observations.within((low + high) / 2, float(np.linalg.norm(high - low) / 2 + reach.max()) * slack)
    if sort_key is not None:
        candidates = candidates[np.argsort(sort_key[candidates], kind="stable")]
    waiting = [(np.arange(len(points)), candidates, observations.positions[candidates].T.copy())]
    while waiting:
        checkpoint()
        rows, members, positions = waiting.pop()
        chosen = points[rows]
        gaps = positions - np.minimum(np.maximum(positions, chosen.min(axis=0)[:, None]), chosen.max(axis=0)[:, None])
        kept = np.flatnonzero(np.einsum("ij,ij->j", gaps, gaps) <= (reach[rows].max() * slack) ** 2)
        if len(kept) < len(members):
            members, positions = members[kept], positions.take(kept, axis=1)
        pairs = len(rows) * len(members)
        if len(rows) > 1 and pairs > (_MOST_PAIRS if len(rows) <= few_rows else _CACHED_PAIRS):
            waiting.extend((half, members, positions) for half in split_in_two(points, rows))
        elif pairs:
            yield rows, members


def _shared_ranks(squared: Array) -> Array:
    """The number of strictly nearer observations, so that ties share a rank."""
    order = np.argsort(squared, axis=1)
    ascending = np.take_along_axis(squared, order, axis=1)
    ranks = np.zeros(squared.shape)
    ranks[:, 1:] = (ascending[:, 1:] > ascending[:, :-1] * (1 + _TIE)) * np.arange(1, squared.shape[1])
    np.put_along_axis(ascending, order, np.maximum.accumulate(ranks, axis=1), axis=1)
    return ascending


class Neighbourhoods:
    """The windows around some locations. Iterating yields :class:`Block` objects; empty windows may be absent.

    ``skip_site`` leaves out every observation at the location itself, and ``skip_rows`` one given observation
    per location, as if they had never been made. Unbounded kernels stay exact to ``tolerance`` even if the
    nearest ``depth`` − 1 observations are later ignored. Members come in the order of ``sort_key``.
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
        sort_key: Array | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._observations, self._window, self._points = observations, window, points
        self._skip_site, self._skip_rows, self._sort_key = skip_site, skip_rows, sort_key
        self._kernel = KERNELS[window.kernel]
        self._few_rows = _RESAMPLED_ROWS if depth > 2 else 8
        # Past this much decay, all the data together weigh less than the tolerance of the lightest single point.
        lightest = float(observations.weights.min()) if observations.weighted else 1.0
        negligible = math.log(len(observations) / tolerance) - math.log(lightest)

        if window.kind == "rank":
            self._reach = self._kth_distance(depth + math.ceil(window.size * negligible)) ** 2
            self.bandwidths = self._kth_distance(int(window.size) + 1)
            return
        fixed = window.kind == "fixed"
        self.bandwidths = (
            np.full(len(points), min(window.size, 1e100)) if fixed else self._kth_distance(int(window.size))
        )
        # Coincident points can make a bandwidth zero; the floor leaves just those points in the window.
        self._squared_bandwidths = np.maximum(self.bandwidths, 1e-100) ** 2
        if self.compact:
            self._reach = self._squared_bandwidths
            return
        self._reach = self._kernel.reach(self._kth_distance(depth), self.bandwidths, negligible) ** 2

    def _kth_distance(self, k: int) -> Array:
        k += self._skip_rows is not None
        return self._observations.kth_distance(self._points, k, skip_site=self._skip_site)

    def __iter__(self) -> Iterator[Block]:
        data = self._observations
        for rows, members in group_by_reach(data, self._points, np.sqrt(self._reach), self._sort_key, self._few_rows):
            squared, inside = self._measure(rows, members)
            if self.compact:
                weights = self._compact_weights(rows, squared, inside)
            else:
                weights = self._log_kernel(rows, squared, inside)
                everyone = inside.all()
                if not everyone:
                    weights *= inside  # far logs become 0 first, as exp is slow where it underflows
                np.exp(weights, out=weights)
                if not everyone:
                    weights *= inside
            if data.weighted:
                weights *= data.weights[members]
            yield Block(rows, members, weights)

    @property
    def compact(self) -> bool:
        return self._kernel.compact and self._window.kind != "rank"

    def log_kernel(self, rows: Array, members: Array) -> Array:
        """The log of an unbounded kernel, for weights too small to hold. It is −∞ outside the window."""
        squared, inside = self._measure(rows, members)
        return np.where(inside, self._log_kernel(rows, squared, inside), -np.inf)

    def _measure(self, rows: Array, members: Array) -> tuple[Array, Array]:
        squared = cdist(self._points[rows], self._observations.positions[members], "sqeuclidean")
        inside = squared <= self._reach[rows, None] * (1 + _TIE)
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
        weights = self._kernel.profile(np.minimum(squared, 1, out=squared))
        carrying = inside if self._kernel.includes_rim else inside & (squared < 1 - _TIE)
        weights *= carrying
        if self._window.kind == "nearest":
            # All k neighbours can lie on the rim, as beside a block of flats. In the limit they weigh the same.
            on_rim = ~carrying.any(axis=1)
            weights[on_rim] = inside[on_rim]
        return weights


def local_means(
    observations: Observations, window: Window, points: Array, values: Array, *, skip_site: bool = False
) -> Array:
    """Σ w·value / Σ w at each point, and NaN where the window is empty."""
    means = np.full(len(points), np.nan)
    for block in Neighbourhoods(observations, window, points, skip_site=skip_site):
        means[block.rows] = ratio(block.weights @ values[block.members], block.weights.sum(axis=1))
    return means
