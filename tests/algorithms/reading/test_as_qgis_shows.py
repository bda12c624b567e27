"""What is read is what the canvas shows, and what is not as it seems is named."""

import numpy as np
import pytest
from osgeo import gdal, osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsField,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)

from every_algorithm import POINTS, TEMPORARY, VALUES, clean, outcome
from geosmooth.algorithms.reading.rasters import RasterBand
from layers import ORIGIN, UTM, Log, cells, column, layer_of, run, write_raster
from standalone import dialog_defaults

NOISY = np.random.default_rng(0).normal(100, 0.3, (40, 40)) + 5 * np.tri(40)
AS_READ = {"METHOD": 2, "WINDOW": 3, "OUTPUT": TEMPORARY, "OUTPUT_RESIDUALS": TEMPORARY}
AT_POINTS = {"FIELD": "value", "NEIGHBORS": 1, "KERNEL": 2, "OUTPUT_FEATURES": TEMPORARY}


def as_read(layer, log=None):
    results = run("jumpsmooth", log, INPUT=layer, **AS_READ)
    return cells(results["OUTPUT"]) + cells(results["OUTPUT_RESIDUALS"]), gdal.Open(results["OUTPUT"]).GetGeoTransform()


def values_as_read(layer, log=None):
    return column(run("kernelregression", log, INPUT=layer, **AT_POINTS)["OUTPUT_FEATURES"], "estimate")


@pytest.mark.parametrize(
    "transform",
    [
        (500_000.1, 0.3, 0, 5e6 / 7, 0, -0.7),
        (9.1, 1 / 3600, 0, 45.3, 0, -1 / 3600),
        (5e5, 10, 0, 5e6, 0, 30),
        (5e5, 8, 6, 5e6, 6, -8),
    ],
    ids=["odd", "seconds", "south-up", "rotated"],
)
def test_any_window_holds_the_files_own_cells(transform, tmp_path):
    values, generator = np.arange(70.0 * 90).reshape(70, 90), np.random.default_rng(0)
    band = RasterBand(QgsRasterLayer(write_raster(tmp_path / "a.tif", values, transform, nodata=100)))
    values[values == 100] = np.nan
    assert band.grid.transform == transform
    for top, left, rows, columns in [(0, 0, 70, 90), *generator.integers(1, 35, (200, 4))]:
        np.testing.assert_array_equal(
            band.read(top, left, rows, columns), values[top : top + rows, left : left + columns]
        )


def test_a_raster_placed_by_control_points(tmp_path):
    dataset = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "a.tif"), 40, 40, 1, gdal.GDT_Float64)
    dataset.WriteRaster(0, 0, 40, 40, NOISY.tobytes())
    corners = [gdal.GCP(5e5 + 10 * x, 5e6 - 10 * y, 0, x, y) for x in (0, 40) for y in (0, 40)]
    dataset.SetGCPs(corners, osr.GetUserInputAsWKT(UTM))
    del dataset
    values, transform = as_read(tmp_path / "a.tif")
    assert transform == pytest.approx((5e5, 10, 0, 5e6, 0, -10), abs=1e-3)
    assert values == pytest.approx(NOISY)


def test_additional_nodata_applies_after_scale_and_offset(tmp_path):
    stored = np.round(2 * (NOISY + 100))
    stored[3:6, 3:6] = 0
    dataset = gdal.Open(write_raster(tmp_path / "a.tif", stored, kind=gdal.GDT_Int16), gdal.GA_Update)
    dataset.GetRasterBand(1).SetScale(0.5)
    dataset.GetRasterBand(1).SetOffset(-100)
    del dataset
    layer = QgsRasterLayer(str(tmp_path / "a.tif"))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-100, -100), QgsRasterRange(105.5, np.nan)])
    shown = stored / 2 - 100
    assert as_read(layer)[0] == pytest.approx(np.where((shown == -100) | (shown >= 105.5), np.nan, shown), nan_ok=True)


def test_a_mask_band_and_an_unticked_nodata(tmp_path):
    dataset = gdal.Open(write_raster(tmp_path / "a.tif", NOISY, kind=gdal.GDT_Float32), gdal.GA_Update)
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteRaster(0, 0, 40, 40, (255 * np.tri(40, dtype=np.uint8)).tobytes())
    del dataset
    assert (np.isfinite(as_read(tmp_path / "a.tif")[0]) == np.tri(40)).all()
    layer = QgsRasterLayer(write_raster(tmp_path / "b.tif", np.round(NOISY), nodata=100))
    layer.dataProvider().setUseSourceNoDataValue(1, False)
    assert as_read(layer)[0] == pytest.approx(np.round(NOISY))


def test_a_raster_from_another_provider(tmp_path):
    source = f"?crs={UTM}&extent=500000,5000600,500400,5001000&width=40&height=40&formula=%22a@1%22*2"
    path = write_raster(tmp_path / "a.tif", NOISY)
    layer = QgsRasterLayer(f"{source}&a:uri={path}&a:provider=gdal", "twice", "virtualraster")
    assert as_read(layer)[0] == pytest.approx(2 * NOISY, rel=1e-6)
    with pytest.raises(QgsProcessingException, match="is also an input"):
        run("jumpsmooth", INPUT=layer, OUTPUT=path)


def test_rasters_that_cannot_be_smoothed(tmp_path):
    palette = gdal.Open(write_raster(tmp_path / "palette.tif", NOISY, kind=gdal.GDT_Byte), gdal.GA_Update)
    table = gdal.ColorTable()
    table.SetColorEntry(100, (1, 2, 3, 255))
    palette.GetRasterBand(1).SetColorTable(table)
    del palette
    write_raster(tmp_path / "complex.tif", NOISY, kind=gdal.GDT_CFloat32)
    (tmp_path / "huge.vrt").write_text(
        '<VRTDataset rasterXSize="50000" rasterYSize="50000"><VRTRasterBand dataType="Float32" band="1">'
        '<Metadata><MDI key="STATISTICS_MINIMUM">0</MDI><MDI key="STATISTICS_MAXIMUM">1</MDI></Metadata>'
        "</VRTRasterBand></VRTDataset>"
    )
    for name, message in (("palette.tif", "are codes"), ("complex.tif", "complex numbers"), ("huge.vrt", "Clip it")):
        with pytest.raises(QgsProcessingException, match=message):
            as_read(tmp_path / name)


def test_a_damaged_raster_is_an_error(tmp_path):
    write_raster(tmp_path / "a.tif", np.ones((400, 400)))
    (tmp_path / "b.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:600_000])
    layer = QgsRasterLayer(str(tmp_path / "b.tif"))
    with pytest.raises(QgsProcessingException, match="may be damaged"):
        as_read(layer)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (float(np.finfo(np.float32).min), "taken to be NoData"),
        (-9999, "holds -9999, far from"),
        (-1234.5, "holds -1234.5"),
    ],
)
def test_nodata_that_is_not_declared(code, message, tmp_path):
    values, log = NOISY.copy(), Log()
    values[:4, :4] = code
    found = as_read(write_raster(tmp_path / "a.tif", values, kind=gdal.GDT_Float32), log)[0]
    assert message in "\n".join(log.warnings)
    assert found[4:] == pytest.approx(NOISY[4:], abs=1e-2)
    assert np.isnan(found[:4, :4]).all() == (code < -1e30)


def test_a_clean_raster_gets_no_warning(tmp_path):
    for values in (NOISY, np.tri(40), np.exp(3 * (NOISY - 103))):
        log = Log()
        as_read(write_raster(tmp_path / "a.tif", values), log)
        assert log.warnings == []


def test_invalid_polygons_are_skipped_or_refused_when_the_input_says_so():
    rings = ["0 0, 8 8, 8 0, 0 8, 0 0", "20 0, 28 0, 28 8, 20 0", "40 0, 48 0, 48 8, 40 0"]
    layer = layer_of([f"POLYGON(({ring}))" for ring in rings], None, "Polygon", value=[1.0, 2.0, 3.0])
    source = QgsProcessingFeatureSourceDefinition(QgsProject.instance().addMapLayer(layer).id())
    source.flags = QgsProcessingFeatureSourceDefinition.Flag.FlagOverrideDefaultGeometryCheck
    source.geometryCheck = QgsFeatureRequest.InvalidGeometryCheck.GeometrySkipInvalid
    assert values_as_read(source) == pytest.approx([2, 3])
    source.featureLimit = 1
    assert values_as_read(source) == pytest.approx([2])
    source.geometryCheck = QgsFeatureRequest.InvalidGeometryCheck.GeometryAbortOnInvalid
    with pytest.raises(QgsProcessingException, match="Fix geometries"):
        values_as_read(source)
    QgsProject.instance().clear()


@pytest.mark.parametrize(
    ("crs", "metres"),
    [
        ("EPSG:4807", 0.9 * 111_321),
        ("PROJ:+proj=longlat +R=1737400", 30_323),
        ("PROJ:+proj=longlat +a=3396190 +b=3376200", 59_274),
    ],
    ids=["grads", "moon", "mars"],
)
def test_units_and_the_ellipsoid_come_from_the_crs(crs, metres):
    layer = layer_of([(0, 0), (1, 0)], value=[1.0, 3.0])
    layer.setCrs(QgsCoordinateReferenceSystem(crs))
    for factor, expected in ((0.999, [1, 3]), (1.001, [2, 2])):
        results = run(
            "kernelregression",
            INPUT=layer,
            FIELD="value",
            BANDWIDTH=factor * metres,
            KERNEL=5,
            OUTPUT_FEATURES=TEMPORARY,
        )
        assert column(results["OUTPUT_FEATURES"], "estimate") == pytest.approx(expected)


@pytest.mark.parametrize("algorithm", ["kriging", "localtrend", "jumpsurface"])
def test_a_map_in_grads_is_the_map_in_degrees(algorithm):
    degrees = (POINTS - ORIGIN) / 1e5 + [1, 85]
    expected = outcome(algorithm, layer_of(degrees, "EPSG:4326", value=VALUES), PIXEL_SIZE=0.0009, COVERAGE=1)
    found = outcome(algorithm, layer_of(degrees / 0.9, "EPSG:4807", value=VALUES), PIXEL_SIZE=0.001, COVERAGE=1)
    assert found == pytest.approx(expected, rel=1e-3, nan_ok=True)


def test_non_detects_count_by_a_stated_rule():
    log = Log()
    layer = layer_of(POINTS[:7], value=["<1.0", "ND", "3.5", "< 0.4", "bdl", "2.0 U", ">50"])
    assert values_as_read(layer, log) == pytest.approx([0.5, 0.2, 3.5, 0.2, 0.2, 1, 50])
    assert "3 below a stated limit count as half of it; 2 with no limit count as 0.2" in log.text
    assert values_as_read(layer_of(POINTS[:3], value=["n.d.", "0,6", "4"])) == pytest.approx([0.3, 0.6, 4])


def test_a_date_is_shown_as_one():
    layer = clean()
    layer.addExpressionField("to_date('2020-03-04')", QgsField(date_field()))
    with pytest.raises(QgsProcessingException, match="dates or times, such as '2020-03-04'"):
        run("kernelregression", INPUT=layer, FIELD="day")


def date_field():
    return QgsVectorLayer("Point?field=day:date", "", "memory").fields()[0]


@pytest.mark.parametrize("code", [-999.25, -1, 8888, 1e20])
def test_a_repeated_extreme_value_is_named(code):
    values, log = np.random.default_rng(0).uniform(8, 16, 90), Log()
    values[:3] = code
    values_as_read(layer_of(POINTS, value=values), log)
    assert f"holds {code:.10g} in 3 features" in "\n".join(log.warnings)


@pytest.mark.parametrize(
    ("place", "value", "used", "message"),
    [(POINTS[0, ::-1], 1500.0, 91, "swapped x and y"), (POINTS.sum(axis=0), VALUES.sum(), 90, "row of totals")],
)
def test_a_stray_row_is_named_and_spares_the_map(place, value, used, message):
    settings, log = {"FIELD": "value", "OUTPUT": TEMPORARY, "COVERAGE": 1}, Log()
    expected = run("kernelregression", INPUT=clean(), **settings)
    found = run(
        "kernelregression", log, INPUT=layer_of([*POINTS, place], value=[*VALUES.tolist(), float(value)]), **settings
    )
    assert message in "\n".join(log.warnings)
    assert (found["N_USED"], found["FITTED_PIXEL_SIZE"]) == (used, expected["FITTED_PIXEL_SIZE"])
    assert (np.isnan(cells(found["OUTPUT"])) == np.isnan(cells(expected["OUTPUT"]))).all()
    assert np.nanmedian(np.abs(cells(found["OUTPUT"]) - cells(expected["OUTPUT"]))) < 30


def test_contours_make_their_hill():
    turn, heights = np.linspace(0, 2 * np.pi, 60), np.arange(100.0, 1000, 100)
    rings = [ORIGIN + (1000 - height) * np.column_stack([np.cos(turn), np.sin(turn)]) for height in heights]
    lines = [f"LINESTRING({', '.join(f'{x} {y}' for x, y in ring)})" for ring in rings]
    settings = {"INPUT": layer_of(lines, kind="LineString", value=heights), "FIELD": "value", "BANDWIDTH": 50}
    results = run(
        "kernelregression",
        **settings,
        **{**dialog_defaults("geosmooth:kernelregression"), "MARGIN": False},
        OUTPUT=TEMPORARY,
        OUTPUT_FEATURES=TEMPORARY,
    )
    assert results["FITTED_PIXEL_SIZE"] * len(cells(results["OUTPUT"])) == pytest.approx(1800, rel=0.01)
    assert np.nanmax(cells(results["OUTPUT"])) == pytest.approx(900, abs=10)
    assert column(results["OUTPUT_FEATURES"], "estimate") == pytest.approx(heights, abs=20)
    log = Log()
    run("kernelregression", log, **settings)
    assert "set LINES_AS to 1" in log.text


def text_layer(path, text, options=""):
    path.write_bytes(text.encode())
    return QgsVectorLayer(
        f"{path.as_uri()}?delimiter=;&xField=x&yField=y&crs={UTM}{options}", "survey", "delimitedtext"
    )


def test_mixed_line_endings_are_named(tmp_path):
    rows = [f"{x};{y};{value}" for (x, y), value in zip(POINTS[:40], VALUES)]
    log, mixed = Log(), "\r\n".join(["x;y;value", *rows[:20], ""]) + "\n".join(rows[20:])
    used = run("kernelregression", log, INPUT=text_layer(tmp_path / "a.csv", mixed), FIELD="value", BANDWIDTH=9)[
        "N_USED"
    ]
    assert ("has 40 rows" in log.text and "line endings" in log.text) == (used < 40)
    log, quoted = Log(), "\r\n".join(["x;y;value;note", *(f'{row};"two\nlines"' for row in rows)])
    assert len(values_as_read(text_layer(tmp_path / "b.csv", quoted), log)) == 40
    assert log.warnings == []


def test_decimal_commas(tmp_path):
    text = "x;y;value\n500000,5;5000000,5;1.234\n500100,5;5000000,5;987\n500200,5;5000000,5;12,5\n"
    assert values_as_read(text_layer(tmp_path / "a.csv", text, "&decimalPoint=,")) == pytest.approx([1234, 987, 12.5])
    with pytest.raises(QgsProcessingException, match=r"'500000,5'.*Decimal separator is comma"):
        values_as_read(text_layer(tmp_path / "b.csv", text))
