"""A smooth surface that follows slopes and peaks, from a plane or quadratic around each cell."""

from __future__ import annotations

from typing import Any

from ... import core
from ..bases import shared_parameters as shared
from ..bases.fitted import Fitted
from ..bases.run import Run
from ..bases.surface_algorithm import SurfaceAlgorithm
from ..framework import parameters as p
from ..reports import figures
from ..reports.page import Report


class LocalTrendAlgorithm(SurfaceAlgorithm):
    ID = "localtrend"
    TITLE = "Local trend (loess)"
    SHOWN = "SPAN ROBUST THRESHOLD MASK PIXEL_SIZE OUTPUT OUTPUT_SE OUTPUT_CONTOURS"
    METHOD = "local trend"
    GROUP = "smooth"
    TAGS = "interpolate, smooth, surface, loess, lowess, local polynomial, local regression, robust, outliers, spline"
    HELP = """Makes a smooth surface by fitting a small plane or quadratic around each cell.
        Unlike kernel regression it follows slopes to the edge of the data and keeps the height of peaks.
        Use it for gently curving surfaces, and tick 'Robust' if there are outliers.

        The window and the degree are chosen by cross-validation unless you give them. A window with too few points
        for the degree uses a lower one.

        Confidence intervals are for the surface, and leave out its bias. Prediction intervals are for a new
        observation, and are calibrated on held-out errors.

        Follows Cleveland and Devlin (1988). With window and degree given, it matches R's loess with
        normalize=FALSE and surface="direct"."""
    EXAMPLE = """Load the sample 'Farm yield (simulated)', choose the field 'yield', and tick the robust option, so that
        the glitches leave no spots."""
    NUMBERS = {
        **SurfaceAlgorithm.NUMBERS,
        **shared.WINDOW_NUMBERS,
        **shared.GAP_NUMBERS,
        "FITTED_SPAN": "Span used",
        "FITTED_DEGREE": "Degree used",
    }

    def method_parameters(self) -> list[p.Parameter]:
        bandwidth, neighbours, *others = shared.window("tricube")
        return [
            p.automatic(p.number("SPAN", "Span, from 0 to 1", "The share of the points in each window.", highest=1)),
            p.automatic(p.integer("DEGREE", "Degree", "0 fits a constant, 1 a plane and 2 a quadratic.", highest=2)),
            p.flag("ROBUST", "Robust to outliers", "Refits three times, giving large residuals less weight.", False),
            bandwidth,
            neighbours,
            *others,
            shared.gap_handling(
                "Fades slope and curvature out where they would be extrapolated, and bridges wide gaps with a "
                "kernel mean. Off is plain loess. Automatic is on unless both the window and the degree are given."
            ),
        ]

    def estimator(self, run: Run, **common: Any) -> core.LocalTrend:
        return core.LocalTrend(
            **shared.window_settings(run),
            **shared.gap_settings(run),
            span=run.number("SPAN"),
            degree=run.integer("DEGREE"),
            robust=run.flag("ROBUST"),
            **common,
        )

    def collect(self, run: Run, fitted: Fitted) -> None:
        model = fitted.model
        run.results.update(
            shared.window_results(model),
            **shared.gap_results(model),
            FITTED_SPAN=model.span_,
            FITTED_DEGREE=model.degree_,
        )

    def describe(self, report: Report, fitted: Fitted) -> None:
        if fitted.model.curves_:
            measure = "Mean absolute error" if fitted.model.robust else "Root mean squared error"
            report.heading("Choice of window")
            report.figure(
                "Held-out error by the size of the window.",
                lambda figure: figures.draw_error_curves(figure, fitted.model.curves_, measure),
            )
