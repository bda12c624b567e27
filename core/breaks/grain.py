"""The direction in which a rough field varies least, and by how much.

In a patch of n sites, z = plane + ε with Var ε = σ²(K + ν·diag(1/w)). K is the generalised covariance of a Brownian
surface (−d), a thin plate (d² log d) or a cubic spline (d³), where d may be stretched along a grain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, xlogy

from ..base.checks import Array
from ..base.execution import compact_chunks, map_chunks
from .sites import Sites

_PATCH = 80
_MOST_GROUPS = 40
_NUGGETS = np.geomspace(3e-4, 6, 14)  # ν, with d in units of four spacings. A larger one would let hills through.
_ODD_SHARE = 0.2  # of the patches, which follow a model of their own; those with a break do
_STRETCHES = (1.6, 2.5, 4.0)
_GRAIN_GAIN = 4.0  # in log-likelihood
_ANGLES = np.linspace(0, np.pi, 24, endpoint=False)


class Model(NamedTuple):
    """``power`` is that of d in K. Distances across the direction ``angle`` count ``stretch`` times more."""

    power: int
    stretch: float = 1.0
    angle: float = 0.0

    def distances(self, x: Array, y: Array) -> Array:
        """From (patches, n) positions to (patches, n, n). Stretching keeps areas."""
        cos, sin, root = np.cos(self.angle), np.sin(self.angle), np.sqrt(self.stretch)
        along, across = (cos * x + sin * y) / root, (cos * y - sin * x) * root
        return np.sqrt((along[:, :, None] - along[:, None]) ** 2 + (across[:, :, None] - across[:, None]) ** 2)


class _Patches:
    """``x`` and ``y`` are (patches, n), in spacings from each centre."""

    def __init__(self, sites: Sites, centres: Array, size: int) -> None:
        self.members, _, x, y = sites.around(centres, size)
        scale = np.sqrt(self.members.shape[1] / np.pi)
        self.x, self.y = x * scale, y * scale
        self.values, self.roots = sites.values[self.members] / sites.noise, np.sqrt(sites.weights[self.members])
        plane = self.roots[:, :, None] * np.dstack([np.ones_like(x), x, y])
        self._contrasts = np.linalg.svd(plane)[0][:, :, 3:]

    def likelihoods(self, model: Model) -> Array:
        """(patches, nuggets) of their logs."""
        d = model.distances(self.x, self.y) / 4
        kernel = -d if model.power == 1 else xlogy(d * d, d) if model.power == 2 else d * d * d
        weighted = self.roots[:, :, None] * self._contrasts
        roots, vectors = np.linalg.eigh(weighted.swapaxes(1, 2) @ kernel @ weighted)
        basis, variances = self._contrasts @ vectors, np.maximum(roots, 0)[:, None] + _NUGGETS[:, None]
        squares = ((self.roots * self.values)[:, None] @ basis) ** 2 / variances
        free = variances.shape[2]
        return -0.5 * (np.log(variances).sum(axis=2) + free * np.log(squares.sum(axis=2) + 1e-12))


def usual_model(sites: Sites, seed: int) -> Model:
    """The one that suits most patches. Any may follow another, so breaks do not decide."""
    centres = np.array([sites.flat[core].mean(axis=0) for core in compact_chunks(sites.flat, _PATCH // 2)])
    groups = _Patches(sites, np.random.default_rng(seed).permutation(centres)[:_MOST_GROUPS], _PATCH)
    fits = {model: groups.likelihoods(model) for model in map(Model, (1, 2, 3))}
    odd = logsumexp(np.hstack(list(fits.values())), axis=1, keepdims=True, b=_ODD_SHARE / (3 * len(_NUGGETS)))

    def scores(model: Model) -> Array:
        return np.logaddexp(fits[model], odd).sum(axis=0) - _GRAIN_GAIN * (model.stretch > 1)

    def best_with(models: list[Model]) -> Model:
        fits.update(zip(models, map_chunks(groups.likelihoods, models)))
        return max(fits, key=lambda model: scores(model).max())

    power = best_with([]).power
    best = best_with([Model(power, _STRETCHES[0], angle) for angle in _ANGLES[::4].tolist()])
    if best.stretch > 1:
        turns = (best.angle + _ANGLES[1] * np.array([-1.5, 0, 1.5])).tolist()
        best = best_with([Model(power, stretch, angle) for stretch in _STRETCHES for angle in turns])
    return best
