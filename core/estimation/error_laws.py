"""The distribution of an error over its expected size, from which come both limits and chances."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, stdtr, stdtrit

from ..base.checks import Array

_TAIL_SHAPES = np.array([3.0, 4, 6, 9, 15, 40])
_TAIL_POINTS = 10
FITTED_NUMBERS = 3
_SKEW_POINTS = 300  # scores at which a difference between the two tails is half believed


class ErrorLaw(Protocol):
    @property
    def spread(self) -> float:
        """The standard error, over the scale."""

    def limits(self, level: float) -> tuple[float, float]:
        """The scores that leave (1 − level)/2 below and above."""

    def above(self, scores: Array) -> Array:
        """The chance of a higher score."""

    def score(self, chances: Array) -> Array:
        """The inverse of that."""


@dataclass(frozen=True)
class StudentLaw:
    freedom: float = math.inf
    spread = 1.0

    def limits(self, level: float) -> tuple[float, float]:
        reach = float(ndtri((1 + level) / 2) if math.isinf(self.freedom) else stdtrit(self.freedom, (1 + level) / 2))
        return -reach, reach

    def above(self, scores: Array) -> Array:
        return ndtr(-scores) if math.isinf(self.freedom) else stdtr(self.freedom, -scores)

    def score(self, chances: Array) -> Array:
        return -ndtri(chances) if math.isinf(self.freedom) else -stdtrit(self.freedom, chances)


def _fit_tails(scores: Array) -> tuple[Array, Array]:
    """For Student's t with each of several degrees of freedom, its share of the likelihood and its best scale."""
    squares, shapes = scores[:: 1 + len(scores) // 5000, None] ** 2, _TAIL_SHAPES
    variances = np.full(len(shapes), squares.mean() + 1e-300)
    for _ in range(30):
        variances = (
            np.mean(squares * (shapes + 1) / (shapes + squares / variances), axis=0) + 1e-9 * squares.mean() + 1e-300
        )
    densities = gammaln((shapes + 1) / 2) - gammaln(shapes / 2) - np.log(shapes * variances) / 2
    logs = np.sum(densities - (shapes + 1) / 2 * np.log1p(squares / (shapes * variances)), axis=0)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), np.sqrt(variances)


def _evened(scores: Array, weights: Array) -> Array:
    """As many scores, ascending, that are distributed under equal weights as these are under theirs."""
    order = np.argsort(scores)
    passed = np.cumsum(weights[order])
    return scores[order[np.searchsorted(passed, (np.arange(len(scores)) + 0.5) / len(scores) * passed[-1])]]


def _belief_in_skew(scores: Array) -> float:
    """How far each tail is trusted on its own: more with many scores, or if the largest clearly lean to one side."""
    largest = scores[np.argsort(-np.abs(scores))[: 1 + len(scores) // 8]]
    lean = abs(float(np.sign(largest).sum())) / math.sqrt(len(largest))  # a sign test's z
    return max(len(scores) ** 2 / (len(scores) ** 2 + _SKEW_POINTS**2), 1 - (2 / max(lean, 2)) ** 4)


class ObservedLaw:
    """From signed held-out scores. With few, a fitted Student's t steadies the width, and symmetry the tails."""

    def __init__(self, scores: Array, weights: Array) -> None:
        self._scores = _evened(scores, weights)
        self._sizes = np.abs(self._scores)
        self.spread = float(np.sqrt(np.mean(self._scores**2)))
        self._tail_weights, self._tail_scales = _fit_tails(np.sort(self._sizes))
        self._belief = _belief_in_skew(self._scores)
        levels = 2 * ndtr(np.linspace(0.02, 4.5, 60)) - 1
        lower, upper = self._limits(levels)
        self._table = np.maximum.accumulate(np.r_[lower[::-1], upper]), np.r_[(1 + levels[::-1]) / 2, (1 - levels) / 2]

    def _limits(self, levels: Array) -> Array:
        """As (2, levels)."""
        count, beyond = len(self._scores), len(self._scores) * (1 - levels)
        trust = np.maximum(0.0, 1 - _TAIL_POINTS / (_TAIL_POINTS + beyond) - 1 / beyond)
        tails = stdtrit(np.minimum(_TAIL_SHAPES, count), (1 + levels[:, None]) / 2)
        fitted, own = (self._tail_scales * tails) @ self._tail_weights, np.quantile(self._sizes, levels)
        # The scores are slightly too small, since their scale and the method's settings were fitted to them.
        reach = (trust * own + (1 - trust) * fitted) * (1 + FITTED_NUMBERS / count)
        signs = np.array([[-1], [1]])
        ends = np.quantile(self._scores, (1 + signs * levels) / 2) / np.where(own, own, 1)
        return reach * (self._belief * ends + (1 - self._belief) * signs)

    def limits(self, level: float) -> tuple[float, float]:
        lower, upper = self._limits(np.array([level]))[:, 0].tolist()
        return lower, upper

    def above(self, scores: Array) -> Array:
        return np.interp(scores, *self._table, left=1, right=0)

    def score(self, chances: Array) -> Array:
        return np.interp(chances, self._table[1][::-1], self._table[0][::-1])
