"""Rasters with and without steps, as they come in practice: rounded, resampled, sparse and rough."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import cKDTree

Array = Any
SIDE = 120
X, Y = np.meshgrid(*[(np.arange(SIDE) + 0.5) / SIDE] * 2)


def white(seed: int, side: int = SIDE) -> Array:
    return np.random.default_rng(seed).normal(size=(side, side))


def fractal(seed: int, hurst: float, side: int = SIDE) -> Array:
    """Continuous terrain with a standard deviation of 1, whose differences grow as the distance to this power."""
    waves = np.hypot(*np.meshgrid(*[np.fft.fftfreq(2 * side, 1.0)] * 2))
    waves[0, 0] = np.inf
    field = np.fft.ifft2(np.fft.fft2(white(seed, 2 * side)) * waves ** -(hurst + 1)).real[:side, :side]
    return (field - field.mean()) / field.std()


def hills(seed: int) -> Array:
    field = gaussian_filter(white(seed), 20)
    return (field - field.mean()) / field.std()


def resampled(values: Array, factor: float, order: int, turn: float = 0.0) -> Array:
    """``factor`` times as many cells each way: nearest (order 0), bilinear (1) or cubic (3). ``turn`` is in radians."""
    down, across = (np.indices([int(size * factor) for size in values.shape]) + 0.5) / factor
    places = np.array([down + turn * across, across - turn * down]) - 0.5
    return map_coordinates(values, places, order=order, mode="reflect")


def _sloping(seed: int) -> Array:
    return (0.5 * white(seed) + 300 * X + 100 * Y)[:60, :60]


UNBROKEN: dict[str, Callable[[int], Array]] = {
    "whole metres, wide terraces": lambda seed: np.round(200 + 1.5 * hills(seed)),
    "whole metres, narrow terraces": lambda seed: np.round(200 + 12 * hills(seed)),
    "whole metres, a plane": lambda seed: np.round((4 + 17 * seed % 130) * X + 3 * Y),
    "whole metres, faint noise": lambda seed: np.round(3 * hills(seed) + 0.15 * white(seed + 99)),
    "whole metres, rough": lambda seed: np.round(4 * fractal(seed, 1.2)),
    "whole feet, in metres": lambda seed: np.float32(1500 + 0.3048 * np.round(4 * hills(seed))),
    "whole metres, then bilinear": lambda seed: resampled(np.round(3 * hills(seed))[:70, :70], 2, 1),
    "yes or no": lambda seed: 1.0 * (white(seed) > hills(seed + 99) / 2),
    "yes or no, rare": lambda seed: 1.0 * (white(seed) > 2),
    "zero-inflated": lambda seed: (white(seed) > 0.8 + hills(seed + 99) / 2) * np.exp(white(seed + 50)),
    "dry and wet areas": lambda seed: np.maximum(fractal(seed, 0.8) - 0.3, 0),
    "nearest, 2×": lambda seed: resampled(white(seed, 60), 2, 0),
    "nearest, 3×, sloping": lambda seed: resampled(_sloping(seed), 3, 0),
    "nearest, 1.2×, sloping": lambda seed: resampled(_sloping(seed), 1.2, 0),
    "nearest, 2.5×, rough": lambda seed: resampled(fractal(seed, 1, 60), 2.5, 0),
    "nearest, 5×, turned": lambda seed: resampled(fractal(seed, 0.8, 36), 5, 0, 0.1),
    "nearest, 3×, whole metres": lambda seed: resampled(np.round(20 * fractal(seed, 1, 50)), 3, 0),
    "bilinear, 2×": lambda seed: resampled(white(seed, 60), 2, 1),
    "bilinear, 3×, rough": lambda seed: resampled(fractal(seed, 0.8, 50), 3, 1),
    "cubic, 4×": lambda seed: resampled(white(seed, 40), 4, 3),
    "fractal, H 0.3": lambda seed: fractal(seed, 0.3),
    "fractal, H 0.8": lambda seed: fractal(seed, 0.8),
    "fractal, H 1.3": lambda seed: fractal(seed, 1.3),
    "ridges and valleys": lambda seed: np.abs(hills(seed)) + 0.1 * fractal(seed + 99, 1),
    "log-normal": lambda seed: np.exp(fractal(seed, 0.6)),
}

# Each is positive on the higher side, on the unit square.
EDGES: dict[str, Callable[[Array, Array], Array]] = {
    "seam": lambda x, y: x - 0.47,
    "tilted": lambda x, y: y - 0.25 - 0.55 * x,
    "wavy": lambda x, y: x - 0.5 - 0.08 * np.sin(9 * y),
    "disc": lambda x, y: 0.3 - np.hypot(x - 0.5, y - 0.5),
}


def farmland(seed: int, fields: int = 70, side: int = SIDE) -> tuple[Array, Array]:
    """Plots of unlike level, with some texture and a sensor's blur. Also each cell's plot level."""
    generator = np.random.default_rng(seed)
    plots = cKDTree(generator.random((fields, 2)) * side).query(np.indices((side, side)).reshape(2, -1).T, p=np.inf)[1]
    levels = generator.uniform(0.1, 0.9, fields)[plots].reshape(side, side)
    return gaussian_filter(levels, 0.6) + 0.02 * fractal(seed, 0.3, side) + 0.01 * white(seed + 1, side), levels


def plain_edges(lines: Sequence[Any], levels: Array, least: float = 0.15, within: float = 1.5) -> tuple[float, float]:
    """The share of the edges of at least a height that have a line near them; and the same for any place."""
    edges = [np.argwhere(np.abs(np.diff(levels, axis=axis)) >= least) + 0.5 + np.eye(2)[axis] / 2 for axis in (0, 1)]
    found = np.vstack(
        [_starts(line.coordinates) + share * _steps(line.coordinates) for line in lines for share in (0, 0.5)]
    )
    tree = cKDTree(np.column_stack([len(levels) - found[:, 1], found[:, 0]]))
    recall, chance = (np.mean(tree.query(each)[0] <= within) for each in (np.vstack(edges), np.argwhere(levels) + 0.5))
    return float(recall), float(chance)


def cell_error(values: Array) -> float:
    """The RMSE of predicting each cell from the 24 around it, which stands for kriging's leave-one-out error."""
    patches = np.lib.stride_tricks.sliding_window_view(values - values.mean(), (5, 5)).reshape(-1, 25)
    others = np.delete(patches, 12, axis=1)
    return float(np.std(patches[:, 12] - others @ np.linalg.lstsq(others, patches[:, 12], rcond=None)[0]))


def upper_side(edge: str, shape: Sequence[int]) -> Array:
    down, across = np.indices(shape) + 0.5
    return EDGES[edge](across / shape[1], down / shape[0]) > 0


def agreement(lines: Sequence[Any], upper: Array, within: float = 2.5) -> tuple[float, float, float]:
    """The share of the edge that has a line near it; the length of line near the edge; and that of all lines."""
    if not lines:
        return 0.0, 0.0, 0.0
    true = np.vstack(
        [np.argwhere(np.diff(upper, axis=0)) + np.array([1, 0.5]), np.argwhere(np.diff(upper)) + np.array([0.5, 1])]
    )
    true = np.column_stack([true[:, 1], len(upper) - true[:, 0]])
    starts, steps = (np.vstack([part(line.coordinates) for line in lines]) for part in (_starts, _steps))
    found = np.vstack([starts + share * steps for share in (0.125, 0.375, 0.625, 0.875)])
    lengths = np.tile(np.hypot(*steps.T) / 4, 4)
    near = cKDTree(true).query(found)[0] <= within
    return float(np.mean(cKDTree(found).query(true)[0] <= within)), float(lengths @ near), float(lengths.sum())


def _starts(points: Array) -> Array:
    return points[:-1]


def _steps(points: Array) -> Array:
    return np.diff(points, axis=0)
