"""The formulas of the local statistics, for a block of windows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arithmetic import pick, ratio
from ..base.checks import Array

DEFAULT_STATISTICS = ("mean", "sd", "skew", "median", "iqr", "qi")
PAIR_STATISTICS = ("cov", "corr", "spearman")
STATISTICS = (*DEFAULT_STATISTICS, "var", "cv", "kurt", "neff", "z", *PAIR_STATISTICS, "mode")
FIELD_STATISTICS = tuple(name for name in STATISTICS if name not in PAIR_STATISTICS)
MAX_PERMUTATIONS = 99_999
QUARTILES_NEEDED = {"median": (0.5,), "iqr": (0.25, 0.75), "qi": (0.25, 0.5, 0.75)}


Statistic = Callable[[Array, Array], float]


class Column(NamedTuple):
    """One result: a statistic of one field or of two. A quantile has a ``share``, and the user's own a ``function``."""

    name: str
    statistic: str
    fields: tuple[int, ...]
    share: float | None = None
    function: Statistic | None = None


def quantile_name(share: float) -> str:
    """0.1 is q10, and 0.025 is q2_5."""
    return "q" + np.format_float_positional(100 * share, 8, trim="-").replace(".", "_")


def _row_sums(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)


def effective_size(weights: Array) -> Array:
    """Kish's (Σw)²/Σw²: how many equally weighted observations would be as precise."""
    return ratio(weights.sum(axis=1) ** 2, _row_sums(weights, weights))


class Shape(ABC):
    """The statistics that follow from central moments. The mean is ``_start`` + ``_shift``."""

    _start: Array
    _shift: Array

    @abstractmethod
    def _central(self, order: int) -> Array:
        """The mean of (x − mean) ** order, for an order of 2, 3 or 4."""

    @property
    def mean(self) -> Array:
        return self._start + self._shift

    @cached_property
    def var(self) -> Array:
        return self._central(2)

    @cached_property
    def sd(self) -> Array:
        return np.sqrt(self.var)

    @property
    def skew(self) -> Array:
        return ratio(self._central(3), self.var * self.sd)

    @property
    def kurt(self) -> Array:
        return ratio(self._central(4), self.var**2) - 3

    @property
    def cv(self) -> Array:
        # A mean that is zero but for rounding must not give a huge ratio.
        size = np.where(np.abs(self.mean) > 1e-13 * self.sd, np.abs(self.mean), 0)
        return ratio(self.sd, size) * np.sign(self.mean)

    def z(self, values: Array) -> Array:
        return ratio(values - self._start - self._shift, self.sd)

    def correlation(self, other: Shape, covariance: Array) -> Array:
        return np.clip(ratio(covariance, self.sd * other.sd), -1, 1)


class Moments(Shape):
    """Moments about each window's own mean, so that they stay exact however large that mean is."""

    def __init__(self, weights: Array, values: Array) -> None:
        self._weights, self._total = weights, weights.sum(axis=1)
        # Starting from a value in the window makes the spread of a constant exactly zero.
        self._start = pick(values, weights.argmax(axis=1))
        self.deviations = values - self._start[:, None]
        self._shift = self._average(weights, self.deviations)
        self.deviations -= self._shift[:, None]

    def _average(self, weighted: Array, factor: Array) -> Array:
        return ratio(_row_sums(weighted, factor), self._total)

    @cached_property
    def _weighted(self) -> Array:
        return self._weights * self.deviations

    @cached_property
    def _squares(self) -> Array:
        return self.deviations * self.deviations

    def _central(self, order: int) -> Array:
        weighted = self._weighted * self.deviations if order == 4 else self._weighted
        return self._average(weighted, self.deviations if order == 2 else self._squares)

    @property
    def neff(self) -> Array:
        return effective_size(self._weights)

    def cov(self, other: Moments) -> Array:
        return self._average(self._weighted, other.deviations)

    def corr(self, other: Moments) -> Array:
        return self.correlation(other, self.cov(other))


def from_quantiles(name: str, quantiles: dict[float, Array]) -> Array:
    if name == "median":
        return quantiles[0.5]
    spread = quantiles[0.75] - quantiles[0.25]
    if name == "iqr":
        return spread
    return ratio((quantiles[0.5] - quantiles[0.75]) + (quantiles[0.5] - quantiles[0.25]), spread)


def by_function(function: Statistic, values: Array, weights: Array) -> Array:
    """It gets each window's values that have any weight, and those weights, which sum to 1."""
    windows = ((row[own > 0], own[own > 0]) for row, own in zip(np.broadcast_to(values, weights.shape), weights))
    return np.array([float(function(row, own / own.sum())) if len(own) else np.nan for row, own in windows])


def known_mean(values: Array, axis: int) -> Array:
    """Of those that are not NaN, without numpy's warning where none is."""
    return ratio(np.nansum(values, axis), 1.0 * np.isfinite(values).sum(axis))


def covariance_of_draws(first: Array, second: Array) -> Array:
    """Along the last axis, over the draws in which both are defined."""
    first, second = first + 0 * second, second + 0 * first
    return known_mean((first - known_mean(first, -1)[..., None]) * (second - known_mean(second, -1)[..., None]), -1)


def false_discovery_adjusted(p_values: Array) -> Array:
    """Benjamini–Hochberg adjusted p-values of one map. NaN stays NaN and is not a test."""
    adjusted = np.full(p_values.shape, np.nan)
    known = np.flatnonzero(np.isfinite(p_values))
    descending = known[np.argsort(-p_values[known])]
    scaled = p_values[descending] * len(known) / np.arange(len(known), 0, -1)
    adjusted[descending] = np.minimum.accumulate(scaled)
    return adjusted
