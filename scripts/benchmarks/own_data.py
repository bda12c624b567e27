"""Scores on real data that cannot be shipped. GEOSMOOTH_DATA names a folder that holds any of these.

maps/ has a CSV for each survey: x, y, z, test (1 is held out), rep (a separate split), and any covariates.
Its peers.csv has the scores to beat: set, covariates (0 or 1), peer_rmse and peer_interval_score.
breaks/ has a CSV for each map, of x, y and a value. NAME_boundary.csv has its known break, as part, x and y.
farmland/ has a GeoTIFF for each scene. Its first band is NDVI, and its second numbers the fields, with 0 between them.
satellite_temperature.csv.gz is the whole grid of Heaton et al. (2019): x, y, temperature, and train (0 is under cloud).
"""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from raster_scenes import plain_edges
from scipy import ndimage

from break_trials import agreement
from geosmooth import core
from scenes import Array, rmse, xy

_FOLDER = os.environ.get("GEOSMOOTH_DATA", ".")
_NO_DATA = "There are no data. See scripts/benchmarks/own_data.py."
_LEVEL, _OWN_COLUMNS = 0.95, ("x", "y", "z", "test", "rep")
_TURN = np.array([[3**0.5, 1], [-1, 3**0.5]]) / 2  # 30°


def _files(kind: str, suffix: str = "csv") -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(_FOLDER, kind).glob(f"*.{suffix}"))}


def _rows(path: Path) -> Any:
    return np.genfromtxt(path, delimiter=",", names=True)


def _kriged(points: Array, values: Array, is_held: Array, model: str, covariates: Sequence[str] = ()) -> Array:
    """Columns of the truth, the estimate and its two limits, at the points that are held out."""
    in_degrees = bool(np.all(np.abs(points[:, :2]) <= [360, 90]))
    kriging = core.Kriging(model=model, transform="auto", bounds="auto", covariates=covariates, geographic=in_degrees)
    kriging.fit(points[~is_held], values[~is_held])
    estimate, _, lower, upper = kriging.predict_interval(points[is_held], _LEVEL, "prediction")
    return np.column_stack([values[is_held], estimate, lower, upper])


def _held_out(rows: Any, covariates: list[str]) -> Array:
    points = np.column_stack([xy(rows), *(rows[name] for name in covariates)])
    return _kriged(points, rows["z"], rows["test"] == 1, "combined", covariates)


def _scores(kriged: Array) -> tuple[float, float, float]:
    """The RMSE, the interval score and the cover."""
    truth, estimate, lower, upper = kriged.T
    beyond = np.abs(truth - np.clip(truth, lower, upper))
    return rmse(estimate, truth), np.mean(upper - lower + 2 / (1 - _LEVEL) * beyond), np.mean(beyond == 0)


def real_surveys() -> Iterator[str]:
    """Kriging on GEOSMOOTH_DATA/maps: its RMSE and interval score over the best peer's, and its cover"""
    files = _files("maps")
    shares: dict[str, list[Array]] = {"0": [], "1": []}
    if "peers" not in files:
        yield _NO_DATA
        return
    for peer in csv.DictReader(files["peers"].read_text(encoding="utf-8").splitlines()):
        rows = _rows(files[peer["set"]])
        covariates = [name for name in rows.dtype.names if name not in _OWN_COLUMNS] * int(peer["covariates"])
        splits = [_held_out(rows[rows["rep"] == each], covariates) for each in np.unique(rows["rep"])]
        *scores, cover = _scores(np.vstack(splits))
        share = np.divide(scores, [float(peer["peer_rmse"]), float(peer["peer_interval_score"])])
        shares[peer["covariates"]].append(share)
        yield f"{peer['set']}, {len(covariates)} covariates: {share[0]:.2f} {share[1]:.2f} {cover:.0%}"
    for title, each in zip(("without covariates", "with covariates"), shares.values()):
        if each:
            yield "geometric mean, {}: {:.3f} {:.3f}".format(title, *np.exp(np.mean(np.log(each), axis=0)))


def clouds() -> Iterator[str]:
    """Satellite temperatures under clouds: RMSE, interval score and cover, of one covariance and of the combined"""
    if not (path := Path(_FOLDER, "satellite_temperature.csv.gz")).exists():
        yield _NO_DATA
        return
    rows = _rows(path)
    column, row = (np.unique(rows[axis].round(4), return_inverse=True)[1] for axis in "xy")
    cloud = np.ones((row.max() + 1, column.max() + 1), bool)
    cloud[row, column] = rows["train"] == 0
    down, across = (side // 2 for side in cloud.shape)
    placings = {
        "as published": cloud,
        **{f"flipped on axes {axes}": np.flip(cloud, axes) for axes in ((0,), (1,), (0, 1))},
        **{f"moved by {by}": np.roll(cloud, by, (0, 1)) for by in ((down, 0), (0, across), (down, across))},
    }
    for name, hidden in placings.items():
        both = (_kriged(xy(rows), rows["temperature"], hidden[row, column], model) for model in ("auto", "combined"))
        yield f"{name}: " + "; ".join("{:.2f} {:.2f} {:.0%}".format(*_scores(each)) for each in both)


def _lines(points: Array, values: Array, seed: int = 0) -> tuple[list[Array], list[Array]]:
    """The tested lines; and those with the candidates."""
    model = core.BreakDetector(seed=seed).fit(points, values)
    tested = [line.coordinates for line in model.breaks()]
    return tested, tested + [line.coordinates for line in model.candidates()]


def real_breaks() -> Iterator[str]:
    """detectbreaks on GEOSMOOTH_DATA/breaks: recall and precision, and what recurs when turned, with another seed"""
    files = _files("breaks")
    if not files:
        yield _NO_DATA
    for name in (each for each in files if not each.endswith("_boundary")):
        rows = _rows(files[name])
        points, values = xy(rows), rows[rows.dtype.names[2]]
        tested, every = _lines(points, values)
        said = f"{name}: {len(tested)} tested, {len(every) - len(tested)} candidates"
        if f"{name}_boundary" in files:
            known = _rows(files[f"{name}_boundary"])
            true = [xy(known[known["part"] == part]) for part in np.unique(known["part"])]
            turned = [line @ _TURN.T for line in _lines(points @ _TURN, values, 1)[1]]
            said += "; tested {:.2f} {:.2f}".format(*agreement(tested, true, points))
            said += "; all {:.2f} {:.2f}".format(*agreement(every, true, points))
            said += f"; recurs {agreement(every, turned, points)[1]:.2f}" if turned else ""
        yield said


def real_fields() -> Iterator[str]:
    """detectjumps on GEOSMOOTH_DATA/farmland: the plain field edges that have a line, and the share by chance"""
    files = _files("farmland", "tif")
    if not files:
        yield _NO_DATA
    for name, path in files.items():
        values, fields = gdal.Open(str(path)).ReadAsArray()
        distances, nearest = ndimage.distance_transform_edt(fields == 0, return_indices=True)
        means = np.r_[np.nan, ndimage.mean(values, fields, np.arange(fields.max()) + 1)]
        levels = np.where(distances <= 2, means[fields[tuple(nearest)].astype(int)], np.nan)
        model = core.JumpDetector().fit(values)
        lines = model.breaks()
        for title, each in (("tested", lines), ("all", [*lines, *model.candidates(lines)])):
            yield "{}, {}: {:.2f}, against {:.2f}".format(name, title, *plain_edges(each, levels) if each else (0, 0))


OWN_DATA = {"real-surveys": real_surveys, "clouds": clouds, "real-breaks": real_breaks, "real-fields": real_fields}
