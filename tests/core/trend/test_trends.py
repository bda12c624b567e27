import numpy as np
import pytest

from geosmooth.core import InputError, Kriging, LocalTrend, LogisticTrend, TrendSurface
from references import PROFILES, clustered, direct_weights
from scenes import split, table, xy

POINTS, RAIN, HELD_POINTS, _ = split("sic97", "rainfall")
FROM_R = table("sic97_expected")
COVARIANCE = {"model": "exponential", "range": 30_000, "sill": 14_000, "nugget": 500}
MODELS = {
    "trend2": TrendSurface(2),
    "logistic2": LogisticTrend(2),
    "loess1": LocalTrend(span=0.3, degree=1),
    "loess2": LocalTrend(span=0.3, degree=2),
    "loess2_robust": LocalTrend(span=0.3, degree=2, robust=True),
    "kriging0": Kriging(0, **COVARIANCE),
    "kriging1": Kriging(1, **COVARIANCE),
    "gls1": TrendSurface(1, estimator="gls", **COVARIANCE),
}


@pytest.mark.parametrize("shift", [0, 5e6])
@pytest.mark.parametrize("name", MODELS)
def test_estimates_and_standard_errors_match_r(name, shift):
    model = MODELS[name].fit(POINTS + shift, RAIN >= 200 if name == "logistic2" else RAIN)
    found = model.predict_interval(HELD_POINTS + shift, interval="prediction" if "kriging" in name else "confidence")
    for column, values in ((name, found.estimate), (f"{name}_se", found.se)):
        if column != "loess2_robust_se":
            np.testing.assert_allclose(values, FROM_R[column], rtol=0, atol=1e-6 * np.ptp(FROM_R[column]))


@pytest.mark.parametrize("shift", [0, 5e6])
def test_the_tests_of_order_and_of_residuals_match_r(shift):
    model = TrendSurface(2).fit(POINTS + shift, RAIN)
    assert [row.f for row in model.orders_[1:4]] == pytest.approx([6.52617, 1.85639, 0.40289], abs=1e-5)
    assert [row.cv_rmse for row in model.orders_] == pytest.approx(
        [117.27, 112.37, 112.03, 115.12, 115.54, 112.38], abs=0.005
    )
    assert model.moran_[:3] == pytest.approx((0.2878126, -0.0502772, 9.29168), rel=1e-6)
    assert LogisticTrend(2).fit(POINTS + shift, RAIN >= 200).orders_[2].likelihood_ratio == pytest.approx(
        12.38752, abs=1e-5
    )


@pytest.mark.parametrize(("rule", "order"), [("f-test", 1), ("cross-validation", 2), ("aic", 5)])
def test_each_rule_picks_its_order(rule, order):
    assert TrendSurface(order_rule=rule).fit(POINTS, RAIN).order_ == order


def test_the_f_test_finds_a_dome():
    points = np.array([(x, y) for x in range(-5, 6) for y in range(-5, 6)])
    assert TrendSurface().fit(points, np.random.default_rng(0).normal(-(points**2).sum(axis=1))).order_ == 2


def test_the_england_temperatures():
    rows = table("england_temperature")
    published = np.where(rows["station"] == "Skegness", 18.71, rows["fitted_linear"])  # 18.82 is a misprint
    np.testing.assert_allclose(
        TrendSurface(1).fit(xy(rows), rows["temperature"]).predict(xy(rows)), published, atol=0.02
    )
    places = np.column_stack([xy(rows), rows["altitude"]])
    fitted = TrendSurface(2, covariates=["altitude"]).fit(places, rows["temperature"]).predict(places)
    np.testing.assert_allclose(fitted, rows["fitted_quadratic_altitude"], atol=0.025)


def test_order_12_is_exact_on_utm_coordinates():
    unit = np.random.default_rng(0).uniform(-1, 1, (600, 2))
    values = (unit[:, 0] + unit[:, 1] / 2) ** 12 + unit[:, 1] ** 7
    model = TrendSurface(12).fit(5e6 + 1e3 * unit[:500], values[:500])
    np.testing.assert_allclose(model.predict(5e6 + 1e3 * unit[500:]), values[500:], atol=1e-6)


@pytest.mark.parametrize("basis", ["polynomial", "harmonic"])
def test_the_printed_equation_gives_the_surface_and_its_errors(basis):
    points, values = clustered(0)
    places = np.column_stack([points, 100 + 9 * np.sin(40 * points[:, 0])])
    model = TrendSurface(3, basis=basis, covariates=["height"]).fit(places, values)
    u, v = ((points - model.centre_) / model.scale_).T
    names = {"u": u, "v": v, "height": places[:, 2], "constant": u * 0 + 1, "pi": np.pi, "sin": np.sin, "cos": np.cos}
    design = np.column_stack([eval(term.term.replace("^", "**"), names) for term in model.coefficients_])
    _, estimates, errors, _, _ = zip(*model.coefficients_)
    np.testing.assert_allclose(design @ estimates, model.predict(places), atol=1e-9)
    noise = np.linalg.norm(values - design @ estimates) / np.sqrt(300 - len(errors))
    np.testing.assert_allclose(errors, noise * np.linalg.norm(np.linalg.pinv(design), axis=1), rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        TrendSurface(2),
        MODELS["gls1"],
        MODELS["kriging1"],
        Kriging(neighbors=12, **COVARIANCE),
        LocalTrend(neighbors=30, degree=2),
    ],
    ids=repr,
)
def test_leave_one_out_equals_refitting(model):
    predicted = model.fit(POINTS, RAIN).cross_validate().predicted
    for row in (0, 41, 99):
        refit = model.fit(np.delete(POINTS, row, axis=0), np.delete(RAIN, row))
        assert refit.predict(POINTS[[row]])[0] == pytest.approx(predicted[row], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "places", "message"),
    [
        (TrendSurface(3), POINTS[:8], "order 3 has 10 terms, but there are only 8"),
        (TrendSurface(1), POINTS[:, [0, 0]], "lie on a line"),
        (TrendSurface(1, covariates=["east"]), POINTS[:, [0, 1, 0]], "east are collinear with the term u"),
        (TrendSurface(0, covariates=["a", "b"]), POINTS[:, [0, 1, 0, 0]], "'b' is collinear with a"),
        (TrendSurface(estimator="gls"), np.random.default_rng(0).random((5001, 2)), "limited to 5,000"),
    ],
)
def test_an_impossible_trend_names_its_cause(model, places, message):
    with pytest.raises(InputError, match=message):
        model.fit(places, np.arange(len(places)))


def test_perfect_separation_is_penalised():
    points = np.random.default_rng(0).random((200, 2))
    model = LogisticTrend().fit(points, points[:, 0] > 0.5)
    assert (model.order_, model.separated_) == (1, True)
    assert "Firth" in str(model)
    estimate, se, lower, upper = model.predict_interval([[0.45, 0.5], [0.55, 0.5]])
    assert 0 < lower[0] < estimate[0] < 0.1 < 0.9 < estimate[1] < upper[1] <= 1
    assert np.isfinite(se).all()


def test_firths_penalty_adds_half_a_case_to_each_cell():
    points = np.column_stack([np.arange(10), np.zeros(10), [0] * 4 + [1] * 6])
    model = LogisticTrend(0, covariates=["group"]).fit(points, [0] * 4 + [1, 1, 1, 1, 0, 0])
    assert model.predict(points[[0, 9]]) == pytest.approx([0.5 / 5, 4.5 / 7])


@pytest.mark.parametrize("kernel", PROFILES)
def test_a_local_quadratic_equals_weighted_least_squares(kernel):
    points, values = clustered(1)
    weights = np.random.default_rng(0).uniform(0.2, 3, 300)
    found = LocalTrend(neighbors=25, degree=2, kernel=kernel).fit(points, values, weights).predict(points[::7])
    for location, estimate in zip(points[::7], found):
        root = np.sqrt(direct_weights(location[None], points, kernel, neighbors=25)[0] * weights)
        x, y = (points - location).T
        design = np.array([x**0, x, y, x * x, x * y, y * y])
        assert estimate == pytest.approx(np.linalg.lstsq((design * root).T, values * root, rcond=None)[0][0], abs=1e-6)


def test_a_singular_window_lowers_its_degree():
    line = np.column_stack([np.arange(20.0), np.arange(20.0)])
    found = [LocalTrend(neighbors=8, degree=degree).fit(line, line[:, 0] ** 2).predict(line + 0.3) for degree in (0, 2)]
    np.testing.assert_allclose(*found)


def test_robust_fitting_ignores_outliers():
    points, _ = clustered(2)
    values = np.random.default_rng(0).normal(points[:, 0], 0.02)
    values[::25] += 5
    assert np.abs(LocalTrend(robust=True).fit(points, values).predict(points) - points[:, 0]).max() < 0.05
