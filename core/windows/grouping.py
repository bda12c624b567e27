"""Groups nearby locations with the observations within their reach."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from ..base.checks import Array
from ..base.execution import checkpoint, split_in_two

TIE = 1e-9  # squared distances this close, relatively, are equal
CACHED_PAIRS = 1 << 16
PATH_ROWS = 128  # near a barrier, this many locations repay the work of finding what stands in their way
_MOST_PAIRS = 1 << 21
_LONG_SIDE = 0.7  # of the longest


class Searchable(Protocol):
    positions: Array

    def within(self, centre: Array, radius: float) -> Array: ...


def reachable(observations: Searchable, points: Array, reach: Array, sort_key: Array | None) -> Array:
    """At least all the observations within the reach of some point, in the order of ``sort_key``."""
    low, high = points.min(axis=0), points.max(axis=0)
    rows = observations.within((low + high) / 2, float(np.linalg.norm(high - low) / 2 + reach.max()) * (1 + 10 * TIE))
    return rows if sort_key is None else rows[np.argsort(sort_key[rows], kind="stable")]


def group_by_reach(
    observations: Searchable,
    points: Array,
    reach: Array,
    sort_key: Array | None = None,
    few_rows: int = 8,
    most_pairs: int = CACHED_PAIRS,
) -> Iterator[tuple[Array, Array]]:
    """Yield groups of rows with at least all the observations that lie within each one's ``reach``."""
    if not len(points):
        return
    candidates = reachable(observations, points, reach, sort_key)
    spans = np.vstack([points.T, -points.T, reach])
    waiting = [(np.arange(len(points)), candidates, observations.positions.take(candidates, axis=0).T.copy())]
    while waiting:
        checkpoint()
        rows, members, positions = waiting.pop()
        limits = spans.take(rows, axis=1).max(axis=1)[:, None]
        gaps = positions - np.minimum(np.maximum(positions, -limits[len(positions) : -1]), limits[: len(positions)])
        kept = (np.einsum("ij,ij->j", gaps, gaps) <= (limits[-1, 0] * (1 + 10 * TIE)) ** 2).nonzero()[0]
        if len(kept) < len(members):
            members, positions = members[kept], positions.take(kept, axis=1)
        pairs = len(rows) * len(members)
        if len(rows) > 1 and pairs > (_MOST_PAIRS if len(rows) <= few_rows else most_pairs):
            waiting.extend((half, members, positions) for half in split_in_two(points, rows))
        elif pairs:
            yield rows, members


def distances_from(centre: Array, positions: Array) -> Array:
    return cdist(centre[None], positions)[0]


def quarters(axes: Array) -> list[Array]:
    """The columns of (axes, locations), parted at the middle of each long side. The parts are nearly square."""
    low, high = axes.min(axis=1).tolist(), axes.max(axis=1).tolist()
    longest, parts = max(np.subtract(high, low)), [np.arange(axes.shape[1])]
    for axis, start, end in zip(axes, low, high):
        if end - start >= _LONG_SIDE * longest:
            beyond = axis > (start + end) / 2
            parts = [part[side[part]] for side in (~beyond, beyond) for part in parts]
    return [part for part in parts if len(part)]
