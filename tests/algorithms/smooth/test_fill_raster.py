import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from every_algorithm import TEMPORARY
from layers import Log, cells, layer_of, run, write_raster

HILLS = np.round(500 + 4000 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(100, 100)), 6))
HOLE = np.hypot(*(np.indices((100, 100)) - 50)) < 9
SEA = np.indices((100, 100))[1] < 8


@pytest.fixture
def dem(tmp_path):
    return write_raster(tmp_path / "dem.tif", np.where(HOLE | SEA, -32768, HILLS), nodata=-32768, kind=gdal.GDT_Int16)


def test_it_beats_gdals_fill_and_changes_nothing_else(dem, tmp_path):
    log = Log()
    results = run("fillraster", log, INPUT=dem, OUTPUT=TEMPORARY, OUTPUT_SE=TEMPORARY, REPORT=tmp_path / "r.html")
    filled, se = cells(results["OUTPUT"]), cells(results["OUTPUT_SE"])
    np.testing.assert_array_equal(filled[~HOLE], np.where(SEA, np.nan, HILLS)[~HOLE])
    np.testing.assert_array_equal(se > 0, HOLE)
    copy = gdal.GetDriverByName("MEM").CreateCopy("", gdal.Open(dem))
    gdal.FillNodata(copy.GetRasterBand(1), None, 100, 0)
    theirs = np.frombuffer(copy.ReadRaster(buf_type=gdal.GDT_Float64)).reshape(100, 100)
    assert np.linalg.norm((filled - HILLS)[HOLE]) < 0.7 * np.linalg.norm((theirs - HILLS)[HOLE])
    assert results["N_FILLED"] == HOLE.sum()
    assert "800 NoData cells stay empty, being joined to the raster's edge" in log.text
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<figure>") == 2


def test_a_mask_says_where_to_fill(dem):
    strip = layer_of(
        ["POLYGON((500050 5000000, 500200 5000000, 500200 5001000, 500050 5001000, 500050 5000000))"], kind="Polygon"
    )
    filled = cells(run("fillraster", INPUT=dem, MASK=strip, OUTPUT=TEMPORARY)["OUTPUT"])
    np.testing.assert_array_equal(np.isnan(filled), HOLE | (np.indices((100, 100))[1] < 5))


def test_a_coarser_raster_helps(dem, tmp_path):
    coarse = write_raster(
        tmp_path / "coarse.tif", HILLS.reshape(50, 2, 50, 2).mean(axis=(1, 3)) + 30, (500_000, 20, 0, 5_001_000, 0, -20)
    )
    alone, helped = (
        cells(run("fillraster", INPUT=dem, COVARIATE_RASTERS=each, OUTPUT=TEMPORARY)["OUTPUT"])
        for each in ([], [coarse])
    )
    assert np.linalg.norm((helped - HILLS)[HOLE]) < 0.7 * np.linalg.norm((alone - HILLS)[HOLE])
