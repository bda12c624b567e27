"""Drops the wiggles of a network that are too small to matter, and keeps every place on its own side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import checkpoint
from .network import nearest_on
from .polygons import crossing_sums, ring_edges


class Simplified:
    """Douglas and Peucker's method, except that a short cut may not pass any other vertex (Saalfeld 1999).

    A *sliver* is the land between a short cut and the stretch of line that it replaces.
    """

    def __init__(self, vertices: Array, chains: Sequence[Array], tolerance: float) -> None:
        self._vertices, self._tolerance, self._tree = vertices, tolerance, cKDTree(vertices)
        self._joined = {frozenset(pair) for chain in chains for pair in zip(chain[:-1].tolist(), chain[1:].tolist())}
        self._cut: list[Array] = []
        self.chains = [self._shortened(chain) for chain in chains] if tolerance else list(chains)
        self._chords = vertices[np.array([stretch[[0, -1]] for stretch in self._cut], int).reshape(-1, 2)]
        self._outlines = np.vstack([np.empty((0, 4)), *(ring_edges(vertices[stretch]) for stretch in self._cut)])
        self._numbers = np.repeat(np.arange(len(self._cut)) + 1.0, [len(stretch) for stretch in self._cut])

    def _shortened(self, chain: Array) -> Array:
        kept, waiting = [chain[0]], [chain]
        while waiting:
            checkpoint()
            stretch = waiting.pop()
            if len(stretch) > 2:
                line = self._vertices[stretch]
                gaps = nearest_on(line[0], line[-1], line[1:-1])[1]
                if gaps.max() > self._tolerance or not self._may_cut(stretch, float(gaps.max())):
                    farthest = 1 + int(gaps.argmax())
                    waiting += [stretch[farthest:], stretch[: farthest + 1]]
                    continue
                self._cut.append(stretch)
                self._joined.add(frozenset(stretch[[0, -1]].tolist()))
            kept.append(stretch[-1])
        return np.array(kept)

    def _may_cut(self, stretch: Array, depth: float) -> bool:
        if stretch[0] == stretch[-1] or frozenset(stretch[[0, -1]].tolist()) in self._joined:
            return False
        start, end = self._vertices[stretch[[0, -1]]]
        near = self._tree.query_ball_point((start + end) / 2, np.linalg.norm(end - start) / 2 + depth)
        others = self._vertices[list(set(near).difference(stretch.tolist()))]
        others = others[nearest_on(start, end, others)[1] <= depth]
        return not (len(others) and crossing_sums(ring_edges(self._vertices[stretch]), others).any())

    def on_own_side(self, flat: Array, margin: float) -> Array:
        """The places, with those in a sliver moved across its short cut to ``margin`` beyond it."""
        if not len(self._chords):
            return flat
        # A sliver's outline winds anticlockwise round the places that are left of the line but right of the short cut.
        winding = crossing_sums(self._outlines, flat, self._numbers)
        rows = np.flatnonzero((winding != 0) & (np.abs(winding) <= len(self._chords)))
        starts, ends = self._chords[np.abs(winding[rows]).astype(int) - 1].swapaxes(0, 1)
        share, gaps = nearest_on(starts, ends, flat[rows])
        along = ends - starts
        left = along[:, ::-1] * [-1, 1] / np.hypot(*along.T)[:, None]
        across = starts + np.clip(share, 0.01, 0.99)[:, None] * along + margin * np.sign(winding[rows, None]) * left
        moved, near = flat.copy(), gaps <= self._tolerance
        moved[rows[near]] = across[near]
        return moved
