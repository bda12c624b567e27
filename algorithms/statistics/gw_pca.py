"""Maps of how several fields vary together."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ... import core
from ...core.base.checks import Array, InputError
from ...core.base.execution import portion
from ...core.base.words import counted
from ...core.geometry.grid import assemble
from ..bases import shared_parameters as shared
from ..bases.algorithm import Algorithm
from ..bases.inputs import barrier_lines, note_points, open_area, open_barriers, open_points, settle_area
from ..bases.map_unit import unit_of
from ..bases.outputs import write_rasters, write_report, write_results
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.points import Points
from ..reports import figures
from ..reports.components import Maps, describe_components, verdict
from ..reports.page import Report
from ..writing.raster_formats import RasterPlan
from ..writing.rasters import Band, RasterOutput

_PANEL_SIDE = 160
_MOST_LOCAL_VALUES = 3000


def _complete(run: Run, points: Points) -> Points:
    """Without the observations that lack a field. If none is left, the core says which field to drop."""
    gaps = np.isnan(points.values)
    lacking = gaps.any(axis=1)
    if not lacking.any() or (~lacking).sum() < 3:
        return points
    counts = ", ".join(f"{count:,} lack '{name}'" for name, count in zip(points.names, gaps.sum(axis=0)) if count)
    run.log.warn(
        f"Left out {counted(lacking.sum(), 'observation')}, as components need a value in every field: {counts}."
    )
    return replace(points.with_covariates(points.values), coordinates=points.coordinates[~lacking])


def _bands(model: Any, coordinates: Array) -> Array:
    return np.column_stack(list(model.predict(coordinates).values())[: -model.components])


class GwPcaAlgorithm(Algorithm):
    ID = "gwpca"
    TITLE = "Geographically weighted principal components"
    SHOWN = "COMPONENTS BANDWIDTH NEIGHBORS MASK OUTPUT OUTPUT_FEATURES"
    GROUP = "statistics"
    TAGS = "local, pca, gwpca, principal, components, multivariate, loadings, variance, index, gwmodel"
    HELP = """Maps how several fields vary together, and which of them matters most in each place.
        It is a principal component analysis in every window, with nearby observations counting most. Use it to see
        whether one index, such as of deprivation or soil quality, means the same thing across the map.

        'winner' is the field that leads component 1; in the raster it is that field's number, from 1. 'share' is the
        percentage of the local variance that a component holds. 'pc' is a field's loading, from −1 to 1, with signs
        that agree between neighbours. 'score' places a feature along a component, compared with its own area. Switch
        between the raster's bands in the layer's Styles menu.

        The fields are standardised first, so their units do not matter. An observation needs a value in every one.

        Follows Harris, Brunsdon and Charlton (2011), Geographically weighted principal components analysis."""
    EXAMPLE = """Load the sample 'Georgia counties as polygons', and choose the fields 'PctBach', 'PctPov', 'PctFB' and
        'PctRural'. The map shows which of them leads in each part of the state."""
    NUMBERS = {**shared.COUNT_NUMBERS, **shared.WINDOW_NUMBERS, **shared.GRID_NUMBERS}

    def define_parameters(self) -> list[p.Parameter]:
        return [
            shared.input_layer(),
            p.field("FIELDS", "Fields", "Two or more number fields, or text that holds numbers.", multiple=True),
            p.integer("COMPONENTS", "Components", "How many to report, up to the number of fields.", 2, 1),
            *shared.window(),
            *shared.map_area(),
            shared.barriers(),
            *shared.reading(),
            p.seed(),
            p.raster_output(
                "OUTPUT", "Components raster", "The leading field, then a band for each share and loading.", True
            ),
            shared.features_output(),
            p.report_output(),
        ]

    def check_choices(self, run: Run) -> None:
        names = run.field_names("FIELDS")
        if len(names) < 2:
            raise InputError(
                f"The number of fields is {len(names)}; principal components need at least 2. Choose more fields."
            )

    def open_inputs(self, run: Run) -> None:
        self.check_choices(run)
        self.inputs.points = open_points(run, run.field_names("FIELDS"))
        self.inputs.area = open_area(run, self.inputs.points.frame)
        self.inputs.barriers = open_barriers(run)

    def raster_plan(self, run: Run) -> RasterPlan:
        fields = len(run.field_names("FIELDS"))
        return replace(super().raster_plan(run), bands=1 + min(run.integer("COMPONENTS") or 1, fields) * (1 + fields))

    def execute(self, run: Run) -> None:
        stage = Stages(
            read=5,
            fit=30,
            describe=2,
            raster=50 * run.given("OUTPUT"),
            features=10 * run.given("OUTPUT_FEATURES"),
            report=15 * run.given("REPORT"),
        )
        with stage("read"):
            points = _complete(run, self.inputs.points.read(run.log))
            note_points(run, points)
            model = core.LocalComponents(
                **shared.window_settings(run),
                **shared.common_settings(run, points),
                components=run.integer("COMPONENTS") or 1,
                barriers=barrier_lines(run, self.inputs.barriers, points),
            )
            settle_area(run, self.inputs.area, points)
        with stage("fit"):
            model.fit(points.coordinates, dict(zip(points.names, points.values.T)), points.weights)
        run.results.update(shared.window_results(model))
        with stage("describe"):
            local = model.predict(points.coordinates[:: 1 + len(points.values) // _MOST_LOCAL_VALUES])
        run.log.notes(verdict(points.names, local, model.overall()), *model.notes_)
        if singular := np.isnan(local[f"pc{model.components}_{points.names[0]}"]).mean():
            run.log.warn(
                f"At {singular:.1%} of the observations the window has too few distinct values for component "
                f"{model.components}, so its loadings and scores are NULL. Use a wider window, or fewer components."
            )
        if run.given("OUTPUT"):
            with stage("raster"):
                self._write_raster(run, model)
        if run.given("OUTPUT_FEATURES"):
            with stage("features"):
                self._write_features(run, model, points)
        if run.given("REPORT"):
            with stage("report"):
                self._write_report(run, model, local)

    def _write_raster(self, run: Run, model: Any) -> None:
        bands = [
            Band(name, "diverging" if kind == "loading" else "sequential", model.fields_ if kind == "winner" else ())
            for name, kind in model.statistic_of_.items()
            if kind != "score"
        ]
        codes = ", ".join(f"{code} is {name}" for code, name in enumerate(model.fields_, start=1))
        run.log.info(f"In the raster's band 'winner', {codes}.")
        area, output = self.inputs.area, RasterOutput("OUTPUT", "Local principal components", bands)
        write_rasters(run, [output], area.grid, area.crs, area.tiles(run.log, partial(_bands, model), len(bands)))

    def _write_features(self, run: Run, model: Any, points: Points) -> None:
        reader = self.inputs.points
        own_fields = reader.fields_of_locations(points.names)
        locations = reader.read_locations(run.log, points, own_fields)
        known = np.isfinite(locations.coordinates).all(axis=1)
        if locations.are_input:
            values = dict(zip(points.names, locations.table.per_feature(points.all_values)[known].T))
        else:
            values = {name: reader.column(run.log, locations.table, name)[known] for name in own_fields}
            self.inputs.area.warn_of_uncovered(run.log, locations.coordinates)
            if lacking := [name for name in points.names if name not in own_fields]:
                run.log.info(f"The scores are NULL, because the locations lack {', '.join(lacking)}.")
        names = list(model.statistic_of_)
        results = np.full((len(known), len(names)), np.nan)
        with portion(0, 0.6):
            results[known] = np.column_stack(list(model.predict(locations.coordinates[known], values).values()))
        with portion(0.6, 1):
            title = "Local principal components at features"
            write_results(run, locations.table, names, results, title, (0, "sequential"), categories=points.names)

    def _write_report(self, run: Run, model: Any, local: dict[str, Array]) -> None:
        report = Report(run.log, shared.title_of(model.fields_))
        area, overall = self.inputs.area, model.overall()
        grid = area.grid.coarsened(_PANEL_SIDE)
        cells = assemble(grid, area.tiles(run.log, partial(_bands, model), len(overall), grid))
        maps = Maps(grid, unit_of(area.crs), dict(zip(overall, np.moveaxis(cells, 2, 0))))
        describe_components(report, model.fields_, local, overall, maps)
        if curves := {kind: curve for kind, curve in model.curves_.items() if np.isfinite(curve[1]).any()}:
            report.heading("Choice of the window")
            report.figure(
                "What the components leave unexplained of an observation that was left out, in standard deviations. "
                "Windows that hold too few observations are not shown.",
                partial(figures.draw_error_curves, curves=curves, measure="Leave-one-out error"),
            )
        write_report(run, report)
