"""Seeded checks of what must hold for any data."""

import numpy as np
import pytest

from geosmooth import core
from references import clustered

# Each takes the factor by which the map was rescaled.
ESTIMATORS = {
    "fixed kernel": lambda scale: core.KernelRegression(0.1 * scale),
    "automatic kernel": lambda scale: core.KernelRegression(bandwidth_type="nearest"),
    "boosted": lambda scale: core.KernelRegression(neighbors=20, iterations=3),
    "bilateral": lambda scale: core.BilateralRegression(0.1 * scale, delta=0.4, resamples=0),
    "loess": lambda scale: core.LocalTrend(neighbors=60, degree=2, robust=True),
    "trend": lambda scale: core.TrendSurface(),
    "kriging": lambda scale: core.Kriging(1, "exponential", 0.3 * scale, 1, 0.1),
    "local kriging": lambda scale: core.Kriging(0, "matern", 0.1 * scale, 1, 0.1, neighbors=16),
}


def move(points, seed, turning=True):
    generator = np.random.default_rng(seed)
    angle, scale = generator.uniform(0, 2 * np.pi) * turning, 10 ** generator.uniform(-2, 5)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return (points @ turn + generator.uniform(-3000, 3000, 2)) * scale, scale


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ESTIMATORS)
def test_results_follow_the_map_and_the_values(name, seed):
    points, values = clustered(seed, 200)
    expected = ESTIMATORS[name](1).fit(points[20:], values[20:]).predict(points[:20])
    moved, scale = move(points, seed)
    found = ESTIMATORS[name](scale).fit(moved[:19:-1], values[:19:-1] + 1e6).predict(moved[:20])
    assert found - 1e6 == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_jump_surface_follows_too_and_turns_within_its_resolution(seed):
    points, values = clustered(seed, 400)
    expected = core.JumpSurface(96).fit(points, values).predict(points)
    for turning, tolerance in ((False, 1e-3), (True, 0.03)):
        moved = move(points, seed, turning)[0]
        found = core.JumpSurface(96).fit(moved, values + 1e6).predict(moved) - 1e6
        assert np.mean(np.abs(found - expected)) < tolerance


@pytest.mark.parametrize("seed", range(10))
def test_a_weighted_mean_stays_within_the_range_of_the_data(seed):
    generator = np.random.default_rng(seed)
    points, values, weights = generator.random((60, 2)), generator.standard_cauchy(60), generator.lognormal(0, 3, 60)
    places, bandwidth = generator.normal(0, 3, (200, 2)), 10 ** generator.uniform(-4, 2)
    kernel = ("gaussian", "exponential")[seed % 2]
    for model in (
        core.KernelRegression(bandwidth, kernel=kernel),
        core.BilateralRegression(bandwidth, delta=1, kernel=kernel, resamples=10),
    ):
        found = model.fit(points, values, weights).predict(places)
        assert values.min() - 1e-9 <= found.min() <= found.max() <= values.max() + 1e-9
