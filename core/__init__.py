"""GeoSmooth's methods, in numpy and scipy. The names listed here are the public API; all else is private."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .base.checks import InputError as InputError
    from .base.execution import CancelledError as CancelledError
    from .base.execution import execution as execution
    from .bilateral.regression import BilateralRegression as BilateralRegression
    from .boundary.discontinuity import BoundaryTest as BoundaryTest
    from .breaks.detector import BreakDetector as BreakDetector
    from .breaks.jump_surface import JumpSurface as JumpSurface
    from .compare.best_surface import BestSurface as BestSurface
    from .geometry.grid import Grid as Grid
    from .geometry.lines import BreakLine as BreakLine
    from .geometry.reach import Reach as Reach
    from .geometry.space import Ellipsoid as Ellipsoid
    from .kriging.kriging import Kriging as Kriging
    from .local.components import LocalComponents as LocalComponents
    from .local.distribution import LocalDistribution as LocalDistribution
    from .local.summary import LocalSummary as LocalSummary
    from .raster.detector import JumpDetector as JumpDetector
    from .raster.fill import RasterFill as RasterFill
    from .raster.smoother import JumpSmoother as JumpSmoother
    from .regression.gwr import LocalRegression as LocalRegression
    from .regression.mgwr import MultiscaleRegression as MultiscaleRegression
    from .samples import sample_points as sample_points
    from .samples import true_surface as true_surface
    from .series.many_surfaces import ManySurfaces as ManySurfaces
    from .smooth.kernel_regression import KernelRegression as KernelRegression
    from .smooth.local_trend import LocalTrend as LocalTrend
    from .survey.areas import AreaStatistics as AreaStatistics
    from .survey.next_samples import NextSamples as NextSamples
    from .trend.logistic_trend import LogisticTrend as LogisticTrend
    from .trend.trend_surface import TrendSurface as TrendSurface
    from .zones.point_zones import Zones as Zones
    from .zones.raster_zones import RasterZones as RasterZones

# Imported on first use, so that QGIS starts quickly and still starts when scipy is missing.
_HOMES = {
    "AreaStatistics": "survey.areas",
    "BestSurface": "compare.best_surface",
    "BilateralRegression": "bilateral.regression",
    "BoundaryTest": "boundary.discontinuity",
    "BreakDetector": "breaks.detector",
    "BreakLine": "geometry.lines",
    "CancelledError": "base.execution",
    "Ellipsoid": "geometry.space",
    "Grid": "geometry.grid",
    "InputError": "base.checks",
    "JumpDetector": "raster.detector",
    "JumpSmoother": "raster.smoother",
    "JumpSurface": "breaks.jump_surface",
    "KernelRegression": "smooth.kernel_regression",
    "Kriging": "kriging.kriging",
    "LocalComponents": "local.components",
    "LocalDistribution": "local.distribution",
    "LocalRegression": "regression.gwr",
    "MultiscaleRegression": "regression.mgwr",
    "LocalSummary": "local.summary",
    "LocalTrend": "smooth.local_trend",
    "LogisticTrend": "trend.logistic_trend",
    "ManySurfaces": "series.many_surfaces",
    "NextSamples": "survey.next_samples",
    "RasterFill": "raster.fill",
    "RasterZones": "zones.raster_zones",
    "Reach": "geometry.reach",
    "TrendSurface": "trend.trend_surface",
    "Zones": "zones.point_zones",
    "execution": "base.execution",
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
