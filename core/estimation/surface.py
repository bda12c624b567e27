"""The interface of the estimators that make a surface, and all that they get through it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import CHUNK_POINTS, map_chunks, map_points, portion
from ..base.options import BOUNDS, COVERAGES, INTERVALS
from ..geometry.area import Area
from ..geometry.grid import Grid, assemble, evaluate_tiles
from ..geometry.space import Geographic, embed
from ..windows.layout import Layout, Trial
from ..windows.observations import Observations
from ..windows.validation import Validation
from .bounds import limits_of
from .conformal import Conformal
from .estimator import VALIDATION_POINTS, Estimator
from .held_out import CrossValidation, HeldOut, map_rmse
from .remote import evaluate_on

SurfaceType = TypeVar("SurfaceType", bound="Surface")


class Prediction(NamedTuple):
    """An estimate with its standard error and the limits of an interval, one of each per location."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array


def symmetric_interval(estimate: Array, se: Array, level: float, freedom: float = math.inf) -> Array:
    """The columns of a :class:`Prediction`, with limits from Student's t or the normal distribution."""
    reach = se * (ndtri((1 + level) / 2) if math.isinf(freedom) else stdtrit(freedom, (1 + level) / 2))
    return np.column_stack([estimate, se, estimate - reach, estimate + reach])


class Surface(Estimator, ABC):
    """A surface through points. A method supplies five steps and inherits grids, bounds, validation and intervals.

    ``bounds`` is "none", "auto" (not below zero if no observation is) or "data" (within their range). With a
    ``coverage`` of "reach", grids are NaN outside the data's :class:`Reach`.
    """

    VALIDATION = "Leave-one-out"
    _chunk_points = CHUNK_POINTS
    geographic: Geographic
    bounds: str
    coverage: str
    _observations: Observations
    _layout: Layout

    @abstractmethod
    def _fit(self) -> list[str]:
        """Learn from ``_observations``, tuning on ``_layout``, and return sentences on what was chosen."""

    @abstractmethod
    def _estimate(self, points: Array) -> Array:
        """The surface at one chunk of embedded positions."""

    @abstractmethod
    def _estimate_from(self, data: Observations, points: Array) -> Array:
        """The same from other observations, with the fitted settings. A second column may guess each error's size."""

    @abstractmethod
    def _confidence(self, points: Array, level: float) -> Array:
        """Columns of estimate, standard error, lower and upper confidence limit."""

    def _left_out(self, validation: Validation) -> Array:
        """Like ``_estimate_from``, at each validation point from the validation's observations at all other sites."""
        raise NotImplementedError

    def _validate(self, everywhere: bool) -> HeldOut:
        """Predictions at all the places, or enough of them. A method that validates in folds overrides this."""
        validation = Validation(self._layout.places, self.seed, None if everywhere else VALIDATION_POINTS)
        return HeldOut.of(validation.rows, self._left_out(validation))

    def _trials(self) -> list[Trial]:
        """A method that is slow to fit may take fewer."""
        return self._layout.trials

    def _prepare_confidence(self) -> None:
        """Do, once and before the threads start, whatever ``_confidence`` shares between chunks."""
        return

    def _prepare_prediction(self) -> None:
        left_out = self._left_out_errors()
        # On a lattice, a method's own scale already knows how the error falls towards a point.
        with_trials = self._layout.has_gaps or not np.ptp(left_out.scale)
        self._conformal = Conformal(self._layout, left_out, self._trial_errors() if with_trials else ())

    def _prediction(self, points: Array, level: float) -> Array:
        """Like ``_confidence``, for a new observation. A method with an exact formula overrides this."""
        return self._conformal.around(points, self._bounded(self._estimate(points)), level)

    def _cut_to(self, area: Area) -> Surface:
        """A model that gives the same estimates in an area, and holds only what they need."""
        return self

    def _copy_with(self: SurfaceType, sites: Array | None = None, **fitted: Any) -> SurfaceType:
        """For ``_cut_to``: the settings, the observations at some sites or at next to none, and what is given."""
        instance: Any = self
        part = replace(instance)
        data = self._observations.at_sites(np.arange(1) if sites is None else sites)
        vars(part).update(_observations=data, _limits=self._limits, _range=self._range, notes_=[], **fitted)
        return part

    @property
    def _covariate_count(self) -> int:
        return 0

    def fit(
        self: SurfaceType, coordinates: ArrayLike, values: ArrayLike, weights: ArrayLike | None = None
    ) -> SurfaceType:
        """Fit to an (n, 2) array of x and y, n values and optional non-negative case weights."""
        self._check_seed()
        checks.one_of("kind of bounds", self.bounds, BOUNDS)
        checks.one_of("coverage", self.coverage, COVERAGES)
        vars(self).pop("notes_", None)
        data = Observations(coordinates, values, weights, geographic=self.geographic, covariates=self._covariate_count)
        return self._fit_to(Layout(data, self.seed))

    def _fit_to(self: SurfaceType, layout: Layout) -> SurfaceType:
        self._layout, self._observations = layout, layout.data
        self._limits, self._range = limits_of(self.bounds, layout.data.values), limits_of("data", layout.data.values)
        self._validated: HeldOut | None = None
        self._tried: list[tuple[Trial, HeldOut]] | None = None
        self._prepared: set[str] = set()
        self.notes_ = self._fit()
        return self

    def _bounded(self, estimates: Array) -> Array:
        return estimates if self.bounds == "none" else np.clip(estimates, *self._limits)

    def _locate(self, coordinates: ArrayLike) -> Array:
        self._require_fit()
        given = checks.as_coordinates(coordinates, 2 + self._covariate_count)
        positions = embed(given, self.geographic)
        return np.column_stack([positions, given[:, 2:]]) if self._covariate_count else positions

    def predict(self, coordinates: ArrayLike) -> Array:
        """The surface at an (m, 2) array of locations. It is NaN where a window is empty."""
        points = self._locate(coordinates)
        return self._bounded(map_points(self._estimate, points, self._chunk_points))

    def predict_interval(self, coordinates: ArrayLike, level: float = 0.95, interval: str = "confidence") -> Prediction:
        """The surface with a standard error and limits.

        A "confidence" interval shows how far the surface would move with another sample. A "prediction" interval
        is for a new observation, so it includes the noise and the method's bias, and is much wider.
        """
        checks.proportion("level", level, 0.95)
        checks.one_of("interval", interval, INTERVALS)
        points, confidence = self._locate(coordinates), interval == "confidence"
        if interval not in self._prepared:
            (self._prepare_confidence if confidence else self._prepare_prediction)()
            self._prepared.add(interval)
        evaluate = self._confidence if confidence else self._prediction
        estimate, se, lower, upper = map_points(lambda chunk: evaluate(chunk, level), points).T
        return Prediction(self._bounded(estimate), se, self._bounded(lower), self._bounded(upper))

    def predict_grid(self, grid: Grid, executor: Executor | None = None) -> Array:
        """The surface at a grid's cell centres, as an array of (rows, columns).

        An ``executor``, such as a Dask client's, is sent blocks of cells, each with only the data that it needs.
        """
        if not isinstance(grid, Grid):
            raise InputError(f"The grid is a {type(grid).__name__}; it must be a Grid. Make one with Grid.covering.")
        if executor is None:
            tiles = evaluate_tiles(self.predict, grid)
        else:
            tiles = evaluate_on(executor, grid, self._locate, lambda area: self._cut_to(area).predict)
        surface = assemble(grid, tiles)[:, :, 0]
        if self.coverage == "reach":
            outline = self._layout.outline
            with portion(1, 1):
                for tile, inside in evaluate_tiles(lambda centres: outline.includes(self._locate(centres)), grid):
                    surface[tile.slices][~inside[:, :, 0]] = np.nan
        return surface

    def _within_bounds(self, held: HeldOut) -> HeldOut:
        return held._replace(predicted=self._bounded(held.predicted))

    def _left_out_errors(self, everywhere: bool = False) -> HeldOut:
        self._require_fit()
        places = self._layout.places
        if len(places.sites) < 2:
            return HeldOut.of(np.arange(len(places)), np.full(len(places), np.nan))
        if self._validated is None:
            self._validated = self._within_bounds(self._validate(False))
        if everywhere and len(self._validated.rows) < len(places):
            return self._within_bounds(self._validate(True))
        return self._validated

    def _trial_errors(self) -> list[tuple[Trial, HeldOut]]:
        def predict(trial: Trial) -> tuple[Trial, HeldOut]:
            return trial, self._within_bounds(HeldOut.of(trial.rows, self._estimate_from(trial.training, trial.points)))

        if self._tried is None:
            self._tried = list(map_chunks(predict, self._trials()))
        return self._tried

    def cross_validate(self, everywhere: bool = False) -> CrossValidation:
        """Predict each observation from those at all other places, with the fitted settings held fixed.

        Unless asked for ``everywhere``, a random 30,000 are predicted, and beyond 50,000 places 8,000 in clusters.
        """
        rows, predicted, _ = self._left_out_errors(everywhere)
        return CrossValidation.of(self._layout.places, rows, predicted)

    def map_rmse(self) -> float:
        """The error to expect of a new observation in a typical cell where the data reach.

        On clustered data or survey lines it is larger than the RMSE of :meth:`cross_validate`.
        """
        with portion(0, 0.3):
            left_out = self._left_out_errors()
        if len(self._layout.places.sites) < 2:
            return math.nan
        with portion(0.3, 1):
            return map_rmse(self._layout, left_out, self._trial_errors())
