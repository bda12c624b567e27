"""Bilateral kernel regression (Brunsdon 2011)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base import checks
from ..base.checks import Array
from ..base.execution import CHUNK_POINTS, map_points
from ..base.options import CRITERIA, VALUE_KERNELS
from ..estimation.bootstrap import DEFAULT_RESAMPLES, MAX_RESAMPLES, mean_of_draws, resample_counts, spread_of_draws
from ..estimation.estimator import Windowed
from ..estimation.surface import MESHED_SITES, Surface
from ..geometry.area import Area
from ..geometry.barriers import Lines
from ..geometry.grid import TILE_SIDE
from ..geometry.lines import BreakLine
from ..geometry.space import Geographic
from ..kriging.bias import Smoother
from ..windows.bandwidth import WindowChoice
from ..windows.kernel_means import KernelMeans, LeftOutMeans
from ..windows.neighbourhood import TOLERANCE, loose_tolerance, sites_in_reach
from ..windows.observations import Observations
from ..windows.resampled_means import ResampledMeans, ValueWindow
from ..windows.validation import Validation
from .cliffs import bilateral_breaks
from .gridded import gridded_means
from .search import BilateralChoice, bilateral_means, choose_bilateral


@dataclass(repr=False, eq=False)
class BilateralRegression(Windowed, Smoother):
    """A kernel mean over only the values close to the nearest observation's, z*, so that cliffs stay sharp.

    f(s) = Σ wᵢ(s) 1{|zᵢ − z*| < δ} zᵢ / Σ wᵢ(s) 1{|zᵢ − z*| < δ}

    With ``value_kernel="gaussian"`` the indicator becomes exp(−(zᵢ − z*)²/2δ²). The window and ``delta`` are
    chosen together where not given, by leave-one-out "absolute" or "squared" error; ``delta_`` is infinite when
    no edges are found. The estimate is the mean over ``resamples`` bootstrap resamples, or unbagged for 0.
    ``gap_handling`` is as in :class:`KernelRegression`.

    >>> points, values = [[0, 0], [1, 0], [2, 0], [3, 0]], [1, 1, 9, 9]
    >>> model = BilateralRegression(bandwidth=5, delta=2, resamples=0).fit(points, values)
    >>> model.predict([[1.4, 0], [1.6, 0]])
    array([1., 9.])
    """

    bandwidth: float | None = None
    neighbors: int | None = None
    delta: float | None = None
    kernel: str = "gaussian"
    bandwidth_type: str = "auto"
    value_kernel: str = "step"
    criterion: str = "absolute"
    resamples: int = 50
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
        _ = self._request
        checks.positive("value window", self.delta, allow_infinite=True)
        checks.one_of("value kernel", self.value_kernel, VALUE_KERNELS)
        checks.one_of("criterion", self.criterion, CRITERIA)
        checks.whole_number("number of resamples", self.resamples, 0, MAX_RESAMPLES)

    def _fit(self) -> list[str]:
        request = self._request_for(self._layout, self.gap_handling)
        window, self.gap_handling_ = request.given(self._observations), "on" if request.gap else "off"
        if window is not None and self.delta is not None:
            self._search = BilateralChoice(WindowChoice(window), float(self.delta))
        else:
            validation = Validation.for_tuning(self._layout)
            self._search = choose_bilateral(
                request, validation, self.delta, self.value_kernel, self.criterion, bool(self.resamples)
            )
        self._choice, self.delta_ = self._search.window, self._search.delta
        self._settle()
        return [*self._choice.notes(), self._search.verdict or f"Value window: {self.delta_:g}."]

    def _is_worth_a_mesh(self) -> bool:
        return bool(self.resamples) and bool(self.curves_ or self.delta is None)

    def _settle(self) -> None:
        self._value_window = ValueWindow(self.delta_, self.value_kernel)
        self._bagged = self._resampler(int(self.resamples)) if self.resamples else None
        self._chunk_points = CHUNK_POINTS if self.resamples else TILE_SIDE**2
        self._plain = self._plain_means()

    def _on(self, data: Observations) -> BilateralRegression:
        """The fitted settings, on other observations."""
        if data is self._observations:
            return self
        other = self._copy_with(_choice=self._choice, delta_=self.delta_)
        other._observations = data
        other._settle()
        return other

    def _plain_means(self) -> KernelMeans | None:
        data, plain = self._observations, self._value_window.is_open and not self.resamples
        return KernelMeans(data, data.deviations, self.kernel, self._choice.window) if plain else None

    @cached_property
    def _plain(self) -> KernelMeans | None:
        """``fit`` sets this. A copy from ``_cut_to`` makes its own, on the machine that it is sent to."""
        return self._plain_means()

    def _cut_to(self, area: Area) -> Surface:
        data, window, bagged = self._observations, self._choice.window, self._bagged
        sites = bagged.sites_needed(area) if bagged else sites_in_reach(data, window, area)
        part = self._copy_with(
            sites, _choice=WindowChoice(window), _value_window=self._value_window, _chunk_points=self._chunk_points
        )
        vars(part)["_bagged"] = bagged and bagged.on_rows(part._observations, data.rows_of(sites))
        return part

    def _resampler(self, resamples: int) -> ResampledMeans:
        counts = resample_counts(len(self._observations), resamples, self.seed)
        data = self._observations
        loose = len(data.sites) >= MESHED_SITES and self._is_worth_a_mesh()
        tolerance = loose_tolerance(data) if loose else TOLERANCE
        return ResampledMeans(data, self._choice.window, counts, self._value_window, tolerance=tolerance)

    def _estimate(self, points: Array, skip_site: bool = False) -> Array:
        if self._bagged is not None:
            return mean_of_draws(self._bagged(points, skip_site=skip_site))
        data, window = self._observations, self._choice.window
        if self._plain is not None:
            return data.centre + self._plain(window, points)
        means = np.full(len(points), np.nan) if skip_site else gridded_means(data, window, self._value_window, points)
        pending = np.isnan(means)
        means[pending] = map_points(
            lambda part: bilateral_means(data, window, [self._value_window], part, skip_site=skip_site)[:, 0],
            points[pending],
        )
        return means

    def _estimate_from(self, data: Observations, points: Array) -> Array:
        return self._on(data)._estimate(points)

    def _left_out(self, validation: Validation) -> Array:
        model = self._on(validation.observations)
        if model._plain is not None:
            return model._observations.centre + LeftOutMeans(model._plain, validation)(self._choice.window)
        return validation.predict(lambda points: model._estimate(points, skip_site=True))

    def _prepare_confidence(self) -> None:
        self._draws = self._bagged if self._bagged and self.resamples > 1 else self._resampler(DEFAULT_RESAMPLES)

    def _confidence(self, points: Array, level: float) -> Array:
        draws = self._draws(points)
        estimate = mean_of_draws(draws) if self._draws is self._bagged else self._estimate(points)
        return np.column_stack([estimate, spread_of_draws(draws, level)])

    @property
    def delta_curve_(self) -> tuple[Array, Array] | None:
        """If δ was searched, the values tried and their leave-one-out errors. The last value is infinite."""
        curve = self._search.delta_curve
        return None if curve is None else (np.array(curve.settings), np.array(curve.scores))

    def breaks(self) -> list[BreakLine]:
        """The cliff edges of the unbagged surface, strongest first."""
        self._require_fit()
        return bilateral_breaks(self._layout.places, self._choice.window, self._value_window)
