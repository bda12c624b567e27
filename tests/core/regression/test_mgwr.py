import numpy as np
import pytest

from geosmooth.core import InputError, LocalRegression, MultiscaleRegression
from geosmooth.core.regression import mgwr
from regression_trials import names, simulated
from scenes import rmse, table

COVARIATES = ["PctFB", "PctBlack", "PctRural"]
COUNTIES = table("georgia")
POINTS, VALUES = np.column_stack([COUNTIES[name] for name in ["x", "y", *COVARIATES]]), COUNTIES["PctBach"]
TO_STANDARD_AICC = 159 * np.log(VALUES.var())


def test_it_matches_mgwr_at_given_windows():
    model, expected = (
        MultiscaleRegression(COVARIATES, [92, 101, 136, 158]).fit(POINTS, VALUES),
        table("georgia_mgwr_exact"),
    )
    standard = model.standardised(model.local_.coefficients)
    for j, term in enumerate(["Intercept", *COVARIATES]):
        assert standard[:, j] == pytest.approx(expected[f"b_{term}"], abs=1e-6)
    for j, term in enumerate(COVARIATES, start=1):
        assert model.local_.t[:, j] == pytest.approx(expected[f"b_{term}"] / expected[f"se_{term}"], abs=1e-4)
    assert model.predict(POINTS) == pytest.approx(VALUES.mean() + VALUES.std() * expected["fitted"], abs=1e-4)
    assert model.term_enp_ == pytest.approx([3.84489, 3.51376, 2.25790, 1.75173], abs=1e-4)
    assert model.critical_t_ == pytest.approx([2.51213, 2.47889, 2.31066, 2.21000], abs=1e-4)
    assert model.aicc_ - TO_STANDARD_AICC == pytest.approx(297.11993, abs=1e-3)


def test_the_search_is_as_good_as_mgwrs():
    assert MultiscaleRegression(COVARIATES).fit(POINTS, VALUES).aicc_ - TO_STANDARD_AICC < 297.12 + 1


def test_the_intercepts_error_is_in_the_datas_units():
    """With windows so wide that all weights are alike, the model is ordinary least squares."""
    model = MultiscaleRegression(COVARIATES, [159] * 4, "boxcar").fit(POINTS, VALUES)
    assert model.local_.coefficients[5] == pytest.approx(model.global_.coefficients, rel=1e-5)
    assert model.local_.se[5] == pytest.approx(model.global_.se, rel=1e-5)


def test_each_term_finds_its_scale_and_probes_agree_with_the_exact_errors(monkeypatch):
    points, values, truth = simulated("smooth", 700, 3, 0)
    model = MultiscaleRegression(names(3)).fit(points, values)
    level, ramp, constant, wave = model.term_neighbors_
    assert max(level, wave) < ramp < constant
    plain = LocalRegression(names(3)).fit(points, values)
    assert rmse(model.local_.coefficients, truth) < 0.9 * rmse(plain.local_.coefficients, truth)
    assert (model.variation() <= 0.05).tolist() == [True, True, False, True]

    monkeypatch.setattr(mgwr, "EXACT_POINTS", 0)
    probed = MultiscaleRegression(names(3), model.term_neighbors_).fit(points, values)
    assert np.quantile(np.abs(probed.local_.se / model.local_.se - 1), 0.95) < 0.12
    assert (np.abs(probed.local_.coefficients - model.local_.coefficients) / model.local_.se).max() < 0.5
    assert probed.enp_ == pytest.approx(model.enp_, rel=0.03)


@pytest.mark.parametrize(
    ("counts", "message"), [([50, 50], "2 numbers of neighbours are given for 4"), ([50, 50, 50, 999], "only 159")]
)
def test_slips_are_explained(counts, message):
    with pytest.raises(InputError, match=message):
        MultiscaleRegression(COVARIATES, counts).fit(POINTS, VALUES)
