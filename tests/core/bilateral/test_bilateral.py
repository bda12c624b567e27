import numpy as np
import pytest

from geosmooth.core import BilateralRegression, Grid, KernelRegression, sample_points
from geosmooth.core.estimation.bootstrap import resample_counts
from geosmooth.core.windows.observations import Observations
from references import clustered, direct_weights, distances, weighted_mean


def direct_bilateral(locations, points, values, delta, value_kernel="step", counts=1, **window):
    anchors = values[distances(locations, points).argmin(axis=1)]
    gaps = np.abs(anchors[:, None] - values)
    near = gaps < delta if value_kernel == "step" else np.exp(-((gaps / delta) ** 2) / 2)
    return weighted_mean(direct_weights(locations, points, **window) * near * counts, values)


LOCATIONS = np.random.default_rng(5).uniform(-0.2, 1.2, (300, 2))


@pytest.mark.parametrize("value_kernel", ["step", "gaussian"])
@pytest.mark.parametrize("window", [{"bandwidth": 0.08}, {"neighbors": 12, "kernel": "bisquare"}], ids=str)
def test_it_equals_equations_5_and_6(window, value_kernel):
    points, values = clustered(0)
    model = BilateralRegression(delta=0.3, resamples=0, value_kernel=value_kernel, **window).fit(points, values)
    expected = direct_bilateral(LOCATIONS, points, values, 0.3, value_kernel, **window)
    np.testing.assert_allclose(model.predict(LOCATIONS), expected, atol=1e-6)


def test_a_difference_of_exactly_delta_is_outside_the_window():
    model = BilateralRegression(bandwidth=9, delta=1, resamples=0).fit([[0, 0], [1, 0]], [1, 2])
    assert model.predict([[0, 0]])[0] == 1


def test_it_is_kernel_regression_when_delta_exceeds_the_range():
    points, values = clustered(1)
    bilateral = BilateralRegression(bandwidth=0.1, delta=1.01 * np.ptp(values), resamples=0).fit(points, values)
    plain = KernelRegression(bandwidth=0.1).fit(points, values)
    np.testing.assert_allclose(bilateral.predict(LOCATIONS), plain.predict(LOCATIONS), atol=1e-12)
    assert bilateral.breaks() == []


@pytest.mark.parametrize(
    ("count", "bandwidth", "delta", "value_kernel", "locations"),
    [
        (300, 0.08, 0.3, "step", LOCATIONS),
        (300, 0.08, 0.3, "gaussian", LOCATIONS),
        (300, 0.08, np.inf, "step", LOCATIONS),
        (3000, 0.5, 0.3, "step", 2 + LOCATIONS / 100),  # few anchors among many neighbours
        (300, 0.001, 0.3, "step", LOCATIONS),  # all weights but the nearest underflow
        (300, 0.001, np.inf, "step", LOCATIONS),
    ],
)
def test_bagging_equals_refitting_each_resample(count, bandwidth, delta, value_kernel, locations):
    data = Observations(*clustered(2, count))
    points, values = data.positions, data.values
    draws = [
        direct_bilateral(locations, points[n > 0], values[n > 0], delta, value_kernel, n[n > 0], bandwidth=bandwidth)
        for n in resample_counts(count, 8, seed=3).T
    ]
    model = BilateralRegression(bandwidth, delta=delta, value_kernel=value_kernel, resamples=8, seed=3)
    expected = [np.mean(draws, axis=0), np.std(draws, axis=0, ddof=1), *np.quantile(draws, [0.1, 0.9], axis=0)]
    np.testing.assert_allclose(model.fit(points, values).predict_interval(locations, 0.8), expected, atol=1e-6)


def test_the_step_is_drawn_with_its_height():
    good = 0
    for seed in range(20):
        lines = BilateralRegression().fit(*sample_points("step", seed=seed)[:2]).breaks()
        x, y = lines[0].coordinates.T if lines else np.zeros((2, 1))
        # The higher side is north, so a line with it on the left runs east.
        good += len(lines) == 1 and abs(lines[0].jump - 1) < 0.2 and x[-1] - x[0] > 0.8 and np.abs(y - 0.5).max() < 0.1
    assert good >= 18


def test_the_flat_surface_has_no_breaks():
    models = [BilateralRegression().fit(*sample_points("flat", seed=seed)[:2]) for seed in range(20)]
    assert sum(not model.breaks() for model in models) >= 18
    assert sum("No edges were found" in str(model) for model in models) >= 18


def test_the_standard_error_peaks_along_the_edge():
    model = BilateralRegression().fit(*sample_points("step")[:2])
    by_row = model.predict_interval(Grid.covering((0, 0, 1, 1), 0.02).centres()).se.reshape(50, 50).mean(axis=1)
    assert by_row.argmax() in (23, 24, 25, 26)
    assert by_row.max() > 10 * np.median(by_row)


def test_a_lone_outlier_is_not_fenced_off():
    points, values, _ = sample_points("flat")
    values[7] = 5
    assert BilateralRegression(bandwidth=0.1, delta=0.5).fit(points, values).breaks() == []


def test_a_plateau_on_a_lattice_gives_one_anticlockwise_ring():
    points = Grid.covering((0, 0, 12, 12), 1).centres()
    values = 3.0 * (np.abs(points - 6).max(axis=1) < 3)
    (line,) = BilateralRegression(bandwidth=1, delta=1).fit(points, values).breaks()
    x, y = line.coordinates.T
    assert line.closed
    assert (line.jump, line.length, (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2) == pytest.approx((3, 24, 36))
