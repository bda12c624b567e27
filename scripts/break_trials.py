"""Trials of break finding in points: maps with no break, and steps added to real data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy.spatial import cKDTree

from geosmooth import core
from geosmooth.core.geometry.network import subdivided
from scenes import Array, table, xy
from surveys import LAYOUTS, random_field

Generator = np.random.Generator
_COUNT = 1000


def _field(generator: Generator, smoothness: float = 0.5, reach: float = 0.2, noise: float = 0) -> tuple[Array, Array]:
    points = generator.random((_COUNT, 2))
    return points, random_field(generator, reach, smoothness)(points) + generator.normal(0, noise, _COUNT)


def _changed(change: Callable[[Generator, Array], Array], generator: Generator, **field: float) -> tuple[Array, Array]:
    points, values = _field(generator, **field)
    return points, change(generator, values)


def _rounded(generator: Generator, values: Array) -> Array:
    return np.round(values * generator.uniform(4, 14) / np.ptp(values))


def _yes_or_no(generator: Generator, values: Array) -> Array:
    return 1.0 * (generator.logistic(size=len(values)) < 2 * values - 1)


def _often_zero(generator: Generator, values: Array) -> Array:
    return _yes_or_no(generator, values) * generator.lognormal(values / 2, 0.7)


def _grained(generator: Generator) -> tuple[Array, Array]:
    points = generator.random((_COUNT, 2))
    return points, random_field(generator, 0.2, 0.5)(points @ [[1, 0.25], [1, -0.25]])


def _clumped(generator: Generator) -> tuple[Array, Array]:
    size = generator.integers(3, 12)
    clump = np.arange(_COUNT) // size
    points = generator.random((_COUNT, 2))[clump] + generator.normal(0, generator.uniform(5e-4, 6e-3), (_COUNT, 2))
    errors = generator.normal(0, 0.3, _COUNT)[clump] + generator.normal(0, 0.03, _COUNT)
    return points, random_field(generator, 0.2, 2.5)(points) + errors


def _from_coarse_cells(generator: Generator) -> tuple[Array, Array]:
    points, side = generator.random((_COUNT, 2)), generator.integers(8, 20)
    cells = np.floor(points * side).astype(int)
    errors = generator.normal(0, 0.2, (side, side))[tuple(cells.T)]
    return points, random_field(generator, 0.2, 1.5)(cells / side) + errors


def _surveyed(layout: str, generator: Generator) -> tuple[Array, Array]:
    points = LAYOUTS[layout](generator)
    return points, random_field(generator, 0.2, 0.5)(points) + generator.normal(0, 0.1, len(points))


def _steep_slope(generator: Generator) -> tuple[Array, Array]:
    x, y = (points := generator.random((_COUNT, 2))).T
    across = y - 0.5 - generator.uniform(0, 0.1) * np.sin(6 * x)
    return points, np.tanh(across / generator.uniform(0.05, 0.15)) + generator.normal(0, 0.1, _COUNT)


UNBROKEN: dict[str, Callable[[Generator], tuple[Array, Array]]] = {
    "smooth, noisy": partial(_field, smoothness=2.5, noise=0.4),
    "smooth, exact": partial(_field, smoothness=2.5, noise=0.01),
    "rough": _field,
    "rough, short range": partial(_field, reach=0.05),
    "rough, noisy": partial(_field, noise=0.3),
    "grained": _grained,
    "log-normal": partial(_changed, lambda _, values: np.exp(values), noise=0.1),
    "heavy tails": partial(_changed, lambda generator, values: values + 0.3 * generator.standard_t(2, _COUNT)),
    "rounded": partial(_changed, _rounded, smoothness=2.5, reach=0.3),
    "yes or no": partial(_changed, _yes_or_no, smoothness=2.5),
    "cut off at zero": partial(_changed, lambda _, values: np.maximum(values - np.median(values), 0), smoothness=1.0),
    "often zero": partial(_changed, _often_zero, smoothness=2.5),
    "clumps": _clumped,
    "from coarse cells": _from_coarse_cells,
    "survey lines": partial(_surveyed, "lines"),
    "clusters": partial(_surveyed, "clusters"),
    "a steep slope": _steep_slope,
}


def unbroken(kind: str, seed: int) -> tuple[Array, Array]:
    return UNBROKEN[kind](np.random.default_rng(seed))


REAL = {
    "Lucas County": ("lucas_county_houses", "price", 4000),
    "Walker Lake": ("walker_lake", "v", 1500),
    "Swiss rainfall": ("sic97", "rainfall", 467),
}


@cache
def real(name: str) -> tuple[Array, Array, Array]:
    """Points, values (the log, for prices), and kriging's leave-one-out errors."""
    file, field, count = REAL[name]
    rows = np.random.default_rng(0).permutation(table(file))[:count].view(np.recarray)
    points, values = xy(rows), np.log(rows[field]) if field == "price" else rows[field]
    held = core.Kriging().fit(points, values).cross_validate()
    return points, values, held.observed - held.predicted


def with_step(name: str, size: float, seed: int) -> tuple[Array, Array, Array]:
    """Real data with a step added along a straight line, a wave or a ring; and that line.

    The step is ``size`` times kriging's leave-one-out error near the line.
    """
    (points, values, errors), generator = real(name), np.random.default_rng(seed)
    span, turn = 4 * points.std(axis=0).mean(), generator.uniform(0, 2 * np.pi)
    centre = (generator.choice(points) + 2 * np.median(points, axis=0)) / 3
    axes = span * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    u, v = np.linalg.solve(axes.T, (points - centre).T)
    along = np.linspace(-np.pi, np.pi, 600)
    if seed % 3 == 2:
        line, high = 0.2 * np.column_stack([np.cos(along), np.sin(along)]), np.hypot(u, v) < 0.2
    else:
        swing = 0.06 * (seed % 3)
        line, high = np.column_stack([along, swing * np.sin(9 * along)]), v > swing * np.sin(9 * u)
    line = centre + line @ axes
    near = cKDTree(subdivided(line, span / 200)).query(points)[0] < span / 15
    return points, values + size * np.sqrt(np.mean(errors[near] ** 2)) * high, line


def agreement(found: Sequence[Array], true: Sequence[Array], points: Array) -> tuple[float, float]:
    """Recall and precision by length, within 1.5 spacings. A true line counts where points lie that near both sides."""
    if not found:
        return 0.0, np.nan
    tree = cKDTree(points)

    def spacing(places: Array) -> Array:
        return np.sqrt(np.pi / 12) * tree.query(places, [12])[0][:, 0]

    usual = float(np.median(spacing(points)))

    def segments(lines: Sequence[Array]) -> tuple[Array, Array, Array]:
        dense = [subdivided(line, usual / 6) for line in lines]
        vectors = np.vstack([np.diff(line, axis=0) for line in dense])
        middles = np.vstack([line[:-1] for line in dense]) + vectors / 2
        return middles, vectors, 1.5 * np.minimum(spacing(middles), 2 * usual)

    (wanted, headings, reach), (drawn, strokes, slack) = segments(true), segments(found)
    gaps, rows = tree.query(wanted, 16)
    east, north = np.moveaxis(points[rows] - wanted[:, None], 2, 0)
    sides = np.sign(headings[:, :1] * north - headings[:, 1:] * east) * (gaps <= reach[:, None])
    seen = np.hypot(*headings.T) * (np.ptp(np.column_stack([sides, 0 * reach]), axis=1) == 2)
    recall = np.average(cKDTree(drawn).query(wanted)[0] <= reach, weights=seen)
    return float(recall), float(np.average(cKDTree(wanted).query(drawn)[0] <= slack, weights=np.hypot(*strokes.T)))
