"""The observations of a point algorithm, and the locations at which it reports."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateTransformContext, QgsProcessingFeatureSource, QgsWkbTypes

from ...core.base.checks import Array, InputError
from ...core.geometry.space import unwrap_longitudes
from ..framework.log import Log
from .features import FeatureTable, field_index, read_features, require_geometry
from .frame import Frame
from .layer_file import LayerFile
from .numbers import missing_code_warnings, parse_column
from .plausibility import warn_of_remote_places

ColumnParser = Callable[[str, Sequence[Any]], tuple[Array, list[str]]]


@dataclass(frozen=True)
class Points:
    """Usable observations in the core's coordinates. ``values`` has one column per field, NaN where missing."""

    table: FeatureTable
    frame: Frame
    used: Array
    coordinates: Array
    values: Array
    weights: Array | None
    names: list[str]
    all_values: Array

    def with_covariates(self, columns: Array) -> Points:
        """The columns appended to the coordinates, and without the observations that lack one."""
        kept, used = np.isfinite(columns).all(axis=1), self.used.copy()
        used[used] = kept
        coordinates = np.hstack([self.coordinates, columns])[kept]
        weights = None if self.weights is None else self.weights[kept]
        return replace(self, used=used, coordinates=coordinates, values=self.values[kept], weights=weights)

    def row_of_feature(self) -> Array:
        """The observation that each feature is, or −1 for one that was skipped or has several parts."""
        rows = np.full(len(self.table.ids), -1)
        rows[self.table.owner[self.used]] = np.arange(len(self.values))
        return np.where(np.bincount(self.table.owner) == 1, rows, -1)


@dataclass(frozen=True)
class Locations:
    """One position per feature, in the core's coordinates; NaN where a feature has none."""

    table: FeatureTable
    coordinates: Array
    are_input: bool


def evaluate_where_known(function: Callable[[Array], Array], coordinates: Array, columns: int) -> Array:
    """Rows of results, which are NaN where a coordinate is."""
    known = np.isfinite(coordinates).all(axis=1)
    results = np.full((len(coordinates), columns), np.nan)
    if known.any():
        results[known] = function(coordinates[known]).reshape(-1, columns)
    return results


class PointInput:
    """The observations' source and that of the locations, checked on the main thread and read later."""

    def __init__(
        self,
        source: QgsProcessingFeatureSource,
        names: Sequence[str],
        weight_name: str,
        file: LayerFile | None,
        locations: QgsProcessingFeatureSource | None,
        transforms: QgsCoordinateTransformContext,
    ) -> None:
        self.source, self.locations, self._file = source, locations, file
        self._names, self._weight_name = list(names), weight_name
        require_geometry(source)
        for name in filter(None, [*names, self._weight_name]):
            field_index(self.source, name)
        if not names and not QgsWkbTypes.hasZ(self.source.wkbType()):
            raise InputError(
                f"No value field is chosen, and '{self.source.sourceName()}' has no Z coordinates to use instead. "
                f"Choose one of: {', '.join(self.source.fields().names())}."
            )
        self.frame = Frame(source.sourceCrs(), transforms)
        if self.locations is not None:
            require_geometry(self.locations)

    def read(self, log: Log, parse: ColumnParser = parse_column, other_fields: Sequence[str] = ()) -> Points:
        names = list(filter(None, [*self._names, self._weight_name, *other_fields]))
        table = self._file.read_points(self.source, names) if self._file and not other_fields else None
        table = table or read_features(self.source, names)
        dropped = self._file.dropped_rows(len(table.ids)) if self._file else 0
        if dropped:
            log.warn(
                f"QGIS left {dropped:,} of the text file's rows out of the layer, because it cannot read their "
                "coordinates. Check those cells, and the layer's decimal separator."
            )
        if not len(table.ids):
            raise InputError(f"'{self.source.sourceName()}' has 0 features to use. Check its filter and selection.")
        heights = np.where(np.isfinite(table.parts[:, 2]), table.parts[:, 2], np.nan)
        columns = [self.column(log, table, name, parse)[table.owner] for name in self._names]
        values = np.column_stack(columns or [heights if parse is parse_column else parse("Z", heights.tolist())[0]])
        placed = np.isfinite(table.parts[:, :2]).all(axis=1)
        reasons = {"no geometry": ~placed, "no value": np.isnan(values).all(axis=1)}
        weights = None
        if self._weight_name:
            weights = self.column(log, table, self._weight_name, parse_column)[table.owner]
            if (weights < 0).any():
                raise InputError(
                    f"The weight field '{self._weight_name}' holds {np.nanmin(weights):g}; weights must be zero or "
                    "more. Correct or filter out such features."
                )
            reasons["no weight, or a weight of zero"] = ~(weights > 0)

        used, counts = np.ones(len(values), bool), []
        for reason, applies in reasons.items():
            if (applies & used).any():
                counts.append(f"{(applies & used).sum():,} with {reason}")
            used &= ~applies
        if not used.any():
            raise InputError(f"There are no usable observations: {', '.join(counts)}. Choose another field or layer.")
        if counts:
            log.warn(f"Skipped {(~used).sum():,} of {len(used):,} observations: {', '.join(counts)}.")
        log.warn(*self.frame.check(table.parts[used, :2]))
        units = " Distances are in metres." if self.frame.crs.isValid() else ""
        log.info(f"Using {used.sum():,} observations.{units}")
        coordinates = self.frame.to_core(table.parts[used, :2], self.frame.crs)
        weights = None if weights is None else weights[used]
        return Points(table, self.frame, used, coordinates, values[used], weights, self._names or ["z"], values)

    @staticmethod
    def column(log: Log, table: FeatureTable, name: str, parse: ColumnParser = parse_column) -> Array:
        values, warnings = parse(name, table.columns[name])
        log.warn(*warnings, *missing_code_warnings(name, values))
        return values

    def fields_of_locations(self, names: Sequence[str]) -> list[str]:
        """Those of the names that the layer of locations has, if there is one."""
        return [] if self.locations is None else [n for n in names if self.locations.fields().lookupField(n) >= 0]

    def read_locations(self, log: Log, points: Points, fields: Sequence[str] = ()) -> Locations:
        table = points.table if self.locations is None else read_features(self.locations, fields)
        crs = table.source.sourceCrs()
        if crs.isValid() != self.frame.crs.isValid():
            log.warn("Only one of the input and the locations has a CRS, so both are taken to be in the same one.")
        parts = self.frame.to_core(table.parts[:, :2], crs)
        if self.frame.geographic and len(parts) > len(table.ids):
            known = np.isfinite(parts[:, 0])
            parts[known, 0] = unwrap_longitudes(parts[known, 0])
        if self.locations is not None:
            warn_of_remote_places(log, points.coordinates, table.per_feature(parts), self.frame.geographic)
        return Locations(table, table.per_feature(parts), self.locations is None)
