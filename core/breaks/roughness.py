"""The null hypothesis of the break test: a field that is continuous, but as rough as the data are.

In each window the values are a quadratic plus errors with the variogram s²·(1/w + d/ℓ). That is noise plus a
Brownian surface, which is what an exponential or spherical covariance looks like at short range. The scale s is each
window's own, and one length ℓ holds for the map. Where the data have a grain, d is stretched across it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from ..base.checks import Array
from ..base.execution import compact_chunks, map_chunks
from .averaged_steps import TERMS, quadratic_terms
from .grain import Model
from .sites import Sites

_GROUP_SIZE = 48
_MOST_GROUPS = 80
_LENGTHS = np.geomspace(1 / 30, 300, 25)  # in point spacings
_BROKEN_SHARE = 0.3  # of the groups, before looking
_STEP_RIDGE = 0.1
_CONFIDENCE = 1.35  # in log-likelihood: a one-sided 95% bound
_ANGLES = np.linspace(0, np.pi, 24, endpoint=False)


class Roughness(NamedTuple):
    """ℓ, and the model whose grain stretches the distances."""

    length: float
    grain: Model


def whiten(
    sites: Sites, members: Array, x: Array, y: Array, grain: Model, slopes: Array, columns: Array
) -> tuple[Array, Array]:
    """Columns (windows, sites, any) made independent under the null and freed of the quadratic; and log|covariance|.

    ``slopes`` is each window's radius over ℓ.
    """
    covariance = slopes[:, None, None] * (
        4 * grain.stretch - grain.distances(x, y)
    )  # any large constant serves, as the mean is fitted
    np.einsum("gii->gi", covariance)[:] += 1 / sites.weights[members]
    factor = np.linalg.cholesky(covariance)
    white = np.linalg.solve(factor, np.concatenate([quadratic_terms(x, y), columns], axis=2))
    basis, spreads, _ = np.linalg.svd(white[:, :, :TERMS], full_matrices=False)
    spanned = spreads > 1e-9 * spreads[:, :1]
    basis, white = basis * spanned[:, None], white[:, :, TERMS:]
    logs = np.log(np.einsum("gii->gi", factor)).sum(axis=1) + np.log(np.where(spanned, spreads, 1)).sum(axis=1)
    return white - basis @ (basis.swapaxes(1, 2) @ white), 2 * logs


def fit_roughness(sites: Sites, grain: Model, seed: int) -> Roughness:
    """The shortest ℓ, so the roughest field, that the data allow.

    The likelihood is a product over groups of n sites, with each one's quadratic and scale integrated out. With z and s
    whitened, a group gives (|C||XᵀC⁻¹X|)^-½ (zᵀz)^−(n − 6)/2. So that true breaks are not taken for roughness, it may
    also hold any straight step s, whose height has the prior precision λ. That multiplies it by the Bayes factor

        (1 + sᵀs/λ)^-½ · (1 − (sᵀz)² / ((sᵀs + λ)·zᵀz))^−(n − 6)/2.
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
        white, log_determinant = whiten(sites, members, x, y, grain, radii / length, columns)
        z, s = white[:, :, 0], white[:, :, 1:]  # (groups, n) and (groups, n, steps)
        # The variance of a difference between neighbours sets the scale of a likely step.
        ridge = _STEP_RIDGE / (1 + radii / length * np.sqrt(np.pi / size))[:, None]
        zz, ss = np.sum(z**2, axis=1, keepdims=True) + 1e-5 * ridge, np.sum(s**2, axis=1)
        explained = np.einsum("gn,gns->gs", z, s) ** 2 / ((ss + ridge) * zz)
        freedom = size - TERMS
        factors = -0.5 * (np.log1p(ss / ridge) + freedom * np.log(np.maximum(1 - explained, 1e-12)))
        broken = np.logaddexp(np.log1p(-_BROKEN_SHARE), logsumexp(factors, 1, _BROKEN_SHARE / factors.shape[1]))
        return float(np.sum(broken - 0.5 * (log_determinant + freedom * np.log(zz[:, 0]))))

    # The curve is smooth, so every third length is enough to interpolate it.
    rungs = np.arange(len(lengths))
    logs = CubicSpline(rungs[::3], list(map_chunks(likelihood, lengths[::3].tolist())))(rungs)
    return Roughness(float(lengths[np.argmax(logs >= logs.max() - _CONFIDENCE)]), grain)
