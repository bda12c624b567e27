"""Each library rounds a product in its own way, which tells whose it is."""

import ctypes.util
import subprocess
import sys

import pytest

from standalone import ROOT

PRODUCTS = """
import ctypes, sys, zlib
if sys.argv[1:]:
    ctypes.CDLL(sys.argv[1], ctypes.RTLD_GLOBAL)  # as QGIS's programs have it
import numpy as np
from core.base.blas import single_threaded_blas

def show():
    a, b = np.random.default_rng(0).normal(size=(2, 12, 300))
    pairs = (a, b.T), (a, a.T), (a, b[0])
    print(*(zlib.crc32(x.astype(kind, copy=False) @ y.astype(kind, copy=False)) for x, y in pairs for kind in "fd"))

show()
with single_threaded_blas():
    pass
show()
"""


def before_and_after(*library):
    return subprocess.check_output([sys.executable, "-c", PRODUCTS, *library], cwd=ROOT, text=True).splitlines()


def test_numpy_gets_its_own_blas_back_from_gsl():
    if sys.platform != "linux" or not (gsl := ctypes.util.find_library("gslcblas")):
        pytest.skip("needs Linux and GSL")
    (own, unchanged), (shadowed, restored) = before_and_after(), before_and_after(gsl)
    assert unchanged == own
    if shadowed == own:
        pytest.skip("GSL takes nothing from this numpy")
    assert restored == own
