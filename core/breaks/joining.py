"""Makes one set of lines from those of several searches: trims their ends, drops repeats, and joins the pieces."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import checkpoint
from ..geometry.lines import runs
from ..geometry.network import is_ring
from ..geometry.space import path_length
from .following import may_continue
from .innovations import Innovations
from .point_breaks import Trace
from .sites import Sites

_SAME_LINE = 2.0  # in spacings
_SHORTEST = 1.5  # in spacings
# z-scores for what a search adds to a known line. A path that leaves one midway owes its evidence to that line.
_TO_CONTINUE, _TO_BRANCH = 2.5, 5.5
_WIDEST_JOIN = 4.0  # in spacings
_FADED = 0.3  # of a line's usual height
_BEYOND = 0.5  # in spacings
_AGAINST = 1.0


def trimmed(trace: Trace, sites: Sites, white: Innovations, is_sure: bool) -> Trace:
    """Without ends where the step has faded. A wide window still sees it there, from the part that it holds.

    A sure line keeps an end unless the data speak against it. Any other keeps only what they speak for.
    """
    if is_ring(trace.path):
        return trace
    starts, (pull, size) = white.support_along(trace.path)
    if pull.sum() <= 0:
        return trace
    toll, against = (0.0, _AGAINST) if is_sure else (pull.mean() / 2, 0.0)
    gains = np.r_[0, np.cumsum(pull - _FADED * size * pull.sum() / size.sum() - toll)]
    last = int(np.argmax(gains - np.minimum.accumulate(gains)))
    first = int(np.argmin(gains[: last + 1]))
    first, last = first * (gains[first] < -against), last if gains[last] - gains[-1] > against else -1
    # A contour stops between the last two sites, which is short of where the data end.
    start, end, entering, leaving = _ends(trace.path, 2 * (spacing := sites.spacing(trace.path[[0, -1]])).mean())
    before = [start - _BEYOND * spacing[0] * entering] if first == 0 else []
    after = [end + _BEYOND * spacing[1] * leaving] if last == -1 else []
    return trace._replace(path=np.vstack([*before, trace.path[starts[first] : starts[last] + 1], *after]))


def _novel_parts(trace: Trace, known: Sequence[Trace], sites: Sites, white: Innovations) -> list[Trace]:
    """The stretches that no known line runs beside in the same direction."""
    path, spacing = trace.path, sites.spacing(trace.path)
    repeated = np.zeros(len(path), bool)
    low, high = path.min(axis=0) - _SAME_LINE * spacing.max(), path.max(axis=0) + _SAME_LINE * spacing.max()
    for other in known:
        if (other.path.min(axis=0) <= high).all() and (other.path.max(axis=0) >= low).all():
            distances, vertex = cKDTree(other.path).query(path)
            ahead = np.gradient(other.path, axis=0)[vertex]
            alike = np.sum(np.gradient(path, axis=0) * ahead, axis=1) > 0
            outward = (1 * (vertex == len(other.path) - 1) - (vertex == 0)) * (not is_ring(other.path))
            beyond = outward * np.sum((path - other.path[vertex]) * ahead, axis=1) > 0.7 * distances * np.hypot(
                *ahead.T
            )
            repeated |= alike & ~beyond & (distances < _SAME_LINE * spacing)
    if not repeated.any():
        return [trace]
    tips = (
        np.array([other.path[[-1, 0]] for other in known if not is_ring(other.path)]).reshape(-1, 2, 2).swapaxes(0, 1)
    )
    parts = []
    for start, end in runs(~repeated):
        if path_length(path[start:end]) >= _SHORTEST * spacing[start:end].mean():
            pull, size = white.support_along(path[start:end])[1].sum(axis=1)
            gaps = np.hypot(*(path[[start, end - 1], None] - tips).T)  # (known lines, 2)
            continues = bool((gaps < _WIDEST_JOIN * spacing[[start, end - 1]]).any())
            z = pull / np.sqrt(size + 1e-300)
            if z > _TO_BRANCH or (continues and z > _TO_CONTINUE and may_continue(white, path[start:end])):
                parts.append(trace._replace(path=path[start:end]))
    return parts


def without_repeats(traces: Sequence[Trace], sites: Sites, white: Innovations) -> list[Trace]:
    """Earlier traces have precedence."""
    kept: list[Trace] = []
    for trace in traces:
        checkpoint()
        kept += _novel_parts(trace, kept, sites, white)
    return kept


def _ends(path: Array, reach: float) -> Array:
    """The path's start and end, and its directions there over about a distance."""
    directions = []
    for each in (path, path[::-1]):
        inner = min(int(np.searchsorted(np.cumsum(np.hypot(*np.diff(each, axis=0).T)), reach)) + 1, len(each) - 1)
        directions.append((each[inner] - each[0]) / max(np.hypot(*(each[inner] - each[0])), 1e-300))
    return np.array([path[0], path[-1], directions[0], -directions[1]])


def joined(traces: Sequence[Trace], sites: Sites) -> list[Trace]:
    """Pieces that run on from each other across a short gap become one line, as clear as the clearest of them."""
    rings = [trace for trace in traces if is_ring(trace.path)]
    pieces = [trace for trace in traces if not is_ring(trace.path)]
    if not pieces:
        return rings
    spacing = sites.spacing(np.array([piece.path[-1] for piece in pieces]))
    starts, ends, entering, leaving = np.array([_ends(p.path, 2 * s) for p, s in zip(pieces, spacing)]).swapaxes(0, 1)
    links = []
    for first, near in enumerate(cKDTree(starts).query_ball_point(ends, _WIDEST_JOIN * spacing)):
        for second in near:
            gap = (starts[second] - ends[first]) / spacing[first]
            onward = min(gap @ leaving[first], gap @ entering[second]) >= 0.5 * (np.hypot(*gap) - 1)
            if onward and leaving[first] @ entering[second] > -0.2:
                links.append((float(np.hypot(*gap)), first, second))
    following: dict[int, int] = {}
    for _, first, second in sorted(links):
        if first not in following and second not in following.values():
            following[first] = second
    lines, used = [], set()
    for head in sorted(range(len(pieces)), key=lambda number: number in following.values()):  # rings come last
        chain, number = [], head
        while number >= 0 and number not in used:
            used.add(number)
            chain.append(pieces[number])
            number = following.get(number, -1)
        if chain:
            path = np.vstack([*(piece.path for piece in chain), chain[0].path[: int(number == head)]])
            jump = np.average([each.jump for each in chain], weights=[path_length(each.path) for each in chain])
            lines.append(Trace(path, float(jump), min(piece.false_alarms for piece in chain)))
    return rings + lines
