"""Overlapping patches of sites, and each location's shares of them (a partition of unity).

Patches are centred on the nodes of square lattices, each half as wide as the one before. A location shares its weight
among the nodes round it. A node takes its share if its nearest sites reach well past the locations that it serves, and
otherwise passes it down to the next lattice. So patches are small where the data are dense and wide in a gap. Each
also holds thinned sites from farther off, which carry the long range. All depends on the sites alone, never on the
locations asked for, and the shares have no kinks.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from .boxes import Boxes

Node = tuple[float, ...]  # a level, and then a position in that lattice's steps

# These were set by how closely the blend follows the direct solver, on even, clustered and survey-line layouts,
# against the time of the benchmark's large job.
_SUPPORT = 0.85  # a node's share ends this many steps from it along an axis
_FAR_SITES = {3: 96, 2: 64, 1: 24, 0: 16, -1: 12}  # how many are taken from those that are 2⁻ᵏ steps apart


def _reach(positions: Array) -> float:
    """In steps, how far a node's nearest sites must reach: just past the corners of its share."""
    return 1.001 * _SUPPORT * math.sqrt(positions.shape[1])


def _distinct(rows: Array) -> tuple[Array, Array]:
    """Like np.unique with its inverse, which is slow on rows."""
    order = np.lexsort(rows.T)
    new, inverse = np.r_[True, np.diff(rows.T.take(order, 1)).any(axis=0)], np.empty(len(rows), np.intp)
    inverse[order] = np.cumsum(new) - 1
    return rows[order[new]], inverse


class Shares(NamedTuple):
    """A slot pairs a location's row with its share of a patch. The patch at each node has the next ``counts`` slots."""

    nodes: list[Node]
    counts: Array
    rows: Array
    shares: Array


class Cover(ABC):
    """Which nodes have a patch, and its sites. The steps of level 0 are ``widest`` long."""

    widest: float

    @abstractmethod
    def has(self, level: int, nodes: Array) -> Array: ...

    @abstractmethod
    def members(self, level: int, nodes: Array) -> list[Array]: ...

    def _top(self, box: Array) -> int:
        """A level so coarse that the node at the centre has all the weight in a (2, axes) box, and passes it down."""
        return -math.ceil(math.log2(max(float(np.abs(box).max()) / self.widest, 1) / (1 - _SUPPORT)))

    def _can_skip(self, level: int, box: Array) -> bool:
        """Whether the box has few nodes round it, and none has a patch."""
        spans = [range(int(low), int(high) + 2) for low, high in np.floor(box.T * (2.0**level / self.widest)).tolist()]
        return max(map(len, spans)) < 5 and not self.has(level, np.array(list(itertools.product(*spans)), float)).any()

    def shares(self, isotropic: Array) -> Shares:
        """Of one location or more."""
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=isotropic.shape[1])))
        rows, left, keys, parts = np.arange(len(isotropic)), np.ones(len(isotropic)), [], []
        box = np.array([isotropic.min(axis=0), isotropic.max(axis=0)])
        levels = (level for level in itertools.count(self._top(box) + 1) if not self._can_skip(level, box))
        while len(rows):
            level = next(levels)
            scaled = isotropic.T.take(rows, 1) * (2.0**level / self.widest)  # rows last: numpy is slow on short axes
            cells, cell = _distinct((floors := np.floor(scaled)).T)
            nodes, node = _distinct((cells[:, None] + corners).reshape(-1, corners.shape[1]))
            takes = self.has(level, nodes)
            if takes.any():
                t = np.clip((scaled - floors - (1 - _SUPPORT)) / (2 * _SUPPORT - 1), 0, 1)
                node, shares = node.reshape(len(cells), -1).T.take(cell, 1), left[None]
                for along in t * t * (3 - 2 * t):
                    shares = (shares[:, None] * [1 - along, along]).reshape(-1, len(rows))
                slots = np.flatnonzero((taken := takes.take(node)) & (shares > 0))
                slots, counts = slots[np.argsort(node.take(slots), kind="stable")], np.bincount(node.take(slots))
                keys += [(level, *each) for each in nodes[np.flatnonzero(counts)].tolist()]
                parts.append((counts[counts > 0], rows[slots % len(rows)], shares.take(slots)))
                left = np.sum(shares * ~taken, axis=0)
                rows, left = rows[left > 0], left[left > 0]
        return Shares(keys, *map(np.concatenate, zip(*parts)))

    def cut_to(self, box: Array) -> tuple[Cover, Array]:
        """With only the patches that can serve a (2, axes) box; and the sites that they hold."""
        members: dict[Node, Array] = {}
        level, nodes = self._top(box), np.zeros((1, box.shape[1]))
        around = np.array(list(itertools.product(range(-2, 3), repeat=box.shape[1])))
        while len(nodes):
            level, nodes = level + 1, _distinct((2 * nodes[:, None] + around).reshape(-1, box.shape[1]))[0]
            nodes = nodes[(np.abs(nodes - np.clip(nodes, *box * (2.0**level / self.widest))) < _SUPPORT).all(axis=1)]
            takes = self.has(level, nodes)
            members.update(zip([(level, *node) for node in nodes[takes].tolist()], self.members(level, nodes[takes])))
            nodes = nodes[~takes]
        kept = np.unique(np.concatenate(list(members.values())))
        renumbered = {node: np.searchsorted(kept, rows).astype(np.int32) for node, rows in members.items()}
        return _Listed(renumbered, self.widest), kept


class Neighbours(Cover):
    """Each patch has its ``count`` nearest sites."""

    def __init__(self, isotropic: Array, count: int) -> None:
        self._tree, self._count = cKDTree(isotropic, balanced_tree=False), min(count, len(isotropic))
        radii = self._tree.query(isotropic[:: 1 + len(isotropic) // 500], [self._count])[0]
        # Where the density is usual, one lattice is just fine enough, so few patches are needed.
        step = 0.9 * float(np.quantile(radii, 0.2)) / _reach(isotropic) or 1.0
        self.widest = step * 2.0 ** math.ceil(math.log2(2.01 * max(float(np.abs(isotropic).max()), step) / step))
        self._levels = Boxes(isotropic, self.widest).thinning_levels()
        self._has: dict[Node, bool] = {}
        self._thinned: dict[int, tuple[Array, cKDTree]] = {}

    def has(self, level: int, nodes: Array) -> Array:
        step, keys = self.widest / 2.0**level, [(level, *node) for node in nodes.tolist()]
        if new := [key for key in keys if key not in self._has]:
            centres, reach = np.array(new)[:, 1:] * step, step * _reach(nodes)
            self._has.update(
                zip(new, np.isinf(self._tree.query(centres, [self._count], distance_upper_bound=reach)[0][:, 0]))
            )
        return np.array([self._has[key] for key in keys], bool)

    def coarsest(self, count: int) -> Array:
        """The sites of the finest thinning that leaves at most so many."""
        return np.flatnonzero(np.cumsum(np.bincount(self._levels))[self._levels] <= count)

    def _thinned_to(self, level: int) -> tuple[Array, cKDTree]:
        if level not in self._thinned:
            rows = np.flatnonzero(self._levels <= level)
            self._thinned[level] = rows, cKDTree(self._tree.data[rows], balanced_tree=False)
        return self._thinned[level]

    def members(self, level: int, nodes: Array) -> list[Array]:
        step = self.widest / 2.0**level
        distances, near = self._tree.query(nodes * step, np.arange(self._count) + 1)
        parts, depth = [near], (distances[:, -1] - distances[:, 0]) / step
        for finer, count in _FAR_SITES.items():
            # Among dense data, the finely thinned sites would all be among the nearest.
            wanted, far = depth < math.sqrt(count / math.pi) / 2**finer, near[:, :1].repeat(count, axis=1)
            if wanted.any():
                rows, tree = self._thinned_to(max(level + finer, 0))
                far[wanted] = rows[tree.query(nodes[wanted] * step, np.minimum(np.arange(count) + 1, tree.n))[1]]
            parts.append(far)
        listed = np.sort(np.hstack(parts))
        return [row[new] for row, new in zip(listed, np.diff(listed, prepend=-1) > 0)]


class _Listed(Cover):
    def __init__(self, members: Mapping[Node, Array], widest: float) -> None:
        self._members, self.widest = members, widest

    def has(self, level: int, nodes: Array) -> Array:
        return np.array([(level, *node) in self._members for node in nodes.tolist()], bool)

    def members(self, level: int, nodes: Array) -> list[Array]:
        return [self._members[(level, *node)] for node in nodes.tolist()]
