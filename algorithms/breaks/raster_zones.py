"""Compact zones of like values, from the bands of a raster."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsProcessingParameterBand

from ... import core
from ...core.geometry.grid import in_units, tiles_of
from ..bases import zone_outputs as zones
from ..bases.outputs import write_rasters
from ..bases.raster_algorithm import RasterAlgorithm, input_parameters
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.frame import Frame
from ..reading.on_cells import mask_on
from ..reading.rasters import RasterBand
from ..writing.rasters import Band, RasterOutput

_WRITTEN_SIDE = 512


class RasterZonesAlgorithm(RasterAlgorithm):
    ID = "rasterzones"
    TITLE = "Draw zones from a raster"
    SHOWN = "COUNT CLASSES MIN_AREA MASK OUTPUT_FEATURES OUTPUT_BORDERS OUTPUT"
    TAGS = f"{zones.TAGS}, raster, ndvi, yield, fields, polygonize"
    HELP = f"""Parts a raster into compact zones of like values, from one or several bands.
        Use it for management zones from NDVI or from several years of yield. Each band counts by how far its pattern
        stands out from its noise, whatever its units. A cell that is NoData in any band is in no zone.

        {zones.HELP}"""
    EXAMPLE = """In 'Sample data', simulate the raster of 'Step', and choose its band 1 here. You get the two halves."""
    NUMBERS = zones.NUMBERS

    def define_parameters(self) -> list[p.Parameter]:
        bands = QgsProcessingParameterBand("BANDS", "Bands (empty: all)", None, "INPUT", True, True)
        return [
            input_parameters()[0],
            p.described(bands, "Each gets a field of its means, such as 'band_1_mean'."),
            *zones.zone_parameters(),
            *zones.zone_outputs(),
            p.raster_output("OUTPUT", "Zones as a raster", "Each cell's zone, on the input's own grid."),
            p.report_output(),
        ]

    def open_inputs(self, run: Run) -> None:
        layer = run.raster("INPUT")
        chosen = list(dict.fromkeys(self.parameterAsInts(*run.about("BANDS")))) if run.given("BANDS") else []
        every = (
            n for n in range(1, layer.bandCount() + 1) if layer.dataProvider().colorInterpretationName(n) != "Alpha"
        )
        self.inputs.other_bands = [RasterBand(layer, number) for number in chosen or list(every) or [1]]
        self.inputs.band = self.inputs.other_bands[0]
        self.inputs.places_of_interest = run.source("MASK") if run.given("MASK") else None

    def execute(self, run: Run) -> None:
        bands, first, mask = self.inputs.other_bands, self.inputs.band, self.inputs.places_of_interest
        frame, stage = Frame(first.crs, run.context.transformContext()), Stages(fit=50, writing=45, raster=5)
        model = core.RasterZones(**zones.zone_settings(run, frame))
        with stage("fit"):
            for band in bands:
                band.warn_of_codes(run.log)
            model.fit(bands, in_units(first.grid, frame.scale), mask and mask_on(first, mask, frame.context))
        with stage("writing"):
            zones.ZoneOutputs(
                run, model, frame, first.grid, first.name, [f"band_{each.number}" for each in bands]
            ).write()
        if run.given("OUTPUT"):
            with stage("raster"):
                names = [f"Zone {number + 1}" for number in range(len(model.classes_))]
                output = RasterOutput(
                    "OUTPUT", f"{first.name}: zones, by cell", [Band("zone", categories=names)], np.uint8
                )
                cells = (
                    (tile, model.labels_[tile.slices][:, :, None]) for tile in tiles_of(*first.shape, _WRITTEN_SIDE)
                )
                write_rasters(
                    run,
                    [output],
                    first.grid,
                    first.crs,
                    ((tile, np.where(each > 0, each, np.nan)) for tile, each in cells),
                )
