import numpy as np
import pytest

from geosmooth.core import InputError, LocalDistribution, LocalSummary
from geosmooth.core.local.statistics import STATISTICS, false_discovery_adjusted
from scenes import rough_field, table, xy

WINDOW = {"neighbors": 40, "kernel": "bisquare"}


def test_the_mode_is_the_highest_peak_of_the_local_density():
    houses = table("baltimore")
    points, prices = xy(houses), houses["price"]
    modes = LocalSummary(statistics="mode", **WINDOW).fit(points, prices).predict()["value_mode"]
    model = LocalDistribution(**WINDOW).fit(points, prices)
    axis = np.linspace(0, 170, 1701)
    for point, mode in zip(points[::15], modes[::15]):
        assert mode == pytest.approx(axis[model.density(axis, point).argmax()], abs=0.06)


def test_the_mode_of_a_constant_an_outlier_and_an_empty_window():
    model = LocalSummary(2, statistics="mode", kernel="boxcar")
    model.fit([[0, 0]] * 2 + [[9, 0]] * 41, [0.3, 0.3, 1e9, *[6, 7, 7, 8] * 10])
    constant, peak, empty = model.predict([[0, 0], [9, 1], [50, 0]])["value_mode"]
    assert (constant, peak) == (0.3, pytest.approx(7, abs=0.01))
    assert np.isnan(empty)


def rejected(points, fields, statistic, test):
    model = LocalSummary(statistics=statistic, permutations=99, test=test, **WINDOW).fit(points, fields)
    return (list(model.predict().values())[-1] <= 0.05).mean()


def test_a_trend_alone_is_not_a_local_spread():
    generator = np.random.default_rng(0)
    points = generator.random((300, 2))
    values = 10 * points[:, 0] + generator.normal(size=300)
    assert rejected(points, values, "sd", "shuffle") > 0.5
    assert rejected(points, values, "sd", "spatial") < 0.1
    assert rejected(points, points[:, 0], "sd", "spatial") == 0
    values += 4 * generator.normal(size=300) * (np.hypot(*(points - 0.5).T) < 0.15)
    model = LocalSummary(statistics="sd", permutations=99, test="spatial", **WINDOW).fit(points, values)
    assert model.predict([[0.5, 0.5]])["value_sd_p"] == 0.02


def test_patchiness_is_not_a_hot_spot_and_each_test_of_a_pair_has_its_own_question():
    points, a = rough_field(300, 0.15, 0.2, 0)
    assert rejected(points, a, "mean", "shuffle") > 0.3
    assert rejected(points, a, "mean", "spatial") < 0.1
    pair = {"a": a, "b": a + np.random.default_rng(1).normal(0, 0.3, 300)}
    assert rejected(points, pair, "corr", "spatial") < 0.15
    assert rejected(points, pair, "corr", "unrelated") > 0.9


def test_automatic_permutations_find_a_hot_spot_after_adjustment():
    generator = np.random.default_rng(0)
    points = generator.random((400, 2))
    away = np.hypot(*(points - 0.3).T)
    values = generator.normal(size=400) + 3 * (away < 0.1)
    few, enough = (
        LocalSummary(statistics="mean", permutations=count, **WINDOW).fit(points, values).predict()["value_mean_p"]
        for count in (99, None)
    )
    assert false_discovery_adjusted(few).min() > 0.05 > false_discovery_adjusted(enough)[away.argmin()]
    assert np.abs(few - enough).mean() < 0.1


def test_every_statistic_can_be_tested_with_nulls_ties_and_repeated_places():
    points, a = rough_field(60, 0.2, 0.2, 0)
    fields = {"a": np.r_[a, a], "b": np.r_[np.nan, a[1:] > 0, a > 0.5]}
    settings = {"statistics": STATISTICS, "permutations": 29, "test": "spatial", "include_self": False, "delta": 3}
    model = LocalSummary(0.3, **settings).fit(np.vstack([points, points]), fields)
    found = model.predict(points[:9], rows=np.arange(9))
    assert all(((found[f"{name}_p"] > 0) & (found[f"{name}_p"] <= 1)).all() for name in ("a_mode", "b_sd", "a_b_corr"))
    with pytest.raises(InputError, match="20 distinct places"):
        LocalSummary(0.3, **settings).fit(points[:20], a[:20])
