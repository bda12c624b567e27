"""Polynomial interpolation of a kernel's weights across a square of locations, and how many nodes that takes.

The error in the weight of any observation is kept below ε times its *envelope*: the root of the largest weight that it
could have in the square, or 1 for a compact kernel. ε is measured once for each size of square, by trying observations
at all distances and bearings.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..base.checks import Array
from .kernels import KERNELS, Kernel

_MOST_NODES = 36  # along an axis
_STEPS_PER_DOUBLING = 4
_SAFETY = 2.0  # for the worst case lying between those tried
_FAINTEST_FALL = 70.0


class Rule(NamedTuple):
    """So many ``nodes`` along each side, at so many ``levels`` of bandwidth, give a relative ``error`` of ε."""

    nodes: int
    levels: int
    error: float


@cache
def nodes_of(count: int) -> Array:
    """Chebyshev's nodes in (−1, 1)."""
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


@cache
def _from_polynomials(count: int) -> Array:
    degrees = np.arange(count)
    return np.cos(np.pi * np.outer(degrees + 0.5, degrees) / count) * np.where(degrees, 2, 1) / count


def shares_of(count: int, places: Array) -> Array:
    """(nodes, places): the share of each node's value in the polynomial at each place in [−1, 1]."""
    polynomials, doubled = np.ones((count, len(places))), 2 * places
    polynomials[1:2] = places
    for degree in range(2, count):
        np.subtract(doubled * polynomials[degree - 1], polynomials[degree - 2], out=polynomials[degree])
    return _from_polynomials(count) @ polynomials


def envelope(kernel: Kernel, gaps: Array, exponent: int) -> Array:
    """For observations so many bandwidths from the nearest location, and weights raised to an exponent."""
    if kernel.compact:
        return np.ones(gaps.shape)
    logs = kernel.log_ratio(np.square(np.maximum(gaps, 0)), np.zeros(()), np.ones(()))
    return np.exp(np.maximum(logs * (exponent / 2), -_FAINTEST_FALL))


def _probes(count: int) -> Array:
    """The error peaks at the ends and between the nodes."""
    return np.cos(np.pi * np.arange(count + 1) / count)


def _distances_to_try(kernel: Kernel, nearest: float, radius: float) -> Array:
    farthest = 1.0 if kernel.compact else radius + float(kernel.reach(np.zeros(()), np.ones(()), _FAINTEST_FALL))
    farthest = max(farthest, nearest)
    return np.r_[np.linspace(nearest, farthest, 24), np.minimum(nearest + radius * 2.0 ** np.arange(-2, 4), farthest)]


@cache
def _across(name: str, exponent: int, half: float, clearance: float, bend: float, tolerance: float) -> Rule | None:
    """For a square that reaches ``half`` bandwidths each way from its centre."""
    kernel, radius = KERNELS[name], half * math.sqrt(2)
    distances, bearings = _distances_to_try(kernel, clearance * half, radius), np.linspace(0, np.pi / 4, 3)
    east, north = (np.outer(distances, turn(bearings)).reshape(-1, 1, 1) for turn in (np.cos, np.sin))
    allowed = envelope(kernel, distances - radius, exponent).repeat(len(bearings))

    def weights(places: Array) -> Array:
        x, y = places[:, None], places
        # On a stereographic map, d² also has a factor whose pole is 1/bend away.
        return kernel.continued(((half * x - east) ** 2 + (half * y - north) ** 2) / (1 + bend * x) ** 2) ** exponent

    for count in (*range(2, 16), *range(16, _MOST_NODES + 1, 2)):
        shares = shares_of(count, _probes(count))
        errors = np.abs(shares.T @ weights(nodes_of(count)) @ shares - weights(_probes(count))).max(axis=(1, 2))
        if (error := _SAFETY * float((errors / allowed).max())) <= tolerance:
            return Rule(count, 1, error)
    return None


@cache
def _along_bandwidths(name: str, exponent: int, spread: float, tolerance: float) -> Rule | None:
    """For t = (least h / h) ** power from 1/(1 + ``spread``) to 1. A compact kernel is a polynomial in t."""
    kernel, least = KERNELS[name], 1 / (1 + spread)
    widest = least ** (-1 / kernel.power)
    distances = _distances_to_try(kernel, 0, 1) * (1.2 if kernel.compact else widest)
    allowed = envelope(kernel, distances / widest, exponent)

    def weights(places: Array) -> Array:
        levels = (1 + least + (1 - least) * places) / 2
        return kernel.continued(np.outer(distances**2, levels ** (2 / kernel.power))) ** exponent

    for count in range(1, _MOST_NODES + 1):
        errors = np.abs(weights(nodes_of(count)) @ shares_of(count, _probes(count)) - weights(_probes(count)))
        if (error := _SAFETY * float((errors.max(axis=1) / allowed).max())) <= tolerance:
            return Rule(1, count, error)
    return None


def _rounded_up(size: float, steps: int = _STEPS_PER_DOUBLING) -> float:
    """So that few cases need measuring."""
    return 2.0 ** (math.ceil(steps * math.log2(max(size, 1e-15))) / steps) if size else 0.0


def rule_for(
    name: str, exponent: int, half: float, clearance: float, bend: float, spread: float, tolerance: float
) -> Rule | None:
    """The fewest nodes that interpolate a kernel's weights, raised to an ``exponent``, or None if too many would.

    ``half`` is half the square's side over the least bandwidth, and ``bend`` the same over the globe's diameter. No
    observation is within ``clearance`` half sides of the centre. The largest h ** power is 1 + ``spread`` times the
    least.
    """
    rule = _across(name, exponent, _rounded_up(half), clearance, _rounded_up(bend, 1), tolerance)
    if rule is None or not spread:
        return rule
    growth = (1 + 2 / math.pi * math.log(rule.nodes)) ** 2  # Lebesgue's constant, for both axes
    along = _along_bandwidths(name, exponent, _rounded_up(spread, 2), tolerance / _rounded_up(growth, 1))
    return along and Rule(rule.nodes, along.levels, rule.error + growth * along.error)
