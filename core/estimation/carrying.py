"""Carries each site's residual into its surroundings, so that a smooth surface passes through its data.

The carry at a location is Σ wᵢrᵢ / (1 + Σ wᵢ), with the weights of Franke and Nielson's (1980) local Shepard method:
wᵢ = (h/dᵢ)²(1 − (dᵢ/R)²)². R is the distance to the ninth nearest site, and h is a share of it. So a residual is spread
as widely as the sites are spaced, its top is level, and the carry never passes the residuals nearby.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.checks import Array
from ..base.execution import map_points
from ..windows.positions import Positions

_NEIGHBOURS = 9
_HALF_HEIGHT = 0.3  # of R, so half the usual spacing. Errors on real surveys hardly change from 0.2 to 0.4.


class Carry(NamedTuple):
    """There is a residual for each site."""

    sites: Positions
    residuals: Array

    def at(self, points: Array) -> Array:
        def carried(positions: Array) -> Array:
            count = min(_NEIGHBOURS, len(self.residuals))
            distances, near = self.sites.nearest_sites(positions, count)
            reach = np.where(distances < np.inf, distances, 0).max(axis=1, keepdims=True)
            shares = np.clip(distances / ((reach if count == _NEIGHBOURS else self.sites.diameter) + 1e-300), 1e-50, 1)
            weights = (_HALF_HEIGHT * (1 / shares - shares)) ** 2
            return np.sum(weights * self.residuals[near], axis=1) / (1 + weights.sum(axis=1))

        return map_points(carried, points[:, : self.sites.positions.shape[1]])
