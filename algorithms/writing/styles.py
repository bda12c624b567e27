"""The styles that results take when QGIS loads them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any

from qgis.core import (
    QgsExpression,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsHashedLineSymbolLayer,
    QgsLineSymbol,
    QgsMapLayerStyle,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsRendererRange,
    QgsRuleBasedRenderer,
    QgsSimpleLineSymbolLayer,
    QgsSimpleMarkerSymbolLayer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ...core.base.checks import Array
from ..framework import legends
from ..framework.canvas import redraw
from ..framework.colours import BREAK_COLOUR, CANDIDATE_COLOUR, shades

MOST_STYLES = 60  # a longer menu is of no use, and each style is stored whole in the project
_SCALES = {"none": "", "log": "", "sqrt": " (square root scale)"}
STAND_IN = "geosmooth/stand-in"  # marks a layer that is styled only to save its first style
_OUR_STYLES = "geosmooth/styles"
_CROWD = 1000  # of points, whose rims would hide the map
_WIDTHS = (0.3, 0.7, 1.2)  # of break lines, in millimetres


class _PostProcessor(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: Callable[[Any], None]) -> None:
        super().__init__()
        self._style = style

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        self._style(layer)
        redraw(layer)


# A post-processor without a live Python reference silently does nothing.
_alive: list[_PostProcessor] = []
_alive_lock = threading.Lock()


def style_on_load(details: QgsProcessingContext.LayerDetails, style: Callable[[Any], None]) -> None:
    processor = _PostProcessor(style)
    with _alive_lock:
        _alive[:] = [each for each in _alive if not sip.isdeleted(each)] + [processor]
    details.setPostProcessor(processor)


def offer_styles(layer: Any, names: Sequence[str], show: Callable[[Any, int], None]) -> None:
    """Show the first style, and put several in the layer's Styles menu, in place of those of an earlier result."""
    if layer.customProperty(STAND_IN):
        show(layer, 0)
        return
    manager = layer.styleManager()
    earlier = [name for name in manager.styles() if name in (*names, *(layer.customProperty(_OUR_STYLES) or ()))]
    if earlier and manager.currentStyle() not in earlier:  # that one is the user's own
        manager.setCurrentStyle(earlier[0])
    for name in set(earlier) - {manager.currentStyle()}:
        manager.removeStyle(name)
    if earlier or len(names) > 1:
        manager.renameStyle(manager.currentStyle(), names[0])
        layer.setCustomProperty(_OUR_STYLES, list(names))
    for number in range(1, len(names)):
        show(layer, number)
        saved = QgsMapLayerStyle()
        saved.readFromLayer(layer)
        manager.addStyle(names[number], saved)
    show(layer, 0)


def plain_symbol(layer: Any, colour: str, count: int = 0) -> QgsSymbol:
    """Not the project's default symbol, which a worker thread may not read. ``count`` is the number of features."""
    kinds = QgsWkbTypes.GeometryType
    shapes = {kinds.PointGeometry: QgsMarkerSymbol, kinds.LineGeometry: QgsLineSymbol}
    symbol = shapes.get(layer.geometryType(), QgsFillSymbol)()
    symbol.symbolLayer(0).setStrokeColor(QColor(60, 60, 60, 90))
    symbol.setColor(QColor(colour))
    if isinstance(symbol, QgsMarkerSymbol):
        symbol.setSize(1.1 if count > _CROWD else 2.0)
    if isinstance(symbol, QgsMarkerSymbol) and count <= _CROWD:
        # A white ring inside a dark one shows on any colour of a surface.
        symbol.symbolLayer(0).setStrokeColor(QColor("white"))
        symbol.symbolLayer(0).setStrokeWidth(0.3)
        rim = QgsSimpleMarkerSymbolLayer(size=2.5, color=QColor(0, 0, 0, 0), strokeColor=QColor(CANDIDATE_COLOUR))
        rim.setLocked(True)
        symbol.appendSymbolLayer(rim)
    return symbol


class GraduatedStyle:
    """Classes of one field. Their labels start with any ``heading``."""

    def __init__(self, field: str, colours: str, values: Array, heading: str = "", per: int = 1) -> None:
        self._field, self._count = field, len(values)
        self._classes = [
            (low, high, f"{heading}: {label}" if heading else label)
            for low, high, label in legends.classes(values, colours, per)
        ]
        self._colours = shades(colours, len(self._classes))

    def __call__(self, layer: Any) -> None:
        if not layer.isSpatial() or layer.fields().lookupField(self._field) < 0:
            return
        ranges = [
            QgsRendererRange(low, high, plain_symbol(layer, colour, self._count), label)
            for (low, high, label), colour in zip(self._classes, self._colours)
        ]
        layer.setRenderer(QgsGraduatedSymbolRenderer(self._field, ranges))


class RankStyle:
    """Points that stand out over any map, labelled with a field."""

    def __init__(self, field: str) -> None:
        self._field = field

    def __call__(self, layer: Any) -> None:
        if not layer.isSpatial() or layer.fields().lookupField(self._field) < 0:
            return
        marker = {
            "name": "diamond",
            "color": BREAK_COLOUR,
            "outline_color": "white",
            "outline_width": "0.4",
            "size": "3.6",
        }
        layer.setRenderer(QgsSingleSymbolRenderer(QgsMarkerSymbol.createSimple(marker)))
        labels, text = QgsPalLayerSettings(), QgsTextFormat()
        text.buffer().setEnabled(True)
        labels.fieldName, labels.dist = self._field, 1.5
        labels.setFormat(text)
        layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
        layer.setLabelsEnabled(True)


def _break_symbol(width: float) -> QgsLineSymbol:
    """A line with ticks on its low side, which is its right."""
    symbol = QgsLineSymbol.createSimple(
        {"color": BREAK_COLOUR, "width": str(width), "capstyle": "round", "joinstyle": "round"}
    )
    ticks = QgsHashedLineSymbolLayer()
    ticks.setSubSymbol(QgsLineSymbol.createSimple({"color": BREAK_COLOUR, "width": "0.3"}))
    ticks.setInterval(2.0)
    ticks.setHashLength(1.6)
    ticks.setOffset(0.8)
    symbol.appendSymbolLayer(ticks)
    return symbol


def _height_rules(field: str, heights: Sequence[float], scale: str) -> list[Any]:
    """A width for each class of height. The outer classes are open, so that no line is lost to rounding."""
    classes, column = legends.height_classes(heights, scale == "log"), QgsExpression.quotedColumnRef(field)
    rules = []
    for number, ((low, high, label), width) in enumerate(zip(classes, _WIDTHS if len(classes) > 1 else _WIDTHS[1:])):
        tests = [f"{column} > {low!r}"] * (number > 0) + [f"{column} <= {high!r}"] * (number < len(classes) - 1)
        rules.append(QgsRuleBasedRenderer.Rule(_break_symbol(width), 0, 0, " AND ".join(tests), label + _SCALES[scale]))
    return rules


class BreakStyle:
    """Lines that widen with their height."""

    def __init__(self, heights: Sequence[float], scale: str) -> None:
        self._heights, self._scale = [float(each) for each in heights], scale

    def __call__(self, layer: Any) -> None:
        root = QgsRuleBasedRenderer.Rule(None)
        for rule in _height_rules("jump", self._heights, self._scale):
            root.appendChild(rule)
        layer.setRenderer(QgsRuleBasedRenderer(root))


class BorderStyle:
    """Significant borders as breaks, the others plain, and untestable ones dotted."""

    def __init__(self, jump_field: str, p_field: str, heights: Sequence[float], scale: str, alpha: float) -> None:
        self._jump_field, self._p_field, self._alpha = jump_field, p_field, alpha
        self._heights, self._scale = [float(each) for each in heights], scale

    def __call__(self, layer: Any) -> None:
        plain = QgsLineSymbol.createSimple({"color": "#3c4450", "width": "0.3"})
        dotted = QgsLineSymbol.createSimple({"color": "#8a929c", "width": "0.3", "line_style": "dot"})
        root = QgsRuleBasedRenderer.Rule(None)
        for label, condition, symbol in (
            ("Significant break", f"<= {self._alpha!r}", None if self._heights else _break_symbol(_WIDTHS[1])),
            ("Not significant", f"> {self._alpha!r}", plain),
            ("Untestable", "IS NULL", dotted),
        ):
            rule = QgsRuleBasedRenderer.Rule(symbol, 0, 0, f'"{self._p_field}" {condition}', label)
            for child in _height_rules(self._jump_field, self._heights, self._scale) if symbol is None else ():
                rule.appendChild(child)
            root.appendChild(rule)
        layer.setRenderer(QgsRuleBasedRenderer(root))


def candidate_style(layer: Any) -> None:
    """Dashed, as they are not tested."""
    symbol, dashes = (
        QgsLineSymbol.createSimple({"color": "255,255,255,170", "width": "0.9"}),
        QgsSimpleLineSymbolLayer(QColor(CANDIDATE_COLOUR), 0.45),
    )
    dashes.setPenStyle(Qt.PenStyle.DashLine)
    symbol.appendSymbolLayer(dashes)
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))


def border_line_style(layer: Any) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(QgsLineSymbol.createSimple({"color": CANDIDATE_COLOUR, "width": "0.4"})))


def outline_style(layer: Any) -> None:
    symbol = QgsFillSymbol.createSimple({"style": "no", "outline_color": CANDIDATE_COLOUR, "outline_width": "0.4"})
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))


def pale_style(layer: Any) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(plain_symbol(layer, "#e4e7eb")))


def band_style(layer: Any) -> None:
    symbol = QgsFillSymbol.createSimple({"color": BREAK_COLOUR, "outline_style": "no"})
    symbol.setOpacity(0.25)
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))
