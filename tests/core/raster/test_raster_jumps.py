import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from geosmooth.core import Grid, InputError, JumpDetector, JumpSmoother, true_surface
from geosmooth.core.geometry.grid import assemble

X, Y = Grid.covering((0, 0, 1, 1), 0.01).centres().T.reshape(2, 100, 100)
METHODS = [
    {"method": "averaged-steps", "window": 13},
    {"method": "three-stage", "window": 5, "smoothing_window": 9},
    {"method": "kernel", "window": 9},
]


def truth(name="circle", size=100):
    return true_surface(name, Grid.covering((0, 0, 1, 1), 1 / size).centres()).reshape(size, size)


def noisy(values, sigma, seed=0):
    return np.random.default_rng(seed).normal(values, sigma)


def mse(model, values, sigma, seeds):
    return np.mean([(model.fit(noisy(values, sigma, seed)).smooth() - values) ** 2 for seed in range(seeds)])


@pytest.mark.parametrize(
    ("size", "sigma", "k", "k_star", "published"),
    [(71, 0.25, 5, 9, 0.0060), (100, 0.5, 9, 15, 0.0081), (141, 0.75, 13, 21, 0.0079), (100, 1, 13, 17, 0.0182)],
)
def test_three_stage_reproduces_qius_table_1(size, sigma, k, k_star, published):
    model = JumpSmoother("three-stage", k, k_star, noise=sigma)
    assert mse(model, truth(size=size), sigma, 20) == pytest.approx(published, rel=0.2)


def test_the_strength_is_equation_2_2():
    values, offsets = noisy(truth(), 0.5), np.arange(-2, 3)
    found = JumpDetector(5, noise=0.5).fit(values)
    assert found.threshold_ == pytest.approx(2**0.5 * 0.5 * 3.290527 / 5)
    strength = found.strength()

    def window(row, column):
        return values[row - 2 : row + 3, column - 2 : column + 3]

    for cell in np.random.default_rng(0).integers(8, 92, (50, 2)):
        gradient = np.array([offsets @ window(*cell).sum(axis=1), offsets @ window(*cell).sum(axis=0)])
        shift = np.rint(5 * gradient / np.abs(gradient).max()).astype(int)
        expected = min(abs(window(*cell).mean() - window(*(cell + sign * shift)).mean()) for sign in (1, -1))
        assert strength[tuple(cell)] == pytest.approx(expected)


def test_the_default_halves_the_papers_error_on_the_circle():
    assert mse(JumpSmoother(), truth(), 0.5, 3) < 0.004


def test_the_default_beats_the_best_plain_kernel_on_a_smooth_surface():
    best = min(mse(JumpSmoother("kernel", size), truth("smooth"), 0.5, 1) for size in range(5, 41, 2))
    assert mse(JumpSmoother(), truth("smooth"), 0.5, 1) < best


@pytest.mark.parametrize(
    "values", [noisy(truth() + 50 * X, 0.5), np.round(noisy(truth() * 9, 2)) / 4], ids=["sloping", "rounded"]
)
def test_the_noise_is_estimated_through_edges(values):
    assert JumpSmoother("kernel", 3).fit(values).noise_ == pytest.approx(0.5, rel=0.06)


@pytest.mark.parametrize("settings", METHODS, ids=str)
def test_tiles_do_not_show_and_holes_stay(settings):
    values = noisy(truth(), 0.3)[:83]
    values[20:31, 40:60] = values[::9, ::7] = np.nan
    model = JumpSmoother(**settings).fit(values)
    whole = model.smooth()
    assert (np.isnan(whole) == np.isnan(values)).all()
    np.testing.assert_allclose(assemble(Grid.covering((0, 0, 100, 83), 1), model.tiles(37))[:, :, 0], whole, atol=1e-4)


@pytest.mark.parametrize("settings", METHODS[1:], ids=str)
def test_a_wrapped_raster_has_no_seam(settings):
    values, model = noisy(truth(), 0.3), JumpSmoother(**settings, noise=0.3, wraps=True)
    np.testing.assert_allclose(
        np.roll(model.fit(np.roll(values, 30, axis=1)).smooth(), -30, axis=1), model.fit(values).smooth(), atol=1e-12
    )


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (2, 3), (30, 30)])
@pytest.mark.parametrize("method", ["averaged-steps", "three-stage", "kernel"])
def test_a_constant_of_any_shape_stays_constant(shape, method):
    np.testing.assert_allclose(JumpSmoother(method).fit(np.full(shape, 7.5)).smooth(), 7.5)
    assert JumpDetector().fit(np.full(shape, 7.5)).breaks() == []


@pytest.mark.parametrize("seed", range(3))
def test_the_circle_is_one_closed_line(seed):
    detector = JumpDetector().fit(noisy(truth(), 0.5, seed))
    (line,) = detector.breaks()
    x, y = (line.coordinates - 50).T
    assert line.closed
    assert np.abs(np.hypot(x, y) - 25).mean() < 0.5
    assert (line.jump, line.length) == pytest.approx((1, 50 * np.pi), rel=0.15)
    assert x[:-1] @ y[1:] > x[1:] @ y[:-1]  # anticlockwise, with the high disc on its left
    np.testing.assert_allclose(detector.breaks(side=41)[0].coordinates, line.coordinates, atol=1e-3)


def test_a_corner_is_one_line():
    (line,) = JumpDetector().fit(noisy(truth("corner"), 0.5)).breaks()
    assert line.length == pytest.approx(101, rel=0.06)


UNBROKEN = {
    "noise": lambda seed: noisy(0 * X, 1, seed),
    "steep plane": lambda seed: noisy(100 * X + 40 * Y, 0.5, seed),
    "hill": lambda seed: noisy(20 * np.exp(-((X - 0.5) ** 2 + (Y - 0.5) ** 2) / 0.045), 0.5, seed),
    "plane with holes": lambda seed: noisy(np.where(np.hypot(X - 0.4, Y - 0.5) < 0.2, np.nan, 900 + 30 * X), 0.5, seed),
    "rough terrain": lambda seed: sum(
        scale**1.5 * gaussian_filter(noisy(0 * X, 1, 9 * seed + n), scale) for n, scale in enumerate((0.5, 1, 2, 4, 8))
    ),
}


@pytest.mark.parametrize("name", UNBROKEN)
def test_unbroken_surfaces_give_no_lines(name):
    assert not any(JumpDetector().fit(UNBROKEN[name](seed)).breaks() for seed in range(4))


def test_holes_and_borders_raise_no_extra_jump_cells():
    values = noisy(np.where(np.random.default_rng(1).random((300, 300)) < 0.3, np.nan, 500.0), 1)
    values[100:200, 100:200] = np.nan
    detector = JumpDetector(7).fit(values)
    assert np.mean(detector.strength()[np.isfinite(values)] > detector.threshold_) < 0.001


def test_an_even_window_is_refused():
    with pytest.raises(InputError, match="Use 7 or 9"):
        JumpSmoother(window=8)
