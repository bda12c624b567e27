"""What zones from points and from rasters share: their settings, their numbering and their results."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError
from ..base.options import MAX_ZONES
from ..base.words import Caution, counted
from ..estimation.estimator import Estimator
from ..geometry.grid import Grid
from ..geometry.lines import BreakLine
from ..geometry.quadrature import ground_per_unit_area
from ..geometry.space import Geographic, embed, path_length
from .cells import borders_of
from .regions import Regions
from .steady import local_levels
from .zoning import Zoning, classes_of

_CURVED = 1.01  # a polygon's area differs a little from that of its cells


class ZoneMap(Estimator):
    """Zones and classes count from 1, in the order of the first column's mean.

    ``labels_`` has the zone of each cell of ``grid_``, and 0 outside. For each zone, ``classes_``, ``counts_`` of
    observations, ``areas_``, and a row of ``means_``. ``explained_`` is the share of the variation between the zones,
    and ``curve_`` that for 1, 2, … zones, before their borders are refined.
    """

    count: int | None
    classes: int | None
    min_area: float | None
    geographic: Geographic
    grid_: Grid

    def __post_init__(self) -> None:
        checks.whole_number("number of zones", self.count, 1, MAX_ZONES)
        checks.whole_number("number of classes", self.classes, 1, MAX_ZONES)
        checks.non_negative("least area", self.min_area)
        if self.count and self.classes and self.classes > self.count:
            raise InputError(
                f"There are {self.classes} classes and {self.count} zones; a class needs at least one zone. Ask for "
                "more zones or fewer classes, or leave the number of zones empty."
            )

    @property
    def _cell_areas(self) -> Array:
        """In each row."""
        grid, (_, a, b, _, c, d) = self.grid_, self.grid_.transform
        y = grid.locate(np.arange(grid.rows) + 0.5, np.full(grid.rows, grid.columns / 2))[:, 1]
        return abs(a * d - b * c) * ground_per_unit_area(y, self.geographic)

    @property
    def _least_area(self) -> float:
        return _CURVED * (self.min_area or 0)

    def _zone(self, regions: Regions, owners: Array, levels: Array, side: int = 1) -> Array:
        """``owners`` has the region of each block of side × side cells, and ``levels`` each region's first value."""
        if self._least_area > regions.areas.sum():
            raise InputError(
                f"The least area is {self.min_area:,.10g}; it must be below the whole area, "
                f"{regions.areas.sum():,.0f}. It is in square metres. Give a smaller one, or leave it empty."
            )
        self._zoning = Zoning(regions, self.count and int(self.count), int(self.classes or 1), self._least_area)
        self._owners, self._side = owners, side
        first = Regions(regions.weights, regions.areas, (regions.weights * levels)[:, None], regions.borders)
        self._levels = local_levels(first, self._zoning.labels)[:, 0]
        return self._zoning.labels

    def _describe(
        self,
        labels: Array,
        inside: Array,
        zone: Array,
        values: Sequence[Array],
        scores: Sequence[Array],
        weights: Array,
    ) -> Array:
        """From labels for every cell, and each observation's ``zone``. Gives the number that each label has become."""
        count = int(labels.max()) + 1

        def means(columns: Sequence[Array]) -> Array:
            sums = [
                [np.bincount(zone, weights * each, count) for each in (np.nan_to_num(c), np.isfinite(c))]
                for c in columns
            ]
            return np.column_stack([total / np.where(size > 0, size, np.nan) for total, size in sums])

        sizes, own, alike = np.bincount(zone, weights, count), means(values), np.nan_to_num(means(scores))
        order = np.argsort(own[:, 0], kind="stable")
        number = np.argsort(order) + 1
        self._filled = number.astype(np.int16)[labels]
        self.labels_, self.means_, self.counts_ = (
            self._filled * inside,
            own[order],
            np.bincount(zone, minlength=count)[order],
        )
        self.areas_ = np.bincount(labels[inside], np.repeat(self._cell_areas, inside.sum(axis=1)), count)[order]
        classes = classes_of(alike[order], sizes[order] + 1e-9, int(self.classes or count))
        self.classes_ = (
            np.argsort(np.argsort(np.bincount(classes, np.arange(count)) / np.bincount(classes)))[classes] + 1
        )
        total = sum(float(weights @ (each - np.average(each, weights=weights)) ** 2) for each in scores) or np.inf
        self.explained_ = float(sizes @ np.sum((alike - sizes @ alike / sizes.sum()) ** 2, axis=1)) / total
        self.curve_ = self._zoning.curve / self._zoning_total(total)
        if count < max(self.count or 0, self.classes or 0):
            self.notes_.append(
                Caution(
                    f"There {'is' if count == 1 else 'are'} only {counted(count, 'zone')}. More would part equal "
                    f"values, or be too small{' for the least area' * bool(self.min_area)}."
                )
            )
        return number

    def _zoning_total(self, total: float) -> float:
        """The whole sum of squares, in the units of the regions that were merged."""
        return total

    def _level_of(self, regions: Array) -> float:
        """Of those along one side of a border, without any that belong across it."""
        zones = self._zoning.labels[regions]
        return float(self._levels[regions[zones == np.bincount(zones).argmax()]].mean())

    def borders(self, with_recurrence: bool = True) -> list[BreakLine]:
        """The lines between the zones. They meet exactly, and run on to the grid's edge through any unmapped cells.

        ``jump`` is the step in the first column close to the line. ``recurrence`` is the share of subsamples with a
        border there, and takes most of the time.
        """
        self._require_fit()
        recurs, lines = self._zoning.recurrence() if with_recurrence and self._filled.max() > 1 else None, []
        _, a, b, _, c, d = self.grid_.transform
        for path, cells in borders_of(self._filled):
            mapped = self.labels_[cells[:, :, 0], cells[:, :, 1]].all(axis=1)
            cells = cells[mapped] if mapped.any() else cells
            # A border may run through a region, so the ones a little to each side of it are taken.
            cells = np.clip(
                (cells + self._side * (cells - cells[:, ::-1])) // self._side, 0, np.array(self._owners.shape) - 1
            )
            beside = self._owners[cells[:, :, 0], cells[:, :, 1]]
            jump = self._level_of(beside[:, 0]) - self._level_of(beside[:, 1])
            coordinates = self.grid_.locate(*path.T[::-1])[:: 1 if (a * d > b * c) == (jump >= 0) else -1]
            recurrence = None if recurs is None else float(recurs[beside].max(axis=1).mean())
            length = path_length(embed(coordinates, self.geographic))
            lines.append(BreakLine(coordinates, abs(jump), length, recurrence=recurrence))
        return lines
