"""The chance of a yes/no outcome, mapped as a broad trend."""

from __future__ import annotations

from functools import partial
from typing import Any

from ... import core
from ..bases import surface_parameters as surface
from ..bases.fitted import Fitted
from ..bases.run import Run
from ..bases.trend_algorithm import TrendAlgorithm, order_parameter
from ..framework import parameters as p
from ..reading.outcomes import parse_outcomes
from ..reading.points import ColumnParser
from ..reports.page import Report


class LogisticTrendAlgorithm(TrendAlgorithm):
    ID = "logistictrend"
    TITLE = "Logistic trend"
    SHOWN = "THRESHOLD COVARIATE_RASTERS COVARIATE_FIELDS MASK PIXEL_SIZE OUTPUT OUTPUT_COEFFICIENTS OUTPUT_FEATURES"
    METHOD = "logistic trend"
    COLOURS = "probability"
    INTERVALS = ("confidence", "prediction")
    DIALOG_INTERVAL = "confidence"
    IS_MEASUREMENT = False
    GROUP = "smooth"
    TAGS = "interpolate, probability, logistic, logit, binary, presence, absence, risk, exceedance, trend, glm"
    HELP = """Maps the probability of a yes/no outcome as a broad trend.
        Use it to see where a species, a disease or a high reading becomes likely.
        The field may hold 0/1, true/false or yes/no. With a threshold it may hold any number, and the map is the
        chance of at least that much.

        The order is chosen by likelihood-ratio tests. Confidence limits for the probability stay between 0 and 1. If
        the outcomes are perfectly separated, Firth's penalty keeps the estimates finite and the log says so. Weights
        count as numbers of trials.

        Follows Wrigley (1977), Probability surface mapping, and Firth (1993)."""
    EXAMPLE = """Load the sample 'Meuse soil', choose the field 'zinc', and give a threshold of 500, for the broad trend
        in the chance of being over it."""

    NUMBERS = {
        name: label for name, label in TrendAlgorithm.NUMBERS.items() if name not in ("FITTED_TRANSFORM", "N_OUTLIERS")
    }

    def method_parameters(self) -> list[p.Parameter]:
        threshold = p.number(
            "THRESHOLD", "Threshold, in the value's units", "Values of at least this count as yes.", lowest=None
        )
        return [threshold, order_parameter(), *surface.covariates()]

    def adjustment_parameters(self) -> list[p.Parameter]:
        return []

    def adjustments(self, run: Run) -> dict[str, Any]:
        return {}

    def value_parser(self, run: Run) -> ColumnParser:
        return partial(parse_outcomes, threshold=run.number("THRESHOLD"))

    def estimator(self, run: Run, **common: Any) -> core.LogisticTrend:
        return core.LogisticTrend(order=run.integer("ORDER"), **common)

    def describe(self, report: Report, fitted: Fitted) -> None:
        report.heading("Choice of order")
        report.paragraph("Each test compares an order with the one below. The equation gives the log-odds of a yes.")
        report.table(["Order", "Terms", "Deviance", "Likelihood ratio", "p-value", "AIC"], fitted.model.orders_)
        super().describe(report, fitted)
