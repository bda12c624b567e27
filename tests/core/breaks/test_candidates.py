import numpy as np
import pytest
from raster_scenes import X, farmland, fractal, plain_edges, white

from break_trials import agreement
from geosmooth.core import BilateralRegression, BreakDetector, JumpDetector, JumpSmoother, sample_points
from geosmooth.core.breaks.point_breaks import Trace
from geosmooth.core.breaks.sites import Sites
from geosmooth.core.breaks.support import borne_out

POINTS = np.random.default_rng(0).random((500, 2))
NOISE = np.random.default_rng(1).normal(0, 0.1, 500)
MIDDLE = np.column_stack([np.linspace(0, 1, 60), np.full(60, 0.5)])


def paths(lines):
    return [line.coordinates for line in lines]


def test_a_steep_slope_is_a_candidate_and_no_break():
    model = BreakDetector().fit(POINTS, np.tanh((POINTS[:, 1] - 0.5) / 0.12) + NOISE)
    main = model.candidates()[0]
    assert model.breaks() == []
    assert main.p_value is None and main.recurrence > 0.7
    assert np.abs(main.coordinates[:, 1] - 0.5).max() < 0.15
    assert main.coordinates[-1, 0] > main.coordinates[0, 0], "the higher side is on the left"


@pytest.mark.parametrize(("width", "seed"), [(0.06, 5), (0.06, 6), (0.12, 5), (0.12, 6)])
def test_the_evidence_along_a_long_steep_slope_does_not_add_up_to_a_break(width, seed):
    points, noise = np.random.default_rng(seed).random((500, 2)), np.random.default_rng(seed + 1).normal(0, 0.1, 500)
    assert BreakDetector().fit(points, np.tanh((points[:, 1] - 0.5) / width) + noise).breaks() == []


def test_a_gentle_slope_still_shows_its_sharpest_change():
    (line,) = BreakDetector().fit(POINTS, 0.15 * np.tanh((POINTS[:, 1] - 0.5) / 0.2) + NOISE).candidates()
    assert line.jump < 0.2 and line.recurrence > 0.7
    assert np.abs(line.coordinates[:, 1] - 0.5).mean() < 0.15


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_noisy_survey_shows_where_it_changes_most(seed):
    generator = np.random.default_rng(seed)
    points = generator.random((600, 2))
    distances = np.hypot(*(points - 0.5).T)
    model = BreakDetector().fit(points, 0.8 * np.tanh((0.25 - distances) / 0.08) + generator.normal(size=600))
    main = model.candidates()[0].coordinates
    assert np.median(np.abs(np.hypot(*(main - 0.5).T) - 0.25)) < 0.08, "mostly on the slope"
    assert model.strength(main).mean() > 3 * model.strength(points[distances > 0.45]).mean()


def test_a_smooth_raster_shows_where_it_is_steepest():
    across = np.arange(100) - 50
    model = JumpDetector().fit(np.tanh(across / 25) + 0.25 * white(0, 100))
    assert model.breaks() == []
    assert np.abs(model.candidates([])[0].coordinates[:, 0] - 50).mean() < 20


def test_noise_has_no_candidates():
    assert BreakDetector().fit(POINTS, NOISE).candidates() == []
    assert JumpDetector().fit(white(0, 100)).candidates([]) == []


def test_a_break_is_not_drawn_twice_and_its_strength_is_its_height():
    model = BreakDetector().fit(POINTS, 3.0 * (POINTS[:, 1] > 0.5) + NOISE)
    assert len(model.breaks()) == 1 and model.candidates() == []
    assert np.median(model.strength(MIDDLE[5:-5])) == pytest.approx(3, rel=0.3)
    assert model.strength(MIDDLE + np.array([0, 0.3])).max() < 0.1


def test_seed_order_and_north_change_no_line():
    values = 0.6 * (POINTS[:, 1] > 0.5) + np.tanh((POINTS[:, 0] - 0.5) / 0.1) + NOISE
    turn, order = np.array([[0.8, 0.6], [-0.6, 0.8]]), np.random.default_rng(2).permutation(500)
    first, second = BreakDetector().fit(POINTS, values), BreakDetector(seed=7).fit(POINTS[order] @ turn, values[order])
    for kind in ("breaks", "candidates"):
        turned_back = [each @ turn.T for each in paths(getattr(second, kind)())]
        assert min(agreement(turned_back, paths(getattr(first, kind)()), POINTS)) > 0.97, kind


def test_north_changes_no_line_on_a_lattice_either():
    points, turn = np.indices((22, 22)).reshape(2, -1).T / 22, np.array([[0.8, 0.6], [-0.6, 0.8]])
    values = 0.1 * np.sin(6 * points[:, 0]) * np.cos(5 * points[:, 1]) + NOISE[: len(points)]
    first, second = (paths(BreakDetector().fit(each, values).candidates()) for each in (points, points @ turn))
    assert min(agreement([each @ turn.T for each in second], first, points)) > 0.97


def test_skewed_values_get_advice_on_the_scale():
    def advises(values, **settings):
        return "(TRANSFORM)" in " ".join(BreakDetector(48, **settings).fit(POINTS, values).notes_)

    assert advises(np.exp(12 * NOISE))
    assert not advises(np.exp(12 * NOISE), transform="log") and not advises(5 + NOISE)


def test_a_line_keeps_only_what_the_points_beside_it_bear_out():
    def parts(points, height):
        sites = Sites(points, 1.0 * (points[:, 1] > 0.5), np.ones(len(points)), 0.1)
        return [part.path[[0, -1], 0] for part in borne_out(Trace(MIDDLE, height, 0.0), sites)]

    assert parts(POINTS, 1) == [pytest.approx([0, 1], abs=0.06)]
    assert parts(POINTS, 3) == []
    assert parts(POINTS[(POINTS[:, 0] < 0.5) | (POINTS[:, 1] < 0.5)], 1) == [pytest.approx([0, 0.5], abs=0.08)]


def test_the_bilateral_window_shows_where_it_is_cut():
    model = BilateralRegression(bandwidth=0.05, delta=0.4, resamples=0).fit(*sample_points("step")[:2])
    assert model.strength(MIDDLE).min() > 0.1 > 0.01 > model.strength(MIDDLE + np.array([0, 0.3])).max()


def test_edges_everywhere_do_not_hide_each_other():
    cells, levels = farmland(0)
    model = JumpDetector().fit(cells)
    tested = model.breaks()
    recall, chance = plain_edges([*tested, *model.candidates(tested)], levels)
    assert recall > max(0.7, 2 * chance)


def test_a_scarp_that_is_many_cells_wide_is_found_whole():
    across = np.arange(240) - 120
    ground = 3 * np.tanh(across / 4) + 0.3 * fractal(0, 1.0, 240) + 0.02 * white(1, 240)
    main = JumpDetector().fit(ground).breaks()[0]
    assert main.jump == pytest.approx(6, rel=0.2) and main.length > 200
    assert np.abs(main.coordinates[:, 0] - 120).max() < 5


def test_smoothing_warns_when_it_removes_terrain_and_not_noise():
    def warns(cells):
        return any("real detail" in note for note in JumpSmoother(window=11).fit(cells).notes_)

    assert warns(fractal(0, 1.2))
    assert not warns(X + 0.3 * white(0))
