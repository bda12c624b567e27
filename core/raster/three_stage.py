"""Qiu's (1998) jump criterion and three-stage smoother."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import checkpoint
from .filters import epanechnikov, kernel_mean, offsets, trim, window_sums

_BATCH_CELLS = 250_000


def criterion_halo(window: int) -> int:
    return window + window // 2


def threshold(window: int, noise: float, alpha: float, stride: int = 1) -> float:
    """Equation 2.3. Where ``stride`` cells each way share their noise, a window holds that many fewer values."""
    return float(np.sqrt(2) * noise / max(window / stride, 1) * -ndtri(alpha / 2))


def _spread(mask: Array, window: int) -> tuple[Array, ...]:
    """Of the marked cells in each window: their count, mean row and column offset, and three sums of products."""
    ones, steps = np.ones(window), offsets(window)
    count = window_sums(mask, ones, ones)
    down, across = (window_sums(mask, *pair) / np.maximum(count, 1) for pair in ((steps, ones), (ones, steps)))
    return (
        count,
        down,
        across,
        window_sums(mask, steps**2, ones) - count * down**2,
        window_sums(mask, steps, steps) - count * down * across,
        window_sums(mask, ones, steps**2) - count * across**2,
    )


def local_planes(values: Array, window: int) -> tuple[Array, Array, Array, Array]:
    """Of each window: its count and total, and a positive multiple of its plane's slopes down and across."""
    known, ones, steps = np.isfinite(values), np.ones(window), offsets(window)
    filled = np.where(known, values, 0)
    total = window_sums(filled, ones, ones)
    down, across = window_sums(filled, steps, ones), window_sums(filled, ones, steps)
    count = np.full(values.shape, float(window**2))
    if not known.all():
        count, mean_down, mean_across, dd, da, aa = _spread(known * 1.0, window)
        down, across = down - mean_down * total, across - mean_across * total
        down, across = (aa + 1e-6) * down - da * across, (dd + 1e-6) * across - da * down
    return count, total, down, across


def jump_criterion(values: Array, window: int) -> Array:
    """Equation 2.2, for the cells at least :func:`criterion_halo` inside.

    A difference between windows with missing cells is scaled down by its larger standard error, so that edges
    and holes raise no false alarms.
    """
    count, total, down, across = local_planes(values, window)
    halo, width = criterion_halo(window), values.shape[1]
    down, across = trim(down, halo), trim(across, halo)
    stretch = window / np.maximum(np.maximum(np.abs(down), np.abs(across)), 1e-300)
    shift = np.rint(down * stretch).astype(np.intp) * width + np.rint(across * stretch).astype(np.intp)
    here = trim(np.arange(values.size).reshape(values.shape), halo)
    means, counts = (total / np.maximum(count, 1)).ravel(), count.ravel()
    gaps = []
    for there in (here + shift, here - shift):
        gaps.append(np.abs(means[here] - means[there]))
        if not np.isfinite(values).all():
            gaps[-1] *= np.sqrt(2 * counts[here] * counts[there] / np.maximum(counts[here] + counts[there], 1)) / window
    return np.minimum(*gaps)


def one_sided_means(values: Array, jumps: Array, window: int) -> Array:
    """Equation 4.2, for the cells at least half a window inside: the mean on each one's own side of the jumps."""
    half = window // 2
    result = trim(kernel_mean(values, window), half)
    if not jumps.any():
        return result
    count, *spread = (trim(each, half) for each in _spread(jumps * 1.0, window))
    rows, columns = np.nonzero(count > window / 2)
    mean_down, mean_across, dd, da, aa = (each[rows, columns] for each in spread)
    # The principal line's direction comes from atan2, as the paper's equation 3.2 fails along an axis.
    angle = np.arctan2(2 * da, aa - dd) / 2
    line = np.column_stack([np.cos(angle), -np.sin(angle), np.sin(angle) * mean_across - np.cos(angle) * mean_down])
    line *= np.where(line[:, 2:] < 0, -1, 1)
    places = np.array([*np.meshgrid(offsets(window), offsets(window), indexing="ij"), np.ones((window, window))])
    weights, complete = np.outer(epanechnikov(window), epanechnikov(window)).ravel(), np.isfinite(values).all()
    patches, step = sliding_window_view(values, (window, window)), max(1, _BATCH_CELLS // window**2)
    for start in range(0, len(rows), step):
        checkpoint()
        part = slice(start, start + step)
        cells = patches[rows[part], columns[part]].reshape(-1, window**2)
        used = line[part] @ places.reshape(3, -1) >= -1e-9
        if not complete:
            used &= np.isfinite(cells)
            cells = np.nan_to_num(cells)
        result[rows[part], columns[part]] = ratio((cells * used) @ weights, used @ weights)
    return result


def three_stage_halo(window: int, smoothing_window: int) -> int:
    return criterion_halo(window) + smoothing_window // 2


def three_stage(values: Array, window: int, smoothing_window: int, limit: float) -> Array:
    """Smooth the cells at least :func:`three_stage_halo` inside. ``limit`` is the :func:`threshold`."""
    inner = trim(values, criterion_halo(window))
    return one_sided_means(inner, (jump_criterion(values, window) > limit) & np.isfinite(inner), smoothing_window)
