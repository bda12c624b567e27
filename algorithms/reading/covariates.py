"""Covariates of the global trends, from fields and rasters, as columns of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.engine.checks import Array, InputError
from ..framework.run import Run
from .features import FeatureTable, field_index
from .numbers import MISSING_WORDS, is_mostly_numbers, quote, tidy_text
from .points import Locations, PointInput, Points
from .rasters import RasterBand

_MAX_CATEGORIES = 50


def _label(cell: object) -> str:
    """A category's name, or "" for a missing one. "None" is a real category, as for a garage."""
    if isinstance(cell, float):
        return f"{cell:.15g}" if np.isfinite(cell) else ""
    text = "" if cell is None else str(cell).strip()
    return "" if tidy_text(text) in MISSING_WORDS - {"none", "nil", "nd"} else text


class Covariates:
    """A categorical covariate becomes a 0/1 column for each category but the first in alphabetical order."""

    def __init__(self, run: Run, point_input: PointInput) -> None:
        self._input = point_input
        self._declared = run.field_names("CATEGORY_FIELDS")
        self.fields = list(dict.fromkeys([*run.field_names("COVARIATE_FIELDS"), *self._declared]))
        for name in self.fields:
            field_index(point_input.source, name)
        self._rasters = [
            (RasterBand(layer), parameter == "CATEGORY_RASTERS")
            for parameter in ("COVARIATE_RASTERS", "CATEGORY_RASTERS")
            if run.given(parameter)
            for layer in run.algorithm.parameterAsLayerList(run.parameters, parameter, run.context)
        ]
        self._sources = [*self.fields, *(band.name for band, _ in self._rasters)]
        self._levels: list[list[str] | None] = []
        self._require_known_where_predicting(run)

    def _require_known_where_predicting(self, run: Run) -> None:
        rule = "A covariate must be known wherever the trend is predicted"
        if self.fields and any(run.given(name) for name in ("OUTPUT", "OUTPUT_SE", "OUTPUT_LOWER", "OUTPUT_UPPER")):
            raise InputError(
                f"{rule}, and the field '{self.fields[0]}' is not known at raster cells. Give it as a covariate "
                "raster instead, or skip the raster outputs and ask for results at features."
            )
        absent = [name for name in self.fields if name not in self._input.fields_of_locations(self.fields)]
        if absent and self._input.locations is not None and run.given("OUTPUT_FEATURES"):
            raise InputError(
                f"{rule}, and the locations have no field '{absent[0]}'. Add it to them, "
                "or give it as a covariate raster."
            )

    @property
    def names(self) -> list[str]:
        return [
            name
            for source, levels in zip(self._sources, self._levels)
            for name in ([source] if levels is None else [f"{source}={level}" for level in levels[1:]])
        ]

    def _raw(
        self, run: Run | None, table: FeatureTable | None, coordinates: Array, categorical: Sequence[bool]
    ) -> list[Array]:
        """Numbers or labels: one per feature for each field, then one per coordinate for each raster."""
        raw: list[Array] = []
        if run is not None and table is not None:
            for name, labelled in zip(self.fields, categorical):
                raw.append(
                    np.array(list(map(_label, table.columns[name])))
                    if labelled
                    else self._input.column(run, table, name)
                )
        for band, labelled in self._rasters:
            values = band.sample(self._input.frame.from_core(coordinates, band.crs))
            distinct, which = np.unique(np.nan_to_num(values, nan=np.inf), return_inverse=True)
            raw.append(np.array(list(map(_label, distinct.tolist())))[which] if labelled else values)
        return raw

    def _encode(self, raw: Sequence[Array], count: int) -> Array:
        columns: list[Any] = [np.empty((count, 0))]
        for values, levels in zip(raw, self._levels):
            if levels is None:
                columns.append(values)
            else:
                columns += [np.where(np.isin(values, levels), values == level, np.nan) for level in levels[1:]]
        return np.column_stack(columns)

    def attach(self, run: Run, points: Points) -> Points:
        """Learn the categories from the observations, and append the columns to their coordinates."""
        table, owners = points.table, points.table.owner[points.used]
        categorical = [name in self._declared or not is_mostly_numbers(table.columns[name]) for name in self.fields]
        raw = self._raw(run, table, points.coordinates, categorical)
        raw = [values[owners] if number < len(self.fields) else values for number, values in enumerate(raw)]
        complete = np.ones(len(owners), bool)
        for source, values in zip(self._sources, raw):
            complete &= values != "" if values.dtype.kind == "U" else np.isfinite(values)
            if not complete.any():
                raise InputError(
                    f"The covariate '{source}' leaves 0 observations with a value. Check its extent and CRS, "
                    "or remove it."
                )
        for source, values in zip(self._sources, raw):
            levels = np.unique(values[complete]).tolist() if values.dtype.kind == "U" else None
            if levels is not None and not 2 <= len(levels) <= _MAX_CATEGORIES:
                raise InputError(
                    f"The covariate '{source}' has {len(levels):,} categories ({quote(levels)}); it needs from 2 to "
                    f"{_MAX_CATEGORIES}. Merge some, or remove it."
                )
            if levels is not None:
                run.info(f"'{source}' is categorical; its coefficients are differences from '{levels[0]}'.")
            self._levels.append(levels)
        if not complete.all():
            run.warn(f"Skipped {(~complete).sum():,} observations with no value for a covariate.")
            run.results.update(N_USED=int(complete.sum()), N_SKIPPED=len(points.used) - int(complete.sum()))
        return points.with_covariates(self._encode(raw, len(owners)))

    def at_cells(self, coordinates: Array) -> Array:
        return np.hstack([coordinates, self._encode(self._raw(None, None, coordinates, []), len(coordinates))])

    def at_locations(self, run: Run, locations: Locations) -> Locations:
        raw = self._raw(run, locations.table, locations.coordinates, [levels is not None for levels in self._levels])
        columns = self._encode(raw, len(locations.coordinates))
        unknown = int(np.isnan(columns).any(axis=1).sum())
        if unknown:
            run.warn(
                f"{unknown:,} locations lack a covariate, or have a category not in the data, "
                "so their results are NULL."
            )
        return replace(locations, coordinates=np.hstack([locations.coordinates, columns]))
