"""The words and figures for zones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.base.checks import Array
from ...core.base.words import counted
from ...core.geometry.grid import Grid
from . import figures
from .page import Report

if TYPE_CHECKING:
    from ...core.zones.zone_map import ZoneMap

_MAP_SIDE, _MOST_LABELS = 700, 40


def zone_verdict(model: ZoneMap, name: str) -> list[str]:
    count, classes = len(model.classes_), int(model.classes_.max())
    if count == 1:
        advice = "" if model.count else " To part it all the same, give a number of zones."
        return [f"There is one zone: no large part of {name} differs from the rest by more than the noise.{advice}"]
    grouped = f" in {counted(classes, 'class', 'classes')}" if model.classes else ""
    return [f"{count:,} zones{grouped} explain {model.explained_:.0%} of the variation in {name}."]


def describe_zones(
    report: Report,
    model: ZoneMap,
    grid: Grid,
    rings: Sequence[Array],
    names: Sequence[str],
    table: Sequence[Sequence[Any]],
    unit: figures.MapUnit,
) -> None:
    count, small = len(model.classes_), grid.coarsened(_MAP_SIDE)
    down, across = (
        ((np.arange(few) + 0.5) * many / few).astype(int)
        for few, many in zip((small.rows, small.columns), model.labels_.shape)
    )
    labels = model.labels_[np.ix_(down, across)]

    def draw_map(figure: Any) -> None:
        from matplotlib.collections import LineCollection
        from scipy import ndimage

        axes, classes = figure.subplots(), np.r_[np.nan, model.classes_][labels]
        figures.draw_cells(axes, small, classes, "sequential", np.linspace(0.5, model.classes_.max() + 0.5, 9).tolist())
        axes.add_collection(LineCollection(list(rings), colors="white", linewidths=0.7))
        is_inner = ndimage.maximum_filter(labels, 3, mode="constant") == ndimage.minimum_filter(
            labels, 3, mode="constant"
        )
        depths, box = (
            ndimage.distance_transform_edt(is_inner),
            {"boxstyle": "round,pad=0.15", "facecolor": "white", "lw": 0},
        )
        for zone in range(1, 1 + count * (count <= _MOST_LABELS)):
            row, column = divmod(int(np.argmax((depths + 1) * (labels == zone))), small.columns)
            axes.text(
                *small.locate(np.array([row]), np.array([column]))[0], str(zone), fontsize=8, bbox=box, ha="center"
            )
        figures.frame_map(axes, grid, "Zones", unit)

    def draw_curve(figure: Any) -> None:
        axes = figure.subplots()
        axes.plot(np.arange(len(model.curve_)) + 1, 100 * model.curve_, ".-", color=figures.BLUE)
        axes.plot(count, 100 * model.explained_, "o", color=figures.GREEN)
        axes.set(xlabel="Number of zones", ylabel="Variation explained (%)", ylim=(0, 100))
        axes.locator_params(axis="x", integer=True)

    report.heading("Map")
    report.figure(
        "The zones, coloured by class from dark for the lowest to yellow.", draw_map, figures.map_height(grid)
    )
    report.table(
        ["Zone", "Class", "Area (m²)" if unit.size else "Area", "Observations", *(f"Mean {each}" for each in names)],
        table,
    )
    report.heading("How many zones?")
    report.figure(
        "Where the curve levels off, more zones add little. The green dot is this map, after its borders were refined.",
        draw_curve,
        3.0,
    )
