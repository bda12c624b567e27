"""Grids and shapes as GDAL's own data sets in memory, for its contouring, burning and outlining."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from osgeo import gdal, ogr
from qgis.core import QgsGeometry

from ...core.base.checks import Array
from ...core.base.execution import checkpoint
from ...core.geometry.grid import Grid
from ..framework.gdal_errors import gdal_failures

_TYPES = {"float64": gdal.GDT_Float64, "int32": gdal.GDT_Int32, "uint8": gdal.GDT_Byte}


def raster_of(grid: Grid, cells: Array) -> Any:
    raster = gdal.GetDriverByName("MEM").Create("", grid.columns, grid.rows, 1, _TYPES[cells.dtype.name])
    raster.SetGeoTransform(grid.transform)
    raster.WriteRaster(0, 0, grid.columns, grid.rows, cells.tobytes())
    return raster


class Shapes:
    """A ``layer`` with one field, a number."""

    def __init__(self) -> None:
        with gdal_failures():  # GDAL 3.11 renamed the driver, and says so
            self._owner = (ogr.GetDriverByName("MEM") or ogr.GetDriverByName("Memory")).CreateDataSource("")
        self.layer = self._owner.CreateLayer("shapes")
        self.layer.CreateField(ogr.FieldDefn("number", ogr.OFTReal))

    def __iter__(self) -> Iterator[tuple[float, QgsGeometry]]:
        for feature in self.layer:
            checkpoint()
            shape = QgsGeometry()
            feature.geometry().FlattenTo2D()
            shape.fromWkb(bytes(feature.geometry().ExportToWkb()))
            yield feature["number"], shape


def burnt(grid: Grid, shapes: Sequence[QgsGeometry], all_touched: bool = False) -> Array:
    """Each cell has the number, from 1, of the shape over its centre or that touches it; or else 0."""
    raster, numbered = raster_of(grid, np.zeros((grid.rows, grid.columns), np.int32)), Shapes()
    for number, shape in enumerate(shapes, start=1):
        feature = ogr.Feature(numbered.layer.GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkb(bytes(shape.asWkb())))
        feature["number"] = number
        numbered.layer.CreateFeature(feature)
    with gdal_failures():  # neither has a CRS, of which it warns
        gdal.RasterizeLayer(
            raster, [1], numbered.layer, options=["ATTRIBUTE=number", *["ALL_TOUCHED=TRUE"] * all_touched]
        )
    return np.frombuffer(raster.ReadRaster(), np.int32).reshape(grid.rows, grid.columns)


def outline_of(grid: Grid, marked: Array) -> QgsGeometry:
    raster, parts = raster_of(grid, marked.astype(np.uint8)), Shapes()
    gdal.Polygonize(raster.GetRasterBand(1), raster.GetRasterBand(1), parts.layer, 0)
    shape = QgsGeometry.collectGeometry([part for _, part in parts])
    return shape if shape.isGeosValid() else shape.buffer(0, 1)
