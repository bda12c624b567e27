"""A style for each of several result fields, such as coefficients or local statistics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from qgis.core import QgsExpression, QgsProperty, QgsSymbolLayer

from ...core.base.checks import Array
from ..framework.colours import UNSURE_COLOUR
from .styles import MOST_STYLES, GraduatedStyle, offer_styles

_GREYED = 0.8  # of the colour


class Shown(NamedTuple):
    """``name`` heads the legend's labels. A feature is greyed unless the expression ``is_sure`` holds for it."""

    name: str
    field: str
    colours: str
    values: Array
    is_sure: str = ""
    per: int = 1


def passes(field: str, test: str) -> str:
    return f"abs({QgsExpression.quotedColumnRef(field)}) {test}"


class FieldStyles:
    """They are in the layer's Styles menu, and the first is shown."""

    def __init__(self, fields: Sequence[Shown]) -> None:
        self._styles = [
            (each.name, GraduatedStyle(each.field, each.colours, each.values, each.name, each.per), each.is_sure)
            for each in fields[:MOST_STYLES]
        ]

    def _show(self, layer: Any, number: int) -> None:
        _, graduated, is_sure = self._styles[number]
        graduated(layer)
        renderer = layer.renderer()
        for place, each in enumerate(renderer.ranges() if is_sure and hasattr(renderer, "ranges") else ()):
            symbol = each.symbol().clone()
            # It stays opaque, or the input layer would show through.
            own = symbol.color().name()
            colour = QgsProperty.fromExpression(
                f"if({is_sure}, '{own}', color_mix_rgb('{own}', '{UNSURE_COLOUR}', {_GREYED}))"
            )
            keys, is_line = QgsSymbolLayer.Property, symbol.symbolLayer(0).layerType() == "SimpleLine"
            symbol.symbolLayer(0).setDataDefinedProperty(
                keys.PropertyStrokeColor if is_line else keys.PropertyFillColor, colour
            )
            renderer.updateRangeSymbol(place, symbol)

    def __call__(self, layer: Any) -> None:
        offer_styles(layer, [name for name, *_ in self._styles], self._show)
