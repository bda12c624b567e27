"""Kriging with the break lines as steps, which suits a rough background better than a local quadratic does."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ..base.checks import Array
from ..base.options import MAX_BARRIER_VERTICES
from ..estimation.method import Predictor
from ..gaussian.covariance import CovarianceRequest
from ..geometry.area import Area
from ..geometry.lines import line_through
from ..kriging.method import KrigingMethod, KrigingSettings
from ..kriging.predictors import GaussianPredictor
from ..windows.layout import Layout
from ..windows.observations import Observations
from .break_map import BreakMap
from .courses import Courses
from .point_breaks import Trace
from .turning import TurnedChart

_FELT = 3.0  # in standard errors of a line's position


@dataclass(frozen=True)
class BesideCliffs(Predictor):
    """Near a line, a place may truly lie on the other side. A ``soft`` estimate weighs the two sides by that chance."""

    kriged: GaussianPredictor
    chart: TurnedChart
    courses: Courses | None
    soft: bool

    def with_variance(self, points: Array, wanted: bool = True) -> Array:
        """Columns of estimate and variance. The second includes the doubt about the side."""
        results, chart = self.kriged.with_variance(points, wanted), self.chart
        if self.courses is not None:
            _, distances, spreads, across = self.courses.nearest(chart.project(points))
            near = np.flatnonzero(distances < _FELT * spreads)
            if len(near):
                chances = ndtr(-distances[near] / spreads[near])
                jumps = self.kriged.predict(chart.lift(across[near])) - results[near, 0]
                results[near] += np.column_stack([self.soft * chances * jumps, chances * (1 - chances) * jumps**2])
        return results

    def predict(self, points: Array) -> Array:
        return self.with_variance(points, False)[:, 0]

    def cut_to(self, area: Area) -> Predictor:
        return self.kriged.cut_to(area) if self.courses is None else self


class CliffKriging:
    def __init__(self, layout: Layout, found: BreakMap, traces: list[Trace], soft: bool) -> None:
        self._chart, geographic, courses = found.chart, layout.places.geographic, None
        if 0 < sum(len(trace.path) for trace in traces) <= MAX_BARRIER_VERTICES and len(layout.places.charts) == 1:
            courses = found.courses(traces)
            lines = [line_through(self._chart.lift(trace.path), geographic, trace.jump) for trace in traces]
            layout = Layout(layout.data.with_barriers(lines), layout.seed)
        # Steps make a covariance slow to fit, and a smooth background is better left to the windows.
        request = CovarianceRequest("exponential" if courses else "auto", ratio=None)
        self._kriging, self._barriers = KrigingMethod(layout, KrigingSettings(request)), layout.data.barriers
        self.predictor = BesideCliffs(self._kriging.predictor, self._chart, courses, soft)

    def is_sure_of_side(self, points: Array) -> Array:
        if self.predictor.courses is None:
            return np.ones(len(points), bool)
        _, distances, spreads, _ = self.predictor.courses.nearest(self._chart.project(points))
        return distances > _FELT * spreads

    def fit(self, data: Observations) -> BesideCliffs:
        """To other observations, with the same lines and covariance."""
        return replace(self.predictor, kriged=self._kriging.fit(data.with_barriers(self._barriers)))
