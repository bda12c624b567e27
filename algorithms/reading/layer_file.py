"""The file behind an unfiltered, unedited layer. Plain points are read from it in bulk, several times faster."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal
from qgis.core import QgsProviderRegistry

from ...core.base.checks import Array
from ...core.base.execution import CancelledError, advance

_FEWEST_FEATURES = 5000
_BULK_FORMATS = ("GPKG", "ESRI Shapefile", "FlatGeobuf")
_POINT_TYPES = {21: (1,), 29: (1001, 0x80000001)}  # by the length of the well-known binary


def _coordinates(shapes: list[bytes | None]) -> Array | None:
    """x, y and z, if every shape is a plain little-endian point."""
    size = len(shapes[0] or b"")
    if size not in _POINT_TYPES or None in shapes or len(joined := b"".join(shapes)) != size * len(shapes):  # type: ignore[arg-type]
        return None
    records = np.frombuffer(joined, [("order", "u1"), ("type", "<u4"), ("place", "<f8", (size - 5) // 8)])
    if not ((records["order"] == 1).all() and np.isin(records["type"], _POINT_TYPES[size]).all()):
        return None
    return np.column_stack([records["place"], np.full((len(shapes), (29 - size) // 8), np.nan)])


class BulkPoints(NamedTuple):
    ids: Array
    places: Array
    columns: dict[str, Array]


@dataclass(frozen=True)
class LayerFile:
    source: str
    stored_fields: tuple[str, ...]

    @classmethod
    def behind(cls, layer: Any) -> LayerFile | None:
        if layer.providerType() != "ogr" or layer.isEditable() or layer.subsetString():
            return None
        return cls(layer.source(), tuple(layer.dataProvider().fields().names()))

    def read_points(self, count: int, names: Sequence[str]) -> BulkPoints | None:
        """What QGIS would give, or None for anything but many plain points with number fields."""
        if count < _FEWEST_FEATURES or set(names) - set(self.stored_fields):
            return None
        parts = QgsProviderRegistry.instance().decodeUri("ogr", self.source)
        if any(parts.get(key) for key in ("geometryType", "openOptions", "vsiPrefix", "subset")):
            return None
        gdal.PushErrorHandler("CPLQuietErrorHandler")
        try:
            dataset = gdal.OpenEx(parts["path"], gdal.OF_VECTOR, list(_BULK_FORMATS))
            layer = dataset.GetLayer(parts.get("layerName") or parts.get("layerId") or 0)
            # Without a key, as in a view, GDAL and QGIS number the rows differently.
            if dataset.GetDriver().ShortName == "GPKG" and not layer.GetFIDColumn():
                return None
            return self._stream(layer, count, names)
        except (CancelledError, MemoryError):
            raise
        except Exception:
            # Before GDAL 3.6 there is no stream, and its numpy bridge may be missing or built for another numpy.
            return None
        finally:
            gdal.PopErrorHandler()

    @staticmethod
    def _stream(layer: Any, count: int, names: Sequence[str]) -> BulkPoints | None:
        done = 0
        layer.SetIgnoredFields([field.name for field in layer.schema if field.name not in names])
        ids, places = np.empty(count, np.int64), np.empty((count, 3))
        columns = {name: np.empty(count) for name in names}
        for batch in layer.GetArrowStreamAsNumPy(["MAX_FEATURES_IN_BATCH=65536"]):
            coordinates = _coordinates(batch[layer.GetGeometryColumn() or "wkb_geometry"].tolist())
            # Text needs its encoding, and single precision may be rounded differently, so those are left to QGIS.
            if coordinates is None or any(batch[name].dtype.str[1:] not in ("f8", "i2", "i4", "i8") for name in names):
                return None
            rows = slice(done, done + len(coordinates))
            ids[rows], places[rows], done = batch[layer.GetFIDColumn() or "OGC_FID"], coordinates, rows.stop
            for name, column in columns.items():
                column[rows] = np.ma.filled(batch[name].astype(np.float64), np.nan)
            advance(done / count)
        return BulkPoints(ids, places, columns) if done == count else None
