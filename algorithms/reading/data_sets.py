"""The data sets that ship with the plugin. samples/README.md has their credits."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import QgsGeometry, QgsPoint

_FOLDER = Path(__file__).resolve().parents[2] / "samples"
_TEXT_FIELDS = ("name", "date")


class DataSet(NamedTuple):
    title: str
    file: str
    crs: str
    value: str = ""  # the field to colour by, if any
    is_outline: bool = False
    is_in_menu: bool = True

    def read(self) -> tuple[list[QgsGeometry], dict[str, list[Any]]]:
        """The shapes, from the columns x and y or from wkt, and the other columns."""
        with (_FOLDER / self.file).open(encoding="utf-8", newline="") as file:
            texts = {name: cells for name, *cells in zip(*csv.reader(file))}
        shapes = [QgsGeometry.fromWkt(each) for each in texts.pop("wkt", ())]
        columns = {
            name: [each if name in _TEXT_FIELDS else float(each) for each in cells] for name, cells in texts.items()
        }
        return shapes or [QgsGeometry(QgsPoint(*xy)) for xy in zip(columns.pop("x"), columns.pop("y"))], columns


# Saved models hold positions here, so new ones go at the end.
DATA_SETS = {
    "meuse": DataSet("Meuse soil", "meuse.csv", "EPSG:28992", "zinc"),
    "georgia": DataSet("Georgia counties", "georgia.csv", "EPSG:26916", is_in_menu=False),
    "lucas": DataSet("Lucas County house sales", "lucas_sales.csv", "EPSG:2834", "price"),
    "counties": DataSet("Georgia counties as polygons", "georgia_counties.csv", "EPSG:26916"),
    "parcels": DataSet("Meuse parcels (simulated)", "meuse_parcels.csv", "EPSG:28992", is_outline=True),
    "soil": DataSet("Farm soil (simulated)", "farm_soil.csv", "EPSG:32615", "P"),
    "yield": DataSet("Farm yield (simulated)", "farm_yield.csv", "EPSG:32615", "yield"),
    "farm": DataSet("Farm boundary (simulated)", "farm_boundary.csv", "EPSG:32615", is_outline=True),
    "wells": DataSet("Well levels (simulated)", "wells.csv", "EPSG:32614"),
}
