"""Zones from the bands of a raster."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import checkpoint, portion
from ..base.options import MAX_ZONED_CELLS
from ..geometry.grid import Grid, tiles_of
from ..geometry.space import Geographic
from .cells import filled, tidied, touching
from .regions import NOISE_COST, Regions, noise_between
from .sides import Sides
from .zone_map import ZoneMap

_MOST_BLOCKS = 120_000


def _whole(band: Any, shape: tuple[int, ...]) -> Array:
    if tuple(band.shape) != shape or len(shape) != 2:
        raise InputError(
            f"A band or the mask has shape {band.shape}; each must be (rows, columns), and all alike. "
            "Pass a list of bands."
        )
    values = np.empty(shape)
    for tile in tiles_of(shape[0], shape[1], 1024):
        checkpoint()
        values[tile.slices] = checks.as_numbers("raster's values", band[tile.slices])
    return values


def _block_sums(values: Array, side: int) -> Array:
    down, across = (np.arange(0, size, side) for size in values.shape)
    return np.add.reduceat(np.add.reduceat(values, down, dtype=float), across, axis=1)


@dataclass(repr=False, eq=False)
class RasterZones(ZoneMap):
    """The zones of :class:`Zones`, where each cell is an observation: Σ|z − its zone's mean|² + λ·(borders) is small.

    A large raster is zoned in blocks of cells, and its borders are then placed cell by cell.

    >>> halves = np.random.default_rng(0).normal(np.repeat([[0.0] * 10 + [9.0] * 10], 20, axis=0))
    >>> RasterZones().fit([halves]).labels_[0, 8:12].tolist()
    [1, 1, 2, 2]
    """

    count: int | None = None
    classes: int | None = None
    min_area: float | None = None
    geographic: Geographic = False

    def fit(self, bands: Sequence[Any], grid: Grid | None = None, mask: Any = None) -> RasterZones:
        """Each band is a (rows, columns) array, or anything that slices like one. A cell needs a value in all."""
        bands = [each if hasattr(each, "shape") else checks.as_numbers("raster's values", each) for each in bands]
        shape, self.notes_ = tuple(bands[0].shape) if bands else (), []
        if not bands or math.prod(shape) * (2 + len(bands)) > 3 * MAX_ZONED_CELLS:
            raise InputError(
                f"There are {len(bands)} bands of {math.prod(shape):,} cells; there must be at least one, of at most "
                f"{3 * MAX_ZONED_CELLS // (2 + len(bands)):,} cells. Resample or clip the raster, or choose "
                "fewer bands."
            )
        with portion(0, 0.1):
            values = [_whole(each, shape) for each in bands]
            inside = np.logical_and.reduce([np.isfinite(each) for each in values])
            inside &= True if mask is None else _whole(mask, shape) > 0
        if not inside.any():
            raise InputError(
                "There are 0 cells with a value in every band, inside any mask; zones need some. Check the "
                "bands and the mask."
            )
        self.grid_, side = (
            grid or Grid.covering((0, 0, shape[1], shape[0]), 1),
            math.ceil(math.sqrt(inside.sum() / _MOST_BLOCKS)),
        )
        with portion(0.1, 0.7):
            labels = self._in_blocks(values, inside, side)
        with portion(0.7, 1):
            labels = tidied(self._by_cell(values, inside, labels, side), inside, self._cell_areas, self._least_area)
            values = [each[inside] for each in values]
            self._describe(
                labels,
                inside,
                labels[inside],
                values,
                [(each - each[0]) / noise for each, noise in zip(values, self._noise)],
                np.ones(len(values[0])),
            )
        return self

    def _zoning_total(self, total: float) -> float:
        return total / self._side**2

    def _in_blocks(self, values: list[Array], inside: Array, side: int) -> Array:
        counts = _block_sums(inside, side)
        known = counts > 0
        owners = filled(np.cumsum(known).reshape(known.shape) - 1, known)
        means = np.column_stack(
            [_block_sums(np.where(inside, each, 0), side)[known] / counts[known] for each in values]
        )
        pairs, lengths = touching(owners, known)
        self._noise, areas = (
            noise_between(means, pairs[lengths == 1]),
            _block_sums(inside * self._cell_areas[:, None], side)[known],
        )
        regions = Regions.of((means - means[0]) / self._noise, counts[known] / side**2, pairs, lengths, areas)
        zones = self._zone(regions, owners, means[:, 0], side).astype(np.int16)
        self._zone_means = means[0] + regions.joined(zones).means * np.nan_to_num(self._noise, posinf=0)
        return zones[owners].repeat(side, 0).repeat(side, 1)[: inside.shape[0], : inside.shape[1]]

    def _by_cell(self, values: list[Array], inside: Array, labels: Array, side: int) -> Array:
        near = inside & (ndimage.maximum_filter(labels, 2 * side + 3) > ndimage.minimum_filter(labels, 2 * side + 3))
        if side == 1 or not near.any():
            return labels
        sides, cells = Sides.of_cells(near), np.column_stack([each[near] for each in values])
        noise = noise_between(cells, sides.pairs)
        regions = Regions.of(cells / noise, np.ones(len(cells)), sides.pairs, sides.lengths)
        for _ in range(1 + side // 4):
            labels[near] = regions.relaxed(labels[near], NOISE_COST / 4, self._zone_means / noise)
        return labels
