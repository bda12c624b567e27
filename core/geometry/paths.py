"""Shortest paths round barriers, from any place to some sites.

A path is straight, or it runs to a corner that it grazes, and on from there. So with D(c, s) the distance from corner c
to site s, the distance from a place p to a site that it cannot see is the least |p − c| + D(c, s) over such corners.
D is worked out for a *patch* of neighbouring corners at a time, as far out as it is needed, and kept.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..base.checks import Array
from ..base.execution import checkpoint, compact_chunks
from .barriers import Barriers, Spots
from .sight import hidden

_PATCH = 32
_KEPT_NUMBERS = 30_000_000
_SPARE = 1.4  # a window search asks for ever longer paths, so each answer goes a little farther than asked


class _Legs(NamedTuple):
    """The straight, grazing legs that leave a patch. An end is a corner's number, or a site's after those."""

    starts: Array
    ends: Array
    lengths: Array


class _Table(NamedTuple):
    """D, as (a patch's corners, some ascending sites)."""

    sites: Array
    lengths: Array


Kept = TypeVar("Kept", _Legs, _Table)


def _ball(tree: cKDTree, places: Array, reach: float) -> Array:
    low, high = places.min(axis=0), places.max(axis=0)
    radius = float(np.linalg.norm(high - low)) / 2 + reach
    return np.sort(np.array(tree.query_ball_point((low + high) / 2, radius, return_sorted=False), np.intp))


class Paths:
    def __init__(self, barriers: Barriers, sites: Array) -> None:
        self.barriers, self.sites = barriers, barriers.locate(sites)
        self._corners = corners = barriers.corners
        self._corner_tree, self._site_tree = cKDTree(corners), cKDTree(self.sites.flat, balanced_tree=False)
        self._patches = compact_chunks(corners, _PATCH) if len(corners) else []
        self._patch, self._slot = np.zeros((2, len(corners)), int)
        for number, patch in enumerate(self._patches):
            self._patch[patch], self._slot[patch] = number, np.arange(len(patch))
        self._span = float(np.linalg.norm(np.ptp(np.vstack([corners, self.sites.flat]), axis=0)))
        self._kept: dict[tuple[str, int], tuple[float, Any]] = {}
        self._kept_numbers = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_kept": {}, "_kept_numbers": 0}

    def _remembered(self, work: Callable[[Array, float], Kept], patch: int, reach: float) -> Kept:
        """Threads may do the same work twice, with the same result."""
        known, result = self._kept.get((work.__name__, patch), (-1.0, None))
        if known < reach:
            known = math.inf if reach > self._span / 2 else reach * (_SPARE if work == self._table else 1.1)
            result = work(self._patches[patch], known)
            self._kept_numbers += sum(each.size for each in result)
            if self._kept_numbers > _KEPT_NUMBERS:
                self._kept, self._kept_numbers = {}, 0
            self._kept[work.__name__, patch] = known, result
        return result

    def _grazes(self, corners: Array, places: Array) -> Array:
        """(corners, places): whether the line between them has both of the corner's walls on one side."""
        normals = self.barriers.walls[corners, :, ::-1] * [-1, 1]
        first, second = (
            each @ places.T - np.sum(each * self._corners[corners], axis=1, keepdims=True)
            for each in normals.swapaxes(0, 1)
        )
        slack = 4 * self.barriers.margin
        return (np.minimum(first, second) > -slack) | (np.maximum(first, second) < slack)

    def _hidden(self, sources: Array, targets: Array) -> Array:
        both = np.vstack([sources, targets])
        return hidden(sources, targets, self.barriers.in_box(both.min(axis=0), both.max(axis=0)))

    def _legs(self, patch: Array, reach: float) -> _Legs:
        own, areas = self._corners[patch], self.barriers.corner_areas
        corners, sites = (_ball(tree, own, min(reach, self._span)) for tree in (self._corner_tree, self._site_tree))
        places = np.vstack([self._corners[corners], self.sites.flat[sites]])
        lengths = cdist(own, places)
        useful = self._grazes(patch, places) & (lengths <= reach)
        useful &= areas[patch, None] == np.r_[areas[corners], self.sites.area[sites]]
        useful[:, : len(corners)] &= self._grazes(corners, own).T
        tested = np.flatnonzero(useful.any(axis=0))
        useful[:, tested] &= ~self._hidden(own, places[tested])
        rows, columns = np.nonzero(useful)
        return _Legs(patch[rows], np.r_[corners, len(self._corners) + sites][columns], lengths[rows, columns] + 1e-300)

    def _table(self, patch: Array, reach: float) -> _Table:
        near = _ball(self._corner_tree, self._corners[patch], min(reach, self._span))
        parts = [self._remembered(self._legs, number, reach) for number in np.unique(self._patch[near]).tolist()]
        starts, ends, lengths = map(np.concatenate, zip(*parts))
        count = len(self._corners)
        inner = ends < count
        graph = csr_matrix((lengths[inner], (starts[inner], ends[inner])), (count, count))
        between = dijkstra(graph, indices=patch, limit=reach)
        last = np.flatnonzero(~inner & (between.min(axis=0)[starts] + lengths < min(reach, 1e300)))
        sites, column = np.unique(ends[last] - count, return_inverse=True)
        table = np.full((len(sites), len(patch)), np.inf)
        cuts = np.flatnonzero(np.diff(starts[last], prepend=-1, append=-1))
        for start, end in zip(cuts[:-1].tolist(), cuts[1:].tolist()):
            legs, rows = last[start:end], column[start:end]
            table[rows] = np.minimum(table[rows], lengths[legs, None] + between[:, starts[legs[0]]])
        return _Table(sites, table.T.copy())

    def _onward(self, corners: Array, sites: Array, reach: float) -> Array:
        """D, as (corners, sites). It may be infinite beyond the reach."""
        lengths = np.full((len(corners), len(sites)), np.inf)
        for number in np.unique(self._patch[corners]).tolist():
            checkpoint()
            table, rows = self._remembered(self._table, number, reach), np.flatnonzero(self._patch[corners] == number)
            if len(table.sites):
                columns = np.minimum(np.searchsorted(table.sites, sites), len(table.sites) - 1)
                found = table.lengths[self._slot[corners[rows]]].take(columns, axis=1)
                lengths[rows] = found + np.where(table.sites[columns] == sites, 0, np.inf)
        return lengths

    def _round_corners(self, places: Array, sites: Array, reach: float) -> tuple[Array, Array]:
        """Which of the sites some place reaches by way of a corner, and the (places, those sites) lengths."""
        corners = _ball(self._corner_tree, places, reach)
        first = cdist(places, self._corners[corners])
        useful = self._grazes(corners, places).T & (first <= reach)
        tested = useful.any(axis=0)
        corners, first, useful = corners[tested], first[:, tested], useful[:, tested]
        first[~useful | self._hidden(places, self._corners[corners])] = np.inf
        seen = np.isfinite(first).any(axis=0)
        first, onward = first[:, seen], self._onward(corners[seen], sites, reach)
        useful = first.min(axis=0)[:, None] + onward <= reach
        leading, reached = useful.any(axis=1), np.flatnonzero(useful.any(axis=0))
        first, onward = first[:, leading], onward[leading].take(reached, axis=1)
        lengths = np.full((len(places), len(reached)), np.inf)
        for corner in np.argsort(first, axis=1).T:  # each place's nearest corner, then its next, and so on
            leg = first[np.arange(len(places)), corner]
            rows = np.flatnonzero(np.isfinite(leg))
            if not len(rows):
                break
            lengths[rows] = np.minimum(lengths[rows], onward.take(corner[rows], axis=0) + leg[rows, None])
        return reached, lengths

    def lengthen(self, squared: Array, spots: Spots, sites: Array, reach: float) -> None:
        """Turn the (spots, sites) squared straight distances into those of paths. Beyond the reach they may be ∞."""
        reach = min(reach, 1e100) * float(spots.stretch.max()) * (1.3 if spots.stretch.max() > 1.001 else 1.002)
        reach += 2 * self.barriers.tolerance
        areas = self.sites.area[sites]
        shut = spots.area[:, None] != areas
        wanted = np.flatnonzero(~shut.all(axis=0))
        flat = self.sites.flat[sites[wanted]]
        blocked = self._hidden(spots.flat, flat)
        behind = np.flatnonzero(blocked.any(axis=0))
        if len(behind):
            reached, lengths = self._round_corners(spots.flat, sites[wanted[behind]], reach)
            turned = behind[reached]
            # The detour is added to the true straight distance, which the chart and a move out of a sliver distort.
            detours = np.maximum(lengths - cdist(spots.flat, flat[turned]), 0) / spots.stretch[:, None]
            straight = squared.take(wanted[turned], axis=1)
            squared[:, wanted[turned]] = np.where(blocked[:, turned], (np.sqrt(straight) + detours) ** 2, straight)
            lost = np.setdiff1d(behind, turned, assume_unique=True)
            shut[:, wanted[lost]] |= blocked[:, lost]
        np.putmask(squared, shut, np.inf)
