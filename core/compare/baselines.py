"""Inverse distance and nearest neighbour: the simple interpolators that a method has to beat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.checks import Array
from ..estimation.surface import Surface, symmetric_interval
from ..geometry.area import Area
from ..geometry.space import Geographic
from ..kriging.bias import Smoother
from ..windows.layout import Layout
from ..windows.observations import Observations
from ..windows.validation import Validation


@dataclass(repr=False, eq=False)
class InverseDistance(Smoother):
    """f(s) = Σ zᵢ/dᵢ² / Σ 1/dᵢ² over the nearest places. With one neighbour it is that place's mean."""

    neighbors: int = 12
    geographic: Geographic = False
    seed: int = 0
    bounds: str = "none"
    coverage: str = "extent"
    covariates: Sequence[str] = ()
    transform: str = "none"
    effects: str = "auto"

    def _fit(self) -> list[str]:
        self._means, self._totals = self._observations.site_means(self._observations.deviations)
        return [f"Each location uses its {self.neighbors} nearest places."]

    def _mean_and_spread(self, points: Array, skip_site: bool = False) -> Array:
        data = self._observations
        count = min(self.neighbors, len(data.sites) - skip_site)
        distances, sites = data.nearest_sites(points, count, skip_site=skip_site)
        weights = self._totals[sites] * ((distances[:, :1] + 1e-100) / (distances + 1e-100)) ** 2
        weights[:, 1:] *= sites[:, 1:] != sites[:, :-1]  # a small closed area runs out of sites
        weights /= weights.sum(axis=1, keepdims=True)
        return np.column_stack(
            [data.centre + np.sum(weights * self._means[sites], axis=1), np.hypot.reduce(weights, 1)]
        )

    def _estimate(self, points: Array) -> Array:
        return self._mean_and_spread(points)[:, 0]

    def _cut_to(self, area: Area) -> Surface:
        sites = area.nearest(self._observations.tree, self.neighbors)
        return self._copy_with(sites, _means=self._means[sites], _totals=self._totals[sites])

    def _on(self, data: Observations) -> InverseDistance:
        return replace(self)._fit_to(Layout(data, self.seed))

    def _estimate_from(self, data: Observations, points: Array) -> Array:
        return self._on(data)._estimate(points)

    def _left_out(self, validation: Validation) -> Array:
        return validation.predict(self._on(validation.observations).left_out_at)

    def left_out_at(self, sites: Array) -> Array:
        """At the positions of some sites, each from the others."""
        return self._mean_and_spread(sites, skip_site=True)[:, 0]

    def _prepare_confidence(self) -> None:
        spread = self._mean_and_spread(self._observations.sites[:: 1 + len(self._means) // 2000], True)[:, 1]
        self._noise = self.cross_validate().rmse / np.sqrt(1 + np.mean(spread**2))

    def _confidence(self, points: Array, level: float) -> Array:
        estimate, spread = self._mean_and_spread(points).T
        return symmetric_interval(estimate, self._noise * spread, level)
