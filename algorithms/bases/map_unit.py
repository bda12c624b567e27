"""Tells the reports what a map's coordinates measure."""

from __future__ import annotations

from qgis.core import QgsCoordinateReferenceSystem

from ..reading.frame import core_per_unit
from ..reports.figures import MapUnit


def unit_of(crs: QgsCoordinateReferenceSystem) -> MapUnit:
    return MapUnit(crs.isGeographic(), core_per_unit(crs) if crs.isValid() else 0.0)
