"""Means, totals and areas over a limit, with their errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsWkbTypes

from ... import core
from ...core.base.checks import Array, InputError
from ...core.base.options import MAX_AREAS, MAX_SIMULATIONS
from ...core.base.words import rounded
from ...core.geometry.grid import TILE_SIDE, tiles_of
from ..bases.fitted import Fitted
from ..bases.idle_settings import warn_if_changed
from ..bases.map_series import MapSeries, group_field
from ..bases.map_unit import unit_of
from ..bases.outputs import Style, features_with, result_names, write_rasters, write_report, write_rows
from ..bases.run import Run
from ..bases.series_features import repeated
from ..bases.survey_algorithm import SurveyAlgorithm
from ..framework import parameters as p
from ..framework.compat import make_field
from ..framework.progress import Stages
from ..reading.areas import Areas, read_areas
from ..reading.groups import Groups
from ..reading.numbers import quote
from ..reading.points import evaluate_where_known
from ..reports import areas as sections
from ..reports.page import Report
from ..reports.series import describe_means
from ..writing.features import Rows
from ..writing.raster_formats import RasterPlan
from ..writing.rasters import Band, RasterOutput
from ..writing.styles import GraduatedStyle, outline_style
from ..writing.time_line import played

_NEARLY_ALL = 0.98
_WHOLE_NUMBERS = ("n_points", "extrapolated")
_REPORT_MAP_SIDE, _REPORT_MAPS = 64, 3


class AreaStatisticsAlgorithm(SurveyAlgorithm):
    ID = "areastatistics"
    PLACES = "AREAS"
    TITLE = "Means, totals and areas over a limit"
    SHOWN = "AREAS THRESHOLD GROUP_FIELD MASK OUTPUT_FEATURES OUTPUT_SIMULATIONS"
    TAGS = (
        "zonal statistics, block kriging, simulation, mean, total, volume, hectares, parcel, catchment, "
        "polygon, time series"
    )
    HELP = """Gives each polygon's mean and total from scattered points, with their errors.
        Use it for a parcel's mean, a catchment's rain, or the hectares and the volume that are over a limit. Zonal
        statistics of a smooth map give no error, and cutting that map at a limit gives the wrong area.

        Each polygon gets 'mean' with 'se', 'lower' and 'upper'; 'area' in m²; 'total', which is the mean times the
        area; 'n_points'; and last 'extrapolated', which is 1 if most of it is beyond the data's reach.

        With a threshold it also gets 'p_exceed', the chance that its mean is above it; 'above', the m² that are above
        it, from 'above_lo' to 'above_hi'; 'mean_above' for that part; and 'excess', the volume above the threshold.
        'Above' counts patches as small as one sample.

        With a date or group field, each polygon has a row for each 'group'. The dates borrow from each other, as in
        'Map many fields or dates'.

        Uses block kriging and conditional simulation, as in Chilès and Delfiner (2012)."""
    EXAMPLE = """Load the samples 'Meuse soil' and 'Meuse parcels (simulated)'. Choose the field 'zinc', the parcels as
        areas, and a threshold of 500. Each parcel gets its mean and its area over the limit."""

    def own_parameters(self) -> list[p.Parameter]:
        return [
            p.source(
                "AREAS",
                "Areas",
                f"Up to {MAX_AREAS:,} polygons, which may overlap. Empty takes the whole mapped area.",
                True,
                p.SourceType.TypeVectorPolygon,
            ),
            p.number("THRESHOLD", "Threshold, in the value's units", "A limit, for the area above it.", lowest=None),
            group_field("Each area gets a row for each of its values, such as a catchment's rain for each day."),
            p.integer(
                "SIMULATIONS",
                "Number of possible maps",
                "The ranges use this many, but at least 200.",
                200,
                1,
                MAX_SIMULATIONS,
            ),
        ]

    def own_outputs(self) -> list[p.Parameter]:
        help_text = "The areas in their order, with their attributes and the results."
        return [
            p.feature_output("OUTPUT_FEATURES", "Results for areas", help_text, p.SourceType.TypeVectorPolygon, True),
            p.raster_output(
                "OUTPUT_SIMULATIONS",
                "Possible maps",
                "A band for each map that the data allow, as rough as the ground. Many cells take long.",
            ),
        ]

    def check_choices(self, run: Run) -> None:
        super().check_choices(run)
        if run.given("GROUP_FIELD") and run.given("OUTPUT_SIMULATIONS"):
            raise InputError(
                f"Possible maps are asked for with the group field '{run.text('GROUP_FIELD')}', but they are for one "
                "group at a time. Skip that output, or filter the layer to one group."
            )

    def raster_plan(self, run: Run) -> RasterPlan:
        return replace(super().raster_plan(run), bands=run.integer("SIMULATIONS") or 1)

    def execute(self, run: Run) -> None:
        from ...core.survey import areas, possible_maps  # scipy is loaded only when a tool runs

        stage = Stages(
            read=5,
            fit=20,
            areas=50,
            writing=3,
            rasters=100 * run.given("OUTPUT_SIMULATIONS"),
            report=20 * run.given("REPORT"),
        )
        source, area, count = self.inputs.places_of_interest, self.inputs.area, run.integer("SIMULATIONS") or 1
        covariates = self.inputs.covariates
        fields = covariates.fields_in(source)
        if source is not None and not run.given("OUTPUT_SIMULATIONS"):
            warn_if_changed(run, ("MASK", "MAX_DISTANCE"), "each area is taken whole. Clip the areas first")
        if lacking := quote([name for name in covariates.fields if name not in fields]):
            run.log.warn(
                f"The results are for typical values of {lacking}, not for those on the ground. Give the areas such "
                "a field, or use a covariate raster."
            )
        with stage("read"):
            if source is not None and source.is_whole and source.count:
                areas.require_areas(source.count)
            fitted = self.read(run)
            given = None if source is None else read_areas(run.log, source, fitted.points.frame, fields)
            shapes = [area.outline[1]] if given is None else given.shapes
            areas.require_areas(len(shapes))
            if run.given("OUTPUT_SIMULATIONS"):
                possible_maps.require_few_enough(area.grid.rows * area.grid.columns, count)
        measure = partial(
            core.AreaStatistics,
            areas=shapes,
            threshold=run.number("THRESHOLD"),
            level=run.number("LEVEL") or 0.95,
            simulations=count,
            covariates=partial(covariates.in_features, run.log, given.table if given else None),
        )
        if run.given("GROUP_FIELD"):
            self._by_group(run, stage, fitted, measure, given)
            return
        with stage("fit"):
            model = self.fit(run, fitted)
        with stage("areas"):
            found = measure(model)
        self._announce(run, fitted, found, given)
        self._warn(run, found, given)
        if run.given("OUTPUT_FEATURES"):
            with stage("writing"):
                self._write_areas(run, fitted, [found.columns], given, None)
        if run.given("OUTPUT_SIMULATIONS"):
            with stage("rasters"):
                self._write_maps(run, fitted, found, count)
        if run.given("REPORT"):
            with stage("report"):
                self._write_report(run, fitted, found, given)

    def _by_group(
        self, run: Run, stage: Stages, fitted: Fitted, measure: Callable[[Any], Any], given: Areas | None
    ) -> None:
        series = MapSeries(run, fitted.points)
        columns: list[dict[str, Array]] = []
        with stage("fit"):
            series.fit(self.settings(run, fitted))
        means = np.full((len(series.entries), 3), np.nan)
        with stage("areas"), series.models() as models:
            for entry, model in models:
                columns.append({})
                if model is not None:
                    found = measure(model)
                    columns[-1], means[entry.group] = found.columns, found.overall["mean"]
        self.note_outliers(run)
        labels, level = [each.name for each in series.entries], run.number("LEVEL") or 0.95
        ends = (
            f"{rounded(means[each, 0])} ({labels[each]})"
            for each in (np.nanargmin(means[:, 0]), np.nanargmax(means[:, 0]))
        )
        run.log.verdict(
            f"Over the {len(labels):,} values of '{run.text('GROUP_FIELD')}', the mean '{fitted.name}' "
            + "of all the ground runs from {} to {}.".format(*ends),
            f"The ranges are for {100 * level:g}% confidence.",
        )
        self._warn(run, found, given)
        lacking = {name: each if name == "area" else np.full(len(each), np.nan) for name, each in found.columns.items()}
        if run.given("OUTPUT_FEATURES"):
            with stage("writing"):
                self._write_areas(run, fitted, [each or lacking for each in columns], given, series.groups)
        if run.given("REPORT"):
            with stage("report"):
                report = Report(run.log, fitted.name)
                describe_means(report, fitted.name, labels, means, run.number("THRESHOLD"))
                write_report(run, report)

    def _announce(self, run: Run, fitted: Fitted, found: Any, given: Areas | None) -> None:
        columns, threshold, level = found.columns, run.number("THRESHOLD"), run.number("LEVEL") or 0.95
        known = np.isfinite(columns["mean"])
        where = "the mapped area" if given is None else "the area" if known.sum() == 1 else f"the {known.sum():,} areas"
        sentences = [
            f"The mean '{fitted.name}' over {where} is about "
            + "{} ({} to {}).".format(*map(rounded, found.overall["mean"]))
        ]
        if threshold is not None:
            whole, has_crs = float(columns["area"][known].sum()), fitted.points.frame.crs.isValid()
            sentences[:0] = sections.area_above(threshold, whole, has_crs, *found.overall["above"]), sections.PATCHES
        if threshold is not None and known.sum() > 1:
            sure, unsure = np.sum(columns["p_exceed"] >= level), np.sum(np.abs(columns["p_exceed"] - 0.5) < level - 0.5)
            sentences.append(
                f"Areas whose mean is surely above {threshold:.10g}: {sure:,}. Where it may or may not be: {unsure:,}."
            )
        overlaps = " Ground that is in several areas counts once for each." if known.sum() > 1 else ""
        run.log.verdict(*sentences, f"The ranges are for {100 * level:g}% confidence.{overlaps}")

    def _warn(self, run: Run, found: Any, given: Areas | None) -> None:
        columns, known = found.columns, np.isfinite(found.columns["mean"])
        partial_remedy = "The rest of each stands for all of it, so its totals may be far off."
        if given is None:
            if found.covered[0] < _NEARLY_ALL:
                run.log.warn(
                    f"Only {found.covered[0]:.0%} of the mapped area has an estimate. It stands for all of it."
                )
            if columns["extrapolated"][0]:
                run.log.warn("Most of the mapped area is beyond the data's reach, so its results are extrapolations.")
            return
        partly = np.flatnonzero(known & (found.covered < _NEARLY_ALL))
        given.warn_of(run.log, partly, "partly lack a covariate, or are partly shut off", partial_remedy)
        far, empty = np.flatnonzero(known & (columns["extrapolated"] == 1)), columns["area"] == 0
        given.warn_of(
            run.log, far, "lie mostly beyond the data's reach", "Their results are extrapolations, and can be far off."
        )
        given.warn_of(
            run.log, np.flatnonzero(empty), "have no extent, or no place in the input's CRS", "Their results are NULL."
        )
        given.warn_of(
            run.log,
            np.flatnonzero(~known & ~empty),
            "lack a covariate, or are shut off by barriers",
            "Their results are NULL.",
        )

    def _write_areas(
        self, run: Run, fitted: Fitted, columns: list[dict[str, Array]], given: Areas | None, groups: Groups | None
    ) -> None:
        """There are columns for each group."""
        numbers = {name: int if name in _WHOLE_NUMBERS else float for name in columns[0]}
        kinds = {**numbers, "group": groups.kind} if groups else numbers
        names = dict(zip(kinds, result_names(run, given.table.source.fields.names() if given else [], list(kinds))))
        fields = [make_field(names[name], kind) for name, kind in kinds.items()]
        table = np.array([list(each.values()) for each in columns]).transpose(2, 0, 1)  # areas, groups, results

        def cells(row: Array, group: int) -> list[Any]:
            results = [None if np.isnan(value) else kind(value) for value, kind in zip(row, numbers.values())]
            return [*results, groups.values[group]] if groups else results

        if given is None:
            area = self.inputs.area
            bare = Rows(fields, QgsWkbTypes.Type.MultiPolygon, area.crs, [(area.outline[0], [])], 1)
        else:
            bare = features_with(run, given.table, fields, ([] for _ in table))
        rows = repeated(bare, (list(map(cells, each, range(len(each)))) for each in table), table[:, :, 0].size)
        shown, colours, title = "mean", "sequential", f"{fitted.name}: mean of each area"
        if "p_exceed" in kinds:
            shown, colours = "p_exceed", "probability"
            title = f"{fitted.name}: chance that the mean is above {run.number('THRESHOLD'):.10g}"
        style: Style = GraduatedStyle(names[shown], colours, np.concatenate([each[shown] for each in columns]))
        if given is None and not groups:  # one colour would say nothing, and hide the map
            style, title = outline_style, f"{fitted.name}: totals of the mapped area"
        dated = played(style, names["group"], groups.values, groups.periods) if groups else style
        write_rows(run, "OUTPUT_FEATURES", rows, title, dated)

    def _on_grid(self, grid: core.Grid, function: Callable[[Array], Array], bands: int) -> Array:
        """All the cells at once, since each depends on the others."""
        places = self.inputs.area.wanted(grid.centres())
        wanted = np.isfinite(places[:, 0])
        located = self.inputs.covariates.at_cells(places[wanted])
        cells = np.full((len(places), bands), np.nan, np.float32)
        cells[wanted] = evaluate_where_known(function, located, bands)
        return cells.reshape(grid.rows, grid.columns, bands)

    def _write_maps(self, run: Run, fitted: Fitted, found: Any, count: int) -> None:
        area = self.inputs.area
        cells = self._on_grid(area.grid, lambda places: found.possible_maps(places, count), count)
        bands = [Band(f"map_{number + 1}") for number in range(count)]
        output = RasterOutput("OUTPUT_SIMULATIONS", f"{fitted.name}: possible maps", bands, np.float32)
        tiles = ((tile, cells[tile.slices]) for tile in tiles_of(area.grid.rows, area.grid.columns, TILE_SIDE))
        write_rasters(run, [output], area.grid, area.crs, tiles)

    def _write_report(self, run: Run, fitted: Fitted, found: Any, given: Areas | None) -> None:
        report, area, threshold = (
            Report(run.log, fitted.name),
            self.inputs.area,
            run.number("THRESHOLD"),
        )
        labels = ["The mapped area"] if given is None else [given.label(row) for row in range(len(given.shapes))]
        sections.describe_ranges(report, found, fitted.name, labels, threshold)
        sections.describe_curve(report, found, fitted.name, fitted.points.frame.crs.isValid(), threshold)

        def maps(places: Array) -> Array:
            return np.column_stack([fitted.model.predict(places), found.possible_maps(places, _REPORT_MAPS)])

        grid = area.grid.coarsened(_REPORT_MAP_SIDE)
        sections.describe_possible_maps(report, grid, self._on_grid(grid, maps, 1 + _REPORT_MAPS), unit_of(area.crs))
        write_report(run, report)
