"""Holds OpenBLAS to one thread while our own pool runs, so that the cores are not oversubscribed."""

from __future__ import annotations

import ctypes
import functools
import importlib
import itertools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .blas_binding import rebind_blas


def _controls_in(paths: list[str]) -> tuple[Any, Any] | None:
    for path in paths:
        try:
            library = ctypes.CDLL(path)
        except OSError:
            continue
        for prefix, suffix in itertools.product(("", "scipy_"), ("", "64_")):
            getter, setter = (f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set"))
            if hasattr(library, getter) and hasattr(library, setter):
                return getattr(library, getter), getattr(library, setter)
    return None


@functools.cache
def _thread_controls() -> list[tuple[Any, Any]]:
    """The functions that get and set the thread count of numpy's OpenBLAS and of scipy's, which may be another."""
    importlib.import_module("scipy.linalg")
    controls = []
    for package, extension in (("numpy", "linalg._umath_linalg"), ("scipy", "linalg._flapack")):
        # Symbol lookup in an extension reaches its BLAS, except on Windows, where the DLL must be named.
        home = Path(sys.modules[package].__path__[0])
        bundled = [path for folder in (home / ".libs", home.with_suffix(".libs")) for path in folder.glob("*blas*.dll")]
        own = getattr(sys.modules.get(f"{package}.{extension}"), "__file__", None)
        controls.append(_controls_in([str(path) for path in (own, *bundled) if path]))
    return [each for each in controls if each]


_lock = threading.Lock()
_held: list[list[int]] = []  # the thread counts that each overlapping holder found


def _set_threads(counts: list[int]) -> None:
    for (get_threads, set_threads), count in zip(_thread_controls(), counts):
        if get_threads() != count:
            set_threads(count)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    with _lock:
        rebind_blas()  # every long calculation starts here
        _held.append([get_threads() for get_threads, _ in _thread_controls()])
        _set_threads([1] * len(_held[-1]))
    try:
        yield
    finally:
        with _lock:
            _set_threads(_held.pop())
