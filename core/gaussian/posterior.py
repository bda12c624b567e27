"""A covariance's numbers given the data: the likeliest ones, and others that are plausible."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from ..base.checks import Array
from .likelihood import Likelihood
from .model import GaussianModel
from .priors import Name, Prior
from .variogram import Dispersion

# A prior on the log of any excess of a model's variance over the area. Likelihood alone hardly limits it.
_DISPERSION_SD = 0.25
_WIDEST = 7.0  # how far the search goes, in the prior's SDs
_STEP, _WIDE_STEP = 1e-6, 0.05  # for slopes, and for the slopes of those
_TRIED_PER_DRAW = 6


class Mode(NamedTuple):
    misfit: float
    model: GaussianModel
    found: dict[Name, float]


@dataclass(frozen=True)
class Posterior:
    """The ``template`` gives whatever the prior does not: the trend, any steps, and any further term.

    The ``dispersion`` steadies the mode. Draws go without it, as a small sample may well understate the variance.
    """

    likelihood: Likelihood
    dispersion: Dispersion | None
    prior: Prior
    template: GaussianModel

    def _build(self, theta: Array) -> GaussianModel:
        first, *further = self.prior.terms(theta)
        return replace(self.template, covariance=first, further=tuple(further) or self.template.further)

    def _model(self, theta: Array) -> GaussianModel:
        model, excess = self._build(theta), self.likelihood.excess * (("nugget", 0, 0) in self.prior.names)
        return replace(model, covariance=replace(model.covariance, nugget=model.covariance.nugget + excess))

    def _too_wide(self, model: GaussianModel) -> float:
        return (math.log(max(self.dispersion(model), 1)) / _DISPERSION_SD) ** 2 / 2 if self.dispersion else 0.0

    def _misfit(self, theta: Array) -> float:
        """−log of the density, up to a constant."""
        model = self._build(theta)
        return self.likelihood(model) + self._too_wide(model) + self.prior.surprise(theta)

    def _with_slopes(self, theta: Array) -> tuple[float, Array]:
        models = [self._build(theta + step) for step in _STEP * np.eye(len(theta) + 1, len(theta))]
        misfit, tangent = self.likelihood.with_tangent(models[-1])
        too_wide = self._too_wide(models[-1])  # where it is 0, so is its slope
        heights = np.array([tangent(model) + (too_wide and self._too_wide(model)) for model in models])
        slopes = (heights[:-1] - heights[-1]) / _STEP + (theta - self.prior.mean) / self.prior.sd**2
        return misfit + too_wide + self.prior.surprise(theta), slopes

    def mode(self, start: Mapping[Name, float]) -> Mode:
        prior, theta = self.prior, self.prior.vector(start)
        misfit = base = self._misfit(theta)
        size = 2 * math.sqrt(self.likelihood.freedom)  # so that the first step is of a sensible length

        def objective(theta: Array) -> tuple[float, Array]:
            misfit, slopes = self._with_slopes(theta)
            return (misfit - base) / size, slopes / size

        if len(theta):
            enough = 0.01 if self.likelihood.is_exact else 0.05  # in log-likelihood
            bounds = prior.mean[:, None] + _WIDEST * prior.sd[:, None] * [-1, 1]
            options = {"ftol": enough / size, "gtol": 2 * enough / size}
            found = minimize(objective, theta, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            theta, misfit = found.x, base + float(found.fun) * size
        return Mode(misfit, self._model(theta), dict(zip(prior.names, theta.tolist())))

    def draws(self, count: int, generator: np.random.Generator) -> list[GaussianModel]:
        """From the normal law that has the density's curvature at its mode, resampled by the true density."""
        centre = self.prior.vector(self.mode({}).found)
        slopes = [self._with_slopes(centre + step)[1] for step in _WIDE_STEP * np.eye(len(centre) + 1, len(centre))]
        curvature = (np.array(slopes[:-1]) - slopes[-1]) / _WIDE_STEP
        precisions, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        white = generator.normal(size=(_TRIED_PER_DRAW * count, len(centre)))
        tried = centre + white / np.sqrt(np.maximum(precisions, self.prior.sd.max() ** -2)) @ axes.T
        weights = softmax(np.sum(white**2, axis=1) / 2 - [self._misfit(theta) for theta in tried])
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
        return [self._model(theta) for theta in tried[chosen]]
