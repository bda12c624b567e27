"""The values turned into white noise that stays in place, so that evidence can be added up along any line.

In a patch of n sites, the unbroken model is z = plane + ε, where ε has the Gaussian model's covariance C, at a size of
the patch's own. With N (n, n − 3) an orthonormal basis of what a plane cannot fit, and NᵀCN = VΛVᵀ,

    W = NVΛ^-½ VᵀNᵀ.

Then e = Wz is white, and since W is symmetric, eᵢ belongs to site i. A step of height h over the sites s adds h·u to e,
where u = Ws. Its log likelihood ratio is h·Σue − h²·Σu²/2. A line is cut into strides, and each site counts in one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import batches, checkpoint, map_chunks, portion
from ..geometry.network import leftward
from .footing import Footing
from .unbroken import Unbroken

STRIDE = 1.5  # in spacings
_PATCH, _KEPT_PATCHES, _STACK = 64, 3000, 16
_LARGEST = 2.5  # of e, so that no single site can carry a line


class _Patch(NamedTuple):
    """The sites round one, their e, W for a height of one local error, and that error. A stack has a first axis."""

    members: Array
    e: Array
    w: Array
    error: Array


def _local_errors(e: Array, values: Array) -> Array:
    """Huber's scale for each row, at which the clipped e has a variance of 1.

    The nearest sites come first, and say most. Those that share the commonest value, as zeros do, may not lower it.
    """
    counts = np.sum(values[:, :, None] == values[:, None], axis=2)
    commonest = np.where(counts == np.maximum(counts.max(axis=1, keepdims=True), 2), values, np.inf).min(axis=1)
    says = np.linspace(1, 0, e.shape[1]) * np.array([np.ones_like(e), np.where(values == commonest[:, None], 1e-6, 1)])
    variances = np.full(len(e), np.inf)
    for _ in range(3):
        clipped = np.minimum(e**2, _LARGEST**2 * variances[:, None])
        variances = np.max(np.sum(says * clipped, axis=2) / says.sum(axis=2), axis=0)
    return np.sqrt(variances)


class Innovations:
    """A height is in local errors: about what kriging would miss a left-out site by."""

    def __init__(self, footing: Footing, null: Unbroken) -> None:
        self.sites, self.null = footing.sites, null
        self._least_error = max(footing.terrace, 1e-3 * self.sites.noise)
        self._known: dict[int, _Patch] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_known": {}}

    def _whitened(self, centres: Array) -> _Patch:
        members = self.sites.nearest(self.sites.flat[centres], _PATCH)[1]
        surface, noise = self.null.covariances(self.sites, members)
        flat, values = self.sites.flat[members] - self.sites.flat[centres, None], self.sites.values[members]
        contrasts = np.array([np.linalg.qr(np.c_[np.ones(len(each)), each], "complete")[0][:, 3:] for each in flat])
        covariances = surface + noise[:, None] * np.eye(members.shape[1])
        variances, vectors = np.linalg.eigh(contrasts.swapaxes(1, 2) @ covariances @ contrasts)
        basis = contrasts @ vectors
        w = basis / np.sqrt(np.maximum(variances[:, None], 1e-12)) @ basis.swapaxes(1, 2)
        w /= np.median(np.linalg.norm(w, axis=2), axis=1)[:, None, None]
        e = (w @ values[:, :, None])[:, :, 0]
        errors = np.maximum(_local_errors(e, values), self._least_error)
        return _Patch(members, np.clip(e / errors[:, None], -_LARGEST, _LARGEST), w.astype(np.float32), errors)

    def _patches(self, places: Array) -> list[_Patch]:
        """Those of the nearest sites. The last used are kept."""
        centres = self.sites.tree.query(places)[1].tolist()
        found = {centre: patch for centre in dict.fromkeys(centres) if (patch := self._known.pop(centre, None))}
        new = np.array([centre for centre in dict.fromkeys(centres) if centre not in found])
        parts = batches(new, 2 + len(new) // _STACK)
        with portion(0, 0):
            for part, stack in zip(parts, map_chunks(self._whitened, parts)):
                found.update(zip(part.tolist(), map(_Patch._make, zip(*stack))))
        if len(self._known) > _KEPT_PATCHES:
            self._known = dict(list(self._known.copy().items())[-3 * _KEPT_PATCHES // 4 :])
        self._known.update(found)
        return [found[centre] for centre in centres]

    def local_error(self, path: Array) -> float:
        return float(np.median([patch.error for patch in self._patches(path)]))

    def sums(self, nodes: Array, bends: Array, offsets: Array, slopes: Array, width: float = 0) -> Array:
        """Σue and Σu², as (2, strides, steps), for steps that rise to the left of the strides between some ``nodes``.

        A stride turns by its ``bends``, in radians. Each step lies so many strides to its left, at a slope to it.
        With a ``width`` in strides it is no step, but the ramp tanh(distance / width) / 2.
        """
        middles, along = (nodes[1:] + nodes[:-1]) / 2, np.diff(nodes, axis=0)
        axes = (
            np.stack([along, leftward(along) * np.hypot(*along.T)[:, None]], 2)
            / (np.sum(along**2, axis=1) + 1e-300)[:, None, None]
        )
        sums, tree = np.zeros((2, len(middles), len(offsets))), cKDTree(middles)
        errors, lines = np.empty(len(middles)), np.array([np.ones_like(offsets), offsets, slopes], np.float32)
        patches = self._patches(middles)
        for part in batches(np.arange(len(middles)), 1 + len(middles) // _STACK):
            checkpoint()
            members, e, w, errors[part] = map(np.array, zip(*patches[part[0] : part[-1] + 1]))
            flat = self.sites.flat[members]
            ahead, left = np.moveaxis((flat - middles[part, None]) @ axes[part], 2, 0)
            left = left - bends[part, None] / 2 * (ahead**2 + left**2 - 0.25)
            own = (tree.query(flat)[1] == part[:, None]) & (np.abs(ahead) < 1)
            rows = np.arange(len(own))[:, None], np.argsort(~own, axis=1, kind="stable")[:, : own.sum(axis=1).max()]
            beyond = np.dstack([left, -np.ones_like(left), -ahead]).astype(np.float32) @ lines
            sides = np.tanh(beyond / width) / 2 if width else beyond > 0
            u = (w[rows] * own[rows][:, :, None]) @ sides.astype(np.float32)
            sums[:, part] = (e[rows][:, None] @ u)[:, 0], np.einsum("pns,pns->ps", u, u)
        # A step keeps its height in the values' units, so it stands out more where the errors are smaller.
        heights = np.clip(np.exp(np.log(errors).mean()) / errors, 0.5, 2)[:, None]
        return sums * [heights, heights**2]

    def support_along(self, path: Array) -> tuple[Array, Array]:
        """For a path that is given, in strides: the vertex at which each starts, and Σue and Σu² (2, strides)."""
        along = np.r_[0, np.cumsum(np.hypot(*np.diff(path, axis=0).T) / (STRIDE * self.sites.spacing(path[1:])))]
        starts = np.unique(np.r_[np.unique(np.floor(along), return_index=True)[1], len(path) - 1])
        return starts, self.sums(path[starts], np.zeros(len(starts) - 1), np.zeros(1), np.zeros(1))[:, :, 0]
