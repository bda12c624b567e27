"""The search for edges in windows of scattered points, which ends in a few draws from each one's posterior."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from ..base.checks import Array
from ..base.execution import batches, checkpoint
from .averaged_steps import TERMS, SmoothFits
from .step_shapes import StepShapes

_DRAWS = 24
_SEARCH_CELLS = 120_000
_SHARP_POSTERIOR = 0.1  # a single binned candidate this likely means that the bins are too coarse
_REFINED_FAMILIES = 24

shapes_with = functools.cache(StepShapes)


class Edges(NamedTuple):
    """Equally likely draws (columns) for each window (rows). A height of 0 is a draw of no step."""

    family: Array
    level: Array
    height: Array

    def height_above(self, shapes: StepShapes, rows: Array, x: Array, y: Array) -> Array:
        """Roughly how far points lie on the upper side of each edge (a new last axis) of their windows."""
        return shapes.level(x, y, self.family[rows]) - self.level[rows]


def _binned_sums(shapes: StepShapes, x: Array, y: Array, amounts: Array) -> tuple[Array, Array]:
    """The running sums of each window's pulls and weighted terms, with the candidates on the first axis."""
    count = len(x)
    slots = shapes.slots(x, y)
    slots *= count
    slots += np.arange(count, dtype=np.int32)[:, None, None]
    starts = np.arange(x.size + 1, dtype=np.int32) * np.int32(shapes.families)
    bins = csc_matrix((np.ones(slots.size, np.float32), slots.ravel(), starts), (len(shapes.log_prior) * count, x.size))
    sums = shapes.sums_above((bins @ amounts.reshape(x.size, -1)).reshape(-1, count, TERMS + 1))
    return np.ascontiguousarray(sums[:, :, 0]), sums[:, :, 1:]


def _draw(chances: Array, heights: Array) -> tuple[Array, Array, Array]:
    """Evenly spaced draws from each window's candidates: which, how far through its probability, and its height."""
    marks, cumulative = ((np.arange(_DRAWS) + 0.5) / _DRAWS).astype(np.float32), np.cumsum(chances.T, axis=1)
    drawn = np.array([np.searchsorted(row, marks) for row in cumulative])
    rows, which = np.arange(len(drawn))[:, None], np.minimum(drawn, len(chances) - 1)
    through = np.clip(1 - (cumulative[rows, which] - marks) / chances[which, rows], 0.01, 0.99)
    return which, through, heights[which, rows] * (drawn < len(chances))


def _refine(
    shapes: StepShapes, fits: SmoothFits, chosen: Array, families: Array, x: Array, y: Array, amounts: Array
) -> tuple[Edges, Array]:
    """Search some families again with an offset in every gap between points, whose prior is the gap's width."""
    count, size = x.shape
    levels = shapes.levels_by_family(x, y, families)
    order = np.argsort(-levels, axis=2)
    levels = levels.take(order + np.arange(0, levels.size, size).reshape(count, -1, 1))
    gaps = -np.diff(levels, axis=2, append=levels[:, :, -1:])
    sums = amounts.reshape(-1, TERMS + 1).take(order + size * np.arange(count)[:, None, None], axis=0)
    sums = np.cumsum(sums, axis=2, out=sums).reshape(count, -1, TERMS + 1).swapaxes(0, 1)
    prior = np.log(shapes.family_share[families, None].astype(np.float32) * gaps / 2 + np.float32(1e-30))
    chances, heights, left = fits.weigh_steps(chosen, sums[:, :, 0], sums[:, :, 1:], prior.reshape(count, -1).T)
    which, through, height = _draw(chances, heights)
    cells = np.arange(count)[:, None], which // size, which % size
    return Edges(families[cells[:2]], levels[cells] - through * gaps[cells], height), left


def search_edges(
    shapes: StepShapes, fits: SmoothFits, x: Array, y: Array, weighted_terms: Array, allowed: Array
) -> Edges:
    """Draw each ``allowed`` window's edges, and refit its smooth part to allow for them."""
    amounts = np.concatenate([fits.pull[:, :, None], weighted_terms], axis=2, dtype=np.float32)
    edges = Edges(*(np.zeros((len(x), _DRAWS), kind) for kind in (np.int16, np.float32, np.float64)))
    if not allowed.any():
        return edges
    signs = np.flatnonzero(allowed & fits.shows_a_step(*_binned_sums(shapes_with(10, True), x, y, amounts)))
    for chosen in batches(signs, 1 + len(signs) * len(shapes.log_prior) // _SEARCH_CELLS):
        checkpoint()
        sums = _binned_sums(shapes, x[chosen], y[chosen], amounts[chosen])
        chances, heights, left = fits.weigh_steps(chosen, *sums, shapes.log_prior[:, None])
        which, _, edges.height[chosen] = _draw(chances, heights)
        edges.family[chosen], edges.level[chosen] = (
            which // shapes.bins,
            which % shapes.bins * (2 / shapes.bins) - 1.00001,
        )
        sharp = chances.max(axis=0) > _SHARP_POSTERIOR
        if sharp.any():
            rows = chosen[sharp]
            explained = (heights * sums[0])[:, sharp].reshape(shapes.families, shapes.bins, -1).max(axis=1)
            families = np.sort(np.argsort(-explained.T, axis=1, kind="stable")[:, :_REFINED_FAMILIES], axis=1)
            refined, left[sharp] = _refine(shapes, fits, rows, families, x[rows], y[rows], amounts[rows])
            edges.family[rows], edges.level[rows], edges.height[rows] = refined
        upper = edges.height_above(shapes, chosen[:, None], x[chosen], y[chosen]) >= 0
        steps = np.mean((upper - 0.5) * edges.height[chosen, None], axis=2)
        fits.allow_for_steps(chosen, np.einsum("nk,nkt->nt", steps, weighted_terms[chosen]), left)
    return edges
