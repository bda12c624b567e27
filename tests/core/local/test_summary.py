import numpy as np
import pytest
from scipy import stats

from geosmooth.core import InputError, LocalDistribution, LocalSummary, sample_points
from geosmooth.core.local.statistics import STATISTICS, false_discovery_adjusted
from references import clustered, direct_weights
from scenes import table, xy

HOUSES, GWMODEL = table("baltimore"), table("baltimore_gwmodel")
EVERYWHERE = {"bandwidth": 1e9, "kernel": "boxcar"}


@pytest.mark.parametrize("setting", range(6))
def test_it_matches_gwmodel(setting):
    expected = GWMODEL[211 * setting : 211 * (setting + 1)]
    kernel, adaptive, size = (expected[name][0] for name in ("kernel", "adaptive", "bandwidth"))
    window = {"kernel": str(kernel), "neighbors" if adaptive else "bandwidth": int(size)}
    model = LocalSummary(statistics=STATISTICS, quantile_rule="gwmodel", **window)
    found = model.fit(xy(HOUSES), {"a": HOUSES["price"], "b": HOUSES["sqft"]}).predict()
    found["a_b_cov"] /= 1 - 1 / found["a_neff"]
    # Where exactly half of an even number of equal weights lies below the median, rounding decides GWmodel's.
    tied = (kernel == "boxcar") & (found["a_neff"].round() % 2 == 0)
    for name in expected.dtype.names[4:]:
        rows = ~tied if name in ("median", "qi") else slice(None)
        actual = found.get(f"a_{name}", found.get(f"a_b_{name}"))
        np.testing.assert_allclose(
            actual[rows],
            expected[name][rows],
            rtol=0,
            atol=1e-6 * np.ptp(expected[name][np.isfinite(expected[name])]),
            err_msg=name,
        )


@pytest.mark.parametrize("count", [40, 41])
def test_equal_weights_give_the_global_statistics(count):
    points, a = clustered(0, count)
    b = np.round(a + points[:, 1], 1)
    model = LocalSummary(statistics=STATISTICS, quantiles=[0.1], **EVERYWHERE).fit(points, {"a": a, "b": b})
    q10, q1, q3 = np.quantile(a, [0.1, 0.25, 0.75], method="averaged_inverted_cdf")
    expected = {
        **{"a_mean": a.mean(), "a_sd": a.std(), "a_var": a.var(), "a_cv": stats.variation(a), "a_neff": count},
        **{"a_skew": stats.skew(a), "a_kurt": stats.kurtosis(a), "a_z": stats.zscore(a), "a_median": np.median(a)},
        **{"a_q10": q10, "a_iqr": q3 - q1, "a_qi": (2 * np.median(a) - q1 - q3) / (q3 - q1)},
        **{"a_b_cov": np.cov(a, b, ddof=0)[0, 1], "a_b_corr": stats.pearsonr(a, b)[0]},
        "a_b_spearman": stats.spearmanr(a, b)[0],
    }
    found = model.predict()
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, atol=1e-12, err_msg=name)
    assert model.overall()["a_skew"] == pytest.approx(stats.skew(a))


@pytest.mark.parametrize("include_self", [True, False])
@pytest.mark.parametrize("window", [{"bandwidth": 0.05}, {"neighbors": 15, "kernel": "bisquare"}], ids=str)
def test_interpolated_quantiles_follow_equation_22(window, include_self):
    points, values = clustered(1, 150)
    model = LocalSummary(
        statistics=[], quantiles=[0.3], quantile_rule="interpolated", include_self=include_self, **window
    )
    found = model.fit(points, values).predict()["value_q30"]
    for row in range(150):
        others = np.flatnonzero((np.arange(150) != row) | include_self)
        others = others[np.argsort(values[others])]
        weights = direct_weights(points[[row]], points[others], **window)[0]
        carrying = weights > 0
        expected = np.interp(0.3, np.cumsum(weights[carrying]) / weights.sum(), values[others][carrying])
        assert found[row] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("rule", "median"), [("step", 2), ("interpolated", 1.5), ("gwmodel", 1)])
def test_the_median_of_1_2_3(rule, median):
    model = LocalSummary(quantile_rule=rule, **EVERYWHERE).fit([[0, 0], [1, 0], [2, 0]], [3, 1, 2])
    assert model.predict([[0, 0]])["value_median"][0] == pytest.approx(median)


def test_a_null_affects_only_its_own_field():
    points, a = clustered(2, 80)
    b = np.where(np.arange(80) % 5, a**2, np.nan)
    known, settings = np.isfinite(b), {"neighbors": 10, "statistics": ["mean", "median", "corr"]}
    both = LocalSummary(**settings).fit(points, {"a": a, "b": b}).predict()
    alone = LocalSummary(**settings).fit(points, {"a": a}).predict()
    complete = LocalSummary(**settings).fit(points[known], {"a": a[known], "b": b[known]}).predict(points)
    for name in both:
        np.testing.assert_allclose(both[name], alone.get(name, complete[name]), atol=1e-12)


def test_moments_survive_a_huge_mean_and_a_constant_has_no_shape():
    points, values = clustered(3)
    values = np.round(values * 1024) / 1024
    model = LocalSummary(neighbors=20, statistics=["sd", "skew", "kurt", "qi", "z"], kernel="bisquare")
    plain = model.fit(points, values).predict()
    shifted = model.fit(np.vstack([points, points + 9]), np.r_[values + 2.0**30, values * 0 + 0.1]).predict()
    for name in plain:
        np.testing.assert_allclose(shifted[name][:300], plain[name], atol=1e-9)
        np.testing.assert_array_equal(shifted[name][300:], 0 if name == "value_sd" else np.nan)


def test_the_automatic_window_holds_enough_data():
    points, _, truth = sample_points("smooth", 800)
    model = LocalSummary(statistics=["neff"], include_self=False).fit(points, truth)
    assert 30 <= np.quantile(model.predict()["value_neff"], 0.05) < 40


def test_p_values_are_uniform_on_noise_and_small_on_a_pattern():
    # Far-apart clumps have independent windows, as a test of uniformity needs.
    generator = np.random.default_rng(0)
    centres = np.column_stack([np.arange(300) * 10.0, np.zeros(300)])
    points, noise = np.repeat(centres, 12, axis=0) + generator.random((3600, 2)), generator.normal(size=3600)
    model = LocalSummary(bandwidth=3, kernel="bisquare", permutations=199)
    found = model.fit(points, noise).predict(centres)
    for name in ("mean", "sd", "skew", "median", "iqr", "qi"):
        assert stats.kstest(found[f"value_{name}_p"], "uniform").pvalue > 0.005
    noise[:12] += 5
    assert model.fit(points, noise).predict(centres[:1])["value_mean_p"][0] == 0.01


def test_the_false_discovery_adjustment():
    adjusted = false_discovery_adjusted(np.array([0.04, np.nan, 0.01, 0.03, 0.5]))
    np.testing.assert_allclose(adjusted, [0.16 / 3, np.nan, 0.04, 0.16 / 3, 0.5])


def test_a_value_window_keeps_the_sd_from_flaring_at_a_cliff():
    points, values, _ = sample_points("step", 2000)
    edge = np.column_stack([np.linspace(0.1, 0.9, 20), np.full(20, 0.5)])
    assert LocalSummary(0.05).fit(points, values).predict(edge)["value_sd"].min() > 0.4
    np.testing.assert_allclose(
        LocalSummary(0.05, delta=0.5).fit(points, values).predict(edge)["value_sd"], 0.05, atol=0.02
    )


def test_bad_statistics_are_refused():
    with pytest.raises(InputError, match="quantile is 90"):
        LocalSummary(quantiles=[90])
    with pytest.raises(InputError, match="need two"):
        LocalSummary(statistics=["corr"]).fit(*clustered(0))


def test_the_local_density_is_equation_15():
    points, values = clustered(4)
    model = LocalDistribution(bandwidth=0.1, value_bandwidth=0.2).fit(points, values)
    weights = direct_weights(points[:1], points, bandwidth=0.1)[0]
    axis = model.value_axis()
    expected = stats.norm.pdf(axis[:, None], values, 0.2) @ weights / weights.sum()
    np.testing.assert_allclose(model.density(axis, points[0]), expected, atol=1e-6)
    assert model.density(axis).sum() * (axis[1] - axis[0]) == pytest.approx(1, abs=1e-4)
    assert np.dot(*model.mass_points(points[0])) == pytest.approx(np.average(values, weights=weights))
