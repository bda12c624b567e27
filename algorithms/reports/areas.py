"""The words and figures for the statistics of areas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.base.checks import Array
from ...core.base.words import rounded
from ...core.geometry.grid import Grid
from ..framework.legends import levels
from . import figures
from .page import Report

if TYPE_CHECKING:
    from ...core.survey.areas import AreaStatistics

_MOST_LISTED = 40
PATCHES = "That counts patches as small as one sample, since a larger patch evens out its highs and lows."


def area_unit(size: float, has_crs: bool) -> tuple[float, str]:
    """The size and name of a unit that suits so many square metres."""
    if not has_crs:
        return 1, "square units"
    return (1, "m²") if size < 1e4 else (1e4, "ha") if size < 1e8 else (1e6, "km²")


def area_above(threshold: float, whole: float, has_crs: bool, estimate: float, *limits: float) -> str:
    unit, name = area_unit(whole, has_crs)
    between = " ({} to {})".format(*(rounded(each / unit) for each in limits)) if limits else ""
    return (
        f"About {rounded(estimate / unit)} {name} are above {threshold:.10g}{between}, "
        f"of {rounded(whole / unit)} {name} in all."
    )


def describe_ranges(
    report: Report, found: AreaStatistics, name: str, labels: Sequence[str], threshold: float | None
) -> None:
    columns = found.columns
    ranked = np.argsort(-columns["mean"])[: np.isfinite(columns["mean"]).sum()]

    def draw(figure: Any) -> None:
        axes, places = figure.subplots(), np.arange(len(ranked)) + 1
        axes.vlines(places, columns["lower"][ranked], columns["upper"][ranked], color=figures.GREY, linewidth=1)
        axes.plot(places, columns["mean"][ranked], "o", color=figures.BLUE, markersize=4 if len(ranked) < 200 else 1)
        if threshold is not None:
            axes.axhline(threshold, color=figures.GREEN, linestyle="--")
        axes.set(xlabel="Areas, from the highest mean down", ylabel=figures.literal(f"Mean {name}"))
        axes.locator_params(axis="x", integer=True)

    report.heading("Each area")
    if len(ranked) > 1:
        report.figure("Each area's mean and its range. Any dashed line is the threshold.", draw, 3.2)
    headers = {"mean": "Mean", "lower": "From", "upper": "To", "n_points": "Points"}
    if threshold is not None:
        headers.update(p_exceed="Chance that the mean is above", above="Area above", above_lo="From", above_hi="To")
    listed = ranked[:_MOST_LISTED]
    report.table(
        ["Area", *headers.values()], ([labels[row], *(float(columns[key][row]) for key in headers)] for row in listed)
    )
    if len(ranked) > len(listed):
        report.paragraph(f"These have the {len(listed)} highest means. The output layer has all {len(ranked):,}.")


def describe_curve(report: Report, found: AreaStatistics, name: str, has_crs: bool, threshold: float | None) -> None:
    heights, (expected, lower, upper) = found.curve
    unit, unit_name = area_unit(float(found.columns["area"].sum()), has_crs)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        axes.fill_between(heights, lower / unit, upper / unit, color=figures.BLUE, alpha=0.25, linewidth=0)
        axes.plot(heights, expected / unit, color=figures.BLUE)
        if threshold is not None:
            axes.axvline(threshold, color=figures.GREEN, linestyle="--")
        axes.set(xlabel=figures.literal(f"Level of {name}"), ylabel=f"Area above it ({unit_name})", ylim=(0, None))

    report.heading("The area above every level")
    report.figure(f"The band is the range. {PATCHES}", draw, 3.2)


def describe_possible_maps(report: Report, grid: Grid, maps: Array, unit: figures.MapUnit) -> None:
    """Of the (rows, columns, maps), the first is the smooth one."""
    marks = levels(maps, "sequential")

    def draw(figure: Any) -> None:
        panels = figure.subplots(1, maps.shape[2])
        for number, axes in enumerate(panels):
            title = f"Possible map {number}" if number else "Smooth map"
            image = figures.draw_cells(axes, grid, maps[:, :, number], "sequential", marks)
            figures.frame_map(axes, grid, title, unit)
            axes.set(xticks=[], yticks=[])
        figure.colorbar(image, ax=panels, shrink=0.8).ax.tick_params(labelsize=8)

    report.heading("Possible maps")
    report.figure(
        "The smooth map is the best guess at each place, but the ground is rougher, as in the others. So cutting the "
        "smooth map at a limit gives the wrong area. The ranges come from hundreds of such possible maps.",
        draw,
        figures.map_height(grid, maps.shape[2]),
    )
