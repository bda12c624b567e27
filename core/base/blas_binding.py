"""Gives numpy its own BLAS back, where QGIS's copy of GSL has taken its place.

On Linux, a name is bound to the first loaded library that has it. QGIS's programs load GSL, whose plain loops bear the
names that numpy calls for a matrix product, and are over ten times as slow. Processing imports numpy before any plugin
loads, so all that can be done is to correct the addresses in numpy's table of them.
"""

from __future__ import annotations

import ctypes
import functools
import os
import sys
from pathlib import Path

import numpy as np

_NAMES = [f"cblas_{precision}{routine}" for precision in "sd" for routine in ("gemm", "gemv", "syrk", "dot", "axpy")]


def _address(library: ctypes.CDLL, name: str) -> int | None:
    return ctypes.cast(getattr(library, name), ctypes.c_void_p).value if hasattr(library, name) else None


@functools.cache
def rebind_blas() -> None:
    """It loads no library, and changes only addresses that point into GSL. A read-only table is left as it is."""
    if sys.platform != "linux":
        return
    try:
        gsl = ctypes.CDLL("libgslcblas.so.0", os.RTLD_NOLOAD)
        for region in os.fsdecode(Path("/proc/self/maps").read_bytes()).strip().split("\n"):
            span, access, *_, path = region.split(maxsplit=5)
            if access.startswith("rw") and Path(path).name.startswith("_multiarray_umath."):
                own, (start, end) = ctypes.CDLL(path, os.RTLD_NOLOAD), (int(each, 16) for each in span.split("-"))
                table = np.ctypeslib.as_array((ctypes.c_uint8 * (end - start)).from_address(start)).view(np.uintp)
                for name in _NAMES:
                    if (slow := _address(gsl, name)) and (meant := _address(own, name)):
                        table[table == slow] = meant
    except OSError:  # GSL is not loaded, as in plain Python
        return
