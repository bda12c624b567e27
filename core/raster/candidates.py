"""Where a raster changes most sharply, whether or not that is provably a break."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..base.checks import Array
from ..geometry.grid import Tile
from ..zones.sides import Sides
from ..zones.steady import Border, ever_finer
from .paths import PathCells
from .source import Source

_MOST_CELLS = 1_200_000  # a larger raster is searched in blocks of cells
_DRAWN_CELLS, _DRAWS = 2_000_000, (4, 16)  # over all the subsamples; and how many there may be
_SAME_LINE = 2.0  # in cells


def candidate_side(source: Source, stride: int) -> int:
    """Of the blocks. ``stride`` is the size of the cells that the raster was resampled from."""
    side = max(stride, math.ceil(math.sqrt(source.rows * source.columns / _MOST_CELLS)))
    return min(side, source.rows, source.columns)


def raster_candidates(
    source: Source, side: int, drawn: Sequence[Array], least_noise: float, is_last: bool
) -> list[Border]:
    """In (column, row), and away from the lines that are ``drawn``. The last search merges more finely if none is."""
    source = source.coarsened(side)
    whole = Tile(0, 0, source.rows, source.columns)
    cells = source.padded(whole, 0)
    sides, values = Sides.of_cells(np.isfinite(cells)), cells[np.isfinite(cells)]
    if not len(sides.pairs) or not np.ptp(values):
        return []
    draws = int(np.clip(_DRAWN_CELLS // len(values), *_DRAWS))
    taken = PathCells([path / side for path in drawn]).within(whole, _SAME_LINE)
    for steady in ever_finer(sides, values - np.median(values), np.ones(len(values)), draws, least_noise):
        borders = steady.lines(lambda places: taken[tuple(places.astype(int).T[::-1])])
        if borders or drawn or not is_last:
            break
    return [border._replace(path=border.path * side) for border in borders]
