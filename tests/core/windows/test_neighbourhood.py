import numpy as np
import pytest

from geosmooth.core import Grid, InputError, KernelRegression
from geosmooth.core.geometry.space import Chart, embed, unembed, unwrap_longitudes
from geosmooth.core.windows.observations import Observations
from geosmooth.core.windows.search import minimise
from references import PROFILES, clustered, direct_weights, distances, weighted_mean

WINDOWS = [
    *({"kernel": kernel, "bandwidth": 0.06} for kernel in PROFILES),
    *({"kernel": kernel, "neighbors": 9} for kernel in PROFILES),
    {"bandwidth_type": "rank", "neighbors": 3},
]


@pytest.mark.parametrize("window", WINDOWS, ids=str)
@pytest.mark.parametrize("weighted", [False, True])
def test_every_window_matches_the_direct_sum(window, weighted):
    points, values = clustered(1)
    generator = np.random.default_rng(2)
    weights = generator.lognormal(0, 2, len(values)) if weighted else np.ones(len(values))
    locations = np.vstack([generator.uniform(-0.5, 1.5, (400, 2)), points[:50]])
    expected = weighted_mean(direct_weights(locations, points, **window) * weights, values)
    actual = KernelRegression(**window).fit(points, values, weights).predict(locations)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-6 * np.ptp(values))


@pytest.mark.parametrize("window", WINDOWS, ids=str)
def test_leave_one_out_equals_refitting_without_the_site(window):
    points, values = clustered(3, 40)
    points[5:8] = points[4]
    validation = KernelRegression(**window).fit(points, values).cross_validate()
    for row in range(0, 40, 3):
        others = (points != points[row]).any(axis=1)
        refit = KernelRegression(**window).fit(points[others], values[others]).predict(points[[row]])
        np.testing.assert_allclose(validation.predicted[row], refit[0], atol=1e-6)


def test_ties_share_a_rank():
    model = KernelRegression(neighbors=1, bandwidth_type="rank").fit([[1, 0], [-1, 0], [0, 2]], [0, 0, 1])
    assert model.predict([[0, 0]])[0] == pytest.approx(np.exp(-3) / (2 * np.exp(-1) + np.exp(-3)))


def test_a_gaussian_far_from_the_data_gives_the_nearest_value():
    model = KernelRegression(bandwidth=1).fit([[0, 0], [10, 0]], [3, 7])
    assert model.predict([[1e7, 0], [-1e7, 5]]).tolist() == [7, 3]


def test_a_distant_crowd_is_not_dropped():
    points = np.vstack([[0, 0], np.random.default_rng(0).normal([6, 0], 1e-3, (50_000, 2))])
    values = np.r_[0, np.ones(50_000)]
    expected = weighted_mean(direct_weights(points[:1], points, bandwidth=1), values)
    assert KernelRegression(bandwidth=1).fit(points, values).predict(points[:1]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kernel", PROFILES)
def test_coincident_points_keep_their_window(kernel):
    points, values = [[0, 0]] * 5 + [[90, 0]], [1, 2, 3, 4, 5, 100]
    model = KernelRegression(neighbors=3, kernel=kernel).fit(points, values)
    np.testing.assert_allclose(model.predict([[0, 0], [1, 0]]), 3)


def test_nearest_counts_coincident_points():
    generator = np.random.default_rng(0)
    points = generator.random((12, 2))[generator.integers(12, size=60)]
    data = Observations(points, generator.random(60))
    locations = generator.random((30, 2))
    found, rows = data.nearest(locations, 20)
    np.testing.assert_allclose(found, np.sort(distances(locations, points))[:, :20])
    np.testing.assert_allclose(found, np.take_along_axis(distances(locations, data.positions), rows, axis=1))
    assert all(len(set(row)) == 20 for row in rows)


def test_distances_on_the_globe():
    # The WGS 84 meridian from the equator to 18° N, and a degree of the equator across the antimeridian.
    a, b, c, d = embed(np.array([[0, 0], [0, 18], [179.5, 0], [-179.5, 0]]), True)
    assert np.linalg.norm(a - b) == pytest.approx(1_990_981, rel=0.005)
    assert np.linalg.norm(c - d) == pytest.approx(111_319.5, rel=1e-4)


@pytest.mark.parametrize("centre", [(10, 50), (180, -20), (0, 89.5)])
def test_the_chart_keeps_local_distances_and_inverts(centre):
    coordinates = centre + np.random.default_rng(0).uniform(-0.4, 0.4, (20, 2))
    positions = embed(coordinates, True)
    chart = Chart(positions, True)
    flat = chart.project(positions)
    np.testing.assert_allclose(distances(flat, flat), distances(positions, positions), rtol=1e-3)
    np.testing.assert_allclose(embed(unembed(chart.lift(flat), True), True), positions, atol=1e-3)


def test_longitudes_unwrap_only_across_the_antimeridian():
    assert unwrap_longitudes(np.array([179.0, -178.0])).tolist() == [179, 182]
    world = np.arange(-170.0, 180, 20)
    assert (unwrap_longitudes(world) == world).all()


def test_the_search_refines_and_reports_an_end():
    assert minimise(lambda h: np.log(h / 37.3) ** 2, 1, 1e4).best == pytest.approx(37.3, rel=0.005)
    assert minimise(lambda k: abs(k - 23), 1, 500, whole=True).best == 23
    assert minimise(lambda h: np.log(h / 3) ** 2, 1, 1e4, start=100).best == pytest.approx(3, rel=0.01)
    assert min(minimise(lambda h: np.log(h / 500) ** 2, 1, 1e4, start=100).settings) >= 100
    assert minimise(lambda h: -h, 1, 100).end == "largest"


def test_the_grid_grows_right_and_down_and_has_a_limit():
    grid = Grid.covering((0, 0, 10.5, 4.5), 2)
    assert grid.bounds == (0, -1.5, 12, 4.5)
    assert grid.centres()[0].tolist() == [1, 3.5]
    with pytest.raises(InputError, match="Use a pixel size of"):
        Grid.covering((0, 0, 1e6, 1e6), 0.01)
