"""Colours and stretches, shared by layer styles and report figures."""

from __future__ import annotations

import colorsys

import numpy as np

from ...core.base.checks import Array

# Samples of the viridis and magma maps (van der Walt and Smith, CC0) and of ColorBrewer's RdBu and YlOrRd (Brewer).
_VIRIDIS = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")
_MAGMA = ("#000004", "#1d1147", "#51127c", "#832681", "#b73779", "#e75263", "#fc8961", "#fec488", "#fcfdbf")
_BLUE_TO_RED = ("#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f7f7f7", "#fddbc7", "#f4a582", "#d6604d", "#b2182b")
_YELLOW_TO_RED = ("#ffffe5", "#ffeda0", "#fed976", "#feb24c", "#fd8d3c", "#fc4e2a", "#e31a1c", "#bd0026", "#800026")
# A wheel of hues, which ends where it starts: north, north-east, east and so on.
_COMPASS = ("#d7443e", "#e08a2b", "#c9b51f", "#4ea94b", "#21a6a6", "#3a7fd5", "#7a5bd0", "#c04fb0", "#d7443e")
# Okabe and Ito's colours, which the colour-blind can tell apart, with grey for their black.
_DISTINCT = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#777777")

BREAK_COLOUR, CANDIDATE_COLOUR, UNSURE_COLOUR = "#e8112d", "#20242b", "#d4d6da"
SIGNIFICANT = 0.05
RAMPS = {
    "sequential": _VIRIDIS,
    "diverging": _BLUE_TO_RED,
    "spread": _MAGMA,
    "probability": _YELLOW_TO_RED,
    "significance": ("#3f007d", "#807dba", UNSURE_COLOUR),
    "azimuth": _COMPASS,
    "flag": ("#f7f7f7", "#6b8fb5"),
}


def stretch(values: Array, colours: str) -> tuple[float, float]:
    """The values at the two ends of the ramp. The outer 2% are clipped, so that outliers do not wash it out."""
    known = values[np.isfinite(values)]
    if colours == "azimuth":
        return 0.0, 360.0
    if colours in ("probability", "flag", "significance") or not len(known):
        return 0.0, 1.0
    if colours == "diverging":
        reach = float(np.quantile(np.abs(known), 0.98)) or float(np.abs(known).max()) or 1.0
        return -reach, reach
    low, high = np.quantile(known, [0.02, 0.98]).tolist()
    if low == high:
        low, high = float(known.min()), float(known.max())
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def shades(colours: str, count: int) -> list[str]:
    """Evenly spaced along a ramp."""
    known = np.array([list(bytes.fromhex(name[1:])) for name in RAMPS[colours]])
    places = np.linspace(0, len(known) - 1, count)
    mixed = np.column_stack([np.interp(places, np.arange(len(known)), channel) for channel in known.T])
    return ["#" + bytes(each).hex() for each in mixed.round().astype(int).tolist()]


def category_colours(count: int) -> list[str]:
    """Past the first few, hues step round the wheel by the golden angle, dark and light in turn."""
    further = (colorsys.hls_to_rgb((0.75 + 0.382 * n) % 1, 0.3 + 0.5 * (n % 2), 0.6) for n in range(count))
    return [*_DISTINCT, *("#" + bytes(round(255 * part) for part in colour).hex() for colour in further)][:count]
