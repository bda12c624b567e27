"""A fitted surface with the points that it came from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.base.checks import Array
from ..reading.points import Points

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine


@dataclass
class Fitted:
    """What a run has made so far."""

    points: Points
    model: Any
    barriers: list[Array]
    lines: list[BreakLine] = field(default_factory=list)
    candidates: list[BreakLine] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.points.names[0]

    def held_out_residuals(self) -> Array:
        """For each input feature, observed minus what the other places predict."""
        model, points = self.model, self.points
        validation, residuals = model.cross_validate(everywhere=True), np.full(len(points.values), np.nan)
        residuals[validation.rows] = validation.observed - validation.predicted
        if model.outliers == "aside" and (aside := model.outliers_).any():
            residuals[aside] = points.values[aside, 0] - model.predict(points.coordinates[aside])
        return self._per_feature(residuals)

    def outlier_flags(self) -> Array:
        """For each input feature, 1 if any of its points is an outlier, and NaN if none of them was used."""
        flagged, used = (
            self._per_feature(each, 0) for each in (self.model.outliers_, np.ones(len(self.points.values)))
        )
        return np.where(used > 0, flagged > 0, np.nan)

    def _per_feature(self, results: Array, unused: float = np.nan) -> Array:
        of_parts = np.full(len(self.points.used), unused, float)
        of_parts[self.points.used] = results
        return self.points.table.per_feature(of_parts)
