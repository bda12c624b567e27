"""Maps how the relationships between a value and its covariates vary from place to place."""

from __future__ import annotations

from typing import Any

from ... import core
from ...core.base.checks import Array
from ...core.base.options import FAMILIES
from ..bases import shared_parameters as shared
from ..bases.fitted import Fitted
from ..bases.line_outputs import write_breaks
from ..bases.regression_algorithm import RegressionAlgorithm
from ..bases.run import Run
from ..framework import parameters as p
from ..reading.points import Points


class GwrAlgorithm(RegressionAlgorithm):
    ID = "gwr"
    TITLE = "Geographically weighted regression (GWR)"
    SHOWN = "COVARIATE_FIELDS FAMILY EXPOSURE_FIELD NEIGHBORS KEEP_BREAKS OUTPUT_FEATURES OUTPUT OUTPUT_BREAKS"
    METHOD = "GWR"
    TAGS = (
        "gwr, regression, local, coefficient, relationship, poisson, logistic, binomial, nonstationarity, gwmodel, "
        "rate, smoothed rate, incidence, disease mapping, counts, smoothing"
    )
    HELP = """Maps how the relationships between a value and its covariates vary from place to place.
        Use it to ask whether, say, floor area is worth the same everywhere. It fits a regression around each feature,
        with nearby observations counting most, and tells you whether that beats one for the whole map.

        Use the Gaussian family for measurements, Poisson for counts, and binomial for yes or no. Switch between the
        coefficients in the layer's Styles menu; grey features are not significant.

        With no covariates, counts and an exposure such as the population give a smoothed rate. It is in the field
        'rate', with 95% limits in 'lower' and 'upper'.

        Where a window cannot estimate a term, as when a category does not occur there, the term is drawn towards its
        global coefficient and named in the field 'singular'. Repeats at a place, such as a station's months, are not
        counted as independent.

        Follows Brunsdon, Fotheringham and Charlton (1996), and Nakaya et al. (2005) for counts."""
    EXAMPLE = """Load the sample 'Georgia counties as polygons'. For a smoothed rate, choose the field 'sim_cases',
        Poisson, and the exposure field 'population'. For a regression, choose 'PctBach' with the covariate fields
        'PctFB', 'PctBlack' and 'PctRural'."""
    NUMBERS = {**RegressionAlgorithm.NUMBERS, **shared.WINDOW_NUMBERS}

    def method_parameters(self) -> list[p.Parameter]:
        window = shared.window("bisquare")
        window[-1].setHelp("Automatic follows whichever is given, or else chooses a number of neighbours by AICc.")
        return [
            p.choice(
                "FAMILY",
                "Kind of value",
                "Binomial takes 0 or 1, or shares with the number of trials as the weight field.",
                ["Gaussian (measurements)", "Poisson (counts)", "Binomial (yes or no)"],
            ),
            p.field("EXPOSURE_FIELD", "Exposure field, for counts", "The population, or the expected count."),
            *window,
            p.flag(
                "KEEP_BREAKS",
                "Allow breaks in the coefficients",
                "Looks for lines at which the relationships change abruptly, and keeps them if that predicts better.",
                False,
            ),
        ]

    def method_outputs(self) -> list[p.Parameter]:
        help_text = "Where the coefficients break. 'jump' is the typical change in the prediction across the line."
        return [p.feature_output("OUTPUT_BREAKS", "Break lines", help_text, p.SourceType.TypeVectorLine)]

    def fit(self, run: Run, points: Points, exposure: Array | None, **common: Any) -> core.LocalRegression:
        family, keep_breaks = run.option("FAMILY", FAMILIES), run.flag("KEEP_BREAKS")
        model = core.LocalRegression(family=family, keep_breaks=keep_breaks, **shared.window_settings(run), **common)
        return model.fit(points.coordinates, points.values[:, 0], points.weights, exposure)

    def collect(self, run: Run, fitted: Fitted) -> None:
        run.results.update(shared.window_results(fitted.model))
        if run.given("OUTPUT_BREAKS") and not run.flag("KEEP_BREAKS"):
            run.log.warn("Break lines are asked for, but none are sought. Tick 'Allow breaks' (KEEP_BREAKS).")
        if run.given("OUTPUT_BREAKS") or run.flag("KEEP_BREAKS"):
            fitted.lines = self.inputs.area.clip(fitted.model.breaks())
            write_breaks(run, fitted.lines, self.inputs.area.crs, f"{fitted.name}: breaks in the coefficients")
