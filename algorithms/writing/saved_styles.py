"""Keeps a result's style with its file, so that it reopens in its colours. A style of the user's is never replaced."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr
from qgis.core import Qgis, QgsMemoryProviderUtils, QgsRasterLayerTemporalProperties, QgsReadWriteContext
from qgis.PyQt.QtXml import QDomDocument

from ...core.base.checks import InputError
from ..framework.log import Log
from .features import Rows
from .side_files import siblings
from .staging import Staging, writing_with_gdal
from .styles import STAND_IN
from .time_line import Period, play_bands

STYLE_TABLE = "layer_styles"
VECTORS_WITH_STYLE_FILES = (".shp", ".geojson", ".json", ".fgb", ".gml", ".tab", ".mif")
# QGIS gives map.qml to every data set named map.
_DATA_SETS = (
    *VECTORS_WITH_STYLE_FILES,
    *(".gpkg", ".sqlite", ".csv", ".kml", ".gpx", ".dxf", ".xlsx", ".ods", ".las", ".laz"),
    *(".tif", ".tiff", ".asc", ".img", ".nc", ".vrt", ".sdat", ".bil", ".grd", ".xyz", ".jp2", ".png", ".jpg"),
)
_TEXT_COLUMNS = ("f_table_catalog", "f_table_schema", "f_table_name", "f_geometry_column", "styleName", "styleQML")
_LATER_COLUMNS = ("styleSLD", "description", "owner", "ui")


def _document() -> tuple[QDomDocument, Any]:
    document = QDomDocument()
    root = document.createElement("qgis")
    root.setAttribute("version", Qgis.version())
    root.setAttribute("styleCategories", "Symbology")
    document.appendChild(root)
    return document, root


def _include(root: Any, category: str) -> None:
    root.setAttribute("styleCategories", f"{root.attribute('styleCategories')}|{category}")


def raster_qml(renderer: Any, periods: Mapping[int, Period]) -> str:
    document, root = _document()
    if play_bands(times := QgsRasterLayerTemporalProperties(), periods):
        _include(root, "Temporal")
        times.writeXml(root, document, QgsReadWriteContext())
    pipe = document.createElement("pipe")
    root.appendChild(pipe)
    renderer.writeXml(document, pipe)
    return document.toString()


def vector_qml(rows: Rows, style: Callable[[Any], None]) -> str:
    layer = QgsMemoryProviderUtils.createMemoryLayer("style", rows.layout, rows.geometry_type, rows.crs)
    layer.setCustomProperty(STAND_IN, True)
    style(layer)
    document, root = _document()
    root.appendChild(layer.renderer().save(document, QgsReadWriteContext()))
    if layer.labelsEnabled():
        _include(root, "Labeling")
        root.setAttribute("labelsEnabled", "1")
        root.appendChild(layer.labeling().save(document, QgsReadWriteContext()))
    if layer.temporalProperties().isActive():
        _include(root, "Temporal")
        layer.temporalProperties().writeXml(root, document, QgsReadWriteContext())
    return document.toString()


def _signed(qml: str, owner: str) -> str:
    """The last line shows that the style was made for this data set, and that nobody has changed it."""
    return f"{qml}<!-- GeoSmooth {hashlib.sha256((owner + qml).encode(errors='replace')).hexdigest()[:16]} -->\n"


def _is_untouched(text: str, owner: str) -> bool:
    return text == _signed(text.rpartition("<!-- GeoSmooth ")[0], owner)


def _is_replaceable(file: Path, owner: str) -> bool:
    try:
        return not file.is_symlink() and _is_untouched(file.read_text(encoding="utf-8", errors="replace"), owner)
    except OSError:
        return False


def save_beside(log: Log, staging: Staging, path: str, qml: str, other_outputs: Collection[str]) -> None:
    target = Path(path).absolute()
    file = target.with_suffix(".qml")
    existing = file.is_symlink() or file.exists()
    if existing and not _is_replaceable(file, target.name):
        log.info(f"'{file.name}' is not a style that GeoSmooth saved for '{target.name}', so it is left as it is.")
        return
    others = [*siblings(target, _DATA_SETS), *(Path(each).absolute() for each in other_outputs)]
    namesakes = [
        each for each in others if each.with_suffix(".qml") == file and each.name.lower() != target.name.lower()
    ]
    if namesakes:
        log.info(f"No style is saved with '{target.name}', because '{namesakes[0].name}' would take it too.")
        if existing:
            staging.stand_in(str(file), [file])  # it describes the older result
    else:
        staging.write_text(str(file), _signed(qml, target.name))


def _style_table(database: Any) -> Any:
    styles = database.GetLayerByName(STYLE_TABLE)
    if styles is None:
        styles = database.CreateLayer(STYLE_TABLE, geom_type=ogr.wkbNone, options=["FID=id"])
        flag = ogr.FieldDefn("useAsDefault", ogr.OFTInteger)
        flag.SetSubType(ogr.OFSTBoolean)
        texts = [ogr.FieldDefn(name, ogr.OFTString) for name in (*_TEXT_COLUMNS, *_LATER_COLUMNS)]
        for field in (*texts, flag, ogr.FieldDefn("update_time", ogr.OFTDateTime)):
            styles.CreateField(field)
    return styles


def _store(database: Any, table: str, qml: str) -> None:
    layer, styles = database.GetLayerByName(table), _style_table(database)
    name, has_default = layer.GetName(), False
    for row in [row for row in styles if row["f_table_name"] == name]:
        if _is_untouched(row["styleQML"] or "", name):
            styles.DeleteFeature(row.GetFID())
        else:
            has_default = has_default or bool(row["useAsDefault"])
    row = ogr.Feature(styles.GetLayerDefn())
    for column, text in zip(_TEXT_COLUMNS, ("", "", name, layer.GetGeometryColumn(), "GeoSmooth", _signed(qml, name))):
        row[column] = text
    row["useAsDefault"] = int(not has_default)
    styles.CreateFeature(row)


def save_inside(log: Log, path: str, table: str, qml: str) -> None:
    """Add the style to a GeoPackage, in one transaction. The result is already there, so a failure only warns."""
    database = None
    try:
        with writing_with_gdal(path):
            database = gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_UPDATE)
            database.StartTransaction()
            _store(database, table, qml)
        with writing_with_gdal(path):
            database.CommitTransaction()
    except (InputError, KeyError, ValueError, AttributeError):  # the last three: a style table of another layout
        log.warn(f"The style could not be stored in '{path}', so the layer will reopen in plain colours.")
    finally:
        del database
