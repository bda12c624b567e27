"""Rearrangements of a field that keep its broad trend and its autocorrelation.

The residuals from a quadratic trend are turned into independent innovations, each the error of kriging one
observation from some earlier ones (Vecchia 1988). Those are shuffled and turned back. The field's own values are then
dealt out in the order of the result, so a surrogate is a permutation, with the same histogram and the same ties.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_matrix, identity
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree
from scipy.special import ndtri
from scipy.stats import rankdata

from ..base.checks import Array, InputError
from ..base.execution import checkpoint
from ..estimation.basis import Basis
from ..kriging.covariance import Covariance, CovarianceRequest
from ..kriging.likelihood import fit_covariance
from ..windows.observations import Observations

FEWEST_PLACES = 30
_TREND_ORDER = 2
_NEARLY_NORMAL = 0.98
_EARLIER = 20
_BATCH = 2000
_LEAST_NUGGET = 1e-6  # of the sill, so that coincident points can be solved


def _innovation_matrix(positions: Array, covariance: Covariance) -> csc_matrix:
    """The lower triangular A for which A·field is white noise. The positions must be in random order."""
    count, nugget = len(positions), max(covariance.nugget, _LEAST_NUGGET * covariance.sill)
    total, spreads, entries = covariance.sill + nugget, np.ones(count), []
    start = 1
    while start < count:
        end = min(count, 2 * start)
        tree = cKDTree(positions[:end])
        for rows in np.array_split(np.arange(start, end), 1 + (end - start) // _BATCH):
            checkpoint()
            near = tree.query(positions[rows], np.arange(1, 1 + min(3 * _EARLIER, end)))[1]
            near = np.take_along_axis(near, np.argsort(near >= rows[:, None], kind="stable")[:, :_EARLIER], axis=1)
            earlier, offsets = near < rows[:, None], positions[near] - positions[rows, None]
            among = covariance.at(np.linalg.norm(offsets[:, :, None] - offsets[:, None], axis=3))
            among = among * earlier[:, :, None] * earlier[:, None] + nugget * np.eye(near.shape[1])
            towards = covariance.at(np.linalg.norm(offsets, axis=2)) * earlier
            weights = np.linalg.solve(among, towards[:, :, None])[:, :, 0]
            spreads[rows] = np.sqrt(np.maximum(total - (weights * towards).sum(axis=1), nugget) / total)
            entries.append((weights[earlier], np.broadcast_to(rows[:, None], near.shape)[earlier], near[earlier]))
        start = end
    weights, rows, columns = map(np.concatenate, zip(*entries))
    errors = identity(count) - csc_matrix((weights, (rows, columns)), shape=(count, count))
    return csc_matrix(errors.multiply(1 / spreads[:, None]))


def _normal_scores(values: Array) -> Array:
    return ndtri(rankdata(values) / (len(values) + 1))


def _normality(values: Array) -> float:
    """The straightness of the normal quantile plot."""
    if not np.ptp(values):
        return 1.0
    return float(np.corrcoef(np.sort(values), ndtri(np.arange(1, len(values) + 1) / (len(values) + 1)))[0, 1])


class Surrogates:
    """For one field, whose ``values`` are in the order of ``data``.

    It keeps its regression on the ``related`` fields, which must be given the same seed and shuffles.
    """

    def __init__(self, data: Observations, values: Array, seed: int, related: Sequence[Surrogates] = ()) -> None:
        if len(data.sites) < FEWEST_PLACES:
            raise InputError(
                f"There are {len(data.sites)} distinct places; a test that allows for autocorrelation needs at least "
                f"{FEWEST_PLACES} to measure it. Add points, or choose the plain shuffle."
            )
        basis = Basis(data)
        terms, spreads, _ = np.linalg.svd(basis.design(basis.at_data, _TREND_ORDER), full_matrices=False)
        self._terms = terms[:, spreads > 1e-8 * spreads[0]]
        # Skewed values are nearer the model as normal scores, but those would bend a trend or a smooth field.
        scores = (values - values.mean()) / (values.std() or 1.0)
        if _normality(self._detrended(scores)) < _NEARLY_NORMAL:
            scores = max(scores, _normal_scores(values), key=lambda each: _normality(self._detrended(each)))
        residuals = self._detrended(scores)
        self._trend, self._slopes = scores - residuals, []
        for other in related:
            if other._matrix is not None:
                slope = float(residuals @ other._own) / other._size**2
                residuals = residuals - slope * other._own
                self._slopes.append((slope, other))
        self._own: Array = residuals
        self._size: float = float(np.linalg.norm(residuals))
        self._ascending = np.argsort(values, kind="stable")
        self._order = np.random.default_rng(seed).permutation(len(data))
        self._matrix: csc_matrix | None = None
        if residuals.std() > 1e-9:
            field = Observations(data.coordinates, residuals, geographic=data.geographic)
            covariance = fit_covariance(field, CovarianceRequest(), Basis(field), _TREND_ORDER, seed)[0]
            self._matrix = _innovation_matrix(data.positions[self._order], covariance)
            self._solver = splu(self._matrix, permc_spec="NATURAL", diag_pivot_thresh=0)
            innovations = self._matrix @ residuals[self._order]
            self._innovations = innovations - innovations.mean()

    def _detrended(self, values: Array) -> Array:
        return values - self._terms @ (self._terms.T @ values)

    def _simulated(self, shuffles: Array) -> Array:
        if self._matrix is None:
            return np.zeros(shuffles.shape[::-1])
        fields = np.empty(shuffles.shape[::-1])
        fields[self._order] = self._solver.solve(self._innovations[shuffles].T)
        fields = self._detrended(fields)
        return fields * (self._size / np.linalg.norm(fields, axis=0))

    def from_shuffles(self, shuffles: Array) -> Array:
        """For each row, a plain permutation, the observation whose value each observation takes."""
        if self._matrix is None and not self._slopes:  # nothing but trend, so there is no other arrangement
            return np.broadcast_to(np.arange(shuffles.shape[1]), shuffles.shape)
        fields = self._simulated(shuffles) + sum(slope * other._simulated(shuffles) for slope, other in self._slopes)
        dealt = np.empty_like(shuffles)
        np.put_along_axis(dealt, np.argsort(fields.T + self._trend), self._ascending[None], axis=1)
        return dealt
