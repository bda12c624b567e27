"""The front of every surface: its settings and public methods. The work is done by a :class:`SurfaceModel`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import portion
from ..base.options import BOUNDS, CHOSEN_TRANSFORMS, COVERAGES, EFFECTS, INTERVALS, OUTLIERS
from ..geometry.barriers import Lines
from ..geometry.grid import Grid, assemble, evaluate_tiles
from ..geometry.mesh import Mesh
from ..geometry.space import Geographic, embed
from ..windows.layout import Layout
from ..windows.observations import Observations
from .barrier_notes import barrier_notes
from .estimator import Estimator
from .held_out import CrossValidation
from .method import Method
from .model import SurfaceModel
from .predictive import Prediction
from .remote import evaluate_on
from .response import Column, Needs, prepare
from .scales import Scales
from .transforms import advice_on_scale

_MESHED_CELLS, MESHED_SITES = 600_000, 10_000

SurfaceType = TypeVar("SurfaceType", bound="Surface[Any]")
MethodType = TypeVar("MethodType", bound=Method)


class Surface(Estimator, ABC, Generic[MethodType]):
    """A surface through points. A subclass holds the settings, and names the :class:`Method` that they are for.

    ``bounds`` is "none", "auto" (not below zero if no observation is) or "data" (within their range). With a
    ``coverage`` of "reach", grids are NaN outside the data's :class:`Reach`.

    ``covariates`` names further columns of the coordinates, whose ``effects`` are "straight", or "curved" where that
    predicts better. With a ``transform`` of "log" or "sqrt", results still come back in the values' units.

    ``barriers`` is a list of lines, each an (n, 2) array or a :class:`BreakLine`. A window then weighs observations by
    the shortest path round them. A closed area with no observation is NaN.
    """

    VALIDATION = "Leave-one-out"
    INTERVALS: ClassVar[tuple[str, ...]] = INTERVALS
    geographic: Geographic
    bounds: str
    coverage: str
    covariates: Sequence[str]
    transform: str
    effects: str
    barriers: Lines = ()
    outliers: str = "keep"
    exact: bool = False
    _model: SurfaceModel
    _scales: Scales

    @abstractmethod
    def _method_for(self, layout: Layout) -> MethodType: ...

    def _method_knowing(self, layout: Layout, column: Column) -> MethodType:
        """For a method that must know the way back to the values' units."""
        return self._method_for(layout)

    def _needs(self, given: Observations) -> Needs:
        return Needs(may_curve=self.effects != "straight")

    @property
    def _method(self) -> MethodType:
        return cast(MethodType, model_of(self).method)

    def _findings(self) -> list[str]:
        model = vars(self).get("_model")
        return [name for name in (dir(model.method) if model else ()) if name[0] != "_" and name[-1] == "_"]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._findings()]

    def __getattr__(self, name: str) -> Any:
        """What the method found shows through."""
        if name not in self._findings():
            raise self._lacks(name)
        return getattr(self._method, name)

    def fit(
        self: SurfaceType, coordinates: ArrayLike, values: ArrayLike, weights: ArrayLike | None = None
    ) -> SurfaceType:
        """Fit to an (n, 2) array of x and y, with a further column for each covariate; n values; and case weights."""
        column = prepared(self, coordinates, values, weights)
        fit_prepared(self, Layout(column.data, self.seed), column)
        given = column.values[column.data.order]
        self.notes_ += [*(advice_on_scale(given) if self.transform == "none" else []), *barrier_notes(column.data)]
        return self

    @property
    def outliers_(self) -> Array:
        """For each row given to ``fit``, whether the values at the nearest other places contradict it."""
        return self._scales.outliers

    @property
    def transform_(self) -> str:
        """The transform in use: "none", "log" or "sqrt". For a power between those, it is the nearest."""
        return model_of(self).response.transform.kind

    def predict(self, coordinates: ArrayLike) -> Array:
        """The surface at an (m, 2) array of locations, with their covariates if known. An empty window gives NaN."""
        return model_of(self).estimates(coordinates)

    def predict_interval(self, coordinates: ArrayLike, level: float = 0.95, interval: str = "confidence") -> Prediction:
        """The surface with a standard error and limits.

        A "confidence" interval shows how far the surface would move with another sample. A "bias-aware" one is for the
        true surface, so it adds what smoothing misses. A "prediction" interval is for a new observation, noise and all.
        """
        checks.proportion("level", level, 0.95)
        checks.one_of("interval", interval, self.INTERVALS)
        model, is_new = model_of(self), interval == "prediction"
        return Prediction(*model.read(interval, coordinates, lambda law: np.column_stack(law.summary(level, is_new))).T)

    def exceedance(self, coordinates: ArrayLike, threshold: float) -> Array:
        """The chance that a new observation at each location is above the threshold. It agrees with the limits."""
        checks.threshold(threshold)
        return model_of(self).read("prediction", coordinates, lambda law: law.above(float(threshold)), True)

    def held_out_chances(self) -> tuple[Array, Array, Array]:
        """For checking prediction intervals: rows of the data, their held-out errors over the size expected of them,
        and the chance that was given to a higher value. Those chances are uniform if the intervals are right.
        """
        return model_of(self).held_out_chances()

    def predict_grid(self, grid: Grid, executor: Executor | None = None) -> Array:
        """The surface at a grid's cell centres, as an array of (rows, columns).

        An ``executor``, such as a Dask client's, is sent blocks of cells, each with only the data that it needs.
        """
        if not isinstance(grid, Grid):
            raise InputError(f"The grid is a {type(grid).__name__}; it must be a Grid. Make one with Grid.covering.")
        model, locate = model_of(self), partial(embed, geographic=self.geographic)
        if executor is None:
            tiles = evaluate_tiles(model.estimates, grid)
        else:
            tiles = evaluate_on(executor, grid, locate, model.estimates_within)
        surface = assemble(grid, tiles)[:, :, 0]
        if self.coverage == "reach":
            outline = model.layout.design.outline
            with portion(1, 1):
                for tile, inside in evaluate_tiles(lambda centres: outline.includes(locate(centres)), grid):
                    surface[tile.slices][~inside[:, :, 0]] = np.nan
        return surface

    def mesh(self, grid: Grid) -> Mesh | None:
        """How coarsely a large grid may be evaluated, or None if cell by cell.

        The tolerance is a sixteenth of the mean held-out error on many points. On few it can afford to be far less.
        """
        return mesh_for(self, grid)

    def cross_validate(self, everywhere: bool = False) -> CrossValidation:
        """Predict each observation from those at all other places, with the fitted settings held fixed.

        Unless asked for ``everywhere``, a random 30,000 are predicted, and beyond 50,000 places 8,000 in clusters.
        """
        return model_of(self).cross_validate(everywhere)

    def map_rmse(self) -> float:
        """The error to expect of a new observation in a typical cell where the data reach.

        On clustered data or survey lines it is larger than the RMSE of :meth:`cross_validate`.
        """
        return model_of(self).map_rmse()


# These are for the rest of the plugin. As methods, they would be public names for good.
def prepared(surface: Surface[Any], coordinates: ArrayLike, values: ArrayLike, weights: ArrayLike | None) -> Column:
    """The data on the scale that the surface's method works on."""
    surface._check_seed()
    checks.one_of("kind of bounds", surface.bounds, BOUNDS)
    checks.one_of("coverage", surface.coverage, COVERAGES)
    checks.one_of("transform", surface.transform, CHOSEN_TRANSFORMS)
    checks.one_of("handling of outliers", surface.outliers, OUTLIERS)
    checks.one_of("shape of effects", surface.effects, EFFECTS)
    for name in ("notes_", "_model", "_scales"):
        vars(surface).pop(name, None)
    names = surface.covariates = checks.as_tuple(surface.covariates)
    observed = partial(
        Observations,
        coordinates,
        values,
        geographic=surface.geographic,
        covariates=len(names),
        barriers=surface.barriers,
    )
    given = observed(weights)
    surface._scales = scales = Scales(given, names, surface.seed)
    if surface.outliers == "aside":
        given = observed(checks.as_weights(weights, given.given_count) * ~scales.outliers)
    return prepare(given, surface.transform, names, surface.seed, surface.bounds, surface._needs(given), scales)


def mesh_for(surface: Surface[Any], grid: Grid, maps: int = 1) -> Mesh | None:
    """For one of so many maps on the grid. Up to a dozen are made just as each would be alone."""
    dozens = max(maps / 12, 1)
    places, cells = model_of(surface).layout.places, grid.rows * grid.columns
    many = len(places.sites) >= MESHED_SITES and not surface.exact  # a coarse mesh would pass over the points
    if cells < (0 if many else 50 * len(places.sites)) or cells * dozens < (_MESHED_CELLS // (1 if many else 4)):
        return None
    if places.barriers or len(places.sites) < 9 or not surface._method.is_worth_a_mesh:
        return None
    radii = places.straight_kth_distance(places.positions[places.sample(500, 0)], 8, True)
    error = surface.cross_validate().mae
    if many:
        return Mesh(float(np.median(radii)), error / 16)
    return Mesh(float(np.quantile(radii, 0.1)) / 3, error / max(100 / dozens**0.5, 16))


def fit_prepared(surface: SurfaceType, layout: Layout, column: Column) -> SurfaceType:
    """Fit to data that are ready, as when several methods share them."""
    fitting = 1 if column.response.transform.is_identity else 0.8
    with portion(0, fitting):
        method = surface._method_knowing(layout, column)
    with portion(fitting, 1):
        surface._model = SurfaceModel(method, column, surface.exact)
    if column.response.needs.effects:
        vars(surface)["effects_"] = "curved" if column.response.needs.may_curve else "straight"
    surface.notes_ = [*method.notes, *column.notes]
    return surface


def model_of(surface: Surface[Any]) -> SurfaceModel:
    surface._require_fit()
    return surface._model
