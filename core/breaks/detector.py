"""Break lines in scattered points, and what can be asked about each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..base import checks
from ..base.checks import Array
from ..base.execution import map_points, portion
from ..base.options import BREAK_SEARCHES, CHOSEN_TRANSFORMS, MAX_STEP_NEIGHBOURS, MIN_STEP_NEIGHBOURS
from ..estimation.estimator import Estimator
from ..estimation.response import prepare
from ..estimation.transforms import advice_on_scale
from ..geometry.lines import BreakLine, line_through, select_lines
from ..geometry.network import leftward
from ..geometry.space import Geographic, embed, unembed
from ..windows.observations import Observations
from .break_map import WIDEST_WINDOW, BreakMap
from .sites import outlier_notes, sites_of
from .step_field import StepField

_PROFILE_SPACINGS = 5


class FindsBreaks(Estimator):
    """What can be asked about the lines that ``_searched`` gives, on its chart."""

    neighbors: int | None
    search: str
    geographic: Geographic

    def _check_search(self) -> None:
        checks.whole_number("number of neighbours", self.neighbors, 1, MAX_STEP_NEIGHBOURS)
        checks.one_of("search", self.search, BREAK_SEARCHES)

    @property
    def search_(self) -> str:
        """The search in use: "thorough", or "auto" for one in the given window alone."""
        return "thorough" if self.neighbors is None else self.search

    def _searched(self) -> BreakMap:
        raise NotImplementedError

    def _on_chart(self, coordinates: ArrayLike) -> Array:
        given = checks.as_numbers("coordinates", coordinates)
        places = checks.as_coordinates(given[:, :2] if given.ndim == 2 else given)
        return self._searched().chart.project(embed(places, self.geographic))

    def breaks(
        self, alpha: float = 0.05, min_jump: float | None = None, min_length: float | None = None
    ) -> list[BreakLine]:
        """The break lines, strongest first. A map that is rough but unbroken has any with probability ``alpha``."""
        checks.proportion("significance level", alpha, 0.05)
        found = self._searched()
        lines = [
            line_through(found.chart.lift(t.path), self.geographic, t.jump, t.false_alarms) for t in found.traces(alpha)
        ]
        return select_lines(lines, min_jump, min_length)

    def candidates(
        self, alpha: float = 0.05, min_jump: float | None = None, min_length: float | None = None
    ) -> list[BreakLine]:
        """The other lines along which the values change sharply, and that keep their place in subsamples.

        They are not tested, and a steep slope gives them too. Each has a ``recurrence`` and no p-value.
        """
        checks.proportion("significance level", alpha, 0.05)
        found = self._searched()
        borders = found.candidates.apart_from([each.path for each in found.traces(alpha)]) if found.candidates else []
        lines = [
            replace(line_through(found.chart.lift(path), self.geographic, jump), recurrence=recurrence)
            for path, jump, recurrence in borders
        ]
        return select_lines(lines, min_jump, min_length)

    def strength(self, coordinates: ArrayLike) -> Array:
        """How sharply the values change near each location: the jump at a border, times how often one lies there."""
        places, candidates = self._on_chart(coordinates), self._searched().candidates
        return map_points(candidates.strength, places) if candidates else np.zeros(len(places))

    def break_probability(self, coordinates: ArrayLike) -> Array:
        """The chance that a break passes near each location: within three quarters of the spacing of the points.

        It is the chance that the nearest line is more than roughness, times the chance that it truly lies there.
        """
        return map_points(self._searched().chances, self._on_chart(coordinates))

    def band(self, line: BreakLine) -> Array:
        """(vertices, 2, 2): at each vertex, the places to its left and right between which it is 95% sure to lie."""
        found, path = self._searched(), self._on_chart(line.coordinates)
        offsets = found.placement(path).margins[:, None] * leftward(np.gradient(path, axis=0))
        sides = np.stack(
            [unembed(found.chart.lift(path + sign * offsets), self.geographic) for sign in (1, -1)], axis=1
        )
        if self.geographic:
            sides[:, :, 0] += 360 * np.round((line.coordinates[:, :1] - sides[:, :, 0]) / 360)
        return sides

    def profile(self, line: BreakLine) -> tuple[Array, Array]:
        """For the places near a line: their distance to its left, and their value above the level midway up it."""
        found = self._searched()
        sites, path = found.sites, self._on_chart(line.coordinates)
        starts, along = path[:-1], np.diff(path, axis=0)
        along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
        reach = _PROFILE_SPACINGS * sites.spacing(starts)
        rows = np.unique(np.concatenate(sites.tree.query_ball_point(starts, reach))).astype(int)
        segment = cKDTree(starts + np.diff(path, axis=0) / 2).query(sites.flat[rows])[1]
        offsets = sites.flat[rows] - starts[segment]
        left = along[segment, 0] * offsets[:, 1] - along[segment, 1] * offsets[:, 0]
        beside = np.abs(np.sum(along[segment] * offsets, axis=1)) <= 2 * reach[segment] / _PROFILE_SPACINGS
        # Midway up is between the medians of the nearest few on each side.
        sides = [np.flatnonzero(side) for side in (left >= 0, left < 0) if side.any()]
        near = [
            rows[side][cKDTree(sites.flat[rows[side]]).query(starts, range(1, min(8, len(side)) + 1))[1]]
            for side in sides
        ]
        heights = (
            sites.values[rows] - np.mean([np.median(sites.values[each], axis=1) for each in near], axis=0)[segment]
        )
        return (left / found.chart.stretch(sites.flat[rows]))[beside], heights[beside]


@dataclass(repr=False, eq=False)
class BreakDetector(FindsBreaks):
    """Finds the lines across which z = f(s) + h·[left of the line] + ε has a step h, for a rough but continuous f.

    The "thorough" ``search`` takes clear lines from windows of up to ``neighbors`` places, and tests the candidates for
    faint ones. "auto" does that unless ``neighbors`` is given, and then looks in that window alone.

    >>> from geosmooth.core import sample_points
    >>> [round(line.jump, 1) for line in BreakDetector().fit(*sample_points("step")[:2]).breaks()]
    [1.0]
    """

    neighbors: int | None = None
    search: str = "auto"
    covariates: Sequence[str] = ()
    transform: str = "none"
    geographic: Geographic = False
    seed: int = 0

    def __post_init__(self) -> None:
        self._check_search()
        checks.one_of("transform", self.transform, CHOSEN_TRANSFORMS)

    def fit(self, coordinates: ArrayLike, values: ArrayLike, weights: ArrayLike | None = None) -> BreakDetector:
        """Search an (n, 2) array of x and y, with a further column for each covariate; n values; and case weights."""
        self._check_seed()
        names = checks.as_tuple(self.covariates)
        given = Observations(coordinates, values, weights, geographic=self.geographic, covariates=len(names))
        column = prepare(given, self.transform, names, self.seed)
        places, self.transform_ = column.data.at_places(), column.response.transform.kind
        with portion(0, 0.05):
            everyone, usable = sites_of(places)
            found = BreakMap(everyone.subset(usable), places.chart, self.search_ == "thorough")
        self.neighbors_ = min(max(int(self.neighbors or WIDEST_WINDOW), MIN_STEP_NEIGHBOURS), len(everyone))
        if self.search_ == "thorough":
            with portion(0.05, 1):
                found.search_thoroughly(self.neighbors_)
            how = f"Searched in windows of up to {self.neighbors_} places, and for long faint lines."
        else:
            with portion(0.05, 0.6):
                field = StepField.fitted(found.sites, self.neighbors_)
            with portion(0.6, 1):
                found.search_in(field)
            how = f"Searched only in windows of {self.neighbors_} places."
        advice = advice_on_scale(given.values) if self.transform == "none" else []
        self._found, self.notes_ = found, [how, *outlier_notes(usable), *found.footing.notes, *column.notes, *advice]
        return self

    def _searched(self) -> BreakMap:
        self._require_fit()
        return self._found


def local_levels(model: FindsBreaks, coordinates: ArrayLike) -> Array:
    """For a picture of the cliffs: the mean of the nearest places on one side of the borders, less their median."""
    places, candidates = model._on_chart(coordinates), model._searched().candidates
    return candidates.levels(places) if candidates else np.full(len(places), np.nan)
