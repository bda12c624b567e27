"""The words and figures for a raster whose holes were filled."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.base.checks import Array
from ...core.base.words import counted, rounded
from ...core.geometry.grid import Grid
from . import figures
from .page import Report

if TYPE_CHECKING:
    from ...core.raster.fill import RasterFill


def trial_rmse(model: RasterFill) -> float:
    observed, estimates, _ = model.trials_.T
    return math.sqrt(np.mean((observed - estimates) ** 2)) if len(observed) else math.nan


def filling_verdict(model: RasterFill, has_mask: bool) -> list[str]:
    if model.filled_:
        errors = model.standard_errors_
        sentences = [
            f"Filled {counted(model.filled_, 'cell')} in {counted(model.holes_, 'hole')}. The typical error there is "
            f"about {rounded(math.sqrt(np.mean(errors**2)))}, and up to {rounded(errors.max())} in the least sure cell."
        ]
    else:
        advice = " If a number marks the holes, enter it as NoData in the layer's properties." * (
            not model.holes_ + model.outside_
        )
        sentences = [f"No hole was filled, so the result is a copy of the input.{advice}"]
    if model.outside_:
        why = "outside the mask" if has_mask else "joined to the raster's edge. To fill some of those, give a mask"
        sentences.append(f"{counted(model.outside_, 'NoData cell stays', 'NoData cells stay')} empty, being {why}.")
    return sentences


def describe_filling(report: Report, model: RasterFill, grid: Grid, cells: Array, unit: figures.MapUnit) -> None:
    """``cells`` holds the values and their standard errors."""

    def draw(figure: Any) -> None:
        filled, errors = figure.subplots(1, 2)
        figures.draw_raster(filled, grid, cells[:, :, 0], "sequential", "Filled", unit)
        errors.set_facecolor("#c9ced6")
        figures.draw_raster(
            errors, grid, np.where(cells[:, :, 1] > 0, cells[:, :, 1], np.nan), "spread", "Standard error", unit
        )

    report.heading("Map")
    report.figure("Only filled cells have a standard error.", draw, figures.map_height(grid, 2))
    if len(model.trials_):
        report.heading("Trial holes")
        report.figure(
            "Copies of the holes were cut in known ground nearby, and filled in the same way.",
            lambda figure: figures.draw_observed_against_predicted(
                figure, model.trials_[:, 0], model.trials_[:, 1], "value"
            ),
        )
