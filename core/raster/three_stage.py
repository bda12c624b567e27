"""Qiu's (1998) jump criterion and three-stage smoother."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import checkpoint
from .filters import epanechnikov, kernel_mean, offset_sums, offsets, trim
from .grain import TERRACE_HEIGHT, Grain

_BATCH_CELLS = 100_000


def criterion_halo(window: int) -> int:
    return window + window // 2


def threshold(window: int, noise: float, alpha: float, stride: int = 1) -> float:
    """Equation 2.3. Where ``stride`` cells each way share their noise, a window holds that many fewer values."""
    return float(np.sqrt(2) * noise / max(window / stride, 1) * -ndtri(alpha / 2))


def _spread(count: Array, sums: Sequence[Array]) -> tuple[Array, ...]:
    """The mean row and column offset of some cells, and three sums of products, from their :func:`offset_sums`."""
    down, across = sums[0] / np.maximum(count, 1), sums[1] / np.maximum(count, 1)
    return down, across, sums[2] - count * down**2, sums[3] - count * down * across, sums[4] - count * across**2


def local_planes(values: Array, window: int) -> tuple[Array, Array, Array, Array]:
    """Of each window: its count and total, and a positive multiple of its plane's slopes down and across."""
    known = np.isfinite(values)
    total, down, across = offset_sums(np.where(known, values, 0), window, 1)
    count = np.full(values.shape, float(window**2))
    if not known.all():
        count, *sums = offset_sums(known * 1.0, window, 2)
        mean_down, mean_across, dd, da, aa = _spread(count, sums)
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


def one_sided_means(values: Array, jumps: Array, window: int, wanted: Array | bool = True) -> Array:
    """Equation 4.2, for the cells at least half a window inside: the mean on each one's own side of the jumps.

    Cells that are not ``wanted`` get the plain mean, which is far quicker.
    """
    half = window // 2
    result = trim(kernel_mean(values, window), half)
    if not jumps.any():
        return result
    sums = (trim(each, half) for each in offset_sums(jumps * 1.0, window, 2))
    count = next(sums)
    rows, columns = np.nonzero(wanted & (count > window / 2))
    if not len(rows):
        return result
    mean_down, mean_across, dd, da, aa = _spread(count[rows, columns], [each[rows, columns] for each in sums])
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


def jump_cells(values: Array, window: int, limit: float) -> tuple[Array, Array]:
    """The values at least :func:`criterion_halo` inside, and which are jump cells. ``limit`` is the threshold."""
    inner = trim(values, criterion_halo(window))
    return inner, (jump_criterion(values, window) > limit) & np.isfinite(inner)


def jump_limit(window: int, grain: Grain, alpha: float) -> float:
    """The :func:`threshold`, raised above the edges of any terraces. The criterion is about half the jump."""
    least = TERRACE_HEIGHT * grain.rounding / 2 if grain.terrace else 0.0
    return max(threshold(window, grain.noise, alpha, grain.stride), least)


def three_stage(values: Array, window: int, smoothing_window: int, limit: float) -> Array:
    """Smooth the cells at least :func:`three_stage_halo` inside."""
    return one_sided_means(*jump_cells(values, window, limit), smoothing_window)
