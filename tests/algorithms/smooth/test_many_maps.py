import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsProcessingException,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsVectorLayerTemporalContext,
)
from qgis.PyQt.QtCore import QDateTime, Qt

from every_algorithm import GIVEN, POINTS, TEMPORARY, VALUES
from geosmooth.algorithms.writing.raster_styles import BandStyles
from geosmooth.algorithms.writing.rasters import Band
from layers import Log, cells, column, layer_of, run

WELLS, LEVELS = POINTS[:30], VALUES[:30]
MONTHS = ["15/01/2024", "15/02/2024", "15/03/2024", "15/12/2023"]
NAMES = ["2023-12-15", "2024-01-15", "2024-02-15", "2024-03-15"]
READINGS = LEVELS + 100 * np.array([[1], [2], [3], [0]]) + np.random.default_rng(0).normal(0, 5, (4, 30))
GRID = {"PIXEL_SIZE": 50, "COVERAGE": 0}


def long_table():
    """The first well has no reading in January, and only two wells have one in February."""
    levels = READINGS.astype(object)
    levels[0, 0] = levels[1, 2:] = None
    return layer_of(np.tile(WELLS, (4, 1)), level=levels.ravel(), month=np.repeat(MONTHS, 30))


def band_names(path):
    dataset = gdal.Open(str(path))
    return [dataset.GetRasterBand(number + 1).GetDescription() for number in range(dataset.RasterCount)]


def day(text):
    moment = QDateTime.fromString(f"{text}T00:00:00Z", Qt.DateFormat.ISODate)
    return QgsDateTimeRange(moment, moment.addDays(1), True, False)


def test_each_field_is_mapped_as_kriging_maps_it():
    layer = layer_of(POINTS, zinc=VALUES, ph=[None, *(7 + POINTS[1:, 1] % 1000 / 1000).tolist()])
    log, both = Log(), {"OUTPUT": TEMPORARY, "OUTPUT_FEATURES": TEMPORARY, **GRID}
    results = run("manysurfaces", log, INPUT=layer, FIELDS=["zinc", "ph"], **both)
    assert band_names(results["OUTPUT"]) == ["zinc", "ph"]
    assert column(results["OUTPUT_FEATURES"], "field").tolist() == ["zinc", "ph"] * 90
    for number, name in enumerate(["zinc", "ph"]):
        alone = run("kriging", INPUT=layer, FIELD=name, MODEL=5, TRANSFORM=3, BOUNDS=1, **both)
        np.testing.assert_allclose(cells(results["OUTPUT"], number + 1), cells(alone["OUTPUT"]), rtol=1e-9)
        for key in ("estimate", "se", "lower", "upper"):
            ours = column(results["OUTPUT_FEATURES"], key)[number::2]
            np.testing.assert_allclose(ours, column(alone["OUTPUT_FEATURES"], key), rtol=1e-9)
        assert f"The typical error in '{name}'" in log.text


def test_a_long_table_gives_dated_bands_contours_and_filled_readings(tmp_path):
    log, files = (
        Log(),
        {"OUTPUT": tmp_path / "maps.tif", "OUTPUT_CONTOURS": tmp_path / "lines.gpkg", "REPORT": tmp_path / "r.html"},
    )
    others = dict.fromkeys(["OUTPUT_SE", "OUTPUT_FEATURES", "OUTPUT_TABLE"], TEMPORARY)
    results = run(
        "manysurfaces",
        log,
        INPUT=long_table(),
        FIELDS="level",
        GROUP_FIELD="month",
        EXACT=True,
        **GRID,
        **files,
        **others,
    )
    assert band_names(files["OUTPUT"]) == band_names(results["OUTPUT_SE"]) == NAMES
    means = [cells(files["OUTPUT"], band).mean() for band in (1, 2, 3, 4)]
    np.testing.assert_allclose(np.subtract(means, means[0]), [0, 100, np.nan, 300], atol=25)
    assert any("'2024-02-15'" in each and "too few points" in each for each in log.warnings)
    assert "pooled" not in log.text
    estimates = column(results["OUTPUT_FEATURES"], "estimate").reshape(4, 30)
    np.testing.assert_allclose(estimates[[0, 2, 3], 1:], READINGS[[0, 2, 3], 1:])
    assert estimates[0, 0] == pytest.approx(READINGS[0, 0], abs=25)
    assert np.isnan(estimates[1]).all()
    assert column(results["OUTPUT_TABLE"], "n_points").tolist() == [30, 29, 2, 30]
    assert files["REPORT"].read_text(encoding="utf-8").count("<figure>") == 1
    lines = QgsVectorLayer(str(files["OUTPUT_CONTOURS"]))
    assert set(column(lines, "group")) == {*NAMES} - {"2024-02-15"}
    assert lines.labelsEnabled()
    lines.loadDefaultStyle()  # on opening a layer, QGIS may put its own temporal settings over those of the style
    context = QgsVectorLayerTemporalContext()
    context.setLayer(lines)
    for when, shown in (("2024-01-15", "2024-01-15"), ("2024-01-14", "2023-12-15")):
        assert {
            each["group"]
            for each in lines.getFeatures(lines.temporalProperties().createFilterString(context, day(when)))
        } == {shown}
    if Qgis.QGIS_VERSION_INT >= 33800:
        raster = QgsRasterLayer(str(files["OUTPUT"]))
        assert raster.temporalProperties().bandForTemporalRange(raster, day("2024-03-20")) == 4


def test_locations_get_a_row_for_every_map():
    places = layer_of(WELLS[:2], name="places", label=["a", "b"])
    rows = run(
        "manysurfaces",
        INPUT=long_table(),
        FIELDS="level",
        GROUP_FIELD="month",
        LOCATIONS=places,
        OUTPUT_FEATURES=TEMPORARY,
    )["OUTPUT_FEATURES"]
    assert rows.fields().names() == ["label", "field", "group", "estimate", "se", "lower", "upper"]
    assert [(each["label"], each["group"]) for each in rows.getFeatures()] == [(a, b) for a in "ab" for b in NAMES]


def test_a_series_shares_one_colour_scale():
    sample = np.random.default_rng(0).random((9, 9, 3)) + np.array([0, 5, 100])
    styles = BandStyles(
        [Band("a", series="x"), Band("b", series="x"), Band("c")], sample, np.array([[0, 5, 100], [1, 6, 101.0]])
    )
    ends = [
        (each.classificationMin(), each.classificationMax()) for each in (styles.renderer(None, n) for n in range(3))
    ]
    assert ends[0] == ends[1] == pytest.approx((0, 6), abs=0.2)
    assert ends[2] == pytest.approx((100, 101), abs=0.1)


def test_areas_get_a_row_for_each_group():
    halves = [
        f"POLYGON(({x} 5000000, {x + 500} 5000000, {x + 500} 5001000, {x} 5001000, {x} 5000000))"
        for x in (500_000, 500_500)
    ]
    given = {
        "FIELD": "level",
        "AREAS": layer_of(halves, kind="Polygon", half=["w", "e"]),
        "OUTPUT_FEATURES": TEMPORARY,
        **GIVEN["kriging"],
    }
    log, table = Log(), long_table()
    rows = run("areastatistics", log, INPUT=table, GROUP_FIELD="month", REPORT=TEMPORARY, **given)["OUTPUT_FEATURES"]
    assert [(each["half"], each["group"]) for each in rows.getFeatures()] == [(a, b) for a in "we" for b in NAMES]
    table.setSubsetString("month = '15/03/2024'")
    alone = run("areastatistics", INPUT=table, **given)["OUTPUT_FEATURES"]
    for name in ("mean", "se", "n_points"):
        np.testing.assert_allclose(column(rows, name)[3::4], column(alone, name))


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("manysurfaces", {"GROUP_FIELD": "id"}, "the limit is 2,000"),
        ("manysurfaces", {"GROUP_FIELD": "pair"}, "No map can be made.*right one"),
        ("manysurfaces", {"GROUP_FIELD": "value"}, "cannot be a value"),
        ("manysurfaces", {"GROUP_FIELD": "half", "OUTPUT": "map.asc"}, "can hold one band"),
        ("manysurfaces", {"CONTOUR_INTERVAL": 1e-4, "OUTPUT_CONTOURS": TEMPORARY}, "at most 2,000 levels. Try"),
        ("areastatistics", {"GROUP_FIELD": "half", "OUTPUT_SIMULATIONS": TEMPORARY}, "one group at a time"),
    ],
)
def test_slips_get_a_sentence(name, settings, words, tmp_path):
    rows = np.arange(2002)
    layer = layer_of(
        np.random.default_rng(0).random((2002, 2)), value=rows * 1.0, id=rows, pair=rows // 2, half=rows % 2
    )
    outputs = {"OUTPUT": tmp_path / settings.get("OUTPUT", "map.tif"), "PIXEL_SIZE": 0.5}
    with pytest.raises(QgsProcessingException, match=words):
        run(name, INPUT=layer, FIELD="value", FIELDS="value", **{**settings, **outputs})
