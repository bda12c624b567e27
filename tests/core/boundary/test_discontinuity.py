import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from boundary_trials import named, placebo_p_value
from geosmooth.core import BoundaryTest, InputError
from geosmooth.core.boundary import contrast

POINTS = np.random.default_rng(0).random((600, 2))
X, Y = POINTS.T
NOISE = np.random.default_rng(1).normal(0, 0.1, 600)
NORTHWARD = np.array([[0.5, 0], [0.5, 1]])


def box(left, bottom, right, top):
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])


def borders(values, points=POINTS, **given):
    return BoundaryTest().fit(points, values, **given).borders_


def test_one_candidate_gives_textbook_generalised_least_squares(monkeypatch):
    monkeypatch.setattr(contrast, "SHAPES", [("exponential", 4.0)])
    monkeypatch.setattr(contrast, "NUGGETS", np.array([0.5]))
    points, values, step, weights = POINTS[:60], (X**2 + NOISE)[:60], 1.0 * (X[:60] > 0.5), 1 + Y[60:120]
    distances = cdist(points, points)
    covariance = np.exp(-distances / (4 * np.median(np.sort(distances)[:, 3])))
    precision = np.linalg.inv(covariance + np.diag(0.5 * (1 - np.exp(-1 / 4)) * np.median(weights) / weights))
    design = np.column_stack([step, np.ones(60), points])
    inverse = np.linalg.inv(design.T @ precision @ design)
    beta = inverse @ design.T @ precision @ values
    residuals = values - design @ beta
    terms = contrast.nuisance_terms(points, step, np.empty((60, 0)))
    found = contrast.fit_contrast(points, values, weights, step, terms)
    assert found.jump == pytest.approx(beta[0], rel=1e-8)
    assert found.steady_variance == pytest.approx(inverse[0, 0] * (residuals @ precision @ residuals) / 56, rel=1e-8)
    assert found.p_value == pytest.approx(2 * stats.t.sf(abs(found.jump) / found.se, found.freedom))


def test_holm_by_hand():
    found = contrast.holm(np.array([0.01, np.nan, 0.04, 0.03, 0.005]))
    assert found == pytest.approx([0.03, np.nan, 0.06, 0.06, 0.02], nan_ok=True)


@pytest.mark.parametrize("kind", ["steep slope", "clustered, skewed"])
def test_placebo_curves_have_uniform_p_values(kind):
    assert stats.kstest([placebo_p_value(named(kind), seed) for seed in range(40)], "uniform").pvalue > 0.01


def test_an_added_step_adds_to_the_jump_and_a_plane_changes_nothing():
    (plain,) = borders(NOISE + (X < 0.5), lines=[NORTHWARD])
    (raised,) = borders(NOISE + 3 * (X < 0.5) + 40 * X - 9 * Y, lines=[NORTHWARD[::-1]])
    assert plain.lower < 1 < plain.upper
    assert (raised.jump, raised.se) == pytest.approx((plain.jump + 2, plain.se))
    assert raised.parts[0] == pytest.approx(NORTHWARD)


def test_parts_in_line_are_turned_to_agree_and_others_are_tested_apart():
    values = NOISE + np.floor(X * 2)
    (whole,) = borders(values, lines=[[[[0.5, 0], [0.5, 0.45]], [[0.5, 1], [0.5, 0.55]]]])
    assert (whole.jump, whole.length) == pytest.approx((1, 0.9), abs=0.1)
    apart = borders(NOISE + np.floor(X * 3), lines=[[NORTHWARD - [1 / 6, 0], NORTHWARD + np.array([1 / 6, 0])]])
    assert [border.source for border in apart] == [0, 0]
    assert [border.jump for border in apart] == pytest.approx([1, 1], abs=0.15)


def test_a_jump_does_not_leak_into_the_next_line():
    real, idle = borders(NOISE + 10 * (X < 0.5), lines=[NORTHWARD, NORTHWARD + np.array([0.06, 0])])
    assert (real.jump, idle.jump) == pytest.approx((10, 0), abs=0.15)


def test_untestable_lines_do_not_count_in_the_adjustment():
    tested, outside, empty = borders(NOISE, lines=[NORTHWARD, NORTHWARD + 5, []])
    assert tested.p_adjusted == tested.p_value
    assert (outside.reason, empty.reason) == ("fewer than 5 points on one side", "no length")
    assert np.isnan(outside.jump)


def test_polygons_share_borders_without_sharing_vertices():
    shapes = [box(0, 0, 0.5, 1), box(0.5001, 0, 1, 0.5), box(0.5001, 0.5, 1, 1)]
    found = borders(NOISE + (X > 0.5) * (1 + 2 * (Y > 0.5)), polygons=shapes)
    jumps = {(border.high, border.low): border.jump for border in found}
    assert jumps == pytest.approx({(1, 0): 1, (2, 0): 3, (2, 1): 2}, abs=0.2)


def test_two_groups_are_pooled():
    treated = np.floor(4 * X) % 2 == 1
    model = BoundaryTest().fit(POINTS, NOISE + 0.5 * treated, zones=np.where(treated, "treated", "control"))
    assert len(model.significant()) == 3
    assert (model.pooled_.high, model.pooled_.low) == ("treated", "control")
    assert model.pooled_.lower < 0.5 < model.pooled_.upper
    assert model.pooled_.se < min(border.se for border in model.borders_)


def test_a_covariate_that_differs_across_the_line_explains_its_jump():
    size = np.random.default_rng(2).normal(2.0 * (X < 0.5))
    assert borders(size + NOISE, lines=[NORTHWARD])[0].jump > 1.5
    model = BoundaryTest(["size"]).fit(np.column_stack([POINTS, size]), size + NOISE, lines=[NORTHWARD])
    assert model.borders_[0].jump < 0.1


def test_constant_values_have_no_jump():
    (border,) = borders(np.full(600, 7.3), lines=[NORTHWARD])
    assert (border.jump, border.p_value) == (0, 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "No borders are given"),
        ({"lines": NORTHWARD}, "Put even a single one in a list"),
        ({"lines": [[]]}, "0 lines with any length"),
        ({"zones": ["a"] * 600}, "a border needs two"),
        ({"zones": range(600)}, "no two of them have 5 places"),
        ({"zones": "ab"}, "2 zones for 600 observations"),
    ],
)
def test_slips_are_explained(given, message):
    with pytest.raises(InputError, match=message):
        borders(NOISE, **given)
