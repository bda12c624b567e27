"""What a break is tested on: sites that are separate observations, and the jump that rounding alone can make.

Rounding, resampling and repeated visits all make neighbours more alike than the field is. The noise then seems tiny,
and every ordinary difference seems a cliff.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..base.checks import Array
from ..base.execution import map_points
from .sites import Sites

_CLUMP, _AROUND = 0.25, 48  # a clump's radius in spacings, and the neighbours over which that spacing is taken
_TERRACED = 0.25, 0.4  # shares of neighbours with equal values: noise of one rounding step gives 0.27
_FEWEST_BLOCKS = 30
_LARGEST_BLOCK = 8  # in usual blocks; a larger patch of one value is a real plain, such as dry land in a rain map


class Footing(NamedTuple):
    """``terrace`` is the rounding step if noise does not hide it, and otherwise 0."""

    sites: Sites
    terrace: float
    notes: list[str]


def rounding_step(values: Array) -> float:
    """The usual gap between the distinct values, if most gaps are that one. Two values are classes, not rounding."""
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > 1e-9 * np.ptp(values)]
    if len(gaps) < 2:
        return 0.0
    step = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    return step if np.sum(np.abs(gaps / step - 1) < 0.02) >= max(2, len(gaps) / 3) else 0.0


def _merged(sites: Sites, group: Array) -> Sites:
    """One site for each group. Its members share much of their error, so together they count as at most two."""
    group = np.unique(group, return_inverse=True)[1]
    totals = np.bincount(group, sites.weights)
    x, y, values = (np.bincount(group, sites.weights * each) / totals for each in (*sites.flat.T, sites.values))
    weights = np.minimum(2 * totals / (1 + np.bincount(group)), 2 * sites.weights.max())
    return Sites(np.column_stack([x, y]), values, weights, sites.noise)


def _blocks(sites: Sites, neighbours: Array, equal: Array) -> Array | None:
    """Each site's patch of one value, if the map is made of many such, as when it was read from a coarser one."""
    rows = np.nonzero(equal)[0]
    links = coo_matrix((np.ones(len(rows)), (rows, neighbours[equal])), shape=(len(sites),) * 2)
    block = connected_components(links, directed=False)[1]
    sizes = np.bincount(block)
    shared = sizes[sizes > 1]
    small = sizes[block] <= _LARGEST_BLOCK * np.median(shared) if len(shared) else np.zeros(len(sites), bool)
    repeated = small & (sizes[block] > 1)
    if len(shared) < _FEWEST_BLOCKS or repeated.mean() < 0.5 or len(np.unique(sites.values[repeated])) < 10:
        return None
    return np.where(small, block, len(sizes) + np.arange(len(sites)))


def _clumps(sites: Sites) -> Array:
    """For each site, the one that leads its clump: the first within reach that does not follow another."""
    count = min(_AROUND, len(sites))
    found = map_points(lambda flat: np.dstack(sites.tree.query(flat, [*range(1, 9), count])), sites.flat)
    distances, near, radii = found[:, :-1, 0], found[:, :-1, 1].astype(int), found[:, -1, 0] * np.sqrt(np.pi / count)
    close = distances <= _CLUMP * np.minimum(radii[:, None], radii[near])
    leader, free = np.arange(len(sites)), np.ones(len(sites), bool)
    for row in np.flatnonzero(close[:, 1]).tolist():
        if free[row]:
            members = near[row, close[row] & free[near[row]]]
            leader[members], free[members] = row, False
    return leader


def footing_of(sites: Sites) -> Footing:
    if len(sites) < 2:
        return Footing(sites, 0.0, [])
    neighbours = map_points(lambda flat: sites.nearest(flat, 7)[1][:, 1:], sites.flat)
    differences = np.abs(sites.values[neighbours] - sites.values[:, None])
    equal = differences <= 1e-9 * np.ptp(sites.values)
    step, notes = rounding_step(sites.values), []
    terrace = step * float(np.interp(equal.mean(), _TERRACED, [0, 1]))
    if terrace:
        notes.append(f"The values are rounded to {step:g}, so a jump of that much is not taken for a break.")
    stepped_by_rounding = not equal.all() and np.median(differences[~equal]) < 1.5 * step
    if not stepped_by_rounding and (block := _blocks(sites, neighbours, equal)) is not None:
        sites = _merged(sites, block)
        notes.append(f"Neighbours often repeat one value, so breaks are tested on {len(sites):,} patches of them.")
    while len(sites) > _AROUND:
        before, sites = len(sites), _merged(sites, _clumps(sites))
        if len(sites) > 0.85 * before:  # random points lose a tenth
            break
    return Footing(sites, terrace, notes)
