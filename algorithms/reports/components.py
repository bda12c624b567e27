"""The report of the local principal components."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.base.checks import Array
from ...core.geometry.grid import Grid
from ..framework.colours import category_colours
from . import figures
from .page import Report

_PANELS_ACROSS = 3
_MOST_PANELS = 12
_MOST_MAPPED_COMPONENTS = 3


class Maps(NamedTuple):
    """Each result as an array of the grid's rows and columns."""

    grid: Grid
    unit: figures.MapUnit
    bands: Mapping[str, Array]


def _spread(values: Array) -> list[Any]:
    known = values[np.isfinite(values)]
    return np.quantile(known, [0.05, 0.5, 0.95]).round(2).tolist() if len(known) else [None] * 3


def _leads(fields: Sequence[str], winners: Array) -> Array:
    known = winners[np.isfinite(winners)].astype(int)
    return np.bincount(known - 1, minlength=len(fields)) / max(len(known), 1)


def verdict(fields: Sequence[str], local: Mapping[str, Array], overall: Mapping[str, float]) -> str:
    """``local`` holds each result at some of the observations."""
    low, _, high = _spread(local["share_1"])
    if low is None:
        return "No window at an observation has any variance, so there are no components there."
    leads = _leads(fields, local["winner"])
    leaders = ", ".join(f"{fields[n]} at {leads[n]:.0%}" for n in np.argsort(-leads)[:3] if leads[n] >= 0.005)
    return (
        f"Component 1 holds {overall['share_1']:.0f}% of the variance of all the data, and {low:.0f}% to {high:.0f}% "
        f"in nine windows of ten. It is led by {leaders} of the observations."
    )


def _draw_winners(figure: Any, maps: Maps, fields: Sequence[str]) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    axes, colours, grid = figure.subplots(), category_colours(len(fields)), maps.grid
    rows, columns = np.mgrid[: grid.rows + 1, : grid.columns + 1]
    x, y = grid.locate(rows.ravel(), columns.ravel()).T.reshape(2, *rows.shape)
    winners = np.ma.masked_invalid(maps.bands["winner"])
    axes.pcolormesh(x, y, winners, cmap=ListedColormap(colours), vmin=0.5, vmax=len(fields) + 0.5)
    figures.frame_map(axes, grid, "The field that leads component 1", maps.unit)
    shown = np.flatnonzero(_leads(fields, maps.bands["winner"]))
    patches, labels = [Patch(color=colours[n]) for n in shown], [figures.literal(fields[n]) for n in shown]
    axes.legend(patches, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def _draw_panels(figure: Any, maps: Maps, titles: Mapping[str, str], colours: str) -> None:
    across = min(len(titles), _PANELS_ACROSS)
    panels = figure.subplots(math.ceil(len(titles) / across), across, squeeze=False).ravel()
    for axes, (name, title) in zip(panels, titles.items()):
        figures.draw_raster(axes, maps.grid, maps.bands[name], colours, title, maps.unit)
        axes.set(xticks=[], yticks=[])
        if colours == "diverging":
            axes.images[0].set_clim(-1, 1)  # one scale, so that loadings can be compared
    for axes in panels[len(titles) :]:
        axes.set_axis_off()


def _add_panels(report: Report, caption: str, maps: Maps, titles: Mapping[str, str], colours: str) -> None:
    titles = dict(list(titles.items())[:_MOST_PANELS])
    across = min(len(titles), _PANELS_ACROSS)
    height = math.ceil(len(titles) / across) * (figures.map_height(maps.grid, across) - 0.3)
    report.figure(caption, partial(_draw_panels, maps=maps, titles=titles, colours=colours), height)


def describe_components(
    report: Report, fields: Sequence[str], local: Mapping[str, Array], overall: Mapping[str, float], maps: Maps
) -> None:
    numbers = range(1, 1 + sum(name.startswith("share_") for name in overall))
    spread = ["All the data", "Local, 5th percentile", "Local median", "Local, 95th percentile"]

    def row(label: str, name: str) -> list[Any]:
        return [label, round(overall[name], 2), *_spread(local[name])]

    report.heading("Which field leads where")
    report.figure(
        "The field with the largest loading on component 1: the one that best tells nearby places apart. Where two "
        "loadings are close, the lead changes hands by chance, so check the loadings below.",
        partial(_draw_winners, maps=maps, fields=fields),
        figures.map_height(maps.grid),
    )
    report.heading("How much each component explains")
    report.table(["Share of variance (%)", *spread], [row(f"Component {j}", f"share_{j}") for j in numbers])
    _add_panels(
        report,
        "Where component 1 has a high share, one pattern sums up the fields. Where two components have similar "
        "shares, their loadings are unstable and may swap.",
        maps,
        {f"share_{j}": f"Component {j} (%)" for j in numbers},
        "sequential",
    )
    for j in numbers:
        report.heading(f"Loadings of component {j}")
        ranked = sorted(fields, key=lambda name: -np.nansum(local[f"pc{j}_{name}"] ** 2))
        report.table(["Field", *spread], [row(name, f"pc{j}_{name}") for name in ranked])
        if j <= _MOST_MAPPED_COMPONENTS:
            caption = (
                "Fields of the same colour at a place rise together there; red against blue means that one rises "
                "as the other falls. A seam where every colour flips is only a change of sign."
            )
            _add_panels(report, caption, maps, {f"pc{j}_{name}": name for name in ranked}, "diverging")
