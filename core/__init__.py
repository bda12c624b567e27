"""GeoSmooth's methods, in numpy and scipy. The names listed here are the public API; all else is private."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .breaks.bilateral import BilateralRegression as BilateralRegression
    from .breaks.lines import BreakLine as BreakLine
    from .engine.checks import InputError as InputError
    from .engine.execution import CancelledError as CancelledError
    from .engine.execution import execution as execution
    from .engine.grid import Grid as Grid
    from .local.distribution import LocalDistribution as LocalDistribution
    from .local.summary import LocalSummary as LocalSummary
    from .samples import sample_points as sample_points
    from .samples import true_surface as true_surface
    from .smooth.kernel_regression import KernelRegression as KernelRegression

# Imported on first use, so that QGIS starts quickly and still starts when scipy is missing.
_HOMES = {
    "BilateralRegression": "breaks.bilateral",
    "BreakLine": "breaks.lines",
    "CancelledError": "engine.execution",
    "Grid": "engine.grid",
    "InputError": "engine.checks",
    "KernelRegression": "smooth.kernel_regression",
    "LocalDistribution": "local.distribution",
    "LocalSummary": "local.summary",
    "execution": "engine.execution",
    "sample_points": "samples",
    "true_surface": "samples",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
