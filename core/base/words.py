"""Sentences for the user, and the numbers in them."""

from __future__ import annotations

import math


class Caution(str):
    """A note which says that the data break a method's assumption. The plugin shows it as a warning."""


def counted(count: int, one: str, many: str = "") -> str:
    """A count with words that agree with it.

    >>> counted(1, "place lies", "places lie"), counted(1200, "cell")
    ('1 place lies', '1,200 cells')
    """
    return f"1 {one}" if count == 1 else f"{count:,} {many or one + 's'}"


def rounded(value: float, digits: int = 3) -> str:
    """A few significant digits, with no exponent for ordinary sizes and no sign on zero."""
    if not math.isfinite(value):
        return "–"
    number = float(f"{value:.{digits}g}") + 0.0
    return f"{number:,.0f}" if 10 ** max(3, digits - 1) <= abs(number) < 1e15 else f"{number:,.{digits + 1}g}"


def percent(share: float) -> str:
    """To two digits, so that a verdict and its details agree."""
    return f"{rounded(100 * share, 2)}%" if abs(share) >= 0.001 else "0%"
