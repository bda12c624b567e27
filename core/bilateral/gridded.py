"""Bilateral means on the cells of a grid, where a fixed Gaussian's weight is a row's times a column's."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..base.acceleration import run_compiled
from ..base.checks import Array
from ..base.execution import checkpoint, job_size
from ..geometry.grid import ProductAxes, product_axes
from ..windows.kernels import Window
from ..windows.neighbourhood import negligible_fall, separates
from ..windows.observations import Observations
from ..windows.resampled_means import ValueWindow

_FARTHEST_ANCHOR = 5.0  # in bandwidths; remoter cells would widen every point's reach
_LARGE_JOB = 4_000_000
_BLOCK_SIDE = 16
_BATCH_POINTS = 20_000


def _sums_loop(down: Array, across: Array, deviations: Array, spans: Array, sums: Array) -> None:
    for row in range(len(down)):
        for column in range(len(across)):
            total = moment = 0.0
            for member in range(np.uint64(spans[0, row, column]), np.uint64(spans[1, row, column])):
                weight = down[row, member] * across[column, member]
                total += weight
                moment += weight * deviations[member]
            sums[0, row, column], sums[1, row, column] = total, moment


def _block_sums(down: Array, across: Array, deviations: Array, spans: Array) -> Array:
    """At each cell, Σ w and Σ w·deviation over the cell's span of the members."""
    sums, count = np.empty(spans.shape), len(deviations)
    if run_compiled(_sums_loop, down, across, deviations, spans, sums, large_job=job_size() >= _LARGE_JOB):
        return sums
    distinct, kind = np.unique(spans[0] * (count + 1) + spans[1], return_inverse=True)
    lengths = np.diff(np.divmod(distinct, count + 1), axis=0, prepend=0, append=count).T
    alike = np.repeat(np.tile([0.0, 1.0, 0.0], len(distinct)), lengths.ravel()).reshape(len(distinct), count)
    weights = alike.take(kind.reshape(spans.shape[1:]), axis=0)
    weights *= across
    return np.moveaxis(weights @ np.dstack([down, down * deviations]), 2, 0)


def _strips(cells: Array, places: Array, reach: float, bandwidth: float) -> Iterator[tuple[slice, Array, Array, Array]]:
    """For each run of cells along an axis: which places are in reach, their columns in a table, and that table."""
    for start in range(0, len(cells), _BLOCK_SIDE):
        run = cells[start : start + _BLOCK_SIDE]
        within = (places >= run[0] - reach) & (places <= run[-1] + reach)
        factors = np.exp(np.maximum((run[:, None] - places[within]) ** 2 * (-0.5 / bandwidth**2), -240))
        yield slice(start, start + _BLOCK_SIDE), within, np.cumsum(within) - 1, factors


def _add_sums(
    data: Observations,
    members: Array,
    axes: ProductAxes,
    reach: float,
    bandwidth: float,
    value_window: ValueWindow,
    anchors: Array,
    sums: Array,
) -> None:
    """Work through small blocks of cells, each with the members in its reach, in order of value."""
    members = members[np.argsort(data.values[members])]
    (x, y), values = data.positions[members].T.copy(), data.values[members]
    spans = np.array(value_window.spans(anchors, values))
    deviations, weights = data.deviations[members], data.weights[members]
    strips = list(_strips(axes.xs, x, reach, bandwidth))
    for rows, in_rows, row_slots, down in _strips(axes.ys, y, reach, bandwidth):
        checkpoint()
        down *= weights[in_rows]
        for columns, in_columns, column_slots, across in strips:
            inside = in_rows & in_columns
            near, passed = inside.nonzero()[0], np.concatenate([[0], inside.cumsum()])
            tables = down.take(row_slots[near], axis=1), across.take(column_slots[near], axis=1), deviations[near]
            sums[:, rows, columns] += _block_sums(*tables, passed.take(spans[:, rows, columns]))


def gridded_means(data: Observations, window: Window, value_window: ValueWindow, points: Array) -> Array:
    """The unbagged estimate, or NaN at the locations that this route does not serve."""
    means = np.full(len(points), np.nan)
    axes = product_axes(points) if separates(data, window) and value_window.kernel == "step" else None
    if axes is None:
        return means
    distances, nearest = (each[:, 0] for each in data.nearest(points, 1))
    served = distances <= _FARTHEST_ANCHOR * window.size
    if data.barriers is not None:
        served &= ~data.barriers.within(points, np.sqrt(distances**2 + 2 * negligible_fall(data) * window.size**2))
    if not served.any():
        return means
    reach = math.sqrt(distances[served].max() ** 2 + 2 * negligible_fall(data) * window.size**2)
    low, high = np.array([axes.xs[0], axes.ys[0]]) - reach, np.array([axes.xs[-1], axes.ys[-1]]) + reach
    members = np.arange(*np.searchsorted(data.eastings, [low[0], high[0]]))
    members = members[(data.positions[members, 1] >= low[1]) & (data.positions[members, 1] <= high[1])]
    sums = np.zeros((2, len(axes.ys), len(axes.xs)))
    anchors = np.zeros(sums.shape[1:])
    anchors[axes.rows, axes.columns] = data.values[nearest]
    for batch in np.array_split(members, 1 + len(members) // _BATCH_POINTS):
        _add_sums(data, batch, axes, reach, window.size, value_window, anchors, sums)
    totals, moments = sums[:, axes.rows, axes.columns]
    return data.centre + np.divide(moments, totals, out=means, where=served)
