"""Warnings about data and settings that are valid but probably slips, such as degrees given for metres."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice

import numpy as np

from ...core.base.checks import Array
from ...core.base.extremes import isolated_extremes
from ...core.base.words import counted
from ...core.geometry.space import Geographic, bounding_box, embed
from ...core.geometry.strays import strays
from ..framework.log import Log
from .source import Source

FILTER_REMEDY = "filter those features out or set them to NULL"
_SUM_TOLERANCE, _PLACE_TOLERANCE = 0.01, 0.1  # for rounding; and for rows that were summed but are skipped


def _box(coordinates: Array, geographic: Geographic) -> tuple[Array, Array, float]:
    low, high = bounding_box(embed(coordinates, geographic))
    return low, high, float(np.linalg.norm(high - low))


def warn_of_tiny_distances(log: Log, degrees: Array, distances: Mapping[str, float]) -> None:
    """On a layer in degrees, people often give distances in degrees too. ``distances`` go by their labels."""
    for label, distance in distances.items():
        across = _box(degrees, True)[2]
        if distance < min(10, 5e-5 * across):
            log.warn(
                f"'{label}' is {distance:g} m, and the data are {across:,.0f} m across. Distances are in "
                "metres even for a layer in degrees; one degree is about 111,000 m."
            )


def warn_of_remote_places(log: Log, coordinates: Array, places: Array, geographic: Geographic) -> None:
    low, high, across = _box(coordinates, geographic)
    positions = embed(places[np.isfinite(places).all(axis=1)], geographic)
    gaps = np.linalg.norm(positions - np.clip(positions, low, high), axis=1)
    if across and (gaps > across).any():
        log.warn(
            f"{(gaps > across).sum():,} of the {len(places):,} locations are farther from the data than the data are "
            "wide, so their results say little. Check their coordinates and CRS."
        )


def extreme_value_warnings(subject: str, values: Array, remedy: str, by_feature: bool = True) -> list[str]:
    """``values`` may be a sample, if they are not to be counted ``by_feature``."""

    def where(code: float) -> str:
        return f" in {counted((values == code).sum(), 'feature')}"

    return [
        f"{subject} holds {code:.10g}{where(code) if by_feature else ''}, far "
        "from all its other values, like a code for missing data. It is used as a real value; if it is not one, "
        f"{remedy}."
        for code in isolated_extremes(values)
    ]


def _are_totals(stray: Array, given: Array, values: Array) -> Array:
    """A remote site may have any reading, so a total must also add up: in its value, or in its x and y."""
    others = values[~stray & np.isfinite(values)]
    if not len(others) or not np.ptp(others):
        return np.zeros(len(stray), bool)
    unlike = stray & (np.abs(values - np.median(others)) > 3 * np.ptp(others))
    adds_up = np.zeros(len(stray), bool)
    for rest in (~stray, ~unlike):  # the total may take in other strays
        adds_up |= np.isclose(values, np.nansum(values[rest]), rtol=_SUM_TOLERANCE, atol=0)
        adds_up |= np.isclose(given, given[rest].sum(axis=0), rtol=_PLACE_TOLERANCE, atol=0).all(axis=1)
    return unlike & adds_up


def find_strays(
    log: Log, coordinates: Array, given: Array, values: Array, geographic: Geographic
) -> tuple[Array, Array]:
    """Which observations lie far from the rest; and which of those are rows of totals."""
    stray = strays(embed(coordinates, geographic))
    if not stray.any():
        return stray, np.zeros(len(stray), bool)
    bogus = _are_totals(stray, given, values)
    for rows, cause, outcome in (
        (bogus, "and hold about the sum of the others, as in a row of totals", "They are not used. Filter them out"),
        (
            stray & ~bogus,
            "as after a swapped x and y or a failed geocode",
            "They are used, but not in the default extent. If they are real sites, give an extent that covers them; "
            "if not, correct them or filter them out",
        ),
    ):
        if rows.any():
            x, y = given[rows][0].tolist()
            where = "at" if (given[rows] == (x, y)).all() else "at places such as"
            log.warn(
                f"{rows.sum():,} of the points {'lies' if rows.sum() == 1 else 'lie'} {where} ({x:.10g}, {y:.10g}), "
                f"far from the rest, {cause}. {outcome}."
            )
    return stray, bogus


def warn_of_long_lines(log: Log, source: Source, centroids: Array) -> None:
    boxes = [feature.geometry().boundingBox() for feature in islice(source.features([]), 500) if feature.hasGeometry()]
    known = centroids[np.isfinite(centroids).all(axis=1)]
    if not boxes or not len(known):
        return
    spacing = float(np.hypot(*np.ptp(known, axis=0)) / np.sqrt(len(known)))
    if np.median([np.hypot(box.width(), box.height()) for box in boxes]) > spacing / 2:
        log.warn(
            "Each line counts only at its centroid, though the lines are long. For contours or profiles, set "
            "LINES_AS to 1 to use their vertices."
        )


def warn_of_centroids(log: Log, locations: Source) -> None:
    if locations.dimension:
        shape, place = ("polygon", "over") if locations.dimension == 2 else ("line", "along")
        remedy = "use 'Means, totals and areas over a limit', or without errors 'Zonal statistics' of the raster"
        if locations.dimension == 1:
            remedy = "make the raster and use 'Points along geometry' and 'Sample raster values'"
        log.warn(
            f"Each {shape} of '{locations.name}' gets the result at its centroid, which is not the mean {place} it. "
            f"For means, {remedy}."
        )
