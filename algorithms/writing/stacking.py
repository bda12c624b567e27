"""Orders a run's layers in the layer tree. QGIS loads them in any order before 3.32, and never under the input."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsSettings
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer

# From the top of the map down. Other rasters follow.
_ORDER = (
    "OUTPUT_BREAKS",
    "OUTPUT_BANDS",
    "OUTPUT_FEATURES",
    "INPUT",
    "OUTPUT_CONTOURS",
    "OUTPUT",
    "OUTPUT_EXCEEDANCE",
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
        self._loaded.append((depth(parameter), parameter, layer.id()))
        when_in_tree(project, layer.id(), lambda: self._arrange(project))

    def _arrange(self, project: Any) -> None:
        root = project.layerTreeRoot()
        found = ((place, root.findLayer(layer_id)) for place, _, layer_id in sorted(self._loaded))
        nodes = [(place, node) for place, node in found if node is not None]
        if not nodes:
            return
        anchor, level = root.findLayer(self._input_id), depth("INPUT")
        in_own_group = QgsSettings().value("Processing/Configuration/RESULTS_GROUP_NAME")
        if anchor is None or not anchor.isVisible() or in_own_group:
            level, anchor = nodes.pop(0)
        lowest = anchor
        for place, node in nodes:
            if place < level:
                _move(node, anchor, 0)
            else:
                lowest = _move(node, lowest, 1)
