"""The contours of one map or of many: their parameters, their cells and their layer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from qgis.core import QgsWkbTypes

from ...core.base.arithmetic import finite_rows
from ...core.base.checks import Array
from ...core.geometry.grid import Tile
from ..framework import parameters as p
from ..framework.compat import make_field
from ..reading.map_area import MapArea
from ..reading.shapes import line_shape
from ..writing.contour_styles import Contoured, ContourStyle
from ..writing.contours import contour_grid, contour_lines, round_interval
from ..writing.features import Rows
from ..writing.time_line import Period
from .outputs import write_rows
from .run import Run


def contour_interval() -> p.Parameter:
    help_text = "The step between contours. Empty takes a round one."
    return p.automatic(p.number("CONTOUR_INTERVAL", "Contour interval, in the value's units", help_text, decimals=30))


def contour_output() -> p.Parameter:
    help_text = "Lines with their 'level'. They end at the edge of the map, and at breaks and barriers."
    return p.feature_output("OUTPUT_CONTOURS", "Contours", help_text, p.SourceType.TypeVectorLine)


class Contours:
    """Gathers the lines of each map in turn. The ``barriers`` are in the core's coordinates."""

    def __init__(self, run: Run, area: MapArea, barriers: Sequence[Array]) -> None:
        self._run, self._crs, self.grid = run, area.crs, contour_grid(area.grid)
        self._barriers = [area.on_map(line) for line in barriers]
        self._cells = np.full((self.grid.rows, self.grid.columns), np.nan)
        self._rows: list[tuple[Any, list[Any]]] = []

    def noting(self, tiles: Iterable[tuple[Tile, Array]]) -> Iterator[tuple[Tile, Array]]:
        """Pass on the tiles of a map on this grid, and keep their first band."""
        for tile, values in tiles:
            self._cells[tile.slices] = values[:, :, 0]
            yield tile, values

    def trace(
        self, attributes: Sequence[Any] = (), interval: float | None = None, breaks: Sequence[Array] = ()
    ) -> float:
        """Of the map that was last noted. Gives the interval, which is the user's if there is one."""
        interval = self._run.number("CONTOUR_INTERVAL") or interval or round_interval([self._cells])
        lines = contour_lines(
            self.grid,
            self._cells,
            interval,
            [line_shape(each[finite_rows(each)]) for each in (*self._barriers, *breaks)],
        )
        self._rows += [(shape, [level, *attributes]) for level, shape in lines]
        return interval

    def write(
        self, title: str, maps: Sequence[Contoured], fields: Mapping[str, type], periods: Sequence[Period] = ()
    ) -> None:
        columns = [make_field(name, kind) for name, kind in {"level": float, **fields}.items()]
        rows = Rows(columns, QgsWkbTypes.Type.LineString, self._crs, self._rows, len(self._rows))
        if not self._rows:
            self._run.log.warn("There are no contours, as the map is flat or varies by less than their interval.")
        write_rows(self._run, "OUTPUT_CONTOURS", rows, f"{title}: contours", ContourStyle(maps, periods))
