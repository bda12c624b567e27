"""A confidence interval that allows for a smoother's bias, by setting the smoother beside kriging."""

from __future__ import annotations

from abc import ABC
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from ..base.checks import Array
from ..estimation.surface import Surface
from .kriging import Kriging


class Smoother(Surface, ABC):
    """A surface whose own standard error leaves out its bias.

    Given the data, the truth is about N(k, s²) under a fitted covariance. An estimate f is then off by b = |f − k| on
    average, and f ± (b + z·s) holds all of kriging's own interval. The margin to spare makes up for s being too small,
    as it is when the covariance is fitted.
    """

    def _prepare_interval(self, interval: str) -> Callable[[Array, Array, float], Array]:
        if interval != "bias-aware":
            return super()._prepare_interval(interval)
        return partial(self._bias_aware, Kriging(geographic=self.geographic, seed=self.seed)._fit_to(self._layout))

    def _bias_aware(self, reference: Kriging, points: Array, offset: Array, level: float) -> Array:
        estimate, (k, s) = self._estimate(points), reference._confidence(points, level).T[:2]
        bias = np.abs(estimate - k)
        reach = bias + s * ndtri((1 + level) / 2)
        return np.column_stack([estimate, np.hypot(bias, s), estimate - reach, estimate + reach])
