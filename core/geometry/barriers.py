"""Lines that nothing crosses, laid out on the data's chart: their closed areas, and the corners that paths turn at."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..base import checks
from ..base.checks import Array, InputError, too_many_vertices
from ..base.options import MAX_BARRIER_VERTICES
from .lines import BreakLine
from .network import chains_of, nearest_on, network_of, subdivided
from .polygons import crossing_sums
from .simplify import Simplified
from .space import Chart, Geographic, embed

Lines = Sequence[Any]  # each an (n, 2) array of vertices, or a BreakLine

# In diameters of the data: the gap between lines that counts as closed; how far off its vertex a path turns; and a
# shift in an odd direction, which leaves no place exactly on a line.
_JOINED, _CLEARANCE, _NUDGE = 1e-5, 2e-8, np.array([-0.8414709848e-9, -0.5403023059e-9])
_EXACT_VERTICES = 500
_DETAIL = 0.25  # of the usual distance to the nearest site
_LONGEST_DEGREES = 0.25  # a segment that is straight in degrees is curved on the chart


def _as_lines(barriers: Lines) -> list[Array]:
    lines = [
        checks.as_numbers("barrier", line.coordinates if isinstance(line, BreakLine) else line) for line in barriers
    ]
    for line in lines:
        if line.ndim != 2 or line.shape[1] != 2 or len(line) < 2:
            raise InputError(
                f"A barrier has shape {line.shape}; each must be two or more rows of x and y. Pass a list of lines, "
                "such as [[(0, 0), (1, 0)]]."
            )
        checks.require_finite("barrier's coordinates", line)
    if (count := sum(map(len, lines))) > MAX_BARRIER_VERTICES:
        raise too_many_vertices(f"{count:,}")
    return lines


class Spots(NamedTuple):
    """Places on the chart, the number of the closed area that each is in, and the chart's stretch there."""

    flat: Array
    area: Array
    stretch: Array

    def at(self, rows: Array) -> Spots:
        return Spots(self.flat[rows], self.area[rows], self.stretch[rows])


class Barriers:
    """``chains`` are the lines between tips and junctions, and ``segments`` is (s, 2 ends, 2).

    A shortest path turns only at ``corners``, which lie just off the vertices that have more than half a turn of open
    ground round them. ``walls`` (corners, 2, 2) are the directions of the two edges that bound that ground.
    """

    def __init__(self, barriers: Lines, chart: Chart, geographic: Geographic, diameter: float, spacing: float) -> None:
        self._chart, lines = chart, _as_lines(barriers)
        lines = [subdivided(line, _LONGEST_DEGREES) for line in lines] if geographic else lines
        lines = [chart.project(embed(line, geographic)) for line in lines]
        size = diameter or float(np.abs(np.vstack(lines)).max()) or 1.0
        self.margin, self._joined = _CLEARANCE * size, _JOINED * size
        network = network_of(lines, self._joined, MAX_BARRIER_VERTICES)
        if network is None:
            raise too_many_vertices("so many crossings that they make too many")
        vertices, edges = network[0] + _NUDGE * size, network[1]
        if not len(edges):
            raise InputError("The barriers have a length of 0; each must join two different places. Draw them again.")
        self.tolerance = _DETAIL * spacing if len(vertices) > _EXACT_VERTICES else 0.0
        self._simplified = Simplified(vertices, chains_of(edges), self.tolerance)
        self.chains = [vertices[chain] for chain in self._simplified.chains]
        edges = np.vstack([np.column_stack([chain[:-1], chain[1:]]) for chain in self._simplified.chains])
        self.segments = vertices[edges]
        self._boxes = np.vstack([self.segments.min(axis=1).T, self.segments.max(axis=1).T])
        self._trace_areas(vertices, edges)
        self.length = float(np.linalg.norm(np.diff(self.segments, axis=1), axis=2).sum())
        self._step = max(spacing, self.length / 200_000)
        self._marks = cKDTree(np.vstack([subdivided(chain, self._step) for chain in self.chains]))

    def _trace_areas(self, vertices: Array, edges: Array) -> None:
        """Half-edge h runs from ``starts[h]``, and h + e is its reverse. Following the left hand goes round an area."""
        count, starts, ends = len(edges), edges.T.ravel(), edges[:, ::-1].T.ravel()
        directions = vertices[ends] - vertices[starts]
        angles = np.arctan2(directions[:, 1], directions[:, 0])
        order = np.lexsort([angles, starts])
        first, last = (np.searchsorted(starts[order], starts[order], side) for side in ("left", "right"))
        following = np.empty(2 * count, int)  # the next half-edge anticlockwise from the same vertex
        following[order] = order[np.where(np.arange(2 * count) + 1 < last, np.arange(2 * count) + 1, first)]

        links = np.arange(2 * count), (following + count) % (2 * count)
        outline = connected_components(coo_matrix((np.ones(2 * count), links), (2 * count,) * 2), directed=False)[1]
        # Each outline gets a random number. Summing their changes along a ray then names the area that it starts in.
        numbers = np.random.default_rng(0).integers(1 << 36, size=outline.max() + 1).astype(float)[outline]
        changes = numbers[:count] - numbers[count:]
        self._borders, self._changes = self.segments.reshape(-1, 4)[changes != 0], changes[changes != 0]

        opening = 2 * np.pi - (angles - angles[following]) % (2 * np.pi)
        wide = np.flatnonzero(opening > np.pi + 1e-9)
        middle = angles[wide] + opening[wide] / 2
        self.corners = vertices[starts[wide]] + self.margin * np.column_stack([np.cos(middle), np.sin(middle)])
        self.walls = (directions / np.hypot(*directions.T)[:, None])[np.column_stack([wide, following[wide]])]
        self.corner_areas = self._areas(self.corners)

    def _areas(self, flat: Array) -> Array:
        return crossing_sums(self._borders, flat, self._changes)

    def locate(self, positions: Array) -> Spots:
        flat = self._simplified.on_own_side(self._chart.project(positions), self.margin / 4)
        return Spots(flat, self._areas(flat), self._chart.stretch(flat))

    def clearance(self, positions: Array, wanted: float) -> Array:
        """At most the distance on the ground to the nearest barrier, which may be given as ``wanted`` beyond that."""
        flat, slack = self._chart.project(positions), self._step / 2 + self.tolerance
        stretch = self._chart.stretch(flat) * (1.3 if self._chart.curved else 1)
        farthest = min(wanted, 1e100) * 1.001 * stretch.max(initial=1) + slack
        gaps = np.minimum(self._marks.query(flat, distance_upper_bound=farthest)[0], farthest)
        return np.maximum(gaps - slack, 0) / stretch

    def within(self, positions: Array, reach: Array | float) -> Array:
        """Whether a barrier may lie within each position's reach."""
        return self.clearance(positions, float(np.max(reach, initial=0))) <= reach

    def in_box(self, low: Array, high: Array) -> Array:
        """The segments that may enter a box on the chart."""
        left, bottom, right, top = self._boxes
        return self.segments[(left <= high[0]) & (right >= low[0]) & (bottom <= high[1]) & (top >= low[1])]

    def count_on_lines(self, positions: Array) -> int:
        near = self._chart.project(positions[self.within(positions, self._joined)])
        count = 0
        for part in np.array_split(near, 1 + len(near) // 100) if len(near) else []:
            segments = self.in_box(part.min(axis=0) - self.margin, part.max(axis=0) + self.margin)
            count += int((nearest_on(segments[:, 0], segments[:, 1], part[:, None])[1] < self.margin).any(axis=1).sum())
        return count
