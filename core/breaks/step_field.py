"""Averaged steps on scattered points. Overlapping windows of nearest neighbours are fitted once, then blended."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import batches, map_chunks, map_points, portion
from ..base.options import MIN_STEP_NEIGHBOURS
from ..geometry.area import Area
from .averaged_steps import Prior, SmoothFits, fitting_weights, learn_prior, quadratic_terms, trust
from .sites import Sites
from .step_search import Edges, search_edges, shapes_with

_OVERLAP = 16  # each point is in at least this many windows
_LEAN_OVERLAP, _MANY_SITES = 8, 50_000
_BLENDED = 12  # windows of each size behind each estimate
_PILOTS = 60  # windows from which the prior is learnt
_BATCH_POINTS = 40_000


def window_sizes(size: int) -> list[int]:
    """The sizes that are blended when ``size`` is asked for, largest first."""
    return sorted({size, min(size, max(size // 4, MIN_STEP_NEIGHBOURS))}, reverse=True)


class _Fits(NamedTuple):
    radius: Array
    coefficients: Array
    covariance: Array
    weight: Array
    variance: Array


class Windows:
    """The fits of all windows of one size. If ``lines`` holds vertices, only windows that reach one may have a step."""

    def __init__(self, sites: Sites, size: int, lines: cKDTree | None = None, overlap: int = _OVERLAP) -> None:
        self._lines = lines
        self.size = min(size, len(sites))
        self.shapes = shapes_with(int(np.clip(self.size // 3, 8, 64)))
        # A thorough fit may save work. A plain one may not, as its results are fixed.
        thrifty = lines is not None or overlap < _OVERLAP
        overlap = min(overlap, _LEAN_OVERLAP) if thrifty and len(sites) >= _MANY_SITES else overlap
        self.centres = sites.centres(max(1, self.size // overlap))
        self.tree = cKDTree(self.centres)
        prior = Prior(sites.noise**2)
        # Windows that share most of their points tell much the same.
        pilots = int(np.clip(3 * len(sites) // self.size, 8, _PILOTS)) if thrifty else _PILOTS
        with portion(0, 0):
            pilot = self._fit_all(sites, self.centres[:: 1 + len(self.centres) // pilots], prior)[0]
        prior = learn_prior(pilot.coefficients, pilot.covariance, pilot.variance, prior)
        self.fits, self.edges = self._fit_all(sites, self.centres, prior)
        self.step_chance = (self.edges.height != 0).mean(axis=1)

    def subset(self, rows: Array) -> Windows:
        part = copy.copy(self)
        part.centres, part.step_chance, part.tree = (
            self.centres[rows],
            self.step_chance[rows],
            cKDTree(self.centres[rows]),
        )
        part.fits, part.edges = _Fits(*(each[rows] for each in self.fits)), Edges(*(each[rows] for each in self.edges))
        return part

    def _fit_all(self, sites: Sites, centres: Array, prior: Prior) -> tuple[_Fits, Edges]:
        parts = batches(centres, 2 + len(centres) * self.size // _BATCH_POINTS)
        fits, edges = zip(*map_chunks(lambda part: self._fit(sites, part, prior), parts))
        return _Fits(*map(np.concatenate, zip(*fits))), Edges(*map(np.concatenate, zip(*edges)))

    def _fit(self, sites: Sites, centres: Array, prior: Prior) -> tuple[_Fits, Edges]:
        members, radii, x, y = sites.around(centres, self.size)
        terms, weights = quadratic_terms(x, y), fitting_weights(x * x + y * y) * sites.weights[members]
        fits = SmoothFits(terms, weights, sites.values[members], prior)
        allowed = np.ones(len(x), bool) if self._lines is None else self._lines.query(centres)[0] < radii
        edges = search_edges(self.shapes, fits, x, y, terms * weights[:, :, None], allowed)
        return _Fits(radii, fits.coefficients, fits.covariance, np.array(fits.weight), fits.variance), edges


class Opinions(NamedTuple):
    """What each of the windows (columns) around each location (rows) says. ``share`` sums to 1 along a row.

    ``step`` is up by half the mean ``height`` on the high side of an edge, and down by half on the low side.
    """

    share: Array
    smooth: Array
    step: Array
    height: Array
    step_chance: Array
    near_chance: Array
    variance: Array

    def mean(self, values: Array) -> Array:
        return np.einsum("ij,ij->i", self.share, values)

    def soft(self) -> Array:
        """The posterior mean."""
        return self.mean(self.smooth + self.step)

    def sharp(self) -> Array:
        """The mean on the likelier side, where the windows mostly see a step and disagree on this place's side."""
        soft, high_chance = self.soft(), 0.5 + self.step / np.maximum(self.height, 1e-300)
        levels = np.hstack([self.smooth - self.height / 2, self.smooth + self.height / 2])
        chances = np.hstack([self.share * (1 - high_chance), self.share * high_chance])
        order = np.argsort(levels, axis=1)
        passed = np.cumsum(np.take_along_axis(chances, order, axis=1), axis=1) >= 0.5
        rows = np.arange(len(levels))
        median = levels[rows, order[rows, passed.argmax(axis=1)], None]
        alike = chances * (np.abs(levels - median) <= self.mean(self.height)[:, None] / 2)
        side = np.sum(alike * levels, axis=1) / np.maximum(alike.sum(axis=1), 1e-300)
        return soft + np.clip(4 * self.mean(self.step_chance) - 2, 0, 1) * (side - soft)

    def standard_error(self) -> Array:
        return np.sqrt(self.mean(self.variance + (self.smooth + self.step - self.soft()[:, None]) ** 2))


class StepField:
    """Blends windows of several sizes, largest first. Small ones take over where the large ones miss."""

    def __init__(self, levels: Sequence[Windows]) -> None:
        self.levels, finest = levels, levels[-1]
        self._trust = []

        def usual_variance(centres: Array) -> Array:
            nearby = finest.tree.query(centres, k=np.arange(min(48, len(finest.centres))) + 1)[1]
            return np.median(finest.fits.variance[nearby], axis=1)

        for level in levels:
            # Noise may vary over the map, so a window's misfit is judged against the small windows around it.
            with portion(1, 1):
                usual = map_points(usual_variance, level.centres)
            self._trust.append(trust(level.fits.weight, level.fits.variance, usual))

    @classmethod
    def fitted(cls, sites: Sites, size: int, lines: cKDTree | None = None) -> StepField:
        levels = []
        for number, each in enumerate(window_sizes(size)):
            with portion(number / 2, (number + 1) / 2):
                levels.append(Windows(sites, each, lines))
        return cls(levels)

    def cut_to(self, area: Area) -> StepField:
        """A copy with just the windows that are blended in an area of the chart."""
        part, kept = copy.copy(self), [area.nearest(level.tree, _BLENDED + 1) for level in self.levels]
        part.levels = [level.subset(rows) for level, rows in zip(self.levels, kept)]
        part._trust = [trusted[rows] for trusted, rows in zip(self._trust, kept)]
        return part

    def soft(self, flat: Array) -> Array:
        return self(flat).soft()

    def edge_signs(self, flat: Array) -> Array:
        """Columns of the mean step, the chances of an edge in the window and nearby, and chance times height."""
        said = self(flat)
        return np.column_stack(
            [said.mean(each) for each in (said.step, said.step_chance, said.near_chance, said.height)]
        )

    def __call__(self, flat: Array, with_variance: bool = False) -> Opinions:
        parts = [self._opinions(level, each, flat, with_variance) for level, each in zip(self.levels, self._trust)]
        share, *others = map(np.hstack, zip(*parts))
        return Opinions(share / share.sum(axis=1, keepdims=True), *others)

    @staticmethod
    def _opinions(level: Windows, trusted: Array, flat: Array, with_variance: bool) -> Opinions:
        fits, count = level.fits, min(_BLENDED, len(level.centres))
        distances, which = level.tree.query(flat, k=np.arange(count + 1) + 1)
        # Arrays are (locations, windows).
        # The share falls to zero as a window leaves the nearest few, so the surface has no seams.
        share = 1 + 1e-9 - (distances[:, :-1] / np.maximum(distances[:, -1:], 1e-100)) ** 2
        which = which[:, :-1]
        remote = np.minimum(distances[:, :-1] / fits.radius[which], 1e6)
        share /= share.sum(axis=1, keepdims=True)
        share *= trusted[which] / (1 + (remote / 0.7) ** 4) ** 2
        # Beyond its rim a window gives the value on the rim.
        x, y = np.moveaxis(flat[:, None] - level.centres[which], 2, 0) / np.maximum(
            fits.radius[which], distances[:, :-1]
        )
        terms = quadratic_terms(x, y)
        step, height, near, variance = np.zeros((4, *which.shape))
        stepped = level.step_chance[which] > 0
        if stepped.any():
            heights = level.edges.height[which[stepped]]
            above = level.edges.height_above(level.shapes, which[stepped], x[stepped], y[stepped])
            steps = np.where(above >= 0, heights, -heights) / 2
            step[stepped], height[stepped] = steps.mean(axis=1), np.abs(heights).mean(axis=1)
            spacing = np.sqrt(np.pi / level.size)
            near[stepped] = ((np.abs(above) < 0.75 * spacing) & (heights != 0)).mean(axis=1)
            if with_variance:
                variance[stepped] = steps.var(axis=1)
        if with_variance:
            variance += fits.variance[which] * np.einsum("nmi,nmij,nmj->nm", terms, fits.covariance[which], terms)
        smooth = np.einsum("nmt,nmt->nm", terms, fits.coefficients[which])
        return Opinions(share, smooth, step, height, level.step_chance[which], near, variance)
