"""Hands results to the writers, then returns them to QGIS with their names and styles."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

from ...core.base.checks import Array, InputError
from ...core.geometry.grid import Grid, Tile
from ..framework.compat import make_field
from ..reading.features import FeatureTable
from ..reports.page import Report
from ..writing.category_styles import CategoryStyle
from ..writing.dependencies import Place
from ..writing.destinations import Destination, require_closed, require_own_files
from ..writing.features import (
    Rows,
    nullable,
    shapes_of_one_kind,
    with_json_as_text,
)
from ..writing.field_names import unique_names
from ..writing.loaded_layers import LoadedLayers
from ..writing.raster_formats import RasterPlan, plan_raster
from ..writing.raster_styles import BandStyles
from ..writing.rasters import Preview, RasterFrame, RasterOutput, band_slices, write_tiles
from ..writing.saved_styles import (
    VECTORS_WITH_STYLE_FILES,
    raster_qml,
    save_beside,
    save_inside,
    vector_qml,
)
from ..writing.server_tables import ServerTable
from ..writing.stacking import depth
from ..writing.styles import GraduatedStyle, style_on_load
from . import sinks
from .run import Run

Style = Callable[[Any], None]

_WITH_GEOMETRY = (
    "OUTPUT_FEATURES",
    "OUTPUT_BREAKS",
    "OUTPUT_BANDS",
    "OUTPUT_CONTOURS",
    "OUTPUT_CANDIDATES",
    "OUTPUT_BORDERS",
)


def _deliver(run: Run, parameter: str, destination: str, title: str, style: Style) -> None:
    run.results[parameter] = destination
    if not run.context.willLoadLayerOnCompletion(destination):
        return
    details = run.context.layerToLoadOnCompletionDetails(destination)
    definition = run.algorithm.parameterDefinition(details.outputName)
    if definition is not None and details.name in ("", definition.description()):  # keep a name that a model gave
        details.name = title
    if hasattr(details, "layerSortKey"):  # from QGIS 3.32
        details.layerSortKey = -depth(parameter)
    stack, project = run.stack, details.project  # not the run, which would keep its inputs open

    def finish(layer: Any) -> None:
        style(layer)
        stack.add(layer, parameter, project)

    style_on_load(details, finish)


def _leave_unloaded(run: Run, destination: str) -> None:
    waiting = run.context.layersToLoadOnCompletion()
    if destination in waiting:
        run.log.info(f"The layer '{waiting.pop(destination).name}' is empty, so it is not added to the map.")
        run.context.setLayersToLoadOnCompletion(waiting)


def _save_style_beside(run: Run, path: str, qml: str) -> None:
    """Of the other outputs, tables in a GeoPackage have their styles inside it, and a report has none."""
    others = (run.destination(name) for name in run.outputs_asked())
    paths = [each.path for each in others if each.path and each.kind != "file" and not each.is_database]
    save_beside(run.log, run.staging, path, qml, paths)


def _save_feature_style(run: Run, destination: Destination, rows: Rows, style: Style) -> None:
    if rows.geometry_type in (QgsWkbTypes.Type.NoGeometry, QgsWkbTypes.Type.Unknown):
        return
    if destination.suffix == ".gpkg":
        qml = vector_qml(rows, style)
        run.staging.at_the_end(partial(save_inside, run.log, destination.path, destination.table_name, qml))
    elif destination.suffix in VECTORS_WITH_STYLE_FILES:
        _save_style_beside(run, destination.path, vector_qml(rows, style))


def reserve_outputs(run: Run, plan: Callable[[], RasterPlan], inputs: Collection[Place], loaded: LoadedLayers) -> None:
    """Find out now, not after the work, whether every output can be written."""
    for name in run.outputs_asked():
        destination = run.destination(name)
        if destination.server:
            ServerTable(destination).require_writable()
        if destination.replaces_files and not loaded.shows(destination):
            require_closed(destination)
        if destination.path:
            run.staging.require_writable(destination.path)
            require_own_files(destination, has_geometry=name in _WITH_GEOMETRY)
        if destination.kind == "raster":
            chosen_format = getattr(run.algorithm, "parameterAsOutputRasterFormat", None)  # from QGIS 4
            cloud_optimised = chosen_format is not None and chosen_format(*run.about(name)) == "COG"
            destination = destination._replace(path=run.algorithm.parameterAsOutputLayer(*run.about(name)))
            run.raster_targets[name] = plan_raster(run.log, destination, plan(), cloud_optimised, inputs, run.staging)
        elif (
            destination.kind == "features"
            and destination.path
            and not (destination.table or QgsVectorFileWriter.driverForExtension(destination.suffix))
        ):
            raise InputError(f"'{destination.path}' does not name a format for features. Use .gpkg, .shp or .csv.")


def write_rasters(
    run: Run,
    outputs: Sequence[RasterOutput],
    grid: Grid,
    crs: QgsCoordinateReferenceSystem,
    tiles: Iterable[tuple[Tile, Array]],
    passes: int = 1,
) -> Preview:
    """Write the outputs that were asked for, from tiles as :func:`write_tiles` takes them."""
    targets = run.raster_targets
    frame = RasterFrame(grid, crs, {"ALGORITHM": run.algorithm.id(), **run.settings()})
    preview = write_tiles(outputs, targets, frame, tiles, run.staging, passes)
    for output, part in zip(outputs, band_slices(outputs)):
        if output.parameter in targets:
            style = BandStyles(output.bands, preview.values[:, :, part], preview.extremes[:, part])
            if run.destination(output.parameter).path:
                _save_style_beside(
                    run,
                    targets[output.parameter].path,
                    raster_qml(style.renderer(None, style.first), style.periods(style.first)),
                )
            _deliver(run, output.parameter, targets[output.parameter].path, output.title, style)
    return preview


def write_rows(run: Run, parameter: str, rows: Rows, title: str, style: Style) -> None:
    destination, rows = run.destination(parameter), with_json_as_text(rows)

    def deliver(written: str) -> None:
        _deliver(run, parameter, written, title, style)
        if not rows.count:
            _leave_unloaded(run, written)

    if destination.appends:  # this cannot be staged, so it is left until nothing else can fail
        kept = replace(rows, pairs=list(rows.pairs))
        run.staging.at_the_end(lambda: deliver(sinks.append(run, parameter, kept)))
    elif destination.server:
        deliver(sinks.to_server(run, parameter, replace(rows, pairs=list(rows.pairs))))
    elif destination.path:
        deliver(sinks.to_file(run, parameter, rows))
        _save_feature_style(run, destination, rows, style)
    else:
        deliver(sinks.to_memory(run, parameter, rows))


def result_names(run: Run, taken: Sequence[str], names: Sequence[str], output: str = "OUTPUT_FEATURES") -> list[str]:
    unique = unique_names(names, taken, run.destination(output).name_limit)
    renamed = [f"{old} as {new}" for old, new in zip(names, unique) if old != new]
    if renamed:
        run.log.info(f"To keep field names unique and within the format's limit, this writes {', '.join(renamed)}.")
    return unique


def features_with(run: Run, table: FeatureTable, fields: Sequence[Any], results: Iterable[list[Any]]) -> Rows:
    """The table's features, each with a row of results after its own attributes."""
    source, features = table.source, table.features
    kind, shapes = shapes_of_one_kind(run.log, source.name, source.geometry_type, features)
    pairs = ((shape, feature.attributes() + row) for shape, feature, row in zip(shapes, features, results))
    return Rows([*source.fields, *fields], kind, source.crs, pairs, len(features))


def write_results(
    run: Run,
    table: FeatureTable,
    names: Sequence[str],
    results: Array,
    title: str,
    shown: tuple[int, str],
    categories: Sequence[str] = (),
    flags: Sequence[str] = (),
) -> None:
    """Copy the table's features to ``OUTPUT_FEATURES`` with a row of results each. ``shown`` is a column and ramp.

    With ``categories``, that column holds their numbers from 1, and is written as their names.
    The columns named in ``flags`` are whole numbers.
    """
    source = table.source
    unique = result_names(run, source.fields.names(), names)
    column, colours = shown
    fields = [make_field(new, int if name in flags else float) for name, new in zip(names, unique)]
    style: Style = GraduatedStyle(unique[column], colours, results[:, column])
    if categories:
        fields[column], style = make_field(unique[column], str), CategoryStyle(unique[column], categories)
        codes, results = np.nan_to_num(results[:, column]).astype(int), results.astype(object)
        results[:, column] = np.array([None, *categories], object)[codes]
    for number in map(names.index, flags):
        results = results.astype(object)
        results[:, number] = [None if np.isnan(each) else int(each) for each in results[:, number]]
    rows = features_with(run, table, fields, (nullable(row.tolist()) for row in results))
    write_rows(run, "OUTPUT_FEATURES", rows, title, style)


def write_table(
    run: Run,
    parameter: str,
    columns: Mapping[str, type],
    table: Sequence[Sequence[Any]],
    title: str,
    style: Style = lambda layer: None,
) -> None:
    """Write rows with no geometry, if the output was asked for."""
    if not run.given(parameter):
        return
    names = unique_names(columns, [], run.destination(parameter).name_limit)
    fields = [make_field(name, kind) for name, kind in zip(names, columns.values())]
    pairs = ((None, nullable(row)) for row in table)
    rows = Rows(fields, QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem(), pairs, len(table))
    write_rows(run, parameter, rows, title, style)


def write_report(run: Run, report: Report) -> None:
    algorithm = run.algorithm
    results = [
        (label, run.results[name])
        for name, label in algorithm.NUMBERS.items()
        if name not in algorithm.CODES and run.results.get(name) is not None
    ]
    settings = [
        (run.label(name), name, value) for name, value in run.settings().items() if algorithm.parameterDefinition(name)
    ]
    run.report_title = f"{algorithm.TITLE}: {report.subject}"
    about = [*algorithm.inputs.origin(), datetime.date.today().isoformat()]
    path = algorithm.parameterAsFileOutput(*run.about("REPORT"))
    run.staging.write_text(path, report.page(run.report_title, results, settings, algorithm.id(), about))
    run.results["REPORT"] = path
