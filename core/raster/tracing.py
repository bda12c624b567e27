"""Traces a raster's jumps as lines: the zero contours of the averaged steps, where they pass the step test."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ..base.checks import Array
from ..base.execution import checkpoint
from ..geometry.contours import chain_crossings, smooth_path, zero_crossings
from ..geometry.grid import Tile
from .filters import trim
from .grain import Grain
from .noise import least_noise
from .paths import Path
from .source import Source
from .step_significance import StepTest
from .step_smoother import StepSmoother

_WEAKEST_PIECE = 2.5  # z-score below which a line is cut
_LEAST_SURVIVING = 0.6
_SHAPES_PER_CELL = 10  # roughly how many independent edges the search tries for each cell
# The correlation of neighbouring residuals above which the ground is rough. Resampling alone leaves some.
_ROUGH, _ROUGH_IF_BLURRED = 0.2, 0.35
# On rough ground, z-scores have heavier tails than the placebos show, and are divided by one of these. The larger is
# for a line that may be a hillside: its shoulders rise by over a share of its middle. All were set on unbroken terrain.
_ROUGH_INFLATION, _HILLSIDE_INFLATION = 1.2, 1.5
_WIDEST_SHOULDERS = 0.15


def _rises(values: Array, higher: Array, lower: Array) -> Array:
    """(crossings, 2): the rise at each crossing and that two cells to its sides, both less that three cells away.

    The crossings are given by flat cell numbers. Diagonal ones, and those beside NoData, give zeros.
    """
    step = higher - lower
    rises = np.diff(values.ravel()[lower[:, None] + step[:, None] * np.arange(-3, 5)])
    excess = np.column_stack([rises[:, 3], rises[:, [1, 5]].mean(axis=1)]) - rises[:, [0, 6]].mean(axis=1)[:, None]
    usable = np.isin(np.abs(step), (1, values.shape[1])) & np.isfinite(excess).all(axis=1)
    return np.where(usable[:, None], excess, 0)


class Tracer:
    def __init__(self, source: Source, radius: int, grain: Grain, samples: list[Array], blurred: bool) -> None:
        self._source, self._grain, self._noise = source, grain, grain.noise
        self._steps, self._judge = (
            StepSmoother([radius], replace(grain, scale=1.0), samples),
            StepTest(radius, grain.noise, samples),
        )
        clean = grain.noise <= 2 * least_noise(samples)
        self.rough = not clean and self._judge.likeness > (_ROUGH_IF_BLURRED if blurred else _ROUGH)

    def _pieces(self, tile: Tile) -> tuple[Array, Array]:
        """The crossings in a tile, by the whole raster's cell numbers; and each one's two ends, verdict and rises."""
        margin = self._judge.radius + 1
        halo, width = margin + self._steps.halo, self._source.columns + 1
        padded = self._source.padded(tile, halo)
        values = trim(padded, self._steps.halo)
        field = self._steps(padded, (tile.row - halo, tile.column - halo), steps_only=True)
        field[~np.isfinite(values)] = np.nan

        number = np.arange(field.size).reshape(field.shape)[margin : margin + tile.rows, margin : margin + tile.columns]
        squares = number.reshape(-1, 1) + np.array([0, 1, field.shape[1] + 1, field.shape[1]])
        corners = field.ravel()[squares]
        squares = squares[
            (corners.min(axis=1) <= 0) & (corners.max(axis=1) > 0) & (np.ptp(corners, axis=1) > 0.02 * self._noise)
        ]
        crossings = zero_crossings(squares[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), field.ravel() > 0)
        judged, which = np.unique(crossings[:, 0], return_inverse=True)
        verdicts = self._judge(values, field > 0, *np.divmod(judged, field.shape[1]))[which]
        height, _, z, _, variance, slope = verdicts.T
        kept = (z > _WEAKEST_PIECE) & ~self._grain.is_terrace(height, variance) & ~self._grain.is_stair(height, slope)
        levels = field.ravel()[crossings[kept]]
        rows, columns = np.divmod(crossings[kept], field.shape[1])
        rows, columns = rows + tile.row - margin, columns + tile.column - margin
        share = levels[:, ::2] / (levels[:, ::2] - levels[:, 1::2])
        ends = np.dstack([0.5 + axis[:, ::2] + share * (axis[:, 1::2] - axis[:, ::2]) for axis in (columns, rows)])
        rises = _rises(values, *crossings[kept, :2].T)
        return rows * width + columns, np.hstack([ends.reshape(-1, 4), verdicts[kept, :4], rises])

    def paths(self, side: int) -> Iterator[Path]:
        """Each joined line, with a p-value that allows for searching the whole raster."""
        crossings, pieces = map(np.vstack, zip(*(found for _, found in self._source.map(self._pieces, side))))
        order = np.lexsort(crossings.T)  # so that where a ring starts does not depend on the tiles
        crossings, pieces = crossings[order], pieces[order]
        tries = _SHAPES_PER_CELL * self._source.rows * self._source.columns
        for rows, closed in chain_crossings(crossings):
            checkpoint()
            height, surviving, _, z, middle, shoulders = pieces[rows, 4:].T
            if self.rough:
                z = z / (
                    _ROUGH_INFLATION if shoulders.sum() < _WIDEST_SHOULDERS * middle.sum() else _HILLSIDE_INFLATION
                )
            p_value = tries * 2 * float(ndtr(-np.quantile(z, 0.9)))
            if p_value < 1 and np.median(surviving) > _LEAST_SURVIVING and np.median(height) > 0:
                path = smooth_path(np.vstack([pieces[rows, :2], pieces[rows[-1], 2:4]]), closed, 2.5)
                yield Path(np.vstack([path[:-1:2], path[-1:]]), float(np.median(height)), p_value)
