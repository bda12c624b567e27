"""Covariance models, in gstat's parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..base import checks
from ..base.checks import Array, InputError
from ..base.options import COVARIANCE_MODELS
from ..geometry.space import Chart
from ..windows.search import tidy

_JITTER = 1e-12  # of the sill; keeps a model with no nugget solvable
_SMOOTH_JITTER = 1e-9
_LEAST_LOG = -60.0  # products of smaller numbers become denormal, which is very slow


def _spherical(u: Array) -> Array:
    u = np.minimum(u, 1)
    return 1 - u * (1.5 - 0.5 * u * u)


def _decay(exponent: Array) -> Array:
    """In place where it can be, as this is most of kriging's time."""
    logs = np.asarray(np.negative(exponent))
    if logs.min(initial=0) < _LEAST_LOG:
        np.maximum(logs, _LEAST_LOG, out=logs)
    return np.exp(logs, out=logs)


def _matern(u: Array) -> Array:
    correlations = _decay(u)
    correlations *= 1 + u
    return correlations


CORRELATIONS: dict[str, Callable[[Array], Array]] = {
    "exponential": _decay,
    "spherical": _spherical,
    "gaussian": lambda u: _decay(u * u),
    "matern": _matern,
}
# The change of C = sill·ρ(u) with log u, from u, C and the sill.
SLOPES: dict[str, Callable[[Array, Array, float], Array]] = {
    "exponential": lambda u, c, sill: -u * c,
    "spherical": lambda u, c, sill: -1.5 * sill * u * np.maximum(1 - u * u, 0),
    "gaussian": lambda u, c, sill: -2 * u * u * c,
    "matern": lambda u, c, sill: -u * u / (1 + u) * c,
}


@dataclass(frozen=True)
class Covariance:
    """C(d) = sill·ρ(d/range), and the nugget is the variance of independent noise.

    ``range`` holds along the ``angle`` (degrees clockwise from north), and ``ratio`` times it across. With
    ``feature_ranges``, places that differ in their covariates count as farther apart.
    """

    model: str
    range: float
    sill: float
    nugget: float
    ratio: float = 1.0
    angle: float = 0.0
    feature_ranges: tuple[float, ...] = field(default=(), repr=False)

    def stretch(self, chart: Chart) -> Array:
        """The matrix that makes the covariance the same in all directions."""
        turn = math.radians(self.angle)
        across = np.array([math.cos(turn), -math.sin(turn)]) @ chart.ground_axes()
        return np.eye(len(across)) + (1 / self.ratio - 1) * np.outer(across, across)

    def rescale(self, positions: Array, chart: Chart) -> Array:
        return positions - chart.centre if self.ratio == 1 else (positions - chart.centre) @ self.stretch(chart)

    def in_ranges(self, positions: Array, features: Array, chart: Chart) -> Array:
        """(n, axes + features) coordinates in which the range is 1 in every direction."""
        return np.hstack([self.rescale(positions, chart) / self.range, features / np.array(self.feature_ranges)])

    def at_unit_range(self, u: Array) -> Array:
        covariances = CORRELATIONS[self.model](u)
        covariances *= self.sill
        return covariances

    def at(self, distances: Array) -> Array:
        return self.at_unit_range(distances / self.range)

    def between(self, first: Array, second: Array) -> Array:
        """The matrix for two sets of rescaled positions."""
        return self.at(cdist(first, second))

    def noise(self, weights: Array) -> Array:
        """What each observation adds to the diagonal."""
        jitter = _JITTER if self.model in ("exponential", "spherical") else _SMOOTH_JITTER
        return np.maximum(self.nugget / weights, jitter * self.sill)

    def tidied(self) -> Covariance:
        """In numbers that can be typed back."""
        numbers: dict[str, Any] = {name: tidy(getattr(self, name)) for name in ("range", "sill", "nugget", "ratio")}
        return replace(self, **numbers, angle=round(self.angle, 1))

    def __str__(self) -> str:
        name = "Matérn 3/2" if self.model == "matern" else self.model.capitalize()
        text = f"{name} model, range {self.range:.10g}, partial sill {self.sill:.10g}, nugget {self.nugget:.10g}"
        direction = f"; the range lies along {self.angle:g}° from north, and is {self.ratio:g} of that across"
        return text if self.ratio == 1 else text + direction


@dataclass(frozen=True)
class CovarianceRequest:
    """A covariance with the parts to be fitted left empty. A ``ratio`` of None asks for anisotropy to be fitted."""

    model: str = "auto"
    range: float | None = None
    sill: float | None = None
    nugget: float | None = None
    ratio: float | None = 1.0
    angle: float = 0.0

    def __post_init__(self) -> None:
        checks.one_of("covariance model", self.model, COVARIANCE_MODELS)
        checks.positive("range", self.range)
        checks.positive("partial sill", self.sill)
        checks.non_negative("nugget", self.nugget)
        if self.ratio is not None and not 0 < self.ratio <= 1:
            raise InputError(
                f"The anisotropy ratio is {self.ratio:g}; it must be above 0 and at most 1. "
                "Give the shorter range over the longer."
            )

    @property
    def complete(self) -> bool:
        return None not in (self.range, self.sill, self.nugget, self.ratio)


def factorise(matrix: Array, noise: Array) -> Array:
    """The lower Cholesky factor of a covariance matrix plus noise, or of a stack of them. The matrix is overwritten."""
    np.einsum("...ii->...i", matrix)[...] += noise
    try:
        return np.linalg.cholesky(matrix)  # unlike scipy's, this lets other threads run
    except np.linalg.LinAlgError as error:
        raise InputError(
            "The covariance matrix is singular: with this range and so small a nugget, nearby points cannot differ. "
            "Give a larger nugget or a shorter range, or leave them empty."
        ) from error
