"""The null hypothesis of the break test: a field that is continuous, but as rough as the data are.

In each window the values are a quadratic plus errors with the variogram s²·(1/w + d/ℓ). That is noise plus a
Brownian surface, which is what an exponential or spherical covariance looks like at short range. The scale s is each
window's own, and one length ℓ holds for the map.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ..base.checks import Array
from ..base.execution import compact_chunks, map_chunks
from .averaged_steps import TERMS, quadratic_terms
from .sites import Sites

_GROUP_SIZE = 48
_MOST_GROUPS = 200
_LENGTHS = np.geomspace(1 / 30, 300, 25)  # in point spacings
_BROKEN_SHARE = 0.3  # of the groups, before looking
_STEP_RIDGE = 0.1
_CONFIDENCE = 1.35  # in log-likelihood: a one-sided 95% bound
_ANGLES = np.linspace(0, np.pi, 24, endpoint=False)


def whiten(sites: Sites, members: Array, x: Array, y: Array, slopes: Array, columns: Array) -> tuple[Array, Array]:
    """Columns (windows, sites, any) made independent under the null and freed of the quadratic; and log|covariance|.

    ``slopes`` is each window's radius over ℓ.
    """
    distances = np.hypot(x[:, :, None] - x[:, None], y[:, :, None] - y[:, None])
    covariance = slopes[:, None, None] * (4 - distances)  # any large constant serves, as the mean is fitted
    np.einsum("gii->gi", covariance)[:] += 1 / sites.weights[members]
    factor = np.linalg.cholesky(covariance)
    white = np.linalg.solve(factor, np.concatenate([quadratic_terms(x, y), columns], axis=2))
    basis, spreads, _ = np.linalg.svd(white[:, :, :TERMS], full_matrices=False)
    spanned = spreads > 1e-9 * spreads[:, :1]
    basis, white = basis * spanned[:, None], white[:, :, TERMS:]
    logs = np.log(np.einsum("gii->gi", factor)).sum(axis=1) + np.log(np.where(spanned, spreads, 1)).sum(axis=1)
    return white - basis @ (basis.swapaxes(1, 2) @ white), 2 * logs


def rough_length(sites: Sites, seed: int) -> float:
    """The shortest ℓ, so the roughest field, that the data allow.

    The likelihood is a product over small groups of sites. Each group may also hold a straight step, so that true
    breaks are not taken for roughness.
    """
    count = max(1, len(sites) // _GROUP_SIZE)
    groups = compact_chunks(sites.flat, max(1, len(sites) // count))
    chosen = np.random.default_rng(seed).permutation(len(groups))[: min(count, _MOST_GROUPS)]
    members, radii, x, y = sites.around(np.array([sites.flat[groups[n]].mean(axis=0) for n in chosen]), _GROUP_SIZE)
    size = members.shape[1]
    along = x[:, :, None] * np.cos(_ANGLES) + y[:, :, None] * np.sin(_ANGLES)
    ranks = along.argsort(axis=1).argsort(axis=1)
    steps = (ranks[:, :, :, None] >= np.arange(1, size, 2)).reshape(len(x), size, -1)
    columns = np.concatenate([sites.values[members][:, :, None] / sites.noise, steps], axis=2)
    lengths = _LENGTHS * float(np.median(radii)) * np.sqrt(np.pi / size)

    def likelihood(length: float) -> float:
        white, log_determinant = whiten(sites, members, x, y, radii / length, columns)
        values, sides = white[:, :, 0], white[:, :, 1:]
        # The variance of a difference between neighbours, which sets the scale of a likely step.
        usual = (1 + radii / length * np.sqrt(np.pi / size))[:, None]
        squares = np.sum(values**2, axis=1, keepdims=True) + 1e-6 / usual
        sizes = np.sum(sides**2, axis=1) * usual / _STEP_RIDGE + 1
        explained = np.einsum("gn,gns->gs", values, sides) ** 2 * usual / _STEP_RIDGE / sizes / squares
        freedom = size - TERMS
        factors = -0.5 * (freedom * np.log(np.maximum(1 - explained, 1e-12)) + np.log(sizes))
        broken = np.logaddexp(np.log1p(-_BROKEN_SHARE), logsumexp(factors, 1, _BROKEN_SHARE / factors.shape[1]))
        return float(np.sum(broken - 0.5 * (log_determinant + freedom * np.log(squares[:, 0]))))

    logs = np.array(list(map_chunks(likelihood, lengths.tolist())))
    return float(lengths[np.argmax(logs >= logs.max() - _CONFIDENCE)])
