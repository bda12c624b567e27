"""The borders that region merging draws again and again in subsamples. They describe the map, and test nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.checks import Array
from ..base.execution import map_chunks
from .regions import NOISE_COST, Regions, noise_between
from .sides import Sides

_KEPT = 0.7  # of the observations, in a subsample
_FEWEST = 6  # observations in a region
_RECURS, _LEAST_JUMP, _SHORTEST = 0.8, 2.0, 3.0  # for a line: a share, and so many times the noise and the spacing
# Rough ground has steady borders everywhere. The highest are kept, up to so many spacings of line for each place, or
# so many times the map's width.
_MOST_LINE, _MOST_CROSSINGS = 0.12, 3
_CARRIED = 0.85  # a line carries on for as long as it has this much of what it needs

# For a map with no line: shares of its noise, each of which halves the cost at which merging stops. A line must then
# recur more often than not, along a share of the map's width. Pure noise gives short ones, and more at finer shares.
_FINER, _MOSTLY, _BROAD = 0.5 ** (np.arange(1, 4) / 2), 0.5, 0.25


def subsamples(regions: Regions, count: int, zone: Callable[[Regions], Array]) -> Iterator[Array]:
    """Labels from each. A region that is left out has no weight, so it merges with a neighbour at no cost."""

    def labels(number: int) -> Array:
        kept = np.random.default_rng(number).random(len(regions)) < _KEPT
        return zone(replace(regions, weights=regions.weights * kept / _KEPT, sums=regions.sums * kept[:, None] / _KEPT))

    return map_chunks(labels, range(count))


def beside_border(labels: Array, pairs: Array) -> Array:
    """Whether each has a neighbour with another label."""
    beside = np.zeros(len(labels), bool)
    beside[pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]] = True
    return beside


def local_levels(regions: Regions, labels: Array) -> Array:
    """Each region's mean with its neighbours in the same zone, and with theirs."""
    alike = regions.borders.copy()
    alike.data = 1.0 * (labels[regions.rows] == labels[alike.indices])
    sums = np.column_stack([regions.weights, regions.sums])
    for _ in range(2):
        sums = sums + alike @ sums
    return sums[:, 1:] / np.maximum(sums[:, :1], 1e-300)


class Border(NamedTuple):
    """A path with the higher side on its left."""

    path: Array
    jump: float
    recurrence: float


class SteadyBorders:
    """For each of the ``sides``: the ``jumps`` at the borders, and how often one ``recurs`` beside it.

    Its ``strength`` is the jump across it, averaged over subsamples, where it is 0 in those that have no border there.
    """

    def __init__(self, sides: Sides, values: Array, weights: Array, noise: float, draws: int, is_faint: bool) -> None:
        self.sides, self._noise, (first, second) = sides, noise, sides.pairs.T
        self._least_recurrence = _MOSTLY if is_faint else _RECURS
        self._shortest = max(_SHORTEST, is_faint * _BROAD * len(values) ** 0.5)
        regions = Regions.of(values[:, None] / noise, weights, sides.pairs, sides.lengths)

        def zone(some: Regions) -> Array:
            return some.merged(NOISE_COST, min(_FEWEST, len(values) / 8))[1]

        def jumps(labels: Array) -> Array:
            levels = noise * local_levels(regions, labels)[:, 0]
            return (levels[first] - levels[second]) * (labels[first] != labels[second])

        self.recurs, self.strength = np.zeros((2, len(first)))
        for labels in subsamples(regions, draws, zone):
            self.recurs += beside_border(labels, sides.pairs)[sides.pairs].any(axis=1) / draws
            self.strength += np.abs(jumps(labels)) / draws
        self.labels = regions.relaxed(zone(regions), NOISE_COST / 2)
        self.levels, self.jumps = noise * local_levels(regions, self.labels)[:, 0], jumps(self.labels)

    def lines(self, unwanted: Callable[[Array], Array] | None = None) -> list[Border]:
        """Those that are steady, high and long, sharpest first, except at the places that a function marks."""
        sides, heights = self.sides, np.abs(self.jumps)
        merit = np.minimum(self.recurs / self._least_recurrence, heights / (_LEAST_JUMP * self._noise))
        chosen = np.flatnonzero(merit >= _CARRIED)
        if unwanted:
            chosen = chosen[~unwanted(sides.places[sides.pairs[chosen]].mean(axis=1))]
        chains = [
            (chain, is_ring)
            for chain, is_ring in sides.chains(chosen, self.jumps[chosen])
            if len(chain) > 2 and sides.lengths[chain] @ (merit[chain] >= 1) >= self._shortest
        ]
        lengths = np.array([sides.lengths[chain].sum() for chain, _ in chains])
        jumps, recurs = (
            np.array([sides.lengths[chain] @ each[chain] for chain, _ in chains]) / lengths
            for each in (heights, self.recurs)
        )
        order, count = np.argsort(-jumps * recurs * lengths / (lengths + _SHORTEST), kind="stable"), len(sides.places)
        room = max(_MOST_LINE * count, _MOST_CROSSINGS * count**0.5)
        kept = order[np.cumsum(lengths[order]) - lengths[order] < room].tolist()
        return list(
            map(Border, sides.paths([chains[each] for each in kept]), jumps[kept].tolist(), recurs[kept].tolist())
        )


def ever_finer(
    sides: Sides, values: Array, weights: Array, draws: int, least_noise: float = 0
) -> Iterator[SteadyBorders]:
    """The borders that stand out from the noise; and then, for a map that has none, those of ever finer mergings."""
    noise = float(noise_between(values[:, None], sides.pairs)[0])
    yield SteadyBorders(sides, values, weights, max(noise, least_noise), draws, False)
    for finer in (noise * _FINER).tolist():
        if finer > least_noise:
            yield SteadyBorders(sides, values, weights, finer, draws, True)
