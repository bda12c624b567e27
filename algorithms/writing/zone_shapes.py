"""Cuts an outline along the borders, so that the zones fill it with no gap, overlap or sliver."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qgis.core import QgsGeometry, QgsSpatialIndex

from ...core.base.checks import Array
from ...core.base.execution import checkpoint
from ...core.geometry.grid import Grid
from .gdal_memory import burnt

_SLIVER = 9  # cells
_MOST_HOLES = 1000


def without_specks(inside: Array) -> Array:
    """Polygons with very many holes are slow to make and to use. Then only the largest holes are kept."""
    from scipy import ndimage

    holes, count = ndimage.label(~inside, np.ones((3, 3)))
    if count <= _MOST_HOLES:
        return inside
    sizes = np.bincount(holes.ravel())
    return inside | (sizes <= np.sort(sizes)[-_MOST_HOLES])[holes]


def _faces(outline: QgsGeometry, borders: Sequence[QgsGeometry]) -> list[QgsGeometry]:
    edges = QgsGeometry.unaryUnion([QgsGeometry(outline.constGet().boundary()), *borders])
    inside = QgsGeometry.createGeometryEngine(outline.constGet())
    inside.prepareGeometry()
    faces = [(face, face.pointOnSurface()) for face in QgsGeometry.polygonize([edges]).asGeometryCollection()]
    return [face for face, point in faces if inside.intersects(point.constGet())]


def zone_shapes(outline: QgsGeometry, borders: Sequence[QgsGeometry], grid: Grid, labels: Array) -> list[QgsGeometry]:
    """For the zones from 1 up, whose ``labels`` are on the grid."""
    faces, count = _faces(outline, borders), int(labels.max()) + 1
    votes = np.bincount((count * burnt(grid, faces) + labels)[labels > 0], minlength=count * (len(faces) + 1))
    votes = votes.reshape(-1, count)[1:]
    zones, index = votes.argmax(axis=1), QgsSpatialIndex()
    is_main = (votes.max(axis=1) > _SLIVER) | np.isin(np.arange(len(faces)), votes.argmax(axis=0)[1:])
    for number in np.flatnonzero(is_main).tolist():
        index.addFeature(number, faces[number].boundingBox())
    for number in np.flatnonzero(~is_main).tolist():
        checkpoint()
        face = faces[number]
        shared = {other: face.intersection(faces[other]).length() for other in index.intersects(face.boundingBox())}
        if any(length > 0 for length in shared.values()):
            zones[number] = zones[max(shared, key=shared.__getitem__)]
        elif not zones[number]:  # an islet between the cells' centres
            zones[number] = zones[index.nearestNeighbor(face.pointOnSurface().asPoint(), 1)[0]]
    shapes = [
        QgsGeometry.unaryUnion([faces[each] for each in np.flatnonzero(zones == zone)]) for zone in range(1, count)
    ]
    for shape in shapes:
        shape.convertToMultiType()
    return shapes
