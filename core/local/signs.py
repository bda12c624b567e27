"""Signs for local loadings. An axis has no direction of its own, so each takes that of its neighbours."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from ..base.checks import Array
from ..base.execution import map_points
from ..windows.kernels import Window
from ..windows.observations import Observations
from .eigen import global_axes, local_axes

_ANCHORS = 3000
_LINKS = 8


def _aligned(vectors: Array, neighbours: Array, overall: Array) -> Array:
    """Pass a sign along the links whose ends are most alike, so that a seam falls where the axes differ anyway."""
    count = len(vectors)
    likeness = np.abs(np.einsum("if,ikf->ik", vectors, vectors[neighbours]))
    links = np.unique(np.arange(count)[:, None] * count + neighbours, return_index=True)
    tree = minimum_spanning_tree(
        csr_matrix((2 - likeness.ravel()[links[1]], np.divmod(links[0], count)), shape=(count, count))
    )
    vectors = vectors.copy()
    for root in np.unique(connected_components(tree, directed=False)[1], return_index=True)[1]:
        order, parents = breadth_first_order(tree, root, directed=False)
        for node in order[1:]:
            if vectors[node] @ vectors[parents[node]] < 0:
                vectors[node] *= -1
        if vectors[order].sum(axis=0) @ overall < 0:
            vectors[order] *= -1
    return vectors


class Signs:
    """Loadings are aligned once, at some of the sites. Any place then follows the nearest, whatever tile it is in."""

    def __init__(self, data: Observations, window: Window, components: int) -> None:
        sites = np.unique(data.site[data.sample(_ANCHORS, 0)])
        self._anchors = anchors = data.at_sites(sites)
        vectors = map_points(lambda points: local_axes(data, window, points).vectors[:, :components], anchors.sites)
        overall = global_axes(data).vectors[0, :components]
        vectors = np.where(vectors.any(axis=2, keepdims=True), vectors, overall)
        neighbours = anchors.nearest_sites(anchors.sites, _LINKS, skip_site=True)[1]
        self._guides = np.stack([_aligned(vectors[:, j], neighbours, overall[j]) for j in range(components)], axis=1)

    def applied(self, vectors: Array, points: Array) -> Array:
        guides = self._guides[self._anchors.nearest_sites(points, 1)[1][:, 0]]
        return np.where((vectors * guides).sum(axis=2, keepdims=True) < 0, -vectors, vectors)
