"""Trials of the boundary test: curves that mark nothing, drawn over simulated and real data."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.spatial import cKDTree

from geosmooth import core
from scenes import Array, table, xy
from surveys import LAYOUTS, random_field, revisited

Sample = Callable[[np.random.Generator], tuple[Array, Array]]
_MOST_POINTS = 1500


def simulated(
    generator: np.random.Generator,
    layout: str = "even",
    smoothness: float = 0.5,
    reach: float = 0.2,
    noise: float = 0.2,
    skewed: bool = False,
    slope: float = 0.0,
    visits: int = 1,
) -> tuple[Array, Array]:
    points = LAYOUTS[layout](generator)
    values = random_field(generator, reach, smoothness)(points) + generator.normal(0, noise, len(points))
    values += slope * (points[:, 0] + np.sin(3 * points[:, 0]))
    return revisited(points, np.exp(values) if skewed else values, 1e-5, visits)


def real(name: str, column: str, log: bool = False) -> Sample:
    """A new subset each time, so that the trials do not all meet the same few features of the data."""
    rows = table(name)
    points, values = xy(rows), np.log(rows[column]) if log else rows[column]

    def sample(generator: np.random.Generator) -> tuple[Array, Array]:
        size = min(len(points), int(_MOST_POINTS * generator.choice([1, 4, 16])))
        patch = np.argsort(np.hypot(*(points - points[generator.integers(len(points))]).T))[:size]
        rows = generator.permutation(patch)[:_MOST_POINTS]
        return points[rows], values[rows].astype(float)

    return sample


SIMULATED: dict[str, Sample] = {
    "noise": partial(simulated, noise=10),
    "smooth": partial(simulated, smoothness=2.5, reach=0.08, noise=0.05),
    "rough": partial(simulated, noise=0),
    "rough, short range": partial(simulated, reach=0.05),
    "steep slope": partial(simulated, slope=20),
    "skewed": partial(simulated, skewed=True),
    "clustered": partial(simulated, layout="clusters"),
    "clustered, skewed": partial(simulated, layout="clusters", skewed=True),
    "survey lines": partial(simulated, layout="lines"),
    "lattice": partial(simulated, layout="lattice"),
    "revisited": partial(simulated, visits=3),
}
REAL = {
    "Lucas County": ("lucas_county_houses", "price", False),
    "Lucas County, log": ("lucas_county_houses", "price", True),
    "Walker Lake": ("walker_lake", "v", False),
    "Swiss rainfall": ("sic97", "rainfall", False),
    "Meuse": ("meuse", "zinc", False),
    "volcano": ("volcano", "value", False),
}


@cache
def named(name: str) -> Sample:
    return SIMULATED[name] if name in SIMULATED else real(*REAL[name])


def curve(generator: np.random.Generator, points: Array, values: Array, across_slope: bool) -> tuple[Array, Array]:
    """A wavy line right through the data, and which points are on its left. It may run across the regional slope."""
    size, centre = np.ptp(points, axis=0).max(), points[generator.integers(len(points))]
    normal = generator.normal(size=2)
    if across_slope:
        normal = np.linalg.lstsq(points - points.mean(axis=0), values - values.mean(), rcond=None)[0]
    normal /= np.hypot(*normal)
    axes = size * np.array([[normal[1], -normal[0]], normal])
    centre = (3 * centre + points.mean(axis=0)) / 4
    height, frequency, phase = generator.uniform([0, 3, 0], [0.08, 12, 2 * np.pi])
    u = np.linspace(-1.5, 1.5, 150)
    v = height * np.sin(frequency * u + phase)
    at_u, at_v = np.linalg.solve(axes.T, (points - centre).T)
    return centre + np.column_stack([u, v]) @ axes, at_v > np.interp(at_u, u, v)


def placebo_p_value(sample: Sample, seed: int) -> float:
    """The p-value of a curve that marks nothing, or NaN if it is untestable. Odd seeds run it across the slope."""
    generator = np.random.default_rng(seed)
    points, values = sample(generator)
    line, _ = curve(generator, points, values, bool(seed % 2))
    return core.BoundaryTest().fit(points, values, lines=[line]).borders_[0].p_value


def added_step(sample: Sample, seed: int) -> tuple[float, float]:
    """Whether the interval covers a step of 1 SD that is added along such a curve, and whether it is significant."""
    generator = np.random.default_rng(seed)
    points, values = sample(generator)
    line, left = curve(generator, points, values, bool(seed % 2))
    step = values.std()
    found = core.BoundaryTest().fit(points, values + step * left, lines=[line]).borders_[0]
    if found.reason:
        return np.nan, np.nan
    kept_direction = np.allclose(found.parts[0][0], line[0])
    return float(found.lower <= (step if kept_direction else -step) <= found.upper), float(found.p_value < 0.05)


def any_false_border(sample: Sample, seed: int) -> bool:
    """Whether any border between eight zones that mean nothing is called significant."""
    generator = np.random.default_rng(seed)
    points, values = sample(generator)
    zones = cKDTree(generator.permutation(points)[:8]).query(points)[1]
    return bool(core.BoundaryTest().fit(points, values, zones=zones).significant())
