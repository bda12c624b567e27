"""The values turned into white noise that stays in place, so that evidence can be added up along any line.

In a patch of n sites, the unbroken model is z = plane + ε, where ε has the Gaussian model's covariance C, at a size of
the patch's own. With N (n, n − 3) an orthonormal basis of what a plane cannot fit, and NᵀCN = VΛVᵀ,

    W = NVΛ^-½ VᵀNᵀ.

Then e = Wz is white, and since W is symmetric, eᵢ belongs to site i. A step of height h over the sites s adds h·u to e,
where u = Ws. Its log likelihood ratio is h·Σue − h²·Σu²/2. A line is cut into strides, and each site counts in one.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import batches, checkpoint
from ..geometry.network import leftward
from .footing import Footing
from .unbroken import Unbroken

STRIDE = 1.5  # in spacings
_PATCH, _KEPT_PATCHES = 64, 3000
_LARGEST = 2.5  # of e, so that no single site can carry a line


def _local_error(e: Array, values: Array) -> float:
    """Huber's scale, at which the clipped e has a variance of 1. The sites are in order, and the nearest say most.

    Those that share the commonest value, as zeros do, may not lower it.
    """
    distinct, counts = np.unique(values, return_counts=True)
    nearness = np.linspace(1, 0, len(e))
    says = np.array(
        [nearness, nearness * np.where((values == distinct[counts.argmax()]) & (counts.max() > 1), 1e-6, 1)]
    )
    variance = np.inf
    for _ in range(3):
        variance = np.max(says @ np.minimum(e**2, _LARGEST**2 * variance) / says.sum(axis=1))
    return float(np.sqrt(variance))


class Innovations:
    """A height is in local errors: about what kriging would miss a left-out site by."""

    def __init__(self, footing: Footing, null: Unbroken) -> None:
        self.sites, self.null = footing.sites, null
        self._least_error = max(footing.terrace, 1e-3 * self.sites.noise)
        self._patch = lru_cache(_KEPT_PATCHES)(self._whitened)

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name != "_patch"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _patch=lru_cache(_KEPT_PATCHES)(self._whitened))

    def _whitened(self, centre: int) -> tuple[Array, Array, Array, float]:
        """The sites round one, their e, W for a height of one local error, and that error."""
        members = self.sites.nearest(self.sites.flat[centre], _PATCH)[1]
        (surface,), (noise,) = self.null.covariances(self.sites, members[None])
        flat = self.sites.flat[members] - self.sites.flat[centre]
        contrasts = np.linalg.qr(np.column_stack([np.ones(len(flat)), flat]), "complete")[0][:, 3:]
        variances, vectors = np.linalg.eigh(contrasts.T @ (surface + np.diag(noise)) @ contrasts)
        basis = contrasts @ vectors
        w = basis / np.sqrt(np.maximum(variances, 1e-12)) @ basis.T
        w /= np.median(np.linalg.norm(w, axis=1))
        e = w @ self.sites.values[members]
        error = max(_local_error(e, self.sites.values[members]), self._least_error)
        return members, np.clip(e / error, -_LARGEST, _LARGEST), w.astype(np.float32), error

    def local_error(self, path: Array) -> float:
        return float(np.median([self._patch(site)[3] for site in self.sites.tree.query(path)[1].tolist()]))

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
        for part in batches(np.arange(len(middles)), 1 + len(middles) // 16):
            checkpoint()
            members, e, w, errors[part] = map(
                np.array, zip(*map(self._patch, self.sites.tree.query(middles[part])[1].tolist()))
            )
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
