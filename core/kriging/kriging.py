"""Kriging: a trend plus the best linear prediction of its residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve

from ..base import checks
from ..base.checks import Array
from ..base.execution import map_points, portion
from ..base.options import GAP_HANDLINGS, INTERVAL_METHODS, MAX_KRIGING_NEIGHBOURS, MAX_ORDER
from ..estimation.basis import Basis
from ..estimation.bounds import is_tame
from ..estimation.error_laws import StudentLaw
from ..estimation.surface import Surface, symmetric_interval
from ..geometry.area import Area
from ..geometry.barriers import Lines
from ..geometry.space import Geographic
from ..windows.observations import Observations
from ..windows.validation import Validation
from .covariance import Covariance, CovarianceRequest, factorise
from .global_system import GlobalSystem
from .likelihood import fit_covariance, fit_steps, ols_residuals
from .local_system import LocalSystem
from .spread import SpreadSystem
from .steps import Steps
from .variogram import Dispersion, binned_variogram

_GLOBAL_SITES = 1000
_DEFAULT_NEIGHBOURS = 32
_HORIZON = 3.0  # in ranges, or in the widest gaps where the data reach


def _basis(data: Observations) -> Basis:
    return Basis(
        data, covariates=[f"term {number + 1} of the covariates" for number in range(data.covariates.shape[1])]
    )


@dataclass(repr=False, eq=False)
class Kriging(Surface):
    """f(s) = x(s)ᵀβ + c(s)ᵀ C⁻¹ (z − Xβ), for a polynomial trend of the given ``order`` and a covariance.

    The covariance at distance d is ``sill``·ρ(d/``range``), where ρ(u) is "exponential" e⁻ᵘ, "spherical",
    "gaussian" exp(−u²) or "matern" (1 + u)e⁻ᵘ. The ``nugget`` is noise, which the surface smooths away. Whatever is
    not given is fitted by likelihood, and so is anisotropy, unless the range or the ratio is given.

    Each location uses its nearest ``neighbors`` sites: by default all of up to 1,000, and otherwise 32.
    With ``gap_handling`` "on", a location in a gap adds farther sites all round it, and the surface has no seams. That
    is what "auto" does when the number of neighbours is left to it.
    With ``barriers``, the surface has a step across each line, whose height may vary along it.
    Prediction limits follow the normal "formula" when the covariance is given, and are "calibrated" on
    leave-one-out errors when it is fitted; ``interval_method`` overrides that.

    >>> model = Kriging(model="exponential", range=1, sill=1, nugget=0).fit([[0, 0], [2, 0]], [10, 20])
    >>> model.predict([[0, 0], [1, 0]]).round(6)
    array([10., 15.])
    """

    order: int = 0
    model: str = "auto"
    range: float | None = None
    sill: float | None = None
    nugget: float | None = None
    anisotropy: bool = True
    anisotropy_ratio: float | None = None
    anisotropy_angle: float = 0.0
    neighbors: int | None = None
    interval_method: str = "auto"
    geographic: Geographic = False
    seed: int = 0
    bounds: str = "none"
    coverage: str = "extent"
    gap_handling: str = "auto"
    covariates: Sequence[str] = ()
    transform: str = "none"
    effects: str = "auto"
    barriers: Lines = ()

    def __post_init__(self) -> None:
        checks.whole_number("order", self.order, 0, MAX_ORDER)
        checks.whole_number("number of neighbours", self.neighbors, 1, MAX_KRIGING_NEIGHBOURS)
        checks.one_of("interval method", self.interval_method, INTERVAL_METHODS)
        checks.one_of("gap handling", self.gap_handling, GAP_HANDLINGS)
        _ = self._request

    @property
    def _request(self) -> CovarianceRequest:
        fitting = self.anisotropy and self.range is None and self.anisotropy_ratio is None
        shape = None if fitting else 1.0 if self.anisotropy_ratio is None else self.anisotropy_ratio
        return CovarianceRequest(self.model, self.range, self.sill, self.nugget, shape, self.anisotropy_angle)

    def _is_worth_a_mesh(self) -> bool:
        return not self._request.complete

    def _may_curve(self) -> bool:
        """A covariance that is given goes with the textbook model."""
        return self.effects == "curved" or (self.effects == "auto" and not self._request.complete)

    def _refines_effects(self, data: Observations) -> bool:
        """Universal kriging needs one equation for all the sites, and one observation at each."""
        everywhere = len(data) <= int(self.neighbors or _GLOBAL_SITES)
        return everywhere and len(data.at_places().sites) == len(data)

    def _fit(self) -> list[str]:
        data, places, order = self._observations, self._layout.places, int(self.order)
        many = self.neighbors is None and len(data.sites) > _GLOBAL_SITES
        self.gap_handling_ = self.gap_handling if self.gap_handling != "auto" else "on" if many else "off"
        self._data = places if self.gap_handling_ == "on" else data
        sites = len(self._data.sites)
        self.neighbors_ = min(int(self.neighbors or (sites if sites <= _GLOBAL_SITES else _DEFAULT_NEIGHBOURS)), sites)
        basis = _basis(places)
        basis.usable_orders(order, 0)
        self._dispersion, self._steps = None, None
        if places.barriers:
            self._steps = Steps(places.barriers, places.sites, float(ols_residuals(places, basis, order)[1].var()))
        if self.gap_handling_ == "on" and not (self._request.complete and self.gap_handling == "auto"):
            self._dispersion = Dispersion(places, ols_residuals(places, basis, order)[1])
        self.covariance_, notes = self._fit_covariance(basis)
        added = float(self.covariance_.noise(np.ones(1))[0]) - self.covariance_.nugget
        if added > 1e-8 * data.values.var() > 0:
            notes.append(
                f"So smooth a model cannot be solved with so small a nugget, so {added:.3g} was added to it. To pass "
                "through the data exactly, use the exponential or spherical model."
            )
        automatic = "formula" if self._request.complete else "calibrated"
        self.interval_method_ = automatic if self.interval_method == "auto" else self.interval_method
        self._system = self._system_on(self._data, self.covariance_)
        if self.neighbors_ == sites:
            return [*notes, f"Each location uses all {sites:,} places."]
        farther = ", and in a gap some farther ones all round it" if self.gap_handling_ == "on" else ""
        return [*notes, f"Each location uses its {self.neighbors_} nearest places{farther}."]

    def _fit_covariance(self, basis: Basis) -> tuple[Covariance, list[str]]:
        """Steps and covariance are fitted in turn. The steps come last, so that the covariance can be typed back."""
        places, order, request, guess = self._layout.places, int(self.order), self._request, self._steps
        if guess is None:
            return fit_covariance(places, request, basis, order, self.seed, self._is_stable)
        pilot = replace(request, model="matern" if request.model == "auto" else request.model, ratio=request.ratio or 1)
        covariance = fit_covariance(places, pilot, basis, order, self.seed, steps=guess)[0]
        self._steps = fit_steps(places, guess, covariance, basis, order, self.seed)
        covariance, notes = fit_covariance(places, request, basis, order, self.seed, self._is_stable, self._steps)
        self._steps = fit_steps(places, guess, covariance, basis, order, self.seed)
        if self._dispersion:
            self._dispersion = Dispersion(places, self._residuals(covariance)[1])
        return covariance, [*notes, "A step is fitted across each barrier, with a height that may vary along it."]

    def _residuals(self, covariance: Covariance) -> tuple[Array, Array]:
        """Up to 2,000 rows of the places, and what the trend and any steps leave of their values."""
        places = self._layout.places
        rows = places.sample(2000, self.seed)
        residuals = ols_residuals(places, _basis(places), int(self.order))[1][rows]
        if self._steps is None:
            return rows, residuals
        terms, rescaled = (
            self._steps.terms(places.positions[rows]),
            covariance.rescale(places.positions[rows], places.chart),
        )
        of_steps = self._steps.between(terms, terms)
        noise = covariance.noise(places.weights[rows]) + 1e-9 * self._steps.sizes.area
        factor = factorise(covariance.between(rescaled, rescaled) + of_steps, noise)
        return rows, residuals - of_steps @ cho_solve((factor, True), residuals)

    def _system_on(self, data: Observations, covariance: Covariance) -> GlobalSystem | LocalSystem:
        basis, order = _basis(data), int(self.order)
        if self.neighbors_ >= len(data.sites) or data.covariates.size:
            return GlobalSystem(data, covariance, basis, order, self._steps)
        if self.gap_handling_ == "off":
            return LocalSystem(data, covariance, basis, order, self.neighbors_, self._steps)
        horizon = _HORIZON * max(covariance.range, float(self._layout.cell_gaps.max()) / covariance.ratio)
        unexplained = 0.0 if self._dispersion is None else self._dispersion.unexplained(covariance)
        return SpreadSystem(data, covariance, order, self.neighbors_, horizon, unexplained, self._steps)

    def _is_stable(self, covariance: Covariance) -> bool:
        system = self._system_on(self._data, covariance)
        probes = np.pad(self._layout.probes, ((0, 0), (0, self._term_count)))
        probes[:, probes.shape[1] - self._term_count :] = np.median(self._data.covariates, axis=0)
        with portion(1, 1):
            estimates = map_points(lambda points: system.predict(points, False)[:, 0], probes)
        return is_tame(estimates, self._data.values)

    def _estimate(self, points: Array) -> Array:
        return self._system.predict(points, False)[:, 0]

    def _cut_to(self, area: Area) -> Surface:
        return self._copy_with(_system=self._system.cut_to(area))

    def _with_se(self, results: Array) -> Array:
        """From columns of estimate and variance, to those of estimate and a new observation's standard error."""
        return np.column_stack([results[:, 0], np.sqrt(np.maximum(results[:, 1], 0) + self.covariance_.nugget)])

    def _estimate_from(self, data: Observations, points: Array) -> Array:
        return self._with_se(self._system_on(data, self.covariance_).predict(points, True))

    def _left_out(self, validation: Validation) -> Array:
        data = validation.observations
        system = self._system if data is self._data else self._system_on(data, self.covariance_)
        return self._with_se(system.left_out(validation.sites))[validation.site_of_row]

    def _confidence(self, points: Array, level: float) -> Array:
        estimate, variance = self._system.predict(points, True).T
        return symmetric_interval(estimate, np.sqrt(np.maximum(variance, 0)), level)

    def _prepare_prediction(self) -> None:
        if self.interval_method_ == "calibrated":
            super()._prepare_prediction()
        else:
            self._law = StudentLaw()

    def _left_out_scores(self) -> tuple[Array, Array]:
        if self.interval_method_ == "calibrated":
            return super()._left_out_scores()
        rows, predicted, se = self._left_out_errors()
        return rows, (self._layout.places.values[rows] - predicted) / np.maximum(se, 1e-150)

    def _prediction(self, points: Array, offset: Array, level: float) -> Array:
        estimate, se = self._with_se(self._system.predict(points, True)).T
        if self.interval_method_ == "formula":
            return symmetric_interval(estimate, se, level)
        return np.column_stack(
            [estimate, se, self._conformal.around(points, self._bounded(estimate), offset, level, se)[:, 2:]]
        )

    def variogram(self) -> dict[str, Array]:
        """The residuals' binned "semivariance" and "correlation" by "distance", with the "pairs" in each bin.

        Distances are stretched to undo any anisotropy. Beyond 2,000 observations a random 2,000 are used.
        """
        self._require_fit()
        return binned_variogram(self._layout.places, *self._residuals(self.covariance_), self.covariance_)
