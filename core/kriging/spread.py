"""Kriging from neighbours at several distances, which leaves no seams or streaks in the gaps.

From inside a gap, the nearest sites all lie in one clump on one side. So the sites are thinned to coarser and coarser
levels, and a location also takes the nearest few at the levels that suit its distance from the data. A neighbour's
noise grows without limit as it is about to be dropped, so the surface is continuous.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..estimation.basis import Basis
from ..geometry.area import Area
from ..windows.observations import Observations
from .covariance import CORRELATIONS, Covariance
from .local_system import FAR_TAPER, LocalSystem, Neighbours, presence_of
from .steps import Steps

# These were tuned on simulated survey lines, on the Lucas County sales and on satellite temperatures under cloud.
_COARSENING = 3.0  # of the spacing, from one level to the next
_FIRST_SPACING = 4.0  # in usual distances between sites
_ENTRY = 6.0  # a level starts to count at this share of its spacing from the data
_LEVELS_IN_USE = 3
_NEAR_TAPER = 0.05
_MISTRUST = 10.0  # the noise of a far neighbour, in variances that the fitted model does not explain


@dataclass(frozen=True)
class _WithBroadPart(Covariance):
    """Of the ``sill``, ``broad_sill`` belongs to a second, exponential part with a long range."""

    broad_sill: float = 0.0
    broad_range: float = 1.0

    def at(self, distances: Array) -> Array:
        broad = self.broad_sill * CORRELATIONS["exponential"](distances / self.broad_range)
        return (1 - self.broad_sill / self.sill) * super().at(distances) + broad


def _thinned(sites: Array, rows: Array, spacing: float) -> Array:
    """Of the rows in each box of that side, the one nearest its middle."""
    scaled = sites[rows] / spacing
    boxes = np.round(scaled)
    order = np.lexsort([np.linalg.norm(scaled - boxes, axis=1), *boxes.T])
    return np.sort(rows[order[np.r_[True, np.diff(boxes[order], axis=0).any(axis=1)]]])


class SpreadSystem(LocalSystem):
    """Past ``horizon`` from the data, the local mean gives way to the trend.

    ``unexplained`` is variance that the covariance lacks, having been fitted to near pairs. It is added as a broad
    part; and as its form is a guess, far neighbours are then trusted less.
    """

    def __init__(
        self,
        data: Observations,
        covariance: Covariance,
        order: int,
        count: int,
        horizon: float,
        unexplained: float,
        steps: Steps | None,
    ) -> None:
        if unexplained:
            whole = {**vars(covariance), "sill": covariance.sill + unexplained}
            covariance = _WithBroadPart(**whole, broad_sill=unexplained, broad_range=data.diameter / 4)
        super().__init__(data, covariance, Basis(data), order, count, steps)
        self._far_noise = _MISTRUST * unexplained
        self._horizon, self._each = horizon, max(3, count // 4)
        usual = self._tree.query(self._sites[:: 1 + len(self._sites) // 2000], k=[min(3, len(self._sites))])[0]
        self._first_spacing = spacing = _FIRST_SPACING * float(np.median(usual))
        self._levels: list[tuple[Array, cKDTree]] = []
        rows = np.arange(len(self._sites))
        while len(rows := _thinned(self._sites, rows, spacing)) > self._each + 1:
            self._levels.append((rows, cKDTree(self._sites[rows])))
            spacing *= _COARSENING

    def cut_to(self, area: Area) -> SpreadSystem:
        area = self._rescaled(area)
        levels = [rows[area.nearest(tree, self._each + 1)] for rows, tree in self._levels]
        kept = np.unique(np.concatenate([area.nearest(self._tree, self._count + 1), *levels]))
        part = self._keeping(kept)
        part._levels = [(np.searchsorted(kept, rows), cKDTree(self._sites[rows])) for rows in levels]
        return part

    @staticmethod
    def _nearest(tree: cKDTree, rescaled: Array, count: int, skip_site: bool) -> tuple[Array, Array, Array]:
        """Distances, sites, and a presence that falls from 1 to 0 at the distance of the next site."""
        distances, sites = tree.query(rescaled, k=np.minimum(np.arange(count + 1 + skip_site) + 1, tree.n))
        if skip_site:
            columns = np.arange(count + 1) + (distances[:, :1] == 0)
            distances, sites = (np.take_along_axis(each, columns, axis=1) for each in (distances, sites))
        return distances[:, :-1], sites[:, :-1], presence_of(distances)

    def _neighbours(self, rescaled: Array, skip_site: bool) -> Iterator[tuple[Array, Neighbours]]:
        finest = self._nearest(self._tree, rescaled, self._count, skip_site)
        gap = finest[0][:, 0]
        # Level ⌊depth⌋ is fading in, and the lowest of those in use is fading out.
        depth = np.log(np.maximum(_ENTRY * gap / self._first_spacing, 1e-9)) / math.log(_COARSENING)
        depth = np.clip(depth, -1, len(self._levels) - 1e-9)
        for top in np.unique(np.floor(depth)).astype(int).tolist():
            rows = np.flatnonzero(np.floor(depth) == top)
            parts, fading = [tuple(each[rows] for each in finest)], depth[rows, None] - top
            for level in range(max(top - _LEVELS_IN_USE + 1, 0), top + 1):
                members, tree = self._levels[level]
                distances, sites, presence = self._nearest(tree, rescaled[rows], self._each, skip_site)
                share = fading if level == top else 1 - fading if level == top - _LEVELS_IN_USE + 1 else 1
                parts.append((distances, members[sites], presence * share))
            distances, sites, presence = map(np.hstack, zip(*parts))
            far = np.arange(sites.shape[1]) >= self._count
            extra = self._tapered_noise(distances, sites, presence, np.where(far, FAR_TAPER, _NEAR_TAPER))
            noise = self._noise[sites] + extra + self._far_noise * far
            local_share = np.exp(-(np.minimum(gap[rows] / self._horizon, 10) ** 2))
            yield (
                rows,
                Neighbours(distances, sites, self._counted_once(sites, noise) if far.any() else noise, local_share),
            )
