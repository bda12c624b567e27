"""The noise level of a raster, from differences between its cells."""

from __future__ import annotations

import numpy as np

from ..base.checks import Array


def known_values(blocks: list[Array]) -> Array:
    return np.concatenate([block[np.isfinite(block)] for block in blocks])


def least_noise(blocks: list[Array]) -> float:
    """A raster with no noise still needs a scale, and one far above the error of its arithmetic."""
    values = known_values(blocks)
    return max(1e-4 * float(values.std()), 1e-13 * float(np.abs(values).max()), 1e-30)


def difference_sizes(blocks: list[Array], lag: int, orders: tuple[int, int] = (2, 2)) -> Array:
    """|Differences| of these orders, down and across, between cells ``lag`` apart. Their RMS is σ for pure noise."""
    found = []
    for block in blocks:
        for _ in range(orders[0]):
            block = block[lag:] - block[:-lag]
        for _ in range(orders[1]):
            block = block[:, lag:] - block[:, :-lag]
        found.append(block)
    return np.abs(known_values(found)) / np.sqrt(np.prod([(1, 2, 6)[order] for order in orders]))


def _speckle(blocks: list[Array]) -> float:
    """The RMS over all cells of how far each stands above or below all four of its neighbours."""
    excesses = []
    for block in blocks:
        around = np.array([block[:-2, 1:-1], block[2:, 1:-1], block[1:-1, :-2], block[1:-1, 2:]])
        middle = block[1:-1, 1:-1]
        excesses.append(middle - np.clip(middle, around.min(axis=0), around.max(axis=0)))
    excess = known_values(excesses)
    return float(np.sqrt(np.mean(excess**2))) if len(excess) else 0.0


def estimate_noise(blocks: list[Array], lag: int = 1) -> float:
    """The noise's standard deviation, from the median size of a mixed second difference (after Immerkær 1996).

    That difference ignores planes and bowls, and the median ignores edges.
    """
    floor = least_noise(blocks)
    for orders in ((2, 2), (0, 2), (2, 0), (0, 1), (1, 0)):  # the later ones serve very thin rasters
        sizes = difference_sizes(blocks, lag, orders)
        if len(sizes):
            break
    else:
        return floor
    # Many exact zeros are flat fill, such as a lake, and do not measure the noise.
    varying = sizes[sizes > floor * 1e-3]
    if len(varying) <= 0.25 * len(sizes):  # clean shapes, or rare events on a flat ground
        return max(_speckle([block[::lag, ::lag] for block in blocks]), floor)
    usual = varying if len(varying) < 0.8 * len(sizes) else sizes
    start = 1.4826 * float(np.median(usual))
    # Whole-number rasters make the median coarse, so it is refined by the RMS of all but the far tail.
    return max(float(np.sqrt(np.mean(usual[usual <= 3 * start] ** 2))) / 0.9866, floor)
