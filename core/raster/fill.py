"""Fills a raster's holes by kriging, and learns the size of its errors from trial holes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import checkpoint, map_chunks, portion
from ..base.words import counted
from ..estimation.basis import Basis
from ..estimation.estimator import Estimator
from ..estimation.held_out import fit_powers
from ..gaussian.covariance import CovarianceRequest
from ..gaussian.fitting import Fitter
from ..geometry.grid import Tile, assemble, tiles_of
from ..windows.observations import Observations
from .hole_kriging import HoleKriging
from .holes import Hole, Holes, cropped, pieces, rim
from .source import RASTER_TILE_SIDE, Source

_TRIAL_SIDE, _TRIAL_CELLS, _TRIAL_WORK = 64, 200, 2500  # the work is the sum of the trials' widths; all for speed
_FITTED_SPOTS, _FITTED_CELLS = 24, 2400


@dataclass(repr=False, eq=False)
class RasterFill(Estimator):
    """Ordinary kriging of each hole from the cells round it, z(s) = x(s)ᵀβ + f(s), for any covariates x.

    The covariance is a short and a long one, fitted near the holes. Copies of the holes are cut in known ground nearby,
    and their errors set the standard error, from the kriging variance and the roughness of each hole's rim.
    ``trials_`` has columns of those trials' observed values, estimates and standard errors.

    >>> slope = np.add.outer(np.arange(30.0), np.arange(30.0))
    >>> slope[10:13, 10:13] = slope[0] = np.nan
    >>> filled, se = RasterFill().fit(slope).fill()
    >>> float(filled[11, 11].round(1)), float(filled[0, 0])
    (22.0, nan)
    """

    covariates: Sequence[str] = ()
    seed: int = 0

    def fit(self, values: Any, mask: Any = None, rasters: Sequence[Any] = ()) -> RasterFill:
        """Each argument is a (rows, columns) array, or anything that slices like one. NaN is NoData.

        NoData that reaches the raster's edge is left, unless a ``mask`` says just where to fill. There is one of
        the ``rasters`` for each name in ``covariates``.
        """
        self._check_seed()
        self.covariates = checks.as_tuple(self.covariates)
        if len(rasters) != len(self.covariates):
            raise InputError(
                f"There are {len(self.covariates)} covariates and {len(rasters)} rasters; each needs one. "
                "Name them all."
            )
        self._source, self._covariates = Source(values), [Source(each) for each in rasters]
        within, shape = None if mask is None else Source(mask), (self._source.rows, self._source.columns)
        for other in filter(None, [within, *self._covariates]):
            if (other.rows, other.columns) != shape:
                raise InputError(
                    f"A mask or a covariate has shape {other.rows, other.columns}; it must have the raster's, {shape}. "
                    "Resample it."
                )
        with portion(0, 0.1):
            holes = Holes(self._source, within)
        if holes.missing == math.prod(shape):
            raise InputError("All the raster's cells are NoData; at least one needs a value. Check the band.")
        self.holes_, self.trials_, self.notes_ = len(holes.sizes), np.empty((0, 3)), []
        self._cells, self._results = np.empty(0, int), np.empty((0, 2))
        if self.holes_:
            trials = self._trial_holes(holes)
            with portion(0.1, 0.2):
                self._fit_covariance([holes[index] for index in self._drawn[:_FITTED_SPOTS]], trials)
            with portion(0.2, 0.3):
                self._calibrate(trials)
            with portion(0.3, 1):
                self._fill(holes)
        self.filled_, self.outside_ = len(self._cells), holes.missing - int(holes.sizes.sum())
        self.unfilled_ = int(holes.sizes.sum()) - self.filled_
        return self

    def _trial_holes(self, holes: Holes) -> list[Hole]:
        """Parts of the real ones, drawn by their size, and each moved by a few times its width."""
        generator, trials, work = np.random.default_rng(self.seed), [], 0.0
        self._drawn = generator.choice(len(holes.sizes), _TRIAL_WORK, p=holes.sizes / holes.sizes.sum())
        for index in self._drawn:
            checkpoint()
            hole = holes[index]
            start = np.maximum(generator.choice(np.argwhere(hole.cells)) - _TRIAL_SIDE // 2, 0)
            cells = cropped(hole, Tile(int(start[0]), int(start[1]), _TRIAL_SIDE, _TRIAL_SIDE)).cells
            reach, room = (
                3 * max(hole.cells.shape) + _TRIAL_SIDE,
                np.subtract((self._source.rows, self._source.columns), cells.shape),
            )
            corner = generator.integers(
                np.maximum(np.subtract(hole.box[:2], reach), 0), np.minimum(np.add(hole.box[:2], reach), room) + 1
            )
            trials.append(Hole(Tile(*corner.tolist(), *cells.shape), cells))
            if (work := work + math.sqrt(cells.sum())) > _TRIAL_WORK:
                break
        return trials

    def _read(self, box: Tile, margin: int) -> Array:
        """(rows, columns, layers), with the values first."""
        return np.dstack([each.padded(box, margin) for each in (self._source, *self._covariates)])

    def _fit_covariance(self, real: list[Hole], trials: list[Hole]) -> None:
        """On cells that are dense at some spots and thin out from them, so that every distance counts."""
        rows, count = [], 0
        for hole in [*trials, *real]:
            spot = np.pad([[True]], _TRIAL_SIDE // 2)
            layers = self._read(hole.box._replace(rows=1, columns=1), _TRIAL_SIDE // 2)
            used = rim(np.isfinite(layers).all(axis=2), spot)
            rows.append(np.column_stack([(np.argwhere(used) + hole.box[:2])[:, ::-1], layers[used]]))
            if (count := count + len(rows[-1])) > _FITTED_CELLS:
                break
        table = np.unique(np.vstack(rows), axis=0)
        names = self.covariates
        if len(table) < len(names) + 4:
            raise InputError(
                f"Near the holes, {counted(len(table), 'cell has', 'cells have')} a value"
                f"{' and every covariate' * bool(names)}; at least {len(names) + 4} are needed. "
                "Check the layers' extents."
            )
        data = Observations(np.delete(table, 2, axis=1), table[:, 2], covariates=len(names))
        basis = Basis(data, covariates=names)
        basis.usable_orders(0, 0)
        fitter = Fitter(data, basis, 0, self.seed)
        model = fitter.mixture(CovarianceRequest(ratio=None))[0][1]
        self._beta = (basis.to_plain(0) @ fitter.likelihood.profile(model).beta)[1:]
        self._kriging = HoleKriging(replace(model, basis=Basis(data.without_covariates()).without_data()))
        self.notes_ += [f"Covariance, in cells: {term.tidied()}." for term in model.stationary]
        self.notes_ += [
            f"The effect of '{name}' is {slope:.3g} for each unit." for name, slope in zip(names, self._beta)
        ]

    def _estimates(self, layers: Array, hole: Array, wanted: Array | None = None) -> Array:
        if not self._covariates:
            return self._kriging(layers[:, :, 0], hole, wanted)
        effects = layers[:, :, 1:] @ self._beta
        results = self._kriging(layers[:, :, 0] - effects, hole, wanted)
        results[:, 0] += effects[hole if wanted is None else wanted]
        return results

    def _calibrate(self, trials: list[Hole]) -> None:
        def attempt(trial: Hole) -> Array:
            layers, hole = self._read(trial.box, trial.margin), np.pad(trial.cells, trial.margin)
            wanted, every = np.zeros(hole.shape, bool), 1 + int(hole.sum()) // _TRIAL_CELLS
            wanted.flat[np.flatnonzero(hole)[::every]] = True
            return np.column_stack([layers[wanted, 0], self._estimates(layers, hole, wanted if every > 1 else None)])

        parts = np.array_split(np.arange(len(trials)), min(len(trials), 20))
        found = [each for some in map_chunks(lambda part: [attempt(trials[n]) for n in part], parts) for each in some]
        weights, table = np.concatenate([np.full(len(each), 1 / len(each)) for each in found]), np.vstack(found)
        known = np.isfinite(table).all(axis=1)
        weights, (observed, estimates), signs = weights[known], table[known, :2].T, table[known, 2:]
        self._powers, self._size = np.ones(2), 1.0
        if known.any():
            squares = (observed - estimates) ** 2
            changes = fit_powers(
                squares / self._variances(signs), np.log(signs + 1e-300), weights, 2 / len(trials), [(-0.7, 0.5)] * 2
            )
            self._powers += changes
            self._size = float(np.average(squares / self._variances(signs), weights=weights))
            self.trials_ = np.column_stack([observed, estimates, np.sqrt(self._variances(signs))])

    def _variances(self, signs: Array) -> Array:
        return self._size * np.prod(np.maximum(signs, 1e-100) ** self._powers, axis=1)

    def _fill(self, holes: Holes) -> None:
        def fill(indices: Array) -> tuple[Array, Array]:
            some = [piece for index in indices.tolist() for piece in pieces(holes[index])]
            boxes = np.array([(*each.box, each.margin) for each in some])
            starts, ends = boxes[:, :2] - boxes[:, 4:], boxes[:, :2] + boxes[:, 2:4] + boxes[:, 4:]
            corner = boxes[:, :2].min(axis=0)
            box, margin = (
                Tile(*corner.tolist(), *((boxes[:, :2] + boxes[:, 2:4]).max(axis=0) - corner).tolist()),
                int(boxes[:, 4].max()),
            )
            layers, cells, results = self._read(box, margin), [], []
            for each, (top, left, bottom, right) in zip(
                some, (np.hstack([starts, ends]) - np.tile(corner - margin, 2)).tolist()
            ):
                checkpoint()
                hole, inside = np.zeros((bottom - top, right - left), bool), slice(each.margin, -each.margin)
                hole[inside, inside] = each.cells
                results.append(self._estimates(layers[top:bottom, left:right], hole))
                rows, columns = each.cells.nonzero()
                cells.append((rows + each.box.row) * self._source.columns + columns + each.box.column)
            return np.concatenate(cells), np.vstack(results)

        groups = holes.by_tile()
        cells, results = map(np.concatenate, zip(*(map_chunks(fill, groups) if groups[1:] else map(fill, groups))))
        order = np.argsort(cells)
        order = order[np.isfinite(results[order, 0])]
        self._cells = cells[order]
        self._results = np.column_stack([results[order, 0], np.sqrt(self._variances(results[order, 1:]))])

    @property
    def standard_errors_(self) -> Array:
        """Of the filled cells, row by row."""
        return self._results[:, 1]

    def tiles(self) -> Iterator[tuple[Tile, Array]]:
        """Yield each tile with its (rows, columns, 2) values and standard errors. A known cell's error is 0."""
        self._require_fit()
        width = self._source.columns
        for tile in tiles_of(self._source.rows, width, RASTER_TILE_SIDE):
            checkpoint()
            values = self._source.padded(tile, 0)
            both = np.dstack([values, 0 * np.abs(values)])
            strip = slice(*np.searchsorted(self._cells, [tile.row * width, (tile.row + tile.rows) * width]))
            rows, columns = np.divmod(self._cells[strip], width)
            inside = (columns >= tile.column) & (columns < tile.column + tile.columns)
            both[rows[inside] - tile.row, columns[inside] - tile.column] = self._results[strip][inside]
            yield tile, both

    def fill(self) -> tuple[Array, Array]:
        """The whole filled raster, and its standard errors."""
        self._require_fit()
        whole = assemble(self._source, self.tiles())
        return whole[:, :, 0], whole[:, :, 1]
