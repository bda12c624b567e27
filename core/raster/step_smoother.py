"""Averaged steps on a raster. Overlapping discs each give a fit over all their cells, and the fits are blended."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csc_matrix

from ..base.checks import Array
from ..base.execution import batches, checkpoint
from ..breaks.averaged_steps import TERMS, Prior, SmoothFits, fitting_weights, learn_prior, quadratic_terms, trust
from ..breaks.step_shapes import StepShapes
from .grain import Grain

_BATCH_CELLS = 400_000
_SEARCH_CELLS = 400_000


class _Candidates:
    """Running sums for a set of shapes, as a sparse matrix that every window of one size shares."""

    def __init__(self, shapes: StepShapes, x: Array, y: Array, weighted_terms: Array) -> None:
        self.shapes, slots = shapes, shapes.slots(x, y)
        starts = np.arange(len(x) + 1) * shapes.families
        self._bins = csc_matrix(
            (np.ones(slots.size, np.float32), slots.ravel(), starts), (len(shapes.log_prior), len(x))
        ).tocsr()
        self._cells = self._bins.T.tocsr()
        self.terms_above = self.above(weighted_terms[:, None, :])

    def above(self, amounts: Array) -> Array:
        """Sums on each candidate's upper side, of an array whose first axis is the window's cells."""
        flat = np.ascontiguousarray(amounts, np.float32).reshape(len(amounts), -1)
        return self.shapes.sums_above(self._bins @ flat).reshape(-1, *amounts.shape[1:])

    def spread(self, amounts: Array) -> Array:
        """For each window and cell, the total of the candidates that have the cell on their upper side."""
        return (self._cells @ self.shapes.sums_below(np.ascontiguousarray(amounts))).T


class _Disc:
    """Each cell counts as a ``share`` of an observation, which is less than 1 after resampling."""

    def __init__(self, radius: int, share: float) -> None:
        self.radius, self.stride = radius, max(1, round(radius / 3))
        down, across = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
        squared = (down**2 + across**2) / (radius + 0.5) ** 2
        self.down, self.across, squared = down[squared < 1], across[squared < 1], squared[squared < 1]
        x, y = self.across / (radius + 0.5), self.down / (radius + 0.5)
        self.terms, self.blending = quadratic_terms(x, y), (1 - squared) ** 2
        self.weights = share * fitting_weights(squared)
        weighted = self.terms * self.weights[:, None]
        self.coarse = _Candidates(StepShapes(min(2 * radius + 1, 10), coarse=True), x, y, weighted)
        self.full = _Candidates(StepShapes(min(3 * radius, 48)), x, y, weighted)

    def _terms_above(self, candidates: _Candidates, weights: Array) -> Array:
        if len(weights) == 1 and weights.all():
            return candidates.terms_above
        return candidates.above(weights.T[:, :, None].astype(np.float32) * self.terms[:, None, :].astype(np.float32))

    def fit(self, patches: Array, complete: bool, prior: Prior, grain: Grain) -> tuple[SmoothFits, Array]:
        """The fits of some windows (rows), and at their cells the mean step: up by half its height, or down."""
        weights = self.weights[None] if complete else self.weights * np.isfinite(patches)
        fits = SmoothFits(self.terms[None], weights, patches if complete else np.nan_to_num(patches), prior)
        signs = np.flatnonzero(
            fits.shows_a_step(self.coarse.above(fits.pull.T), self._terms_above(self.coarse, weights))
        )
        steps = np.zeros(patches.shape)
        size = len(self.full.shapes.log_prior) * (1 if complete else TERMS)
        for chosen in batches(signs, 1 + len(signs) * size // _SEARCH_CELLS):
            checkpoint()
            part = weights if complete else weights[chosen]
            sums = self.full.above(fits.pull[chosen].T), self._terms_above(self.full, part)
            chances, heights, left = fits.weigh_steps(chosen, *sums, self.full.shapes.log_prior[:, None])
            if grain.rounding:
                terraces = grain.is_terrace((chances * np.abs(heights)).sum(axis=0), fits.variance[chosen] * left)
                chances[:, terraces], left[terraces] = 0, 1
            steps[chosen] = self.full.spread(chances * heights) - np.einsum("tn,tn->n", chances, heights)[:, None] / 2
            fits.allow_for_steps(chosen, (part * steps[chosen]) @ self.terms, left)
        return fits, steps

    def windows(self, values: Array, origin: tuple[int, int], margin: int) -> Iterator[tuple[Array, bool]]:
        """Flat indices of the cells of the windows at least ``margin`` inside, and whether those are free of NoData.

        The centres lie on a lattice fixed to the whole raster, so that tiles agree where they overlap.
        """
        rows, columns = (
            np.arange(margin + -(start + margin) % self.stride, size - margin, self.stride)
            for start, size in zip(origin, values.shape)
        )
        centres = (rows[:, None] * values.shape[1] + columns).ravel()
        offsets, known = self.down * values.shape[1] + self.across, np.isfinite(values).ravel()
        for batch in np.array_split(centres, 1 + len(centres) * len(offsets) // _BATCH_CELLS):
            checkpoint()
            cells = batch[:, None] + offsets
            counts = np.full(len(batch), len(offsets)) if known.all() else known[cells].sum(axis=1)
            for wanted, complete in ((counts == len(offsets), True), ((counts > 0) & (counts < len(offsets)), False)):
                if wanted.any():
                    yield cells if wanted.all() else cells[wanted], complete


_disc = functools.lru_cache(maxsize=8)(_Disc)


class StepSmoother:
    """Mixes discs ``window`` cells wide with much smaller ones, which take over where the large ones miss."""

    def __init__(self, window: int, grain: Grain, samples: list[Array], mixed: bool = True) -> None:
        radius = window // 2
        smaller = max(min(radius, 2 * grain.stride), round(radius * 0.4)) if mixed else radius
        self._discs = [_disc(each, 1 / grain.stride**2) for each in sorted({smaller, radius})]
        self._grain, self._variance = grain, grain.noise**2
        self._priors = [self._learn(disc, samples) for disc in self._discs]
        self.halo = 2 * radius

    def _learn(self, disc: _Disc, samples: list[Array]) -> Prior:
        prior, parts = Prior(self._variance), []
        for sample in samples:
            padded = np.pad(sample, disc.radius, constant_values=np.nan)
            centres = np.argwhere(np.isfinite(sample))
            centres = centres[np.random.default_rng(0).permutation(len(centres))[: 200 // len(samples)]] + disc.radius
            patches = padded[centres[:, :1] + disc.down, centres[:, 1:] + disc.across]
            whole = np.isfinite(patches).all(axis=1)
            complete = whole.sum() >= len(whole) / 4
            fits, _ = disc.fit(patches[whole] if complete else patches, bool(complete), prior, self._grain)
            parts.append(
                (fits.coefficients, np.broadcast_to(fits.covariance, (len(fits.weight), TERMS, TERMS)), fits.variance)
            )
        coefficients, covariances, variances = map(np.concatenate, zip(*parts))
        return learn_prior(coefficients, covariances, variances, prior)

    def __call__(self, values: Array, origin: tuple[int, int], steps_only: bool = False) -> Array:
        """Smooth a tile given with its halo. ``origin`` is the raster's row and column of ``values[0, 0]``.

        ``steps_only`` leaves out the smooth part, so that the result passes through zero along each edge.
        """
        sums, totals, flat = np.zeros(values.size), np.zeros(values.size), values.ravel()
        for disc, prior in zip(self._discs, self._priors):
            for cells, complete in disc.windows(values, origin, self.halo - disc.radius):
                fits, fitted = disc.fit(flat[cells], complete, prior, self._grain)
                if not steps_only:
                    fitted += fits.coefficients @ disc.terms.T
                overlap = len(disc.weights) / disc.stride**2
                weights = trust(fits.weight, fits.variance, self._variance)[:, None] * (disc.blending / overlap)
                first, places = cells[0, 0], (cells - cells[0, 0]).ravel()
                for target, amounts in ((totals, weights), (sums, weights * fitted)):
                    added = np.bincount(places, amounts.ravel())
                    target[first : first + len(added)] += added
        inner = (slice(self.halo, -self.halo),) * 2
        return (sums / np.maximum(totals, 1e-300)).reshape(values.shape)[inner]
