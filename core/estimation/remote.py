"""Grids on another pool or cluster. Each task is a block of cells, with a model cut down to what that block needs."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, wait

import numpy as np

from ..base.checks import Array
from ..base.execution import advance, checkpoint, execution, map_chunks
from ..geometry.area import Area
from ..geometry.grid import TILE_SIDE, Grid, Tile, assemble, tiles_of

Function = Callable[[Array], Array]

_BLOCK_SIDE = 2 * TILE_SIDE
_PROBES_ALONG = 33
_MOST_PENDING = 512


def _evaluate_block(predict: Function, grid: Grid, block: Tile) -> Array:
    def evaluate(tile: Tile) -> tuple[Tile, Array]:
        centres = grid.centres(tile._replace(row=block.row + tile.row, column=block.column + tile.column))
        return tile, predict(centres).reshape(tile.rows, tile.columns, -1)

    tiles = tiles_of(block.rows, block.columns, TILE_SIDE)
    with execution(threads=1):  # the executor decides how many tasks share a machine
        return assemble(block, map_chunks(evaluate, tiles, grid.rows * grid.columns))


def _area_of(locate: Function, grid: Grid, block: Tile) -> Area:
    down, across = (np.linspace(span.start + 0.5, span.stop - 0.5, _PROBES_ALONG) for span in block.slices)
    probes = locate(grid.locate(np.repeat(down, _PROBES_ALONG), np.tile(across, _PROBES_ALONG)))
    return Area(probes.reshape(_PROBES_ALONG, _PROBES_ALONG, -1))


def evaluate_on(
    executor: Executor, grid: Grid, locate: Function, predictor: Callable[[Area], Function]
) -> Iterator[tuple[Tile, Array]]:
    """Yield each block with its (rows, columns, bands) values.

    ``locate`` embeds coordinates, and ``predictor`` gives a function of coordinates that is good within an area.
    """
    blocks = tiles_of(grid.rows, grid.columns, _BLOCK_SIDE)
    unsent = deque(blocks)
    pending: deque[Future[Array]] = deque()
    try:
        for done, block in enumerate(blocks, start=1):
            while unsent and len(pending) < _MOST_PENDING:
                checkpoint()
                part = predictor(_area_of(locate, grid, unsent[0]))
                pending.append(executor.submit(_evaluate_block, part, grid, unsent.popleft()))
            while not wait([pending[0]], timeout=0.2).done:
                checkpoint()
            yield block, pending.popleft().result()
            advance(done / len(blocks))
    finally:
        for future in pending:
            future.cancel()
