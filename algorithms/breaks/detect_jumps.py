"""Traces the scarps, seams and field edges of a noisy raster as lines."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import core
from ..bases import shared_parameters as shared
from ..bases.outputs import write_breaks, write_rasters
from ..bases.raster_algorithm import RasterAlgorithm, input_parameters, noise_parameters, window_parameter
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.frame import Frame
from ..writing.rasters import Band, RasterOutput


class DetectJumpsAlgorithm(RasterAlgorithm):
    ID = "detectjumps"
    TITLE = "Detect jumps in a raster"
    TAGS = "edge, detection, raster, dem, fault, scarp, cliff, seam, break, lines, jump, discontinuity, lineament, qiu"
    HELP = """Finds cliffs, faults and seams in a noisy raster, and traces them as lines.
        Use it to map scarps, field edges or the seams of a mosaic.
        The lines are thin and joined, have the higher side on their left, and carry their height.

        The jump cells are the paper's test, cell by cell. They form a band some cells wide, and also mark steep smooth
        slopes and a few cells by chance. The lines do neither: each is judged after the local slope is removed, and
        against the whole raster's chance of a false alarm.

        Follows Qiu (1998), Discontinuous regression surfaces fitting, section 2."""
    NUMBERS = {**RasterAlgorithm.NUMBERS, "THRESHOLD": "Strength above which a cell is a jump cell"}

    def define_parameters(self) -> list[p.Parameter]:
        return [
            *input_parameters(),
            window_parameter(
                "WINDOW", "Window", "Wider finds fainter jumps, but merges those that lie close together."
            ),
            *shared.line_limits("Empty drops lines shorter than two windows."),
            *p.advanced(
                *noise_parameters("The chance that noise alone marks a cell. Lines must meet it for the whole raster.")
            ),
            p.breaks_output(),
            p.raster_output(
                "OUTPUT", "Jump cells", "1 where the strength passes the threshold, else 0.", by_default=True
            ),
            p.raster_output(
                "OUTPUT_STRENGTH", "Jump strength", "The paper's criterion; about half the jump, on an edge."
            ),
        ]

    def execute(self, run: Run) -> None:
        self.inputs.band.warn_of_codes(run.log)
        band, model = self.inputs.band, core.JumpDetector(**self.common_settings(run))
        stage = Stages(
            fit=20, rasters=15, lines=60 * run.given("OUTPUT_BREAKS"), writing=3 * run.given("OUTPUT_BREAKS")
        )
        with stage("fit"):
            model.fit(band)
        run.log.info(*model.notes_)
        run.results.update(FITTED_WINDOW=model.window_, FITTED_NOISE=model.noise_, THRESHOLD=model.threshold_)
        outputs = [
            RasterOutput(
                "OUTPUT_STRENGTH", f"{band.name}: jump strength", [Band("strength", "spread")], self.output_type
            ),
            RasterOutput("OUTPUT", f"{band.name}: jump cells", [Band("jump", "flag")], np.uint8),
        ]
        if any(run.given(output.parameter) for output in outputs):
            with stage("rasters"):
                write_rasters(run, outputs, band.grid, band.crs, model.tiles())
        if run.given("OUTPUT_BREAKS"):
            frame = Frame(band.crs, run.context.transformContext())
            in_core_units = replace(band.grid, transform=tuple(frame.scale * each for each in band.grid.transform))
            with stage("lines"):
                lines = model.breaks(in_core_units, **shared.line_settings(run), geographic=frame.geographic)
            with stage("writing"):
                write_breaks(run, frame.lines_from_core(lines, band.crs), band.crs, f"{band.name}: break lines", True)
