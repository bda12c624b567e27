"""Finds sites so close together that they are one place, as when a station is visited again."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..base.checks import Array

_NEAR = 0.02  # of the usual distance between places; 3 in 10,000 random points have a neighbour so near
_ISOLATION = 12.0  # a step this large in a site's sorted neighbour distances is the edge of its clump
_SAMPLED_SITES = 200
_MOST_VISITS = 500
_FEWEST_PLACES = 5
_MANY_SITES, _NEGLIGIBLE = 50_000, 0.003  # so few twins cannot sway a validation, and merging them copies all the data
_WIDEST = 2.5  # in tolerances; a longer chain is a track or a town, not a place


def _place_spacing(tree: cKDTree) -> float:
    """The usual distance from a site to the nearest one outside its own clump."""
    sample = tree.data[:: 1 + tree.n // _SAMPLED_SITES]
    distances = tree.query(sample, k=np.arange(min(_MOST_VISITS, max(1, tree.n // _FEWEST_PLACES))) + 2)[0]
    edges = np.column_stack([np.ones(len(sample), bool), distances[:, 1:] > _ISOLATION * distances[:, :-1]])
    return float(np.median((distances * edges).max(axis=1)))


def first_of_place(tree: cKDTree) -> Array:
    """For each of a tree's distinct sites, the first site of its place."""
    first = np.arange(tree.n)
    if tree.n < _FEWEST_PLACES:
        return first
    tolerance = _NEAR * _place_spacing(tree)

    def have_twins(sites: Array) -> Array:
        return np.isfinite(tree.query(sites, k=[2], distance_upper_bound=tolerance)[0][:, 0])

    if tree.n > _MANY_SITES:
        sample = np.sort(np.random.default_rng(0).integers(tree.n, size=5000))
        if have_twins(tree.data[sample]).mean() < _NEGLIGIBLE:
            return first
    close = np.flatnonzero(have_twins(tree.data))
    if not len(close):
        return first
    # Linking small boxes, not sites, keeps the pairs few however often a place was visited.
    boxes, box = np.unique(np.round((tree.data[close] - tree.mins) * (4 / tolerance)), axis=0, return_inverse=True)
    pairs = cKDTree(boxes).query_pairs(4, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(boxes),) * 2)
    clump = connected_components(links, directed=False)[1][box.ravel()]
    leader = close[np.unique(clump, return_index=True)[1]][clump]
    sprawling = np.bincount(clump, np.linalg.norm(tree.data[close] - tree.data[leader], axis=1) > _WIDEST * tolerance)
    first[close] = np.where(sprawling[clump] > 0, close, leader)
    return first
