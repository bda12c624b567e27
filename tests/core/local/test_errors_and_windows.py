import numpy as np
import pytest

from geosmooth.core import InputError, LocalSummary

POINTS = np.random.default_rng(0).random((1500, 2))
NOISE = np.random.default_rng(1).normal(size=1500)
PLACES = np.random.default_rng(2).uniform(0.2, 0.8, (40, 2))
WINDOW = {"neighbors": 120, "kernel": "bisquare"}


def test_standard_errors_match_the_scatter_between_samples():
    def statistics(seed, **settings):
        first, second = np.random.default_rng(seed).normal(size=(2, 1500))
        model = LocalSummary(**WINDOW, statistics=["mean", "sd", "median", "corr"], **settings)
        return model.fit(POINTS, {"a": first, "b": first + second}).predict(PLACES)

    samples, stated = [statistics(seed) for seed in range(30)], statistics(0, errors=True)
    for name, plain in samples[0].items():
        scatter = np.std([each[name] for each in samples], axis=0, ddof=1).mean()
        assert stated[f"{name}_se"].mean() == pytest.approx(scatter, rel=0.17), name
        assert stated[name] == pytest.approx(plain)


def test_repeats_do_not_shrink_the_errors():
    once, thrice = (
        LocalSummary(0.1, errors=True).fit(np.tile(POINTS, (n, 1)), np.tile(NOISE, n)).predict(PLACES) for n in (1, 3)
    )
    assert thrice["value_mean_se"] == pytest.approx(once["value_mean_se"])


def test_each_statistic_gets_the_window_that_suits_it():
    def fitted(values, **settings):
        return LocalSummary(statistics=["mean", "sd"], kernel="bisquare", **settings).fit(POINTS, values)

    def spread(places):
        return np.exp(np.sin(9 * places[:, 0]))

    own, shared = (fitted(spread(POINTS) * NOISE, own_windows=each) for each in (True, False))
    assert own.windows_["value_mean"] > 4 * own.windows_["value_sd"]
    ours, theirs = (np.linalg.norm(each.predict(PLACES)["value_sd"] - spread(PLACES)) for each in (own, shared))
    assert ours < 0.5 * theirs
    hills = fitted(3 * np.sin(9 * POINTS[:, 0]) + NOISE, own_windows=True).windows_
    assert hills["value_mean"] <= hills["value_sd"]
    assert set(fitted(NOISE, own_windows=True, neighbors=50).windows_.values()) == {50}


def test_any_function_is_a_statistic_with_errors_and_tests():
    functions = {"level": lambda x, w: w @ x}
    model = LocalSummary(**WINDOW, statistics=["mean"], functions=functions, errors=True, permutations=19)
    found = model.fit(POINTS, NOISE).predict(PLACES)
    for ending in ("", "_se", "_p"):
        assert found[f"value_level{ending}"] == pytest.approx(found[f"value_mean{ending}"])
    with pytest.raises(InputError, match="each needs a name"):
        LocalSummary(functions=[np.mean])
