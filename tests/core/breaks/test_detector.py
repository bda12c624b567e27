import numpy as np
import pytest
from scipy.spatial import cKDTree

from break_trials import agreement, unbroken, with_step
from geosmooth.core import BreakDetector, JumpSurface, Kriging, sample_points
from geosmooth.core.breaks.following import faint_lines
from geosmooth.core.breaks.footing import Footing, footing_of, rounding_step
from geosmooth.core.breaks.innovations import Innovations
from geosmooth.core.breaks.joining import joined
from geosmooth.core.breaks.point_breaks import Trace
from geosmooth.core.breaks.sites import Sites
from geosmooth.core.breaks.step_validation import kriging_share
from geosmooth.core.breaks.unbroken import Unbroken
from scenes import rmse, rough_field, shape_sample, table, xy

POINTS = np.random.default_rng(0).random((700, 2))
X, Y = POINTS.T


def sites(points, values):
    return Sites(points, values, np.ones(len(values)), 1.0)


def paths(model):
    return [line.coordinates for line in model.breaks()]


@pytest.mark.parametrize("kind", ["rounded", "clumps", "from coarse cells", "yes or no", "often zero"])
def test_awkward_but_unbroken_data_get_no_line(kind):
    assert not BreakDetector().fit(*unbroken(kind, 100)).breaks()
    assert not any(BreakDetector(96).fit(*unbroken(kind, seed)).breaks() for seed in (101, 102))


def test_p_values_are_neither_too_small_nor_far_too_large():
    """With a threshold 50 times looser many of these maps have a line, so the first check can fail."""
    models = [BreakDetector().fit(*rough_field(300, 0.2, 0.1, seed)) for seed in range(10)]
    assert sum(bool(model.breaks(0.05)) for model in models) <= 1
    assert sum(bool(model._found.traces(2.5)) for model in models) >= 4


def test_a_cliff_of_several_rounding_steps_is_still_found():
    model = BreakDetector().fit(POINTS, np.round(5 * Y + 4 * (X > 0.5)))
    assert agreement(paths(model), [np.array([[0.5, 0], [0.5, 1]])], POINTS) == pytest.approx((1, 1), abs=0.05)
    assert "rounded to 1" in " ".join(model.notes_)


@pytest.mark.parametrize("count", [60, 90])
def test_a_close_pair_astride_a_cliff_does_not_hide_it(count):
    (line,) = BreakDetector().fit(*sample_points("step", count, 0.05)[:2]).breaks()
    assert line.p_value < 1e-4 and line.length > 0.6


def test_two_exact_levels_are_a_cliff_and_not_rounding():
    assert [round(line.jump, 1) for line in BreakDetector(96).fit(POINTS, 1.0 * (X > 0.5)).breaks()] == [1]


@pytest.mark.parametrize(
    ("values", "step"), [([0.2, 0.4, 0.6, 1.4], 0.2), ([0, 1, 0], 0), (X, 0), (np.round(9 * X) * 0.3048 + 1e5, 0.3048)]
)
def test_the_rounding_step(values, step):
    assert rounding_step(np.array(values)) == pytest.approx(step)


def test_clumps_become_one_site_each():
    centres = np.indices((12, 12)).reshape(2, -1).T
    points = np.repeat(centres, 9, axis=0) + np.random.default_rng(0).normal(0, 0.02, (9 * 144, 2))
    assert len(footing_of(sites(points, points[:, 0])).sites) == 144


def test_the_unbroken_model_finds_the_grain_and_whitens_the_values():
    field = sites(*unbroken("grained", 0))
    null = Unbroken(field)
    corners = sites(np.array([[0, 0], [-0.03, 0.03], [0.03, 0.03]]) + 0.5, np.zeros(3))
    own, along, across = null.covariances(corners, np.arange(3)[None])[0][0, 0]
    assert own - across > 2 * (own - along)
    white = Innovations(Footing(field, 0, []), null)
    e = np.array([patch.e[0] for patch in white._patches(field.flat)])
    assert abs(np.corrcoef(e, e[field.nearest(field.flat, 2)[1][:, 1]])[0, 1]) < 0.1
    assert e.std() == pytest.approx(1, abs=0.1)


def test_a_faint_step_on_real_data_is_followed_where_one_window_sees_little():
    points, values, line = with_step("Walker Lake", 3, 3)
    recall, precision = agreement(paths(BreakDetector().fit(points, values)), [line], points)
    assert recall > 0.8
    assert precision > 0.85
    assert agreement(paths(BreakDetector(48).fit(points, values)), [line], points)[0] < recall - 0.2


def test_a_faint_line_is_found_with_no_candidate_to_lead_to_it():
    field = sites(POINTS, 2.2 * (X > 0.5) + np.random.default_rng(1).normal(size=len(X)))
    path, false_alarms = faint_lines(Innovations(Footing(field, 0, []), Unbroken(field)), [])[0]
    assert false_alarms < 0.05
    assert min(agreement([path], [np.array([[0.5, 0], [0.5, 1]])], POINTS)) > 0.8
    assert path[0, 1] > path[-1, 1], "the higher side is on the left"


@pytest.mark.parametrize("seed", range(2))
def test_a_line_that_winds_is_followed(seed):
    along = np.linspace(0, 1, 200)
    line, (points, values) = (
        np.column_stack([along, 0.5 + 0.08 * np.sin(25 * along)]),
        shape_sample("wavy edge", 2000, 0.25, seed),
    )
    assert min(agreement(paths(BreakDetector().fit(points, values)), [line], points)) > 0.8


def test_the_coast_is_one_line():
    shore, points = table("olinda_coast_boundary"), xy(table("olinda_coast"))
    found = paths(BreakDetector().fit(points, table("olinda_coast")["value"]))
    assert len(found) == 1
    assert min(agreement(found, [xy(shore[shore["part"] == n]) for n in np.unique(shore["part"])], points)) > 0.9


def test_pieces_that_run_on_are_joined_and_opposed_ones_are_not():
    def piece(start, end, false_alarms):
        return Trace(np.column_stack([np.linspace(start, end, 9), np.full(9, 0.5)]), 1.0, false_alarms)

    found = joined([piece(0.35, 0.6, 1e-3), piece(0, 0.3, 1e-9), piece(1, 0.65, 1e-2)], sites(POINTS, X))
    assert {(*line.path[[0, -1], 0], line.false_alarms) for line in found} == {(0, 0.6, 1e-9), (1, 0.65, 1e-2)}


def test_bands_hold_the_true_line_and_widen_with_the_noise():
    widths = []
    for noise in (0.05, 0.3):
        model = BreakDetector(192).fit(*sample_points("circle", 1500, noise)[:2])
        sides = np.vstack([model.band(line) for line in model.breaks()])
        inner, outer = np.hypot(*(sides - 0.5).T)
        assert np.mean((inner <= 0.25) & (outer >= 0.25)) > 0.9
        widths.append(np.mean(outer - inner))
    assert widths[0] < widths[1] < 0.08


def test_with_no_line_the_surface_has_no_cliff_and_keeps_up_with_kriging():
    soil = table("meuse")
    model, kriging = (kind().fit(xy(soil), soil["zinc"]) for kind in (JumpSurface, Kriging))
    cells = xy(table("meuse_grid"))
    assert not model.breaks()
    pairs = cKDTree(cells).query_pairs(41, output_type="ndarray")
    steepest, krigings = (np.ptp(each.predict(cells)[pairs], axis=1).max() for each in (model, kriging))
    assert steepest < 1.2 * krigings


def test_a_cliff_on_a_rough_field_is_kriged_with_its_step():
    points, values = rough_field(900, 0.2, 0, 3)
    values = values + 3 * (points[:, 0] > 0.5)
    given, held = (points[:500], values[:500]), (points[500:], values[500:])
    model = JumpSurface().fit(*given)
    assert model.kriging_share_ > 0.5
    assert rmse(model.predict(held[0]), held[1]) < rmse(Kriging().fit(*given).predict(held[0]), held[1])
    again = JumpSurface(model.neighbors_, search=model.search_).fit(*given)
    assert again.predict(held[0]) == pytest.approx(model.predict(held[0]))


def test_the_blend_follows_the_errors():
    first, second = np.random.default_rng(0).normal(size=(2, 4000))
    shares = [kriging_share(a * first, b * second, np.ones(4000), "") for a, b in ((1, 1), (9, 1), (1, 9))]
    assert shares == pytest.approx([0.5, 1, 0], abs=0.04)
