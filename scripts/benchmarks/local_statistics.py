"""The error rates of gwsummary's tests, and the accuracy of gwpca."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.distance import cdist

from geosmooth import core
from geosmooth.core.base.options import SUMMARY_TESTS
from geosmooth.core.local.statistics import false_discovery_adjusted
from scenes import Array

_POINTS, _RUNS = 400, 10


def _patchy(points: Array, noise: Array, reach: float = 0.15) -> Array:
    return np.linalg.cholesky(np.exp(-cdist(points, points) / reach) + 0.05 * np.eye(len(points))) @ noise


def _smooth(points: Array, noise: Array) -> Array:
    return np.linalg.cholesky(np.exp(-((cdist(points, points) / 0.2) ** 2)) + 0.02 * np.eye(len(points))) @ noise


_NULLS: dict[str, Callable[[Array, Array], Array]] = {
    "noise": lambda points, noise: noise,
    "trend": lambda points, noise: 10 * points[:, :1] + noise,
    "patchy": _patchy,
    "smooth": _smooth,
    "log-normal patchy": lambda points, noise: np.exp(_patchy(points, noise)),
    "patchy, correlated 0.7": lambda points, noise: _patchy(points, noise) @ [[1, 0.7], [0, 0.714]],
    "patchy, and the same with noise": lambda points, noise: _patchy(points, noise[:, :1]) + noise * [0, 0.3],
}


def _tested(points: Array, pair: Array, test: str, permutations: int | None, names: list[str]) -> Array:
    statistics = [name.split("_")[-1] for name in names]
    model = core.LocalSummary(None, 50, statistics, permutations=permutations, kernel="bisquare", test=test)
    found = model.fit(points, dict(zip("ab", pair.T))).predict()
    return np.array([found[f"{name}_p"] for name in names])


def _sample(seed: int) -> tuple[Array, Array]:
    generator = np.random.default_rng(seed)
    return generator.random((_POINTS, 2)), generator.normal(size=(_POINTS, 2))


def summary_false_alarms() -> Iterator[str]:
    """Points with p ≤ 0.05 for the mean, SD, skewness and correlation of two fields with nothing local; 10 runs"""
    names = ["a_mean", "b_mean", "a_sd", "b_sd", "a_skew", "b_skew", "a_b_corr", "a_b_corr"]
    for name, field in _NULLS.items():
        for test in SUMMARY_TESTS:
            runs = [_tested(at, field(at, noise), test, 199, names) for at, noise in map(_sample, range(_RUNS))]
            rates = (np.array(runs) <= 0.05).reshape(_RUNS, 4, -1).mean(axis=(0, 2))
            yield f"{name}, {test}: " + ", ".join(f"{rate:.1%}" for rate in rates)


def summary_power() -> Iterator[str]:
    """Runs, of 10, in which the centre of a disc of radius 0.15 in noise has p ≤ 0.05, raw and adjusted"""
    changes: dict[str, Callable[[Array], Array]] = {
        "a_mean": lambda noise: noise + np.array([2, 0]),
        "a_sd": lambda noise: 3 * noise,
        "a_b_corr": lambda noise: noise @ [[1, 0.9], [0, 0.436]],
    }
    for name, change in changes.items():
        for test, permutations in (("shuffle", 99), ("shuffle", None), ("spatial", None)):
            found = np.zeros(2, int)
            for points, noise in map(_sample, range(_RUNS)):
                away = np.hypot(*(points - [0.3, 0.4]).T)
                pair = np.where(away[:, None] < 0.15, change(noise), noise)[:, : len(name.split("_")) - 1]
                raw = _tested(points, pair, test, permutations, [name])[0]
                found += np.array([raw, false_discovery_adjusted(raw)])[:, away.argmin()] <= 0.05
            yield f"{name}, {test}, {permutations or 'automatic'} permutations: {found[0]} and {found[1]}"


def components() -> Iterator[str]:
    """gwpca's mean error in the angle of a first axis that turns by 180° across 1,000 points; 5 runs"""
    errors: dict[int | None, list[float]] = {count: [] for count in (None, 5, 10, 20, 40, 80, 1000)}
    for seed in range(5):
        generator = np.random.default_rng(seed)
        points = generator.random((1000, 2))
        axis = np.column_stack([np.cos(np.pi * points[:, 0]), np.sin(np.pi * points[:, 0]), np.zeros((1000, 2))])
        table = 3 * axis * generator.normal(size=(1000, 1)) + generator.normal(size=(1000, 4))
        for count, found in errors.items():
            results = core.LocalComponents(neighbors=count).fit(points, dict(zip("abcd", table.T))).predict()
            cosines = (np.column_stack([results[f"pc1_{name}"] for name in "abcd"]) * axis).sum(axis=1)
            found.append(float(np.degrees(np.arccos(np.minimum(np.abs(cosines), 1))).mean()))
    for count, found in errors.items():
        yield f"{f'{count} neighbours' if count else 'automatic'}: {np.mean(found):.1f}°"


LOCAL_STATISTICS = {
    "summary-false-alarms": summary_false_alarms,
    "summary-power": summary_power,
    "components": components,
}
