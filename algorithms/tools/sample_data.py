"""Noisy points and rasters from known surfaces, for trying the other tools."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPoint, QgsProcessingParameterCrs, QgsWkbTypes

from ... import core
from ...core.base import checks
from ...core.base.execution import portion
from ...core.samples import MAX_SAMPLE_POINTS, SURFACES, sample_tiles
from ..bases.algorithm import Algorithm
from ..bases.outputs import write_rasters, write_rows
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.compat import make_field
from ..writing.features import Rows
from ..writing.raster_formats import RasterPlan
from ..writing.rasters import Band, RasterOutput
from ..writing.styles import GraduatedStyle


class SampleDataAlgorithm(Algorithm):
    ID = "sampledata"
    TITLE = "Create sample data"
    GROUP = "tools"
    TAGS = "sample, test, synthetic, simulate, example, random, demo"
    HELP = """Makes noisy points, or a noisy raster, from a known surface.
        Use it to try the other tools where the right answer is known.

        Points have the fields 'value' (with noise) and 'truth' (without), and the raster has the same two bands. The
        surfaces are defined on the unit square, which 'Side of the square' stretches.

        The step and the flat surface follow Brunsdon (2011). The circle and the corner follow Qiu (1998)."""

    def define_parameters(self) -> list[p.Parameter]:
        return [
            p.choice(
                "SURFACE",
                "Surface",
                "Step: 1 where y > 0.5. Flat: 0.5. Circle: a dome with a raised disc. Corner: a slope with a bent "
                "cliff. Smooth: sin 6x · cos 5y. Every cliff is 1 high.",
                [name.capitalize() for name in SURFACES],
            ),
            p.integer("COUNT", "Number of points", "They are scattered uniformly.", 500, 1, MAX_SAMPLE_POINTS),
            p.number("NOISE", "Noise (standard deviation)", "Independent normal noise added to each value.", 0.05),
            p.integer("SIZE", "Raster size, in cells per side", "Used for the raster output only.", 100, 1, 30_000),
            *p.advanced(
                p.number("SIDE", "Side of the square, in CRS units", "Its lower left corner is at (0, 0).", 1.0),
                p.described(QgsProcessingParameterCrs("CRS", "CRS", None, True), "Empty gives data with no CRS."),
                p.seed(),
            ),
            p.feature_output("OUTPUT_FEATURES", "Sample points", "The points.", p.SourceType.TypeVectorPoint, True),
            p.raster_output("OUTPUT", "Sample raster", "Band 1 has the noise, and band 2 is the truth."),
        ]

    def open_inputs(self, run: Run) -> None:
        self.crs = self.parameterAsCrs(*run.about("CRS")) if run.given("CRS") else QgsCoordinateReferenceSystem()

    def raster_plan(self, run: Run) -> RasterPlan:
        return RasterPlan(self.crs, bands=2)

    def execute(self, run: Run) -> None:
        surface, noise = run.option("SURFACE", SURFACES), run.number("NOISE") or 0.0
        side, seed = run.number("SIDE") or 0.0, run.integer("SEED") or 0
        checks.positive("side of the square", side)
        crs = self.crs
        if run.given("OUTPUT_FEATURES"):
            sample = core.sample_points(surface, run.integer("COUNT") or 1, noise, seed)
            table = np.column_stack([sample.coordinates * side, sample.values, sample.truth])
            pairs = ((QgsGeometry(QgsPoint(x, y)), values) for x, y, *values in map(np.ndarray.tolist, table))
            fields = [make_field("value"), make_field("truth")]
            rows = Rows(fields, QgsWkbTypes.Type.Point, crs, pairs, len(table))
            with portion(0, 0.5):
                write_rows(
                    run,
                    "OUTPUT_FEATURES",
                    rows,
                    f"{surface} sample",
                    GraduatedStyle("value", "sequential", sample.values),
                )
        if run.given("OUTPUT"):
            size = run.integer("SIZE") or 1
            output = RasterOutput("OUTPUT", f"{surface} sample raster", [Band("value"), Band("truth")])
            grid = core.Grid.covering((0, 0, side, side), side / size)
            with portion(0.5, 1):
                write_rasters(run, [output], grid, crs, sample_tiles(surface, size, noise, seed))
