"""Which observations are neighbours, and the lines that run between some of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from ..base.checks import Array
from ..base.execution import abandonable
from ..geometry.lines import chain_segments
from ..geometry.network import cross

_LONGEST = 4.0  # of a side, in spacings. Nothing is known of what lies between places that are farther apart.
_SLIDES, _NEAREST = 12, 0.1


class Sides(NamedTuple):
    """A side joins a pair of ``places``. A border crosses it from one face to the next, with the first on its left.

    ``lengths`` are of those crossings, in spacings. ``pairs`` and ``faces`` are (sides, 2).
    """

    places: Array
    pairs: Array
    faces: Array
    lengths: Array

    @classmethod
    def of_points(cls, flat: Array, spacing: Array) -> Sides:
        """Delaunay's. A length is that of the Voronoi edge, so the arbitrary diagonals of a lattice have none."""
        mesh = abandonable(lambda: Delaunay((flat - flat.mean(axis=0)) / np.ptp(flat, axis=0).max()))
        triangle, corner = np.nonzero(mesh.neighbors < np.arange(len(mesh.simplices))[:, None])
        across, own = mesh.neighbors[triangle, corner], mesh.simplices[triangle]
        pairs = np.take_along_axis(own, (corner[:, None] + [2, 1]) % 3, axis=1)
        tips = own.sum(axis=1) - pairs.sum(axis=1)
        tips = np.array([tips, np.where(across < 0, tips, mesh.simplices[across].sum(axis=1) - pairs.sum(axis=1))])
        first, second = flat[pairs[:, 0]] - flat[tips], flat[pairs[:, 1]] - flat[tips]
        cotangents = np.sum(first * second, axis=2) / np.maximum(np.abs(cross(first, second)), 1e-100)
        apart = np.hypot(*(first - second)[0].T) / spacing[pairs].mean(axis=1)
        faces = np.column_stack([triangle, np.where(across < 0, len(mesh.simplices) + np.arange(len(across)), across)])
        lengths = np.clip(apart * cotangents.mean(axis=0), 0.01, 1.5)
        near = apart * spacing[pairs].mean(axis=1) < _LONGEST * np.minimum(
            spacing[pairs].mean(axis=1), 3 * np.median(spacing)
        )
        return cls(flat, pairs[near], faces[near], lengths[near])

    @classmethod
    def of_cells(cls, known: Array) -> Sides:
        """Between the marked cells, in their order. Places are (column, row), and faces are the cells' corners."""
        number, width = np.cumsum(known).reshape(known.shape) - 1, known.shape[1] + 1
        (rows, columns), (tops, lefts) = np.nonzero(known[:, :-1] & known[:, 1:]), np.nonzero(known[:-1] & known[1:])
        pairs = np.r_[
            np.column_stack([number[rows, columns], number[rows, columns + 1]]),
            np.column_stack([number[tops + 1, lefts], number[tops, lefts]]),
        ]
        faces = np.r_[
            (rows * width + columns + 1)[:, None] + [0, width], ((tops + 1) * width + lefts)[:, None] + [0, 1]
        ]
        return cls(np.argwhere(known)[:, ::-1] + 0.5, pairs, faces, np.ones(len(pairs)))

    def chains(self, chosen: Array, heights: Array) -> list[tuple[Array, bool]]:
        """The runs of some sides, and whether each closes on itself. Where several meet, the highest runs through.

        A side with a negative height is crossed the other way.
        """
        order = np.argsort(-np.abs(heights), kind="stable")
        chosen, ends = chosen[order], np.where(heights > 0, self.faces[chosen].T, self.faces[chosen].T[::-1])[:, order]
        ends = np.unique(ends, return_inverse=True)[1].reshape(2, -1)
        for number, faces in enumerate(ends):
            is_lower = ~np.isin(np.arange(len(faces)), np.unique(faces, return_index=True)[1])
            faces[is_lower] = (2 + number) * len(faces) + np.flatnonzero(is_lower)
        return [(chosen[each], bool(ends[0, each[0]] == ends[1, each[-1]])) for each in chain_segments(*ends)]

    def paths(self, chains: list[tuple[Array, bool]]) -> list[Array]:
        """A vertex on each side slides along it to straighten the line, so every place keeps to its own side."""
        if not chains:
            return []
        sides, counts = np.concatenate([chain for chain, _ in chains]), np.array([len(chain) for chain, _ in chains])
        rows, lasts, is_ring = np.arange(len(sides)), np.cumsum(counts) - 1, np.array([each for _, each in chains])
        firsts, before, after = lasts - counts + 1, rows - 1, rows + 1
        before[firsts], after[lasts] = np.where(is_ring, lasts, firsts), np.where(is_ring, firsts, lasts)
        start, end = self.places[self.pairs[sides]].swapaxes(0, 1)
        vertices, along = (start + end) / 2, end - start
        for _ in range(_SLIDES):
            wanted = (vertices[before] + vertices + vertices[after]) / 3
            share = np.sum((wanted - start) * along, axis=1) / np.sum(along**2, axis=1)
            vertices = start + np.clip(share, _NEAREST, 1 - _NEAREST)[:, None] * along
        return [np.vstack([path, path[: int(ring)]]) for path, ring in zip(np.split(vertices, firsts[1:]), is_ring)]
