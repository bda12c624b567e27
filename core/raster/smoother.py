"""Raster smoothing that keeps jumps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError
from ..base.options import MAX_STEP_WINDOW, MAX_WINDOW, SMOOTHING_METHODS
from ..estimation.estimator import Estimator
from ..geometry.grid import Tile, assemble
from .filters import kernel_mean, trim
from .grain import TERRACE_HEIGHT, Grain, measure_grain
from .source import RASTER_TILE_SIDE, Source, coarse_samples
from .step_smoother import StepSmoother
from .three_stage import three_stage, three_stage_halo, threshold
from .window_search import BlockValidation, best_size

_STEP_WINDOWS = (5, 9, 13, 19, 29, 41, 57)
_DETECTION_WINDOWS = (3, 5, 7, 9, 13, 17)
_KERNEL_WINDOWS = (3, 5, 7, 9, 11, 15, 19, 25, 33, 43, 57, 75, 99)
_WIDEST_FOR_TERRACES = 57

# A smoother of a padded array, given the raster's row and column of its corner; and the halo that it needs.
Smoother = tuple[Callable[[Array, tuple[int, int]], Array], int]


def check_window(name: str, window: int | None, highest: int = MAX_WINDOW) -> None:
    checks.whole_number(name, window, 3, highest)
    if window is not None and window % 2 == 0:
        raise InputError(
            f"The {name} is {window}; it must be odd, to have a middle cell. Use {window - 1} or {window + 1}."
        )


def whole_raster(source: Source, tiles: Iterator[tuple[Tile, Array]]) -> Array:
    """The first band of the tiles, as one array."""
    return assemble(source, ((tile, values[:, :, :1]) for tile, values in tiles))[:, :, 0]


@dataclass(repr=False, eq=False)
class JumpSmoother(Estimator):
    """Removes a raster's noise without blurring its jumps. NaN is NoData, and stays so.

    The ``method`` "averaged-steps" gives Σ Pr(edge | window)·fit(edge) over straight, curved and cornered edges and
    none, in discs ``window`` cells wide. "three-stage" is Qiu's (1998): jump cells from a ``window`` of k cells at
    level ``alpha``, then a one-sided mean in a ``smoothing_window`` of k*. "kernel" is that mean with no jumps. The
    one-window methods take either window. Sizes and the ``noise`` are estimated where not given.

    >>> cliff = np.repeat([[0.0] * 10 + [5.0] * 10], 20, axis=0)
    >>> noisy = np.random.default_rng(0).normal(cliff, 0.2)
    >>> JumpSmoother().fit(noisy).smooth()[10, 8:12].round().astype(int)
    array([0, 0, 5, 5])
    """

    method: str = "averaged-steps"
    window: int | None = None
    smoothing_window: int | None = None
    alpha: float = 0.001
    noise: float | None = None
    wraps: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, SMOOTHING_METHODS)
        highest = MAX_STEP_WINDOW if self.method == "averaged-steps" else MAX_WINDOW
        check_window("window", self.window, highest)
        check_window("smoothing window", self.smoothing_window, highest)
        checks.proportion("significance level", self.alpha, 0.001)
        checks.positive("noise", self.noise)

    def fit(self, values: Any) -> JumpSmoother:
        """Choose the settings for a (rows, columns) array, or for anything that slices like one."""
        self._check_seed()
        self._source = Source(values, self.wraps)
        samples = self._source.samples(self.seed)
        self._centre = float(np.nanmedian(samples[0]))
        self._samples = [sample - self._centre for sample in samples]
        self._grain = measure_grain(samples, self.noise)
        self.noise_ = self._grain.noise
        self.window_, self.smoothing_window_ = self._choose_windows()
        self._smoother = self._build(self.window_, self.smoothing_window_, self._grain, self._samples)
        if self.method == "three-stage":
            sizes, given = f"k = {self.window_}, k* = {self.smoothing_window_}", self.window and self.smoothing_window
        else:
            sizes, given = f"{self.window_}", self.window or self.smoothing_window
        self.notes_ = [
            *self._grain.notes(),
            f"Noise{'' if self.noise else ' estimated from the raster'}: {self.noise_:g}.",
            f"Window{'' if given else ' chosen by cross-validation on sampled blocks'}: {sizes} cells.",
        ]
        return self

    def _build(self, window: int, smoothing_window: int, grain: Grain, samples: list[Array]) -> Smoother:
        if self.method == "averaged-steps":
            steps = StepSmoother(window, grain, samples)
            return steps, steps.halo
        if self.method == "kernel":
            return lambda values, _: trim(kernel_mean(values, window), window // 2), window // 2
        limit = threshold(window, grain.noise, self.alpha, grain.stride)
        if grain.terrace:  # the criterion is about half the jump
            limit = max(limit, TERRACE_HEIGHT * grain.rounding / 2)
        return lambda values, _: three_stage(values, window, smoothing_window, limit), three_stage_halo(
            window, smoothing_window
        )

    def _apply(self, smoother: Smoother, source: Source, tile: Tile, centre: float = 0.0) -> Array:
        """The tile's smoothed values and their residuals."""
        function, halo = smoother
        values = source.padded(tile, halo, repeat_edges=self.method == "three-stage")
        observed = trim(values, halo)
        known = np.isfinite(observed)
        smoothed = (
            function(values - centre, (tile.row - halo, tile.column - halo)) + centre if known.any() else observed
        )
        return np.dstack([np.where(known, smoothed, np.nan), observed - smoothed])

    def _choose_windows(self) -> tuple[int, int]:
        first, second = (None if size is None else int(size) for size in (self.window, self.smoothing_window))
        if self.method != "three-stage":
            first = second = (second or first) if self.method == "kernel" else (first or second)
        if first and second:
            return first, second
        # A hidden cell's neighbours share its error, unless they are taken at the scale of the raster's source.
        stride, blocks = coarse_samples(self._samples, self._grain.stride)
        highest = MAX_STEP_WINDOW if self.method == "averaged-steps" else MAX_WINDOW
        given = (size and max(size // stride | 1, 3) for size in (first, second))
        found = self._validated_windows(blocks, self._grain.terrace / stride, *given)
        window, smoothing_window = (min(size * stride | 1, highest) for size in found)
        return first or window, second or smoothing_window

    def _validated_windows(
        self, blocks: list[Array], terrace: float, first: int | None, second: int | None
    ) -> tuple[int, int]:
        validation, grain = BlockValidation(blocks), replace(self._grain, scale=1.0)

        def error(window: int, smoothing_window: int) -> float:
            smoother = self._build(window, smoothing_window, grain, blocks)
            return validation.error(
                lambda block: self._apply(smoother, Source(block), Tile(0, 0, *block.shape))[:, :, 0]
            )

        def fitting(sizes: tuple[int, ...], least: float = 0) -> list[int]:
            inside = [size for size in sizes if size <= validation.longest_side] or [sizes[0]]
            return [size for size in inside if size >= min(least, _WIDEST_FOR_TERRACES)] or inside[-1:]

        if self.method != "three-stage":
            # Validation would keep terraces, since they predict their own cells. So a window must span a few.
            sizes = (
                fitting(_KERNEL_WINDOWS, terrace) if self.method == "kernel" else fitting(_STEP_WINDOWS, 3 * terrace)
            )
            size = best_size(sizes, lambda each: error(each, each), 2 if self.method == "kernel" else 1)[0]
            return size, size
        partners: dict[int, int] = {}

        def error_with_best_partner(window: int) -> float:
            near = tuple(size for size in _KERNEL_WINDOWS if min(window, 57) <= size <= max(3 * window, 25))
            sizes = [second] if second else fitting(near, terrace)
            partners[window], least = best_size(sizes, lambda each: error(window, each))
            return least

        first = best_size([first] if first else fitting(_DETECTION_WINDOWS), error_with_best_partner, 3)[0]
        return first, partners[first]

    def tiles(self, side: int = RASTER_TILE_SIDE) -> Iterator[tuple[Tile, Array]]:
        """Each tile with a (rows, columns, 2) array of the smoothed values and the residuals."""
        self._require_fit()
        return self._source.map(lambda tile: self._apply(self._smoother, self._source, tile, self._centre), side)

    def smooth(self) -> Array:
        """The whole smoothed raster."""
        self._require_fit()
        return whole_raster(self._source, self.tiles())
