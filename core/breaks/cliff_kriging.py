"""Kriging with the break lines as steps, which suits a rough background better than a local quadratic does."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from ..base.checks import Array
from ..base.options import MAX_BARRIER_VERTICES
from ..geometry.area import Area
from ..geometry.lines import line_through
from ..kriging.kriging import Kriging
from ..windows.layout import Layout
from ..windows.observations import Observations
from .break_map import BreakMap
from .courses import Courses
from .point_breaks import Trace

_FELT = 3.0  # in standard errors of a line's position


class CliffKriging:
    """Near a line, a place may truly lie on the other side. A soft estimate weighs the two sides by that chance."""

    def __init__(self, layout: Layout, found: BreakMap, traces: list[Trace], soft: bool) -> None:
        self._chart, self._soft, geographic = layout.places.chart, soft, layout.places.geographic
        self._courses: Courses | None = None
        if 0 < sum(len(trace.path) for trace in traces) <= MAX_BARRIER_VERTICES and len(layout.places.charts) == 1:
            self._courses = found.courses(traces)
            lines = [line_through(self._chart.lift(trace.path), geographic, trace.jump) for trace in traces]
            layout = Layout(layout.data.with_barriers(lines), layout.seed)
        # Steps make a covariance slow to fit, and a smooth background is better left to the windows.
        model = "exponential" if self._courses else "auto"
        self._kriging = Kriging(model=model, geographic=geographic, seed=layout.seed)._fit_to(layout)
        self._barriers = layout.data.barriers

    def is_sure_of_side(self, points: Array) -> Array:
        if self._courses is None:
            return np.ones(len(points), bool)
        _, distances, spreads, _ = self._courses.nearest(self._chart.project(points))
        return distances > _FELT * spreads

    def _mixed(self, kriged: Callable[[Array], Array], points: Array) -> Array:
        """Columns of estimate and variance. The second includes the doubt about the side."""
        results = kriged(points)
        if self._courses is not None:
            _, distances, spreads, across = self._courses.nearest(self._chart.project(points))
            near = np.flatnonzero(distances < _FELT * spreads)
            if len(near):
                chances = ndtr(-distances[near] / spreads[near])
                jumps = kriged(self._chart.lift(across[near]))[:, 0] - results[near, 0]
                results[near] += np.column_stack([self._soft * chances * jumps, chances * (1 - chances) * jumps**2])
        return results

    def predict(self, points: Array, with_variance: bool = False) -> Array:
        return self._mixed(lambda places: self._kriging._system.predict(places, with_variance), points)

    def estimate_from(self, data: Observations, points: Array) -> Array:
        """From other observations, with the same lines and covariance."""
        system = self._kriging._system_on(data.with_barriers(self._barriers), self._kriging.covariance_)
        return self._mixed(lambda places: system.predict(places, False), points)[:, 0]

    def cut_to(self, area: Area) -> CliffKriging:
        if self._courses is not None:
            return self
        part = copy.copy(self)
        part._kriging = self._kriging._copy_with(_system=self._kriging._system.cut_to(area))
        return part
