"""Run by the QGIS desktop: clicks through the plugin as a new user would, and writes what it saw to seen.json."""

import json
import os
import sys
import traceback
from pathlib import Path

import processing
import qgis.utils
from osgeo import gdal
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.modeler.ModelerParametersDialog import ModelerParametersDialog
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QCoreApplication, QObject, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QGraphicsView, QTextBrowser
from qgis.utils import iface

sys.path.append(os.environ["GEOSMOOTH_TESTS"])
import desktop_jobs
import desktop_user as user
import windows_rules

FIRST_TOOL, MEUSE = ("Interpolate points (automatic)…",), ("Sample data", "Meuse soil")
_SURFACE_COLOURS = 150
seen = {"errors": [], "dialogs": 0}
project = QgsProject.instance()
sys.excepthook = lambda *error: seen["errors"].append("".join(traceback.format_exception(*error)))


class Browser(QObject):
    """Stands in for the web browser."""

    def __init__(self):
        super().__init__()
        self.pages = []
        for scheme in ("file", "http", "https"):
            QDesktopServices.setUrlHandler(scheme, self, "show")

    @pyqtSlot(QUrl)
    def show(self, address):
        self.pages.append(address.toLocalFile())


def drawn(kind=object):
    return [layer for layer in iface.mapCanvas().layers() if isinstance(layer, kind)]


def start_with(entry):
    project.clear()
    user.settle()
    assert user.choose(entry) is None
    user.canvas_colours()
    assert [layer.featureCount() > 0 for layer in drawn()] == [True], entry


def every_sample_is_drawn():
    for entry in user.entries():
        if entry[0] == "Sample data":
            start_with(entry)


def every_page_opens():
    for entry in (("Tutorial",), ("Which method?",)):
        window = user.choose(entry)
        assert len(window.findChild(QTextBrowser).toPlainText()) > 1000, entry
        user.close(window)


def help_and_batch_work(entry):
    dialog, browser = user.choose(entry), Browser()
    assert user.button(dialog, "Help") or entry != FIRST_TOOL
    if user.button(dialog, "Help"):  # QGIS gives a model none
        user.button(dialog, "Help").click()
        assert [dialog.algorithm().displayName() in Path(page).read_text("utf-8") for page in browser.pages] == [True]
    for scheme in ("file", "http", "https"):
        QDesktopServices.unsetUrlHandler(scheme)
    (opened,) = user.press_for_a_modal_window(user.button(dialog, "Run as Batch"))
    assert "Batch" in opened, opened


def maps_meuse(entry):
    start_with(MEUSE)
    dialog = user.choose(entry)
    user.pick_field(dialog, "zinc")
    user.press_run(dialog)
    user.close(dialog)
    user.canvas_colours(_SURFACE_COLOURS)
    assert drawn(QgsRasterLayer), entry
    help_and_batch_work(entry)


def the_first_tool_maps_meuse():
    maps_meuse(FIRST_TOOL)


def every_model_runs_and_opens():
    for entry in user.entries():
        if entry[-1] == "Run…":
            maps_meuse(entry)
        elif entry[-1] == "Open in the designer…":
            designer = user.choose(entry)
            assert len(designer.findChild(QGraphicsView).scene().items()) > 5, entry
            user.close(designer)


def a_second_run_shows_the_new_result():
    """With the attribute table open, and under Windows' rule for open files."""
    start_with(MEUSE)
    folder = Path.cwd() / "results"
    folder.mkdir()
    windows_rules.impose(setattr, folder)
    dialog, pictures = user.choose(FIRST_TOOL), [None]
    user.type_output(dialog, "Surface", folder / "map.tif")
    user.type_output(dialog, "Results at features", folder / "samples.shp")
    for field, low, high in (("zinc", 1000, 2500), ("cadmium", 8, 25)):
        user.pick_field(dialog, field)
        user.press_run(dialog)
        pictures.append(user.canvas_colours(_SURFACE_COLOURS, unlike=pictures[-1]))
        (surface,) = drawn(QgsRasterLayer)
        (samples,) = (layer for layer in drawn() if "samples.shp" in layer.source())
        highest = surface.dataProvider().bandStatistics(1).maximumValue
        stored = gdal.Info(str(folder / "map.tif"), format="json", computeMinMax=True)["bands"][0]["computedMax"]
        assert low < highest < high and abs(highest - stored) < 0.01, (highest, stored)
        assert low < surface.renderer().classificationMax() * 1.5 < high * 1.5
        assert field in surface.name(), surface.name()
        assert low < max(each["estimate"] for each in samples.getFeatures()) < high
        if len(pictures) == 2:
            iface.showAttributeTable(samples)
    for window in user.windows():
        user.close(window)


def every_dialog_opens():
    model = QgsProcessingModelAlgorithm()
    for algorithm in QgsApplication.processingRegistry().providerById("geosmooth").algorithms():
        for dialog in (
            processing.createAlgorithmDialog(algorithm.id()),
            BatchAlgorithmDialog(algorithm.create()),
            ModelerParametersDialog(algorithm.create(), model),
        ):
            dialog.show()
            QCoreApplication.processEvents()
            dialog.close()
            seen["dialogs"] += 1


def breaks_load_with_their_styles():
    project.clear()
    sample = {"COUNT": 150, "SIDE": 1000, "CRS": "EPSG:3395", "OUTPUT_FEATURES": "TEMPORARY_OUTPUT"}
    points = project.addMapLayer(processing.run("geosmooth:sampledata", sample)["OUTPUT_FEATURES"])
    settings = {"INPUT": points, "FIELD": "value", "PIXEL_SIZE": 50}
    dialog = processing.createAlgorithmDialog("geosmooth:bilateralregression", settings)
    dialog.show()
    user.press_run(dialog)
    user.close(dialog)
    seen["layers"] = {each.name(): each.renderer().type() for each in project.mapLayers().values() if each != points}


STEPS = (
    every_sample_is_drawn,
    every_page_opens,
    the_first_tool_maps_meuse,
    every_model_runs_and_opens,
    a_second_run_shows_the_new_result,
    every_dialog_opens,
    breaks_load_with_their_styles,
)


def note_missing_hook(message, tag, _level):
    if tag == "GeoSmooth":
        seen["errors"].append(message)


def tour():
    qgis.utils.loadPlugin("geosmooth")
    qgis.utils.startPlugin("geosmooth")
    iface.mainWindow().resize(1280, 860)
    QgsApplication.messageLog().messageReceived.connect(note_missing_hook)
    watch = QTimer()
    watch.timeout.connect(lambda: user.dismiss_messages(seen["errors"]))
    watch.start(500)
    does_jobs = os.environ["GEOSMOOTH_TOUR"] == "jobs"
    for step in desktop_jobs.JOBS if does_jobs else STEPS:
        step()
    seen["not clicked"] = [] if does_jobs else sorted(set(user.entries()) - user.triggered)
    qgis.utils.unloadPlugin("geosmooth")
    seen["unloaded"] = QgsApplication.processingRegistry().providerById("geosmooth") is None


def tour_and_quit():
    try:
        tour()
    except Exception:
        seen["errors"].append(traceback.format_exc())
        for window in user.windows():
            user.picture(window, "failed")
    with open("seen.json", "w") as file:
        json.dump(seen, file)
    os._exit(0)  # quitting properly would ask about saving the project


QTimer.singleShot(0, tour_and_quit)
