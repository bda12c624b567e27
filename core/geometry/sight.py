"""Which straight lines between two sets of places cross a segment."""

from __future__ import annotations

import numpy as np

from ..base.checks import Array
from ..base.execution import checkpoint, split_in_two
from .network import cross

_BATCH_CELLS = 1 << 17


def _lines(starts: Array, ends: Array) -> Array:
    """Rows that give, times (x, y, 1), a number that is positive to the left of each line."""
    along = ends - starts
    return np.column_stack([-along[:, 1], along[:, 0], cross(starts, along)])


def _with_ones(places: Array) -> Array:
    return np.vstack([places.T, np.ones(len(places))])


def hidden(sources: Array, targets: Array, segments: Array) -> Array:
    """(sources, targets) flags. It is quick when the sources are close together."""
    centre = (sources.min(axis=0) + sources.max(axis=0)) / 2
    flags = np.zeros((len(targets), len(sources)), bool)
    step = max(16, 2 * _BATCH_CELLS // max(len(segments), 1))
    for start in range(0, len(targets) if len(segments) else 0, step):
        flags[start : start + step] = _hidden(
            sources - centre, targets[start : start + step] - centre, segments - centre
        )
    return flags.T


def _hidden(sources: Array, targets: Array, segments: Array) -> Array:
    """(targets, sources) flags, for sources round the origin."""
    checkpoint()
    # Sources are padded to a multiple of eight, so that eight flags can be joined at once.
    count, padded = len(sources), _with_ones(sources[np.arange(-(-len(sources) // 8) * 8) % len(sources)])
    lines, (starts, ends) = _lines(segments[:, 0], segments[:, 1]), segments.swapaxes(0, 1)
    source_left, target_left = lines @ padded > 0, _with_ones(targets).T @ lines.T > 0
    # A segment is a suspect if it could part a target from a source, and enters the band that joins them all.
    suspect = (target_left & ~source_left.all(axis=1)) | (~target_left & source_left.any(axis=1))
    normals = targets[:, ::-1] * [-1, 1]
    band, at_start, at_end = normals @ padded[:2], normals @ starts.T, normals @ ends.T
    suspect &= np.minimum(at_start, at_end) <= np.maximum(band.max(axis=1, keepdims=True), 0)
    suspect &= np.maximum(at_start, at_end) >= np.minimum(band.min(axis=1, keepdims=True), 0)
    target, segment = np.divmod(np.flatnonzero(suspect), len(segments))

    flags = np.zeros((len(targets), padded.shape[1]), bool)
    if count > 16 and len(target) * count > 24 * suspect.size + 4 * _BATCH_CELLS:
        rows, kept = np.flatnonzero(suspect.any(axis=1)), segments[suspect.any(axis=0)]
        for half in split_in_two(sources, np.arange(count)):
            flags[np.ix_(rows, half)] = hidden(sources[half], targets[rows], kept).T
        return flags[:, :count]
    to_start, to_end = (_lines(targets.take(target, 0), each.take(segment, 0)) for each in (starts, ends))
    for start in range(0, len(target), step := 1 + _BATCH_CELLS // 2 // count):
        part = slice(start, start + step)
        crossed = (to_start[part] @ padded > 0) != (to_end[part] @ padded > 0)
        crossed &= source_left.take(segment[part], axis=0) != target_left[target[part], segment[part], None]
        firsts = np.flatnonzero(np.diff(target[part], prepend=-1))
        flags.view(np.uint64)[target[part][firsts]] |= np.bitwise_or.reduceat(crossed.view(np.uint64), firsts, axis=0)
    return flags[:, :count]
