"""The kriging equations over a whole sample at once. This is the reference for the other solvers."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrs, dtrtri, dtrtrs
from scipy.sparse import csr_matrix

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import checkpoint
from ..geometry.area import Area
from .covariance import factorise
from .model import GaussianModel, Points, Sample, Trend

_BATCH_CELLS = 1 << 17


class Direct:
    """Universal kriging; or with a ``trend`` that was estimated from more data, simple kriging about that.

    With C = LLᵀ the (n, n) covariance, X the (n, p) terms and L⁻¹X = QR: G = R⁻¹ and β = GQᵀL⁻¹z. The dual weights are
    C⁻¹(z − Xβ). At a location with covariances c and terms x, the variance is C(0) − |L⁻¹c|² + |Gᵀ(x − XᵀC⁻¹c)|².
    """

    def __init__(self, model: GaussianModel, sample: Sample, trend: Trend | None = None) -> None:
        self.model, self.sample, self._estimates_trend = model, sample, trend is None
        self._kept_factor: Array | None = None
        self._kept_inverse: Array | None = None
        if trend is None:
            basis, triangle = np.linalg.qr(self._whiten(sample.points.x))
            root = np.linalg.pinv(triangle, 1e-12)
            trend = Trend(root @ (basis.T @ self._whiten(sample.z)), root)
        self.trend = trend
        self._dual = dpotrs(self._factor.T, sample.z - sample.points.x @ trend.beta)[0]

    @property
    def _factor(self) -> Array:
        """Before Python 3.12, a cached_property would make all the patches wait for one lock."""
        if self._kept_factor is None:
            self._kept_factor = factorise(self.model.among(self.sample.points), self.sample.noise)
        return self._kept_factor

    @cached_property
    def _white_trend(self) -> Array:
        return self._whiten(self.sample.points.x) @ self.trend.root

    def lightened(self) -> Direct:
        """A copy without the large factor, which estimates do not need. It is worked out again for variances."""
        light = copy.copy(self)
        light._kept_factor = light._kept_inverse = None
        return light

    def cut_to(self, area: Area) -> Direct:
        return self.lightened()

    def _whiten(self, columns: Array) -> Array:
        return dtrtrs(self._factor.T, columns, trans=True)[0]

    def _whiten_many(self, columns: Array) -> Array:
        """For a whole map, a product with L⁻¹ is quicker, and lets other threads run. A patch serves too few cells."""
        if not self._estimates_trend:
            return self._whiten(columns)
        if self._kept_inverse is None:
            self._kept_inverse = dtrtri(self._factor, lower=True)[0]
        return self._kept_inverse @ columns

    def predict(self, points: Points, with_variance: bool) -> Array:
        """Columns of the estimate, and the variance of its error about the noise-free surface."""
        results, step = np.zeros((len(points.x), 2)), max(64, _BATCH_CELLS // len(self._dual))
        for start in range(0, len(results), step):
            checkpoint()
            rows = slice(start, start + step)
            part = points.at(rows)
            cross = self.model.between(part, self.sample.points)
            results[rows, 0] = self.model.centre + part.x @ self.trend.beta + cross @ self._dual
            if with_variance:
                white = self._whiten_many(cross.T)
                unexplained: Array = part.x @ self.trend.root - white.T @ self._white_trend
                results[rows, 1] = self.model.variance(part) - np.sum(white**2, axis=0) + np.sum(unexplained**2, axis=1)
        return results

    def left_out(self, sites: Array) -> Array:
        """The same columns at some sites, each from all the others (Dubrule 1983)."""
        inverse = self._whiten(1.0 * (np.arange(len(self._dual))[:, None] == sites))
        precision = np.sum(inverse**2, axis=0)
        remaining = precision - (np.sum((inverse.T @ self._white_trend) ** 2, axis=1) if self._estimates_trend else 0)
        variance = ratio(np.ones(len(sites)), np.where(remaining > 1e-12 * precision, remaining, 0))
        estimate = self.model.centre + self.sample.z[sites] - self._dual[sites] * variance
        return np.column_stack([estimate, variance - self.sample.noise[sites]])

    def covariance(self, points: Points) -> Array:
        """(points, points), of the errors about the noise-free surface."""
        white = self._whiten(self.model.between(self.sample.points, points))
        unexplained: Array = points.x @ self.trend.root - white.T @ self._white_trend
        return self.model.among(points.at(slice(None))) - white.T @ white + unexplained @ unexplained.T

    def smoother(self, columns: Array) -> Callable[[Points], Array]:
        """The simple kriging weights at some points, times (sites, k) columns."""
        duals = dpotrs(self._factor.T, columns)[0]
        return lambda points: self.model.between(points, self.sample.points) @ duals

    def weights(self, points: Points) -> csr_matrix:
        """(points, sites) simple kriging weights C⁻¹c."""
        return csr_matrix(dpotrs(self._factor.T, self.model.between(self.sample.points, points))[0].T)
