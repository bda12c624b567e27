"""Removes a raster's noise without blurring its breaks."""

from __future__ import annotations

from ... import core
from ...core.base.options import SMOOTHING_METHODS
from ..bases.map_unit import unit_of
from ..bases.outputs import write_rasters, write_report
from ..bases.raster_algorithm import RasterAlgorithm, input_parameters, noise_parameters, window_parameter
from ..bases.run import Run
from ..bases.slow_jobs import warn_of_specks
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reports.page import Report
from ..reports.rasters import RasterMap, describe_smoothing
from ..writing.rasters import Band, RasterOutput


class JumpSmoothAlgorithm(RasterAlgorithm):
    ID = "jumpsmooth"
    TITLE = "Smooth a raster, keeping breaks"
    SHOWN = "METHOD WINDOW OUTPUT OUTPUT_RESIDUALS"
    TAGS = (
        "smoothing, smooth, denoise, filter, raster, dem, edge, fault, scarp, seam, jump, discontinuity, "
        "preserving, qiu"
    )
    HELP = """Removes a raster's noise without blurring its breaks, such as scarps, seams and field limits.
        Use it on noisy elevation models, yield maps and radar scenes.

        'Averaged steps' fits many possible breaks in each window, and none, and averages them by how well they explain
        the cells. It is the most accurate. 'Three-stage' is quicker. 'Plain kernel' blurs breaks, and is there for
        comparison.

        If the smoothing is right, the residuals look like pure noise. The automatic window widens for a resampled
        raster, and for one whose values are rounded into terraces.

        Three-stage follows Qiu (1998), Discontinuous regression surfaces fitting."""
    EXAMPLE = """In 'Sample data', simulate the raster of 'Circle' with a noise of 0.5, and choose it here. Compare the
        result with that raster's band 2, which is the truth."""
    NUMBERS = {**RasterAlgorithm.NUMBERS, "FITTED_SMOOTHING_WINDOW": "Smoothing window used"}

    def define_parameters(self) -> list[p.Parameter]:
        return [
            *input_parameters(),
            p.choice(
                "METHOD",
                "Method",
                "Averaged steps is the most accurate.",
                ["Averaged steps", "Three-stage", "Plain kernel"],
            ),
            window_parameter("WINDOW", "Window", "Wider is smoother. For three-stage it is the detection window, k."),
            window_parameter("SMOOTHING_WINDOW", "Smoothing window", "The window k* in which three-stage averages."),
            *noise_parameters("For three-stage: the chance that noise alone marks a cell as a break."),
            p.raster_output("OUTPUT", "Smoothed raster", "On the input's own grid.", by_default=True),
            p.raster_output("OUTPUT_RESIDUALS", "Residuals", "The input minus the smoothed raster."),
            p.report_output(),
        ]

    def execute(self, run: Run) -> None:
        band = self.inputs.band
        band.warn_of_codes(run.log)
        model = core.JumpSmoother(
            run.option("METHOD", SMOOTHING_METHODS),
            smoothing_window=run.integer("SMOOTHING_WINDOW"),
            **self.common_settings(run),
        )
        if model.method == "averaged-steps":
            warn_of_specks(run, band)
        stage = Stages(fit=25, raster=75)
        with stage("fit"):
            model.fit(band)
        run.log.notes(*model.notes_)
        run.results.update(
            FITTED_WINDOW=model.window_, FITTED_SMOOTHING_WINDOW=model.smoothing_window_, FITTED_NOISE=model.noise_
        )
        outputs = [
            RasterOutput("OUTPUT", f"{band.name}: smoothed", [Band("estimate")], self.output_type),
            RasterOutput(
                "OUTPUT_RESIDUALS", f"{band.name}: residuals", [Band("residual", "diverging")], self.output_type
            ),
        ]
        if run.given("REPORT") or any(run.given(output.parameter) for output in outputs):
            with stage("raster"):
                preview = write_rasters(run, outputs, band.grid, band.crs, model.tiles())
        if run.given("REPORT"):
            report = Report(run.log, band.name)
            observed = RasterMap(band.name, preview.grid, preview.values.sum(axis=2), unit_of(band.crs))
            describe_smoothing(report, observed, preview.values, model.noise_)
            write_report(run, report)
