"""The most accurate map, from whichever surface method or blend predicts the data best."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessing

from ... import core
from ...core.base.options import MAX_FOLDS, METHOD_LABELS, SURFACE_METHODS, VALIDATIONS
from ..bases import surface_parameters as surface
from ..bases.fitted import Fitted
from ..bases.outputs import write_table
from ..bases.run import Run
from ..bases.surface_algorithm import SurfaceAlgorithm
from ..framework import parameters as p
from ..reports import figures
from ..reports.page import Report
from ..writing.category_styles import ShownAs

_NUMBER_COLUMNS = ("rmse", "rmse_se", "mae", "mae_se", "bias", "bias_se", "weight")
_STORED_LABELS = {**METHOD_LABELS, "jumpsurface": "Jump surface"}  # scripts may look for the released name


class BestSurfaceAlgorithm(SurfaceAlgorithm):
    ID = "bestsurface"
    TITLE = "Interpolate points (automatic)"
    SHOWN = "COVARIATE_RASTERS COVARIATE_FIELDS THRESHOLD OUTLIERS EXACT OUTPUT OUTPUT_SE OUTPUT_CONTOURS"
    METHOD = "automatic interpolation"
    GROUP = "tools"
    IS_SLOW = True
    DEFAULT_INTERVAL = "prediction"
    FITTING_COST = 300
    TAGS = (
        "interpolate, smooth, best, compare, cross-validation, blend, ensemble, idw, inverse distance, "
        "spline, tin, hot spot"
    )
    HELP = """Maps kriging's combined model, unless another method or a blend clearly predicts your data better.
        Use it when you want the most accurate map and do not mind which method makes it. It gains most over kriging
        where the values have sharp breaks.

        Every method is fitted in each fold, and scored on the points that were left out. The slow ones get a quick
        look, and are tried in full only if they may win. Inverse distance and nearest neighbour are yardsticks, and
        stay out of the map. In the table, errors are in the value's units and a lower RMSE is better; bias is
        predicted minus observed, each '_se' is a standard error, and 'weight' is the share in the map.

        Random folds show how well gaps between the points are filled. Spatial blocks show how well the map does in
        larger areas with no data.

        The blend follows Breiman (1996), Stacked regressions."""
    EXAMPLE = """Load the sample 'Meuse soil', choose the field 'zinc', and give a threshold of 500. You get the
        surface, the chance of being over 500 ppm, and in the log the hectares that are."""
    NUMBERS = {
        **SurfaceAlgorithm.NUMBERS,
        "CV_RMSE": "Cross-validated root mean squared error of the map",
        "CV_MAE": "Cross-validated mean absolute error of the map",
    }
    TEXTS = {"WINNER": "Best single method"}

    def method_parameters(self) -> list[p.Parameter]:
        return [
            p.choice(
                "METHODS",
                "Methods to compare",
                "Each runs with its automatic settings. Fewer are quicker.",
                [METHOD_LABELS[method] for method in SURFACE_METHODS],
                list(range(len(SURFACE_METHODS))),
            ),
            p.choice(
                "VALIDATION",
                "Points held out together",
                "Choose blocks if the map must reach far from the data. Points at one place always stay together.",
                ["Random", "Spatial blocks"],
            ),
            p.flag("BLEND", "Blend the methods", "A weighted mean of methods often beats the best of them.", True),
            surface.exact(),
            p.integer("FOLDS", "Number of folds", "Each is held out in turn.", 5, 2, MAX_FOLDS),
        ]

    def method_outputs(self) -> list[p.Parameter]:
        help_text = "The methods in order of RMSE, with their errors and their weights in the map."
        return [p.feature_output("OUTPUT_SCORES", "Scores", help_text, QgsProcessing.SourceType.TypeVector)]

    def estimator(self, run: Run, **common: Any) -> core.BestSurface:
        return core.BestSurface(
            methods=run.options("METHODS", SURFACE_METHODS),
            folds=run.integer("FOLDS") or 5,
            validation=run.option("VALIDATION", VALIDATIONS),
            blend=run.flag("BLEND"),
            exact=run.flag("EXACT"),
            **common,
        )

    def uncertainty_is_cheap(self, run: Run) -> bool:
        return False

    @staticmethod
    def _ranking(model: core.BestSurface, labels: dict[str, str] = METHOD_LABELS) -> list[list[Any]]:
        return [[rank, labels[score.method], *score[1:]] for rank, score in enumerate(model.scores_, start=1)]

    def collect(self, run: Run, fitted: Fitted) -> None:
        run.results["WINNER"] = fitted.model.winner_
        columns = {"rank": int, "method": str, **dict.fromkeys(_NUMBER_COLUMNS, float)}
        style = ShownAs("method", {stored: METHOD_LABELS[method] for method, stored in _STORED_LABELS.items()})
        rows = self._ranking(fitted.model, _STORED_LABELS)
        write_table(run, "OUTPUT_SCORES", columns, rows, f"{fitted.name}: scores of methods", style)

    def describe(self, report: Report, fitted: Fitted) -> None:
        scores = fitted.model.scores_[::-1]

        def draw(figure: Any) -> None:
            axes = figure.subplots()
            most = 2 * scores[-1].rmse  # one hopeless method must not flatten the chart
            for place, score in enumerate(scores):
                colour = figures.GREEN if score.weight else figures.GREY
                if score.rmse <= most:
                    axes.errorbar(score.rmse, place, xerr=score.rmse_se, fmt="o", color=colour)
                else:
                    axes.plot(most, place, ">", color=colour)
            axes.set_yticks(range(len(scores)))
            axes.set_yticklabels([METHOD_LABELS[score.method] for score in scores])
            axes.set_xlabel("Root mean squared error")

        report.heading("Ranking")
        header = ["Rank", "Method", "RMSE", "± SE", "MAE", "± SE", "Bias", "± SE", "Weight"]
        report.table(header, self._ranking(fitted.model))
        report.figure(
            "Green methods are in the map. Bars are one standard error. All methods are scored on the same points, so "
            "their differences are surer than the bars suggest. An arrow marks a method that is off the chart.",
            draw,
            3.0,
        )
