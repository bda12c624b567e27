"""Finds values that stand so far from the rest that they are probably codes for missing data, or mistakes."""

from __future__ import annotations

import re

import numpy as np

from .checks import Array

_AT_EACH_END = 6
# The gap to the rest, in ranges of the rest. A long tail seldom leaves the first, and never the same value twice.
_LONE_GAP, _REPEATED_GAP, _CODE_GAP = 10.0, 2.0, 0.5
_FEWEST_OTHERS = 3


def _looks_like_a_code(value: float) -> bool:
    return bool(re.fullmatch(r"-99(\.9+)?|-?9{3,}(\.\d+)?|-3276[78]|32767|65535", f"{value:.10g}"))


def _is_negative_flag(distinct: Array, counts: Array, place: int) -> bool:
    """A negative whole number, again and again, that is no natural tail of the quantities from zero up."""
    value, first = float(distinct[place]), int(np.searchsorted(distinct, 0))
    rest, repeats = distinct[first : first + 1000], counts[first:]
    if value % 1 or counts[place] < 3 or len(rest) < 8:
        return False
    if (
        re.fullmatch(r"-(9+8?|88+|77+)", f"{value:.0f}")
        or np.mean(rest % 1 != 0) > 0.7  # measured so finely, a tail would not keep to one whole number
        or rest[0] - value > 4 * np.median(np.diff(rest[:10]))
    ):
        return True
    # Zeros pile up where a quantity such as rainfall can go no lower, and a true tail would thin out beyond them.
    alone = all(_looks_like_a_code(each) for each in distinct[:first].tolist() if each != value)
    return bool(alone and rest[0] == 0 and repeats[0] > 3 * repeats[1:4].max() and counts[place] > repeats[1])


def isolated_extremes(values: Array) -> list[float]:
    """The distinct values, at either end, that a wide gap parts from all the others."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)

    def is_apart(place: int, rest: Array) -> bool:
        value = float(distinct[place])
        gap, code = max(rest[0] - value, value - rest[-1]), _looks_like_a_code(value)
        if value < 0 <= rest[0] and (code or _is_negative_flag(distinct, counts, place)):
            return True
        if (
            value < 0 < rest[0]
            and counts[place] > 1
            and len(rest) >= 20
            and gap > 5 * (rest[len(rest) // 10] - rest[0])
        ):
            return True  # one negative value, again and again, among quantities
        needed = _CODE_GAP if code else _REPEATED_GAP if counts[place] > 1 else _LONE_GAP
        return (code or len(rest) >= 4 * _FEWEST_OTHERS) and gap > needed * (rest[-1] - rest[0])

    # Codes can hide each other, so as many as possible are set aside together.
    trims = [(low, high) for low in range(_AT_EACH_END + 1) for high in range(_AT_EACH_END + 1)]
    for low, high in sorted(trims, key=sum, reverse=True):
        rest = distinct[low : len(distinct) - high]
        if low + high and len(distinct) - low - high >= _FEWEST_OTHERS:
            places = [*range(low), *range(len(distinct) - high, len(distinct))]
            if all(is_apart(place, rest) for place in places):
                return distinct[places].tolist()
    return (
        [value for value in distinct[[0, -1]].tolist() if _looks_like_a_code(value)] if 1 < len(distinct) <= 3 else []
    )
