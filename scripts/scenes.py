"""Known surfaces and real data, for the tests and the benchmark."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

Array = Any

# Shapes that the papers do not have, on the unit square.
SHAPES: dict[str, Callable[[Array, Array], Array]] = {
    "tilted step": lambda x, y: 0.5 * x + (y > 0.2 + 0.55 * x),
    "square": lambda x, y: 1.0 * ((abs(x - 0.5) < 0.25) & (abs(y - 0.5) < 0.25)),
    "junction": lambda x, y: np.where(y > 0.55, 2.0, 1.0 * (x > 0.45)),
    "fading fault": lambda x, y: np.clip(1.6 - 2 * x, 0, None) * (0.5 - (y < 0.5 + 0.08 * np.sin(5 * x))),
    "staircase": lambda x, y: np.floor(4 * x),
}


def shape_sample(shape: str, count: int, noise: float, seed: int) -> tuple[Array, Array]:
    generator = np.random.default_rng(seed)
    points = generator.random((count, 2))
    return points, SHAPES[shape](*points.T) + generator.normal(0, noise, count)


def rough_field(count: int, reach: float, noise: float, seed: int) -> tuple[Array, Array]:
    """A continuous Gaussian field with the covariance exp(−d/reach), seen with noise at random points."""
    generator = np.random.default_rng(seed)
    points = generator.random((count, 2))
    factor = np.linalg.cholesky(np.exp(-cdist(points, points) / reach) + (noise**2 + 1e-10) * np.eye(count))
    return points, factor @ generator.normal(size=count)


def circle_agreement(lines: Sequence[Any], within: float = 0.03) -> tuple[float, float]:
    """The share of Qiu's circle that has a line nearby, and the share of the lines' length that is near it."""
    if not lines:
        return 0.0, 0.0
    middles = np.vstack([(line.coordinates[1:] + line.coordinates[:-1]) / 2 for line in lines])
    lengths = np.concatenate([np.hypot(*np.diff(line.coordinates, axis=0).T) for line in lines])
    turn = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    found = cKDTree(middles).query(0.5 + 0.25 * np.column_stack([np.cos(turn), np.sin(turn)]))[0] <= within
    return float(found.mean()), float(np.average(abs(np.hypot(*(middles - 0.5).T) - 0.25) <= within, weights=lengths))
