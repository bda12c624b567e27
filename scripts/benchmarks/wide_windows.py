"""What a wide window costs beside a narrow one, on 100,000 points in a 10 km square."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from geosmooth import core
from geosmooth.core.base.blas import single_threaded_blas
from geosmooth.core.geometry.grid import TILE_SIDE, Tile
from geosmooth.core.windows.kernels import KERNELS
from scenes import Array

from .workloads import SIDE, square_grid, survey

_POINTS = 100_000
_TILES = ((1, 2), (4, 3))  # one nearer the edge and one central, of the 8 × 8 in 1000² cells
_NEIGHBOURS = (100, 1000, 10_000, 30_000)

Job = Callable[..., Callable[[], Any]]


def _in_degrees(points: Array) -> Array:
    return points / [71_700, 111_200] + [10, 50]


def _on_tiles(method: Callable[..., Any], geographic: bool = False, **window: Any) -> Callable[[], Any]:
    (points, values), grid, placed = survey(_POINTS), square_grid(1000), _in_degrees if geographic else np.asarray
    model = method(geographic=geographic, **window).fit(placed(points), values)
    tiles = [grid.centres(Tile(row * TILE_SIDE, column * TILE_SIDE, TILE_SIDE, TILE_SIDE)) for row, column in _TILES]
    return lambda: [model.predict(placed(centres)) for centres in tiles]


def _moments(**window: Any) -> Callable[[], Any]:
    points, values = survey(_POINTS)
    fields = {"a": values, "b": values + np.random.default_rng(1).normal(size=len(values))}
    model = core.LocalSummary(statistics=("mean", "sd", "skew", "corr"), **window).fit(points, fields)
    return partial(model.predict, points[(points < [SIDE / 4, SIDE / 2]).all(axis=1)])


def _regression(**window: Any) -> Callable[[], Any]:
    points, values = survey(_POINTS // 4)
    table = np.column_stack([points / 2, np.random.default_rng(1).normal(size=(len(points), 2))])
    return partial(core.LocalRegression(["a", "b"], **window).fit, table, values)


def _ratios(label: str, job: Job, setting: str, sizes: tuple[float, ...], **settings: Any) -> str:
    seconds = []
    with core.execution(threads=1), single_threaded_blas():
        for size in sizes:
            work, start = job(**{setting: size}, **settings), time.process_time()
            work()
            seconds.append(time.process_time() - start)
    wide = ", ".join(f"{size:,} is {each / seconds[0]:.1f}×" for size, each in zip(sizes[1:], seconds[1:]))
    return f"{label}, {settings['kernel']}: {setting} {sizes[0]} takes {seconds[0]:.2f} s; {wide}"


def _bandwidths(kernel: str) -> tuple[float, ...]:
    return (150, 1500, 5000) if KERNELS[kernel].compact else (50, 500, 2500)


def wide_means() -> Iterator[str]:
    """CPU time of kernel means with wide windows over that with a narrow one, for two tiles of 1000² cells"""
    job = partial(_on_tiles, core.KernelRegression)
    for kernel in KERNELS:
        yield _ratios("plane", job, "bandwidth", _bandwidths(kernel), kernel=kernel)
        yield _ratios("degrees", job, "bandwidth", _bandwidths(kernel), kernel=kernel, geographic=True)
    for kernel in ("gaussian", "bisquare", "tricube"):
        yield _ratios("plane", job, "neighbors", _NEIGHBOURS, kernel=kernel)


def wide_fits() -> Iterator[str]:
    """The same for loess on those tiles, moments at an eighth of the points, and gwr on a quarter of the square"""
    loess = partial(_on_tiles, partial(core.LocalTrend, degree=2))
    for label, job, compact in (
        ("loess", loess, "tricube"),
        ("moments", _moments, "bisquare"),
        ("gwr", _regression, "bisquare"),
    ):
        yield _ratios(label, job, "neighbors", _NEIGHBOURS[: 3 if label == "gwr" else 4], kernel=compact)
        for kernel in (compact, "gaussian"):
            yield _ratios(label, job, "bandwidth", _bandwidths(kernel), kernel=kernel)


WIDE_WINDOWS = {"wide-means": wide_means, "wide-fits": wide_fits}
