"""Weighted quantiles of a block of windows, by three rules."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arithmetic import pick, ratio
from ..base.checks import Array

QUANTILE_RULES = ("step", "interpolated", "gwmodel")
_EXACT_TIE = 1e-11


class SortedValues:
    """A field in ascending order. Equal values keep the order they were given in, as they do in GWmodel."""

    def __init__(self, values: Array, given_order: Array) -> None:
        order = np.lexsort([given_order, values])
        self.ascending = values[order]
        self.rank = np.empty(len(values), np.intp)
        self.rank[order] = np.arange(len(values))


def _first_above(cumulative: Array, level: Array) -> Array:
    above = cumulative > level[:, None]
    above[:, -1] = True
    return above.argmax(axis=1)


def weighted_quantiles(
    weights: Array,
    ranks: Array,
    field: SortedValues,
    shares: Sequence[float],
    rule: str,
    support: tuple[Array, Array] | None = None,
) -> Array:
    """One column per share. ``ranks`` gives the place in ``field`` of each column of weights, or of each weight
    when every row is already in ascending order.

    An unbounded kernel gives some weight to every observation, even those dropped as negligible. ``support``
    then holds, for each row, the lowest value that carries weight and a value left out (NaN for none).
    """
    if ranks.ndim == 1 and (np.diff(ranks) < 0).any():
        order = np.argsort(ranks)
        weights, ranks = weights.take(order, axis=1), ranks[order]
    cumulative = np.cumsum(weights, axis=1)
    total = cumulative[:, -1]
    results = np.empty((len(weights), len(shares)))
    for column, share in enumerate(shares):
        above = _first_above(cumulative, (share + _EXACT_TIE) * total)
        if rule == "step":
            reaching, level = above.copy(), (share - _EXACT_TIE) * total
            tied = pick(cumulative, np.maximum(above - 1, 0)) > level
            reaching[tied] = _first_above(cumulative[tied], level[tied])
            lower, upper = field.ascending[pick(ranks, reaching)], field.ascending[pick(ranks, above)]
            results[:, column] = lower + (upper - lower) / 2
        elif rule == "gwmodel":
            results[:, column] = field.ascending[np.maximum(pick(ranks, above) - 1, 0)]
        else:
            values = field.ascending[ranks]
            results[:, column] = _interpolate(weights, cumulative, values, values[above], share * total, field, support)
    results[~(total > 0)] = np.nan
    return results


def _interpolate(
    weights: Array,
    cumulative: Array,
    values: Array,
    upper: Array,
    level: Array,
    field: SortedValues,
    support: tuple[Array, Array] | None,
) -> Array:
    """Equation 22 of Brunsdon et al. (2002). Equal values share their weight evenly, so their order is no matter."""
    rows = np.arange(len(weights))
    first, end = np.searchsorted(values, upper, "left"), np.searchsorted(values, upper, "right")
    before = np.where(first > 0, cumulative[rows, first - 1], 0)
    if support is None:
        carrying = np.cumsum(weights > 0, axis=1)
        lower_count = np.where(first > 0, carrying[rows, first - 1], 0)
        equals = carrying[rows, end - 1] - lower_count
        lower = np.where(lower_count > 0, values[_first_above(carrying, lower_count - 1)], upper)
    else:
        lowest, left_out = support
        start = np.searchsorted(field.ascending, upper, "left")
        equals = np.searchsorted(field.ascending, upper, "right") - start - (left_out == upper)
        place = start - 1 - (field.ascending[start - 1] == left_out)
        lower = field.ascending[np.maximum(place, 0)]
        lower = np.where((place >= 0) & (lower >= lowest), lower, upper)
    along = ratio((level - before) * equals, cumulative[rows, end - 1] - before)
    return lower + (upper - lower) * np.clip(along, 0, 1)
