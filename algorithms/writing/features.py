"""Writes features and tables to Processing sinks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsLineString,
    QgsProcessingOutputLayerDefinition,
    QgsWkbTypes,
)

from ...core.engine.checks import Array
from ...core.engine.execution import advance
from ..framework.compat import make_field
from ..framework.run import Run
from ..reading.features import FeatureTable, iterate_features
from .field_names import unique_names
from .staging import write_failure
from .styles import BreakStyle, GraduatedStyle, style_on_load

if TYPE_CHECKING:
    from ...core.breaks.lines import BreakLine

_BATCH = 2000
Row = tuple[Any, list[Any]]


def write_rows(
    run: Run, parameter: str, fields: Sequence[QgsField], kind: Any, crs: Any, rows: Iterable[Row], count: int
) -> str:
    """Write pairs of geometry and attributes, and return the destination."""
    layout = QgsFields()
    for field in fields:
        layout.append(field)
    renumber = QgsFeatureSink.SinkFlag.RegeneratePrimaryKey  # a repeated fid would otherwise lose features
    sink, destination = run.algorithm.parameterAsSink(
        run.parameters, parameter, run.context, layout, kind, crs, renumber
    )
    if sink is None:
        raise write_failure(run.parameters.get(parameter), "it cannot be created")
    scratch = run.context.temporaryLayerStore().mapLayer(destination)
    if scratch is not None and not crs.isValid():
        scratch.setCrs(crs)  # older QGIS would call a temporary layer with no CRS longitude and latitude

    def features() -> Iterator[QgsFeature]:
        for geometry, attributes in rows:
            feature = QgsFeature(layout)
            if geometry is not None:
                feature.setGeometry(geometry)
            feature.setAttributes(attributes)
            yield feature

    remaining, written = features(), 0
    while batch := list(islice(remaining, _BATCH)):
        if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
            raise write_failure(destination, sink.lastError() or "the features were refused")
        written += len(batch)
        advance(min(1.0, written / max(count, 1)))
    if not sink.flushBuffer():
        raise write_failure(destination, sink.lastError() or "the last features were refused")
    run.results[parameter] = destination
    return destination


def _nullable(values: Iterable[Any]) -> list[Any]:
    return [None if isinstance(value, float) and not math.isfinite(value) else value for value in values]


def _name_limit(run: Run, parameter: str) -> int | None:
    value = run.parameters.get(parameter)
    text = value.sink.staticValue() if isinstance(value, QgsProcessingOutputLayerDefinition) else value
    return 10 if str(text).lower().endswith((".shp", ".dbf")) else None


def write_results(
    run: Run, table: FeatureTable, names: Sequence[str], results: Array, title: str, shown: tuple[int, str]
) -> None:
    """Copy the table's features to ``OUTPUT_FEATURES`` with a row of results each. ``shown`` is a column and ramp."""
    source = table.source
    unique = unique_names(names, source.fields().names(), _name_limit(run, "OUTPUT_FEATURES"))
    renamed = [f"{old} as {new}" for old, new in zip(names, unique) if old != new]
    if renamed:
        run.info(f"To keep field names unique and within the format's limit, this writes {', '.join(renamed)}.")

    def rows() -> Iterator[Row]:
        for position, feature in enumerate(iterate_features(source)):
            if position >= len(table.ids) or feature.id() != table.ids[position]:
                raise write_failure("the results", "the layer changed while it was being read")
            yield feature.geometry(), feature.attributes() + _nullable(results[position].tolist())

    fields = [*source.fields(), *map(make_field, unique)]
    destination = write_rows(run, "OUTPUT_FEATURES", fields, source.wkbType(), source.sourceCrs(), rows(), len(results))
    column, colours = shown
    style_on_load(run, destination, title, GraduatedStyle(unique[column], colours, results[:, column]))


def write_table(
    run: Run, parameter: str, columns: Mapping[str, type], rows: Sequence[Sequence[Any]], title: str
) -> None:
    """Write rows with no geometry, if the output was asked for."""
    if not run.given(parameter):
        return
    names = unique_names(columns, [], _name_limit(run, parameter))
    fields = [make_field(name, kind) for name, kind in zip(names, columns.values())]
    plain = ((None, _nullable(row)) for row in rows)
    destination = write_rows(
        run, parameter, fields, QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem(), plain, len(rows)
    )
    style_on_load(run, destination, title, lambda layer: None)


def write_breaks(run: Run, lines: Sequence[BreakLine], crs: Any, title: str, with_p_value: bool = False) -> None:
    """Write lines, whose coordinates are in ``crs``, to ``OUTPUT_BREAKS`` if it was asked for."""
    run.info(f"Break lines: {len(lines):,}." if lines else "No break lines were found.")
    if not run.given("OUTPUT_BREAKS"):
        return
    names = ["jump", "length", "p_value"][: 2 + with_p_value]
    rows = (
        (QgsGeometry(QgsLineString(*line.coordinates.T.tolist())), [getattr(line, name) for name in names])
        for line in lines
    )
    fields = [make_field(name) for name in names]
    destination = write_rows(run, "OUTPUT_BREAKS", fields, QgsWkbTypes.Type.LineString, crs, rows, len(lines))
    style_on_load(run, destination, title, BreakStyle(max((line.jump for line in lines), default=1.0)))
