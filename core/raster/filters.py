"""Window sums that skip NoData, and their reverse."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import correlate1d

from ..base.arithmetic import ratio
from ..base.checks import Array

_BATCH_CELLS = 60_000


def offsets(window: int) -> Array:
    return np.arange(window, dtype=float) - window // 2


def window_sums(values: Array, down: Array, across: Array) -> Array:
    """Σ down[s]·across[t]·values[i + s, j + t], with zeros beyond the array."""
    return correlate1d(correlate1d(values, across, axis=1, mode="constant"), down, axis=0, mode="constant")


def offset_sums(values: Array, window: int, degree: int) -> Iterator[Array]:
    """The window sums of the values times 1; s, t; s², st, t²; and so on, for row and column offsets s and t."""
    steps, along_rows = offsets(window), []
    for total in range(degree + 1):
        along_rows.append(correlate1d(values, steps**total, axis=1, mode="constant"))
        for power, sums in enumerate(along_rows):
            yield correlate1d(sums, steps ** (total - power), axis=0, mode="constant")


def stamp(amounts: Array, stamps: Array, stride: int) -> Array:
    """Σ amounts[k, i, j]·stamps[k, row − stride·i, column − stride·j], for square stamps: a strided convolution.

    The result and the stamps are cut into blocks of stride × stride cells. One matrix product then sums over k and j,
    and each row of blocks in the stamps is added at its own shift.
    """
    (count, rows, columns), side = amounts.shape, stamps.shape[1]
    span = -(-side // stride)
    spare, width = span * stride - side, columns + span - 1
    blocks = np.pad(stamps, ((0, 0), (0, spare), (0, spare))).reshape(count, span * stride, span, stride)
    matrix = blocks[:, :, ::-1].transpose(1, 3, 0, 2).reshape(-1, count * span)
    shifted = sliding_window_view(np.pad(amounts, ((0, 0), (0, 0), (span - 1, span - 1))), width, axis=2)
    result, step = np.zeros((stride, stride, rows + span - 1, width)), max(1, _BATCH_CELLS // (width * stride**2))
    for top in range(0, rows, step):
        products = matrix @ shifted[:, top : top + step].swapaxes(1, 2).reshape(count * span, -1)
        for shift, part in enumerate(products.reshape(span, stride, stride, -1, width)):
            result[:, :, top + shift : top + shift + part.shape[2]] += part
    cells = result.transpose(2, 0, 3, 1).reshape(-1, width * stride)
    return cells[: len(cells) - spare, : width * stride - spare]


def trim(values: Array, margin: int) -> Array:
    return values[..., margin : values.shape[-2] - margin, margin : values.shape[-1] - margin]


def epanechnikov(window: int) -> Array:
    return 1 - (2 * offsets(window) / window) ** 2


def kernel_mean(values: Array, window: int) -> Array:
    """The mean under product Epanechnikov weights, over the cells that have a value."""
    known, weights = np.isfinite(values), epanechnikov(window)
    if known.all():
        down, across = (correlate1d(np.ones(size), weights, mode="constant") for size in values.shape)
        return window_sums(values, weights, weights) / np.outer(down, across)
    return ratio(window_sums(np.where(known, values, 0), weights, weights), window_sums(known * 1.0, weights, weights))


def block_means(values: Array, side: int) -> Array:
    """The means of whole blocks of side × side cells. One with over a tenth missing is lopsided, so NaN."""
    if side == 1:
        return values
    rows, columns = (size // side for size in values.shape)
    blocks = values[: rows * side, : columns * side].reshape(rows, side, columns, side)
    counts = np.isfinite(blocks).sum(axis=(1, 3))
    return np.where(counts >= 0.9 * side**2, np.nansum(blocks, axis=(1, 3)) / np.maximum(counts, 1), np.nan)
