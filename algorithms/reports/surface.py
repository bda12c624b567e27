"""The sections that every surface's report has: its maps, its covariates' effects and checks of its errors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.base.checks import Array
from ...core.geometry.grid import Grid
from ..framework.colours import BREAK_COLOUR
from . import figures
from .page import Report

if TYPE_CHECKING:
    from ...core.estimation.diagnostics import Diagnostics
    from ...core.geometry.lines import BreakLine

_EFFECTS_IN_A_ROW = 3


def describe_maps(
    report: Report,
    grid: Grid,
    unit: figures.MapUnit,
    maps: Sequence[tuple[str, str, str, Array]],
    lines: Sequence[BreakLine],
    places: Array,
) -> None:
    """Each map is a caption, a title, a colour ramp and the cells."""

    def draw(title: str, colours: str, cells: Array, figure: Any) -> None:
        axes = figure.subplots()
        figures.draw_raster(axes, grid, cells, colours, title, unit)
        size = float(np.clip(2000 / len(places), 0.15, 5))
        axes.scatter(*places[:: 1 + len(places) // 30_000].T, s=size, c="white", edgecolors="black", lw=size / 12)
        figures.draw_lines(axes, lines)

    report.heading("Map")
    for caption, title, colours, cells in maps:
        report.figure(caption, partial(draw, title, colours, cells), figures.map_height(grid))


def describe_effects(
    report: Report, name: str, effects: Sequence[tuple[str, Array, Array]], errors: Sequence[Sequence[object]]
) -> None:
    """Each effect is a covariate's name, its values or categories, and the estimates for them."""
    rows = -(-len(effects) // _EFFECTS_IN_A_ROW)

    def draw(figure: Any) -> None:
        first = None
        for number, (covariate, values, estimates) in enumerate(effects):
            axes = figure.add_subplot(rows, min(len(effects), _EFFECTS_IN_A_ROW), number + 1, sharey=first)
            first = first or axes
            if values.dtype.kind == "U":
                axes.plot(estimates, "o", color=figures.BLUE)
                axes.set(xticks=range(len(values)), xlim=(-0.5, len(values) - 0.5))
                axes.set_xticklabels(map(figures.literal, values), rotation=90 if len("".join(values)) > 20 else 0)
            else:
                axes.plot(values, estimates, color=figures.BLUE)
                axes.locator_params(nbins=4)
            axes.set(
                xlabel=figures.literal(covariate), ylabel="" if number % _EFFECTS_IN_A_ROW else figures.literal(name)
            )

    report.heading("Covariates")
    report.figure("The estimate at a typical place as each covariate changes, with the others typical.", draw, 3 * rows)
    report.table(["Held-out error", "RMSE", "MAE"], errors)


def describe_errors(report: Report, checked: Diagnostics, level: float, observed: figures.PointMap) -> None:
    crowd = len(checked.rows) > 2000
    dots = {"markersize": 2 if crowd else 5, "alpha": 0.3 if crowd else 0.7, "color": figures.BLUE}

    def draw_residuals(figure: Any) -> None:
        against, quantiles = figure.subplots(1, 2)
        against.plot(checked.estimates, checked.residuals, ".", **dots)
        against.axhline(0, color=figures.GREY, linewidth=0.8)
        against.set(xlabel="Predicted from the other points", ylabel="Observed − predicted")
        against.locator_params(nbins=5)
        normal, found = checked.quantiles()
        quantiles.plot(normal, found, ".", **dots)
        quantiles.plot(normal[[0, -1]], normal[[0, -1]], color=figures.GREY, linewidth=0.8)
        quantiles.set(xlabel="Quantile of a bell curve", ylabel="Error, in its expected size")

    def draw_misses(figure: Any) -> None:
        axes, sides = figure.subplots(), checked.misses(level)
        kinds = (0, ".", "#b8bfc9", "Inside"), (1, "^", BREAK_COLOUR, "Above"), (-1, "v", figures.BLUE, "Below")
        for side, marker, colour, label in kinds:
            places = observed.coordinates[checked.rows[sides == side]]
            axes.plot(*places.T, marker, color=colour, markersize=dots["markersize"], label=f"{label}: {len(places):,}")
        axes.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
        figures.frame_map(axes, observed.grid, f"The {100 * level:g}% prediction interval", observed.unit)

    def draw_cover(figure: Any) -> None:
        by_level, by_fifth = figure.subplots(1, 2)
        levels = np.linspace(0.05, 0.99, 48)
        by_level.plot(100 * levels, [100 * np.mean(checked.misses(each) == 0) for each in levels], color=figures.BLUE)
        by_level.plot([0, 100], [0, 100], color=figures.GREY, linewidth=0.8)
        by_level.set(xlabel="Interval level (%)", ylabel="Observations inside (%)")
        by_fifth.plot(range(1, 6), 100 * checked.cover_by_fifth(level), "o-", color=figures.BLUE)
        by_fifth.axhline(100 * level, color=figures.GREY, linewidth=0.8)
        by_fifth.set(xlabel="Fifth of the estimates, lowest first", xticks=range(1, 6))
        by_fifth.set_ylim(min(by_fifth.get_ylim()[0], 50), 102)

    report.heading("Checks of the errors")
    report.figure(
        "A fan on the left means that errors grow with the value. Ends that leave the line on the right mean more "
        "large errors than a bell curve has. A transform often helps with both.",
        draw_residuals,
    )
    report.figure(
        "Observations outside the interval predicted from the others. A patch of misses is where the map is too sure.",
        draw_misses,
        figures.map_height(observed.grid),
    )
    report.figure("Intervals can be trusted where the blue lines keep near the grey.", draw_cover, 3.2)
