"""Cross-validation of averaged steps. Every window would change with each point left out, so it works in folds."""

from __future__ import annotations

import math

import numpy as np

from ..base.checks import Array
from ..base.execution import map_points, portion
from ..windows.search import Curve
from .sites import Sites
from .step_field import StepField, Windows, window_sizes

_LADDER = (768, 384, 192, 96, 48, 24)
_FOLDS = 5
FITTED_SITES = 10_000  # over all the folds that are used


class HeldOut:
    """Predicts each fifth of the sites from the rest. With many sites, fewer fifths are enough."""

    def __init__(self, sites: Sites, usable: Array, seed: int) -> None:
        fold = np.random.default_rng(seed).permutation(len(sites)) % _FOLDS
        count = min(_FOLDS, len(sites), math.ceil(FITTED_SITES / len(sites)))
        self._sites = sites
        self._folds = [(np.flatnonzero(fold == n), sites.subset(usable & (fold != n))) for n in range(count)]
        self.rows = np.concatenate([rows for rows, _ in self._folds])
        self._windows: dict[tuple[int, int], Windows] = {}

    def predict(self, size: int) -> Array:
        """The predictions at ``rows``."""
        parts = []
        for number, (rows, training) in enumerate(self._folds):
            with portion(number / len(self._folds), (number + 1) / len(self._folds)):
                for each in window_sizes(size):
                    if (number, each) not in self._windows:
                        self._windows[number, each] = Windows(training, each)
                field = StepField([self._windows[number, each] for each in window_sizes(size)])
                parts.append(map_points(field.soft, self._sites.flat[rows]))
        return np.concatenate(parts)


def choose_size(sites: Sites, usable: Array, held_out: HeldOut) -> tuple[int, Curve]:
    """The largest window whose squared error is within one paired standard error of the least.

    A few points beside a cliff make most of the error, so small differences are chance, and large windows place
    a cliff best.
    """
    sizes = sorted({min(size, len(sites)) for size in _LADDER}, reverse=True)
    weights = (sites.weights * usable)[held_out.rows]
    shares = weights / weights.sum()
    losses: dict[int, Array] = {}

    def least() -> int:
        return min(losses, key=lambda size: float(shares @ losses[size]))

    def is_worse(size: int) -> bool:
        excess = losses[size] - losses[least()]
        return bool(shares @ excess > np.linalg.norm(shares * (excess - shares @ excess)) + 1e-12 * sites.noise**2)

    for number, size in enumerate(sizes):
        with portion(number / len(sizes), (number + 1) / len(sizes)):
            losses[size] = (held_out.predict(size) - sites.values[held_out.rows]) ** 2
        if is_worse(size) or size < least() / 2:
            break
    tried = sorted(losses)
    curve = Curve(tuple(tried), tuple(math.sqrt(shares @ losses[size]) for size in tried))
    return max(size for size in tried if not is_worse(size)), curve
