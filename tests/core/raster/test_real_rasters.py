"""Rounded, resampled and rough rasters: no invented cliffs, and no real ones lost."""

import numpy as np
import pytest
from raster_scenes import UNBROKEN, X, Y, agreement, cell_error, fractal, hills, resampled, upper_side, white

from geosmooth.core import JumpDetector, JumpSmoother, execution
from geosmooth.core.raster import grain, pooled_search, source
from scenes import rmse

WAVY = upper_side("wavy", X.shape)
HILLS_WITH_A_CLIFF = 4 * hills(1) + 3 * WAVY


@pytest.mark.parametrize("name", UNBROKEN)
def test_unbroken_rasters_give_no_lines(name):
    assert JumpDetector().fit(UNBROKEN[name](0)).breaks() == []


def test_the_window_tests_p_values_are_not_too_small():
    """At a level of 0.001 no sample is small enough to show a fault, so this counts at 0.05."""
    rasters = (fractal(seed, 0.3, 64) for seed in range(20))
    assert sum(bool(JumpDetector(3, 0.05, 0.2).fit(each).breaks()) for each in rasters) <= 1


def test_a_line_must_meet_the_level():
    values = resampled(upper_side("disc", (60, 60)) + white(1, 60) / 2, 2, 1)
    (line,) = JumpDetector(7, 0.01, 0.3).fit(values).breaks()
    assert JumpDetector(7, line.p_value / 2, 0.3).fit(values).breaks() == []


def test_the_pooled_p_values_are_not_too_small(monkeypatch):
    monkeypatch.setattr(pooled_search, "_LEAST_EVIDENCE", 0)
    monkeypatch.setattr(pooled_search, "_MOST_PIECES", 1)

    def least(values):
        search = pooled_search.PooledSearch(source.Source(values), grain.measure_grain([values]), [values])
        return min((piece.p_value for piece in search.pieces([])), default=np.inf)

    p_values = np.array([least(fractal(seed, 0.3, 80)) for seed in range(30)])
    assert np.sum(p_values <= 0.05) <= 1
    assert np.sum(p_values / 1000 <= 0.05) > 1  # so a threshold that much looser would fail


@pytest.mark.parametrize(("step", "offset"), [(1, 0), (0.3048, 1500), (25, -7)])
def test_a_cliff_is_found_among_terraces(step, offset):
    detector = JumpDetector().fit(np.float32(offset + step * np.round(HILLS_WITH_A_CLIFF)))
    (line,) = detector.breaks()
    assert line.jump == pytest.approx(3 * step, rel=0.1)
    assert agreement([line], WAVY)[0] > 0.95
    assert detector.noise_ == pytest.approx(step / 12**0.5, rel=0.1)


def test_terraces_go_and_a_cliff_among_them_stays():
    step, offset = 0.3048, 1500
    smoothed = JumpSmoother().fit(np.float32(offset + step * np.round(HILLS_WITH_A_CLIFF))).smooth()
    assert rmse(smoothed, offset + step * HILLS_WITH_A_CLIFF) < 0.12 * step  # the input's is 0.29


def test_steps_of_one_unit_are_found_in_masks_in_noise_and_in_exact_values():
    assert len(JumpDetector().fit(1.0 * WAVY).breaks()) == 1
    assert len(JumpDetector().fit(np.round(WAVY + 0.6 * white(0))).breaks()) == 1
    assert len(JumpDetector(noise=0.01).fit(np.floor(4 * X + 0 * Y)).breaks()) == 3


@pytest.mark.parametrize(("factor", "order"), [(2, 0), (2.5, 0), (1.5, 1), (2, 1), (3, 3)])
def test_resampled_noise_is_measured_and_removed_at_its_own_scale(factor, order):
    truth, noise = (resampled(each, factor, order) for each in (1.0 * upper_side("disc", (60, 60)), white(1, 60) / 2))
    detector = JumpDetector().fit(truth + noise)
    assert detector.noise_ == pytest.approx(noise.std(), rel=0.2)
    assert agreement(detector.breaks(), truth > 0.5, 3)[0] > 0.95
    assert rmse(JumpSmoother().fit(truth + noise).smooth(), truth) < 0.5 * noise.std()


@pytest.mark.parametrize("edge", ["seam", "wavy", "disc"])
def test_a_moderate_step_on_rough_ground_is_found_whatever_the_tiles(edge):
    ground, upper = fractal(0, 0.8), upper_side(edge, X.shape)
    height = 5 * cell_error(ground)
    detector = JumpDetector().fit(ground + height * upper)
    lines = detector.breaks()
    recall, right, drawn = agreement(lines, upper)
    assert recall > 0.8
    assert right > 0.95 * drawn
    assert lines[0].jump == pytest.approx(height, rel=0.25)
    (x, y), (east, north) = lines[0].coordinates[12], lines[0].coordinates[14] - lines[0].coordinates[10]
    assert upper[int(len(upper) - y - east), int(x - north)]  # the left is higher
    with execution(threads=2):
        np.testing.assert_allclose(detector.breaks(side=47)[0].coordinates, lines[0].coordinates, atol=1e-3)


def test_a_line_is_joined_across_blocks_and_stops_with_its_step():
    ground = fractal(2, 0.8, 260)[:, :60]
    rows, columns = np.indices(ground.shape)
    fading = np.clip((215 - rows) / 15, 0, 1)
    (line,) = JumpDetector().fit(ground + 4 * cell_error(ground) * (columns >= 30) * fading).breaks()
    assert line.length == pytest.approx(207, abs=15)
