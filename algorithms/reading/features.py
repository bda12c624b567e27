"""Reads a feature source into arrays of positions and columns of attributes."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsGeometry, QgsPoint, QgsProcessingFeatureSource, QgsWkbTypes

from ...core.base.checks import Array, InputError
from ...core.base.execution import advance
from ..framework.compat import is_null

_NOWHERE = (math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class FeatureTable:
    """``parts`` holds x, y and z of each point, and ``owner`` its feature's row. Every feature has at least one."""

    source: QgsProcessingFeatureSource
    ids: Array
    parts: Array
    owner: Array
    columns: Mapping[str, Any]  # lists of cells, or arrays of numbers with NaN for NULL

    def features(self) -> Iterator[Any]:
        """The source's features again, whole and in the table's order."""
        for position, feature in enumerate(iterate_features(self.source)):
            if position >= len(self.ids) or feature.id() != self.ids[position]:
                raise InputError("The layer changed while it was being read. Run the tool again.")
            yield feature

    def per_feature(self, part_values: Array) -> Array:
        """The mean over each feature's parts."""
        if len(self.owner) == len(self.ids):
            return part_values
        starts = np.searchsorted(self.owner, np.arange(len(self.ids)))
        return (np.add.reduceat(part_values, starts).T / np.bincount(self.owner)).T


def iterate_features(source: QgsProcessingFeatureSource, request: QgsFeatureRequest | None = None) -> Iterator[Any]:
    # An invalid polygon still has a centroid, so it is no reason to stop.
    skip_checks = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    return source.getFeatures(request or QgsFeatureRequest(), skip_checks)


def require_geometry(source: QgsProcessingFeatureSource) -> None:
    if source.wkbType() == QgsWkbTypes.Type.NoGeometry:
        raise InputError(
            f"'{source.sourceName()}' is a table with no geometry, and positions are needed. Make points from its "
            "coordinate columns with 'Create points layer from table', or set the X and Y fields when you add it."
        )


def field_index(source: QgsProcessingFeatureSource, name: str) -> int:
    index = source.fields().lookupField(name)
    if not source.fields().count():
        raise InputError(
            f"'{source.sourceName()}' has 0 fields, so it has no '{name}'. If it is a text file, check its delimiter "
            "and header lines."
        )
    if index < 0:
        raise InputError(
            f"'{source.sourceName()}' has no field '{name}'. Choose one of: {', '.join(source.fields().names())}."
        )
    return index


def _points_of(geometry: QgsGeometry) -> list[tuple[float, float, float]]:
    shape = geometry.constGet()
    if isinstance(shape, QgsPoint):
        return [(shape.x(), shape.y(), shape.z())]
    if shape is None or shape.isEmpty():
        return [_NOWHERE]
    vertices = ((vertex.x(), vertex.y(), vertex.z()) for vertex in geometry.vertices())
    if shape.dimension() == 0:
        return list(vertices) or [_NOWHERE]
    centre = geometry.centroid()
    box = geometry.boundingBox()
    if centre.isEmpty() or not box.contains(centre.asPoint()):  # the lobes of a bow tie cancel each other's area
        centre = QgsGeometry.fromPointXY(box.center())
    heights = [z for _, _, z in dict.fromkeys(vertices)] if shape.is3D() else [math.nan]
    return [(centre.asPoint().x(), centre.asPoint().y(), sum(heights) / len(heights))]


def read_features(source: QgsProcessingFeatureSource, names: Sequence[str] = ()) -> FeatureTable:
    require_geometry(source)
    indices = {name: field_index(source, name) for name in names}
    columns: dict[str, list[Any]] = {name: [] for name in names}
    readers = [(indices[name], cells.append) for name, cells in columns.items()]
    ids, owner, parts = array("q"), array("q"), array("d")
    total = max(source.featureCount(), 1)
    request = QgsFeatureRequest().setSubsetOfAttributes(list(indices.values()))
    for row, feature in enumerate(iterate_features(source, request)):
        if row % 2000 == 0:
            advance(min(1.0, row / total))
        ids.append(feature.id())
        for point in _points_of(feature.geometry()):
            parts.extend(point)
            owner.append(row)
        for index, keep in readers:
            cell = feature.attribute(index)
            keep(None if is_null(cell) else cell)
    return FeatureTable(source, np.array(ids), np.array(parts).reshape(-1, 3), np.array(owner, dtype=np.intp), columns)
