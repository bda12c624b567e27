"""Styles for results that name a category, numbered from 1."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import QgsCategorizedSymbolRenderer, QgsPalettedRasterRenderer, QgsRendererCategory, QgsSymbol
from qgis.PyQt.QtGui import QColor

from ...core.base.checks import Array
from ..framework.colours import category_colours
from .rasters import Band
from .styles import RasterStyle


class CategoryStyle:
    """A colour for each name in a text field."""

    def __init__(self, field: str, names: Sequence[str]) -> None:
        self._field, self._names = field, names

    def __call__(self, layer: Any) -> None:
        if not layer.isSpatial() or layer.fields().lookupField(self._field) < 0:
            return
        categories = []
        for name, colour in zip(self._names, category_colours(len(self._names))):
            symbol = QgsSymbol.defaultSymbol(layer.geometryType())
            symbol.setColor(QColor(colour))
            symbol.symbolLayer(0).setStrokeColor(QColor(60, 60, 60, 90))
            categories.append(QgsRendererCategory(name, symbol, name))
        layer.setRenderer(QgsCategorizedSymbolRenderer(self._field, categories))


class BandStyles(RasterStyle):
    """A palette for each band that has categories, and pseudocolour for the others."""

    def __init__(self, bands: Sequence[Band], sample: Array) -> None:
        super().__init__([(band.name, band.colours) for band in bands], sample)
        self._categories = [band.categories for band in bands]

    def _show(self, layer: Any, number: int) -> None:
        names = self._categories[number]
        if not names:
            super()._show(layer, number)
            return
        classes = [
            QgsPalettedRasterRenderer.Class(code, QColor(colour), name)
            for code, (name, colour) in enumerate(zip(names, category_colours(len(names))), start=1)
        ]
        layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), number + 1, classes))
