"""The cliff edges of a bilateral surface."""

from __future__ import annotations

import numpy as np

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import map_rows
from ..geometry.lines import BreakLine, chain_segments, line_through, select_lines
from ..geometry.voronoi import steep_voronoi_edges
from ..windows.kernels import Window
from ..windows.neighbourhood import Neighbourhoods
from ..windows.observations import Observations
from ..windows.resampled_means import ValueWindow

_MOST_SHARED_WEIGHT = 0.25
_FEWEST_SITES_BESIDE = 3


def _compare_sides(
    data: Observations, window: Window, value_window: ValueWindow, points: Array, higher: Array, lower: Array
) -> Array:
    """Columns of the step in the surface between two anchor values, and the weight that their means share."""
    results = np.full((len(points), 2), np.nan)
    for block in Neighbourhoods(data, window, points, depth=2):
        sides = [
            block.weights * value_window.weights(a[block.rows], data.values[block.members]) for a in (higher, lower)
        ]
        high, low = (ratio(side, side.sum(axis=1, keepdims=True)) for side in sides)
        results[block.rows, 0] = (high - low) @ data.deviations[block.members]
        results[block.rows, 1] = np.minimum(high, low).sum(axis=1)
    return results


def cut_off(data: Observations, window: Window, value_window: ValueWindow) -> Array:
    """For each observation, the mean over its window of the differences from it that the value window leaves out."""

    def at(rows: Array) -> Array:
        results = np.zeros(len(rows))
        for block in Neighbourhoods(data, window, data.positions[rows]):
            own, others = data.values[rows[block.rows]], data.values[block.members]
            lost = block.weights * (1 - value_window.weights(own, others)) * np.abs(others - own[:, None])
            results[block.rows] = lost.sum(axis=1) / block.weights.sum(axis=1)
        return results

    return map_rows(at, data.positions)


def bilateral_breaks(data: Observations, window: Window, value_window: ValueWindow) -> list[BreakLine]:
    """Voronoi edges whose two sides are not averaged together, joined into lines.

    An edge counts when its anchors differ by δ or more, and the means on its two sides share under a quarter
    of their weight. A line needs three sites on each side, so that one or two odd values are not fenced off.
    """
    values = data.values[data.site_start]
    if np.ptp(values) < value_window.delta:
        return []
    edges = steep_voronoi_edges(data.chart.project(data.sites), values, value_window.delta)
    if not len(edges.higher):
        return []
    middles = data.chart.lift((edges.starts + edges.ends) / 2)
    higher, lower = values[edges.higher], values[edges.lower]
    jumps, shared = map_rows(
        lambda rows: _compare_sides(data, window, value_window, middles[rows], higher[rows], lower[rows]), middles
    ).T
    cliffs = np.flatnonzero((shared < _MOST_SHARED_WEIGHT) & (jumps > 0))
    lengths = np.hypot(*(edges.ends - edges.starts).T)
    fewest = min(_FEWEST_SITES_BESIDE, max(1, len(data.sites) // 6))

    lines = []
    for chain in chain_segments(edges.start_vertex[cliffs], edges.end_vertex[cliffs]):
        members = cliffs[chain]
        if len(members) < fewest or min(len(set(side[members])) for side in (edges.higher, edges.lower)) < fewest:
            continue
        closed = edges.start_vertex[members[0]] == edges.end_vertex[members[-1]]
        flat = np.vstack([edges.starts[members], edges.starts[members[0]] if closed else edges.ends[members[-1]]])
        lines.append(
            line_through(data.chart.lift(flat), data.geographic, np.average(jumps[members], weights=lengths[members]))
        )
    return select_lines(lines)
