"""Prediction intervals from leave-one-out errors, scaled to local conditions (locally weighted conformal).

An error's expected size is a product of powers of three signs: the size of the errors nearby, how much the nearest
values differ from the estimate, and the distance to the data. The powers are fitted to the leave-one-out errors.
The interval takes its width from a quantile of the errors so scaled.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln, stdtrit

from ..base.checks import Array, InputError
from ..base.execution import map_points, map_rows
from ..geometry.space import unembed
from ..windows.kernels import Window
from ..windows.neighbourhood import Neighbourhoods, local_means
from ..windows.observations import Observations

_NEIGHBOUR_COUNTS = (8, 16, 32, 64, 128, 256)
_ROUGHNESS_NEIGHBOURS = 10
_FLOOR = 0.1  # the share of its usual value added to each sign, so that a chance zero cannot close an interval
_RIDGE = 4.0
_TAIL_SHAPES = np.array([3.0, 4, 6, 9, 15, 40])
_TAIL_POINTS = 10
_FITTED_NUMBERS = 3
_FEWEST = 3


def _laplace_misfit(errors: Array, scale: Array) -> float:
    return len(errors) * math.log(max(float(np.mean(errors / scale)), 1e-300)) + float(np.log(scale).sum())


def _fit_powers(errors: Array, logs: Array) -> Array:
    """Maximise the Laplace likelihood, which heavy tails do not upset, with a pull towards no effect.

    For |errors| e (n,) and the signs' centred logs S (n, 3), the powers p minimise log mean(e·exp(−Sp)) + ridge·|p|²/n.
    """
    centred = logs - logs.mean(axis=0)

    def objective(powers: Array) -> tuple[float, Array]:
        scaled = errors * np.exp(-centred @ powers) + 1e-300
        shrink = _RIDGE / len(errors)
        return math.log(scaled.mean()) + shrink * powers @ powers, 2 * shrink * powers - scaled @ centred / scaled.sum()

    return minimize(objective, np.zeros(3), jac=True, method="L-BFGS-B", bounds=[(0, 1.2)] * 3, tol=1e-12).x


def _fit_tails(scores: Array) -> tuple[Array, Array]:
    """For Student's t with each of several degrees of freedom, its share of the likelihood and its best scale."""
    squares, shapes = scores[:: 1 + len(scores) // 5000, None] ** 2, _TAIL_SHAPES
    variances = np.full(len(shapes), squares.mean() + 1e-300)
    for _ in range(30):
        variances = (
            np.mean(squares * (shapes + 1) / (shapes + squares / variances), axis=0) + 1e-9 * squares.mean() + 1e-300
        )
    densities = gammaln((shapes + 1) / 2) - gammaln(shapes / 2) - np.log(shapes * variances) / 2
    logs = np.sum(densities - (shapes + 1) / 2 * np.log1p(squares / (shapes * variances)), axis=0)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), np.sqrt(variances)


class Conformal:
    """``scale`` is the method's own guess at the size of each error, if it has one."""

    def __init__(self, data: Observations, rows: Array, predicted: Array, scale: Array | None = None) -> None:
        known = np.isfinite(predicted)
        if known.sum() < _FEWEST:
            raise InputError(
                f"Only {known.sum()} observations can be predicted from the others; a prediction interval needs at "
                f"least {_FEWEST}. Add points, widen the window, or ask for a confidence interval."
            )
        self._data, positions, predicted = data, data.positions[rows[known]], predicted[known]
        errors = np.abs(data.values[rows[known]] - predicted)
        if scale is not None:
            errors /= np.maximum(scale[known], 1e-150)
        self._errors = Observations(unembed(positions), errors, geographic=positions.shape[1] == 3)
        order, floor = self._errors.order, _FLOOR * float(errors.mean()) + 1e-150
        errors, positions, predicted = errors[order], positions[order], predicted[order]

        counts = [count for count in _NEIGHBOUR_COUNTS if count <= len(self._errors.sites) / 2] or [len(errors)]
        levels = {
            k: map_points(partial(self._nearby_errors, count=k, skip_site=True), self._errors.positions) for k in counts
        }
        self._count = min(counts, key=lambda count: _laplace_misfit(errors, levels[count] + floor))
        others = map_rows(lambda part: self._data_signs(positions[part], predicted[part], True), positions)
        signs = np.column_stack([levels[self._count], others])
        self._usual = signs.mean(axis=0) + 1e-150
        self._powers = _fit_powers(errors, self._logs(signs))
        self._scores = np.sort(errors / np.exp(self._logs(signs) @ self._powers))
        self._root_mean_square = float(np.sqrt(np.mean(self._scores**2)))
        self._tail_weights, self._tail_scales = _fit_tails(self._scores)

    def _logs(self, signs: Array) -> Array:
        return np.log(signs / self._usual + _FLOOR)

    def _nearby_errors(self, points: Array, count: int, skip_site: bool = False) -> Array:
        window = Window("epanechnikov", "nearest", count)
        return np.nan_to_num(local_means(self._errors, window, points, self._errors.values, skip_site=skip_site))

    def _data_signs(self, points: Array, estimate: Array, skip_site: bool) -> Array:
        data, roughness = self._data, np.zeros(len(points))
        for block in Neighbourhoods(
            data, Window("bisquare", "nearest", _ROUGHNESS_NEIGHBOURS), points, skip_site=skip_site
        ):
            gaps = data.values[block.members] - estimate[block.rows, None]
            roughness[block.rows] = np.sum(block.weights * gaps**2, axis=1) / (block.weights.sum(axis=1) + 1e-300)
        return np.column_stack([np.sqrt(roughness), data.kth_distance(points, _FEWEST, skip_site=skip_site)])

    def _quantile(self, level: float) -> float:
        """The scores' own quantile. With few scores it is erratic, so a fitted Student's t steadies it."""
        count = len(self._scores)
        trust = max(0.0, 1 - _TAIL_POINTS / (_TAIL_POINTS + count * (1 - level)) - 1 / (count * (1 - level)))
        fitted = float(
            self._tail_weights @ (self._tail_scales * stdtrit(np.minimum(_TAIL_SHAPES, count), (1 + level) / 2))
        )
        # The scores are slightly too small, since the powers and the method's settings were fitted to them.
        return (trust * float(np.quantile(self._scores, level)) + (1 - trust) * fitted) * (1 + _FITTED_NUMBERS / count)

    def around(self, points: Array, estimate: Array, level: float, scale: Array | None = None) -> Array:
        """Columns of estimate, standard error of a new observation, lower and upper limit."""
        signs = np.column_stack([self._nearby_errors(points, self._count), self._data_signs(points, estimate, False)])
        size = np.exp(self._logs(signs) @ self._powers) * (1 if scale is None else scale)
        reach = self._quantile(level) * size
        return np.column_stack([estimate, self._root_mean_square * size, estimate - reach, estimate + reach])
