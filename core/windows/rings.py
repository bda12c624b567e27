"""The distance to the k-th neighbour for a large k, in a time that grows as √k.

Within r of a centre c, and for any pivot q, the squared distance to an observation p is

    |x − p|² = |c − p|² + tilt(x) ± 2r·|p − q|,    with tilt(x) = |x − q|² − |c − q|².

If the k-th is known to within a margin of the centre's plus the tilt, only a thin ring of observations can be it. Those
inside are counted, and the ring passes to smaller squares. With q the mean of those on the rim, a small margin nearly
always holds. Where it proves not to, the work is done again with one that must.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from ..base.checks import Array
from ..base.execution import checkpoint
from .grouping import CACHED_PAIRS, TIE, distances_from, quarters

_LEAF_PAIRS = 80_000  # selecting among fewer is quicker than parting the locations again
_FEWEST_PARTED = 12
_USUAL_MARGIN, _CHANCE_MARGIN = 0.02, 2.0  # shares of the sure margin; the second is over the root of the rim's count


def _select_in_place(squared: Array, rank: int) -> Array:
    squared.view(np.int64).partition(rank, axis=-1)  # the same order, and quicker
    return squared[..., rank]


def _search(positions: Array, points: Array, k: int, hopeful: bool) -> Array:
    """NaN where a ``hopeful`` margin failed."""
    kth, least, most = np.empty(len(points)), np.full(len(points), -np.inf), np.full(len(points), np.inf)
    waiting = [(np.arange(len(points)), positions, k - 1)]
    while waiting:
        checkpoint()
        rows, ring, rank = waiting.pop()
        part = points.take(rows, axis=0)
        centre = part.mean(axis=0)
        radius, excess = distances_from(centre, part).max(), cdist(centre[None], ring, "sqeuclidean")[0]
        middle = float(_select_in_place(excess.copy(), rank))
        excess -= middle
        on_rim = np.abs(excess) <= radius * math.sqrt(middle)
        count = np.count_nonzero(on_rim)
        pivot = on_rim @ ring / count
        widths = distances_from(pivot, ring) * (2 * radius)
        chance = _USUAL_MARGIN + _CHANCE_MARGIN / math.sqrt(count) + radius / (math.sqrt(middle) or 1e-100)
        rounding = TIE * (middle + radius**2)
        margin = widths.max() * (min(chance, 1) if hopeful else 1) + rounding
        guess = middle + distances_from(pivot, part) ** 2 - np.square(centre - pivot).sum()
        least[rows], most[rows] = np.maximum(least[rows], guess - margin), np.minimum(most[rows], guess + margin)
        widths += margin + rounding
        rank -= np.count_nonzero(excess < -widths)
        ring = ring.compress(np.abs(excess) <= widths, axis=0)
        parts = quarters(part.T) if len(rows) >= _FEWEST_PARTED and len(rows) * len(ring) > _LEAF_PAIRS else []
        if len(parts) > 1:
            waiting.extend((rows[each], ring, rank) for each in parts)
            continue
        for start in range(0, len(rows), step := 1 + CACHED_PAIRS // len(ring)):
            squared = cdist(part[start : start + step], ring, "sqeuclidean")
            kth[rows[start : start + step]] = _select_in_place(squared, rank)
    return np.where((least <= kth) & (kth <= most), kth, np.nan) if hopeful else kth


def kth_in_rings(positions: Array, points: Array, k: int) -> Array:
    """Squared distances from some points to the k-th nearest of the positions."""
    kth = _search(positions, points, k, True)
    missed = np.isnan(kth)
    if missed.any():
        kth[missed] = _search(positions, points[missed], k, False)
    return kth
