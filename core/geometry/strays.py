"""Finds the few positions that lie far from all the others, as a swapped x and y or a failed geocode does."""

from __future__ import annotations

import numpy as np

from ..base.arithmetic import lengths
from ..base.checks import Array

_REMOTE = 10.0  # times as far from the middle as the farthest of the rest
_MOST_PLACES, _MOST_SHARE = 3, 0.02
# A second cluster of a real survey is seldom both so small and a hundred times the first one's width away.
_VERY_REMOTE, _MOST_SHARE_VERY_REMOTE = 200.0, 0.15
_FEWEST_OTHERS = 5


def _places(positions: Array) -> int:
    return len(np.unique(positions, axis=0))


def strays(positions: Array) -> Array:
    """Which positions are strays. They are at a few places, though any number of rows may share one of those."""
    radii = lengths(positions - np.median(positions[:: 1 + len(positions) // 20_000], axis=0))
    outer = np.sort(radii[radii >= np.median(radii)])
    for edge in outer[:-1][outer[1:] > _REMOTE * outer[:-1]]:
        far = radii > edge
        others = _places(positions[~far][:10_000])
        few = _places(positions[far]) <= max(min(_MOST_PLACES, others // 4), _MOST_SHARE * (~far).sum())
        if not few and radii[far].min() > _VERY_REMOTE * edge:
            few = _places(positions[far]) <= _MOST_SHARE_VERY_REMOTE * _places(positions)
        if few and others >= _FEWEST_OTHERS:
            return far
    return np.zeros(len(positions), bool)
