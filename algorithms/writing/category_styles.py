"""Styles for results that name a category, numbered from 1."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import QgsCategorizedSymbolRenderer, QgsPalettedRasterRenderer, QgsRendererCategory
from qgis.PyQt.QtGui import QColor

from ...core.base.checks import Array
from ..framework.colours import category_colours
from .rasters import Band
from .styles import RasterStyle, plain_symbol


class CategoryStyle:
    """A colour for each name in a text field."""

    def __init__(self, field: str, names: Sequence[str]) -> None:
        self._field, self._names = field, names

    def __call__(self, layer: Any) -> None:
        if not layer.isSpatial() or layer.fields().lookupField(self._field) < 0:
            return
        categories = []
        for name, colour in zip(self._names, category_colours(len(self._names))):
            categories.append(QgsRendererCategory(name, plain_symbol(layer, colour), name))
        layer.setRenderer(QgsCategorizedSymbolRenderer(self._field, categories))


class BandStyles(RasterStyle):
    """A palette for each band that has categories, and pseudocolour for the others."""

    def __init__(self, bands: Sequence[Band], sample: Array, extremes: Array) -> None:
        super().__init__([(band.name, band.colours) for band in bands], sample, extremes)
        self._categories = [band.categories for band in bands]

    def renderer(self, provider: Any, number: int) -> Any:
        names = self._categories[number]
        if not names:
            return super().renderer(provider, number)
        classes = [
            QgsPalettedRasterRenderer.Class(code, QColor(colour), name)
            for code, (name, colour) in enumerate(zip(names, category_colours(len(names))), start=1)
        ]
        return QgsPalettedRasterRenderer(provider, number + 1, classes)
