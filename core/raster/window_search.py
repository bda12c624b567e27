"""Chooses window sizes by cross-validation on a few blocks of a raster."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import map_chunks, portion
from .filters import window_sums

_FOLDS = 5
_TRIALS = 6


class BlockValidation:
    """Each trial hides a fifth of a block's cells, no two touching, behind the mean of their eight neighbours."""

    def __init__(self, blocks: list[Array]) -> None:
        self._trials = []
        self.longest_side = max(max(block.shape) for block in blocks)
        for number, block in enumerate(blocks):
            known, ones = np.isfinite(block), np.ones(3)
            rows, columns = np.indices(block.shape)
            for fold in range(min(_FOLDS, math.ceil(_TRIALS / len(blocks)))):
                hidden = known & ((rows + 2 * columns + number) % _FOLDS == fold)
                shown = known & ~hidden
                around = ratio(window_sums(np.where(shown, block, 0), ones, ones), window_sums(shown * 1.0, ones, ones))
                self._trials.append((np.where(hidden, around, block), hidden, block[hidden]))

    def error(self, smooth: Callable[[Array], Array]) -> float:
        """The RMSE at the hidden cells, of a function from a block to its smoothed values."""
        errors = np.concatenate(list(map_chunks(lambda trial: smooth(trial[0])[trial[1]] - trial[2], self._trials)))
        errors = errors[np.isfinite(errors)]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else 0.0


def best_size(sizes: Sequence[int], error: Callable[[int], float], patience: int = 2) -> tuple[int, float]:
    """Try sizes in order, until the last few have brought no gain."""
    errors: list[float] = []
    for number, size in enumerate(sizes):
        with portion(number / len(sizes), (number + 1) / len(sizes)):
            errors.append(error(size))
        if number - int(np.argmin(errors)) >= patience:
            break
    return sizes[int(np.argmin(errors))], min(errors)
