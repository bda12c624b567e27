"""The base of tools that krige the points and go on from there: to a question about the ground, or to many maps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from ... import core
from ...core.base import checks
from ...core.base.options import CHOSEN_TRANSFORMS, OUTLIERS
from ...core.base.words import counted
from ..framework import parameters as p
from . import shared_parameters as shared
from . import surface_parameters as surface
from .algorithm import Algorithm
from .fitted import Fitted
from .inputs import barrier_lines, note_points, open_area, open_barriers, open_covariates, open_points, settle_area
from .run import Run


class SurveyAlgorithm(Algorithm):
    PLACES: ClassVar[str]  # the optional layer that the question is about
    GROUP = "smooth"
    WORKS_ON_CELLS = True  # they outline the mapped area, even when no raster is written
    FAMILY_TAGS = "kriging, geostatistics, uncertainty, threshold, exceedance, contamination, survey"
    NUMBERS: ClassVar[Mapping[str, str]] = {
        **shared.COUNT_NUMBERS,
        **surface.TRANSFORM_NUMBERS,
        **surface.OUTLIER_NUMBERS,
        **shared.GRID_NUMBERS,
    }

    def value_parameter(self) -> p.Parameter:
        return shared.value_field()

    def own_parameters(self) -> list[p.Parameter]:
        raise NotImplementedError

    def own_outputs(self) -> list[p.Parameter]:
        raise NotImplementedError

    def define_parameters(self) -> list[p.Parameter]:
        area = [each for each in shared.map_area() if each.name() != "LOCATIONS"]
        inherited = [
            *area,
            *surface.covariates(),
            shared.barriers(),
            surface.transform(),
            surface.outliers(),
            *shared.covariance(can_combine=True),
            *shared.reading(),
            surface.level(),
            p.seed(),
        ]
        own = shared.input_layer(), self.value_parameter(), *self.own_parameters()
        return [*own, *map(p.as_in_dialogs, inherited), *self.own_outputs(), p.report_output()]

    def open_inputs(self, run: Run) -> None:
        checks.proportion("interval level", run.number("LEVEL"), 0.95)
        self.inputs.points = open_points(run, run.field_names(self.value_parameter().name()))
        self.inputs.area = open_area(run, self.inputs.points.frame)
        self.inputs.covariates = open_covariates(run, self.inputs.points)
        self.inputs.barriers = open_barriers(run)
        self.inputs.places_of_interest = source = run.source(self.PLACES) if run.given(self.PLACES) else None
        if source is not None:
            source.require_geometry()

    def read(self, run: Run) -> Fitted:
        """All but the model, which comes once the other layers have been checked too."""
        covariates = self.inputs.covariates
        points = covariates.attach(run.log, self.inputs.points.read(run.log, other_fields=covariates.fields))
        note_points(run, points)
        settle_area(run, self.inputs.area, points)
        return Fitted(points, None, barrier_lines(run, self.inputs.barriers, points))

    def settings(self, run: Run, fitted: Fitted) -> dict[str, Any]:
        """Kriging's."""
        covariance = shared.covariance_settings(run)
        is_textbook = all(covariance[name] is not None for name in ("range", "sill", "nugget"))
        return {
            **covariance,
            **shared.common_settings(run, fitted.points),
            "bounds": "none" if is_textbook else "auto",
            "covariates": self.inputs.covariates.names,
            "transform": run.option("TRANSFORM", CHOSEN_TRANSFORMS),
            "barriers": fitted.barriers,
            "outliers": run.option("OUTLIERS", OUTLIERS),
        }

    def fit(self, run: Run, fitted: Fitted) -> Any:
        points = fitted.points
        fitted.model = model = core.Kriging(**self.settings(run, fitted))
        model.fit(points.coordinates, points.values[:, 0], points.weights)
        run.log.notes(*model.notes_)
        run.results.update(surface.transform_results(model), N_OUTLIERS=int(model.outliers_.sum()))
        self.note_outliers(run)
        return model

    def note_outliers(self, run: Run) -> None:
        if run.results["N_OUTLIERS"]:
            fate = (
                "set aside"
                if run.option("OUTLIERS", OUTLIERS) == "aside"
                else f"kept. If they are glitches, set {run.named('OUTLIERS')} to 'Set aside'"
            )
            run.log.info(f"{counted(run.results['N_OUTLIERS'], 'outlier was', 'outliers were')} {fate}.")
