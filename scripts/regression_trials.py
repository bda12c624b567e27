"""Simulated regressions on the unit square, whose coefficients are known everywhere."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from scenes import Array


def names(count: int) -> list[str]:
    return [f"x{number + 1}" for number in range(count)]


def simulated(kind: str, count: int, covariates: int, seed: int, noise: float = 0.5) -> tuple[Array, Array, Array]:
    """Coordinates with covariates, values, and the (n, terms) coefficients, which are "zoned", "smooth" or "constant".

    The smooth ones differ in scale: a hill, a ramp, a constant, a fine wave, and so on in turn.
    """
    generator = np.random.default_rng(seed)
    points, x = generator.random((count, 2)), generator.normal(size=(count, covariates))
    u, v = points.T
    if kind == "zoned":
        truth = generator.normal(size=(6, covariates + 1))[cKDTree(generator.random((6, 2))).query(points)[1]]
    else:
        shapes = [3 * np.sin(np.pi * u) * np.sin(np.pi * v), 1 + u + v, 1 + 0 * u, np.sin(8 * u) * np.cos(6 * v)]
        truth = np.column_stack([shapes[term % 4 if kind == "smooth" else 2] for term in range(covariates + 1)])
    values = truth[:, 0] + np.sum(truth[:, 1:] * x, axis=1) + generator.normal(0, noise, count)
    return np.hstack([points, x]), values, truth
