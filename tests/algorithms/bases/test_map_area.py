"""Where a tool maps, what bounds its values, and what it says of its error."""

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from every_algorithm import OLDER_MAPPING_ALGORITHMS, POINTS, TEMPORARY, VALUES, clean, outcome, parameters_for
from geosmooth.core import KernelRegression
from layers import ORIGIN, Log, cells, column, layer_of, run
from scenes import table, xy
from standalone import dialog_defaults
from surveys import survey

SURFACES = [name for name in OLDER_MAPPING_ALGORITHMS if name not in ("gwsummary", "detectbreaks")]
CORNER = (POINTS - ORIGIN).min(axis=1) < 400


def corner():
    return layer_of(POINTS[CORNER], value=VALUES[CORNER])


def square(low, high):
    (left, bottom), (right, top) = ORIGIN + low, ORIGIN + high
    return layer_of([f"POLYGON(({left} {bottom}, {right} {bottom}, {right} {top}, {left} {top}))"], kind="Polygon")


@pytest.mark.parametrize("algorithm", OLDER_MAPPING_ALGORITHMS)
def test_dialogs_map_where_the_data_reach_and_scripts_keep_the_extent(algorithm):
    in_dialog = outcome(algorithm, corner(), **dialog_defaults(f"geosmooth:{algorithm}"))
    assert np.isnan(in_dialog[[0, -1]]).all() and np.isnan(in_dialog[:, [0, -1]]).all(), "the outline is cut flat"
    in_box = outcome(algorithm, corner(), **{**dialog_defaults(f"geosmooth:{algorithm}"), "MARGIN": False})
    assert np.isnan(in_box[:2, -2:]).all()
    assert np.isfinite(in_box[-3:-1, 1:-2]).all()
    for settings in ({}, {"COVERAGE": 0}):
        log = Log()
        assert np.isfinite(outcome(algorithm, corner(), log, CLIP_TO_HULL=False, **settings)).all()
        assert ("Set COVERAGE to 1" in log.text) == (not settings)


def test_a_margin_adds_cells_and_moves_none():
    given = {
        "INPUT": corner(),
        "FIELD": "value",
        "BANDWIDTH": 100,
        "PIXEL_SIZE": 10,
        "COVERAGE": 1,
        "OUTPUT": TEMPORARY,
    }
    box, whole = (run("kernelregression", **given, **others)["OUTPUT"] for others in ({}, {"MARGIN": True}))
    shift = (np.subtract(*(gdal.Open(each).GetGeoTransform() for each in (box, whole)))[[3, 0]] / [-10, 10]).tolist()
    (top, left), (rows, columns) = map(round, shift), cells(box).shape
    assert shift == pytest.approx([top, left]) and min(shift) > 0
    known = np.isfinite(cells(box))
    assert cells(whole)[top : top + rows, left : left + columns][known] == pytest.approx(cells(box)[known])


def test_meuse_s_lone_sample_lies_on_a_spur_and_not_on_a_stalk():
    layer = run("sampledata", SURFACE=5, OUTPUT_FEATURES=TEMPORARY)["OUTPUT_FEATURES"]
    inside = np.isfinite(
        cells(run("kernelregression", INPUT=layer, FIELD="zinc", COVERAGE=1, OUTPUT=TEMPORARY)["OUTPUT"])
    )
    assert ndimage.label(ndimage.distance_transform_edt(inside) > 5)[1] == 1


def test_a_mask_or_a_distance_replaces_the_reach():
    masked = outcome("kernelregression", corner(), COVERAGE=1, MASK=square(-500, 1500))
    assert masked.shape == (20, 20)
    assert np.isfinite(masked).all()
    assert np.isfinite(outcome("kernelregression", corner(), COVERAGE=1, MAX_DISTANCE=5000)).all()


def test_values_out_of_bounds_are_named_and_can_be_stopped():
    rows = table("meuse")
    layer, log = layer_of(xy(rows), "EPSG:28992", value=rows["zinc"]), Log()
    assert outcome("localtrend", layer, log, DEGREE=2).min() < -1000
    assert "far beyond the data's 113 to 1,840" in log.text
    boxed = outcome("localtrend", layer, DEGREE=2, BOUNDS=2)
    assert (boxed.min(), boxed.max()) == (113, 1839)

    dry, log = layer_of(POINTS, value=np.maximum(VALUES - 2000, 0)), Log()
    assert outcome("localtrend", dry, log).min() < 0
    assert "Set BOUNDS to 1" in log.text
    assert np.nanmin(outcome("localtrend", dry, **dialog_defaults("geosmooth:localtrend"))) == 0


@pytest.mark.parametrize("algorithm", SURFACES)
def test_held_out_residuals_give_the_stated_error(algorithm):
    layer = layer_of([ORIGIN, *POINTS], value=[None, *VALUES.tolist()])
    results = run(algorithm, **parameters_for(algorithm, layer, OUTPUT_FEATURES=TEMPORARY))
    residuals = column(results["OUTPUT_FEATURES"], "cv_residual")
    assert np.isnan(residuals[0])
    assert np.sqrt(np.mean(residuals[1:] ** 2)) == pytest.approx(results["CV_RMSE"])
    assert results["MAP_RMSE"] == pytest.approx(results["CV_RMSE"], rel=0.3)


def test_every_feature_is_held_out_even_when_the_score_uses_a_sample(monkeypatch):
    monkeypatch.setattr("geosmooth.core.estimation.method.VALIDATION_POINTS", 20)
    results = run("kernelregression", **parameters_for("kernelregression", clean(), OUTPUT_FEATURES=TEMPORARY))
    others = [
        KernelRegression(100).fit(np.delete(POINTS, n, 0), np.delete(VALUES, n)).predict(POINTS[[n]]) for n in range(90)
    ]
    assert column(results["OUTPUT_FEATURES"], "cv_residual") == pytest.approx(VALUES - np.ravel(others), abs=1e-3)


def test_on_survey_lines_the_log_gives_the_error_of_the_map():
    points, values = survey("lines", 0)[:2]
    layer, log = layer_of(ORIGIN + points, value=values), Log()
    results = run("kernelregression", log, INPUT=layer, FIELD="value", PIXEL_SIZE=500, OUTPUT=TEMPORARY)
    assert results["MAP_RMSE"] > 1.5 * results["CV_RMSE"]
    assert "in a typical cell, which is farther" in log.text
    assert np.isfinite(cells(results["OUTPUT"])).all()
