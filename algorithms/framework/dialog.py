"""Processing's own dialog, with the touches that a parameter's definition cannot ask for."""

from __future__ import annotations

import importlib
from contextlib import suppress
from functools import partial
from html import escape
from typing import Any, NamedTuple

import qgis.utils
from qgis.core import Qgis, QgsMessageLog, QgsProcessingContext, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QAbstractSpinBox, QCheckBox, QComboBox, QLabel, QVBoxLayout

from .layout import is_advanced, subject_of
from .translation import tr

# Neither is QGIS's public interface. The first is that of QGIS 4.2 and later.
_DIALOG_CLASSES = (("algorithm_widget", "AlgorithmWidget"), ("AlgorithmDialog", "AlgorithmDialog"))
_MESSAGE_SECONDS = 20


class Outcome(NamedTuple):
    verdict: list[str]
    report_title: str


_outcomes: dict[str, Outcome | None] = {}


def leave_for_dialog(algorithm_id: str, outcome: Outcome | None) -> None:
    """A dialog runs a copy of its algorithm. That calls this on the main thread, just before the dialog hears of it."""
    _outcomes[algorithm_id] = outcome


def _name_report(path: str, title: str) -> None:
    """Processing lists every report as 'Report'."""
    from processing.core.ProcessingResults import resultsList

    for listed in resultsList.getResults()[-1:]:
        if listed.filename == path:
            listed.name = title
            resultsList.resultAdded.emit()


def _show_verdict(dialog: Any, verdict: list[str]) -> None:
    """Processing's list of results has pushed it out of view, and its own notice would cover an earlier message."""
    if not sip.isdeleted(dialog):
        dialog.setInfo(f"<br><b>{escape(' '.join(verdict))}</b>", False, False)
    if qgis.utils.iface is not None:
        bar = qgis.utils.iface.messageBar()
        bar.pushMessage("GeoSmooth", escape(verdict[0], False), Qgis.MessageLevel.Info, _MESSAGE_SECONDS)


def _conclude(dialog: Any, succeeded: bool, results: dict[str, Any]) -> None:
    outcome = _outcomes.pop(dialog.algorithm().id(), None)
    if not succeeded or outcome is None:
        return
    if outcome.verdict:
        QTimer.singleShot(0, partial(_show_verdict, dialog, outcome.verdict))
    try:
        _name_report(results.get("REPORT", ""), outcome.report_title)
    except (AttributeError, ImportError) as error:
        _log_missing(error)


def _say_what_empty_means(wrapper: Any) -> None:
    definition, widget = wrapper.parameterDefinition(), wrapper.wrappedWidget()
    automatic = definition.metadata().get("automatic")
    if automatic:
        box = widget if isinstance(widget, QAbstractSpinBox) else widget.findChild(QAbstractSpinBox)
        box.setSpecialValueText(tr("Automatic"))
    # QGIS adds "[optional]" to all that older scripts may leave out, which misleads for these.
    if automatic or definition.type() == "enum" or definition.name() in ("FIELD", "FIELDS"):
        wrapper.wrappedLabel().setText(definition.description())
    if isinstance(widget, QCheckBox):
        widget.setText(definition.description())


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


def _log_missing(hook: object) -> None:
    message = (
        f"QGIS {Qgis.version()} lacks something that GeoSmooth's dialogs use ({hook}). The tools still work, but an "
        "automatic setting may read 'Not set'. Please report this."
    )
    QgsMessageLog.logMessage(message, "GeoSmooth", Qgis.MessageLevel.Warning)


def _dialog_class() -> Any:
    for module, name in _DIALOG_CLASSES:
        with suppress(ImportError, AttributeError):
            return getattr(importlib.import_module(f"processing.gui.{module}"), name)
    return None


def wrappers_of(dialog: Any) -> dict[str, Any]:
    """The wrapper of each parameter that has a widget."""
    panel = dialog.parametersWidget() if hasattr(dialog, "parametersWidget") else dialog.mainWidget()
    find = panel.wrapper if hasattr(panel, "wrapper") else panel.wrappers.get  # the first is from QGIS 4.4
    every = {each.name(): find(each.name()) for each in dialog.algorithm().parameterDefinitions()}
    return {name: each for name, each in every.items() if hasattr(each, "wrappedWidget") and each.wrappedWidget()}


def _insert_before(widget: Any, new: Any) -> None:
    new.setParent(widget.parentWidget())  # or Python would own it, and delete it
    layout = widget.parentWidget().layout()
    layout.insertWidget(layout.indexOf(widget), new)


def _head_subjects(wrappers: list[Any]) -> None:
    firsts = {subject_of(each.parameterDefinition()): each for each in reversed(wrappers)}
    for subject, wrapper in firsts.items() if len(firsts) > 2 else ():
        _insert_before(wrapper.wrappedLabel() or wrapper.wrappedWidget(), QLabel(f"<b>{escape(tr(subject))}</b>"))


def _fold_outputs(wrappers: list[Any]) -> None:
    """Processing shows every output, advanced or not."""
    from qgis.gui import QgsCollapsibleGroupBoxBasic

    if wrappers:
        box = QgsCollapsibleGroupBoxBasic(tr("More outputs"))
        _insert_before(wrappers[0].wrappedLabel(), box)
        layout = QVBoxLayout(box)
        for wrapper in wrappers:
            layout.addWidget(wrapper.wrappedLabel())
            layout.addWidget(wrapper.wrappedWidget())
        box.setCollapsed(True)


def _touch_up(algorithm: Any, wrappers: dict[str, Any]) -> None:
    menus = []
    for wrapper in wrappers.values():
        _say_what_empty_means(wrapper)
        if wrapper.parameterDefinition().type() == "distance":
            menus += [(menu, menu.currentIndex()) for menu in wrapper.wrappedWidget().findChildren(QComboBox)]
    if menus and "INPUT" in wrappers:
        wrappers["INPUT"].widgetValueHasChanged.connect(partial(_show_units, algorithm, menus))
        _show_units(algorithm, menus, wrappers["INPUT"])
    advanced = [each for each in wrappers.values() if is_advanced(each.parameterDefinition())]
    _head_subjects([each for each in advanced if not each.parameterDefinition().isDestination()])
    _fold_outputs([each for each in advanced if each.parameterDefinition().isDestination()])


def create_dialog(algorithm: Any, parent: Any) -> Any:
    """None leaves it to QGIS, as in a version whose dialog is built another way."""
    kind = _dialog_class()
    if kind is None:
        _log_missing("the class of Processing's dialog")
        return None
    dialog = None
    try:
        dialog = kind(algorithm, parent=parent)
        wrappers = wrappers_of(dialog)
        _touch_up(algorithm, wrappers)
        if not wrappers:
            _log_missing("the parameters' widgets")
        if hasattr(dialog, "algorithmFinished"):
            dialog.algorithmFinished.connect(partial(_conclude, dialog))
    except (AttributeError, TypeError) as error:
        _log_missing(error)
    return dialog
