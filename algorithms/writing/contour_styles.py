"""Labelled contours, with heavier index lines."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from qgis.core import (
    QgsExpression,
    QgsLineSymbol,
    QgsPalLayerSettings,
    QgsRuleBasedRenderer,
    QgsSimpleLineSymbolLayer,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from ..framework.compat import label_along_line
from ..framework.legends import label
from .styles import MOST_STYLES, offer_styles
from .time_line import Period, play_features

_INK, _CASING = QColor("#20242b"), QColor(255, 255, 255, 90)  # the casing shows a line on dark ground


class Contoured(NamedTuple):
    """A map of a ``field``. Where there are several maps, ``groups`` lists that field's."""

    field: str
    interval: float
    groups: Sequence[Any] = ()


def _is(field: str, value: Any) -> str:
    return f"{QgsExpression.quotedColumnRef(field)} = {QgsExpression.quotedValue(value)}"


def _label(layer: Any) -> None:
    labels, text = QgsPalLayerSettings(), QgsTextFormat()
    text.setSize(8)
    text.setColor(_INK)
    text.buffer().setEnabled(True)
    text.buffer().setSize(0.7)
    labels.fieldName, labels.repeatDistance, labels.minFeatureSize = "level", 120, 15  # in millimetres
    labels.setFormat(text)
    label_along_line(labels)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)


class ContourStyle:
    """Of several maps, one is shown at a time: that of the chosen style, or of the temporal controller's date."""

    def __init__(self, fields: Sequence[Contoured], periods: Sequence[Period] = ()) -> None:
        self._fields, self._periods = fields, periods
        every = [(field, group) for field in fields for group in field.groups or [None]]
        self._maps = every if len(every) <= MOST_STYLES else [(field, (*field.groups, None)[0]) for field in fields]

    def _show(self, layer: Any, number: int) -> None:
        (name, interval, _), group = self._maps[number]
        tests = [_is("field", name)] if self._fields[1:] else []
        if group is not None:
            playing = "@map_start_time IS NOT NULL OR " if self._periods else ""
            tests.append(f"({playing}{_is('group', group)})")
        every = 4 if round(interval / 10 ** math.floor(math.log10(interval)), 6) in (2.5, 5) else 5
        root = QgsRuleBasedRenderer.Rule(None)
        for sign, width, step in (("=", 0.45, every * interval), ("<>", 0.18, interval)):
            symbol = QgsLineSymbol()
            symbol.changeSymbolLayer(0, QgsSimpleLineSymbolLayer(_CASING, width + 0.4))
            symbol.appendSymbolLayer(QgsSimpleLineSymbolLayer(_INK, width))
            test = " AND ".join([*tests, f'round("level" / {interval!r}) % {every} {sign} 0'])
            root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, test, f"Every {label(step)}"))
        layer.setRenderer(QgsRuleBasedRenderer(root))

    def __call__(self, layer: Any) -> None:
        if not layer.isSpatial():
            return
        _label(layer)
        play_features(layer, "group", self._fields[0].groups, self._periods)
        names = [map_name(field.field if self._fields[1:] else "", group) for field, group in self._maps]
        offer_styles(layer, names, self._show)


def map_name(field: str, group: Any) -> str:
    return " ".join(
        filter(None, [field, "" if group is None else f"{group:.15g}" if isinstance(group, float) else str(group)])
    )
