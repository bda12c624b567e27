import numpy as np
import pytest

from geosmooth.core import Grid, JumpSurface, KernelRegression, execution, sample_points, true_surface
from scenes import SHAPES, circle_agreement, rmse, shape_sample, table, xy

CELLS = Grid.covering((0, 0, 1, 1), 1 / 70).centres()


def error_ratio(model, points, values, truth):
    return rmse(model.predict(CELLS), truth) / rmse(KernelRegression().fit(points, values).predict(CELLS), truth)


@pytest.fixture(scope="module")
def circle():
    points, values, _ = sample_points("circle", 2000, 0.25)
    return JumpSurface().fit(points, values), points, values


def test_it_beats_kernel_regression_on_the_circle(circle):
    assert error_ratio(*circle, true_surface("circle", CELLS)) < 0.75


@pytest.mark.parametrize(
    ("surface", "count", "noise", "most"), [("step", 500, 0.05, 0.35), ("smooth", 2000, 0.25, 0.95)]
)
def test_it_beats_kernel_regression_elsewhere(surface, count, noise, most):
    points, values, _ = sample_points(surface, count, noise, seed=1)
    assert error_ratio(JumpSurface(500).fit(points, values), points, values, true_surface(surface, CELLS)) < most


def test_the_circle_is_one_ring_with_the_high_side_on_its_left(circle):
    (line,) = circle[0].breaks()
    assert min(circle_agreement([line])) >= 0.9
    assert line.closed
    assert line.jump == pytest.approx(1, abs=0.1)
    assert line.p_value < 1e-6
    x, y = (line.coordinates - 0.5).T
    assert np.sum(x[:-1] * y[1:] - x[1:] * y[:-1]) > 0
    distances, heights = circle[0].profile(line)
    assert np.median(heights[distances > 0]) - np.median(heights[distances < 0]) == pytest.approx(1, abs=0.2)


def test_the_probability_is_high_on_the_edge_and_nil_away_from_it(circle):
    off_edge, chances = np.abs(np.hypot(*(CELLS - 0.5).T) - 0.25), circle[0].break_probability(CELLS)
    assert chances[off_edge < 0.004].mean() > 0.8
    assert chances[off_edge > 0.08].max() < 0.05


def test_prediction_intervals_cover_new_observations(circle):
    points, values, _ = sample_points("circle", 3000, 0.25, seed=9)
    _, _, lower, upper = circle[0].predict_interval(points, interval="prediction")
    assert np.mean((lower <= values) & (values <= upper)) == pytest.approx(0.95, abs=0.02)


def test_the_chosen_window_reproduces_the_fit_on_more_threads_and_in_any_order(circle):
    model, points, values = circle
    with execution(threads=3):
        again = JumpSurface(model.neighbors_, search=model.search_).fit(points[::-1], values[::-1])
        assert again.predict(CELLS) == pytest.approx(model.predict(CELLS), abs=1e-12)


def test_sharp_edges_take_a_side():
    points, values, _ = sample_points("step", 200, 0.05)
    across = np.column_stack([np.full(400, 0.5), np.linspace(0.45, 0.55, 400)])
    soft, sharp = (JumpSurface(100, edges).fit(points, values).predict(across) for edges in ("soft", "sharp"))
    assert (np.abs(soft - 0.5) < 0.3).any()
    assert (np.abs(sharp - 0.5) > 0.4).all()


@pytest.mark.parametrize(
    ("shape", "length"), [("square", 2), ("junction", 1.55), ("staircase", 3), ("fading fault", 0.7)]
)
def test_other_shapes(shape, length):
    points, values = shape_sample(shape, 1500, 0.15, 1)
    model = JumpSurface(384).fit(points, values)
    assert error_ratio(model, points, values, SHAPES[shape](*CELLS.T)) < 0.8
    assert sum(line.length for line in model.breaks()) == pytest.approx(length, rel=0.15)


def test_the_swiss_rainfall_has_no_breaks():
    stations = table("sic97")
    assert not JumpSurface(48).fit(xy(stations), stations["rainfall"]).breaks()


def test_outliers_blocks_of_flats_and_noise_that_grows_with_the_level():
    generator = np.random.default_rng(2)
    points = generator.random((1000, 2))
    points[:150] = 0.3, 0.8
    values = (100 + 200 * true_surface("step", points)) * generator.lognormal(0, 0.1, 1000)
    values[200:205] = 1e5
    model = JumpSurface(192).fit(points, values)
    away = np.abs(CELLS[:, 1] - 0.5) > 0.03
    assert model.predict(CELLS[away]) == pytest.approx(100 + 200 * true_surface("step", CELLS[away]), rel=0.15)
    assert [round(line.jump, -2) for line in model.breaks()] == [200]


def test_each_long_step_is_named_and_has_its_own_part_of_the_bar():
    shares, starts = [0.0], {}
    with execution(progress=shares.append, status=lambda step: starts.setdefault(step, max(shares))):
        JumpSurface().fit(*sample_points("smooth", 300, 0.1)[:2])
    assert list(starts)[-2:] == ["Choosing the window", "Comparing the windows with kriging"]
    assert np.diff([*starts.values(), 1]).min() > 0.02
