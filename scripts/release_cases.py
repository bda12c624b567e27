"""The runs that a release records. Every setting is given, since what is chosen automatically may improve."""

from __future__ import annotations

from typing import Any

_POINTS_ALONE = {"INPUT": "points.geojson", "FIELD": "value"}
_POINTS = {**_POINTS_ALONE, "PIXEL_SIZE": 125}
_COVARIANCE = {"MODEL": 1, "RANGE": 300, "SILL": 0.2, "NUGGET": 0.01}
_SURFACE = ["OUTPUT", "OUTPUT_SE", "OUTPUT_FEATURES"]
_LINES = "OUTPUT_BREAKS"

# For each algorithm: its settings, and the outputs to keep. The first output is the one that its saved model gives.
CASES: dict[str, tuple[dict[str, Any], list[str]]] = {
    "kernelregression": ({**_POINTS, "BANDWIDTH": 100, "ITERATIONS": 2, "RESAMPLES": 20}, _SURFACE),
    "bilateralregression": ({**_POINTS, "BANDWIDTH": 100, "DELTA": 0.4, "RESAMPLES": 10}, [*_SURFACE, _LINES]),
    "localtrend": ({**_POINTS, "NEIGHBORS": 30, "DEGREE": 1}, _SURFACE),
    "trendsurface": ({**_POINTS, "ORDER": 2}, [*_SURFACE, "OUTPUT_COEFFICIENTS"]),
    "logistictrend": ({**_POINTS, "THRESHOLD": 0.03, "ORDER": 1}, [*_SURFACE, "OUTPUT_COEFFICIENTS"]),
    "kriging": ({**_POINTS, **_COVARIANCE, "ORDER": 1, "NEIGHBORS": 16}, _SURFACE),
    "jumpsurface": ({**_POINTS, "NEIGHBORS": 48}, [*_SURFACE, _LINES]),
    "detectbreaks": ({**_POINTS, "NEIGHBORS": 48}, ["OUTPUT_PROBABILITY", _LINES]),
    "bestsurface": ({**_POINTS, "METHODS": [0, 3], "FOLDS": 2}, ["OUTPUT", "OUTPUT_FEATURES", "OUTPUT_SCORES"]),
    "gwsummary": (
        {"INPUT": "points.geojson", "FIELDS": ["value", "other"], "PIXEL_SIZE": 500, "NEIGHBORS": 30, "KERNEL": 2}
        | {"STATISTICS": list(range(15)), "QUANTILES": "0.1"},
        ["OUTPUT", "OUTPUT_FEATURES"],
    ),
    "gwpca": (
        {"INPUT": "points.geojson", "FIELDS": ["value", "other"], "PIXEL_SIZE": 250, "NEIGHBORS": 30, "KERNEL": 2},
        ["OUTPUT", "OUTPUT_FEATURES"],
    ),
    "localdistribution": (
        {"INPUT": "points.geojson", "FIELD": "value", "BANDWIDTH": 100, "VALUE_BANDWIDTH": 0.1}
        | {"POINT": "500500,5000500"},
        ["OUTPUT_TABLE"],
    ),
    "testboundary": ({**_POINTS_ALONE, "ZONE_FIELD": "zone"}, [_LINES]),
    "gwr": ({**_POINTS, "COVARIATE_FIELDS": ["other"], "NEIGHBORS": 60}, ["OUTPUT", "OUTPUT_FEATURES"]),
    "mgwr": ({**_POINTS, "COVARIATE_FIELDS": ["other"], "TERM_NEIGHBORS": "30, 60"}, ["OUTPUT", "OUTPUT_FEATURES"]),
    "areastatistics": (
        {**_POINTS, **_COVARIANCE, "THRESHOLD": 0.5, "SIMULATIONS": 2},
        ["OUTPUT_FEATURES", "OUTPUT_SIMULATIONS"],
    ),
    "nextsamples": ({**_POINTS, **_COVARIANCE, "COUNT": 3}, ["OUTPUT_FEATURES"]),
    "manysurfaces": (
        {"INPUT": "points.geojson", "FIELDS": ["value", "other"], "GROUP_FIELD": "zone", "PIXEL_SIZE": 250}
        | {**_COVARIANCE, "EXACT": True, "CONTOUR_INTERVAL": 0.5},
        [*_SURFACE, "OUTPUT_TABLE", "OUTPUT_CONTOURS"],
    ),
    "zones": ({"INPUT": "points.geojson", "FIELDS": ["value"], "COUNT": 2}, ["OUTPUT_FEATURES", "OUTPUT_BORDERS"]),
    "rasterzones": ({"INPUT": "raster.tif", "COUNT": 2}, ["OUTPUT", "OUTPUT_FEATURES", "OUTPUT_BORDERS"]),
    "fillraster": ({"INPUT": "raster.tif"}, ["OUTPUT", "OUTPUT_SE"]),
    "jumpsmooth": ({"INPUT": "raster.tif", "WINDOW": 9, "NOISE": 0.1}, ["OUTPUT", "OUTPUT_RESIDUALS"]),
    "detectjumps": ({"INPUT": "raster.tif", "WINDOW": 5, "NOISE": 0.1}, ["OUTPUT_STRENGTH", "OUTPUT", _LINES]),
    "sampledata": ({"SURFACE": 2, "COUNT": 20, "SIZE": 8, "SEED": 3}, ["OUTPUT", "OUTPUT_FEATURES"]),
}

# These always choose something for themselves, so only the names in their results are promised.
AUTOMATIC = ("bestsurface", "areastatistics", "nextsamples", "manysurfaces", "zones", "rasterzones", "fillraster")
