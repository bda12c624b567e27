"""Run by the QGIS desktop: opens every dialog, runs one, and writes what it saw to seen.json."""

import json
import os
import sys
import traceback

import processing
import qgis.utils
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.modeler.ModelerParametersDialog import ModelerParametersDialog
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProject
from qgis.PyQt.QtCore import QCoreApplication, QTimer

seen = {"errors": [], "dialogs": 0}
sys.excepthook = lambda *error: seen["errors"].append("".join(traceback.format_exception(*error)))


def tour():
    qgis.utils.loadPlugin("geosmooth")
    qgis.utils.startPlugin("geosmooth")
    registry, model = QgsApplication.processingRegistry(), QgsProcessingModelAlgorithm()
    for algorithm in registry.providerById("geosmooth").algorithms():
        for dialog in (
            processing.createAlgorithmDialog(algorithm.id()),
            BatchAlgorithmDialog(algorithm.create()),
            ModelerParametersDialog(algorithm.create(), model),
        ):
            dialog.show()
            QCoreApplication.processEvents()
            dialog.close()
            seen["dialogs"] += 1

    sample = {"COUNT": 150, "SIDE": 1000, "CRS": "EPSG:3395", "OUTPUT_FEATURES": "TEMPORARY_OUTPUT"}
    project = QgsProject.instance()
    points = project.addMapLayer(processing.run("geosmooth:sampledata", sample)["OUTPUT_FEATURES"])
    settings = {"INPUT": points, "FIELD": "value", "PIXEL_SIZE": 50}
    dialog = processing.createAlgorithmDialog("geosmooth:bilateralregression", settings)
    dialog.show()
    dialog.runButton().click()
    while not dialog.runButton().isEnabled():
        QCoreApplication.processEvents()
    seen["layers"] = {each.name(): each.renderer().type() for each in project.mapLayers().values() if each != points}
    qgis.utils.unloadPlugin("geosmooth")
    seen["unloaded"] = registry.providerById("geosmooth") is None


def tour_and_quit():
    try:
        tour()
    except Exception:
        seen["errors"].append(traceback.format_exc())
    with open("seen.json", "w") as file:
        json.dump(seen, file)
    os._exit(0)  # quitting properly would ask about saving the project


QTimer.singleShot(0, tour_and_quit)
