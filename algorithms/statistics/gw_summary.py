"""Maps of local level, spread, shape and correlation, for exploring data."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterString

from ... import core
from ...core.base.options import SUMMARY_TESTS
from ...core.geometry.grid import DEFAULT_CELLS_ALONG, assemble
from ...core.local.quantiles import QUANTILE_RULES
from ...core.local.statistics import (
    DEFAULT_STATISTICS,
    MAX_PERMUTATIONS,
    PAIR_STATISTICS,
    STATISTICS,
)
from ..bases import shared_parameters as shared
from ..bases.algorithm import Algorithm
from ..bases.inputs import barrier_lines, note_points, open_area, open_barriers, open_points, settle_area
from ..bases.map_unit import unit_of
from ..bases.outputs import write_report
from ..bases.run import Run
from ..bases.summary_outputs import write_summary_features, write_summary_raster
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.numbers import parse_shares
from ..reading.points import Points
from ..reports import summary as sections
from ..reports.page import Report
from ..reports.summary import STATISTIC_LABELS, Results
from ..writing.raster_formats import RasterPlan

_PANEL_SIDE = 120
_MOST_LOCAL_VALUES = 5000
_TESTED_CELLS_ALONG = 80
_ERRORS_HELP = "Adds '_se' for each statistic: how far it would move with another sample, by the bootstrap."
_OWN_WINDOWS_HELP = (
    "A skewness usually needs more neighbours than a mean. The log gives each one's number. Otherwise all share one "
    "window, and so describe the same observations."
)


def _permutations(run: Run) -> int | None:
    return run.integer("PERMUTATIONS") or (None if run.flag("P_VALUES") else 0)


def _warn_of_misleading_tests(run: Run, model: Any) -> None:
    if run.left_out("TEST") and model.patterned_:
        run.log.warn(
            f"Nearby values of {', '.join(model.patterned_)} are alike, so a plain shuffle calls far too many places "
            "significant, above all for spread and correlation. Set TEST to 1 to allow for trend and "
            "autocorrelation, or to 0 to keep the shuffle without this warning."
        )
    if run.flag("FDR") and model.permutations_ < model.enough_permutations_:
        least = min(1, 2 / (model.permutations_ + 1))
        run.log.warn(
            f"With {model.permutations_:,} permutations no p-value is below {least:.2g}, so the adjusted test can miss "
            f"even a clear hot spot. Use {model.enough_permutations_:,}, or set {run.named('PERMUTATIONS')} to 0 and "
            f"tick {run.named('P_VALUES')}."
        )


class GwSummaryAlgorithm(Algorithm):
    ID = "gwsummary"
    TITLE = "Geographically weighted summary statistics"
    SHOWN = "STATISTICS BANDWIDTH NEIGHBORS P_VALUES MASK OUTPUT OUTPUT_FEATURES"
    GROUP = "statistics"
    TAGS = (
        "local, neighbourhood, neighborhood, focal, mean, median, mode, quantile, skewness, correlation, gwss, "
        "gwmodel, local statistics, hot spot, hotspot, smoothing, bootstrap"
    )
    HELP = """Maps how the level, spread, shape and correlation of your fields vary from place to place.
        Each statistic is the familiar one, with nearby observations counting most. Use it to explore data before
        modelling it.

        The raster has a band for each statistic; switch between them in the layer's Styles menu. The feature output
        has the same statistics as fields. Positive skewness and negative quantile imbalance both mean a long upper
        tail. A z-score says how unusual a feature is for its area. What is undefined, like the skewness of a
        constant, is NULL.

        The mode is the most usual value nearby: the highest peak of the local density. It changes abruptly where two
        peaks change places.

        With 'Give p-values', the map shows where a statistic is significant. A plain shuffle asks whether there is any
        pattern at all, so on most maps it marks a great many places. The other tests ask whether a place stands out
        from the broad trend and the usual patchiness. Tests and standard errors take hundreds of runs, so their
        automatic pixels are larger.

        Follows Brunsdon, Fotheringham and Charlton (2002), Geographically weighted summary statistics: a framework
        for localised exploratory data analysis."""
    EXAMPLE = """Load the sample 'Georgia counties as polygons', choose the field 'PctPov', tick 'Give p-values', and
        ask for the results at features. Counties that do not stand out are grey."""
    NUMBERS = {**shared.COUNT_NUMBERS, **shared.ERROR_NUMBERS, **shared.WINDOW_NUMBERS, **shared.GRID_NUMBERS}

    def define_parameters(self) -> list[p.Parameter]:
        return [
            shared.input_layer(),
            p.field(
                "FIELDS",
                "Fields (none: Z coordinate)",
                "Number fields, or text that holds numbers. None takes the Z coordinate.",
                multiple=True,
            ),
            p.choice(
                "STATISTICS",
                "Statistics",
                "Covariance and the correlations are made for each pair of fields. A z-score exists only at features.",
                STATISTIC_LABELS.values(),
                list(range(6)),
            ),
            *shared.window(),
            *shared.map_area(),
            p.described(
                QgsProcessingParameterString("QUANTILES", "Further quantiles", None, False, True),
                "Shares between 0 and 1, such as 0.1, 0.9.",
            ),
            p.choice(
                "QUANTILE_RULE",
                "Quantile rule",
                "Step gives the ordinary median under equal weights. Interpolated is the paper's equation 22. "
                "GWmodel reproduces that R package.",
                ["Step", "Interpolated", "GWmodel"],
            ),
            p.flag(
                "INCLUDE_SELF",
                "Include each feature in its own window",
                "Untick to compare a feature with its neighbours alone.",
                True,
            ),
            p.number(
                "DELTA",
                "Value window, in the values' units",
                "Leaves out values that differ from the nearest observation's by this much or more, so that "
                "spread does not flare along a break. Empty keeps them all.",
            ),
            p.flag(
                "P_VALUES",
                "Give p-values",
                "Adds one for each statistic, from enough permutations to find a hot spot.",
                False,
                optional=True,
            ),
            p.flag("ERRORS", "Give standard errors", _ERRORS_HELP, False, optional=True),
            p.flag("OWN_WINDOWS", "Choose a window for each statistic", _OWN_WINDOWS_HELP, False, optional=True),
            p.later_choice(
                "TEST",
                "Test",
                "A plain shuffle compares each place with values scattered at random, so any trend or patchiness "
                "is significant. The others compare it with maps that have the same trend and patchiness. They "
                "differ only for pairs of fields, whose correlation is compared with that elsewhere, or with none.",
                [
                    "Plain shuffle",
                    "Allow for trend and autocorrelation",
                    "Allow for them, and test pairs against no relation",
                ],
                in_dialogs=1,
            ),
            p.integer(
                "PERMUTATIONS",
                "Permutations for p-values (0: automatic)",
                "A number gives p-values from exactly so many, and each costs about one more run. Adjusted "
                "p-values need a thousand or more. With 0, there are p-values only if they are ticked above.",
                0,
                0,
                MAX_PERMUTATIONS,
            ),
            p.flag(
                "FDR",
                "Adjust p-values for the false discovery rate",
                "Benjamini–Hochberg, over all locations of each statistic.",
                False,
            ),
            shared.barriers(),
            *shared.reading(),
            p.seed(),
            p.raster_output("OUTPUT", "Statistics raster", "One named band for each statistic.", by_default=True),
            shared.features_output(),
            p.report_output(),
        ]

    def open_inputs(self, run: Run) -> None:
        self.inputs.points = open_points(run, run.field_names("FIELDS"))
        is_slow = _permutations(run) != 0 or run.flag("ERRORS")
        self.inputs.area = open_area(
            run, self.inputs.points.frame, _TESTED_CELLS_ALONG if is_slow else DEFAULT_CELLS_ALONG
        )
        self.inputs.barriers = open_barriers(run)

    def raster_plan(self, run: Run) -> RasterPlan:
        fields, chosen = max(len(run.field_names("FIELDS")), 1), set(run.options("STATISTICS", STATISTICS)) - {"z"}
        pairs = len(chosen & set(PAIR_STATISTICS))
        bands = fields * (len(chosen) - pairs + len(set(parse_shares(run.text("QUANTILES"))))) + pairs * math.comb(
            fields, 2
        )
        further = (_permutations(run) != 0) + run.flag("ERRORS") if chosen != {"neff"} else 0
        return replace(super().raster_plan(run), bands=max((1 + further) * bands, 1))

    def execute(self, run: Run) -> None:
        from ...core.local.summary import without_resampling  # scipy is loaded only when a tool runs

        model = core.LocalSummary(
            **shared.window_settings(run),
            statistics=run.options("STATISTICS", STATISTICS),
            quantiles=parse_shares(run.text("QUANTILES")),
            quantile_rule=run.option("QUANTILE_RULE", QUANTILE_RULES),
            include_self=run.flag("INCLUDE_SELF"),
            delta=run.number("DELTA"),
            permutations=_permutations(run),
            test=run.option("TEST", SUMMARY_TESTS),
            geographic=self.inputs.points.frame.geographic,
            seed=run.integer("SEED") or 0,
            errors=run.flag("ERRORS"),
            own_windows=run.flag("OWN_WINDOWS"),
        )
        stage = Stages(
            read=5,
            fit=15,
            validate=2,
            raster=50 * run.given("OUTPUT"),
            features=20 * run.given("OUTPUT_FEATURES"),
            verdict=3,
            report=10 * run.given("REPORT"),
        )
        with stage("read"):
            points = self.inputs.points.read(run.log)
            note_points(run, points)
            model.barriers = barrier_lines(run, self.inputs.barriers, points)
            settle_area(run, self.inputs.area, points)
        with stage("fit"):
            model.fit(points.coordinates, dict(zip(points.names, points.values.T)), points.weights)
        run.log.notes(*model.notes_)
        if model.permutations_:
            _warn_of_misleading_tests(run, model)
        with stage("validate"):
            validation = model.cross_validate() if model.curves_ or len(points.values) <= 5000 else None
        run.results.update(shared.window_results(model), **shared.error_results(validation))
        if len(points.names) == 1 and set(model.statistics) & set(PAIR_STATISTICS):
            run.log.warn("Covariance and correlation need two fields, so they are left out.")
        shown = None
        if run.given("OUTPUT"):
            with stage("raster"):
                shown = write_summary_raster(run, self.inputs, model, points)
        if run.given("OUTPUT_FEATURES"):
            with stage("features"):
                shown = write_summary_features(run, self.inputs, model, points)
        with stage("verdict"):
            rows = np.arange(0, len(points.values), 1 + len(points.values) // _MOST_LOCAL_VALUES)
            local = (model if shown is None else without_resampling(model)).predict(points.coordinates[rows], rows=rows)
            shown, overall = (
                shown or Results(self.inputs.area.data_coordinates[rows], local, "the observations"),
                model.overall(),
            )
            local = {name: each for name, each in local.items() if name in overall}
            run.log.verdict(
                *sections.verdict(points.names, local, overall), *sections.significance(shown, overall, run.flag("FDR"))
            )
        if run.given("REPORT"):
            with stage("report"):
                report = Report(run.log, shared.title_of(points.names))
                sections.compare_with_global(report, local, overall)
                sections.draw_significance(
                    report, shown, model.statistic_of_, self.inputs.area.grid, unit_of(self.inputs.area.crs)
                )
                self._draw_statistics(run, report, without_resampling(model), points)
                write_report(run, report)

    def _draw_statistics(self, run: Run, report: Report, model: Any, points: Points) -> None:
        """The paper's six, whichever were chosen."""
        area, six = self.inputs.area, model
        if model.statistics != DEFAULT_STATISTICS or model.quantiles:
            window = {} if model.own_windows else shared.chosen_window(model)
            six = replace(model, **window, statistics=DEFAULT_STATISTICS, quantiles=(), permutations=0, errors=False)
            six.fit(points.coordinates, dict(zip(points.names, points.values.T)), points.weights)
        grid = area.grid.coarsened(_PANEL_SIDE)
        tiles = area.tiles(
            run.log, lambda at: np.column_stack(list(six.predict(at).values())), 6 * len(points.names), grid
        )
        sections.draw_statistics(report, points.names, grid, assemble(grid, tiles), unit_of(area.crs))
