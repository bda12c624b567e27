"""What all point estimators share, and the interface of those that make a surface."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import CHUNK_POINTS, map_points
from ..base.options import INTERVALS
from ..geometry.area import Area
from ..geometry.grid import Grid, assemble, evaluate_tiles
from ..geometry.space import embed
from ..windows.bandwidth import Validation, WindowChoice, WindowRequest
from ..windows.observations import Observations
from .conformal import Conformal
from .remote import evaluate_on

SurfaceType = TypeVar("SurfaceType", bound="Surface")

Curves = dict[str, tuple[Array, Array]]

VALIDATION_POINTS = 30_000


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


@dataclass(frozen=True)
class CrossValidation:
    """Leave-one-out predictions. ``rows`` are the positions, in the data given to ``fit``, of the points used."""

    rows: Array
    observed: Array
    predicted: Array
    weights: Array

    @classmethod
    def of(cls, data: Observations, rows: Array, predicted: Array) -> CrossValidation:
        order = np.argsort(data.order[rows])
        rows = rows[order]
        return cls(data.order[rows], data.values[rows], predicted[order], data.weights[rows])

    def _mean(self, losses: Array) -> float:
        known = np.isfinite(losses)
        return float(np.average(losses[known], weights=self.weights[known])) if known.any() else float("nan")

    @property
    def rmse(self) -> float:
        return self._mean((self.observed - self.predicted) ** 2) ** 0.5

    @property
    def mae(self) -> float:
        return self._mean(np.abs(self.observed - self.predicted))


class Estimator:
    """Subclasses are dataclasses of their settings. What ``fit`` learns is kept in names that end in ``_``."""

    seed: int
    notes_: list[str]

    def __repr__(self) -> str:
        instance: Any = self
        changed = [
            f"{f.name}={getattr(self, f.name)!r}" for f in fields(instance) if getattr(self, f.name) != f.default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __str__(self) -> str:
        return "\n".join([repr(self), *getattr(self, "notes_", ["Not fitted yet."])])

    if not TYPE_CHECKING:  # it would hide misspelt names from the type checker

        def __getattr__(self, name: str) -> Any:
            hint = "" if "notes_" in vars(self) else " It has not been fitted yet: call fit first."
            raise AttributeError(f"This {type(self).__name__} has no {name!r}.{hint}")

    def _require_fit(self) -> None:
        if not hasattr(self, "notes_"):
            raise InputError(f"This {type(self).__name__} has no data yet. Call fit(coordinates, values) first.")

    def _check_seed(self) -> None:
        checks.whole_number("seed", self.seed, 0)


class Windowed:
    """For estimators with a kernel window: its four settings, and what ``fit`` made of them."""

    kernel: str
    bandwidth_type: str
    bandwidth: float | None
    neighbors: int | None
    _choice: WindowChoice

    @property
    def _request(self) -> WindowRequest:
        return WindowRequest(self.kernel, self.bandwidth_type, self.bandwidth, self.neighbors)

    @property
    def bandwidth_type_(self) -> str:
        """The type in use: "fixed", "nearest" or "rank"."""
        return self._choice.window.kind

    @property
    def bandwidth_(self) -> float | None:
        """The distance in use, if the type is fixed."""
        return self._choice.window.bandwidth

    @property
    def neighbors_(self) -> int | None:
        """The count in use, unless the type is fixed."""
        return self._choice.window.neighbors

    @property
    def curves_(self) -> Curves:
        """For each bandwidth type searched, the sizes tried and their leave-one-out errors."""
        return {kind: (np.array(curve.settings), np.array(curve.scores)) for kind, curve in self._choice.curves.items()}


class Surface(Estimator, ABC):
    """A surface through points. A method supplies four steps and inherits chunking, grids and validation."""

    VALIDATION = "Leave-one-out"
    _chunk_points = CHUNK_POINTS
    geographic: bool
    _observations: Observations
    _validated: tuple[Array, Array] | None
    _prepared: set[str]

    @abstractmethod
    def _fit(self) -> list[str]:
        """Learn from ``_observations``, and return sentences on what was chosen."""

    @abstractmethod
    def _estimate(self, points: Array) -> Array:
        """The surface at one chunk of embedded positions."""

    @abstractmethod
    def _confidence(self, points: Array, level: float) -> Array:
        """Columns of estimate, standard error, lower and upper confidence limit."""

    def _left_out(self, validation: Validation) -> Array:
        """The prediction at each validation point from the observations at all other sites."""
        raise NotImplementedError

    def _validate(self) -> tuple[Array, Array]:
        """Rows of the sorted observations, and their predictions. A method that validates in folds overrides this."""
        validation = Validation(self._observations, self.seed, VALIDATION_POINTS)
        return validation.rows, self._left_out(validation)

    def _prepare_confidence(self) -> None:
        """Do, once and before the threads start, whatever ``_confidence`` shares between chunks."""
        return

    def _prepare_prediction(self) -> None:
        self._conformal = Conformal(self._observations, *self._validation_residuals())

    def _prediction(self, points: Array, level: float) -> Array:
        """Like ``_confidence``, for a new observation. A method with an exact formula overrides this."""
        return self._conformal.around(points, self._estimate(points), level)

    def _cut_to(self, area: Area) -> Surface:
        """A model that gives the same estimates in an area, and holds only what they need."""
        return self

    def _copy_with(self, sites: Array | None = None, **fitted: Any) -> Surface:
        """For ``_cut_to``: the settings, the observations at some sites or at next to none, and what is given."""
        instance: Any = self
        part = replace(instance)
        data = self._observations.at_sites(np.arange(1) if sites is None else sites)
        vars(part).update(_observations=data, notes_=[], **fitted)
        return part

    @property
    def _covariate_count(self) -> int:
        return 0

    def fit(
        self: SurfaceType, coordinates: ArrayLike, values: ArrayLike, weights: ArrayLike | None = None
    ) -> SurfaceType:
        """Fit to an (n, 2) array of x and y, n values and optional non-negative case weights."""
        self._check_seed()
        vars(self).pop("notes_", None)
        self._observations = Observations(
            coordinates, values, weights, geographic=self.geographic, covariates=self._covariate_count
        )
        self._validated, self._prepared = None, set()
        self.notes_ = self._fit()
        return self

    def _locate(self, coordinates: ArrayLike) -> Array:
        self._require_fit()
        given = checks.as_coordinates(coordinates, 2 + self._covariate_count)
        positions = embed(given, self.geographic)
        return np.column_stack([positions, given[:, 2:]]) if self._covariate_count else positions

    def predict(self, coordinates: ArrayLike) -> Array:
        """The surface at an (m, 2) array of locations. It is NaN where a window is empty."""
        return map_points(self._estimate, self._locate(coordinates), self._chunk_points)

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
        return Prediction(*map_points(lambda chunk: evaluate(chunk, level), points).T)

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
        return assemble(grid, tiles)[:, :, 0]

    def _validation_residuals(self) -> tuple[Array, Array]:
        """Rows of the sorted observations, and their leave-one-out predictions."""
        self._require_fit()
        if self._validated is None:
            if len(self._observations.sites) < 2:
                self._validated = np.arange(len(self._observations)), np.full(len(self._observations), np.nan)
            else:
                self._validated = self._validate()
        return self._validated

    def cross_validate(self) -> CrossValidation:
        """Predict each observation from those at all other places, with the fitted settings held fixed.

        Beyond 30,000 observations a random 30,000 are predicted, and beyond 50,000 places 8,000 in random clusters.
        """
        rows, predicted = self._validation_residuals()
        return CrossValidation.of(self._observations, rows, predicted)
