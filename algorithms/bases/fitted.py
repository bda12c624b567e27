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

    @property
    def name(self) -> str:
        return self.points.names[0]

    def held_out_residuals(self) -> Array:
        """For each input feature, observed minus what the other places predict."""
        validation, points = self.model.cross_validate(everywhere=True), self.points
        residuals = np.full(len(points.used), np.nan)
        residuals[np.flatnonzero(points.used)[validation.rows]] = validation.observed - validation.predicted
        return points.table.per_feature(residuals)
