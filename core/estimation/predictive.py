"""A prediction in the values' units. The estimate, its standard error, the limits and the chances all come from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..base.checks import Array
from .distributions import Distribution, LocationScale
from .piles import TwoPartLaw
from .response import Located, Response
from .retransformation import Retransformation


class Prediction(NamedTuple):
    """An estimate with its standard error and the limits of an interval, one of each per location."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array


def placed(belief: LocationScale, where: Located) -> LocationScale:
    """With the effects put back, and widened by the doubt about them."""
    scale = np.hypot(belief.scale, where.doubt * belief.scale / np.maximum(belief.se, 1e-150))
    return replace(belief, estimate=belief.estimate + where.offset, scale=scale)


class Predictive:
    """A method's ``belief`` about some locations, with the effects put back and widened by the doubt about them."""

    def __init__(
        self,
        belief: Distribution,
        where: Located,
        response: Response,
        back: Retransformation,
        variance: Array,
        carried: Callable[[Array, Array], Array],
        piled: TwoPartLaw | None = None,
    ) -> None:
        self._belief, self._where, self._response, self._back, self._variance = belief, where, response, back, variance
        self._carried, self._piled = carried, piled
        self._centre, own = belief.estimate + where.offset, belief.se
        self._se = np.hypot(own, where.doubt)
        self._widening = np.where(where.doubt > 0, self._se / np.maximum(own, 1e-150), 1)

    def _mean(self, centre: Array) -> Array:
        return self._back.mean(centre, self._variance)

    def summary(self, level: float, of_observation: bool) -> Prediction:
        """A new observation's limits are its quantiles. Other limits are those of the mean."""
        centre, se, response = self._centre, self._se, self._response
        reaches = (self._widening * (limit - self._belief.estimate) for limit in self._belief.limits(level))
        lower, upper = (
            (response.transform.inverse if of_observation else self._mean)(centre + each) for each in reaches
        )
        if self._piled:
            lower, upper = self._piled.exceeded_with((1 + level) / 2), self._piled.exceeded_with((1 - level) / 2)
        estimate = self._carried(response.clipped(self._mean(centre)), self._where.points)
        if not response.transform.is_identity:
            se = (self._mean(centre + se) - self._mean(centre - se)) / 2
        # A skewed law's mean can pass a narrow interval, and so can an estimate its own bootstrap percentiles.
        lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        return Prediction(estimate, se, response.clipped(lower), response.clipped(upper))

    def above(self, threshold: float) -> Array:
        """For a new observation."""
        belief, (low, high) = cast(LocationScale, self._belief), self._response.limits
        law = placed(belief, self._where)
        chances = (
            self._piled.above(threshold) if self._piled else law.above(self._response.transform(np.array(threshold)))
        )
        return np.where(
            np.isnan(self._centre), np.nan, 1.0 if threshold < low else 0.0 if threshold >= high else chances
        )
