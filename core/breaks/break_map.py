"""The break lines of one set of points, from the search to each line's band."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree
from scipy.special import ndtr

from ..base.checks import Array
from ..base.execution import announce, batches, checkpoint, portion
from ..geometry.contours import smooth_path
from ..geometry.hull import spans_an_area
from ..geometry.network import is_ring, leftward
from ..geometry.space import Chart, path_length
from .candidates import Candidates
from .courses import Courses
from .following import CREDIBLE, faint_lines
from .footing import Footing, footing_of
from .innovations import Innovations
from .joining import joined, trimmed, without_repeats
from .line_significance import LineWindows, Placement
from .point_breaks import Trace, clear_lines
from .sites import Sites
from .step_field import StepField, Windows
from .support import borne_out
from .turning import TurnedChart, in_own_frame
from .unbroken import Unbroken

FEWEST_SITES = 16
WIDEST_WINDOW = 384
_SURE = 1e-4  # false alarms
_SEARCHES = 40  # two sizes of window, which share a twentieth of the significance level; faint lines have the rest
_BETTER_PLACED = 1.3  # windows place a line best, so another must be this much longer to replace theirs
_OVERLAP = 7  # of the windows; a line needs less than a surface does
_NEAR = 0.75  # in spacings
_PLACING_WINDOW = 40


def _nowhere(places: Array) -> Array:
    return np.zeros(len(places))


class BreakMap:
    """Traces on its ``chart``. Call one of the two searches first.

    If it ``turns`` to the data's own frame, nothing depends on the order of the sites, or on which way is north.
    """

    def __init__(self, sites: Sites, chart: Chart, turns: bool = True) -> None:
        sites, self.chart = in_own_frame(sites, chart) if turns else (sites, TurnedChart(chart))
        self.sites = sites
        self.footing = footing_of(sites)
        self._found: list[Trace] = []
        self._field: StepField | None = None
        self._white: Innovations | None = None
        self._drawn: dict[float, list[Trace]] = {}

    @property
    def is_testable(self) -> bool:
        return len(self.footing.sites) >= FEWEST_SITES and bool(np.ptp(self.sites.values))

    @cached_property
    def _null(self) -> Unbroken:
        return Unbroken(self.footing.sites)

    def _clear(self, field: StepField, searches: int = 1) -> list[Trace]:
        traces = clear_lines(self.sites, field, self.footing, self._null)
        traces = [trace._replace(false_alarms=searches * trace.false_alarms) for trace in traces]
        return [trace for trace in traces if trace.false_alarms < CREDIBLE]

    def search_in(self, field: StepField) -> None:
        """The lines that one field of windows shows."""
        self._field = field
        self._found = self._clear(field) if self.is_testable else []

    def search_thoroughly(self, widest: int) -> None:
        """Clear lines from wide windows and from narrow ones; then faint lines, which only their length reveals."""
        if not self.is_testable:
            return
        sites, levels, clear = self.footing.sites, [], []
        sizes = sorted({min(max(widest // 4**power, 24), len(self.sites)) for power in range(3)}, reverse=True)
        announce("Looking for steps in windows")
        for number, size in enumerate(sizes):
            with portion(0.2 * number / len(sizes), 0.2 * (number + 1) / len(sizes)):
                levels.append(Windows(self.sites, size, overlap=_OVERLAP))
        announce("Testing the clear lines")
        for number in range(max(len(levels) - 1, 1)):
            with portion(0.2 + 0.15 * number, 0.35 + 0.15 * number):
                clear += self._clear(StepField(levels[number : number + 2]), _SEARCHES)
        white = self._white = Innovations(self.footing, self._null)
        clear = [trimmed(trace, sites, white, trace.false_alarms <= _SURE) for trace in clear]
        clear = [trace for trace in clear if len(trace.path) > 1]
        with portion(0.5, 1):
            faint = self._faint(white, [each.path for each in clear if each.false_alarms <= _SURE])

        def precedence(trace: Trace, favour: float) -> tuple[float, float]:
            return max(trace.false_alarms, _SURE), -favour * path_length(trace.path)

        # Where lines coincide, the first is drawn: the clearest, and of sure ones the longest.
        ranked = [(precedence(each, _BETTER_PLACED), each) for each in clear] + [
            (precedence(each, 1), each) for each in faint
        ]
        self._found = [trace for _, trace in sorted(ranked, key=lambda pair: pair[0])]

    @cached_property
    def candidates(self) -> Candidates | None:
        return Candidates(self.footing.sites) if self.is_testable and spans_an_area(self.footing.sites.flat) else None

    def _faint(self, white: Innovations, sure: list[Array]) -> list[Trace]:
        announce("Finding the sharpest changes")
        with portion(0, 0.2):
            guides, traces = self.candidates.guides() if self.candidates else [], []
        announce("Testing the faint lines")
        with portion(0.2, 1):
            found = faint_lines(white, guides, sure)
        for strides, false_alarms in found:
            if false_alarms < CREDIBLE:
                thirds = np.arange(3 * len(strides) - 2) / 3
                path = np.column_stack([np.interp(thirds, np.arange(len(strides)), axis) for axis in strides.T])
                path = smooth_path(path, False, 1.0)
                # Beside a true break, what a plane leaves of it can pass for a second step that has no height.
                if (jump := self._height(path)) > max(1.5 * self.footing.terrace, white.local_error(strides)):
                    traces.append(Trace(path, jump, false_alarms))
        return traces

    def traces(self, alpha: float) -> list[Trace]:
        """The lines of which an unbroken map would have at most ``alpha``."""
        if alpha not in self._drawn:
            found = [trace for trace in self._found if trace.false_alarms <= alpha]
            if self._white:
                found = joined(without_repeats(found, self.footing.sites, self._white), self.footing.sites)
                found = [
                    part
                    for trace in found
                    for part in borne_out(trace._replace(path=self._mended(trace.path)), self.sites)
                ]
            self._drawn[alpha] = found
        return self._drawn[alpha]

    def _height(self, path: Array) -> float:
        """On all the sites, each on its own side, since one that is merged or left across the line would lower it."""
        everyone = self.footing._replace(sites=self.sites)
        return float(self.placement(self._mended(path, everyone), everyone).heights.mean())

    def placement(self, path: Array, footing: Footing | None = None) -> Placement:
        tested = np.unique(np.r_[np.arange(0, len(path), 2), len(path) - 1])
        parts = []
        for batch in batches(tested, 1 + len(tested) // 200):
            checkpoint()
            parts.append(LineWindows(footing or self.footing, self._null, path, batch, _PLACING_WINDOW).placement())
        columns = [np.interp(np.arange(len(path)), tested, each) for each in np.hstack(parts)]
        return Placement(*gaussian_filter1d(columns, 1.5, axis=1, mode="nearest"))

    def _mended(self, path: Array, footing: Footing | None = None) -> Array:
        """Smoothing cuts the corners of a winding line. It is moved back where that put sites on the wrong side."""
        was_ring = is_ring(path)
        for _ in range(2):
            path = path + self.placement(path, footing).shifts[:, None] * leftward(np.gradient(path, axis=0))
        if was_ring:
            path[-1] = path[0]
        return path

    def courses(self, traces: list[Trace]) -> Courses:
        paths = [trace.path for trace in traces]
        return Courses(paths, [self.placement(path).margins for path in paths])

    @cached_property
    def chances(self) -> Callable[[Array], Array]:
        """The function that gives the chance of a break near places."""
        drawn = self.traces(0.05)
        doubtful = sorted((trace for trace in self._found if trace.false_alarms > 0.05), key=lambda t: t.false_alarms)
        traces = without_repeats(drawn + doubtful, self.footing.sites, self._white) if self._white else self._found
        if not traces:
            return _nowhere
        # Most maps have no faint line at all, so the odds of one start at about 1 to 5.
        credibility = np.array([1 / (1 + (5 if self._white else 1) * trace.false_alarms) for trace in traces])
        if self._field is None:
            return partial(self._by_position, self.courses(traces), credibility)
        vertices = cKDTree(np.vstack([trace.path for trace in traces]))
        return partial(self._by_windows, self._field, vertices, np.repeat(credibility, [len(t.path) for t in traces]))

    def _by_position(self, courses: Courses, credibility: Array, places: Array) -> Array:
        line, distances, spread, _ = courses.nearest(places)
        near = _NEAR * self.sites.spacing(places)
        return credibility[line] * (ndtr((near - distances) / spread) - ndtr((-near - distances) / spread))

    def _by_windows(self, field: StepField, vertices: cKDTree, credibility: Array, places: Array) -> Array:
        distances, vertex = vertices.query(places)
        remote = distances / (4 * self.sites.spacing(places))
        near, result = remote < 2, np.zeros(len(places))
        if near.any():
            fading = credibility[vertex[near]] * np.exp(-(remote[near] ** 4))
            result[near] = np.minimum(field.edge_signs(places[near])[:, 2] * fading, 1)
        return result
