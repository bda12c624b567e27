"""Steps across barriers, as a part of kriging's covariance.

A line with a height h(u) along it adds ∫ h(u) dθ/2π to the surface at a place, where θ is the angle that the line
subtends there. That jumps by h across the line, is smooth everywhere else, and fades past the tips. The height is a
constant for each line plus bumps of several widths, and each closed area has a level of its own. All of those are
independent and normal, so the steps add ψ(s)ᵀψ(t) to the covariance, for a vector ψ of known terms.

One height all round a peninsula would cancel between its shores, so a line is cut where it doubles back, and each bank
counts as a line. And two bodies of water need not meet where the land ends, so a step may carry on past each tip.
"""

from __future__ import annotations

import copy
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..base.checks import Array
from ..base.execution import CHUNK_POINTS, checkpoint, compact_chunks, map_chunks, portion
from ..geometry.barriers import Barriers
from ..geometry.folds import banks_and_tips
from ..geometry.network import cross, is_ring

_NARROWEST, _WIDENING = 1.0, 3.0  # of the bumps, in distances to the sixth nearest site
_EXACT_SITES, _EXACT_VERTICES = 1000, 2000
_FELT_SITES = 1500  # beyond those limits, a place feels the lines that are nearer than so many sites
_BATCH_CELLS = 1 << 17
# The wedges' half-angles in radians, a widening apart like the bumps. On simulated peninsulas, two were too blunt for
# water that does not mix, and a fourth overshot.
_BLURS = _WIDENING ** -np.arange(3.0)


class StepSizes(NamedTuple):
    """Variances: of an area's level, of a line's constant, of a step past a tip, and of the narrowest bumps.

    A wider bump's grows as its width to the power ``smoothness``, but never beyond an area's.
    """

    area: float
    line: float
    onward: float
    bump: float
    smoothness: float

    def by_level(self, count: int) -> Array:
        """For the constants, the steps past the tips, and then the bumps of each width."""
        bumps = self.bump * _WIDENING ** (self.smoothness * np.arange(count - 2))
        return np.r_[self.line, self.onward, np.minimum(bumps, self.area)]


def _refined(chain: Array, sites: cKDTree) -> tuple[Array, Array]:
    """The chain with no segment longer than the local spacing of the sites, and its vertices' distances in those."""
    while True:
        middles = (chain[1:] + chain[:-1]) / 2
        lengths = np.hypot(*np.diff(chain, axis=0).T) / np.maximum(
            sites.query(middles, [min(6, sites.n)])[0][:, 0], 1e-100
        )
        long = np.flatnonzero(lengths > 1)
        if not len(long) or lengths.max() > 1e50:
            return chain, np.r_[0, np.cumsum(np.minimum(lengths, 1))]
        chain = np.insert(chain, long + 1, middles[long], axis=0)


def _banks(chains: list[Array], sites: cKDTree) -> tuple[list[Array], Array, Array]:
    """The banks of all the chains; their tips; and the line on from each tip, about as long as what leads to it."""
    banks, *rest = zip(*(banks_and_tips(*_refined(chain, sites)) for chain in chains))
    tips, vectors = map(np.vstack, rest)
    meeting = Counter(tuple(end) for chain in chains for end in chain[[0, -1]])
    free = np.array([meeting[tuple(tip)] < 3 for tip in tips], bool) & vectors.any(axis=1)  # a junction is no tip
    return [bank for some in banks for bank in some], tips[free], 2 * vectors[free]


def _bumps(along: Array, width: float, closed: bool) -> tuple[Array, Array, Array, int]:
    """Vertices, bump numbers, heights and the count, for Gaussian bumps one width apart. Their squares sum to 1."""
    count = math.ceil(along[-1] / width)
    scaled = along[:, None] * count / along[-1]
    knots = np.round(scaled).astype(int) + np.arange(-3, 4)
    heights = np.maximum(np.exp(-0.5 * (scaled - knots) ** 2) - math.exp(-0.5 * 3.5**2), 0) / math.pi**0.25
    numbers = knots % count if closed else knots + 3
    return np.repeat(np.arange(len(along)), 7), numbers.ravel(), heights.ravel(), count if closed else count + 7


def subtended(places: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """(places, segments) values of ∫ h dθ/2π, for a height that is 1 at the start, or the end, and 0 at the other.

    For a place d to the left of the point t along a segment of length L, ∫ u dθ = tθ + d·log(r_end / r_start).
    """
    vectors, lengths = ends - starts, np.hypot(*(ends - starts).T)
    units = vectors / lengths[:, None]
    t = places @ units.T - np.sum(starts * units, axis=1)
    d = places @ (units[:, ::-1] * [-1, 1]).T - cross(units, starts)
    squared, beyond = d * d + 1e-300, t - lengths
    angle = np.arctan2(d * lengths, squared + t * beyond)
    at_end = (t * angle + 0.5 * d * (np.log(squared + beyond**2) - np.log(squared + t**2))) / lengths
    return (angle - at_end) / (2 * np.pi), at_end / (2 * np.pi)


def _carried_on(places: Array, tips: Array, onwards: Array) -> Array:
    """(places, tips, blurs) effects of a unit height on the lines from ``tips`` to ``tips + onwards``.

    No barrier is there, so the jump is blurred over a wedge that opens from the tip.
    """
    offsets, squared = places[:, None] - tips, np.sum(onwards**2, axis=1)
    t, d = np.sum(offsets * onwards, axis=2) / squared, cross(onwards, offsets) / squared
    angle, bearing = np.arctan2(d, d * d + t * (t - 1)), np.arctan2(np.abs(d), t)
    return angle[..., None] / (2 * np.pi) * np.tanh(bearing[..., None] / _BLURS)


def _may_be_felt(points: Array, flat: Array, radii: Array | None) -> Array:
    if radii is None or not len(flat):
        return np.ones(len(points), bool)
    centre = flat.mean(axis=0)
    return np.hypot(*(points - centre).T) <= np.max(radii[:, 0] + np.hypot(*(flat - centre).T))


def _felt(points: Array, flat: Array, radii: Array) -> Array:
    """(places, points) shares, which fall smoothly to 0 at each place's radius."""
    return np.maximum(1 - cdist(flat, points, "sqeuclidean") / radii**2, 0) ** 2


class Terms(NamedTuple):
    """ψ at some places: the (places, terms) ``values`` of the terms that they feel, and each place's closed area.

    For many places the values are sparse, and a part of them is dense.
    """

    values: Any
    numbers: Array
    area: Array

    def at(self, rows: Array | slice) -> Terms:
        values = self.values[rows]
        if isinstance(values, np.ndarray):
            return Terms(values, self.numbers, self.area[rows])
        felt = np.unique(values.indices)
        return Terms(values[:, felt].toarray(), self.numbers[felt], self.area[rows])


class Steps:
    """``sizes`` start as a guess from the data's variance."""

    def __init__(self, barriers: Barriers, sites: Array, variance: float) -> None:
        self.barriers, self.sizes = barriers, StepSizes(4 * variance, variance, variance, variance / 100, 2.0)
        flat = barriers.locate(sites).flat
        tree, vertices, entries, first = cKDTree(flat, balanced_tree=False), [], [], 0
        levels: list[int] = []
        banks, self._tips, self._onwards = _banks(barriers.chains, tree)
        for chain in banks:
            checkpoint()
            chain, along = _refined(chain, tree)
            closed, rows = is_ring(chain), np.arange(len(chain))
            widths = _NARROWEST * _WIDENING ** np.arange(12)
            parts = [(rows, 0 * rows, np.ones(len(rows)), 1)]
            parts += [_bumps(along, width, closed) for width in widths[widths < along[-1] / (4 if closed else 1)]]
            for level, (rows, numbers, heights, count) in enumerate(parts):
                entries.append((heights, first + rows, len(levels) + numbers))
                levels += [level + (level > 0)] * count  # level 1 is for the tips
            vertices.append(chain)
            first += len(chain)
        heights, rows, columns = map(np.concatenate, zip(*entries))
        self._heights = csr_matrix((heights, (rows, columns)), (first, len(levels)))  # (vertices, terms)
        self._vertices, self._level = np.vstack(vertices), np.array(levels + [1] * len(self._tips) * len(_BLURS))
        self.levels = int(self._level.max(initial=1)) + 1
        self._starts = np.concatenate([np.arange(len(chain)) < len(chain) - 1 for chain in vertices])
        exact = len(sites) <= _EXACT_SITES and first <= _EXACT_VERTICES
        stride = max(min(_FELT_SITES, len(sites) // 4) // 16, 1)
        self._thinned = None if exact else cKDTree(flat[tree.indices[::stride]])

    def scaled(self, factor: float) -> Steps:
        return self.sized(StepSizes._make([*(factor * each for each in self.sizes[:-1]), self.sizes.smoothness]))

    def sized(self, sizes: StepSizes) -> Steps:
        other = copy.copy(self)
        other.sizes = sizes
        return other

    def _at_vertices(self, flat: Array, radii: Array | None) -> tuple[Array, Array]:
        """Some vertices, and the (places, vertices) effect of a unit height at each."""
        felt, centre = _may_be_felt(self._vertices, flat, radii), flat.sum(axis=0) / max(len(flat), 1)
        starts = np.flatnonzero(self._starts & (felt | np.roll(felt, -1)))
        vertices = np.union1d(starts, starts + 1)
        slots, effects = np.searchsorted(vertices, starts), np.zeros((len(flat), len(vertices)))
        ends = self._vertices[starts] - centre, self._vertices[starts + 1] - centre
        for start in range(0, len(flat), step := 1 + _BATCH_CELLS // (1 + len(starts))):
            checkpoint()
            part = slice(start, start + step)
            effects[part, slots], at_end = subtended(flat[part] - centre, *ends)
            effects[part, slots + 1] += at_end
        if radii is not None:
            effects *= _felt(self._vertices[vertices], flat, radii)
        return vertices, effects

    def _sparse_terms(self, positions: Array) -> Terms:
        chunks, entries = compact_chunks(positions, CHUNK_POINTS // 8), []
        for rows, part in zip(chunks, map_chunks(lambda rows: self.terms(positions[rows]), chunks)):
            place, term = np.nonzero(part.values)
            entries.append((part.values[place, term], rows[place], part.numbers[term]))
        values, places, numbers = map(np.concatenate, zip(*entries))
        matrix = csr_matrix((values, (places, numbers)), (len(positions), len(self._level)))
        return Terms(matrix, np.arange(len(self._level)), self.barriers.locate(positions).area)

    def _past_tips(self, flat: Array, radii: Array | None) -> tuple[Array, Array]:
        """The numbers of some tips' terms, and their (places, terms) values."""
        tips = np.flatnonzero(_may_be_felt(self._tips, flat, radii))
        effects = _carried_on(flat, self._tips[tips], self._onwards[tips])
        if radii is not None:
            effects *= _felt(self._tips[tips], flat, radii)[..., None]
        numbers = self._heights.shape[1] + len(_BLURS) * tips[:, None] + np.arange(len(_BLURS))
        return numbers.ravel(), effects.reshape(len(flat), numbers.size)

    def terms(self, positions: Array) -> Terms:
        if len(positions) > CHUNK_POINTS:
            with portion(0, 0):
                return self._sparse_terms(positions)
        spots, radii = self.barriers.locate(positions), None
        if self._thinned is not None:
            radii = np.maximum(self._thinned.query(spots.flat, [min(16, self._thinned.n)])[0], 1e-100)
        vertices, effects = self._at_vertices(spots.flat, radii)
        heights = self._heights[vertices]
        used = np.unique(heights.indices)
        numbers, onward = self._past_tips(spots.flat, radii)
        return Terms(np.hstack([effects @ heights[:, used], onward]), np.r_[used, numbers], spots.area)

    def _variances(self, numbers: Array) -> Array:
        return self.sizes.by_level(self.levels)[self._level[numbers]]

    def part_variances(self) -> Array:
        """For the parts that :meth:`by_level` gives."""
        return np.r_[self.sizes.area, self.sizes.by_level(self.levels)]

    def between(self, first: Terms, second: Terms) -> Array:
        """The steps' covariance, as (first places, second places)."""
        first, second = first.at(slice(None)), second.at(slice(None))
        shared, left, right = np.intersect1d(first.numbers, second.numbers, True, True)
        lines = (first.values[:, left] * self._variances(shared)) @ second.values[:, right].T
        return lines + self.sizes.area * (first.area[:, None] == second.area)

    def stacked(self, first: Terms, rows: Array, second: Terms, columns: Array) -> Array:
        """The same for each block of (blocks, r) ``rows`` and (blocks, c) ``columns``, over the terms that it feels."""

        def entries(terms: Terms, chosen: Array) -> tuple[Array, Array, Array, Array]:
            found = coo_matrix(terms.values[chosen.ravel()])
            return *np.divmod(found.row, chosen.shape[1]), terms.numbers[found.col], found.data

        block, column, term, values = entries(second, columns)
        felt = np.zeros((len(rows), len(self._level)), bool)
        felt[block, term] = True
        slots = np.cumsum(felt, axis=1) * felt  # slot 0 takes the terms that the columns do not feel
        left, right = (np.zeros((*each.shape, slots.max(initial=0) + 1)) for each in (rows, columns))
        right[block, column, slots[block, term]] = values * self._variances(term)
        block, row, term, values = entries(first, rows)
        left[block, row, slots[block, term]] = values
        return left @ right.swapaxes(1, 2) + self.sizes.area * (first.area[rows, None] == second.area[columns][:, None])

    def variance(self, terms: Terms) -> Array:
        squares = terms.values**2 if isinstance(terms.values, np.ndarray) else terms.values.power(2)
        return squares @ self._variances(terms.numbers) + self.sizes.area

    def draw(self, terms: Terms, count: int, generator: np.random.Generator) -> Array:
        """(places, count) random steps."""
        areas, area = np.unique(terms.area, return_inverse=True)
        heights = np.sqrt(self._variances(terms.numbers))[:, None] * generator.normal(size=(len(terms.numbers), count))
        return terms.values @ heights + generator.normal(0, math.sqrt(self.sizes.area), (len(areas), count))[area]

    def by_level(self, terms: Terms) -> Array:
        """(1 + levels, places, places) parts of the covariance at unit variance: the areas', and then each level's."""
        parts = (terms.values[:, self._level[terms.numbers] == level] for level in range(self.levels))
        return np.array([terms.area[:, None] == terms.area, *(part @ part.T for part in parts)], float)
