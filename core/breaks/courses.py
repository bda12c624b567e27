"""Where places lie from lines whose positions are uncertain."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..geometry.network import cross, leftward, nearest_on

BAND_Z = 1.96


class Courses:
    """Lines whose true positions are normal about them. ``margins`` holds each vertex's 95% distance."""

    def __init__(self, paths: list[Array], margins: list[Array]) -> None:
        self._starts, self._ends = np.vstack([path[:-1] for path in paths]), np.vstack([path[1:] for path in paths])
        self._spreads = np.concatenate([each[:-1] + each[1:] for each in margins]) / 2 / BAND_Z
        self._line = np.repeat(np.arange(len(paths)), [len(path) - 1 for path in paths])
        self._tree = cKDTree((self._starts + self._ends) / 2)

    def nearest(self, flat: Array) -> tuple[Array, Array, Array, Array]:
        """For each place: the nearest line's number, the distance to it, the spread there, and a place just across."""
        near = self._tree.query(flat, np.arange(min(3, self._tree.n)) + 1)[1]
        shares, distances = nearest_on(self._starts[near], self._ends[near], flat[:, None])
        best = np.arange(len(flat)), distances.argmin(axis=1)
        start, along = self._starts[near[best]], (self._ends - self._starts)[near[best]]
        spread = self._spreads[near[best]]
        side = np.where(cross(along, flat - start) >= 0, 1, -1)
        across = start + shares[best][:, None] * along - (side * spread)[:, None] * leftward(along)
        return self._line[near[best]], distances[best], spread, across
