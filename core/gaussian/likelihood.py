"""The restricted likelihood of a Gaussian model, and its gradient. It is exact on few sites, and Vecchia's on many.

Each block of sites has a covariance C = LLᵀ, and U = L⁻¹. Its first k sites are given, and the rows of U for the others
whiten those. The exact likelihood is one block with k = 0. Stacking those rows of UX and Uz over the blocks,

    −2 log L = 2 Σ log Lᵢᵢ + log|XᵀC⁻¹X| + |Ur|²,    for the residuals r from the GLS trend.

Its change is Σ W∘dC, for one matrix W in each block, so a gradient costs the same for any number of parameters.
Values beyond their neighbours' fences count as if they lay on them, so that a few cannot decide the covariance.
The mean square of what is cut off, the ``excess``, is noise to be added to a fitted nugget.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..base.checks import Array
from ..base.execution import checkpoint
from ..estimation.basis import Basis, upper_triangle
from ..geometry.network import subdivided
from ..windows.fences import fences
from ..windows.observations import Observations
from .covariance import SLOPES
from .model import GaussianModel, ols_residuals, site_points
from .steps import Steps
from .vecchia import blocks, coarse_to_fine

EXACT_SITES = 500
_BLOCK, _GIVEN = 16, 32
_MOST_BLOCKS = 150  # set for speed on the benchmark's large job; more hardly change the map
UNSOLVABLE = 1e12


def _vecchia_blocks(data: Observations, seed: int) -> Array:
    """On many sites: the coarsest blocks, which show the long range; some at any barriers; and a sample of the rest."""
    order = coarse_to_fine(data.tree)
    starts = np.arange(len(order) - _BLOCK, _BLOCK + _GIVEN - 1, -_BLOCK)[::-1]
    shuffled, wanted = np.random.default_rng(seed).permutation, [np.arange(min(len(starts), _MOST_BLOCKS // 4))]
    if data.barriers is not None:
        vertices = np.vstack([subdivided(chain, data.barriers.length / 400) for chain in data.barriers.chains])
        beside = np.argsort(order)[data.tree.query(data.chart.lift(shuffled(vertices)[: _MOST_BLOCKS // 4]))[1]]
        wanted.append(np.maximum(beside - starts[0], 0) // _BLOCK)
    chosen = list(dict.fromkeys(np.concatenate([*wanted, shuffled(len(starts))]).tolist()))[:_MOST_BLOCKS]
    return order[np.vstack([np.arange(_BLOCK + _GIVEN), blocks(data.sites[order], starts[chosen], _BLOCK, _GIVEN)])]


class _Solution(NamedTuple):
    """``inverse`` is U, and ``white`` is U times the columns XG and r, which are orthonormal and white."""

    misfit: float
    terms: list[tuple[Array, Array]]  # each one's distances and covariances
    inverse: Array
    white: Array
    triangle: Array


class Profile(NamedTuple):
    """−log L when all a model's variances are multiplied by their likeliest ``size``; and β with its variances."""

    misfit: float
    size: float
    beta: Array
    variances: Array


class Likelihood:
    """Arrays are (blocks, sites, …), or (blocks, pairs) for what lies below the diagonals."""

    def __init__(
        self, data: Observations, basis: Basis, order: int, seed: int, steps: Steps | None, exact: bool | None = None
    ) -> None:
        self._ols, residuals = ols_residuals(data, basis, order)
        self.is_exact = len(data.sites) <= EXACT_SITES if exact is None else exact
        sites = np.arange(len(data.sites))[None] if self.is_exact else _vecchia_blocks(data, seed)
        self._counts = (np.arange(sites.shape[1]) >= _GIVEN) | (np.arange(len(sites)) == 0)[:, None]
        rows = data.rows_of(np.unique(sites))
        raw = residuals[rows]
        residuals[rows] = np.clip(raw, *fences(data, residuals[:, None], rows)[:, :, 0])
        self.excess = float(np.mean((raw - residuals[rows]) ** 2))
        self.variance = float(np.var(residuals[rows]))
        means, weights = data.site_means(residuals)
        x = basis.design(basis.at_data[data.site_start[sites.ravel()]], order)
        _, spreads, axes = np.linalg.svd(x[self._counts.ravel()], full_matrices=False)
        axes = (axes.T / np.maximum(spreads, 1e-300))[:, spreads > 1e-10 * spreads[0]]
        self._axes = axes
        self._sides = np.column_stack([x @ axes, means[sites.ravel()]]).reshape(*sites.shape, -1)
        self._positions, self._weights, self._steps = data.sites[sites], weights[sites], steps
        first, second = np.triu_indices(sites.shape[1], 1)
        self._pairs, self._upper = first * sites.shape[1] + second, np.triu_indices(data.sites.shape[1])
        offsets = [axis[:, first] - axis[:, second] for axis in np.moveaxis(self._positions, 2, 0)]
        features = site_points(data)[:, data.sites.shape[1] + len(basis.covariates) :][sites]
        self._products = np.array(
            [offsets[a] * offsets[b] * (2 - (a == b)) for a, b in zip(*self._upper)]
            + [(column[:, first] - column[:, second]) ** 2 for column in np.moveaxis(features, 2, 0)]
        )
        # Differences within a site are pure noise. Exact repeats are copies of a row, and tell nothing.
        squares = np.bincount(data.site, data.weights * (residuals - means[data.site]) ** 2)
        varied = np.intersect1d(sites[self._counts], np.flatnonzero(squares > 1e-20 * self.variance))
        self._within = float(squares[varied].sum()), int((data.site_size[varied] - 1).sum())
        self.freedom = int(self._counts.sum()) - axes.shape[1] + self._within[1]

    @cached_property
    def _step_parts(self) -> Array:
        steps = self._steps
        return np.array([steps.by_level(steps.terms(each)) for each in self._positions] if steps else []).swapaxes(0, 1)

    def _metrics(self, model: GaussianModel) -> list[Array]:
        """For each term, the weights on the products that give a squared distance in its ranges."""
        stretches = [term.stretch(model.chart) / term.range for term in model.stationary]
        return [
            np.concatenate([(stretch @ stretch.T)[self._upper], np.array(term.feature_ranges) ** -2.0])
            for term, stretch in zip(model.stationary, stretches)
        ]

    def _within_sites(self, model: GaussianModel) -> float:
        if not model.covariance.nugget:  # it is given, and no other number can explain such differences
            return 0.0
        nugget = max(model.covariance.nugget, 1e-9 * model.sill)
        return (self._within[0] / nugget + self._within[1] * math.log(nugget)) / 2

    def _solve(self, model: GaussianModel) -> _Solution | None:
        checkpoint()
        count, size = self._counts.shape
        distances = [
            np.sqrt(np.maximum(np.tensordot(each, self._products, 1), 1e-300)) for each in self._metrics(model)
        ]
        matrices = np.zeros((count, size * size))
        terms = [(u, term.at_unit_range(u)) for term, u in zip(model.stationary, distances)]
        matrices[:, self._pairs] = reduce(np.add, (covariances for _, covariances in terms))
        matrices[:, :: size + 1] = model.sill + model.covariance.noise(self._weights)
        inverse = matrices.reshape(count, size, size).swapaxes(1, 2)  # LAPACK's order, so that it works in place
        if model.steps:
            inverse += np.tensordot(model.steps.part_variances(), self._step_parts, 1)
        for block in inverse:
            if dpotrf(block, lower=True, overwrite_a=True)[1] or dtrtri(block, lower=True, overwrite_c=True)[1]:
                return None
        white = inverse @ self._sides
        triangle = upper_triangle(white[self._counts])
        triangle = np.pad(triangle, ((0, triangle.shape[1] - len(triangle)), (0, 0)))
        root = np.linalg.inv(triangle[:-1, :-1])
        beta = root @ triangle[:-1, -1]
        white = np.dstack([white[:, :, :-1] @ root, white[:, :, -1] - white[:, :, :-1] @ beta])
        log_det = np.log(np.abs(np.diag(triangle)[:-1])).sum() - np.log(matrices[:, :: size + 1][self._counts]).sum()
        misfit = float(log_det + triangle[-1, -1] ** 2 / 2) + self._within_sites(model)
        return _Solution(misfit, terms, inverse, white, triangle)

    def __call__(self, model: GaussianModel) -> float:
        """−log L, up to a constant."""
        solution = self._solve(model)
        return UNSOLVABLE if solution is None else solution.misfit

    def profile(self, model: GaussianModel) -> Profile:
        solution = self._solve(model)
        if solution is None:
            return Profile(UNSOLVABLE, 1.0, self._ols, np.full(len(self._ols), UNSOLVABLE))
        triangle, nugget = solution.triangle, max(model.covariance.nugget, 1e-9 * model.sill)
        squares, root = triangle[-1, -1] ** 2 + self._within[0] / nugget, self._axes @ np.linalg.inv(triangle[:-1, :-1])
        size = max(squares / self.freedom, 1e-200)
        misfit = solution.misfit + (self.freedom * math.log(size) - squares) / 2
        return Profile(misfit, size, self._ols + root @ triangle[:-1, -1], size * np.sum(root**2, axis=1))

    def with_tangent(self, model: GaussianModel) -> tuple[float, Callable[[GaussianModel], float]]:
        """Also a cheap function of the model, which has the same slopes here. So any parameters can be used."""
        solution = self._solve(model)
        if solution is None:
            return UNSOLVABLE, lambda other: 0.0
        _, terms, inverse, white, _ = solution
        counted = inverse * self._counts[:, :, None]
        own, of_all = counted.swapaxes(1, 2) @ white, inverse.swapaxes(1, 2) @ white
        left, right = np.dstack([own, of_all - own]), np.dstack([of_all, own])
        w = counted.swapaxes(1, 2) @ counted - left @ right.swapaxes(1, 2)
        diagonal, pairs = np.einsum("bii->bi", w) / 2, w.reshape(len(w), -1).take(self._pairs, axis=1)
        by_sill, by_metric = [], []
        for term, (u, covariances) in zip(model.stationary, terms):
            by_sill.append(np.vdot(pairs, covariances) / term.sill + diagonal.sum())
            slopes = pairs * SLOPES[term.model](u, covariances, term.sill)
            by_metric.append(np.tensordot(self._products, slopes / (2 * u * u), 2))
        by_steps = np.tensordot(self._step_parts, w, 3) / 2 if model.steps else 0.0

        def tangent(other: GaussianModel) -> float:
            total = np.dot([term.sill for term in other.stationary], by_sill) + self._within_sites(other)
            total += np.vdot(self._metrics(other), by_metric)
            total += np.vdot(diagonal, other.covariance.noise(self._weights))
            return float(total + (other.steps.part_variances() @ by_steps if other.steps else 0))

        return solution.misfit, tangent
