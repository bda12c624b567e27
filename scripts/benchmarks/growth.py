"""How each method's time and memory grow with ten times the points and cells, with its settings automatic."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from geosmooth import core
from regression_trials import names, simulated
from scenes import Array

from .workloads import image, square_grid, survey

_FEW = 20_000


def _surface(kind: Any, count: int) -> object:
    model, grid = kind().fit(*survey(count)), square_grid(round((5 * count) ** 0.5))
    return model.predict_grid(grid)


def _components(count: int) -> object:
    points, values = survey(count)
    fields = {str(number): np.random.default_rng(number).normal(values, 0.3) for number in range(3)}
    return core.LocalComponents().fit(points, fields).predict()


def _cells(count: int) -> Array:
    return image(round((20 * count) ** 0.5))[0]


def _filled(count: int) -> object:
    cells = _cells(count)
    cells[np.all(np.indices(cells.shape) % 50 // 7 == 3, axis=0)] = np.nan
    return core.RasterFill().fit(cells).fill()


def _dates(count: int) -> object:
    (points, values), days = survey(100), count // 2000
    readings = np.random.default_rng(0).normal(values, 0.3, (days, len(values)))
    model = core.ManySurfaces().fit(np.tile(points, (days, 1)), readings.ravel(), np.repeat(range(days), len(values)))
    return [model.surface(day).predict_grid(square_grid(100)).mean() for day in range(days)]


_SURFACES = core.KernelRegression, core.LocalTrend, core.TrendSurface, core.Kriging, core.BilateralRegression
_WORK: dict[str, Callable[[int], object]] = {
    **{kind.__name__: partial(_surface, kind) for kind in (*_SURFACES, core.JumpSurface)},
    "LocalSummary": lambda count: core.LocalSummary().fit(*survey(count)).predict(),
    "LocalComponents": _components,
    "LocalRegression": lambda count: core.LocalRegression(names(2)).fit(*simulated("smooth", count, 2, 0)[:2]),
    "JumpSmoother": lambda count: core.JumpSmoother().fit(_cells(count)).smooth(),
    "Zones": lambda count: core.Zones().fit(*survey(count)),
    "RasterZones": lambda count: core.RasterZones().fit([_cells(count)]),
    "RasterFill": _filled,
    "ManySurfaces": _dates,
}


def _cost(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds, and the peak of the memory that Python and numpy hand out. Tracing slows both sizes alike."""
    tracemalloc.start()
    started = time.perf_counter()
    work()
    cost = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return cost


def growth_by_method(_: Path) -> tuple[float, str]:
    total, lines = 0.0, [""]
    for name, work in _WORK.items():
        few, many = (np.array(_cost(partial(work, count))) for count in (_FEW, 10 * _FEW))
        total += many[0]
        lines.append("{:<21}{:5.1f}× the time, {:4.1f}× the memory".format(name, *(many / few)))
    return total, "\n    ".join(lines)
