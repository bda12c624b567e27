"""Settings that are valid, but probably not what was meant, get a word in the log."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException

from every_algorithm import POINTS, TEMPORARY, VALUES, clean
from layers import ORIGIN, Log, column, layer_of, run


def in_degrees():
    return layer_of((POINTS - ORIGIN) / 1e5 + [9, 45], "EPSG:4326", value=VALUES)


@pytest.mark.parametrize(
    ("algorithm", "layer", "settings", "message"),
    [
        ("kernelregression", in_degrees, {"BANDWIDTH": 0.001}, "in metres even for a layer in degrees"),
        ("kernelregression", in_degrees, {"BANDWIDTH": 99, "PIXEL_SIZE": 40}, "in one cell. It is in degrees"),
        ("kernelregression", clean, {"NEIGHBOURS": 9}, "Did you mean NEIGHBORS?"),
        ("kernelregression", clean, {"NEIGHBORS": 1}, "holds only its own place"),
        ("localdistribution", clean, {"POINT": "9,45"}, "farther from the data than the data are wide"),
        ("kriging", clean, {"MODEL": 3, "NUGGET": 0, "RANGE": 500, "SILL": 1e9}, "1 was added to it"),
    ],
)
def test_the_log_says_so(algorithm, layer, settings, message):
    log = Log()
    run(algorithm, log, INPUT=layer(), FIELD="value", **settings)
    assert message in log.text


def test_locations_outside_the_hull_are_counted():
    log, places = Log(), layer_of(ORIGIN + np.array([[500, 500], [1200, 500]]))
    result = run("trendsurface", log, INPUT=clean(), FIELD="value", LOCATIONS=places, OUTPUT_FEATURES=TEMPORARY)
    assert np.isfinite(column(result["OUTPUT_FEATURES"], "estimate")).all()
    assert "1 of the 2 locations lies outside" in log.text


def test_the_automatic_window_leaves_real_residuals():
    points = run("sampledata", OUTPUT_FEATURES=TEMPORARY)["OUTPUT_FEATURES"]
    result = run("kernelregression", INPUT=points, FIELD="value", OUTPUT_FEATURES=TEMPORARY)
    assert np.median(np.abs(column(result["OUTPUT_FEATURES"], "residual"))) > 0.005


def test_quantiles_may_be_a_list():
    settings = {"STATISTICS": [0], "QUANTILES": [0.1, 0.9], "NEIGHBORS": 20, "OUTPUT_FEATURES": TEMPORARY}
    layer = run("gwsummary", INPUT=clean(), FIELDS=["value"], **settings)["OUTPUT_FEATURES"]
    assert layer.fields().names() == ["value", "value_mean", "value_q10", "value_q90"]


def test_results_can_be_a_new_table_in_the_inputs_geopackage(tmp_path):
    path, settings = tmp_path / "wells.gpkg", {"FIELD": "value", "BANDWIDTH": 100}
    run("kernelregression", INPUT=clean(), OUTPUT_FEATURES=path, **settings)
    settings["OUTPUT_FEATURES"] = f"""ogr:dbname='{path}' table="new" (geom)"""
    with pytest.raises(QgsProcessingException, match="input given by its layer name"):
        run("kernelregression", INPUT=path, **settings)  # QGIS 3.22 would add an empty table, and then fail
    run("kernelregression", INPUT=f"{path}|layername=wells", **settings)
    assert [len(column(f"{path}|layername={name}", "value")) for name in ("wells", "new")] == [90, 90]
