"""Kriging of many sites, as a smooth blend of simple kriging on overlapping patches, about one trend.

The equations are those of :class:`Direct`. Patches of one size are worked as a stack: one at a time, most of the work
would be Python's, and threads would only wait for each other.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs
from scipy.sparse import csr_matrix

from ..base.checks import Array
from ..base.execution import batches, checkpoint
from ..geometry.area import Area
from .covariance import factorise
from .cover import Cover, Neighbours, Node
from .direct import BATCH_CELLS, Direct, error_variances, inverted
from .model import GaussianModel, Points, Sample, Trend

_TREND_SITES = 1000
_KEPT_PATCHES = 1000  # with their inverses, which take most of the memory. A tile needs fewer.
_SIZE_STEP, _DEAF = 8, 1e30  # a patch is padded to a multiple of so many sites, whose noise is so many sills
_MOST_ROWS = 256


class _Patch(NamedTuple):
    """Its m sites, their dual weights and, if it was asked for, L⁻¹. In a stack, each has a first axis of patches."""

    members: Array
    dual: Array
    inverse: Any


def _alike(sizes: Array, counts: Array, least: Array | int) -> Iterator[list[int]]:
    """Numbers of patches that make a stack: of one size, with such like counts of rows that padding wastes little."""
    stack: list[int] = []
    cells, order = (sizes * np.maximum(counts, least)).tolist(), np.lexsort([counts, sizes]).tolist()
    for number in order:
        is_full = len(stack) * cells[number] > BATCH_CELLS
        if stack and (is_full or sizes[number] > sizes[stack[0]] or counts[number] > 2 * counts[stack[0]] + _SIZE_STEP):
            yield stack
            stack = []
        stack.append(number)
    yield stack


class Patches:
    def __init__(self, model: GaussianModel, sample: Sample, trend: Trend, cover: Cover) -> None:
        self.model, self.sample, self.trend, self._cover = model, sample, trend, cover
        self._solved: dict[Node, _Patch] = {}

    @classmethod
    def of(cls, model: GaussianModel, sample: Sample, count: int, trend: Trend | None) -> Patches:
        """Each has its ``count`` nearest sites. An unknown trend is by least squares, corrected on thinned sites."""
        cover, x = Neighbours(sample.points.isotropic, count), sample.points.x
        if trend is None:
            beta, rows = np.linalg.lstsq(x.T @ x, x.T @ sample.z, rcond=1e-12)[0], cover.coarsest(_TREND_SITES)
            correction = Direct(model, sample._replace(z=sample.z - x @ beta).at(rows)).trend
            trend = Trend(beta + correction.beta, correction.root)
        return cls(model, sample, trend, cover)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solved": {}}

    def _solve(self, lists: Sequence[Array], size: int, with_inverse: bool) -> Iterator[_Patch]:
        checkpoint()
        sample, lengths = self.sample, np.array([[len(each)] for each in lists])
        members = np.array([each.take(np.arange(size), mode="clip") for each in lists])
        noise = np.where(np.arange(size) < lengths, sample.noise[members], _DEAF * self.model.sill)
        factors = factorise(self.model.stacked(sample.points, members, sample.points, members), noise)
        for each, factor, rest in zip(members, factors, sample.z[members] - sample.points.x[members] @ self.trend.beta):
            yield _Patch(each, dpotrs(factor.T, rest)[0], inverted(factor) if with_inverse else None)

    def _patches(self, nodes: Sequence[Node], with_inverse: bool) -> list[_Patch]:
        kept = _KEPT_PATCHES * (1 if with_inverse else 8)
        if len(self._solved) > kept:
            self._solved = dict(list(self._solved.copy().items())[-3 * kept // 4 :])
        found = {
            node: patch
            for node in nodes
            if (patch := self._solved.get(node)) and (patch.inverse is not None or not with_inverse)
        }
        by_size: dict[int, list[tuple[Node, Array]]] = {}
        for level, group in itertools.groupby((node for node in nodes if node not in found), lambda node: node[0]):
            wanted = list(group)
            for node, members in zip(wanted, self._cover.members(int(level), np.array(wanted)[:, 1:])):
                by_size.setdefault(len(members) + -len(members) % _SIZE_STEP, []).append((node, members))
        for size, listed in by_size.items():
            for part in batches(np.arange(len(listed)), 1 + len(listed) * size**2 // BATCH_CELLS):
                keys, lists = zip(*(listed[number] for number in part))
                found.update(zip(keys, self._solve(lists, size, with_inverse)))
        self._solved.update(found)
        return [found[node] for node in nodes]

    def _stacks(self, isotropic: Array, with_inverse: bool) -> Iterator[tuple[_Patch, Array, Array]]:
        """The patches that some locations use, with (patches, r) rows of those and shares. Padding has no share."""
        if not len(isotropic):
            return
        nodes, counts, rows, shares = self._cover.shares(isotropic)
        patches, ends = self._patches(nodes, with_inverse), np.cumsum(counts).tolist()
        patch, starts, counts = np.array(
            [
                (number, start, min(end - start, _MOST_ROWS))
                for number, (first, end) in enumerate(zip([0, *ends], ends))
                for start in range(first, end, _MOST_ROWS)
            ]
        ).T
        sizes = np.array([len(each.members) for each in patches])[patch]
        for some in _alike(sizes, counts, sizes // 2 * with_inverse):
            checkpoint()
            members, duals, inverses = zip(*(patches[number] for number in patch[some].tolist()))
            along = np.arange(counts[some[-1]])
            slots = starts[some, None] + np.minimum(along, counts[some, None] - 1)
            stack = _Patch(np.array(members), np.array(duals), np.array(inverses) if with_inverse else None)
            yield stack, rows[slots], shares[slots] * (along < counts[some, None])

    def _blend(self, isotropic: Array, with_inverse: bool, width: int, read: Callable[[_Patch, Array], Array]) -> Array:
        """From a function of a stack and its rows, which gives (patches, r, width)."""
        parts = [
            (shares.ravel(), rows.ravel(), read(stack, rows).reshape(rows.size, width))
            for stack, rows, shares in self._stacks(isotropic, with_inverse)
        ]
        if not parts:
            return np.zeros((0, width))
        shares, rows, results = map(np.concatenate, zip(*parts))
        return csr_matrix((shares, rows, np.arange(len(rows) + 1)), (len(rows), len(isotropic))).T @ results

    def predict(self, points: Points, with_variance: bool) -> Array:
        """As for :class:`Direct`. The variances are blended too, which can only overstate the blend's."""
        model, sites, (beta, root) = self.model, self.sample.points, self.trend
        prior, of_trend = model.variance(points), points.x @ root

        def read(stack: _Patch, rows: Array) -> Array:
            cross, variances = model.stacked(points, rows, sites, stack.members), np.zeros(rows.shape)
            if with_variance:
                white = cross @ stack.inverse.swapaxes(1, 2)
                unexplained = of_trend[rows] - white @ (stack.inverse @ (sites.x[stack.members] @ root))
                variances = error_variances(prior[rows], white, unexplained)
            return np.dstack([cross @ stack.dual[:, :, None], variances])

        results = self._blend(points.isotropic, with_variance, 2, read)
        results[:, 0] += model.centre + points.x @ beta
        return results

    def left_out(self, sites: Array) -> Array:
        def read(stack: _Patch, rows: Array) -> Array:
            own = np.arange(len(rows))[:, None], (stack.members[:, None] < sites[rows, None]).sum(axis=2)
            variances = 1 / np.einsum("bij,bij->bj", stack.inverse, stack.inverse)[own]
            return np.dstack([-stack.dual[own] * variances, variances])

        results = self._blend(self.sample.points.isotropic[sites], True, 2, read)
        return results + np.column_stack([self.model.centre + self.sample.z[sites], -self.sample.noise[sites]])

    def _weights(self, points: Points, stack: _Patch, rows: Array) -> Array:
        cross = self.model.stacked(points, rows, self.sample.points, stack.members)
        return cross @ stack.inverse.swapaxes(1, 2) @ stack.inverse

    def weights(self, points: Points) -> csr_matrix:
        entries = []
        for stack, rows, shares in self._stacks(points.isotropic, True):
            patch, slot = np.nonzero(shares)
            weights = shares[patch, slot, None] * self._weights(points, stack, rows)[patch, slot]
            entries.append((weights.ravel(), rows[patch, slot].repeat(weights.shape[1]), stack.members[patch].ravel()))
        values, rows, sites = map(np.concatenate, zip(*entries))
        return csr_matrix((values, (rows, sites)), (len(points.x), len(self.sample.z)))

    def smoothed(self, columns: Array, points: Points) -> Array:
        def read(stack: _Patch, rows: Array) -> Array:
            return self._weights(points, stack, rows) @ columns[stack.members]

        return self._blend(points.isotropic, True, columns.shape[1], read)

    def cut_to(self, area: Area) -> Patches:
        """With only the patches and sites that can serve the area."""
        cover, kept = self._cover.cut_to(np.array(area.mapped(self.model.isotropic).box))
        return Patches(self.model, self.sample.at(kept), self.trend, cover)
