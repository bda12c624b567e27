"""The nearest observations by the shortest path round the barriers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..base.checks import Array
from ..geometry.barriers import Barriers, Spots
from .grouping import PATH_ROWS, TIE, Searchable, group_by_reach

_FIRST_REACH, _GROWTH = 1.5, 1.8  # beside a straight barrier, as many points need √2 times the radius


class Walled(Searchable, Protocol):
    """What these searches need of the observations, which in turn use them."""

    barriers: Barriers | None
    diameter: float
    site: Array
    site_size: Array
    site_start: Array

    @property
    def tree(self) -> cKDTree: ...

    def count_in(self, areas: Array, by_site: bool = False) -> Array: ...

    def lengthen(self, squared: Array, spots: Spots, members: Array, reach: float) -> None: ...


def nearest_by_path(
    data: Walled, points: Array, straight: Array, count: int, skip_site: bool, by_site: bool = False
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """For the points that have a barrier within ``straight``, the straight distance to their ``count``-th neighbour.

    Yields rows; their candidates; the (rows, candidates) squared distances; and how many neighbours each has, up to
    ``count``. A point that can reach no observation is never yielded. ``by_site`` counts each site once.
    """
    if data.barriers is None or not len(touched := np.flatnonzero(data.barriers.within(points, straight))):
        return
    spots = data.barriers.locate(points[touched])
    available = data.count_in(spots.area, by_site)
    if skip_site:
        gaps, own = data.tree.query(points[touched])
        available = available - (gaps == 0) * (1 if by_site else data.site_size[own])
    wanted = np.minimum(available, count)
    reach = np.maximum(_FIRST_REACH * straight[touched], 1e-6 * data.diameter + 1e-100)
    longest = 2 * (data.barriers.length + data.diameter + straight[touched])
    waiting = np.flatnonzero(wanted > 0)
    while len(waiting):
        settled = np.zeros(len(touched), bool)
        for group, members in group_by_reach(data, points[touched[waiting]], reach[waiting], few_rows=PATH_ROWS):
            rows, members = (
                waiting[group],
                members[data.site_start[data.site[members]] == members] if by_site else members,
            )
            squared = cdist(points[touched[rows]], data.positions[members], "sqeuclidean")
            data.lengthen(squared, spots.at(rows), members, float(reach[rows].max()))
            squared[(squared > reach[rows, None] ** 2 * (1 + TIE)) | (skip_site & (squared == 0))] = np.inf
            found = np.minimum(np.isfinite(squared).sum(axis=1), count)
            settled[rows] = done = (found >= wanted[rows]) | ((reach[rows] > longest[rows]) & (found > 0))
            if done.any():
                yield touched[rows[done]], members, squared[done], found[done]
        waiting = waiting[~settled[waiting] & (reach[waiting] <= longest[waiting])]
        reach[waiting] *= _GROWTH


def correct_lists(
    data: Walled, points: Array, distances: Array, nearest: Array, skip_site: bool, by_site: bool
) -> None:
    """Overwrite (points, count) straight distances, and rows or sites, with those by path. The last is repeated."""
    count = distances.shape[1]
    for rows, members, squared, found in nearest_by_path(
        data, points, distances[:, -1].copy(), count, skip_site, by_site
    ):
        order = np.argsort(squared, axis=1, kind="stable")
        order = np.take_along_axis(order, np.minimum(np.arange(count), found[:, None] - 1), axis=1)
        distances[rows] = np.sqrt(np.take_along_axis(squared, order, axis=1))
        nearest[rows] = data.site[members[order]] if by_site else members[order]


def kth_by_path(data: Walled, points: Array, straight: Array, k: int, skip_site: bool) -> Array:
    """From the straight distance to the k-th nearest observation, that by path; or to the farthest in reach."""
    distances = straight.copy()
    for rows, _, squared, found in nearest_by_path(data, points, straight, k, skip_site):
        ranks = np.unique(found) - 1
        distances[rows] = np.sqrt(np.partition(squared, ranks, axis=1)[np.arange(len(rows)), found - 1])
    return distances
