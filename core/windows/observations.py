"""Checked observations in a canonical order, and their spatial index."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import abandonable, checkpoint
from ..geometry.barriers import Barriers, Lines, Spots
from ..geometry.paths import Paths
from ..geometry.places import first_of_place
from ..geometry.space import Chart, Geographic, bounding_box, embed
from .path_nearest import correct_lists, kth_by_path

_SLOW_TREE = 1_000_000
_QUERY_BUDGET = 500_000  # neighbours per call to the tree, which bounds memory and the wait for a cancel
_tree_lock = threading.Lock()


class Observations:
    """Points sorted by position, so that no result depends on the order in which they were given.

    Points of zero weight are left out. A *site* is a distinct position; its observations are adjacent, with
    the most typical value first. Coordinate columns after the second are covariates. With ``barriers``, neighbours
    are the nearest by the shortest path round them.
    """

    def __init__(
        self,
        coordinates: ArrayLike,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        geographic: Geographic = False,
        covariates: int = 0,
        barriers: Lines | Barriers | None = None,
    ) -> None:
        given = checks.as_coordinates(coordinates, 2 + covariates)
        numbers = checks.as_column("values", values, len(given))
        checks.require_finite("values", numbers)
        if not len(given):
            raise InputError("There are 0 observations; at least one is needed. Pass some points with values.")
        case_weights = checks.as_weights(weights, len(given))
        positions = embed(given, geographic)

        order = np.flatnonzero(case_weights > 0)
        order = order[np.argsort(positions[order, 0])]
        checkpoint()
        if not np.diff(positions[order, 0]).all():
            keys = (*given[:, 2:].T, case_weights, numbers, *positions.T[::-1])
            order = order[np.lexsort([key[order] for key in keys])]
        new_site = np.r_[True, np.diff(positions[order], axis=0).any(axis=1)]
        self.site: Array = np.cumsum(new_site) - 1
        self.site_start = np.flatnonzero(new_site)
        self.site_size = np.diff(self.site_start, append=len(order))
        if len(self.site_start) < len(order):
            from_middle = np.arange(len(order)) - (self.site_start + (self.site_size - 1) / 2)[self.site]
            order = order[np.lexsort([np.abs(from_middle), self.site])]

        checkpoint()
        self.order, self.geographic = order, geographic
        self.given_count = len(given)
        self.positions = positions[order]
        self.coordinates = given[order] if geographic or covariates else self.positions
        self.covariates = given[order, 2:]
        self.values = numbers[order]
        self.weight_scale = float(case_weights[order].mean())
        self.weights = case_weights[order] / self.weight_scale
        self.weighted = bool(np.ptp(self.weights) > 0)
        self.lightest = float(self.weights.min())
        self.sites = self.positions[self.site_start] if len(self.site_start) < len(order) else self.positions
        # Sums run over deviations from a central value, so that a huge mean costs no precision.
        self.centre = float(np.median(self.values))
        self.deviations = self.values - self.centre
        self.low, self.high = bounding_box(self.sites)
        self.diameter = float(np.linalg.norm(self.high - self.low))
        self.barriers = barriers if barriers is None or isinstance(barriers, Barriers) else self._laid_out(barriers)
        self._paths = Paths(self.barriers, self.sites) if self.barriers else None
        self._path_site = self.site  # a part shares the paths of the whole

    def _laid_out(self, lines: Lines) -> Barriers | None:
        if not len(lines):
            return None
        if len(self.charts) > 1:
            raise InputError(
                "The points reach all round the globe; barriers need them within about one hemisphere. Map one "
                "part of the world at a time, or remove the barriers."
            )
        sample = self.sites[:: 1 + len(self.sites) // 2000]
        spacing = float(np.median(self.tree.query(sample, k=[min(2, len(self.sites))])[0]))
        return Barriers(lines, self.chart, self.geographic, self.diameter, spacing)

    def without_barriers(self) -> Observations:
        plain = copy.copy(self)
        plain.barriers = plain._paths = None
        return plain

    def with_barriers(self, barriers: Lines | Barriers | None) -> Observations:
        if barriers is None:
            return self
        walled = copy.copy(self)
        walled.barriers = barriers if isinstance(barriers, Barriers) else self._laid_out(barriers)
        walled._paths, walled._path_site = Paths(walled.barriers, self.sites) if walled.barriers else None, self.site
        vars(walled).pop("_areas", None)
        return walled

    def lengthen(self, squared: Array, spots: Spots, members: Array, reach: float) -> None:
        """Turn squared straight distances to some observations into those round the barriers."""
        if self._paths:
            self._paths.lengthen(squared, spots, self._path_site[members], reach)

    @cached_property
    def _areas(self) -> tuple[Array, Array, Array]:
        """The closed areas that hold data, with the observations and the sites in each."""
        own = self._paths.sites.area[self._path_site[self.site_start]] if self._paths else np.zeros(len(self.sites))
        areas, which = np.unique(own, return_inverse=True)
        return areas, np.bincount(which, self.site_size).astype(int), np.bincount(which)

    def count_in(self, areas: Array, by_site: bool = False) -> Array:
        """How many observations, or sites, lie in each of some closed areas."""
        known, observations, sites = self._areas
        slots = np.minimum(np.searchsorted(known, areas), len(known) - 1)
        return (sites if by_site else observations)[slots] * (known[slots] == areas)

    def shut_off(self, points: Array, skip_site: bool = False) -> Array:
        """Whether barriers part each point from all the sites; with ``skip_site``, from all but the one it is at."""
        if self.barriers is None:
            return np.zeros(len(points), bool)
        return self.count_in(self.barriers.locate(points[:, : self.sites.shape[1]]).area, True) <= skip_site

    def at_sites(self, sites: Array) -> Observations:
        """Those at some ascending sites, with the centre, charts and diameter of the whole. It is light to pickle."""
        _ = self.charts
        part, rows = copy.copy(self), self.rows_of(sites)
        for name in (
            "order",
            "positions",
            "coordinates",
            "covariates",
            "values",
            "weights",
            "deviations",
            "_path_site",
        ):
            setattr(part, name, getattr(self, name)[rows])
        for name in ("tree", "eastings", "_areas"):
            vars(part).pop(name, None)
        part.site_size = self.site_size[sites]
        part.site_start = np.cumsum(part.site_size) - part.site_size
        part.site = np.repeat(np.arange(len(sites)), part.site_size)
        part.sites = part.positions if len(sites) == len(rows) else self.sites[sites]
        if self.coordinates is self.positions:
            part.coordinates = part.positions
        part.low, part.high = bounding_box(part.sites)
        return part

    def at_places(self) -> Observations:
        """The same observations, with those at near-coincident sites moved on to one of them."""
        first = first_of_place(self.tree)
        if (first == np.arange(len(first))).all():
            return self
        coordinates = np.column_stack([self.coordinates[self.site_start[first[self.site]], :2], self.covariates])
        return self._rebuilt(coordinates, self.values)

    def remade(self, values: Array, covariates: Array) -> Observations:
        """The same points with other values and covariates."""
        return self._rebuilt(np.column_stack([self.coordinates[:, :2], covariates]), values)

    def _rebuilt(self, coordinates: Array, values: Array) -> Observations:
        """From a row for each of these observations. ``order`` still leads to the rows first given."""
        weights, covariates = self.weights * self.weight_scale, coordinates.shape[1] - 2
        other = Observations(
            coordinates, values, weights, geographic=self.geographic, covariates=covariates, barriers=self.barriers
        )
        other.order, other.given_count = self.order[other.order], self.given_count
        return other

    def averaged(self) -> Observations:
        """One observation for each site, with the mean of its values and weights, and no covariates."""
        if len(self.sites) == len(self):
            return self
        means, totals = self.site_means(self.values)
        return Observations(
            self.coordinates[self.site_start],
            means,
            totals / self.site_size,
            geographic=self.geographic,
            barriers=self.barriers,
        )

    def in_order_of(self, other: Observations, values: Array) -> Array:
        """Values with a row for each of these observations, put in the order of some or all of them elsewhere."""
        row = np.empty(self.given_count, np.intp)
        row[self.order] = np.arange(len(self))
        return values[row[other.order]]

    @cached_property
    def tree(self) -> cKDTree:
        with _tree_lock:  # from Python 3.12, every thread that asks at once would build its own
            if "tree" not in vars(self):
                build = partial(cKDTree, self.sites, balanced_tree=False)
                vars(self)["tree"] = abandonable(build) if len(self.sites) > _SLOW_TREE else build()
            return vars(self)["tree"]

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def eastings(self) -> Array:
        """The first coordinate, which ascends, in one piece for searching."""
        return self.positions[:, 0].copy()

    @cached_property
    def chart(self) -> Chart:
        return Chart(self.sites, self.geographic)

    @cached_property
    def charts(self) -> list[Chart]:
        """The chart; and for data that reach round the globe, where it fails, a second centred on the far side."""
        round_the_globe = self.chart.far_share(self.sites).max() == 1
        return [self.chart, Chart(self.sites, self.geographic, opposite=True)] if round_the_globe else [self.chart]

    def across_charts(self, function: Callable[[int, Array], Array], points: Array) -> Array:
        """``function(chart number, points)`` on the chart that suits each point, fading from one to the other."""
        if len(self.charts) == 1 or not len(points):
            return function(0, points)
        far, total = self.chart.far_share(points), np.zeros(())
        for number, share in enumerate((1 - far, far)):
            if share.any():
                part = (function(number, points[share > 0]).T * share[share > 0]).T
                total = total if total.ndim else np.zeros((len(points), *part.shape[1:]))
                total[share > 0] += part
        return total

    def site_means(self, values: Array) -> tuple[Array, Array]:
        """The weighted mean of one value per observation at each site, and the sites' total weights."""
        totals = np.bincount(self.site, self.weights)
        return np.bincount(self.site, self.weights * values) / totals, totals

    def site_sums(self, sites: Array, values: Array) -> tuple[Array, Array]:
        """Σ weight and Σ weight·value at each of some sites."""
        rows, starts = self.rows_of(sites), np.cumsum(self.site_size[sites]) - self.site_size[sites]
        return np.add.reduceat(self.weights[rows], starts), np.add.reduceat(self.weights[rows] * values[rows], starts)

    def rows_of(self, sites: Array) -> Array:
        if len(self.sites) == len(self):
            return sites
        sizes = self.site_size[sites]
        return np.repeat(self.site_start[sites] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())

    def sample(self, limit: int, seed: int) -> Array:
        """All rows, or a random ``limit`` of them in ascending order."""
        if len(self) <= limit:
            return np.arange(len(self))
        return np.sort(np.random.default_rng(seed).choice(len(self), limit, replace=False))

    def nearest(self, points: Array, count: int, *, skip_site: bool = False) -> tuple[Array, Array]:
        """Distances to, and rows of, the ``count`` nearest observations, nearest first.

        ``skip_site`` passes over the site at each point. When the observations run out, the last is repeated.
        """
        distances, rows = self._straight_nearest(points, count, skip_site)
        correct_lists(self, points, distances, rows, skip_site, False)
        return distances, rows

    def nearest_sites(self, points: Array, count: int, *, skip_site: bool = False) -> tuple[Array, Array]:
        """Like :meth:`nearest`, for sites."""
        distances, sites = self.tree.query(points, k=np.minimum(np.arange(count) + 1 + skip_site, len(self.sites)))
        correct_lists(self, points, distances, sites, skip_site, True)
        return distances, sites

    def _straight_nearest(self, points: Array, count: int, skip_site: bool) -> tuple[Array, Array]:
        first = 1 + skip_site
        ranks = np.minimum(np.arange(first, first + count), len(self.sites))
        distances, sites = self.tree.query(points, k=ranks)
        if len(self.sites) == len(self):
            return distances, sites
        sizes = self.site_size[sites] * (np.arange(first, first + count) <= len(self.sites))
        ends = np.minimum(np.cumsum(sizes, axis=1), count)
        wanted = np.minimum(np.arange(count), np.maximum(ends[:, -1:] - 1, 0))
        # One search serves all points, once each point's counts are lifted above those of the point before.
        lift = np.arange(len(points))[:, None] * (count + 1)
        slots = np.searchsorted((np.maximum(ends, 1) + lift).ravel(), wanted + lift, side="right")
        starts = np.column_stack([np.zeros(len(points), int), ends[:, :-1]])
        return distances.ravel()[slots], self.site_start[sites.ravel()[slots]] + wanted - starts.ravel()[slots]

    def kth_distance(self, points: Array, k: int, *, skip_site: bool = False) -> Array:
        """Distance to the k-th nearest observation, or to the farthest when there are fewer."""
        return kth_by_path(self, points, self.straight_kth_distance(points, k, skip_site), k, skip_site)

    def straight_kth_distance(self, points: Array, k: int, skip_site: bool = False) -> Array:
        k = min(k, len(self))
        distances = np.empty(len(points))
        step = max(1, _QUERY_BUDGET // k)
        for start in range(0, len(points), step):
            checkpoint()
            part = slice(start, start + step)
            if len(self.sites) == len(self):
                distances[part] = self.tree.query(points[part], k=[min(k + skip_site, len(self))])[0][:, 0]
            else:
                distances[part] = self._straight_nearest(points[part], k, skip_site)[0][:, -1]
        return distances

    def within(self, centre: Array, radius: float) -> Array:
        """Rows, ascending, of at least all the observations within a distance of one position."""
        farthest = np.maximum(self.high - centre, centre - self.low)
        if radius >= np.linalg.norm(farthest):
            return np.arange(len(self))
        return self.rows_of(np.sort(np.array(self.tree.query_ball_point(centre, radius, return_sorted=False), np.intp)))
