"""Orders a run's layers in the layer tree. QGIS loads them in any order before 3.32, and never under the input."""

from __future__ import annotations

from collections.abc import Callable
from itertools import takewhile
from typing import Any

from qgis.core import QgsRasterLayer, QgsRenderContext, QgsSettings, QgsVectorLayer, QgsWkbTypes
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer

# From the top of the map down. Other rasters follow.
_ORDER = (
    "OUTPUT_BREAKS",
    "OUTPUT_CANDIDATES",
    "OUTPUT_BORDERS",
    "OUTPUT_BANDS",
    "OUTPUT_FEATURES",
    "INPUT",
    "OUTPUT_CONTOURS",
    "POLYGONS",  # of results, which would hide the points
    "OUTPUT_EXCEEDANCE",
    "OUTPUT",
    "OUTPUT_SE",
)


def depth(parameter: str) -> int:
    return _ORDER.index(parameter) if parameter in _ORDER else len(_ORDER)


def when_in_tree(project: Any, layer_id: str, action: Callable[[], None]) -> None:
    """Some versions style a layer before they put it in the tree."""
    if project.layerTreeRoot().findLayer(layer_id):
        action()
    else:
        QTimer.singleShot(0, lambda: None if sip.isdeleted(project) else action())


def _covers(layer: Any) -> bool:
    """Whether it is a raster or filled polygons."""
    if not isinstance(layer, QgsVectorLayer):
        return isinstance(layer, QgsRasterLayer)
    symbols = layer.renderer().symbols(QgsRenderContext()) if layer.renderer() else []
    fills = (part for symbol in symbols[:1] for part in symbol.symbolLayers() if part.layerType() == "SimpleFill")
    return any(each.brushStyle() != Qt.BrushStyle.NoBrush for each in fills)


def _move(node: Any, beside: Any, offset: int) -> Any:
    """The copy goes in first, as a layer that leaves the tree leaves the project."""
    copy, group = node.clone(), beside.parent()
    group.insertChildNode(group.children().index(beside) + offset, copy)
    node.parent().removeChildNode(node)
    return copy


class Stack:
    """``input_id`` is the layer that the rasters go under, and the other results over."""

    def __init__(self, input_id: str = "") -> None:
        self._input_id = input_id
        self._loaded: list[tuple[int, str, str]] = []

    def add(self, layer: Any, parameter: str, project: Any) -> None:
        if project is None or not layer.isSpatial():
            return
        hides = parameter == "OUTPUT_FEATURES" and layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
        self._loaded.append((depth("POLYGONS" if hides else parameter), parameter, layer.id()))
        when_in_tree(project, layer.id(), lambda: self._arrange(project))

    def _arrange(self, project: Any) -> None:
        root = project.layerTreeRoot()
        found = ((place, root.findLayer(layer_id)) for place, _, layer_id in sorted(self._loaded))
        nodes = [(place, node) for place, node in found if node is not None]
        if not nodes:
            return
        # Of the layers that hide each other, the legend that is open must be that of the one in view.
        covers = [node for _, node in nodes if _covers(node.layer())]
        for _, node in nodes:
            node.setExpanded(node not in covers[1:])
        anchor, level = root.findLayer(self._input_id), depth("INPUT")
        in_own_group = QgsSettings().value("Processing/Configuration/RESULTS_GROUP_NAME")
        if anchor is None or not anchor.isVisible() or in_own_group:
            level, anchor = nodes.pop(0)
        elif cover := self._cover_over(root):
            level, anchor = len(_ORDER) + 1, cover
        lowest = anchor
        for place, node in nodes:
            if place < level:
                _move(node, anchor, 0)
            else:
                lowest = _move(node, lowest, 1)

    def _cover_over(self, root: Any) -> Any:
        """The topmost other layer that hides the input, and so would hide what lay under that."""
        ours = [layer_id for *_, layer_id in self._loaded]
        above = takewhile(lambda node: node.layerId() != self._input_id, root.findLayers())
        others = (node for node in above if node.layerId() not in ours and node.isVisible())
        return next((node for node in others if _covers(node.layer())), None)
