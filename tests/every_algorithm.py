"""One table of the algorithms that read points, so that a case written once runs across all of them."""

import numpy as np

from geosmooth.core import sample_points
from layers import ORIGIN, cells, column, layer_of, run

TEMPORARY = "TEMPORARY_OUTPUT"
_UNIT, VALUES, _ = sample_points("step", 90, 0.05)
POINTS, VALUES = ORIGIN + np.round(1000 * _UNIT, 2), np.round(1500 + 1000 * VALUES, 1)

# Given settings keep the cases quick. AUTOMATIC holds only what an algorithm cannot do without.
AUTOMATIC = {
    "kernelregression": {},
    "bilateralregression": {},
    "gwsummary": {},
    "localdistribution": {},
    "localtrend": {},
    "trendsurface": {},
    "logistictrend": {"THRESHOLD": 1500},
    "kriging": {},
    "jumpsurface": {},
    "detectbreaks": {},
    "bestsurface": {},
    "manysurfaces": {},
}
GIVEN = {
    "kernelregression": {"BANDWIDTH": 100},
    "bilateralregression": {"BANDWIDTH": 100, "DELTA": 400, "RESAMPLES": 0},
    "gwsummary": {"BANDWIDTH": 100},
    "localdistribution": {"BANDWIDTH": 100},
    "localtrend": {"NEIGHBORS": 30, "DEGREE": 1},
    "trendsurface": {"ORDER": 2},
    "logistictrend": {"THRESHOLD": 1500, "ORDER": 1},
    "kriging": {"MODEL": 1, "RANGE": 300, "SILL": 1e5, "NUGGET": 1e3},
    "jumpsurface": {"NEIGHBORS": 48},
    "detectbreaks": {"NEIGHBORS": 48},
    "bestsurface": {"METHODS": [2], "FOLDS": 2},
    "manysurfaces": {"MODEL": 1, "RANGE": 300, "SILL": 1e5, "NUGGET": 1e3, "LINES_AS": 0},
}
POINT_ALGORITHMS = list(GIVEN)
# These need the fields of COMPANIONS too, or give no map of the values.
COMPANIONS = {
    "other": np.round(np.cos(np.arange(90)) + VALUES / 2000, 2),
    "zone": np.where(_UNIT[:, 1] > 0.5, "N", "S"),
}
NEEDING_MORE = {
    "gwr": ({"COVARIATE_FIELDS": ["other"]}, {"NEIGHBORS": 40}),
    "mgwr": ({"COVARIATE_FIELDS": ["other"]}, {"TERM_NEIGHBORS": "30, 60"}),
    "gwpca": ({}, {"BANDWIDTH": 200}),
    "testboundary": ({"ZONE_FIELD": "zone"}, {}),
    "areastatistics": ({}, {**GIVEN["kriging"], "LINES_AS": 0}),
    "nextsamples": ({"COUNT": 1}, {**GIVEN["kriging"], "LINES_AS": 0}),
    "zones": ({}, {"COUNT": 2, "TRANSFORM": 0, "LINES_AS": 0}),
}
SURVEYS = {"areastatistics": "mean", "nextsamples": "gain", "zones": "area"}  # with the field to compare
MAPPING_ALGORITHMS = [name for name in GIVEN if name != "localdistribution"]
OLDER_MAPPING_ALGORITHMS = [name for name in MAPPING_ALGORITHMS if name != "manysurfaces"]  # scripts get older defaults


for _name, (_needed, _given) in NEEDING_MORE.items():
    AUTOMATIC[_name], GIVEN[_name] = _needed, {**_needed, **_given}


def clean():
    return layer_of(POINTS, value=VALUES)


def raster_output(algorithm):
    return "OUTPUT_PROBABILITY" if algorithm == "detectbreaks" else "OUTPUT"


def parameters_for(algorithm, layer, settings=GIVEN, field="value", **others):
    fields = {
        "gwsummary": {"FIELDS": field},
        "manysurfaces": {"FIELDS": field},
        "zones": {"FIELDS": field},
        "gwpca": {"FIELDS": [field, "other"]},
    }.get(algorithm, {"FIELD": field})
    parameters = {"INPUT": layer, **fields, **settings[algorithm]}
    if algorithm == "testboundary":
        return {**parameters, "OUTPUT_BREAKS": TEMPORARY, **others}
    if algorithm in SURVEYS:
        return {**parameters, "PIXEL_SIZE": 100, "OUTPUT_FEATURES": TEMPORARY, **others}
    if algorithm == "localdistribution":
        place = f"{ORIGIN[0] + 500},{ORIGIN[1] + 500}"
        return {**parameters, "POINT": place, "OUTPUT_TABLE": TEMPORARY, **others}
    return {**parameters, "PIXEL_SIZE": 100, raster_output(algorithm): TEMPORARY, **others}


def outcome(algorithm, layer, log=None, **options):
    """The numbers of an algorithm's main output."""
    result = run(algorithm, log, **parameters_for(algorithm, layer, **options))
    if algorithm == "localdistribution":
        return column(result["OUTPUT_TABLE"], "density") * 1000
    if algorithm in SURVEYS:
        return column(result["OUTPUT_FEATURES"], SURVEYS[algorithm]) * 100
    if algorithm == "testboundary":
        return np.concatenate([column(result["OUTPUT_BREAKS"], name) for name in ("jump", "se")])
    return cells(result[raster_output(algorithm)], 2 if algorithm in NEEDING_MORE else 1)
