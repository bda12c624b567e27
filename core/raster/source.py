"""A raster to be read in tiles with halos, so that memory does not depend on its size."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import checkpoint, map_chunks
from ..geometry.grid import Tile, tiles_of
from .filters import block_means

Result = TypeVar("Result")

RASTER_TILE_SIDE = 512
_SAMPLE_SIDE = 128
_SAMPLES = 6
_MOST_BLOCKS_INSPECTED = 48


class Source:
    """Wraps anything with a two-dimensional ``shape`` and slicing. ``wraps`` joins the left edge to the right."""

    def __init__(self, values: Any, wraps: bool = False) -> None:
        self._values = values if hasattr(values, "shape") else checks.as_numbers("raster's values", values)
        if len(self._values.shape) != 2 or not min(self._values.shape):
            raise InputError(f"The raster has shape {self._values.shape}; it must be (rows, columns). Pass one band.")
        self.rows, self.columns = map(int, self._values.shape)
        self.wraps = wraps

    def _read(self, rows: slice, columns: slice) -> Array:
        values = checks.as_numbers("raster's values", self._values[rows, columns])
        return np.where(np.isfinite(values), values, np.nan)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    def __getitem__(self, window: tuple[slice, slice]) -> Array:
        return self._read(*window)

    def padded(self, tile: Tile, halo: int, repeat_edges: bool = False) -> Array:
        """A tile and its surroundings. Beyond the raster these are NaN, or copies of the nearest cell."""
        top, bottom = tile.row - halo, tile.row + tile.rows + halo
        left, right = tile.column - halo, tile.column + tile.columns + halo
        rows, sides = slice(max(top, 0), min(bottom, self.rows)), (0, 0)
        if self.wraps:
            turns = range(left // self.columns * self.columns, right, self.columns)
            values = np.hstack([self._read(rows, slice(max(left - t, 0), min(right - t, self.columns))) for t in turns])
        else:
            values = self._read(rows, slice(max(left, 0), min(right, self.columns)))
            sides = max(-left, 0), max(right - self.columns, 0)
        widths = (rows.start - top, bottom - rows.stop), sides
        return np.pad(values, widths, "edge") if repeat_edges else np.pad(values, widths, constant_values=np.nan)

    def map(self, function: Callable[[Tile], Result], side: int = RASTER_TILE_SIDE) -> Iterator[tuple[Tile, Result]]:
        tiles = tiles_of(self.rows, self.columns, side)
        return map_chunks(lambda tile: (tile, function(tile)), tiles, self.rows * self.columns)

    def coarsened(self, side: int, offset: int = 0) -> Source:
        """The means of whole blocks of side × side cells, the first of which starts at (offset, offset)."""
        return self if side == 1 else Source(_BlockMeans(self, side, offset), self.wraps)

    def samples(self, seed: int) -> list[Array]:
        """A few blocks to choose settings on. Half are the busiest of those inspected, as edges are rare."""
        counts = [max(1, round(size / _SAMPLE_SIDE)) for size in (self.rows, self.columns)]
        down, across = (np.linspace(0, size, n + 1).astype(int) for size, n in zip((self.rows, self.columns), counts))
        blocks: list[Array] = []
        for number in np.random.default_rng(seed).permutation(counts[0] * counts[1]).tolist():
            checkpoint()
            row, column = divmod(number, counts[1])
            block = self._read(slice(*down[row : row + 2].tolist()), slice(*across[column : column + 2].tolist()))
            if np.isfinite(block).any():
                blocks.append(block)
            if len(blocks) == _MOST_BLOCKS_INSPECTED:
                break
        if not blocks:
            raise InputError("All the raster's cells are NoData; at least one needs a value. Check the band.")
        fullest = max(np.isfinite(block).sum() for block in blocks)
        blocks = [block for block in blocks if np.isfinite(block).sum() >= fullest / 4]
        return (
            blocks[: _SAMPLES // 2]
            + sorted(blocks[_SAMPLES // 2 :], key=lambda block: -np.nanstd(block))[: _SAMPLES // 2]
        )


def coarse_samples(samples: list[Array], side: int) -> tuple[int, list[Array]]:
    """The side and the samples' block means; or 1 and the samples themselves, if no block is full enough."""
    blocks = [block for block in (block_means(sample, side) for sample in samples) if np.isfinite(block).any()]
    return (side, blocks) if blocks else (1, samples)


class _BlockMeans:
    def __init__(self, source: Source, side: int, offset: int) -> None:
        self._source, self._side, self._offset = source, side, offset
        self.shape = (source.rows - offset) // side, (source.columns - offset) // side

    def __getitem__(self, window: tuple[slice, slice]) -> Array:
        rows, columns = (
            slice(*(self._offset + self._side * end for end in (part.start, part.stop))) for part in window
        )
        return block_means(self._source._read(rows, columns), self._side)
