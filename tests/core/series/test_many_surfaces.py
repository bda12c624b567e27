import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geosmooth.core import AreaStatistics, Grid, InputError, Kriging, ManySurfaces
from geosmooth.core.base.memo import PointMemo
from geosmooth.core.series.borrowing import shrunk
from geosmooth.core.series.lasting import station_levels

PLACES = np.random.default_rng(0).random((110, 2))
IS_NEW = np.arange(110) >= 60
DATES = 10


def fields(count, reach, nugget, seed):
    root = np.linalg.cholesky(np.exp(-cdist(PLACES, PLACES) / reach) + nugget * np.eye(len(PLACES)))
    return np.random.default_rng(seed).normal(size=(count, len(PLACES))) @ root.T


def network(lasting):
    """(dates, places) of values, and marks on those that were read."""
    values = fields(DATES, 0.4, 0.05, 1) + lasting * fields(1, 0.2, 0.5, 2) + np.arange(DATES)[:, None] - 4
    return values, ~IS_NEW & (np.random.default_rng(3).random(values.shape) > 0.2)


def fitted(values, read, **settings):
    date, station = np.nonzero(read)
    return ManySurfaces(**settings).fit(PLACES[station], values[read], date)


@pytest.fixture(scope="module")
def wells():
    return fitted(*network(2))


@pytest.mark.parametrize(("lasting", "most_if_missed"), [(2, 0.5), (0, 1.02)])
def test_dates_gain_from_what_lasts_and_lose_nothing_otherwise(lasting, most_if_missed):
    values, read = network(lasting)
    model = fitted(values, read)
    ours = np.array([model.surface(date).predict_interval(PLACES, 0.9, "prediction") for date in range(DATES)])
    alone = np.array([Kriging(model="combined").fit(PLACES[k], z[k]).predict(PLACES) for z, k in zip(values, read)])
    for judged, most in ((~read & IS_NEW, 1.02), (~read & ~IS_NEW, most_if_missed)):
        assert np.linalg.norm((ours[:, 0] - values)[judged]) < most * np.linalg.norm((alone - values)[judged])
        assert 0.8 < np.mean(((ours[:, 2] < values) & (values < ours[:, 3]))[judged]) < 0.98


def test_held_out_errors_are_those_of_a_new_place(wells):
    values = network(2)[0]
    actual = np.sqrt(np.mean([(wells.surface(n).predict(PLACES) - values[n])[IS_NEW] ** 2 for n in range(DATES)]))
    assert np.mean([wells.surface(n).cross_validate().rmse for n in range(DATES)]) == pytest.approx(actual, rel=0.25)


def test_unlike_groups_do_not_spoil_each_other():
    values, read = network(0)
    values *= 10.0 ** np.arange(-3, DATES - 3)[:, None]
    model = fitted(values, read, transform="none")
    for date in (0, DATES - 1):
        alone = Kriging(model="combined").fit(PLACES[read[date]], values[date, read[date]])
        ours, theirs = (
            np.linalg.norm((each.predict(PLACES) - values[date])[IS_NEW]) for each in (model.surface(date), alone)
        )
        assert ours < 1.1 * theirs


def test_a_given_covariance_kriges_each_group_alone():
    (values, read), given = network(1), {"model": "exponential", "range": 0.3, "sill": 1, "nugget": 0.1}
    alone = Kriging(**given).fit(PLACES[read[2]], values[2, read[2]])
    np.testing.assert_allclose(fitted(values, read, **given).surface(2).predict(PLACES), alone.predict(PLACES))


def test_a_sparse_date_is_refused_a_dry_one_is_flat_and_the_rest_go_on():
    values, read = network(1)
    values, read[1, 2:] = np.maximum(values, 0), False
    values[2] = 0
    model = fitted(values, read)
    with pytest.raises(InputError, match="too few points"):
        model.surface(1)
    assert not model.surface(2).predict(PLACES).any()
    assert model.surface(5).predict(PLACES).min() >= 0
    with pytest.raises(InputError, match="must be one that was fitted"):
        model.surface(77)


def test_exact_dates_pass_through_their_readings():
    values, read = network(2)
    surface = fitted(values, read, exact=True).surface(3)
    np.testing.assert_allclose(surface.predict(PLACES[read[3]]), values[3, read[3]], atol=1e-9)


def test_row_order_does_not_matter(wells):
    values, read = network(2)
    date, station = (each[::-1] for each in np.nonzero(read))
    other = ManySurfaces().fit(PLACES[station], values[date, station], date)
    np.testing.assert_allclose(other.surface(4).predict(PLACES), wells.surface(4).predict(PLACES), atol=1e-6)


def test_blocks_can_go_to_an_executor(wells):
    grid, surface = Grid.covering((0, 0, 1, 1), 0.02), wells.surface(0)
    with ThreadPoolExecutor(2) as executor:
        np.testing.assert_allclose(
            pickle.loads(pickle.dumps(surface)).predict_grid(grid, executor), surface.predict_grid(grid)
        )


def test_the_mean_of_an_area_is_that_of_the_dates_map(wells):
    found = AreaStatistics(wells.surface(6), [[[0, 0], [1, 0], [1, 1], [0, 1]]]).columns
    assert found["mean"] == pytest.approx(
        wells.surface(6).predict_grid(Grid.covering((0, 0, 1, 1), 0.01)).mean(), abs=0.01
    )
    assert 0.05 < found["se"][0] < 0.5


def test_covariates_barriers_and_degrees_work_together():
    values, read = network(0)
    height, is_east = np.random.default_rng(5).normal(size=len(PLACES)), PLACES[:, 0] > 0.5
    values, (date, station) = values + 3 * height + 8 * is_east, np.nonzero(read)
    places = np.column_stack([PLACES + np.array([10, 50]), height])
    model = ManySurfaces(geographic=True, covariates=["height"], barriers=[[[10.5, 49], [10.5, 52]]])
    surface = model.fit(places[station], values[read], date).surface(0)
    assert np.std((surface.predict(places) - values[0])[IS_NEW]) < 1.5


def test_station_levels_allow_for_the_dates_that_a_station_missed():
    levels = station_levels([np.arange(3), np.arange(1, 4)], [np.array([1.0, 2, 3]), np.array([102.0, 103, 104])], 4)[0]
    np.testing.assert_allclose(np.diff(levels), 1, atol=1e-6)


def test_estimates_are_shrunk_only_as_far_as_they_are_unsure():
    np.testing.assert_allclose(shrunk(np.array([1.0, 3]), np.full(2, 9.0)), 2)
    np.testing.assert_allclose(shrunk(np.array([-2.0, 2]), np.full(2, 2.0)), [-1.5, 1.5])


def test_a_memo_gives_the_functions_results_and_spares_its_calls():
    asked, points = [], np.random.default_rng(0).random((300_000, 2))
    memo = PointMemo(lambda some: asked.append(len(some)) or some[:, ::-1], 2)
    for some in (points[:1000], points[:1000], points, points):
        np.testing.assert_array_equal(memo(some), some[:, ::-1])
    assert asked[1] < 20
