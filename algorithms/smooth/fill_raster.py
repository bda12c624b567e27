"""Fills a raster's NoData holes, and gives their error."""

from __future__ import annotations

from qgis.core import QgsProcessingParameterMultipleLayers

from ... import core
from ...core.base.words import counted
from ..bases.map_unit import unit_of
from ..bases.outputs import write_rasters, write_report
from ..bases.raster_algorithm import RasterAlgorithm, input_parameters
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.on_cells import mask_on, raster_on
from ..reading.rasters import RasterBand
from ..reports.filling import describe_filling, filling_verdict, trial_rmse
from ..reports.page import Report
from ..writing.rasters import Band, RasterOutput


class FillRasterAlgorithm(RasterAlgorithm):
    ID = "fillraster"
    TITLE = "Fill holes in a raster"
    SHOWN = "MASK COVARIATE_RASTERS OUTPUT OUTPUT_SE"
    GROUP = "smooth"
    TAGS = "fill, nodata, void, gap, hole, cloud, dem, raster, inpaint, interpolate, kriging, missing"
    HELP = """Fills a raster's NoData holes by kriging, and gives their standard error.
        Use it for voids in an elevation model, or for clouds and dropped lines in an image. Slopes carry on into a
        hole, and every known cell stays as it is.

        NoData that reaches the raster's edge is the outside, and stays empty. To fill some of it, or only some holes,
        give a mask. A covariate, such as a coarser elevation model, lends its detail to the holes.

        Copies of the holes are cut in known ground nearby and filled. Their errors set the standard error.

        Uses ordinary kriging, as in Cressie (1993)."""
    EXAMPLE = """Choose an elevation model that has voids, and ask for the standard error. It is 0 at known cells, and
        largest in the middle of the widest void."""
    NUMBERS = {"N_FILLED": "Cells filled", "CV_RMSE": "Root mean squared error in trial holes"}

    def define_parameters(self) -> list[p.Parameter]:
        mask = "All NoData inside these polygons is filled, and none outside. Empty fills every enclosed hole."
        rasters = QgsProcessingParameterMultipleLayers(
            "COVARIATE_RASTERS", "Covariate rasters", p.SourceType.TypeRaster, None, True
        )
        return [
            *input_parameters("Its NoData cells are the holes."),
            p.source("MASK", "Mask", mask, True, p.SourceType.TypeVectorPolygon),
            p.described(rasters, "Band 1 of rasters that have values in the holes, on any grid."),
            p.seed(),
            p.raster_output("OUTPUT", "Filled raster", "On the input's own grid.", by_default=True),
            p.raster_output(
                "OUTPUT_SE", "Standard error", "How far a filled cell is likely to be off. Known cells have 0."
            ),
            p.report_output(),
        ]

    def open_inputs(self, run: Run) -> None:
        super().open_inputs(run)
        self.inputs.places_of_interest = run.source("MASK") if run.given("MASK") else None
        self.inputs.other_bands = [RasterBand(layer) for layer in run.rasters("COVARIATE_RASTERS")]

    def execute(self, run: Run) -> None:
        band, mask, others = self.inputs.band, self.inputs.places_of_interest, self.inputs.other_bands
        for each in (band, *others):
            each.warn_of_codes(run.log)
        context, stage = run.context.transformContext(), Stages(fit=80, raster=15, report=5)
        with stage("fit"):
            model = core.RasterFill([each.name for each in others], run.integer("SEED") or 0).fit(
                band, mask and mask_on(band, mask, context), [raster_on(band, each, context) for each in others]
            )
        run.results.update(N_FILLED=model.filled_, CV_RMSE=trial_rmse(model))
        run.log.verdict(*filling_verdict(model, mask is not None))
        run.log.notes(*model.notes_)
        if model.unfilled_:
            lack = "a covariate or " * bool(others)
            run.log.warn(
                f"{counted(model.unfilled_, 'cell stays', 'cells stay')} NoData, for want of {lack}known cells nearby."
            )
        outputs = [
            RasterOutput("OUTPUT", f"{band.name}: filled", [Band("estimate")], self.output_type),
            RasterOutput(
                "OUTPUT_SE", f"{band.name}: standard error of the filling", [Band("se", "spread")], self.output_type
            ),
        ]
        with stage("raster"):
            preview = write_rasters(run, outputs, band.grid, band.crs, model.tiles())
        if run.given("REPORT"):
            with stage("report"):
                report = Report(run.log, band.name)
                describe_filling(report, model, preview.grid, preview.values, unit_of(band.crs))
                write_report(run, report)
