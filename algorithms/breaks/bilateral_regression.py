"""A surface from points that keeps its breaks, by Brunsdon's published method."""

from __future__ import annotations

import math
from typing import Any

from ... import core
from ...core.base.execution import portion
from ...core.base.options import CRITERIA, VALUE_KERNELS
from ..bases import shared_parameters as shared
from ..bases import step_outputs
from ..bases.fitted import Fitted
from ..bases.run import Run
from ..bases.surface_algorithm import SurfaceAlgorithm
from ..framework import parameters as p
from ..reports import figures
from ..reports.page import Report

# Stands for an infinite value window, which dialogs, models and JSON cannot hold.
NO_VALUE_WINDOW = 1e30


class BilateralRegressionAlgorithm(SurfaceAlgorithm):
    ID = "bilateralregression"
    TITLE = "Bilateral regression"
    SHOWN = "BANDWIDTH NEIGHBORS DELTA MASK PIXEL_SIZE OUTPUT OUTPUT_BREAKS OUTPUT_STRENGTH"
    METHOD = "bilateral regression"
    DIALOG_INTERVAL = "confidence"  # its standard error is what shows the breaks
    GROUP = "breaks"
    IS_SLOW = True
    TAGS = (
        "kernel, interpolate, smooth, surface, edge, cliff, fault, break, boundary, discontinuity, "
        "bilateral, bkr, bagging"
    )
    HELP = """Makes a surface from noisy points that keeps its breaks, and draws them as lines.
        Each cell is a weighted mean of only those nearby observations whose values are close to that of the nearest
        one. Use it where values may change abruptly, as house prices do between neighbourhoods.

        The spatial window and the value window are chosen together by cross-validation. When no value window
        does clearly better than none, the log says so and the surface is plain kernel
        regression.

        Bagging averages the surface over resamples of the observations. That softens a break where its position is
        uncertain, and the standard error peaks there. Break lines run midway between observations, wherever the two
        sides are not averaged together. They carry no test of significance.

        Follows Brunsdon (2011), Identifying discontinuities in trend surfaces using bilateral kernel regression."""
    EXAMPLE = """In 'Sample data', simulate the points of 'Step', and choose the field 'value'. The map keeps the break
        that kernel regression blurs, as in Brunsdon's paper."""
    NUMBERS = {
        **SurfaceAlgorithm.NUMBERS,
        **shared.WINDOW_NUMBERS,
        **shared.GAP_NUMBERS,
        "FITTED_DELTA": "Value window used (1e30: none)",
    }

    def method_parameters(self) -> list[p.Parameter]:
        return [
            *shared.window(),
            p.automatic(
                p.number(
                    "DELTA",
                    "Value window, in the value's units",
                    "Observations that differ from the nearest one by this much or more are left out of the mean, "
                    "so it is about the lowest break that is kept.",
                )
            ),
            p.choice(
                "VALUE_KERNEL",
                "Value kernel",
                "Step is the paper's sharp cut-off. Gaussian lets the weight fade with the difference in value.",
                ["Step", "Gaussian"],
            ),
            p.choice(
                "CRITERION",
                "Error to minimise",
                "Squared error prefers a blur to a slightly misplaced break, so it seldom finds any.",
                ["Absolute error", "Squared error"],
            ),
            shared.resamples("Bagging resamples", "0 gives the unbagged surface, whose breaks are sheer.", 50),
            shared.gap_handling(shared.WIDENING_HELP),
        ]

    def method_outputs(self) -> list[p.Parameter]:
        cut = "How much of the window is cut off, which grows with a break's height. It shows even where no line does."
        return [p.breaks_output(), step_outputs.strength_output(cut, by_default=True)]

    def estimator(self, run: Run, **common: Any) -> core.BilateralRegression:
        delta = run.number("DELTA")
        return core.BilateralRegression(
            **shared.window_settings(run),
            **shared.gap_settings(run),
            delta=math.inf if delta is not None and delta >= NO_VALUE_WINDOW else delta,
            value_kernel=run.option("VALUE_KERNEL", VALUE_KERNELS),
            criterion=run.option("CRITERION", CRITERIA),
            resamples=run.integer("RESAMPLES") or 0,
            **common,
        )

    def uncertainty_is_cheap(self, run: Run) -> bool:
        return (run.integer("RESAMPLES") or 0) > 1

    def collect(self, run: Run, fitted: Fitted) -> None:
        run.results.update(
            shared.window_results(fitted.model),
            **shared.gap_results(fitted.model),
            FITTED_DELTA=min(fitted.model.delta_, NO_VALUE_WINDOW),
        )
        with portion(0, 0.5):
            self.collect_breaks(run, fitted)
        with portion(0.5, 1):
            step_outputs.write_strength(run, self.inputs.area, fitted.model, fitted.name)

    def describe(self, report: Report, fitted: Fitted) -> None:
        model = fitted.model
        measure = "Mean absolute error" if model.criterion == "absolute" else "Root mean squared error"
        if model.curves_:
            report.heading("Choice of window")
            report.figure(
                "Held-out error of the unbagged surface, by the size of the spatial window.",
                lambda figure: figures.draw_error_curves(figure, model.curves_, measure),
            )
        if model.delta_curve_ is None:
            return
        deltas, errors = model.delta_curve_

        def draw(figure: Any) -> None:
            axes = figure.subplots()
            axes.plot(deltas[:-1], errors[:-1], ".-", color=figures.BLUE, label="With a value window")
            axes.axhline(errors[-1], linestyle="--", color=figures.GREEN, label="With none")
            figures.log_axis(axes, "Value window δ", deltas[:-1])
            axes.set_ylabel(measure)
            axes.legend(frameon=False)

        report.heading("Choice of value window")
        report.figure("Keeping breaks helps where the curve dips below the dashed line.", draw, 3.2)
