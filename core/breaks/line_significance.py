"""Tests a line for a step in windows along it, by generalised least squares under the rough but unbroken null.

In a window of n sites, z = Xβ + h·s + ε. X (n, 6) is a quadratic, s is 1 left of the line, and Var ε = σ²C is the null
of ``unbroken``. With P = C⁻¹ − C⁻¹X(XᵀC⁻¹X)⁻¹XᵀC⁻¹, which is the precision once X is fitted:

    information I = sᵀPs,    height h = sᵀPz / I,    σ² = (zᵀPz − h²I) / (n − 7),    t = (h − terrace)·√(I/σ²).

The terrace is the jump that rounding alone can make. Student's t is turned into a normal z-score.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax, stdtr

from ..base.checks import Array
from .averaged_steps import TERMS
from .footing import Footing
from .unbroken import Unbroken, whiten

_ROUGHER = (1, 4, 16, 64)
_FEWEST_ON_A_SIDE = 4
_SHIFTS, _LIKELY_SHIFT = np.linspace(-2.5, 2.5, 41), 1.0  # in spacings
_TILTS = np.array([-0.2, 0.0, 0.2])
_RULED_OUT = 1e-4
_UNSURE, _DEAF = 0.1, 1e8  # spacings from an arc within which a site's side is in doubt; a noise that leaves one out


def _left_of_arc(path: Array, vertex: int, radius: float, x: Array, y: Array) -> tuple[Array, Array]:
    """How far a window's sites lie left of the simple arc nearest to the path, and how far along it, in radii.

    A free-form edge would fit any noise.
    """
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
    return left - basis @ arc, basis[:, 1]


class Placement(NamedTuple):
    """For each vertex: the line's height; the distance within which the true line lies with a chance of 95%; and,
    where the data rule out the vertex's own position, the move to the left that they ask for.
    """

    heights: Array
    margins: Array
    shifts: Array


class _Fit(NamedTuple):
    """h, I and σ², with the shape (windows, steps)."""

    height: Array
    information: Array
    variance: Array


class LineWindows:
    """Windows of ``size`` sites around some vertices of a path. Scores are positive for a step up to the left."""

    def __init__(self, footing: Footing, null: Unbroken, path: Array, vertices: Array, size: int) -> None:
        sites = self._sites = footing.sites
        self._members, self._radii, self._x, self._y = sites.around(path[vertices], size)
        self._surface, self._noise = null.covariances(sites, self._members)
        self._terrace = footing.terrace / sites.noise
        arcs = [_left_of_arc(path, *window) for window in zip(vertices.tolist(), self._radii, self._x, self._y)]
        self._left, self._along = np.array(arcs).swapaxes(0, 1)  # (windows, n)
        self._values, self._step = sites.values[self._members] / sites.noise, self._left > 0
        self._two_sided = np.minimum(self._step.sum(axis=1), (~self._step).sum(axis=1)) >= _FEWEST_ON_A_SIDE
        self._freedom = self._members.shape[1] - TERMS - 1

    def _both_ways(self, scores: Callable[[Array], Array]) -> Array:
        """The better of the scores with and without the sites on the line. One on its wrong side can hide a cliff."""
        is_unsure = np.abs(self._left) < _UNSURE * np.sqrt(np.pi / self._left.shape[1])
        return np.maximum(scores(self._noise), scores(np.where(is_unsure, _DEAF, self._noise)))

    def _whiten(self, noise: Array, rougher: Array | int, *columns: Array) -> tuple[Array, Array]:
        """z and then the columns, as (windows, n, any), changed so that aᵀb of two is aᵀPb; and log|C||XᵀC⁻¹X|."""
        surface = self._surface * np.reshape(rougher, (-1, 1, 1))
        return whiten(surface, noise, self._x, self._y, np.dstack([self._values, *columns]))

    def _fit(self, white: Array) -> _Fit:
        z, s = white[:, :, :1], white[:, :, 1:]
        information = np.sum(s * s, axis=1) + 1e-9
        height = np.sum(s * z, axis=1) / information
        squares = np.maximum(np.sum(z * z, axis=1) - height**2 * information, 0) + 1e-3
        return _Fit(height, information, squares / self._freedom)

    def _z(self, fit: _Fit) -> Array:
        t = self._two_sided * ((fit.height - self._terrace) * np.sqrt(fit.information / fit.variance))[:, 0]
        return -ndtri(np.clip(stdtr(self._freedom, -t), 1e-300, 0.5))

    def support(self) -> Array:
        """z-scores under the whole map's roughness."""
        return self._both_ways(lambda noise: self._z(self._fit(self._whiten(noise, 1, self._step)[0])))

    def _own_roughness(self, noise: Array) -> Array:
        """Each window's surface over its noise, by restricted likelihood with the step in; at least the map's."""
        misfits = []
        for factor in _ROUGHER:
            white, log_determinant = self._whiten(noise, factor, self._step)
            fit = self._fit(white)
            misfits.append(log_determinant + (np.log(fit.information) + self._freedom * np.log(fit.variance))[:, 0])
        return np.array(_ROUGHER)[np.argmin(misfits, axis=0)]

    def evidence(self) -> Array:
        """z-scores that also allow for a window being rougher than the map, and noisier near the line than away.

        With r = P(z − hs), each site's rᵢ²/Pᵢᵢ is its own estimate of σ², from its left-out residual. Site i brings
        about (Ps)ᵢ²/Pᵢᵢ of the height's variance, so those are the weights of σ² near the line. Many sites that
        share the least value, as zeros do, say nothing of σ².
        """
        return self._both_ways(self._evidence)

    def _evidence(self, noise: Array) -> Array:
        windows, n = self._values.shape
        white = self._whiten(noise, self._own_roughness(noise), self._step, np.tile(np.eye(n), (windows, 1, 1)))[0]
        fit, root = self._fit(white[:, :, :2]), white[:, :, 2:]  # rootᵀroot = P
        p_z, p_s = np.einsum("gni,gnj->igj", white[:, :, :2], root)
        p_diagonal = np.sum(root**2, axis=1) + 1e-12
        own_variances, weights = (p_z - fit.height * p_s) ** 2 / p_diagonal, p_s**2 / p_diagonal + 1e-300
        on_plain = self._values == self._values.min(axis=1, keepdims=True)
        weights *= np.where(on_plain & (on_plain.sum(axis=1, keepdims=True) > n / 8), 1e-6, 1)
        near_line = np.average(own_variances, axis=1, weights=weights)[:, None]
        return self._z(fit._replace(variance=np.maximum(fit.variance, near_line)))

    def placement(self) -> Placement:
        """Where the line may truly lie.

        The arc is shifted and tilted. Each such step has the likelihood σ^−(n − 7) if it rises to the left, and a
        normal prior on its shift.
        """
        spacing = np.sqrt(np.pi / self._values.shape[1])
        moved = self._left[:, :, None, None] - _TILTS[:, None] * self._along[:, :, None, None] > _SHIFTS * spacing
        fit = self._fit(self._whiten(self._noise, 1, self._step, moved.reshape(*self._left.shape, -1))[0])
        weights = fit.information[:, 0] * self._two_sided + 1e-300
        height = float(np.average(fit.height[:, 0], weights=weights))
        # The height is the whole line's, give or take a half, since one window alone would fit any bump.
        doubt = (height / 2) ** 2 * fit.information / fit.variance + 1
        logs = -0.5 * (self._freedom * np.log(fit.variance) + np.log(doubt))
        logs -= 0.5 * (fit.height - height) ** 2 * fit.information / fit.variance / doubt
        logs = logs[:, 1:].reshape(-1, len(_TILTS), len(_SHIFTS)) - 0.5 * (_SHIFTS / _LIKELY_SHIFT) ** 2
        chances, unit = softmax(logs, axis=(1, 2)).sum(axis=1), spacing * self._radii  # (windows, shifts)
        order = np.argsort(np.abs(_SHIFTS))
        holds = np.cumsum(chances[:, order], axis=1) >= 0.95
        margins = np.abs(_SHIFTS)[order][holds.argmax(axis=1)] + (_SHIFTS[1] - _SHIFTS[0]) / 2
        ruled_out = chances[:, order[0]] < _RULED_OUT
        shifts = ruled_out * (chances @ _SHIFTS)
        return Placement(np.full(len(unit), height * self._sites.noise), margins * unit, shifts * unit)
