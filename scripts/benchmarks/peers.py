"""The other tools, each timed on the same work as GeoSmooth."""

from __future__ import annotations

import importlib
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from regression_trials import simulated
from scenes import Array, table, xy
from standalone import qgis_processing

from .workloads import image, survey_csv, survey_file, timed


class MissingPeerError(Exception):
    """Names the package that is needed."""


def _module(name: str, package: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingPeerError(package) from error


def _gdal_grid(folder: Path, method: str) -> float:
    area = ["-txe", "0", "10000", "-tye", "0", "10000", "-outsize", "1000", "1000"]
    command = ["gdal_grid", "-q", "--config", "GDAL_NUM_THREADS", "ALL_CPUS", "-zfield", "z", "-a", method, *area]
    files = [str(survey_file(folder, 100_000)), str(folder / "peer.tif")]
    return timed(lambda: subprocess.run([*command, *files], check=True))[0]


def _r(folder: Path, count: int, cells: int, prepare: str, work: str, package: str) -> float:
    script = (
        f"d <- read.csv('{survey_csv(folder, count)}'); s <- (1:{cells} - 0.5) * 10000 / {cells}; "
        f"g <- expand.grid(x = s, y = s); {prepare}; cat(min(replicate(2, system.time({work})[['elapsed']])))"
    )
    if not shutil.which("Rscript"):
        raise MissingPeerError(package)
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=False)
    if "no package called" in done.stderr:
        raise MissingPeerError(package)
    done.check_returncode()
    return float(done.stdout)


def gdal_inverse_distance(folder: Path) -> float:
    return _gdal_grid(folder, "invdistnn:power=2:radius=200:max_points=0")


def gdal_average(folder: Path) -> float:
    return _gdal_grid(folder, "average:radius1=200:radius2=200")


def qgis_heatmap(folder: Path) -> float:
    settings = {"INPUT": str(survey_file(folder, 100_000)), "RADIUS": 200, "PIXEL_SIZE": 10, "WEIGHT_FIELD": "z"}
    settings["OUTPUT"] = str(folder / "peer.tif")
    with qgis_processing() as processing:
        return timed(lambda: processing.run("qgis:heatmapkerneldensityestimation", settings))[0]


def plain_summary(points: Array, values: Array) -> Array:
    """Six statistics under bisquare weights on 100 neighbours, as one would write them with cKDTree and numpy."""
    distances, nearest = cKDTree(points).query(points, 100, workers=-1)
    weights, near = (1 - (distances / distances[:, -1:]) ** 2) ** 2, values[nearest]
    weights /= weights.sum(axis=1, keepdims=True)
    mean = np.sum(weights * near, axis=1)
    deviations = near - mean[:, None]
    sd = np.sqrt(np.sum(weights * deviations**2, axis=1))
    order = np.argsort(near, axis=1)
    ascending, passed = np.take_along_axis(near, order, 1), np.take_along_axis(weights, order, 1).cumsum(axis=1)
    low, middle, high = (ascending[np.arange(len(near)), (passed >= p).argmax(axis=1)] for p in (0.25, 0.5, 0.75))
    skew = np.sum(weights * deviations**2 * deviations, axis=1) / sd**3
    with np.errstate(invalid="ignore"):
        return np.column_stack([mean, sd, skew, middle, high - low, (2 * middle - high - low) / (high - low)])


def numpy_summary(_: Path) -> float:
    sales = table("lucas_county_houses")
    points, prices = xy(sales), np.array(sales["price"])
    return timed(lambda: plain_summary(points, prices))[0]


def r_loess(folder: Path) -> float:
    work = "predict(loess(z ~ x + y, d, span = 0.01, normalize = FALSE, surface = 'direct', statistics = 'none'), g)"
    return _r(folder, 10_000, 200, "library(stats)", work, "r-base-core")


def r_gstat(folder: Path) -> float:
    work = "krige(z ~ 1, ~x + y, d, g, vgm(0.2, 'Exp', 1000, 0.06), nmax = 32, debug.level = 0)"
    return _r(folder, 100_000, 300, "library(gstat)", work, "r-cran-gstat")


def _mgwr(count: int, multiscale: bool) -> float:
    """On one core, with its search and standard errors."""
    models, search = _module("mgwr.gwr", "mgwr, from pip"), _module("mgwr.sel_bw", "mgwr, from pip")
    coordinates, values, _ = simulated("smooth", count, 5, 0)
    data, start = (coordinates[:, :2], values[:, None], coordinates[:, 2:]), time.perf_counter()
    selector = search.Sel_BW(*data, multi=multiscale, n_jobs=1)
    if multiscale:
        selector.search(multi_bw_min=[2])
        models.MGWR(*data, selector, n_jobs=1).fit()
    else:
        models.GWR(*data, selector.search(), n_jobs=1).fit()
    return time.perf_counter() - start


def mgwr_plain(_: Path) -> float:
    return _mgwr(10_000, False)


def mgwr_multiscale(_: Path) -> float:
    return _mgwr(1000, True)


def opencv_bilateral(_: Path) -> float:
    opencv, noisy = _module("cv2", "python3-opencv"), image(1000)[0].astype(np.float32)
    return timed(lambda: opencv.bilateralFilter(noisy, 15, 0.5, 4))[0]


def total_variation(_: Path) -> float:
    restoration, noisy = _module("skimage.restoration", "python3-skimage"), image(1000)[0]
    return timed(lambda: restoration.denoise_tv_chambolle(noisy, weight=0.5))[0]


PEERS = {
    "gdal_grid invdistnn": gdal_inverse_distance,
    "gdal_grid average": gdal_average,
    "QGIS heatmap": qgis_heatmap,
    "cKDTree and numpy": numpy_summary,
    "R loess": r_loess,
    "R gstat": r_gstat,
    "mgwr GWR": mgwr_plain,
    "mgwr MGWR": mgwr_multiscale,
    "OpenCV bilateral": opencv_bilateral,
    "scikit-image total variation": total_variation,
}
