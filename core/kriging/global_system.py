"""The kriging equations, over all the sites at once."""

from __future__ import annotations

import copy

import numpy as np
from scipy.linalg import solve_triangular

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import checkpoint
from ..estimation.basis import Basis
from ..geometry.area import Area
from ..windows.observations import Observations
from .covariance import Covariance, factorise
from .steps import Steps

_BATCH_CELLS = 1 << 17


class GlobalSystem:
    """Universal kriging. Coincident observations act through their mean, with a smaller nugget.

    With C = LLᵀ the (n, n) covariance, X the (n, p) trend and L⁻¹X = QR: β = R⁻¹QᵀL⁻¹z, and the dual weights are
    C⁻¹(z − Xβ). At a location with covariances c and terms x, the variance is sill − |L⁻¹c|² + |R⁻ᵀx − QᵀL⁻¹c|².
    """

    def __init__(
        self, data: Observations, covariance: Covariance, basis: Basis, order: int, steps: Steps | None = None
    ) -> None:
        self._covariance, self._basis, self._order, self._steps = covariance, basis.without_data(), order, steps
        self._chart, self._centre = data.chart, data.centre
        self._sites = covariance.rescale(data.sites, data.chart)
        self._means, weights = data.site_means(data.deviations)
        self._noise = covariance.noise(weights)
        matrix = covariance.between(self._sites, self._sites)
        if steps:
            self._terms = steps.terms(data.sites)
            matrix += steps.between(self._terms, self._terms)
        self._factor = factorise(matrix, self._noise)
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
            positions = points[part, : self._sites.shape[1]]
            prior = np.full(len(positions), float(self._covariance.sill))
            cross = self._covariance.between(self._covariance.rescale(positions, self._chart), self._sites)
            if self._steps:
                terms = self._steps.terms(positions)
                cross += self._steps.between(terms, self._terms)
                prior += self._steps.variance(terms)
            trend = self._basis.design(points[part], self._order)
            results[part, 0] = self._centre + trend @ self._beta + cross @ self._dual
            if with_variance:
                white = self._whiten(cross.T)
                unexplained = trend @ self._trend_root - white.T @ self._white_trend
                results[part, 1] = prior - np.sum(white**2, axis=0) + np.sum(unexplained**2, axis=1)
        return results

    def left_out(self, sites: Array) -> Array:
        """The same columns at some sites, each from all the others (Dubrule 1983)."""
        inverse = self._whiten(np.eye(len(self._sites))[:, sites])
        precision = np.sum(inverse**2, axis=0)
        remaining = precision - np.sum((inverse.T @ self._white_trend) ** 2, axis=1)
        variance = ratio(np.ones(len(sites)), np.where(remaining > 1e-12 * precision, remaining, 0))
        estimate = self._centre + self._means[sites] - self._dual[sites] * variance
        return np.column_stack([estimate, variance - self._noise[sites]])
