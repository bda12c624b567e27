"""The observations as the step methods want them: one value per place on a flat chart, without gross outliers."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import compact_chunks, map_rows
from ..windows.observations import Observations
from ..windows.search import tidy

_NEIGHBOURS = 24
_OUTLYING = 5.0  # in local standard deviations, beyond the second most extreme neighbour


class Sites:
    """Distinct places on a flat chart, with their values and weights, and the overall level of noise."""

    def __init__(self, flat: Array, values: Array, weights: Array, noise: float) -> None:
        self.flat, self.values, self.weights, self.noise = flat, values, weights, noise
        self.tree = cKDTree(flat, balanced_tree=False)

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, chosen: Array) -> Sites:
        return Sites(self.flat[chosen], self.values[chosen], self.weights[chosen], self.noise)

    def nearest(self, places: Array, count: int) -> tuple[Array, Array]:
        return self.tree.query(places, k=np.arange(min(count, len(self))) + 1)

    def spacing(self, places: Array) -> Array:
        """The side of the square that holds one site, around some places."""
        distances = self.nearest(places, 12)[0]
        return np.maximum(distances[:, -1] * np.sqrt(np.pi / distances.shape[1]), 1e-100)

    @cached_property
    def usual_spacing(self) -> float:
        return float(np.median(self.spacing(self.flat[:: 1 + len(self) // 2000])))

    def centres(self, limit: int) -> Array:
        """Of compact groups of at most so many sites."""
        groups = compact_chunks(self.flat, limit)
        lengths = np.array([len(group) for group in groups])
        return np.add.reduceat(self.flat[np.concatenate(groups)], np.cumsum(lengths) - lengths) / lengths[:, None]

    def around(self, centres: Array, size: int) -> tuple[Array, Array, Array, Array]:
        """Each centre's nearest sites, the radius of a disc that just holds them, and their x and y in that disc."""
        distances, members = self.nearest(centres, size)
        radii = np.maximum(distances[:, -1] * (1 + 1 / members.shape[1]), 1e-100)
        x, y = ((self.flat[members, axis] - centres[:, axis, None]) / radii[:, None] for axis in (0, 1))
        return members, radii, x, y


def sites_of(data: Observations) -> tuple[Sites, Array]:
    """All the sites, and which of them are not gross outliers. A value that two neighbours share never is one."""
    values, totals = data.site_means(data.deviations)
    # Flats in one block share much of their error, so together they count as at most two observations.
    sites = Sites(data.chart.project(data.sites), values, 2 * totals / (1 + data.site_size), 0.0)
    sites.weights /= sites.weights.mean()
    floor = max(1e-4 * float(np.ptp(np.quantile(values, [0.01, 0.99]))), 1e-9 * float(np.ptp(values)), 1e-30)
    if len(sites) <= 8:
        sites.noise = tidy(max(float(values.std()) / 2, floor))
        return sites, np.ones(len(sites), bool)

    def compare(rows: Array) -> Array:
        near = values[sites.nearest(sites.flat[rows], _NEIGHBOURS + 1)[1][:, 1:]]
        gap, own = np.abs(values[rows] - near[:, 0]) / np.sqrt(2), values[rows]
        near.sort(axis=1)
        low, high = near[:, 1], near[:, -2]
        return np.column_stack([gap, np.maximum(low - own, own - high), (near[:, -3] - near[:, 2]) / 2.5])

    gaps, beyond, spread = map_rows(compare, sites.flat).T
    sites.noise = tidy(max(1.4826 * float(np.median(gaps)), floor))
    return sites, beyond <= _OUTLYING * np.maximum(spread, sites.noise)


def outlier_notes(usable: Array) -> list[str]:
    count = int((~usable).sum())
    return (
        [f"Places left out of the windows, as they lie far outside their neighbours' values: {count:,}."]
        if count
        else []
    )
