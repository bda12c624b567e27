"""Where the data reach: an outline that fills ordinary gaps, but follows bays and leaves out large voids.

A gap is ordinary if the data have many as large. So the outline is what a disc somewhat wider than the eighth largest
hole cannot enter without touching a point (a morphological closing), grown by the usual distance to the data.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates
from scipy.spatial import cKDTree

from ..base import checks
from ..base.arithmetic import lengths
from ..base.checks import Array, InputError
from .hull import hull_sides, inside_hull, spans_an_area
from .space import Chart, Geographic, bounding_box, embed
from .strays import strays

# Both were set by eye, on the data sets of scripts/gallery.
_ORDINARY_HOLES = 8
_DISC = 2.0  # in radii of an ordinary hole
_LEAST_MARGIN = 1.5  # in cells; it keeps every point inside, wherever in its cell it lies
_FINEST_MARGIN = 12.0
_GLOBE_NODES = 20_000


def _ordinary_hole(nodes: Array, gaps: Array, count: int) -> float:
    """The radius of the ``count``-th largest empty disc, each centred outside all the larger ones and their fringes."""
    radius = 0.0
    for _ in range(count):
        if not len(gaps):
            break
        largest = gaps.argmax()
        radius = float(gaps[largest])
        apart = lengths(nodes - nodes[largest]) > radius + gaps / 2
        nodes, gaps = nodes.compress(apart, axis=0), gaps[apart]
    return radius


@dataclass(frozen=True)
class Nodes:
    """Evenly spread positions in the reach. ``site_share`` shares each site out among the nodes nearest to it."""

    positions: Array
    site_share: Array


class _Raster:
    """The sites counted on square cells, with a border of ``padding`` cells round their box."""

    def __init__(self, flat: Array, cell: float, padding: int) -> None:
        low, high = bounding_box(flat)
        self.cell, self.origin = cell, low - padding * cell
        shape = tuple(np.rint((high - low) / cell).astype(int) + 1 + 2 * padding)
        cells = np.ravel_multi_index(tuple(np.rint(self.indices(flat)).astype(int).T), shape, mode="clip")
        self.counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
        self.gaps, self.nearest = distance_transform_edt(self.counts == 0, return_indices=True)

    def indices(self, flat: Array) -> Array:
        return (flat - self.origin) / self.cell


def _with_spurs(depth: Array, sites: Array, width: float, longest: float) -> Array:
    """Joins each site near the outline to its inside by a spur as wide as its margin, where it would be a knob."""
    if not (depth >= width).any():
        return depth
    distances, nearest = distance_transform_edt(depth < width, return_indices=True)
    tips = np.argwhere(sites & (distances <= longest)).T
    tips, spines = tips[:, distances[tuple(tips)] > 0], np.zeros(depth.shape, bool)
    for share in np.linspace(0, 1, 2 + int(longest)):
        spines[tuple(np.rint(tips + share * (nearest[:, tips[0], tips[1]] - tips)).astype(int))] = True
    return np.maximum(depth, width - distance_transform_edt(~spines)) if spines.any() else depth


class _FlatOutline:
    def __init__(self, positions: Array, chart: Chart, is_rounded: bool) -> None:
        self._chart, flat = chart, chart.project(positions)
        self._box = bounding_box(flat)
        sides = self._box[1] - self._box[0]
        along = float(np.clip(10 * np.sqrt(len(flat)), 150, 400))
        cell = max(float(np.sqrt(sides.prod())) / along, float(sides.max()) / (4 * along)) or 1.0
        disc, margin = self._scales(_Raster(flat, cell, 0), flat)
        coarser = max(margin / _FINEST_MARGIN, 1)  # a few points have an outline far larger than their box
        cell, disc, margin = cell * coarser, disc / coarser, margin / coarser
        self._raster = raster = _Raster(flat, cell, int(disc + 2 * margin) + 3)
        # In cells: how far inside the outline each node lies.
        depth = distance_transform_edt(raster.gaps <= disc + margin) - disc - 0.5
        smoothed = gaussian_filter(np.clip(depth, -3 * margin, 3 * margin), margin)
        width = max(0.85 * margin, _LEAST_MARGIN)
        if is_rounded:
            smoothed = _with_spurs(smoothed, raster.gaps == 0, width, disc + 2 * margin)
        self._depth = np.maximum(smoothed, width - raster.gaps)

    @staticmethod
    def _scales(raster: _Raster, flat: Array) -> tuple[float, float]:
        """The disc's radius and the margin, in cells."""
        held = np.argwhere(raster.counts > 0).astype(float)
        tree = cKDTree(held, balanced_tree=False, compact_nodes=False)
        spacing = float(np.median(tree.query(held[:: 1 + len(held) // 500], k=[2])[0])) if len(held) > 1 else 1.0
        nodes = np.indices(raster.gaps.shape)[:, ::2, ::2].reshape(2, -1).T
        if spans_an_area(held):
            new_row = np.diff(held[:, 0]) > 0  # only the ends of a row can be corners
            nodes = nodes[inside_hull(hull_sides(held[np.r_[True, new_row] | np.r_[new_row, True]]), nodes)]
        gaps = raster.gaps[tuple(nodes.T)] if spans_an_area(flat) else np.zeros(len(nodes))
        hole = max(_ordinary_hole(nodes, gaps, min(_ORDINARY_HOLES, 1 + len(held) // 8)), spacing)
        usual = gaps[gaps <= hole]
        return _DISC * hole, max(float(np.quantile(usual, 0.7)) if len(usual) else 0.0, spacing / 2, _LEAST_MARGIN)

    def includes(self, positions: Array) -> Array:
        indices = self._raster.indices(self._chart.project(positions))
        return map_coordinates(self._depth, indices.T, order=1, cval=-1.0) > 0

    def nodes(self) -> Nodes:
        """Only those in the sites' box, which is the default map's extent."""
        raster = self._raster
        low, high = (raster.indices(corner) for corner in self._box)
        cells = np.argwhere(self._depth > 0)
        cells = cells[((cells >= low - 0.5) & (cells <= high + 0.5)).all(axis=1)]
        owner = np.ravel_multi_index(tuple(raster.nearest[:, cells[:, 0], cells[:, 1]]), raster.counts.shape)
        # Off the cells' centres, which gridded data could share.
        spread = np.clip(cells + np.random.default_rng(0).uniform(-0.5, 0.5, cells.shape), low, high)
        positions = self._chart.lift(raster.origin + spread * raster.cell)
        return Nodes(positions, raster.counts.ravel()[owner] / np.bincount(owner)[owner])


class _GlobeOutline:
    """No flat map holds data from all round the globe, so their reach is a plain distance."""

    def __init__(self, positions: Array, geographic: Geographic) -> None:
        self._tree, steps = cKDTree(positions, balanced_tree=False), np.arange(_GLOBE_NODES) + 0.5
        spiral = np.column_stack([steps * 137.50776405 % 360, np.degrees(np.arcsin(2 * steps / _GLOBE_NODES - 1))])
        self._nodes = embed(spiral, geographic)
        self._gaps, self._owner = self._tree.query(self._nodes)
        self._distance = _DISC * _ordinary_hole(self._nodes, self._gaps, _ORDINARY_HOLES)

    def includes(self, positions: Array) -> Array:
        return self._tree.query(positions)[0] <= self._distance

    def nodes(self) -> Nodes:
        kept = self._gaps <= self._distance
        return Nodes(self._nodes[kept], 1 / np.bincount(self._owner[kept])[self._owner[kept]])


class Outline:
    """The reach of embedded positions. Each stray has a patch of its own, so that it cannot coarsen the rest."""

    def __init__(self, positions: Array, geographic: Geographic, is_rounded: bool = False) -> None:
        stray = strays(positions)
        self._strays, positions = cKDTree(positions[stray]), positions[~stray]
        chart = Chart(positions, geographic)
        round_the_globe = chart.far_share(positions).any()
        self._main = (
            _GlobeOutline(positions, geographic) if round_the_globe else _FlatOutline(positions, chart, is_rounded)
        )
        self._patch = float(np.linalg.norm(np.subtract(*bounding_box(positions)))) / 10

    def includes(self, positions: Array) -> Array:
        inside = self._main.includes(positions)
        return inside | (self._strays.query(positions)[0] <= self._patch) if self._strays.n else inside

    def nodes(self) -> Nodes:
        return self._main.nodes()


class Reach:
    """The area that some points can speak for: {s : no empty disc of radius R holds s}, plus a small margin.

    R is twice the radius of the eighth largest hole among the points, so the space between survey lines is filled
    and a lake is not.

    >>> ring = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    >>> Reach(ring[np.hypot(*ring.T) > 0.5]).includes([[0.7, 0], [0, 0], [2, 0]])
    array([ True, False, False])
    """

    def __init__(self, coordinates: ArrayLike, geographic: Geographic = False) -> None:
        given = checks.as_coordinates(coordinates)
        if not len(given):
            raise InputError("There are 0 points; a reach needs at least one. Pass some coordinates.")
        self._geographic, self._outline = geographic, Outline(embed(given, geographic), geographic)

    def includes(self, coordinates: ArrayLike) -> Array:
        """Whether each of an (m, 2) array of locations is inside."""
        return self._outline.includes(embed(checks.as_coordinates(coordinates), self._geographic))
