"""Kernel weights between all the observations, kept as matrices so that backfitting can use them again and again.

A wide window changes slowly from place to place. So it is computed at a few nodes and interpolated, W ≈ PN, which takes
the same time and memory at any width.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, identity, vstack
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import checkpoint, compact_chunks, map_chunks
from ..windows.kernels import KERNELS, Window
from ..windows.neighbourhood import Neighbourhoods
from ..windows.observations import Observations

_FARTHER = 5  # an unbounded kernel reaches much farther and is smoother, so it needs fewer nodes
_BLENDED = 4


def weight_matrix(data: Observations, window: Window, points: Array, negligible: float) -> Any:
    """Sparse (points, observations), with the case weights in."""

    def part(rows: Array) -> tuple[Array, Any]:
        order, counts, columns, values = [], [], [], []
        for block in Neighbourhoods(data, window, points[rows], tolerance=max(negligible, 1e-7)):
            kept = block.weights > negligible * data.weights[block.members]
            order.append(rows[block.rows])
            counts.append(kept.sum(axis=1))
            columns.append(np.broadcast_to(block.members.astype(np.int32), kept.shape)[kept])
            values.append(block.weights[kept])
        starts = np.r_[0, np.cumsum(np.concatenate(counts))]
        shape = len(starts) - 1, len(data)
        return np.concatenate(order), csr_matrix((np.concatenate(values), np.concatenate(columns), starts), shape)

    orders, parts = zip(*map_chunks(part, compact_chunks(points, 1024)))
    return vstack(parts, "csr")[np.argsort(np.concatenate(orders))]


class Smoother:
    """The (n, n) weights W of one window. ``own`` is their diagonal.

    There are about ``nodes_per_window`` among a window's neighbours; None computes it at every observation.
    """

    def __init__(self, data: Observations, window: Window, nodes_per_window: int | None) -> None:
        checkpoint()
        exact, reach = nodes_per_window is None, 1 if KERNELS[window.kernel].compact else _FARTHER
        stride = int(reach * window.size // nodes_per_window) if nodes_per_window and not data.barriers else 1
        self._spread, nodes = identity(len(data), format="csr"), data.positions
        if stride > 1:
            nodes = np.unique(data.positions[data.rows_of(data.tree.indices)[stride // 2 :: stride]], axis=0)
            count = min(_BLENDED, len(nodes))
            distances, near = cKDTree(nodes).query(data.positions, np.minimum(np.arange(count + 1) + 1, len(nodes)))
            shares = (1 + 1e-9 - distances[:, :-1] / np.maximum(distances[:, -1:], 1e-100)) ** 2
            shares /= shares.sum(axis=1, keepdims=True)
            starts = np.arange(len(data) + 1) * count
            self._spread = csr_matrix((shares.ravel(), near[:, :-1].ravel(), starts), (len(data), len(nodes)))
        self._nodes, self._at_nodes = nodes, weight_matrix(data, window, nodes, 0.0 if exact else 1e-3)
        self.own = (
            data.weights if stride <= 1 else np.asarray(self._spread.multiply(self._at_nodes.T).sum(axis=1))[:, 0]
        )

    def __call__(self, columns: Array) -> Array:
        return self._spread @ (self._at_nodes @ columns)

    def times(self, other: Smoother, column: Array) -> Array:
        """The same with each weight multiplied by the other's, at the nodes of whichever has more."""
        if other._at_nodes.shape[0] > self._at_nodes.shape[0]:
            return other.times(self, column)
        weights = self._at_nodes
        if other is self or other._at_nodes.shape[0] == len(column):
            return self._spread @ (weights.multiply(other._at_nodes) @ column)
        # The other's weights are those of its node nearest to each of these.
        nearest = cKDTree(other._nodes).query(self._nodes)[1].repeat(np.diff(weights.indptr))
        other._at_nodes.sort_indices()
        factors = np.asarray(other._at_nodes[nearest, weights.indices]).ravel()
        return self._spread @ (
            csr_matrix((weights.data * factors, weights.indices, weights.indptr), weights.shape) @ column
        )

    def dense(self) -> Array:
        return (self._spread @ self._at_nodes).toarray()
