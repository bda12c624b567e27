"""A quick smooth surface: the weighted mean of the points near each cell."""

from __future__ import annotations

from typing import Any

from ... import core
from ...core.base.options import BOOSTED_BOOTSTRAP, MAX_ITERATIONS
from ...core.estimation.bootstrap import DEFAULT_RESAMPLES
from ..bases import shared_parameters as shared
from ..bases.fitted import Fitted
from ..bases.run import Run
from ..bases.surface_algorithm import SurfaceAlgorithm
from ..framework import parameters as p
from ..reports import figures
from ..reports.page import Report


class KernelRegressionAlgorithm(SurfaceAlgorithm):
    ID = "kernelregression"
    TITLE = "Kernel regression"
    SHOWN = "BANDWIDTH NEIGHBORS THRESHOLD MASK PIXEL_SIZE OUTPUT OUTPUT_SE OUTPUT_CONTOURS"
    METHOD = "kernel regression"
    INTERVALS = (*SurfaceAlgorithm.INTERVALS, BOOSTED_BOOTSTRAP)
    GROUP = "smooth"
    TAGS = "interpolate, smooth, surface, kernel, nadaraya, watson, moving average, boosting, bootstrap"
    HELP = """Makes a smooth surface from noisy points: each cell is a weighted mean of the observations near it.
        Use it for a quick, dependable picture of a value that varies gradually. It blurs real breaks.

        A layer and a field are enough. The window is the one that best predicts observations that are held out,
        and the log says what was chosen, and the error to expect.

        A confidence interval comes from the bootstrap, and shows only how far the surface would move with another
        sample: on the Swiss rainfall, a 95% one holds about two thirds of new observations. To say where a new
        observation will fall, choose a prediction interval, which is calibrated on held-out errors.

        Follows Nadaraya (1964), Watson (1964) and Di Marzio and Taylor (2005), Boosted regression estimates of
        spatial data: pointwise inference."""
    EXAMPLE = """Load the sample 'Lucas County house sales', and choose the field 'price'. Then run it again with a
        bandwidth of 500 m, to see only the broad pattern."""
    NUMBERS = {
        **SurfaceAlgorithm.NUMBERS,
        **shared.WINDOW_NUMBERS,
        **shared.GAP_NUMBERS,
        "FITTED_ITERATIONS": "Boosting iterations used",
    }

    def method_parameters(self) -> list[p.Parameter]:
        resamples = shared.resamples(
            "Bootstrap resamples",
            "For standard errors and intervals. 0 is none, or 100 when such a raster is asked for.",
            0,
        )
        iterations = p.automatic(
            p.integer(
                "ITERATIONS",
                "Boosting iterations",
                "1 is plain kernel regression. Each further one adds the smoothed residuals, "
                "which restores peaks and troughs.",
                1,
                1,
                MAX_ITERATIONS,
                optional=True,
            )
        )
        return [*shared.window(), iterations, resamples, shared.gap_handling(shared.WIDENING_HELP)]

    def estimator(self, run: Run, **common: Any) -> core.KernelRegression:
        resamples = run.integer("RESAMPLES") or DEFAULT_RESAMPLES
        return core.KernelRegression(
            **shared.window_settings(run),
            **shared.gap_settings(run),
            iterations=run.integer("ITERATIONS"),
            resamples=resamples,
            **common,
        )

    def uncertainty_is_cheap(self, run: Run) -> bool:
        return bool(run.integer("RESAMPLES"))

    def collect(self, run: Run, fitted: Fitted) -> None:
        run.results.update(
            shared.window_results(fitted.model),
            **shared.gap_results(fitted.model),
            FITTED_ITERATIONS=fitted.model.iterations_,
        )

    def describe(self, report: Report, fitted: Fitted) -> None:
        validation, training = fitted.model.error_curves()
        if validation:
            report.heading("Choice of window")
            report.figure(
                "Training error always favours the smallest window. Validation error is lowest where the surface "
                "follows the pattern but not the noise.",
                lambda figure: figures.draw_error_curves(figure, validation, "Root mean squared error", training),
            )
