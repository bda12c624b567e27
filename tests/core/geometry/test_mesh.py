import numpy as np
import pytest

from geosmooth.core import Grid, Kriging
from geosmooth.core.geometry.mesh import on_mesh
from scenes import rough_field

PLACES = Grid.covering((0, 0, 1, 0.9), 1 / 125).centres().reshape(-1, 125, 2)


def meshed(function, tolerance, stride=8):
    asked = []

    def counting(points):
        asked.append(len(points))
        return function(points)

    found = on_mesh(counting, PLACES, stride, tolerance)[:, :, 0]
    return found, function(PLACES.reshape(-1, 2)).reshape(found.shape), sum(asked) / found.size


def test_a_cliff_and_the_edge_of_the_map_are_exact_and_the_rest_is_within_the_tolerance():
    def surface(points):
        x, y = points.T
        return np.where(x + y > 1.5, np.nan, np.sin(3 * x) * y + (np.hypot(x - 0.4, y - 0.4) < 0.2))

    found, exact, share = meshed(surface, 2e-3)
    assert found == pytest.approx(exact, abs=2e-3, nan_ok=True)
    assert share < 0.25


def test_kriging_on_its_own_mesh_stays_within_a_tenth_of_its_error():
    model = Kriging().fit(*rough_field(60, 0.3, 0.2, 0))
    mesh = model.mesh(Grid.covering((0, 0, 1, 1), 1 / 500))
    found, exact, share = meshed(model.predict, mesh.tolerance, mesh.step * 125)
    assert np.abs(found - exact).max() < model.cross_validate().mae / 10
    assert np.sqrt(np.mean((found - exact) ** 2)) < mesh.tolerance
    assert share < 0.8


def test_given_settings_and_small_grids_are_exact():
    sample, grid = rough_field(60, 0.3, 0.2, 0), Grid.covering((0, 0, 1, 1), 1 / 500)
    assert Kriging(0, "exponential", 0.3, 1, 0.04).fit(*sample).mesh(grid) is None
    assert Kriging().fit(*sample).mesh(grid.coarsened(100)) is None
