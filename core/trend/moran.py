"""Moran's I of regression residuals, with the test of Cliff and Ord (1981)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import ndtr

from ..base.checks import Array
from ..base.execution import map_points
from ..windows.observations import Observations

NEIGHBOURS = 8


class Moran(NamedTuple):
    """``p_value`` is one-sided, for positive autocorrelation."""

    i: float = math.nan
    expected: float = math.nan
    z: float = math.nan
    p_value: float = math.nan


def moran_test(data: Observations, residuals: Array, terms: int, orthonormal: Array | None) -> Moran:
    """Weights are row-standardised over the 8 nearest neighbours. ``orthonormal`` spans the regression's terms.

    Without it, for very large data, each term is taken to be constant across a neighbourhood.
    """
    count, freedom = len(data), len(data) - terms
    if count <= NEIGHBOURS + 1 or freedom < 2:
        return Moran()
    nearest = map_points(lambda points: data.nearest(points, NEIGHBOURS + 1)[1], data.positions, 16_384)
    others = nearest != np.arange(count)[:, None]
    others[others.all(axis=1), -1] = False
    starts = np.arange(count + 1) * NEIGHBOURS
    links = csr_matrix((np.full(count * NEIGHBOURS, 1 / NEIGHBOURS), nearest[others], starts), shape=(count, count))
    links = (links + links.T) / 2
    trace, square_trace = -float(terms), float(links.multiply(links).sum()) - terms
    if orthonormal is not None:
        lagged = links @ orthonormal
        inner = orthonormal.T @ lagged
        trace, square_trace = -float(np.trace(inner)), square_trace + terms - 2 * np.sum(lagged**2) + np.sum(inner**2)
    statistic, expected = float(residuals @ (links @ residuals) / (residuals @ residuals)), trace / freedom
    variance = (2 * square_trace + trace**2) / (freedom * (freedom + 2)) - expected**2
    z = (statistic - expected) / math.sqrt(variance) if variance > 1e-15 else math.nan
    return Moran(statistic, expected, z, float(ndtr(-z)))
