"""Says what to do when scipy is missing or broken, as it is in some QGIS installations."""

from __future__ import annotations

import importlib
import sys

from ...core.base.checks import InputError

_PARTS = ("linalg", "ndimage", "optimize", "sparse.csgraph", "spatial", "special")
_REMEDIES = {
    "win32": "Install or reinstall python3-scipy with the OSGeo4W installer",
    "darwin": "Install the latest QGIS for macOS, and remove any scipy or numpy that pip put in your user folder",
}


def advice(problem: str) -> str:
    remedy = _REMEDIES.get(sys.platform, "Install python3-scipy with your system's package manager")
    return f"GeoSmooth needs the Python package scipy, and {problem}. {remedy}, then restart QGIS."


def require() -> None:
    for part in _PARTS:
        try:
            importlib.import_module(f"scipy.{part}")
        except Exception as error:  # one built for another numpy raises anything
            raise InputError(advice(f"it cannot be loaded ({type(error).__name__}: {error})")) from error
