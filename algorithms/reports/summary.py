"""The report of the local statistics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.base.checks import Array
from ...core.geometry.grid import Grid
from ...core.local.statistics import DEFAULT_STATISTICS
from ..framework.colours import stretch
from . import figures
from .page import Report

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
    return {"sd": "spread", "iqr": "spread", "var": "spread", "cv": "spread", "p": "probability"}.get(
        statistic, "sequential"
    )


def _draw_isolines(figure: Any, grid: Grid, maps: Array, unit: figures.MapUnit) -> None:
    """Moments above and their quantile counterparts below. The first two columns share their levels."""
    from matplotlib.ticker import MaxNLocator

    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    x, y = grid.centres().T.reshape(2, grid.rows, grid.columns)
    for number, name in enumerate(DEFAULT_STATISTICS):
        row, column = divmod(number, 3)
        axes, colours, values = panels[row, column], colours_of(name), maps[:, :, number]
        levels = MaxNLocator(8).tick_values(*stretch(values if column == 2 else maps[:, :, column::3], colours))
        if min(values.shape) > 1 and np.isfinite(values).any():
            filled = axes.contourf(x, y, values, levels, cmap=figures.colour_map(colours), extend="both")
            axes.contour(x, y, values, levels, colors="black", linewidths=0.3, linestyles="solid")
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
            "Moments above, and below them their counterparts from quantiles, which outliers sway less. Mean and "
            "median share their levels, as do standard deviation and interquartile range.",
            partial(
                _draw_isolines,
                grid=grid,
                maps=maps[:, :, 6 * number : 6 * number + 6],
                unit=unit,
            ),
            2 * figures.map_height(grid, 3) - 0.4,
        )
