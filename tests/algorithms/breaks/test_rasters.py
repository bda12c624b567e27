import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException

from layers import Log, cells, column, run, vertices, write_raster

TEMPORARY = "TEMPORARY_OUTPUT"
CLIFF = np.repeat([[0.0] * 25 + [4.0] * 35], 40, axis=0)
NOISY = np.random.default_rng(0).normal(CLIFF, 0.3)


def test_integers_with_scale_offset_and_nodata(tmp_path):
    stored = np.round(NOISY * 100)
    stored[5:9, 5:9] = -32768
    path = write_raster(tmp_path / "dem.tif", stored, nodata=-32768, kind=gdal.GDT_Int16)
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.GetRasterBand(1).SetScale(0.01)
    dataset.GetRasterBand(1).SetOffset(100)
    del dataset
    results = run("jumpsmooth", INPUT=path, OUTPUT=TEMPORARY, OUTPUT_RESIDUALS=TEMPORARY)
    smoothed = cells(results["OUTPUT"])
    np.testing.assert_allclose(smoothed, np.where(stored == -32768, np.nan, CLIFF + 100), atol=0.25)
    np.testing.assert_allclose((smoothed + cells(results["OUTPUT_RESIDUALS"]))[10:], NOISY[10:] + 100, atol=0.006)
    assert results["FITTED_NOISE"] == pytest.approx(0.3, rel=0.1)
    again = run(
        "jumpsmooth", INPUT=path, WINDOW=results["FITTED_WINDOW"], NOISE=results["FITTED_NOISE"], OUTPUT=TEMPORARY
    )
    np.testing.assert_array_equal(cells(again["OUTPUT"]), smoothed)


@pytest.mark.parametrize(
    ("transform", "crs", "metres"),
    [
        ((5e5, 10, 0, 5e6, 0, -10), "EPSG:32632", 390),
        ((5e5, 10, 0, 5e6, 0, 30), "EPSG:32632", 1170),  # south-up, with tall cells
        ((1e6, 10, 0, 2e5, 0, -10), "EPSG:2263", 390 * 0.3048),
        ((9, 0.001, 0, 0, 0, -0.001), "EPSG:4326", 39 * 110.57),
    ],
)
def test_lines_follow_the_grid_with_the_high_side_on_their_left(transform, crs, metres, tmp_path):
    path = write_raster(tmp_path / "dem.tif", NOISY, transform, crs)
    results = run("detectjumps", INPUT=path, OUTPUT=TEMPORARY, OUTPUT_STRENGTH=TEMPORARY, OUTPUT_BREAKS=TEMPORARY)
    (line,) = vertices(results["OUTPUT_BREAKS"])
    np.testing.assert_allclose((line[:, 0] - transform[0]) / transform[1], 25, atol=0.3)
    assert line[0, 1] > line[-1, 1]  # the east is higher, so the line runs south
    found = [column(results["OUTPUT_BREAKS"], name)[0] for name in ("jump", "length")]
    assert found == pytest.approx([4, metres], rel=0.04)
    assert gdal.Open(results["OUTPUT"]).GetGeoTransform() == transform
    assert cells(results["OUTPUT"])[:, 24:26].all()
    assert (cells(results["OUTPUT"]) == (cells(results["OUTPUT_STRENGTH"]) > results["THRESHOLD"])).all()
    assert run("detectjumps", INPUT=path, MIN_JUMP=5, OUTPUT_BREAKS=TEMPORARY)["OUTPUT_BREAKS"].featureCount() == 0


def test_a_global_raster_wraps(tmp_path):
    path, log = write_raster(tmp_path / "world.tif", NOISY, (-180, 6, 0, 80, 0, -4), "EPSG:4326"), Log()
    results = run("detectjumps", log, INPUT=path, OUTPUT=TEMPORARY, OUTPUT_BREAKS=TEMPORARY)
    assert cells(results["OUTPUT"])[:, [0, -1]].all()
    assert sorted(round(abs(line[:, 0].mean())) for line in vertices(results["OUTPUT_BREAKS"])) == [30, 180]


def test_cells_and_directions_follow_the_lines(tmp_path):
    path = write_raster(tmp_path / "dem.tif", NOISY.T, (5e5, 10, 0, 5e6, 0, -10), "EPSG:32632")
    results = run("detectjumps", INPUT=path, CELLS=1, OUTPUT=TEMPORARY, OUTPUT_DIRECTION=TEMPORARY)
    marked, azimuths = cells(results["OUTPUT"]) == 1, cells(results["OUTPUT_DIRECTION"])
    assert np.flatnonzero(marked.any(axis=1)).tolist() == [24, 25]
    assert (np.isfinite(azimuths) == marked).all()
    np.testing.assert_allclose(azimuths[marked], 180, atol=15)  # the south is higher
    assert not cells(run("detectjumps", INPUT=path, CELLS=1, MIN_JUMP=5, OUTPUT=TEMPORARY)["OUTPUT"]).any()


@pytest.mark.parametrize(("settings", "warned"), [({}, True), ({"CELLS": 1}, False)])
def test_a_criterion_that_marks_most_cells_is_warned_of(settings, warned, tmp_path):
    path, log = write_raster(tmp_path / "slope.tif", NOISY - CLIFF + np.arange(60)), Log()
    run("detectjumps", log, INPUT=path, OUTPUT=TEMPORARY, **settings)
    assert any("(CELLS)" in warning for warning in log.warnings) == warned


@pytest.mark.parametrize(
    ("name", "values", "figures"), [("detectjumps", NOISY, 3), ("detectjumps", 0 * CLIFF, 2), ("jumpsmooth", NOISY, 2)]
)
def test_a_report_needs_no_other_output(name, values, figures, tmp_path):
    run(name, INPUT=write_raster(tmp_path / "dem.tif", values), WINDOW=5, REPORT=tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == figures


def test_an_empty_raster_is_refused(tmp_path):
    with pytest.raises(QgsProcessingException, match="cells are NoData"):
        run("jumpsmooth", INPUT=write_raster(tmp_path / "void.tif", CLIFF * 0, nodata=0), OUTPUT=TEMPORARY)
