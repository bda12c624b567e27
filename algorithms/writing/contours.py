"""Contour lines of a grid of values, traced by GDAL."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from osgeo import gdal
from qgis.core import QgsGeometry

from ...core.base.checks import Array, InputError
from ...core.geometry.grid import Grid, rescaled, round_size
from .gdal_memory import Shapes, burnt, raster_of

_USUAL_LEVELS, _MOST_ROUND_LEVELS, _MOST_LEVELS = 10, 40, 2000
_SIDES = 300, 3000  # fewer cells would give angular lines, and more would only add vertices
_NO_DATA = -1e300


def contour_grid(grid: Grid) -> Grid:
    side = max(grid.rows, grid.columns)
    return rescaled(grid, math.ceil(_SIDES[0] / side)) if side < _SIDES[0] else grid.coarsened(_SIDES[1])


def round_interval(maps: Sequence[Array]) -> float:
    """About ten levels over most of a usual map, unless a peak would then be solid with lines."""
    known = [values for each in maps if len(values := each[np.isfinite(each)]) and np.ptp(values)]
    if not known:
        return 1.0
    usual = np.median([np.ptp(np.quantile(each, [0.02, 0.98])) for each in known])
    return round_size(max(usual / _USUAL_LEVELS, max(map(np.ptp, known)) / _MOST_ROUND_LEVELS))


def require_few_levels(values: Array, interval: float | None) -> None:
    known = values[np.isfinite(values)]
    if interval is not None and not (interval > 0 and (not len(known) or np.ptp(known) / interval <= _MOST_LEVELS)):
        raise InputError(
            f"The contour interval is {interval:g}; it must be above 0, and give at most {_MOST_LEVELS:,} levels. "
            f"Try {round_interval([known]):g}, or leave it empty."
        )


def _with_the_cliff(cells: Array, crossed: Array) -> Array:
    """Also the cells beside those that are still on the way down, where contours would crowd along the line."""
    from scipy import ndimage

    slopes = np.nan_to_num(np.hypot(*np.gradient(cells))) if min(cells.shape) > 1 else np.zeros(cells.shape)
    steep = slopes > np.quantile(slopes[~crossed & np.isfinite(cells)], 0.9)
    return ndimage.binary_dilation(crossed, iterations=1 + max(cells.shape) // 100, mask=steep)


def contour_lines(
    grid: Grid, cells: Array, interval: float, ends: Sequence[QgsGeometry]
) -> list[tuple[float, QgsGeometry]]:
    """Each line with its level, from the lowest up. They stop at NaN and at the ``ends``, which are lines."""
    require_few_levels(cells, interval)
    if ends and (np.isfinite(cells) & ~(crossed := burnt(grid, ends, True) > 0)).any():
        cells = np.where(_with_the_cliff(cells, crossed), np.nan, cells)
    known = cells[np.isfinite(cells)]
    if not len(known):
        return []
    # A level that the surface only rests on, as it may on zero, has no line.
    slack = 1e-12 * float(np.abs(known).max())
    steps = range(math.floor((known.min() + slack) / interval) + 1, math.ceil((known.max() - slack) / interval))
    if not steps:
        return []
    # In intervals above the lowest level, the levels are whole numbers, which no version of GDAL rounds.
    raster, traced = raster_of(grid, np.nan_to_num(cells / interval - steps[0], nan=_NO_DATA)), Shapes()
    gdal.ContourGenerate(raster.GetRasterBand(1), 0, 0, list(range(len(steps))), 1, _NO_DATA, traced.layer, -1, 0)
    lines = [(step, shape) for step, shape in traced if shape.length() > 2 * max(grid.pixel_size)]  # and no specks
    return [
        (float(f"{steps[round(step)] * interval:.14g}"), shape)
        for step, shape in sorted(lines, key=lambda each: each[0])
    ]
