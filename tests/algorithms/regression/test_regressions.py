import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProject, QgsSymbolLayer, QgsWkbTypes

from layers import ORIGIN, Log, column, layer_of, run
from regression_trials import simulated
from scenes import table, xy
from standalone import run_and_style

TEMPORARY = "TEMPORARY_OUTPUT"
COVARIATES = ["PctFB", "PctBlack", "PctRural"]
COUNTIES, EXPECTED = table("georgia"), table("georgia_adaptive_bisquare")
UNIT, VALUES, _ = simulated("smooth", 300, 2, 0)


def georgia(shapes=None, kind="Point"):
    fields = {name: COUNTIES[name] for name in ["PctBach", *COVARIATES]}
    layer = layer_of(xy(COUNTIES) if shapes is None else shapes, "EPSG:26917", kind, **fields)
    return {"INPUT": layer, "FIELD": "PctBach", "COVARIATE_FIELDS": COVARIATES, "OUTPUT_FEATURES": TEMPORARY}


def made(value=VALUES, **fields):
    layer = layer_of(ORIGIN + 1000 * UNIT[:, :2], value=value, size=UNIT[:, 2], **fields)
    return {"INPUT": layer, "FIELD": "value", "COVARIATE_FIELDS": ["size"], "OUTPUT_FEATURES": TEMPORARY}


def test_polygons_come_back_with_mgwrs_results_a_style_for_each_term_and_a_report(tmp_path):
    import processing

    shapes = [
        f"POLYGON(({x - 9} {y - 9}, {x + 9} {y - 9}, {x + 9} {y + 9}, {x - 9} {y + 9}, {x - 9} {y - 9}))"
        for x, y in xy(COUNTIES)
    ]
    outputs = {"OUTPUT": str(tmp_path / "b.tif"), "PIXEL_SIZE": 20_000, "REPORT": str(tmp_path / "r.html")}
    given = {**georgia(shapes, "Polygon"), "NEIGHBORS": 117, **outputs}
    result = processing.runAndLoadResults("geosmooth:gwr", given, feedback=Log())
    layer = QgsProject.instance().mapLayer(result["OUTPUT_FEATURES"])
    assert layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
    pairs = {"estimate": "fitted", "b_const": "b_Intercept", "se_PctFB": "se_PctFB", "t_PctRural": "t_PctRural"}
    for ours, theirs in {**pairs, **{name: name for name in ("local_r2", "local_cn", "influence", "cooks_d")}}.items():
        assert column(layer, ours) == pytest.approx(EXPECTED[theirs], abs=1e-5 * np.ptp(EXPECTED[theirs]))
    assert (result["AICC"], result["ENP"], result["R2"]) == pytest.approx((851.3503, 11.80477, 0.678074), abs=1e-4)
    assert sorted(layer.styleManager().styles()) == sorted(["const", *COVARIATES])
    layer.styleManager().setCurrentStyle("PctRural")
    classes = layer.renderer().ranges()
    fade = (
        classes[0].symbol().symbolLayer(0).dataDefinedProperties().property(QgsSymbolLayer.Property.PropertyFillColor)
    )
    assert layer.renderer().classAttribute() == "b_PctRural"
    assert fade.expressionString().startswith('if(abs("t_PctRural") > 2.4135')
    assert all(each.label().startswith("PctRural: ") and each.symbol().opacity() == 1 for each in classes)
    raster = gdal.Open(result["OUTPUT"])
    assert [raster.GetRasterBand(n).GetDescription() for n in (1, 4)] == ["b_const", "b_PctRural"]
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.index("The local model beats") < page.index("<img") < page.index("Moran")
    assert page.count("<img") == 2
    QgsProject.instance().removeAllMapLayers()


def test_counts_with_no_covariates_give_a_rate_and_its_limits(tmp_path):
    counties, log = run("sampledata", SURFACE=8, OUTPUT_FEATURES=TEMPORARY)["OUTPUT_FEATURES"], Log()
    given = {"INPUT": counties, "FIELD": "sim_cases", "FAMILY": 1, "EXPOSURE_FIELD": "population", "KERNEL": 5}
    outputs = {"OUTPUT_FEATURES": TEMPORARY, "REPORT": str(tmp_path / "r.html")}
    layer = run_and_style("geosmooth:gwr", {**given, "BANDWIDTH": 60_000, **outputs}, log)[1]["OUTPUT_FEATURES"]
    centres = np.array([list(each.geometry().centroid().asPoint()) for each in counties.getFeatures()])
    near = np.linalg.norm(centres[:, None] - centres, axis=2) <= 60_000
    cases, rate = near @ column(counties, "sim_cases"), column(layer, "rate")
    assert rate == pytest.approx(cases / (near @ column(counties, "population")), rel=1e-4)
    assert np.log(column(layer, "upper") / rate) == pytest.approx(1.96 / np.sqrt(cases), rel=0.01)
    assert np.log(rate / column(layer, "lower")) == pytest.approx(1.96 / np.sqrt(cases), rel=0.01)
    assert layer.renderer().classAttribute() == "rate" and layer.renderer().ranges()[0].label().endswith("per 100,000")
    assert "The smoothed rate" in log.text and not log.warnings
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<img") == 2
    QgsProject.instance().removeAllMapLayers()


def test_locations_get_what_the_observations_there_get():
    given = georgia()
    found = run("gwr", **given, NEIGHBORS=117, LOCATIONS=given["INPUT"])["OUTPUT_FEATURES"]
    assert column(found, "estimate") == pytest.approx(EXPECTED["fitted"], abs=1e-5)
    assert found.fields().lookupField("influence") < 0


def test_a_local_category_is_flagged_and_a_missing_value_is_predicted():
    kinds = np.where((UNIT[:, 0] < 0.3) & (UNIT[:, 3] > 0), "rare", "common").tolist()
    given = {**made(np.r_[np.nan, VALUES[1:]], use=kinds), "COVARIATE_FIELDS": ["size", "use"]}
    found = run("gwr", **given, NEIGHBORS=40)["OUTPUT_FEATURES"]
    assert {row["singular"] for row, x in zip(found.getFeatures(), UNIT[:, 0]) if x > 0.8} == {"use=rare"}
    assert np.isfinite(column(found, "estimate")).all()
    assert np.isnan(column(found, "residual")).tolist() == [True] + [False] * 299


def test_counts_are_per_unit_of_exposure():
    people, log = np.r_[0, np.arange(299) * 10.0 + 500], Log()
    counts = np.random.default_rng(0).poisson(0.05 * people * np.exp(0.3 * UNIT[:, 2]))
    found = run("gwr", log, **made(counts, people=people), FAMILY=1, EXPOSURE_FIELD="people")["OUTPUT_FEATURES"]
    assert column(found, "b_const") == pytest.approx(np.log(0.05), abs=0.05)
    assert column(found, "estimate") == pytest.approx(0.05 * people * np.exp(0.3 * UNIT[:, 2]), rel=0.1)
    assert "no exposure" in log.warnings[0]


def test_breaks_are_written():
    values = np.where(UNIT[:, 0] > 0.5, 3, 0) + UNIT[:, 2] + UNIT[:, 3] / 5
    lines = run("gwr", **made(values), KEEP_BREAKS=True, OUTPUT_BREAKS=TEMPORARY)["OUTPUT_BREAKS"]
    assert column(lines, "jump") == pytest.approx([3], abs=0.3)


def test_the_multiscale_windows_can_be_typed_back():
    first = run("mgwr", **georgia(), OUTPUT_TABLE=TEMPORARY)
    again = run("mgwr", **georgia(), TERM_NEIGHBORS=first["FITTED_TERM_NEIGHBORS"])
    assert column(again["OUTPUT_FEATURES"], "b_PctFB") == pytest.approx(column(first["OUTPUT_FEATURES"], "b_PctFB"))
    assert column(first["OUTPUT_TABLE"], "enp").sum() == pytest.approx(first["ENP"])
    given = run("mgwr", **georgia(), TERM_NEIGHBORS="92, 101, 136, 158")["OUTPUT_FEATURES"]
    assert column(given, "z_const") == pytest.approx(table("georgia_mgwr_exact")["b_Intercept"], abs=1e-6)


def test_windows_that_are_not_numbers_are_explained():
    with pytest.raises(QgsProcessingException, match="must be whole numbers"):
        run("mgwr", **georgia(), TERM_NEIGHBORS="92, many")
