"""Where outputs go. Those that would destroy something are refused before anything is written."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import QgsDataSourceUri, QgsProviderRegistry

from ...core.base.checks import InputError

_SHARING_VIOLATION = 32


class Destination(NamedTuple):
    """An output of the ``kind`` "features", "raster" or "file". It has no ``path`` if temporary or in a server."""

    label: str
    kind: str
    path: str = ""
    table: str = ""

    @classmethod
    def parse(cls, label: str, kind: str, text: str, default_extension: str) -> Destination:
        if text.startswith("ogr:"):
            text = text.removeprefix("ogr:")
            uri = QgsDataSourceUri(text)
            if uri.database():
                return cls(label, kind, uri.database(), uri.table())
        if text.startswith("/vsi") and kind != "features":
            raise InputError(
                f"The output '{text}' is one of GDAL's virtual files; it must be on a disk. Choose such a file."
            )
        if text == "TEMPORARY_OUTPUT" or text.startswith(("memory:", "postgis:", "postgres:")):
            return cls(label, kind)
        return cls(label, kind, text if Path(text).suffix else f"{text}.{default_extension}")

    @property
    def name_limit(self) -> int | None:
        """The most bytes that a field's name may have."""
        return 10 if self.path.lower().endswith((".shp", ".dbf")) else None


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


def _places_of(layers: Sequence[Any]) -> list[_Place]:
    decoded = (QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()) for layer in layers)
    return [_place(parts["path"], parts.get("layerName") or "") for parts in decoded if parts.get("path")]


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


def check_destinations(destinations: Sequence[Destination], input_layers: Sequence[Any]) -> None:
    inputs = _places_of(input_layers)
    outputs: list[_Place] = []
    for destination in destinations:
        if not destination.path:
            continue
        place = _place(destination.path, destination.table)
        start = f"The output '{destination.label}' would be written to '{place.path}', which"
        if any(place.overlaps(other) for other in inputs):
            other = "table, with the input given by its layer name" if place.table else "file"
            raise InputError(f"{start} is also an input. Inputs are never changed, so choose another {other}.")
        if any(place.overlaps(other) for other in outputs):
            raise InputError(f"{start} is also another output. Give each output its own file.")
        if destination.kind != "features" and _is_held_open(place.path):
            raise InputError(f"{start} is open. Remove its layer from the project, or choose another file.")
        if destination.kind == "raster":
            own = Path(place.path).stem.lower()
            others = [
                name for name, kind in _geopackage_tables(place.path) if kind == "features" or name.lower() != own
            ]
            if others:
                raise InputError(
                    f"{start} holds other layers ({', '.join(others)}) that would be lost. Choose a new file."
                )
        outputs.append(place)
