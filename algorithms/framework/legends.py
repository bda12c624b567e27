"""The round numbers at which a legend's colours change, and their labels."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...core.base.checks import Array
from ...core.geometry.grid import round_size
from .colours import SIGNIFICANT, stretch

_STEPS = 8  # between a ramp's levels, or about that
_FIXED: dict[str, Sequence[float]] = {
    "probability": [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1],
    "flag": [0, 1],
    "azimuth": list(range(0, 361, 45)),
    "significance": [0, 0.01, SIGNIFICANT, 1],
}
SIGNIFICANCE_LABELS = ("Significant at 1%", f"Significant at {SIGNIFICANT:.0%}", "Not significant")
_LOPSIDED = 0.3  # a median nearer than this share of the ramp to one end leaves most of the map in a few colours
_BY_RANK = 0.7  # the rest is even spacing, which keeps the levels apart where many values tie


def rounded(value: float, tolerance: float) -> float:
    """To the largest power of ten within the tolerance."""
    return round(value, -math.floor(math.log10(tolerance))) + 0.0 if tolerance > 0 else value


def label(value: float) -> str:
    return f"{value:,.15g}"


def _by_rank(known: Array, colours: str, count: int) -> Array | None:
    """Levels with equal shares of the values between them, if those are skewed."""
    low, high = stretch(known, colours)
    if not len(known):
        return None
    if colours == "diverging":
        shares = np.linspace(-0.98, 0.98, count)
        is_skewed = np.median(np.abs(known)) < 0.5 * _LOPSIDED * high
        ranked = np.sign(shares) * np.quantile(np.abs(known), np.abs(shares))
    else:
        is_skewed = not _LOPSIDED <= (np.median(known) - low) / (high - low) <= 1 - _LOPSIDED
        ranked = np.quantile(known, np.linspace(0.02, 0.98, count))
    return ranked if is_skewed and ranked[0] < ranked[-1] else None


def round_levels(levels: Array) -> list[float]:
    """Each moves by at most a quarter of the way to a neighbour, so they keep their order."""
    gaps = np.diff(levels)
    room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) / 2
    return [rounded(level, tolerance) for level, tolerance in zip(levels.tolist(), room.tolist())]


def levels(values: Array, colours: str) -> list[float]:
    """Round rising values, at which a ramp's colours lie. Layers and the figures of reports both use them."""
    if colours in _FIXED:
        return [float(each) for each in _FIXED[colours]]
    known = values[np.isfinite(values)]
    known = known[known > 0] if colours == "spread" and (known > 0).any() else known  # known cells have an error of 0
    (low, high), ranked = stretch(known, colours), _by_rank(known, colours, _STEPS + 1)
    if ranked is not None:
        return round_levels(_BY_RANK * ranked + (1 - _BY_RANK) * np.linspace(low, high, _STEPS + 1))
    step = round_size(max((high - low) / _STEPS, 1e-12 * abs(high)))
    first = round(low / step)
    return [rounded(step * each, step / 5) for each in range(first, max(round(high / step), first + 1) + 1)]


def end_labels(marks: Sequence[float], lowest: float, highest: float) -> tuple[str, str]:
    """An end that values go beyond says so, and how far."""

    def end(mark: float, neighbour: float, extreme: float, template: str) -> str:
        shown = rounded(extreme, max(abs(mark - neighbour) / 2, abs(extreme - mark) / 10))
        is_clipped = (shown - mark) * (mark - neighbour) > 0
        return template.format(label(mark), label(shown)) if is_clipped else label(mark)

    if not (math.isfinite(lowest) and math.isfinite(highest)):
        return label(marks[0]), label(marks[-1])
    return end(marks[0], marks[1], lowest, "≤ {} (down to {})"), end(marks[-1], marks[-2], highest, "≥ {} (up to {})")


def classes(values: Array, colours: str, per: int = 1) -> list[tuple[float, float, str]]:
    """The bounds and label of each class. The outer two reach the extremes. Labels of rates are ``per`` so many."""
    known = values[np.isfinite(values)]
    edges = levels(known, colours)
    if colours == "significance":
        return list(zip(edges, edges[1:], SIGNIFICANCE_LABELS))
    lowest, highest = float(known.min(initial=edges[0])), float(known.max(initial=edges[-1]))
    shown = [rounded(lowest, (edges[1] - lowest) / 4), *edges[1:-1], rounded(highest, (highest - edges[-2]) / 4)]
    bounds, names = [lowest, *edges[1:-1], highest], [label(float(f"{each * per:.13g}")) for each in shown]
    unit = f" per {per:,}" * (per > 1)
    return [(bounds[n], bounds[n + 1], f"{names[n]} to {names[n + 1]}{unit}") for n in range(len(edges) - 1)]


def height_classes(heights: Sequence[float], are_logs: bool = False) -> list[tuple[float, float, str]]:
    """Up to three classes of break, from the lowest to the highest. Logs are labelled as ratios."""
    lowest, highest = min(heights, default=0.0), max(heights, default=1.0)
    unit = "times as high" if are_logs else "high"

    def named(height: float) -> str:
        return label(rounded(math.exp(height), math.expm1(abs(height)) / 5) if are_logs else height)

    if highest - lowest <= 0.1 * abs(highest):
        return [(lowest, highest, f"About {named(rounded((lowest + highest) / 2, abs(highest) / 10))} {unit}")]
    shown = round_levels(np.linspace(lowest, highest, 4))
    bounds = [lowest, *shown[1:-1], highest]
    return [(bounds[n], bounds[n + 1], f"{named(shown[n])} to {named(shown[n + 1])} {unit}") for n in range(3)]
