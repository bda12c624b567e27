"""Holds OpenBLAS to one thread while our own pool runs, so that the cores are not oversubscribed."""

from __future__ import annotations

import ctypes
import functools
import itertools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np


@functools.cache
def _thread_controls() -> tuple[Any, Any] | None:
    """OpenBLAS's functions to get and set its thread count, or None with another BLAS."""
    # Symbol lookup in numpy's extension reaches its BLAS, except on Windows, where the DLL must be named.
    extension = sys.modules.get("numpy.linalg._umath_linalg")
    bundled = (Path(np.__file__).parent.parent / "numpy.libs").glob("*openblas*.dll")
    for path in filter(None, [getattr(extension, "__file__", None), *map(str, bundled)]):
        try:
            library = ctypes.CDLL(path)
        except OSError:
            continue
        for prefix, suffix in itertools.product(("", "scipy_"), ("", "64_")):
            getter, setter = (f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set"))
            if hasattr(library, getter) and hasattr(library, setter):
                return getattr(library, getter), getattr(library, setter)
    return None


_lock = threading.Lock()
_held: list[int] = []  # the thread count that each overlapping holder found


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    controls = _thread_controls()
    if controls is None:
        yield
        return
    get_threads, set_threads = controls
    with _lock:
        _held.append(get_threads())
        if _held[-1] != 1:
            set_threads(1)
    try:
        yield
    finally:
        with _lock:
            found = _held.pop()
            if found != 1:
                set_threads(found)
