"""From many small regions to a few zones: how many, where, and in which classes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..base.checks import Array
from .regions import NOISE_COST, Regions
from .steady import beside_border, subsamples

_FEWEST, _LEAST_SHARE = 6, 0.005  # of the observations, in a zone. A small sample may have an eighth of them in one.
_WORTHWHILE = 0.1  # a further zone must cut what zones could yet explain by about this share
_OUT_OF_REACH = 0.02  # of what they can explain, which counts as left over whatever their number
_TIED = 1e-6  # as a cost
_ROUNDING = 0.05  # a border costs this share of what would remove a zone, so that smooth ground gives no tendrils
_DRAWS = 12
_CURVE = 30  # zones


class _Level(NamedTuple):
    """``labels`` lead from the regions of the level before to these."""

    regions: Regions
    labels: Array


def _grown(regions: Regions, weight: float, area: float) -> list[_Level]:
    """Regions grow side by side, fourfold at each level, until all are large enough to be zones."""
    levels = [_Level(regions, np.arange(len(regions)))]
    sizes = max(weight / np.median(regions.weights[regions.weights > 0]), area / regions.areas.mean(), 1)
    for share in 4.0 ** np.arange(-math.floor(math.log(sizes, 4)), 1):
        levels.append(_Level(*levels[-1].regions.merged(0, share * weight, share * area)))
    return levels


def _count(merges: list[tuple[Regions, Array]]) -> int:
    """``merges`` has the regions for each count, from 1 up. No zone is added that noise could have made."""
    noise_cost = NOISE_COST / 2 + merges[0][0].sums.shape[1] - 1
    clear = [regions for regions, _ in merges if regions.cheapest()[0].min() >= noise_cost]
    explained = np.maximum([regions.explained for regions in clear], 0)
    left = (1 + _OUT_OF_REACH) * explained.max() - explained + 1e-100
    return len(clear[int(np.argmin(np.log(left) + _WORTHWHILE * np.array([len(each) for each in clear])))])


class Zoning:
    """``labels`` has each region's zone. ``curve`` is the sum of squares that 1, 2, … zones explain."""

    def __init__(self, regions: Regions, count: int | None, fewest_zones: int, least_area: float) -> None:
        total, self._regions, self._least_area = float(regions.weights.sum()), regions, least_area
        self._least_weight = max(min(_FEWEST, total / 8), _LEAST_SHARE * total)
        while len((levels := _grown(regions, self._least_weight, least_area))[-1].regions) < 2 * (
            count or fewest_zones
        ):
            if self._least_weight <= regions.weights.min():
                break
            self._least_weight /= 2
        merges = list(levels[-1].regions.one_by_one())[::-1]
        merges = [each for each in merges if each[0].cheapest()[0].min() > _TIED]
        islands = int(levels[-1].regions.pieces(np.zeros(len(levels[-1].regions), int)).max()) + 1
        wanted = count or max(_count(merges), fewest_zones, islands)
        self.curve = np.array([each.explained for each, _ in merges[: max(_CURVE, 2 * wanted)]])
        labels = next(labels for each, labels in merges[::-1] if len(each) <= wanted)
        self._count = int(labels.max()) + 1
        least = float(levels[-1].regions.joined(labels).cheapest()[0].min())
        self._cost = max(NOISE_COST / 2, _ROUNDING * least if islands < self._count else 0)
        for coarse, fine in zip(levels[::-1], levels[-2::-1]):
            labels = self._relaxed(fine.regions, labels[coarse.labels])
        self.labels = labels

    def _relaxed(self, regions: Regions, labels: Array) -> Array:
        """Unless that would cost a zone its place or its size."""
        moved = regions.in_one_piece(regions.relaxed(labels, self._cost))
        zones = regions.joined(moved)
        is_whole = len(zones) == self._count and zones.areas.min() >= self._least_area
        return moved if is_whole and zones.weights.min() >= self._least_weight / 2 else labels

    def recurrence(self) -> Array:
        """For each region, the share of subsamples in which as many zones have a border beside it."""

        def zone(some: Regions) -> Array:
            levels = _grown(some, self._least_weight, self._least_area)
            labels = [
                each
                for regions, each in levels[-1].regions.one_by_one()
                if len(regions) >= self._count or len(regions) == len(levels[-1].regions)
            ][-1]
            for coarse, fine in zip(levels[::-1], levels[-2::-1]):
                labels = fine.regions.relaxed(np.unique(labels[coarse.labels], return_inverse=True)[1], self._cost)
            return labels

        pairs = self._regions.touching
        return np.mean([beside_border(labels, pairs) for labels in subsamples(self._regions, _DRAWS, zone)], axis=0)


def classes_of(means: Array, weights: Array, count: int) -> Array:
    """Ward's (1963) clusters of the zones, wherever they lie, and then k-means."""
    pairs = np.column_stack(np.triu_indices(len(means), 1))
    zones = Regions.of(means, weights, pairs, np.ones(len(pairs)))
    labels = np.arange(len(means))
    while labels.max() + 1 > count:
        classes = zones.joined(labels)
        classes.borders.data[:] = 1
        steps = classes.one_by_one()
        labels = [next(steps), next(steps)][1][1][labels]
    moved = zones.relaxed(labels, 0)
    return moved if len(set(moved)) == len(set(labels)) else labels
