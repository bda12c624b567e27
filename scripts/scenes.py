"""Known surfaces and real data, for the tests and the benchmark."""

from __future__ import annotations

import csv
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from standalone import DATA

Array = Any

# Shapes that the papers do not have, on the unit square.
SHAPES: dict[str, Callable[[Array, Array], Array]] = {
    "tilted step": lambda x, y: 0.5 * x + (y > 0.2 + 0.55 * x),
    "square": lambda x, y: 1.0 * ((abs(x - 0.5) < 0.25) & (abs(y - 0.5) < 0.25)),
    "junction": lambda x, y: np.where(y > 0.55, 2.0, 1.0 * (x > 0.45)),
    "fading fault": lambda x, y: np.clip(1.6 - 2 * x, 0, None) * (0.5 - (y < 0.5 + 0.08 * np.sin(5 * x))),
    "staircase": lambda x, y: np.floor(4 * x),
    "wavy edge": lambda x, y: 1.0 * (y > 0.5 + 0.08 * np.sin(25 * x)),
    "small discs": lambda x, y: 1.0 * (np.hypot(3 * x % 1 - 0.5, 3 * y % 1 - 0.5) < 0.25),
    "parcels": lambda x, y: (np.floor(4 * x + 0.3 * y) + 2 * np.floor(3 * y)) % 3,
}


def table(name: str) -> Array:
    with open(DATA / f"{name}.csv", newline="") as file:
        header, *rows = csv.reader(file)
    columns = np.array([[cell.replace("NA", "nan") or "nan" for cell in row] for row in rows]).T
    typed = [
        cells if field in ("kernel", "station", "zone") else cells.astype(float)
        for field, cells in zip(header, columns)
    ]
    return np.rec.fromarrays(typed, dtype=[(field, cells.dtype) for field, cells in zip(header, typed)])


def xy(rows: Array) -> Array:
    return np.column_stack([rows["x"], rows["y"]]).astype(float)


def split(name: str, field: str) -> tuple[Array, Array, Array, Array]:
    """Training coordinates and values, then held-out ones."""
    rows = table(name)
    given, held = rows[rows["train"] == 1], rows[rows["train"] == 0]
    return xy(given), given[field].astype(float), xy(held), held[field].astype(float)


def rmse(first: Array, second: Array) -> float:
    return float(np.sqrt(np.mean((first - second) ** 2)))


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


HORSESHOE_SLIT = np.array([[-0.1, 0], [4, 0]])


def horseshoe(count: int, seed: int) -> tuple[Array, Array]:
    """Ramsay's (2002) test surface, whose two arms lie side by side at opposite levels, with noise of 0.3."""
    generator = np.random.default_rng(seed)
    x, y = generator.uniform([-1, -1], [3.5, 1], (3 * count, 2)).T
    along = np.where(x >= 0, np.sign(y) * (np.pi / 4 + x), np.arctan2(y, -x) / 2)
    across = np.where(x >= 0, np.abs(y), np.hypot(x, y)) - 0.5
    inside = np.flatnonzero(np.hypot(np.maximum(x - 3, 0), across) <= 0.4)[:count]
    return np.column_stack([x, y])[inside], generator.normal((along + across**2)[inside], 0.3)
