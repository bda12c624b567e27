"""Finds a raster's holes, and the known cells round each that matter most."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..base.checks import Array
from ..base.execution import checkpoint
from ..geometry.grid import Tile, tiles_of
from .source import RASTER_TILE_SIDE, Source

RIM = 3  # cells nearer than this to a hole are all used, and farther ones are thinned in proportion
_PIECE, _NARROW = 16, 4  # a long hole that is nowhere deeper than so many cells is taken in pieces of that side


class Hole(NamedTuple):
    """``cells`` marks it within its ``box``."""

    box: Tile
    cells: Array

    @property
    def margin(self) -> int:
        return RIM - 1 + min(self.cells.shape) // 2


def rim(known: Array, hole: Array) -> Array:
    """Marks on the known cells: all that are beside the hole, every second one further out, then every fourth."""
    rows, columns = np.ogrid[: hole.shape[0], : hole.shape[1]]
    both = (rows | columns).astype(np.int32) | 1 << 20
    return known & (ndimage.distance_transform_edt(~hole) < RIM * (both & -both))


class Holes:
    """NoData that known cells enclose; or with a ``mask``, all the NoData that it marks."""

    def __init__(self, source: Source, mask: Source | None) -> None:
        wanted, self.missing = np.empty((source.rows, source.columns), bool), 0
        for tile, empty in source.map(lambda tile: np.isnan(source.padded(tile, 0))):
            self.missing += int(empty.sum())
            wanted[tile.slices] = empty & (mask.padded(tile, 0) > 0) if mask and empty.any() else empty
        self._labels = ndimage.label(wanted)[0]
        del wanted
        checkpoint()
        boxes = [
            [each.start for each in box] + [each.stop for each in box] for box in ndimage.find_objects(self._labels)
        ]
        self._boxes = np.array(boxes, int).reshape(-1, 4)
        enclosed = (self._boxes[:, :2] > 0).all(axis=1) & (self._boxes[:, 2:] < self._labels.shape).all(axis=1)
        self._numbers = np.flatnonzero(enclosed | (mask is not None))
        sizes = np.zeros(len(boxes) + 1, int)
        for tile in tiles_of(source.rows, source.columns, 4 * RASTER_TILE_SIDE):
            sizes += np.bincount(self._labels[tile.slices].ravel(), minlength=len(sizes))
        self.sizes = sizes[1 + self._numbers]

    def __getitem__(self, index: int) -> Hole:
        top, left, bottom, right = self._boxes[self._numbers[index]].tolist()
        return Hole(
            Tile(top, left, bottom - top, right - left),
            self._labels[top:bottom, left:right] == self._numbers[index] + 1,
        )

    def by_tile(self) -> list[Array]:
        """The holes' indices, in groups that lie together."""
        tile = self._boxes[self._numbers, :2] // RASTER_TILE_SIDE @ [self._labels.shape[1], 1]
        order = np.argsort(tile, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(tile[order])) + 1) if len(order) else []


def cropped(hole: Hole, part: Tile) -> Hole:
    """What lies in a part of its box, which must be something."""
    cells = hole.cells[part.slices]
    down, across = ndimage.find_objects(cells.view(np.uint8))[0]
    cells = cells[down, across]
    return Hole(
        Tile(hole.box.row + part.row + down.start, hole.box.column + part.column + across.start, *cells.shape), cells
    )


def pieces(hole: Hole) -> Iterator[Hole]:
    """A scan line or a crack needs only the cells beside each stretch of it."""
    if max(hole.cells.shape) <= 2 * _PIECE or ndimage.binary_erosion(hole.cells, iterations=_NARROW).any():
        yield hole
    else:
        yield from (
            cropped(hole, part)
            for part in tiles_of(hole.box.rows, hole.box.columns, _PIECE)
            if hole.cells[part.slices].any()
        )
