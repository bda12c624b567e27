"""Separable window sums that skip NoData."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import correlate1d

from ..base.arithmetic import ratio
from ..base.checks import Array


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


def block_means(values: Array, side: int) -> Array:
    """The means of whole blocks of side × side cells. One with over a tenth missing is lopsided, so NaN."""
    if side == 1:
        return values
    rows, columns = (size // side for size in values.shape)
    blocks = values[: rows * side, : columns * side].reshape(rows, side, columns, side)
    counts = np.isfinite(blocks).sum(axis=(1, 3))
    return np.where(counts >= 0.9 * side**2, np.nansum(blocks, axis=(1, 3)) / np.maximum(counts, 1), np.nan)
