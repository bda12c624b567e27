"""Nadaraya–Watson kernel regression."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cache, cached_property, partial

import numpy as np

from ..base import checks
from ..base.checks import Array
from ..base.execution import portion
from ..base.options import MAX_ITERATIONS
from ..estimation.bootstrap import DEFAULT_RESAMPLES, MAX_RESAMPLES, resample_counts, spread_of_draws
from ..estimation.estimator import Curves, Surface, Windowed
from ..geometry.area import Area
from ..geometry.grid import TILE_SIDE
from ..windows.bandwidth import Validation, WindowChoice, choose_window
from ..windows.kernel_means import KernelMeans, LeftOutMeans
from ..windows.kernels import Window
from ..windows.neighbourhood import sites_in_reach
from ..windows.resampled_means import ResampledMeans
from .boosting import boosted_targets, left_out_by_round

_MOST_AUTOMATIC_ITERATIONS = 6


@dataclass(repr=False, eq=False)
class KernelRegression(Windowed, Surface):
    """The kernel-weighted mean f(s) = Σ wᵢ(s) zᵢ / Σ wᵢ(s).

    Give ``bandwidth`` (a distance) or ``neighbors`` (a count), or neither to have the window with the lowest
    leave-one-out squared error. ``iterations`` above 1 boost the fit, by adding the kernel mean of its residuals;
    None chooses from 1 to 6 along with the window. Standard errors and confidence intervals come from
    ``resamples`` bootstrap resamples, each boosted in turn.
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
    geographic: bool = False
    seed: int = 0

    _chunk_points = TILE_SIDE**2

    def __post_init__(self) -> None:
        _ = self._request
        checks.whole_number("number of iterations", self.iterations, 1, MAX_ITERATIONS)
        checks.whole_number("number of resamples", self.resamples, 2, MAX_RESAMPLES)

    def _fit(self) -> list[str]:
        data = self._observations
        window = self._request.given(data)
        self.iterations_ = int(self.iterations or _MOST_AUTOMATIC_ITERATIONS)
        searching = window is None or self.iterations is None
        with portion(0, 0.9 * searching):
            self._choice = WindowChoice(window) if window and self.iterations else self._search(window)
        with portion(0.9 * searching, 1):
            self._targets = self._boosted(self._choice.window)[:, 0]
            self._means = self._means_of(self._targets, self._choice.window)
        how = " chosen by leave-one-out error" if self.iterations is None else ""
        notes = self._choice.notes()
        if self.iterations != 1:
            notes.append(f"Boosting iterations{how}: {self.iterations_}.")
        return notes

    def _search(self, given: Window | None) -> WindowChoice:
        validation = Validation(self._observations, self.seed)
        left_out = self._left_out_by_round(validation, self._plain_means)
        allowed = slice(None) if self.iterations is None else slice(-1, None)

        def errors(window: Window) -> Array:
            return validation.scores(left_out(window))[allowed]

        choice = WindowChoice(given) if given else choose_window(self._request, validation, lambda w: errors(w).min())
        if self.iterations is None:
            self.iterations_ = 1 + int(errors(choice.window).argmin())
        return choice

    def _plain_means(self) -> KernelMeans:
        with portion(0, 0):
            return KernelMeans(self._observations, self._observations.deviations, self.kernel)

    @cached_property
    def _means(self) -> KernelMeans:
        """``fit`` sets this. A copy from ``_cut_to`` makes its own, on the machine that it is sent to."""
        return self._means_of(self._targets, self._choice.window)

    def _cut_to(self, area: Area) -> Surface:
        data, window = self._observations, self._choice.window
        sites = sites_in_reach(data, window, area)
        return self._copy_with(sites, _choice=WindowChoice(window), _targets=self._targets[data.rows_of(sites)])

    def _means_of(self, targets: Array, window: Window) -> KernelMeans:
        return KernelMeans(self._observations, targets, self.kernel, window)

    def _boosted(self, window: Window, counts: Array | None = None) -> Array:
        data = self._observations
        if self.iterations_ == 1:
            return data.deviations[:, None]
        counts = np.ones((len(data), 1), np.uint8) if counts is None else counts
        return deque(boosted_targets(data, window, counts, self.iterations_), maxlen=1)[0]

    def _left_out_by_round(self, validation: Validation, means: Callable[[], KernelMeans]) -> Callable[[Window], Array]:
        """For any window, the left-out predictions after each round. Only an unboosted fit needs the plain means."""
        if self.iterations_ > 1:
            return partial(left_out_by_round, validation, rounds=self.iterations_, seed=self.seed)
        plain = LeftOutMeans(means(), validation)
        return lambda window: self._observations.centre + plain(window)[:, None]

    def error_curves(self) -> tuple[Curves, Curves]:
        """Validation and training RMSE against window size, by bandwidth type: figure 2 of Brunsdon (2011).

        A window that was given is shown among sizes from a quarter of it to four times it.
        """
        self._require_fit()
        if len(self._observations.sites) < 2:
            return {}, {}
        validation, plain = Validation(self._observations, self.seed), cache(self._plain_means)
        kernel, kind, size = astuple(self._choice.window)

        def fitted(window: Window) -> Array:
            means = plain() if self.iterations_ == 1 else self._means_of(self._boosted(window)[:, 0], window)
            return self._observations.centre + validation.predict(partial(means, window))[:, None]

        def curve(kind: str, sizes: Array, predict: Callable[[Window], Array]) -> tuple[Array, Array]:
            return sizes, np.array([validation.scores(predict(Window(kernel, kind, each)))[-1] for each in sizes])

        around = size * 2.0 ** np.arange(-2, 2.1, 0.5)
        around = around if kind == "fixed" else np.unique(np.clip(around.round(), 1, len(self._observations)))
        validated = self.curves_ or {kind: curve(kind, around, self._left_out_by_round(validation, plain))}
        distinct = {name: sizes[np.r_[True, sizes[1:] > 1.2 * sizes[:-1]]] for name, (sizes, _) in validated.items()}
        return validated, {name: curve(name, sizes, fitted) for name, sizes in distinct.items()}

    def _estimate(self, points: Array) -> Array:
        return self._observations.centre + self._means(self._choice.window, points)

    def _left_out(self, validation: Validation) -> Array:
        return self._left_out_by_round(validation, lambda: self._means)(self._choice.window)[:, -1]

    def _prepare_confidence(self) -> None:
        data, window = self._observations, self._choice.window
        counts = resample_counts(len(data), int(self.resamples), self.seed)
        self._draws = ResampledMeans(data, window, counts, targets=self._boosted(window, counts))

    def _confidence(self, points: Array, level: float) -> Array:
        return np.column_stack([self._estimate(points), spread_of_draws(self._draws(points), level)])
