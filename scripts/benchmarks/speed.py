"""GeoSmooth's timed cases. Each returns its seconds and a remark, such as the error against the exact sum."""

from __future__ import annotations

import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal
from scipy.spatial.distance import cdist

import package
from geosmooth import core
from geosmooth.core.base.blas import single_threaded_blas
from regression_trials import names, simulated
from scenes import Array, rmse, table, xy
from standalone import ROOT, dialog_defaults, qgis_processing

from . import jobs
from .growth import growth_by_method
from .peers import plain_summary
from .workloads import CRS, SIDE, image, square_grid, survey, survey_file, timed

Outcome = tuple[float, str]
_CHECKED = 100


def _against_exact(found: Array, points: Array, values: Array, exact: Callable[[Array, Array], float]) -> str:
    """``exact`` takes every point's offset from a cell, and the values."""
    rows, columns = np.random.default_rng(0).integers(len(found), size=(2, _CHECKED))
    centres = square_grid(len(found)).locate(rows + 0.5, columns + 0.5)
    errors = found[rows, columns] - [exact(points - centre, values) for centre in centres]
    return f"error {np.abs(errors).max() / np.ptp(values):.0e} of the range"


def _kernel_mean(bandwidth: float, delta: float, offsets: Array, values: Array) -> float:
    distances = np.hypot(*offsets.T)
    alike = np.abs(values - values[distances.argmin()]) < delta
    return float(np.average(values, weights=np.exp(-0.5 * (distances / bandwidth) ** 2) * alike))


def _local_quadratic(count: int, offsets: Array, values: Array) -> float:
    nearest = np.argsort(np.hypot(*offsets.T))[:count]
    x, y = offsets[nearest].T / np.hypot(*offsets[nearest[-1]])
    roots = np.maximum(1 - np.hypot(x, y) ** 3, 0) ** 1.5
    design = np.column_stack([np.ones(count), x, y, x * x, x * y, y * y])
    return float(np.linalg.lstsq(design * roots[:, None], values[nearest] * roots, rcond=None)[0][0])


def _ordinary_kriging(count: int, reach: float, sill: float, nugget: float, offsets: Array, values: Array) -> float:
    nearest = np.argsort(np.hypot(*offsets.T))[:count]
    near = offsets[nearest]
    system = np.pad(sill * np.exp(-cdist(near, near) / reach) + nugget * np.eye(count), (0, 1), constant_values=1)
    system[-1, -1] = 0
    weights = np.linalg.solve(system, np.append(sill * np.exp(-np.hypot(*near.T) / reach), 1))
    return float(weights[:-1] @ values[nearest])


def file_to_file(algorithm: str, folder: Path, count: int = 100_000, cells: int = 1000, **settings: Any) -> Outcome:
    parameters = {"INPUT": str(survey_file(folder, count)), "FIELD": "z", "OUTPUT": str(folder / "ours.tif")}
    parameters.update(EXTENT=f"0,{SIDE},0,{SIDE}", PIXEL_SIZE=str(SIDE / cells), **settings)
    if settings.get("RESAMPLES"):
        parameters["OUTPUT_SE"] = str(folder / "se.tif")
    with qgis_processing() as processing:
        seconds, _ = timed(lambda: processing.run(f"geosmooth:{algorithm}", parameters))
        found = np.frombuffer(gdal.Open(parameters["OUTPUT"]).ReadRaster()).reshape(cells, cells)
    if settings.get("RESAMPLES"):
        return seconds, ""
    points, values = survey(count)
    exact = partial(_kernel_mean, settings["BANDWIDTH"], settings.get("DELTA", math.inf))
    return seconds, _against_exact(found, points, values, exact)


def summary(_: Path) -> Outcome:
    sales = table("lucas_county_houses")
    points, prices = xy(sales), np.array(sales["price"])
    seconds, found = timed(lambda: core.LocalSummary(neighbors=100, kernel="bisquare").fit(points, prices).predict())
    errors = np.array([found["value_mean"], found["value_sd"]]).T - plain_summary(points, prices)[:, :2]
    return seconds, f"error {np.abs(errors).max() / np.ptp(prices):.0e} of the range"


def loess(_: Path) -> Outcome:
    points, values = survey(10_000)
    model = core.LocalTrend(neighbors=100, degree=2)
    seconds, found = timed(lambda: model.fit(points, values).predict_grid(square_grid(200)))
    return seconds, _against_exact(found, points, values, partial(_local_quadratic, 100))


def kriging(_: Path) -> Outcome:
    points, values = survey(100_000)
    model, centres = core.Kriging(0, "exponential", 1000, 0.2, 0.06, neighbors=32), square_grid(300).centres()
    seconds, found = timed(lambda: model.fit(points, values).predict_interval(centres))
    exact = partial(_ordinary_kriging, 32, 1000, 0.2, 0.06)
    return seconds, f"with standard errors; {_against_exact(found.estimate.reshape(300, 300), points, values, exact)}"


def smooth_raster(cells: int, _: Path, **settings: Any) -> Outcome:
    noisy, truth = image(cells)
    core.JumpSmoother(**settings).fit(noisy[:40, :40]).smooth()  # compiles
    seconds, found = timed(lambda: core.JumpSmoother(**settings).fit(noisy).smooth())
    return seconds, f"RMSE {rmse(found, truth):.4f}"


def by_default(algorithm: str, count: int, folder: Path) -> Outcome:
    """File to file with the dialog's defaults: many points to 1000² cells, or a few with a report."""
    parameters: dict[str, Any] = {"INPUT": str(survey_file(folder, count)), "FIELD": "z"}
    parameters["OUTPUT"] = str(folder / "ours.tif")
    large = {"EXTENT": f"0,{SIDE},0,{SIDE}", "PIXEL_SIZE": SIDE / 1000}
    parameters.update(large if count >= 100_000 else {"REPORT": str(folder / "report.html")})
    with qgis_processing() as processing:
        name = f"geosmooth:{algorithm}"
        seconds, _ = timed(lambda: processing.run(name, {**dialog_defaults(name), **parameters}))
        found = np.frombuffer(gdal.Open(str(folder / "ours.tif")).ReadRaster())
    if count < 100_000:
        return seconds, ""
    return seconds, f"RMSE {np.sqrt(np.nanmean((found - image(1000)[1].ravel()) ** 2)):.4f}"


def areas(count: int, along: int, folder: Path) -> Outcome:
    """With a threshold and the defaults, over a grid of so many squares along each side."""
    points, squares, results = str(survey_file(folder, count)), str(folder / "squares.gpkg"), str(folder / "areas.gpkg")
    grid = {"TYPE": 2, "EXTENT": f"0,{SIDE},0,{SIDE}", "HSPACING": SIDE / along, "VSPACING": SIDE / along, "CRS": CRS}
    settings = {"INPUT": points, "FIELD": "z", "AREAS": squares, "THRESHOLD": 0.5, "OUTPUT_FEATURES": results}
    with qgis_processing() as processing:
        processing.run("native:creategrid", {**grid, "OUTPUT": squares})
        return timed(lambda: processing.run("geosmooth:areastatistics", settings))[0], ""


def regression(kind: Any, count: int, _: Path) -> Outcome:
    """On one thread, as the peer is, with the search and the standard errors."""
    points, values, truth = simulated("smooth", count, 5, 0)
    with core.execution(threads=1 if count <= 10_000 else None), single_threaded_blas():
        seconds, model = timed(lambda: kind(names(5)).fit(points, values))
    return seconds, f"coefficients' RMSE {rmse(model.local_.coefficients, truth):.3f}"


def automatic_bandwidth(_: Path) -> Outcome:
    points, values = survey(1_000_000)
    searching, model = timed(lambda: core.KernelRegression().fit(points, values))
    given = core.KernelRegression(model.bandwidth_, model.neighbors_)
    gridding = timed(lambda: given.fit(points, values).predict_grid(square_grid(2000)))[0]
    added = searching - timed(lambda: given.fit(points, values))[0]
    whole = f"{searching / gridding:.1f}× the {gridding:.2f} s of gridding them to 2000²"
    return searching, f"{whole}; {added / gridding:.1f}× without the fitting that both do"


def with_barriers(_: Path) -> Outcome:
    """Ten rivers of 1,000 vertices each, which meander across most of the square."""
    points, values = survey(100_000)
    generator, along = np.random.default_rng(0), np.linspace(0.05, 0.95, 1000) * SIDE
    courses = [100 * np.sin(along / 150 + river) + np.cumsum(generator.normal(0, 5, 1000)) for river in range(10)]
    rivers = [np.column_stack([along, (river + 0.5) * SIDE / 10 + course]) for river, course in enumerate(courses)]

    def seconds(**settings: Any) -> float:
        return timed(lambda: core.KernelRegression(**settings).fit(points, values).predict_grid(square_grid(1000)))[0]

    windows: dict[str, Any] = {"bisquare, h 150 m": {"bandwidth": 150}, "50 neighbours": {"neighbors": 50}}
    pairs = {
        name: [seconds(kernel="bisquare", barriers=lines, **window) for lines in (rivers, ())]
        for name, window in windows.items()
    }
    remarks = (f"{name}: {ours / plain:.1f}× the {plain:.1f} s without" for name, (ours, plain) in pairs.items())
    return pairs["bisquare, h 150 m"][0], "; ".join(remarks)


def growth(_: Path) -> Outcome:
    def grid(count: int) -> float:
        points, values = survey(count)
        model, cells = core.KernelRegression(50 * (1e5 / count) ** 0.5), square_grid(round((10 * count) ** 0.5))
        return timed(lambda: model.fit(points, values).predict_grid(cells))[0]

    small, large = grid(100_000), grid(1_000_000)
    return large, f"{large / small:.1f}× the time of a tenth of the points and cells"


def huge_raster(folder: Path) -> Outcome:
    path, (noisy, _) = str(folder / "huge.tif"), image(1000)
    dataset = gdal.GetDriverByName("GTiff").Create(path, 20_000, 20_000, 1, gdal.GDT_Float32, ["TILED=YES"])
    dataset.SetGeoTransform((0, 1, 0, 20_000, 0, -1))
    dataset.SetProjection(CRS)
    for row in range(0, 20_000, 1000):
        dataset.WriteRaster(0, row, 20_000, 1000, np.tile(noisy.astype(np.float32), 20).tobytes())
        dataset.FlushCache()
    del dataset
    settings = {"INPUT": path, "METHOD": 1, "WINDOW": 9, "SMOOTHING_WINDOW": 15, "OUTPUT": str(folder / "ours.tif")}
    with qgis_processing() as processing:
        return timed(lambda: processing.run("geosmooth:jumpsmooth", settings))[0], ""


def start_up(folder: Path) -> Outcome:
    code = (
        "import standalone, time\n"
        "with standalone.qgis_processing(with_plugin=False):\n"
        "    started = time.perf_counter()\n"
        "    import geosmooth\n"
        "    plugin = geosmooth.classFactory(None)\n"
        "    plugin.initGui()\n"
        "    print(time.perf_counter() - started)\n"
        "    plugin.unload()"
    )
    with tempfile.TemporaryDirectory() as plugins:
        shutil.unpack_archive(package.build(folder), plugins)
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPATH": f"{plugins}:{ROOT / 'scripts'}"}
        first, *later = (
            float(subprocess.check_output([sys.executable, "-c", code], env=environment)) for _ in range(5)
        )
    return min(later), f"and {first:.2f} s the first time, while Python compiles it"


class Case(NamedTuple):
    title: str
    run: Callable[[Path], Outcome]
    beside: tuple[str, ...] = ()


_GRIDDERS = ("gdal_grid invdistnn", "gdal_grid average", "QGIS heatmap")
_kernel, _bilateral = partial(file_to_file, "kernelregression"), partial(file_to_file, "bilateralregression")
_TOOLS = ("kernelregression", "kriging", "bilateralregression", "jumpsurface")
JOBS = {
    **{
        name: Case(title, partial(jobs.as_in_a_dialog, tool, inputs), _GRIDDERS[:1])
        for name, title, tool, inputs in (
            ("rain-kriging", "kriging, 350 rain gauges", "kriging", jobs.rain),
            ("rain-best", "bestsurface, the same", "bestsurface", jobs.rain),
            ("rain-summary", "gwsummary, the same", "gwsummary", partial(jobs.rain, key="FIELDS")),
            ("sales-best", "bestsurface, 3,121 sales with two covariates", "bestsurface", jobs.sales),
            ("sales-jump", "jumpsurface, the same", "jumpsurface", jobs.sales),
            ("year", "manysurfaces, 365 days of 100 stations to 300²", "manysurfaces", jobs.a_year),
            ("holes", "fillraster, 4000² with 2% in holes", "fillraster", jobs.holes),
            ("point-zones", "zones, 100,000 points", "zones", jobs.many_points),
            ("raster-zones", "rasterzones, 2000²", "rasterzones", jobs.many_cells),
        )
    },
    "demo": Case("The demo", jobs.the_demo, _GRIDDERS[:1]),
}
DEFAULTS = {
    **{
        f"default-{tool}": Case(f"{tool}, 100,000 points to 1000²", partial(by_default, tool, 100_000), _GRIDDERS[:1])
        for tool in _TOOLS
    },
    **{
        f"small-{tool}": Case(f"{tool}, 500 points, with a report", partial(by_default, tool, 500))
        for tool in (*_TOOLS, "localtrend", "trendsurface", "bestsurface")
    },
    "few-areas": Case("areastatistics, 500 points and 100 areas", partial(areas, 500, 10)),
    "many-areas": Case("areastatistics, 100,000 points and 10,000 areas", partial(areas, 100_000, 100)),
    "large-bestsurface": Case("bestsurface, 25,000 points, with a report", partial(by_default, "bestsurface", 25_000)),
}
SPEED = {
    "kernel": Case("kernelregression, 100,000 points to 1000², h 50 m", partial(_kernel, BANDWIDTH=50), _GRIDDERS),
    "bilateral": Case(
        "bilateralregression, the same", partial(_bilateral, BANDWIDTH=50, DELTA=0.6, RESAMPLES=0), _GRIDDERS[:1]
    ),
    "bagged": Case(
        "The same, 50 resamples with SE", partial(_bilateral, BANDWIDTH=50, DELTA=0.6, RESAMPLES=50), ("bilateral",)
    ),
    "summary": Case("gwsummary, Lucas County, 100 neighbours", summary, ("cKDTree and numpy",)),
    "loess": Case("localtrend, 10,000 points to 200²", loess, ("R loess",)),
    "kriging": Case("kriging, 100,000 points to 300²", kriging, ("R gstat",)),
    "gwr": Case("gwr, 10,000 points", partial(regression, core.LocalRegression, 10_000), ("mgwr GWR",)),
    "mgwr": Case("mgwr, 1,000 points", partial(regression, core.MultiscaleRegression, 1000), ("mgwr MGWR",)),
    "three-stage": Case(
        "jumpsmooth, three-stage, 1000²",
        partial(smooth_raster, 1000, method="three-stage", window=9, smoothing_window=15),
        ("OpenCV bilateral", "scikit-image total variation"),
    ),
    "steps": Case("jumpsmooth, automatic, 2000²", partial(smooth_raster, 2000)),
    "bandwidth": Case("Automatic bandwidth, 1,000,000 points", automatic_bandwidth),
}
SCALE = {
    "wide": Case("kernelregression, h 500 m", partial(_kernel, BANDWIDTH=500), ("kernel",)),
    "widest": Case("kernelregression, h 5,000 m", partial(_kernel, BANDWIDTH=5000), ("kernel",)),
    "growth": Case("1,000,000 points to 3162², same neighbours", growth),
    "growth-by-method": Case("From 20,000 to 200,000 points, automatic", growth_by_method),
    "with-barriers": Case("100,000 points to 1000², barriers of 10,000 vertices", with_barriers),
    "large-gwr": Case("gwr, 1,000,000 points", partial(regression, core.LocalRegression, 1_000_000)),
    "large-mgwr": Case("mgwr, 25,000 points", partial(regression, core.MultiscaleRegression, 25_000)),
    "millions": Case("5,000,000 points to 4000², h 10 m", partial(_kernel, count=5_000_000, cells=4000, BANDWIDTH=10)),
    "huge-raster": Case("jumpsmooth, three-stage, 20,000²", huge_raster),
    "start-up": Case("Loading the plugin", start_up),
}
