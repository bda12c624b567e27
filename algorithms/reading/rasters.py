"""Reads one band of a raster through its layer's provider, as real numbers with NaN for NoData, from any thread."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import Qgis, QgsProviderRegistry, QgsRasterRange, QgsRectangle

from ...core.base.checks import Array, InputError
from ...core.base.execution import checkpoint
from ...core.geometry.grid import MAX_CELLS, Grid, tiles_of
from ..framework.gdal_errors import gdal_failures, open_dataset
from ..framework.log import Log
from .frame import full_turn
from .plausibility import extreme_value_warnings

_SAMPLING_BLOCK = 512
_CACHED_ROWS = 1200
_INSPECTED_BLOCKS = 200
_LARGEST = 1e30  # beyond it, a number is a data type's own limit standing for no data
# QGIS provokes this error on opening a plain image, then shows it upright, with cells of one unit.
_NOT_GEOREFERENCED = "no affine transformation and no GCPs"
_TYPES = {
    getattr(Qgis.DataType, name): np.dtype("uint8" if name == "Byte" else name.lower())
    for name in ("Byte", "Int8", "UInt16", "Int16", "UInt32", "Int32", "Float32", "Float64")
    if hasattr(Qgis.DataType, name)
}


def _placed_file(layer: Any) -> Any:
    """The file behind a layer, if it can be opened and has a geotransform."""
    if layer.providerType() != "gdal":
        return None
    source, *options = layer.source().split("|option:")
    dataset = open_dataset(source, gdal.OF_RASTER, options)
    transform = dataset and dataset.GetGeoTransform(can_return_null=True)
    return dataset if transform and transform != (0, 1, 0, 0, 0, 1) else None


def _is_turned(dataset: Any) -> bool:
    """QGIS shows a rotated or south-up file resampled to other cells. Ours are the file's own."""
    _, _, across_y, _, down_x, down = dataset.GetGeoTransform()
    return bool(across_y or down_x or down > 0)


def grid_of(layer: Any) -> Grid:
    """A raster layer's cells. A file's own transform is exact, where dividing the extent would round."""
    dataset, provider = _placed_file(layer), layer.dataProvider()
    rows, columns = (dataset.RasterYSize, dataset.RasterXSize) if dataset else (provider.ySize(), provider.xSize())
    if not rows or not columns:
        raise InputError(f"The raster '{layer.name()}' has no fixed cells, like a web map. Choose a raster file.")
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"The raster '{layer.name()}' has {columns:,} × {rows:,} cells; the limit is {MAX_CELLS:,} cells. Clip it, "
            "cut it into tiles, or resample it."
        )
    if dataset:
        return Grid(tuple(dataset.GetGeoTransform()), rows, columns)
    extent = provider.extent()
    across, down = extent.width() / columns, extent.height() / rows
    return Grid((extent.xMinimum(), across, 0.0, extent.yMaximum(), 0.0, -down), rows, columns)


def _within(cells: Array, low: float, high: float, bounds: Any) -> Array:
    """QGIS's ranges are open at an end that is NaN."""
    kinds = QgsRasterRange.BoundsType
    if cells.dtype == np.float32:  # the limits were typed as doubles
        with np.errstate(over="ignore"):
            low, high = float(np.float32(low)), float(np.float32(high))
    below = cells < low if bounds in (kinds.IncludeMinAndMax, kinds.IncludeMin) else cells <= low
    above = cells > high if bounds in (kinds.IncludeMinAndMax, kinds.IncludeMax) else cells >= high
    return ~(below | above)


def _own_provider(layer: Any) -> Any:
    """A provider that outlives the layer, and gives the cells unresampled."""
    dataset = _placed_file(layer)
    if dataset is None or not _is_turned(dataset):
        provider = layer.dataProvider().clone()
        provider.enableProviderResampling(False)
        return provider
    upright = gdal.GetDriverByName("VRT").CreateCopy("", dataset)
    upright.SetGeoTransform((0, 1, 0, dataset.RasterYSize, 0, -1))
    return QgsProviderRegistry.instance().createProvider("gdal", upright.GetMetadata("xml:VRT")[0])


class RasterBand:
    """Made on the main thread. The provider applies scale, offset and NoData. With ``codes``, a palette will do."""

    def __init__(self, layer: Any, band: int = 1, codes: bool = False) -> None:
        self.name, self.crs, self.grid, self.number = layer.name(), layer.crs(), grid_of(layer), band
        shown = layer.dataProvider()
        if not 1 <= band <= shown.bandCount():
            raise InputError(f"The band is {band}, but '{self.name}' has {shown.bandCount()}. Choose one of those.")
        if shown.sourceDataType(band) not in _TYPES:
            raise InputError(
                f"The raster '{self.name}' holds complex numbers or colours, and real numbers are needed. Make a band "
                "of its amplitude or another quantity, as gdal_calc can, and use that."
            )
        if shown.colorInterpretationName(band) == "Palette" and not codes:
            raise InputError(
                f"The raster '{self.name}' has a palette, so its cells are codes, which cannot be averaged. Choose a "
                "raster of measurements; if these are some, copy them to a file without the palette."
            )
        self._provider = provider = _own_provider(layer)
        provider.setUseSourceNoDataValue(band, shown.useSourceNoDataValue(band))
        # A block would hold these in a bitmap that can only be asked cell by cell.
        self._hidden = [(each.min(), each.max(), each.bounds()) for each in shown.userNoDataValues(band)]
        provider.setUserNoDataValue(band, [])
        bands = range(1, provider.bandCount() + 1)
        self._alpha = next((n for n in bands if n != band and provider.colorInterpretationName(n) == "Alpha"), None)
        kind = _TYPES[shown.sourceDataType(band)]
        self.is_double = not (kind.itemsize <= 2 or kind == np.float32)
        self._turn, self._lock, self._cells_cached = full_turn(self.crs), threading.Lock(), 0

    def _block(self, band: int, row: int, column: int, rows: int, columns: int) -> Array:
        """In the provider's own data type, masked where it has no data."""
        whole, grid = self._provider.extent(), self.grid
        x = whole.xMinimum() + np.array([column, column + columns]) * whole.width() / grid.columns
        y = whole.yMaximum() - np.array([row + rows, row]) * whole.height() / grid.rows
        with self._lock, gdal_failures() as failures:
            # GDAL would keep all that it reads, up to a twentieth of the computer's memory.
            self._cells_cached += rows * columns
            if self._cells_cached > _CACHED_ROWS * max(grid.columns, 10_000):
                self._provider.reloadData()
                self._cells_cached = 0
            block = self._provider.block(band, QgsRectangle(x[0], y[0], x[1], y[1]), columns, rows)
        damaged = any(_NOT_GEOREFERENCED not in failure for failure in failures)
        if damaged or not block.isValid() or not block.error().isEmpty():
            raise InputError(
                f"Row {row} of the raster '{self.name}' cannot be read. The file may be damaged; copy it again."
            )
        values = np.frombuffer(bytes(block.data()), _TYPES[block.dataType()])
        if block.hasNoDataValue():
            with np.errstate(over="ignore"):
                missing = values == (values.dtype.type if values.dtype.kind == "f" else float)(block.noDataValue())
        elif block.hasNoData():
            missing = np.fromiter(map(block.isNoData, range(len(values))), bool)
        else:
            missing = np.zeros(len(values), bool)
        return np.ma.masked_array(values, missing).reshape(rows, columns)

    def _as_shown(self, row: int, column: int, rows: int, columns: int) -> Array:
        window = int(row), int(column), int(rows), int(columns)
        block = self._block(self.number, *window)
        cells, hidden = np.ma.getdata(block), np.ma.getmaskarray(block).copy()
        for low, high, bounds in self._hidden:
            hidden |= _within(cells, low, high, bounds)
        if self._alpha is not None:
            hidden |= np.ma.getdata(self._block(self._alpha, *window)) == 0
        return np.where(hidden | ~np.isfinite(cells), np.nan, cells.astype(np.float64))

    def read(self, row: int, column: int, rows: int, columns: int) -> Array:
        values = self._as_shown(row, column, rows, columns)
        return np.where(np.abs(values) > _LARGEST, np.nan, values)

    def warn_of_codes(self, log: Log, values: Array | None = None) -> None:
        """Look for NoData that is not declared: among some ``values``, or else over the raster."""
        if values is None:
            values = self._inspected()
        huge = np.abs(values) > _LARGEST
        if huge.any():
            log.warn(f"The raster '{self.name}' holds {values[huge][0]:.8g}, which is taken to be NoData.")
        remedy = "enter it as an additional NoData value, under Transparency in the layer's properties"
        log.warn(*extreme_value_warnings(f"The raster '{self.name}'", values[~huge], remedy, by_feature=False))

    def _inspected(self) -> Array:
        """From blocks all over the raster: some of the cells, and always the most extreme."""
        tiles, found = tiles_of(*self.shape, _SAMPLING_BLOCK), []
        for tile in tiles[:: 1 + len(tiles) // _INSPECTED_BLOCKS]:
            checkpoint()
            cells = self._as_shown(*tile).ravel()
            cells = cells[np.isfinite(cells)]
            if len(cells) > 5000:
                ends = np.partition(cells, (20, len(cells) - 20))
                cells = np.r_[ends[:20], ends[20 : -20 : len(cells) // 2000], ends[-20:]]
            found.append(cells)
        return np.concatenate(found)

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.rows, self.grid.columns

    def __getitem__(self, window: tuple[slice, slice]) -> Array:
        rows, columns = window
        return self.read(rows.start, columns.start, rows.stop - rows.start, columns.stop - columns.start)

    def sample(self, coordinates: Array) -> Array:
        """The value of the cell under each point, which is in the raster's CRS."""
        grid, values = self.grid, np.full(len(coordinates), np.nan)
        if self._turn:
            coordinates = np.column_stack(
                [(coordinates[:, 0] - grid.bounds[0]) % self._turn + grid.bounds[0], coordinates[:, 1]]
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
