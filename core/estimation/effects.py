"""The covariates' part of a partial linear model, z = f(s) + Σ gⱼ(xⱼ) + error.

Location would confound a plain regression: large houses stand in dear streets. So with S a smoother that leaves each
place out, (I − S)z is regressed on (I − S)X, after Robinson (1988). Each observation is then compared only with its
neighbours. X is (observations, terms), and each gⱼ is a line or a natural cubic spline, which goes on straight beyond
the data. How wrong that may be is judged by a parabola: by its departure from gⱼ there, and by its own variance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from ..base.checks import Array
from ..base.execution import checkpoint, map_chunks, portion
from ..windows.observations import Observations

_FITTED_ROWS = 50_000
_SMOOTHERS = ((8, 2.0), (16, 1.0), (48, 0.5))  # inverse-distance means: neighbours, and the power
_KNOT_COUNTS = (3, 4, 6)
_ROWS_PER_TERM = 12
_WORTHWHILE = 0.99  # of the squared error without the further knots


@dataclass(frozen=True)
class Shape:
    """The terms of one covariate: itself, and a restricted cubic for each knot after the first two."""

    centre: float
    spread: float
    knots: tuple[float, ...] = ()

    def __call__(self, values: Array) -> Array:
        x = (values - self.centre) / self.spread
        if not self.knots:
            return x[:, None]
        knots = (np.array(self.knots) - self.centre) / self.spread
        cubes = np.maximum(x[:, None] - knots, 0) ** 3
        slopes = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
        return np.column_stack([x, (slopes[:, :-1] - slopes[:, -1:]) / (knots[-1] - knots[0])])


def _terms(shapes: Sequence[Shape], covariates: Array) -> Array:
    return np.hstack([shape(column) for shape, column in zip(shapes, covariates.T)])


@dataclass(frozen=True)
class Parabola:
    """A rival to one covariate's effect, fitted over its ``span``, with the (2, 2) covariance of its coefficients."""

    span: tuple[float, float]
    beta: Array
    covariance: Array


def _powers(shape: Shape, values: Array) -> Array:
    return ((values[:, None] - shape.centre) / shape.spread) ** np.array([1, 2])


@dataclass(frozen=True)
class Effects:
    shapes: Sequence[Shape]
    beta: Array
    rivals: Sequence[Parabola]

    def doubt(self, covariates: Array) -> Array:
        """The standard error that comes of carrying the effects beyond the data. It is 0 within them."""
        variance, first = np.zeros(len(covariates)), 0
        for shape, rival, x in zip(self.shapes, self.rivals, covariates.T):
            edge = np.clip(x, *rival.span)
            ours, theirs = shape(x) - shape(edge), _powers(shape, x) - _powers(shape, edge)
            departure = theirs @ rival.beta - ours @ self.beta[first : first + ours.shape[1]]
            variance += departure**2 + np.sum(theirs @ rival.covariance * theirs, axis=1)
            first += ours.shape[1]
        return np.sqrt(np.maximum(variance, 0))

    def terms(self, covariates: Array) -> Array:
        return _terms(self.shapes, covariates)

    def __call__(self, covariates: Array) -> Array:
        return self.terms(covariates) @ self.beta

    def notes(self, names: Sequence[str]) -> list[str]:
        curved = [name for name, shape in zip(names, self.shapes) if shape.knots]
        curves = f" The effect of {' and of '.join(curved)} is curved." if curved else ""
        return [f"Covariates allowed for: {', '.join(names)}.{curves}"]


class Contrasts:
    """I − S at some rows, scaled by the root of their weights. With one place, S is the mean."""

    def __init__(self, data: Observations, rows: Array, count: int, power: float) -> None:
        self._data, self.rows, sites = data, rows, len(data.sites)
        distances, nearest = data.nearest_sites(data.positions[rows], max(min(count, sites - 1), 1), skip_site=True)
        weights = ((distances[:, -1:] + 1e-100) / (distances + 0.1 * distances[:, -1:] + 1e-100)) ** power
        weights /= weights.sum(axis=1, keepdims=True)
        starts = np.arange(len(rows) + 1) * nearest.shape[1]
        self._smoother = csr_matrix((weights.ravel(), nearest.ravel(), starts), (len(rows), sites))

    def __call__(self, columns: Array) -> Array:
        means = np.column_stack([self._data.site_means(column)[0] for column in columns.T])
        return (columns[self.rows] - self._smoother @ means) * np.sqrt(self._data.weights[self.rows, None])


def _regress(terms: Array, values: Array) -> tuple[float, Array, Array]:
    """The leave-one-out squared error, the coefficients and the leverages."""
    checkpoint()
    left, sizes, right = np.linalg.svd(terms, full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    left, effects = left[:, kept], left[:, kept].T @ values
    leverage = np.minimum(np.sum(left**2, axis=1), 0.9)
    return (
        float(np.mean(((values - left @ effects) / (1 - leverage)) ** 2)),
        effects / sizes[kept] @ right[kept],
        leverage,
    )


def _parabolas(shapes: Sequence[Shape], data: Observations, contrasts: Contrasts) -> list[Parabola]:
    """Each is fitted beside the other covariates' own terms."""
    parts = [contrasts(shape(x)) for shape, x in zip(shapes, data.covariates.T)]
    values, rivals = contrasts(data.deviations[:, None])[:, 0], []
    for number, (shape, x) in enumerate(zip(shapes, data.covariates.T)):
        span = float(x.min()), float(x.max())
        if np.isin(x, span).all():  # two values, as of a category, cannot show a bend
            rivals.append(Parabola((-np.inf, np.inf), np.zeros(2), np.zeros((2, 2))))
            continue
        terms = np.hstack([contrasts(_powers(shape, x)), *parts[:number], *parts[number + 1 :]])
        error, beta, _ = _regress(terms, values)
        rivals.append(Parabola(span, beta[:2], error * np.linalg.pinv(terms.T @ terms)[:2, :2]))
    return rivals


def candidate_contrasts(data: Observations, seed: int) -> list[Contrasts]:
    """They depend on the places alone, so they serve any values there."""
    rows = data.sample(_FITTED_ROWS, seed)
    with portion(0, 0):
        return list(map_chunks(lambda each: Contrasts(data, rows, *each), _SMOOTHERS))


def fit_effects(data: Observations, may_curve: bool, candidates: Sequence[Contrasts]) -> tuple[Effects, Array]:
    """The effects, and each observation's leverage on them."""
    rows, columns = candidates[0].rows, data.covariates.T
    shapes = [Shape(float(np.median(x)), float(x.std())) for x in columns]

    def fit(contrasts: Contrasts, candidate: Sequence[Shape]) -> tuple[float, Array, Array]:
        both = contrasts(np.column_stack([_terms(candidate, data.covariates), data.deviations]))
        return _regress(both[:, :-1], both[:, -1])

    contrasts = min(candidates, key=lambda each: fit(each, shapes)[0])
    error, beta, leverage = fit(contrasts, shapes)
    for number, x in enumerate(columns):
        for count in _KNOT_COUNTS:
            knots = np.unique(np.quantile(x, np.linspace(0.05, 0.95, count)))
            room = len(data.sites) >= _ROWS_PER_TERM * (len(beta) + count - 2) and len(np.unique(x[rows])) > count
            if not (may_curve and room and len(knots) == count):
                break
            candidate = [*shapes[:number], replace(shapes[number], knots=tuple(knots.tolist())), *shapes[number + 1 :]]
            found = fit(contrasts, candidate)
            if found[0] < _WORTHWHILE * error:
                shapes, (error, beta, leverage) = candidate, found
    leverages = np.zeros(len(data))
    leverages[rows] = leverage
    return Effects(shapes, beta, _parabolas(shapes, data, contrasts)), leverages
