"""Codes for missing data are noticed, and real tails are not taken for them."""

from pathlib import Path

import numpy as np
import pytest

from geosmooth.core.base.extremes import isolated_extremes

NEAR_12 = np.random.default_rng(0).normal(12, 2, 60)
QUANTITIES = {"near 12": NEAR_12, "rainfall": np.r_[np.zeros(20), 5 * NEAR_12], "skewed": np.exp(NEAR_12 - 9)}


@pytest.mark.parametrize("code", [-1, -9, -88])
@pytest.mark.parametrize("decimals", [1, 3])
@pytest.mark.parametrize("name", QUANTITIES)
def test_a_repeated_negative_among_quantities(name, decimals, code):
    assert isolated_extremes(np.r_[QUANTITIES[name].round(decimals), [code] * 5]) == [code]


@pytest.mark.parametrize(("name", "code"), [("near 12", -1), ("rainfall", -1), ("skewed", -9), ("skewed", -88)])
def test_among_whole_numbers(name, code):
    assert isolated_extremes(np.r_[QUANTITIES[name].round(), [code] * 5]) == [code]


def test_several_codes_do_not_hide_each_other():
    codes = [-9999, -9998, -999, -99]
    assert isolated_extremes(np.r_[NEAR_12, codes, codes]) == codes


@pytest.mark.parametrize("step", [1, 0.5, 0.1])
def test_temperatures_that_dip_below_zero_are_not_codes(step):
    generator = np.random.default_rng(0)
    samples = [np.round(generator.normal(mean, 4, 200) / step) * step for mean in np.linspace(2, 12, 200)]
    assert not any(map(isolated_extremes, samples))


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[2].glob("data/*.csv")), ids=lambda path: path.stem)
def test_real_data_raise_no_alarm(path):
    for values in np.genfromtxt(path, delimiter=",", skip_header=1).T:
        assert not isolated_extremes(values)
