"""Compact zones of like values, from scattered points."""

from __future__ import annotations

import numpy as np

from ... import core
from ...core.base.options import CHOSEN_TRANSFORMS
from ...core.geometry.grid import in_units
from ..bases import shared_parameters as shared
from ..bases import surface_parameters as surface
from ..bases import zone_outputs as zones
from ..bases.algorithm import Algorithm
from ..bases.inputs import note_points, open_covariates, open_points
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.map_area import AreaRequest, MapArea
from ..reading.shapes import mask_shape


class ZonesAlgorithm(Algorithm):
    ID = "zones"
    TITLE = "Draw zones from points"
    SHOWN = "COUNT CLASSES MIN_AREA MASK OUTPUT_FEATURES OUTPUT_BORDERS"
    GROUP = "breaks"
    TAGS = f"{zones.TAGS}, yield, soil, neighbourhoods, submarkets"
    HELP = f"""Parts the ground into compact zones of like values, from one or several fields.
        Use it for a farm's management zones, or for the submarkets of a city. Each field counts by how far its pattern
        stands out from its noise, whatever its units. With covariates, the zones are of what those leave unexplained.

        {zones.HELP}"""
    EXAMPLE = """Load the samples 'Farm yield (simulated)' and 'Farm boundary (simulated)'. Choose the field 'yield',
        three classes, and the boundary as the mask."""
    NUMBERS = {**shared.COUNT_NUMBERS, **zones.NUMBERS}

    def define_parameters(self) -> list[p.Parameter]:
        return [
            shared.input_layer(),
            shared.value_fields(),
            *zones.zone_parameters(),
            *map(p.as_in_dialogs, [*surface.covariates(), surface.transform(), *shared.reading()]),
            *zones.zone_outputs(),
            p.report_output(),
        ]

    def open_inputs(self, run: Run) -> None:
        self.inputs.points = points = open_points(run, run.field_names("FIELDS"))
        self.inputs.covariates = open_covariates(run, points)
        self.inputs.places_of_interest = mask = run.source("MASK") if run.given("MASK") else None
        request = AreaRequest(points.frame.crs, None, None, mask, None, False, "extent" if mask else "reach")
        self.inputs.area = MapArea(points.frame, request)
        core.Zones(**zones.zone_settings(run, points.frame))

    def execute(self, run: Run) -> None:
        stage, covariates, area = Stages(read=15, fit=45, writing=40), self.inputs.covariates, self.inputs.area
        with stage("read"):
            points = self.inputs.points.read(run.log, other_fields=covariates.fields)
            points = covariates.attach(run.log, points, maps=False)
            note_points(run, points)
            area.settle(run.log, points)
            grid, frame, mask = area.grid, points.frame, self.inputs.places_of_interest
            inside = np.isfinite(area.wanted(grid.centres())[:, 0]).reshape(grid.rows, grid.columns)
        with stage("fit"):
            transform = run.option("TRANSFORM", CHOSEN_TRANSFORMS)
            model = core.Zones(**zones.zone_settings(run, frame), covariates=covariates.names, transform=transform)
            model.fit(points.coordinates, points.values, points.weights, in_units(grid, frame.scale), inside)
        with stage("writing"):
            outputs = zones.ZoneOutputs(run, model, frame, grid, shared.title_of(points.names), points.names)
            outputs.write(mask and mask_shape(mask, frame, grid))
