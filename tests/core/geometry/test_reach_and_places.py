import numpy as np
import pytest
from scipy.spatial import cKDTree

from geosmooth.core import Grid, KernelRegression, Reach
from geosmooth.core.geometry.places import first_of_place
from scenes import table, xy
from surveys import LAYOUTS, SIDE, revisited, survey

SQUARE = np.random.default_rng(0).random((1500, 2))
CELLS = Grid.covering((0, 0, 1, 1), 0.01).centres()


@pytest.mark.parametrize("name", ["meuse", "sic97", "lucas_county_houses", "baltimore", "england_temperature"])
def test_the_reach_covers_every_point_and_not_the_whole_box(name):
    points = xy(table(name))
    reach = Reach(points)
    assert reach.includes(points).all()
    assert 0.3 < reach.includes(Grid.around(points).coarsened(60).centres()).mean() < 0.93


@pytest.mark.parametrize("layout", ["even", "lattice", "lines"])
def test_ordinary_gaps_are_filled(layout):
    assert Reach(survey(layout, 0).points).includes(SIDE * (0.06 + 0.88 * CELLS)).all()


@pytest.mark.parametrize(
    "depth",
    [
        lambda x, y: 0.22 - np.hypot(x - 0.5, y - 0.5),
        lambda x, y: np.minimum(0.13 - abs(x - 0.5), y - 0.3),
        lambda x, y: np.minimum(x, y) - 0.3,
    ],
    ids=["lake", "bay", "corner"],
)
def test_large_voids_are_left_out(depth):
    inside = Reach(SQUARE[depth(*SQUARE.T) < 0]).includes(CELLS)
    assert not inside[depth(*CELLS.T) > 0.07].any()
    assert inside[(depth(*CELLS.T) < -0.04) & (abs(CELLS - 0.5) < 0.46).all(axis=1)].all()


@pytest.mark.parametrize("points", [[[3, 4]], [[3, 4]] * 5, [[0, 0], [1, 1]], [[x, 2 * x] for x in range(40)]])
def test_degenerate_points_are_covered(points):
    assert Reach(points).includes([*points, [500, -500]]).tolist() == [True] * len(points) + [False]


def test_on_the_globe():
    across = SQUARE * [20, 10] + [170, 60]
    assert Reach(across, geographic=True).includes([[-175, 65], [175, 65], [150, 65]]).tolist() == [True, True, False]
    north = np.column_stack([360 * SQUARE[:, 0], np.degrees(np.arcsin(1.4 * SQUARE[:, 1] - 0.4))])
    assert Reach(north, geographic=True).includes([[0, 90], [180, 0], [0, -80]]).tolist() == [True, True, False]


def test_a_grid_is_blank_beyond_the_reach():
    points, grid = SQUARE[SQUARE.min(axis=1) < 0.3], Grid.covering((0, 0, 1, 1), 0.01)
    surface = KernelRegression(0.1, coverage="reach").fit(points, points[:, 0]).predict_grid(grid)
    assert (np.isfinite(surface).ravel() == Reach(points).includes(CELLS)).all()


def places_among(points):
    return len(set(first_of_place(cKDTree(np.unique(points, axis=0)))))


@pytest.mark.parametrize(("offset", "visits"), [(0.01, 2), (1, 3), (0.5, 40)])
def test_revisits_are_one_place(offset, visits):
    points, values = survey("lattice", 0)[:2]
    assert places_among(revisited(points, values, offset, visits)[0]) == 400
    assert places_among(np.vstack([points, revisited(points[:7], values[:7], offset, visits)[0]])) == 400


@pytest.mark.parametrize("layout", LAYOUTS)
def test_lines_and_clusters_are_not(layout):
    points = survey(layout, 0).points
    assert places_among(points) >= 0.99 * len(points)
