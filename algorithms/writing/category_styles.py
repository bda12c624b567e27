"""Styles for results that name a category, numbered from 1."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qgis.core import QgsCategorizedSymbolRenderer, QgsEditorWidgetSetup, QgsRendererCategory
from qgis.PyQt.QtGui import QColor

from ..framework.colours import category_colours
from .raster_styles import ramp
from .styles import plain_symbol


class CategoryStyle:
    """A colour for each name in a text field."""

    def __init__(self, field: str, names: Sequence[str]) -> None:
        self._field, self._names = field, names

    def __call__(self, layer: Any) -> None:
        if not layer.isSpatial() or layer.fields().lookupField(self._field) < 0:
            return
        categories = []
        for name, colour in zip(self._names, category_colours(len(self._names))):
            categories.append(QgsRendererCategory(name, plain_symbol(layer, colour, layer.featureCount()), name))
        layer.setRenderer(QgsCategorizedSymbolRenderer(self._field, categories))


class ClassStyle:
    """Classes from 1 up, in the order of the ramp."""

    def __init__(self, field: str, noun: str, count: int) -> None:
        self._field, self._noun, self._count = field, noun, count

    def __call__(self, layer: Any) -> None:
        if not layer.isSpatial():
            return
        categories = []
        for number in range(1, self._count + 1):
            symbol = plain_symbol(layer, ramp("sequential").color((number - 0.5) / self._count).name())
            symbol.symbolLayer(0).setStrokeColor(QColor("white"))
            categories.append(QgsRendererCategory(number, symbol, f"{self._noun} {number}"))
        layer.setRenderer(QgsCategorizedSymbolRenderer(self._field, categories))


class ShownAs:
    """The attribute table shows a label for each stored value of a field."""

    def __init__(self, field: str, labels: Mapping[str, str]) -> None:
        self._field, self._labels = field, labels

    def __call__(self, layer: Any) -> None:
        pairs = [{label: stored} for stored, label in self._labels.items()]
        layer.setEditorWidgetSetup(
            layer.fields().lookupField(self._field), QgsEditorWidgetSetup("ValueMap", {"map": pairs})
        )
