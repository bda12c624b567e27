import numpy as np
import pytest
from scipy import ndimage

from geosmooth.core import Grid, InputError, RasterZones, Zones
from geosmooth.core.zones.regions import Regions

POINTS = np.random.default_rng(0).random((600, 2))
NOISE = np.random.default_rng(1).normal(size=(600, 2))
GRID = Grid.covering((0, 0, 1, 1), 0.01)


def parcel(points):
    """Three zones, which meet at a junction."""
    return np.where(points[:, 0] < 0.4, 0, np.where(points[:, 1] < 0.3 + 0.4 * points[:, 0], 1, 2))


TRUTH = parcel(GRID.centres()).reshape(100, 100)


def pieces(labels):
    return [ndimage.label(labels == zone)[1] for zone in range(1, labels.max() + 1)]


def test_it_finds_how_many_zones_there_are_and_where():
    values = 4.0 * parcel(POINTS) + NOISE[:, 0]
    model = Zones().fit(POINTS, values, grid=GRID)
    assert pieces(model.labels_) == [1, 1, 1]
    assert np.mean(model.labels_ == TRUTH + 1) > 0.96
    means = np.array([values[model.zone_ == zone].mean() for zone in (1, 2, 3)])
    assert model.means_[:, 0] == pytest.approx(means)
    assert model.explained_ == pytest.approx(1 - np.var(values - means[model.zone_ - 1]) / values.var(), abs=0.02)
    assert model.areas_.sum() == pytest.approx(1) and model.counts_.sum() == 600
    assert sorted(round(line.jump) for line in model.borders()) == [4, 4, 8]
    assert min(line.recurrence for line in model.borders()) > 0.8


@pytest.mark.parametrize("values", [NOISE[:, 0], np.full(600, 7.0)], ids=["noise", "constant"])
def test_no_pattern_is_one_zone(values):
    model = Zones().fit(POINTS, values, grid=GRID)
    assert (model.labels_ == 1).all() and model.borders() == []


def test_each_field_counts_whatever_its_units_or_gaps():
    first, second = (5.0 * (parcel(POINTS) == zone) + NOISE[:, zone] for zone in (0, 1))
    second[::7] = np.nan
    small, large = (Zones().fit(POINTS, np.c_[first, scale * second], grid=GRID) for scale in (1e-6, 1e6))
    assert small.labels_.max() == 3
    assert np.mean(small.labels_ == large.labels_) > 0.99


def test_classes_join_like_zones_that_lie_apart():
    model = Zones(classes=2).fit(POINTS, 5.0 * (np.abs(POINTS[:, 0] - 0.5) < 0.2) + NOISE[:, 0], grid=GRID)
    assert model.classes_.tolist() == [1, 1, 2]


@pytest.mark.parametrize("seed", range(4))
def test_any_count_gives_whole_zones_of_the_least_area(seed):
    generator = np.random.default_rng(seed)
    count, values = int(generator.integers(2, 8)), np.sin(POINTS @ generator.normal(0, 6, 2)) + 0.3 * NOISE[:, 0]
    model = Zones(count, min_area=0.03).fit(POINTS, values.round(seed), grid=GRID)
    assert pieces(model.labels_) == [1] * count
    assert model.areas_.min() >= 0.03 and (np.diff(model.means_[:, 0]) >= 0).all()


def test_a_covariate_s_pattern_is_no_zone():
    size = 3.0 * (POINTS[:, 1] > 0.5) + 2 * NOISE[:, 1]
    values = 2 * size + 4.0 * (POINTS[:, 0] > 0.5) + NOISE[:, 0]
    labels = Zones(covariates=["size"]).fit(np.c_[POINTS, size], values, grid=GRID).labels_
    assert np.mean(labels == 1 + (np.arange(100) >= 50)) > 0.96


@pytest.mark.parametrize("repeat", [1, 4], ids=["by cell", "in blocks"])
def test_raster_zones_follow_the_edges_and_leave_nodata(repeat):
    truth = TRUTH.repeat(repeat, 0).repeat(repeat, 1)
    values = np.random.default_rng(2).normal(3.0 * truth)
    values[10:20, 30:60] = np.nan
    model = RasterZones().fit([values, np.ones(values.shape)])
    assert ((model.labels_ == 0) == np.isnan(values)).all()
    assert np.mean((model.labels_ == truth + 1)[model.labels_ > 0]) > 0.99
    assert model.means_ == pytest.approx(np.array([[0, 1], [3, 1], [6, 1]]), abs=0.1)


def test_exact_classes_are_not_parted_further():
    model = RasterZones(count=5).fit([1.0 * TRUTH])
    assert (model.labels_ == TRUTH + 1).all()
    assert "only 3 zones" in model.notes_[0]


def test_a_merge_costs_the_rise_in_the_sum_of_squares_for_each_unit_of_border():
    regions = Regions.of(np.array([[0.0], [3.0]]), np.array([2.0, 4.0]), np.array([[0, 1]]), np.array([5.0]))
    assert regions.cheapest()[0] == pytest.approx(6 * np.var([0, 0, 3, 3, 3, 3]) / 5)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [({"count": 2, "classes": 3}, "3 classes and 2 zones"), ({"min_area": 2}, "below the whole area")],
)
def test_impossible_settings_are_refused(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        Zones(**settings).fit(POINTS, NOISE[:, 0], grid=GRID)
