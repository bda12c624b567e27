"""Voronoi edges, which are where the nearest observation changes and so where a bilateral surface can break."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from ..base.checks import Array
from ..base.execution import abandonable, checkpoint
from .hull import clip_to_hull, hull_sides, spans_an_area


@dataclass(frozen=True)
class VoronoiEdges:
    """Edges that run from ``starts`` to ``ends`` with the higher-valued site on their left."""

    higher: Array
    lower: Array
    starts: Array
    ends: Array
    start_vertex: Array
    end_vertex: Array


def _circumcentres(corners: Array) -> Array:
    b, c = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    b2, c2 = (b**2).sum(axis=1), (c**2).sum(axis=1)
    twice_area = b[:, 0] * c[:, 1] - b[:, 1] * c[:, 0]
    offsets = np.column_stack([c[:, 1] * b2 - b[:, 1] * c2, b[:, 0] * c2 - c[:, 0] * b2])
    return corners[:, 0] + offsets / (2 * np.where(twice_area == 0, 1e-300, twice_area))[:, None]


def steep_voronoi_edges(sites: Array, values: Array, least_difference: float) -> VoronoiEdges:
    """The edges between sites whose values differ by at least so much, cut off at the sites' convex hull."""
    size = float(np.abs(sites).max())
    # Four distant corners close every cell, and let sites on one line be triangulated.
    square = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
    points = np.vstack([sites, 10 * size * square])
    mesh = abandonable(lambda: Delaunay(points))
    centres = _circumcentres(points[mesh.simplices])
    triangle, corner = np.nonzero(mesh.neighbors > np.arange(len(centres))[:, None])
    across = mesh.neighbors[triangle, corner]
    # Triangles run anticlockwise, so on the way out through a side its second site is on the left.
    right, left = mesh.simplices[triangle, (corner + 1) % 3], mesh.simplices[triangle, (corner + 2) % 3]

    checkpoint()
    # Sites on a lattice give edges of no length, whose two ends are one vertex.
    real = np.hypot(*(centres[triangle] - centres[across]).T) > 1e-6 * np.hypot(*(points[left] - points[right]).T)
    links = coo_matrix((np.ones((~real).sum()), (triangle[~real], across[~real])), shape=(len(centres),) * 2)
    vertex = connected_components(links, directed=False)[1]

    padded = np.r_[values, np.full(4, np.nan)]
    rise = padded[left] - padded[right]
    wanted = real & (np.abs(rise) >= least_difference)
    forward = (rise > 0)[wanted]
    higher, lower = np.where(forward, (left[wanted], right[wanted]), (right[wanted], left[wanted]))
    first, last = np.where(forward, (triangle[wanted], across[wanted]), (across[wanted], triangle[wanted]))

    checkpoint()
    outline = sites if spans_an_area(sites) else size * square
    enter, leave = clip_to_hull(hull_sides(outline), centres[first], centres[last])
    along = centres[last] - centres[first]
    own_vertex = len(centres) + 2 * np.arange(len(first))
    kept = enter < leave
    return VoronoiEdges(
        higher[kept],
        lower[kept],
        (centres[first] + enter[:, None] * along)[kept],
        (centres[last] - (1 - leave[:, None]) * along)[kept],
        np.where(enter > 0, own_vertex, vertex[first])[kept],
        np.where(leave < 1, own_vertex + 1, vertex[last])[kept],
    )
