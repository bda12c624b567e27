"""Neighbouring regions merge, cheapest first, after Koepfler, López and Morel (1994).

A merge costs the rise in the sum of squares, in units of the noise, over the length of the border that it removes:

    cost = nᵢnⱼ/(nᵢ + nⱼ) · |z̄ᵢ − z̄ⱼ|² / lengthᵢⱼ.

So a border survives only where it parts enough that is unlike, and zones come out compact.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from ..base.checks import Array
from ..base.execution import checkpoint

# Pure noise leaves hardly any region at this cost, for borders that are measured in the spacing of the observations.
NOISE_COST = 7.0
APART = 1e-12  # the length of a border between regions that only lie nearest to each other, across a gap
_TOUCHING = 1e-6
_CHEAPEST = 0.6  # of the regions, which may merge in one round
_SWEEPS = 8


def noise_between(values: Array, pairs: Array) -> Array:
    """Each column's noise, from the median difference between neighbours, which borders hardly raise.

    Where most neighbours tie or the ground is smooth, it is a tenth of the column's spread, since less is of no note.
    """
    some = pairs[:: 1 + len(pairs) // 200_000]
    differences = np.abs(values[some[:, 0]] - values[some[:, 1]]) if len(some) else 0 * values[:1]
    noise = np.maximum(1.4826 * np.median(differences, axis=0) / np.sqrt(2), 0.1 * values.std(axis=0))
    return np.where(np.ptp(values, axis=0) > 0, noise, np.inf)


@dataclass(frozen=True)
class Regions:
    """Each has a weight, an area, and (regions, columns) weighted ``sums``. ``borders`` is symmetric, of lengths."""

    weights: Array
    areas: Array
    sums: Array
    borders: csr_matrix

    @classmethod
    def of(cls, values: Array, weights: Array, pairs: Array, lengths: Array, areas: Array | None = None) -> Regions:
        ends = np.r_[pairs[:, 0], pairs[:, 1]], np.r_[pairs[:, 1], pairs[:, 0]]
        borders = csr_matrix((np.tile(lengths, 2), ends), (len(values),) * 2)
        return cls(weights, weights if areas is None else areas, values * weights[:, None], borders)

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def rows(self) -> Array:
        """Of each entry of the borders."""
        return np.repeat(np.arange(len(self)), np.diff(self.borders.indptr))

    @property
    def touching(self) -> Array:
        """The pairs of neighbours."""
        return np.column_stack([self.rows, self.borders.indices])[self.borders.data > _TOUCHING]

    @property
    def means(self) -> Array:
        return self.sums / np.maximum(self.weights, 1e-300)[:, None]

    @property
    def explained(self) -> float:
        """The sum of squares between the regions."""
        return float(np.sum(self.sums * self.means) - np.sum(self.sums.sum(axis=0) ** 2) / self.weights.sum())

    def joined(self, labels: Array) -> Regions:
        """The labels count from 0, with none missing."""
        first, second, count = labels[self.rows], labels[self.borders.indices], int(labels.max()) + 1
        apart = np.flatnonzero(first != second)
        borders = csr_matrix((self.borders.data[apart], (first[apart], second[apart])), (count, count))
        weights, areas, *sums = (np.bincount(labels, each) for each in (self.weights, self.areas, *self.sums.T))
        return Regions(weights, areas, np.column_stack(sums), borders)

    def pieces(self, labels: Array) -> Array:
        """New labels, for the connected parts of each."""
        alike = (labels[self.rows] == labels[self.borders.indices]) & (self.borders.data > _TOUCHING)
        links = csr_matrix((alike[alike], (self.rows[alike], self.borders.indices[alike])), self.borders.shape)
        return connected_components(links, directed=False)[1]

    def in_one_piece(self, labels: Array) -> Array:
        """New labels, after all but the largest part of each have joined a neighbour."""
        piece = self.pieces(labels)
        pieces, owner = self.joined(piece), labels[np.unique(piece, return_index=True)[1]]
        order = np.argsort(-pieces.areas, kind="stable")
        is_largest = np.isin(np.arange(len(pieces)), order[np.unique(owner[order], return_index=True)[1]])
        return replace(pieces, areas=1.0 * is_largest).merged(0, area=0.5)[1][piece]

    def _least(self, costs: Array) -> tuple[Array, Array]:
        """From a cost for each entry of the borders: each region's least, and the neighbour that it is with."""
        least, partners = np.full(len(self), np.inf), np.arange(len(self))
        has = np.flatnonzero(np.diff(self.borders.indptr))
        least[has] = np.minimum.reduceat(costs, self.borders.indptr[has])
        best = np.flatnonzero(costs == least[self.rows])
        partners[self.rows[best]] = self.borders.indices[best]
        return least, partners

    def cheapest(self) -> tuple[Array, Array]:
        """Each region's cheapest merge: its cost, and the neighbour."""
        own, other, inverse = self.rows, self.borders.indices, 1 / np.maximum(self.weights, 1e-100)
        squares = sum(((column[own] - column[other]) ** 2 for column in self.means.T), 1e-14)  # ties go by length
        return self._least(squares / ((inverse[own] + inverse[other]) * self.borders.data))

    def merged(self, cost: float, weight: float = 0, area: float = 0, count: int = 1) -> tuple[Regions, Array]:
        """With the labels that lead there: after the merges below a ``cost``, or until so many regions are left.

        Those of less than a ``weight`` or an ``area`` merge at any cost. Many merge in each round. Half of them stand
        still, by the toss of a coin, so that no chain forms.
        """
        regions, labels, coin = self, np.arange(len(self)), np.random.default_rng(0)
        while len(regions) > count:
            checkpoint()
            least, partners = regions.cheapest()
            wanted = (least < cost) | ((regions.weights < weight) | (regions.areas < area)) & (least < np.inf)
            if not wanted.any():
                break
            rank = min(int(_CHEAPEST * wanted.sum()), len(regions) - count - 1)
            moving = wanted & (least <= np.partition(least[wanted], rank)[rank]) & (coin.random(len(least)) < 0.5)
            moving &= ~moving[partners]
            moving[np.flatnonzero(moving)[len(regions) - count :]] = False
            if moving.any():
                step = (np.cumsum(~moving) - 1)[np.where(moving, partners, np.arange(len(least)))]
                regions, labels = regions.joined(step), step[labels]
        return regions, labels

    def one_by_one(self) -> Iterator[tuple[Regions, Array]]:
        """These regions with their labels, and then the same after each merge in turn."""
        regions, labels = self, np.arange(len(self))
        while True:
            yield regions, labels
            checkpoint()
            least, partners = regions.cheapest()
            if not np.isfinite(least).any():
                return
            step, gone = np.arange(len(regions)), int(least.argmin())
            step[gone] = partners[gone]
            step -= step > gone
            regions, labels = regions.joined(step), step[labels]

    def relaxed(self, labels: Array, cost: float, means: Array | None = None) -> Array:
        """Each region moves to a neighbour's zone if that lowers the sum of squares plus ``cost`` times the borders.

        This is Besag's (1986) iterated conditional modes. It mends the early merges that went the wrong way. The zones'
        ``means`` may be given, where these regions are only a part of them.
        """
        labels, coin, own = labels.copy(), np.random.default_rng(0), self.means
        zones = self.joined(labels).means if means is None else means
        for _ in range(_SWEEPS):
            checkpoint()
            edge = np.unique(self.rows[labels[self.rows] != labels[self.borders.indices]])
            if not len(edge):
                break
            beside = self.borders[edge].tocoo()
            rows, options = np.r_[beside.row, np.arange(len(edge))], labels[np.r_[beside.col, edge]]
            shared = csr_matrix((np.r_[beside.data, np.full(len(edge), 1e-9)], (rows, options))).tocoo()
            members = edge[shared.row]
            energy = (
                self.weights[members] * np.sum((own[members] - zones[shared.col]) ** 2, axis=1) - cost * shared.data
            )
            order = np.lexsort([energy, shared.row])
            best, moving = order[np.r_[True, np.diff(shared.row[order]) > 0]], coin.random(len(edge)) < 0.7
            labels[edge[moving]] = shared.col[best][moving]
        return labels
