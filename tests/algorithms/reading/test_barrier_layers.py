import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsRectangle

from every_algorithm import TEMPORARY
from layers import ORIGIN, Log, cells, column, layer_of, run

X, Y = ORIGIN
SQUARE = {"EXTENT": f"{X},{X + 1000},{Y},{Y + 1000}", "PIXEL_SIZE": 20, "OUTPUT": TEMPORARY}
EAST = QgsRectangle(X + 500, Y - 100, X + 1100, Y + 1100).asWktPolygon()


@pytest.fixture
def halves():
    generator = np.random.default_rng(0)
    points = 1000 * generator.random((150, 2))
    return layer_of(ORIGIN + points, value=generator.normal(10 * (points[:, 0] > 500), 0.1))


def reprojected(layer, crs):
    import processing

    return processing.run("native:reprojectlayer", {"INPUT": layer, "TARGET_CRS": crs, "OUTPUT": TEMPORARY})["OUTPUT"]


@pytest.mark.parametrize(
    "algorithm", ["kernelregression", "localtrend", "bilateralregression", "kriging", "bestsurface", "gwsummary"]
)
def test_an_outline_in_another_crs_parts_the_map(algorithm, halves):
    barriers = reprojected(layer_of([EAST], kind="Polygon"), "EPSG:4326")
    given = {"FIELDS": ["value"]} if algorithm == "gwsummary" else {"FIELD": "value"}
    given.update({"METHODS": [0], "FOLDS": 2} if algorithm == "bestsurface" else {})
    surface = cells(run(algorithm, INPUT=halves, BARRIERS=barriers, **given, **SQUARE)["OUTPUT"])
    np.testing.assert_allclose(surface, np.tile(np.repeat([0, 10], 25), (50, 1)), atol=0.3)


def test_a_local_distribution_keeps_to_its_side(halves):
    settings = {"BARRIERS": layer_of([EAST], kind="Polygon"), "POINT": f"{X + 501},{Y + 500}", "BANDWIDTH": 200}
    table = run("localdistribution", INPUT=halves, FIELD="value", OUTPUT_TABLE=TEMPORARY, **settings)["OUTPUT_TABLE"]
    assert np.nansum(column(table, "mass") * column(table, "value")) == pytest.approx(10, abs=0.1)


def test_detected_lines_serve_as_barriers(step):
    lines = run("detectbreaks", INPUT=step, FIELD="value", OUTPUT_BREAKS=TEMPORARY)["OUTPUT_BREAKS"]
    errors = [run("kriging", INPUT=step, FIELD="value", BARRIERS=each)["CV_RMSE"] for each in (lines, None)]
    assert errors[0] < 0.7 * errors[1]


def test_a_parallel_stays_curved_in_a_projection():
    points = np.array([[x, y] for x in np.arange(4.0, 15) for y in (48.9, 48.98, 49.02, 49.1)])
    layer = reprojected(layer_of(points, "EPSG:4326", value=1.0 * (points[:, 1] > 49)), "EPSG:32632")
    border = layer_of(["LINESTRING(0 49, 18 49)"], "EPSG:4326", "LineString")
    result = run(
        "kernelregression", INPUT=layer, FIELD="value", BANDWIDTH=3e4, BARRIERS=border, OUTPUT_FEATURES=TEMPORARY
    )
    np.testing.assert_allclose(column(result["OUTPUT_FEATURES"], "residual"), 0, atol=1e-6)


def test_an_empty_closed_area_is_no_data_and_the_log_says_so(halves):
    log, pond = Log(), f"CURVEPOLYGON(CIRCULARSTRING({X - 300} {Y}, {X - 100} {Y}, {X - 300} {Y}))"
    area = {**SQUARE, "EXTENT": f"{X - 400},{X},{Y - 200},{Y + 200}"}
    barriers = layer_of([pond], kind="CurvePolygon")
    surface = cells(run("kernelregression", log, INPUT=halves, FIELD="value", BARRIERS=barriers, **area)["OUTPUT"])
    assert np.isnan(surface).sum() == pytest.approx(np.pi * 25, abs=3)
    assert "barriers shut them off" in log.text


def test_unusable_layers(halves):
    given, log = {"INPUT": halves, "FIELD": "value", "BANDWIDTH": 100}, Log()
    run("kernelregression", log, **given, BARRIERS=layer_of([], kind="LineString"))
    assert "0 features" in log.text
    with pytest.raises(QgsProcessingException, match="0 lines or polygons"):
        run("kernelregression", **given, BARRIERS=halves)
    long = layer_of([f"LINESTRING({', '.join(f'{X + n / 50} {Y + n % 2}' for n in range(50_001))})"], kind="LineString")
    with pytest.raises(QgsProcessingException, match="at most 50,000"):
        run("kernelregression", **given, BARRIERS=long)
