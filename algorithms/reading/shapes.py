"""The lines and rings of a geometry, as arrays."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsGeometry

from ...core.base.checks import Array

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
