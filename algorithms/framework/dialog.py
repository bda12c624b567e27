"""Processing's own dialog, with the touches that a parameter's definition cannot ask for."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsProcessingContext, QgsProject
from qgis.PyQt.QtWidgets import QAbstractSpinBox, QComboBox

from .translation import tr


def _say_what_empty_means(wrapper: Any) -> None:
    definition, widget = wrapper.parameterDefinition(), wrapper.wrappedWidget()
    automatic = definition.metadata().get("automatic")
    if automatic:
        box = widget if isinstance(widget, QAbstractSpinBox) else widget.findChild(QAbstractSpinBox)
        box.setSpecialValueText(tr("Automatic"))
    # QGIS adds "[optional]" to all that older scripts may leave out, which misleads for these.
    if automatic or definition.type() == "enum" or definition.name() in ("FIELD", "FIELDS"):
        wrapper.wrappedLabel().setText(definition.description())


def _show_units(algorithm: Any, menus: list[tuple[QComboBox, int]], source: Any) -> None:
    """A layer with no CRS has no metres. Its hidden menus go back to the entry that converts nothing."""
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    crs = algorithm.parameterAsCrs({"INPUT": source.parameterValue()}, "INPUT", context)
    known = crs.isValid() or not source.parameterValue()
    for menu, metres in menus:
        menu.setVisible(known)
        if not known:
            menu.setCurrentIndex(metres)


def create_dialog(algorithm: Any, parent: Any) -> Any:
    """None leaves it to QGIS, as in a version whose dialog is built another way."""
    try:
        from processing.gui.AlgorithmDialog import AlgorithmDialog
    except ImportError:
        return None
    dialog = AlgorithmDialog(algorithm, parent=parent)
    every = getattr(dialog.mainWidget(), "wrappers", {})
    wrappers = {name: each for name, each in every.items() if hasattr(each, "wrappedWidget") and each.wrappedWidget()}
    menus = []
    for wrapper in wrappers.values():
        _say_what_empty_means(wrapper)
        if wrapper.parameterDefinition().type() == "distance":
            menus += [(menu, menu.currentIndex()) for menu in wrapper.wrappedWidget().findChildren(QComboBox)]
    if menus and "INPUT" in wrappers:
        wrappers["INPUT"].widgetValueHasChanged.connect(partial(_show_units, algorithm, menus))
        _show_units(algorithm, menus, wrappers["INPUT"])
    return dialog
