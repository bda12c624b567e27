"""Kriges a hole from its rim. Small holes with the same surroundings share their weights."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular

from ..base.checks import Array
from ..base.execution import map_points
from ..gaussian.covariance import factorise
from ..gaussian.model import GaussianModel, Sample
from ..gaussian.pooling import Pooled
from ..kriging.method import DIRECT_SITES
from .holes import rim

_SHARED_CELLS, _SHARED_PATTERNS = 200, 3000  # of a window; and so many patterns are kept
_PATCH = 96
_PRIOR_CELLS = 2  # a rim counts as having so many more cells of the usual roughness


class HoleKriging:
    """Gives columns of the estimate, its variance under the model, and the rim's roughness against the model's.

    The variance is a cell's own, noise and all. Positions are columns and rows.
    """

    def __init__(self, model: GaussianModel) -> None:
        self._model = model
        self._shared = lru_cache(_SHARED_PATTERNS)(self._for_pattern)

    def __call__(self, values: Array, hole: Array, wanted: Array | None = None) -> Array:
        """For a window of values with NaN, at the cells that ``hole`` marks, or at some ``wanted`` ones of those."""
        known = np.isfinite(values) & ~hole
        if values.size <= _SHARED_CELLS and wanted is None:
            return self._shared(values.shape, known.tobytes(), hole.tobytes())(values)
        return self._solved(known, hole, hole if wanted is None else wanted)(values)

    def _for_pattern(self, shape: tuple[int, ...], *marks: bytes) -> Callable[[Array], Array]:
        known, hole = (np.frombuffer(each, bool).reshape(shape) for each in marks)
        return self._solved(known, hole, hole)

    def _solved(self, known: Array, hole: Array, wanted: Array) -> Callable[[Array], Array]:
        used = rim(known, hole)
        sites, cells = (np.argwhere(each)[:, ::-1].astype(float) for each in (used, wanted))
        if len(sites) < 2:
            return lambda values: np.full((len(cells), 3), np.nan)
        solve = self._directly(sites, cells) if len(sites) <= DIRECT_SITES else self._in_patches(sites, cells)
        return lambda values: solve(values[used])

    def _directly(self, sites: Array, cells: Array) -> Callable[[Array], Array]:
        """Ordinary kriging. With C = LLᵀ and the unit vector u along L⁻¹1, the contrasts are (I − uuᵀ)L⁻¹z."""
        model, around = self._model, self._model.locate(sites)
        factor = factorise(model.among(around), model.covariance.noise(np.ones(len(sites))))
        inverse = solve_triangular(factor, np.eye(len(sites)), lower=True, check_finite=False)
        ones, white = inverse.sum(axis=1), model.between(model.locate(cells), around) @ inverse.T
        lacking = (1 - white @ ones) / (ones @ ones)
        variances = model.sill + model.covariance.nugget - np.sum(white**2, axis=1) + lacking**2 * (ones @ ones)
        white += np.outer(lacking, ones)

        def solve(z: Array) -> Array:
            results, scores = np.empty((len(cells), 3)), inverse @ (z - z[0])
            results[:, 0], results[:, 1] = z[0] + white @ scores, variances
            squares = max(scores @ scores - (ones @ scores) ** 2 / (ones @ ones), 0)
            results[:, 2] = (squares + _PRIOR_CELLS) / (len(z) - 1 + _PRIOR_CELLS)
            return results

        return solve

    def _in_patches(self, sites: Array, cells: Array) -> Callable[[Array], Array]:
        model = self._model

        def solve(z: Array) -> Array:
            noise, some = model.covariance.noise(np.ones(len(z))), np.arange(0, len(z), 1 + len(z) // 300)
            solver = Pooled(model, Sample(model.locate(sites), z - z[0], noise), _PATCH)
            estimate, variance = solver.left_out(some).T
            roughness = np.mean((estimate - model.centre + z[0] - z[some]) ** 2 / (variance + noise[some]))
            results = map_points(lambda part: solver.predict(model.locate(part), True), cells)
            return np.column_stack([results + np.r_[z[0] - model.centre, noise[0]], np.full(len(cells), roughness)])

        return solve
