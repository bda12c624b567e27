"""The paired bootstrap. A resample is a column of counts, so neighbours are found only once."""

from __future__ import annotations

import numpy as np

from ..base.arithmetic import ratio
from ..base.checks import Array, InputError
from ..base.execution import checkpoint

MAX_RESAMPLES = 10_000
DEFAULT_RESAMPLES = 100
_MAX_COUNTS = 2_000_000_000


def check_resamples(size: int, resamples: int) -> None:
    if size * resamples > _MAX_COUNTS:
        raise InputError(
            f"{resamples:,} resamples of {size:,} observations pass the limit of {_MAX_COUNTS:,} draws. "
            f"Use at most {_MAX_COUNTS // size:,} resamples."
        )


def resample_counts(size: int, resamples: int, seed: int) -> Array:
    """How often each of ``size`` observations (rows) is drawn in each resample (columns)."""
    check_resamples(size, resamples)
    generator = np.random.default_rng(seed)
    counts = np.empty((size, resamples), np.uint8)
    for column in range(resamples):
        checkpoint()
        counts[:, column] = np.bincount(generator.integers(size, size=size), minlength=size)
    return counts


def mean_of_draws(draws: Array) -> Array:
    """The mean of each row. A resample that left the window empty (NaN) does not count."""
    return ratio(np.nansum(draws, axis=1), np.isfinite(draws).sum(axis=1))


def spread_of_draws(draws: Array, level: float) -> Array:
    """Columns of standard error, lower percentile and upper percentile. They need two usable resamples."""
    usable = np.isfinite(draws).sum(axis=1)
    variance = ratio(np.nansum((draws - mean_of_draws(draws)[:, None]) ** 2, axis=1), usable - 1)
    ascending = np.sort(draws, axis=1)
    places = np.maximum(usable - 1, 0)[:, None] * np.array([(1 - level) / 2, (1 + level) / 2])
    below = np.take_along_axis(ascending, np.floor(places).astype(int), axis=1)
    above = np.take_along_axis(ascending, np.ceil(places).astype(int), axis=1)
    limits = np.where(usable[:, None] > 1, below + (above - below) * (places % 1), np.nan)
    return np.column_stack([np.sqrt(variance), limits])
