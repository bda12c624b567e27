from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from geosmooth.core import Grid, InputError, LocalRegression
from geosmooth.core.regression import gwr, lumps
from geosmooth.core.windows.bandwidth import WindowChoice
from geosmooth.core.windows.kernels import Window
from geosmooth.core.windows.search import Curve
from regression_trials import names, simulated
from scenes import rmse, table

COVARIATES = ["PctFB", "PctBlack", "PctRural"]
COUNTIES = table("georgia")
GEORGIA = np.column_stack([COUNTIES[name] for name in ["x", "y", *COVARIATES]]), COUNTIES["PctBach"]
POINTS, VALUES, TRUTH = simulated("smooth", 300, 2, 0)


def within(expected, share=1e-5):
    return pytest.approx(expected, abs=share * np.ptp(expected))


@pytest.mark.parametrize(
    ("file", "window", "aicc", "critical"),
    [
        ("georgia_adaptive_bisquare", {"neighbors": 117}, 851.35029, 2.41354),
        ("georgia_fixed_gaussian", {"kernel": "gaussian", "bandwidth": 105939.8}, 849.86094, 2.45397),
    ],
)
def test_it_matches_mgwr(file, window, aicc, critical):
    model, expected = LocalRegression(COVARIATES, **window).fit(*GEORGIA), table(file)
    for found in (model.local_, model.evaluate(GEORGIA[0])):
        for j, term in enumerate(["Intercept", *COVARIATES]):
            for prefix, values in (("b", found.coefficients), ("se", found.se), ("t", found.t)):
                assert values[:, j] == within(expected[f"{prefix}_{term}"])
        assert found.local_r2 == within(expected["local_r2"])
        assert found.local_cn == within(expected["local_cn"])
    assert model.predict(GEORGIA[0]) == within(expected["fitted"])
    assert model.influence_ == within(expected["influence"])
    assert model.cooks_d_ == within(expected["cooks_d"])
    assert (model.aicc_, model.critical_t_[0]) == pytest.approx((aicc, critical), abs=1e-4)


@pytest.mark.parametrize(
    ("window", "best"), [({}, 851.2851), ({"kernel": "gaussian", "bandwidth_type": "fixed"}, 849.8609)]
)
def test_the_search_nears_the_exhaustive_optimum(window, best):
    assert best - 1e-3 < LocalRegression(COVARIATES, **window).fit(*GEORGIA).aicc_ < best + 0.5


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_counts_and_shares_maximise_the_local_likelihood(family):
    generator, x = np.random.default_rng(1), np.column_stack([np.ones(300), POINTS[:, 2:]])
    sizes, eta = generator.integers(3, 9, 300), np.sum(x * TRUTH, axis=1) / 4
    model = LocalRegression(names(2), family, neighbors=120)
    if family == "poisson":
        counts = generator.poisson(sizes * np.exp(eta))
        model.fit(POINTS, counts, exposure=sizes)
    else:
        counts = generator.binomial(sizes, expit(eta))
        model.fit(POINTS, counts / sizes, sizes)
    distances = np.hypot(*(POINTS[:, :2] - POINTS[7, :2]).T)
    w = np.maximum(1 - (distances / np.sort(distances)[119]) ** 2, 0) ** 2
    cumulant, mean = (np.exp, np.exp) if family == "poisson" else (lambda t: np.logaddexp(0, t), expit)
    b = minimize(lambda b: w @ (sizes * cumulant(x @ b) - counts * (x @ b)), np.zeros(3), tol=1e-10).x
    v = sizes * mean(x @ b) * (1 if family == "poisson" else 1 - mean(x @ b))
    inverse = np.linalg.inv((x.T * w * v) @ x)
    assert model.local_.coefficients[7] == pytest.approx(b, abs=1e-5)
    assert model.local_.se[7] ** 2 == pytest.approx(np.diag(inverse @ (x.T * w**2 * v) @ x @ inverse), rel=1e-4)
    assert model.influence_[7] == pytest.approx(v[7] * x[7] @ inverse @ x[7], rel=1e-4)


def test_overdispersed_counts_get_wider_errors_and_no_tiny_window():
    means = 30 * np.exp(0.3 * POINTS[:, 2])
    samples = (np.random.default_rng(seed).negative_binomial(means / 6, 1 / 7) for seed in range(6))
    models = [LocalRegression(names(2), "poisson").fit(POINTS, counts) for counts in samples]
    assert np.mean([model.dispersion_ for model in models]) == pytest.approx(7, rel=0.1)
    assert np.median([model.neighbors_ for model in models]) > 150
    assert np.mean([np.abs(m.local_.coefficients[:, 1] - 0.3) < 2 * m.local_.se[:, 1] for m in models]) > 0.85


def test_a_category_absent_from_a_window_keeps_its_global_effect_and_is_named():
    dummy = (POINTS[:, 0] < 0.3) & (POINTS[:, 3] > 0)
    coordinates = np.column_stack([POINTS[:, :3], dummy])
    model = LocalRegression(["x1", "dummy"], neighbors=40).fit(coordinates, POINTS[:, 2] + 2 * dummy + VALUES / 20)
    far = POINTS[:, 0] > 0.75
    assert model.local_.held[far].tolist() == [[0, 0, 1]] * far.sum()
    assert model.local_.coefficients[far, 2] == pytest.approx(model.global_.coefficients[2])
    assert np.abs(model.local_.coefficients[:, 2] - 2).max() < 0.5
    assert "'dummy' cannot be estimated" in model.notes_[1]


def test_separated_outcomes_stay_finite():
    model = LocalRegression(names(2), "binomial", neighbors=30).fit(POINTS, (POINTS[:, 0] > 0.5) & (POINTS[:, 2] > 0))
    assert np.abs(model.local_.coefficients).max() < 50
    assert np.isfinite(model.local_.se).all()
    assert model.local_.held.any()


def test_coincident_points_share_a_fit():
    points = POINTS.copy()
    points[:60, :2] = 0.5
    found = LocalRegression(names(2)).fit(points, VALUES).local_.coefficients
    assert np.isfinite(found).all()
    assert np.ptp(found[:60], axis=0) == pytest.approx(0, abs=1e-9)


def test_a_barrier_parts_the_coefficients():
    values = np.where(POINTS[:, 0] > 0.5, 3, -1) * POINTS[:, 2] + POINTS[:, 3] / 100
    model = LocalRegression(["x1"], barriers=[[(0.5, -9), (0.5, 9)]]).fit(POINTS[:, :3], values)
    assert model.coefficients([[0.49, 0.5], [0.51, 0.5]])[:, 1] == pytest.approx([-1, 3], abs=0.01)


def test_only_what_varies_is_said_to():
    p_values = [LocalRegression(names(2)).fit(*simulated("smooth", 400, 2, s)[:2]).variation() for s in range(12)]
    level, ramp, constant = np.mean(np.array(p_values) <= 0.05, axis=0)
    assert level == ramp == 1
    assert constant < 0.2


def test_lumps_move_the_coefficients_far_less_than_their_errors(monkeypatch):
    points, values, _ = simulated("smooth", 4000, 2, 0)
    monkeypatch.setattr(lumps, "_EXACT_PAIRS", 0)
    exact = LocalRegression(names(2), neighbors=1700).fit(points, values).local_
    chosen = WindowChoice(Window("bisquare", "nearest", 1700), {"nearest": Curve((1700,), (0,))}, "AICc")
    monkeypatch.setattr(gwr, "choose_by_aicc", lambda *_: chosen)
    moved = np.abs(LocalRegression(names(2)).fit(points, values).local_.coefficients - exact.coefficients)
    assert 0 < np.median(moved / exact.se) < 0.1
    assert (moved / exact.se).max() < 1


@pytest.mark.parametrize(("kind", "most"), [("zoned", 0.7), ("smooth", 1.05)])
def test_breaks_are_kept_only_where_they_help(kind, most):
    points, values, truth = simulated(kind, 900, 2, 11)
    plain, broken = (LocalRegression(names(2), keep_breaks=keep).fit(points, values) for keep in (False, True))
    assert rmse(broken.local_.coefficients, truth) <= most * rmse(plain.local_.coefficients, truth)
    assert bool(broken.breaks()) == (kind == "zoned")


def test_the_line_follows_a_change_of_slope_alone():
    points = simulated("constant", 700, 1, 3)[0]
    values = np.where(points[:, 0] > 0.5, 2, 0) * points[:, 2] + np.random.default_rng(0).normal(0, 0.3, 700)
    (line,) = LocalRegression(["x1"], keep_breaks=True).fit(points, values).breaks()
    assert np.abs(line.coordinates[:, 0] - 0.5).mean() < 0.03
    assert (line.jump, line.length) == pytest.approx((2, 1), rel=0.2)


def test_an_executor_gives_the_same_grid():
    model, grid = LocalRegression(names(2), neighbors=40).fit(POINTS, VALUES), Grid.covering((0, 0, 1, 0.1), 1 / 300)
    with ThreadPoolExecutor(2) as pool:
        assert model.predict_grid(grid, pool) == pytest.approx(model.predict_grid(grid))


@pytest.mark.parametrize(
    ("settings", "values", "others", "message"),
    [
        ({"family": "poisson"}, VALUES, {}, "needs counts"),
        ({"family": "binomial"}, VALUES, {}, "needs 0 or 1"),
        ({}, 0 * VALUES, {}, "Every value is"),
        ({}, VALUES, {"exposure": np.ones(300)}, "Use Poisson"),
        ({"family": "poisson"}, VALUES**2, {"exposure": -np.ones(300)}, "above zero"),
        ({"bandwidth": 1e-6}, VALUES, {}, "fits every observation exactly"),
    ],
)
def test_slips_are_explained(settings, values, others, message):
    with pytest.raises(InputError, match=message):
        LocalRegression(names(2), **settings).fit(POINTS, values, **others)
