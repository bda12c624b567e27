"""The null hypothesis of every break test in points: kriging's Gaussian model, which is rough but continuous.

It is fitted to the whole map, and gives the shape of the covariance. Each window has a trend and a size of its own.
That fit takes any true breaks for roughness, so the surface's share is then judged again in windows that may hold one.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dtrtrs
from scipy.special import logsumexp

from ..base.checks import Array
from ..base.execution import map_chunks
from ..estimation.basis import Basis
from ..gaussian.covariance import CovarianceRequest, factorise
from ..gaussian.fitting import Fitter
from ..windows.observations import Observations
from .averaged_steps import TERMS, quadratic_terms
from .sites import Sites

_LEAST_NUGGET = 1e-6  # of the sill, so that exact values can be solved
_GROUP_SIZE, _MOST_GROUPS = 48, 80
_SHARES = np.geomspace(4.0**-6, 1, 19)  # of the surface that was fitted
_BROKEN_SHARE, _STEP_RIDGE = 0.3, 0.1  # of the groups, before looking; and the prior precision of a step's height
_CONFIDENCE = 1.35  # in log-likelihood: a one-sided 95% bound
_ANGLES = np.linspace(0, np.pi, 24, endpoint=False)


class Unbroken:
    """Variances are in units of the semivariance between usual neighbours."""

    def __init__(self, sites: Sites) -> None:
        data = Observations(sites.flat, sites.values, sites.weights)
        nestings = [("exponential", "matern")]
        ((_, model),) = Fitter(data, Basis(data), 0, 0).mixture(CovarianceRequest(ratio=None), nestings)
        self._spacing = sites.usual_spacing
        self._model, self._nugget = model, (model.covariance.nugget + _LEAST_NUGGET * model.sill) * sites.weights.mean()
        self._rescale(1)
        self._rescale(self._roughest_share(sites))

    def _unit(self, share: float) -> float:
        return self._nugget + share * (self._model.sill - self._model.at(np.array([self._spacing]))[0])

    def _rescale(self, share: float) -> None:
        unit = self._unit(share)
        self._model, self._nugget = self._model.scaled(share / unit), self._nugget / unit

    def _roughest_share(self, sites: Sites) -> float:
        """The largest that the data allow.

        The likelihood is a product over groups of n sites, with each one's quadratic and scale integrated out. With z
        and s whitened, a group gives (|C||XᵀC⁻¹X|)^-½ (zᵀz)^−(n − 6)/2. It may also hold any straight step s, whose
        height has the prior precision λ. That multiplies it by the Bayes factor

            (1 + sᵀs/λ)^-½ · (1 − (sᵀz)² / ((sᵀs + λ)·zᵀz))^−(n − 6)/2.
        """
        count = max(1, len(sites) // _GROUP_SIZE)
        centres = np.random.default_rng(0).permutation(sites.centres(max(1, len(sites) // count)))
        members, _, x, y = sites.around(centres[: min(count, _MOST_GROUPS)], _GROUP_SIZE)
        size, (surface, noise) = members.shape[1], self.covariances(sites, members)
        ranks = (x[:, :, None] * np.cos(_ANGLES) + y[:, :, None] * np.sin(_ANGLES)).argsort(axis=1).argsort(axis=1)
        steps = (ranks[:, :, :, None] >= np.arange(1, size, 2)).reshape(len(x), size, -1)
        columns = np.dstack([sites.values[members] / sites.noise, steps])

        def likelihood(share: float) -> float:
            white, log_determinant = whiten(
                surface * (share / self._unit(share)), noise / self._unit(share), x, y, columns
            )
            z, s = white[:, :, 0], white[:, :, 1:]  # (groups, n) and (groups, n, steps)
            zz, ss = np.sum(z**2, axis=1, keepdims=True) + 1e-6, np.einsum("gns,gns->gs", s, s)
            explained = np.einsum("gn,gns->gs", z, s) ** 2 / ((ss + _STEP_RIDGE) * zz)
            factors = -0.5 * (np.log1p(ss / _STEP_RIDGE) + (size - TERMS) * np.log(np.maximum(1 - explained, 1e-12)))
            broken = np.logaddexp(np.log1p(-_BROKEN_SHARE), logsumexp(factors, 1, _BROKEN_SHARE / factors.shape[1]))
            return float(np.sum(broken - 0.5 * (log_determinant + (size - TERMS) * np.log(zz[:, 0]))))

        # The curve is smooth, so every third share is enough to interpolate it.
        rungs = np.arange(len(_SHARES))
        logs = CubicSpline(rungs[::3], list(map_chunks(likelihood, _SHARES[::3].tolist())))(rungs)
        return float(_SHARES[logs >= logs.max() - _CONFIDENCE].max())

    def covariances(self, sites: Sites, members: Array) -> tuple[Array, Array]:
        """For (windows, n) members: the surface's (windows, n, n) covariances, and the variances of the noise."""
        points, rows = self._model.locate(sites.flat[members.ravel()]), np.arange(members.size).reshape(members.shape)
        return self._model.stacked(points, rows, points, rows), self._nugget / sites.weights[members]


def whiten(covariances: Array, noise: Array, x: Array, y: Array, columns: Array) -> tuple[Array, Array]:
    """Columns (windows, n, any) made independent and freed of a quadratic X; and log|C||XᵀC⁻¹X|."""
    factors = factorise(covariances, noise)
    sides = np.concatenate([quadratic_terms(x, y), columns], axis=2)
    white = np.array([dtrtrs(factor.T, each, trans=True)[0] for factor, each in zip(factors, sides)])
    basis, spreads, _ = np.linalg.svd(white[:, :, :TERMS], full_matrices=False)
    spanned = spreads > 1e-9 * spreads[:, :1]
    basis, white = basis * spanned[:, None], white[:, :, TERMS:]
    logs = np.log(np.einsum("gii->gi", factors)).sum(axis=1) + np.log(np.where(spanned, spreads, 1)).sum(axis=1)
    return white - basis @ (basis.swapaxes(1, 2) @ white), 2 * logs
