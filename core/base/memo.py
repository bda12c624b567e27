"""Remembers a function's results point by point, in a fixed amount of memory."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .checks import Array

_BITS = 17
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplicative hash


class PointMemo:
    """For a function from (n, axes) points to (n, columns) results. A new point evicts any other with its hash."""

    def __init__(self, function: Callable[[Array], Array], columns: int) -> None:
        self._function, self._columns, self._lock = function, columns, threading.Lock()
        self._table: Array | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return PointMemo, (self._function, self._columns)

    def __call__(self, points: Array) -> Array:
        hashes, axes = np.zeros(len(points), np.uint64), points.shape[1]
        for bits in np.array(points.T, float, order="C").view(np.uint64):
            hashes = (hashes ^ bits ^ bits >> np.uint64(32)) * _GOLDEN
        slots = (hashes >> np.uint64(64 - _BITS)).astype(np.intp)
        with self._lock:
            if self._table is None:
                self._table = np.full((1 << _BITS, axes + self._columns), np.nan)
            rows = self._table.take(slots, axis=0)
        if (new := (rows[:, :axes] != points).any(axis=1)).any():
            rows[new] = np.hstack([points[new], self._function(points[new])])
            with self._lock:
                self._table[slots[new]] = rows[new]
        return rows[:, axes:]
