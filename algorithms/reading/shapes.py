"""The lines and rings of a geometry, as arrays."""

from __future__ import annotations

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsGeometry,
    QgsLineString,
    QgsPointXY,
)

from ...core.base.checks import Array, InputError
from ...core.base.execution import checkpoint
from ...core.geometry.grid import Grid
from .frame import Frame, full_turn, transform_points
from .source import Source

Shape = list[Array]  # a feature's parts or rings, each (vertices, 2)


def lines_and_rings(geometry: QgsGeometry) -> tuple[Shape, Shape]:
    """Curves are made straight, and points have neither."""
    lines: Shape = []
    rings: Shape = []
    for part in geometry.asGeometryCollection():
        if part.isEmpty():
            continue
        part.convertToStraightSegment()
        if part.isMultipart():  # a collection may hold collections
            inner_lines, inner_rings = lines_and_rings(part)
            lines, rings = lines + inner_lines, rings + inner_rings
        elif part.constGet().dimension() == 1:
            lines.append(np.array([(point.x(), point.y()) for point in part.asPolyline()]))
        elif part.constGet().dimension() == 2:
            rings += [np.array([(point.x(), point.y()) for point in ring]) for ring in part.asPolygon() if ring]
    return lines, rings


def read_mask(mask: Source, crs: QgsCoordinateReferenceSystem, context: QgsCoordinateTransformContext) -> list[Shape]:
    shapes = []
    for feature in mask.features([]):
        checkpoint()
        rings = (transform_points(ring, mask.crs, crs, context) for ring in lines_and_rings(feature.geometry())[1])
        shapes.append([ring for ring in rings if np.isfinite(ring).all()])
    if not any(shapes):
        raise InputError(f"The mask '{mask.name}' has 0 polygons. Choose a polygon layer, or no mask.")
    return shapes


def line_shape(coordinates: Array) -> QgsGeometry:
    return QgsGeometry(QgsLineString(*coordinates.T.tolist()))


def mask_shape(mask: Source, frame: Frame, grid: Grid) -> QgsGeometry:
    """As one valid geometry in the frame's CRS, on the grid's side of the antimeridian."""
    polygons, turn = [], full_turn(frame.crs)
    for rings in read_mask(mask, frame.crs, frame.context):
        whole = QgsGeometry()
        for ring in rings:
            shift = turn and turn * round((np.mean(grid.bounds[::2]) - ring[:, 0].mean()) / turn)
            own = (
                QgsGeometry.fromPolygonXY([[QgsPointXY(x + shift, y) for x, y in ring.tolist()]])
                .makeValid()
                .buffer(0, 1)
            )
            whole = own if whole.isEmpty() else whole.symDifference(own)
        polygons.append(whole)
    return QgsGeometry.unaryUnion(polygons)
