"""Simulated surveys on a 10 km square, with the layouts that real ones have and a truth that is known everywhere."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Array = Any
SIDE = 10_000.0


def _even(generator: np.random.Generator) -> Array:
    return generator.random((400, 2))


def _lattice(generator: np.random.Generator) -> Array:
    return (np.indices((20, 20)).reshape(2, -1).T + 0.5) / 20 + generator.normal(0, 0.002, (400, 2))


def _lines(generator: np.random.Generator) -> Array:
    x = np.repeat((np.arange(8) + 0.5) / 8, 150)
    return np.column_stack([x + generator.normal(0, 0.001, len(x)), np.tile(np.linspace(0, 1, 150), 8)])


def _clusters(generator: np.random.Generator) -> Array:
    return np.repeat(generator.uniform(0.05, 0.95, (25, 2)), 24, axis=0) + generator.normal(0, 0.012, (600, 2))


LAYOUTS: dict[str, Callable[[np.random.Generator], Array]] = {
    "even": _even,
    "lattice": _lattice,
    "lines": _lines,
    "clusters": _clusters,
}


class Survey(NamedTuple):
    """Observations; and new ones, with the same noise, on a lattice over the whole square."""

    points: Array
    values: Array
    cells: Array
    cell_values: Array


def random_field(generator: np.random.Generator, reach: float, smoothness: float) -> Callable[[Array], Array]:
    """A field of variance 1 and Matérn covariance, as a sum of waves. A smoothness of 0.5 is exp(−d/reach)."""
    waves = 1500
    frequencies = generator.normal(size=(2, waves)) / np.sqrt(generator.chisquare(2 * smoothness, waves)) / reach
    phases = generator.uniform(0, 2 * np.pi, waves)
    return lambda points: np.cos(points @ frequencies + phases).sum(axis=1) * np.sqrt(2 / waves)


def survey(layout: str, seed: int, smoothness: float = 0.5, noise: float = 0.1) -> Survey:
    generator = np.random.default_rng(seed)
    field = random_field(generator, 0.2 if smoothness < 1 else 0.08, smoothness)
    points, cells = (
        LAYOUTS[layout](generator),
        (np.indices((50, 50)).reshape(2, -1).T + generator.random((2500, 2))) / 50,
    )
    values, cell_values = (10 + field(each) + generator.normal(0, noise, len(each)) for each in (points, cells))
    return Survey(SIDE * points, values, SIDE * cells, cell_values)


def revisited(points: Array, values: Array, offset: float, visits: int = 2) -> tuple[Array, Array]:
    """Each observation recorded again, a little way off."""
    generator = np.random.default_rng(0)
    copies = [points + generator.normal(0, offset, points.shape) for _ in range(visits - 1)]
    return np.vstack([points, *copies]), np.tile(values, visits)


def known_truth(kind: str, seed: int) -> Survey:
    """500 noisy points of a "smooth" or "rough" surface, with its true values; or "lognormal" ones, with new ones."""
    generator = np.random.default_rng(seed)
    places = generator.random((1500, 2))
    smooth = np.sin(5 * places[:, 0]) * np.cos(4 * places[:, 1])
    truth = smooth if kind == "smooth" else random_field(generator, 0.2, 0.5)(places)
    values = truth + generator.normal(0, 0.3, len(places))
    if kind == "lognormal":
        truth = values = np.exp(values)
    return Survey(SIDE * places[:500], values[:500], SIDE * places[500:], truth[500:])
