"""Hands results to the writers, then returns them to QGIS with their names and styles."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from qgis.core import QgsCoordinateReferenceSystem, QgsFeatureSink, QgsGeometry, QgsLineString, QgsWkbTypes

from ...core.base.checks import Array
from ...core.geometry.grid import Grid, Tile
from ..framework.compat import make_field
from ..reading.features import FeatureTable
from ..reports.page import Report
from ..writing.features import Rows, fill_sink, nullable
from ..writing.field_names import unique_names
from ..writing.rasters import Preview, RasterFrame, RasterOutput, RasterTarget, band_slices, write_tiles
from ..writing.staging import write_failure
from ..writing.styles import BreakStyle, GraduatedStyle, RasterStyle, style_on_load
from .run import Run

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine

Style = Callable[[Any], None]
_STACKING = {"OUTPUT": -1, "OUTPUT_FEATURES": 1, "OUTPUT_BREAKS": 2}  # higher keys load on top


def _deliver(run: Run, parameter: str, destination: str, title: str, style: Style) -> None:
    run.results[parameter] = destination
    if not run.context.willLoadLayerOnCompletion(destination):
        return
    details = run.context.layerToLoadOnCompletionDetails(destination)
    definition = run.algorithm.parameterDefinition(details.outputName)
    if definition is not None and details.name in ("", definition.description()):  # keep a name that a model gave
        details.name = title
    if hasattr(details, "layerSortKey"):  # from QGIS 3.32
        details.layerSortKey = _STACKING.get(details.outputName, -2)
    style_on_load(details, style)


def _raster_target(run: Run, parameter: str) -> RasterTarget:
    arguments = run.parameters, parameter, run.context
    chosen_format = getattr(run.algorithm, "parameterAsOutputRasterFormat", None)  # from QGIS 4
    cloud_optimised = chosen_format is not None and chosen_format(*arguments) == "COG"
    return RasterTarget(run.algorithm.parameterAsOutputLayer(*arguments), cloud_optimised)


def write_rasters(
    run: Run,
    outputs: Sequence[RasterOutput],
    grid: Grid,
    crs: QgsCoordinateReferenceSystem,
    tiles: Iterable[tuple[Tile, Array]],
) -> Preview:
    """Write the outputs that were asked for. Each tile holds the bands of all the outputs, in order."""
    targets = {each.parameter: _raster_target(run, each.parameter) for each in outputs if run.given(each.parameter)}
    frame = RasterFrame(grid, crs, {"ALGORITHM": run.algorithm.id(), **run.settings()})
    preview = write_tiles(outputs, targets, frame, tiles, run.staging)
    for output, part in zip(outputs, band_slices(outputs)):
        if output.parameter in targets:
            style = RasterStyle([(band.name, band.colours) for band in output.bands], preview.values[:, :, part])
            _deliver(run, output.parameter, targets[output.parameter].path, output.title, style)
    return preview


def write_rows(run: Run, parameter: str, rows: Rows, title: str, style: Style) -> None:
    renumber = QgsFeatureSink.SinkFlag.RegeneratePrimaryKey  # a repeated fid would otherwise lose features
    sink, destination = run.algorithm.parameterAsSink(
        run.parameters, parameter, run.context, rows.layout, rows.geometry_type, rows.crs, renumber
    )
    if sink is None:
        raise write_failure(run.parameters.get(parameter), "it cannot be created")
    scratch = run.context.temporaryLayerStore().mapLayer(destination)
    if scratch is not None and not rows.crs.isValid():
        scratch.setCrs(rows.crs)  # older QGIS would call a temporary layer with no CRS longitude and latitude
    fill_sink(sink, rows, destination)
    _deliver(run, parameter, destination, title, style)


def write_results(
    run: Run, table: FeatureTable, names: Sequence[str], results: Array, title: str, shown: tuple[int, str]
) -> None:
    """Copy the table's features to ``OUTPUT_FEATURES`` with a row of results each. ``shown`` is a column and ramp."""
    source = table.source
    unique = unique_names(names, source.fields().names(), run.destination("OUTPUT_FEATURES").name_limit)
    renamed = [f"{old} as {new}" for old, new in zip(names, unique) if old != new]
    if renamed:
        run.log.info(f"To keep field names unique and within the format's limit, this writes {', '.join(renamed)}.")
    pairs = (
        (feature.geometry(), feature.attributes() + nullable(row.tolist()))
        for feature, row in zip(table.features(), results)
    )
    rows = Rows([*source.fields(), *map(make_field, unique)], source.wkbType(), source.sourceCrs(), pairs, len(results))
    column, colours = shown
    write_rows(run, "OUTPUT_FEATURES", rows, title, GraduatedStyle(unique[column], colours, results[:, column]))


def write_table(
    run: Run, parameter: str, columns: Mapping[str, type], table: Sequence[Sequence[Any]], title: str
) -> None:
    """Write rows with no geometry, if the output was asked for."""
    if not run.given(parameter):
        return
    names = unique_names(columns, [], run.destination(parameter).name_limit)
    fields = [make_field(name, kind) for name, kind in zip(names, columns.values())]
    pairs = ((None, nullable(row)) for row in table)
    rows = Rows(fields, QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem(), pairs, len(table))
    write_rows(run, parameter, rows, title, lambda layer: None)


def write_breaks(run: Run, lines: Sequence[BreakLine], crs: Any, title: str, with_p_value: bool = False) -> None:
    """Write lines, whose coordinates are in ``crs``, to ``OUTPUT_BREAKS`` if it was asked for."""
    run.log.info(f"Break lines: {len(lines):,}." if lines else "No break lines were found.")
    if not run.given("OUTPUT_BREAKS"):
        return
    names = ["jump", "length", "p_value"] if with_p_value else ["jump", "length"]
    pairs = (
        (QgsGeometry(QgsLineString(*line.coordinates.T.tolist())), [getattr(line, name) for name in names])
        for line in lines
    )
    rows = Rows([make_field(name) for name in names], QgsWkbTypes.Type.LineString, crs, pairs, len(lines))
    write_rows(run, "OUTPUT_BREAKS", rows, title, BreakStyle(max((line.jump for line in lines), default=1.0)))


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
    path = algorithm.parameterAsFileOutput(run.parameters, "REPORT", run.context)
    run.staging.write_text(path, report.page(results, settings, algorithm.id()))
    run.results["REPORT"] = path
