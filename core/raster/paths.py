"""Break lines in a raster's own axes: joining them, and reading the cells beside them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..geometry.grid import Tile
from ..geometry.lines import chain_segments, runs
from ..geometry.network import subdivided
from .source import Source

_WIDEST_GAP = 12.0  # cells
_CELLS_AHEAD = 200  # about how many cells a piece could start in, and still continue another
_LEAST_COSINE = 0.5
_LARGEST_RATIO = 3.0  # of the heights of two pieces of one step


class Path(NamedTuple):
    """``cells`` holds (column, row) from the raster's outer corner, with the higher side on the left in those axes."""

    cells: Array
    jump: float
    p_value: float

    @property
    def closed(self) -> bool:
        return bool((self.cells[0] == self.cells[-1]).all())

    def moved(self, distance: float) -> Path:
        """The same path, so many cells further along both axes."""
        return self._replace(cells=self.cells + distance)


def _heading(start: Array, end: Array) -> Array:
    return (end - start) / max(float(np.hypot(*(end - start))), 1e-9)


def _continues(first: Path, second: Path) -> bool:
    leaving, arriving = _heading(*first.cells[-7:][[0, -1]]), _heading(*second.cells[:7][[0, -1]])
    gap = second.cells[0] - first.cells[-1]
    onward = _heading(-leaving, arriving)
    ahead, aside = gap @ onward, abs(gap[0] * onward[1] - gap[1] * onward[0])
    alike = max(first.jump, second.jump) < _LARGEST_RATIO * min(first.jump, second.jump)
    return bool(alike and leaving @ arriving > _LEAST_COSINE and ahead > -1 and aside < 2 + 0.3 * ahead)


def join_paths(paths: Sequence[Path], cell_count: int) -> list[Path]:
    """Join the pieces that continue each other, nearest first, and pool their p-values.

    Each p-value allows for starting in any cell. A piece that continues another had only the cells ahead of that one
    to start in, so it multiplies the p-value by its own, times their share of all cells, if that is a gain.
    """
    joined, loose = [path for path in paths if path.closed], [path for path in paths if not path.closed]
    if not loose:
        return joined
    heads, tails = (np.array([path.cells[end] for path in loose]) for end in (0, -1))
    links = sorted(
        (float(np.hypot(*(heads[second] - tails[first]))), first, second)
        for first, near in enumerate(cKDTree(heads).query_ball_point(tails, _WIDEST_GAP))
        for second in near
        if _continues(loose[first], loose[second])
    )
    # Piece n runs from vertex n to a vertex of its own, until it is linked to the start of another.
    ends, reached = np.arange(len(loose)) + len(loose), set()
    for _, first, second in links:
        if ends[first] >= len(loose) and second not in reached:
            ends[first] = second
            reached.add(second)
    for chain in chain_segments(np.arange(len(loose)), ends):
        pieces = [loose[number] for number in chain]
        ring = [pieces[0].cells[:1]] if ends[chain[-1]] == chain[0] else []
        best, *others = sorted(piece.p_value for piece in pieces)
        p_value = best * float(np.prod(np.minimum(np.array(others) * min(_CELLS_AHEAD / cell_count, 1), 1)))
        jump = np.average([piece.jump for piece in pieces], weights=[len(piece.cells) for piece in pieces])
        joined.append(Path(np.vstack([piece.cells for piece in pieces] + ring), float(jump), p_value))
    return joined


def merge_paths(earlier: list[Path], later: list[Path]) -> list[Path]:
    """Both lists. Of two paths that mostly follow the same step, only the clearer stays, so that none counts twice."""
    if not earlier or not later:
        return earlier + later
    owners = np.repeat(np.arange(len(earlier)), [len(path.cells) for path in earlier])
    tree, kept = cKDTree(np.vstack([path.cells for path in earlier])), []
    beaten: set[int] = set()
    for path in later:
        distances, nearest = tree.query(path.cells)
        numbers, counts = np.unique(owners[nearest[distances < 2]], return_counts=True)
        twins = [
            n for n, count in zip(numbers.tolist(), counts) if 3 * count > min(len(path.cells), len(earlier[n].cells))
        ]
        if all(path.p_value < earlier[n].p_value for n in twins):
            beaten.update(twins)
            kept.append(path)
    return [path for n, path in enumerate(earlier) if n not in beaten] + kept


def with_wider(fine: list[Path], coarse: list[Path], alpha: float, side: int) -> list[Path]:
    """Adds the significant steps between blocks of a ``side``, except where fine ones make up most of their height.

    A fine line that is only a small part of a wide scarp gives way to it.
    """
    fine = [path for path in fine if path.p_value <= alpha]
    for path in (each for each in coarse if each.p_value <= alpha):
        tree, heights, within = cKDTree(subdivided(path.cells, 1)), np.zeros(len(path.cells)), []
        for other in fine:
            is_near = tree.query(other.cells, distance_upper_bound=1.5 * side)[0] < np.inf
            within.append(is_near.mean() > 0.5 and other.jump < path.jump / 2)
            if is_near.any():
                heights = np.maximum(
                    heights, other.jump * (cKDTree(other.cells[is_near]).query(path.cells)[0] < 1.5 * side)
                )
        is_new = heights <= path.jump / 2
        if is_new.mean() > 0.5:
            parts = [path._replace(cells=path.cells[start:end]) for start, end in runs(is_new) if end - start > 1]
            fine = [*(other for other, gives_way in zip(fine, within) if not gives_way), *parts]
    return fine


def cross_sections(source: Source, cells: Array, stride: int, count: int = 40) -> tuple[Array, Array]:
    """Distances to the left of a polyline, and the (sections, distances) values there less those at its middle."""
    distances = stride * (np.arange(-8, 8) + 0.5)
    reach, sections = 8 * stride + 1, []
    for number in np.unique(np.linspace(0, len(cells) - 2, count).astype(int)):
        across, down = _heading(cells[max(number - 1, 0)], cells[min(number + 2, len(cells) - 1)])
        middle = cells[number : number + 2].mean(axis=0)
        column, row = np.clip(middle, 0, (source.columns - 1, source.rows - 1)).astype(int).tolist()
        places = np.floor(middle + distances[:, None] * (-down, across)).astype(int) - (column, row) + reach
        values = source.padded(Tile(row, column, 1, 1), reach)[places[:, 1], places[:, 0]]
        sections.append(values - values[7:9].mean())
    return distances, np.array(sections)


def scarp_height(source: Source, cells: Array) -> float:
    """The offset between the slopes on a line's two flanks, which is the whole height of a wide scarp."""
    distances, sections = cross_sections(source, cells, 1)
    flanks = np.abs(distances) > 3
    sections = sections[np.isfinite(sections[:, flanks]).all(axis=1)][:, flanks]
    terms = np.column_stack([distances > 0, distances, np.ones(len(distances))])[flanks]
    return float(np.median(sections @ np.linalg.pinv(terms)[0])) if len(sections) else 0.0


class PathCells:
    """Finds the cells near some polylines of (column, row), a tile at a time."""

    def __init__(self, polylines: Sequence[Array]) -> None:
        dense = [np.zeros((0, 2))]
        for line in polylines:
            along = np.r_[0, np.cumsum(np.hypot(*np.diff(line, axis=0).T))]
            places = np.linspace(0, along[-1], int(3 * along[-1]) + 2)
            dense.append(np.column_stack([np.interp(places, along, axis) for axis in line.T]))
        points = np.vstack(dense)
        self._points = points[np.argsort(points[:, 1])]

    def within(self, tile: Tile, distance: float) -> Array:
        """(rows, columns): whether each cell's centre is within a distance, in cells."""
        first, last = np.searchsorted(self._points[:, 1], [tile.row - distance, tile.row + tile.rows + distance])
        points = self._points[first:last] - np.array([tile.column, tile.row])
        points = points[(points[:, 0] > -distance) & (points[:, 0] < tile.columns + distance)]
        marked, reach = np.zeros((tile.rows, tile.columns), bool), int(distance + 0.5)
        for offset in np.ndindex(2 * reach + 1, 2 * reach + 1):
            cells = np.floor(points) + offset - reach
            inside = ((cells >= 0) & (cells < (tile.columns, tile.rows))).all(axis=1)
            columns, rows = cells[inside & (np.hypot(*(cells + 0.5 - points).T) <= distance)].astype(int).T
            marked[rows, columns] = True
        return marked
