"""Whole jobs, from Run to the finished map: the dialog's settings and outputs, and the report."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, osr
from raster_scenes import fractal

from scenes import Array, table, xy
from standalone import ROOT, dialog_defaults, qgis_processing
from surveys import random_field

from .workloads import CRS, SIDE, image, survey_file

SALES = (ROOT / "samples" / "lucas_sales.csv").as_uri() + "?xField=x&yField=y&crs=EPSG:2834"
Inputs = Callable[[Path], dict[str, Any]]


def as_in_a_dialog(algorithm: str, inputs: Inputs, folder: Path) -> tuple[float, str]:
    """Once, as a user's first run is."""
    given = inputs(folder)
    with qgis_processing() as processing:
        from qgis.core import QgsApplication

        name = f"geosmooth:{algorithm}"
        outputs = QgsApplication.processingRegistry().algorithmById(name).destinationParameterDefinitions()
        wanted = (each.name() for each in outputs if each.createByDefault() and each.name() != "OUTPUT_EXCEEDANCE")
        parameters = {**dialog_defaults(name), **dict.fromkeys(wanted, "TEMPORARY_OUTPUT"), **given}
        started = time.perf_counter()
        processing.run(name, parameters)
        return time.perf_counter() - started, ""


def the_demo(folder: Path) -> tuple[float, str]:
    import demo

    with qgis_processing():
        started = time.perf_counter()
        demo.map_sales(folder)
        return time.perf_counter() - started, ""


def _points_file(path: Path, header: str, rows: Array) -> str:
    np.savetxt(path.with_suffix(".csv"), rows, "%.12g", ",", header=header, comments="")
    options = ["X_POSSIBLE_NAMES=x", "Y_POSSIBLE_NAMES=y", "AUTODETECT_TYPE=YES", "KEEP_GEOM_COLUMNS=NO"]
    opening = [word for option in options for word in ("-oo", option)]
    subprocess.run(["ogr2ogr", "-overwrite", "-a_srs", CRS, *opening, path, path.with_suffix(".csv")], check=True)
    return str(path)


def _raster_file(path: Path, cells: Array) -> str:
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *cells.shape[::-1], 1, gdal.GDT_Float32)
    dataset.SetGeoTransform((0, 10, 0, 10 * len(cells), 0, -10))
    dataset.SetProjection(osr.GetUserInputAsWKT(CRS))
    dataset.WriteRaster(0, 0, *cells.shape[::-1], cells.astype(np.float32).tobytes())
    dataset.FlushCache()
    return str(path)


def rain(folder: Path, key: str = "FIELD") -> dict[str, Any]:
    rows = table("sic97")[:350]
    return {
        "INPUT": _points_file(folder / "rain.gpkg", "x,y,z", np.column_stack([xy(rows), rows["rainfall"]])),
        key: "z",
    }


def sales(_: Path) -> dict[str, Any]:
    return {"INPUT": f"delimitedtext://{SALES}", "FIELD": "price", "COVARIATE_FIELDS": ["living_area", "built"]}


def a_year(folder: Path) -> dict[str, Any]:
    generator = np.random.default_rng(0)
    places = generator.random((100, 2))
    lasting = random_field(generator, 0.2, 0.5)(places)
    days = (lasting + random_field(generator, 0.4, 0.5)(places) + generator.normal(0, 0.2, 100) for _ in range(365))
    rows = np.vstack([np.column_stack([SIDE * places, z, np.full(100, day)]) for day, z in enumerate(days)])
    grid = {"EXTENT": f"0,{SIDE},0,{SIDE}", "PIXEL_SIZE": SIDE / 300}
    return {"INPUT": _points_file(folder / "year.gpkg", "x,y,z,day", rows), "FIELDS": "z", "GROUP_FIELD": "day", **grid}


def holes(folder: Path) -> dict[str, Any]:
    ground, cover = (np.pad(fractal(seed, 1.2, 1000), (0, 3000), "symmetric") for seed in (0, 1))
    cover = cover - np.roll(cover, 25, axis=0)
    return {"INPUT": _raster_file(folder / "holes.tif", np.where(cover > np.quantile(cover, 0.98), np.nan, ground))}


def many_points(folder: Path) -> dict[str, Any]:
    return {"INPUT": str(survey_file(folder, 100_000)), "FIELDS": "z"}


def many_cells(folder: Path) -> dict[str, Any]:
    return {"INPUT": _raster_file(folder / "cells.tif", image(2000)[0])}
