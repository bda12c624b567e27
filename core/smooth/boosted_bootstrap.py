"""Di Marzio and Taylor's (2005) boosted bootstrap: half-size resamples, each with its own bandwidth and iterations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..base.checks import Array, InputError
from ..base.execution import checkpoint, map_chunks
from ..windows.observations import Observations

MAX_OBSERVATIONS = 1000
_BANDWIDTHS = np.linspace(300, 2400, 8) / 1124  # the paper's grid, in units of its best bandwidth for all the data
_ROUNDS = 4


class _Draw(NamedTuple):
    rows: Array
    bandwidth: float
    targets: Array


def _gaussian(squared: Array, bandwidth: float) -> Array:
    return np.exp(np.maximum((squared.min(axis=1, keepdims=True) - squared) / (2 * bandwidth**2), -300))


def _left_out_errors(squared: Array, values: Array, weights: Array, bandwidth: float) -> Array:
    """The squared error after each round. Column j of the (m, m) arrays is the fit without observation j."""
    present = (1 - np.eye(len(values))) * weights[:, None]
    kernel, apart = _gaussian(squared, bandwidth), _gaussian(squared + np.diag(np.full(len(values), np.inf)), bandwidth)
    totals, residuals, predicted, errors = kernel @ present, np.tile(values[:, None], len(values)), 0.0, []
    for _ in range(_ROUNDS):
        predicted = predicted + np.einsum("ji,ij->j", apart, present * residuals) / np.einsum(
            "ji,ij->j", apart, present
        )
        errors.append(weights @ (values - predicted) ** 2)
        residuals = residuals - kernel @ (present * residuals) / totals
    return np.array(errors)


class BoostedBootstrap:
    """Gaussian kernels with fixed bandwidths near ``bandwidth``, and up to four rounds."""

    def __init__(self, data: Observations, bandwidth: float, resamples: int, seed: int) -> None:
        if not 6 <= len(data) <= MAX_OBSERVATIONS:
            raise InputError(
                f"There are {len(data):,} observations; the boosted bootstrap takes from 6 to {MAX_OBSERVATIONS:,}. "
                "Use the bias-aware interval."
            )
        if data.barriers:
            raise InputError("The boosted bootstrap cannot respect barriers. Choose another kind of interval.")
        self._data, self._bandwidths = data, bandwidth * _BANDWIDTHS
        samples = np.random.default_rng(seed).integers(len(data), size=(resamples, len(data) // 2))
        self._draws = list(map_chunks(self._tuned, list(samples)))

    def _tuned(self, rows: Array) -> _Draw:
        positions, values, weights = self._data.positions[rows], self._data.deviations[rows], self._data.weights[rows]
        squared = cdist(positions, positions, "sqeuclidean")
        errors = np.array([_left_out_errors(squared, values, weights, each) for each in self._bandwidths])
        best, last_round = np.unravel_index(errors.argmin(), errors.shape)
        smoother = _gaussian(squared, self._bandwidths[best]) * weights
        targets = residuals = values
        for _ in range(last_round):
            residuals = residuals - smoother @ residuals / smoother.sum(axis=1)
            targets = targets + residuals
        return _Draw(rows, float(self._bandwidths[best]), targets)

    def __call__(self, points: Array) -> Array:
        """The estimates, as (locations, resamples)."""
        squared, columns = cdist(points, self._data.positions, "sqeuclidean"), []
        for rows, bandwidth, targets in self._draws:
            checkpoint()
            weights = _gaussian(squared[:, rows], bandwidth) * self._data.weights[rows]
            columns.append(weights @ targets / weights.sum(axis=1))
        return self._data.centre + np.column_stack(columns)
