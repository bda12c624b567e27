"""Zero contours of a field on triangles, and the smoothing of the paths that they make."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..base.checks import Array
from .lines import chain_segments


def zero_crossings(triangles: Array, positive: Array) -> Array:
    """The contour's segments through anticlockwise triangles, running with the positive side on their left.

    Each row holds the positive and negative vertex of the side where a segment starts, then of that where it ends.
    """
    signs = positive[triangles]
    mixed = signs.any(axis=1) & ~signs.all(axis=1)
    triangles, signs = triangles[mixed], signs[mixed]
    rows, following = np.arange(len(triangles)), np.roll(signs, -1, axis=1)
    start, end = (signs & ~following).argmax(axis=1), (~signs & following).argmax(axis=1)
    return triangles[rows[:, None], np.column_stack([start, (start + 1) % 3, (end + 1) % 3, end])]


def chain_crossings(crossings: Array) -> list[tuple[Array, bool]]:
    """The rows of each joined run of segments, and whether it closes on itself."""
    if not len(crossings):
        return []
    starts, ends = np.unique(crossings.reshape(-1, 2), axis=0, return_inverse=True)[1].reshape(-1, 2).T
    return [(np.array(chain), bool(starts[chain[0]] == ends[chain[-1]])) for chain in chain_segments(starts, ends)]


def smooth_path(path: Array, closed: bool, width: float) -> Array:
    """A Gaussian average over ``width`` vertices. An open path keeps its ends; a closed one repeats its start."""
    if closed:
        ring = gaussian_filter1d(path[:-1], min(width, len(path) / 20), axis=0, mode="wrap")
        return np.vstack([ring, ring[:1]])
    margin = int(4 * width + 1)
    mirrored = np.pad(path, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    return gaussian_filter1d(mirrored, width, axis=0)[margin:-margin]
