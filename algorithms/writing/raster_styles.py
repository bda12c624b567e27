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
from ..framework.colours import RAMPS, category_colours
from . import legends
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
        self._offered = list(range(len(bands))) if len(bands) <= MOST_STYLES else firsts
        self._scales = {}
        for first in firsts:
            members, colours = [each == self._series[first] for each in self._series], bands[first].colours
            values = sample[:, :, members]
            values = values[values > 0] if colours == "spread" and (values > 0).any() else values  # known cells have 0
            ends = float(np.fmin.reduce(extremes[0, members])), float(np.fmax.reduce(extremes[1, members]))
            self._scales[self._series[first]] = *legends.levels(values, colours, len(RAMPS[colours])), ends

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
        colours, (levels, is_even, extremes) = self._bands[number].colours, self._scales[self._series[number]]
        low, high = levels[0], levels[-1]
        first, last = legends.end_labels(levels, *extremes)
        labels = [first, *map(legends.label, legends.round_levels(np.array(levels))[1:-1]), last]
        function = QgsColorRampShader(low, high, ramp(colours))
        shades = [QColor(name) for name in RAMPS[colours]]
        if colours == "flag":
            shades[0].setAlpha(0)  # so that the marked cells are seen on their input
        function.setColorRampItemList([QgsColorRampShader.ColorRampItem(*item) for item in zip(levels, shades, labels)])
        legend = QgsColorRampLegendNodeSettings()
        legend.setUseContinuousLegend(is_even and colours != "flag")  # a bar is labelled only at its ends
        legend.setMinimumLabel(first)
        legend.setMaximumLabel(last)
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
