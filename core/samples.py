"""Test surfaces on the unit square, from Brunsdon (2011) and Qiu (1998)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .base import checks
from .base.checks import Array
from .base.execution import map_chunks
from .geometry.grid import TILE_SIDE, Grid, Tile, tiles_of

MAX_SAMPLE_POINTS = 20_000_000


def _circle(x: Array, y: Array) -> Array:
    squared_radius = (x - 0.5) ** 2 + (y - 0.5) ** 2
    return -2 * squared_radius + (squared_radius <= 0.25**2)


SURFACES: dict[str, Callable[[Array, Array], Array]] = {
    "step": lambda x, y: (y > 0.5).astype(float),
    "flat": lambda x, y: np.full(len(x), 0.5),
    "circle": _circle,
    "corner": lambda x, y: x + ((y > 0.375 + 0.25 * x) | (x > 0.5)),
    "smooth": lambda x, y: np.sin(6 * x) * np.cos(5 * y),
}


class Sample(NamedTuple):
    coordinates: Array
    values: Array
    truth: Array


def true_surface(surface: str, coordinates: ArrayLike) -> Array:
    """A test surface without noise, with r the distance from (0.5, 0.5).

    "step" is 1{y > 0.5}, "flat" is 0.5, "circle" is −2r² + 1{r ≤ 0.25}, "corner" is
    x + 1{y > 0.375 + 0.25x or x > 0.5}, and "smooth" is sin 6x · cos 5y.

    >>> true_surface("step", [[0.5, 0.2], [0.5, 0.8]])
    array([0., 1.])
    """
    checks.one_of("surface", surface, SURFACES)
    return SURFACES[surface](*checks.as_coordinates(coordinates).T)


def sample_points(surface: str = "step", count: int = 500, noise: float = 0.05, seed: int = 0) -> Sample:
    """Uniform random points with the values z = :func:`true_surface` + N(0, noise²).

    >>> coordinates, values, truth = sample_points("circle", count=200)
    >>> coordinates.shape
    (200, 2)
    """
    checks.whole_number("number of points", count, 1, MAX_SAMPLE_POINTS)
    checks.non_negative("noise", noise)
    checks.whole_number("seed", seed, 0)
    generator = np.random.default_rng(seed)
    coordinates = generator.random((count, 2))
    truth = true_surface(surface, coordinates)
    return Sample(coordinates, truth + generator.normal(0, noise, count), truth)


def sample_tiles(surface: str, size: int, noise: float, seed: int) -> Iterator[tuple[Tile, Array]]:
    """The tiles of a size × size raster on the unit square, with a noisy band and a true one."""
    checks.non_negative("noise", noise)
    grid = Grid.covering((0, 0, 1, 1), 1 / size)

    def make(tile: Tile) -> tuple[Tile, Array]:
        truth = true_surface(surface, grid.centres(tile)).reshape(tile.rows, tile.columns)
        generator = np.random.default_rng([seed, tile.row, tile.column])
        return tile, np.dstack([truth + generator.normal(0, noise, truth.shape), truth])

    return map_chunks(make, tiles_of(size, size, TILE_SIDE))
