"""The principal axes of each window."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..windows.kernels import Window
from ..windows.neighbourhood import Neighbourhoods
from ..windows.observations import Observations
from .statistics import effective_size

TOLERANCE = 1e-12  # of the weight; a minor component is far more sensitive to it than a mean
DEPTH = 3  # gets the engine's taller blocks, in which more places share the fields' products
_ROUNDING = 1e-10  # a variance below this share of the mean square is what cancellation leaves of zero


class Axes(NamedTuple):
    """A row for each place. ``vectors[i, j]`` is component j, and is zero where that has no variance."""

    means: Array
    variances: Array
    vectors: Array
    sizes: Array


def axes_of(means: Array, products: Array, sizes: Array) -> Axes:
    """From the means of the fields and of their products, with the greatest variance first."""
    variances, vectors = np.linalg.eigh(products - means[:, :, None] * means[:, None, :])
    variances, vectors = variances[:, ::-1], vectors.swapaxes(1, 2)[:, ::-1]
    real = variances > _ROUNDING * np.trace(products, axis1=1, axis2=2)[:, None]
    return Axes(means, variances * real, vectors * real[:, :, None], sizes)


def local_axes(
    data: Observations, window: Window, points: Array, skip_site: bool = False, tolerance: float = TOLERANCE
) -> Axes:
    """Of the fields that ``data`` holds as its covariates. An empty window has means and variances of zero."""
    count = data.covariates.shape[1]
    first, second = np.triu_indices(count)
    sums, sizes = np.zeros((len(points), count + len(first))), np.zeros(len(points))
    for block in Neighbourhoods(data, window, points, skip_site=skip_site, depth=DEPTH, tolerance=tolerance):
        table = data.covariates[block.members]
        totals = block.weights @ np.hstack([table, table[:, first] * table[:, second]])
        sums[block.rows] = np.nan_to_num(ratio(totals, block.weights.sum(axis=1, keepdims=True)))
        sizes[block.rows] = np.nan_to_num(effective_size(block.weights))
    products = np.empty((len(points), count, count))
    products[:, first, second] = products[:, second, first] = sums[:, count:]
    return axes_of(sums[:, :count], products, sizes)


def global_axes(data: Observations) -> Axes:
    """One row, for all the data. Each component's largest loading is positive."""
    shares, table = data.weights / data.weights.sum(), data.covariates
    axes = axes_of((shares @ table)[None], ((table.T * shares) @ table)[None], effective_size(shares[None]))
    largest = np.take_along_axis(axes.vectors, leading(axes.vectors)[:, :, None], axis=2)
    return axes._replace(vectors=axes.vectors * np.sign(largest))


def leading(vectors: Array) -> Array:
    """The field with the largest loading in size. A tie goes to the first, and is not left to rounding."""
    sizes = np.abs(vectors)
    return (sizes >= sizes.max(axis=-1, keepdims=True) - 1e-9).argmax(axis=-1)
