"""The terms of a regression on a scale that is safe to compute with, and the global fit that local ones depart from."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.checks import Array, InputError
from ..estimation.basis import Basis
from ..windows.observations import Observations
from .families import FAMILY, check_values

INTERCEPT = "const"
_LEAST_SPREAD = 1e-4  # of a term's usual variance: what a window must hold that the other terms do not explain
_LEAST_CASES = 0.5  # the same for a category, in observations


class GlobalFit(NamedTuple):
    """The ordinary regression, with one coefficient for each term over the whole map."""

    coefficients: Array
    se: Array
    aicc: float
    r2: float


def aicc(family: str, count: int, deviance: Array | float, enp: Array | float) -> Array:
    """The corrected Akaike criterion, as mgwr and GWmodel define it. It is infinite for a fit with no freedom left."""
    free = count - np.asarray(enp) - (2 if family == "gaussian" else 1)
    spare = np.maximum(free, 1e-9)
    if family == "gaussian":
        score = count * np.log(2 * np.pi * np.maximum(deviance, 1e-300) / count) + count * (count + enp) / spare
    else:
        score = deviance + 2 * enp + 2 * enp * (enp + 1) / spare
    return np.where(free > 0, score, np.inf)


class Design:
    """``x`` is (n, p): a column of ones, then the covariates standardised. ``to_plain`` @ β is in the data's units.

    ``beta`` is the global fit and ``eta`` its linear predictor, the log of any exposure included. A local fit estimates
    a departure δ from it, so a term that a window cannot estimate falls back on its global coefficient.
    """

    def __init__(self, data: Observations, names: Sequence[str], family: str, exposure: Array | None = None) -> None:
        self.data, self.kind, self.terms = data, family, [INTERCEPT, *names]
        if len(data) < len(self.terms) + 3:
            raise InputError(
                f"There are too few points: {len(self.terms)} terms need at least {len(self.terms) + 3}, and there are "
                f"{len(data)}. Add points, or remove covariates."
            )
        if INTERCEPT in names:
            raise InputError(f"A covariate is called '{INTERCEPT}', which is the intercept's name. Rename it.")
        check_values(family, data.values)
        Basis(data, covariates=names).usable_orders(0, 0)  # names what is constant or collinear
        self.means, self.scales = data.covariates.mean(axis=0), data.covariates.std(axis=0)
        self.x, self.y = self.standardised(data.covariates), data.values
        self.to_plain = np.diag(np.r_[1, 1 / self.scales])
        self.to_plain[0, 1:] = -self.means / self.scales
        self.exposure = np.ones(len(data)) if exposure is None else exposure
        # Weights are precisions for a measurement, and numbers of trials or of repeats otherwise.
        self.weight_scale = 1.0 if family == "gaussian" else data.weight_scale
        self.weights = data.weights * self.weight_scale
        self._measure_spreads()
        self._fit_globally()

    def standardised(self, covariates: Array) -> Array:
        return np.column_stack([np.ones(len(covariates)), (covariates - self.means) / self.scales])

    def _measure_spreads(self) -> None:
        """For each term, the least information that a window must hold: a share of its own, and a number of cases."""
        low, high = self.x.min(axis=0), self.x.max(axis=0)
        two_valued = ((self.x == low) | (self.x == high)).all(axis=0) & (low < high)
        # One huge value must not make every other window seem to hold no spread.
        usual = np.diff(np.quantile(self.x[:: 1 + len(self.x) // 20_000], [0.25, 0.75], axis=0), axis=0)[0] / 1.35
        self.spreads = np.where(two_valued, high - low, np.where(usual > 0, np.minimum(usual, 1), 1)) ** 2
        self.least_share, self.least_cases = _LEAST_SPREAD * self.spreads, _LEAST_CASES * self.spreads * two_valued

    def _fit_globally(self) -> None:
        family, x, y, c = FAMILY[self.kind], self.x, self.y, self.weights
        offset, level = np.log(self.exposure), float(c @ y / (c @ self.exposure))
        start = {"gaussian": level, "poisson": math.log(max(level, 1e-300))}.get(self.kind, 0.0)
        beta = np.r_[start, np.zeros(x.shape[1] - 1)]
        for ridge in (0.0, 1.0):  # the second serves outcomes that a covariate separates perfectly
            penalty = ridge * np.diag(np.r_[0, self.spreads[1:] / 6])
            for _ in range(1 if self.kind == "gaussian" else 40):
                mu = family.mean(x @ beta + offset)
                information = (x.T * (c * family.variance(mu))) @ x + penalty
                step = np.linalg.lstsq(information, x.T @ (c * (y - mu)) - penalty @ beta, rcond=None)[0]
                moved = 0.0 if self.kind == "gaussian" else float(np.abs(x @ step).max())
                beta = beta + step * min(1, 3 / max(moved, 1e-9))
                if moved < 1e-10:
                    break
            if moved < 1e-6:
                break
            beta = np.r_[start, np.zeros(x.shape[1] - 1)] if not ridge else beta
        self.beta, self.eta = beta, x @ beta + offset
        mu = family.mean(self.eta)
        self.usual_information = float(np.mean(c * family.variance(mu)))
        self.deviance, self.null_deviance = (float(c @ family.deviance(y, m)) for m in (mu, level * self.exposure))
        self._covariance = self.to_plain @ np.linalg.pinv(information) @ self.to_plain.T

    def global_fit(self, dispersion: float = 1.0) -> GlobalFit:
        """``dispersion`` is that of overdispersed counts."""
        count, p = self.x.shape
        variance = self.deviance / (count - p) if self.kind == "gaussian" else dispersion
        return GlobalFit(
            self.to_plain @ self.beta,
            np.sqrt(variance * np.diag(self._covariance)),
            float(aicc(self.kind, count, self.deviance / dispersion, p)),
            1 - self.deviance / max(self.null_deviance, 1e-300),
        )

    def at_sites(self, sites: Array) -> Design:
        """The observations at some ascending sites, with the scales and the global fit of the whole."""
        part, rows = copy.copy(self), self.data.rows_of(sites)
        part.data = self.data.at_sites(sites)
        for name in ("x", "y", "exposure", "weights", "eta"):
            setattr(part, name, getattr(self, name)[rows])
        return part
