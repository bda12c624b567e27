"""Reads a layer of lines, or the outlines of polygons, as barriers in the core's coordinates."""

from __future__ import annotations

import numpy as np

from ...core.base.checks import Array, InputError, too_many_vertices
from ...core.base.execution import checkpoint
from ...core.base.options import MAX_BARRIER_VERTICES
from ..framework.log import Log
from .frame import Frame
from .shapes import lines_and_rings
from .source import Source

_BEND = 2e-6  # of the data's extent: how far a reprojected segment may stray from its true course
_MOST_HALVINGS = 8


def _reprojected(path: Array, source: Source, frame: Frame, low: Array, high: Array) -> Array:
    """A segment is straight in its own CRS, so it is halved wherever that bends it near the data."""
    moved, size = frame.to_core(path, source.crs), float(np.hypot(*(high - low)))
    for _ in range(_MOST_HALVINGS if source.crs != frame.crs else 0):
        halves = (path[1:] + path[:-1]) / 2
        middles, lengths = frame.to_core(halves, source.crs), np.hypot(*np.diff(moved, axis=0).T)
        near = np.hypot(*(middles - (low + high) / 2).T) < size + lengths
        bent = np.flatnonzero(near & (np.hypot(*(middles - (moved[1:] + moved[:-1]) / 2).T) > _BEND * size))
        if not len(bent):
            break
        path, moved = np.insert(path, bent + 1, halves[bent], axis=0), np.insert(moved, bent + 1, middles[bent], axis=0)
    return moved


def read_barriers(log: Log, source: Source, frame: Frame, coordinates: Array) -> list[Array]:
    """``coordinates`` are the observations'."""
    paths, count = [], 0
    for feature in source.features([]):
        checkpoint()
        geometry = feature.geometry()
        count += geometry.constGet().nCoordinates() if feature.hasGeometry() else 0
        if count > MAX_BARRIER_VERTICES:
            raise too_many_vertices(f"{count:,} or more")
        paths += [path for shape in lines_and_rings(geometry) for path in shape if len(path) > 1]
    if not paths:
        if source.dimension and not source.count:  # as when no breaks were found in an earlier step of a model
            log.warn(f"The barriers '{source.name}' have 0 features, so none are used.")
            return []
        raise InputError(f"The barriers '{source.name}' have 0 lines or polygons. Choose a layer of those, or none.")
    if source.crs.isValid() != frame.crs.isValid():
        log.warn("Only one of the input and the barriers has a CRS, so they are taken to share it.")
    box = coordinates[:, :2].min(axis=0), coordinates[:, :2].max(axis=0)
    lines = [_reprojected(path, source, frame, *box) for path in paths]
    if not all(np.isfinite(line).all() for line in lines):
        raise InputError(
            f"Some of the barriers '{source.name}' have no place in {frame.crs.authid() or 'the CRS of the input'}. "
            "Check their CRS, or clip them to the area of the data."
        )
    return lines
