"""Nadaraya–Watson kernel regression."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from ..engine import checks
from ..engine.bandwidth import Validation, WindowChoice, choose_window
from ..engine.bootstrap import DEFAULT_RESAMPLES, MAX_RESAMPLES, resample_counts, spread_of_draws
from ..engine.checks import Array
from ..engine.estimator import Curves, Surface, Windowed
from ..engine.kernels import Window
from ..engine.neighbourhood import local_means
from ..engine.resampled_means import ResampledMeans


@dataclass(repr=False, eq=False)
class KernelRegression(Windowed, Surface):
    """The kernel-weighted mean f(s) = Σ wᵢ(s) zᵢ / Σ wᵢ(s).

    Give ``bandwidth`` (a distance) or ``neighbors`` (a count), or neither to have the window with the lowest
    leave-one-out squared error. Standard errors and confidence intervals come from ``resamples`` bootstrap
    resamples. With ``geographic``, coordinates are longitude and latitude, and distances are metres.

    >>> model = KernelRegression(bandwidth=1).fit([[0, 0], [2, 0]], [10, 20])
    >>> model.predict([[0, 0], [1, 0]]).round(2)
    array([11.19, 15.  ])
    """

    bandwidth: float | None = None
    neighbors: int | None = None
    kernel: str = "gaussian"
    bandwidth_type: str = "auto"
    resamples: int = DEFAULT_RESAMPLES
    geographic: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        _ = self._request
        checks.whole_number("number of resamples", self.resamples, 2, MAX_RESAMPLES)

    def _fit(self) -> list[str]:
        self._draws: ResampledMeans | None = None
        window = self._request.given(self._observations)
        if window is not None:
            self._choice = WindowChoice(window)
        else:
            validation = Validation(self._observations, self.seed)
            self._choice = choose_window(self._request, validation, lambda w: self._error(validation, w, True))
        return self._choice.notes()

    def _means(self, window: Window, points: Array, skip_site: bool = False) -> Array:
        data = self._observations
        return data.centre + local_means(data, window, points, data.deviations, skip_site=skip_site)

    def _error(self, validation: Validation, window: Window, skip_site: bool) -> float:
        return float(validation.scores(validation.predict(lambda points: self._means(window, points, skip_site))))

    def error_curves(self) -> tuple[Curves, Curves]:
        """Validation and training RMSE against window size, by bandwidth type: figure 2 of Brunsdon (2011).

        A window that was given is shown among sizes from a quarter of it to four times it.
        """
        self._require_fit()
        if len(self._observations.sites) < 2:
            return {}, {}
        validation = Validation(self._observations, self.seed)
        kernel, kind, size = astuple(self._choice.window)

        def curve(kind: str, sizes: Array, skip_site: bool) -> tuple[Array, Array]:
            return sizes, np.array([self._error(validation, Window(kernel, kind, s), skip_site) for s in sizes])

        around = size * 2.0 ** np.arange(-2, 2.1, 0.5)
        around = around if kind == "fixed" else np.unique(np.clip(around.round(), 1, len(self._observations)))
        validated = self.curves_ or {kind: curve(kind, around, True)}
        distinct = {name: sizes[np.r_[True, sizes[1:] > 1.2 * sizes[:-1]]] for name, (sizes, _) in validated.items()}
        return validated, {name: curve(name, sizes, False) for name, sizes in distinct.items()}

    def _estimate(self, points: Array) -> Array:
        return self._means(self._choice.window, points)

    def _left_out(self, validation: Validation) -> Array:
        return validation.predict(lambda points: self._means(self._choice.window, points, skip_site=True))

    def _resampler(self) -> ResampledMeans:
        if self._draws is None:
            counts = resample_counts(len(self._observations), int(self.resamples), self.seed)
            self._draws = ResampledMeans(self._observations, self._choice.window, counts)
        return self._draws

    def _prepare_uncertainty(self) -> None:
        self._resampler()

    def _confidence(self, points: Array, level: float) -> Array:
        return np.column_stack([self._estimate(points), spread_of_draws(self._resampler()(points), level)])
