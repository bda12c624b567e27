"""z(s) = x(s)ᵀβ + f(s) + ε, where f is a Gaussian process whose covariance is a sum of terms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from ..base.checks import Array
from ..estimation.basis import Basis
from ..geometry.space import Chart
from ..windows.observations import Observations
from .covariance import Covariance
from .steps import Steps, Terms


class Points(NamedTuple):
    """Locations as the model sees them: (n, axes) positions, plain and isotropic under the first term; the same in
    each term's ranges, as (n, terms, axes + features); (n, p) trend terms; and the steps' ψ.
    """

    positions: Array
    isotropic: Array
    scaled: Array
    x: Array
    steps: Terms | None

    def at(self, rows: Array | slice) -> Points:
        steps = self.steps.at(rows) if self.steps else None
        return Points(self.positions[rows], self.isotropic[rows], self.scaled[rows], self.x[rows], steps)


class Sample(NamedTuple):
    """What is conditioned on. Coincident observations act through their mean ``z``, which has less ``noise``."""

    points: Points
    z: Array
    noise: Array

    def at(self, rows: Array) -> Sample:
        return Sample(self.points.at(rows), self.z[rows], self.noise[rows])


class Trend(NamedTuple):
    """An estimate of β, with a root G of its covariance GGᵀ."""

    beta: Array
    root: Array


def _distances(left: Array, right: Array) -> Array:
    offsets = (a[:, :, None] - b[:, None] for a, b in zip(left, right))
    squares = reduce(iadd, (np.square(each, out=each) for each in offsets))
    return np.sqrt(squares, out=squares)


@dataclass(frozen=True)
class GaussianModel:
    """``covariance`` is the first term, and gives the nugget. Covariates that are not in the ``basis`` are features.

    Values are deviations from ``centre``, so that a huge mean costs no precision. If it ``rounds``, the solvers work
    correlations out in single precision, which takes under half the time.
    """

    covariance: Covariance
    basis: Basis
    order: int
    chart: Chart
    centre: float
    further: tuple[Covariance, ...] = ()
    steps: Steps | None = None
    rounds: bool = False

    @classmethod
    def about(cls, data: Observations, covariance: Covariance, basis: Basis, order: int) -> GaussianModel:
        return cls(covariance, basis.without_data(), order, data.chart, data.centre)

    @property
    def stationary(self) -> tuple[Covariance, ...]:
        return self.covariance, *self.further

    @property
    def sill(self) -> float:
        return sum(term.sill for term in self.stationary)

    def scaled(self, factor: float) -> GaussianModel:
        """With every variance multiplied."""
        first, *further = (
            replace(term, sill=factor * term.sill, nugget=factor * term.nugget) for term in self.stationary
        )
        return replace(self, covariance=first, further=tuple(further), steps=self.steps and self.steps.scaled(factor))

    def total(self, apart: Iterable[Array]) -> Array:
        """The stationary terms' covariance, from the distances in each one's ranges."""
        return reduce(iadd, map(Covariance.at_unit_range, self.stationary, apart))

    def at(self, distances: Array) -> Array:
        """The same at distances along each term's longest range."""
        return self.total(distances / term.range for term in self.stationary)

    def isotropic(self, positions: Array) -> Array:
        return self.covariance.rescale(positions, self.chart)

    def steps_at(self, positions: Array) -> Terms | None:
        return self.steps.terms(positions) if self.steps else None

    def locate(self, points: Array) -> Points:
        """From rows of embedded position and covariates."""
        positions, width = points[:, : len(self.chart.centre)], len(self.chart.centre) + len(self.basis.covariates)
        scaled = np.stack([term.in_ranges(positions, points[:, width:], self.chart) for term in self.stationary], 1)
        x = self.basis.design(points[:, :width], self.order)
        return Points(positions, self.isotropic(positions), scaled, x, self.steps_at(positions))

    def joined(self, first: Points, second: Points) -> Points:
        positions, isotropic, scaled, x = (np.concatenate(pair) for pair in zip(first[:4], second[:4]))
        return Points(positions, isotropic, scaled, x, self.steps_at(positions))

    def sample_of(self, data: Observations) -> Sample:
        z, weights = data.site_means(data.values - self.centre)
        return Sample(self.locate(site_points(data)), z, self.covariance.noise(weights))

    def _with_steps(self, matrix: Array, first: Points, second: Points) -> Array:
        if self.steps and first.steps and second.steps:
            matrix += self.steps.between(first.steps, second.steps)
        return matrix

    def between(self, first: Points, second: Points) -> Array:
        """Cov(f, f), as (first, second)."""
        apart = map(cdist, first.scaled.swapaxes(0, 1), second.scaled.swapaxes(0, 1))
        return self._with_steps(self.total(apart), first, second)

    def among(self, points: Points) -> Array:
        """The same for one set, at half the cost."""
        matrix = squareform(self.total(map(pdist, points.scaled.swapaxes(0, 1))), checks=False)
        np.fill_diagonal(matrix, self.sill)
        return self._with_steps(matrix, points, points)

    @cached_property
    def _of_unit_sill(self) -> GaussianModel:
        return self.scaled(1 / float(self.sill))

    def stacked(self, first: Points, rows: Array, second: Points, columns: Array) -> Array:
        """Cov(f, f) as (blocks, r, c), from (blocks, r) ``rows`` of one set and (blocks, c) ``columns`` of another."""
        origin, precision = second.scaled[columns[:, :1]], np.float32 if self.rounds else float
        left, right = (  # (terms, axes, blocks, any)
            np.array((points.scaled.take(chosen, 0) - origin).transpose(2, 3, 0, 1), precision, order="C")
            for points, chosen in ((first, rows), (second, columns))
        )
        blocks = np.multiply(self._of_unit_sill.total(map(_distances, left, right)), self.sill, dtype=float)
        if self.steps and first.steps and second.steps:
            blocks += self.steps.stacked(first.steps, rows, second.steps, columns)
        return blocks

    def variance(self, points: Points) -> Array:
        of_steps = self.steps.variance(points.steps) if self.steps and points.steps else 0.0
        return np.full(len(points.x), float(self.sill)) + of_steps


def site_points(data: Observations) -> Array:
    """A row for each site: its position, and the means of its covariates."""
    return np.column_stack([data.sites, *(data.site_means(column)[0] for column in data.covariates.T)])


def ols_residuals(data: Observations, basis: Basis, order: int) -> tuple[Array, Array]:
    """The coefficients of the deviations' least-squares trend, and its residuals."""
    triangle = basis.triangle(order)
    beta = np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])
    parts = np.array_split(basis.at_data, 1 + len(data) // 50_000)
    return beta, data.deviations - np.concatenate([basis.design(part, order) @ beta for part in parts])
