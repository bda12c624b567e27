"""The real data sets that ship with the plugin. samples/README.md has their credits."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.base.checks import Array

_FOLDER = Path(__file__).resolve().parents[2] / "samples"


class DataSet(NamedTuple):
    title: str
    file: str
    crs: str
    value: str  # the field to colour by, if any

    def read(self) -> tuple[list[str], Array]:
        """The columns' names and their numbers, with x and y first."""
        header, *lines = (_FOLDER / self.file).read_text(encoding="utf-8").splitlines()
        return header.split(","), np.loadtxt(lines, delimiter=",")


# Saved models hold positions here, so new ones go at the end.
DATA_SETS = {
    "meuse": DataSet("Meuse soil", "meuse.csv", "EPSG:28992", "zinc"),
    # Colours would show through GWR's faded points.
    "georgia": DataSet("Georgia counties", "georgia.csv", "EPSG:26916", ""),
    "lucas": DataSet("Lucas County house sales", "lucas_sales.csv", "EPSG:2834", "price"),
}
