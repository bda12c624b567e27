"""Makes a very wide window as quick as a narrow one, by summing nearby observations into lumps beforehand.

That can move a coefficient by a good part of its standard error, so GWR uses it only for windows that it chooses.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..geometry.space import unembed
from ..windows.kernels import KERNELS, Window
from ..windows.neighbourhood import Block, Neighbourhoods
from ..windows.observations import Observations

_FEWEST_LUMPS = 400  # within one bandwidth
_EXACT_PAIRS = 25_000_000  # over all the observations' windows
_lock = threading.Lock()


class Lumps:
    """About ``size`` nearby observations count as one at their centre."""

    def __init__(self, data: Observations, size: int) -> None:
        # A balanced tree halves its list again and again, so the same halving gives its cells.
        self._order, edges = cKDTree(data.positions, leafsize=1).indices, np.array([0, len(data)])
        while len(data) / (len(edges) - 1) > size:
            edges = np.unique(np.r_[edges, edges[:-1] + np.diff(edges) // 2])
        self._starts, self.size = edges[:-1], len(data) / (len(edges) - 1)
        centres = (
            np.add.reduceat(data.positions[self._order], self._starts)
            / np.diff(self._starts, append=len(data))[:, None]
        )
        self.data = Observations(unembed(centres, data.geographic), np.zeros(len(centres)), geographic=data.geographic)
        self._weights = data.weights

    def sums(self, columns: Array) -> Array:
        """Each lump's totals of the columns times the case weights."""
        totals = [np.add.reduceat((column * self._weights)[self._order], self._starts) for column in columns.T]
        return np.column_stack(totals)[self.data.order]

    def window(self, window: Window) -> Window:
        return window if window.kind == "fixed" else replace(window, size=max(1, round(window.size / self.size)))


def lump_size(data: Observations, window: Window) -> int:
    """A power of two, or 1 where the exact sums are cheap enough or lumps would cross barriers."""
    held = window.size
    if window.kind == "fixed":
        sample = data.positions[data.sample(50, 0)]
        held = float(np.quantile(data.tree.query_ball_point(sample, min(held, 1e100), return_length=True), 0.1))
    summed = held if KERNELS[window.kernel].compact else min(20 * held, len(data))
    if data.barriers or summed * len(data) <= _EXACT_PAIRS or held < 2 * _FEWEST_LUMPS:
        return 1
    return int(2 ** np.floor(np.log2(held / _FEWEST_LUMPS)))


class Summed:
    """Some columns, to be summed in windows: over the observations themselves, or over lumps of them."""

    def __init__(self, data: Observations, columns: Array) -> None:
        self._data, self.columns = data, columns
        self._lumped: dict[int, tuple[Lumps, Array]] = {}

    def lumped(self, size: int) -> tuple[Lumps, Array]:
        with _lock:
            if size not in self._lumped:
                lumps = Lumps(self._data, size)
                self._lumped[size] = lumps, lumps.sums(self.columns)
            return self._lumped[size]

    def keeping(self, size: int, columns: Array) -> Summed:
        """For any columns, with the lumps of one size alone. Small lumps take nearly as much memory as the data."""
        summed = Summed(self._data, columns)
        if size > 1:
            lumps = self.lumped(size)[0]
            summed._lumped[size] = lumps, lumps.sums(columns)
        return summed

    def blocks(self, window: Window, size: int, points: Array) -> tuple[Iterator[Block], Array, Array]:
        """The blocks, the columns that their members index, and the case weights that are in their weights."""
        if size == 1:
            return iter(Neighbourhoods(self._data, window, points)), self.columns, self._data.weights
        lumps, columns = self.lumped(size)
        return iter(Neighbourhoods(lumps.data, lumps.window(window), points)), columns, lumps.data.weights

    def __call__(self, window: Window, size: int, points: Array) -> Array:
        blocks, columns, _ = self.blocks(window, size, points)
        sums = np.full((len(points), columns.shape[1]), np.nan)
        for block in blocks:
            sums[block.rows] = block.weights @ columns[block.members]
        return sums
