"""Statistics of areas and the choice of samples, against gstat, geometry, and fields that are known in full."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

from geosmooth import core
from geosmooth.core.geometry.quadrature import Region
from references import distances
from scenes import table, xy

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
GIVEN = {"model": "exponential", "range": 0.3, "sill": 1, "nugget": 0.1}
CELLS = core.Grid.covering((0, 0, 1, 1), 1 / 30).centres()


def field(seed):
    """At the cells, and with its noise."""
    matrix = np.exp(-distances(CELLS, CELLS) / 0.3) + 0.1 * np.eye(len(CELLS))
    return np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=len(CELLS))


ROWS, FIELD = np.random.default_rng(0).choice(len(CELLS), 60, replace=False), field(0)


def test_block_kriging_equals_gstat():
    blocks = list(
        csv.DictReader((Path(__file__).parents[2] / "data/polygons/meuse_blocks.csv").read_text().splitlines())
    )
    rings = [re.findall(r"\(([^()]+)\)", block["wkt"]) for block in blocks]
    areas = [[np.array([point.split() for point in ring.split(",")], float) for ring in each] for each in rings]
    meuse = table("meuse")
    model = core.Kriging(model="exponential", range=400, sill=150_000, nugget=10_000).fit(xy(meuse), meuse["zinc"])
    found = core.AreaStatistics(model, areas, threshold=500).columns
    assert found["mean"] == pytest.approx([float(block["mean"]) for block in blocks], rel=0.002)
    assert found["se"] == pytest.approx([float(block["se"]) for block in blocks], rel=0.005)
    assert found["area"][:4] == pytest.approx([160_000, 300_000, 360_000, 1600])


def test_nodes_fill_slivers_holes_and_distant_parts_evenly():
    sliver = Region([np.array([[0, 0], [1000, 1000], [1000, 1000.01]])], False)
    assert sliver.area == pytest.approx(5) and sliver.nodes(100).mean(axis=0) == pytest.approx(666.7, rel=0.01)
    parts = Region([3 * SQUARE, SQUARE + 1, 2 * SQUARE + 1e6], False)
    nodes = parts.nodes(600)
    assert parts.area == pytest.approx(12) and np.mean(nodes[:, 0] > 10) == pytest.approx(1 / 3, abs=0.01)
    assert parts.count_inside(nodes[np.argsort(nodes[:, 1])]) == 600
    assert parts.count_inside(np.array([[0.5, 0.5], [1.5, 1.5], [4, 2]])) == 1


def test_on_the_globe_areas_are_on_the_ellipsoid():
    north = Region([np.array([[-180.0, 0], [180, 0], [180, 90], [-180, 90]])], True)
    assert north.area == pytest.approx(5.10066e14 / 2, rel=1e-4)
    assert np.mean(north.nodes(1000)[:, 1] < 30) == pytest.approx(0.5, abs=0.005)
    assert Region([SQUARE * 2 + [179, 0]], True).count_inside(np.array([[-179.5, 1], [178, 1]])) == 1


def test_the_area_above_and_its_excess_are_sums_over_the_normal_law():
    model = core.Kriging(**GIVEN).fit(CELLS[ROWS], FIELD[ROWS])
    cells = core.Grid.covering((0, 0, 1, 1), 0.01).centres()
    estimate, se, _, _ = model.predict_interval(cells, interval="prediction")
    z, found = (estimate - 0.5) / se, core.AreaStatistics(model, [SQUARE], 0.5, simulations=500).columns
    excess = np.mean(se * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)))
    assert (found["above"][0], found["excess"][0]) == pytest.approx((ndtr(z).mean(), excess), rel=0.03)
    assert found["mean_above"] == pytest.approx(0.5 + found["excess"] / found["above"])
    assert found["mean"] == pytest.approx(core.AreaStatistics(model, [SQUARE]).columns["mean"])


def test_ranges_hold_the_truth_of_skewed_fields_with_a_fitted_covariance():
    thirds, held = [(SQUARE + corner) / 3 for corner in np.ndindex(3, 3)], []
    block = (CELLS * 3).astype(int) @ [3, 1]
    for seed in range(6):
        values = np.exp(field(seed))
        model, limit = (
            core.Kriging(model="combined", transform="auto").fit(CELLS[ROWS], values[ROWS]),
            np.median(values),
        )
        found = core.AreaStatistics(model, thirds, limit).columns
        mean, above = np.bincount(block, values) / 100, np.bincount(block, values > limit) / 900
        held.append(
            [
                (found["lower"] <= mean) & (mean <= found["upper"]),
                (found["above_lo"] <= above + 1e-9) & (above - 1e-9 <= found["above_hi"]),
            ]
        )
        assert np.median((found["upper"] - found["lower"]) / mean) < 1.5
    assert np.mean(held, axis=(0, 2)).min() >= 0.85


@pytest.mark.parametrize("count", [60, 1200])
def test_possible_maps_scatter_as_kriging_says_whatever_the_threads(count):
    points = np.random.default_rng(0).random((count, 2))
    model = core.Kriging(**GIVEN).fit(points, np.sin(5 * points).sum(axis=1))
    found, places = core.AreaStatistics(model, [SQUARE / 10]), np.vstack([CELLS[::2], [[3, 3]]])
    maps = found.possible_maps(places, 300)
    estimate, se, _, _ = model.predict_interval(places, interval="prediction")
    assert np.std((maps - estimate[:, None]) / se[:, None]) == pytest.approx(1, abs=0.03)
    with core.execution(threads=3):
        assert found.possible_maps(places, 300) == pytest.approx(maps, abs=1e-9)


def test_a_vast_area_leaves_a_small_one_alone_on_smooth_ground():
    points = np.random.default_rng(0).random((60, 2))
    model = core.Kriging(model="combined").fit(points, 100 * points[:, 0] + np.random.default_rng(1).normal(0, 3, 60))
    alone, beside = (core.AreaStatistics(model, [SQUARE / 2, *more], 40).columns for more in ([], [10 * SQUARE - 5]))
    assert (beside["se"][0], beside["excess"][0]) == pytest.approx((alone["se"][0], alone["excess"][0]), rel=0.25)


def test_dry_ground_is_not_above_zero():
    points = np.random.default_rng(0).random((100, 2))
    rain = np.maximum(100 * points[:, 0] - 60 + np.random.default_rng(1).normal(0, 3, 100), 0)
    model = core.Kriging(model="combined", transform="auto", bounds="auto").fit(points, rain)
    found = core.AreaStatistics(model, [SQUARE, SQUARE * 0.4], threshold=0).columns
    assert found["above"] / found["area"] == pytest.approx([0.4, 0], abs=0.06)


def test_repeats_that_contradict_a_nugget_of_zero_do_not_inflate_the_sill():
    rows = np.r_[ROWS, ROWS[:5]]
    once, repeated = (
        core.Kriging(model="exponential", nugget=0).fit(
            CELLS[rows[:count]], (FIELD[rows] + np.arange(65) // 60)[:count]
        )
        for count in (60, 65)
    )
    assert repeated.covariance_.sill == pytest.approx(once.covariance_.sill, rel=0.3)


def test_a_next_sample_cuts_the_variance_by_what_it_promises():
    model = core.Kriging(**GIVEN).fit(CELLS[ROWS], FIELD[ROWS])
    found = core.NextSamples(model, CELLS, 6)

    def error_with(rows):
        more = np.r_[ROWS, rows]
        return np.sqrt(np.mean(core.Kriging(**GIVEN).fit(CELLS[more], FIELD[more]).predict_interval(CELLS).se ** 2))

    assert found.errors[-1] == pytest.approx(error_with(found.rows), rel=1e-6)
    assert found.gains.sum() == pytest.approx(1 - (found.errors[-1] / found.errors[0]) ** 2)
    assert found.errors[1] <= min(error_with([row]) for row in range(0, 900, 31))


def test_with_a_threshold_samples_go_to_its_edge():
    values = 10 * CELLS[:, 0] + 0.3 * FIELD
    found = core.NextSamples(core.Kriging(model="combined").fit(CELLS[ROWS], values[ROWS]), CELLS, 8, threshold=7)
    assert np.abs(CELLS[found.rows, 0] - 0.7).max() < 0.12
    assert (np.diff(found.errors) < 0).all()


def test_the_unsampled_side_of_a_barrier_gets_a_sample_and_no_statistics():
    box, outside = SQUARE[[0, 1, 2, 3, 0]] * 0.3 + 0.351, ROWS[np.abs(CELLS[ROWS] - 0.5).max(axis=1) > 0.16]
    model = core.Kriging(**GIVEN, barriers=[box]).fit(CELLS[outside], FIELD[outside])
    assert np.abs(CELLS[core.NextSamples(model, CELLS, 1).rows] - 0.5).max() < 0.15
    found = core.AreaStatistics(model, [SQUARE * 0.2 + 0.4, SQUARE * 0.2, SQUARE + 5]).columns
    assert np.isnan(found["mean"]).tolist() == [True, False, False] and found["extrapolated"].tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda model: core.AreaStatistics(model, [SQUARE] * 20_001), "from 1 to 20,000"),
        (lambda model: core.AreaStatistics(model, [SQUARE[:2]]), "has any extent"),
        (lambda model: core.AreaStatistics(model, [SQUARE], simulations=501), "from 1 to 500"),
        (lambda model: core.AreaStatistics(core.KernelRegression(), [SQUARE]), "must be a fitted Kriging"),
        (lambda model: core.NextSamples(model, CELLS[:3], 4), "4 samples are asked for, from 3 candidates"),
        (lambda model: core.NextSamples(model, CELLS, threshold=np.nan), "finite number"),
    ],
)
def test_slips_are_explained(slip, message):
    with pytest.raises(core.InputError, match=message):
        slip(core.Kriging(**GIVEN).fit(CELLS[ROWS], FIELD[ROWS]))
