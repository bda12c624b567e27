"""The mathematics of averaged steps, shared by rasters and scattered points.

In a window, the smooth model is a quadratic with ridges on its slopes and curvatures. Each candidate edge adds a
step to it. With r the smooth model's residuals and s the indicator of the candidate's upper side, a = Σw·s·r and
b is the part of Σw·s that the quadratic cannot explain. The step's height is a/(b + λ), and its log Bayes factor is

    −(ν/2)·log(1 − a²/((b + λ)·Q)) − ½·log(1 + b/λ),

where Q is the residual sum of squares and ν the weight behind it. The noise level is thereby each window's own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.checks import Array

TERMS = 6
# These five were tuned on the synthetic steps, circles and corners of the accuracy benchmark.
_STEP_RIDGE = 0.1  # λ: a step is expected to be about three times the noise
_PRIOR_LOG_ODDS = -2.0
_NOISE_PRIOR_WEIGHT = 4.0  # the overall noise level counts as this many observations
_LEAST_SIGN = 8.0  # of a coarse candidate's squared z-score, below which the full search is skipped
_MISFIT = 1.25  # the share of a window's excess residual variance that counts as its bias

_ROUNDING = 1e-6  # allows for a single-precision sum, as a share of the most that its terms could add up to


@dataclass(frozen=True)
class Prior:
    """The overall noise variance, and the ridges on slopes and curvatures."""

    variance: float
    slope_ridge: float = 1e-3
    curvature_ridge: float = 1e-2

    @property
    def ridges(self) -> Array:
        return np.diag([1e-9, *[self.slope_ridge] * 2, *[self.curvature_ridge] * 3])


def quadratic_terms(x: Array, y: Array) -> Array:
    """A new last axis of six terms. Turning the map only turns the coefficients, so the ridges do not mind."""
    return np.stack([np.ones_like(x), x, y, x * x, np.sqrt(2) * x * y, y * y], axis=-1)


def fitting_weights(squared_radius: Array) -> Array:
    return np.maximum(1 - squared_radius**2, 0)


class SmoothFits:
    """The smooth model in each of n windows. ``terms`` is (n or 1, points, 6); ``weights`` is (n or 1, points)."""

    def __init__(self, terms: Array, weights: Array, values: Array, prior: Prior) -> None:
        if len(terms) == 1:
            gram = (weights @ (terms[0, :, :, None] * terms[0, :, None, :]).reshape(-1, TERMS**2)).reshape(
                -1, TERMS, TERMS
            )
        else:
            gram = (terms * weights[:, :, None]).swapaxes(1, 2) @ terms
        self.whitener = np.linalg.inv(np.linalg.cholesky(gram + prior.ridges))
        self.covariance = self.whitener.swapaxes(1, 2) @ self.whitener
        self.weight = np.broadcast_to(gram[:, 0, 0], len(values))
        level = np.sum(weights * values, axis=1) / np.maximum(self.weight, 1e-300)
        centred = values - level[:, None]
        self.coefficients = _apply(self.covariance, _apply(terms.swapaxes(1, 2), weights * centred))
        residuals = centred - _apply(terms, self.coefficients)
        weighted = weights * residuals
        self.squares = np.einsum("ij,ij->i", weighted, centred) + _NOISE_PRIOR_WEIGHT * prior.variance
        self.coefficients[:, 0] += level
        # On this scale single precision is enough, whatever the units of the values.
        self.pull = (weighted / np.sqrt(self.squares[:, None])).astype(np.float32)

    def _explained(self, chosen: Array | slice, pull_above: Array, terms_above: Array) -> tuple[Array, Array]:
        """a/√Q over b + λ, and b + λ. Sums above are (candidates, windows) and (candidates, windows or 1, 6)."""
        whitener = (self.whitener if len(self.whitener) == 1 else self.whitener[chosen]).astype(np.float32)
        white = terms_above.swapaxes(0, 1) @ whitener.swapaxes(1, 2)
        size = np.maximum(terms_above[:, :, 0] - np.einsum("ntk,ntk->tn", white, white), 0) + np.float32(_STEP_RIDGE)
        return pull_above / size, size

    def shows_a_step(self, pull_above: Array, terms_above: Array) -> Array:
        heights, _ = self._explained(slice(None), pull_above, terms_above)
        return (heights * pull_above).max(axis=0) * (self.weight + _NOISE_PRIOR_WEIGHT) > _LEAST_SIGN

    def weigh_steps(
        self, chosen: Array, pull_above: Array, terms_above: Array, log_prior: Array
    ) -> tuple[Array, Array, Array]:
        """Each candidate's probability and height in the chosen windows, and the share of Q that is left."""
        heights, size = self._explained(chosen, pull_above, terms_above)
        left = heights * pull_above
        np.maximum(np.subtract(1, left, out=left), np.float32(1e-6), out=left)
        logs = np.log(left)
        logs *= (-0.5 * (self.weight[chosen] + _NOISE_PRIOR_WEIGHT)).astype(np.float32)
        logs += log_prior + np.float32(_PRIOR_LOG_ODDS) - 0.5 * np.log(size / np.float32(_STEP_RIDGE))
        top = np.maximum(logs.max(axis=0), 0)
        logs -= top
        chances = np.exp(np.maximum(logs, np.float32(-40), out=logs), out=logs)
        no_step = np.exp(-np.minimum(top, 60))
        total = chances.sum(axis=0) + no_step
        chances /= total
        heights *= np.sqrt(self.squares[chosen]).astype(np.float32)
        return chances, heights, np.einsum("tn,tn->n", chances, left) + no_step / total

    def allow_for_steps(self, chosen: Array, step_moments: Array, share_left: Array) -> None:
        """Refit the quadratic to what the mean step leaves, given that step's Σw·step·terms."""
        covariance = self.covariance if len(self.covariance) == 1 else self.covariance[chosen]
        self.squares[chosen] *= share_left
        self.coefficients[chosen] -= _apply(covariance, step_moments)

    @property
    def variance(self) -> Array:
        """The noise variance in each window. It is higher where the model misses, as at a junction."""
        return _variance(self.squares, self.weight)


class StepScreen:
    """The smooth model alone, for the many windows that have the same points and weights and show no step.

    The coefficients, and each coarse candidate's a/√(b + λ), are then fixed linear functions of the values.
    ``terms`` is (points, 6), ``weights`` is (points,), and ``upper`` is the (candidates, points) indicator s.
    """

    def __init__(self, terms: Array, weights: Array, upper: Array, prior: Prior) -> None:
        self._weights, self.weight, self._prior_squares = weights, weights.sum(), _NOISE_PRIOR_WEIGHT * prior.variance
        weighted_terms = terms.T * weights
        self._whitener = np.linalg.inv(np.linalg.cholesky(weighted_terms @ terms + prior.ridges))
        self._white_terms = self._whitener @ weighted_terms
        white = upper @ self._white_terms.T
        size = np.maximum(upper @ weights - np.sum(white**2, axis=1), 0) + _STEP_RIDGE
        self._signs = ((upper * weights - white @ self._white_terms) / np.sqrt(size[:, None])).astype(np.float32)

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The (6, windows) coefficients and the variances, of (points, windows) values, which it overwrites.

        The variance is NaN for a window that needs :class:`SmoothFits`: it has a NaN, or shows a step, or is within
        rounding of doing so. That also keeps the other variances within 0.1%, however steep the ground.
        """
        level = values[len(values) // 2].copy()
        with np.errstate(over="ignore", invalid="ignore"):
            values -= level
            white = self._white_terms @ values
            signs = self._signs @ values.astype(np.float32)
            total = self._weights @ np.square(values, out=values)
            squares = total - np.einsum("kn,kn->n", white, white) + self._prior_squares
            largest = np.abs(signs, out=signs).max(axis=0) + _ROUNDING * np.sqrt(total)
            plain = largest**2 * (self.weight + _NOISE_PRIOR_WEIGHT) < _LEAST_SIGN * squares
            coefficients = self._whitener.T @ white
        coefficients[0] += level
        return coefficients, np.where(plain, _variance(squares, self.weight), np.nan)


def _variance(squares: Array, weight: Array) -> Array:
    return squares / np.maximum(weight + _NOISE_PRIOR_WEIGHT - 2, 1)


def _apply(matrices: Array, vectors: Array) -> Array:
    return vectors @ matrices[0].T if len(matrices) == 1 else (matrices @ vectors[:, :, None])[:, :, 0]


def trust(weight: Array, variance: Array, usual_variance: Array | float) -> Array:
    """One over a window's likely squared error: its noise over its size, plus any misfit beyond chance."""
    excess = np.maximum(variance / usual_variance - 1 - np.sqrt(2 / np.maximum(weight, 1)), 0)
    return 1 / (1 / np.maximum(weight, 1e-9) + _MISFIT * excess)


def learn_prior(coefficients: Array, covariances: Array, variances: Array, prior: Prior) -> Prior:
    """Ridges from how large the coefficients of lightly ridged windows are, beyond what noise explains."""

    def ridge(terms: slice) -> float:
        noise = np.einsum("nkk->nk", covariances)[:, terms]
        signal = coefficients[:, terms] ** 2 / variances[:, None] - noise
        noise = np.broadcast_to(noise, signal.shape)
        reliable = 1 / (noise + np.median(noise)) ** 2
        return max(1 / max(float(np.average(signal, weights=reliable)), 0.1 * float(np.median(noise))), 1e-9)

    return Prior(prior.variance, ridge(slice(1, 3)), ridge(slice(3, 6)))
