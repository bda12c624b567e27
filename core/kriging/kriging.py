"""Kriging: a trend plus the best linear prediction of its residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..base import checks
from ..base.checks import Array
from ..base.options import COMBINED, GAP_HANDLINGS, INTERVAL_METHODS, KRIGING_MODELS, MAX_KRIGING_NEIGHBOURS, MAX_ORDER
from ..estimation.response import Needs
from ..estimation.surface import Surface
from ..gaussian.covariance import CovarianceRequest
from ..gaussian.variogram import binned_variogram
from ..geometry.barriers import Lines
from ..geometry.space import Geographic
from ..windows.layout import Layout
from ..windows.observations import Observations
from .interacting import InteractingMethod, kriging_method
from .method import DIRECT_SITES, KrigingMethod, KrigingSettings


@dataclass(repr=False, eq=False)
class Kriging(Surface["KrigingMethod | InteractingMethod"]):
    """f(s) = x(s)ᵀβ + c(s)ᵀ C⁻¹ (z − Xβ), for a polynomial trend of the given ``order`` and a covariance.

    The covariance at distance d is ``sill``·ρ(d/``range``), where ρ(u) is "exponential" e⁻ᵘ, "spherical",
    "gaussian" exp(−u²) or "matern" (1 + u)e⁻ᵘ. The ``nugget`` is noise, which the surface smooths away. Whatever is
    not given is fitted by likelihood under wide priors, and so is anisotropy, unless the range or the ratio is given.
    The "combined" ``model`` predicts best. It averages over sums of a short and a long covariance, and lets covariates
    interact. A range or a sill describes one covariance, so with either it is the same as "auto".

    Up to 1,000 sites are all used at once, and more in patches that blend with no seams. A number of ``neighbors``
    means just each location's nearest sites, unless ``gap_handling`` is "on", which asks for the patches.
    If ``exact``, the noise is still allowed for, and then each residual is carried into its surroundings.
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
    outliers: str = "keep"
    exact: bool = False

    def __post_init__(self) -> None:
        checks.whole_number("order", self.order, 0, MAX_ORDER)
        checks.whole_number("number of neighbours", self.neighbors, 1, MAX_KRIGING_NEIGHBOURS)
        checks.one_of("interval method", self.interval_method, INTERVAL_METHODS)
        checks.one_of("gap handling", self.gap_handling, GAP_HANDLINGS)
        checks.one_of("covariance model", self.model, KRIGING_MODELS)
        _ = self._request

    @property
    def _request(self) -> CovarianceRequest:
        fitting = self.anisotropy and self.range is None and self.anisotropy_ratio is None
        shape = None if fitting else 1.0 if self.anisotropy_ratio is None else self.anisotropy_ratio
        kind = "auto" if self.model == COMBINED else self.model
        return CovarianceRequest(kind, self.range, self.sill, self.nugget, shape, self.anisotropy_angle)

    @property
    def _is_combined(self) -> bool:
        """A range or a sill describes one covariance."""
        return self.model == COMBINED and self.range is None and self.sill is None

    @property
    def model_(self) -> str:
        """ "combined", or the kind of the one covariance. Only then is ``covariance_`` the whole model."""
        kind = self._method.covariance_.model
        return COMBINED if self._is_combined else kind

    def _needs(self, given: Observations) -> Needs:
        """A covariance that is given goes with the textbook model: straight effects, by universal kriging.

        That needs one equation for all the sites, and one observation at each.
        """
        may_curve = self.effects == "curved" or (self.effects == "auto" and not self._request.complete)
        needs = Needs(may_curve=may_curve, own_units=bool(self.sill or self.nugget))
        if self._is_combined:
            return needs._replace(features=may_curve, any_power=True)
        few = bool(self.covariates) and len(given) <= int(self.neighbors or DIRECT_SITES)
        return needs._replace(terms=few and len(given.at_places().sites) == len(given))

    def _method_for(self, layout: Layout) -> KrigingMethod | InteractingMethod:
        solving = self.neighbors, self.gap_handling, self.interval_method, self._is_combined
        return kriging_method(layout, KrigingSettings(self._request, int(self.order), *solving))

    def variogram(self) -> dict[str, Array]:
        """The residuals' binned "semivariance" and "correlation" by "distance", with the "pairs" in each bin.

        "model_semivariance" and "model_correlation" are what the covariance expects of the same pairs.
        Distances are stretched to undo any anisotropy. Beyond 2,000 observations a random 2,000 are used.
        """
        return binned_variogram(self._method.by_place.layout.places, self._method.by_place.model, self.seed)
