"""Rearrangements of a field that keep its broad trend and its autocorrelation.

The residuals from a quadratic trend are turned into independent innovations, each the error of kriging one
observation from some earlier ones (Vecchia 1988). Those are shuffled and turned back. The field's own values are then
dealt out in the order of the result, so a surrogate is a permutation, with the same histogram and the same ties.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..base.arithmetic import ranks_of
from ..base.checks import Array, InputError
from ..estimation.basis import Basis
from ..gaussian.covariance import CovarianceRequest
from ..gaussian.fitting import Fitter
from ..gaussian.vecchia import Whitener
from ..windows.observations import Observations

FEWEST_PLACES = 30
_TREND_ORDER = 2
_NEARLY_NORMAL = 0.98


def _normal_scores(values: Array) -> Array:
    return ndtri(ranks_of(values) / (len(values) + 1))


def _normality(values: Array) -> float:
    """The straightness of the normal quantile plot."""
    if not np.ptp(values):
        return 1.0
    return float(np.corrcoef(np.sort(values), ndtri(np.arange(1, len(values) + 1) / (len(values) + 1)))[0, 1])


class Surrogates:
    """For one field, whose ``values`` are in the order of ``data``.

    It keeps its regression on the ``related`` fields, which must be given the same seed and shuffles.
    """

    def __init__(self, data: Observations, values: Array, seed: int, related: Sequence[Surrogates] = ()) -> None:
        if len(data.sites) < FEWEST_PLACES:
            raise InputError(
                f"There are {len(data.sites)} distinct places; a test that allows for autocorrelation needs at least "
                f"{FEWEST_PLACES} to measure it. Add points, or choose the plain shuffle."
            )
        basis = Basis(data)
        terms, spreads, _ = np.linalg.svd(basis.design(basis.at_data, _TREND_ORDER), full_matrices=False)
        self._terms = terms[:, spreads > 1e-8 * spreads[0]]
        # Skewed values are nearer the model as normal scores, but those would bend a trend or a smooth field.
        scores = (values - values.mean()) / (values.std() or 1.0)
        if _normality(self._detrended(scores)) < _NEARLY_NORMAL:
            scores = max(scores, _normal_scores(values), key=lambda each: _normality(self._detrended(each)))
        residuals = self._detrended(scores)
        self._trend, self._slopes = scores - residuals, []
        for other in related:
            if other._whitener is not None:
                slope = float(residuals @ other._own) / other._size**2
                residuals = residuals - slope * other._own
                self._slopes.append((slope, other))
        self._own: Array = residuals
        self._size: float = float(np.linalg.norm(residuals))
        self._ascending = np.argsort(values, kind="stable")
        self._whitener: Whitener | None = None
        if residuals.std() > 1e-9:
            field = data.remade(residuals, data.covariates[:, :0]).without_barriers()
            model = Fitter(field, Basis(field), _TREND_ORDER, seed).model(CovarianceRequest())[0]
            self._whitener = Whitener(model, model.locate(data.positions), model.covariance.nugget)
            innovations = self._whitener.whiten(residuals)
            self._innovations = innovations - innovations.mean()

    def _detrended(self, values: Array) -> Array:
        return values - self._terms @ (self._terms.T @ values)

    def _simulated(self, shuffles: Array) -> Array:
        if self._whitener is None:
            return np.zeros(shuffles.shape[::-1])
        fields = self._detrended(self._whitener.colour(self._innovations[shuffles].T))
        return fields * (self._size / np.linalg.norm(fields, axis=0))

    def from_shuffles(self, shuffles: Array) -> Array:
        """For each row, a plain permutation, the observation whose value each observation takes."""
        if self._whitener is None and not self._slopes:  # nothing but trend, so there is no other arrangement
            return np.broadcast_to(np.arange(shuffles.shape[1]), shuffles.shape)
        fields = self._simulated(shuffles) + sum(slope * other._simulated(shuffles) for slope, other in self._slopes)
        dealt = np.empty_like(shuffles)
        np.put_along_axis(dealt, np.argsort(fields.T + self._trend), self._ascending[None], axis=1)
        return dealt
