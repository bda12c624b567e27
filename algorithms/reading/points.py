"""The observations of a point algorithm, and the locations at which it reports."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateTransformContext, QgsWkbTypes

from ...core.base.arithmetic import finite_rows
from ...core.base.checks import Array, InputError
from ...core.base.words import counted
from ...core.geometry.space import unwrap_longitudes
from ..framework.log import Log
from .features import FeatureTable, read_features, read_in_bulk
from .frame import Frame
from .mixed_columns import with_number_cells
from .numbers import parse_column
from .plausibility import (
    FILTER_REMEDY,
    extreme_value_warnings,
    find_strays,
    warn_of_centroids,
    warn_of_long_lines,
    warn_of_remote_places,
)
from .repeats import warn_of_repeats
from .source import Source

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
    stray: Array  # far from all the rest, and so left out of the default extent

    def with_covariates(self, columns: Array) -> Points:
        """The columns appended to the coordinates, and without the observations that lack one."""
        return replace(self, coordinates=np.hstack([self.coordinates, columns])).only(np.isfinite(columns).all(axis=1))

    def only(self, kept: Array) -> Points:
        used, weights = self.used.copy(), None if self.weights is None else self.weights[kept]
        used[used] = kept
        rows = {name: getattr(self, name)[kept] for name in ("coordinates", "values", "stray")}
        return replace(self, used=used, weights=weights, **rows)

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
    known = finite_rows(coordinates)
    if len(known) and known.all():
        return function(coordinates).reshape(-1, columns)
    results = np.full((len(coordinates), columns), np.nan)
    if known.any():
        results[known] = function(coordinates[known]).reshape(-1, columns)
    return results


def require_values(layer_name: str, geometry_type: Any, fields: Sequence[str]) -> None:
    """For when no value field is chosen."""
    if not QgsWkbTypes.hasZ(geometry_type):
        raise InputError(
            f"No value field is chosen, and '{layer_name}' has no Z coordinates to use instead. "
            f"Choose one of: {', '.join(fields)}."
        )


def _require_positions(source: Source) -> None:
    """QGIS gives a text file with no rows no geometry either, even when its X and Y fields are set."""
    if source.geometry_type == QgsWkbTypes.Type.NoGeometry and next(source.features([]), None) is None:
        if source.text_file is not None:
            source.text_file.require_readable_coordinates()
        raise InputError(
            f"'{source.name}' has 0 features to use. If it is a text file, check that it has rows with coordinates "
            "below its header; otherwise check its filter and selection."
        )
    source.require_geometry()


class PointInput:
    """The observations' source and that of the locations, checked on the main thread and read later.

    ``vertices`` says whether lines count at their vertices, and is None if nobody chose. With ``keep_features``, the
    locations' features are kept for the output.
    """

    def __init__(
        self,
        source: Source,
        names: Sequence[str],
        weight_name: str,
        locations: Source | None,
        transforms: QgsCoordinateTransformContext,
        vertices: bool | None,
        keep_features: bool,
        group_name: str = "",
    ) -> None:
        self.source, self.locations = source, locations
        self._names, self._weight_name, self._group_name = list(names), weight_name, group_name
        self._vertices, self._keep_features = vertices, keep_features
        _require_positions(source)
        for name in filter(None, [*names, weight_name, group_name]):
            source.field_index(name)
        if not names:
            require_values(source.name, source.geometry_type, source.fields.names())
        self.frame = Frame(source.crs, transforms)
        if locations is not None:
            _require_positions(locations)

    def _table(self, log: Log, source: Source, names: Sequence[str], whole: bool, in_bulk: bool) -> FeatureTable:
        table = read_in_bulk(source, names) if in_bulk and not whole else None
        vertices = bool(self._vertices) and source is self.source
        table = table or read_features(source, names, whole=whole, line_vertices=vertices)
        if source.has_typed_cells:
            return replace(table, columns={name: with_number_cells(cells) for name, cells in table.columns.items()})
        if source.text_file is None:
            return table
        if not np.isfinite(table.parts[:, :2]).any() and not source.text_file.filtered and source.is_whole:
            source.text_file.require_readable_coordinates()
        source.text_file.warn_of_lost_rows(log, len(table.ids) if source.is_whole else None)
        return replace(
            table, columns=source.text_file.with_decimal_commas(log, table.ids.tolist(), dict(table.columns))
        )

    def read(self, log: Log, parse: ColumnParser = parse_column, other_fields: Sequence[str] = ()) -> Points:
        other_fields = list(filter(None, [*other_fields, self._group_name]))
        names = list(filter(None, [*self._names, self._weight_name, *other_fields]))
        table = self._table(log, self.source, names, self._keep_features and self.locations is None, not other_fields)
        if not len(table.ids):
            raise InputError(f"'{self.source.name}' has 0 features to use. Check its filter and selection.")
        if self.source.dimension == 1 and self._vertices is None:
            warn_of_long_lines(log, self.source, table.parts[:, :2])

        heights = np.where(np.isfinite(table.parts[:, 2]), table.parts[:, 2], np.nan)
        columns = [self.column(log, table, name, parse)[table.owner] for name in self._names]
        if not columns:
            log.warn(*extreme_value_warnings("Z", heights, FILTER_REMEDY))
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
        coordinates = self.frame.to_core(table.parts[used, :2], self.frame.crs)
        stray, bogus = find_strays(log, coordinates, table.parts[used, :2], values[used, 0], self.frame.geographic)
        used[used] = ~bogus
        if not self._group_name:
            warn_of_repeats(log, table, used, names)
        units = " Distances are in metres." if self.frame.crs.isValid() else ""
        log.info(f"Using {counted(used.sum(), 'observation')}.{units}")
        weights, names = None if weights is None else weights[used], self._names or ["z"]
        return Points(table, self.frame, used, coordinates[~bogus], values[used], weights, names, values, stray[~bogus])

    @staticmethod
    def column(log: Log, table: FeatureTable, name: str, parse: ColumnParser = parse_column) -> Array:
        values, warnings = parse(name, table.columns[name])
        log.warn(*warnings, *extreme_value_warnings(f"'{name}'", values, FILTER_REMEDY))
        return values

    def fields_of_locations(self, names: Sequence[str]) -> list[str]:
        """Those of the names that the layer of locations has, if there is one."""
        return [] if self.locations is None else [n for n in names if self.locations.fields.lookupField(n) >= 0]

    def read_locations(self, log: Log, points: Points, fields: Sequence[str] = ()) -> Locations:
        table = (
            points.table
            if self.locations is None
            else self._table(log, self.locations, fields, self._keep_features, False)
        )
        crs = table.source.crs
        if crs.isValid() != self.frame.crs.isValid():
            log.warn("Only one of the input and the locations has a CRS, so both are taken to be in the same one.")
        parts = self.frame.to_core(table.parts[:, :2], crs)
        if (
            len(parts) > len(table.ids) and table.source.dimension == 1
        ):  # the mean of a line's vertices may be far off it
            starts = np.searchsorted(table.owner, np.arange(len(table.ids)))
            return Locations(table, parts[starts + np.bincount(table.owner) // 2], True)
        if self.frame.geographic and len(parts) > len(table.ids):
            known = np.isfinite(parts[:, 0])
            parts[known, 0] = unwrap_longitudes(parts[known, 0])
        if self.locations is not None:
            warn_of_centroids(log, table.source)
            warn_of_remote_places(log, points.coordinates, table.per_feature(parts), self.frame.geographic)
        return Locations(table, table.per_feature(parts), self.locations is None)
