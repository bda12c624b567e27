import numpy as np
import pytest

from geosmooth.core import BestSurface, Kriging

_GENERATOR = np.random.default_rng(0)
PLACES = _GENERATOR.random((500, 2))
VALUES = np.exp(np.sin(4 * PLACES[:, 0]) + _GENERATOR.normal(0, 0.3, 500))
GIVEN, NEW = slice(80), slice(80, None)


@pytest.mark.parametrize("transform", ["none", "log", "sqrt", "auto"])
@pytest.mark.parametrize(
    "kind", [lambda **each: Kriging(model="combined", **each), lambda **each: BestSurface(["trendsurface"], **each)]
)
def test_it_passes_through_the_points_and_the_mean_of_repeats(kind, transform):
    places, values = np.vstack([PLACES[GIVEN], PLACES[:1]]), np.r_[VALUES[GIVEN], VALUES[0] + 2]
    model = kind(exact=True, transform=transform).fit(places, values)
    found = model.predict_interval(PLACES[GIVEN], interval="prediction")
    np.testing.assert_allclose(found.estimate, VALUES[GIVEN] + (np.arange(80) == 0), rtol=1e-9)
    np.testing.assert_allclose(model.predict(PLACES[GIVEN]), found.estimate)
    assert ((found.lower <= found.estimate) & (found.estimate <= found.upper)).all()


def test_it_has_no_spikes_and_costs_little_between_the_points():
    smooth, exact = (Kriging(exact=each).fit(PLACES[GIVEN], VALUES[GIVEN]) for each in (False, True))
    assert exact.covariance_ == smooth.covariance_
    at, beside, anywhere = (
        exact.predict(each) - smooth.predict(each) for each in (PLACES[GIVEN], PLACES[GIVEN] + 0.005, PLACES)
    )
    assert np.median(beside / at) > 0.9
    assert np.abs(anywhere).max() <= np.abs(at).max()
    errors = [np.std(each.predict(PLACES[NEW]) - VALUES[NEW]) for each in (smooth, exact)]
    assert errors[1] < 1.15 * errors[0]


def test_a_residual_is_not_carried_over_a_barrier():
    wall, values = [[[0.5, -1], [0.5, 2], [2, 2], [2, -1], [0.5, -1]]], VALUES[GIVEN].copy()
    nearest = np.argmin(np.where(PLACES[GIVEN, 0] < 0.5, 0.5 - PLACES[GIVEN, 0], 1))
    values[nearest] += 1000
    given = {"model": "exponential", "range": 0.2, "sill": 1e-9, "nugget": 1e6, "barriers": wall}
    smooth, exact = (Kriging(**given, exact=each).fit(PLACES[GIVEN], values) for each in (False, True))
    banks = [[0.499, PLACES[nearest, 1]], [0.501, PLACES[nearest, 1]]]
    near, far = exact.predict(banks) - smooth.predict(banks)
    assert near > 500 > 50 > abs(far)
