"""One covariance for several columns of values that were each observed at sites of their own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..estimation.basis import Basis
from ..windows.observations import Observations
from .fitting import Fitter
from .likelihood import Likelihood
from .model import GaussianModel
from .steps import Steps


class _Product(Likelihood):
    def __init__(self, parts: Sequence[Likelihood]) -> None:
        self._parts, self.is_exact = parts, parts[0].is_exact
        self.freedom = sum(each.freedom for each in parts)
        self.excess, self.variance = np.mean([[each.excess, each.variance] for each in parts], axis=0).tolist()

    def __call__(self, model: GaussianModel) -> float:
        return sum(each(model) for each in self._parts)

    def with_tangent(self, model: GaussianModel) -> tuple[float, Callable[[GaussianModel], float]]:
        misfits, tangents = zip(*(each.with_tangent(model) for each in self._parts))
        return sum(misfits), lambda other: sum(tangent(other) for tangent in tangents)


class ReplicateFitter(Fitter):
    """The ``replicates`` have a mean of 0 and a variance of 1. ``places`` holds all their sites."""

    def __init__(self, places: Observations, replicates: Sequence[Observations], seed: int) -> None:
        steps = Steps(places.barriers, places.sites, 1.0) if places.barriers else None
        super().__init__(places, Basis(places), 0, seed, steps)
        self._replicates = replicates

    @cached_property
    def likelihood(self) -> Likelihood:
        return _Product([Likelihood(each, Basis(each), 0, self._seed, self._steps) for each in self._replicates])
