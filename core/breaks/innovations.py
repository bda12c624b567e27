"""The values turned into white noise that stays in place, so that evidence can be added up along any line.

In a patch of n sites, the unbroken model is z = plane + ε with Var ε = σ²(K + ν·diag(1/w)). K is the generalised
covariance of a Brownian surface (−d), a thin plate (d² log d) or a cubic spline (d³), where d may be stretched along a
grain. With N (n, n − 3) an orthonormal basis of what a plane cannot fit, and NᵀKN = VΛVᵀ,

    W = NV(Λ + ν)^-½ VᵀNᵀ.

Then e = Wz is white, and since W is symmetric, eᵢ belongs to site i. A step of height h over the sites s adds h·Ws to
e. Each site takes its row of W from the patch that it is most central in, and σ from the e around it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, xlogy

from ..base.checks import Array
from ..base.execution import batches, compact_chunks, map_chunks, map_rows
from .sites import Sites

_CORE, _PATCH = 24, 80
_MANY_SITES = 20_000
_MOST_GROUPS = 40
_NUGGETS = np.geomspace(3e-4, 6, 14)  # ν, with d in units of four spacings. A larger one would let hills through.
_ODD_SHARE = 0.2  # of the patches, which follow a model of their own; those with a break do
_STRETCHES = (1.6, 2.5, 4.0)
_GRAIN_GAIN = 4.0  # in log-likelihood
_NUGGET_PENALTY = 3.0  # in log-likelihood, for each step by which a patch departs from the usual nugget
_SPREAD_SITES = 40
_LARGEST = 2.5  # of e/σ, so that no single site can carry a line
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


class Seeds(NamedTuple):
    """Each patch's clearest straight step: a place on it, the heading that has the high side on its left, and z."""

    places: Array
    headings: Array
    z: Array


class _Patches:
    """``x`` and ``y`` are (patches, n), in spacings from each centre."""

    def __init__(self, sites: Sites, centres: Array, size: int) -> None:
        self.members, radii, x, y = sites.around(centres, size)
        scale = np.sqrt(self.members.shape[1] / np.pi)
        self.x, self.y, self.spacing = x * scale, y * scale, radii / scale
        self.values, self.roots = sites.values[self.members] / sites.noise, np.sqrt(sites.weights[self.members])
        plane = self.roots[:, :, None] * np.dstack([np.ones_like(x), x, y])
        self._contrasts = np.linalg.svd(plane)[0][:, :, 3:]

    def spectrum(self, model: Model) -> tuple[Array, Array, Array]:
        """NV (patches, n, n − 3); Λ + ν (patches, nuggets, n − 3); and the log-likelihoods (patches, nuggets)."""
        d = model.distances(self.x, self.y) / 4
        kernel = -d if model.power == 1 else xlogy(d * d, d) if model.power == 2 else d * d * d
        weighted = self.roots[:, :, None] * self._contrasts
        roots, vectors = np.linalg.eigh(weighted.swapaxes(1, 2) @ kernel @ weighted)
        basis, variances = self._contrasts @ vectors, np.maximum(roots, 0)[:, None] + _NUGGETS[:, None]
        squares = ((self.roots * self.values)[:, None] @ basis) ** 2 / variances
        free = variances.shape[2]
        return basis, variances, -0.5 * (np.log(variances).sum(axis=2) + free * np.log(squares.sum(axis=2) + 1e-12))


def usual_model(sites: Sites, seed: int) -> tuple[Model, int]:
    """The model, and the nugget's number, that suit most patches. Any may follow another, so breaks do not decide."""
    centres = np.array([sites.flat[core].mean(axis=0) for core in compact_chunks(sites.flat, _PATCH // 2)])
    groups = _Patches(sites, np.random.default_rng(seed).permutation(centres)[:_MOST_GROUPS], _PATCH)
    fits = {model: groups.spectrum(model)[2] for model in map(Model, (1, 2, 3))}
    odd = logsumexp(np.hstack(list(fits.values())), axis=1, keepdims=True, b=_ODD_SHARE / (3 * len(_NUGGETS)))

    def scores(model: Model) -> Array:
        return np.logaddexp(fits[model], odd).sum(axis=0) - _GRAIN_GAIN * (model.stretch > 1)

    def best_with(models: list[Model]) -> Model:
        fits.update(zip(models, map_chunks(lambda model: groups.spectrum(model)[2], models)))
        return max(fits, key=lambda model: scores(model).max())

    power = best_with([]).power
    best = best_with([Model(power, _STRETCHES[0], angle) for angle in _ANGLES[::4].tolist()])
    if best.stretch > 1:
        turns = (best.angle + _ANGLES[1] * np.array([-1.5, 0, 1.5])).tolist()
        best = best_with([Model(power, stretch, angle) for stretch in _STRETCHES for angle in turns])
    return best, int(scores(best).argmax())


def _whiteners(patches: _Patches, model: Model, usual: int) -> Array:
    """W (patches, n, n). A patch that is clearly unlike the rest gets a nugget of its own."""
    basis, variances, fits = patches.spectrum(model)
    steps = np.arange(len(_NUGGETS)) - usual
    chosen = np.argmax(fits - _NUGGET_PENALTY * np.abs(steps), axis=1)
    scaled = basis / np.sqrt(variances[np.arange(len(basis)), chosen])[:, None]
    return scaled @ basis.swapaxes(1, 2) * patches.roots[:, None]


def _clearest_cuts(patches: _Patches, whiteners: Array, white: Array) -> Array:
    """For each patch, the offset, heading and z of the best straight cut that passes near its centre."""
    count, size = white.shape
    left = patches.y[:, None] * np.cos(_ANGLES)[:, None] - patches.x[:, None] * np.sin(_ANGLES)[:, None]
    descending = -np.sort(-left, axis=2)  # (patches, angles, n)
    offsets = ((descending[:, :, :-1] + descending[:, :, 1:]) / 2)[:, :, size // 4 : size - size // 4]
    high = left.astype(np.float32)[:, :, None] > offsets.astype(np.float32)[..., None]
    u = high.astype(np.float32).reshape(count, -1, size) @ whiteners.astype(np.float32).swapaxes(1, 2)
    spread = np.sqrt(np.mean(white**2, axis=1, keepdims=True)) + 1e-9
    e = np.clip(white / spread, -_LARGEST, _LARGEST).astype(np.float32)
    z = (u @ e[:, :, None])[:, :, 0] / np.sqrt(np.einsum("pcn,pcn->pc", u, u) + 1e-12)
    best, rows = np.abs(z).argmax(axis=1), np.arange(count)
    angles, offsets, z = _ANGLES[best // offsets.shape[2]], offsets.reshape(count, -1)[rows, best], z[rows, best]
    return np.column_stack([-offsets * np.sin(angles), offsets * np.cos(angles), angles + np.pi * (z < 0), np.abs(z)])


class Innovations:
    """``e`` (sites,) has unit variance. ``rows`` (sites, n) holds W at each site's patch ``members`` (sites, n).

    It is scaled for a step as high as the local ``error``: about what kriging would miss a left-out site by.
    """

    def __init__(self, sites: Sites, model: Model, usual: int, least_error: float) -> None:
        cores = compact_chunks(sites.flat, _CORE if len(sites) < _MANY_SITES else 2 * _CORE)
        centres = np.array([sites.flat[core].mean(axis=0) for core in cores])
        core_of = np.empty(len(sites), int)
        core_of[np.concatenate(cores)] = np.repeat(np.arange(len(cores)), [len(core) for core in cores])

        def whiten(numbers: Array) -> tuple[Array, ...]:
            patches = _Patches(sites, centres[numbers], _PATCH)
            whiteners = _whiteners(patches, model, usual)
            white = (whiteners @ patches.values[:, :, None])[:, :, 0]
            cuts = _clearest_cuts(patches, whiteners, white)
            cuts[:, :2] = centres[numbers] + cuts[:, :2] * patches.spacing[:, None]
            own = core_of[patches.members] == numbers[:, None]
            patch, sizes = np.nonzero(own)[0], np.linalg.norm(whiteners, axis=1)
            spread = np.sqrt(np.mean(white**2, axis=1))
            rows = (whiteners[own] / np.median(sizes, axis=1)[patch, None]).astype(np.float32)
            return (
                patches.members[own],
                patches.members[patch].astype(np.int32),
                rows,
                np.column_stack([white[own], spread[patch]]) / np.median(sizes, axis=1)[patch, None] * sites.noise,
                cuts,
            )

        parts = map_chunks(whiten, batches(np.arange(len(cores)), 1 + len(cores) // 16))
        owners, columns, rows, measures, cuts = map(np.concatenate, zip(*parts))
        self.rows, self.members = (np.zeros((len(sites), each.shape[1]), each.dtype) for each in (rows, columns))
        self.rows[owners], self.members[owners] = rows, columns
        self.seeds = Seeds(cuts[:, :2], cuts[:, 2], cuts[:, 3])
        white, in_patch = np.zeros((2, len(sites)))
        white[owners], in_patch[owners] = measures.T

        def spread(part: Array) -> Array:
            return np.sqrt(np.mean(white[sites.nearest(sites.flat[part], _SPREAD_SITES)[1]] ** 2, axis=1))

        # On a plain of equal values, e is only what leaks in from the rest of the patch.
        self.error = np.maximum(
            np.maximum(map_rows(spread, sites.flat), 0.7 * in_patch), max(least_error, 1e-3 * sites.noise)
        )
        self.e = np.clip(white / self.error, -_LARGEST, _LARGEST)
