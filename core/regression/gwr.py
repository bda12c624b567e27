"""Geographically weighted regression."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import CHUNK_POINTS, map_points, map_rows, portion
from ..base.options import FAMILIES
from ..base.words import Caution
from ..estimation.estimator import Windowed
from ..geometry.area import Area
from ..geometry.barriers import Lines
from ..geometry.lines import BreakLine
from ..geometry.space import Geographic
from ..trend.repeats import Noise, Repeats
from ..windows.kernels import Window
from ..windows.neighbourhood import Neighbourhoods, sites_in_reach
from ..windows.wide import chunk_points
from .criteria import aicc
from .families import FAMILY
from .local_fits import AtObservations, Fits, Solver, on_places, products, unpacking
from .lumps import Summed
from .variation import variation_p_values
from .varying import LocalResults, VaryingRegression, condition_numbers
from .window_search import choose_by_aicc
from .zones import Verdict, Zones, choose_zones, zone_lines

_WITHOUT_TOTALS = {
    "binomial": (
        "No weights give the numbers of trials that the values are shares of.",
        "Give those totals as the weight field (WEIGHT_FIELD).",
    ),
    "poisson": (
        "The values are taken for rates, as they are not whole numbers or scatter less than counts do.",
        "Give the counts as the value, and the totals, such as the population, as the exposure field (EXPOSURE_FIELD).",
    ),
}


@dataclass(repr=False, eq=False)
class LocalRegression(VaryingRegression, Windowed):
    """g(E z) = β₀(s) + Σ βⱼ(s)·xⱼ, fitted at each place s with the observations weighted by a kernel.

    The link g is the identity for the "gaussian" ``family``, the log for "poisson" and the logit for "binomial". The
    window is chosen by AICc if not given. With ``keep_breaks``, coefficients may jump at boundaries found from the
    data, if that predicts better.

    >>> x, y, size = np.random.default_rng(0).random((3, 400))
    >>> model = LocalRegression(["size"]).fit(np.column_stack([x, y, size]), 5 + 4 * x * size)
    >>> model.coefficients([[0.25, 0.5], [0.75, 0.5]]).round().tolist()
    [[5.0, 1.0], [5.0, 3.0]]
    """

    covariates: Sequence[str] = ()
    family: str = "gaussian"
    kernel: str = "bisquare"
    bandwidth_type: str = "auto"
    bandwidth: float | None = None
    neighbors: int | None = None
    keep_breaks: bool = False
    transform: str = "none"
    barriers: Lines = ()
    geographic: Geographic = False
    seed: int = 0

    def __post_init__(self) -> None:
        _ = self._request
        checks.one_of("family", self.family, FAMILIES)
        if self.family != "gaussian" and self.transform != "none":
            raise InputError(
                f"The transform is {self.transform}, but the {self.family} family has its own link. Set it to none."
            )

    def fit(
        self,
        coordinates: ArrayLike,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> LocalRegression:
        """Fit to x, y and a column for each covariate. Weights are numbers of trials for binomial shares.

        A count's ``exposure`` is what it is proportional to, such as a population or an expected count.
        """
        design = self._read(coordinates, values, weights, self.family, self._checked_exposure(exposure, values))
        self._solver = Solver(design)
        self._zones: Zones | None = None
        self._summed = Summed(design.data, self._solver.columns)
        with portion(0, 0.25 if self.keep_breaks else 0.6):
            self._choice = choose_by_aicc(self._solver, self._summed, self._request, self.seed)
        self._window, notes = self._choice.window, self._choice.notes()
        self._lump = self._lump_size(self._window) if self.family == "gaussian" else 1
        self._summed = self._summed.keeping(self._lump, self._solver.columns)
        if self.keep_breaks:
            with portion(0.25, 0.3):
                self._fit_observations()
            with portion(0.3, 0.8):
                notes += self._adopt(choose_zones(design, self._window, self.dispersion_, self.seed))
        if self._zones or not self.keep_breaks:
            with portion(0.8 if self.keep_breaks else 0.6, 1):
                self._fit_observations()
        self.keeps_breaks_ = self._zones is not None
        self.notes_ = [*notes, *self._dispersion_notes(), *self._fit_notes()]
        return self

    def rates(self, intercepts: ArrayLike, se: ArrayLike) -> tuple[Array, Array, Array]:
        """With no covariates: the rate g⁻¹(β₀) and its 95% limits g⁻¹(β₀ ± 1.96·se), which leave out the blur."""
        rate, lower, upper = (
            FAMILY[self.family].mean(np.add(intercepts, np.multiply(z, se))) for z in (0, -1.96, 1.96)
        )
        return rate, lower, upper

    def _dispersion_notes(self) -> list[str]:
        if self.family == "gaussian":
            return []
        found, remedy = _WITHOUT_TOTALS[self.family]
        if self._design.lacks_totals:
            return [
                Caution(
                    f"{found} So the standard errors, the AICc and an automatic window rest on the scatter about the "
                    f"fit, as if a value from a small total were as reliable as one from a large total. {remedy}"
                )
            ]
        if self.dispersion_ < 1.05:
            return []
        return [
            f"The values vary {self.dispersion_:.3g} times as much as the {self.family} law allows. The standard "
            "errors, the AICc and the choice of window allow for that."
            + (f" Are they rates? {remedy}" if self.family == "poisson" and (self._design.exposure == 1).all() else "")
        ]

    def _checked_exposure(self, exposure: ArrayLike | None, values: ArrayLike) -> Array | None:
        if exposure is None:
            return None
        if self.family != "poisson":
            raise InputError(f"An exposure is given, but the family is {self.family}. Use Poisson, or remove it.")
        amounts = checks.as_column("exposure", exposure, np.size(values))
        if not (np.isfinite(amounts) & (amounts > 0)).all():
            raise InputError(f"The least exposure is {amounts.min():g}; each must be above zero. Leave those rows out.")
        return amounts

    def _adopt(self, verdict: Verdict) -> list[str]:
        if np.isnan(verdict.error):
            return ["There are too few observations to look for breaks in the coefficients."]
        errors = f"the held-out error is {verdict.error:.4g} with them and {verdict.plain_error:.4g} without"
        if verdict.zones is None:
            return [f"Breaks do not clearly predict better ({errors}), so the coefficients are smooth."]
        self._zones, self._window, self._lump = verdict.zones, verdict.zones.window, 1
        return [
            f"Breaks are kept: {errors}. Each window then holds those of the {self._window.neighbors} nearest "
            "observations that are on its own side. The AICc and standard errors take the breaks as known, so they "
            "flatter the fit."
        ]

    def _lump_size(self, window: Window) -> int:
        """Lumps are too rough for a window that was given."""
        return super()._lump_size(window) if self._choice.curves else 1

    def _chunk_points(self) -> int:
        in_patches = self.family == "gaussian" and self._lump == 1 and not self._zones
        return chunk_points(self._design.data, self._window) if in_patches else CHUNK_POINTS

    def _fits(self, points: Array, with_variance: bool, rows: Array | None = None) -> Fits:
        if self._zones:
            delta = self._zones.weigh(points, rows)[0]
            return self._solver(self._zones.blocks(points, delta), len(points), with_variance)._replace(delta=delta)
        if self._lump == 1:
            return self._solver.in_windows(self._window, points, with_variance)
        blocks, columns, cases = self._summed.blocks(self._window, self._lump, points)
        return self._solver.from_sums(blocks, len(points), with_variance, columns, cases)

    def _coefficients(self, points: Array) -> Array:
        delta = self._zones.weigh(points)[0] if self._zones else self._fits(points, False).delta
        delta[self._design.data.shut_off(points)] = np.nan
        return self._design.beta + delta

    def _variances(self, fits: Fits, part: int) -> Array:
        to_plain = self._design.to_plain
        return np.maximum(np.einsum("mij,ij->mi", to_plain @ fits.covariance(part), to_plain), 0)

    def _errors(self, se: Array, shared: Array | None) -> Array:
        """From those for independent errors and a dispersion of 1, and the variances at ρ = 1."""
        if self._noise and shared is not None:
            se = np.sqrt(self._design.variance(se**2, shared, self._noise.correlation))
        return se * self.dispersion_**0.5

    def _described(self, points: Array, fits: Fits) -> LocalResults:
        """With standard errors for a dispersion of 1, and as yet no local R²."""
        design, squared = self._design, fits.squared[:, 0]
        if self.family != "gaussian":  # collinearity is that of the covariates, whatever the variances
            squared = np.full_like(squared, np.nan)
            for block in Neighbourhoods(design.data, self._window, points):
                sums = block.weights**2 / design.data.weights[block.members] @ products(design.x[block.members])
                squared[block.rows] = sums[:, unpacking(len(design.terms))]
        to_plain, from_plain = design.to_plain, np.linalg.inv(design.to_plain)
        empty = np.where(np.isnan(fits.delta[:, 0]), np.nan, 0)
        return LocalResults(
            (design.beta + fits.delta) @ to_plain.T,
            np.sqrt(self._variances(fits, 0)),
            np.sign(fits.ridge),
            empty,
            condition_numbers(from_plain.T @ squared @ from_plain + empty[:, None, None]),
        )

    def _results(self, points: Array) -> LocalResults:
        fits = self._fits(points, True)
        found, shared = self._described(points, fits), self._variances(fits, 1) if self._noise else None
        return found._replace(se=self._errors(found.se, shared), local_r2=self._local_r2(self._window, points))

    def _fit_observations(self) -> None:
        design, family = self._design, FAMILY[self.family]
        positions, (count, p) = design.data.positions, design.x.shape

        def fit(rows: Array) -> Array:
            fits = self._fits(positions[rows], True, rows)
            own = AtObservations.of(design, rows, fits)
            shared = [on_places(design, rows, fits, own.mu), self._variances(fits, 1)] if design.repeats else []
            return np.column_stack([*own, *self._described(positions[rows], fits), *shared])

        with portion(0, 0.7):
            table, shared = np.hsplit(map_rows(fit, positions, self._chunk_points()), [3 * p + 4])
        (mu, influence), found = table[:, :2].T, self._split(table[:, 2:])
        self._own, enp = AtObservations(mu.copy(), influence.copy()), float(influence.sum())
        if enp > count - 1:
            raise InputError(
                f"The window ({self._window}) is so small that it fits every observation exactly. Use a larger one, "
                f"or leave it empty.{' Or remove barriers that leave points alone.' if design.data.barriers else ''}"
            )
        if design.repeats:
            dispersion = self._allow_for_repeats(design.repeats, found, *shared[:, :2].T).variance
        else:
            deviance = float(design.weights @ family.deviance(design.y, mu))
            excess = design.dispersion(design.pearson(mu), count - enp)
            dispersion = deviance / (count - enp) if self.family == "gaussian" else excess
            self.aicc_ = float(aicc(self.family, count, deviance / excess, enp))
            self.global_ = design.global_fit(excess)
        self._conclude(mu, influence, np.full(p, enp / p), dispersion)
        self._for_r2 = self._summed.keeping(self._lump, self._for_r2.columns)
        found.se[:] = self._errors(found.se, shared[:, 2:])
        with portion(0.7, 1):
            found.local_r2[:] = map_points(
                lambda points: self._local_r2(self._window, points), positions, self._chunk_points()
            )
        self.local_ = self._split(self._as_given(table[:, 2:]))

    def _allow_for_repeats(self, repeats: Repeats, found: LocalResults, influence: Array, spread: Array) -> Noise:
        design = self._design
        b = repeats.means(np.linalg.solve(design.to_plain, found.coefficients.T).T, design.weights)[repeats.place]
        mu = FAMILY[self.family].mean(design.eta + np.sum(design.x * (b - design.beta), axis=1))
        enp = repeats.parted(self._own.influence.sum(), repeats.sums(influence))
        return self._weigh_repeats(repeats, mu, enp, 1 - repeats.sums(2 * influence - spread))

    def _delta(self) -> Array:
        design = self._design
        return np.linalg.solve(design.to_plain, self.local_.coefficients[design.data.order].T).T - design.beta

    def variation(self) -> Array:
        """For each term, the p-value of its coefficient being the same everywhere, from 199 resamples."""
        self._require_fit()
        p_values = variation_p_values(
            self._design, self._choice.window, self._delta(), self._own, self._noise, self.seed
        )
        return np.minimum(p_values * (2 if self.curves_ else 1), 1)  # a window that was chosen has had two chances

    def breaks(self) -> list[BreakLine]:
        """Where the coefficients jump. ``jump`` is the root mean square change in the linear predictor."""
        self._require_fit()
        return zone_lines(self._zones) if self._zones else []

    def _cut_to(self, area: Area) -> VaryingRegression:
        data = self._design.data
        if data.barriers or self._zones or self._lump > 1:
            return self
        part = copy.copy(self)
        for name in ("local_", "fitted_", "influence_", "cooks_d_", "_own", "_for_r2", "_residuals", "_deviances"):
            delattr(part, name)
        part._design = self._design.at_sites(sites_in_reach(data, self._window, area))
        part._solver = Solver(part._design)
        part._summed = Summed(part._design.data, part._solver.columns)
        return part
