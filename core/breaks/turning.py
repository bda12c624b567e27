"""A chart that the data fix by themselves, so that a search with its grids of windows and angles cannot tell north."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arithmetic import ranks_of
from ..base.checks import Array
from ..geometry.space import Chart
from ..windows.search import tidy
from .sites import Sites

_ROUNDING = 1e-5  # of the spacing


class TurnedChart(NamedTuple):
    chart: Chart
    centre: Array = np.zeros(2)
    axes: Array = np.eye(2)

    def turned(self, flat: Array) -> Array:
        return (flat - self.centre) @ self.axes

    def unturned(self, flat: Array) -> Array:
        return flat @ self.axes.T + self.centre

    def project(self, positions: Array) -> Array:
        return self.turned(self.chart.project(positions))

    def lift(self, flat: Array) -> Array:
        return self.chart.lift(self.unturned(flat))

    def stretch(self, flat: Array) -> Array:
        return self.chart.stretch(self.unturned(flat))


def in_own_frame(sites: Sites, chart: Chart) -> tuple[Sites, TurnedChart]:
    """The first axis points to where the values are higher, and the sites are in the order of their values."""
    centre = sites.flat.mean(axis=0)
    east, north = ranks_of(sites.values) @ (sites.flat - centre)
    cos, sin = np.cos(angle := np.arctan2(north, east)), np.sin(angle)
    frame = TurnedChart(chart, centre, np.array([[cos, -sin], [sin, cos]]))
    flat = frame.turned(sites.flat)
    order = np.lexsort([flat[:, 0], np.round(sites.values / sites.noise, 6)])
    # On a lattice many distances tie, and the last digits of the turn would decide which neighbour is the nearer.
    unit = _ROUNDING * tidy(sites.subset(order).usual_spacing)
    return Sites(unit * np.round(flat[order] / unit), sites.values[order], sites.weights[order], sites.noise), frame
