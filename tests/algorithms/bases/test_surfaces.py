import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException

from layers import ORIGIN, UTM, Log, cells, column, layer_of, run, vertices, write_raster
from scenes import rmse, split
from standalone import render, run_and_style

TEMPORARY = "TEMPORARY_OUTPUT"
SQUARE = f"500000,501000,5000000,5001000 [{UTM}]"


def test_kernel_regression_on_the_swiss_rainfall():
    points, rain, held_points, held_rain = split("sic97", "rainfall")
    common = {"INPUT": layer_of(points, None, rain=rain), "FIELD": "rain"}
    assert run("kernelregression", **common, BANDWIDTH_TYPE=1)["FITTED_BANDWIDTH"] == pytest.approx(11_310, rel=0.01)
    held = layer_of(held_points, None, rain=held_rain)
    results = run("kernelregression", **common, BANDWIDTH=11_240, LOCATIONS=held, OUTPUT_FEATURES=TEMPORARY)
    assert results["CV_RMSE"] == pytest.approx(69.671, abs=1e-3)
    assert results["OUTPUT_FEATURES"].fields().names() == ["rain", "estimate"]
    assert rmse(column(results["OUTPUT_FEATURES"], "estimate"), held_rain) == pytest.approx(61.175, abs=1e-3)
    assert "OUTPUT" not in results


def test_the_raster_holds_the_estimates_at_cell_centres(step):
    common = {"INPUT": step, "FIELD": "value", "BANDWIDTH": 80}
    centre = layer_of([ORIGIN + np.array([75, 1000 - 165])], label=["row 5, column 2"])
    results = run(
        "kernelregression",
        **common,
        EXTENT=SQUARE,
        PIXEL_SIZE=30,
        OUTPUT=TEMPORARY,
        LOCATIONS=centre,
        OUTPUT_FEATURES=TEMPORARY,
    )
    dataset = gdal.Open(results["OUTPUT"])
    assert dataset.GetGeoTransform() == (500_000, 30, 0, 5_001_000, 0, -30)
    assert (dataset.RasterXSize, dataset.GetRasterBand(1).GetDescription()) == (34, "estimate")
    assert dataset.GetMetadata()["GEOSMOOTH_FITTED_BANDWIDTH"] == "80.0"
    assert cells(results["OUTPUT"])[5, 2] == pytest.approx(column(results["OUTPUT_FEATURES"], "estimate")[0])


def test_a_template_is_copied_exactly(step, tmp_path):
    transform = (9.001, 0.002, 0, 45.161, 0, -0.001)
    template = write_raster(tmp_path / "t.tif", np.zeros((7, 5)), transform, "EPSG:4326")
    path = run("kernelregression", INPUT=step, FIELD="value", BANDWIDTH=50, TEMPLATE=template, OUTPUT=TEMPORARY)[
        "OUTPUT"
    ]
    assert gdal.Open(path).GetGeoTransform() == transform
    np.testing.assert_allclose(cells(path)[[0, -1]], [[1] * 5, [0] * 5], atol=0.1)


def test_masks_and_empty_windows_are_nodata():
    layer = layer_of(ORIGIN + np.array([[0, 0], [1000, 0], [0, 1000]]), value=[1.0, 2.0, 3.0])
    common = {"INPUT": layer, "FIELD": "value", "BANDWIDTH": 300, "PIXEL_SIZE": 100, "OUTPUT": TEMPORARY}
    x, y = np.meshgrid(np.arange(50, 1000, 100), np.arange(950, 0, -100))
    near = np.minimum.reduce([np.hypot(x, y), np.hypot(x - 1000, y), np.hypot(x, y - 1000)]) < 300
    ring = "POLYGON((5e5 5e6,501000 5e6,501000 5000500,5e5 5000500,5e5 5e6),"
    ring += "(500100 5000100,500200 5000100,500200 5000200,500100 5000200,500100 5000100))"
    cases = [
        ({"CLIP_TO_HULL": True}, x + y <= 1000),
        ({"MAX_DISTANCE": 300}, near),
        ({"MASK": layer_of([ring], kind="Polygon")}, (y < 500) & ((x != 150) | (y != 150))),
        ({"KERNEL": 2}, near),
    ]
    for settings, expected in cases:
        log = Log()
        assert (np.isfinite(cells(run("kernelregression", log, **common, **settings)["OUTPUT"])) == expected).all()
    assert f"{(~near).sum()} of 100 cells are NoData" in log.text


def test_bilateral_regression_writes_every_output(step, tmp_path):
    outputs = dict.fromkeys(
        ["OUTPUT", "OUTPUT_SE", "OUTPUT_LOWER", "OUTPUT_UPPER", "OUTPUT_FEATURES", "OUTPUT_BREAKS"], TEMPORARY
    )
    results = run(
        "bilateralregression", INPUT=step, FIELD="value", PIXEL_SIZE=20, REPORT=tmp_path / "r.html", **outputs
    )
    features, breaks = results["OUTPUT_FEATURES"], results["OUTPUT_BREAKS"]
    assert features.fields().names() == [
        "value",
        "estimate",
        "residual",
        "se",
        "lower",
        "upper",
        "cv_residual",
        "outlier",
    ]
    np.testing.assert_allclose(column(features, "residual"), column(features, "value") - column(features, "estimate"))
    assert column(breaks, "jump") == pytest.approx([1], abs=0.1)
    assert column(breaks, "length")[0] == pytest.approx(next(breaks.getFeatures()).geometry().length())
    assert np.abs(vertices(breaks)[0][:, 1] - 5_000_500).max() < 100
    assert (cells(results["OUTPUT_LOWER"]) <= cells(results["OUTPUT_UPPER"])).all()
    assert cells(results["OUTPUT_SE"]).mean(axis=1).argmax() in range(22, 28)
    assert (tmp_path / "r.html").read_text().count("data:image/png") == 9


def test_break_lines_stop_at_the_extent(step):
    west = f"500000,500400,5000000,5001000 [{UTM}]"
    results = run(
        "bilateralregression", INPUT=step, FIELD="value", BANDWIDTH=80, DELTA=0.5, EXTENT=west, OUTPUT_BREAKS=TEMPORARY
    )
    assert np.vstack(vertices(results["OUTPUT_BREAKS"]))[:, 0].max() == pytest.approx(500_400, abs=5)


def test_the_log_says_when_there_are_no_edges_and_that_result_can_be_passed_back():
    flat = run("sampledata", SURFACE=1, OUTPUT_FEATURES=TEMPORARY)["OUTPUT_FEATURES"]
    log, common = Log(), {"INPUT": flat, "FIELD": "value", "PIXEL_SIZE": 0.1, "OUTPUT": TEMPORARY}
    first = run("bilateralregression", log, **common, OUTPUT_BREAKS=TEMPORARY)
    assert "No edges were found" in log.text
    assert first["OUTPUT_BREAKS"].featureCount() == 0
    chosen = {name[7:]: value for name, value in first.items() if name.startswith("FITTED_")}
    assert (cells(run("bilateralregression", **{**common, **chosen})["OUTPUT"]) == cells(first["OUTPUT"])).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"BANDWIDTH": 5, "NEIGHBORS": 5}, "takes only one"),
        ({"BANDWIDTH": -5}, "is -5; it must be at least 0"),
        ({"BANDWIDTH": 0}, "above zero"),
        ({"FIELD": "nothing"}, "Choose one of: value"),
        ({"FIELD": None}, "no Z coordinates"),
        ({"PIXEL_SIZE": 1e-5}, "Use a pixel size of"),
        ({"LEVEL": 1}, "Try 0.95"),
    ],
)
def test_bad_settings_get_a_sentence(step, settings, message):
    with pytest.raises(QgsProcessingException, match=message) as caught:
        run("kernelregression", **{"INPUT": step, "FIELD": "value", "OUTPUT": TEMPORARY, **settings})
    assert "Traceback" not in str(caught.value)


def test_results_load_named_and_styled(step):
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_BREAKS", "OUTPUT_FEATURES"], TEMPORARY)
    parameters = {"INPUT": step, "FIELD": "value", "BANDWIDTH": 80, "DELTA": 0.5, "PIXEL_SIZE": 20, **outputs}
    _, layers = run_and_style("geosmooth:bilateralregression", parameters)
    assert layers["OUTPUT"].name() == "value: bilateral regression"
    assert layers["OUTPUT_FEATURES"].renderer().classAttribute() == "cv_residual"
    image = render([layers["OUTPUT_BREAKS"], layers["OUTPUT"]], 200)
    top, bottom = image.pixelColor(100, 20), image.pixelColor(100, 180)
    assert top.green() > 200 > 100 > top.blue()  # yellow
    assert bottom.blue() > bottom.green()  # purple
    assert any(image.pixelColor(100, row).name() == "#e8112d" for row in range(80, 120))


def test_sample_data_holds_the_truth():
    results = run(
        "sampledata", SURFACE=2, COUNT=2000, NOISE=0.25, SIZE=150, OUTPUT=TEMPORARY, OUTPUT_FEATURES=TEMPORARY
    )
    points = results["OUTPUT_FEATURES"]
    radius = np.hypot(*(np.vstack(vertices(points)) - 0.5).T)
    np.testing.assert_allclose(column(points, "truth"), (radius <= 0.25) - 2 * radius**2, atol=1e-12)
    assert rmse(column(points, "value"), column(points, "truth")) == pytest.approx(0.25, rel=0.05)
    assert cells(results["OUTPUT"], 2)[75, 75] == pytest.approx(1, abs=1e-3)
    assert rmse(cells(results["OUTPUT"], 1), cells(results["OUTPUT"], 2)) == pytest.approx(0.25, rel=0.05)


@pytest.mark.parametrize(("pixel", "is_large"), [(2, True), (20, False)])
def test_the_log_says_when_a_map_is_approximated(step, pixel, is_large):
    log = Log()
    run("localtrend", log, INPUT=step, FIELD="value", PIXEL_SIZE=pixel, EXTENT=SQUARE, OUTPUT=TEMPORARY)
    assert ("This large map is approximated" in log.text) == is_large


def test_asking_for_another_output_changes_no_result(step):
    settings = {"INPUT": step, "FIELD": "value", "PIXEL_SIZE": 2, "EXTENT": SQUARE, "INTERVAL": 1, "THRESHOLD": 0.5}
    asked, log = ["OUTPUT", "OUTPUT_SE", "OUTPUT_EXCEEDANCE"], Log()
    together = run("localtrend", log, **settings, **dict.fromkeys(asked, TEMPORARY))
    assert "approximated" in log.text
    for output in asked:
        alone = run("localtrend", **settings, **{"OUTPUT": None, output: TEMPORARY})
        np.testing.assert_allclose(cells(alone[output]), cells(together[output]), rtol=0, atol=1e-6)
