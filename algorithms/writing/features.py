"""Writes features and tables to a sink."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsFeatureSink, QgsField, QgsFields

from ...core.base.execution import advance
from .staging import write_failure

_BATCH = 2000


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


def fill_sink(sink: QgsFeatureSink, rows: Rows, destination: str) -> None:
    remaining, written = rows.features(), 0
    while batch := list(islice(remaining, _BATCH)):
        if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
            raise write_failure(destination, sink.lastError() or "the features were refused")
        written += len(batch)
        advance(min(1.0, written / max(rows.count, 1)))
    if not sink.flushBuffer():
        raise write_failure(destination, sink.lastError() or "the last features were refused")
