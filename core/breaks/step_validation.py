"""Cross-validation of averaged steps. Every window would change with each point left out, so it works in folds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import map_chunks, map_points, portion
from ..windows.search import Curve
from .sites import Sites
from .step_field import StepField, Windows, window_sizes

_LADDER = (768, 384, 192, 96, 48, 24)
_FOLDS = 5
_CLEAR_GAIN = 0.04  # of the squared error
FITTED_SITES = 10_000  # over all the folds that are used


class Fold(NamedTuple):
    """``rows`` of the sites, to be predicted from those that are ``kept``."""

    rows: Array
    kept: Array


def fifths(count: int, seed: int, everywhere: bool = False) -> list[Fold]:
    """Each fifth of so many sites. With many sites, fewer fifths are enough."""
    fold = np.random.default_rng(seed).permutation(count) % _FOLDS
    used = min(_FOLDS, count, _FOLDS if everywhere else math.ceil(FITTED_SITES / count))
    return [Fold(np.flatnonzero(fold == number), fold != number) for number in range(used)]


class FoldFits:
    """The windows fitted in each fold, kept because neighbouring sizes share them."""

    def __init__(self, sites: Sites, usable: Array, folds: Sequence[Fold], lines: cKDTree | None) -> None:
        self.folds, self._lines = folds, lines
        self._folds = [(sites.flat[rows], sites.subset(usable & kept)) for rows, kept in folds]
        self.rows = np.concatenate([fold.rows for fold in folds])
        self.values, self.weights = sites.values[self.rows], (sites.weights * usable)[self.rows]
        self._windows: dict[tuple[int, int], Windows] = {}
        self._predicted: dict[int, Array] = {}

    def predict(self, size: int) -> Array:
        """The predictions at ``rows``."""
        if size not in self._predicted:
            parts = map_chunks(partial(self._predict_fold, size), range(len(self._folds)))
            self._predicted[size] = np.concatenate(list(parts))
        return self._predicted[size]

    def _predict_fold(self, size: int, number: int) -> Array:
        flat, training = self._folds[number]
        sizes = [min(each, len(training)) for each in window_sizes(size)]
        for each in sizes:
            if (number, each) not in self._windows:
                self._windows[number, each] = Windows(training, each, self._lines)
        return map_points(StepField([self._windows[number, each] for each in sizes]).soft, flat)


def choose_size(sites: Sites, held_out: FoldFits, weights: Array) -> tuple[int, Curve]:
    """The largest window whose squared error is within one paired standard error of the least.

    A few points beside a cliff make most of the error, so small differences are chance, and large windows place
    a cliff best.
    """
    sizes = sorted({min(size, len(sites)) for size in _LADDER}, reverse=True)
    if len(sizes) > 1 and sizes[0] < 1.4 * sizes[1]:  # in a fold, the two would be much the same
        del sizes[1]
    shares = weights / weights.sum()
    losses: dict[int, Array] = {}

    def least() -> int:
        return min(losses, key=lambda size: float(shares @ losses[size]))

    def is_worse(size: int) -> bool:
        excess = losses[size] - losses[least()]
        return bool(shares @ excess > np.linalg.norm(shares * (excess - shares @ excess)) + 1e-12 * sites.noise**2)

    for number, size in enumerate(sizes):
        with portion(number / len(sizes), (number + 1) / len(sizes)):
            losses[size] = (held_out.predict(size) - held_out.values) ** 2
        if is_worse(size) or size < least() / 2:
            break
    tried = sorted(losses)
    curve = Curve(tuple(tried), tuple(math.sqrt(shares @ losses[size]) for size in tried))
    return max(size for size in tried if not is_worse(size)), curve


def is_unpatterned(places: Array, errors: Array) -> bool:
    """Whether held-out errors are unlike their nearest neighbours', as far as can be told."""
    nearest = cKDTree(places).query(places, [2])[1][:, 0]
    return bool(abs(errors @ errors[nearest]) <= max(0.04, 1.5 / math.sqrt(len(errors))) * (errors @ errors))


def kriging_share(of_steps: Array, of_kriging: Array, weights: Array, favoured: str) -> float:
    """Kriging's share of a blend, from the two methods' held-out errors.

    The share of least squared error is drawn towards 1 as far as its gain over kriging is uncertain. A method that is
    ``favoured``, "steps" or "kriging", is used alone unless the blend clearly beats it.
    """
    shares, difference = weights / weights.sum(), of_steps - of_kriging
    best = float(np.clip(shares @ (of_steps * difference) / max(shares @ difference**2, 1e-300), 0, 1))
    least = (of_steps - best * difference) ** 2

    def z_of_gain(errors: Array) -> float:
        gains = errors**2 - least
        return float(shares @ gains) / max(float(np.linalg.norm(shares * (gains - shares @ gains))), 1e-300)

    if favoured:
        alone = of_steps if favoured == "steps" else of_kriging
        if z_of_gain(alone) < 1 or shares @ least > (1 - _CLEAR_GAIN) * shares @ alone**2:
            return float(favoured == "kriging")
    certainty = 1 - 1 / (1 + min(2 * z_of_gain(of_kriging), 1e3) ** 2)
    share = 1 - (1 - best) * certainty
    return 1.0 if share > 0.85 else 0.0 if share < 0.1 else round(share, 2)  # one method alone is quicker
