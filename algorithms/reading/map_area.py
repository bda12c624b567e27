"""Where a point algorithm maps: the grid, and which of its cells are wanted."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsRectangle,
)
from qgis.PyQt.QtGui import QTransform

from ...core.base.arithmetic import finite_rows, lengths
from ...core.base.checks import Array, InputError
from ...core.geometry.grid import DEFAULT_CELLS_ALONG, TILE_SIDE, Grid, Tile, automatic_size, map_tiles, padded
from ...core.geometry.mesh import on_mesh
from ...core.geometry.polygons import Polygons
from ...core.geometry.quadrature import ground_per_unit_area
from ...core.geometry.space import bounding_box, unwrap_longitudes
from ..framework.log import Log
from .frame import Frame, full_turn
from .points import Points, evaluate_where_known
from .shapes import lines_and_rings, read_mask
from .source import Source

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine


_FAR_SHARE = 0.15
_COARSE_SIDE = 120
_REMEMBERED_TILES = 100
_MARGIN_STEPS = 100


@dataclass(frozen=True)
class AreaRequest:
    """What the user says about the map. With no ``grid``, the data set the extent."""

    crs: QgsCoordinateReferenceSystem
    grid: Grid | None
    pixel_size: float | None
    mask: Source | None
    max_distance: float | None
    clip_to_hull: bool
    coverage: str | None  # None when a script leaves it out, which maps the whole extent
    has_margin: bool = True  # an extent that the data set grows to hold all of their reach
    cells_along: int = DEFAULT_CELLS_ALONG


class MapArea:
    """``settle`` completes it once the data are read."""

    def __init__(self, frame: Frame, request: AreaRequest) -> None:
        self._frame, self._request, self.crs = frame, request, request.crs
        self._turn, self.fixed_grid = full_turn(self.crs), request.grid
        self._tile_side = TILE_SIDE
        self._wanted_in: Callable[[Grid, Tile], Array] = lambda grid, tile: self.wanted(grid.centres(tile))

    def remember_cells(self, in_large_tiles: bool) -> None:
        """For many maps on one grid. Each of very many is so quick that small tiles would be mostly overhead."""
        self._tile_side = TILE_SIDE * (1 + in_large_tiles)
        self._wanted_in = lru_cache(_REMEMBERED_TILES)(self._wanted_in)

    def settle(self, log: Log, points: Points) -> None:
        from ...core.geometry.coverage import Coverage

        request = self._request
        coordinates = self._frame.from_core(points.coordinates[:, :2], self.crs)
        if request.grid is None:
            coordinates = points.table.parts[points.used, :2]
            if self._frame.geographic:
                coordinates[:, 0] = unwrap_longitudes(points.coordinates[:, 0]) / self._frame.scale
        shapes = [] if request.mask is None else read_mask(request.mask, self.crs, self._frame.context)
        low, high = bounding_box(self._with_corners(coordinates[~points.stray], shapes))
        size = request.pixel_size or automatic_size(float(np.max(high - low)), request.cells_along)
        self.grid = request.grid or Grid.around(np.array([low, high]), size)
        self.data_coordinates = self._near_grid(coordinates)
        left, bottom, right, top = self.grid.bounds
        x, y = self.data_coordinates.T
        if request.grid and not ((x >= left) & (x <= right) & (y >= bottom) & (y <= top)).any():
            log.warn("No observation lies inside the raster's extent. Check the extent and its CRS.")
        if request.pixel_size and not request.grid and self.grid.rows * self.grid.columns == 1:
            units = "degrees" if self.crs.isGeographic() else "the CRS's units"
            log.warn(f"A pixel size of {request.pixel_size:g} puts all the data in one cell. It is in {units}.")
        clip = request.clip_to_hull
        self._coverage = Coverage(
            points.coordinates[:, :2],
            self._frame.geographic,
            request.max_distance,
            clip,
            self.keeps_to_the_reach,
            request.has_margin,
        )
        if clip and not self._coverage.has_hull:
            log.warn(
                "The points lie on a line or round the globe and have no convex hull, so nothing is clipped to it."
            )
        self._polygons = Polygons(shapes, turn=self._turn) if shapes else None
        self._observed = points.coordinates[:, :2]
        if request.has_margin and self.keeps_to_the_reach and request.grid is None:
            self.grid = self._with_margin(self.grid)

    @property
    def keeps_to_the_reach(self) -> bool:
        return self._request.coverage == "reach"

    def _with_margin(self, grid: Grid) -> Grid:
        """Whole cells are added, so the others stay where they were. None go past a pole or round the globe."""
        side = max(grid.rows, grid.columns)
        step = math.ceil(side / _MARGIN_STEPS)
        rows, columns = (np.arange(-(side // 2), count + side // 2, step) for count in (grid.rows, grid.columns))
        places = grid.locate(*(each.ravel() + 0.5 for each in np.meshgrid(rows, columns, indexing="ij")))
        inside = np.isfinite(self.wanted(places)[:, 0]).reshape(len(rows), len(columns))
        if not inside.any():
            return grid
        (top, *_, bottom), (left, *_, right) = (
            np.repeat(each, 2) for each in (rows[inside.any(axis=1)], columns[inside.any(axis=0)])
        )
        extra = step - top, bottom + step + 1 - grid.rows, step - left, right + step + 1 - grid.columns
        wider = padded(grid, *(max(int(each), 0) for each in extra))
        west, south, east, north = wider.bounds
        is_too_wide = self._turn and (east - west > self._turn or max(-south, north) > self._turn / 4)
        return grid if is_too_wide else wider

    def warn_of_uncovered(self, log: Log, locations: Array) -> None:
        """Features get results wherever they lie, so say how many lie where the raster is left empty."""
        known = locations[np.isfinite(locations).all(axis=1), :2]
        outside = int((~self._coverage.includes(known)).sum())
        if outside:
            log.warn(
                f"{outside:,} of the {len(locations):,} locations {'lies' if outside == 1 else 'lie'} outside the "
                "data's reach, hull or distance limit. The results there are extrapolations and can be far off."
            )

    def _turned_to(self, coordinates: Array, middle: float) -> Array:
        """Longitudes moved by whole turns to that side of the antimeridian."""
        if not self._turn:
            return coordinates
        return coordinates - np.outer(self._turn * np.round((coordinates[:, 0] - middle) / self._turn), [1, 0])

    def _near_grid(self, coordinates: Array) -> Array:
        return self._turned_to(coordinates, (self.grid.bounds[0] + self.grid.bounds[2]) / 2)

    def _with_corners(self, coordinates: Array, shapes: list[list[Array]]) -> Array:
        """The observations, and the corners of the box of each of the mask's rings."""
        boxes = [np.array(bounding_box(ring)) for rings in shapes for ring in rings]
        middles = [box.mean(axis=0, keepdims=True) for box in boxes]
        centre = float(coordinates[:, 0].mean())
        return np.vstack([coordinates, *(box + (self._turned_to(at, centre) - at) for box, at in zip(boxes, middles))])

    def _warn_of_far_cells(self, log: Log) -> None:
        from ...core.geometry.reach import Reach

        cells = self.wanted(self.grid.coarsened(60).centres())
        cells = cells[np.isfinite(cells[:, 0])]
        far = 1 - Reach(self._observed, self._frame.geographic).includes(cells).mean() if len(cells) else 0
        if far > _FAR_SHARE:
            log.warn(
                f"{far:.0%} of the map lies beyond the reach of the data, and is guesswork. Set COVERAGE to 1 to leave "
                "it out, or to 0 to keep it without this warning."
            )

    def wanted(self, coordinates: Array) -> Array:
        """The core's coordinates of places in the map's CRS, NaN where the map is to be empty."""
        located = self._frame.to_core(coordinates, self.crs)
        keep = finite_rows(located)
        if self._polygons is not None:
            keep &= self._polygons.contain(coordinates)
        keep[keep] = self._coverage.includes(located.compress(keep, axis=0))
        return np.where(keep[:, None], located, np.nan)

    def some_cells(self) -> tuple[Array, Array]:
        """The wanted cells of a coarse grid: their places in the core, and their sizes on the ground."""
        grid = self.grid.coarsened(_COARSE_SIDE)
        centres = grid.centres()
        places, (_, a, b, _, c, d) = self.wanted(centres), grid.transform
        kept = np.isfinite(places[:, 0])
        across, down = (
            self._frame.to_core(centres[kept] + step, self.crs) - places[kept]
            for step in ((a / 8, c / 8), (b / 8, d / 8))
        )
        sizes = 64 * np.abs(across[:, 0] * down[:, 1] - across[:, 1] * down[:, 0])
        return places[kept], np.nan_to_num(sizes) * ground_per_unit_area(places[kept, 1], self._frame.geographic)

    @cached_property
    def outline(self) -> tuple[QgsGeometry, list[Array]]:
        """The wanted cells as one geometry in the map's CRS, and as rings in the core."""
        grid = self.grid.coarsened(DEFAULT_CELLS_ALONG)
        wanted = np.isfinite(self.wanted(grid.centres())[:, 0]).reshape(grid.rows, grid.columns)
        if not wanted.any():
            raise InputError("The mapped area has 0 cells. Check the extent, the mask and the distance limit.")
        rows, columns = np.nonzero(np.diff(wanted, prepend=False, append=False))
        runs = zip(rows[::2].tolist(), columns[::2].tolist(), columns[1::2].tolist())
        shape = QgsGeometry.unaryUnion(
            [QgsGeometry.fromRect(QgsRectangle(start, row, end, row + 1)) for row, start, end in runs]
        )
        x, a, b, y, c, d = grid.transform
        shape.transform(QTransform(a, c, b, d, x, y))
        shape.convertToMultiType()
        return shape, [self._frame.to_core(ring, self.crs) for ring in lines_and_rings(shape)[1]]

    def tiles(
        self,
        log: Log,
        function: Callable[[Array], Array],
        bands: int,
        grid: Grid | None = None,
        mesh: tuple[float, Array | float] | None = None,
        explained: Callable[[], int] = int,
    ) -> Iterator[tuple[Tile, Array]]:
        """Evaluate a function of the core's coordinates on the wanted cells, and log how many came out empty.

        A ``mesh`` is its widest step, and a tolerance for each band.
        ``explained`` is called at the end, and gives the number of empty cells that the caller has accounted for.
        """

        cells, known = grid or self.grid, partial(evaluate_where_known, function, columns=bands)

        def evaluate(tile: Tile) -> Array:
            located = self._wanted_in(cells, tile)
            inside = np.isfinite(located[:, 0])
            if mesh is None or not inside.any():
                return np.column_stack([known(located), inside])
            places = located.reshape(tile.rows, tile.columns, 2)
            values = on_mesh(known, places, mesh[0] / self._cell_size(places), mesh[1]).reshape(-1, bands)
            return np.column_stack([np.where(inside[:, None], values, np.nan), inside])

        if self._request.coverage is None and grid is None:
            self._warn_of_far_cells(log)
        wanted = empty = 0
        for tile, values in map_tiles(evaluate, cells, self._tile_side):
            wanted += int(values[:, :, -1].sum())
            empty += int((values[:, :, -1] * np.isnan(values[:, :, :-1]).all(axis=2)).sum())
            yield tile, values[:, :, :-1]
        empty -= explained()
        if not wanted:
            log.warn("Every cell is masked, so the raster is empty. Check the extent, the mask and the distance limit.")
        elif empty > 0 and grid is None:
            log.warn(
                f"{empty:,} of {wanted:,} cells are NoData because their window is empty, or barriers shut them off "
                "from all the data. A wider window, or a Gaussian kernel, fills empty windows."
            )

    def _cell_size(self, places: Array) -> float:
        """The longer side on the ground of a tile's cells, from their (rows, columns, 2) places in the core."""
        sides = np.concatenate([lengths(np.diff(places, axis=axis)).ravel() for axis in (0, 1)])
        return float(np.max(sides, where=sides > 0, initial=1e-300)) * (111_320 if self._frame.geographic else 1)

    def on_map(self, coordinates: Array) -> Array:
        """The core's coordinates in the map's CRS."""
        return self._near_grid(self._frame.from_core(coordinates, self.crs))

    def clip(self, lines: list[BreakLine]) -> list[BreakLine]:
        """The parts of the core's lines that lie on the wanted cells, in the map's CRS."""
        from ...core.geometry.lines import clip_lines

        left, bottom, right, top = self.grid.bounds

        def keep(coordinates: Array) -> Array:
            placed = self.on_map(coordinates)
            x, y = placed.T
            return (x >= left) & (x <= right) & (y >= bottom) & (y <= top) & np.isfinite(self.wanted(placed)[:, 0])

        cell = self._frame.to_core(
            self.grid.locate(np.full(2, self.grid.rows / 2), self.grid.columns / 2 + np.arange(2)), self.crs
        )
        step = float(np.nan_to_num(np.hypot(*(cell[1] - cell[0])), nan=np.inf))
        placed = self._frame.lines_from_core(clip_lines(lines, keep, step, self._frame.geographic), self.crs)
        return [replace(line, coordinates=self._near_grid(line.coordinates)) for line in placed]
