"""The borders that polygons share, and those between the zones of points."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import advance, checkpoint
from ..geometry.lines import chain_segments
from ..geometry.network import subdivided, vertex_rows
from ..geometry.polygons import Polygons
from ..geometry.space import path_length
from ..geometry.voronoi import steep_voronoi_edges
from .paths import signed_area, with_inside_on_left
from .places import UNKNOWN

OUTSIDE = -2  # the region of whatever lies in no polygon
_GAP_IN_SPACINGS, _GAP_IN_WIDTHS = 0.25, 0.05  # a gap is closed if under both, the width being √area of the polygon
_PROBES = (1.0, 0.3, 0.01)  # shares of that gap; the nearest that meets a polygon decides
_MOST_PROBES = 20_000  # along one ring

Shared = dict[tuple[int, int], list[Array]]  # for two regions, the paths that have the first on their left


class Zoning(NamedTuple):
    """The region of each place or polygon, the zone of each region, and the regions' borders."""

    regions: Array
    zones: Array
    borders: Shared


def _area(rings: Sequence[Array]) -> float:
    return abs(sum(map(signed_area, rings)))


def locate(shapes: Sequence[Sequence[Array]], points: Array, passed_over: Array | None = None) -> Array:
    """The smallest shape that holds each point, apart from the one that is ``passed_over`` for it; or OUTSIDE."""
    found, tree = np.full(len(points), OUTSIDE), cKDTree(points, balanced_tree=False)
    for number in np.argsort([-_area(rings) for rings in shapes], kind="stable"):
        checkpoint()
        if shapes[number]:
            corners = np.vstack(shapes[number])
            low, high = corners.min(axis=0), corners.max(axis=0)
            rows = np.array(tree.query_ball_point((low + high) / 2, 0.501 * (high - low).max(), p=np.inf), np.intp)
            rows = rows if passed_over is None else rows[passed_over[rows] != number]
            found[rows[Polygons([list(shapes[number])]).contain(points[rows])]] = number
    return found


def tidy_shapes(shapes: Sequence[Sequence[Array]], points: Array, spacing: float) -> list[list[Array]]:
    """Closed rings with the inside on their left. A sliver that holds no point is emptied, and so becomes a gap."""
    closed = [
        [ring if (ring[0] == ring[-1]).all() else np.vstack([ring, ring[0]]) for ring in rings] for rings in shapes
    ]
    tidy = [with_inside_on_left([ring for ring in rings if len(ring) > 3]) for rings in closed]
    held = set(locate(tidy, points).tolist())
    for number, rings in enumerate(tidy):
        perimeter = sum(map(path_length, rings))
        if (
            rings
            and number not in held
            and 2 * _area(rings) / perimeter < min(_GAP_IN_SPACINGS * spacing, perimeter / 100) / 2
        ):
            tidy[number] = []
    return tidy


def _stretches(neighbours: Array, lengths: Array, shortest: float) -> list[tuple[int, int, int]]:
    """The start, end and neighbour of each run of a ring's segments. Very short runs, as at corners, are absorbed."""
    starts = np.flatnonzero(np.diff(neighbours, prepend=neighbours[0] - 1))
    real = np.add.reduceat(lengths, starts) >= shortest
    starts = starts[real] if real.any() else starts[:1]
    starts = starts[np.diff(neighbours[starts], prepend=neighbours[starts[0]] - 1) != 0]
    edges = [0, *starts[1:].tolist(), len(neighbours)]
    return list(zip(edges, edges[1:], neighbours[starts].tolist()))


def polygon_borders(shapes: Sequence[Sequence[Array]], spacing: float) -> Shared:
    """Walk round each of the tidy shapes, and see which other lies just outside it. No vertices need match."""
    walks, probes, owners = [], [], []
    for number, rings in enumerate(shapes):
        advance(0.3 * number / len(shapes))
        gap = min(_GAP_IN_SPACINGS * spacing, _GAP_IN_WIDTHS * _area(rings) ** 0.5)
        for ring in rings:
            step = max(gap, path_length(ring) / _MOST_PROBES)
            dense, own = subdivided(ring, step), vertex_rows(ring, step)
            vectors = np.diff(dense, axis=0)
            lengths = np.maximum(np.hypot(*vectors.T), 1e-100)
            outward = gap * vectors[:, ::-1] * [1, -1] / lengths[:, None]
            walks.append((number, dense, own, lengths, gap))
            probes.append(dense[:-1] + vectors / 2 + np.multiply.outer(_PROBES, outward))  # (probes, segments, 2)
            owners.append(np.full(len(lengths), number))
    if not walks:
        return {}
    owner = np.concatenate(owners)
    neighbours = np.full(len(owner), OUTSIDE)
    for points in np.concatenate(probes, axis=1):
        found = locate(shapes, points, owner)
        neighbours = np.where(found == OUTSIDE, neighbours, found)

    seen: Shared = defaultdict(list)
    for (number, dense, own, lengths, gap), beside in zip(
        walks, np.split(neighbours, np.cumsum(list(map(len, owners))))
    ):
        for start, end, neighbour in _stretches(beside, lengths, 2.01 * gap):
            seen[number, neighbour].append(dense[np.r_[start, own[(own > start) & (own < end)], end]])
    # Each border was walked from both sides, unless one polygon lies on top of the other.
    return {(a, b): chained(paths) for (a, b), paths in seen.items() if a < b or (b, a) not in seen}


def chained(paths: Sequence[Array]) -> list[Array]:
    """The paths joined head to tail wherever they touch."""
    ends = np.array([path[[0, -1]] for path in paths]).reshape(-1, 2)
    vertex = np.unique(ends, axis=0, return_inverse=True)[1].reshape(-1, 2)
    return [np.vstack([paths[chain[0]][:1], *(paths[n][1:] for n in chain)]) for chain in chain_segments(*vertex.T)]


def _regions(zones: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Each member's region and each region's zone, given the pairs of members that touch.

    A region is a zone. But two zones would have just one border, so there each connected patch is a region.
    """
    if zones.max() > 1:
        return zones, np.arange(zones.max() + 1)
    alike = zones[first] == zones[second]
    links = coo_matrix((np.ones(alike.sum()), (first[alike], second[alike])), shape=(len(zones),) * 2)
    patches = connected_components(links, directed=False)[1]
    return np.where(zones == UNKNOWN, UNKNOWN, patches), zones[np.unique(patches, return_index=True)[1]]


def _between_regions(zones: Array, first: Array, second: Array, paths_of: Sequence[Sequence[Array]] | Array) -> Zoning:
    """From the paths between pairs of members, which have the ``first`` on their left."""
    regions, region_zones = _regions(zones, first, second)
    shared: Shared = defaultdict(list)
    for pair in np.flatnonzero((zones[first] != zones[second]) & (np.minimum(zones[first], zones[second]) >= 0)):
        a, b = int(regions[first[pair]]), int(regions[second[pair]])
        shared[min(a, b), max(a, b)] += [path if a < b else path[::-1] for path in paths_of[pair]]
    return Zoning(regions, region_zones, {pair: chained(paths) for pair, paths in sorted(shared.items())})


def zoning_of_polygons(shapes: Sequence[Sequence[Array]], zones: Array, spacing: float) -> Zoning:
    inner = {pair: paths for pair, paths in polygon_borders(shapes, spacing).items() if pair[1] != OUTSIDE}
    first, second = np.array(list(inner), np.intp).reshape(-1, 2).T
    return _between_regions(zones, first, second, list(inner.values()))


def zoning_of_points(flat: Array, zones: Array) -> Zoning:
    """Borders run midway between neighbouring places of different zones, and end at the places' hull."""
    known = np.flatnonzero(zones != UNKNOWN)
    edges = steep_voronoi_edges(flat[known], zones[known].astype(float), 0.0)
    # Ends that are one vertex get the same coordinates, so that rounding does not break a chain.
    vertices, ends = np.r_[edges.start_vertex, edges.end_vertex], np.vstack([edges.starts, edges.ends])
    _, first, which = np.unique(vertices, return_index=True, return_inverse=True)
    paths = ends[first[which]].reshape(2, -1, 1, 2).transpose(1, 2, 0, 3)  # (edges, 1 path, 2 ends, 2)
    return _between_regions(zones, known[edges.higher], known[edges.lower], paths)
