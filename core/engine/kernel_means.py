"""Kernel-weighted means by the quickest route that keeps the engine's tolerance."""

from __future__ import annotations

import math

import numpy as np

from .checks import Array
from .execution import map_points, portion
from .gaussian_lattice import CUT_OFF_ERROR, GaussianLattice, node_count
from .kernels import Window
from .nearest import kth_distances
from .neighbourhood import TOLERANCE, local_means
from .observations import Observations

_FEWEST_POINTS = 2000
_MOST_NODES = 20_000_000
_MOST_NODES_PER_POINT = 50
_SHARED_NODES_PER_POINT = 2
_OWN_SHARE = 0.9  # past this share of its window, taking a site's own weight away costs too much precision


class KernelMeans:
    """Σ w·value / Σ w. Gaussians on a plane come from lattices, and whatever those cannot resolve from direct sums.

    ``bandwidth`` is the only one that will be asked for. Without it any may be, as in a search or an adaptive window.
    """

    def __init__(self, data: Observations, values: Array, kernel: str, bandwidth: float | None = None) -> None:
        self._data, self._values = data, values
        self._lattices: list[GaussianLattice] = []
        if kernel != "gaussian" or data.positions.shape[1] != 2 or len(data) < _FEWEST_POINTS or not data.diameter:
            return
        low, high = data.tree.mins, data.tree.maxes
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
        spacing = max(math.sqrt(np.prod(data.tree.maxes - data.tree.mins) / nodes), 200 * data.diameter / nodes)
        return spacing * math.sqrt(2)

    def _from_lattices(self, window: Window, points: Array, skip_site: bool) -> Array:
        """The means, or NaN where the lattices are too coarse or the weights too faint."""
        data, sums = self._data, np.zeros((len(points), 2))
        if window.kind == "fixed":
            bandwidths = np.full(len(points), min(window.size, 1e100))
        else:
            bandwidths = kth_distances(data, points, int(window.size), skip_site)
        least = [lattice.width * math.sqrt(2) * (1 - 1e-12) for lattice in self._lattices]
        levels = np.searchsorted(least, bandwidths, "right") - 1
        for level in range(max(levels.min(), 0), levels.max() + 1):
            chosen = slice(None) if levels.min() == levels.max() else np.flatnonzero(levels == level)
            if len(points[chosen]):
                sums[chosen] = self._lattices[level].at(points[chosen], bandwidths[chosen])
        totals, moments = sums[:, 0], sums[:, 1] * self._scale
        faintest = np.full(len(points), len(data) * CUT_OFF_ERROR / TOLERANCE)
        if skip_site:
            own_totals, own_moments = data.site_sums(data.tree.query(points)[1], self._values)
            faintest = np.maximum(faintest, (1 - _OWN_SHARE) * totals)
            totals, moments = totals - own_totals, moments - own_moments
        return np.divide(moments, totals, out=np.full(len(points), np.nan), where=totals > faintest)

    def __call__(self, window: Window, points: Array, skip_site: bool = False) -> Array:
        """``skip_site`` leaves out the observations at each point, which must then be a site."""

        def directly(part: Array) -> Array:
            return local_means(self._data, window, part, self._values, skip_site=skip_site)

        if not self._lattices or window.kind == "rank" or not len(points):
            return map_points(directly, points)
        means = self._from_lattices(window, points, skip_site)
        pending = np.flatnonzero(np.isnan(means))
        if len(pending):
            means[pending] = map_points(directly, points[pending])
        return means
