"""Finds the scale that suits the values, and the values that no scale suits, by setting each beside its neighbours.

After Box and Cox (1964), a scale's evidence is the density that it gives to the values: normal errors in predicting
each from its neighbours, times the transform's slope.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import softmax

from ..base.arithmetic import without_the_least
from ..base.checks import Array
from ..windows.fences import fences
from ..windows.observations import Observations
from .basis import Basis
from .effects import candidate_contrasts, fit_effects
from .transforms import POWERS, Log, Power, Transform

_PRIOR = (0.8, 0.1, 0.1)  # the values' own units are the easiest to read, so a transform must earn its place
_RINGS = (1, 3, 8, 24)  # the means of so many nearest places predict a value
_SCORED = 5000


class Scales:
    def __init__(self, given: Observations, names: Sequence[str], seed: int) -> None:
        self._given, self._names, self._seed = given, names, seed
        kinds = list(POWERS) if given.values.min() >= 0 and np.ptp(given.values) > 0 else ["none"]
        self._transforms = [Transform.suited_to(kind, given.values) for kind in kinds]

    @cached_property
    def _places(self) -> Observations:
        return self._given.at_places()

    @cached_property
    def _columns(self) -> Array:
        """(observations, scales), less what any covariates explain."""
        places, columns = self._places, [each(self._places.values) for each in self._transforms]
        if self._names:
            Basis(places, covariates=self._names).usable_orders(0, 0)  # names what is constant or collinear
        if places.covariates.size:
            contrasts = candidate_contrasts(places, self._seed)
            for number, values in enumerate(columns):
                effects = fit_effects(places.remade(values, places.covariates), False, contrasts)[0]
                columns[number] = values - effects(places.covariates)
        return np.column_stack(columns)

    @cached_property
    def _far_out(self) -> Array:
        low, high = fences(self._places, self._columns, np.arange(len(self._places)))
        return (self._columns < low).all(axis=1) | (self._columns > high).all(axis=1)

    @property
    def outliers(self) -> Array:
        """For each row that was given, whether it lies beyond its neighbours' fences on every scale."""
        flags = np.zeros(self._places.given_count, bool)
        flags[self._places.order] = self._far_out
        return flags

    @cached_property
    def evidence(self) -> Array:
        """The log-likelihood of each scale. Glitches would call for the log, so outliers have no say."""
        places, count = self._places, min(_RINGS[-1], len(self._places.sites) - 1)
        if len(self._transforms) == 1 or count <= len(_RINGS):
            return np.zeros(len(self._transforms))
        rows = places.sample(_SCORED, self._seed)
        rows = rows[~self._far_out[rows]]
        near = places.nearest_sites(places.positions[rows], count, skip_site=True)[1]
        weights, values, evidence = places.weights[rows], places.values[rows], []
        # A value stands for those that would be rounded to it, which gives zero a finite slope.
        half = float(np.diff(np.unique(places.values)).min()) / 2
        if not values.all():
            half = max(half, float(np.quantile(places.values[places.values > 0], 0.1)) / 2)
        for transform, column in zip(self._transforms, self._columns.T):
            centred = np.where(self._far_out, 0, column - np.median(column))
            sums = np.cumsum(places.site_means(centred)[0][near], axis=1)
            terms = np.column_stack([np.ones(len(rows)), sums[:, np.minimum(_RINGS, count) - 1], centred[rows]])
            terms *= np.sqrt(weights[:, None])
            errors = terms[:, -1] - terms[:, :-1] @ np.linalg.lstsq(terms[:, :-1], terms[:, -1], rcond=None)[0]
            slopes = transform.slope(np.maximum(values, half / 2))
            evidence.append(np.log(slopes).mean() - math.log(float(np.mean(errors**2)) + 1e-300) / 2)
        return np.array(evidence) * (len(rows) - len(_RINGS) - 1)

    def _chances(self) -> Array:
        return softmax(self.evidence + np.log(_PRIOR)) if self.evidence.any() else np.eye(len(self.evidence))[0]

    def likeliest(self) -> Transform:
        return self._transforms[int(self._chances().argmax())]

    def averaged(self) -> Transform:
        """The power is the mean of the scales' own, by their chances. So it changes little with one more value."""
        power = float(without_the_least(self._chances()) @ [each.power for each in self._transforms])
        if power == 1:
            return Transform()
        shift = cast(Log, self._transforms[-1]).shift * max(1 - 2 * power, 0)  # the square root needs none
        return Power(power, shift, float(self._given.values.max()) + shift)


def likeliest_for_all(columns: Sequence[Scales]) -> str:
    """The kind of scale for several columns, each of which has evidence."""
    return list(POWERS)[int(np.argmax(sum(each.evidence for each in columns) + np.log(_PRIOR)))]
