"""A map for each field, date or group, on one grid."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from qgis.core import QgsProcessing

from ...core.base.checks import Array
from ...core.base.options import MAX_MAPS
from ...core.geometry.grid import TILE_SIDE, Grid, Tile, tiles_of
from ..bases import shared_parameters as shared
from ..bases import surface_parameters as surface
from ..bases.contour_outputs import Contours, contour_interval, contour_output
from ..bases.inputs import Inputs
from ..bases.map_series import Entry, MapSeries, group_field
from ..bases.map_unit import unit_of
from ..bases.outputs import write_rasters, write_report, write_table
from ..bases.run import Run
from ..bases.series_features import SeriesFeatures
from ..bases.survey_algorithm import SurveyAlgorithm
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.points import evaluate_where_known
from ..reports import series as sections
from ..reports.page import Report
from ..writing.contour_styles import Contoured
from ..writing.contours import require_few_levels, round_interval
from ..writing.raster_formats import require_bands
from ..writing.rasters import Band, Preview, RasterOutput

_REPORT_MAP_SIDE = 120
_FEW_MAPS = 12
_TABLE = {"n_points": int, "cv_rmse": float, "cv_mae": float, "explained": float}


class ManySurfacesAlgorithm(SurveyAlgorithm):
    ID = "manysurfaces"
    PLACES = "LOCATIONS"
    TITLE = "Map many fields or dates"
    SHOWN = "GROUP_FIELD EXACT MASK PIXEL_SIZE CONTOUR_INTERVAL OUTPUT OUTPUT_CONTOURS OUTPUT_FEATURES"
    TAGS = (
        "interpolate, smoothing, time series, temporal, dates, daily, monthly, batch, multiband, contour, stations, "
        "wells, groundwater, nutrients, space-time"
    )
    FAMILY_TAGS = "kriging, geostatistics, uncertainty, interpolation, surface"
    HELP = f"""Kriges several fields, or each date or group of a long table, on one grid and with one report.
        Use it for the nutrients of a soil survey, or for monthly water levels or daily air quality. Each map is a named
        band, for up to {MAX_MAPS:,} maps. Choose which to show in the layer's Styles menu. Dates share a colour scale,
        and play in the temporal controller; rasters need QGIS 3.38 for that.

        Dates borrow from each other: how alike neighbours are, and how each station usually differs from its
        surroundings. So stations may come and go, and a missed reading is filled well. Each field has its own model.
        With any covariance model but Combined, each date is kriged alone. A map with too few points is NoData.

        The results at features have a row for each location and map. With no locations, each input row gets its own
        date's estimate, which fills empty readings. Errors and limits are for a new observation.

        The dates' model is a case of the space–time kriging in Cressie and Wikle (2011)."""
    EXAMPLE = """Load the sample 'Well levels (simulated)', choose the field 'level' and the date field 'date', tick
        'Pass through the points', and ask for contours. You get twelve maps on one scale."""

    def value_parameter(self) -> p.Parameter:
        return shared.value_fields()

    def own_parameters(self) -> list[p.Parameter]:
        places = p.source("LOCATIONS", "Locations for the feature output", "Empty takes the input features.", True)
        return [
            group_field("Each date, number or text in it gets a map."),
            surface.exact(),
            contour_interval(),
            places,
        ]

    def own_outputs(self) -> list[p.Parameter]:
        table = "Each map's number of points, and its errors at places that are left out in turn."
        rows = "The locations' attributes, with 'field', 'group', 'estimate', 'se', 'lower' and 'upper'."
        return [
            p.raster_output("OUTPUT", "Surfaces", "A band for each field and group.", by_default=True),
            contour_output(),
            p.feature_output("OUTPUT_FEATURES", "Results at features", rows),
            p.raster_output("OUTPUT_SE", "Standard errors", "How far off each band is likely to be."),
            p.feature_output("OUTPUT_TABLE", "Table of the maps", table, QgsProcessing.SourceType.TypeVector),
        ]

    def execute(self, run: Run) -> None:
        stage = Stages(read=3, fit=12, rasters=75, features=5 * run.given("OUTPUT_FEATURES"), report=5)
        with stage("read"):
            fitted = self.read(run)
            series = MapSeries(run, fitted.points)
            for target in run.raster_targets.values():
                require_bands(target.path, target.driver, len(series.entries))
            maker = _Maker(run, self.inputs, series, fitted.barriers)
        with stage("fit"):
            series.fit({**self.settings(run, fitted), "exact": run.flag("EXACT")})
        with stage("rasters"):
            preview = maker.write_maps()
        run.log.verdict(*sections.verdict(maker.scores, run.text("GROUP_FIELD")))
        self.note_outliers(run)
        labels = {"field": str, "group": series.groups.kind}
        table = [[each.field, each.group, *each[3:]] for each in maker.scores]
        write_table(run, "OUTPUT_TABLE", {**labels, **_TABLE}, table, f"{maker.title}: errors of the maps")
        if maker.features:
            with stage("features"):
                maker.features.write(f"{maker.title}: estimates at features")
        if preview is not None and run.given("REPORT"):
            with stage("report"):
                report, unit = Report(run.log, maker.title), unit_of(self.inputs.area.crs)
                sections.describe_maps(report, maker.scores, preview.grid, preview.values, unit, series.is_on_one_scale)
                sections.describe_errors(report, maker.scores)
                write_report(run, report)


class _Maker:
    """Takes all that is wanted from each model while it is at hand, so that memory does not grow with the maps."""

    def __init__(self, run: Run, inputs: Inputs, series: MapSeries, barriers: list[Array]) -> None:
        self._run, self._inputs, self._series, points = run, inputs, series, series.points
        self.title = shared.title_of(points.names)
        self.scores: list[sections.Score] = []
        self.features = SeriesFeatures(run, inputs, series) if run.given("OUTPUT_FEATURES") else None
        self._contours = Contours(run, inputs.area, barriers) if run.given("OUTPUT_CONTOURS") else None
        self._intervals: list[float | None] = []
        for field in range(len(points.names)):
            require_few_levels(points.values[:, field], run.number("CONTOUR_INTERVAL"))
            columns = [points.values[each.rows, field] for each in series.entries if each.field == field]
            self._intervals.append(round_interval(columns) if columns[1:] else None)
        inputs.area.remember_cells(in_large_tiles=len(series.entries) > _FEW_MAPS)

    def _tiles(self, model: Any, grid: Grid, bands: int) -> Iterator[tuple[Tile, Array]]:
        from ...core.estimation.surface import mesh_for  # scipy is loaded only when a tool runs

        if model is None:
            return (
                (tile, np.full((*tile[2:], bands), np.nan)) for tile in tiles_of(grid.rows, grid.columns, TILE_SIDE)
            )
        area, covariates, is_first = self._inputs.area, self._inputs.covariates, not self.scores

        def predict(places: Array) -> Array:
            return (
                np.column_stack(model.predict_interval(places, 0.95, "prediction")[:2])
                if bands > 1
                else model.predict(places)
            )

        def on_cells(centres: Array) -> Array:
            return evaluate_where_known(predict, covariates.at_cells(centres, is_first and grid is area.grid), bands)

        predict(self._series.points.coordinates[:1])  # prepares once, before the threads start
        mesh = None if covariates.has_rasters else mesh_for(model, grid, len(self._series.entries))
        return area.tiles(
            self._run.log,
            on_cells,
            bands,
            None if is_first and grid is area.grid else grid,
            mesh,
            lambda: covariates.explain_cells(self._run.log) if is_first else 0,
        )

    def _passes(self, grid: Grid | None, bands: int) -> Iterator[tuple[Tile, Array]]:
        with self._series.models() as models:
            for entry, model in models:
                yield from self._one_pass(entry, model, grid, bands)

    def _one_pass(self, entry: Entry, model: Any, grid: Grid | None, bands: int) -> Iterator[tuple[Tile, Array]]:
        contours, series = self._contours, self._series
        shares_cells = contours is not None and contours.grid == grid
        if grid is not None:
            tiles = self._tiles(model, grid, bands)
            yield from contours.noting(tiles) if contours and shares_cells else tiles
        name, group = series.points.names[entry.field], series.groups.values[entry.group]
        if contours and model:
            deque(() if shares_cells else contours.noting(self._tiles(model, contours.grid, 1)), 0)
            self._intervals[entry.field] = contours.trace([name, group], self._intervals[entry.field])
        if self.features:
            self.features.add(entry, model)
        self.scores.append(sections.score(entry.name, name, group, len(entry.rows), model and model.cross_validate()))

    def _bands(self, colours: str) -> list[Band]:
        series, is_shared = self._series, self._series.is_on_one_scale

        def band(entry: Entry) -> Band:
            period = series.groups.periods[entry.group] if series.groups.periods else None
            return Band(
                entry.name, colours, series=series.points.names[entry.field] if is_shared else "", period=period
            )

        return list(map(band, series.entries))

    def write_maps(self) -> Preview | None:
        run, area, series, preview = self._run, self._inputs.area, self._series, None
        outputs = [RasterOutput("OUTPUT", f"{self.title}: maps", self._bands("sequential"))]
        if run.given("OUTPUT_SE"):
            outputs.append(RasterOutput("OUTPUT_SE", f"{self.title}: standard errors", self._bands("spread")))
        if run.raster_targets or run.given("REPORT"):
            grid = area.grid if run.raster_targets else area.grid.coarsened(_REPORT_MAP_SIDE)
            preview = write_rasters(run, outputs, grid, area.crs, self._passes(grid, len(outputs)), len(series.entries))
        else:
            deque(self._passes(None, 0), 0)
        if self._contours:
            groups = [each for each in series.groups.values if each is not None]
            maps = [Contoured(name, step or 1.0, groups) for name, step in zip(series.points.names, self._intervals)]
            self._contours.write(self.title, maps, {"field": str, "group": series.groups.kind}, series.groups.periods)
        return preview
