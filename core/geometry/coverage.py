"""Which places are near enough to the data to be mapped."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from .hull import hull_sides, inside_hull, spans_an_area
from .reach import Outline
from .space import Chart, Geographic, embed


class Coverage:
    """The places that pass every limit asked for."""

    def __init__(
        self,
        coordinates: Array,
        geographic: Geographic,
        max_distance: float | None,
        clip_to_hull: bool,
        to_reach: bool,
        is_rounded: bool = False,
    ) -> None:
        positions = embed(coordinates, geographic)
        self._geographic, self._max_distance = geographic, max_distance
        self._tree = None if max_distance is None else cKDTree(positions, balanced_tree=False)
        self._outline = Outline(positions, geographic, is_rounded) if to_reach else None
        self._sides = None
        if clip_to_hull:
            self._chart = Chart(positions, geographic)
            flat = self._chart.project(positions)
            one_hemisphere = not geographic or (positions @ self._chart.centre > 0).all()
            if one_hemisphere and spans_an_area(flat):
                self._sides = hull_sides(flat)

    @property
    def has_hull(self) -> bool:
        return self._sides is not None

    def includes(self, coordinates: Array) -> Array:
        positions = embed(coordinates, self._geographic)
        included = np.ones(len(positions), bool)
        if self._sides is not None:
            included &= inside_hull(self._sides, self._chart.project(positions))
        if self._outline is not None:
            included &= self._outline.includes(positions)
        if self._tree is not None:
            included &= self._tree.query(positions)[0] <= self._max_distance
        return included
