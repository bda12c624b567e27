"""The tutorial's jobs, done by clicks in the desktop."""

import re
from pathlib import Path

import processing
from processing.core.ProcessingResults import resultsList
from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtWidgets import QLabel, QTextEdit
from qgis.utils import iface

import desktop_user as user

project = QgsProject.instance()


def start_with(*samples):
    project.clear()
    user.settle()
    for title in samples:
        assert user.choose(("Sample data", title)) is None


def open_tool(title, sample):
    tools = QgsApplication.processingRegistry().providerById("geosmooth").algorithms()
    dialog = processing.createAlgorithmDialog(next(each.id() for each in tools if each.displayName() == title))
    dialog.show()
    user.pick(dialog, "Input layer", sample)
    return dialog


def finish(dialog):
    """Press Run, and give the verdict with which the log ends."""
    iface.messageBar().clearWidgets()
    log = user.press_run(dialog)
    verdict, own = log.strip().splitlines()[-1], log[log.index("Reading the input") : log.index("Execution completed")]
    assert not re.search(r"\([A-Z_]{5,}\)|[Ss]et [A-Z_]{4,}", own), own
    in_bar = [each.toPlainText() for each in iface.messageBar().findChildren(QTextEdit) if each.isVisible()]
    assert any(verdict.split(".")[0] in each for each in in_bar), in_bar
    assert resultsList.getResults()[-1].name.startswith(f"{dialog.algorithm().displayName()}: ")
    user.close(dialog)
    user.canvas_colours()
    return verdict


def from_the_top():
    return [node.layer() for node in project.layerTreeRoot().findLayers()]


def layer(name):
    return next(each for each in from_the_top() if each.name().startswith(name))


def values(name, field):
    return [feature[field] for feature in layer(name).getFeatures()]


def hectares(verdict):
    return float(re.match(r"About ([\d.]+) ha are above 500", verdict)[1])


def contaminated_land():
    start_with("Meuse parcels (simulated)", "Meuse soil")
    dialog = open_tool("Interpolate points (automatic)", "Meuse soil")
    shown = [each.text() for each in dialog.findChildren(QLabel) if each.isVisible()]
    assert not [text for text in shown if text.startswith(("Scores", "Lower limit"))], shown
    user.pick_field(dialog, "zinc")
    user.type_number(dialog, "Threshold", 500)
    mapped = hectares(finish(dialog))
    order = ["Meuse soil", "zinc: chance of more than 500", "zinc: automatic interpolation"]
    assert [each.name() for each in from_the_top()][:3] == order

    dialog = open_tool("Means, totals and areas over a limit", "Meuse soil")
    user.pick_field(dialog, "zinc")
    user.pick(dialog, "Areas", "Meuse parcels")
    user.type_number(dialog, "Threshold", 500)
    assert 0.6 < hectares(finish(dialog)) / mapped < 1.4
    means = values("zinc: chance that the mean", "mean")
    assert min(means) < 300 < 700 < max(means)

    dialog = open_tool("Where to sample next", "Meuse soil")
    user.pick_field(dialog, "zinc")
    user.type_number(dialog, "Threshold", 500)
    finish(dialog)
    assert from_the_top()[0].name() == "zinc: next samples" and from_the_top()[0].featureCount() == 10


def a_farm():
    start_with("Farm boundary (simulated)", "Farm yield (simulated)", "Farm soil (simulated)")
    dialog = open_tool("Map many fields or dates", "Farm soil")
    user.pick_several(dialog, "Value fields", "P", "K", "Mg", "Ca", "S", "Zn")
    user.pick(dialog, "Mask", "Farm boundary")
    assert finish(dialog).startswith("There are 6 maps")
    assert len(layer("6 fields").styleManager().styles()) == 6

    dialog = open_tool("Interpolate points (automatic)", "Farm yield")
    user.pick_field(dialog, "yield")
    user.pick(dialog, "Outliers", "Set aside")
    assert "The map leaves out" in finish(dialog)
    assert from_the_top().index(layer("yield: automatic")) < from_the_top().index(layer("6 fields"))
    cells = layer("yield: automatic").dataProvider().bandStatistics(1)
    assert 6 < cells.minimumValue < cells.maximumValue < 14

    dialog = open_tool("Draw zones from points", "Farm yield")
    user.pick_several(dialog, "Value fields", "yield")
    user.type_number(dialog, "Number of classes", 3)
    user.pick(dialog, "Mask", "Farm boundary")
    assert "in 3 classes" in finish(dialog)
    assert abs(sum(values("yield: zones", "area")) - next(layer("Farm boundary").getFeatures()).geometry().area()) < 1


def groundwater():
    start_with("Well levels (simulated)")
    dialog = open_tool("Map many fields or dates", "Well levels")
    user.pick_several(dialog, "Value fields", "level")
    user.pick(dialog, "Date or group field", "date")
    user.tick(dialog, "Pass through the points")
    user.type_output(dialog, "Contours", Path.cwd() / "contours.gpkg")
    assert finish(dialog).startswith("There are 12 maps")
    surface, contours, ends = layer("level: maps"), layer("level: contours"), set()
    for date in reversed(surface.styleManager().styles()[7:]):
        for each in (surface, contours):
            assert each.styleManager().setCurrentStyle(date)
        ends.add((surface.renderer().classificationMin(), surface.renderer().classificationMax()))
    assert len(ends) == 1 and contours.labelsEnabled() and len(set(values("level: contours", "group"))) == 12
    user.canvas_colours()


def public_health():
    counties = "Georgia counties as polygons"
    start_with(counties)
    dialog = open_tool("Geographically weighted regression (GWR)", counties)
    user.pick_field(dialog, "sim_cases")
    user.pick(dialog, "Kind of value", "Poisson")
    user.pick(dialog, "Exposure field", "population")
    assert "per 100,000 of 'population'" in finish(dialog)
    assert from_the_top()[0].renderer().classAttribute() == "rate"

    dialog = open_tool("Geographically weighted summary statistics", counties)
    user.pick_several(dialog, "Fields", "PctPov")
    user.tick(dialog, "Give p-values")
    user.type_output(dialog, "Results at features", Path.cwd() / "poverty.gpkg")
    assert "at which a statistic is significant" in finish(dialog)

    dialog = open_tool("Geographically weighted regression (GWR)", counties)
    user.pick_field(dialog, "PctBach")
    user.pick_several(dialog, "Covariate fields", "PctFB", "PctBlack", "PctRural")
    assert "the effect of 'PctFB'" in finish(dialog)
    assert all(each.label().startswith("PctFB: ") for each in from_the_top()[0].renderer().ranges())


def price_breaks():
    start_with("Lucas County house sales")
    dialog = open_tool("Detect breaks in points", "Lucas County")
    user.pick_field(dialog, "price")
    user.pick(dialog, "Transform", "Log")
    assert "times as high" in finish(dialog)
    assert max(values("price: break lines", "ratio")) > 1.5


JOBS = (contaminated_land, a_farm, groundwater, public_health, price_breaks)
