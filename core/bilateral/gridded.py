"""Bilateral means on the cells of a grid, where a fixed Gaussian's weight is a row's times a column's."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..base.checks import Array
from ..base.execution import batches, checkpoint
from ..geometry.grid import ProductAxes, product_axes
from ..windows.kernels import Window
from ..windows.neighbourhood import negligible_fall, separates
from ..windows.observations import Observations
from ..windows.resampled_means import ValueWindow

_FARTHEST_ANCHOR = 5.0  # in bandwidths; remoter cells would widen every point's reach
_BLOCK_SIDE, _RUN = 48, 24  # cells, and members; they change only the speed
_BATCH_POINTS = 20_000


def _block_sums(down: Array, across: Array, deviations: Array, spans: Array) -> Array:
    """Σ w and Σ w·deviation over each cell's span of the members, as (2, rows, columns).

    The members are in runs: ``down`` is (runs, rows, members), ``across`` (runs, columns, members), and ``deviations``
    (runs, members). A whole run is one matrix product for all the cells, which leaves each only the two at its ends.
    """
    (runs, height, _), width = down.shape, across.shape[1]
    whole = np.concatenate([down, down * deviations[:, None]], axis=1) @ across.swapaxes(1, 2)
    ends, (start, stop) = np.divmod(spans, _RUN)
    (first, last), each = ends.astype(np.int16), np.arange(runs, dtype=np.int16)[:, None, None]
    sums = np.einsum("ksrc,krc->src", whole.reshape(runs, 2, height, width), 1.0 * ((each > first) & (each < last)))

    before = np.tri(_RUN + 1, _RUN, -1)  # row k picks the first k members
    stops = np.where(last > first, [np.full_like(stop, _RUN), stop], [stop, np.zeros_like(stop)])
    weights = before.take(stops, axis=0)
    weights[0] -= before.take(start, axis=0)
    weights *= down.reshape(-1, _RUN).take(ends * height + np.arange(height)[:, None], axis=0)
    weights *= across.reshape(-1, _RUN).take(ends * width + np.arange(width), axis=0)
    sums[0] += (weights @ before[-1]).sum(axis=0)
    sums[1] += np.einsum("ercm,ercm->rc", weights, deviations.take(ends, axis=0))
    return sums


def _strips(cells: Array, places: Array, reach: float, bandwidth: float) -> Iterator[tuple[slice, Array, Array, Array]]:
    """For each stretch of cells along an axis: which places are in reach, their rows in a table, and that table."""
    for part in batches(np.arange(len(cells)), 1 + len(cells) // _BLOCK_SIDE):
        within = (places >= cells[part[0]] - reach) & (places <= cells[part[-1]] + reach)
        factors = np.exp(np.maximum((places[within, None] - cells[part]) ** 2 * (-0.5 / bandwidth**2), -240))
        yield slice(part[0], part[-1] + 1), within, np.cumsum(within) - 1, factors


def _in_runs(table: Array, rows: Array) -> Array:
    return np.ascontiguousarray(table.take(rows, axis=0).swapaxes(1, 2))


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
        down *= weights[in_rows, None]
        for columns, in_columns, column_slots, across in strips:
            inside = in_rows & in_columns
            near, passed = inside.nonzero()[0], np.concatenate([[0], inside.cumsum()])
            if len(near):  # the last run is filled up with members that lie past every span
                runs = near.take(np.arange((len(near) // _RUN + 1) * _RUN), mode="clip").reshape(-1, _RUN)
                tables = _in_runs(down, row_slots[runs]), _in_runs(across, column_slots[runs]), deviations[runs]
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
