"""The differences between QGIS 3.22 and 4.x that need a switch."""

from __future__ import annotations

from qgis.core import Qgis, QgsField, QgsLabeling, QgsPalLayerSettings
from qgis.PyQt import QtCore

_TYPE_NAMES = {float: ("Double", "Double"), int: ("Int", "Int"), str: ("QString", "String")}


def make_field(name: str, kind: type = float) -> QgsField:
    modern, legacy = _TYPE_NAMES[kind]
    if Qgis.QGIS_VERSION_INT >= 33800:
        return QgsField(name, getattr(QtCore.QMetaType.Type, modern))
    return QgsField(name, getattr(QtCore.QVariant, legacy))


def is_null(value: object) -> bool:
    """NULL is a QVariant under Qt5, and None under Qt6."""
    return value is None or (isinstance(value, QtCore.QVariant) and value.isNull())


def label_along_line(labels: QgsPalLayerSettings) -> None:
    placements = getattr(Qgis, "LabelPlacement", None) or QgsPalLayerSettings.Placement
    labels.placement = placements.Line
    flags = getattr(Qgis, "LabelLinePlacementFlag", None) or QgsLabeling.LinePlacementFlag
    labels.lineSettings().setPlacementFlags(flags.OnLine)
