"""Many nearest neighbours of many nearby locations. Selecting among shared candidates beats asking the tree."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..base.acceleration import run_compiled, will_compile
from ..base.checks import Array
from ..base.execution import CHUNK_POINTS, compact_chunks, job_size
from .grouping import CACHED_PAIRS, TIE, distances_from, group_by_reach, reachable
from .kernels import Window
from .observations import Observations
from .path_nearest import kth_by_path
from .rings import kth_in_rings

_FEWEST_FOR_BLOCKS = 40  # neighbours, or locations; below it the tree is quicker
_FEWEST_FOR_RINGS = 450  # neighbours
_DATA_PER_NEIGHBOUR = 100
_GROUP = 16
_LARGE_JOB = 50_000_000  # locations × neighbours
_BINS = 128


class Nearest(NamedTuple):
    """Squared distances: to the k-th neighbour, and to k ``members`` that include all those strictly nearer."""

    kth: Array
    members: Array
    squared: Array


def _select_loop(points: Array, bounds: Array, axes: Array, k: int, kth: Array, slots: Array, found: Array) -> None:
    """Points come in compact groups, which each filter the candidates once. The k-th is found by counting in bins."""
    size = axes.shape[1] + 1
    near, squared, edge = np.empty((3, size)), np.empty(size), np.empty(size)
    kept, within = np.empty(size, np.int64), np.empty(size, np.int64)
    bins, counts = np.empty(size, np.uint8), np.empty(_BINS, np.int64)
    for first in range(0, len(points), _GROUP):
        last, reach = min(first + _GROUP, len(points)), 0.0
        middle = (first + last) // 2
        for row in range(first, last):
            gap = 0.0
            for axis in range(3):
                gap += (points[row, axis] - points[middle, axis]) ** 2
            reach = max(reach, np.sqrt(gap) + bounds[row])
        x, y, z, count = points[middle, 0], points[middle, 1], points[middle, 2], 0
        for member in range(size - 1):
            squared[member] = (axes[0, member] - x) ** 2 + (axes[1, member] - y) ** 2 + (axes[2, member] - z) ** 2
        for member in range(size - 1):
            kept[np.uint64(count)] = member
            count += squared[member] <= reach * reach
        for axis in range(3):
            for member in range(count):
                near[axis, member] = axes[axis, kept[member]]
        for row in range(first, last):
            x, y, z, scale = points[row, 0], points[row, 1], points[row, 2], (_BINS - 1.5) / bounds[row] ** 2
            for member in range(count):
                squared[member] = (near[0, member] - x) ** 2 + (near[1, member] - y) ** 2 + (near[2, member] - z) ** 2
            close = 0
            for member in range(count):
                within[np.uint64(close)], squared[np.uint64(close)] = kept[member], squared[member]
                close += squared[member] * scale < _BINS
            for member in range(close):
                bins[member] = np.int32(squared[member] * scale)
            counts[:] = 0
            for member in range(close):
                counts[bins[member]] += 1
            top, rank, ties = 0, k, 0
            while counts[top] < rank and top < _BINS - 1:
                rank, top = rank - counts[top], top + 1
            for member in range(close):
                if bins[member] == top:
                    edge[ties] = squared[member]
                    ties += 1
            limit = -1.0
            while rank > 0 and limit < np.inf:  # step up through the bin's distinct values
                below, limit = limit, np.inf
                for member in range(ties):
                    limit = min(limit, edge[member] if edge[member] > below else np.inf)
                for member in range(ties):
                    rank -= edge[member] == limit
            kth[row], listed = limit, 0
            if slots.shape[1]:
                for member in range(close):
                    slots[row, np.uint64(listed)], found[row, np.uint64(listed)] = within[member], squared[member]
                    listed += squared[member] < limit
                slots[row, listed:], found[row, listed:] = within[close - 1], limit


def _in_space(points: Array) -> Array:
    return np.column_stack([points, np.zeros((len(points), 3 - points.shape[1]))])


def _select(data: Observations, points: Array, k: int, listed: bool, sort_key: Array | None = None) -> Nearest:
    order = cKDTree(points, leafsize=4).indices
    # No point's k-th distance exceeds that of a probe by more than the gap between them.
    probes = points[order[min(_GROUP, len(points)) // 2 :: _GROUP]]
    bounds = (cdist(probes, points) + data.straight_kth_distance(probes, k)[:, None]).min(axis=0) * (1 + TIE) + 1e-100
    result = Nearest(np.empty(len(points)), *(np.empty((len(points), k * listed), kind) for kind in (np.intp, float)))
    if will_compile(large := job_size() * k >= _LARGE_JOB):
        candidates = reachable(data, points, bounds, sort_key)
        axes = _in_space(data.positions.take(candidates, axis=0)).T.copy()
        arguments = _in_space(points[order]), bounds[order], axes, k, *result
        if run_compiled(_select_loop, *arguments, large_job=large):
            back = np.argsort(order)
            return Nearest(result.kth[back], candidates.take(result.members[back]), result.squared[back])
    for rows, members in group_by_reach(data, points, bounds, sort_key, most_pairs=CACHED_PAIRS // 2):
        block = cdist(points[rows], data.positions.take(members, axis=0), "sqeuclidean")
        result.kth[rows] = kth = np.partition(block, k - 1, axis=1)[:, k - 1]
        if listed:
            inside = block <= kth[:, None]
            slots = inside.ravel().nonzero()[0]
            starts = np.arange(0, block.size, len(members))[:, None]
            if len(slots) > len(rows) * k:  # ties on the rim, of which any will do
                slots = np.sort(block.argpartition(k - 1, axis=1)[:, :k], axis=1) + starts
            slots = slots.reshape(-1, k)
            result.members[rows], result.squared[rows] = members.take(slots - starts), block.take(slots)
    return result


def nearest_members(data: Observations, points: Array, k: int, sort_key: Array | None) -> Nearest:
    """For one compact chunk of points. Each row's members are in the order of ``sort_key``. It ignores barriers."""
    return _select(data, points, k, True, sort_key)


def _candidates(data: Observations, points: Array, k: int) -> Array:
    """Positions that include each point's k nearest. Asking the tree pays only where those are few of the data."""
    if len(data) < _DATA_PER_NEIGHBOUR * k:
        return data.positions
    centre = points.mean(axis=0)
    reach = data.straight_kth_distance(centre[None], k) + distances_from(centre, points)
    return data.positions.take(reachable(data, points, reach, None), axis=0)


def kth_distances(data: Observations, points: Array, k: int, skip_site: bool = False) -> Array:
    """:meth:`Observations.kth_distance`, by whichever route is quicker."""
    crowded = len(data.sites) < len(data)
    if min(k, len(points), len(data)) < _FEWEST_FOR_BLOCKS or (skip_site and crowded):
        return data.kth_distance(points, k, skip_site=skip_site)
    squared, count = np.empty(len(points)), min(k + skip_site, len(data))
    if count >= _FEWEST_FOR_RINGS:
        squared = kth_in_rings(_candidates(data, points, count), points, count)
    else:
        for rows in compact_chunks(points, CHUNK_POINTS):
            squared[rows] = _select(data, points[rows], count, False).kth
    return kth_by_path(data, points, np.sqrt(squared), k, skip_site)


def bandwidths_at(
    data: Observations, window: Window, points: Array, skip_site: bool = False, skip_one: bool = False
) -> Array:
    """Of a fixed or a nearest-neighbour window, without each location's own site or without ``skip_one`` neighbour."""
    if window.kind != "fixed":
        return kth_distances(data, points, int(window.size) + skip_one, skip_site)
    nearest = kth_distances(data, points, 1 + skip_one, skip_site) if window.gap else np.zeros(len(points))
    return window.fixed_bandwidths(nearest)
