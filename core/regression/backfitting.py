"""Fits terms that each have a window of their own, and chooses those windows.

Term j's coefficients are a one-covariate local regression of its partial residual: bⱼ = Cⱼ(r + xⱼbⱼ), where r is the
residual of the whole model and Cⱼv = Wⱼ(xⱼv) / Wⱼ(xⱼ²). So bⱼ = Bⱼy for a matrix Bⱼ, from which come
ENPⱼ = tr(XⱼBⱼ) and Var bⱼ = σ²·diag(Bⱼc⁻¹Bⱼᵀ). ``x`` and ``b`` are (n, p), and c holds the case weights.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..base.checks import Array
from ..base.execution import advance, checkpoint
from .design import aicc
from .smoothers import Smoother

_LEAST_SPREAD = 1e-6
_MOST_SWEEPS = 150
_MEMORY = 5
_PROBES = 64


class Term:
    """``C`` for one column of x and one window. ``trace`` is its ENP if it stood alone."""

    def __init__(self, x: Array, smoother: Smoother) -> None:
        self.x, self.smoother = x, smoother
        squares, totals = smoother(np.column_stack([x * x, np.ones(len(x))])).T
        self.squares = squares + _LEAST_SPREAD * totals * (squares < _LEAST_SPREAD * totals)
        self.trace = float(np.sum(smoother.own * x * x / self.squares))

    def __call__(self, values: Array) -> Array:
        """For (n,) or (n, any)."""
        return (self.smoother((self.x * values.T).T).T / self.squares).T


def backfit(terms: Sequence[Term], y: Array, b: Array, tolerance: float) -> Array:
    """Sweep until the terms stop moving. ``b`` is (p, n), or (p, n, any) for ``y`` of (n, any).

    Correlated terms trade places slowly, so the sweeps are extrapolated by Anderson's method.
    """
    results: list[Array] = []
    moves: list[Array] = []
    for _ in range(_MOST_SWEEPS):
        new, residuals = b.copy(), y - sum((term.x * each.T).T for term, each in zip(terms, b))
        for j, term in enumerate(terms):
            checkpoint()
            partial = residuals + (term.x * new[j].T).T
            new[j] = term(partial)
            residuals = partial - (term.x * new[j].T).T
        move = (new - b).ravel()
        if np.linalg.norm(move) <= tolerance * np.linalg.norm(new):
            break
        results, moves = [*results[1 - _MEMORY :], new], [*moves[1 - _MEMORY :], move]
        gram = np.array([[first @ second for second in moves] for first in moves])
        shares = np.linalg.solve(gram + 1e-8 * gram[-1, -1] * np.eye(len(gram)), np.ones(len(gram)))
        b = sum((share * each for share, each in zip(shares / shares.sum(), results)), np.zeros(()))
    return new


class Search(NamedTuple):
    rungs: list[int]
    b: Array


def search(
    term_at: Callable[[int, int], Term], rungs: int, start: Search, y: Array, weights: Array, cost: float
) -> Search:
    """Backfit, and let each term move up or down a ladder of windows. ``term_at`` takes a term's number and a rung.

    A move is judged by the whole model's AICc, with ``cost`` times the sum of the terms' own traces for its ENP.
    Terms that overlap use fewer parameters together than apart, so it may be under 1.
    """
    chosen, b, count = list(start.rungs), start.b.copy(), len(y)
    terms = [term_at(j, rung) for j, rung in enumerate(chosen)]
    still = 0
    for sweep in range(_MOST_SWEEPS // 5):
        advance(sweep / 12)
        residuals, before = y - sum(term.x * each for term, each in zip(terms, b)), list(chosen)
        for j in range(len(terms)):
            partial, others = residuals + terms[j].x * b[j], sum(term.trace for term in terms) - terms[j].trace
            tried: dict[int, tuple[float, Array]] = {}
            waiting = {chosen[j], *(range(rungs - 1, 0, -3) if sweep % 4 == 0 else ())}
            while waiting:
                for rung in waiting:
                    checkpoint()
                    term = term_at(j, rung)
                    fit = term(partial)
                    squares = float(weights @ (partial - term.x * fit) ** 2)
                    tried[rung] = float(aicc("gaussian", count, squares, cost * (others + term.trace))), fit
                chosen[j] = min(tried, key=lambda rung: (tried[rung][0], -rung))
                waiting = {rung for rung in range(chosen[j] - 2, chosen[j] + 3) if 0 <= rung < rungs} - set(tried)
            terms[j], b[j] = term_at(j, chosen[j]), tried[chosen[j]][1]
            residuals = partial - terms[j].x * b[j]
        still = (still + 1) * (chosen == before)
        if still > 1 and sweep >= 4:
            break
        b = backfit(terms, y, b, 1e-3)
    return Search(chosen, b)


class Inference(NamedTuple):
    """For σ = 1. ``b`` and ``variances`` are (p, n). ``noise`` (p, n, any) is b for values that are pure noise.

    ``of_sum`` is the variance of a given weighted sum of the terms' coefficients.
    """

    b: Array
    variances: Array
    of_sum: Array
    enps: Array
    influence: Array
    noise: Array


def _signs(weights: Array, count: int, seed: int) -> Array:
    return np.random.default_rng(seed).choice([-1.0, 1.0], (len(weights), count)) / np.sqrt(weights)[:, None]


def _probed_enps(terms: Sequence[Term], signs: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Each term's ENP, and its coefficients (p, n, probes) for the signs: in the whole model, and alone."""
    alone = np.array([term(signs) for term in terms])
    noise, x = backfit(terms, signs, alone, 3e-3), np.array([term.x * weights for term in terms])
    changes = np.einsum("jn,jnr,nr->j", x, noise - alone, signs) / signs.shape[1]
    return np.array([term.trace for term in terms]) + changes, noise, alone


def probed_aicc(terms: Sequence[Term], y: Array, b: Array, weights: Array, seed: int) -> float:
    """The AICc, with an estimated ENP. One seed gives rival models much the same error."""
    residuals = y - sum(term.x * each for term, each in zip(terms, backfit(terms, y, b, 1e-4)))
    signs = _signs(weights, int(np.clip(30_000 // len(y), 8, _PROBES)), seed)
    return float(aicc("gaussian", len(y), weights @ residuals**2, _probed_enps(terms, signs, weights)[0].sum()))


def solve_exactly(terms: Sequence[Term], y: Array, weights: Array, mix: Array, seed: int) -> Inference:
    """With n × n matrices: bⱼ = Kⱼr for Kⱼ = (I − CⱼXⱼ)⁻¹Cⱼ, and r = (I + Σ XⱼKⱼ)⁻¹y.

    A constant coefficient is reproduced exactly, so I − CⱼXⱼ is singular. A tiny ridge leaves the limit as it is.
    """
    eye, gains = np.eye(len(y)), []
    for number, term in enumerate(terms):
        advance(0.5 * number / len(terms))
        c = term.smoother.dense() * term.x / term.squares[:, None]
        gains.append(np.linalg.solve((1 + 1e-7) * eye - c * term.x, c))
    to_residuals = np.linalg.inv(eye + sum(term.x[:, None] * gain for term, gain in zip(terms, gains)))
    signs, summed, parts = _signs(weights, 199, seed), np.zeros_like(eye), []
    for number, (term, share) in enumerate(zip(terms, mix)):
        advance(0.5 + 0.5 * number / len(terms))
        operator = gains.pop(0) @ to_residuals
        summed += share * operator
        parts.append((operator @ y, operator**2 @ (1 / weights), term.x * np.diag(operator), operator @ signs))
    b, variances, own, noise = map(np.array, zip(*parts))
    return Inference(b, variances, summed**2 @ (1 / weights), own.sum(axis=1), own.sum(axis=0), noise)


def solve_by_probes(terms: Sequence[Term], y: Array, b: Array, weights: Array, mix: Array, seed: int) -> Inference:
    """Backfit random signs in place of every column of the identity.

    What a term alone would do is known exactly, so the probes need measure only what the other terms change.
    """
    enps, noise, alone = _probed_enps(terms, _signs(weights, _PROBES, seed), weights)
    advance(0.9)
    exact = np.array([term.smoother.times(term.smoother, term.x**2 / weights) / term.squares**2 for term in terms])
    variances = exact * np.sum(noise**2, axis=2) / np.maximum(np.sum(alone**2, axis=2), 1e-300)
    own = np.array([term.smoother.own * term.x**2 / term.squares for term in terms])
    spread = np.sum(np.tensordot(mix, noise, 1) ** 2, axis=1) / np.maximum(mix**2 @ np.sum(noise**2, axis=2), 1e-300)
    influence = (np.maximum(enps, 0) / own.sum(axis=1)) @ own
    return Inference(backfit(terms, y, b, 1e-6), variances, spread * (mix**2 @ variances), enps, influence, noise)
