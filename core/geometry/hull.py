"""The convex hull of the observations."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from ..base.checks import Array


def spans_an_area(flat: Array) -> bool:
    """False for points that lie on one line."""
    if len(flat) < 3:
        return False
    spreads = np.linalg.svd(flat - flat.mean(axis=0), compute_uv=False)
    return bool(spreads[1] > 1e-7 * spreads[0])


def hull_sides(flat: Array) -> Array:
    """Rows of (a, b, c) such that a·x + b·y + c ≤ 0 inside the hull. The points must span an area."""
    sides = ConvexHull(flat).equations
    sides[:, 2] -= 1e-9 * np.abs(flat).max()
    return sides


def inside_hull(sides: Array, flat: Array) -> Array:
    inside = np.ones(len(flat), bool)
    for a, b, c in sides:
        inside &= a * flat[:, 0] + b * flat[:, 1] + c <= 0
    return inside


def clip_to_hull(sides: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """The shares of each segment's length at which it enters and leaves the hull. It misses when enter ≥ leave."""
    enter, leave = np.zeros(len(starts)), np.ones(len(starts))
    for side in sides:
        first, last = starts @ side[:2] + side[2], ends @ side[:2] + side[2]
        crossing = np.divide(first, first - last, out=np.zeros(len(starts)), where=first != last)
        enter = np.where(first > 0, np.maximum(enter, np.where(last > 0, 1, crossing)), enter)
        leave = np.where((last > 0) & (first <= 0), np.minimum(leave, crossing), leave)
    return enter, leave


def hull_points(flat: Array, margin: float, along: int = 60) -> Array:
    """Points over the hull and along its outline, once that is moved out by a margin. None if there is no hull."""
    if not spans_an_area(flat):
        return flat[:0]
    hull, shares = ConvexHull(flat), np.linspace(0, 1, along)
    grown = (flat[hull.simplices] + margin * hull.equations[:, None, :2]).reshape(-1, 2)
    corners = grown[ConvexHull(grown).vertices]
    outline = (corners + shares[:, None, None] * (np.roll(corners, 1, axis=0) - corners)).reshape(-1, 2)
    rings = corners.mean(axis=0) + shares[::3, None, None] * (outline[::7] - corners.mean(axis=0))
    return np.vstack([outline, rings.reshape(-1, 2)])
