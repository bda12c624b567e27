"""What a raster format can hold and which files it makes, learnt by writing a tiny one before the work starts."""

from __future__ import annotations

import html
import math
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsRasterFileWriter

from ...core.base.checks import InputError
from ...core.geometry.grid import Grid
from ..framework.gdal_errors import open_dataset
from ..framework.log import Log
from .dependencies import Place
from .destinations import Destination, require_unused
from .side_files import OWNERS, not_its_own, other_owner, projection_terms, same_projection
from .staging import Staging, writing_with_gdal

_ONE_BAND_DRIVERS = ("AAIGrid", "GPKG", "XYZ", "GSAG", "GSBG", "GS7BG", "SAGA")
_DRIVERS_WITH_NAN = ("GTiff", "COG", "HFA", "ENVI", "netCDF", "FITS")
_OWN_SIDE_FILES = (".aux.xml", ".ovr", ".msk")  # an older raster's statistics and overviews would garble a new one


@dataclass(frozen=True)
class RasterPlan:
    """What is known of a run's rasters beforehand. The grid is not, if the data set it."""

    crs: QgsCoordinateReferenceSystem
    grid: Grid | None = None
    bands: int = 1


@dataclass(frozen=True)
class RasterTarget:
    """``borrowed`` names side files that another data set already has, with the same meaning."""

    path: str
    driver: str
    outdated: tuple[Path, ...]
    borrowed: tuple[str, ...] = ()

    @property
    def holds_nan(self) -> bool:
        return self.driver in _DRIVERS_WITH_NAN


def set_crs(dataset: Any, crs: QgsCoordinateReferenceSystem) -> None:
    if crs.isValid():
        dataset.SetProjection(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL))


def _has_crs(path: Path, wkt: str) -> bool:
    written = open_dataset(str(path), gdal.OF_RASTER)
    return bool(written and written.GetProjection()) and projection_terms(written.GetProjection()) == projection_terms(
        wkt
    )


def convert(dataset: Any, path: Path, driver: str) -> None:
    """Copy a dataset to a format. A CRS that the format cannot hold goes in GDAL's own side file."""
    types = gdal.GetDriverByName(driver).GetMetadataItem("DMD_CREATIONDATATYPES") or "Float64"
    kind = gdal.GDT_Unknown if "Float64" in types else gdal.GDT_Float32
    wkt, side_file = dataset.GetProjection(), path.with_name(f"{path.name}.aux.xml")
    if gdal.Translate(str(path), dataset, format=driver, outputType=kind) is None:
        raise RuntimeError(f"GDAL cannot make a {driver} file of it")
    if wkt and not _has_crs(path, wkt):
        old = side_file.read_text(encoding="utf-8") if side_file.exists() else "<PAMDataset></PAMDataset>"
        entry = f"<PAMDataset><SRS>{html.escape(wkt, quote=False)}</SRS>"
        side_file.write_text(old.replace("<PAMDataset>", entry, 1), encoding="utf-8")


def require_bands(path: str, driver: str, count: int) -> None:
    if count > 1 and driver in _ONE_BAND_DRIVERS:
        raise InputError(f"'{path}' can hold one band, but the result has {count}. Use a .tif file.")


def _driver_for(path: str, plan: RasterPlan) -> str:
    extension = Path(path).suffix.lower().lstrip(".")
    name = {"tif": "GTiff", "tiff": "GTiff", "asc": "AAIGrid"}.get(extension)
    name = name or QgsRasterFileWriter.driverForExtension(extension)
    driver = gdal.GetDriverByName(name) if name else None
    types = (driver and driver.GetMetadataItem("DMD_CREATIONDATATYPES")) or "Float32"
    if driver is None or name == "VRT" or "Float32" not in types:
        raise InputError(f"'{path}' does not name a raster format that stores real numbers. Use .tif, .gpkg or .asc.")
    require_bands(path, name, plan.bands)
    transform = plan.grid.transform if plan.grid else (0, 1, 0, 0, 0, -1)
    if name in _ONE_BAND_DRIVERS and (transform[2] or transform[4] or transform[5] > 0):
        raise InputError(f"'{path}' can hold only a north-up grid, and this one is not. Use a .tif file.")
    return name


def _try_format(log: Log, path: str, trial: Path, driver: str, plan: RasterPlan) -> None:
    nodata = math.nan if driver in _DRIVERS_WITH_NAN else -9999.0
    with writing_with_gdal(path):
        sample = gdal.GetDriverByName("MEM").Create("", 2, 2, plan.bands, gdal.GDT_Float64)
        sample.SetGeoTransform(plan.grid.transform if plan.grid else (10, 1, 0, 10, 0, -1))
        set_crs(sample, plan.crs)
        for number in range(1, plan.bands + 1):
            sample.GetRasterBand(number).SetNoDataValue(nodata)
            sample.GetRasterBand(number).WriteRaster(0, 0, 2, 2, np.array([nodata, 1, 2, 3.0]).tobytes())
        convert(sample, trial, driver)
    written = open_dataset(str(trial), gdal.OF_RASTER)
    lost = [] if not plan.crs.isValid() or _has_crs(trial, sample.GetProjection()) else ["this CRS"]
    if driver not in _DRIVERS_WITH_NAN and not (written and written.GetRasterBand(1).GetNoDataValue() is not None):
        lost.append("which number is NoData")
    if lost:
        log.warn(f"The format of '{path}' does not record {' or '.join(lost)}. A .tif file does.")


def plan_raster(
    log: Log,
    destination: Destination,
    plan: RasterPlan,
    cloud_optimised: bool,
    inputs: Collection[Place],
    staging: Staging,
) -> RasterTarget:
    target, driver = Path(destination.path), _driver_for(destination.path, plan)
    outdated = [target.with_name(target.name + end) for end in _OWN_SIDE_FILES]
    borrowed = []
    if driver != "GTiff":
        trial = staging.scratch(destination.path) / target.name
        _try_format(log, destination.path, trial, driver, plan)
        for made in sorted(set(trial.parent.iterdir()) - {trial}):
            side_file = target.with_name(made.name)
            owner = other_owner(side_file, target)
            if owner and same_projection(made, side_file):
                borrowed.append(made.name)
                continue
            if owner and (side_file.exists() or owner.suffix == ".shp"):
                raise not_its_own(destination.label, side_file, owner)
            if side_file.exists():
                require_unused(destination, [Place.of_file(str(side_file))], inputs)
        projection = target.with_suffix(".prj")
        if target.suffix.lower() in OWNERS[".prj"] and not other_owner(projection, target):
            outdated.append(projection)
    require_unused(destination, [Place.of_file(str(each)) for each in outdated if each.exists()], inputs)
    return RasterTarget(destination.path, "COG" if cloud_optimised else driver, tuple(outdated), tuple(borrowed))
