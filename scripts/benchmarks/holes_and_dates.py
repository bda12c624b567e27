"""The accuracy of filling holes, and of mapping many dates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from osgeo import gdal
from scipy.spatial.distance import cdist

from geosmooth import core
from scenes import Array, rmse

from .raster_breaks import jacksboro

_STATIONS, _NEW_PLACES, _DATES = 60, 50, 20


def _gdal_fill(values: Array) -> Array:
    dataset = gdal.GetDriverByName("MEM").Create("", *values.shape[::-1], 1, gdal.GDT_Float64)
    band = dataset.GetRasterBand(1)
    band.SetNoDataValue(-9999)
    dataset.WriteRaster(0, 0, *values.shape[::-1], np.nan_to_num(values, nan=-9999).tobytes())
    gdal.FillNodata(band, None, 100, 0)
    return np.frombuffer(band.ReadRaster()).reshape(values.shape)


def hole_errors() -> Iterator[str]:
    """fillraster on 30 round holes in the Jacksboro DEM: its RMSE over that of GDAL's fill, and its cover"""
    ground = jacksboro()
    cells = np.argwhere(np.isfinite(ground))
    for radius in (2, 5, 10, 20):
        centres = np.random.default_rng(radius).uniform(25, np.subtract(ground.shape, 25), (30, 2))
        holes = (cdist(cells, centres).min(axis=1) < radius).reshape(ground.shape)
        given = np.where(holes, np.nan, ground)
        filled, se = core.RasterFill().fit(given).fill()
        share = rmse(filled[holes], ground[holes]) / rmse(_gdal_fill(given)[holes], ground[holes])
        cover = np.mean(np.abs(filled - ground)[holes] <= 1.96 * se[holes])
        yield f"radius {radius}: {share:.2f}, and {cover:.0%} within 1.96 standard errors"


def _shares_of_kriging_alone(lasting: float, seed: int) -> list[float]:
    generator = np.random.default_rng(seed)
    places = generator.random((_STATIONS + _NEW_PLACES, 2))

    def fields(count: int, reach: float, nugget: float) -> Array:
        root = np.linalg.cholesky(np.exp(-cdist(places, places) / reach) + nugget * np.eye(len(places)))
        return generator.normal(size=(count, len(places))) @ root.T

    values, is_new = fields(_DATES, 0.4, 0.05) + lasting * fields(1, 0.2, 0.5), np.arange(len(places)) >= _STATIONS
    read = ~is_new & (generator.random(values.shape) > 0.2)
    date, station = np.nonzero(read)
    model = core.ManySurfaces().fit(places[station], values[read], date)
    ours = np.array([model.surface(each).predict(places) for each in range(_DATES)])
    alone = np.array(
        [core.Kriging(model="combined").fit(places[k], z[k]).predict(places) for z, k in zip(values, read)]
    )
    return [rmse(ours[k], values[k]) / rmse(alone[k], values[k]) for k in (~read & is_new, ~read & ~is_new)]


def dates() -> Iterator[str]:
    """manysurfaces' RMSE over that of kriging each date alone, in 3 simulated networks"""
    for lasting in (0, 0.5, 1):
        new, missed = np.mean([_shares_of_kriging_alone(lasting, seed) for seed in range(100, 103)], axis=0)
        yield f"a lasting pattern of {lasting} SD: {new:.2f} at new places, {missed:.2f} at missed readings"


HOLES_AND_DATES = {"hole-errors": hole_errors, "dates": dates}
