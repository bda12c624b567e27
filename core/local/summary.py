"""Geographically weighted summary statistics (Brunsdon, Fotheringham and Charlton 2002)."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import CHUNK_POINTS, map_rows, portion
from ..base.options import SUMMARY_TESTS
from ..estimation.barrier_notes import barrier_notes
from ..estimation.estimator import VALIDATION_POINTS, Estimator, Windowed
from ..estimation.held_out import CrossValidation
from ..geometry.barriers import Lines
from ..geometry.space import Geographic, embed
from ..windows.kernels import Window
from ..windows.observations import Observations
from ..windows.resampled_means import ValueWindow
from ..windows.validation import Validation
from ..windows.wide import chunk_points
from .field_group import FieldGroup, Places
from .own_windows import own_windows
from .quantiles import QUANTILE_RULES
from .significance import MEANINGS, enough_permutations, is_patterned
from .statistics import (
    DEFAULT_STATISTICS,
    FIELD_STATISTICS,
    MAX_PERMUTATIONS,
    PAIR_STATISTICS,
    STATISTICS,
    Column,
    Statistic,
    covariance_of_draws,
    quantile_name,
)
from .window_choice import choose_summary_window, left_out_means

_RESAMPLES = 100  # a standard error is then known to 7% of itself


@dataclass(repr=False, eq=False)
class LocalSummary(Windowed, Estimator):
    """Summary statistics under kernel weights w that sum to 1.

    mean = Σwx, var = Σw(x − mean)², skew = Σw(x − mean)³/sd³, kurt = Σw(x − mean)⁴/sd⁴ − 3, cv = sd/mean,
    qi = (2·median − Q₁ − Q₃)/iqr, neff = 1/Σw² and z = (own value − mean)/sd. Each pair of fields can have cov,
    corr and spearman, the last from ranks over all the data. mode is the highest peak of the density that
    :class:`LocalDistribution` gives. What is undefined is NaN.

    ``quantile_rule`` is "step", "interpolated" or "gwmodel". ``delta`` leaves out values that differ from the
    nearest observation's by that much or more. With ``barriers``, a list of lines, distance is the shortest path
    round them.

    ``permutations`` adds two-sided p-values, named ``<name>_p``; None chooses how many. The ``test`` "shuffle"
    scatters the rows at random. "spatial" keeps each field's quadratic trend and autocorrelation, and the fields'
    overall correlation. "unrelated" does the same, but makes the fields independent about their trends.

    ``errors`` adds bootstrap standard errors, named ``<name>_se``. With ``own_windows`` and no window given, each
    statistic gets the number of neighbours in ``windows_``. ``functions`` names further statistics: each takes a
    window's values and its weights.

    >>> model = LocalSummary(bandwidth=5, kernel="boxcar").fit([[0, 0], [1, 0], [2, 0]], {"price": [1, 2, 6]})
    >>> results = model.predict([[1, 1]])
    >>> results["price_mean"], results["price_median"]
    (array([3.]), array([2.]))
    >>> share = LocalSummary(bandwidth=5, kernel="boxcar", functions={"dear": lambda x, w: w @ (x > 5)})
    >>> share.fit([[0, 0], [1, 0]], {"price": [1, 6]}).predict()["price_dear"]
    array([0.5, 0.5])
    """

    bandwidth: float | None = None
    neighbors: int | None = None
    statistics: Sequence[str] = DEFAULT_STATISTICS
    quantiles: Sequence[float] = ()
    quantile_rule: str = "step"
    include_self: bool = True
    delta: float | None = None
    permutations: int | None = 0
    kernel: str = "gaussian"
    bandwidth_type: str = "auto"
    geographic: Geographic = False
    seed: int = 0
    barriers: Lines = ()
    test: str = "shuffle"
    errors: bool = False
    own_windows: bool = False
    functions: Mapping[str, Statistic] | None = None

    def __post_init__(self) -> None:
        _ = self._request
        self.statistics, self.quantiles = checks.as_tuple(self.statistics), checks.as_tuple(self.quantiles)
        for name in self.statistics:
            checks.one_of("statistic", name, STATISTICS)
        for share in self.quantiles:
            checks.proportion("quantile", share, 0.9)
        checks.one_of("quantile rule", self.quantile_rule, QUANTILE_RULES)
        checks.positive("value window", self.delta, allow_infinite=True)
        checks.whole_number("number of permutations", self.permutations, 0, MAX_PERMUTATIONS)
        checks.one_of("test", self.test, SUMMARY_TESTS)
        if not (isinstance(self.functions or {}, Mapping) and all(map(callable, (self.functions or {}).values()))):
            raise InputError(
                f"The functions are {self.functions!r}; each needs a name, and must take values and weights. "
                "Pass a dictionary, such as {'top': lambda x, w: x.max()}."
            )

    def _plan(self, fields: list[str]) -> list[Column]:
        columns = []
        for number, field in enumerate(fields):
            columns += [Column(f"{field}_{s}", s, (number,)) for s in FIELD_STATISTICS if s in self.statistics]
            shares = {quantile_name(share): share for share in self.quantiles}
            columns += [Column(f"{field}_{name}", "quantile", (number,), share) for name, share in shares.items()]
            own = (self.functions or {}).items()
            columns += [Column(f"{field}_{name}", "function", (number,), function=each) for name, each in own]
        for a, b in itertools.combinations(range(len(fields)), 2):
            columns += [
                Column(f"{fields[a]}_{fields[b]}_{s}", s, (a, b)) for s in PAIR_STATISTICS if s in self.statistics
            ]
        if not columns:
            raise InputError(
                f"The statistics ({', '.join(self.statistics) or 'none'}) give nothing for {len(fields)} field; "
                "covariance and correlation need two. Choose another statistic, or a second field."
            )
        endings = ["", *["_p"] * (self.permutations != 0), *["_se"] * bool(self.errors)]
        if len({column.name + ending for column in columns for ending in endings}) < len(columns) * len(endings):
            named = ", ".join([*fields, *(self.functions or ())])
            raise InputError(f"The fields {named} give two results the same name. Rename one of them.")
        return columns

    def _as_table(self, values: Mapping[str, ArrayLike] | ArrayLike, length: int) -> dict[str, Array]:
        named = values if isinstance(values, Mapping) else {"value": values}
        if not isinstance(values, Mapping) and checks.as_numbers("values", values).ndim == 2:
            raise InputError(
                f"The values have shape {np.shape(values)}; each field must be a column with a name. "
                "Pass a dictionary, as dict(frame) makes of a data frame."
            )
        columns = {name: checks.as_column(f"values of {name}", column, length) for name, column in named.items()}
        return {name: np.where(np.isfinite(column), column, np.nan) for name, column in columns.items()}

    def fit(
        self, coordinates: ArrayLike, values: Mapping[str, ArrayLike] | ArrayLike, weights: ArrayLike | None = None
    ) -> LocalSummary:
        """``values`` is one array, or a dictionary of them by field name. NaN drops a row for that field alone."""
        self._check_seed()
        vars(self).pop("notes_", None)
        self._coordinates = checks.as_coordinates(coordinates)
        case_weights = checks.as_weights(weights, len(self._coordinates))
        named = self._as_table(values, len(case_weights))
        self._fields, self._columns = list(named), self._plan(list(named))
        table = np.column_stack(list(named.values()))
        usable = np.isfinite(table) & (case_weights > 0)[:, None]
        for name, count in zip(named, usable.sum(axis=0)):
            if not count:
                raise InputError(f"The field '{name}' has 0 usable values; it needs at least one. Leave it out.")

        by_pattern: dict[bytes, list[Column]] = {}
        for column in self._columns:
            by_pattern.setdefault(usable[:, column.fields].all(axis=1).tobytes(), []).append(column)
        value_window = ValueWindow(self.delta or math.inf)
        self._groups = []
        for pattern, columns in by_pattern.items():
            present = np.frombuffer(pattern, bool)
            if present.any():
                first = np.nan_to_num(table[:, columns[0].fields[0]])
                data = Observations(
                    self._coordinates, first, case_weights * present, geographic=self.geographic, barriers=self.barriers
                )
                self._groups.append(FieldGroup(data, table, columns, self.quantile_rule, value_window))
        if not self._groups:
            raise InputError("No observation has values in both fields of any pair. Choose fields that overlap.")
        fields = [(group.data, np.column_stack(list(group.values.values()))) for group in self._groups]
        split = 1.0 if self.permutations == 0 else 0.5
        has_own = self.own_windows and self.bandwidth is None and self.neighbors is None
        with portion(0, split / (1 + has_own)):
            self._choice, notes = choose_summary_window(self._request, fields, self.seed)
        told = len(notes)
        for group in self._groups:
            group.size_modes(self._choice.window, self.seed)
            notes += [f"Value bandwidth of the mode of {self._fields[f]}: {b:g}." for f, b in group.mode_widths.items()]
        windows = dict.fromkeys(self._columns, self._choice.window)
        if has_own:
            with portion(split / 2, split):
                for group in self._groups:
                    windows.update(own_windows(group, self._choice.window, self.seed))
            notes = [f"Window of {column.name}: {window}." for column, window in windows.items()] + notes[told:]
        self.windows_ = {column.name: window.neighbors for column, window in windows.items()}
        self.permutations_ = 0
        if self.permutations != 0:
            with portion(split, 1):
                notes += self._prepare_tests()
        self._parts = [
            (group.only([each for each in group.columns if windows[each] == window]), window)
            for group in (each.resampled(_RESAMPLES, self.seed) if self.errors else each for each in self._groups)
            for window in dict.fromkeys(windows[each] for each in group.columns)
        ]
        self.notes_ = notes + barrier_notes(self._groups[0].data)
        return self

    def _prepare_tests(self) -> list[str]:
        groups, first = self._groups, self._groups[0]
        sizes = first.typical(self._choice.window, next(iter(first.values)), ("neff",), self.seed)
        held = sum(len(group.data) * (1 if self.test == "shuffle" else len(group.values)) for group in groups)
        self.enough_permutations_ = enough_permutations(float(np.median(sizes)) / len(first.data), held)
        self.permutations_ = int(self.permutations or self.enough_permutations_)
        alike = {f for group in groups for f, values in group.values.items() if is_patterned(group.data, values)}
        self.patterned_ = [self._fields[field] for field in sorted(alike)]
        for number, group in enumerate(groups):
            with portion(number / len(groups), (number + 1) / len(groups)):
                group.shuffle(self.test, self.permutations_, self.seed, stop_early=self.permutations is None)
        count = f"{'up to ' * (self.permutations is None)}{self.permutations_:,}"
        return [f"The p-values come from {count} permutations. {MEANINGS[self.test]}"]

    @property
    def statistic_of_(self) -> dict[str, str]:
        """Each result's name, in order, with its kind: a statistic's name, "quantile", "function", "p" or "se"."""
        kinds = {column.name: column.statistic for column in self._columns}
        uncertain = [name for name, kind in kinds.items() if kind != "neff"]
        added = ["p"] * bool(self.permutations_) + ["se"] * bool(self.errors)
        return {**kinds, **{f"{name}_{kind}": kind for kind in added for name in uncertain}}

    def _evaluate(self, places: Places) -> dict[str, Array]:
        def evaluate(rows: Array) -> Array:
            both = np.hstack([group.evaluate(window, places[rows], self.include_self) for group, window in self._parts])
            return np.dstack([both[:, :, :2], np.sqrt(covariance_of_draws(both[:, :, 2:], both[:, :, 2:]))])

        chunk = CHUNK_POINTS // 8 if self.permutations_ or self.errors else CHUNK_POINTS
        if all(group.needs_only_sums for group, _ in self._parts):
            chunk = min(chunk_points(group.data, window) for group, window in self._parts)
        stacked = map_rows(evaluate, places.points, chunk)
        found: dict[str, Array] = {}
        for number, column in enumerate(column for group, _ in self._parts for column in group.columns):
            found.update(zip((column.name, f"{column.name}_p", f"{column.name}_se"), stacked[:, number].T))
        return {name: found.get(name, np.full(len(stacked), np.nan)) for name in self.statistic_of_}

    def predict(
        self,
        coordinates: ArrayLike | None = None,
        values: Mapping[str, ArrayLike] | ArrayLike | None = None,
        rows: ArrayLike | None = None,
    ) -> dict[str, Array]:
        """The statistics by name, at some locations or else at the fitted points.

        A z-score needs the locations' own ``values``. ``rows`` says which fitted point each location is, or −1,
        so that ``include_self`` can apply to it.
        """
        self._require_fit()
        if coordinates is None:
            coordinates, rows = self._coordinates, np.arange(len(self._coordinates))
        points = embed(checks.as_coordinates(coordinates), self.geographic)
        own = np.full(len(points), -1) if rows is None else checks.as_column("rows", rows, len(points))
        if not ((own >= -1) & (own < len(self._coordinates))).all():
            raise InputError(f"The rows must lie from -1 to {len(self._coordinates) - 1}. Use -1 for other places.")
        named = {} if values is None else self._as_table(values, len(points))
        table = np.column_stack([named.get(name, np.full(len(points), np.nan)) for name in self._fields])
        return self._evaluate(Places(points, own.astype(np.intp), table))

    def overall(self) -> dict[str, float]:
        """The same statistics with every observation in the window."""
        self._require_fit()
        results: dict[str, float] = {}
        for group in self._groups:
            plain = group.with_columns(group.data.without_barriers(), group.columns)
            anywhere = Places(group.data.sites[:1], np.array([-1]), np.full((1, len(self._fields)), np.nan))
            found = plain.evaluate(Window("boxcar", "fixed", math.inf), anywhere, True)[0, :, 0]
            results.update(zip((column.name for column in group.columns), found.tolist()))
        return results

    def cross_validate(self) -> CrossValidation:
        """Predict the first field at each observation by the local mean of those at all other places."""
        self._require_fit()
        data = self._groups[0].data.at_places()
        if len(data.sites) < 2:
            return CrossValidation.of(data, np.arange(len(data)), np.full(len(data), np.nan))
        validation = Validation(data, self.seed, VALIDATION_POINTS)
        means = left_out_means(validation, self._choice.window, data.deviations[:, None])[0]
        return CrossValidation.of(data, validation.rows, data.centre + means[:, 0])


def without_resampling(model: LocalSummary) -> LocalSummary:
    """A fitted model's statistics in the same windows, without the slow tests and errors."""
    plain = copy.copy(model)
    plain.permutations_, plain.errors = 0, False
    plain._parts = [(group.plain(), window) for group, window in model._parts]
    return plain
