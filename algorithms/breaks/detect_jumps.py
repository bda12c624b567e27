"""Traces the scarps, seams and field edges of a noisy raster as lines."""

from __future__ import annotations

import numpy as np

from ... import core
from ...core.base.options import JUMP_CELLS
from ...core.geometry.grid import in_units
from ..bases import shared_parameters as shared
from ..bases.line_outputs import candidates_output, wants_candidates, write_breaks, write_candidates
from ..bases.map_unit import unit_of
from ..bases.outputs import write_rasters, write_report
from ..bases.raster_algorithm import RasterAlgorithm, input_parameters, noise_parameters, window_parameter
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.frame import Frame
from ..reports.page import Report
from ..reports.rasters import RasterMap, describe_jumps, marked_share
from ..writing.rasters import Band, Preview, RasterOutput

_TOO_MANY_CELLS = 0.25


class DetectJumpsAlgorithm(RasterAlgorithm):
    ID = "detectjumps"
    TITLE = "Detect breaks in a raster"
    SHOWN = "WINDOW MIN_JUMP MIN_LENGTH CELLS OUTPUT_BREAKS OUTPUT_CANDIDATES OUTPUT"
    TAGS = "edge, detection, raster, dem, fault, scarp, cliff, seam, break, lines, jump, discontinuity, lineament, qiu"
    HELP = """Finds the breaks in a noisy raster, and traces them as lines.
        Use it to map scarps, faults, field limits or the seams of a mosaic.
        The lines are thin and joined, have the higher side on their left, and carry their height.

        Each line is judged after the local slope is removed, and against the whole raster's chance of a false alarm.
        The terraces of rounded values and the blocks of a resampled raster count as noise. Unless both the window and
        the noise are given, faint steps on rough ground are also sought along whole curves, and wide scarps in blocks
        of cells.

        Where edges are everywhere, as in farmland, few stand out enough to pass. The candidate lines show them, dashed
        and with no p-value. A steep slope gives candidates too.

        The break cells are those beside the lines, or those that pass the paper's test. That test marks a band some
        cells wide, and also steep slopes and most rough ground.

        Follows Qiu (1998), Discontinuous regression surfaces fitting, section 2."""
    EXAMPLE = """In 'Sample data', simulate the raster of 'Circle' with a noise of 0.5, and choose it here. You get one
        closed line, about 1 high."""
    NUMBERS = {**RasterAlgorithm.NUMBERS, "THRESHOLD": "Strength above which a cell passes Qiu's criterion"}

    def define_parameters(self) -> list[p.Parameter]:
        return [
            *input_parameters(),
            window_parameter(
                "WINDOW", "Window", "Wider finds fainter breaks, but merges those that lie close together."
            ),
            *shared.line_limits("Empty drops lines shorter than two windows."),
            p.later_choice(
                "CELLS",
                "Break cells are",
                "Qiu's criterion suits a smooth surface with noise on it. On real terrain it marks most cells.",
                ["Those that pass Qiu's criterion", "Beside the break lines"],
                in_dialogs=1,
            ),
            *noise_parameters("The chance that noise alone marks a cell. Lines must meet it for the whole raster."),
            p.breaks_output(),
            candidates_output(),
            p.raster_output("OUTPUT", "Break cells", "1 at a break, else 0.", by_default=True),
            p.raster_output(
                "OUTPUT_STRENGTH", "Break strength", "The paper's criterion; about half the height, on a break."
            ),
            p.raster_output(
                "OUTPUT_DIRECTION",
                "Break directions",
                "At each break cell, the direction of the higher side, in degrees clockwise from the grid's north.",
            ),
            p.report_output(),
        ]

    def execute(self, run: Run) -> None:
        band = self.inputs.band
        band.warn_of_codes(run.log)
        model = core.JumpDetector(**self.common_settings(run), cells=run.option("CELLS", JUMP_CELLS))
        reports = run.given("REPORT")
        marks = reports or run.given("OUTPUT") or run.given("OUTPUT_DIRECTION")
        traces = wants_candidates(run) or run.given("OUTPUT_BREAKS") or (marks and model.cells == "lines")
        stage = Stages(
            fit=20,
            lines=60 * traces,
            rasters=15,
            writing=3 * traces,
            candidates=40 * wants_candidates(run),
            report=8 * reports,
        )
        with stage("fit"):
            model.fit(band)
        run.log.notes(*model.notes_)
        run.results.update(FITTED_WINDOW=model.window_, FITTED_NOISE=model.noise_, THRESHOLD=model.threshold_)

        frame = Frame(band.crs, run.context.transformContext())
        grid = in_units(band.grid, frame.scale)
        with stage("lines"):
            found = model.breaks(grid, **shared.line_settings(run), geographic=frame.geographic) if traces else []
        if marks or run.given("OUTPUT_STRENGTH"):
            with stage("rasters"):
                cells = self._write_cells(run, model, found, grid)
        if traces:
            with stage("writing"):
                lines = frame.lines_from_core(found, band.crs)
                write_breaks(run, lines, band.crs, f"{band.name}: break lines", True)
        if wants_candidates(run):
            with stage("candidates"):
                others = model.candidates(found, grid, **shared.line_settings(run), geographic=frame.geographic)
                others = frame.lines_from_core(others, band.crs)
                write_candidates(run, others, band.crs, band.name)
        if reports:
            with stage("report"):
                report = Report(run.log, band.name)
                observed = RasterMap(band.name, cells.grid, self.preview_input(run).values[:, :, 0], unit_of(band.crs))
                describe_jumps(report, observed, cells.values, lines, others, lambda n: model.profile(found[n], grid))
                write_report(run, report)

    def _write_cells(self, run: Run, model: core.JumpDetector, lines: list[core.BreakLine], grid: core.Grid) -> Preview:
        band = self.inputs.band
        outputs = [
            RasterOutput(
                "OUTPUT_STRENGTH", f"{band.name}: break strength", [Band("strength", "spread")], self.output_type
            ),
            RasterOutput("OUTPUT", f"{band.name}: break cells", [Band("jump", "flag")], np.uint8),
        ]
        directions = run.given("OUTPUT_DIRECTION") or run.given("REPORT")
        if directions:
            title = f"{band.name}: break directions"
            outputs.append(RasterOutput("OUTPUT_DIRECTION", title, [Band("azimuth", "azimuth")], np.float32))
        tiles = model.tiles(lines=lines, grid=grid, directions=directions)
        preview = write_rasters(run, outputs, band.grid, band.crs, tiles)
        share = marked_share(preview.values[:, :, 1])
        if model.cells == "criterion" and share > _TOO_MANY_CELLS and (directions or run.given("OUTPUT")):
            run.log.warn(
                f"Qiu's criterion marks about {share:.0%} of the cells, as it also fires on slopes and rough ground. "
                f"To mark only the breaks, set {run.named('CELLS')} to 'Beside the break lines'."
            )
        return preview
