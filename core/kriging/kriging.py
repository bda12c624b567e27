"""Kriging: a trend plus the best linear prediction of its residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from ..base import checks
from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.options import INTERVAL_METHODS, MAX_KRIGING_NEIGHBOURS, MAX_ORDER
from ..estimation.basis import Basis
from ..estimation.conformal import Conformal
from ..estimation.estimator import Surface, symmetric_interval
from ..geometry.area import Area
from ..windows.bandwidth import Validation
from .covariance import CovarianceRequest
from .likelihood import fit_covariance, ols_residuals
from .systems import GlobalSystem, LocalSystem

_GLOBAL_SITES = 1000
_DEFAULT_NEIGHBOURS = 32


@dataclass(repr=False, eq=False)
class Kriging(Surface):
    """f(s) = x(s)ᵀβ + c(s)ᵀ C⁻¹ (z − Xβ), for a polynomial trend of the given ``order`` and a covariance.

    The covariance at distance d is ``sill``·ρ(d/``range``), where ρ(u) is "exponential" e⁻ᵘ, "spherical",
    "gaussian" exp(−u²) or "matern" (1 + u)e⁻ᵘ. The ``nugget`` is noise, which the surface smooths away. Whatever is
    not given is fitted by likelihood, and so is anisotropy, unless the range or the ratio is given.

    Each location uses its nearest ``neighbors`` sites: by default all of up to 1,000, and otherwise 32.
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
    geographic: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        checks.whole_number("order", self.order, 0, MAX_ORDER)
        checks.whole_number("number of neighbours", self.neighbors, 1, MAX_KRIGING_NEIGHBOURS)
        checks.one_of("interval method", self.interval_method, INTERVAL_METHODS)
        _ = self._request

    @property
    def _request(self) -> CovarianceRequest:
        fitting = self.anisotropy and self.range is None and self.anisotropy_ratio is None
        shape = None if fitting else 1.0 if self.anisotropy_ratio is None else self.anisotropy_ratio
        return CovarianceRequest(self.model, self.range, self.sill, self.nugget, shape, self.anisotropy_angle)

    def _fit(self) -> list[str]:
        data, order, sites = self._observations, int(self.order), len(self._observations.sites)
        self._basis = Basis(data)
        self._basis.usable_orders(order, 0)
        self.covariance_, notes = fit_covariance(data, self._request, self._basis, order, self.seed)
        added = float(self.covariance_.noise(np.ones(1))[0]) - self.covariance_.nugget
        if added > 1e-8 * data.values.var() > 0:
            notes.append(
                f"So smooth a model cannot be solved with so small a nugget, so {added:.3g} was added to it. To pass "
                "through the data exactly, use the exponential or spherical model."
            )
        self.neighbors_ = min(int(self.neighbors or (sites if sites <= _GLOBAL_SITES else _DEFAULT_NEIGHBOURS)), sites)
        automatic = "formula" if self._request.complete else "calibrated"
        self.interval_method_ = automatic if self.interval_method == "auto" else self.interval_method
        self._system: GlobalSystem | LocalSystem
        if self.neighbors_ == sites:
            self._system = GlobalSystem(data, self.covariance_, self._basis, order)
            return [*notes, f"Each location uses all {sites:,} places."]
        self._system = LocalSystem(data, self.covariance_, self._basis, order, self.neighbors_)
        return [*notes, f"Each location uses its {self.neighbors_} nearest places."]

    def _estimate(self, points: Array) -> Array:
        return self._system.predict(points, False)[:, 0]

    def _cut_to(self, area: Area) -> Surface:
        return self._copy_with(_system=self._system.cut_to(area))

    def _new_observation_se(self, variance: Array) -> Array:
        return np.sqrt(np.maximum(variance, 0) + self.covariance_.nugget)

    def _left_out(self, validation: Validation) -> Array:
        estimate, variance = self._system.left_out(validation.sites)[validation.site_of_row].T
        self._left_out_se = self._new_observation_se(variance)
        return estimate

    def _confidence(self, points: Array, level: float) -> Array:
        estimate, variance = self._system.predict(points, True).T
        return symmetric_interval(estimate, np.sqrt(np.maximum(variance, 0)), level)

    def _prepare_prediction(self) -> None:
        if self.interval_method_ == "calibrated":
            rows, predicted = self._validation_residuals()
            self._conformal = Conformal(self._observations, rows, predicted, getattr(self, "_left_out_se", None))

    def _prediction(self, points: Array, level: float) -> Array:
        estimate, variance = self._system.predict(points, True).T
        se = self._new_observation_se(variance)
        if self.interval_method_ == "formula":
            return symmetric_interval(estimate, se, level)
        return np.column_stack([estimate, se, self._conformal.around(points, estimate, level, se)[:, 2:]])

    def variogram(self) -> dict[str, Array]:
        """The residuals' binned "semivariance" and "correlation" by "distance", with the "pairs" in each bin.

        Distances are stretched to undo any anisotropy. Beyond 2,000 observations a random 2,000 are used.
        """
        self._require_fit()
        data, covariance = self._observations, self.covariance_
        rows = data.sample(2000, self.seed)
        residuals = ols_residuals(data, self._basis, int(self.order))[1][rows]
        distances = pdist(covariance.rescale(data.positions[rows], data.chart))
        first, second = (residuals[each] for each in np.triu_indices(len(rows), 1))
        reach = min(float(distances.max(initial=0)) / 2, 6 * covariance.range) or 1.0
        bins = np.minimum(15 * distances / reach, 15).astype(int)
        pairs = np.bincount(bins, minlength=16)[:15]

        def binned(values: Array) -> Array:
            return ratio(np.bincount(bins, values, 16)[:15], pairs)[pairs > 0]

        return {
            "distance": binned(distances),
            "semivariance": binned((first - second) ** 2 / 2),
            "correlation": ratio(binned(first * second), binned((first**2 + second**2) / 2)),
            "pairs": pairs[pairs > 0],
        }
