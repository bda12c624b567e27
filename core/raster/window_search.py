"""Chooses window sizes by cross-validation on a few blocks of a raster."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import map_chunks, portion
from .filters import kernel_mean, trim, window_sums
from .grain import Grain
from .step_smoother import DiscLattice, blend, disc_radii
from .three_stage import jump_cells, jump_limit, one_sided_means, three_stage_halo

_FOLDS = 5
_TRIALS = 6
# 11 stands in for 9, whose windows are centred on every cell and take two or three times as long on rough ground.
_STEP_WINDOWS = (5, 11, 19, 29, 41, 57)
_DETECTION_WINDOWS = (3, 5, 7, 9, 13, 17)
_KERNEL_WINDOWS = (3, 5, 7, 9, 11, 15, 19, 25, 33, 43, 57, 75, 99)
_WIDEST_FOR_TERRACES = 57
_CHANCE = 0.01  # the share by which an error can rise merely from where the windows fall on an edge


class _Trial(NamedTuple):
    values: Array
    hidden: Array


class WindowSearch:
    """Each trial hides a fifth of a block's cells, no two touching, behind the mean of their eight neighbours.

    Validation would keep terraces, since they predict their own cells. So a window must span some of the ``grain``'s.
    """

    def __init__(self, blocks: list[Array], grain: Grain) -> None:
        self._blocks, self._grain, self._trials, truths = blocks, grain, [], []
        for number, block in enumerate(blocks):
            known, ones = np.isfinite(block), np.ones(3)
            rows, columns = np.indices(block.shape)
            for fold in range(min(_FOLDS, math.ceil(_TRIALS / len(blocks)))):
                hidden = known & ((rows + 2 * columns + number) % _FOLDS == fold)
                shown = known & ~hidden
                around = ratio(window_sums(np.where(shown, block, 0), ones, ones), window_sums(shown * 1.0, ones, ones))
                self._trials.append(_Trial(np.where(hidden, around, block), hidden))
                truths.append(block[hidden])
        self._truth = np.concatenate(truths)

    def _at_hidden(self, find: Callable[[_Trial], Array]) -> Array:
        """Something whose last two axes are a trial's rows and columns, at the hidden cells of all the trials."""
        return np.hstack(list(map_chunks(lambda trial: find(trial)[..., trial.hidden], self._trials)))

    def _error(self, smoothed: Array) -> float:
        errors = smoothed - self._truth
        errors = errors[np.isfinite(errors)]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else 0.0

    def _fitting(self, sizes: Sequence[int], least: float = 0) -> list[int]:
        longest_side = max(max(block.shape) for block in self._blocks)
        inside = [size for size in sizes if size <= longest_side] or [sizes[0]]
        return [size for size in inside if size >= min(least, _WIDEST_FOR_TERRACES)] or inside[-1:]

    def kernel_window(self) -> int:
        def error(window: int) -> float:
            return self._error(self._at_hidden(lambda trial: kernel_mean(trial.values, window)))

        return best_size(self._fitting(_KERNEL_WINDOWS, self._grain.terrace), error)[0]

    def step_window(self) -> int:
        @functools.cache
        def sums(radius: int) -> Array:
            lattice = DiscLattice(radius, self._grain, self._blocks, draft=True)

            def within(trial: _Trial) -> Array:
                """Only the windows centred in the block count. The rest would cost the most and weigh the least."""
                padded = np.pad(trial.values, radius, constant_values=np.nan)
                return trim(lattice.sums(padded, (-radius, -radius)), radius)

            with portion(0, 0):  # a window has two radii, and progress must not run back for the second
                return self._at_hidden(within)

        def error(window: int) -> float:
            return self._error(blend([sums(radius) for radius in disc_radii(window, self._grain)]))

        return best_size(self._fitting(_STEP_WINDOWS, 3 * self._grain.terrace), error, 1, _CHANCE)[0]

    def _best_partner(self, window: int, partners: list[int], alpha: float) -> tuple[int, float]:
        """The best smoothing window for a detection window, and its error. They all share the jump cells."""
        limit, halo = jump_limit(window, self._grain, alpha), three_stage_halo(window, max(partners))

        def mark(trial: _Trial) -> tuple[Array, Array, Array]:
            return *jump_cells(np.pad(trial.values, halo, "edge"), window, limit), trial.hidden

        def error(partner: int) -> float:
            def smooth(trial: tuple[Array, Array, Array]) -> Array:
                (values, jumps, hidden), spare = trial, (max(partners) - partner) // 2
                return one_sided_means(trim(values, spare), trim(jumps, spare), partner, hidden)[hidden]

            return self._error(np.hstack(list(map_chunks(smooth, marked))))

        with portion(0, 0):
            marked = list(map_chunks(mark, self._trials))
        return best_size(partners, error)

    def three_stage_windows(self, alpha: float, first: int | None, second: int | None) -> tuple[int, int]:
        """The detection and smoothing windows, either of which may be given."""
        chosen: dict[int, int] = {}

        def error(window: int) -> float:
            near = [size for size in _KERNEL_WINDOWS if min(window, 57) <= size <= max(3 * window, 25)]
            partners = [second] if second else self._fitting(near, self._grain.terrace)
            chosen[window], least = self._best_partner(window, partners, alpha)
            return least

        first = best_size([first] if first else self._fitting(_DETECTION_WINDOWS), error, 3)[0]
        return first, chosen[first]


def best_size(
    sizes: Sequence[int], error: Callable[[int], float], patience: int = 2, margin: float = 0.0
) -> tuple[int, float]:
    """Try sizes in order, until the last few have brought no gain, and the error is a share ``margin`` too high."""
    errors: list[float] = []
    for number, size in enumerate(sizes):
        with portion(number / len(sizes), (number + 1) / len(sizes)):
            errors.append(error(size))
        if number - int(np.argmin(errors)) >= patience and errors[-1] >= (1 + margin) * min(errors):
            break
    return sizes[int(np.argmin(errors))], min(errors)
