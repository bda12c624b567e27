"""The base of the local regressions: read, fit, map the coefficients, and report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ...core.base.checks import Array
from ...core.base.execution import portion
from ...core.base.options import FAMILIES, TRANSFORMS
from ...core.base.words import counted
from ..framework import parameters as p
from ..framework.compat import make_field
from ..framework.progress import Stages
from ..reading.numbers import parse_column
from ..reading.points import Locations, Points, evaluate_where_known
from ..reports.figures import PointMap
from ..reports.page import Report
from ..reports.regression import describe_rate, describe_regression, rate_unit, rate_verdict, verdict
from ..writing.features import nullable
from ..writing.field_styles import FieldStyles, Shown, passes
from ..writing.raster_formats import RasterPlan
from ..writing.rasters import Band, RasterOutput
from . import shared_parameters as shared
from . import surface_parameters as surface
from .algorithm import Algorithm
from .fitted import Fitted
from .inputs import barrier_lines, note_points, open_area, open_barriers, open_covariates, open_points, settle_area
from .map_unit import unit_of
from .outputs import features_with, result_names, write_rasters, write_report, write_rows
from .run import Run
from .slow_jobs import warn_of_many_terms


class RegressionAlgorithm(Algorithm):
    GROUP = "regression"
    METHOD: ClassVar[str]
    NUMBERS: ClassVar[Mapping[str, str]] = {
        **shared.COUNT_NUMBERS,
        "R2": "Share of the variation explained",
        "AICC": "AICc (lower is better)",
        "GLOBAL_AICC": "AICc of one regression for the whole map",
        "ENP": "Effective number of parameters",
        **shared.GRID_NUMBERS,
    }

    def method_parameters(self) -> list[p.Parameter]:
        raise NotImplementedError

    def method_outputs(self) -> list[p.Parameter]:
        raise NotImplementedError

    def fit(self, run: Run, points: Points, exposure: Array | None, **common: Any) -> Any:
        raise NotImplementedError

    def collect(self, run: Run, fitted: Fitted) -> None:
        """Return the chosen settings, and write the method's own outputs."""

    def further_fields(self, model: Any, coefficients: Array) -> dict[str, Array]:
        return {}

    def define_parameters(self) -> list[p.Parameter]:
        rasters, fields, *categories = surface.covariates()
        fields.setHelp("What explains the value: numbers, or text for categories. Locations need the same fields.")
        area = shared.map_area()
        area[0].setDefaultValue(1)  # no script is older than this tool
        return [
            shared.input_layer(),
            shared.value_field(),
            fields,
            *self.method_parameters(),
            *area,
            rasters,
            *categories,
            surface.transform(False, "none"),
            shared.barriers(),
            *shared.reading(),
            p.seed(),
            p.feature_output(
                "OUTPUT_FEATURES",
                "Results at features",
                "The features with 'estimate', 'residual', and each term's coefficient 'b_', standard error 'se_' "
                "and 't_'. The layer's Styles menu has a map of each, grey where it is not significant.",
                by_default=True,
            ),
            p.raster_output("OUTPUT", "Coefficients", "A band for each term, with the intercept 'const' first."),
            *self.method_outputs(),
            p.report_output(),
        ]

    def open_inputs(self, run: Run) -> None:
        self.inputs.points = open_points(run, run.field_names("FIELD"))
        self.inputs.area = open_area(run, self.inputs.points.frame)
        self.inputs.covariates = open_covariates(run, self.inputs.points)
        self.inputs.barriers = open_barriers(run)
        for name in run.field_names("EXPOSURE_FIELD"):
            self.inputs.points.source.field_index(name)

    def raster_plan(self, run: Run) -> RasterPlan:
        return replace(super().raster_plan(run), bands=1 + self.inputs.covariates.source_count)

    def _maps_a_rate(self, run: Run) -> bool:
        is_counted = run.given("FAMILY") and run.option("FAMILY", FAMILIES) != "gaussian"
        return is_counted and not self.inputs.covariates.source_count

    def _read(self, run: Run) -> tuple[Points, Array | None]:
        source, covariates, exposure = self.inputs.points, self.inputs.covariates, run.field_names("EXPOSURE_FIELD")
        points = source.read(run.log, parse_column, [*covariates.fields, *exposure])
        amounts = [source.column(run.log, points.table, name)[points.table.owner] for name in exposure]
        for each in amounts:
            lacking = np.isnan(each[points.used]) | (each[points.used] == 0)
            if lacking.any():
                run.log.warn(f"Skipped {counted(lacking.sum(), 'observation')} with no exposure, or one of zero.")
            points = points.only(~lacking)
        points = covariates.attach(run.log, points, maps=False)
        if not covariates.names and not self._maps_a_rate(run):
            run.log.warn("No covariate is chosen, so only the local level is fitted. Choose some fields to explain it.")
        return points, amounts[0][points.used] if amounts else None

    def execute(self, run: Run) -> None:
        stage = Stages(
            read=5,
            fit=50,
            collect=5,
            raster=25 * run.given("OUTPUT"),
            features=15 * run.given("OUTPUT_FEATURES"),
            report=8 * run.given("REPORT"),
        )
        area = self.inputs.area
        with stage("read"):
            points, exposure = self._read(run)
            note_points(run, points)
            warn_of_many_terms(run, 1 + len(self.inputs.covariates.names))
            barriers = barrier_lines(run, self.inputs.barriers, points)
            settle_area(run, area, points)
        with stage("fit"):
            common = {**shared.common_settings(run, points), "transform": run.option("TRANSFORM", TRANSFORMS)}
            model = self.fit(
                run, points, exposure, covariates=self.inputs.covariates.names, barriers=barriers, **common
            )
        fitted = Fitted(points, model, barriers)
        with stage("collect"):
            p_values = model.variation()
            if self._maps_a_rate(run):
                run.log.verdict(*rate_verdict(model, fitted.name, run.text("EXPOSURE_FIELD"), p_values[0]))
            else:
                run.log.verdict(*verdict(model, p_values))
            run.log.notes(*model.notes_)
            run.results.update(R2=model.r2_, AICC=model.aicc_, GLOBAL_AICC=model.global_.aicc, ENP=model.enp_)
            self.collect(run, fitted)
        if run.given("OUTPUT"):
            with stage("raster"):
                bands = [Band(f"b_{term}", "diverging" if n else "sequential") for n, term in enumerate(model.terms_)]
                output = RasterOutput("OUTPUT", f"{fitted.name}: {self.METHOD} coefficients", bands)
                write_rasters(run, [output], area.grid, area.crs, area.tiles(run.log, model.coefficients, len(bands)))
        if run.given("OUTPUT_FEATURES"):
            with stage("features"):
                self._write_features(run, fitted)
        if run.given("REPORT"):
            with stage("report"):
                report = Report(run.log, fitted.name)
                observed = PointMap(
                    fitted.name, area.data_coordinates, points.values[:, 0], area.grid, unit_of(area.crs)
                )
                if self._maps_a_rate(run):
                    describe_rate(report, model, observed, exposure)
                else:
                    describe_regression(report, model, p_values, observed, fitted.lines)
                write_report(run, report)

    def _exposures(self, run: Run, locations: Locations) -> Array | float:
        for name in run.field_names("EXPOSURE_FIELD"):
            if name in locations.table.columns:
                return parse_column(name, locations.table.columns[name])[0]
            run.log.warn(f"The locations have no field '{name}', so the estimates are for an exposure of 1.")
        return 1.0

    def _at_features(self, run: Run, fitted: Fitted, locations: Locations) -> dict[str, Array]:
        """An observation keeps its own fit, and any other feature gets that of its place."""
        model, places, terms = fitted.model, locations.coordinates, fitted.model.terms_
        rows = fitted.points.row_of_feature() if locations.are_input else np.full(len(places), -1)
        own = np.column_stack([*model.local_, model.fitted_, model.influence_, model.cooks_d_])
        table, others = own[rows], rows < 0
        table[others, -2:] = np.nan
        table[others, :-3] = evaluate_where_known(
            lambda xy: np.column_stack(model.evaluate(xy)), places[others, :2], own.shape[1] - 3
        )
        estimates = evaluate_where_known(model.predict, places[others], 1)[:, 0]
        table[others, -3] = estimates * np.broadcast_to(self._exposures(run, locations), len(places))[others]
        (b, se, held), (r2, cn, estimate, influence, cooks_d) = np.hsplit(table[:, :-5], 3), table[:, -5:].T
        columns = {"estimate": estimate}
        if locations.are_input:
            columns["residual"] = locations.table.per_feature(fitted.points.all_values[:, 0]) - estimate
        for prefix, values in (("b", b), ("se", se), ("t", b / np.where(se > 0, se, np.nan))):
            columns.update({f"{prefix}_{term}": column for term, column in zip(terms, values.T)})
        columns.update(self.further_fields(model, b), local_r2=r2, local_cn=cn)
        if locations.are_input:
            columns.update(influence=influence, cooks_d=cooks_d)
        return {**columns, "singular": held}

    def _write_features(self, run: Run, fitted: Fitted) -> None:
        source, covariates, terms = self.inputs.points, self.inputs.covariates, fitted.model.terms_
        wanted = [*covariates.fields, *source.fields_of_locations(run.field_names("EXPOSURE_FIELD"))]
        locations = covariates.at_locations(run.log, source.read_locations(run.log, fitted.points, wanted))
        if not locations.are_input:
            self.inputs.area.warn_of_uncovered(run.log, locations.coordinates)
        with portion(0, 0.4):
            columns = self._at_features(run, fitted, locations)
        last = list(columns).index("singular")
        if self._maps_a_rate(run):
            rates = fitted.model.rates(columns[f"b_{terms[0]}"], columns[f"se_{terms[0]}"])
            columns.update(zip(("rate", "lower", "upper"), rates))
        names = dict(zip(columns, result_names(run, locations.table.source.fields.names(), list(columns))))
        fields = [make_field(names[name], str if name == "singular" else float) for name in columns]
        held, numbers = columns.pop("singular"), np.column_stack(list(columns.values()))
        culprits = (", ".join(term for term, flag in zip(terms, row) if flag > 0) or None for row in held)
        cells = (nullable(row.tolist()) for row in numbers)
        results = ([*row[:last], culprit, *row[last:]] for row, culprit in zip(cells, culprits))
        rows = features_with(run, locations.table, fields, results)
        title = "smoothed rate" if "rate" in columns else self.METHOD + " (grey: not significant)" * bool(terms[1:])
        with portion(0.4, 1):
            style = FieldStyles(_styles(fitted.model, columns, names))
            write_rows(run, "OUTPUT_FEATURES", rows, f"{fitted.name}: {title}", style)


def _styles(model: Any, columns: Mapping[str, Array], names: Mapping[str, str]) -> list[Shown]:
    if "rate" in columns:
        labels, per = {"rate": "Rate", "lower": "Lower limit", "upper": "Upper limit"}, rate_unit(model)
        return [Shown(label, names[key], "sequential", columns[key], per=per) for key, label in labels.items()]
    (intercept, *terms), critical = model.terms_, model.critical_t_[1:].tolist()
    effects = [
        Shown(term, names[f"b_{term}"], "diverging", columns[f"b_{term}"], passes(names[f"t_{term}"], f"> {t!r}"))
        for term, t in zip(terms, critical)
    ]
    level = f"b_{intercept}" if terms else "estimate"
    return [*effects, Shown(intercept if terms else "Estimate", names[level], "sequential", columns[level])]
