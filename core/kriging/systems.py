"""The kriging equations, over all the sites at once or over each location's nearest."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import cKDTree

from ..engine.arithmetic import ratio
from ..engine.checks import Array
from ..engine.execution import checkpoint, map_points
from ..engine.observations import Observations
from ..trend.basis import Basis
from .covariance import Covariance, factorise
from .likelihood import ols_residuals

_BATCH_CELLS = 1 << 17


class GlobalSystem:
    """Universal kriging. Coincident observations act through their mean, with a smaller nugget."""

    def __init__(self, data: Observations, covariance: Covariance, basis: Basis, order: int) -> None:
        self._data, self._covariance, self._basis, self._order = data, covariance, basis, order
        self._sites = covariance.rescale(data.sites, data.chart)
        self._means, weights = data.site_means(data.deviations)
        self._noise = covariance.noise(weights)
        self._factor = factorise(covariance.between(self._sites, self._sites), self._noise)
        self._white_trend, triangle = np.linalg.qr(self._whiten(basis.design(data.sites, order)))
        self._trend_root = np.linalg.inv(triangle)
        white = self._whiten(self._means)
        effects = self._white_trend.T @ white
        self._beta = self._trend_root @ effects
        self._dual = solve_triangular(self._factor, white - self._white_trend @ effects, lower=True, trans="T")

    def _whiten(self, columns: Array) -> Array:
        return solve_triangular(self._factor, columns, lower=True, check_finite=False)

    def predict(self, points: Array, with_variance: bool) -> Array:
        """Columns of the estimate, and the variance of its error about the noise-free surface."""
        results, step = np.zeros((len(points), 2)), max(64, _BATCH_CELLS // len(self._sites))
        for start in range(0, len(points), step):
            checkpoint()
            part = slice(start, start + step)
            cross = self._covariance.between(self._covariance.rescale(points[part], self._data.chart), self._sites)
            trend = self._basis.design(points[part], self._order)
            results[part, 0] = self._data.centre + trend @ self._beta + cross @ self._dual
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
        estimate = self._data.centre + self._means[sites] - self._dual[sites] * variance
        return np.column_stack([estimate, variance - self._noise[sites]])


class LocalSystem:
    """A least-squares trend, plus ordinary kriging of its residuals from each location's own nearest sites."""

    def __init__(self, data: Observations, covariance: Covariance, basis: Basis, order: int, count: int) -> None:
        self._data, self._covariance, self._basis, self._order, self._count = data, covariance, basis, order, count
        self._beta, residuals = ols_residuals(data, basis, order)
        self._means, weights = data.site_means(residuals)
        self._noise = covariance.noise(weights)
        self._sites = covariance.rescale(data.sites, data.chart)
        self._tree = cKDTree(self._sites, balanced_tree=False)

    def predict(self, points: Array, with_variance: bool, skip_site: bool = False) -> Array:
        """Columns of the estimate, and the variance of its error about the noise-free surface."""
        rescaled = self._covariance.rescale(points, self._data.chart)
        distances, nearest = self._tree.query(rescaled, k=np.arange(self._count) + 1 + skip_site)
        results = np.empty((len(points), 2))
        step = max(1, _BATCH_CELLS // self._count**2)
        for start in range(0, len(points), step):
            checkpoint()
            part = slice(start, start + step)
            results[part] = self._solve(distances[part], nearest[part])
        results[:, 0] += self._data.centre + self._basis.design(points, self._order) @ self._beta
        return results

    def _solve(self, distances: Array, nearest: Array) -> Array:
        covariance, count = self._covariance, self._count
        members, slots = np.unique(nearest, return_inverse=True)
        if len(members) ** 2 < nearest.size * count:  # neighbouring cells share most of their sites
            slots = slots.reshape(nearest.shape)
            shared = covariance.between(self._sites[members], self._sites[members])
            among = shared.take(slots[:, :, None] * len(members) + slots[:, None, :])
        else:
            axes = self._sites.T[:, nearest]
            among = covariance.at(np.sqrt(sum((axis[:, :, None] - axis[:, None, :]) ** 2 for axis in axes)))
        # With the right-hand sides as extra rows, one batched factorisation also whitens them.
        matrix = np.zeros((len(nearest), count + 3, count + 3))
        matrix[:, :count, :count] = among
        matrix[:, count, :count], matrix[:, count + 1, :count] = covariance.at(distances), 1
        matrix[:, count + 2, :count] = self._means[nearest]
        diagonal = np.einsum("gii->gi", matrix)
        diagonal[:, :count] += self._noise[nearest]
        diagonal[:, count:] = 1e200
        white = np.linalg.cholesky(matrix)[:, count:, :count]
        (cc, c1, cz), (_, ones, oz) = np.einsum("gik,gjk->ijg", white[:, :2], white)
        return np.column_stack([cz + (1 - c1) * oz / ones, covariance.sill - cc + (1 - c1) ** 2 / ones])

    def left_out(self, sites: Array) -> Array:
        return map_points(lambda points: self.predict(points, True, skip_site=True), self._data.sites[sites])
