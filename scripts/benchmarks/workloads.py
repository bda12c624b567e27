"""The data that GeoSmooth and its peers are given, and the clock."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from geosmooth.core import Grid, sample_points, true_surface
from scenes import Array

SIDE = 10_000.0
CRS = "EPSG:3395"  # its origin is a valid place, so the square needs no offset


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The least time of up to 15 runs, which stop once they have taken 8 s in all; and the result."""
    times: list[float] = []
    while len(times) < 15 and sum(times) < 8:
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def survey(count: int) -> tuple[Array, Array]:
    """Qiu's circle with noise of 0.25, at random points in a 10 km square."""
    points, values, _ = sample_points("circle", count, 0.25)
    return points * SIDE, values


def square_grid(cells: int) -> Grid:
    return Grid.covering((0, 0, SIDE, SIDE), SIDE / cells)


def image(cells: int, noise: float = 0.25, seed: int = 0, surface: str = "circle") -> tuple[Array, Array]:
    """A noisy raster, and the truth."""
    truth = true_surface(surface, Grid.covering((0, 0, 1, 1), 1 / cells).centres()).reshape(cells, cells)
    return np.random.default_rng(seed).normal(truth, noise), truth


def survey_csv(folder: Path, count: int) -> Path:
    path = folder / f"survey{count}.csv"
    if not path.exists():
        np.savetxt(path, np.column_stack(survey(count)), "%.17g", ",", header="x,y,z", comments="")
    return path


def survey_file(folder: Path, count: int) -> Path:
    path = folder / f"survey{count}.gpkg"
    if not path.exists():
        options = ["X_POSSIBLE_NAMES=x", "Y_POSSIBLE_NAMES=y", "AUTODETECT_TYPE=YES", "KEEP_GEOM_COLUMNS=NO"]
        opening = [word for option in options for word in ("-oo", option)]
        subprocess.run(["ogr2ogr", "-a_srs", CRS, *opening, path, survey_csv(folder, count)], check=True)
    return path
