import numpy as np
import pytest

from geosmooth.core import BilateralRegression, KernelRegression, Kriging, LocalTrend, TrendSurface, sample_points
from geosmooth.core.estimation.bootstrap import resample_counts
from geosmooth.core.windows.observations import Observations
from references import direct_weights, distances, weighted_mean
from scenes import rmse, split

POINTS, RAIN, HELD_POINTS, HELD_RAIN = split("sic97", "rainfall")
COVARIANCE = {"model": "exponential", "range": 30_000, "sill": 14_000, "nugget": 500}


def test_the_boosting_figures_of_di_marzio_and_taylor():
    best = KernelRegression(iterations=None, bandwidth_type="fixed").fit(POINTS, RAIN)
    assert (best.iterations_, best.bandwidth_) == (2, pytest.approx(12_694, rel=0.01))
    for bandwidth, iterations, left_out, held_out in ((12_694, 2, 69.244, 60.992), (20_408, 3, 71.640, 56.374)):
        model = KernelRegression(bandwidth, iterations=iterations).fit(POINTS, RAIN)
        assert model.cross_validate().rmse == pytest.approx(left_out, abs=1e-3)
        assert rmse(model.predict(HELD_POINTS), HELD_RAIN) == pytest.approx(held_out, abs=1e-3)


def test_the_boosted_bootstrap_boosts_each_resample():
    data, draws = Observations(POINTS, RAIN), []
    for counts in resample_counts(100, 5, seed=0).T:
        points, values = np.repeat(data.positions, counts, axis=0), np.repeat(data.values, counts)
        residuals = values - weighted_mean(direct_weights(points, points, bandwidth=15_000), values)
        draws.append(weighted_mean(direct_weights(HELD_POINTS, points, bandwidth=15_000), values + residuals))
    found = KernelRegression(15_000, iterations=2, resamples=5).fit(POINTS, RAIN).predict_interval(HELD_POINTS)
    np.testing.assert_allclose(found.se, np.std(draws, axis=0, ddof=1), atol=1e-4)


@pytest.mark.parametrize(("model", "error", "width"), [(Kriging(), 56, 234), (KernelRegression(), 62, 279)], ids=repr)
def test_default_prediction_intervals_on_the_swiss_rainfall(model, error, width):
    estimate, _, lower, upper = model.fit(POINTS, RAIN).predict_interval(HELD_POINTS, interval="prediction")
    assert rmse(estimate, HELD_RAIN) <= error
    assert 0.92 <= np.mean((lower <= HELD_RAIN) & (upper >= HELD_RAIN)) <= 0.98
    assert np.mean(upper - lower) < width


@pytest.mark.parametrize("model", [KernelRegression(), BilateralRegression(), LocalTrend(), Kriging()], ids=repr)
def test_prediction_intervals_hold_in_the_quiet_and_the_noisy_half(model):
    points, _, truth = sample_points("smooth", 5500)
    noisy = points[:, 0] > 0.5
    values = np.random.default_rng(1).normal(truth, np.where(noisy, 0.5, 0.1))
    _, _, lower, upper = model.fit(points[:1500], values[:1500]).predict_interval(points[1500:], interval="prediction")
    inside = (lower <= values[1500:]) & (values[1500:] <= upper)
    for half in (noisy[1500:], ~noisy[1500:]):
        assert 0.92 <= inside[half].mean() <= 0.98


def test_a_trends_prediction_interval_covers_its_level():
    points, noise, _ = sample_points("flat", 8000, 1)
    values = noise + points[:, 0]
    _, _, lower, upper = (
        TrendSurface(1).fit(points[:2000], values[:2000]).predict_interval(points[2000:], 0.8, "prediction")
    )
    assert np.mean((lower <= values[2000:]) & (values[2000:] <= upper)) == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("count", [450, 2500])
def test_the_likelihood_recovers_a_known_covariance(count):
    generator = np.random.default_rng(1)
    points = generator.random((count, 2))
    turned = points @ np.array([[0.5, 3 * 0.866], [0.866, -3 * 0.5]])  # longest 30° east of north, a third across
    values = np.linalg.cholesky(np.exp(-distances(turned, turned) / 0.2) + 0.1 * np.eye(count)) @ generator.normal(
        size=count
    )
    found = Kriging(model="exponential").fit(points, values).covariance_
    assert found.angle == pytest.approx(30, abs=10)
    assert (found.ratio, found.sill / found.range) == pytest.approx((1 / 3, 5), rel=0.35)
    assert found.nugget == pytest.approx(0.1, abs=0.06)


def test_local_kriging_equals_global_kriging_of_the_neighbours():
    found = Kriging(neighbors=10, **COVARIANCE).fit(POINTS, RAIN).predict_interval(HELD_POINTS)
    for row in (0, 100, 366):
        near = np.argsort(distances(HELD_POINTS[[row]], POINTS)[0])[:10]
        expected = Kriging(**COVARIANCE).fit(POINTS[near], RAIN[near]).predict_interval(HELD_POINTS[[row]])
        np.testing.assert_allclose(np.array(found)[:, row], np.ravel(expected), atol=1e-8)


def test_coincident_points_match_the_full_system():
    points, values = np.vstack([POINTS, POINTS[:9]]), np.r_[RAIN, RAIN[:9] + 40]
    together = Kriging(**COVARIANCE).fit(points, values).predict_interval(HELD_POINTS)
    apart = Kriging(**COVARIANCE).fit(points + np.arange(109)[:, None] * 1e-7, values).predict_interval(HELD_POINTS)
    np.testing.assert_allclose(together, apart, atol=1e-4)
    assert Kriging(**{**COVARIANCE, "nugget": 0}).fit(points, values).predict(POINTS[:1])[0] == pytest.approx(
        RAIN[0] + 20
    )
