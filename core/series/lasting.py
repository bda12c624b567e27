"""The pattern that lasts from date to date: each station's usual level, and a surface through those levels."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ..base.checks import Array
from ..base.memo import PointMemo
from ..estimation.carrying import Carry
from ..gaussian.fitting import Mixture
from ..kriging.method import KrigingMethod, KrigingSettings
from ..windows.layout import Layout
from ..windows.observations import Observations
from ..windows.validation import Validation

COMBINED = KrigingSettings(is_combined=True)
_SWEEPS = 30


def station_levels(stations: Sequence[Array], values: Sequence[Array], count: int) -> tuple[Array, Array]:
    """Each station's m in z = μ(date) + m(station), by least squares, and its number of dates. The arrays are by date.

    Dates that share no station are taken to have the same mean level.
    """
    date, station = np.repeat(np.arange(len(values)), [len(each) for each in values]), np.concatenate(stations)
    z, levels, dates = np.concatenate(values), np.zeros(count), np.bincount(station, minlength=count)
    for _ in range(_SWEEPS):
        means = np.bincount(date, z - levels[station]) / np.bincount(date)
        levels = np.bincount(station, z - means[date], count) / np.maximum(dates, 1)
    return levels, dates


class Lasting:
    """The ``levels`` at the ``stations`` that have some ``dates``. With no ``mixture``, one is fitted."""

    def __init__(
        self, stations: Observations, levels: Array, dates: Array, seed: int, mixture: Mixture | None = None
    ) -> None:
        self.data = stations.remade(levels, stations.covariates).at_sites(np.flatnonzero(dates))
        self.method = KrigingMethod(Layout(self.data, seed), COMBINED, mixture)
        # Many dates ask at the same cells.
        self._surfaces = [
            PointMemo(partial(self.method.predictor.with_variance, wanted=each), 2) for each in (False, True)
        ]
        self._near = 1e-3 * float(np.median(stations.kth_distance(stations.sites[:2000], 1, skip_site=True)))

    def station_at(self, points: Array) -> Array:
        """The station that each point is at, or −1."""
        distances, stations = self.data.tree.query(points, distance_upper_bound=self._near)
        return np.where(distances < np.inf, stations, -1)

    @cached_property
    def differences(self) -> Carry:
        """Of each station's level from the surface round it."""
        return Carry(self.data, self.data.values - self.method.predictor.predict(self.data.sites))

    @cached_property
    def left_out(self) -> Array:
        """Columns of each station's level as the others predict it, and the variance of that error."""
        validation, results = Validation(self.data, 0, None), np.empty((len(self.data), 2))
        results[validation.rows] = self.method.left_out(validation) ** [1, 2]
        return results

    def at(self, points: Array, with_variance: bool = False, as_new: bool = False) -> Array:
        """Columns of the level and its variance. A station's own level is known, unless it is taken ``as_new``."""
        results = self._surfaces[with_variance](points) + np.r_[0, self.method.predictor.nugget]
        stations = self.station_at(points)
        known = stations[stations >= 0]
        results[stations >= 0] = self.left_out[known] if as_new else np.outer(self.data.values[known], [1, 0])
        return results
