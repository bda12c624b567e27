"""Large jobs take shortcuts, which must give what the direct sums give."""

import numpy as np
import pytest

from geosmooth import core
from geosmooth.core.base import acceleration
from geosmooth.core.estimation.bootstrap import resample_counts
from geosmooth.core.windows.kernel_means import KernelMeans, LeftOutMeans
from geosmooth.core.windows.kernels import Window
from geosmooth.core.windows.nearest import kth_distances, nearest_members
from geosmooth.core.windows.neighbourhood import loose_tolerance
from geosmooth.core.windows.observations import Observations
from geosmooth.core.windows.resampled_means import ResampledMeans, ValueWindow
from geosmooth.core.windows.validation import Validation
from references import clustered, direct_weights, distances, weighted_mean
from scenes import rmse

POINTS, VALUES = clustered(0, 2400)
POINTS[-60:] = POINTS[:20].repeat(3, axis=0)
WEIGHTS = np.random.default_rng(1).lognormal(0, 1, len(VALUES))
GRID = core.Grid.covering((-0.6, -0.1, 1.2, 1.1), 0.04)
ALLOWED = 1e-6 * np.ptp(VALUES)
WINDOWS = [{"bandwidth": h} for h in (0.012, 0.05, 2.0, 1e6)] + [{"neighbors": k} for k in (5, 60, 1500)]


@pytest.mark.parametrize("window", WINDOWS, ids=str)
def test_lattice_sums_near_and_far_from_the_data(window):
    model = core.KernelRegression(**window).fit(POINTS, VALUES, WEIGHTS)
    assert model._method.predictor.means._lattices
    scattered = np.random.default_rng(2).normal(0.5, 0.6, (300, 2))
    for places, found in ((GRID.centres(), model.predict_grid(GRID).ravel()), (scattered, model.predict(scattered))):
        expected = weighted_mean(direct_weights(places, POINTS, **window) * WEIGHTS, VALUES)
        np.testing.assert_allclose(found, expected, rtol=0, atol=ALLOWED)


@pytest.mark.parametrize("size", [0.002, 0.012, 0.1, 3.0, 4, 60, 300])
def test_shared_lattices_leave_out_the_whole_site(size):
    data = Observations(POINTS, VALUES, WEIGHTS)
    validation = Validation(data, 0, 400)
    window = Window("gaussian", "nearest" if isinstance(size, int) else "fixed", size)
    found = LeftOutMeans(KernelMeans(data, data.values, "gaussian"), validation)(window)
    apart = distances(data.positions[validation.rows], POINTS)
    apart[apart == 0] = np.inf
    squared = (apart / (window.bandwidth or np.sort(apart, axis=1)[:, [size - 1]])) ** 2
    weights = np.exp((squared.min(axis=1, keepdims=True) - squared) / 2) * WEIGHTS
    np.testing.assert_allclose(found, weighted_mean(weights, VALUES), rtol=0, atol=ALLOWED)


@pytest.mark.parametrize("bandwidth", [0.01, 0.08])
def test_separable_weights_on_a_grid(bandwidth):
    places = GRID.centres()
    weights = direct_weights(places, POINTS, bandwidth=bandwidth) * WEIGHTS
    means = core.LocalSummary(bandwidth=bandwidth).fit(POINTS, VALUES, WEIGHTS).predict(places)["value_mean"]
    np.testing.assert_allclose(means, weighted_mean(weights, VALUES), rtol=0, atol=ALLOWED)

    nearest = distances(places, POINTS).argmin(axis=1)
    expected = weighted_mean(weights * (np.abs(VALUES - VALUES[nearest, None]) < 0.4), VALUES)
    found = core.BilateralRegression(bandwidth, delta=0.4, resamples=0).fit(POINTS, VALUES, WEIGHTS).predict_grid(GRID)
    alone = nearest >= 20  # a crowded site's anchor is its most typical value, not its first
    np.testing.assert_allclose(found.ravel()[alone], expected[alone], rtol=0, atol=ALLOWED)


@pytest.mark.parametrize("layout", ["clustered", "lattice", "globe"])
@pytest.mark.parametrize("k", [40, 150])
def test_selected_neighbours_are_the_nearest(layout, k):
    points = {"clustered": POINTS, "lattice": GRID.centres(), "globe": POINTS * [300, 70]}[layout]
    data = Observations(points, np.arange(len(points)) % 97, geographic=layout == "globe")
    places = data.positions[::7]
    apart = distances(places, data.positions)
    ascending = np.sort(apart, axis=1)
    np.testing.assert_allclose(kth_distances(data, places, k), ascending[:, k - 1], rtol=1e-12)
    kth, members, squared = nearest_members(data, places, k, data.values)
    np.testing.assert_allclose(np.sqrt(np.sort(squared, axis=1)), ascending[:, :k], rtol=1e-12)
    inside = squared < kth[:, None]
    np.testing.assert_allclose(np.take_along_axis(apart, members, 1)[inside] ** 2, squared[inside], rtol=1e-12)


@pytest.mark.parametrize(
    ("model", "loop"),
    [
        (core.BilateralRegression(neighbors=6, delta=0.4, resamples=10), "_span_sums_loop"),
        (core.LocalTrend(neighbors=60, degree=1), "_select_loop"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_compiled_loop_equals_numpy(model, loop, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setattr(acceleration, "_state", acceleration._State())
    results = {}
    for choice in "10":
        monkeypatch.setenv("GEOSMOOTH_NUMBA", choice)
        results[choice] = model.fit(POINTS, VALUES, WEIGHTS).predict_grid(GRID)
    assert loop in {each.__name__ for each in acceleration._state.compiled}
    assert not acceleration._state.failed
    np.testing.assert_allclose(results["1"], results["0"], rtol=0, atol=1e-9)


def test_a_large_map_of_few_points_comes_from_a_lattice_and_keeps_the_promise(monkeypatch):
    points, values, _ = core.sample_points("circle", 400, 0.2)
    model, grid = core.KernelRegression(0.08).fit(points, values), core.Grid.covering((0, 0, 1, 1), 1 / 320)
    monkeypatch.setattr("geosmooth.core.windows.kernel_means.local_means", None)
    expected = weighted_mean(np.exp(-0.5 * (distances(grid.centres()[::97], points) / 0.08) ** 2), values)
    np.testing.assert_allclose(model.predict_grid(grid).ravel()[::97], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("scale", [1, 1e-45, 1e45])
def test_loose_resampled_means_stay_far_within_the_noise_even_far_from_the_data(scale):
    points, values, _ = core.sample_points("circle", 3000, 0.2)
    data, window = Observations(points, scale * values), Window("gaussian", "fixed", 0.03)
    settings = data, window, resample_counts(3000, 10, 0), ValueWindow(0.6 * scale)
    places = np.vstack([points[:300] + 0.003, [[3, 3]]])
    exact, loose = (ResampledMeans(*settings, tolerance=each)(places) for each in (1e-7, loose_tolerance(data)))
    assert 0 < np.sqrt(np.mean((loose - exact) ** 2)) / scale < 0.2 / 100


def test_a_search_on_clusters_finds_a_window_as_good_as_one_on_scattered_points():
    points, values, _ = core.sample_points("smooth", 60_000, 0.5)
    rows = Validation(Observations(points, values), 0).rows
    assert 7000 < len(np.unique(rows)) == len(rows) <= 8000
    places = core.Grid.covering((0, 0, 1, 1), 0.02).centres()

    def error(model):
        return rmse(model.fit(points, values).predict(places), core.true_surface("smooth", places))

    best = min(error(core.KernelRegression(bandwidth)) for bandwidth in np.geomspace(0.005, 0.05, 9))
    assert error(core.KernelRegression()) < 1.25 * best
