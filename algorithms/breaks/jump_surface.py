"""A surface from points that finds its own breaks and keeps them sharp."""

from __future__ import annotations

from typing import Any

from ... import core
from ...core.base import checks
from ...core.base.execution import portion
from ...core.base.options import EDGES
from ..bases import step_outputs
from ..bases.fitted import Fitted
from ..bases.line_outputs import candidates_output, wants_candidates, write_candidates
from ..bases.run import Run
from ..bases.surface_algorithm import SurfaceAlgorithm
from ..framework import parameters as p
from ..reports import figures
from ..reports.page import Report


class JumpSurfaceAlgorithm(SurfaceAlgorithm):
    ID = "jumpsurface"
    TITLE = "Surface with breaks"
    SHOWN = "COVARIATE_RASTERS COVARIATE_FIELDS EDGES MASK PIXEL_SIZE OUTPUT OUTPUT_BREAKS OUTPUT_CANDIDATES"
    METHOD = "surface with breaks"
    GROUP = "breaks"
    IS_SLOW = True
    FITTING_COST = 200
    TAKES_BARRIERS = False
    TAGS = "interpolate, smooth, surface, edge, cliff, fault, break, barrier, boundary, discontinuity, jump surface"
    HELP = """Makes a surface from noisy points that finds its own breaks and keeps them sharp.
        Use it where values may change abruptly along lines that you cannot draw beforehand: faults, field limits,
        the limits of neighbourhoods. Where there are none, it is a good smooth surface.

        It first finds the break lines, and lets the surface break only there. Around each line it averages fits along
        thousands of straight, curved and cornered breaks. Where kriging predicts better, as on rough data, it blends
        that in.

        A soft break is blurred just as far as its position is uncertain, which predicts best. A sharp one takes the
        likelier side, which looks best. A line is drawn only where a break is more than the data's own roughness.
        Other sharp changes are drawn dashed, as candidates, and the surface does not break there.

        The method is GeoSmooth's own. It builds on Qiu (1998) and Brunsdon (2011)."""
    EXAMPLE = """Load the sample 'Lucas County house sales', and choose the field 'price' with the covariate fields
        'living_area', 'built' and 'sold'. The map is the price of the same house everywhere."""
    NUMBERS = {
        **SurfaceAlgorithm.NUMBERS,
        "CV_RMSE": "Five-fold root mean squared error",
        "CV_MAE": "Five-fold mean absolute error",
        **step_outputs.NUMBERS,
    }

    def method_parameters(self) -> list[p.Parameter]:
        edges = ["Soft (the best prediction)", "Sharp (the best picture)"]
        return [
            step_outputs.neighbours(),
            p.choice(
                "EDGES",
                "Look of the breaks",
                "What to show where it is uncertain which side of a break a cell is on.",
                edges,
            ),
            step_outputs.alpha(),
            step_outputs.search(),
        ]

    def method_outputs(self) -> list[p.Parameter]:
        rasters = step_outputs.strength_output(), step_outputs.probability_output()
        return [p.breaks_output(), candidates_output(), *rasters, step_outputs.bands_output()]

    def open_inputs(self, run: Run) -> None:
        checks.proportion("significance level", run.number("ALPHA"), 0.05)
        super().open_inputs(run)

    def estimator(self, run: Run, **common: Any) -> core.JumpSurface:
        return core.JumpSurface(
            **step_outputs.settings(run), edges=run.option("EDGES", EDGES), alpha=run.number("ALPHA") or 0.05, **common
        )

    def collect(self, run: Run, fitted: Fitted) -> None:
        run.results.update(step_outputs.results(fitted.model))
        with portion(0, 0.6):
            self.collect_breaks(run, fitted, alpha=fitted.model.alpha)
            if run.given("OUTPUT_BANDS"):
                lines = fitted.model.breaks(fitted.model.alpha)
                step_outputs.write_bands(run, self.inputs.area, fitted.model, lines, fitted.name)
            if wants_candidates(run):
                fitted.candidates = self.inputs.area.clip(fitted.model.candidates(fitted.model.alpha))
                write_candidates(run, fitted.candidates, self.inputs.area.crs, fitted.name)
        with portion(0.6, 0.8):
            step_outputs.write_strength(run, self.inputs.area, fitted.model, fitted.name)
        with portion(0.8, 1):
            step_outputs.write_probability(run, self.inputs.area, fitted.model, fitted.name)

    def describe(self, report: Report, fitted: Fitted) -> None:
        if fitted.model.curves_:
            report.heading("Choice of window")
            report.figure(
                "Held-out error by the size of the window. The largest that is not clearly worse than the best is "
                "used.",
                lambda figure: figures.draw_error_curves(figure, fitted.model.curves_, "Root mean squared error"),
            )
