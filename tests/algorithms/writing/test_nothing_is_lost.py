"""No run changes what an input depends on, or takes anything else of the user's with it."""

import csv
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pytest
from osgeo import gdal, osr
from qgis.core import (
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)

from every_algorithm import POINTS, TEMPORARY, VALUES, clean
from geosmooth import core
from layers import ORIGIN, UTM, Log, cells, column, layer_of, run, saved, write_raster
from standalone import run_and_style

QUICK = {"FIELD": "value", "BANDWIDTH": 100, "PIXEL_SIZE": 100}
NOISY = np.random.default_rng(0).normal(100, 1, (20, 20))


@pytest.fixture(autouse=True)
def _empty_project():
    yield
    QgsProject.instance().clear()


def in_project(layer):
    """QGIS keeps a refused run's frames for good. A file's layer that they hold past its shutdown crashes Python."""
    return QgsProject.instance().addMapLayer(layer)


def files_in(folder):
    transient = (".aux.xml", "-wal", "-shm")
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.endswith(transient)}


def tables_in(path):
    dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    layers = (dataset.GetLayer(n) for n in range(dataset.GetLayerCount()))
    return {layer.GetName(): layer.GetFeatureCount() for layer in layers if layer.GetName() != "layer_styles"}


def assert_refused(folder, message, algorithm, **parameters):
    before = files_in(folder)
    with pytest.raises(QgsProcessingException, match=message):
        run(algorithm, **parameters)
    assert files_in(folder) == before


def test_the_tile_of_a_mosaic_of_mosaics(tmp_path):
    tile = write_raster(tmp_path / "tile.tif", NOISY)
    gdal.BuildVRT(str(tmp_path / "inner.vrt"), [tile]).FlushCache()
    gdal.BuildVRT(str(tmp_path / "outer.vrt"), [str(tmp_path / "inner.vrt")]).FlushCache()
    assert_refused(tmp_path, "is also an input", "jumpsmooth", INPUT=tmp_path / "outer.vrt", OUTPUT=tile)


def test_a_file_of_several_variables(tmp_path):
    path = str(tmp_path / "weather.nc")
    dataset = gdal.Translate("", write_raster(tmp_path / "a.tif", NOISY), format="MEM", bandList=[1, 1])
    for number, name in enumerate(("rain", "wind"), start=1):
        dataset.GetRasterBand(number).SetMetadataItem("NETCDF_VARNAME", name)
    gdal.GetDriverByName("netCDF").CreateCopy(path, dataset)
    assert_refused(
        tmp_path,
        "is also an input",
        "jumpsmooth",
        INPUT=in_project(QgsRasterLayer(f'NETCDF:"{path}":rain1')),
        OUTPUT=path,
    )
    assert_refused(tmp_path, r"other layers \(rain1, wind2\)", "kernelregression", INPUT=clean(), **QUICK, OUTPUT=path)


@pytest.mark.parametrize(
    "output", ["ogr:dbname='{}' table=\"wells\" (geom)", "spatialite://dbname='{}' table=\"wells\" (geom)", "{}"]
)
def test_the_inputs_own_spatialite_table(output, tmp_path):
    path = saved(clean(), tmp_path / "wells.sqlite", driverName="SQLite", datasourceOptions=["SPATIALITE=YES"])
    layer = in_project(QgsVectorLayer(f"dbname='{path}' table=\"wells\" (geometry)", "wells", "spatialite"))
    with pytest.raises(QgsProcessingException, match="is also an input"):
        run("kernelregression", INPUT=layer, **QUICK, OUTPUT_FEATURES=output.format(path))
    run("kernelregression", INPUT=layer, **QUICK, OUTPUT_FEATURES=f"ogr:dbname='{path}' table=\"new\" (geom)")
    assert tables_in(path) == {"wells": 90, "new": 90}


def test_what_a_layer_is_joined_to_or_made_from(tmp_path):
    project = QgsProject.instance()
    places = project.addMapLayer(layer_of(POINTS, name="places", key=list(range(90))))
    path = saved(layer_of([None] * 90, key=list(range(90)), value=VALUES), tmp_path / "lab.csv")
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(project.addMapLayer(QgsVectorLayer(path, "lab")))
    join.setJoinFieldName("key")
    join.setTargetFieldName("key")
    join.setPrefix("")
    places.addJoin(join)
    assert_refused(tmp_path, "is also an input", "kernelregression", INPUT=places, **QUICK, OUTPUT_FEATURES=path)

    path = saved(clean(), tmp_path / "wells.shp")
    project.addMapLayer(QgsVectorLayer(path, "wells"))
    (tmp_path / "seen.vrt").write_text(
        '<OGRVRTDataSource><OGRVRTLayer name="wells"><SrcDataSource relativeToVRT="1">wells.shp</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    for layer in (in_project(QgsVectorLayer("?query=SELECT * FROM wells", "query", "virtual")), tmp_path / "seen.vrt"):
        assert_refused(tmp_path, "is also an input", "kernelregression", INPUT=layer, **QUICK, OUTPUT_FEATURES=path)
    for name in ("OUTPUT_FEATURES", "REPORT"):
        assert_refused(
            tmp_path, "is also an input", "kernelregression", INPUT=path, **QUICK, **{name: tmp_path / "wells.dbf"}
        )


def test_the_table_behind_a_view_and_the_archive_round_a_layer(tmp_path):
    path = saved(clean(), tmp_path / "wells.gpkg")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(path, "wells.gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE VIEW deep AS SELECT * FROM wells")
        database.execute("INSERT INTO gpkg_contents (table_name, data_type, srs_id) VALUES ('deep', 'features', 32632)")
        database.execute("INSERT INTO gpkg_geometry_columns VALUES ('deep', 'geom', 'POINT', 32632, 0, 0)")
    zipped = in_project(QgsVectorLayer(f"/vsizip/{tmp_path}/all.zip/wells.gpkg"))
    for layer, output in (
        (f"{path}|layername=deep", {"OUTPUT_FEATURES": path}),
        (zipped, {"REPORT": tmp_path / "all.zip"}),
    ):
        with pytest.raises(QgsProcessingException, match="is also an input"):
            run("kernelregression", INPUT=layer, **QUICK, **output)


@pytest.mark.parametrize("is_input", [True, False])
def test_the_projection_file_of_a_shapefile_with_the_same_name(is_input, tmp_path):
    path = saved(clean(), tmp_path / "wells.shp")
    settings = {"INPUT": path if is_input else clean(), **QUICK, "OUTPUT": tmp_path / "wells.asc"}
    template = write_raster(tmp_path / "t.tif", np.zeros((5, 5)), (9, 0.002, 0, 45.161, 0, -0.002), "EPSG:4326")
    assert_refused(tmp_path, "belongs to 'wells.shp'", "kernelregression", **settings, TEMPLATE=template)
    before = files_in(tmp_path)
    run("kernelregression", **settings)
    assert before.items() < files_in(tmp_path).items()


def test_a_geopackage_keeps_its_other_layers(tmp_path):
    path = tmp_path / "project.gpkg"
    gdal.Translate(
        str(path),
        write_raster(tmp_path / "a.tif", NOISY),
        format="GPKG",
        outputType=gdal.GDT_Float32,
        creationOptions=["RASTER_TABLE=dem"],
    )
    for count in (90, 40):
        parameters = {"INPUT": layer_of(POINTS[:count], value=VALUES[:count]), **QUICK, "OUTPUT_FEATURES": path}
        results, layers = run_and_style("geosmooth:kernelregression", parameters)
        assert len(column(results["OUTPUT_FEATURES"], "estimate")) == layers["OUTPUT_FEATURES"].featureCount() == count
        QgsProject.instance().clear()
        saved(clean(), path, "roads")
    assert tables_in(path) == {"roads": 90, "project": 40}
    assert cells(path) == pytest.approx(NOISY)


def test_a_workbook_keeps_its_other_sheets(tmp_path):
    saved(clean(), tmp_path / "book.xlsx", "budget")
    assert_refused(
        tmp_path, "budget", "kernelregression", INPUT=clean(), **QUICK, OUTPUT_FEATURES=tmp_path / "book.xlsx"
    )


class CancelsAt(Log):
    def __init__(self, share):
        super().__init__()
        self.progressChanged.connect(lambda now: now > share and self.cancel())


@pytest.mark.parametrize("extension", ["gpkg", "shp", "csv", "geojson"])
def test_a_cancel_leaves_the_earlier_features_whole(extension, tmp_path):
    points, values, _ = core.sample_points(count=4500)
    path = tmp_path / f"result.{extension}"
    run("kernelregression", INPUT=clean(), **QUICK, OUTPUT_FEATURES=path)
    before = files_in(tmp_path)
    layer = layer_of(ORIGIN + 1000 * points, value=values)
    assert run("kernelregression", CancelsAt(96), INPUT=layer, **QUICK, OUTPUT_FEATURES=path) == {}
    assert files_in(tmp_path) == before
    run("kernelregression", INPUT=layer, **QUICK, OUTPUT_FEATURES=path)
    assert tables_in(path) == {"result": 4500}


def test_a_failure_in_the_last_step_brings_every_earlier_file_back(tmp_path):
    outputs = {"OUTPUT": tmp_path / "map.tif", "OUTPUT_FEATURES": tmp_path / "result.gpkg"}
    run("kernelregression", INPUT=clean(), **QUICK, **outputs)
    with closing(sqlite3.connect(outputs["OUTPUT_FEATURES"])) as database, database:
        database.execute("CREATE TRIGGER full BEFORE INSERT ON gpkg_contents BEGIN SELECT RAISE(ABORT, 'full'); END")
    before = (tmp_path / "map.tif").read_bytes()
    with pytest.raises(QgsProcessingException, match="Could not write"):
        run("kernelregression", INPUT=layer_of(POINTS[:9], value=VALUES[:9]), **QUICK, **outputs)
    assert (tmp_path / "map.tif").read_bytes() == before
    assert tables_in(outputs["OUTPUT_FEATURES"]) == {"result": 90}


@pytest.mark.parametrize(
    ("algorithm", "settings", "message"),
    [
        ("kriging", {"OUTPUT": "file/map.tif"}, "Could not write"),
        ("kriging", {"OUTPUT_FEATURES": "file/result.gpkg"}, "Could not write"),
        ("kriging", {"REPORT": "file/report.html"}, "Could not write"),
        ("kriging", {"OUTPUT_SE": "map.vrt"}, "does not name a raster format"),
        ("kriging", {"OUTPUT_FEATURES": "result.xyzzy"}, "does not name a format"),
        ("gwsummary", {"FIELDS": ["value"], "OUTPUT": "map.asc"}, "can hold one band"),
        ("jumpsurface", {"ALPHA": 0}, "strictly between"),
        ("bilateralregression", {"RESAMPLES": 101}, "Use at most 100 resamples"),
    ],
)
def test_refusals_come_before_the_fit(algorithm, settings, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("geosmooth.core.estimation.bootstrap._MAX_COUNTS", 9000)
    monkeypatch.setattr("geosmooth.core.windows.observations.Observations.__init__", lambda *_, **__: 1 / 0)
    (tmp_path / "file").write_text("")
    assert_refused(tmp_path, message, algorithm, INPUT=clean(), FIELD="value", **settings)


@pytest.mark.parametrize("extension", ["fits", "ers", "img", "nc", "sdat", "bil"])
def test_other_formats_keep_nodata_and_the_crs_and_can_be_written_twice(extension, tmp_path):
    path, settings = tmp_path / f"map.{extension}", {"INPUT": clean(), **QUICK, "MAX_DISTANCE": 60}
    expected = cells(run("kernelregression", **settings, OUTPUT=TEMPORARY)["OUTPUT"])
    for log in (Log(), Log()):
        run("kernelregression", log, **settings, OUTPUT=path)
    assert cells(path) == pytest.approx(expected, nan_ok=True)
    assert gdal.Open(str(path)).GetGeoTransform()[1::4] == pytest.approx((100, -100))
    zone = osr.SpatialReference(gdal.Open(str(path)).GetProjection()).GetUTMZone()
    assert (zone != 32) == ("does not record this CRS" in log.text) == (extension == "fits")


def test_a_format_that_forgets_is_named(tmp_path):
    log = Log()
    run("kernelregression", log, INPUT=clean(), **QUICK, OUTPUT=tmp_path / "map.xyz")
    assert "does not record" in log.text


def test_text_stays_text_in_a_csv(tmp_path):
    labels = ["=1+1", "@SUM(A1)", "+cmd|x", "-2+3", "-4.5", "plain"]
    layer = layer_of(POINTS[:6], UTM, value=-VALUES[:6], **{"=label": labels})
    run("kernelregression", INPUT=layer, **QUICK, OUTPUT_FEATURES=tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["'=label"] for row in rows] == [*(f"'{label}" for label in labels[:4]), *labels[4:]]
    assert [float(row["value"]) for row in rows] == pytest.approx(-VALUES[:6])


@pytest.mark.parametrize("extension", ["gpkg", "sqlite"])
@pytest.mark.parametrize("first", ["ogr:dbname='{}' table=\"both\" (geom)", "{}"])
def test_two_tables_of_one_new_database(first, extension, tmp_path):
    path = tmp_path / f"both.{extension}"
    outputs = {"OUTPUT_FEATURES": first.format(path), "OUTPUT_COEFFICIENTS": f"ogr:dbname='{path}' table=\"terms\""}
    results = run("trendsurface", INPUT=clean(), FIELD="value", **outputs)
    assert len(column(results["OUTPUT_FEATURES"], "residual")) == 90
    assert len(column(results["OUTPUT_COEFFICIENTS"], "p_value")) >= 3


def test_a_project_saved_in_a_geopackage(tmp_path):
    path = tmp_path / "map.gpkg"
    for _ in range(2):
        run("kernelregression", INPUT=clean(), **QUICK, OUTPUT=path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE qgis_projects AS SELECT 'mine' AS name")
    assert_refused(tmp_path, r"\(qgis_projects\)", "kernelregression", INPUT=clean(), **QUICK, OUTPUT=path)
    run("kernelregression", INPUT=clean(), **QUICK, OUTPUT_FEATURES=f"{path}|layername=wells")
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT name FROM qgis_projects").fetchall() == [("mine",)]


def test_features_leave_the_projection_file_of_a_grid(tmp_path):
    gdal.Translate(str(tmp_path / "g.asc"), write_raster(tmp_path / "t.tif", NOISY), format="AAIGrid").FlushCache()
    settings, before = {**QUICK, "OUTPUT_FEATURES": tmp_path / "g.shp"}, files_in(tmp_path)
    elsewhere = layer_of(POINTS, "EPSG:32633", value=VALUES)
    assert_refused(tmp_path, "belongs to 'g.asc'", "kernelregression", INPUT=elsewhere, **settings)
    for _ in range(2):
        run("kernelregression", INPUT=clean(), **settings)
    assert before.items() < files_in(tmp_path).items()


def test_two_outputs_share_a_projection_file_only_if_they_agree(tmp_path):
    settings = {"INPUT": clean(), **QUICK, "OUTPUT": tmp_path / "g.asc", "OUTPUT_FEATURES": tmp_path / "g.shp"}
    template = write_raster(tmp_path / "t.tif", np.zeros((5, 5)), (9, 0.002, 0, 45.161, 0, -0.002), "EPSG:4326")
    assert_refused(tmp_path, "g.prj', which belongs to", "kernelregression", **settings, TEMPLATE=template)
    for _ in range(2):
        run("kernelregression", **settings)
        assert QgsVectorLayer(str(tmp_path / "g.shp")).crs().authid() == UTM


def test_the_data_file_of_another_format(tmp_path):
    gdal.Translate(str(tmp_path / "dem.dat"), write_raster(tmp_path / "t.tif", NOISY), format="ENVI").FlushCache()
    saved(clean(), tmp_path / "m.tab")
    saved(clean(), tmp_path / "w.shp")
    for name, file, message in (
        ("OUTPUT_FEATURES", "dem.tab", "dem.dat', which is not part of"),
        ("OUTPUT", "m.dat", "belongs to 'm.tab'"),
        ("OUTPUT_FEATURES", "w.dbf", "belongs to 'w.shp'"),
    ):
        assert_refused(tmp_path, message, "kernelregression", INPUT=clean(), **QUICK, **{name: tmp_path / file})


@pytest.mark.parametrize("name", ["a.dbf", "a.DBF", "a.shp", "a.SHP", "a.TAB", "a.db", "a.GPKG", "a.CSV", "a.json"])
@pytest.mark.parametrize("output", ["OUTPUT_FEATURES", "OUTPUT_COEFFICIENTS"])
def test_the_path_returned_is_the_one_written(output, name, tmp_path):
    is_only_a_table = output == "OUTPUT_COEFFICIENTS" and name.lower() == "a.shp"
    expected = tmp_path / ("a.dbf" if is_only_a_table else name)
    for count in (90, 40):
        layer = layer_of(POINTS[:count], value=VALUES[:count])
        path = run("trendsurface", INPUT=layer, FIELD="value", **{output: tmp_path / name})[output]
        assert path == str(expected)
        assert expected.name in files_in(tmp_path)
        assert all(file.count(".") == 1 for file in files_in(tmp_path))
        assert output == "OUTPUT_COEFFICIENTS" or list(tables_in(path).values()) == [count]


def test_an_sqlite_file_of_another_ending_keeps_its_tables(tmp_path):
    with closing(sqlite3.connect(tmp_path / "l.db")) as database, database:
        database.execute("CREATE TABLE lab AS SELECT 1 AS a")
    result = run("kernelregression", INPUT=clean(), **QUICK, OUTPUT_FEATURES=tmp_path / "l.db")["OUTPUT_FEATURES"]
    assert len(column(result, "estimate")) == 90
    with closing(sqlite3.connect(tmp_path / "l.db")) as database:
        assert database.execute("SELECT a FROM lab").fetchall() == [(1,)]


@pytest.mark.parametrize("extension", ["gpkg", "sqlite"])
@pytest.mark.parametrize("exists", [False, True])
def test_fields_named_like_the_columns_of_a_database(exists, extension, tmp_path):
    path, texts = tmp_path / f"out.{extension}", {name: [name] * 90 for name in ("geom", "geometry", "fid", "ogc_fid")}
    if exists:
        saved(clean(), path, "roads")
    results = run("kernelregression", INPUT=layer_of(POINTS, value=VALUES, **texts), **QUICK, OUTPUT_FEATURES=path)
    feature = next(QgsVectorLayer(results["OUTPUT_FEATURES"]).getFeatures())
    assert [cell for cell in feature.attributes() if isinstance(cell, str)] == list(texts)
    assert feature["geom_2"] == "geom"
    assert feature.hasGeometry()
