"""Tests a guide for a faint step, by adding up the evidence along all the lines that run near it.

The evidence Z is the mean of the step's likelihood ratio, over a prior of heights, starts, and paths that bend at
random. It is the mean and not the best, so the freedom of the path is paid for: on an unbroken map Z has the
expectation 1, and ever reaches c with a chance of at most 1/c (Ville's inequality). Leaving out the paths far from the
guide can only lower Z. The sum is exact, by the forward recursion of a Markov chain. Its state is a stride's bend,
and its offset and slope from the guide.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import softmax

from ..base.checks import Array
from ..base.execution import advance, map_chunks, portion
from ..geometry.contours import smooth_path
from ..geometry.network import cross, is_ring, leftward
from .innovations import STRIDE, Innovations
from .seeds import seeds
from .sites import Sites

CREDIBLE = 100  # false alarms; a line with more does not even show in the probabilities
_HEIGHTS = np.array([1.7, 2.5, 3.7, 6.0])  # in local errors
_STEP = 0.1  # between offsets, in strides; and so between slopes
_OFFSETS, _SLOPES = np.arange(-11, 12), np.arange(-5, 6)
# In radians, a stride turns by its state's bend, plus a Cauchy draw of its state's scale, which allows corners.
# The last state winds, as a river or a parish boundary does.
_BENDS, _TURNS = np.r_[0.12 * np.arange(-3, 4), 0], np.r_[np.full(7, 0.015), 0.3]
_ARCS = softmax(-3.3 * np.abs(np.arange(7) - np.arange(7)[:, None]) - 0.3 * np.abs(np.arange(-3, 4)), axis=1)
_SWITCH, _WINDING = 0.02, 1 / 3  # the chances of a change between arcs and winding, and of winding from the start
_REBENDING = np.block([[(1 - _SWITCH) * _ARCS, np.full((7, 1), _SWITCH)], [_SWITCH * _ARCS[3], 1 - _SWITCH]])
_FIRST_STATE = np.r_[(1 - _WINDING) * _ARCS[3], _WINDING]
_SMOOTHING = 0.8  # of a guide, in strides
_FEWEST_STRIDES = 4  # a shorter line rests on a few sites, which the test in windows judges better
_BEYOND, _AHEAD = 2, 16  # strides that are searched past a guide's ends, and past those of a line that is growing
_HOPELESS = 1.0  # in log Z, below what an unbroken map reaches once
_STARTS_PER_SITE = 0.1  # Ville's bound would take 1, and is some 30 times too cautious; set on unbroken maps
_GAIN = 0.3  # in log Z, for a line to be grown again


def _guide(sites: Sites, path: Array, beyond: int, bend: float) -> Array:
    """Nodes a stride apart, along the path without its wiggles, and on past its ends in a bend."""
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(path, axis=0).T) / (STRIDE * sites.spacing(path[1:])))]
    marks = np.linspace(0, along[-1], max(round(along[-1]), 2) + 1)
    nodes = smooth_path(np.column_stack([np.interp(marks, along, axis) for axis in path.T]), is_ring(path), _SMOOTHING)
    ahead, ends = np.arange(1, 1 + beyond * (not is_ring(path))), nodes @ [1, 1j]
    before, after = (
        last + (last - inner) * np.cumsum(np.exp(1j * side * bend * ahead))
        for side, (last, inner) in ((-1, ends[:2]), (1, ends[:-3:-1]))
    )
    return np.r_[_among(sites, before)[::-1], ends, _among(sites, after)].view(float).reshape(-1, 2)


def _among(sites: Sites, nodes: Array) -> Array:
    """Complex nodes, up to the last with a site within a stride. Beyond that, nothing could tell against a line."""
    distances, nearest = sites.tree.query(nodes.view(float).reshape(-1, 2))
    return nodes[: 1 + np.flatnonzero(distances < STRIDE * sites.spacing(sites.flat[nearest])).max(initial=-1)]


def _turning(turns: Array) -> Array:
    """(turns, bends, slopes, slopes): the chance of each change of slope, where the guide itself turns so much."""
    changes = np.arctan(_STEP * _SLOPES) - np.arctan(_STEP * _SLOPES)[:, None] - _BENDS[:, None, None]
    angles, half = np.add.outer(turns, changes) / _TURNS[:, None, None], _STEP / 2 / _TURNS[:, None, None]
    return np.arctan2(2 * half, 1 + angles**2 - half**2) / np.pi


def _clearest(ratios: Array, turns: Array, least: float) -> tuple[float, int, Array] | None:
    """For ratios (strides, heights, 1, offsets, slopes): the peak of log Z, the line's first stride and its offsets.

    There is no line unless the peak is above the ``least``.
    """
    start = STRIDE**2 * _STEP**2 / (2 * np.pi) / len(_HEIGHTS) * _FIRST_STATE[:, None, None]
    origins, slopes = np.arange(len(_OFFSETS))[:, None] - _SLOPES, np.arange(len(_SLOPES))
    inside, origins = (origins >= 0) & (origins < len(_OFFSETS)), origins % len(_OFFSETS)

    def rebent(states: Array, matrix: Array) -> Array:
        return (matrix @ states.reshape(*states.shape[:2], -1)).reshape(states.shape)

    # Each stride's states are scaled to sum to 1. They are kept as they arrive, before their own ratios.
    moved, arrived, totals = [], [], [0.0]
    turning = _turning(np.r_[0, turns[: len(ratios) - 1]])
    states = np.zeros((len(_HEIGHTS), len(_BENDS), *inside.shape))
    for stride, ratio in enumerate(ratios):
        moved.append(states[:, :, origins, slopes] * inside)
        carried = rebent(moved[-1], _REBENDING.T) @ turning[stride]
        arrived.append(carried + start * math.exp(-totals[-1]) + 1e-300)
        states = arrived[-1] * ratio
        totals.append(totals[-1] + math.log(states.sum()))
        states /= states.sum()
    if (peak := max(totals[1:])) <= least:
        return None
    stride = max(number for number, each in enumerate(totals[1:]) if each > peak - _GAIN)
    chances = arrived[stride] * ratios[stride]
    chances /= chances.sum()
    offsets = [np.sum(chances * (_OFFSETS[:, None] + _SLOPES))]
    while True:  # back, until the line has more likely than not begun
        offsets.append(chances.sum(axis=(0, 1, 3)) @ _OFFSETS / chances.sum())
        back = (chances / arrived[stride]) @ turning[stride].swapaxes(1, 2)
        chances[:, :, origins, slopes] = moved[stride] * rebent(back, _REBENDING)
        if chances.sum() < 0.5:
            return peak, stride, _STEP * np.array(offsets[::-1])
        stride -= 1


def _along(
    white: Innovations, path: Array, least: float, beyond: int = _BEYOND, bend: float = 0, width: float = 0
) -> Iterator[tuple[Array, float]]:
    """The stretches near a path that have at least some log Z, with that. The first is the clearest."""
    nodes = _guide(white.sites, path, beyond, bend)
    along = np.diff(nodes, axis=0)
    turns = np.arctan2(cross(along[:-1], along[1:]), np.sum(along[:-1] * along[1:], axis=1))
    middles, slopes = np.broadcast_arrays(_STEP * (_OFFSETS[:, None] + _SLOPES / 2), _STEP * _SLOPES)
    bends = (np.r_[turns[0], turns] + np.r_[turns, turns[-1]]) / 2
    pull, size = white.sums(nodes, bends, middles.ravel(), slopes.ravel()).reshape(2, -1, 1, *slopes.shape)
    if width:  # a ramp is as high as it takes to stand out as much as the step
        of_step = size.mean()
        pull, size = white.sums(nodes, bends, middles.ravel(), slopes.ravel(), width).reshape(2, *size.shape)
        pull, size = pull * math.sqrt(of_step / size.mean()), size * (of_step / size.mean())
    ratios = np.exp(pull * _HEIGHTS[:, None, None] - size * _HEIGHTS[:, None, None] ** 2 / 2)[:, :, None]
    across = np.gradient(nodes, axis=0)
    across, waiting = leftward(across) * np.hypot(*across.T)[:, None], [(0, len(ratios))]
    while waiting:
        first, last = waiting.pop()
        if last - first >= _FEWEST_STRIDES and (line := _clearest(ratios[first:last], turns[first:], least)):
            evidence, start, offsets = line
            rows = first + start + np.arange(len(offsets))
            waiting += [(first, rows[0]), (rows[-1], last)]
            if len(rows) > 2:
                yield nodes[rows] + offsets[:, None] * across[rows], evidence


def _grown(white: Innovations, path: Array, evidence: float) -> tuple[Array, float]:
    """Looks on past both ends in each of some bends, for as long as one gains evidence."""
    bends, failures = itertools.cycle(_BENDS[[3, 2, 4, 1, 5]].tolist()), 0
    while failures < 5:
        before = evidence
        path, evidence = next(_along(white, path, evidence, _AHEAD, next(bends)), (path, evidence))
        if evidence < math.log(_STARTS_PER_SITE * len(white.sites)) - _HOPELESS:
            break
        failures = failures + 1 if evidence < before + _GAIN else 0
    return path, evidence


def _is_slope(white: Innovations, path: Array, evidence: float) -> bool:
    """Whether a ramp on the same paths has more evidence. One that is steep for its map adds up just as a step does."""
    return next(_along(white, path, evidence, width=1), None) is not None


def may_continue(white: Innovations, path: Array) -> bool:
    """Whether a path from a known line's end has odds of 20 to 1, once its own freedom to bend is paid for."""
    is_short = len(_guide(white.sites, path, 0, 0)) <= _FEWEST_STRIDES
    return is_short or next(_along(white, path, math.log(20), 0), None) is not None


def faint_lines(
    white: Innovations, candidates: Sequence[Array], sure: Sequence[Array] = ()
) -> list[tuple[Array, float]]:
    """Paths near the candidates or seeds, clearest first, and how many as clear an unbroken map would have.

    A line that is already ``sure`` needs no seeds, and if it is closed it cannot grow.
    """
    sites, lines = white.sites, []
    starts = _STARTS_PER_SITE * len(sites)
    least = math.log(starts / CREDIBLE)
    with portion(0, 0.2):
        guides = [*candidates, *seeds(sites, white.null, math.log(starts), sure)]
    with portion(0.2, 0.5):
        parts = list(map_chunks(lambda path: list(_along(white, path, least)), guides))
    known = np.vstack([np.empty((0, 2)), *filter(is_ring, sure)])
    found = sorted((each for part in parts for each in part), key=lambda each: -each[1])
    for number, (path, evidence) in enumerate(found):
        advance(0.5 + 0.5 * number / len(found))
        if np.mean(cKDTree(known).query(path)[0] < sites.spacing(path)) < 0.7:
            lines.append(_grown(white, path, evidence))
            known = np.vstack([known, lines[-1][0]])
    lines.sort(key=lambda each: -each[1])
    return [
        (path, starts * math.exp(-evidence))
        for path, evidence in lines
        if len(path) > _FEWEST_STRIDES and not _is_slope(white, path, evidence)
    ]
