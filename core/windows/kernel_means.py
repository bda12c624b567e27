"""Kernel-weighted means by the quickest route that keeps the engine's tolerance."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..base.checks import Array
from ..base.execution import job_size, map_points, map_rows, portion, stack_chunks
from .gaussian_lattice import CUT_OFF_ERROR, GaussianLattice, node_count
from .kernels import Window
from .nearest import bandwidths_at, kth_distances
from .neighbourhood import TOLERANCE, local_means
from .observations import Observations
from .validation import Validation
from .wide import chunk_points

_FEWEST_POINTS = 2000
_FEWEST_FOR_A_MAP, _MAP_CELLS = 200, 100_000
_MOST_NODES = 20_000_000
_MOST_NODES_PER_POINT = 50
_SHARED_NODES_PER_POINT = 2
_TABULATED_NEIGHBOURS = 200
_CLEAR_BANDWIDTHS = 10.0
_OWN_SHARE = 0.9  # past this share of its window, taking a site's own weight away costs too much precision


class KernelMeans:
    """Σ w·value / Σ w. Gaussians on a plane come from lattices, and whatever those cannot resolve from direct sums.

    ``only`` is the one window that will be asked for. Without it any may be, as in a search.
    """

    def __init__(self, data: Observations, values: Array, kernel: str, only: Window | None = None) -> None:
        self._data, self._values = data, values
        self._lattices: list[GaussianLattice] = []
        fewest = _FEWEST_POINTS if only is None else min(_FEWEST_POINTS, _FEWEST_FOR_A_MAP)
        if kernel != "gaussian" or data.positions.shape[1] != 2 or len(data) < fewest or not data.diameter:
            return
        if only is not None and only.kind == "rank":
            return
        low, high, bandwidth = data.low, data.high, only.bandwidth if only and not only.gap else None
        width = self._finest_shared_width() if bandwidth is None else min(bandwidth, 1e3 * data.diameter) / math.sqrt(2)
        if node_count(high - low, width) > min(_MOST_NODES, _MOST_NODES_PER_POINT * len(data)):
            return
        self._scale = float(np.abs(values).max()) or 1.0
        with portion(0, 0.8):
            amounts = np.array([data.weights, data.weights * (values / self._scale)])
            self._lattices.append(GaussianLattice.of_points(data.positions, amounts, width))
        while bandwidth is None and self._lattices[-1].width < data.diameter / 4:
            with portion(0.8, 0.8):
                self._lattices.append(self._lattices[-1].widened(low, high))

    def _finest_shared_width(self) -> float:
        data = self._data
        nodes = min(_SHARED_NODES_PER_POINT * max(len(data), 30_000), _MOST_NODES / 5)
        spacing = max(math.sqrt(np.prod(data.high - data.low) / nodes), 200 * data.diameter / nodes)
        return spacing * math.sqrt(2)

    def serves(self, window: Window) -> bool:
        repays = len(self._data) >= _FEWEST_POINTS or job_size() >= _MAP_CELLS
        return bool(self._lattices) and window.kind != "rank" and repays

    def own_sums(self, sites: Array) -> Array:
        """Columns of Σ weight and Σ weight·value at some sites."""
        return np.column_stack(self._data.site_sums(sites, self._values))

    def from_lattices(self, points: Array, bandwidths: Array, left_out: Array | None = None) -> Array:
        """The means less any ``own_sums``, or NaN where the lattices are too coarse or the weights too faint."""
        sums = np.zeros((len(points), 2))
        least = [lattice.width * math.sqrt(2) * (1 - 1e-12) for lattice in self._lattices]
        levels = np.searchsorted(least, bandwidths, "right") - 1
        for level in range(max(levels.min(), 0), levels.max() + 1):
            chosen = slice(None) if levels.min() == levels.max() else np.flatnonzero(levels == level)
            if len(points[chosen]):
                sums[chosen] = self._lattices[level].at(points[chosen], bandwidths[chosen])
        totals, moments = sums[:, 0], sums[:, 1] * self._scale
        faintest = np.full(len(points), len(self._data) * CUT_OFF_ERROR / TOLERANCE)
        if self._data.barriers is not None:
            # All that lies beyond the nearest barrier must be too light to matter.
            clearance = self._data.barriers.clearance(points, _CLEAR_BANDWIDTHS * float(bandwidths.max()))
            faintest += len(self._data) / TOLERANCE * np.exp(-0.5 * (clearance / np.maximum(bandwidths, 1e-50)) ** 2)
        if left_out is not None:
            faintest = np.maximum(faintest, (1 - _OWN_SHARE) * totals)
            totals, moments = totals - left_out[:, 0], moments - left_out[:, 1]
        return np.divide(moments, totals, out=np.full(len(points), np.nan), where=totals > faintest)

    def directly(self, window: Window, points: Array, skip_site: bool = False) -> Array:
        return local_means(self._data, window, points, self._values, skip_site=skip_site)

    def __call__(self, window: Window, points: Array) -> Array:
        if not self.serves(window) or not len(points):
            return map_points(partial(self.directly, window), points, chunk_points(self._data, window))
        means = self.from_lattices(points, bandwidths_at(self._data, window, points))
        pending = np.flatnonzero(np.isnan(means))
        if len(pending):
            means[pending] = map_points(partial(self.directly, window), points[pending])
        return means


class LeftOutMeans:
    """The means at the validation points, each without its own site. What windows have in common is found once."""

    def __init__(self, means: KernelMeans, validation: Validation) -> None:
        self._means, self._validation, self._data = means, validation, validation.observations
        self._points, self._own = validation.points, means.own_sums(validation.sites)
        self._distances = np.empty((len(self._points), 0))

    def _bandwidths(self, window: Window) -> Array:
        data, points = self._data, self._points
        if window.kind == "fixed":
            return bandwidths_at(data, window, points, skip_site=True)
        k = int(window.size)
        if k > _TABULATED_NEIGHBOURS:
            return stack_chunks(lambda rows: kth_distances(data, points[rows], k, True), self._validation.chunks)
        if k > self._distances.shape[1]:
            count = min(4 * k, _TABULATED_NEIGHBOURS)
            self._distances = map_points(lambda part: data.nearest(part, count, skip_site=True)[0], points)
        return self._distances[:, k - 1]

    def __call__(self, window: Window) -> Array:
        means, validation, points = self._means, self._validation, self._points
        if not means.serves(window):
            return validation.predict(lambda part: means.directly(window, part, True))
        with portion(0, 0.3):
            bandwidths = self._bandwidths(window)
        with portion(0.3, 0.9):
            found = map_rows(lambda rows: means.from_lattices(points[rows], bandwidths[rows], self._own[rows]), points)
        # What is left has small windows. Threads would only queue for the interpreter.
        for rows in validation.chunks:
            pending = rows[np.isnan(found[rows])]
            if len(pending):
                found[pending] = means.directly(window, points[pending], True)
        return found[validation.site_of_row]
