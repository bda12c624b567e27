"""The styles that results take when QGIS loads them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qgis.core import (
    QgsColorRampShader,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsHashedLineSymbolLayer,
    QgsLineSymbol,
    QgsMapLayerStyle,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProperty,
    QgsRasterShader,
    QgsRendererRange,
    QgsRuleBasedRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsSymbolLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from ...core.base.checks import Array
from ..framework.colours import BREAK_COLOUR, RAMPS, stretch


class _PostProcessor(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: Callable[[Any], None]) -> None:
        super().__init__()
        self._style = style

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        self._style(layer)
        layer.triggerRepaint()


# A post-processor without a live Python reference silently does nothing.
_alive: list[_PostProcessor] = []
_alive_lock = threading.Lock()


def style_on_load(details: QgsProcessingContext.LayerDetails, style: Callable[[Any], None]) -> None:
    processor = _PostProcessor(style)
    with _alive_lock:
        _alive[:] = [each for each in _alive if not sip.isdeleted(each)] + [processor]
    details.setPostProcessor(processor)


def _ramp(colours: str) -> QgsGradientColorRamp:
    names = RAMPS[colours]
    stops = [QgsGradientStop(place / (len(names) - 1), QColor(name)) for place, name in enumerate(names)]
    return QgsGradientColorRamp(QColor(names[0]), QColor(names[-1]), False, stops[1:-1])


class RasterStyle:
    """Pseudocolour for each band. Several bands become named styles, in the layer's Styles menu."""

    def __init__(self, bands: Sequence[tuple[str, str]], sample: Array) -> None:
        self._bands = [(name, colours, *stretch(sample[:, :, i], colours)) for i, (name, colours) in enumerate(bands)]

    def _show(self, layer: Any, number: int) -> None:
        _, colours, low, high = self._bands[number]
        function = QgsColorRampShader(low, high, _ramp(colours))
        levels = np.linspace(low, high, len(RAMPS[colours])).tolist()
        function.setColorRampItemList(
            [QgsColorRampShader.ColorRampItem(v, QColor(name), f"{v:.6g}") for v, name in zip(levels, RAMPS[colours])]
        )
        shader = QgsRasterShader(low, high)
        shader.setRasterShaderFunction(function)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), number + 1, shader)
        renderer.setClassificationMin(low)
        renderer.setClassificationMax(high)
        layer.setRenderer(renderer)

    def __call__(self, layer: Any) -> None:
        manager = layer.styleManager()
        for number in range(1, len(self._bands)):
            self._show(layer, number)
            saved = QgsMapLayerStyle()
            saved.readFromLayer(layer)
            manager.addStyle(self._bands[number][0], saved)
        self._show(layer, 0)
        if len(self._bands) > 1:
            manager.renameStyle(manager.currentStyle(), self._bands[0][0])


class GraduatedStyle:
    """Classes of one field."""

    def __init__(self, field: str, colours: str, values: Array) -> None:
        self._field, self._colours = field, RAMPS[colours]
        known = values[np.isfinite(values)]
        self._edges = np.linspace(*stretch(known, colours), len(self._colours) + 1)
        self._edges[[0, -1]] = known.min(initial=self._edges[0]), known.max(initial=self._edges[-1])

    def __call__(self, layer: Any) -> None:
        if not layer.isSpatial() or layer.fields().lookupField(self._field) < 0:
            return
        ranges = []
        for low, high, colour in zip(self._edges.tolist(), self._edges[1:].tolist(), self._colours):
            symbol = QgsSymbol.defaultSymbol(layer.geometryType())
            symbol.setColor(QColor(colour))
            symbol.symbolLayer(0).setStrokeColor(QColor(60, 60, 60, 90))
            ranges.append(QgsRendererRange(low, high, symbol, f"{low:,.5g} to {high:,.5g}"))
        layer.setRenderer(QgsGraduatedSymbolRenderer(self._field, ranges))


def _cliff_symbol(jump_field: str, highest_jump: float) -> QgsLineSymbol:
    """A line that widens with the jump, with ticks on its low side, which is its right."""
    symbol = QgsLineSymbol.createSimple(
        {"color": BREAK_COLOUR, "width": "0.6", "capstyle": "round", "joinstyle": "round"}
    )
    width = QgsProperty.fromExpression(f'0.3 + 0.7 * "{jump_field}" / {highest_jump!r}')
    symbol.symbolLayer(0).setDataDefinedProperty(QgsSymbolLayer.Property.PropertyStrokeWidth, width)
    ticks = QgsHashedLineSymbolLayer()
    ticks.setSubSymbol(QgsLineSymbol.createSimple({"color": BREAK_COLOUR, "width": "0.3"}))
    ticks.setInterval(2.0)
    ticks.setHashLength(1.6)
    ticks.setOffset(0.8)
    symbol.appendSymbolLayer(ticks)
    return symbol


class BreakStyle:
    """Every line as a cliff."""

    def __init__(self, highest_jump: float) -> None:
        self._highest_jump = highest_jump

    def __call__(self, layer: Any) -> None:
        layer.setRenderer(QgsSingleSymbolRenderer(_cliff_symbol("jump", self._highest_jump)))


class BorderStyle:
    """Significant borders as cliffs, the others plain, and untestable ones dotted."""

    def __init__(self, jump_field: str, p_field: str, highest_jump: float, alpha: float) -> None:
        self._jump_field, self._p_field, self._highest_jump, self._alpha = jump_field, p_field, highest_jump, alpha

    def __call__(self, layer: Any) -> None:
        plain = QgsLineSymbol.createSimple({"color": "#3c4450", "width": "0.3"})
        dotted = QgsLineSymbol.createSimple({"color": "#8a929c", "width": "0.3", "line_style": "dot"})
        root = QgsRuleBasedRenderer.Rule(None)
        for label, condition, symbol in (
            ("Significant jump", f"<= {self._alpha!r}", _cliff_symbol(self._jump_field, self._highest_jump)),
            ("Not significant", f"> {self._alpha!r}", plain),
            ("Untestable", "IS NULL", dotted),
        ):
            root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, f'"{self._p_field}" {condition}', label))
        layer.setRenderer(QgsRuleBasedRenderer(root))


def band_style(layer: Any) -> None:
    symbol = QgsFillSymbol.createSimple({"color": BREAK_COLOUR, "outline_style": "no"})
    symbol.setOpacity(0.25)
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))
