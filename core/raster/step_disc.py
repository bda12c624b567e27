"""Averaged steps in discs of cells of one size."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from ..base.checks import Array
from ..base.execution import batches, checkpoint
from ..breaks.averaged_steps import TERMS, Prior, SmoothFits, StepScreen, fitting_weights, quadratic_terms
from ..breaks.step_shapes import StepShapes
from .grain import Grain

_SEARCH_SIZE = 600_000  # candidates × windows in a batch
_COST_OF_OWN_WEIGHTS = 3  # a window whose NoData is unlike the others' takes this much more room in a batch


class _Candidates:
    """Running sums for a set of shapes, as a sparse matrix that every window of one size shares."""

    def __init__(self, shapes: StepShapes, x: Array, y: Array) -> None:
        self._shapes, self.log_prior, slots = shapes, shapes.log_prior, shapes.slots(x, y)
        starts = np.arange(len(x) + 1) * shapes.families
        # scipy multiplies faster by columns than by rows.
        self._bins = csc_matrix((np.ones(slots.size, np.float32), slots.ravel(), starts), (len(self.log_prior), len(x)))
        self._cells = self._bins.T.tocsc()

    def above(self, amounts: Array) -> Array:
        """From (cells, n) amounts to their (candidates, n) sums on each upper side."""
        return self._shapes.sums_above(self._bins @ amounts)

    def spread(self, amounts: Array) -> Array:
        """From (candidates, n) amounts, which it overwrites, to each cell's total over the upper sides that hold it."""
        return self._cells @ self._shapes.sums_below(amounts)


def _distinct_sides(shapes: StepShapes, x: Array, y: Array) -> Array:
    """The (candidates, cells) indicator of the upper sides, without those that split the cells as another does."""
    places = shapes.slots(x, y).T % shapes.bins
    upper = (places[:, None, :] >= np.arange(shapes.bins)[:, None]).reshape(-1, len(x))
    splits = {(side ^ side[0]).tobytes(): side for side in upper}
    return np.array(list(splits.values()), np.float32)


class DiscFits(NamedTuple):
    """The windows' smooth parts; and for the ``stepped`` ones, the mean step at each cell: ± half its height."""

    smooth: SmoothFits
    stepped: Array
    steps: Array


class Disc:
    """Each cell counts as a ``share`` of an observation, which is less than 1 after resampling."""

    def __init__(self, radius: int, share: float) -> None:
        self.radius = radius
        down, across = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
        squared = (down**2 + across**2) / (radius + 0.5) ** 2
        self.down, self.across, squared = down[squared < 1], across[squared < 1], squared[squared < 1]
        x, y = self.across / (radius + 0.5), self.down / (radius + 0.5)
        self.terms, self.blending = quadratic_terms(x, y), (1 - squared) ** 2
        self.weights = share * fitting_weights(squared)
        self._coarse = _distinct_sides(StepShapes(min(2 * radius + 1, 10), coarse=True), x, y)
        self._full = _Candidates(StepShapes(min(3 * radius, 48)), x, y)
        weighted_terms = (self.terms * self.weights[:, None]).astype(np.float32)
        # (cells, candidates × 6): each cell's part in the coarse candidates' Σw·terms.
        self._coarse_terms = (self._coarse.T[:, :, None] * weighted_terms[:, None, :]).reshape(len(x), -1)
        self._complete_terms = self._full.above(weighted_terms)[:, None]

    def screen(self, prior: Prior) -> StepScreen:
        return StepScreen(self.terms, self.weights, self._coarse, prior)

    def _terms_above(self, weights: Array) -> Array:
        """Σw·terms on each upper side, (candidates, windows, 6), for (windows, cells) weights."""
        if len(weights) == 1 and weights.all():
            return self._complete_terms
        amounts = np.repeat(weights.T.astype(np.float32), TERMS, axis=1)
        amounts *= np.tile(self.terms.astype(np.float32), len(weights))
        return self._full.above(amounts).reshape(-1, len(weights), TERMS)

    def fit(self, patches: Array, prior: Prior, grain: Grain) -> DiscFits:
        """Fit (windows, cells) values. It is much quicker if all the windows have NaN in the same cells, or in none."""
        known = np.isfinite(patches)
        if not known.all():
            patches = np.where(known, patches, 0)
        alike = bool((known == known[0]).all())
        known = known[:1] if alike else known
        weights = self.weights * known
        fits = SmoothFits(self.terms[None], weights, patches, prior)
        coarse_terms = (known.astype(np.float32) @ self._coarse_terms).reshape(len(known), -1, TERMS).swapaxes(0, 1)
        stepped = np.flatnonzero(fits.shows_a_step(self._coarse @ fits.pull.T, coarse_terms))
        steps = np.empty((len(stepped), patches.shape[1]))
        size = len(self._full.log_prior) * (1 if alike else _COST_OF_OWN_WEIGHTS)
        shared_terms = self._terms_above(weights) if alike and len(stepped) else None
        for part in batches(np.arange(len(stepped)), 1 + len(stepped) * size // _SEARCH_SIZE):
            checkpoint()
            chosen = stepped[part]
            used = weights if alike else weights[chosen]
            terms_above = self._terms_above(used) if shared_terms is None else shared_terms
            pull_above = self._full.above(fits.pull[chosen].T)
            chances, heights, left = fits.weigh_steps(chosen, pull_above, terms_above, self._full.log_prior[:, None])
            heights *= chances
            if grain.rounding:
                terraces = grain.is_terrace(np.abs(heights).sum(axis=0), fits.variance[chosen] * left)
                heights[:, terraces], left[terraces] = 0, 1
            middle = heights.sum(axis=0) / 2
            steps[part] = (self._full.spread(heights) - middle).T
            fits.allow_for_steps(chosen, (used * steps[part]) @ self.terms, left)
        return DiscFits(fits, stepped, steps)


shared_disc = functools.lru_cache(maxsize=16)(Disc)
