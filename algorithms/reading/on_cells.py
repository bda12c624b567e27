"""Other layers as if they lay on a raster's cells. They are read a window at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from qgis.core import QgsCoordinateTransformContext

from ...core.base.checks import Array
from ...core.geometry.grid import Grid, Tile
from ...core.geometry.polygons import Polygons
from .frame import full_turn, transform_points
from .rasters import RasterBand
from .shapes import read_mask
from .source import Source


@dataclass(frozen=True)
class OnCells:
    """It slices like an array of a ``function`` of the cells' centres."""

    grid: Grid
    function: Callable[[Array], Array]

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.rows, self.grid.columns

    def __getitem__(self, window: tuple[slice, slice]) -> Array:
        rows, columns = window
        tile = Tile(rows.start, columns.start, rows.stop - rows.start, columns.stop - columns.start)
        return self.function(self.grid.centres(tile)).reshape(tile.rows, tile.columns).astype(float)


def mask_on(band: RasterBand, mask: Source, context: QgsCoordinateTransformContext) -> OnCells:
    return OnCells(band.grid, Polygons(read_mask(mask, band.crs, context), turn=full_turn(band.crs)).contain)


def raster_on(band: RasterBand, other: RasterBand, context: QgsCoordinateTransformContext) -> RasterBand | OnCells:
    """Bilinear, as the steps between a coarser raster's cells are not on the ground."""
    if other.grid == band.grid and other.crs == band.crs:
        return other
    x, a, b, y, c, d = other.grid.transform

    def at(centres: Array) -> Array:
        places = transform_points(centres, band.crs, other.crs, context)
        cells = (places - (x, y)) @ np.linalg.inv([[b, d], [a, c]]) - 0.5
        corners = [np.floor(cells) + step for step in ((0, 0), (0, 1), (1, 0), (1, 1))]
        values = np.array([other.sample(other.grid.locate(*(each + 0.5).T)) for each in corners])
        shares = np.array([np.prod(1 - np.abs(cells - each), axis=1) for each in corners]) * np.isfinite(values)
        total = shares.sum(axis=0)
        return np.sum(shares * np.nan_to_num(values), axis=0) / np.where(total >= 0.25, total, np.nan)

    return OnCells(band.grid, at)
