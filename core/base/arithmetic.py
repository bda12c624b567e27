"""Small numerical helpers."""

from __future__ import annotations

import numpy as np

from .checks import Array


def pick(values: Array, columns: Array) -> Array:
    """One entry for each row, from values that have a row each or one row for all."""
    return values[columns] if values.ndim == 1 else values[np.arange(len(columns)), columns]


def finite_rows(table: Array) -> Array:
    """Which rows hold only finite numbers. numpy is slow to reduce short rows, so this goes column by column."""
    return np.isfinite(table).T.copy().all(axis=0)


def lengths(vectors: Array) -> Array:
    """Along a short last axis, which for the same reason is several times as quick as numpy's norm."""
    return np.sqrt(sum(axis * axis for axis in np.moveaxis(vectors, -1, 0)))


def without_the_least(shares: Array) -> Array:
    """Shares that sum to 1, of which the smallest have faded to 0, since they are not worth the time to map."""
    kept = np.clip(2 * shares - 0.1, 0, shares)
    return kept / kept.sum()


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, or NaN where the denominator is not positive."""
    shape = np.broadcast_shapes(numerator.shape, denominator.shape)
    return np.divide(numerator, denominator, out=np.full(shape, np.nan), where=denominator > 0)


def ranks_of(values: Array) -> Array:
    """From 1, with ties sharing their mean. To import scipy.stats for this would add a tenth to a small job."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[which]
