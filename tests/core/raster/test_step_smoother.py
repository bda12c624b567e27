"""The short cuts of averaged steps on rasters, against the plain sums that they stand for."""

import itertools

import numpy as np
import pytest
from raster_scenes import fractal, upper_side, white

from geosmooth.core import JumpSmoother, execution
from geosmooth.core.breaks.averaged_steps import Prior, trust
from geosmooth.core.raster import step_smoother
from geosmooth.core.raster.filters import stamp, trim
from geosmooth.core.raster.grain import Grain
from geosmooth.core.raster.step_disc import Disc
from geosmooth.core.raster.step_smoother import DiscLattice, blend
from scenes import rmse

DISC = 1.0 * upper_side("disc", (60, 60))
NOISY = DISC + 0.3 * white(0, 60)


@pytest.mark.parametrize(("side", "stride"), [(3, 1), (7, 2), (9, 3), (11, 4)])
def test_stamps_add_up_where_they_overlap(side, stride):
    generator = np.random.default_rng(0)
    amounts, stamps = generator.normal(size=(2, 30, 2000)), generator.normal(size=(2, side, side))
    expected = np.zeros((29 * stride + side, 1999 * stride + side))
    for row, column in np.ndindex(side, side):
        expected[row::stride, column::stride][:30, :2000] += np.tensordot(stamps[:, row, column], amounts, 1)
    np.testing.assert_allclose(stamp(amounts, stamps, stride), expected, atol=1e-12)


@pytest.mark.parametrize("ground", [0, 1e9, 1e5 * np.arange(60), 9 * fractal(0, 0.8, 60)], ids=range(4))
def test_the_screen_passes_no_window_with_a_step_and_fits_the_rest(ground):
    disc, prior = Disc(5, 1.0), Prior(0.09, 1e-9, 1e-9)
    squares = np.lib.stride_tricks.sliding_window_view(NOISY + ground, (11, 11)).reshape(-1, 11, 11)
    patches = squares[:, 5 + disc.down, 5 + disc.across]
    fits, stepped, _ = disc.fit(patches, prior, Grain(0.3))
    coefficients, variance = disc.screen(prior)(patches.T.copy())
    plain = np.isfinite(variance)
    assert not plain[stepped].any()
    assert plain.any() or np.ptp(ground) > 1e6  # rounding could hide a step on so steep a slope
    np.testing.assert_allclose(variance[plain], fits.variance[plain], rtol=1e-3)
    np.testing.assert_allclose(coefficients.T[plain], fits.coefficients[plain], rtol=1e-12, atol=1e-6)


@pytest.mark.parametrize(("radius", "stride"), [(2, 1), (9, 3)])
def test_the_blend_is_that_of_windows_fitted_one_by_one(radius, stride, monkeypatch):
    monkeypatch.setattr(step_smoother, "_LEAST_SHARED_CELLS", 500)
    values, grain = NOISY[10:28].copy(), Grain(0.3)
    values[5:12, 20:30] = values[::7, 40::5] = np.nan
    lattice, disc = DiscLattice(radius, grain, [values]), Disc(radius, 1.0)
    padded = np.pad(values, 2 * radius, constant_values=np.nan)
    expected = np.zeros((2, *padded.shape))
    for row, column in itertools.product(*(range(0, size - 2 * radius, stride) for size in padded.shape)):
        cells = row + radius + disc.down, column + radius + disc.across
        if np.isfinite(padded[cells]).any():
            fits, _, steps = disc.fit(padded[cells][None], lattice._prior, grain)
            weights = trust(fits.weight, fits.variance, 0.09) * disc.blending
            expected[0][cells] += weights * (disc.terms @ fits.coefficients[0] + steps.sum(axis=0))
            expected[1][cells] += weights
    found, known = lattice.sums(padded, (-2 * radius, -2 * radius)), np.isfinite(padded)
    np.testing.assert_allclose(blend([found])[known], blend([expected])[known], atol=1e-5)


@pytest.mark.parametrize("radius", [4, 9, 20])
def test_a_drafts_error_of_prediction_is_within_two_percent(radius):
    def error(draft):
        lattice = DiscLattice(radius, Grain(0.3), [NOISY], draft)
        sums = lattice.sums(np.pad(NOISY, radius, constant_values=np.nan), (-radius, -radius))
        return rmse(blend([trim(sums, radius)]), DISC + 0.3 * white(1, 60))

    assert error(True) == pytest.approx(error(False), rel=0.02)


def test_the_threads_do_not_matter():
    def smoothed(threads):
        with execution(threads=threads):
            return [values for _, values in JumpSmoother().fit(NOISY[:24, :24]).tiles(12)]

    np.testing.assert_array_equal(smoothed(1), smoothed(3))
