"""Tests a traced line for a step, by generalised least squares under the rough but unbroken null."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, stdtr

from ..base.checks import Array
from .averaged_steps import TERMS
from .roughness import whiten
from .sites import Sites

_ROUGHER = (1, 4, 16, 64)
_FEWEST_ON_A_SIDE = 4


def _left_of_arc(path: Array, vertex: int, radius: float, x: Array, y: Array) -> Array:
    """Which sites of a window lie left of the simple arc nearest to the path. A free-form edge would fit any noise."""
    if (path[0] == path[-1]).all():
        path, vertex = np.roll(path[:-1], len(path) // 2 - vertex, axis=0), len(path) // 2
    offsets = (path - path[vertex]) / radius
    outside = np.flatnonzero(np.hypot(*offsets.T) > 1)
    start, end = outside[outside < vertex].max(initial=0), outside[outside > vertex].min(initial=len(path) - 1)
    offsets = offsets[start : end + 1]
    closeness = np.maximum(1 - np.sum(offsets**2, axis=1), 0.01)
    heading = (closeness[1:] + closeness[:-1]) @ np.diff(offsets, axis=0)
    cos, sin = heading / max(float(np.hypot(*heading)), 1e-300)

    def terms(east: Array, north: Array) -> tuple[Array, Array]:
        along = cos * east + sin * north
        return np.column_stack([np.ones(len(east)), along, east**2 + north**2]), cos * north - sin * east

    basis, left = terms(*offsets.T)
    arc = np.linalg.solve((basis.T * closeness) @ basis + np.diag([0, 1e-3, 1e-2]), (closeness * left) @ basis)
    basis, left = terms(x, y)
    return left > basis @ arc


class LineWindows:
    """Windows of ``size`` sites around some vertices of a path. Scores are positive for a step up to the left."""

    def __init__(self, sites: Sites, length: float, path: Array, vertices: Array, size: int) -> None:
        members, radii, x, y = sites.around(path[vertices], size)
        self._geometry, self._slopes = (sites, members, x, y), radii / length
        upper = np.array([_left_of_arc(path, *window) for window in zip(vertices.tolist(), radii, x, y)])
        self._columns = np.dstack([sites.values[members] / sites.noise, upper])
        self._two_sided = np.minimum(upper.sum(axis=1), (~upper).sum(axis=1)) >= _FEWEST_ON_A_SIDE
        self._freedom = members.shape[1] - TERMS - 1

    def _regress(self, white: Array) -> tuple[Array, Array, Array]:
        """The step's height, the information on it, and the residual variance."""
        (squares, pull), (_, information) = np.einsum("gni,gnj->ijg", white[:, :, :2], white[:, :, :2])
        information = information + 1e-9
        return pull / information, information, (np.maximum(squares - pull**2 / information, 0) + 1e-3) / self._freedom

    def _z(self, height: Array, information: Array, variance: Array) -> Array:
        ratio = self._two_sided * height * np.sqrt(information / variance)
        return -ndtri(np.clip(stdtr(self._freedom, -ratio), 1e-300, 0.5))

    def support(self) -> Array:
        """z-scores under the whole map's roughness."""
        return self._z(*self._regress(whiten(*self._geometry, self._slopes, self._columns)[0]))

    def evidence(self) -> Array:
        """z-scores that also allow for a window being rougher than the map, and noisier near the line than away."""
        misfits = []
        for factor in _ROUGHER:
            white, log_determinant = whiten(*self._geometry, self._slopes * factor, self._columns)
            _, information, variance = self._regress(white)
            misfits.append(log_determinant + np.log(information) + self._freedom * np.log(variance))
        slopes = self._slopes * np.array(_ROUGHER)[np.argmin(misfits, axis=0)]
        windows, size, _ = self._columns.shape
        columns = np.dstack([self._columns, np.broadcast_to(np.eye(size), (windows, size, size))])
        white = whiten(*self._geometry, slopes, columns)[0]
        height, information, variance = self._regress(white)
        # Each site's left-out residual measures the noise there, and counts as much as the site sways the height.
        pulls, sways = np.einsum("gni,gnj->igj", white[:, :, :2], white[:, :, 2:])
        precision = np.sum(white[:, :, 2:] ** 2, axis=1) + 1e-12
        shares = sways**2 / precision + 1e-300
        nearby = np.sum(shares * (pulls - height[:, None] * sways) ** 2 / precision, axis=1) / shares.sum(axis=1)
        return self._z(height, information, np.maximum(variance, nearby))
