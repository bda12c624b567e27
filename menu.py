"""Plugins ▸ GeoSmooth: the first tool to try, the sample data, the example models and the manual."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsProcessingModelAlgorithm, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QDialog, QMenu, QTextBrowser, QVBoxLayout

from .algorithms.bases.algorithm import icon_path
from .algorithms.framework.translation import tr
from .algorithms.reading.data_sets import DATA_SETS
from .algorithms.tools.best_surface import BestSurfaceAlgorithm
from .algorithms.tools.sample_data import OPTIONS

_DOCS = Path(__file__).resolve().parent / "docs"
# Much of a Processing dialog is Python. Without a reference that part is collected, and its buttons go dead.
_dialogs: list[Any] = []


def _open_tool(algorithm: Any) -> None:
    import processing

    dialog = processing.createAlgorithmDialog(algorithm)
    _dialogs[:] = [*(each for each in _dialogs if not sip.isdeleted(each)), dialog]
    getattr(dialog, "showWidget", dialog.show)()  # from QGIS 4.2 it lies inside a dock or a window


def _model(path: Path) -> QgsProcessingModelAlgorithm:
    """An unsaved copy, since an upgrade replaces the plugin's folder."""
    model = QgsProcessingModelAlgorithm()
    model.fromFile(str(path))
    model.setSourceFilePath("")
    model.setProvider(QgsApplication.processingRegistry().providerById("model"))  # a dialog crashes without one
    return model


def _open_model(path: Path) -> None:
    _open_tool(_model(path))


def _edit_model(path: Path) -> None:
    from processing.modeler.ModelerDialog import ModelerDialog

    ModelerDialog.create(_model(path)).show()


def _load_sample(iface: Any, name: str) -> None:
    import processing

    settings = {"SURFACE": OPTIONS.index(name), "OUTPUT_FEATURES": "TEMPORARY_OUTPUT"}
    project, crs = QgsProject.instance(), QgsCoordinateReferenceSystem(DATA_SETS[name].crs)
    if not project.mapLayers():
        project.setCrs(crs)
    layer = project.mapLayer(processing.runAndLoadResults("geosmooth:sampledata", settings)["OUTPUT_FEATURES"])
    iface.setActiveLayer(layer)
    iface.zoomToActiveLayer()
    if project.crs().isValid() and not project.crs().bounds().intersects(crs.bounds()):
        advice = tr("The project's CRS is for another part of the world. Start a new project, or set its CRS to {}.")
        iface.messageBar().pushWarning("GeoSmooth", advice.format(crs.authid()))


def _show_page(iface: Any, name: str) -> None:
    window = QDialog(iface.mainWindow())
    window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    window.setWindowTitle("GeoSmooth")
    browser = QTextBrowser()
    browser.setOpenExternalLinks(True)
    browser.setSource(QUrl.fromLocalFile(str(_DOCS / name)))
    QVBoxLayout(window).addWidget(browser)
    window.resize(1060, 720)
    window.show()


def _add(menu: QMenu, text: str, action: Callable[[], None]) -> None:
    menu.addAction(text).triggered.connect(lambda *_: action())


def build_menu(iface: Any) -> QMenu:
    menu = QMenu("GeoSmooth", iface.mainWindow())
    menu.setIcon(QIcon(icon_path("geosmooth")))
    _add(menu, f"{tr(BestSurfaceAlgorithm.TITLE)}…", partial(_open_tool, f"geosmooth:{BestSurfaceAlgorithm.ID}"))
    samples = menu.addMenu(tr("Sample data"))
    for name, data in DATA_SETS.items():
        if data.is_in_menu:
            _add(samples, tr(data.title), partial(_load_sample, iface, name))
    models = menu.addMenu(tr("Example models"))
    for path in sorted(_DOCS.glob("models/*.model3")):
        model = models.addMenu(path.stem.replace("_", " ").capitalize())
        _add(model, tr("Run…"), partial(_open_model, path))
        _add(model, tr("Open in the designer…"), partial(_edit_model, path))
    menu.addSeparator()
    _add(menu, tr("Tutorial"), partial(_show_page, iface, "tutorial.md"))
    _add(menu, tr("Which method?"), partial(_show_page, iface, "choosing.md"))
    return menu
