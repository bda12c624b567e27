import numpy as np
import pytest
from qgis.core import QgsGeometry, QgsVectorLayer

from every_algorithm import GIVEN, POINTS, TEMPORARY, clean
from layers import ORIGIN, Log, column, layer_of, run, vertices

SURFACES = [
    "kernelregression",
    "bilateralregression",
    "localtrend",
    "trendsurface",
    "logistictrend",
    "kriging",
    "jumpsurface",
    "bestsurface",
]
BOWL = np.sum((POINTS - ORIGIN - 500) ** 2, axis=1) / 1e6


def contours(algorithm, layer, log=None, **settings):
    return run(algorithm, log, INPUT=layer, FIELD="value", **{"OUTPUT_CONTOURS": TEMPORARY, **settings})[
        "OUTPUT_CONTOURS"
    ]


@pytest.mark.parametrize("algorithm", SURFACES)
def test_every_surface_has_contours_at_round_levels(algorithm):
    levels = np.unique(column(contours(algorithm, clean(), PIXEL_SIZE=3, **GIVEN[algorithm]), "level"))
    step = np.diff(levels).min()
    assert f"{step:.6e}"[:3] in ("1.0", "2.0", "2.5", "5.0")
    np.testing.assert_allclose(levels / step, np.round(levels / step), atol=1e-9)


@pytest.mark.parametrize("pixel_size", [100, 2])
def test_a_bowl_gives_smooth_circles_inside_the_mask_whatever_the_cells(pixel_size):
    mask = layer_of(
        ["POLYGON((500000 5000000, 500700 5000000, 500700 5001000, 500000 5001000, 500000 5000000))"], kind="Polygon"
    )
    lines = contours(
        "trendsurface",
        layer_of(POINTS, value=BOWL),
        ORDER=2,
        CONTOUR_INTERVAL=0.1,
        MASK=mask,
        PIXEL_SIZE=pixel_size,
        OUTPUT=TEMPORARY,
    )
    assert set(column(lines, "level")) >= {0.1, 0.2, 0.3}
    for level, line in zip(column(lines, "level"), vertices(lines)):
        np.testing.assert_allclose(np.hypot(*(line - ORIGIN - 500).T), 1000 * level**0.5, atol=2.5)
        assert line[:, 0].max() < 500_702
        assert np.hypot(*np.diff(line, axis=0).T).max() < 6


def test_they_end_at_barriers_and_do_not_crowd_along_them():
    wall = "LINESTRING(500400 4999000, 500600 5002000)"
    values = (POINTS[:, 1] - ORIGIN[1]) / 100 + 20 * (POINTS[:, 0] - 500_400 > (POINTS[:, 1] - 4_999_000) / 15)
    lines = contours(
        "kriging",
        layer_of(POINTS, value=values),
        BARRIERS=layer_of([wall], kind="LineString"),
        CONTOUR_INTERVAL=1,
        PIXEL_SIZE=3,
    )
    gaps = [each.geometry().distance(QgsGeometry.fromWkt(wall)) for each in lines.getFeatures()]
    assert 0 < min(gaps) <= np.median(gaps) < 20
    assert not set(column(lines, "level")) & set(range(12, 19))


def test_they_end_at_the_breaks_that_were_found():
    results = run(
        "jumpsurface", INPUT=clean(), FIELD="value", PIXEL_SIZE=3, OUTPUT_CONTOURS=TEMPORARY, OUTPUT_BREAKS=TEMPORARY
    )
    (cliff,) = results["OUTPUT_BREAKS"].getFeatures()
    assert results["OUTPUT_CONTOURS"].featureCount()
    assert not any(each.geometry().intersects(cliff.geometry()) for each in results["OUTPUT_CONTOURS"].getFeatures())


@pytest.mark.parametrize("ending", ["gpkg", "shp"])
def test_they_reopen_with_labels_and_heavier_index_lines(ending, tmp_path):
    path = contours("trendsurface", clean(), ORDER=1, CONTOUR_INTERVAL=20, OUTPUT_CONTOURS=tmp_path / f"lines.{ending}")
    layer = QgsVectorLayer(path)
    assert (layer.labelsEnabled(), layer.labeling().settings().fieldName) == (True, "level")
    index, other = layer.renderer().rootRule().children()
    assert index.symbol().width() > other.symbol().width()
    heavy = {each["level"] for each in layer.getFeatures(index.filterExpression())}
    assert heavy == {level for level in column(layer, "level") if level % 100 == 0} != set()


def test_a_flat_map_says_why_it_has_none():
    log = Log()
    assert contours("kriging", layer_of(POINTS, value=np.full(90, 5.0)), log, PIXEL_SIZE=3).featureCount() == 0
    assert "There are no contours" in log.text
