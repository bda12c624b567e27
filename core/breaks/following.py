"""Follows a faint step through the points, adding up its evidence along the line.

With e the sites' innovations and u the pattern that a unit step along a path would leave in them, a step of height h
has the likelihood ratio exp(h·Σue − h²·Σu²/2). The evidence Z is the mean of that ratio over a prior of heights and of
paths that bend at random. It is the mean and not the best, so the freedom of the path is paid for: on an unbroken map
Z has the expectation 1, and ever reaches c with a chance of at most 1/c (Ville's inequality).

Z is computed with a particle filter. Each particle is a path, which grows a stride at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import advance, checkpoint
from .innovations import Innovations
from .sites import Sites

_PARTICLES = 500
_STRIDE = 1.5  # in spacings
_HEIGHTS = np.array([1.7, 2.5, 3.7])  # in local errors
_WOBBLES = np.array([0.006, 0.03, 0.1])  # in radians per stride: how fast a path's heading and its bend wander
_CHANGE_CHANCE, _CORNER_CHANCE = 0.03, 0.01
_TIGHTEST = 0.45  # radians per stride
_TOLL = 0.03  # off log Z for each stride, so that a line does not run on where nothing is known
_AS_GOOD = 0.7  # a line ends where log Z was last this near its peak
_HOPELESS = 7.0  # how far log Z may fall from its peak
_NEAR_SITES = 40
_WIDEST_GAP = 3.0  # in spacings
_TO_CONTINUE = 1.5  # in log Z
_MOST_RETRACED = 15  # strides
_FEWEST_STRIDES = 4  # a shorter line rests on a few sites, which the test in windows judges better
_LEAST_SEED = 2.8  # z
_PATIENCE = 15  # seeds that may lead nowhere before the search ends
_STARTS_PER_SITE = 0.3  # the independent places and headings to start from; set on the unbroken maps of the benchmark


class Followed(NamedTuple):
    """The mean path up to the peak of the evidence, log Z there, and the heading at its end."""

    path: Array
    evidence: float
    heading: float


def _patterns(
    sites: Sites, white: Innovations, places: Array, heading: Array, bend: Array, stride: float
) -> tuple[Array, Array]:
    """Some sites, and u (particles, sites), which is 0 but beside each one's stride. ``places`` are their middles."""
    beside = np.unique(sites.nearest(places[:: 1 + len(places) // 8], _NEAR_SITES)[1])
    felt, columns = np.unique(white.members[beside].ravel(), return_inverse=True)
    weights = np.zeros((len(beside), len(felt)), np.float32)
    weights[np.arange(len(beside))[:, None], columns.reshape(len(beside), -1)] = white.rows[beside]
    # In strides from the first particle, single precision is enough.
    origin = places[0]
    (x, y), (cos, sin) = (places - origin).T / stride, (np.cos(heading), np.sin(heading))
    forward = np.column_stack([cos, sin, -cos * x - sin * y]).astype(np.float32)
    leftward = np.column_stack([-sin, cos, sin * x - cos * y]).astype(np.float32)

    def located(rows: Array) -> Array:
        return np.vstack([(sites.flat[rows] - origin).T / stride, np.ones(len(rows))]).astype(np.float32)

    # A site is on the high side of an arc where left > turn/2·distance², which is linear in x, y, 1 and x² + y².
    turn, near, at = bend.astype(np.float32)[:, None], located(beside), located(felt)
    squared = np.column_stack([-2 * x, -2 * y, x * x + y * y, np.ones(len(x))]).astype(np.float32)
    arcs = np.pad(leftward, ((0, 0), (0, 1))) - turn / 2 * squared
    high = arcs @ np.vstack([at, at[0] ** 2 + at[1] ** 2]) > 0  # (particles, felt)
    # On a bend a stride's share is a wedge, or the sites inside it would be counted again and again.
    own = np.abs(forward @ near) < 0.5 * (1 - turn * (leftward @ near))
    return beside, (high.astype(np.float32) @ weights.T) * own


def follow(
    sites: Sites, white: Innovations, generator: Generator, known: cKDTree, start: Array, heading: float, side: int
) -> Followed:
    """Follow a step that is high on the left, or on the right if ``side`` is −1, from about a place and heading.

    It gives up after long among the ``known`` vertices of other lines.
    """
    count, spacing = _PARTICLES, float(sites.spacing(start[None])[0])
    headings, bends = generator.normal(heading, 0.2, count), generator.normal(0, generator.choice([0.01, 0.15], count))
    places = start + np.outer(generator.normal(0, 0.6 * spacing, count), [-np.sin(heading), np.cos(heading)])
    wobbles = generator.choice(_WOBBLES, count)
    ratios = np.zeros((count, len(_HEIGHTS)))  # each particle's log ratio so far, at each height
    visited, parents, trail, errors = [places], [], [start], []
    evidence, peak, best = 0.0, -np.inf, (0, heading)
    retraced = 0
    while evidence > peak - _HOPELESS and len(trail) < len(sites) and retraced < _MOST_RETRACED:
        checkpoint()
        spacing = min(float(sites.spacing(trail[-1][None])[0]), 1.3 * spacing)
        stride = _STRIDE * spacing
        wobbles = np.where(generator.random(count) < _CHANGE_CHANCE, generator.choice(_WOBBLES, count), wobbles)
        corners = (generator.random(count) < _CORNER_CHANCE) * generator.uniform(-1.7, 1.7, count)
        bends = np.clip(bends * (1 - wobbles) + generator.normal(0, wobbles), -_TIGHTEST, _TIGHTEST)
        headings = headings + bends + generator.normal(0, wobbles) + corners
        ahead = np.column_stack([np.cos(headings), np.sin(headings)])
        places = places + stride * (ahead + ahead[:, ::-1] * [-1, 1] * generator.normal(0, wobbles)[:, None])
        beside, u = _patterns(sites, white, places - stride * ahead / 2, headings, bends, stride)
        # A step keeps its height in the values' units, so it stands out more where the errors are smaller.
        errors.append(np.log(white.error[beside]).mean())
        u *= np.clip(np.exp(np.mean(errors[-20:])) / white.error[beside], 0.6, 1.6)
        pull, size = u @ white.e[beside], np.einsum("pk,pk->p", u, u)
        before = reduce(np.logaddexp, ratios.T)
        ratios = ratios + side * pull[:, None] * _HEIGHTS - size[:, None] * _HEIGHTS**2 / 2
        gains = reduce(np.logaddexp, ratios.T) - before
        shares = np.cumsum(np.exp(gains - gains.max()))
        evidence += gains.max() + np.log(shares[-1] / count) - _TOLL
        chosen = np.searchsorted(shares, (np.arange(count) + generator.random()) / count * shares[-1] * (1 - 1e-12))
        places, headings, bends, wobbles, ratios = (each[chosen] for each in (places, headings, bends, wobbles, ratios))
        visited.append(places)
        parents.append(chosen)
        trail.append(np.median(places, axis=0))
        peak = max(peak, evidence)
        if evidence > peak - _AS_GOOD:
            best = (len(parents), float(np.angle(np.exp(1j * headings).mean())))
        retraced += known.query(trail[-1])[0] < 2 * spacing
        met_itself = (np.hypot(*(np.array(trail[:-4]).reshape(-1, 2) - trail[-1]).T) < 1.7 * stride).any()
        if met_itself or sites.tree.query(trail[-1])[0] > _WIDEST_GAP * spacing:
            break
    path, line = [], np.arange(count)
    for number in range(best[0], -1, -1):
        path.append(visited[number][line].mean(axis=0))
        line = parents[number - 1][line]
    while len(path) > 2 and sites.tree.query(path[0])[0] > sites.spacing(path[1][None])[0]:
        del path[0]  # it ran on past the last sites
    return Followed(np.array(path[::-1]), float(peak), best[1])


def support_along(sites: Sites, white: Innovations, path: Array) -> tuple[Array, Array]:
    """For a path that is given, in strides: the vertex at which each starts, and Σue and Σu² (2, strides)."""
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(path, axis=0).T) / (_STRIDE * sites.spacing(path[1:])))]
    starts = np.unique(np.r_[np.unique(np.floor(along), return_index=True)[1], len(path) - 1])
    sums = np.zeros((2, len(starts) - 1))
    for number, (first, last) in enumerate(zip(starts, starts[1:])):
        checkpoint()
        east, north = path[last] - path[first]
        middle, heading = path[first : last + 1].mean(axis=0, keepdims=True), np.arctan2([north], east)
        beside, (u,) = _patterns(sites, white, middle, heading, np.zeros(1), np.hypot(east, north) + 1e-100)
        sums[:, number] = u @ white.e[beside], u @ u
    return starts, sums


def _beside(places: Array, directions: Array, found: Array, reach: Array) -> Array:
    """Which places lie by a line that runs their way. ``found`` has a row of x, y and direction for each vertex."""
    if not len(found):
        return np.zeros(len(places), bool)
    distances, vertex = cKDTree(found[:, :2]).query(places)
    return (distances < reach) & (np.sum(directions * found[vertex, 2:], axis=1) > 0)


def _whole_line(follow_from: Callable[[Array, float, int], Followed], half: Followed, needed: float) -> Followed:
    """A seed lies anywhere on its line. So turn at the end, and go back and forth while that gains evidence."""
    last, best = half, half._replace(evidence=-np.inf)
    for side in (-1, 1, -1, 1):
        last = follow_from(last.path[-1], last.heading + np.pi, side)
        gain = last.evidence - best.evidence
        best = last._replace(path=last.path[::side]) if gain > 0 else best
        if gain < 0.5 or last.evidence < needed - 2:
            break
    return best


def continuations(sites: Sites, white: Innovations, path: Array, seed: int) -> Iterator[Array]:
    """Paths that lead up to the start of a known one, or on from its end. Their start needed no search."""
    generator = np.random.default_rng(seed)
    for side in (-1, 1):
        end, reach = path[::side], float(sites.spacing(path[::side][-1:])[0])
        behind = np.flatnonzero(np.hypot(*(end - end[-1]).T) > 2 * reach).max(initial=0)
        east, north = end[-1] - end[behind]
        onward = follow(sites, white, generator, cKDTree(path[:0]), end[-1], float(np.arctan2(north, east)), side)
        if onward.evidence > _TO_CONTINUE:
            yield onward.path[::side]


def faint_lines(sites: Sites, white: Innovations, known: Sequence[Array], seed: int) -> Iterator[tuple[Array, float]]:
    """Paths away from the ``known`` ones, high on their left; and how many as clear an unbroken map would have."""
    generator, fruitless, found = np.random.default_rng(seed), 0, np.empty((0, 4))
    places, headings, z = white.seeds
    directions, reach = np.column_stack([np.cos(headings), np.sin(headings)]), 2 * sites.spacing(places)
    waiting, starts = z > _LEAST_SEED, np.log(_STARTS_PER_SITE * len(sites))
    vertices = cKDTree(np.vstack([np.empty((0, 2)), *known]))
    waiting &= vertices.query(places)[0] > 2 * reach
    follow_from = partial(follow, sites, white, generator, vertices)
    while waiting.any() and fruitless < _PATIENCE:
        advance(fruitless / _PATIENCE)
        n = int(np.argmax(z * waiting))
        waiting[n] = False
        half = follow_from(places[n] - reach[n] * directions[n], float(headings[n]), 1)
        if _beside(half.path, np.gradient(half.path, axis=0), found, reach[n]).mean() > 0.7:
            continue
        path, evidence, _ = _whole_line(follow_from, half, starts)
        fruitless += evidence < starts + 1
        if evidence > starts + 3:
            found = np.vstack([found, np.column_stack([path, np.gradient(path, axis=0)])])
            waiting &= ~_beside(places, directions, found, reach)
        if len(path) > _FEWEST_STRIDES:
            yield path, float(np.exp(starts - evidence))
