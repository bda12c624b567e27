"""Separable window sums that skip NoData, and the noise level of a raster."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import correlate1d

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..windows.search import tidy


def offsets(window: int) -> Array:
    return np.arange(window, dtype=float) - window // 2


def window_sums(values: Array, down: Array, across: Array) -> Array:
    """Σ down[s]·across[t]·values[i + s, j + t], with zeros beyond the array."""
    return correlate1d(correlate1d(values, across, axis=1, mode="constant"), down, axis=0, mode="constant")


def trim(values: Array, margin: int) -> Array:
    return values[margin : values.shape[0] - margin, margin : values.shape[1] - margin]


def epanechnikov(window: int) -> Array:
    return 1 - (2 * offsets(window) / window) ** 2


def kernel_mean(values: Array, window: int) -> Array:
    """The mean under product Epanechnikov weights, over the cells that have a value."""
    known, weights = np.isfinite(values), epanechnikov(window)
    return ratio(window_sums(np.where(known, values, 0), weights, weights), window_sums(known * 1.0, weights, weights))


def estimate_noise(blocks: list[Array]) -> float:
    """The noise's standard deviation, from the median size of a mixed second difference (after Immerkær 1996).

    That difference ignores planes and bowls, and the median ignores edges.
    """
    for orders in ((2, 2), (0, 2), (2, 0), (0, 1), (1, 0)):  # the later ones serve very thin rasters
        differences = np.concatenate(
            [np.diff(np.diff(b, orders[0], axis=0), orders[1], axis=1).ravel() for b in blocks]
        )
        sizes = np.abs(differences[np.isfinite(differences)]) / np.sqrt(np.prod([(1, 2, 6)[order] for order in orders]))
        if len(sizes):
            break
    values = np.concatenate([block[np.isfinite(block)] for block in blocks])
    # A raster with no noise still needs a scale, and one far above rounding error.
    floor = max(1e-4 * float(values.std()), 1e-13 * float(np.abs(values).max()), 1e-30)
    if not len(sizes):
        return tidy(floor)
    # Many exact zeros are flat fill, such as a lake, and do not measure the noise.
    varying = sizes[sizes > floor * 1e-3]
    usual = varying if 0.25 < len(varying) / len(sizes) < 0.8 else sizes
    start = 1.4826 * float(np.median(usual))
    # Whole-number rasters make the median coarse, so it is refined by the RMS of all but the far tail.
    return tidy(max(float(np.sqrt(np.mean(usual[usual <= 3 * start] ** 2))) / 0.9866, floor))
