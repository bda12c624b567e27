import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException

from every_algorithm import POINTS, TEMPORARY
from layers import ORIGIN, Log, cells, column, layer_of, run
from standalone import run_and_style

NOISE = np.random.default_rng(0).normal(size=(3, len(POINTS)))
WEST = POINTS[:, 0] < ORIGIN[0] + 500
FIELDS = {"clay": NOISE[0] * np.where(WEST, 9, 1), "sand": NOISE[1] * np.where(WEST, 1, 9)}
GIVEN = {"FIELDS": list(FIELDS), "PIXEL_SIZE": 50}


def test_a_layer_and_fields_give_a_map_of_the_leading_field(tmp_path):
    outputs = {"OUTPUT": TEMPORARY, "OUTPUT_FEATURES": tmp_path / "a.gpkg", "REPORT": str(tmp_path / "r.html")}
    log, outputs["MARGIN"] = Log(), False
    results, layers = run_and_style("geosmooth:gwpca", {"INPUT": layer_of(POINTS, **FIELDS), **GIVEN, **outputs}, log)
    dataset, raster, features = gdal.Open(results["OUTPUT"]), layers["OUTPUT"], layers["OUTPUT_FEATURES"]
    names = ["winner", "share_1", "share_2", "pc1_clay", "pc1_sand", "pc2_clay", "pc2_sand"]
    assert [dataset.GetRasterBand(1 + band).GetDescription() for band in range(dataset.RasterCount)] == names
    assert features.fields().names()[-9:] == [*names, "score_1", "score_2"]
    assert cells(results["OUTPUT"])[10, [1, -2]].tolist() == [1, 2]
    assert ((column(features, "winner") == "clay") == WEST).mean() > 0.85
    assert [(each.value, each.label) for each in raster.renderer().classes()] == [(1, "clay"), (2, "sand")]
    assert [each.value() for each in features.renderer().categories()] == ["clay", "sand"]
    raster.styleManager().setCurrentStyle("pc1_sand")
    assert raster.renderer().classificationMin() == -raster.renderer().classificationMax()
    assert (tmp_path / "r.html").read_text().count("data:image/png") == 5
    assert not log.warnings


def test_a_barrier_keeps_the_sides_apart_at_other_locations():
    x, y = ORIGIN + 500
    wall = layer_of([f"LINESTRING({x} {y - 1e5}, {x} {y + 1e5})"], kind="LineString")
    places = layer_of([(x - 1, y), (x + 1, y), None], clay=[1.0, None, 1.0], sand=[1.0, 1.0, 1.0])
    settings = {**GIVEN, "BANDWIDTH": 300, "LOCATIONS": places, "OUTPUT_FEATURES": TEMPORARY}
    plain, walled = (
        run("gwpca", INPUT=layer_of(POINTS, **FIELDS), BARRIERS=lines, **settings)["OUTPUT_FEATURES"]
        for lines in (None, wall)
    )
    assert column(walled, "winner")[:2].tolist() == ["clay", "sand"]
    assert column(plain, "share_1")[:2].max() < 75 < 95 < column(walled, "share_1")[:2].min()
    assert np.isnan(column(walled, "score_1")).tolist() == [False, True, True]


def test_nulls_and_text_give_the_result_of_the_complete_rows():
    clean = run("gwpca", INPUT=layer_of(POINTS, **FIELDS), **GIVEN, OUTPUT=TEMPORARY)
    shapes, log = [*POINTS[::-1], ORIGIN + 444, None], Log()
    messy = layer_of(
        shapes, clay=[*map(str, FIELDS["clay"][::-1]), "NA", "1"], sand=[*FIELDS["sand"][::-1].tolist(), 99.0, 1.0]
    )
    results = run("gwpca", log, INPUT=messy, **GIVEN, OUTPUT=TEMPORARY, OUTPUT_FEATURES=TEMPORARY)
    np.testing.assert_allclose(cells(results["OUTPUT"], 4), cells(clean["OUTPUT"], 4), atol=1e-9)
    assert (results["N_USED"], results["N_SKIPPED"]) == (90, 2)
    assert "1 lack 'clay'" in log.text
    assert np.isnan([column(results["OUTPUT_FEATURES"], name)[90] for name in ("share_1", "score_1")]).tolist() == [
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("points", "window"),
    [
        (POINTS[:3], {}),
        (POINTS[np.arange(40) % 4], {}),
        (POINTS[[0] * 30], {"BANDWIDTH": 9}),
        (ORIGIN + np.outer(np.arange(30), [30, 0]), {}),
        (POINTS, {"BANDWIDTH": 1, "KERNEL": 2}),
    ],
    ids=["three points", "blocks of flats", "one place", "a line", "lone windows"],
)
def test_degenerate_layouts_finish(points, window, tmp_path):
    layer, log = layer_of(points, clay=NOISE[0, : len(points)], sand=NOISE[1, : len(points)]), Log()
    outputs = {"OUTPUT": TEMPORARY, "OUTPUT_FEATURES": TEMPORARY, "REPORT": tmp_path / "r.html"}
    shares = column(run("gwpca", log, INPUT=layer, **GIVEN, **window, **outputs)["OUTPUT_FEATURES"], "share_1")
    assert "could not be drawn" not in log.text
    if "KERNEL" in window:
        assert np.isnan(shares).all() and "Use a wider window" in log.text
    else:
        assert (shares >= 50).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"FIELDS": ["clay"]}, "at least 2"),
        ({"FIELDS": ["clay", "year"]}, "'year' is 2020"),
        ({"COMPONENTS": 3}, "most 2"),
    ],
)
def test_unusable_fields_get_a_sentence(settings, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("gwpca", INPUT=layer_of(POINTS, **FIELDS, year=[2020] * 90), **{**GIVEN, **settings})


def test_longitude_and_latitude_give_the_projected_result():
    import processing

    projected = layer_of(POINTS, **FIELDS)
    settings = {"INPUT": projected, "TARGET_CRS": "EPSG:4326", "OUTPUT": TEMPORARY}
    flat, round_ = (
        run("gwpca", INPUT=layer, FIELDS=list(FIELDS), BANDWIDTH=200, OUTPUT_FEATURES=TEMPORARY)["OUTPUT_FEATURES"]
        for layer in (projected, processing.run("native:reprojectlayer", settings)["OUTPUT"])
    )
    np.testing.assert_allclose(column(round_, "share_1"), column(flat, "share_1"), atol=0.1)
