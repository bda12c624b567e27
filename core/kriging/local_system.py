"""The kriging equations, over each location's nearest sites."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from ..base.acceleration import run_compiled
from ..base.checks import Array
from ..base.execution import compact_chunks, job_size, map_points
from ..estimation.basis import Basis
from ..geometry.area import Area
from ..windows.observations import Observations
from .covariance import Covariance
from .likelihood import ols_residuals
from .steps import Steps

LocalType = TypeVar("LocalType", bound="LocalSystem")

_BATCH_CELLS = 1 << 17
_SMALL_SYSTEM = 64
_LARGE_JOB = 1e10  # locations × neighbours³
_OWN_SIDE = 8
FAR_TAPER = 0.25


def _whiten_loop(among: Array, diagonal: Array, sides: Array) -> None:
    extra, count, systems = sides.shape
    upper = np.zeros((count + 4, count + extra))
    for system in range(systems):
        pair = 0
        for j in range(count):
            upper[j, j] = diagonal[j, system]
            for i in range(j + 1, count):
                upper[j, i], pair = among[pair, system], pair + 1
            for i in range(extra):
                upper[j, count + i] = sides[i, j, system]
            cells = range(np.uint64(j), np.uint64(count + extra))
            for k in range(0, j, 4):  # four rows at once, as the loop within is too short to repay starting
                a, b = upper[k, j], upper[k + 1, j] * (k + 1 < j)
                c, d = upper[k + 2, j] * (k + 2 < j), upper[k + 3, j] * (k + 3 < j)
                for i in cells:
                    upper[j, i] -= a * upper[k, i] + b * upper[k + 1, i] + c * upper[k + 2, i] + d * upper[k + 3, i]
            scale = 1 / np.sqrt(upper[j, j])
            for i in cells:
                upper[j, i] *= scale
            for i in range(extra):
                sides[i, j, system] = upper[j, count + i]


def _whiten(among: Array, diagonal: Array, sides: Array, pairs: tuple[Array, ...]) -> Array:
    """L⁻¹·side for each system's Cholesky factor L. As extra rows of the matrix, the sides come out with it.

    Systems lie along the last axis. ``among`` holds what is below the diagonal, column by column.
    """
    extra, count, systems = sides.shape
    large, white = job_size() * count**3 >= _LARGE_JOB, sides.copy()
    if count <= _SMALL_SYSTEM and run_compiled(_whiten_loop, among, diagonal, white, large_job=large):
        return white
    matrix = np.zeros((systems, count + extra, count + extra))
    matrix.reshape(systems, -1)[:, pairs[1] * (count + extra) + pairs[0]] = among.T
    matrix[:, count:, :count] = np.moveaxis(sides, 2, 0)
    np.einsum("gii->gi", matrix)[:] = np.pad(diagonal.T, ((0, 0), (0, extra)), constant_values=1e200)
    return np.moveaxis(np.linalg.cholesky(matrix)[:, count:, :count], 0, 2)


@functools.lru_cache(maxsize=8)
def _pairs(count: int) -> tuple[Array, ...]:
    return np.triu_indices(count, 1)


class Neighbours(NamedTuple):
    """(locations, neighbours) arrays of rescaled distances, sites and their noise; and each local mean's share."""

    distances: Array
    sites: Array
    noise: Array
    local_share: Array

    def at(self, rows: Array) -> Neighbours:
        return Neighbours(*(each[rows] for each in self))


def presence_of(distances: Array) -> Array:
    """For all but the last of each row's ascending distances, a share that falls from 1 to 0 at the last."""
    squared = distances**2
    span = np.maximum(squared[:, -1:] - 0.999 * squared[:, :1], 1e-100)  # not 1, for sites that are all as far
    return (squared[:, -1:] - squared[:, :-1]) / span


class LocalSystem:
    """A least-squares trend, plus ordinary kriging of its residuals from each location's own nearest sites.

    Steps count only where a barrier is among those sites, and fade in as it comes nearer. Such a location also takes
    the few sites that are nearest by path, in case all the others lie across the barrier.
    """

    def __init__(
        self, data: Observations, covariance: Covariance, basis: Basis, order: int, count: int, steps: Steps | None
    ) -> None:
        self._stepped = (steps, data) if steps else None
        self._covariance, self._basis, self._order, self._count = covariance, basis.without_data(), order, count
        self._chart, self._centre, self._places = data.chart, data.centre, data.sites
        self._beta, residuals = ols_residuals(data, basis, order)
        self._means, weights = data.site_means(residuals)
        self._noise = covariance.noise(weights)
        self._sites = covariance.rescale(data.sites, data.chart)
        self._tree = cKDTree(self._sites, balanced_tree=False)

    def cut_to(self, area: Area) -> LocalSystem:
        return self._keeping(self._rescaled(area).nearest(self._tree, self._count))

    def _rescaled(self, area: Area) -> Area:
        return area.mapped(lambda probes: self._covariance.rescale(probes, self._chart))

    def _keeping(self: LocalType, kept: Array) -> LocalType:
        part = copy.copy(self)
        part._means, part._noise, part._sites = self._means[kept], self._noise[kept], self._sites[kept]
        part._places, part._tree = self._places[kept], cKDTree(part._sites, balanced_tree=False)
        return part

    def predict(self, points: Array, with_variance: bool, skip_site: bool = False) -> Array:
        """Columns of the estimate, and the variance of its error about the noise-free surface."""
        results = np.empty((len(points), 2))
        for rows, chosen in self._neighbours(self._covariance.rescale(points, self._chart), skip_site):
            results[rows] = self._krige(points[rows], chosen, skip_site)
        results[:, 0] += self._centre + self._basis.design(points, self._order) @ self._beta
        return results

    def _neighbours(self, rescaled: Array, skip_site: bool) -> Iterator[tuple[Array, Neighbours]]:
        """Groups of rows that have equally many."""
        distances, sites = self._tree.query(rescaled, k=np.arange(self._count) + 1 + skip_site)
        yield np.arange(len(rescaled)), Neighbours(distances, sites, self._noise[sites], np.ones(len(rescaled)))

    def _tapered_noise(self, distances: Array, sites: Array, presence: Array, taper: Array | float) -> Array:
        """What to add to a neighbour's noise, so that it counts for nothing by the time that it is dropped."""
        semivariance = self._covariance.sill - self._covariance.at(distances) + self._noise[sites]
        return semivariance * (taper * (1 - presence) ** 2 / np.maximum(presence, 1e-6)) ** 2

    def _counted_once(self, sites: Array, noise: Array) -> Array:
        """A site that is listed several times keeps the least of its noises."""
        order, repeated = np.lexsort([noise, sites]), np.zeros(sites.shape, bool)
        np.put_along_axis(repeated, order[:, 1:], np.diff(np.take_along_axis(sites, order, axis=1)) == 0, axis=1)
        return np.where(repeated, 1e9 * (self._covariance.sill + self._covariance.nugget), noise)

    def _krige(self, points: Array, chosen: Neighbours, skip_site: bool) -> Array:
        """In batches that fit the cache."""
        results, fade = np.empty((len(points), 2)), np.zeros(len(points))
        if self._stepped and len(points):
            # A neighbour that is fading out counts for less, or the reach would jump as it is dropped.
            presence = (self._covariance.sill + self._noise[chosen.sites]) / (self._covariance.sill + chosen.noise)
            reach = (
                np.max(presence * np.linalg.norm(self._places[chosen.sites] - points[:, None], axis=2), axis=1) + 1e-100
            )
            clearance = self._stepped[0].barriers.clearance(points, 2 * float(reach.max()))
            fade = np.clip(3 - 2 * clearance / reach, 0, 1) ** 2
        batch = max(1, 2 * _BATCH_CELLS // chosen.sites.shape[1] ** 2)
        clear, near = np.flatnonzero(fade == 0), np.flatnonzero(fade)
        for part in compact_chunks(points[clear], batch) if len(clear) else []:
            results[clear[part]] = self._solve(chosen.at(clear[part]))
        if self._stepped and len(near):
            steps, data = self._stepped
            chosen = self._with_own_side(data, points[near], chosen.at(near), fade[near], skip_site)
            for part in compact_chunks(points[near], batch):
                rows = near[part]
                results[rows] = self._solve(
                    chosen.at(part), self._of_steps(steps, points[rows], chosen.sites[part], fade[rows])
                )
        return results

    def _with_own_side(
        self, data: Observations, points: Array, chosen: Neighbours, fade: Array, skip_site: bool
    ) -> Neighbours:
        by_path, sites = data.nearest_sites(points, _OWN_SIDE + 1, skip_site=skip_site)
        ran_out = sites[:, -1:] == sites[:, -2:-1]
        presence, sites = np.where(ran_out, 1, presence_of(by_path)) * fade[:, None], sites[:, :-1]
        rescaled = self._covariance.rescale(points, self._chart)
        distances = np.linalg.norm(self._sites[sites] - rescaled[:, None], axis=2)
        noise = self._noise[sites] + self._tapered_noise(distances, sites, presence, FAR_TAPER)
        distances, sites, noise = map(np.hstack, zip(chosen, (distances, sites, noise)))
        return Neighbours(distances, sites, self._counted_once(sites, noise), chosen.local_share)

    def _of_steps(self, steps: Steps, points: Array, sites: Array, fade: Array) -> tuple[Array, Array, Array, Array]:
        """The steps' covariance: among each location's sites, at them, from them to it, and at it; locations last."""
        members, slots = np.unique(sites.T, return_inverse=True)
        slots, (first, second) = slots.reshape(sites.T.shape), _pairs(sites.shape[1])
        terms = steps.terms(np.vstack([self._places[members], points]))
        matrix = steps.between(terms, terms.at(slice(len(members))))
        own = len(members) + np.arange(len(points))
        among = matrix.take(slots[first] * len(members) + slots[second])
        return fade * among, fade * matrix[slots, slots], fade * matrix[own, slots], fade * steps.variance(terms)[own]

    def _among(self, nearest: Array) -> Array:
        """The covariance of each pair (rows) of each location's (columns) sites."""
        first, second = _pairs(len(nearest))
        # Neighbouring cells may share most of their sites. The count among the farthest is a quick sign of it.
        if 3 * len(np.unique(nearest[-1])) < nearest.shape[1] or len(nearest) > _SMALL_SYSTEM:
            members, slots = np.unique(nearest, return_inverse=True)
            if len(members) ** 2 < nearest.shape[1] * len(first):
                slots, sites = slots.reshape(nearest.shape), self._sites[members]
                cells = (slots * len(members)).take(first, axis=0) + slots.take(second, axis=0)
                return self._covariance.between(sites, sites).take(cells)
        squared = np.zeros((len(first), nearest.shape[1]))
        for axis in np.moveaxis(self._sites.take(nearest, axis=0), 2, 0).copy():
            gaps = axis.take(first, axis=0)
            gaps -= axis.take(second, axis=0)
            squared += np.square(gaps, out=gaps)
        return self._covariance.at(np.sqrt(squared, out=squared))

    def _solve(self, chosen: Neighbours, of_steps: tuple[Array, Array, Array, Array] | None = None) -> Array:
        """Writing ab for aᵀC⁻¹b, with c the covariances to the location and φ the share of the local mean, the
        estimate is cz + φ(1 − c1)·1z/11, and its variance sill − cc + φ²(1 − c1)²/11.
        """
        distances, sites, noise, local_share = (each.T.copy() for each in chosen)
        sill = self._covariance.sill
        parts = [self._among(sites), sill + noise, self._covariance.at(distances), np.array(sill)]
        among, diagonal, cross, prior = [a + b for a, b in zip(parts, of_steps)] if of_steps else parts
        white = _whiten(
            among, diagonal, np.array([cross, np.ones(sites.shape), self._means[sites]]), _pairs(len(sites))
        )
        (cc, c1, cz), (_, ones, oz) = np.einsum("iks,jks->ijs", white[:2], white)
        rest = local_share * (1 - c1)
        return np.column_stack([cz + rest * oz / ones, prior - cc + rest**2 / ones])

    def left_out(self, sites: Array) -> Array:
        return map_points(lambda points: self.predict(points, True, skip_site=True), self._places[sites])
