"""Bilateral kernel regression (Brunsdon 2011)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.checks import Array
from ..base.execution import CHUNK_POINTS, map_points
from ..base.options import CRITERIA, VALUE_KERNELS
from ..estimation.bootstrap import DEFAULT_RESAMPLES, MAX_RESAMPLES, Bootstrap, mean_of_draws, resample_counts
from ..estimation.estimator import ChosenWindow, WindowSettings
from ..estimation.method import Belief, Predictor
from ..estimation.response import Needs
from ..estimation.surface import MESHED_SITES, Surface
from ..geometry.area import Area
from ..geometry.barriers import Lines
from ..geometry.grid import TILE_SIDE
from ..geometry.lines import BreakLine
from ..geometry.space import Geographic, embed
from ..kriging.bias import Smoother
from ..windows.bandwidth import WindowChoice, WindowRequest
from ..windows.kernel_means import KernelMeans, LeftOutMeans
from ..windows.kernels import Window
from ..windows.layout import Layout
from ..windows.neighbourhood import TOLERANCE, local_means, loose_tolerance, sites_in_reach
from ..windows.observations import Observations
from ..windows.resampled_means import ResampledMeans, ValueWindow
from ..windows.validation import Validation
from .cliffs import bilateral_breaks, cut_off
from .gridded import gridded_means
from .search import BilateralChoice, bilateral_means, choose_bilateral


@dataclass(repr=False, eq=False)
class BilateralRegression(WindowSettings, Surface["BilateralMethod"]):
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
    outliers: str = "keep"

    def __post_init__(self) -> None:
        _ = self._request
        checks.positive("value window", self.delta, allow_infinite=True)
        checks.one_of("value kernel", self.value_kernel, VALUE_KERNELS)
        checks.one_of("criterion", self.criterion, CRITERIA)
        checks.whole_number("number of resamples", self.resamples, 0, MAX_RESAMPLES)

    def _needs(self, given: Observations) -> Needs:
        return super()._needs(given)._replace(own_units=self.delta is not None and math.isfinite(self.delta))

    def _method_for(self, layout: Layout) -> BilateralMethod:
        return BilateralMethod(layout, replace(self), self._request_for(layout, self.gap_handling))

    def breaks(self) -> list[BreakLine]:
        """The cliff edges of the unbagged surface, strongest first."""
        return self._method.breaks()

    def strength(self, coordinates: ArrayLike) -> Array:
        """How much the value window cuts off near each location. It grows with a cliff's height.

        If no value window did better than none, it is for the best of those that were tried.
        """
        return self._method.strength(embed(checks.as_coordinates(coordinates), self.geographic))


class _Bilateral(Predictor):
    def __init__(self, data: Observations, window: Window, values: ValueWindow, bagged: ResampledMeans | None) -> None:
        self._data, self._window, self._values, self.bagged = data, window, values, bagged
        self.chunk_points = CHUNK_POINTS if bagged else TILE_SIDE**2

    @cached_property
    def plain(self) -> KernelMeans | None:
        """With no edges and no bagging, it is a kernel mean. A part that is sent to another machine makes its own."""
        data, is_plain = self._data, self._values.is_open and not self.bagged
        return KernelMeans(data, data.deviations, self._window.kernel, self._window) if is_plain else None

    def predict(self, points: Array, skip_site: bool = False) -> Array:
        if self.bagged is not None:
            return mean_of_draws(self.bagged(points, skip_site=skip_site))
        data, window = self._data, self._window
        if self.plain is not None:
            return data.centre + self.plain(window, points)
        means = np.full(len(points), np.nan) if skip_site else gridded_means(data, window, self._values, points)
        pending = np.isnan(means)
        means[pending] = map_points(
            lambda part: bilateral_means(data, window, [self._values], part, skip_site=skip_site)[:, 0], points[pending]
        )
        return means

    def cut_to(self, area: Area) -> Predictor:
        data, bagged = self._data, self.bagged
        sites = bagged.sites_needed(area) if bagged else sites_in_reach(data, self._window, area)
        part = data.at_sites(sites)
        return _Bilateral(
            part, self._window, self._values, bagged.on_rows(part, data.rows_of(sites)) if bagged else None
        )


class BilateralMethod(ChosenWindow, Smoother):
    predictor: _Bilateral

    def __init__(self, layout: Layout, settings: BilateralRegression, request: WindowRequest) -> None:
        super().__init__(layout)
        window, delta, self._resamples = request.given(layout.data), settings.delta, int(settings.resamples)
        if window is not None and delta is not None:
            self._search = BilateralChoice(WindowChoice(window), float(delta))
        else:
            validation, is_bagged = Validation.for_tuning(layout), bool(self._resamples)
            self._search = choose_bilateral(
                request, validation, delta, settings.value_kernel, settings.criterion, is_bagged
            )
        self._choice, self.delta_ = self._search.window, self._search.delta
        self._values, self.gap_handling_ = (
            ValueWindow(self.delta_, settings.value_kernel),
            "on" if request.gap else "off",
        )
        self.is_worth_a_mesh = bool(self._resamples) and bool(self.curves_ or delta is None)
        self.notes = [*self._choice.notes(), self._search.verdict or f"Value window: {self.delta_:g}."]
        _ = self.predictor.plain

    def _resampler(self, data: Observations, resamples: int) -> ResampledMeans:
        counts = resample_counts(len(data), resamples, self.layout.seed)
        tolerance = loose_tolerance(data) if len(data.sites) >= MESHED_SITES and self.is_worth_a_mesh else TOLERANCE
        return ResampledMeans(data, self._choice.window, counts, self._values, tolerance=tolerance)

    def fit(self, data: Observations) -> _Bilateral:
        bagged = self._resampler(data, self._resamples) if self._resamples else None
        return _Bilateral(data, self._choice.window, self._values, bagged)

    def left_out(self, validation: Validation) -> Array:
        places = validation.observations
        fitted = self.predictor if places is self.layout.data else self.fit(places)
        if fitted.plain is not None:
            return places.centre + LeftOutMeans(fitted.plain, validation)(self._choice.window)
        return validation.predict(partial(fitted.predict, skip_site=True))

    def confidence(self) -> Belief:
        own = self.predictor.bagged if self._resamples > 1 else None
        return partial(self._drawn_from, own or self._resampler(self.layout.data, DEFAULT_RESAMPLES))

    def _drawn_from(self, resampler: ResampledMeans, points: Array) -> Bootstrap:
        draws, is_own = resampler(points), resampler is self.predictor.bagged
        return Bootstrap(mean_of_draws(draws) if is_own else self.predictor.predict(points), draws)

    @property
    def delta_curve_(self) -> tuple[Array, Array] | None:
        """If δ was searched, the values tried and their leave-one-out errors. The last value is infinite."""
        curve = self._search.delta_curve
        return None if curve is None else (np.array(curve.settings), np.array(curve.scores))

    def breaks(self) -> list[BreakLine]:
        return bilateral_breaks(self.layout.places, self._choice.window, self._values)

    @cached_property
    def _cut_off(self) -> Array:
        delta, tried = self.delta_, self.delta_curve_
        if math.isinf(delta) and tried is not None and len(tried[0]) > 1:
            delta = float(tried[0][np.argmin(tried[1][:-1])])
        return cut_off(self.layout.places, self._choice.window, replace(self._values, delta=delta))

    def strength(self, points: Array) -> Array:
        near = partial(local_means, self.layout.places, self._choice.window, values=self._cut_off)
        return 2 * np.maximum(map_points(near, points), 0)
