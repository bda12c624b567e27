"""Finds and tests the lines along which scattered values change abruptly."""

from __future__ import annotations

from functools import partial

from ... import core
from ...core.base import checks
from ...core.base.options import CHOSEN_TRANSFORMS
from ..bases import shared_parameters as shared
from ..bases import step_outputs
from ..bases import surface_parameters as surface
from ..bases.algorithm import Algorithm
from ..bases.inputs import note_points, open_area, open_covariates, open_points, settle_area
from ..bases.line_outputs import candidates_output, wants_candidates, write_breaks, write_candidates
from ..bases.map_unit import unit_of
from ..bases.outputs import write_report
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.numbers import parse_column
from ..reading.points import evaluate_where_known
from ..reports.breaks import describe_breaks, describe_relief
from ..reports.figures import PointMap
from ..reports.page import Report

_RELIEF_SIDE = 89


def _transform(run: Run) -> str:
    asked = run.option("TRANSFORM", CHOSEN_TRANSFORMS)
    if asked == "auto" and run.number("MIN_JUMP"):
        run.log.info("No transform is used, since the least height is given in the value's units.")
        return "none"
    return asked


class DetectBreaksAlgorithm(Algorithm):
    ID = "detectbreaks"
    TITLE = "Detect breaks in points"
    SHOWN = "COVARIATE_FIELDS TRANSFORM MIN_JUMP MIN_LENGTH MASK OUTPUT_BREAKS OUTPUT_CANDIDATES OUTPUT_STRENGTH"
    GROUP = "breaks"
    TAGS = "edge, cliff, fault, break, boundary, barrier, discontinuity, jump, line, detect, wombling, significance"
    HELP = """Finds the lines along which the values of scattered points change abruptly, and tests each one.
        Use it to locate faults, field limits or price boundaries, or to check whether there are any.

        Real data are rough without being broken. So each line is tested against a continuous surface that is as rough
        as your data, and the significance level holds for the whole map, not for each line.

        Rough data can seldom prove that a change is a break and not a steep slope. So the other lines along which the
        values change most sharply are drawn too, dashed, as candidates. They have no p-value.

        The higher side of a line is on its left, and the ticks point to the lower side. 'p_value' is the chance that an
        unbroken map would show so clear a line anywhere. A slope that is steeper than the spacing of the points can
        resolve looks like a break, so judge the strongest lines by their profiles in the report.

        The method is GeoSmooth's own. It builds on Qiu (1998) and Brunsdon (2011)."""
    EXAMPLE = """Load the sample 'Lucas County house sales', choose the field 'price', and set the transform to Log.
        Heights then read as how many times dearer one side is."""
    NUMBERS = {
        **shared.COUNT_NUMBERS,
        **step_outputs.NUMBERS,
        **shared.GRID_NUMBERS,
        "N_BREAKS": "Break lines found",
        **surface.TRANSFORM_NUMBERS,
    }

    def define_parameters(self) -> list[p.Parameter]:
        area = [each for each in shared.map_area() if each.name() != "LOCATIONS"]
        return [
            shared.input_layer(),
            shared.value_field(),
            step_outputs.alpha(),
            *shared.line_limits(),
            *area,
            *surface.covariates(),
            surface.transform(in_dialogs="none"),
            step_outputs.neighbours(),
            step_outputs.search(),
            *shared.reading(),
            p.seed(),
            p.breaks_output(),
            candidates_output(),
            step_outputs.strength_output(),
            step_outputs.probability_output(),
            step_outputs.bands_output(),
            p.report_output(),
        ]

    def open_inputs(self, run: Run) -> None:
        checks.proportion("significance level", run.number("ALPHA"), 0.05)
        self.inputs.points = open_points(run, run.field_names("FIELD"))
        self.inputs.area = open_area(run, self.inputs.points.frame)
        self.inputs.covariates = open_covariates(run, self.inputs.points)

    def execute(self, run: Run) -> None:
        stage = Stages(
            read=5,
            fit=78,
            lines=2,
            writing=1,
            raster=10 * (run.given("OUTPUT_PROBABILITY") or run.given("OUTPUT_STRENGTH")),
            report=5 * run.given("REPORT"),
        )
        with stage("read"):
            covariates = self.inputs.covariates
            points = covariates.attach(
                run.log, self.inputs.points.read(run.log, parse_column, covariates.fields), maps=False
            )
            note_points(run, points)
            settle_area(run, self.inputs.area, points)
        with stage("fit"):
            model = core.BreakDetector(
                **step_outputs.settings(run),
                covariates=covariates.names,
                transform=_transform(run),
                **shared.common_settings(run, points),
            )
            model.fit(points.coordinates, points.values[:, 0], points.weights)
        run.log.notes(*model.notes_)
        with stage("lines"):
            alpha = run.number("ALPHA") or 0.05
            found = model.breaks(alpha, **shared.line_settings(run))
            lines = self.inputs.area.clip(found)
        run.results.update(step_outputs.results(model), **surface.transform_results(model), N_BREAKS=len(lines))
        with stage("writing"):
            write_breaks(run, lines, self.inputs.area.crs, f"{points.names[0]}: break lines", with_p_value=True)
            step_outputs.write_bands(run, self.inputs.area, model, found, points.names[0])
            if wants_candidates(run):
                candidates = self.inputs.area.clip(model.candidates(alpha, **shared.line_settings(run)))
                write_candidates(run, candidates, self.inputs.area.crs, points.names[0])
        with stage("raster"):
            step_outputs.write_probability(run, self.inputs.area, model, points.names[0])
            step_outputs.write_strength(run, self.inputs.area, model, points.names[0])
        if run.given("REPORT"):
            area, name = self.inputs.area, points.names[0]
            report = Report(run.log, name)
            observed = PointMap(name, area.data_coordinates, points.values[:, 0], area.grid, unit_of(area.crs))
            describe_breaks(report, model, [(line, area.clip([line])) for line in found], candidates, observed)
            if lines or candidates:
                from ...core.breaks.detector import local_levels  # scipy is loaded only when a tool runs

                grid = area.grid.coarsened(_RELIEF_SIDE)
                levels = evaluate_where_known(partial(local_levels, model), area.wanted(grid.centres()), 1)
                describe_relief(report, grid, levels.reshape(grid.rows, grid.columns), observed.unit)
            write_report(run, report)
