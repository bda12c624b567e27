"""Break lines: the one result type of every method that finds cliffs, and the joining of segments into lines."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..base import checks
from ..base.checks import Array
from .space import Geographic, embed, path_length, unembed


@dataclass(frozen=True, eq=False)
class BreakLine:
    """A polyline with the higher side on its left. ``jump`` is its mean height, and ``length`` is on the ground.

    A tested line has a ``p_value``. A candidate has a ``recurrence``: the share of subsamples with a border there.

    >>> BreakLine(np.array([[0.0, 0.0], [3.0, 4.0]]), jump=2.0, length=5.0).closed
    False
    """

    coordinates: Array
    jump: float
    length: float
    p_value: float | None = None
    recurrence: float | None = None

    @property
    def closed(self) -> bool:
        return bool((self.coordinates[0] == self.coordinates[-1]).all())


def line_through(positions: Array, geographic: Geographic, jump: float, p_value: float | None = None) -> BreakLine:
    """The line through embedded positions. Its longitudes run on past ±180° where it crosses the antimeridian."""
    coordinates = unembed(positions, geographic).copy()
    if geographic:
        coordinates[:, 0] -= 360 * np.r_[0, np.cumsum(np.round(np.diff(coordinates[:, 0]) / 360))]
    return BreakLine(coordinates, float(jump), path_length(positions), p_value)


def select_lines(
    lines: list[BreakLine], min_jump: float | None = None, min_length: float | None = None
) -> list[BreakLine]:
    """The lines that are high and long enough, strongest first."""
    checks.non_negative("least jump", min_jump)
    checks.non_negative("least length", min_length)
    kept = [line for line in lines if line.jump >= (min_jump or 0) and line.length >= (min_length or 0)]
    return sorted(kept, key=lambda line: -line.jump * line.length)


def chain_segments(starts: Array, ends: Array) -> list[list[int]]:
    """Join directed segments, given by vertex numbers, head to tail. Chains stop at junctions; rings are kept."""
    if not len(starts):
        return []
    vertices = int(max(starts.max(), ends.max())) + 1
    passable = (np.bincount(starts, minlength=vertices) == 1) & (np.bincount(ends, minlength=vertices) == 1)
    leaving = np.full(vertices, -1)
    leaving[starts] = np.arange(len(starts))
    following = np.where(passable[ends], leaving[ends], -1).tolist()
    used = [False] * len(starts)
    chains = []
    for first in np.argsort(passable[starts], kind="stable").tolist():  # open ends first, so only rings remain
        chain, segment = [], first
        while segment >= 0 and not used[segment]:
            used[segment] = True
            chain.append(segment)
            segment = following[segment]
        if chain:
            chains.append(chain)
    return chains


def runs(flags: Array) -> Iterator[tuple[int, int]]:
    """The start and end of each stretch of true flags."""
    edges = np.flatnonzero(np.diff(np.r_[0, flags.astype(np.int8), 0])).tolist()
    return zip(edges[::2], edges[1::2])


def clip_lines(
    lines: list[BreakLine], keep: Callable[[Array], Array], step: float, geographic: Geographic
) -> list[BreakLine]:
    """The parts of lines whose coordinates pass a test, which is made about every ``step`` along them.

    A crumb that is shorter than a step is dropped, unless it is the most that is left of its line.
    """
    if not lines:
        return []
    dense, originals = [], []
    for line in lines:
        pieces = np.clip(np.ceil(np.hypot(*np.diff(line.coordinates, axis=0).T) / step), 1, 200).astype(int)
        knots = np.r_[0, np.cumsum(pieces)]
        dense.append(np.column_stack([np.interp(np.arange(knots[-1] + 1), knots, c) for c in line.coordinates.T]))
        originals.append(knots)
    middles = keep(np.concatenate([(points[1:] + points[:-1]) / 2 for points in dense]))
    verdicts = np.split(middles, np.cumsum([len(points) - 1 for points in dense])[:-1])
    clipped = []
    for line, points, knots, kept in zip(lines, dense, originals, verdicts):
        parts = [points[np.r_[start, knots[(knots > start) & (knots < end)], end]] for start, end in runs(kept)]
        shortest = min(step, max(map(path_length, parts), default=0))
        clipped += [
            replace(line, coordinates=part, length=path_length(embed(part, geographic)))
            for part in parts
            if path_length(part) >= shortest
        ]
    return clipped
