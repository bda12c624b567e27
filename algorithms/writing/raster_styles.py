"""The styles that rasters take when QGIS loads them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import (
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMapLayerLegendUtils,
    QgsPalettedRasterRenderer,
    QgsProject,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ...core.base.checks import Array
from ..framework import legends
from ..framework.colours import RAMPS, category_colours, shades
from .rasters import Band
from .stacking import when_in_tree
from .styles import MOST_STYLES, offer_styles
from .time_line import Period, play_bands

_HEADINGS = {
    "se": "Standard error",
    "lower": "Lower limit",
    "upper": "Upper limit",
    "p_exceed": "Chance",
    "jump": "Break",
}


def ramp(colours: str) -> QgsGradientColorRamp:
    names = RAMPS[colours]
    stops = [QgsGradientStop(place / (len(names) - 1), QColor(name)) for place, name in enumerate(names)]
    return QgsGradientColorRamp(QColor(names[0]), QColor(names[-1]), False, stops[1:-1])


def _head_legend(layer: Any, text: str) -> None:
    """In place of "Band 1: … (Gray)". The heading would not follow a change of band, so this is for one band only."""

    def rename() -> None:
        node = QgsProject.instance().layerTreeRoot().findLayer(layer_id)
        if node is not None:
            QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, 0, _HEADINGS.get(text, text.capitalize()))
            node.layer().legend().itemsChanged.emit()

    layer_id = layer.id()
    when_in_tree(QgsProject.instance(), layer_id, rename)


class BandStyles:
    """A palette for each band that has categories, and pseudocolour for the others. Several become named styles.

    ``extremes`` has a row of the bands' lowest values, and one of their highest.
    """

    def __init__(self, bands: Sequence[Band], sample: Array, extremes: Array) -> None:
        self._bands, self._series = bands, [band.series or number for number, band in enumerate(bands)]
        firsts = sorted(set(map(self._series.index, self._series)))
        self._offered = list(range(len(bands))) if len(bands) <= MOST_STYLES else list(firsts)
        self._offered.sort(key=lambda number: bands[number].colours != "significance")  # a test is what was asked
        self.first = self._offered[0]
        self._scales = {}
        for first in firsts:
            members, colours = [each == self._series[first] for each in self._series], bands[first].colours
            ends = float(np.fmin.reduce(extremes[0, members])), float(np.fmax.reduce(extremes[1, members]))
            self._scales[self._series[first]] = legends.levels(sample[:, :, members], colours), ends

    def periods(self, number: int) -> dict[int, Period]:
        """Of the bands in the same series, by their numbers from 1."""
        members = (n for n, series in enumerate(self._series) if series == self._series[number])
        return {n + 1: period for n in members if (period := self._bands[n].period)}

    def renderer(self, provider: Any, number: int) -> Any:
        if names := self._bands[number].categories:
            classes = [
                QgsPalettedRasterRenderer.Class(code, QColor(colour), name)
                for code, (name, colour) in enumerate(zip(names, category_colours(len(names))), start=1)
            ]
            return QgsPalettedRasterRenderer(provider, number + 1, classes)
        colours, (levels, extremes) = self._bands[number].colours, self._scales[self._series[number]]
        low, high = levels[0], levels[-1]
        first, last = legends.end_labels(levels, *extremes)
        labels = [first, *map(legends.label, levels[1:-1]), last]
        function = QgsColorRampShader(low, high, ramp(colours))
        if colours == "significance":
            function.setColorRampType(QgsColorRampShader.Type.Discrete)
            levels, labels = levels[1:], list(legends.SIGNIFICANCE_LABELS)
        tints = [QColor(name) for name in shades(colours, len(levels))]
        if colours == "flag":
            tints[0].setAlpha(0)  # so that the marked cells are seen on their input
        function.setColorRampItemList([QgsColorRampShader.ColorRampItem(*item) for item in zip(levels, tints, labels)])
        legend = QgsColorRampLegendNodeSettings()
        legend.setUseContinuousLegend(False)  # a bar is labelled only at its ends
        function.setLegendSettings(legend)
        shader = QgsRasterShader(low, high)
        shader.setRasterShaderFunction(function)
        renderer = QgsSingleBandPseudoColorRenderer(provider, number + 1, shader)
        renderer.setClassificationMin(low)
        renderer.setClassificationMax(high)
        return renderer

    def _show(self, layer: Any, style: int) -> None:
        layer.setRenderer(self.renderer(layer.dataProvider(), self._offered[style]))
        play_bands(layer.temporalProperties(), self.periods(self._offered[style]))

    def __call__(self, layer: Any) -> None:
        offer_styles(layer, [self._bands[number].name for number in self._offered], self._show)
        if len(self._bands) == 1:
            _head_legend(layer, self._bands[0].name)
