"""The words and figures for many maps, and for the means of areas on many dates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.base.checks import Array
from ...core.base.words import counted, rounded
from ...core.geometry.grid import Grid
from ..framework.legends import levels
from . import figures
from .page import Report
from .verdict import NOTHING

_MOST_SHOWN, _MOST_NAMED, _MOST_TICKS = 24, 8, 12


class Score(NamedTuple):
    """A map's errors at places that were left out. ``explained`` is a share of its variation."""

    name: str
    field: str
    group: Any
    points: int
    rmse: float = math.nan
    mae: float = math.nan
    explained: float = math.nan


def score(name: str, field: str, group: Any, count: int, validation: Any) -> Score:
    if validation is None:
        return Score(name, field, group, count)
    variance = float(np.cov(validation.observed, aweights=validation.weights, bias=True))
    explained = 1 - validation.rmse**2 / variance if np.ptp(validation.observed) else math.nan
    return Score(name, field, group, count, validation.rmse, validation.mae, explained)


def _by_field(scores: Sequence[Score]) -> list[list[int]]:
    return [
        [n for n, each in enumerate(scores) if each.field == field]
        for field in dict.fromkeys(each.field for each in scores)
    ]


def verdict(scores: Sequence[Score], group_field: str) -> list[str]:
    made = [each for each in scores if math.isfinite(each.rmse)]
    span = f", for '{group_field}' from {scores[0].group} to {scores[-1].group}" if group_field else ""
    sentences = [f"There {'is' if len(scores) == 1 else 'are'} {counted(len(scores), 'map')}{span}."]
    for members in _by_field(made)[:_MOST_NAMED]:
        errors = [made[each].rmse for each in members]
        spread = f", from {rounded(min(errors))} to {rounded(max(errors))} by map" if errors[1:] else ""
        sentences.append(
            f"The typical error in '{made[members[0]].field}' is about {rounded(float(np.median(errors)))} at a new "
            f"place like those observed{spread}."
        )
    if blank := [each.name for each in made if each.explained < NOTHING]:
        more = f" and {len(blank) - _MOST_NAMED:,} more" if len(blank) > _MOST_NAMED else ""
        sentences.append(
            f"Location explains next to nothing in {', '.join(blank[:_MOST_NAMED])}{more}. "
            "Do not trust any pattern there."
        )
    return sentences


def _draw_maps(
    names: Sequence[str], grid: Grid, maps: Array, marks: Any, unit: figures.MapUnit, across: int, figure: Any
) -> None:
    panels = figure.subplots(-(-len(names) // across), across, squeeze=False).ravel()
    left, bottom, right, top = grid.bounds
    for number, (axes, name) in enumerate(zip(panels, names)):
        cells = maps[:, :, number]
        image = figures.draw_cells(axes, grid, cells, "sequential", marks or levels(cells, "sequential"))
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect=figures.aspect(grid, unit))
        axes.set_title(figures.literal(name), fontsize=9)
        if not marks:
            figure.colorbar(image, ax=axes, shrink=0.8).ax.tick_params(labelsize=7)
    for axes in panels:
        axes.set_axis_off()
    if marks:
        figure.colorbar(image, ax=panels.tolist(), shrink=0.6).ax.tick_params(labelsize=8)


def describe_maps(
    report: Report, scores: Sequence[Score], grid: Grid, maps: Array, unit: figures.MapUnit, on_one_scale: bool
) -> None:
    report.heading("Maps")
    for members in _by_field(scores)[:_MOST_NAMED] if on_one_scale else [list(range(len(scores)))]:
        shown = [members[each] for each in np.unique(np.linspace(0, len(members) - 1, _MOST_SHOWN).round().astype(int))]
        marks = levels(maps[:, :, members], "sequential") if on_one_scale else None
        across = min(len(shown), 3 if len(shown) <= 9 else 4 if len(shown) <= 16 or not marks else 6)
        caption = f"{scores[members[0]].field}, on one scale." if marks else "Each map has its own scale."
        caption += f" These are {len(shown)} of the {len(members):,} maps, evenly spaced." * (len(shown) < len(members))
        left, bottom, right, top = grid.bounds
        height = (
            float(np.clip(8 / across * figures.aspect(grid, unit) * (top - bottom) / (right - left), 0.8, 3.5)) + 0.3
        )
        draw = partial(_draw_maps, [scores[each].name for each in shown], grid, maps[:, :, shown], marks, unit, across)
        report.figure(caption, draw, height * -(-len(shown) // across))


def describe_errors(report: Report, scores: Sequence[Score]) -> None:
    report.heading("Each map's error")
    report.paragraph("Each place is predicted from the others, as if it had never been measured.")
    shares = ("–" if math.isnan(each.explained) else f"{max(each.explained, 0):.0%}" for each in scores)
    rows = ([each.name, each.points, each.rmse, each.mae, share] for each, share in zip(scores, shares))
    report.table(["Map", "Points", "Typical error (RMSE)", "Mean absolute error", "Variation explained"], rows)


def describe_means(report: Report, name: str, labels: Sequence[str], means: Array, threshold: float | None) -> None:
    """``means`` has a row of the estimate and its limits for each group."""

    def draw(figure: Any) -> None:
        axes, places = figure.subplots(), np.arange(len(labels))
        axes.vlines(places, means[:, 1], means[:, 2], color=figures.GREY, linewidth=1)
        axes.plot(places, means[:, 0], "o", color=figures.BLUE, markersize=4 if len(labels) < 100 else 2)
        if threshold is not None:
            axes.axhline(threshold, color=figures.GREEN, linestyle="--")
        ticks = places[:: 1 + (len(places) - 1) // _MOST_TICKS]
        axes.set(xticks=ticks, ylabel=figures.literal(f"Mean {name}"))
        axes.set_xticklabels([figures.literal(labels[each]) for each in ticks], rotation=30, ha="right")

    report.heading("Each date or group")
    report.figure("The mean over all the areas, and its range. Any dashed line is the threshold.", draw, 3.4)
    report.table(["Group", "Mean", "From", "To"], ([label, *row] for label, row in zip(labels, means.tolist())))
