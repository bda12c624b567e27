"""Coordinates as the core wants them: metres on a plane, or degrees of longitude and latitude."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from osgeo import osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsLineString,
    QgsPointXY,
)

from ...core.base.checks import Array, InputError
from ...core.base.execution import checkpoint
from ...core.geometry.space import WGS84, Ellipsoid, Geographic

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine

_BATCH = 50_000


def _transform_one(transform: QgsCoordinateTransform, x: float, y: float) -> tuple[float, float]:
    try:
        point = transform.transform(QgsPointXY(x, y))
    except QgsCsException:
        return math.nan, math.nan
    return point.x(), point.y()


def transform_points(coordinates: Array, source: Any, target: Any, context: QgsCoordinateTransformContext) -> Array:
    """Coordinates in another CRS, NaN where they have no place in it. Without two CRSs nothing moves."""
    if not (source.isValid() and target.isValid()) or source == target:
        return coordinates
    transform = QgsCoordinateTransform(source, target, context)
    moved = np.full(coordinates.shape, np.nan)
    known = np.flatnonzero(np.isfinite(coordinates).all(axis=1))
    for start in range(0, len(known), _BATCH):
        checkpoint()
        rows = known[start : start + _BATCH]
        line = QgsLineString(*coordinates[rows].T.tolist())
        try:
            line.transform(transform)
            moved[rows] = np.frombuffer(bytes(line.asWkb()), np.float64, offset=9).reshape(-1, 2)
        except QgsCsException:
            moved[rows] = [_transform_one(transform, x, y) for x, y in coordinates[rows].tolist()]
    return np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, np.nan)


def _reference(crs: QgsCoordinateReferenceSystem) -> Any:
    """The CRS as GDAL has it, which knows its exact units where older QGIS does not."""
    reference = osr.SpatialReference()
    reference.ImportFromWkt(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL))
    return reference


def core_per_unit(crs: QgsCoordinateReferenceSystem) -> float:
    """How many metres, or degrees for a geographic CRS, one of its units is."""
    if not crs.isValid():
        return 1.0
    reference = _reference(crs)
    if reference.IsGeographic():
        return round(math.degrees(reference.GetAngularUnits()), 12)
    return float(reference.GetLinearUnits())


def full_turn(crs: QgsCoordinateReferenceSystem) -> float:
    """The period of a geographic CRS's x, or 0 for any other."""
    return 360 / core_per_unit(crs) if crs.isValid() and _reference(crs).IsGeographic() else 0.0


def _body(crs: QgsCoordinateReferenceSystem) -> Ellipsoid:
    if not crs.isValid():
        return WGS84
    reference = _reference(crs)
    radii = reference.GetSemiMajor(), reference.GetSemiMinor()
    # The earth's own ellipsoids differ by less than the chord does from the geodesic.
    return WGS84 if np.allclose(radii, (WGS84.equatorial, WGS84.polar), rtol=5e-4) else Ellipsoid(*radii)


class Frame:
    """The input layer's CRS, scaled to metres if it is projected and to degrees if it is not."""

    def __init__(self, crs: QgsCoordinateReferenceSystem, context: QgsCoordinateTransformContext) -> None:
        self.crs, self.context, self._body = crs, context, _body(crs)
        self.geographic: Geographic = self._body if full_turn(crs) else False
        self.scale = core_per_unit(crs)

    def to_core(self, coordinates: Array, crs: QgsCoordinateReferenceSystem) -> Array:
        moved = transform_points(coordinates, crs, self.crs, self.context) * self.scale
        return np.where(np.abs(moved[:, 1:]) <= 90, moved, np.nan) if self.geographic else moved

    def from_core(self, coordinates: Array, crs: QgsCoordinateReferenceSystem) -> Array:
        return transform_points(coordinates / self.scale, self.crs, crs, self.context)

    def lines_from_core(self, lines: list[BreakLine], crs: QgsCoordinateReferenceSystem) -> list[BreakLine]:
        return [replace(line, coordinates=self.from_core(line.coordinates, crs)) for line in lines]

    def check(self, coordinates: Array) -> list[str]:
        """Warnings about finite coordinates in the layer's own CRS. Impossible latitudes are an error."""
        if not self.crs.isValid():
            return ["The layer has no CRS, so distances are in its own units."]
        name = self.crs.authid() or "its CRS"
        warnings: list[str] = []
        x, y = coordinates[np.abs(coordinates[:, 1]).argmax()].tolist()
        remedy = "If the CRS is wrong, set the right one with 'Assign projection'."
        if self.geographic:
            if abs(y) * self.scale > 90 or np.abs(coordinates[:, 0]).max() * self.scale > 720:
                raise InputError(
                    f"The layer is in degrees ({name}) but has a point at ({x:.10g}, {y:.10g}); latitude must lie from "
                    f"-90 to 90. Check that x and y are not swapped. {remedy}"
                )
            return warnings
        if abs(y) <= 90 and np.abs(coordinates[:, 0]).max() <= 180 and np.ptp(coordinates, axis=0).min() > 0:
            warnings.append(
                f"The coordinates, such as ({x:g}, {y:g}), look like degrees, but {name} is projected. {remedy}"
            )
            return warnings
        if self._body != WGS84:
            return warnings
        middle = np.median(coordinates, axis=0)[None]
        place = transform_points(middle, self.crs, QgsCoordinateReferenceSystem("EPSG:4326"), self.context)[0]
        area = self.crs.bounds()
        if not area.isEmpty() and area.width() > 0 and not area.buffered(15).contains(QgsPointXY(*place.tolist())):
            warnings.append(f"The points, around ({x:.10g}, {y:.10g}), lie far outside the area of {name}. {remedy}")
        elif "+proj=merc" in self.crs.toProj() and abs(place[1]) > 8 and "+lat_ts=0 " in self.crs.toProj():
            warnings.append(
                f"{name} is a Mercator projection, which stretches distances by a factor of "
                f"{1 / math.cos(math.radians(place[1])):.2f} here. Reproject to a local CRS, or to degrees."
            )
        return warnings
