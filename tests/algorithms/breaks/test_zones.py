import itertools

import numpy as np
import pytest
from qgis.core import QgsGeometry, QgsProcessingException

from layers import ORIGIN, Log, cells, column, layer_of, run, write_raster

TEMPORARY = "TEMPORARY_OUTPUT"
UNIT = np.random.default_rng(0).random((400, 2))
NOISE = np.random.default_rng(1).normal(size=400)
YIELD = 20 + 6.0 * (np.abs(UNIT[:, 0] - 0.5) < 0.2) + NOISE
FIELD = "POLYGON((500000 5000000, 501000 5000000, 501000 5001000, 500200 5001000, 500000 5000000))"


def farm():
    return layer_of(ORIGIN + 1000 * UNIT, crop=YIELD, ph=7 - YIELD / 20)


def shapes(layer):
    return [feature.geometry() for feature in layer.getFeatures()]


def test_zones_fill_the_mask_with_no_gap_or_overlap(tmp_path):
    outputs = {"OUTPUT_FEATURES": TEMPORARY, "OUTPUT_BORDERS": TEMPORARY, "REPORT": tmp_path / "r.html"}
    mask, log = layer_of([FIELD], kind="Polygon"), Log()
    result = run("zones", log, INPUT=farm(), FIELDS=["crop", "ph"], CLASSES=2, MASK=mask, **outputs)
    zones, found = result["OUTPUT_FEATURES"], shapes(result["OUTPUT_FEATURES"])
    assert zones.fields().names() == ["zone", "class", "area", "n", "crop_mean", "ph_mean"]
    assert column(zones, "class").tolist() == [1, 1, 2]
    assert column(zones, "crop_mean") == pytest.approx([20, 20, 26], abs=0.4)
    assert all(each.isGeosValid() and len(each.asMultiPolygon()) == 1 for each in found)
    assert QgsGeometry.unaryUnion(found).symDifference(QgsGeometry.fromWkt(FIELD)).area() < 1e-3
    assert max(one.intersection(other).area() for one, other in itertools.combinations(found, 2)) < 1e-3
    assert column(zones, "area") == pytest.approx([each.area() for each in found])
    assert column(result["OUTPUT_BORDERS"], "jump") == pytest.approx([6, 6], abs=0.8)
    assert "3 zones in 2 classes explain" in log.text
    assert (tmp_path / "r.html").read_text().count("<img") == 2


def test_areas_in_degrees_are_in_square_metres():
    layer = layer_of(np.add([179.5, 0], UNIT) - 360 * (UNIT > [0.5, 1]), "EPSG:4326", crop=YIELD)
    zones = run("zones", INPUT=layer, FIELDS=["crop"], OUTPUT_FEATURES=TEMPORARY)["OUTPUT_FEATURES"]
    assert column(zones, "area")[-1] == pytest.approx(0.4 * 111_000**2, rel=0.1)


def test_raster_zones_agree_as_cells_and_as_polygons(tmp_path):
    values = np.random.default_rng(0).normal(5.0 * (np.arange(60) >= 20), 1, (40, 60))
    values[:5, :5] = -99
    path = write_raster(tmp_path / "ndvi.tif", values, nodata=-99)
    result = run("rasterzones", INPUT=path, OUTPUT=TEMPORARY, OUTPUT_FEATURES=TEMPORARY)
    labels, zones = cells(result["OUTPUT"]), result["OUTPUT_FEATURES"]
    assert (np.isnan(labels) == (values == -99)).all()
    assert column(zones, "n").tolist() == [np.sum(labels == zone) for zone in (1, 2)]
    assert column(zones, "area") == pytest.approx([77_500, 160_000], rel=0.01)
    assert column(zones, "band_1_mean") == pytest.approx([values[labels == zone].mean() for zone in (1, 2)])


def test_a_raster_of_nodata_is_refused(tmp_path):
    path = write_raster(tmp_path / "empty.tif", np.zeros((9, 9)), nodata=0)
    with pytest.raises(QgsProcessingException, match="0 cells with a value"):
        run("rasterzones", INPUT=path, OUTPUT=TEMPORARY)


@pytest.mark.parametrize("output", ["OUTPUT_FEATURES", "OUTPUT_BORDERS"])
def test_a_border_that_came_from_the_values_is_not_tested_in_silence(output):
    found, log = run("zones", INPUT=farm(), FIELDS=["crop"], **{output: TEMPORARY})[output], Log()
    run("testboundary", log, INPUT=farm(), FIELD="crop", BOUNDARIES=found, OUTPUT_BREAKS=TEMPORARY)
    assert "p-values are far too small" in log.text
