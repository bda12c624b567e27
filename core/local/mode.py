"""The width of a local density, and its highest peak."""

from __future__ import annotations

import numpy as np

from ..base.arithmetic import pick
from ..base.checks import Array
from ..windows.search import tidy

_STEPS = 8  # of the lattice, in a bandwidth
_CELLS = 1_000_000


def silverman(sd: Array, iqr: Array, size: Array, values: Array) -> float:
    """The median of Silverman's rule over some windows, given their statistics and all the values."""
    rule = 0.9 * np.where(iqr > 0, np.minimum(sd, iqr / 1.34), sd) * size**-0.2
    # Against the whole range, one wild value would make every window look constant.
    useful = rule[rule > 1e-4 * (np.ptp(np.quantile(values, [0.05, 0.95])) or np.ptp(values))]
    return tidy(float(np.median(useful)) if len(useful) else 0.1 * (float(values.std()) or 1.0))


def weighted_modes(weights: Array, values: Array, width: float) -> Array:
    """For each row of weights, the x at which Σ w·φ((x − value)/width) is highest. Of equal peaks, the lowest x.

    The density is summed on a lattice. Near a peak its log is close to a parabola, which gives the top.
    """
    scaled = values * (_STEPS / width)
    # A peak lies within one bandwidth of some value, so a far outlier adds only a few nodes.
    nodes = np.unique(np.unique(np.round(scaled))[:, None] + np.arange(-_STEPS - 2, _STEPS + 3))
    if len(nodes) < 3:  # the width is below the values' precision
        return np.where(weights.any(axis=1), values[weights.argmax(axis=1)], np.nan)
    parts = np.array_split(nodes, 1 + len(nodes) * len(values) // _CELLS)
    squares = (np.square((scaled[:, None] - part) / _STEPS) for part in parts)
    logs = np.log(np.hstack([weights @ np.exp(-0.5 * np.minimum(each, 200)) for each in squares]) + 1e-300)
    left, middle, right = logs[:, :-2], logs[:, 1:-1], logs[:, 2:]
    shifts = (right - left) / 2 / np.maximum(2 * middle - left - right, 1e-12)
    heights = np.where((middle >= left) & (middle >= right), middle + shifts * (right - left) / 4, -np.inf)
    best = (heights >= heights.max(axis=1, keepdims=True) - 1e-9).argmax(axis=1)
    modes = (nodes[1 + best] + pick(shifts, best)) * (width / _STEPS)
    # Round values, such as a zero, should come back as they are.
    nearest = values[np.abs(values - modes[:, None]).argmin(axis=1)]
    return np.where(weights.any(axis=1), np.where(np.abs(nearest - modes) < 1e-6 * width, nearest, modes), np.nan)
