"""Fills in what a request leaves open: the likeliest covariance under its prior, or a mixture of nested ones."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import softmax

from ..base.arithmetic import without_the_least
from ..base.checks import InputError
from ..base.execution import advance, map_chunks, portion
from ..estimation.basis import Basis
from ..windows.observations import Observations
from ..windows.search import tidy
from .covariance import CORRELATIONS, Covariance, CovarianceRequest
from .likelihood import Likelihood
from .model import GaussianModel
from .posterior import Mode, Posterior
from .priors import Extent, Name, Prior
from .steps import Steps, StepSizes
from .variogram import Dispersion, disagreement

Mixture = list[tuple[float, GaussianModel]]  # the largest share first

# Smooth detail on a rough background, and rough detail on a smooth or a very smooth one.
_NESTINGS = (("matern", "exponential"), ("exponential", "matern"), ("exponential", "gaussian"))
# Log odds of 20 to 1 against a lone Gaussian term, which overshoots if it is wrong. Real ground is seldom so smooth.
_AGAINST_GAUSSIAN = 3.0
# A mixture has no numbers to be typed back. Given this share of noise, rounding moves it by under 1% of the noise.
_ROUNDED_NOISE = 1e-3
_TURNING_GAIN = 1.5  # in log-likelihood; less is not worth turning every kind for


class Fitter:
    """For the errors about a trend of some ``order``. The ``steps`` have a first guess at their sizes."""

    def __init__(self, data: Observations, basis: Basis, order: int, seed: int, steps: Steps | None = None) -> None:
        self._data, self._basis, self._order, self._seed, self._steps = data, basis, order, seed, steps
        self._template = GaussianModel.about(data, Covariance("exponential", 1, 1, 0), basis, order)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self._data, self._basis, self._order, self._seed, self._steps)

    @cached_property
    def _extent(self) -> Extent:
        data, needed = self._data, self._basis.size(self._order) + 3
        if len(data.sites) < needed:
            raise InputError(
                f"There are too few points: fitting a covariance needs at least {needed} distinct places, "
                f"and there are {len(data.sites)}. Add points, or give the model, range, sill and nugget."
            )
        sample = data.positions[data.sample(2000, self._seed)]
        spacing = float(np.median(data.kth_distance(sample, 1, skip_site=True))) or 1.0
        features = data.covariates.shape[1] - len(self._basis.covariates)
        return Extent(spacing, data.diameter, self.likelihood.variance, features)

    @cached_property
    def _dispersion(self) -> Dispersion:
        return Dispersion(self._data, self._extent.variance)

    @property
    def _is_flat(self) -> bool:
        return self._extent.variance <= 1e-24 * float(np.mean(self._data.deviations**2))

    def _descend(self, prior: Prior, steps: Steps | None, start: Mapping[Name, float]) -> Mode:
        mode = Posterior(self.likelihood, self._dispersion, prior, replace(self._template, steps=steps)).mode(start)
        return mode._replace(misfit=mode.misfit + _AGAINST_GAUSSIAN * (prior.kinds == ("gaussian",)))

    def plausible(self, request: CovarianceRequest, mixture: Mixture, nested: bool, count: int) -> list[GaussianModel]:
        """Models that are drawn from a fitted mixture, each with numbers of its own. It may give fewer if all agree."""
        if count == 1 or request.complete or self._is_flat:
            return [mixture[0][1]]
        members = np.searchsorted(np.cumsum([share for share, _ in mixture]), (np.arange(count) + 0.5) / count)

        def draws(number: int) -> list[GaussianModel]:
            model, generator = mixture[number][1], np.random.default_rng([self._seed, number])
            prior = Prior(tuple(term.model for term in model.stationary[: 1 + nested]), request, self._extent)
            return Posterior(self.likelihood, None, prior, model).draws(np.sum(members == number), generator)

        return [model for each in map_chunks(draws, np.unique(members).tolist()) for model in each]

    def _likeliest(self, request: CovarianceRequest, steps: Steps | None) -> GaussianModel:
        """Of one term. The kinds agree on a direction, so the others are turned only if the leader gains enough."""

        def fit(kind: str, ratio: float | None, start: Mapping[Name, float]) -> Mode:
            return self._descend(Prior((kind,), replace(request, ratio=ratio), self._extent), steps, start)

        def turn(plain: Mode, start: Mapping[Name, float]) -> Mode:
            return fit(plain.model.covariance.model, None, {**start, **plain.found})

        kinds = list(CORRELATIONS) if request.model == "auto" else [request.model]
        fits = sorted(map_chunks(lambda kind: fit(kind, request.ratio or 1.0, {}), kinds), key=lambda each: each.misfit)
        if request.ratio is None and (turned := turn(fits[0], {})).misfit < fits[0].misfit - _TURNING_GAIN:
            fits = [turned, *map_chunks(lambda other: turn(other, turned.found), fits[1:])]
        return min(fits, key=lambda each: each.misfit).model

    def _covariance(self, request: CovarianceRequest, steps: Steps | None) -> tuple[Covariance, list[str]]:
        """In numbers that can be typed back."""
        if request.complete and request.model != "auto":
            given = Covariance(**vars(request))
            return given, [f"Covariance: {given}."]
        if self._is_flat:
            kind, reach = request.model.replace("auto", "exponential"), request.range or tidy(self._extent.spacing)
            flat = Covariance(kind, reach, request.sill or 1e-30, request.nugget or 0.0)
            return flat, ["The trend fits the values exactly, so there is no covariance to fit."]
        best = self._likeliest(request, steps)
        found, kind = _rounded(best.covariance, request), "restricted" if self.likelihood.is_exact else "Vecchia"
        return found, [
            f"Covariance fitted by {kind} likelihood: {found}.",
            *disagreement(self._dispersion(best), best),
        ]

    def _one_term(self, request: CovarianceRequest, steps: Steps | None) -> tuple[GaussianModel, list[str]]:
        with portion(0, middle := 0.5 if steps else 1):
            covariance, notes = self._covariance(request, steps)
        with portion(middle, 1):
            return self._with_steps(replace(self._template, covariance=covariance)), notes

    def _with_steps(self, model: GaussianModel) -> GaussianModel:
        return replace(model, steps=self._steps and fit_steps(self.likelihood, model, self._steps))

    def _pilot_steps(self, request: CovarianceRequest) -> Steps | None:
        pilot = replace(request, model=request.model.replace("auto", "matern"), ratio=request.ratio or 1)
        return self._steps and self._one_term(pilot, self._steps)[0].steps

    def model(self, request: CovarianceRequest) -> tuple[GaussianModel, list[str]]:
        """Steps and covariance are fitted in turn. The steps come last, so that the covariance can be typed back."""
        with portion(0, middle := 0.5 if self._steps else 0):
            steps = self._pilot_steps(request)
        with portion(middle, 1):
            return self._one_term(request, steps)

    def mixture(self, request: CovarianceRequest, nestings: Sequence[tuple[str, str]] = _NESTINGS) -> Mixture:
        """Nested models, weighted by their evidence. So as the data grow, one is left."""
        if self._is_flat:
            flat = self._covariance(request, None)[0]
            return [
                (1.0, replace(self._template, covariance=replace(flat, feature_ranges=(1.0,) * self._extent.features)))
            ]
        priors = [Prior(kinds, request, self._extent) for kinds in nestings]
        with portion(0, middle := 0.3 if self._steps else 0):
            steps = self._pilot_steps(request)
        with portion(middle, 1):
            fits = sorted(map_chunks(lambda prior: self._descend(prior, steps, {}), priors), key=lambda fit: fit.misfit)
        sampled = min(self.likelihood.freedom / len(self._data.sites), 1)
        shares = without_the_least(softmax([-fit.misfit / sampled for fit in fits]))
        kept = [(share, self._with_steps(fit.model)) for share, fit in zip(shares.tolist(), fits) if share]
        heaviest = self._data.site_means(self._data.values)[1].max()
        return [
            (share, replace(model, rounds=bool(model.covariance.nugget / heaviest > _ROUNDED_NOISE * model.sill)))
            for share, model in kept
        ]

    def with_long_range(self, model: GaussianModel) -> GaussianModel:
        """With a second term for what the first leaves of the broad pattern, if it pays Schwarz's price."""
        if len(self._data.sites) < self._basis.size(self._order) + 3 or self._is_flat:
            return model

        def with_sill(log_share: float) -> GaussianModel:
            sill, first = self._extent.variance * math.exp(log_share), model.covariance
            far = Covariance("exponential", self._data.diameter / 4, sill, 0, first.ratio, first.angle)
            return replace(model, further=(far,))

        found = minimize_scalar(
            lambda each: self.likelihood(with_sill(each)), bounds=(-9, 3), method="bounded", options={"xatol": 0.3}
        )
        price = math.log(max(self.likelihood.freedom, 1)) / 2
        return with_sill(found.x) if found.fun < self.likelihood(model) - price else model


def fit_steps(likelihood: Likelihood, model: GaussianModel, steps: Steps) -> Steps:
    """The steps with their sizes under a covariance, from a coarse grid searched one axis at a time.

    The bumps take their likeliest size. The constants and the tips may be only one or two, too few to fix a variance:
    its likeliest value is often the least, which shuts the term out for good. So theirs are averaged by likelihood.
    """
    sizes = steps.sizes

    @cache
    def misfit(tried: StepSizes) -> float:
        return likelihood(replace(model, steps=steps.sized(tried)))

    def averaged(name: str) -> StepSizes:
        variances = sizes.area * 4.0 ** np.arange(-5, 1)
        misfits = np.array([misfit(sizes._replace(**{name: variance})) for variance in variances])
        return sizes._replace(**{name: float(np.average(variances, weights=np.exp(misfits.min() - misfits)))})

    for done in (0, 0.5):
        advance(done)
        shares = ((share, power) for share in 10.0 ** np.arange(-9, 0) for power in (1, 2, 4))
        sizes = min((sizes._replace(bump=sizes.area * share, smoothness=power) for share, power in shares), key=misfit)
        sizes = averaged("line")
        sizes = averaged("onward")
    return steps.sized(sizes)


def _rounded(found: Covariance, request: CovarianceRequest) -> Covariance:
    """Whatever was given stays as it was."""
    given = [name for name in ("range", "sill", "nugget", "ratio") if getattr(request, name) is not None]
    return replace(found.tidied(), **{name: getattr(request, name) for name in given + ["angle"] * ("ratio" in given)})
