"""Warnings about settings that are valid but probably slips, such as degrees given for metres."""

from __future__ import annotations

import numpy as np

from ...core.engine.checks import Array
from ...core.engine.space import bounding_box, embed
from ..framework.run import Run


def _box(coordinates: Array, geographic: bool) -> tuple[Array, Array, float]:
    low, high = bounding_box(embed(coordinates, geographic))
    return low, high, float(np.linalg.norm(high - low))


def warn_of_tiny_distances(run: Run, coordinates: Array, geographic: bool) -> None:
    """On a layer in degrees, people often give distances in degrees too."""
    given = [name for name in ("BANDWIDTH", "RANGE", "MAX_DISTANCE") if geographic and run.given(name)]
    for name in given:
        distance, across = run.number(name) or 0.0, _box(coordinates, geographic)[2]
        if distance < min(10, 5e-5 * across):
            run.warn(
                f"'{run.label(name)}' is {distance:g} m, and the data are {across:,.0f} m across. Distances are in "
                "metres even for a layer in degrees; one degree is about 111,000 m."
            )


def warn_of_remote_places(run: Run, coordinates: Array, places: Array, geographic: bool) -> None:
    low, high, across = _box(coordinates, geographic)
    positions = embed(places[np.isfinite(places).all(axis=1)], geographic)
    gaps = np.linalg.norm(positions - np.clip(positions, low, high), axis=1)
    if across and (gaps > across).any():
        run.warn(
            f"{(gaps > across).sum():,} of the {len(places):,} locations are farther from the data than the data are "
            "wide, so their results say little. Check their coordinates and CRS."
        )
