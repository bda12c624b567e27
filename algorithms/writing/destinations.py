"""Refuses outputs that would destroy something, before anything is written."""

from __future__ import annotations

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from qgis.core import (
    QgsDataSourceUri,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProviderRegistry,
)

from ...core.engine.checks import InputError

if TYPE_CHECKING:
    from ..framework.run import Run

_SHARING_VIOLATION = 32


class _Place(NamedTuple):
    """A file, and the table within it when only that table is meant."""

    path: str
    table: str = ""

    def overlaps(self, other: _Place) -> bool:
        linked = os.path.exists(self.path) and os.path.exists(other.path) and os.path.samefile(self.path, other.path)
        same_table = not self.table or not other.table or self.table.lower() == other.table.lower()
        return (linked or self.path == other.path) and same_table


def _place(path: str, table: str = "") -> _Place:
    return _Place(os.path.normcase(os.path.realpath(path)), table)


def _input_layers(run: Run, definition: Any) -> list[Any]:
    algorithm, name = run.algorithm, definition.name()
    if definition.type() == "multilayer":
        return algorithm.parameterAsLayerList(run.parameters, name, run.context)
    value = run.parameters.get(name)
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        text = value.source.valueAsString(run.context.expressionContext())[0]
        return [QgsProcessingUtils.mapLayerFromString(text, run.context)]
    read = algorithm.parameterAsVectorLayer if definition.type() == "source" else algorithm.parameterAsRasterLayer
    return [read(run.parameters, name, run.context)]


def _inputs(run: Run) -> list[_Place]:
    places = []
    for definition in run.algorithm.parameterDefinitions():
        if definition.type() in ("source", "raster", "multilayer") and run.given(definition.name()):
            for layer in filter(None, _input_layers(run, definition)):
                parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
                if parts.get("path"):
                    places.append(_place(parts["path"], parts.get("layerName") or ""))
    return places


def _output(run: Run, definition: Any) -> _Place | None:
    value: Any = run.parameters.get(definition.name())
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    text = value.valueAsString(run.context.expressionContext())[0] if hasattr(value, "valueAsString") else str(value)
    if text.startswith("ogr:"):
        text = text.removeprefix("ogr:")
        uri = QgsDataSourceUri(text)
        if uri.database():
            return _place(uri.database(), uri.table())
    if text.startswith("/vsi") and definition.type() != "sink":
        raise InputError(
            f"The output '{text}' is one of GDAL's virtual files; it must be on a disk. Choose such a file."
        )
    if text == "TEMPORARY_OUTPUT" or text.startswith(("memory:", "postgis:", "postgres:")):
        return None
    return _place(text if Path(text).suffix else f"{text}.{definition.defaultFileExtension()}")


def _geopackage_tables(path: str) -> list[tuple[str, str]]:
    if not (path.lower().endswith(".gpkg") and os.path.isfile(path)):
        return []
    try:
        with closing(sqlite3.connect(path)) as database:
            return database.execute("SELECT table_name, data_type FROM gpkg_contents").fetchall()
    except sqlite3.DatabaseError as error:
        if "no such table" in str(error) or "not a database" in str(error):
            return []
        raise InputError(f"The layers of '{path}' cannot be listed ({error}). Close whatever is editing it.") from error


def _is_held_open(path: str) -> bool:
    """Windows cannot replace, or even rename, a file that is open. Elsewhere this does nothing."""
    try:
        os.rename(path, path)
    except OSError as error:
        return getattr(error, "winerror", None) == _SHARING_VIOLATION
    return False


def check_destinations(run: Run) -> None:
    inputs = _inputs(run)
    outputs: list[_Place] = []
    for definition in run.algorithm.destinationParameterDefinitions():
        place = _output(run, definition) if run.given(definition.name()) else None
        if place is None:
            continue
        start = f"The output '{definition.description()}' would be written to '{place.path}', which"
        if any(place.overlaps(other) for other in inputs):
            other = "table, with the input given by its layer name" if place.table else "file"
            raise InputError(f"{start} is also an input. Inputs are never changed, so choose another {other}.")
        if any(place.overlaps(other) for other in outputs):
            raise InputError(f"{start} is also another output. Give each output its own file.")
        if definition.type() != "sink" and _is_held_open(place.path):
            raise InputError(f"{start} is open. Remove its layer from the project, or choose another file.")
        if definition.type() == "rasterDestination":
            own = Path(place.path).stem.lower()
            others = [
                name for name, kind in _geopackage_tables(place.path) if kind == "features" or name.lower() != own
            ]
            if others:
                raise InputError(
                    f"{start} holds other layers ({', '.join(others)}) that would be lost. Choose a new file."
                )
        outputs.append(place)
