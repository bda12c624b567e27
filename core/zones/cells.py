"""Zones as labels on a grid: which regions touch, each zone in one piece, and the lines between them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..base.checks import Array
from .regions import APART, Regions
from .sides import Sides


def filled(labels: Array, known: Array, sampling: tuple[float, float] = (1, 1)) -> Array:
    """Each other cell takes the label of the nearest known one."""
    if known.all():
        return labels
    return labels[tuple(ndimage.distance_transform_edt(~known, sampling, False, True))]


def touching(labels: Array, inside: Array) -> tuple[Array, Array]:
    """A pair of labels for each cell's side that parts two, and its length. Those outside lie only ``APART``."""
    pairs, lengths = [], []
    for cells, within in ((labels, inside), (labels.T, inside.T)):
        cut = cells[1:] != cells[:-1]
        pairs.append(np.column_stack([cells[1:][cut], cells[:-1][cut]]))
        lengths.append(np.where(within[1:][cut] & within[:-1][cut], 1, APART))
    return np.vstack(pairs), np.concatenate(lengths)


def tidied(labels: Array, inside: Array, areas: Array, least_area: float) -> Array:
    """Each zone's largest piece stays if it is large enough, and the others join a neighbour. Outside is filled too.

    ``areas`` has that of a cell in each row.
    """
    linked = np.zeros(2 * np.array(labels.shape) - 1, bool)
    linked[::2, ::2], linked[1::2, ::2], linked[::2, 1::2] = (
        inside,
        labels[1:] == labels[:-1],
        labels[:, 1:] == labels[:, :-1],
    )
    linked[1::2, ::2] &= inside[1:] & inside[:-1]
    linked[::2, 1::2] &= inside[:, 1:] & inside[:, :-1]
    pieces = filled(ndimage.label(linked)[0][::2, ::2] - 1, inside)
    sizes = np.bincount(pieces[inside], np.repeat(areas, inside.sum(axis=1)))
    owner = np.zeros(len(sizes), int)
    owner[pieces[inside]] = labels[inside]
    regions = Regions.of(np.zeros((len(sizes), 1)), np.ones(len(sizes)), *touching(pieces, inside), sizes)
    zone = regions.in_one_piece(owner)
    return regions.joined(zone).merged(0, area=least_area)[1][zone][pieces]


def borders_of(labels: Array) -> Iterator[tuple[Array, Array]]:
    """Each border's path in (column, row), and the (sides, 2, 2) row and column of the cells to its left and right.

    They meet exactly at the junctions, and run a cell past the grid's edge.
    """
    padded = np.pad(labels, 1, "edge")
    beside = ndimage.maximum_filter(padded, 3) > ndimage.minimum_filter(padded, 3)
    sides, own = Sides.of_cells(beside), padded[beside].astype(np.int64)
    cut = np.flatnonzero(own[sides.pairs[:, 0]] != own[sides.pairs[:, 1]])
    if not len(cut):
        return
    rises, pair = -np.diff(own[sides.pairs])[:, 0], np.sort(own[sides.pairs]) @ [own.max() + 1, 1]
    chains = []
    for chain, is_ring in sides.chains(cut, rises[cut]):
        changes = np.flatnonzero(pair[chain] != pair[np.roll(chain, 1)])
        if is_ring and len(changes):
            chain, changes = np.roll(chain, -changes[0]), changes - changes[0]
        chains += [(part, is_ring and not len(changes)) for part in np.split(chain, changes[changes > 0])]
    for (chain, is_ring), path in zip(chains, sides.paths(chains)):
        forward = rises[chain, None] > 0
        faces, pairs = (np.where(forward, each[chain], each[chain, ::-1]) for each in (sides.faces, sides.pairs))
        start, end = (np.array(divmod(face, padded.shape[1] + 1))[::-1] for face in (faces[0, 0], faces[-1, 1]))
        cells = np.clip(sides.places[pairs][:, :, ::-1].astype(int) - 1, 0, np.array(labels.shape) - 1)
        yield (path if is_ring else np.vstack([start, path, end])) - 1, cells
