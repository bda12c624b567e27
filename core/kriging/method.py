"""Kriging as a surface method: fits the Gaussian model, and picks the solver for it."""

from __future__ import annotations

from abc import ABC
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..base.checks import Array
from ..estimation.basis import Basis
from ..estimation.distributions import Distribution, LocationScale
from ..estimation.error_laws import StudentLaw
from ..estimation.method import Belief, Formula, Method
from ..gaussian.covariance import Covariance, CovarianceRequest
from ..gaussian.direct import Direct
from ..gaussian.fitting import Fitter, Mixture
from ..gaussian.model import GaussianModel, Trend, ols_residuals
from ..gaussian.nearest import Nearest
from ..gaussian.pooling import Pooled
from ..gaussian.steps import Steps
from ..windows.layout import Layout
from ..windows.observations import Observations
from ..windows.validation import Validation
from .predictors import Averaged, GaussianPredictor, Kriged

DIRECT_SITES = 1000
_NEIGHBOURS = 32
_PATCH_MARGIN = 64  # a patch serves many locations, so it holds this many more sites than one of them needs


@dataclass(frozen=True)
class KrigingSettings:
    request: CovarianceRequest = field(default_factory=lambda: CovarianceRequest(ratio=None))
    order: int = 0
    neighbors: int | None = None
    gap_handling: str = "auto"
    interval_method: str = "auto"
    is_combined: bool = False


def _basis(data: Observations, are_features: bool = False) -> Basis:
    data = data.without_covariates() if are_features else data
    return Basis(
        data, covariates=[f"term {number + 1} of the covariates" for number in range(data.covariates.shape[1])]
    )


def _described(mixture: Mixture) -> list[str]:
    return [
        f"{share:.0%} of the map comes from the sum of a short and a long covariance. "
        + " ".join(f"{term.tidied()}." for term in model.stationary)
        for share, model in mixture
    ]


class GaussianMethod(Method, ABC):
    """Its predictor knows its own errors."""

    predictor: GaussianPredictor
    interval_method_: str

    def confidence(self) -> Belief:
        return self._about_the_truth

    def formula(self) -> Formula | None:
        return Formula(self._about_an_observation, StudentLaw()) if self.interval_method_ == "formula" else None

    def _about_the_truth(self, points: Array) -> Distribution:
        estimate, variance = self.predictor.with_variance(points).T
        return LocationScale(estimate, np.sqrt(variance))

    def _about_an_observation(self, points: Array) -> LocationScale:
        return LocationScale(*self.predictor.with_scale(points).T)


class KrigingMethod(GaussianMethod):
    """The layout's covariates are terms of the trend; or in the combined model, features that add to distance.

    A mixture that is ``known`` from other data is not fitted again.
    """

    def __init__(self, layout: Layout, settings: KrigingSettings | None = None, known: Mixture | None = None) -> None:
        super().__init__(layout)
        settings = settings or KrigingSettings()
        places, request, self._order = layout.places, settings.request, settings.order
        many = settings.neighbors is None and len(layout.data.sites) > DIRECT_SITES
        self.gap_handling_ = settings.gap_handling if settings.gap_handling != "auto" else "on" if many else "off"
        self._data = places if self.gap_handling_ == "on" else layout.data
        sites = len(self._data.sites)
        self.neighbors_ = min(int(settings.neighbors or (sites if sites <= DIRECT_SITES else _NEIGHBOURS)), sites)
        automatic = "formula" if request.complete else "calibrated"
        self.interval_method_ = automatic if settings.interval_method == "auto" else settings.interval_method
        self.is_worth_a_mesh = not request.complete
        # The nearest sites may all lie across a barrier, where a patch has some from all round.
        needs_patches = self.gap_handling_ == "on" or bool(places.barriers) or settings.is_combined
        self._is_patched = needs_patches and self.neighbors_ < sites
        self._settings, self.is_given = settings, request.complete
        if known or settings.is_combined:
            self.mixture = [
                (share, replace(model, centre=places.centre))
                for share, model in known or self._fitter().mixture(request)
            ]
            self.notes = _described(self.mixture)
        else:
            fitter = self._fitter()
            model, self.notes = fitter.model(request)
            is_textbook = request.complete and settings.gap_handling == "auto"
            if self._is_patched and self.gap_handling_ == "on" and not is_textbook:
                model = fitter.with_long_range(model)
            self.mixture = [(1.0, model)]
            self.notes += [f"A long-range part of sill {term.sill:.4g} is added." for term in model.further]
        self.notes += ["A step is fitted across each barrier, with a height that may vary along it."] * bool(
            places.barriers
        )
        self.notes += [*self._jitter_notes(), self._solver_note()]

    def _fitter(self) -> Fitter:
        places, steps = self.layout.places, None
        basis = _basis(places, self._settings.is_combined)
        basis.usable_orders(self._order, 0)
        if places.barriers:
            steps = Steps(places.barriers, places.sites, float(ols_residuals(places, basis, self._order)[1].var()))
        return Fitter(places, basis, self._order, self.layout.seed, steps)

    def plausible(self, count: int) -> list[Direct | Pooled]:
        """Solvers for up to so many models that the data allow."""
        models = self._fitter().plausible(self._settings.request, self.mixture, self._settings.is_combined, count)
        return [self._joint_solver(model, self._data) for model in models]

    @cached_property
    def predictor(self) -> GaussianPredictor:  # type: ignore[override]
        return self.fit(self._data)

    @property
    def model(self) -> GaussianModel:
        return self.mixture[0][1]

    @property
    def by_place(self) -> KrigingMethod:
        return self

    @property
    def covariance_(self) -> Covariance:
        return self.model.covariance

    def _jitter_notes(self) -> list[str]:
        added = float(self.covariance_.noise(np.ones(1))[0]) - self.covariance_.nugget
        if not added > 1e-8 * self._data.values.var() > 0:
            return []
        return [
            f"So smooth a model cannot be solved with so small a nugget, so {added:.3g} was added to it. To pass "
            "through the data exactly, use the exponential or spherical model."
        ]

    def _solver_note(self) -> str:
        if self.neighbors_ == len(self._data.sites):
            return f"Each location uses all {self.neighbors_:,} places."
        if self._is_patched:
            return "Kriging is approximated by a smooth blend of patches, each from near places and some farther ones."
        return f"Each location uses its {self.neighbors_} nearest places."

    def _joint_solver(self, model: GaussianModel, data: Observations, trend: Trend | None = None) -> Direct | Pooled:
        if self.neighbors_ >= len(data.sites):
            return Direct(model, model.sample_of(data).at(np.arange(len(data.sites))))
        return Pooled(model, model.sample_of(data), self.neighbors_ + _PATCH_MARGIN, trend)

    def _solver(
        self, model: GaussianModel, data: Observations, trend: Trend | None = None
    ) -> Direct | Pooled | Nearest:
        if self._is_patched or self.neighbors_ >= len(data.sites):
            return self._joint_solver(model, data, trend)
        basis = _basis(data)
        model = replace(model, basis=basis.without_data(), centre=data.centre)
        return Nearest(model, model.sample_of(data), ols_residuals(data, basis, self._order)[0], self.neighbors_)

    @cached_property
    def _on_all(self) -> list[Direct | Pooled | Nearest]:
        return [self._solver(model, self._data) for _, model in self.mixture]

    def fit(self, data: Observations) -> GaussianPredictor:
        """On a part of the data, a fitted model's patches keep the trend of the whole, as they keep its covariance."""
        solvers = self._on_all
        if (len(data), len(data.sites)) != (len(self._data), len(self._data.sites)):
            trends = (each.trend if isinstance(each, Pooled) and not self.is_given else None for each in solvers)
            solvers = [self._solver(model, data, trend) for (_, model), trend in zip(self.mixture, trends)]
        return Averaged.of([(share, Kriged(solver)) for (share, _), solver in zip(self.mixture, solvers)])

    def left_out(self, validation: Validation) -> Array:
        return self.fit(validation.observations).left_out(validation)
