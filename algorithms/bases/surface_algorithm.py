"""The base of algorithms that make a surface from points: read, fit, evaluate, write and report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ... import core
from ...core.base import checks
from ...core.base.checks import Array, InputError
from ...core.base.execution import portion
from ...core.base.options import BOUNDS, CHOSEN_TRANSFORMS, EFFECTS, INTERVALS, OUTLIERS
from ...core.base.words import counted, rounded
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.numbers import parse_column
from ..reading.points import ColumnParser, Points, evaluate_where_known
from ..reports.areas import PATCHES, area_above
from ..reports.page import Report
from ..reports.verdict import Circumstances, surface_verdict
from ..writing.contours import require_few_levels
from ..writing.rasters import Preview
from . import shared_parameters as shared
from . import surface_parameters as surface
from .algorithm import Algorithm
from .contour_outputs import contour_interval, contour_output
from .fitted import Fitted
from .inputs import barrier_lines, note_points, open_area, open_barriers, open_covariates, open_points, settle_area
from .line_outputs import write_breaks
from .outputs import write_report
from .run import Run, is_empty, is_temporary_layer
from .surface_outputs import UNCERTAINTY, SurfaceOutputs, rasters_asked, uncertainty_asked
from .surface_report import SurfaceSections

_ALWAYS_CHECKED = 50_000


class SurfaceAlgorithm(Algorithm):
    """A method supplies its parameters and its estimator, and may add results, outputs and report sections."""

    FAMILY_TAGS = (
        "interpolation, smoothing, surface, gridding, predict, contour, contours, isolines, uncertainty, "
        "standard error, confidence interval"
    )
    METHOD: ClassVar[str]
    COLOURS: ClassVar[str] = "sequential"
    INTERVALS: ClassVar[tuple[str, ...]] = INTERVALS
    DEFAULT_INTERVAL: ClassVar[str] = "confidence"
    DIALOG_INTERVAL: ClassVar[str] = "prediction"
    IS_MEASUREMENT: ClassVar[bool] = True  # not a chance, so it can exceed a threshold and its errors can be checked
    FITTING_COST: ClassVar[float] = 30  # for the progress bar, where the raster costs 40
    IS_SLOW: ClassVar[bool] = False  # too slow for a report to fit it again without the covariates
    CLIP_TO_HULL: ClassVar[bool] = False
    TAKES_BARRIERS: ClassVar[bool] = True
    NUMBERS: ClassVar[Mapping[str, str]] = {
        **shared.COUNT_NUMBERS,
        "MAP_RMSE": "Error to expect in a typical cell (RMSE)",
        **shared.ERROR_NUMBERS,
        **shared.GRID_NUMBERS,
        "FITTED_EFFECTS": "Shape of the covariates' effects (1: may curve, 2: straight)",
        **surface.TRANSFORM_NUMBERS,
        **surface.OUTLIER_NUMBERS,
    }

    def method_parameters(self) -> list[p.Parameter]:
        raise NotImplementedError

    def method_outputs(self) -> list[p.Parameter]:
        return []

    def adjustment_parameters(self) -> list[p.Parameter]:
        """Those for covariates and transforms that the method does not place itself."""
        return [*surface.covariates(), surface.effects(), surface.transform()]

    def adjustments(self, run: Run) -> dict[str, Any]:
        return {"effects": run.option("EFFECTS", EFFECTS), "transform": run.option("TRANSFORM", CHOSEN_TRANSFORMS)}

    def value_parser(self, run: Run) -> ColumnParser:
        return parse_column

    def estimator(self, run: Run, **common: Any) -> Any:
        """The unfitted estimator. ``common`` holds the settings that every estimator takes."""
        raise NotImplementedError

    def collect(self, run: Run, fitted: Fitted) -> None:
        """Return the chosen settings, and write the method's own outputs."""

    def describe(self, report: Report, fitted: Fitted) -> None:
        """Add the method's own sections to the report."""

    def uncertainty_is_cheap(self, run: Run) -> bool:
        """Whether features get the uncertainty fields even when no uncertainty raster is asked for."""
        return True

    def define_parameters(self) -> list[p.Parameter]:
        return [
            shared.input_layer(),
            shared.value_field(),
            *self.method_parameters(),
            *shared.map_area(self.CLIP_TO_HULL),
            *self.adjustment_parameters(),
            *([shared.barriers()] if self.TAKES_BARRIERS else []),
            *([surface.outliers(), surface.threshold()] if self.IS_MEASUREMENT else []),
            contour_interval(),
            shared.bounds(),
            *shared.reading(),
            surface.interval(self.INTERVALS, self.DEFAULT_INTERVAL, self.DIALOG_INTERVAL),
            surface.level(),
            p.seed(),
            p.raster_output("OUTPUT", "Surface", "The estimate at the centre of each cell.", by_default=True),
            *self.method_outputs(),
            contour_output(),
            shared.features_output(),
            p.raster_output("OUTPUT_SE", *UNCERTAINTY["se"]),
            *(p.raster_output(f"OUTPUT_{key.upper()}", *UNCERTAINTY[key]) for key in ("lower", "upper")),
            *([surface.exceedance_output()] if self.IS_MEASUREMENT else []),
            p.report_output(),
        ]

    def preprocessParameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """A dialog asks for the chance map by default, which needs a threshold."""
        if is_empty(parameters.get("THRESHOLD")) and is_temporary_layer(parameters.get("OUTPUT_EXCEEDANCE")):
            return {name: value for name, value in parameters.items() if name != "OUTPUT_EXCEEDANCE"}
        return parameters

    def open_inputs(self, run: Run) -> None:
        self.inputs.points = open_points(run, run.field_names("FIELD"))
        self.inputs.area = open_area(run, self.inputs.points.frame)
        self.inputs.covariates = open_covariates(run, self.inputs.points)
        self.inputs.barriers = open_barriers(run)
        self._check_uncertainty(run)

    def _threshold(self, run: Run) -> float | None:
        return run.number("THRESHOLD") if self.IS_MEASUREMENT else None

    def _check_uncertainty(self, run: Run) -> None:
        if self._threshold(run) is None and run.given("OUTPUT_EXCEEDANCE"):
            raise InputError(
                "The chance of exceeding a threshold is asked for, but the threshold is empty. Give one (THRESHOLD), "
                "or skip that output."
            )
        if run.left_out("INTERVAL") and uncertainty_asked(run) and self.DEFAULT_INTERVAL != self.DIALOG_INTERVAL:
            run.log.warn(
                "The limits are confidence limits, which miss most new observations and often the true surface. "
                "Set INTERVAL to 1 for a new observation, 2 for the true surface, or 0 to keep these."
            )

    def read(self, run: Run) -> Points:
        covariates = self.inputs.covariates
        return covariates.attach(run.log, self.inputs.points.read(run.log, self.value_parser(run), covariates.fields))

    def fit(self, run: Run, points: Points, covariates: list[str], barriers: list[Array]) -> Any:
        common = {**shared.common_settings(run, points), **self.adjustments(run)}
        common.update({"barriers": barriers} if barriers else {})
        common.update({"outliers": run.option("OUTLIERS", OUTLIERS)} if self.IS_MEASUREMENT else {})
        model = self.estimator(run, **common, covariates=covariates, bounds=run.option("BOUNDS", BOUNDS))
        return model.fit(points.coordinates, points.values[:, 0], points.weights)

    def execute(self, run: Run) -> None:
        checks.proportion("interval level", run.number("LEVEL"), 0.95)
        stage = Stages(
            read=5,
            fit=self.FITTING_COST,
            validate=10,
            collect=5,
            rasters=40 * (rasters_asked(run) or run.given("OUTPUT_CONTOURS")),
            features=8 * run.given("OUTPUT_FEATURES"),
            report=8 * run.given("REPORT"),
        )
        with stage("read"):
            points = self.read(run)
            note_points(run, points)
            require_few_levels(points.values[:, 0] * self.IS_MEASUREMENT, run.number("CONTOUR_INTERVAL"))
            barriers = barrier_lines(run, self.inputs.barriers, points)
            settle_area(run, self.inputs.area, points)
        with stage("fit"):
            fitted = Fitted(points, self.fit(run, points, self.inputs.covariates.names, barriers), barriers)
        run.log.notes(*fitted.model.notes_)
        if self.inputs.covariates.names and "FITTED_EFFECTS" in self.NUMBERS:
            run.results["FITTED_EFFECTS"] = EFFECTS.index(fitted.model.effects_)
        if self.IS_MEASUREMENT:
            run.results.update(surface.transform_results(fitted.model), N_OUTLIERS=int(fitted.model.outliers_.sum()))
        with stage("validate"):
            validation = self._validate(run, fitted)
        with stage("collect"):
            self.collect(run, fitted)
        interval = run.option("INTERVAL", self.INTERVALS)
        outputs = SurfaceOutputs(run, fitted, self.inputs, self.METHOD, self.COLOURS, interval, self._threshold(run))
        with stage("rasters"):
            preview = outputs.write_maps()
        if run.given("OUTPUT_FEATURES"):
            with stage("features"):
                uncertain = uncertainty_asked(run) or self.uncertainty_is_cheap(run) or interval != "confidence"
                outputs.write_features(uncertain, self.IS_MEASUREMENT)
        if run.given("REPORT"):
            with stage("report"):
                self._write_report(run, fitted, preview, validation)

    def collect_breaks(self, run: Run, fitted: Fitted, **test: Any) -> None:
        """For estimators with ``breaks``: find and write the lines, with p-values if ``test`` has settings."""
        if any(map(run.given, ("OUTPUT_BREAKS", "OUTPUT_CONTOURS", "REPORT"))):
            fitted.lines = self.inputs.area.clip(fitted.model.breaks(**test))
            write_breaks(run, fitted.lines, self.inputs.area.crs, f"{fitted.name}: break lines", bool(test))

    def _validate(self, run: Run, fitted: Fitted) -> Any:
        from ...core.compare.appraisal import appraise  # scipy is loaded only when a tool runs

        model, level = fitted.model, run.number("LEVEL") or 0.95
        with portion(0, 0.4):
            validation = model.cross_validate()
        with portion(0.4, 0.8):
            run.results.update(shared.error_results(validation), MAP_RMSE=model.map_rmse())
        if math.isnan(validation.rmse):
            run.log.verdict("The map cannot be checked, as no observation can be predicted from the others.")
            return None
        with portion(0.8, 1):
            # Calibrating intervals can take as long as a whole large map, so there it waits until one is asked for.
            wanted = len(fitted.points.values) <= _ALWAYS_CHECKED or run.given("REPORT") or uncertainty_asked(run)
            found = appraise(model, validation, level if self.IS_MEASUREMENT and wanted else None)
        errors, has_covariates = (validation.rmse, run.results["MAP_RMSE"]), bool(self.inputs.covariates.names)
        facts = Circumstances(
            fitted.name,
            *errors,
            level,
            self.IS_MEASUREMENT,
            has_covariates,
            self.ID == "bestsurface",
            run.results.get("N_OUTLIERS", 0),
            model.outliers == "aside",
            run.given("OUTPUT_SE"),
        )
        run.log.verdict(*self._area_above(run, fitted), *surface_verdict(found, facts))
        run.log.info(
            f"{model.VALIDATION} error at {counted(np.isfinite(validation.predicted).sum(), 'point')}: "
            f"RMSE {rounded(validation.rmse, 4)}, MAE {rounded(validation.mae, 4)}.",
            f"In a typical cell where the data reach, expect an error of about {rounded(errors[1])} (RMSE).",
        )
        return validation

    def _area_above(self, run: Run, fitted: Fitted) -> list[str]:
        threshold = self._threshold(run)
        if threshold is None:
            return []
        with portion(1, 1):
            places, sizes = self.inputs.area.some_cells()
            located = self.inputs.covariates.at_cells(places, noted=False)
            chances = evaluate_where_known(lambda each: fitted.model.exceedance(each, threshold), located, 1)[:, 0]
        sizes, has_crs = sizes * np.isfinite(chances), fitted.points.frame.crs.isValid()
        words = area_above(threshold, float(sizes.sum()), has_crs, float(sizes @ np.nan_to_num(chances)))
        return [words, PATCHES] if sizes.any() else []

    def _without_covariates(self, run: Run, fitted: Fitted) -> Any:
        bare, model = replace(fitted.points, coordinates=fitted.points.coordinates[:, :2]), fitted.model
        if not self.IS_SLOW:
            return self.fit(run, bare, [], fitted.barriers)
        alike = {name: getattr(model, name) for name in ("geographic", "seed", "bounds", "outliers")}
        plain = core.Kriging(
            model="exponential", neighbors=24, transform=model.transform_, barriers=fitted.barriers, **alike
        )
        return plain.fit(bare.coordinates, bare.values[:, 0], bare.weights)

    def _write_report(self, run: Run, fitted: Fitted, preview: Preview | None, validation: Any) -> None:
        report = Report(run.log, fitted.name)
        sections = SurfaceSections(report, fitted, self.inputs)
        if preview is not None:
            sections.maps(preview, self.COLOURS, uncertainty_asked(run), self._threshold(run))
            if self.GROUP == "breaks":
                sections.relief(preview)
        if self.inputs.covariates.names:
            with portion(0, 0.7):
                plain = self._without_covariates(run, fitted)
            with portion(0.7, 0.8):
                sections.effects(plain, "Without them, by kriging" if self.IS_SLOW else "Without them")
        self.describe(report, fitted)
        if validation is not None:
            sections.predictions(validation)
            if self.IS_MEASUREMENT:
                with portion(0.8, 1):
                    sections.errors(run.number("LEVEL") or 0.95)
        write_report(run, report)
