"""Gathers what the sections of a surface's report show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..reports import figures
from ..reports.breaks import describe_relief
from ..reports.page import Report
from ..reports.surface import describe_effects, describe_errors, describe_maps
from ..writing.rasters import Preview
from .fitted import Fitted
from .inputs import Inputs
from .map_unit import unit_of


@dataclass
class SurfaceSections:
    report: Report
    fitted: Fitted
    inputs: Inputs

    def maps(self, preview: Preview, colours: str, uncertain: bool, threshold: float | None) -> None:
        fitted, cells, note = self.fitted, preview.values, self.inputs.covariates.typical_note
        caption = f"The surface, with the observations as dots{' and its break lines in red' if fitted.lines else ''}."
        caption += " Candidates are dashed." * bool(fitted.candidates)
        maps = [(f"{caption} {note}".strip(), fitted.name, colours, cells[:, :, 0])]
        if uncertain:
            maps.append(("Its standard error.", "Standard error", "spread", cells[:, :, 1]))
        if threshold is not None:
            caption = f"The chance that a new observation is above the threshold. {note}".strip()
            maps.append((caption, f"Chance of more than {threshold:.10g}", "probability", cells[:, :, -1]))
        area = self.inputs.area
        describe_maps(
            self.report,
            preview.grid,
            unit_of(area.crs),
            maps,
            [*fitted.candidates, *fitted.lines],
            area.data_coordinates,
        )

    def relief(self, preview: Preview) -> None:
        describe_relief(self.report, preview.grid, preview.values[:, :, 0], unit_of(self.inputs.area.crs))

    def effects(self, plain: Any, label: str) -> None:
        """``plain`` was fitted without the covariates."""
        model, places = self.fitted.model, self.fitted.points.coordinates[:, :2]
        some = places[:: 1 + len(places) // 200]
        place = some[np.argsort(model.predict(some))[len(some) // 2]]
        effects = [
            (name, values, model.predict(np.column_stack([np.tile(place, (len(values), 1)), columns])))
            for name, values, columns in self.inputs.covariates.profiles()
        ]
        held = {"With the covariates": model.cross_validate(), label: plain.cross_validate()}
        errors = [(name, each.rmse, each.mae) for name, each in held.items()]
        describe_effects(self.report, self.fitted.name, effects, errors)

    def predictions(self, validation: Any) -> None:
        self.report.heading("Observed against predicted")
        self.report.figure(
            "Each observation is predicted from those at other places. A good fit keeps near the diagonal.",
            lambda figure: figures.draw_observed_against_predicted(
                figure, validation.observed, validation.predicted, self.fitted.name
            ),
        )

    def errors(self, level: float) -> None:
        from ...core.estimation.diagnostics import Diagnostics  # scipy is loaded only when a tool runs

        checked, area = Diagnostics.of(self.fitted.model), self.inputs.area
        if checked is not None:
            name, values = self.fitted.name, self.fitted.points.values[:, 0]
            observed = figures.PointMap(name, area.data_coordinates, values, area.grid, unit_of(area.crs))
            describe_errors(self.report, checked, level, observed)
