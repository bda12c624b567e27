import numpy as np
import pytest
from scipy import ndimage

from geosmooth.core import InputError, Kriging, RasterFill
from geosmooth.core.estimation.surface import model_of
from geosmooth.core.raster import hole_kriging
from geosmooth.core.raster.holes import rim


def rough(seed, width, side=200):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), width)
    return field / field.std()


GROUND = 500 + 40 * rough(0, 12) + 4 * rough(1, 3) + 0.3 * rough(2, 1)
INSIDE = np.pad(np.ones((196, 196), bool), 2)
HOLES = {
    "specks": rough(3, 0) > 2,
    "blobs": rough(3, 4) > 1.5,
    "lines": np.arange(200)[:, None] % 25 == 9,
}


@pytest.mark.parametrize("kind", HOLES)
def test_it_beats_the_nearest_cell_and_knows_its_errors(kind):
    holes = HOLES[kind] & INSIDE
    filled, se = RasterFill().fit(np.where(holes, np.nan, GROUND)).fill()
    np.testing.assert_array_equal(filled[~holes], GROUND[~holes])
    assert not se[~holes].any()
    nearest = GROUND[tuple(ndimage.distance_transform_edt(holes, return_indices=True)[1])]
    assert np.std((filled - GROUND)[holes]) < 0.4 * np.std((nearest - GROUND)[holes])
    assert 0.88 < np.mean(np.abs(filled - GROUND)[holes] < 1.96 * se[holes]) < 0.995


def test_both_solvers_are_ordinary_kriging_of_the_rim(monkeypatch):
    hole = np.pad(np.ones((20, 20), bool), 10)
    values, used = GROUND[:40, :40], rim(~hole, hole)
    reference = Kriging(model="matern", range=9, sill=900, nugget=0.1).fit(np.argwhere(used)[:, ::-1], values[used])
    expected = reference.predict_interval(np.argwhere(hole)[:, ::-1], interval="prediction")
    kriging = hole_kriging.HoleKriging(model_of(reference).method.model)
    direct = kriging(values, hole)
    np.testing.assert_allclose(direct[:, :2], np.column_stack([expected.estimate, expected.se**2]), rtol=1e-6)
    monkeypatch.setattr(hole_kriging, "DIRECT_SITES", 10)
    assert np.max(np.abs(kriging(values, hole)[:, 0] - expected.estimate) / expected.se) < 0.3


def test_the_outside_stays_empty_unless_a_mask_asks_for_it():
    values, mask = GROUND[:60, :60].copy(), np.zeros((60, 60), bool)
    values[:5] = values[5:20, 30] = values[40:44, 40:44] = np.nan
    assert np.isnan(RasterFill().fit(values).fill()[0]).sum() == 315
    mask[3:30] = True
    model = RasterFill().fit(values, mask)
    np.testing.assert_array_equal(np.isnan(model.fill()[0]), np.isnan(values) & ~mask)
    assert (model.filled_, model.outside_) == (135, 196)


def test_a_covariate_lends_its_detail():
    holes, other = HOLES["blobs"] & INSIDE, 10 * rough(7, 1)
    other[100:] = np.where(holes[100:], np.nan, other[100:])
    model = RasterFill(["other"]).fit(np.where(holes, np.nan, GROUND + 2 * other), rasters=[other])
    assert np.nanstd((model.fill()[0] - GROUND - 2 * other)[holes]) < 4
    assert model.unfilled_ == holes[100:].sum()


def test_flat_ground_is_filled_flat_and_a_whole_raster_is_copied():
    flat = np.where(HOLES["blobs"] & INSIDE, np.nan, 7.0)
    filled, se = RasterFill().fit(flat).fill()
    assert (filled == 7).all()
    assert se.max() < 1e-6
    np.testing.assert_array_equal(RasterFill().fit(GROUND).fill()[0], GROUND)
    with pytest.raises(InputError, match="All the raster's cells are NoData"):
        RasterFill().fit(flat * np.nan)
