"""The kriging equations over a whole sample at once. This is the reference for the other solvers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrs, dtrtri, dtrtrs
from scipy.sparse import csr_matrix

from ..base.arithmetic import ratio
from ..base.blas import single_threaded_blas
from ..base.checks import Array
from ..base.execution import batches, checkpoint
from ..geometry.area import Area
from .covariance import factorise
from .model import GaussianModel, Points, Sample, Trend

BATCH_CELLS = 1 << 17


def inverted(factor: Array) -> Array:
    """L⁻¹. A product with it is quicker than a triangular solve, and lets other threads run."""
    return dtrtri(factor.T)[0].T


def error_variances(prior: Array, white: Array, unexplained: Array) -> Array:
    return prior - np.einsum("...i,...i", white, white) + np.einsum("...i,...i", unexplained, unexplained)


class Direct:
    """Universal kriging.

    With C = LLᵀ the (n, n) covariance, X the (n, p) terms and L⁻¹X = QR: G = R⁻¹ and β = GQᵀL⁻¹z. The dual weights are
    C⁻¹(z − Xβ). At a location with covariances c and terms x, the variance is C(0) − |L⁻¹c|² + |Gᵀ(x − XᵀC⁻¹c)|².
    """

    def __init__(self, model: GaussianModel, sample: Sample) -> None:
        self.model, self.sample = model, sample
        self._factor: Array | None = self._factorised()
        self._kept_inverse: Array | None = None
        white = dtrtrs(self._factor.T, np.column_stack([sample.points.x, sample.z]), trans=True)[0]
        basis, triangle = np.linalg.qr(white[:, :-1])
        root = np.linalg.pinv(triangle, 1e-12)
        self.trend, self._white_trend = Trend(root @ (basis.T @ white[:, -1]), root), white[:, :-1] @ root
        self._dual = dpotrs(self._factor.T, sample.z - sample.points.x @ self.trend.beta)[0]

    def _factorised(self) -> Array:
        with single_threaded_blas():  # or its last digits would depend on where it was first needed
            return factorise(self.model.among(self.sample.points), self.sample.noise)

    @property
    def _inverse(self) -> Array:
        """It takes the factor's place."""
        factor = self._factor
        if self._kept_inverse is None:
            self._kept_inverse, self._factor = inverted(self._factorised() if factor is None else factor), None
        return self._kept_inverse

    def __getstate__(self) -> dict[str, Any]:
        """Without the large matrix, which estimates do not need."""
        return {**vars(self), "_factor": None, "_kept_inverse": None}

    def cut_to(self, area: Area) -> Direct:
        return self

    def _white(self, x: Array, cross: Array) -> tuple[Array, Array]:
        """L⁻¹c and Gᵀ(x − XᵀC⁻¹c), with a row for each location."""
        white, inverse = np.empty_like(cross), self._inverse
        for start in range(0, len(inverse), step := max(len(inverse) // 4 + 1, 64)):  # skips most of its zeros
            end = start + step
            np.matmul(cross[:, :end], inverse[start:end, :end].T, out=white[:, start:end])
        return white, x @ self.trend.root - white @ self._white_trend

    def predict(self, points: Points, with_variance: bool) -> Array:
        """Columns of the estimate, and the variance of its error about the noise-free surface."""
        results, sites = np.zeros((len(points.x), 2)), np.arange(len(self._dual))
        prior = self.model.variance(points)
        for rows in batches(np.arange(len(results)), 1 + len(results) // max(64, BATCH_CELLS // len(sites))):
            checkpoint()
            cross = self.model.stacked(points, rows[None], self.sample.points, sites[None])[0]
            results[rows, 0] = self.model.centre + points.x[rows] @ self.trend.beta + cross @ self._dual
            if with_variance:
                results[rows, 1] = error_variances(prior[rows], *self._white(points.x[rows], cross))
        return results

    def left_out(self, sites: Array) -> Array:
        """The same columns at some sites, each from all the others (Dubrule 1983)."""
        inverse = self._inverse[:, sites]
        precision = np.sum(inverse**2, axis=0)
        remaining = precision - np.sum((inverse.T @ self._white_trend) ** 2, axis=1)
        variance = ratio(np.ones(len(sites)), np.where(remaining > 1e-12 * precision, remaining, 0))
        estimate = self.model.centre + self.sample.z[sites] - self._dual[sites] * variance
        return np.column_stack([estimate, variance - self.sample.noise[sites]])

    def covariance(self, points: Points) -> Array:
        """(points, points), of the errors about the noise-free surface."""
        white, unexplained = self._white(points.x, self.model.between(points, self.sample.points))
        return self.model.among(points) - white @ white.T + unexplained @ unexplained.T

    def smoother(self, columns: Array) -> Callable[[Points], Array]:
        """The simple kriging weights at some points, times (sites, k) columns."""
        duals = self._inverse.T @ (self._inverse @ columns)
        return lambda points: self.model.between(points, self.sample.points) @ duals

    def weights(self, points: Points) -> csr_matrix:
        """(points, sites) simple kriging weights C⁻¹c."""
        return csr_matrix(self.model.between(points, self.sample.points) @ self._inverse.T @ self._inverse)
