"""Held-out errors, how their size grows with the gap to the data, and the error that follows for a whole map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..base.checks import Array
from ..windows.layout import Layout, Trial
from ..windows.observations import Observations

_KNOT_SPACING = math.log(2)
_FARTHEST_BELOW = math.log(1.4)  # how far the growth is followed below the smallest gaps that were held out


class HeldOut(NamedTuple):
    """Predictions at some rows of the places. ``scale`` is the method's own guess at each error's size, or 1."""

    rows: Array
    predicted: Array
    scale: Array

    @classmethod
    def of(cls, rows: Array, results: Array) -> HeldOut:
        """From predictions, or from columns of prediction and scale."""
        return cls(rows, results, np.ones(len(rows))) if results.ndim == 1 else cls(rows, *results.T)


@dataclass(frozen=True)
class CrossValidation:
    """Leave-one-out predictions. ``rows`` are the positions, in the data given to ``fit``, of the points used."""

    rows: Array
    observed: Array
    predicted: Array
    weights: Array

    @classmethod
    def of(cls, data: Observations, rows: Array, predicted: Array) -> CrossValidation:
        order = np.argsort(data.order[rows])
        rows = rows[order]
        return cls(data.order[rows], data.values[rows], predicted[order], data.weights[rows])

    def _mean(self, losses: Array) -> float:
        known = np.isfinite(losses)
        return float(np.average(losses[known], weights=self.weights[known])) if known.any() else float("nan")

    @property
    def rmse(self) -> float:
        return self._mean((self.observed - self.predicted) ** 2) ** 0.5

    @property
    def mae(self) -> float:
        return self._mean(np.abs(self.observed - self.predicted))


class GapRamps:
    """Terms whose sum is a broken line in log gap. It is level beyond the largest gaps that were held out."""

    def __init__(self, gaps: Array) -> None:
        low, high = np.log(np.quantile(gaps, [0.02, 0.99]))
        self._knots = np.linspace(low, max(high, low + 1e-3), 2 + int((high - low) / _KNOT_SPACING))

    def __call__(self, gaps: Array) -> Array:
        """(gaps, terms), so that each term's coefficient is the local power of the gap."""
        starts = np.r_[self._knots[0] - _FARTHEST_BELOW, self._knots[1:-1]]
        return np.clip(np.log(gaps)[:, None], starts, self._knots[1:]) - self._knots[:-1]

    def farness(self, gaps: Array) -> Array:
        """From 0 at the smallest gaps to 1 at the largest."""
        return np.interp(np.log(gaps), self._knots[[0, -1]], [0, 1])


def fit_powers(
    errors: Array, logs: Array, weights: Array, ridge: float, bounds: Sequence[tuple[float, float]]
) -> Array:
    """The powers by which some signs set the size of errors, by a Laplace likelihood, which heavy tails do not upset.

    For |errors| e (n,) and the signs' centred logs S (n, k), the powers p minimise log mean(e·exp(−Sp)) + ridge·|p|².
    """
    shares = weights / weights.sum()
    centred = logs - shares @ logs

    def objective(powers: Array) -> tuple[float, Array]:
        scaled = shares * errors * np.exp(-centred @ powers) + 1e-300
        return math.log(scaled.sum()) + ridge * powers @ powers, 2 * ridge * powers - scaled @ centred / scaled.sum()

    return minimize(objective, np.zeros(logs.shape[1]), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x


def map_rmse(layout: Layout, left_out: HeldOut, in_trials: Sequence[tuple[Trial, HeldOut]]) -> float:
    """The held-out RMSE under area weights, scaled for any difference that is left between its gaps and the cells'."""
    trials, parts = [trial for trial, _ in in_trials], [left_out, *(held for _, held in in_trials)]
    errors = np.abs(np.concatenate([part.predicted - layout.places.values[part.rows] for part in parts]))
    known = np.isfinite(errors)
    if not known.any():
        return math.nan
    gaps, weights = (
        layout.held_out_gaps(left_out.rows, trials)[known],
        layout.area_weights(left_out.rows, trials)[known],
    )
    ramps = GapRamps(gaps)
    terms = ramps(gaps)
    powers = fit_powers(errors[known], terms, np.ones(len(gaps)), 2 / len(gaps), [(0, 1.5)] * terms.shape[1])
    at_cells, held_out = (np.exp(2 * each @ powers) for each in (ramps(layout.cell_gaps), terms))
    return math.sqrt(weights @ errors[known] ** 2 * at_cells.mean() / (weights @ held_out))
