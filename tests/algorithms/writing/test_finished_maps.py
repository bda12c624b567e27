"""Legends, the order of layers, and styles that are saved with a result."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import processing
import pytest
from qgis.core import QgsProject, QgsRasterLayer, QgsRenderContext, QgsVectorLayer

from every_algorithm import POINTS, TEMPORARY, VALUES, clean
from geosmooth.algorithms.framework import legends
from geosmooth.algorithms.reports import figures
from geosmooth.core import Grid
from layers import Log, cells, layer_of, run, saved

QUICK = {"FIELD": "value", "BANDWIDTH": 100, "PIXEL_SIZE": 50}
BREAKS = {**QUICK, "DELTA": 400, "RESAMPLES": 0}


@pytest.fixture
def project():
    QgsProject.instance().clear()
    yield QgsProject.instance()
    QgsProject.instance().clear()


def load(algorithm, **parameters):
    return processing.runAndLoadResults(f"geosmooth:{algorithm}", parameters, feedback=Log())


def names(project):
    return [node.name() for node in project.layerTreeRoot().findLayers()]


def unstyled(layer):
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    renderer.startRender(context, layer.fields())
    count = 0
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        count += not renderer.willRenderFeature(feature, context)
    renderer.stopRender(context)
    return count


def test_the_surface_lies_under_the_points_and_lines_and_over_its_limits(project):
    points = project.addMapLayer(clean())
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_LOWER", "OUTPUT_UPPER", "OUTPUT_BREAKS"], TEMPORARY)
    load("bilateralregression", INPUT=points, **BREAKS, INTERVAL=1, **outputs)
    surface = "value: bilateral regression"
    assert names(project) == [
        "value: break lines",
        "points",
        surface,
        f"{surface}, lower limit",
        f"{surface}, upper limit",
    ]
    lines = project.mapLayersByName("value: break lines")[0]
    assert all(rule.label().endswith(" high") for rule in lines.renderer().rootRule().children())
    assert unstyled(lines) == 0


def test_a_dialog_s_chance_map_is_made_with_a_threshold_and_lies_on_top_in_its_own_colours(project):
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_EXCEEDANCE"], TEMPORARY)
    assert "OUTPUT_EXCEEDANCE" not in load("kernelregression", INPUT=clean(), **QUICK, **outputs)
    project.clear()
    load("kernelregression", INPUT=clean(), **QUICK, THRESHOLD=2000, **outputs)
    top, under = project.layerTreeRoot().findLayers()
    assert top.name() == "value: chance of more than 2000" and top.isExpanded() and not under.isExpanded()
    chance, surface = (node.layer().renderer().shader().rasterShaderFunction() for node in (top, under))
    assert not {each.color.name() for each in chance.colorRampItemList()} & {
        each.color.name() for each in surface.colorRampItemList()
    }
    assert not surface.legendSettings().useContinuousLegend() and len(surface.colorRampItemList()) > 4


def test_a_result_is_not_put_under_an_older_one(project):
    lower, upper = (project.addMapLayer(layer_of(POINTS, name=name, **{name: VALUES})) for name in ("crop", "soil"))
    for layer in (upper, lower):
        load("kernelregression", INPUT=layer, **{**QUICK, "FIELD": layer.name()}, OUTPUT=TEMPORARY)
    assert names(project) == ["soil", "crop: kernel regression", "soil: kernel regression", "crop"]


def test_polygons_load_as_estimates(project):
    squares = [f"POLYGON(({x} {y}, {x + 9} {y}, {x} {y + 9}, {x} {y}))" for x, y in POINTS.tolist()]
    result = load(
        "kernelregression", INPUT=layer_of(squares, kind="Polygon", value=VALUES), **QUICK, OUTPUT_FEATURES=TEMPORARY
    )
    assert project.mapLayer(result["OUTPUT_FEATURES"]).renderer().classAttribute() == "estimate"


def test_a_report_has_the_colours_of_the_layer(tmp_path):
    from matplotlib.figure import Figure

    skewed = layer_of(POINTS, value=np.exp((POINTS[:, 0] - POINTS[:, 0].min()) / 150))
    path = run("kernelregression", INPUT=skewed, **QUICK, OUTPUT=tmp_path / "map.tif")["OUTPUT"]
    axes, layer, values = Figure().subplots(), QgsRasterLayer(path), cells(path)
    figures.draw_raster(
        axes, Grid((0, 1, 0, 0, 0, -1), *values.shape), values, "sequential", "", figures.MapUnit(False, 1)
    )
    for value in np.quantile(values, [0.3, 0.5, 0.9]):
        on_canvas = layer.renderer().shader().shade(value)[1:4]
        assert 255 * np.array(axes.images[0].to_rgba(value)[:3]) == pytest.approx(on_canvas, abs=6)


def test_an_empty_result_is_returned_but_not_loaded(project):
    result = load(
        "bilateralregression", INPUT=clean(), **{**BREAKS, "DELTA": 1e30}, OUTPUT=TEMPORARY, OUTPUT_BREAKS=TEMPORARY
    )
    assert result["OUTPUT_BREAKS"]
    assert names(project) == ["value: bilateral regression"]


def test_a_skewed_raster_reopens_with_a_round_legend_that_spreads_its_colours(tmp_path):
    skewed = layer_of(POINTS, value=1234.567 * np.exp((POINTS[:, 0] - POINTS[:, 0].min()) / 150))
    path = run("kernelregression", INPUT=skewed, **QUICK, OUTPUT=tmp_path / "map.tif")["OUTPUT"]
    layer = QgsRasterLayer(path)
    items = layer.renderer().shader().rasterShaderFunction().colorRampItemList()
    assert 0.35 < np.mean(cells(path) < items[4].value) < 0.75
    assert all(re.fullmatch(r"[\d,]+00", item.label) for item in items[1:-1])


def test_a_clipped_end_says_how_far_the_values_go():
    assert legends.end_labels([100, 200, 300], 100, 1843.2) == ("100", "≥ 300 (up to 1,800)")


@pytest.mark.parametrize("values", [[0.0], [1e-20, 3e-20], [0] * 99 + [5], [1e9, 1e9 + 1], [np.nan], [-3, 1e12]])
@pytest.mark.parametrize("colours", ["sequential", "diverging"])
def test_classes_rise_and_hold_any_values(values, colours):
    classes = legends.classes(np.array(values, float), colours)
    assert all(low < high for low, high, _ in classes)
    assert not any(value < classes[0][0] or value > classes[-1][1] for value in values)


@pytest.mark.parametrize("ending", ["gpkg", "shp", "geojson"])
def test_features_reopen_in_their_colours_after_each_run(ending, tmp_path):
    for others, field in (({}, "cv_residual"), ({"LOCATIONS": clean()}, "estimate")):
        result = run("kernelregression", INPUT=clean(), **QUICK, **others, OUTPUT_FEATURES=tmp_path / f"a.{ending}")
        assert result["OUTPUT_FEATURES"] == str(tmp_path / f"a.{ending}")
        layer = QgsVectorLayer(result["OUTPUT_FEATURES"])
        assert layer.renderer().classAttribute()[:7] == field[:7]
        assert unstyled(layer) == 0
        del layer


def test_a_style_file_that_the_user_changed_is_kept(tmp_path):
    run("kernelregression", INPUT=clean(), **QUICK, OUTPUT=tmp_path / "map.tif")
    mine = (tmp_path / "map.qml").read_text(encoding="utf-8").replace("#440154", "#000000")
    (tmp_path / "map.qml").write_text(mine, encoding="utf-8")
    run("kernelregression", INPUT=clean(), **QUICK, OUTPUT=tmp_path / "map.tif")
    assert (tmp_path / "map.qml").read_text(encoding="utf-8") == mine


def test_no_style_file_is_left_for_a_namesake_to_take(tmp_path):
    run("kernelregression", INPUT=clean(), **QUICK, OUTPUT=tmp_path / "map.tif")
    saved(clean(), tmp_path / "map.shp")
    run("kernelregression", INPUT=clean(), **QUICK, OUTPUT=tmp_path / "map.tif")
    assert not (tmp_path / "map.qml").exists()


def test_the_users_default_style_in_a_geopackage_stays_the_default(tmp_path):
    path = saved(clean(), tmp_path / "a.gpkg")
    layer = QgsVectorLayer(path)
    layer.saveStyleToDatabase("mine", "", True, "")
    del layer
    for _ in range(2):
        run("kernelregression", INPUT=clean(), **QUICK, OUTPUT_FEATURES=path)
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT styleName, useAsDefault FROM layer_styles").fetchall()
    assert rows == [("mine", 1), ("GeoSmooth", 0)]
