"""Small data sets, and noisy points and rasters from known surfaces, for trying the other tools."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPoint, QgsProcessingParameterCrs, QgsWkbTypes

from ... import core
from ...core.base import checks
from ...core.base.checks import InputError
from ...core.base.execution import portion
from ...core.samples import MAX_SAMPLE_POINTS, SURFACES, sample_tiles
from ..bases.algorithm import Algorithm
from ..bases.idle_settings import warn_if_changed
from ..bases.outputs import Style, write_rasters, write_rows
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.compat import make_field
from ..reading.data_sets import DATA_SETS, DataSet
from ..writing.features import Rows
from ..writing.raster_formats import RasterPlan
from ..writing.rasters import Band, RasterOutput
from ..writing.styles import GraduatedStyle, outline_style, pale_style

OPTIONS = (*SURFACES, *DATA_SETS)


class SampleDataAlgorithm(Algorithm):
    ID = "sampledata"
    TITLE = "Sample data"
    SHOWN = "SURFACE COUNT NOISE OUTPUT_FEATURES OUTPUT"
    GROUP = "tools"
    TAGS = "sample, test, synthetic, simulate, example, random, demo, tutorial, meuse, georgia, lucas"
    HELP = """Loads a small data set, or simulates noisy points or a raster from a known surface.
        Use it to follow the tutorial, or to try the other tools where the right answer is known.

        Meuse soil has 155 topsoil samples by a Dutch river, with 'zinc' and 'cadmium' in ppm (Rikken and Van Rijn,
        1993). Georgia has 159 counties in the 1990 census (Fotheringham, Brunsdon and Charlton, 2002). The house sales
        are from Toledo, Ohio, in 1993–98, with 'price' in dollars (Lucas County auditor). The parcels, the farm, the
        wells and the counties' field 'sim_cases' are made up.

        Simulated points have the fields 'value' (with noise) and 'truth' (without), and the raster has the same two
        bands. The surfaces are defined on the unit square, which 'Side of the square' stretches.

        The step and the flat surface follow Brunsdon (2011). The circle and the corner follow Qiu (1998)."""
    EXAMPLE = """Choose 'Circle', 2,000 points and a noise of 0.25. Map the field 'value' with any tool, and compare the
        result with 'truth'."""

    def define_parameters(self) -> list[p.Parameter]:
        data = p.choice(
            "SURFACE",
            "Data",
            "Step: 1 where y > 0.5. Flat: 0.5. Circle: a dome with a raised disc. Corner: a slope with a bent "
            "break. Smooth: sin 6x · cos 5y. Every break is 1 high. The rest are data sets, and take no settings.",
            [*(name.capitalize() for name in SURFACES), *(each.title for each in DATA_SETS.values())],
        )
        data.setGuiDefaultValueOverride(OPTIONS.index("meuse"))
        return [
            data,
            p.integer(
                "COUNT", "Number of simulated points", "They are scattered uniformly.", 500, 1, MAX_SAMPLE_POINTS
            ),
            p.number(
                "NOISE", "Simulated noise (standard deviation)", "Independent normal noise added to each value.", 0.05
            ),
            p.integer("SIZE", "Raster size, in cells per side", "Used for the raster output only.", 100, 1, 30_000),
            p.number("SIDE", "Side of the square, in CRS units", "Its lower left corner is at (0, 0).", 1.0),
            p.described(QgsProcessingParameterCrs("CRS", "CRS", None, True), "Empty gives data with no CRS."),
            p.seed(),
            p.feature_output(
                "OUTPUT_FEATURES", "Sample features", "The points or polygons.", p.SourceType.TypeVectorPoint, True
            ),
            p.raster_output("OUTPUT", "Sample raster", "Band 1 has the noise, and band 2 is the truth."),
        ]

    def check_choices(self, run: Run) -> None:
        real = DATA_SETS.get(run.option("SURFACE", OPTIONS))
        if real and run.given("OUTPUT"):
            raise InputError(f"'{real.title}' has no raster. Skip the raster, or choose a simulated surface.")

    def open_inputs(self, run: Run) -> None:
        self.check_choices(run)
        if run.option("SURFACE", OPTIONS) in DATA_SETS:
            warn_if_changed(run, ("COUNT", "NOISE", "SIZE", "SIDE", "CRS", "SEED"), "the data set is fixed")
        elif not run.given("OUTPUT"):
            warn_if_changed(run, ("SIZE",), "no raster is asked for")
        elif not run.given("OUTPUT_FEATURES"):
            warn_if_changed(run, ("COUNT",), "no points are asked for")
        self.crs = self.parameterAsCrs(*run.about("CRS")) if run.given("CRS") else QgsCoordinateReferenceSystem()

    def raster_plan(self, run: Run) -> RasterPlan:
        return RasterPlan(self.crs, bands=2)

    def execute(self, run: Run) -> None:
        name = run.option("SURFACE", OPTIONS)
        if name not in DATA_SETS:
            self._simulate(run, name)
        elif run.given("OUTPUT_FEATURES"):
            self._load(run, DATA_SETS[name])

    @staticmethod
    def _load(run: Run, data: DataSet) -> None:
        (shapes, columns), crs = data.read(), QgsCoordinateReferenceSystem(data.crs)
        fields = [make_field(name, type(cells[0])) for name, cells in columns.items()]
        style: Style = outline_style if data.is_outline else pale_style
        if data.value:
            style = GraduatedStyle(data.value, "sequential", np.array(columns[data.value]))
        rows = Rows(fields, shapes[0].wkbType(), crs, zip(shapes, map(list, zip(*columns.values()))), len(shapes))
        write_rows(run, "OUTPUT_FEATURES", rows, data.title, style)

    def _simulate(self, run: Run, surface: str) -> None:
        noise = run.number("NOISE") or 0.0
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
