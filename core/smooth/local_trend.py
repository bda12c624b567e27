"""Local polynomial surfaces (Cleveland and Devlin's loess)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import map_points, portion
from ..estimation.estimator import VALIDATION_POINTS, Surface, Windowed, symmetric_interval
from ..geometry.area import Area
from ..windows.bandwidth import Validation, WindowChoice, choose_window
from ..windows.kernels import KERNELS, Window
from ..windows.neighbourhood import sites_in_reach
from .local_polynomial import FIT_TOLERANCE, LocalFits, fit_locally

_REWEIGHTINGS = 3


@dataclass(repr=False, eq=False)
class LocalTrend(Windowed, Surface):
    """At each location s, the value p(s) of the polynomial p that minimises Σ wᵢ(s) (zᵢ − p(sᵢ))².

    The window is a ``bandwidth``, a number of ``neighbors`` or a ``span`` (a share of the points). It and the
    ``degree`` (0 to 2) are chosen by leave-one-out error where not given. ``robust`` refits three times with
    bisquare weights on the residuals. A window too thin for the degree uses a lower one.

    >>> points = [[x, y] for x in range(4) for y in range(4)]
    >>> LocalTrend(span=0.75, degree=1).fit(points, [2 * x + y for x, y in points]).predict([[0.5, 0.25]])
    array([1.25])
    """

    bandwidth: float | None = None
    neighbors: int | None = None
    span: float | None = None
    degree: int | None = None
    robust: bool = False
    kernel: str = "tricube"
    bandwidth_type: str = "auto"
    geographic: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        _ = self._request
        checks.whole_number("degree", self.degree, 0, 2)
        if self.span is not None and not 0 < self.span <= 1:
            raise InputError(f"The span is {self.span:g}; it is a share of the points, above 0 and at most 1. Try 0.3.")
        if self.span is not None and (self.bandwidth is not None or self.bandwidth_type == "fixed"):
            raise InputError(
                f"A span ({self.span:g}) counts neighbours, so it cannot go with a fixed bandwidth. Clear one."
            )

    def _fit(self) -> list[str]:
        data, request = self._observations, self._request
        if self.span is not None:
            count = max(1, math.floor(self.span * len(data) + 1e-5))
            if self.neighbors not in (None, count):
                raise InputError(
                    f"A span of {self.span:g} means {count} neighbours, but {self.neighbors} are given too. Clear one."
                )
            request = replace(request, neighbors=count)
        elif request.bandwidth_type == "auto" and request.bandwidth is None and KERNELS[self.kernel].compact:
            request = replace(request, bandwidth_type="nearest")  # a fixed compact window would leave holes in the map
        self._flat, self._noise = [chart.project(data.positions) for chart in data.charts], math.nan
        self._robustness: Array | None = None
        window = request.given(data)
        if window is not None and (self.degree is not None or len(data.sites) < 2):
            self._choice, self.degree_ = WindowChoice(window), int(self.degree or 0)
        else:
            validation = Validation(data, self.seed)
            degrees = [0, 1, 2] if self.degree is None else [int(self.degree)]

            def errors(window: Window) -> Array:
                predictions = validation.predict(lambda points: self._fits(window, points, skip_site=True).estimate)
                return validation.scores(predictions[:, degrees], "absolute" if self.robust else "squared")

            for search in range(1 + self.robust):  # a robust search starts from the plain one's outliers
                with portion(0.8 * search / (1 + self.robust), 0.8 * (search + 1) / (1 + self.robust)):
                    if search:
                        self._reweigh()
                    self._choice = (
                        WindowChoice(window)
                        if window
                        else choose_window(
                            request,
                            validation,
                            lambda each: float(errors(each).min()),
                            fewest_neighbours=3,
                            precision=0.02,
                        )
                    )
                    scores = errors(self._choice.window)
                    self.degree_ = degrees[int(np.argmax(scores <= scores.min() + 1e-12 * np.ptp(data.values)))]
        if self.robust:
            with portion(0.8, 1):
                self._reweigh()
        return [*self._choice.notes(), *self._degree_notes()]

    def _degree_notes(self) -> list[str]:
        data = self._observations
        notes = [f"Degree{' chosen by leave-one-out error' if self.degree is None else ''}: {self.degree_}."]
        sample = data.positions[data.sample(500, self.seed)]
        lowered = np.mean(self._fits(self._choice.window, sample).degree[:, self.degree_] < self.degree_ - 0.5)
        if lowered:
            notes.append(f"About {lowered:.0%} of the windows at the data are too thin for it, and use a lower degree.")
        if self._robustness is not None:
            notes.append(f"Robust fitting gave {(self._robustness < 0.01).sum():,} outliers almost no weight.")
        return notes

    @property
    def span_(self) -> float | None:
        """The share of the points in each window, for a nearest-neighbour window."""
        return self._choice.window.size / len(self._observations) if self.bandwidth_type_ == "nearest" else None

    def _fits(self, window: Window, points: Array, **options: bool) -> LocalFits:
        data = self._observations

        def on_chart(number: int, part: Array) -> Array:
            return fit_locally(data, data.charts[number], self._flat[number], window, part, self._robustness, **options)

        return LocalFits(*data.across_charts(on_chart, points).swapaxes(0, 1))

    def _reweigh(self) -> None:
        data, self._robustness = self._observations, None
        for step in range(_REWEIGHTINGS):
            with portion(step / _REWEIGHTINGS, (step + 1) / _REWEIGHTINGS):
                errors = np.abs(data.values - map_points(self._estimate, data.positions))
            # The mean keeps a scale when most points fit exactly; the floor keeps a window of outliers from emptying.
            scale = 6 * max(float(np.median(errors)), 0.1 * float(errors.mean()), 1e-12 * float(np.ptp(data.values)))
            self._robustness = np.maximum((1 - np.minimum(errors / (scale or 1), 1) ** 2) ** 2, 1e-12)

    def _estimate(self, points: Array) -> Array:
        return self._fits(self._choice.window, points).estimate[:, self.degree_]

    def _cut_to(self, area: Area) -> Surface:
        window = self._choice.window
        sites = sites_in_reach(self._observations, window, area, tolerance=FIT_TOLERANCE)
        rows = self._observations.rows_of(sites)
        return self._copy_with(
            sites,
            degree_=self.degree_,
            _choice=WindowChoice(window),
            _flat=[flat[rows] for flat in self._flat],
            _robustness=None if self._robustness is None else self._robustness[rows],
        )

    def _left_out(self, validation: Validation) -> Array:
        window = self._choice.window
        return validation.predict(lambda points: self._fits(window, points, skip_site=True).estimate[:, self.degree_])

    def _estimate_and_variance(self, points: Array) -> Array:
        fits = self._fits(self._choice.window, points, with_variance=True)
        return np.column_stack([each[:, self.degree_] for each in (fits.estimate, fits.variance, fits.leverage)])

    def _prepare_confidence(self) -> None:
        """The noise is √(RSS/δ₁) with δ₁ = tr (I − L)ᵀ(I − L), and δ₁ serves as its degrees of freedom."""
        data = self._observations
        rows = data.sample(VALIDATION_POINTS, self.seed)
        fitted, variance, leverage = map_points(self._estimate_and_variance, data.positions[rows]).T
        weights, kept = data.weights[rows], 1.0 if self._robustness is None else self._robustness[rows]
        residuals = np.sqrt(weights) * (data.values[rows] - fitted)
        self._freedom = float(np.sum(1 - 2 * leverage * weights * kept + variance * weights))
        squares = (
            np.sum(residuals**2)
            if self._robustness is None
            else len(rows) * (1.4826 * np.median(np.abs(residuals))) ** 2
        )
        self._noise = math.sqrt(squares / self._freedom) if self._freedom > 1e-6 else math.nan

    def _confidence(self, points: Array, level: float) -> Array:
        estimate, variance, _ = self._estimate_and_variance(points).T
        return symmetric_interval(estimate, self._noise * np.sqrt(variance), level, max(self._freedom, 1))
