"""Where scattered values change most sharply, whether or not that is provably a break."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import map_points
from ..geometry.network import subdivided
from ..zones.sides import Sides
from ..zones.steady import Border, ever_finer
from .sites import Sites

_DRAWN_SITES, _DRAWS = 400_000, (8, 24)  # over all the subsamples; and how many there may be
_SAME_LINE = 1.5  # in spacings
_WIDTH, _NEAR_SIDES = 0.5, 48  # of the kernel that spreads a side's strength, in spacings


class Candidates:
    """On the sites' chart. They must span an area. The borders are those of the coarsest merging that has a line."""

    def __init__(self, sites: Sites) -> None:
        self._sites, sides = sites, Sides.of_points(sites.flat, map_points(sites.spacing, sites.flat))
        draws = int(np.clip(_DRAWN_SITES // len(sites), *_DRAWS))
        for steady in ever_finer(sides, sites.values, sites.weights, draws):
            self._steady, self._lines = steady, steady.lines()
            if self._lines:
                break
        self._middles, self._amounts = cKDTree(sides.places[sides.pairs].mean(axis=1)), steady.strength * sides.lengths

    def guides(self) -> list[Array]:
        return [border.path for border in self._lines]

    def apart_from(self, paths: Sequence[Array]) -> list[Border]:
        if not paths:
            return self._lines
        spacing = self._sites.spacing
        drawn = cKDTree(np.vstack([subdivided(each, spacing(each).min() / 2) for each in paths]))
        return self._steady.lines(lambda places: drawn.query(places)[0] < _SAME_LINE * spacing(places))

    def strength(self, places: Array) -> Array:
        """A straight border that every subsample has gives its jump."""
        distances, near = self._middles.query(places, np.arange(min(_NEAR_SIDES, self._middles.n)) + 1)
        nearest = self._sites.nearest(places, 24)[0]
        scaled = distances / (_WIDTH * nearest.mean(axis=1, keepdims=True) * np.sqrt(np.pi / nearest.shape[1]) * 1.5)
        kernel = np.maximum(np.exp(-(scaled**2) / 2) - np.exp(-(scaled[:, -1:] ** 2) / 2), 0)
        return np.sum(kernel * self._amounts[near], axis=1) / (_WIDTH * np.sqrt(2 * np.pi))

    def levels(self, places: Array) -> Array:
        """The local mean on each place's own side of the borders."""
        return self._steady.levels[self._sites.tree.query(places)[1]]
