"""The report of ``detectbreaks``: the lines over the points, and a profile across each of the strongest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.base.checks import Array
from ...core.base.words import rounded
from ...core.geometry.grid import Grid
from ..framework.colours import BREAK_COLOUR
from . import figures
from .page import Report

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine

_GRADES = (("very strong", 1e-6), ("strong", 1e-3), ("moderate", 0.05), ("weak", float("inf")))
_PROFILES = 6
_BINS_EACH_SIDE = 6


def strength(p_value: float) -> str:
    return next(word for word, limit in _GRADES if p_value <= limit)


def _rise(line: BreakLine, scale: str) -> str:
    if scale == "log":
        return f"one side is {rounded(math.exp(line.jump), 2 + (line.jump < 0.3))} times as high as the other"
    return f"the step is {rounded(line.jump, 2)}{' on the square root scale' * (scale == 'sqrt')}"


def break_verdict(lines: Sequence[BreakLine], scale: str) -> str:
    """How many lines there are, and how far to believe them."""
    if not lines:
        return "No break lines were found."
    words = [strength(line.p_value) for line in lines if line.p_value is not None]
    counts = ", ".join(f"{word} for {words.count(word):,}" for word, _ in _GRADES if word in words)
    evidence = f"The evidence is {counts}." if words else "They are not tested."
    return f"Break lines: {len(lines):,}. {evidence} At the main one, {_rise(lines[0], scale)}."


def candidate_verdict(lines: Sequence[BreakLine], scale: str) -> str:
    if not lines:
        return "There is no other line along which the values change sharply."
    return (
        f"Candidate lines, drawn dashed: {len(lines):,}. At the main one, {_rise(lines[0], scale)}. The values change "
        "most sharply there, but that did not pass the test, and a steep slope would look the same. With some of the "
        f"data left out, that line comes back {lines[0].recurrence:.0%} of the time."
    )


def describe_relief(report: Report, grid: Grid, cells: Array, unit: figures.MapUnit) -> None:
    if min(cells.shape) > 2 and np.isfinite(cells).any():
        report.heading("As a landscape")
        report.figure(
            "Higher values stand higher, so a break is a cliff.",
            lambda figure: figures.draw_relief(figure, grid, cells, unit),
            5.5,
        )


def draw_profile(axes: Any, distances: Array, heights: Array) -> None:
    axes.plot(distances, heights, ".", color=figures.BLUE, markersize=3, alpha=0.5)
    for side in (distances < 0, distances >= 0):
        rows = np.flatnonzero(side)[np.argsort(distances[side])]
        groups = [group for group in np.array_split(rows, min(_BINS_EACH_SIDE, 1 + len(rows) // 8)) if len(group)]
        axes.plot(*([np.median(each[g]) for g in groups] for each in (distances, heights)), "o-", color="black", ms=3)
    axes.axvline(0, color=BREAK_COLOUR, linewidth=1)
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8)


def describe_breaks(
    report: Report,
    model: Any,
    found: Sequence[tuple[BreakLine, list[BreakLine]]],
    candidates: Sequence[BreakLine],
    observed: figures.PointMap,
) -> None:
    """``found`` pairs each of the core's lines, strongest first, with its parts on the map."""
    shown = [(line, parts) for line, parts in found if parts]
    strongest = shown[:_PROFILES]

    def draw_map(figure: Any) -> None:
        axes = figure.subplots()
        figures.draw_points(axes, observed.coordinates, observed.values, "sequential")
        figures.draw_lines(axes, [*candidates, *(part for _, parts in shown for part in parts)])
        label = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": BREAK_COLOUR}
        for number, (_, parts) in enumerate(strongest, start=1):
            axes.annotate(str(number), parts[0].coordinates[0], fontsize=8, bbox=label, ha="center", va="center")
        figures.frame_map(axes, observed.grid, observed.name, observed.unit)

    def draw_profiles(figure: Any) -> None:
        columns = min(len(strongest), 3)
        for number, (line, _) in enumerate(strongest, start=1):
            axes = figure.add_subplot(-(-len(strongest) // columns), columns, number)
            draw_profile(axes, *model.profile(line))
            axes.set_title(f"Line {number}", fontsize=10)
            axes.set_xlabel(f"Distance to the left{observed.unit.suffix}", fontsize=9)

    report.heading("Map")
    caption = "The observations, with the break lines in red." if shown else "The observations. No line is significant."
    report.figure(caption + " Candidates are dashed." * bool(candidates), draw_map, figures.map_height(observed.grid))
    if strongest:
        report.heading("The strongest breaks")
        rows: list[Sequence[Any]] = [
            (number, line.jump, line.length, line.p_value, strength(line.p_value or 0))
            for number, (line, _) in enumerate(strongest, start=1)
        ]
        is_log = model.transform_ == "log"
        rows = [(number, math.exp(jump) if is_log else jump, *rest) for number, jump, *rest in rows]
        report.table(
            ["Line", "Times as high" if is_log else "Jump", f"Length{observed.unit.suffix}", "p-value", "Evidence"],
            rows,
        )
        report.figure(
            "The values near each line, measured from the level halfway up it, with their running medians in black. "
            "A true break is a step at the red line; a ramp through it is only a steep slope.",
            draw_profiles,
            3.0 * -(-len(strongest) // 3),
        )
