"""Raster geometry, and evaluation of any function of position tile by tile."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import map_chunks

MAX_CELLS = 1_000_000_000
DEFAULT_CELLS_ALONG = 500
TILE_SIDE = 128


class Tile(NamedTuple):
    row: int
    column: int
    rows: int
    columns: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.rows), slice(self.column, self.column + self.columns)


def round_size(size: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten."""
    power = math.floor(math.log10(size))
    return min((float(f"{step}e{power}") for step in (1, 2, 2.5, 5, 10)), key=lambda s: abs(math.log(s / size)))


def automatic_size(side: float, cells: int) -> float | None:
    """A round pixel size for about so many cells along a side, or None if it has no proper length."""
    return round_size(side / cells) if 0 < side / cells < math.inf else None


@dataclass(frozen=True)
class Grid:
    """The cells of a raster. ``transform`` is a GDAL geotransform, and values belong to cell centres.

    >>> grid = Grid.covering((0, 0, 25, 20), pixel_size=10)
    >>> grid.rows, grid.columns, grid.bounds
    (2, 3, (0.0, 0.0, 30.0, 20.0))
    """

    transform: tuple[float, ...]
    rows: int
    columns: int

    def __post_init__(self) -> None:
        if self.rows * self.columns > MAX_CELLS:
            workable = round_size(2 * self.pixel_size[0] * math.sqrt(self.rows / MAX_CELLS * self.columns))
            raise InputError(
                f"A pixel size of {self.pixel_size[0]:g} gives {self.columns:,} × {self.rows:,} cells; the limit is "
                f"{MAX_CELLS:,} cells. Use a pixel size of {workable:g} or more, or a smaller extent."
            )

    @classmethod
    def covering(cls, bounds: tuple[float, float, float, float], pixel_size: float | None = None) -> Grid:
        """A north-up grid over (x min, y min, x max, y max), grown right and down to whole cells."""
        corners = checks.as_numbers("bounds", bounds)
        if corners.shape != (4,):
            raise InputError(
                f"The bounds have shape {corners.shape}; they must be x min, y min, x max and y max. "
                "For the grid over some points, use Grid.around."
            )
        left, bottom, right, top = corners.tolist()
        width, height = right - left, top - bottom
        if not (0 < width < math.inf and 0 < height < math.inf):
            raise InputError(
                f"The extent is {width:g} wide and {height:g} high; both must be finite and above zero. "
                "Give an extent with some area, or leave it empty."
            )
        checks.positive("pixel size", pixel_size)
        size = float(pixel_size or round_size(max(width, height) / DEFAULT_CELLS_ALONG))
        # The allowance keeps rounding error from adding a row when the extent is already whole cells.
        rows, columns = (max(1, math.ceil(min(side / size, 1e18) - 1e-6)) for side in (height, width))
        return cls((left, size, 0.0, top, 0.0, -size), rows, columns)

    @classmethod
    def around(cls, coordinates: Array, pixel_size: float | None = None) -> Grid:
        """The grid over some points' extent. A side of no length is given one cell."""
        checks.positive("pixel size", pixel_size)
        given = checks.as_coordinates(coordinates)
        low, high = given.min(axis=0), given.max(axis=0)
        size = pixel_size or round_size(float((high - low).max()) / DEFAULT_CELLS_ALONG or 1.0)
        margin = np.where(high > low, 0, size / 2)
        return cls.covering((*(low - margin), *(high + margin)), size)

    @property
    def pixel_size(self) -> tuple[float, float]:
        """The width and height of a cell."""
        _, a, b, _, c, d = self.transform
        return math.hypot(a, c), math.hypot(b, d)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        corners = self.locate(np.array([0, 0, self.rows, self.rows]), np.array([0, self.columns, 0, self.columns]))
        (left, bottom), (right, top) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
        return left, bottom, right, top

    def locate(self, rows: Array, columns: Array) -> Array:
        """Coordinates of fractional rows and columns, counted from the first cell's outer corner."""
        x, a, b, y, c, d = self.transform
        return np.column_stack([x + a * columns + b * rows, y + c * columns + d * rows])

    def centres(self, tile: Tile | None = None) -> Array:
        """Cell centres row by row, of one tile or the whole grid."""
        down, across = (tile or Tile(0, 0, self.rows, self.columns)).slices
        rows, columns = np.mgrid[down, across]
        return self.locate(rows.ravel() + 0.5, columns.ravel() + 0.5)

    def coarsened(self, longest_side: int) -> Grid:
        """The same area in at most so many cells along each side."""
        return rescaled(self, min(1.0, longest_side / max(self.rows, self.columns)))


def rescaled(grid: Grid, factor: float) -> Grid:
    """The same area in about so many times the cells along each side."""
    rows, columns = max(1, round(grid.rows * factor)), max(1, round(grid.columns * factor))
    x, a, b, y, c, d = grid.transform
    across, down = grid.columns / columns, grid.rows / rows
    return Grid((x, a * across, b * down, y, c * across, d * down), rows, columns)


def padded(grid: Grid, top: int, bottom: int, left: int, right: int) -> Grid:
    """The same cells, with so many more on each side."""
    (_, a, b, _, c, d), (x, y) = grid.transform, grid.locate(np.array([-top]), np.array([-left]))[0].tolist()
    return Grid((x, a, b, y, c, d), grid.rows + top + bottom, grid.columns + left + right)


def in_units(grid: Grid, scale: float) -> Grid:
    """The same cells, with every coordinate multiplied."""
    return Grid(tuple(scale * each for each in grid.transform), grid.rows, grid.columns)


class ProductAxes(NamedTuple):
    """The distinct x and y of some locations, and the place of each location among them."""

    xs: Array
    ys: Array
    columns: Array
    rows: Array


def product_axes(points: Array) -> ProductAxes | None:
    """The axes of locations that fill a good part of a north-up grid, as a tile does. Separable sums can use them."""
    x, y = points.T
    across = int(np.argmax(y != y[0])) or len(y)
    if len(y) % across == 0:  # a whole tile needs no sorting
        rows, columns = np.divmod(np.arange(len(y)), across)
        xs, ys = x[:across], y[::across]
        in_order = len(y) > across > 1 and (np.diff(xs) > 0).all() and (np.diff(ys) < 0).all()
        if in_order and (xs[columns] == x).all() and (ys[rows] == y).all():
            return ProductAxes(xs.copy(), ys[::-1].copy(), columns, len(ys) - 1 - rows)
    (xs, columns), (ys, rows) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    return ProductAxes(xs, ys, columns, rows) if len(xs) * len(ys) <= 8 * len(points) else None


def tiles_of(rows: int, columns: int, side: int) -> list[Tile]:
    return [
        Tile(row, column, min(side, rows - row), min(side, columns - column))
        for row in range(0, rows, side)
        for column in range(0, columns, side)
    ]


def evaluate_tiles(
    function: Callable[[Array], Array], grid: Grid, side: int = TILE_SIDE
) -> Iterator[tuple[Tile, Array]]:
    """Yield each tile with its (rows, columns, bands) values, from a function of cell centres."""

    return map_tiles(lambda tile: function(grid.centres(tile)), grid, side)


def map_tiles(function: Callable[[Tile], Array], grid: Grid, side: int = TILE_SIDE) -> Iterator[tuple[Tile, Array]]:
    """The same from a function of a tile."""

    def evaluate(tile: Tile) -> tuple[Tile, Array]:
        return tile, function(tile).reshape(tile.rows, tile.columns, -1)

    return map_chunks(evaluate, tiles_of(grid.rows, grid.columns, side), grid.rows * grid.columns)


class Extent(Protocol):
    """A grid, a raster or a block of either."""

    @property
    def rows(self) -> int: ...

    @property
    def columns(self) -> int: ...


def assemble(grid: Extent, tiles: Iterable[tuple[Tile, Array]]) -> Array:
    """The whole (rows, columns, bands) array."""
    whole = np.empty(0)
    for tile, values in tiles:
        if not whole.size:
            whole = np.empty((grid.rows, grid.columns, values.shape[2]))
        whole[tile.slices] = values
    return whole
