"""Warnings about settings that are valid but probably slips, such as degrees given for metres."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...core.base.checks import Array
from ...core.geometry.space import bounding_box, embed
from ..framework.log import Log


def _box(coordinates: Array, geographic: bool) -> tuple[Array, Array, float]:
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


def warn_of_remote_places(log: Log, coordinates: Array, places: Array, geographic: bool) -> None:
    low, high, across = _box(coordinates, geographic)
    positions = embed(places[np.isfinite(places).all(axis=1)], geographic)
    gaps = np.linalg.norm(positions - np.clip(positions, low, high), axis=1)
    if across and (gaps > across).any():
        log.warn(
            f"{(gaps > across).sum():,} of the {len(places):,} locations are farther from the data than the data are "
            "wide, so their results say little. Check their coordinates and CRS."
        )
