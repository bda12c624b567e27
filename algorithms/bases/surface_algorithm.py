"""The base of algorithms that make a surface from points: read, fit, evaluate, write and report."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...core.base import checks
from ...core.base.checks import Array
from ...core.base.execution import portion
from ...core.base.options import BOUNDS, INTERVALS
from ...core.estimation.bounds import BELIEVABLE, overshoot
from ..framework import parameters as p
from ..framework.log import format_rounded
from ..framework.progress import Stages
from ..reading.points import Locations, Points, evaluate_where_known
from ..reports import figures
from ..reports.page import Report
from ..writing.rasters import Band, Preview, RasterOutput
from . import shared_parameters as shared
from .algorithm import Algorithm
from .inputs import note_points, open_area, open_points, settle_area
from .outputs import write_breaks, write_rasters, write_report, write_results
from .run import Run

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine

_UNCERTAINTY = {
    "se": ("Standard error", "How far the estimate is likely to be off, in the value's units."),
    "lower": ("Lower limit", "The lower end of the interval."),
    "upper": ("Upper limit", "The upper end of the interval."),
}
_REPORT_MAP_SIDE = 250


def _map_error(in_cells: float, at_points: float) -> str:
    sentence = f"In a typical cell where the data reach, expect an error of about {format_rounded(in_cells)} (RMSE)."
    if in_cells > 1.25 * at_points:
        return f"{sentence} That is more than at the points, as most cells are farther from the data than they are."
    return sentence


def _warn_of_wild_values(run: Run, estimates: Array, values: Array) -> None:
    known = estimates[np.isfinite(estimates)]
    if overshoot(known, values) > BELIEVABLE:
        run.log.warn(
            f"The estimates run from {format_rounded(known.min())} to {format_rounded(known.max())}, far beyond the "
            f"data's {format_rounded(values.min())} to {format_rounded(values.max())}. Map only where the data reach "
            "(COVERAGE), use a lower order or degree, or set BOUNDS to the range of the data."
        )
    elif run.left_out("BOUNDS") and values.min() >= 0 and (known < -1e-9 * values.max()).any():
        run.log.warn(
            f"{(known < 0).sum():,} estimates are below zero, though no observation is. Set BOUNDS to 1 to stop that."
        )


@dataclass
class Fitted:
    """What a run has made so far."""

    points: Points
    model: Any
    lines: list[BreakLine] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.points.names[0]

    def held_out_residuals(self) -> Array:
        """For each input feature, observed minus what the other places predict."""
        validation, points = self.model.cross_validate(everywhere=True), self.points
        residuals = np.full(len(points.used), np.nan)
        residuals[np.flatnonzero(points.used)[validation.rows]] = validation.observed - validation.predicted
        return points.table.per_feature(residuals)


class SurfaceAlgorithm(Algorithm):
    """A method supplies its parameters and its estimator, and may add results, outputs and report sections."""

    METHOD: ClassVar[str]
    COLOURS: ClassVar[str] = "sequential"
    DEFAULT_INTERVAL: ClassVar[str] = "confidence"
    FITTING_COST: ClassVar[float] = 30  # for the progress bar, where the raster costs 40
    CLIP_TO_HULL: ClassVar[bool] = False
    NUMBERS: ClassVar[Mapping[str, str]] = {
        **shared.COUNT_NUMBERS,
        "MAP_RMSE": "Error to expect in a typical cell (RMSE)",
        **shared.ERROR_NUMBERS,
        **shared.GRID_NUMBERS,
    }

    @property
    def can_map(self) -> bool:
        return True

    def method_parameters(self) -> list[p.Parameter]:
        raise NotImplementedError

    def method_outputs(self) -> list[p.Parameter]:
        return []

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
            *p.advanced(
                shared.bounds(),
                *shared.reading(),
                p.choice(
                    "INTERVAL",
                    "Kind of interval",
                    "A confidence interval shows how far the surface would move with another sample. It is narrow, and "
                    "new observations often fall outside it. A prediction interval is where a new observation will "
                    "fall. The standard error follows the same choice.",
                    ["Confidence (for the surface)", "Prediction (for a new observation)"],
                    INTERVALS.index(self.DEFAULT_INTERVAL),
                ),
                p.number("LEVEL", "Interval level", "The share of cases that the interval should cover.", 0.95, 0, 1),
                p.seed(),
            ),
            p.raster_output("OUTPUT", "Surface", "The estimate at the centre of each cell.", by_default=True),
            *self.method_outputs(),
            shared.features_output(),
            p.raster_output("OUTPUT_SE", *_UNCERTAINTY["se"]),
            *p.advanced(*(p.raster_output(f"OUTPUT_{key.upper()}", *_UNCERTAINTY[key]) for key in ("lower", "upper"))),
            p.report_output(),
        ]

    def open_inputs(self, run: Run) -> None:
        self.inputs.points = open_points(run, run.field_names("FIELD"))
        self.inputs.area = open_area(run, self.inputs.points.frame)

    def read(self, run: Run) -> Points:
        return self.inputs.points.read(run.log)

    def fit(self, run: Run, points: Points) -> Any:
        model = self.estimator(run, **shared.common_settings(run, points), bounds=run.option("BOUNDS", BOUNDS))
        return model.fit(points.coordinates, points.values[:, 0], points.weights)

    def locations(self, run: Run, fitted: Fitted) -> Locations:
        return self.inputs.points.read_locations(run.log, fitted.points)

    def on_cells(self, function: Callable[[Array], Array], bands: int) -> Callable[[Array], Array]:
        """The function to evaluate at cell centres, given the one that takes the estimator's coordinates."""
        return function

    def execute(self, run: Run) -> None:
        checks.proportion("interval level", run.number("LEVEL"), 0.95)
        stage = Stages(
            read=5,
            fit=self.FITTING_COST,
            validate=10,
            collect=5,
            rasters=40 * (run.given("OUTPUT") or self._uncertainty_asked(run)),
            features=8 * run.given("OUTPUT_FEATURES"),
            report=8 * run.given("REPORT"),
        )
        with stage("read"):
            points = self.read(run)
            note_points(run, points)
            settle_area(run, self.inputs.area, points)
        with stage("fit"):
            fitted = Fitted(points, self.fit(run, points))
        run.log.info(*fitted.model.notes_)
        with stage("validate"):
            validation = self._validate(run, fitted.model)
        with stage("collect"):
            self.collect(run, fitted)
        with stage("rasters"):
            preview = self._write_rasters(run, fitted)
        if run.given("OUTPUT_FEATURES"):
            with stage("features"):
                self._write_features(run, fitted)
        if run.given("REPORT"):
            with stage("report"):
                self._write_report(run, fitted, preview, validation)

    def collect_breaks(self, run: Run, fitted: Fitted, **test: Any) -> None:
        """For estimators with ``breaks``: find and write the lines, with p-values if ``test`` has settings."""
        if run.given("OUTPUT_BREAKS") or run.given("REPORT"):
            fitted.lines = self.inputs.area.clip(fitted.model.breaks(**test))
            write_breaks(run, fitted.lines, self.inputs.area.crs, f"{fitted.name}: break lines", bool(test))

    @staticmethod
    def _validate(run: Run, model: Any) -> Any:
        with portion(0, 0.5):
            validation = model.cross_validate()
        with portion(0.5, 1):
            run.results.update(shared.error_results(validation), MAP_RMSE=model.map_rmse())
        if math.isnan(validation.rmse):
            return None
        count = int(np.isfinite(validation.predicted).sum())
        run.log.info(
            f"{model.VALIDATION} error at {count:,} points: RMSE {validation.rmse:.6g}, MAE {validation.mae:.6g}."
        )
        run.log.info(_map_error(run.results["MAP_RMSE"], validation.rmse))
        return validation

    @staticmethod
    def _uncertainty_asked(run: Run) -> bool:
        return any(run.given(f"OUTPUT_{key.upper()}") for key in _UNCERTAINTY)

    @staticmethod
    def _predictor(run: Run, fitted: Fitted, uncertain: bool) -> Callable[[Array], Array]:
        model = fitted.model
        if not uncertain:
            return model.predict
        settings = run.number("LEVEL"), run.option("INTERVAL", INTERVALS)
        with portion(0, 0):
            model.predict_interval(fitted.points.coordinates[:1], *settings)  # prepares once, before the threads start
        return lambda coordinates: np.column_stack(model.predict_interval(coordinates, *settings))

    def _write_rasters(self, run: Run, fitted: Fitted) -> Preview | None:
        title, uncertain = f"{fitted.name}: {self.METHOD}", self._uncertainty_asked(run)
        outputs = [RasterOutput("OUTPUT", title, [Band("estimate", self.COLOURS)])]
        if uncertain:
            for key, (label, _) in _UNCERTAINTY.items():
                band = Band(key, "spread" if key == "se" else self.COLOURS)
                outputs.append(RasterOutput(f"OUTPUT_{key.upper()}", f"{title}, {label.lower()}", [band]))
        writing = uncertain or run.given("OUTPUT")
        if not writing and not (run.given("REPORT") and self.can_map):
            return None
        coarse = None if writing else self.inputs.area.grid.coarsened(_REPORT_MAP_SIDE)
        tiles = self.inputs.area.tiles(
            run.log, self.on_cells(self._predictor(run, fitted, uncertain), len(outputs)), len(outputs), coarse
        )
        preview = write_rasters(run, outputs, coarse or self.inputs.area.grid, self.inputs.area.crs, tiles)
        _warn_of_wild_values(run, preview.values[:, :, 0], fitted.points.values[:, 0])
        return preview

    def _write_features(self, run: Run, fitted: Fitted) -> None:
        locations = self.locations(run, fitted)
        if not locations.are_input:
            self.inputs.area.warn_of_uncovered(run.log, locations.coordinates)
        uncertain = (
            self._uncertainty_asked(run)
            or self.uncertainty_is_cheap(run)
            or run.option("INTERVAL", INTERVALS) == "prediction"
        )
        names = ["estimate", *_UNCERTAINTY] if uncertain else ["estimate"]
        with portion(0, 0.5):
            results = evaluate_where_known(self._predictor(run, fitted, uncertain), locations.coordinates, len(names))
        if not run.given("OUTPUT"):
            _warn_of_wild_values(run, results[:, 0], fitted.points.values[:, 0])
        shown = 0, self.COLOURS
        if locations.are_input:
            observed = locations.table.per_feature(fitted.points.all_values[:, 0])
            names.insert(1, "residual")
            results, shown = np.insert(results, 1, observed - results[:, 0], axis=1), (1, "diverging")
            with portion(0.5, 0.6):
                names, results = [*names, "cv_residual"], np.column_stack([results, fitted.held_out_residuals()])
        title = f"{fitted.name}: {self.METHOD} {'residuals' if locations.are_input else 'at locations'}"
        with portion(0.6, 1):
            write_results(run, locations.table, names, results, title, shown)

    def _report_maps(self, report: Report, fitted: Fitted, preview: Preview) -> None:
        geographic = self.inputs.area.crs.isGeographic()

        def draw(figure: Any, band: int, colours: str, title: str) -> None:
            axes = figure.subplots()
            figures.draw_raster(axes, preview.grid, preview.values[:, :, band], colours, title, geographic)
            figures.draw_lines(axes, fitted.lines)

        report.heading("Map")
        height = figures.map_height(preview.grid)
        caption = "The surface, with its break lines in red." if fitted.lines else "The surface."
        report.figure(caption, lambda figure: draw(figure, 0, self.COLOURS, fitted.name), height)
        if preview.values.shape[2] > 1:
            report.figure("Its standard error.", lambda figure: draw(figure, 1, "spread", "Standard error"), height)

    def _write_report(self, run: Run, fitted: Fitted, preview: Preview | None, validation: Any) -> None:
        report = Report(run.log, f"{self.METHOD.capitalize()} of {fitted.name}")
        if preview is not None:
            self._report_maps(report, fitted, preview)
        self.describe(report, fitted)
        if validation is not None:
            report.heading("Observed against predicted")
            report.figure(
                "Each observation is predicted from those at other places. A good fit keeps near the diagonal.",
                lambda figure: figures.draw_observed_against_predicted(
                    figure, validation.observed, validation.predicted, fitted.name
                ),
            )
        write_report(run, report)
