"""Nadaraya–Watson kernel regression."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from ..base import checks
from ..base.checks import Array
from ..base.execution import portion
from ..base.options import BOOSTED_BOOTSTRAP, INTERVALS, MAX_ITERATIONS
from ..estimation.bootstrap import DEFAULT_RESAMPLES, MAX_RESAMPLES, resample_counts, spread_of_draws
from ..estimation.estimator import Curves, Windowed
from ..estimation.surface import Surface
from ..geometry.area import Area
from ..geometry.barriers import Lines
from ..geometry.grid import TILE_SIDE
from ..geometry.space import Geographic
from ..kriging.bias import Smoother
from ..windows.bandwidth import WindowChoice, WindowRequest, choose_window
from ..windows.kernel_means import KernelMeans, LeftOutMeans
from ..windows.kernels import Window
from ..windows.neighbourhood import sites_in_reach
from ..windows.observations import Observations
from ..windows.resampled_means import ResampledMeans
from ..windows.validation import Validation
from .boosted_bootstrap import BoostedBootstrap
from .boosting import boosted_targets, left_out_by_round, means_by_round

_MOST_AUTOMATIC_ITERATIONS = 6
_FACETED = 0.62  # of the mean gap; set by eye on the data of scripts/gallery


@dataclass(repr=False, eq=False)
class KernelRegression(Windowed, Smoother):
    """The kernel-weighted mean f(s) = Σ wᵢ(s) zᵢ / Σ wᵢ(s).

    Give ``bandwidth`` (a distance) or ``neighbors`` (a count), or neither to have the window with the lowest
    held-out squared error. ``iterations`` above 1 boost the fit, by adding the kernel mean of its residuals;
    None chooses from 1 to 6 along with the window. Standard errors and confidence intervals come from
    ``resamples`` bootstrap resamples, each boosted in turn. The interval "boosted-bootstrap" tunes each afresh.
    With ``gap_handling`` "on", a fixed bandwidth widens far from the data. "auto" does that to a window that
    it chooses, if that would leave creases.

    With ``geographic``, coordinates are longitude and latitude, and distances are metres.

    >>> model = KernelRegression(bandwidth=1).fit([[0, 0], [2, 0]], [10, 20])
    >>> model.predict([[0, 0], [1, 0]]).round(2)
    array([11.19, 15.  ])
    """

    bandwidth: float | None = None
    neighbors: int | None = None
    iterations: int | None = 1
    kernel: str = "gaussian"
    bandwidth_type: str = "auto"
    resamples: int = DEFAULT_RESAMPLES
    geographic: Geographic = False
    seed: int = 0
    bounds: str = "none"
    coverage: str = "extent"
    gap_handling: str = "auto"
    covariates: Sequence[str] = ()
    transform: str = "none"
    effects: str = "auto"
    barriers: Lines = ()

    INTERVALS = (*INTERVALS, BOOSTED_BOOTSTRAP)
    _chunk_points = TILE_SIDE**2

    def __post_init__(self) -> None:
        _ = self._request
        checks.whole_number("number of iterations", self.iterations, 1, MAX_ITERATIONS)
        checks.whole_number("number of resamples", self.resamples, 2, MAX_RESAMPLES)

    def _fit(self) -> list[str]:
        data = self._observations
        request = self._request_for(self._layout, self.gap_handling)
        window = request.given(data)
        searching = window is None or self.iterations is None
        with portion(0, 0.8 * searching):
            self._search(request, window)
        if window is None and self.gap_handling == "auto" and self._is_faceted(self._choice.window):
            request = self._request_for(self._layout, "on")
            with portion(0.8, 0.9):
                self._search(request, None)
        self.gap_handling_ = "on" if request.gap else "off"
        with portion(0.9 * searching, 1):
            self._targets = self._boosted(data, self._choice.window)[:, 0]
            self._means = KernelMeans(data, self._targets, self.kernel, self._choice.window)
        how = " chosen with it" if self.iterations is None else ""
        notes = self._choice.notes()
        if self.iterations != 1:
            notes.append(f"Boosting iterations{how}: {self.iterations_}.")
        return notes

    def _search(self, request: WindowRequest, given: Window | None) -> None:
        self.iterations_ = int(self.iterations or _MOST_AUTOMATIC_ITERATIONS)
        if given and self.iterations:
            self._choice = WindowChoice(given)
            return
        validation = Validation.for_tuning(self._layout)
        held_out = self._held_out_by_round(validation, cache(self._plain_means))
        allowed = slice(None) if self.iterations is None else slice(-1, None)

        def errors(window: Window) -> Array:
            return validation.scores(held_out(window))[allowed]

        self._choice = WindowChoice(given) if given else choose_window(request, validation, lambda w: errors(w).min())
        if self.iterations is None:
            self.iterations_ = 1 + int(errors(self._choice.window).argmin())

    def _is_faceted(self, window: Window) -> bool:
        """A bandwidth well short of the usual gap gives each point a flat tile of its own."""
        can_widen = window.kind == "fixed" and not window.compact and not window.gap
        return can_widen and window.size < _FACETED * float(self._layout.cell_gaps.mean())

    def _plain_means(self, data: Observations) -> KernelMeans:
        with portion(0, 0):
            return KernelMeans(data, data.deviations, self.kernel)

    @cached_property
    def _means(self) -> KernelMeans:
        """``fit`` sets this. A copy from ``_cut_to`` makes its own, on the machine that it is sent to."""
        return KernelMeans(self._observations, self._targets, self.kernel, self._choice.window)

    def _cut_to(self, area: Area) -> Surface:
        data, window = self._observations, self._choice.window
        sites = sites_in_reach(data, window, area)
        return self._copy_with(sites, _choice=WindowChoice(window), _targets=self._targets[data.rows_of(sites)])

    def _boosted(self, data: Observations, window: Window, counts: Array | None = None) -> Array:
        if self.iterations_ == 1:
            return data.deviations[:, None]
        counts = np.ones((len(data), 1), np.uint8) if counts is None else counts
        return deque(boosted_targets(data, window, counts, self.iterations_), maxlen=1)[0]

    def _means_of(self, data: Observations, window: Window) -> KernelMeans:
        return KernelMeans(data, self._boosted(data, window)[:, 0], self.kernel, window)

    def _held_out_by_round(
        self, validation: Validation, means: Callable[[Observations], KernelMeans]
    ) -> Callable[[Window], Array]:
        """For any window, the held-out predictions after each round. Only an unboosted fit needs the plain means."""
        rounds = self.iterations_
        if rounds > 1:
            return lambda window: validation.with_trials(
                left_out_by_round(validation, window, rounds, self.seed), partial(means_by_round, window, rounds)
            )
        plain, centre = LeftOutMeans(means(validation.observations), validation), validation.observations.centre
        return lambda window: (
            centre + validation.with_trials(plain(window), lambda data, at: means(data)(window, at))[:, None]
        )

    def error_curves(self) -> tuple[Curves, Curves]:
        """Validation and training RMSE against window size, by bandwidth type: figure 2 of Brunsdon (2011).

        A window that was given is shown among sizes from a quarter of it to four times it.
        """
        self._require_fit()
        places = self._layout.places
        if len(places.sites) < 2:
            return {}, {}
        validation, plain = Validation(places, self.seed), cache(self._plain_means)
        request = self._request_for(self._layout, self.gap_handling_)
        kind, size = self._choice.window.kind, self._choice.window.size

        def fitted(window: Window) -> Array:
            means = plain(places) if self.iterations_ == 1 else self._means_of(places, window)
            return places.centre + validation.predict(partial(means, window))[:, None]

        def curve(kind: str, sizes: Array, predict: Callable[[Window], Array]) -> tuple[Array, Array]:
            return sizes, np.array([validation.scores(predict(request.window(kind, each)))[-1] for each in sizes])

        around = size * 2.0 ** np.arange(-2, 2.1, 0.5)
        around = around if kind == "fixed" else np.unique(np.clip(around.round(), 1, len(places)))
        validated = self.curves_ or {kind: curve(kind, around, self._held_out_by_round(validation, plain))}
        distinct = {name: sizes[np.r_[True, sizes[1:] > 1.2 * sizes[:-1]]] for name, (sizes, _) in validated.items()}
        return validated, {name: curve(name, sizes, fitted) for name, sizes in distinct.items()}

    def _estimate(self, points: Array) -> Array:
        return self._observations.centre + self._means(self._choice.window, points)

    def _left_out(self, validation: Validation) -> Array:
        def means(data: Observations) -> KernelMeans:
            return self._means if data is self._observations else self._means_of(data, self._choice.window)

        return self._held_out_by_round(validation, means)(self._choice.window)[:, -1]

    def _estimate_from(self, data: Observations, points: Array) -> Array:
        return data.centre + self._means_of(data, self._choice.window)(self._choice.window, points)

    def _prepare_confidence(self) -> None:
        data, window = self._observations, self._choice.window
        counts = resample_counts(len(data), int(self.resamples), self.seed)
        self._draws = ResampledMeans(data, window, counts, targets=self._boosted(data, window, counts))

    def _confidence(self, points: Array, level: float) -> Array:
        return np.column_stack([self._estimate(points), spread_of_draws(self._draws(points), level)])

    def _prepare_interval(self, interval: str) -> Callable[[Array, Array, float], Array]:
        if interval != BOOSTED_BOOTSTRAP:
            return super()._prepare_interval(interval)
        plain = KernelRegression(bandwidth_type="fixed", gap_handling="off", geographic=self.geographic, seed=self.seed)
        bandwidth = plain._fit_to(self._layout)._choice.window.size
        return partial(
            self._percentiles, BoostedBootstrap(self._observations, bandwidth, int(self.resamples), self.seed)
        )

    def _percentiles(self, draws: BoostedBootstrap, points: Array, offset: Array, level: float) -> Array:
        return np.column_stack([self._estimate(points), spread_of_draws(draws(points), level)])
