"""Zones from scattered points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import map_points, portion
from ..base.options import CHOSEN_TRANSFORMS
from ..base.words import counted
from ..estimation.response import prepare
from ..geometry.grid import Grid
from ..geometry.space import Geographic, embed
from ..windows.fences import fences
from ..windows.observations import Observations
from .cells import filled, tidied, touching
from .regions import Regions, noise_between
from .zone_map import ZoneMap

_VOTERS, _VOTING_POWER = 8, 3


@dataclass(repr=False, eq=False)
class Zones(ZoneMap):
    """Contiguous zones that make Σ|z − its zone's mean|² + λ·(length of the borders) small (Mumford and Shah 1989).

    Each column counts in units of its own noise, after any ``transform`` and less any ``covariates``' effects. With no
    ``count``, zones are added while each explains a good part of what is left. ``classes`` groups zones that are alike.
    ``zone_`` has each row's zone, or 0 outside the mask.

    >>> points = np.random.default_rng(0).random((200, 2))
    >>> Zones().fit(points, 5 * (points[:, 0] > 0.5) + np.sin(99 * points[:, 1])).means_.round().ravel() + 0
    array([0., 5.])
    """

    count: int | None = None
    classes: int | None = None
    min_area: float | None = None
    covariates: Sequence[str] = ()
    transform: str = "auto"
    geographic: Geographic = False

    def fit(
        self,
        coordinates: ArrayLike,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        grid: Grid | None = None,
        mask: ArrayLike | None = None,
    ) -> Zones:
        """The values are (n,) or (n, columns), with NaN for a missing one. A ``mask`` marks the cells to be zoned."""
        checks.one_of("transform", self.transform, CHOSEN_TRANSFORMS)
        self.covariates, self.notes_ = checks.as_tuple(self.covariates), []
        points = checks.as_coordinates(coordinates, 2 + len(self.covariates))
        given = checks.as_numbers("values", values)
        columns = [checks.as_column("values", each, len(points)) for each in (given.T if given.ndim == 2 else [given])]
        self.grid_ = grid or Grid.around(points[:, :2])
        shape = self.grid_.rows, self.grid_.columns
        inside = np.ones(shape, bool) if mask is None else np.asarray(mask, bool)
        if inside.shape != shape or not inside.any():
            raise InputError(
                f"The mask marks {inside.sum():,} cells of {inside.shape}; it must mark some of the grid's {shape}. "
                "Check it."
            )
        case_weights, (cells, places) = checks.as_weights(weights, len(points)), self._located(points[:, :2], inside)
        used = (cells >= 0) & (case_weights > 0)
        if not used.any():
            raise InputError("There are 0 observations inside the mask; zones need some. Check its position and CRS.")
        if (cells < 0).any():
            self.notes_.append(
                f"{counted(int(np.sum(cells < 0)), 'observation is', 'observations are')} outside the mask, "
                "and not used."
            )
        cells, w, columns = (
            cells[used],
            case_weights[used] / case_weights[used].mean(),
            [each[used] for each in columns],
        )
        with portion(0, 0.3):
            scores = np.column_stack([self._scores(points[used], each, w) for each in columns])
        with portion(0.3, 1):
            labels = self._labels(cells, places[used], inside, columns[0], scores, w)
        zone = labels.ravel()[cells]
        self.zone_ = np.zeros(len(points), int)
        self.zone_[used] = self._describe(labels, inside, zone, columns, list(scores.T / self._noise[:, None]), w)[zone]
        return self

    @property
    def _sampling(self) -> tuple[float, float]:
        """A cell's height and width on the ground."""
        grid = self.grid_
        corners = embed(
            grid.locate(grid.rows / 2 + np.array([0, 0.01, 0]), grid.columns / 2 + np.array([0, 0, 0.01])),
            self.geographic,
        )
        height, width = np.linalg.norm(corners[1:] - corners[0], axis=1).tolist()
        return 1.0, width / height

    def _located(self, coordinates: Array, inside: Array) -> tuple[Array, Array]:
        """Each point's cell, or −1; and its row and column. One just off the mask goes to the nearest cell in it."""
        x, a, b, y, c, d = self.grid_.transform
        offsets = coordinates - (x, y)
        if self.geographic:
            offsets[:, 0] -= 360 * np.round((coordinates[:, 0] - np.mean(self.grid_.bounds[::2])) / 360)
        places = offsets @ np.linalg.inv([[b, d], [a, c]])
        rows, columns = np.clip(places, 0, np.array(inside.shape) - 1).astype(int).T
        cells = filled(np.arange(inside.size).reshape(inside.shape), inside)[rows, columns]
        is_near = np.abs(np.column_stack(np.divmod(cells, inside.shape[1])) + 0.5 - places).max(axis=1) <= 1.5
        return np.where(is_near, cells, -1), places

    def _scores(self, points: Array, values: Array, weights: Array) -> Array:
        """Within their fences, so that no glitch bends a border. A missing one is its nearest neighbour's."""
        known = np.isfinite(values)
        if not known.any():
            raise InputError("A field has 0 values in the area; each needs some. Remove that field.")
        given = Observations(
            points, np.nan_to_num(values), weights * known, geographic=self.geographic, covariates=len(self.covariates)
        )
        column = prepare(given, self.transform, self.covariates)
        data, scores = column.data, np.empty(len(values))
        self.notes_ += [note for note in column.notes if note not in self.notes_]
        scores[data.order] = np.clip(data.values, *fences(data, data.values[:, None], np.arange(len(data)))[:, :, 0])
        scores[~known] = scores[data.order[data.site_start[data.tree.query(embed(points[~known], self.geographic))[1]]]]
        return scores - np.median(scores)

    def _labels(self, cells: Array, places: Array, inside: Array, first: Array, scores: Array, weights: Array) -> Array:
        """The points of one cell are a region, with the cells that are nearest to them."""
        occupied, region = np.unique(cells, return_inverse=True)
        owners, sizes = np.full(inside.size, -1), np.bincount(region, weights)
        owners[occupied] = np.arange(len(occupied))
        owners = filled(owners.reshape(inside.shape), owners.reshape(inside.shape) >= 0, self._sampling)
        columns = (np.where(np.isfinite(first), first, np.nanmedian(first)), *places.T, *scores.T)
        means = np.column_stack([np.bincount(region, weights * each) / sizes for each in columns])
        (pairs, lengths), spans = touching(owners, inside), np.bincount(owners[inside])
        # A staircase of cells is longer than its line by 4/π.
        lengths = lengths * np.pi / 4 * np.sqrt(sizes[pairs].sum(axis=1) / spans[pairs].sum(axis=1))
        self._noise = noise_between(means[:, 3:], np.unique(np.sort(pairs), axis=0)) * np.sqrt(
            np.median(np.bincount(region))
        )
        areas = np.bincount(owners[inside], np.repeat(self._cell_areas, inside.sum(axis=1)))
        zones = self._zone(Regions.of(means[:, 3:] / self._noise, sizes, pairs, lengths, areas), owners, means[:, 0])
        tree = cKDTree(means[:, 1:3] * self._sampling)

        def vote(centres: Array) -> Array:
            """It rounds the corners that nearest neighbours would leave."""
            distances, near = tree.query(centres, np.arange(min(_VOTERS, tree.n)) + 1)
            alike = zones[near][:, :, None] == zones[near][:, None]
            says = np.maximum(distances, 1e-9) ** -_VOTING_POWER - (1.01 * distances[:, -1:] + 1e-9) ** -_VOTING_POWER
            return zones[near[np.arange(len(near)), np.sum(alike * says[:, None], axis=2).argmax(axis=1)]]

        labels = zones[owners]
        labels[inside] = map_points(vote, (np.argwhere(inside) + 0.5) * self._sampling)
        labels.flat[occupied] = zones
        voted = tidied(labels, inside, self._cell_areas, self._least_area)
        return (
            voted if voted.max() == zones.max() else tidied(zones[owners], inside, self._cell_areas, self._least_area)
        )
