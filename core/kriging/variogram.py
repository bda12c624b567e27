"""The empirical variogram, and how well a covariance model agrees with it."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import pdist

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..windows.observations import Observations
from .covariance import Covariance

_BINS = 15
_PAIRS = 4000


def binned_variogram(data: Observations, rows: Array, residuals: Array, covariance: Covariance) -> dict[str, Array]:
    distances = pdist(covariance.rescale(data.positions[rows], data.chart))
    first, second = (residuals[each] for each in np.triu_indices(len(rows), 1))
    reach = min(float(distances.max(initial=0)) / 2, 6 * covariance.range) or 1.0
    bins = np.minimum(_BINS * distances / reach, _BINS).astype(int)
    pairs = np.bincount(bins, minlength=_BINS + 1)[:_BINS]

    def binned(values: Array) -> Array:
        return ratio(np.bincount(bins, values, _BINS + 1)[:_BINS], pairs)[pairs > 0]

    return {
        "distance": binned(distances),
        "semivariance": binned((first - second) ** 2 / 2),
        "correlation": ratio(binned(first * second), binned((first**2 + second**2) / 2)),
        "pairs": pairs[pairs > 0],
    }


class Dispersion:
    """The mean semivariance over all pairs of observations, which is their variance, is what a model should imply."""

    def __init__(self, data: Observations, residuals: Array) -> None:
        first, second = np.random.default_rng(0).integers(len(data), size=(2, _PAIRS))
        self._chart, self._ends = data.chart, data.positions[np.array([first, second])]
        self._variance = float(np.var(residuals)) or 1.0

    def share(self, covariance: Covariance) -> float:
        """The model's mean semivariance over the empirical one."""
        first, second = covariance.rescale(self._ends, self._chart)
        correlated = covariance.sill - float(covariance.at(np.linalg.norm(first - second, axis=1)).mean())
        return (correlated + covariance.nugget) / self._variance

    def unexplained(self, covariance: Covariance) -> float:
        """The variance that the model lacks. A shortfall that could be chance counts for nothing."""
        return self._variance * float(np.interp(self.share(covariance), [0, 0.5, 0.7], [1, 0.5, 0]))
