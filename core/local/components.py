"""Geographically weighted principal components (Harris, Brunsdon and Charlton 2011)."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arithmetic import ratio
from ..base.checks import Array, InputError
from ..base.execution import map_rows, portion
from ..base.options import COVERAGES
from ..estimation.barrier_notes import barrier_notes
from ..estimation.estimator import Estimator, Windowed
from ..estimation.remote import evaluate_on
from ..geometry.area import Area
from ..geometry.barriers import Lines
from ..geometry.grid import Grid, assemble, evaluate_tiles
from ..geometry.reach import Outline
from ..geometry.space import Geographic, embed
from ..windows.neighbourhood import sites_in_reach
from ..windows.observations import Observations
from .eigen import DEPTH, TOLERANCE, Axes, global_axes, leading, local_axes
from .signs import Signs
from .window_choice import choose_component_window

_FEWEST_ROWS = 3


@dataclass(repr=False, eq=False)
class LocalComponents(Windowed, Estimator):
    """Principal components of the local covariance Σw(z − m)(z − m)ᵀ = Σⱼ λⱼvⱼvⱼᵀ, where m = Σwz and Σw = 1.

    z holds the fields, standardised once over all the data. For each of the first ``components``, ``share_<j>`` is
    100·λⱼ/Σλ, ``pc<j>_<field>`` is a loading in vⱼ, and ``score_<j>`` is vⱼ·(z − m). ``winner`` is the number, from
    1, of the field with the largest loading on the first. Signs agree between neighbours. A component with no
    variance in a window has NaN loadings there. With ``barriers``, distance is the shortest path round them.

    >>> fields = {"a": [1, 2, 3, 4], "b": [1, 3, 2, 4]}
    >>> model = LocalComponents(bandwidth=9, kernel="boxcar").fit([[0, 0], [1, 0], [0, 1], [1, 1]], fields)
    >>> results = model.predict([[0.5, 0.5]])
    >>> results["share_1"], results["pc1_a"].round(3)
    (array([90.]), array([0.707]))
    """

    bandwidth: float | None = None
    neighbors: int | None = None
    components: int = 2
    kernel: str = "gaussian"
    bandwidth_type: str = "auto"
    geographic: Geographic = False
    seed: int = 0
    barriers: Lines = ()
    coverage: str = "extent"

    def __post_init__(self) -> None:
        _ = self._request
        checks.whole_number("number of components", self.components or 0, 1)
        checks.one_of("coverage", self.coverage, COVERAGES)

    def _as_table(self, values: Mapping[str, ArrayLike], length: int) -> Array:
        if not isinstance(values, Mapping):
            raise InputError(
                f"The values are a {type(values).__name__}; each field must be a column with a name. "
                "Pass a dictionary, as dict(frame) makes of a data frame."
            )
        missing = np.full(length, np.nan)
        columns = [checks.as_column(f"values of {name}", values.get(name, missing), length) for name in self.fields_]
        table = np.reshape(columns, (len(columns), length)).T
        return np.where(np.isfinite(table), table, np.nan)

    def _check_fields(self, table: Array, usable: Array) -> None:
        names = self.fields_
        if len(names) < 2:
            raise InputError(
                f"The number of fields is {len(names)}; principal components need at least 2. Choose more fields."
            )
        if self.components > len(names):
            raise InputError(
                f"The number of components is {self.components}; it cannot pass the number of fields. "
                f"Use at most {len(names)}."
            )
        if usable.sum() < _FEWEST_ROWS:
            gaps = np.isnan(table).sum(axis=0)
            remedy = f"Leave out '{names[gaps.argmax()]}', which lacks {gaps.max():,}." if gaps.any() else "Add points."
            raise InputError(
                f"{usable.sum()} observations have a value in every field; at least {_FEWEST_ROWS} must. {remedy}"
            )
        for name, column in zip(names, table[usable].T):
            if np.ptp(column) <= 1e-14 * np.abs(column).max():
                raise InputError(
                    f"The field '{name}' is {column[0]:g} at every usable observation; a field must vary to be "
                    "standardised. Leave it out."
                )

    def fit(
        self, coordinates: ArrayLike, values: Mapping[str, ArrayLike], weights: ArrayLike | None = None
    ) -> LocalComponents:
        """``values`` is a dictionary of arrays by field name. A row with NaN in any field is left out."""
        self._check_seed()
        vars(self).pop("notes_", None)
        given = checks.as_coordinates(coordinates)
        case_weights = checks.as_weights(weights, len(given))
        self.fields_ = list(values) if isinstance(values, Mapping) else []
        table = self._as_table(values, len(given))
        usable = np.isfinite(table).all(axis=1) & (case_weights > 0)
        self._check_fields(table, usable)

        count, kept = int(usable.sum()), case_weights[usable]
        self.centre_ = np.average(table[usable], axis=0, weights=kept)
        squares = np.average((table[usable] - self.centre_) ** 2, axis=0, weights=kept)
        self.scale_ = np.sqrt(squares * count / (count - 1))
        standard = (table - self.centre_) / self.scale_
        self._given = given, standard
        self._data = data = Observations(
            np.hstack([given, standard])[usable],
            standard[usable, 0],
            kept,
            geographic=self.geographic,
            covariates=len(self.fields_),
            barriers=self.barriers,
        )
        with portion(0, 0.9):
            self._choice, notes = choose_component_window(self._request, data, int(self.components), self.seed)
        with portion(0.9, 1):
            self._signs = Signs(data, self._choice.window, int(self.components))
        if not global_axes(data).variances.all():
            notes.append(
                "Some fields are exact combinations of others, as parts of a whole are, so the last component has "
                "no variance."
            )
        self.notes_ = notes + barrier_notes(data)
        return self

    @property
    def statistic_of_(self) -> dict[str, str]:
        """Each result's name, in order, with its kind: "winner", "share", "loading" or "score"."""
        numbers = range(1, int(self.components) + 1)
        return {
            "winner": "winner",
            **{f"share_{j}": "share" for j in numbers},
            **{f"pc{j}_{name}": "loading" for j in numbers for name in self.fields_},
            **{f"score_{j}": "score" for j in numbers},
        }

    def _columns(self, axes: Axes, vectors: Array, standard: Array) -> Array:
        variances = axes.variances[:, : vectors.shape[1]]
        winner = np.where(variances[:, 0] > 0, 1 + leading(vectors[:, 0]), np.nan)
        shares = 100 * ratio(variances, axes.variances.sum(axis=1, keepdims=True))
        loadings = np.where(variances[:, :, None] > 0, vectors, np.nan)
        scores = np.einsum("ijf,if->ij", loadings, standard - axes.means)
        return np.column_stack([winner, shares, loadings.reshape(len(vectors), -1), scores])

    def _evaluate(self, coordinates: Array, standard: Array) -> Array:
        points = self._locate(coordinates)

        def evaluate(rows: Array) -> Array:
            axes = local_axes(self._data, self._choice.window, points[rows])
            vectors = self._signs.applied(axes.vectors[:, : int(self.components)], points[rows])
            return self._columns(axes, vectors, standard[rows])

        return map_rows(evaluate, points) if len(points) else np.empty((0, len(self.statistic_of_)))

    def _locate(self, coordinates: Array) -> Array:
        return embed(coordinates, self.geographic)

    def predict(
        self, coordinates: ArrayLike | None = None, values: Mapping[str, ArrayLike] | None = None
    ) -> dict[str, Array]:
        """The results by name, at some locations or else at the fitted points. Scores need the locations' values."""
        self._require_fit()
        given, standard = self._given
        if coordinates is not None:
            given = checks.as_coordinates(coordinates)
            standard = (self._as_table({} if values is None else values, len(given)) - self.centre_) / self.scale_
        return dict(zip(self.statistic_of_, self._evaluate(given, standard).T))

    def overall(self) -> dict[str, float]:
        """The winner, shares and loadings of an ordinary analysis of all the data."""
        self._require_fit()
        axes = global_axes(self._data)
        row = self._columns(axes, axes.vectors[:, : int(self.components)], axes.means)[0]
        return dict(zip(self.statistic_of_, row[: -int(self.components)].tolist()))

    def _bands(self, coordinates: Array) -> Array:
        unknown = np.full((len(coordinates), len(self.fields_)), np.nan)
        return self._evaluate(coordinates, unknown)[:, : -int(self.components)]

    def _part_for(self, area: Area) -> Callable[[Array], Array]:
        part = copy.copy(self)
        del part._given
        if not self._data.barriers:  # a path may lead anywhere
            part._data = self._data.at_sites(sites_in_reach(self._data, self._choice.window, area, DEPTH, TOLERANCE))
        return part._bands

    def predict_grid(self, grid: Grid, executor: Executor | None = None) -> dict[str, Array]:
        """All but the scores at a grid's cell centres, each as an array of (rows, columns).

        An ``executor``, such as a Dask client's, is sent blocks of cells, each with only the data that it needs.
        """
        self._require_fit()
        if not isinstance(grid, Grid):
            raise InputError(f"The grid is a {type(grid).__name__}; it must be a Grid. Make one with Grid.covering.")
        if executor is None:
            bands = assemble(grid, evaluate_tiles(self._bands, grid))
        else:
            bands = assemble(grid, evaluate_on(executor, grid, self._locate, self._part_for))
        if self.coverage == "reach":
            outline = Outline(self._data.at_places().sites, self.geographic)
            with portion(1, 1):
                for tile, inside in evaluate_tiles(lambda centres: outline.includes(self._locate(centres)), grid):
                    bands[tile.slices][~inside[:, :, 0]] = np.nan
        return dict(zip(self.statistic_of_, np.moveaxis(bands, 2, 0)))
