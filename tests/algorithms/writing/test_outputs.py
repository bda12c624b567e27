"""Results are written whole or not at all, and nothing of the user's is lost."""

import gc

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsDataSourceUri, QgsProcessingException, QgsRasterLayer, QgsVectorLayer

from every_algorithm import (
    MAPPING_ALGORITHMS,
    POINT_ALGORITHMS,
    POINTS,
    TEMPORARY,
    VALUES,
    clean,
    outcome,
    parameters_for,
    raster_output,
)
from geosmooth.algorithms.reading.rasters import RasterBand
from layers import UTM, Log, cells, column, layer_of, run, write_raster

RASTER_ALGORITHMS = ["detectjumps", "jumpsmooth", "fillraster"]


@pytest.fixture
def job(tmp_path_factory):
    """The parameters of a quick run of any algorithm that writes a raster."""
    raster = write_raster(tmp_path_factory.mktemp("in") / "in.tif", np.random.default_rng(0).normal(size=(20, 30)))

    def parameters(algorithm, path, **others):
        if algorithm in RASTER_ALGORITHMS:
            return {"INPUT": raster, "WINDOW": 5, "OUTPUT": path, **others}
        one_band = {"STATISTICS": [0]} if algorithm == "gwsummary" else {}
        return parameters_for(algorithm, clean(), **{raster_output(algorithm): path}, **one_band, **others)

    return parameters


@pytest.mark.parametrize(("extension", "driver"), [("tif", "GTiff"), ("gpkg", "GPKG"), ("asc", "AAIGrid")])
@pytest.mark.parametrize("algorithm", MAPPING_ALGORITHMS + RASTER_ALGORITHMS)
def test_the_format_follows_the_extension(algorithm, extension, driver, job, tmp_path):
    path = tmp_path / "größe 地図" / f"é map.{extension}"
    run(algorithm, **job(algorithm, path))
    assert gdal.Open(str(path)).GetDriver().ShortName == driver
    expected = cells(run(algorithm, **job(algorithm, TEMPORARY))[raster_output(algorithm)])
    assert cells(path) == pytest.approx(expected, rel=1e-6, abs=1e-6, nan_ok=True)
    assert not list(path.parent.glob(".*"))


class CancelsLate(Log):
    def __init__(self):
        super().__init__()
        self.progressChanged.connect(lambda share: share > 90 and self.cancel())


@pytest.mark.parametrize("algorithm", MAPPING_ALGORITHMS + RASTER_ALGORITHMS)
def test_a_cancel_leaves_the_old_raster_whole(algorithm, job, tmp_path):
    (tmp_path / "old.tif").write_bytes(b"the old raster")
    log = CancelsLate()
    assert run(algorithm, log, **job(algorithm, tmp_path / "old.tif")) == {}
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("old.tif", b"the old raster")]


@pytest.mark.parametrize("algorithm", MAPPING_ALGORITHMS + RASTER_ALGORITHMS)
def test_a_failed_write_is_an_error(algorithm, job, tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(QgsProcessingException, match="Could not write"):
        run(algorithm, **job(algorithm, tmp_path / "file" / "map.tif"))


def test_a_later_error_leaves_no_raster(job, tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(QgsProcessingException, match="Could not write"):
        run("kriging", **job("kriging", tmp_path / "map.tif", REPORT=tmp_path / "report.html"))
    assert [file.name for file in tmp_path.iterdir()] == ["report.html"]


def test_a_full_disk_is_an_error(job, tmp_path):
    resource, signal = pytest.importorskip("resource"), pytest.importorskip("signal")
    parameters, limits = job("kriging", tmp_path / "map.tif", PIXEL_SIZE=3), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, limits[1]))
    try:
        with pytest.raises(QgsProcessingException, match="Could not write"):
            run("kriging", **parameters)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("algorithm", MAPPING_ALGORITHMS + RASTER_ALGORITHMS)
def test_an_output_that_is_an_input_is_refused(algorithm, job, tmp_path):
    path = write_raster(tmp_path / "dem.tif", np.ones((4, 4)))
    before = (tmp_path / "dem.tif").read_bytes()
    role = "INPUT" if algorithm in RASTER_ALGORITHMS else "TEMPLATE"
    with pytest.raises(QgsProcessingException, match="is also an input"):
        run(algorithm, **job(algorithm, f"{tmp_path}/./dem.tif", **{role: path}))
    assert (tmp_path / "dem.tif").read_bytes() == before


@pytest.mark.parametrize("extension", ["gpkg", "shp", "geojson"])
def test_a_repeated_fid_and_our_own_output_as_input(extension, tmp_path):
    first, second = (tmp_path / f"résultat {number}.{extension}" for number in (1, 2))
    settings = {"FIELD": "value", "BANDWIDTH": 100}
    run("kernelregression", INPUT=layer_of(POINTS, fid=[7] * 90, value=VALUES), OUTPUT_FEATURES=first, **settings)
    run("kernelregression", INPUT=first, OUTPUT_FEATURES=second, **settings)
    assert len(column(str(second), "estimate")) == 90
    assert column(str(second), QgsVectorLayer(str(second)).fields().names()[-4]) == pytest.approx(
        column(str(first), "estimate")
    )
    with pytest.raises(QgsProcessingException, match="is also an input"):
        run("kernelregression", INPUT=first, OUTPUT_FEATURES=first, **settings)


def test_shapefile_names_stay_unique_and_recognisable(tmp_path):
    layer = layer_of(POINTS, temperature_min=VALUES, temperature_max=VALUES + 1)
    path = tmp_path / "a.shp"
    run("gwsummary", INPUT=layer, FIELDS=layer.fields().names(), BANDWIDTH=100, OUTPUT_FEATURES=path)
    names = QgsVectorLayer(str(path)).fields().names()
    assert len(set(names)) == 14
    assert [name.split("_")[-1][:2] for name in names[2:]] == ["me", "sd", "sk", "me", "iq", "qi"] * 2
    assert column(str(path), names[8]) == pytest.approx(column(str(path), names[2]) + 1)


@pytest.mark.parametrize("algorithm", POINT_ALGORITHMS)
def test_names_stay_text_in_reports(algorithm, tmp_path):
    name = r"<script>x</script> $\frac{%s$ 価格"
    layer = layer_of(POINTS, name=name, **{name: VALUES})
    run(algorithm, **parameters_for(algorithm, layer, field=name, REPORT=tmp_path / "r.html"))
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert r"&lt;script&gt;x&lt;/script&gt; $\frac{%s$ 価格" in page
    assert "<img" in page


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"PIXEL_SIZE": 0}, "pixel size is 0"),
        ({"PIXEL_SIZE": -5}, "is -5"),
        ({"PIXEL_SIZE": float("inf")}, "is inf; it must be a finite"),
        ({"PIXEL_SIZE": 1e-4}, "Use a pixel size of 0.05 or more"),
        ({"EXTENT": "0,0,0,10"}, "must be finite and above zero"),
        ({"EXTENT": "10,0,0,10"}, "must be finite and above zero"),
        ({"EXTENT": "0,inf,0,10"}, "must be finite and above zero"),
    ],
)
@pytest.mark.parametrize("algorithm", MAPPING_ALGORITHMS)
def test_impossible_grids_are_refused(algorithm, settings, message):
    with pytest.raises(QgsProcessingException, match=message):
        outcome(algorithm, clean(), **settings)


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [("bilateralregression", {"RESAMPLES": 10**8}), ("gwsummary", {"PERMUTATIONS": 10**8})],
)
def test_limits_are_stated(algorithm, settings):
    with pytest.raises(QgsProcessingException, match="it must be at most"):
        outcome(algorithm, clean(), **settings)


def test_gls_states_its_limit():
    points = np.random.default_rng(0).random((5001, 2)) * 1000 + POINTS[0]
    with pytest.raises(QgsProcessingException, match="GLS is limited to 5,000"):
        outcome("trendsurface", layer_of(points, value=points[:, 0]), ESTIMATOR=1)


def test_a_table_that_is_an_input_is_refused_under_a_name_with_an_apostrophe(tmp_path):
    path, settings = tmp_path / "O'Neil" / "wells.gpkg", {"FIELD": "value", "BANDWIDTH": 100}
    path.parent.mkdir()
    run("kernelregression", INPUT=clean(), OUTPUT_FEATURES=path, **settings)
    table = QgsDataSourceUri()
    table.setDatabase(str(path))
    table.setDataSource("", "wells", "geom")
    with pytest.raises(QgsProcessingException, match="is also an input"):
        run("kernelregression", INPUT=f"{path}|layername=wells", OUTPUT_FEATURES=f"ogr:{table.uri()}", **settings)
    assert len(column(str(path), "value")) == 90


def test_an_old_projection_file_does_not_outlive_its_raster(tmp_path):
    for crs in (UTM, None):
        outcome("kernelregression", layer_of(POINTS, crs, value=VALUES), OUTPUT=tmp_path / "map.asc")
        assert (tmp_path / "map.prj").exists() == bool(crs)


def test_a_virtual_file_is_refused_as_a_raster_output():
    with pytest.raises(QgsProcessingException, match="must be on a disk"):
        outcome("kernelregression", clean(), OUTPUT="/vsimem/map.tif")


def test_a_refused_run_lets_go_of_its_input(tmp_path):
    path = write_raster(tmp_path / "dem.tif", np.ones((9, 9)))
    with pytest.raises(QgsProcessingException, match="must be odd"):
        run("jumpsmooth", INPUT=path, WINDOW=4)
    gc.collect()
    assert not [each for each in gc.get_objects() if type(each) is RasterBand]


def test_a_raster_with_open_options_is_read(tmp_path):
    path = write_raster(tmp_path / "dem.tif", np.full((9, 9), 2.0))
    layer = QgsRasterLayer(f"{path}|option:NUM_THREADS=1")
    assert cells(
        run("jumpsmooth", INPUT=layer, METHOD=2, WINDOW=3, OUTPUT=tmp_path / "o.tif")["OUTPUT"]
    ) == pytest.approx(2)
