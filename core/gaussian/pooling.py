"""Under heavy noise, kriging averages more sites than a patch holds. So sites that it cannot tell apart are pooled.

A box of sites acts through its mean, at its centroid, while the semivariance across it is well below that mean's noise.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_matrix

from ..base.checks import Array
from ..geometry.area import Area
from .boxes import Boxes
from .model import GaussianModel, Points, Sample, Trend
from .patches import Patches

_INDISTINCT = 0.25  # a trade for speed on the benchmark's large job: 0.1 follows the direct solver a little better


def _pools(model: GaussianModel, sample: Sample) -> Array:
    """Each site's pool. None reaches a barrier."""
    points, widest = sample.points, 2.01 * float(np.abs(sample.points.isotropic).max()) or 1.0
    boxes, is_first = Boxes(points.isotropic, widest), np.ones(len(sample.z), bool)
    clearance = (
        model.steps.barriers.clearance(points.positions, widest / 8) if model.steps else np.full(len(is_first), np.inf)
    )
    if model.covariance.feature_ranges:  # neighbours may be quite unlike
        return np.arange(len(is_first))
    narrowing = [1.0, *(1 / term.ratio for term in model.further)]
    for level, starts in boxes.levels():
        side = widest / 2**level
        precisions = np.add.reduceat(1 / sample.noise[boxes.order], starts)
        across = model.total(np.array(side / term.range * narrow) for term, narrow in zip(model.stationary, narrowing))
        pooled = (model.sill - across) * precisions < _INDISTINCT
        pooled &= np.minimum.reduceat(clearance[boxes.order], starts) > 2 * side
        is_first &= ~np.repeat(pooled, np.diff(starts, append=len(is_first)))
        is_first[starts[pooled]] = True
    return (np.cumsum(is_first) - 1)[np.argsort(boxes.order)]


class Pooled:
    def __init__(self, model: GaussianModel, sample: Sample, count: int, trend: Trend | None = None) -> None:
        self.model, self.sample, self._pool = model, sample, _pools(model, sample)
        self._is_alone, noise = np.bincount(self._pool)[self._pool] == 1, 1 / np.bincount(self._pool, 1 / sample.noise)
        self._means = csr_matrix((noise[self._pool] / sample.noise, (self._pool, np.arange(len(sample.z)))))
        isotropic, positions = self._means @ sample.points.isotropic, self._means @ sample.points.positions
        scaled = np.stack([self._means @ each for each in sample.points.scaled.swapaxes(0, 1)], 1)
        if steps := sample.points.steps:
            members = np.unique(self._pool, return_index=True)[1]
            steps = steps._replace(values=self._means @ steps.values, area=steps.area[members])
        pools = Points(positions, isotropic, scaled, self._means @ sample.points.x, steps)
        self._patches = Patches.of(model, Sample(pools, self._means @ sample.z, noise), count, trend)
        self.trend = self._patches.trend

    def predict(self, points: Points, with_variance: bool) -> Array:
        return self._patches.predict(points, with_variance)

    def left_out(self, sites: Array) -> Array:
        """A pooled site has little say, so its share is simply taken back out of the estimate."""
        results, alone = np.empty((len(sites), 2)), self._is_alone[sites]
        results[alone], rest = self._patches.left_out(self._pool[sites[alone]]), self.sample.at(sites[~alone])
        estimate, variance = self.predict(rest.points, True).T
        leverage = np.minimum(variance / rest.noise, 0.9)
        estimate -= (self.model.centre + rest.z - estimate) * leverage / (1 - leverage)
        results[~alone] = np.column_stack([estimate, variance / (1 - leverage)])
        return results

    def smoother(self, columns: Array) -> Callable[[Points], Array]:
        return partial(self._patches.smoothed, self._means @ columns)

    def weights(self, points: Points) -> csr_matrix:
        return self._patches.weights(points) @ self._means

    def cut_to(self, area: Area) -> Patches:
        return self._patches.cut_to(area)
