"""Reads one band of a raster as real numbers, with NaN for NoData, from any thread."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.base.checks import Array, InputError
from ...core.base.execution import checkpoint
from ...core.geometry.grid import Grid

_SAMPLING_BLOCK = 512
_CACHED_ROWS = 1200


def _open(layer: Any) -> Any:
    if layer.providerType() != "gdal":
        return None
    source, *options = layer.source().split("|option:")
    try:
        return gdal.OpenEx(source, gdal.OF_RASTER, open_options=options)
    except RuntimeError:
        return None


def grid_of(layer: Any) -> Grid:
    """A raster layer's cells. The file is asked, because QGIS presents rotated and south-up rasters warped."""
    dataset = _open(layer)
    if dataset is not None:
        transform = dataset.GetGeoTransform(can_return_null=True) or (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)
        return Grid(tuple(transform), dataset.RasterYSize, dataset.RasterXSize)
    if not layer.width() or not layer.height():
        raise InputError(f"The raster '{layer.name()}' has no fixed cells, like a web map. Choose a raster file.")
    extent = layer.extent()
    across, down = extent.width() / layer.width(), extent.height() / layer.height()
    return Grid((extent.xMinimum(), across, 0.0, extent.yMaximum(), 0.0, -down), layer.height(), layer.width())


class RasterBand:
    """Made on the main thread from a layer. Scale, offset, masks and the layer's own NoData settings are applied."""

    def __init__(self, layer: Any, band: int = 1) -> None:
        self.name, self.crs = layer.name(), layer.crs()
        self._dataset = _open(layer)
        if self._dataset is None:
            raise InputError(f"The raster '{self.name}' is not a file that GDAL reads. Export it as a GeoTIFF first.")
        if not 1 <= band <= self._dataset.RasterCount:
            raise InputError(
                f"The band is {band}, but '{self.name}' has {self._dataset.RasterCount}. Choose one of those."
            )
        self.grid, self._band = grid_of(layer), self._dataset.GetRasterBand(band)
        self.is_double = gdal.GetDataTypeName(self._band.DataType) not in ("Byte", "Int8", "UInt16", "Int16", "Float32")
        provider, flags = layer.dataProvider(), self._band.GetMaskFlags()
        self._masked = not flags & (gdal.GMF_ALL_VALID | gdal.GMF_NODATA)
        self._missing = [(each.min(), each.max()) for each in provider.userNoDataValues(band)]
        nodata = self._band.GetNoDataValue()
        if nodata is not None and np.isfinite(nodata) and provider.useSourceNoDataValue(band):
            slack = 1e-6 * abs(nodata) if self._band.DataType == gdal.GDT_Float32 else 0  # it is stored as a double
            self._missing.append((nodata - slack, nodata + slack))
        self._scale, self._offset = self._band.GetScale() or 1.0, self._band.GetOffset() or 0.0
        self._lock, self._cells_cached = threading.Lock(), 0

    def read(self, row: int, column: int, rows: int, columns: int) -> Array:
        window = int(column), int(row), int(columns), int(rows)
        with self._lock:
            # GDAL would keep all that it reads, up to a twentieth of the computer's memory.
            self._cells_cached += window[2] * window[3]
            if self._cells_cached > _CACHED_ROWS * max(self.grid.columns, 10_000):
                self._dataset.FlushCache()
                self._cells_cached = 0
            try:
                raw = self._band.ReadRaster(*window, buf_type=gdal.GDT_Float64)
                mask = self._band.GetMaskBand().ReadRaster(*window, buf_type=gdal.GDT_Byte) if self._masked else b""
            except RuntimeError:
                raw = None
        if raw is None:
            raise InputError(
                f"Row {row} of the raster '{self.name}' cannot be read. The file may be damaged; copy it again."
            )
        values = np.frombuffer(raw)
        known = np.isfinite(values) & (np.frombuffer(mask, np.uint8) > 0 if self._masked else True)
        for low, high in self._missing:
            known &= (values < low) | (values > high)
        return (np.where(known, values, np.nan) * self._scale + self._offset).reshape(rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.rows, self.grid.columns

    def __getitem__(self, window: tuple[slice, slice]) -> Array:
        rows, columns = window
        return self.read(rows.start, columns.start, rows.stop - rows.start, columns.stop - columns.start)

    def sample(self, coordinates: Array) -> Array:
        """The value of the cell under each point, which is in the raster's CRS."""
        grid, values = self.grid, np.full(len(coordinates), np.nan)
        if self.crs.isGeographic():
            coordinates = np.column_stack(
                [(coordinates[:, 0] - grid.bounds[0]) % 360 + grid.bounds[0], coordinates[:, 1]]
            )
        x, a, b, y, c, d = grid.transform
        places = (coordinates - (x, y)) @ np.linalg.inv([[b, d], [a, c]])
        shape = np.array([grid.rows, grid.columns])
        inside = np.flatnonzero(((places >= -1e-9) & (places <= shape + 1e-9)).all(axis=1))
        cells = np.clip(places[inside].astype(np.intp), 0, shape - 1)
        if not len(inside):
            return values
        blocks = (cells // _SAMPLING_BLOCK) @ np.array([grid.columns, 1])
        order = np.argsort(blocks)
        for group in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
            checkpoint()
            first, last = cells[group].min(axis=0), cells[group].max(axis=0)
            values[inside[group]] = self.read(*first, *(last - first + 1))[tuple((cells[group] - first).T)]
        return values
