"""Writes rasters tile by tile, in the format that the file's extension names."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem

from ...core.base.checks import Array, InputError
from ...core.base.execution import checkpoint
from ...core.geometry.grid import TILE_SIDE, Grid, Tile
from .busy_files import patiently
from .raster_formats import RasterTarget, convert, set_crs
from .staging import Staging, writing_with_gdal
from .time_line import Period

_PREVIEW_SIDE, _PREVIEW_CELLS = 800, 4_000_000  # the latter over all the passes


@dataclass(frozen=True)
class Band:
    """``colours`` is "sequential", "diverging" (about zero), "spread", "probability", "azimuth" or "flag"."""

    name: str
    colours: str = "sequential"
    categories: Sequence[str] = ()  # the names of the codes 1, 2, …, if it holds those
    series: str = ""  # the bands of one series share a colour scale
    period: Period | None = None


@dataclass(frozen=True)
class RasterOutput:
    parameter: str
    title: str
    bands: Sequence[Band]
    dtype: Any = np.float64


@dataclass(frozen=True)
class RasterFrame:
    """What the rasters of one pass share. The ``settings`` become their metadata."""

    grid: Grid
    crs: QgsCoordinateReferenceSystem
    settings: Mapping[str, str]


@dataclass(frozen=True)
class Preview:
    """Every few cells of a result, for its colours and for the report."""

    grid: Grid
    values: Array
    extremes: Array  # of all the cells: a row of each band's lowest value, and one of its highest


class _RasterFile:
    """A GeoTIFF under way, which ``finish`` converts when another format was asked for."""

    def __init__(self, target: RasterTarget, output: RasterOutput, frame: RasterFrame, staging: Staging) -> None:
        grid, crs, self.path = frame.grid, frame.crs, target.path
        self._target, self._driver = target, target.driver
        self._staged = staging.stand_in(self.path, target.outdated)
        self._draft = self._staged if self._driver == "GTiff" else self._staged.with_name("draft.tmp")
        self._dtype, self._lowest = output.dtype, 0.0
        kind = {np.float64: gdal.GDT_Float64, np.float32: gdal.GDT_Float32, np.uint8: gdal.GDT_Byte}[output.dtype]
        self._nodata = 255 if output.dtype is np.uint8 else math.nan
        options = ["TILED=YES", f"BLOCKXSIZE={TILE_SIDE}", f"BLOCKYSIZE={TILE_SIDE}", "INTERLEAVE=BAND"]
        options += ["BIGTIFF=IF_SAFER", "PHOTOMETRIC=MINISBLACK"]
        with writing_with_gdal(self.path):
            self._dataset: Any = gdal.GetDriverByName("GTiff").Create(
                str(self._draft), grid.columns, grid.rows, len(output.bands), kind, options
            )
            if self._dataset is None:
                raise RuntimeError("it cannot be created")
            self._dataset.SetGeoTransform(grid.transform)
            set_crs(self._dataset, crs)
            self._dataset.SetMetadata({f"GEOSMOOTH_{name}": value for name, value in frame.settings.items()})
            for number, band in enumerate(output.bands, start=1):
                self._dataset.GetRasterBand(number).SetDescription(band.name)
                self._dataset.GetRasterBand(number).SetNoDataValue(self._nodata)

    def write(self, tile: Tile, values: Array, first: int) -> None:
        known = np.isfinite(values)
        self._lowest = float(values.min(initial=self._lowest, where=known))
        cells: Array = np.ascontiguousarray(np.moveaxis(np.where(known, values, self._nodata), 2, 0), dtype=self._dtype)
        with writing_with_gdal(self.path):
            for number, layer in enumerate(cells, start=first + 1):
                band = self._dataset.GetRasterBand(number)
                band.WriteRaster(tile.column, tile.row, tile.columns, tile.rows, layer.tobytes())
                band.FlushCache()  # otherwise GDAL's cache, not the tile, sets the memory used

    def _replace_nan(self) -> None:
        """Give NoData a round number far below every value, for formats whose readers do not know NaN."""
        nodata = -9999.0 if self._lowest > -999 else -(10.0 ** math.ceil(math.log10(-self._lowest) + 1))
        nodata, width = float(np.float32(nodata)), self._dataset.RasterXSize
        for number in range(1, self._dataset.RasterCount + 1):
            band = self._dataset.GetRasterBand(number)
            band.SetNoDataValue(nodata)
            for row in range(0, self._dataset.RasterYSize, TILE_SIDE):
                checkpoint()
                window = 0, row, width, min(TILE_SIDE, self._dataset.RasterYSize - row)
                cells: Array = np.frombuffer(band.ReadRaster(*window), self._dtype)
                band.WriteRaster(*window, np.nan_to_num(cells, nan=nodata).tobytes())

    def finish(self) -> None:
        with writing_with_gdal(self.path):
            if self._driver != "GTiff":
                if not self._target.holds_nan and self._dtype is not np.uint8:
                    self._replace_nan()
                convert(self._dataset, self._staged, self._driver)
            self._close()
        if self._draft != self._staged:
            patiently(os.remove, self._draft)
        for name in self._target.borrowed:
            patiently(partial(self._staged.with_name(name).unlink, missing_ok=True))

    def _close(self) -> None:
        dataset, self._dataset = self._dataset, None
        if hasattr(dataset, "Close"):  # before GDAL 3.8, dropping the reference is the only way
            dataset.Close()

    def abandon(self) -> None:
        with suppress(InputError), writing_with_gdal(self.path):
            self._close()


def band_slices(outputs: Sequence[RasterOutput]) -> list[slice]:
    """Where each output's bands lie among those of a tile."""
    ends = np.cumsum([len(output.bands) for output in outputs]).tolist()
    return [slice(end - len(output.bands), end) for output, end in zip(outputs, ends)]


def write_tiles(
    outputs: Sequence[RasterOutput],
    targets: Mapping[str, RasterTarget],
    frame: RasterFrame,
    tiles: Iterable[tuple[Tile, Array]],
    staging: Staging,
    passes: int = 1,
) -> Preview:
    """Write the outputs that have a target. Each tile holds the bands of all the outputs, in order.

    With several ``passes``, the tiles cover the grid that many times, each time with the next band of each output.
    """
    grid, columns, done = frame.grid, band_slices(outputs), 0
    count = columns[-1].stop
    small = grid.coarsened(_PREVIEW_SIDE if passes == 1 else min(math.isqrt(_PREVIEW_CELLS // count), _PREVIEW_SIDE))
    preview = Preview(small, np.full((small.rows, small.columns, count), np.nan), np.full((2, count), np.nan))
    down = ((np.arange(small.rows) + 0.5) * grid.rows / small.rows).astype(int)
    across = ((np.arange(small.columns) + 0.5) * grid.columns / small.columns).astype(int)

    with ExitStack() as stack:
        stack.callback(getattr(tiles, "close", lambda: None))  # stops the workers if a write fails
        files = []
        for output, part in zip(outputs, columns):
            if output.parameter in targets:
                file = _RasterFile(targets[output.parameter], output, frame, staging)
                stack.callback(file.abandon)
                files.append((file, slice(part.start // passes, part.stop // passes)))
        for tile, values in tiles:
            first, done = done // (grid.rows * grid.columns), done + tile.rows * tile.columns
            for file, part in files:
                file.write(tile, values[:, :, part], first)
            extremes = preview.extremes[:, first::passes]
            extremes[0] = np.fmin(extremes[0], np.fmin.reduce(np.fmin.reduce(values)))
            extremes[1] = np.fmax(extremes[1], np.fmax.reduce(np.fmax.reduce(values)))
            rows = slice(*np.searchsorted(down, [tile.row, tile.row + tile.rows]))
            cells = slice(*np.searchsorted(across, [tile.column, tile.column + tile.columns]))
            preview.values[rows, cells, first::passes] = values[
                np.ix_(down[rows] - tile.row, across[cells] - tile.column)
            ]
        for file, _ in files:
            file.finish()
    return preview
