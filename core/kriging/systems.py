"""The kriging equations, over all the sites at once or over each location's nearest."""

from __future__ import annotations

import copy
import functools
from typing import TypeVar

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import cKDTree

from ..base.acceleration import run_compiled
from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import checkpoint, compact_chunks, job_size, map_points
from ..estimation.basis import Basis
from ..geometry.area import Area
from ..windows.observations import Observations
from .covariance import Covariance, factorise
from .likelihood import ols_residuals

LocalType = TypeVar("LocalType", bound="LocalSystem")

_BATCH_CELLS = 1 << 17
_SMALL_SYSTEM = 64
_LARGE_JOB = 1e10  # locations × neighbours³


class GlobalSystem:
    """Universal kriging. Coincident observations act through their mean, with a smaller nugget.

    With C = LLᵀ the (n, n) covariance, X the (n, p) trend and L⁻¹X = QR: β = R⁻¹QᵀL⁻¹z, and the dual weights are
    C⁻¹(z − Xβ). At a location with covariances c and terms x, the variance is sill − |L⁻¹c|² + |R⁻ᵀx − QᵀL⁻¹c|².
    """

    def __init__(self, data: Observations, covariance: Covariance, basis: Basis, order: int) -> None:
        self._covariance, self._basis, self._order = covariance, basis.without_data(), order
        self._chart, self._centre = data.chart, data.centre
        self._sites = covariance.rescale(data.sites, data.chart)
        self._means, weights = data.site_means(data.deviations)
        self._noise = covariance.noise(weights)
        self._factor = factorise(covariance.between(self._sites, self._sites), self._noise)
        self._white_trend, triangle = np.linalg.qr(self._whiten(basis.design(basis.at_data[data.site_start], order)))
        self._trend_root = np.linalg.pinv(triangle, 1e-12)
        white = self._whiten(self._means)
        effects = self._white_trend.T @ white
        self._beta = self._trend_root @ effects
        self._dual = solve_triangular(self._factor, white - self._white_trend @ effects, lower=True, trans="T")

    def cut_to(self, area: Area) -> GlobalSystem:
        """A copy for estimates alone. Those need every site, but not the large factor."""
        part = copy.copy(self)
        part._factor = self._factor[:0]
        return part

    def _whiten(self, columns: Array) -> Array:
        return solve_triangular(self._factor, columns, lower=True, check_finite=False)

    def predict(self, points: Array, with_variance: bool) -> Array:
        """Columns of the estimate, and the variance of its error about the noise-free surface."""
        results, step = np.zeros((len(points), 2)), max(64, _BATCH_CELLS // len(self._sites))
        for start in range(0, len(points), step):
            checkpoint()
            part = slice(start, start + step)
            cross = self._covariance.between(
                self._covariance.rescale(points[part, : self._sites.shape[1]], self._chart), self._sites
            )
            trend = self._basis.design(points[part], self._order)
            results[part, 0] = self._centre + trend @ self._beta + cross @ self._dual
            if with_variance:
                white = self._whiten(cross.T)
                unexplained = trend @ self._trend_root - white.T @ self._white_trend
                results[part, 1] = self._covariance.sill - np.sum(white**2, axis=0) + np.sum(unexplained**2, axis=1)
        return results

    def left_out(self, sites: Array) -> Array:
        """The same columns at some sites, each from all the others (Dubrule 1983)."""
        inverse = self._whiten(np.eye(len(self._sites))[:, sites])
        precision = np.sum(inverse**2, axis=0)
        remaining = precision - np.sum((inverse.T @ self._white_trend) ** 2, axis=1)
        variance = ratio(np.ones(len(sites)), np.where(remaining > 1e-12 * precision, remaining, 0))
        estimate = self._centre + self._means[sites] - self._dual[sites] * variance
        return np.column_stack([estimate, variance - self._noise[sites]])


def _whiten_loop(among: Array, diagonal: Array, sides: Array) -> None:
    extra, count, systems = sides.shape
    upper = np.zeros((count + 4, count + extra))
    for system in range(systems):
        pair = 0
        for j in range(count):
            upper[j, j] = diagonal[j, system]
            for i in range(j + 1, count):
                upper[j, i], pair = among[pair, system], pair + 1
            for i in range(extra):
                upper[j, count + i] = sides[i, j, system]
            cells = range(np.uint64(j), np.uint64(count + extra))
            for k in range(0, j, 4):  # four rows at once, as the loop within is too short to repay starting
                a, b = upper[k, j], upper[k + 1, j] * (k + 1 < j)
                c, d = upper[k + 2, j] * (k + 2 < j), upper[k + 3, j] * (k + 3 < j)
                for i in cells:
                    upper[j, i] -= a * upper[k, i] + b * upper[k + 1, i] + c * upper[k + 2, i] + d * upper[k + 3, i]
            scale = 1 / np.sqrt(upper[j, j])
            for i in cells:
                upper[j, i] *= scale
            for i in range(extra):
                sides[i, j, system] = upper[j, count + i]


def _whiten(among: Array, diagonal: Array, sides: Array, pairs: tuple[Array, ...]) -> Array:
    """L⁻¹·side for each system's Cholesky factor L. As extra rows of the matrix, the sides come out with it.

    Systems lie along the last axis. ``among`` holds what is below the diagonal, column by column.
    """
    extra, count, systems = sides.shape
    large, white = job_size() * count**3 >= _LARGE_JOB, sides.copy()
    if count <= _SMALL_SYSTEM and run_compiled(_whiten_loop, among, diagonal, white, large_job=large):
        return white
    matrix = np.zeros((systems, count + extra, count + extra))
    matrix.reshape(systems, -1)[:, pairs[1] * (count + extra) + pairs[0]] = among.T
    matrix[:, count:, :count] = np.moveaxis(sides, 2, 0)
    np.einsum("gii->gi", matrix)[:] = np.pad(diagonal.T, ((0, 0), (0, extra)), constant_values=1e200)
    return np.moveaxis(np.linalg.cholesky(matrix)[:, count:, :count], 0, 2)


@functools.lru_cache(maxsize=8)
def _pairs(count: int) -> tuple[Array, ...]:
    return np.triu_indices(count, 1)


class LocalSystem:
    """A least-squares trend, plus ordinary kriging of its residuals from each location's own nearest sites."""

    def __init__(self, data: Observations, covariance: Covariance, basis: Basis, order: int, count: int) -> None:
        self._covariance, self._basis, self._order, self._count = covariance, basis.without_data(), order, count
        self._chart, self._centre, self._places = data.chart, data.centre, data.sites
        self._beta, residuals = ols_residuals(data, basis, order)
        self._means, weights = data.site_means(residuals)
        self._noise = covariance.noise(weights)
        self._sites = covariance.rescale(data.sites, data.chart)
        self._tree = cKDTree(self._sites, balanced_tree=False)

    def cut_to(self, area: Area) -> LocalSystem:
        return self._keeping(self._rescaled(area).nearest(self._tree, self._count))

    def _rescaled(self, area: Area) -> Area:
        return area.mapped(lambda probes: self._covariance.rescale(probes, self._chart))

    def _keeping(self: LocalType, kept: Array) -> LocalType:
        part = copy.copy(self)
        part._means, part._noise, part._sites = self._means[kept], self._noise[kept], self._sites[kept]
        part._places, part._tree = self._places[kept], cKDTree(part._sites, balanced_tree=False)
        return part

    def predict(self, points: Array, with_variance: bool, skip_site: bool = False) -> Array:
        """Columns of the estimate, and the variance of its error about the noise-free surface."""
        results = self._residuals(self._covariance.rescale(points, self._chart), skip_site)
        results[:, 0] += self._centre + self._basis.design(points, self._order) @ self._beta
        return results

    def _residuals(self, rescaled: Array, skip_site: bool) -> Array:
        distances, nearest = self._tree.query(rescaled, k=np.arange(self._count) + 1 + skip_site)
        return self._krige(rescaled, distances, nearest, self._noise[nearest], np.ones(len(rescaled)))

    def _krige(self, rescaled: Array, distances: Array, nearest: Array, noise: Array, local_share: Array) -> Array:
        """From (locations, neighbours) arrays, in batches that fit the cache."""
        results = np.empty((len(rescaled), 2))
        for part in compact_chunks(rescaled, max(1, 2 * _BATCH_CELLS // nearest.shape[1] ** 2)):
            results[part] = self._solve(*(each[part].T.copy() for each in (distances, nearest, noise, local_share)))
        return results

    def _among(self, nearest: Array) -> Array:
        """The covariance of each pair (rows) of each location's (columns) sites."""
        first, second = _pairs(len(nearest))
        # Neighbouring cells may share most of their sites. The count among the farthest is a quick sign of it.
        if 3 * len(np.unique(nearest[-1])) < nearest.shape[1] or len(nearest) > _SMALL_SYSTEM:
            members, slots = np.unique(nearest, return_inverse=True)
            if len(members) ** 2 < nearest.shape[1] * len(first):
                slots, sites = slots.reshape(nearest.shape), self._sites[members]
                cells = (slots * len(members)).take(first, axis=0) + slots.take(second, axis=0)
                return self._covariance.between(sites, sites).take(cells)
        squared = np.zeros((len(first), nearest.shape[1]))
        for axis in np.moveaxis(self._sites.take(nearest, axis=0), 2, 0).copy():
            gaps = axis.take(first, axis=0)
            gaps -= axis.take(second, axis=0)
            squared += np.square(gaps, out=gaps)
        return self._covariance.at(np.sqrt(squared, out=squared))

    def _solve(self, distances: Array, nearest: Array, noise: Array, local_share: Array) -> Array:
        """From (neighbours, locations) arrays. Writing ab for aᵀC⁻¹b, with c the covariances to the location and φ the
        share of the local mean, the estimate is cz + φ(1 − c1)·1z/11, and its variance sill − cc + φ²(1 − c1)²/11.
        """
        sides = np.array([self._covariance.at(distances), np.ones(nearest.shape), self._means[nearest]])
        white = _whiten(self._among(nearest), self._covariance.sill + noise, sides, _pairs(len(nearest)))
        (cc, c1, cz), (_, ones, oz) = np.einsum("iks,jks->ijs", white[:2], white)
        rest = local_share * (1 - c1)
        return np.column_stack([cz + rest * oz / ones, self._covariance.sill - cc + rest**2 / ones])

    def left_out(self, sites: Array) -> Array:
        return map_points(lambda points: self.predict(points, True, skip_site=True), self._places[sites])
