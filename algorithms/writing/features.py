"""Writes features and tables to a sink."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsFeatureSink, QgsField, QgsFields, QgsWkbTypes

from ...core.base.execution import advance
from .staging import write_failure, writing_with_gdal

_BATCH = 2000
_USE_ARROW = "OGR2OGR_USE_ARROW_API"  # that route of newer GDAL fails on a field named like the table's key


@dataclass(frozen=True)
class Rows:
    """The layer to write: ``count`` pairs of a geometry, or None, and its attributes."""

    fields: Sequence[QgsField]
    geometry_type: Any
    crs: QgsCoordinateReferenceSystem
    pairs: Iterable[tuple[Any, list[Any]]]
    count: int

    @property
    def layout(self) -> QgsFields:
        layout = QgsFields()
        for field in self.fields:
            layout.append(field)
        return layout

    def features(self) -> Iterator[QgsFeature]:
        layout = self.layout
        for geometry, attributes in self.pairs:
            feature = QgsFeature(layout)
            if geometry is not None:
                feature.setGeometry(geometry)
            feature.setAttributes(attributes)
            yield feature


def nullable(values: Iterable[Any]) -> list[Any]:
    return [None if isinstance(value, float) and not math.isfinite(value) else value for value in values]


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    starts_a_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if starts_a_formula and not re.fullmatch(r" *[-+]+[\d., ]*([eE][-+]?\d+)?%?", cell) else cell


def for_spreadsheets(rows: Rows) -> Rows:
    fields = [QgsField(field) for field in rows.fields]
    for field in fields:
        field.setName(_as_text(field.name()))
    return replace(rows, fields=fields, pairs=((shape, list(map(_as_text, cells))) for shape, cells in rows.pairs))


def without_geometry(rows: Rows) -> Rows:
    pairs = ((None, cells) for _, cells in rows.pairs)
    return Rows(rows.fields, QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem(), pairs, rows.count)


def _translate(source: Any, target: Any, table: str) -> bool:
    driver, geometry = target.GetDriver().ShortName, source.GetLayer(0).GetGeometryColumn()
    options = ["-overwrite", "-ds_transaction", "-gt", "unlimited", "-nln", table]
    if geometry and driver in ("GPKG", "SQLite"):
        options += ["-lco", f"GEOMETRY_NAME={geometry}"]
    if driver == "SQLite":
        options += ["-lco", "LAUNDER=NO"]
    return bool(gdal.VectorTranslate(target, source, options=options))


def copy_table(staged: Path, database: str, table: str) -> None:
    """Add or replace one table in a single transaction, so that a failure leaves the database as it was."""
    earlier = gdal.GetThreadLocalConfigOption(_USE_ARROW, None)
    gdal.SetThreadLocalConfigOption(_USE_ARROW, "NO")
    source = target = None
    try:
        with writing_with_gdal(database):
            source = gdal.OpenEx(str(staged), gdal.OF_VECTOR)
            target = gdal.OpenEx(database, gdal.OF_VECTOR | gdal.OF_UPDATE)
            if source is None or target is None:
                raise RuntimeError("it cannot be opened")
            if not _translate(source, target, table):
                raise RuntimeError("the table cannot be added")
            source = target = None
    finally:
        # A traceback would keep them open: the database locked, and a crash if they outlive GDAL's drivers.
        del source, target
        gdal.SetThreadLocalConfigOption(_USE_ARROW, earlier)


def fill_sink(sink: QgsFeatureSink, rows: Rows, destination: str) -> None:
    remaining, written = rows.features(), 0
    while batch := list(islice(remaining, _BATCH)):
        if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
            raise write_failure(destination, sink.lastError() or "the features were refused")
        written += len(batch)
        advance(min(1.0, written / max(rows.count, 1)))
    if not sink.flushBuffer():
        raise write_failure(destination, sink.lastError() or "the last features were refused")
