"""Covariates, from fields and rasters, as columns of numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.base.checks import Array, InputError
from ...core.base.words import counted
from ..framework.log import Log
from .categories import MAX_CATEGORIES, Spellings, category_label, holds_categories
from .features import FeatureTable
from .novelties import Novelties
from .numbers import parse_column, quote
from .points import Locations, PointInput, Points
from .rasters import RasterBand
from .source import Source

_RULE = "A covariate must be known wherever a value is predicted"


class Covariates:
    """A categorical covariate becomes a 0/1 column for each category but the first in alphabetical order."""

    def __init__(
        self,
        point_input: PointInput,
        fields: Sequence[str],
        category_fields: Sequence[str],
        rasters: Sequence[Any],
        category_rasters: Sequence[Any],
    ) -> None:
        self._input, self._declared = point_input, category_fields
        self.fields = list(dict.fromkeys([*fields, *category_fields]))
        for name in self.fields:
            point_input.source.field_index(name)
        self._rasters = [(RasterBand(layer), False) for layer in rasters]
        self._rasters += [(RasterBand(layer, codes=True), True) for layer in category_rasters]
        self._sources = [*self.fields, *(band.name for band, _ in self._rasters)]
        self._levels: list[list[str] | None] = []
        self._typical: list[float | str] = []
        self._ranges: list[Array] = []
        self._spellings: dict[str, Spellings] = {}
        self._cells: dict[str, Any] = {}
        self.went_beyond = False

    def require_known_at_locations(self) -> None:
        absent = [name for name in self.fields if name not in self._input.fields_of_locations(self.fields)]
        if absent and self._input.locations is not None:
            raise InputError(
                f"{_RULE}, and the locations have no field '{absent[0]}'. Add it to them, "
                "or give it as a covariate raster."
            )

    @property
    def source_count(self) -> int:
        return len(self._sources)

    @property
    def has_rasters(self) -> bool:
        """Those change from cell to cell."""
        return bool(self._rasters)

    @property
    def names(self) -> list[str]:
        return [
            name
            for source, levels in zip(self._sources, self._levels)
            for name in ([source] if levels is None else [f"{source}={level}" for level in levels[1:]])
        ]

    def _from_field(self, log: Log, table: FeatureTable, name: str) -> Array:
        """A number or a label per feature."""
        if name in self._spellings:
            return self._spellings[name].labels(table.columns[name])
        return self._numbers(log, table, name)

    def _from_fields(self, log: Log, table: FeatureTable) -> list[Array]:
        return [self._from_field(log, table, name) for name in self.fields]

    def _numbers(self, log: Log, table: FeatureTable, name: str) -> Array:
        """Text at the locations is read with the observations' column, for its decimal mark, limits and unit."""
        cells = table.columns[name]
        observed = self._cells.setdefault(name, cells)
        if observed is cells or not any(isinstance(cell, str) for cell in cells):
            return self._input.column(log, table, name)
        values, warnings = parse_column(name, [*observed, *cells])
        log.warn(*(each for each in warnings if each not in log.warnings))
        return values[len(observed) :]

    def _from_rasters(self, coordinates: Array) -> list[Array]:
        """For each raster, a number or a label per coordinate."""
        raw = []
        for band, labelled in self._rasters:
            values = band.sample(self._input.frame.from_core(coordinates, band.crs))
            distinct, which = np.unique(np.nan_to_num(values, nan=np.inf), return_inverse=True)
            raw.append(np.array(list(map(category_label, distinct.tolist())))[which] if labelled else values)
        return raw

    def _encode(self, raw: Sequence[Array], count: int) -> Array:
        columns: list[Any] = [np.empty((count, 0))]
        for values, levels in zip(raw, self._levels):
            if levels is None:
                columns.append(values)
            else:
                columns += [np.where(np.isin(values, levels), values == level, np.nan) for level in levels[1:]]
        return np.column_stack(columns)

    def attach(self, log: Log, points: Points, maps: bool = True) -> Points:
        """Learn the categories from the observations, and append the columns to their coordinates.

        A tool that ``maps`` nothing has no need of typical values.
        """
        if not self._sources:
            return points
        table, owners = points.table, points.table.owner[points.used]
        for name in self.fields:
            if name in self._declared or holds_categories(table.columns[name]):
                self._spellings[name] = Spellings(log, name, table.columns[name])
        raw = [values[owners] for values in self._from_fields(log, table)]
        sampled = self._from_rasters(points.coordinates)
        for (band, labelled), values in zip(self._rasters, sampled):
            if not labelled:
                band.warn_of_codes(log, values)
        raw += sampled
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
            if levels is not None and not 2 <= len(levels) <= MAX_CATEGORIES:
                raise InputError(
                    f"The covariate '{source}' has {len(levels):,} categories ({quote(levels)}); it needs from 2 to "
                    f"{MAX_CATEGORIES}. Merge some, or remove it."
                )
            if levels is not None:
                log.info(f"'{source}' is categorical; its effects are differences from '{levels[0]}'.")
            self._levels.append(levels)
        for name, spellings in self._spellings.items():
            kept = self._levels[self.fields.index(name)] or ()
            if lost := quote(sorted(set(spellings.labels(table.columns[name]).tolist()) - {"", *kept})):
                log.warn(f"'{name}' has a category with no usable observation ({lost}), so that gets no term.")
        if not complete.all():
            log.warn(f"Skipped {counted((~complete).sum(), 'observation')} with no value for a covariate.")
        self._observed = [values[complete] for values in raw]
        self._on_cells = Novelties(self._sources, self._observed)
        if maps:
            self._learn_typical(log, self._observed)
        return points.with_covariates(self._encode(raw, len(owners)))

    def _learn_typical(self, log: Log, raw: Sequence[Array]) -> None:
        for values, levels in zip(raw, self._levels):
            if levels is None:
                self._typical.append(float(np.median(values)))
                low, high = np.quantile(values, [0.01, 0.99])
                self._ranges.append(np.linspace(low, high, 60))
            else:
                self._typical.append(levels[int(np.argmax(np.unique(values, return_counts=True)[1]))])
                self._ranges.append(np.array(levels))
        if self.fields:
            log.info(self.typical_note)

    @property
    def typical_note(self) -> str:
        """What a raster assumes of the fields, which are not known at its cells."""
        pairs = ", ".join(f"{name} = {category_label(value)}" for name, value in zip(self.fields, self._typical))
        return f"Rasters show the value for typical covariates: {pairs}." if pairs else ""

    def profiles(self) -> Iterator[tuple[str, Array, Array]]:
        """Each covariate's name, the values that it takes, and the columns for those with the others typical."""
        for number, (source, values) in enumerate(zip(self._sources, self._ranges)):
            raw = [values if at == number else np.full(len(values), each) for at, each in enumerate(self._typical)]
            yield source, values, self._encode(raw, len(values))

    def at_cells(self, coordinates: Array, noted: bool = True) -> Array:
        """Cells that are ``noted`` go into :meth:`explain_cells`."""
        if not self._sources:
            return coordinates
        raw = [np.full(len(coordinates), value) for value in self._typical[: len(self.fields)]]
        raw += self._from_rasters(coordinates)
        if noted:
            self._on_cells.note(raw)
        return np.hstack([coordinates, self._encode(raw, len(coordinates))])

    def explain_cells(self, log: Log) -> int:
        """Warn of what the cells held that the observations did not. Returns how many that left empty."""
        self.went_beyond |= bool(self._sources) and self._on_cells.went_beyond
        return self._on_cells.tell(log, "cell", "NoData") if self._sources else 0

    def fields_in(self, source: Source | None) -> list[str]:
        return [name for name in self.fields if source is not None and source.fields.lookupField(name) >= 0]

    def in_features(self, log: Log, table: FeatureTable | None, coordinates: Array, rows: Array) -> Array:
        """At places that lie in some rows of a table. A field that it lacks is typical."""
        if not self._sources:
            return coordinates
        raw = [
            self._from_field(log, table, name)[rows] if table and name in table.columns else np.full(len(rows), typical)
            for name, typical in zip(self.fields, self._typical)
        ]
        raw += self._from_rasters(coordinates)
        novelties = Novelties(self._sources, self._observed)
        novelties.note(raw)
        novelties.tell(log, "sampled place", "left out")
        return np.hstack([coordinates, self._encode(raw, len(rows))])

    def at_locations(self, log: Log, locations: Locations) -> Locations:
        if not self._sources:
            return locations
        raw = self._from_fields(log, locations.table) + self._from_rasters(locations.coordinates)
        novelties = Novelties(self._sources, self._observed)
        novelties.note(raw)
        novelties.tell(log, "location", "NULL")
        self.went_beyond |= novelties.went_beyond
        columns = self._encode(raw, len(locations.coordinates))
        return replace(locations, coordinates=np.hstack([locations.coordinates, columns]))
