"""Raster smoothing that keeps jumps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError
from ..base.options import MAX_STEP_WINDOW, MAX_WINDOW, SMOOTHING_METHODS
from ..base.words import Caution
from ..estimation.estimator import Estimator
from ..geometry.grid import Tile, assemble
from .filters import kernel_mean, trim
from .grain import measure_grain
from .noise import difference_sizes, known_values
from .source import RASTER_TILE_SIDE, Source, coarse_samples
from .step_smoother import StepSmoother, disc_radii
from .three_stage import jump_limit, three_stage, three_stage_halo
from .window_search import WindowSearch

_CHECKED_SIDE = 96
_MORE_THAN_NOISE = 1.25  # on noisy rasters a smoother removes 0.75 to 1 of the noise, and on real terrain 1.7 or more
_PATTERNED = 1.1  # what is removed, over its differences between neighbours: 1 for noise, and 1.2 or more for terrain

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
        self._smoother = self._build(self.window_, self.smoothing_window_)
        if self.method == "three-stage":
            sizes, given = f"k = {self.window_}, k* = {self.smoothing_window_}", self.window and self.smoothing_window
        else:
            sizes, given = f"{self.window_}", self.window or self.smoothing_window
        self.notes_ = [
            *self._grain.notes(),
            f"Noise{'' if self.noise else ' estimated from the raster'}: {self.noise_:g}.",
            f"Window{'' if given else ' chosen by cross-validation on sampled blocks'}: {sizes} cells.",
        ]
        if self._removes_detail():
            self.notes_.append(
                Caution(
                    "The smoothing removes more than this raster's noise, so real detail such as terrain goes with it. "
                    "Look at the residuals. The raster may need a narrower window, or no smoothing."
                )
            )
        return self

    def _removes_detail(self) -> bool:
        function, halo = self._smoother
        removed = []
        for sample in self._samples[:2]:
            padded = np.pad(sample[:_CHECKED_SIDE, :_CHECKED_SIDE], halo, constant_values=np.nan)
            removed.append(trim(padded, halo) - function(padded, (-halo, -halo)))
        noise = measure_grain(self._samples, None).noise if self.noise else self.noise_
        sizes, roughness = known_values(removed), difference_sizes(removed, self._grain.stride, (1, 1))
        if not len(roughness):
            return False
        # Noise with heavy tails is large too, but it has no pattern.
        return bool(np.mean(sizes**2) > max((_MORE_THAN_NOISE * noise) ** 2, _PATTERNED**2 * np.mean(roughness**2)))

    def _build(self, window: int, smoothing_window: int) -> Smoother:
        if self.method == "averaged-steps":
            steps = StepSmoother(disc_radii(window, self._grain), self._grain, self._samples)
            return steps, steps.halo
        if self.method == "kernel":
            return lambda values, _: trim(kernel_mean(values, window), window // 2), window // 2
        limit, halo = jump_limit(window, self._grain, self.alpha), three_stage_halo(window, smoothing_window)
        return lambda values, _: three_stage(values, window, smoothing_window, limit), halo

    def _smooth_tile(self, tile: Tile) -> Array:
        """The tile's smoothed values and their residuals."""
        function, halo = self._smoother
        values = self._source.padded(tile, halo, repeat_edges=self.method == "three-stage")
        smoothed = observed = trim(values, halo)
        known = np.isfinite(observed)
        if known.any():
            smoothed = function(values - self._centre, (tile.row - halo, tile.column - halo)) + self._centre
        return np.dstack([np.where(known, smoothed, np.nan), observed - smoothed])

    def _choose_windows(self) -> tuple[int, int]:
        first, second = (None if size is None else int(size) for size in (self.window, self.smoothing_window))
        if self.method != "three-stage":
            first = second = (second or first) if self.method == "kernel" else (first or second)
        if first and second:
            return first, second
        # A hidden cell's neighbours share its error, unless they are taken at the scale of the raster's source.
        stride, blocks = coarse_samples(self._samples, self._grain.stride)
        search = WindowSearch(blocks, replace(self._grain, scale=1.0, terrace=self._grain.terrace / stride))
        if self.method == "three-stage":
            given = (size and max(size // stride | 1, 3) for size in (first, second))
            found = search.three_stage_windows(self.alpha, *given)
        else:
            found = (search.kernel_window() if self.method == "kernel" else search.step_window(),) * 2
        highest = MAX_STEP_WINDOW if self.method == "averaged-steps" else MAX_WINDOW
        window, smoothing_window = (min(size * stride | 1, highest) for size in found)
        return first or window, second or smoothing_window

    def tiles(self, side: int = RASTER_TILE_SIDE) -> Iterator[tuple[Tile, Array]]:
        """Each tile with a (rows, columns, 2) array of the smoothed values and the residuals."""
        self._require_fit()
        return self._source.map(self._smooth_tile, side)

    def smooth(self) -> Array:
        """The whole smoothed raster."""
        self._require_fit()
        return whole_raster(self._source, self.tiles())
