"""The results of many maps at features, as a long table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.base.checks import Array
from ..framework.compat import make_field
from ..reading.points import evaluate_where_known
from ..writing.features import Rows, nullable
from ..writing.styles import GraduatedStyle
from ..writing.time_line import played
from .inputs import Inputs
from .map_series import Entry, MapSeries
from .outputs import features_with, result_names, write_rows
from .run import Run

_RESULTS = ("estimate", "se", "lower", "upper")


def repeated(rows: Rows, results: Iterator[list[list[Any]]], count: int) -> Rows:
    """Each row once for each of its lists of results."""
    pairs = ((shape, [*own, *each]) for (shape, own), lists in zip(rows.pairs, results) for each in lists)
    return replace(rows, pairs=pairs, count=count)


class SeriesFeatures:
    """A location has a row for every map. An input feature has one for each field, from its own group's map."""

    def __init__(self, run: Run, inputs: Inputs, series: MapSeries) -> None:
        self._run, self._series, covariates = run, series, inputs.covariates
        read = inputs.points.read_locations(run.log, series.points, covariates.fields)
        self._locations = locations = covariates.at_locations(run.log, read)
        if not locations.are_input:
            inputs.area.warn_of_uncovered(run.log, locations.coordinates)
        groups = 1 if locations.are_input else len(series.groups.values)
        self._results = np.full((len(locations.coordinates), len(series.points.names), groups, len(_RESULTS)), np.nan)

    def add(self, entry: Entry, model: Any) -> None:
        def predict(places: Array) -> Array:
            return np.column_stack(model.predict_interval(places, self._run.number("LEVEL"), "prediction"))

        if model is not None:
            own = self._locations.are_input
            rows = self._series.groups.of_feature == entry.group if own else slice(None)
            found = evaluate_where_known(predict, self._locations.coordinates[rows], len(_RESULTS))
            self._results[rows, entry.field, 0 if own else entry.group] = found

    def _lists(self) -> Iterator[list[list[Any]]]:
        groups, names = self._series.groups, self._series.points.names
        for row, results in enumerate(self._results):
            values = [[*groups.values, None][groups.of_feature[row]]] if self._locations.are_input else groups.values
            yield [
                nullable([name, value, *each])
                for name, of_field in zip(names, results.tolist())
                for value, each in zip(values, of_field)
            ]

    def write(self, title: str) -> None:
        run, table, groups = self._run, self._locations.table, self._series.groups
        kinds = {"field": str, "group": groups.kind, **dict.fromkeys(_RESULTS, float)}
        names = result_names(run, table.source.fields.names(), list(kinds))
        bare = features_with(run, table, list(map(make_field, names, kinds.values())), ([] for _ in table.ids))
        style = GraduatedStyle(names[2], "sequential", self._results[..., 0].ravel())
        rows = repeated(bare, self._lists(), self._results[..., 0].size)
        write_rows(run, "OUTPUT_FEATURES", rows, title, played(style, names[1], groups.values, groups.periods))
