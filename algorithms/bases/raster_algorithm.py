"""What the algorithms that read a raster share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterBand, QgsProcessingParameterRasterLayer

from ...core.base.checks import Array
from ...core.base.execution import checkpoint
from ...core.base.options import MAX_WINDOW
from ...core.geometry.grid import Tile, tiles_of
from ..framework import parameters as p
from ..reading.frame import full_turn
from ..reading.rasters import RasterBand
from ..writing.raster_formats import RasterPlan
from ..writing.rasters import Band, Preview, RasterFrame, RasterOutput, write_tiles
from .algorithm import Algorithm
from .run import Run

_READ_SIDE = 512


def input_parameters(help_text: str = "NoData cells stay NoData.") -> list[p.Parameter]:
    return [
        p.described(QgsProcessingParameterRasterLayer("INPUT", "Input raster"), help_text),
        p.described(QgsProcessingParameterBand("BAND", "Band", 1, "INPUT"), "Its scale and offset are applied."),
    ]


def window_parameter(name: str, label: str, help_text: str) -> p.Parameter:
    return p.automatic(p.integer(name, f"{label}, in cells", f"An odd number. {help_text}", None, 3, MAX_WINDOW))


def noise_parameters(alpha_help: str) -> list[p.Parameter]:
    return [
        p.number("ALPHA", "Significance level, per cell", alpha_help, 0.001, 0, 1),
        p.automatic(
            p.number(
                "NOISE",
                "Noise, in the value's units",
                "The standard deviation of a cell's error. Empty estimates it from differences between neighbours, "
                "and allows for rounding and resampling.",
            )
        ),
        p.seed(),
    ]


class RasterAlgorithm(Algorithm):
    GROUP = "breaks"
    NUMBERS = {"FITTED_WINDOW": "Window used", "FITTED_NOISE": "Noise used"}

    def open_inputs(self, run: Run) -> None:
        self.inputs.band = RasterBand(run.raster("INPUT"), self.parameterAsInt(*run.about("BAND")) or 1)

    def raster_plan(self, run: Run) -> RasterPlan:
        return RasterPlan(self.inputs.band.crs, self.inputs.band.grid)

    @property
    def output_type(self) -> Any:
        return np.float64 if self.inputs.band.is_double else np.float32

    def preview_input(self, run: Run) -> Preview:
        """Every few cells of the input, as in the preview of a result."""
        band = self.inputs.band

        def tiles() -> Iterator[tuple[Tile, Array]]:
            for tile in tiles_of(*band.shape, _READ_SIDE):
                checkpoint()
                yield tile, band[tile.slices][:, :, None]

        unwritten = [RasterOutput("INPUT", band.name, [Band("value")])]
        return write_tiles(unwritten, {}, RasterFrame(band.grid, band.crs, {}), tiles(), run.staging)

    def common_settings(self, run: Run) -> dict[str, Any]:
        grid = self.inputs.band.grid
        width = grid.columns * abs(grid.transform[1])
        wraps = abs(width - full_turn(self.inputs.band.crs)) < 0.01 * grid.pixel_size[0]
        if wraps:
            run.log.info("The raster circles the globe, so its left and right edges are joined.")
        if max(grid.pixel_size) > 1.5 * min(grid.pixel_size):
            run.log.info("The cells are not square. Windows are counted in cells, so they have the cells' shape.")
        settings = {"window": run.integer("WINDOW"), "alpha": run.number("ALPHA"), "noise": run.number("NOISE")}
        return {**settings, "wraps": wraps, "seed": run.integer("SEED")}
