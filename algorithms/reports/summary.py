"""The verdict and the report of the local statistics."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...core.base.checks import Array
from ...core.base.words import rounded
from ...core.geometry.grid import Grid
from ...core.local.statistics import DEFAULT_STATISTICS, PAIR_STATISTICS
from ..framework.colours import SIGNIFICANT
from ..framework.legends import levels
from . import figures
from .page import Report

_MOST_TOLD = 6
STATISTIC_LABELS = {
    "mean": "Mean",
    "sd": "Standard deviation",
    "skew": "Skewness",
    "median": "Median",
    "iqr": "Interquartile range",
    "qi": "Quantile imbalance",
    "var": "Variance",
    "cv": "Coefficient of variation",
    "kurt": "Kurtosis (excess)",
    "neff": "Effective sample size",
    "z": "Local z-score",
    "cov": "Covariance",
    "corr": "Pearson correlation",
    "spearman": "Spearman correlation",
    "mode": "Mode",
}


def colours_of(statistic: str) -> str:
    if statistic in ("skew", "qi", "kurt", "z", "cov", "corr", "spearman"):
        return "diverging"
    return (
        "spread"
        if statistic in ("sd", "iqr", "var", "cv", "se")
        else "significance"
        if statistic == "p"
        else "sequential"
    )


class Results(NamedTuple):
    """Columns by name, at places on the map. ``where`` says what those are."""

    places: Array
    columns: Mapping[str, Array]
    where: str


def verdict(fields: Sequence[str], local: Mapping[str, Array], overall: Mapping[str, float]) -> list[str]:
    """``local`` is at the observations. The first two statistics of each field are told, and any correlations."""
    named = [(f"{a}_{key}", key, f"'{a}'") for a in fields for key in STATISTIC_LABELS if key not in PAIR_STATISTICS]
    told = [[each for each in named if each[2] == f"'{a}'" and each[0] in local][:2] for a in fields]
    pairs = [(f"{a}_{b}_{key}", key, f"'{a}' and '{b}'") for a in fields for b in fields for key in PAIR_STATISTICS]
    others = [(name, "", name) for name in local]
    sentences = []
    for name, key, subject in [each for each in (*chain(*told), *pairs) if each[0] in local] or others:
        known = local[name][np.isfinite(local[name])]
        if len(known):
            label = STATISTIC_LABELS.get(key, "")
            label = label if key in ("corr", "spearman") else label.lower().removeprefix("local ")
            whole = f", against {rounded(overall[name], 4)} for all the data" * math.isfinite(overall[name])
            sentences.append(
                f"The local {f'{label} of ' * bool(label)}{subject} runs from {rounded(known.min(), 4)} to "
                f"{rounded(known.max(), 4)}{whole}."
            )
    return sentences[:_MOST_TOLD] or ["No statistic is defined at any observation."]


def significance(shown: Results, names: Iterable[str], is_adjusted: bool) -> list[str]:
    tested = {name: shown.columns[f"{name}_p"] for name in names if f"{name}_p" in shown.columns}
    shares = {name: np.mean(p[np.isfinite(p)] <= SIGNIFICANT) for name, p in tested.items() if np.isfinite(p).any()}
    if not shares:
        return []
    if not any(shares.values()):
        return [f"No statistic is significant at {SIGNIFICANT:.0%} anywhere."]
    listed = ", ".join(
        f"{name} {shares[name]:.0%}" for name in sorted(shares, key=lambda each: -shares[each])[:_MOST_TOLD]
    )
    chance = "That allows for the many tests." if is_adjusted else f"Chance alone gives about {SIGNIFICANT:.0%}."
    return [f"Share of {shown.where} at which a statistic is significant: {listed}. {chance}"]


def draw_significance(
    report: Report, shown: Results, kinds: Mapping[str, str], grid: Grid, unit: figures.MapUnit
) -> None:
    names = [name for name in kinds if f"{name}_p" in shown.columns][:_MOST_TOLD]
    across = min(len(names), 3)

    def draw(figure: Any) -> None:
        for number, name in enumerate(names):
            axes, known = (
                figure.add_subplot(-(-len(names) // across), across, number + 1),
                np.isfinite(shown.columns[name]),
            )
            if known.any():
                is_small = ~(shown.columns[f"{name}_p"][known] <= SIGNIFICANT)
                figures.draw_points(
                    axes, shown.places[known], shown.columns[name][known], colours_of(kinds[name]), is_small
                )
            figures.frame_map(axes, grid, name, unit)

    if names:
        report.heading("Where it is significant")
        caption = f"Large dots are significant at {SIGNIFICANT:.0%}, and small ones are not."
        report.figure(caption, draw, figures.map_height(grid, across) * -(-len(names) // across))


def _draw_isolines(figure: Any, grid: Grid, maps: Array, unit: figures.MapUnit) -> None:
    """Moments above and their quantile counterparts below."""
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    x, y = grid.centres().T.reshape(2, grid.rows, grid.columns)
    for number, name in enumerate(DEFAULT_STATISTICS):
        row, column = divmod(number, 3)
        axes, colours, values = panels[row, column], colours_of(name), maps[:, :, number]
        marks = levels(values, colours)
        if min(values.shape) > 1 and np.isfinite(values).any():
            filled = axes.contourf(x, y, values, marks, cmap=figures.colour_map(colours, marks), extend="both")
            axes.contour(x, y, values, marks, colors="black", linewidths=0.3, linestyles="solid")
            figure.colorbar(filled, ax=axes, shrink=0.8).ax.tick_params(labelsize=7)
        figures.frame_map(axes, grid, STATISTIC_LABELS[name], unit)
        axes.set(xticks=[], yticks=[])


def compare_with_global(report: Report, local: Mapping[str, Array], overall: Mapping[str, float]) -> None:
    """``local`` holds each statistic at some of the observations."""
    table = []
    for name, values in local.items():
        known = values[np.isfinite(values)]
        spread = np.quantile(known, [0, 0.25, 0.5, 0.75, 1]).tolist() if len(known) else [None] * 5
        table.append([name, overall.get(name), *spread])
    count = len(next(iter(local.values())))
    report.heading("Global against local")
    report.paragraph(f"The global figure uses all the data. The local ones are at {count:,} of the observations.")
    report.table(
        ["Statistic", "Global", "Local minimum", "Lower quartile", "Median", "Upper quartile", "Maximum"], table
    )


def draw_statistics(report: Report, fields: Sequence[str], grid: Grid, maps: Array, unit: figures.MapUnit) -> None:
    """``maps`` is (rows, columns, 6 × fields): the default statistics of each field in turn."""
    for number, name in enumerate(fields):
        report.heading(f"Maps of {name}")
        report.figure(
            "Moments above, and below them their counterparts from quantiles, which outliers sway less.",
            partial(
                _draw_isolines,
                grid=grid,
                maps=maps[:, :, 6 * number : 6 * number + 6],
                unit=unit,
            ),
            2 * figures.map_height(grid, 3) - 0.4,
        )
