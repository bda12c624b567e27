"""What ``jumpsurface`` and ``detectbreaks`` share: the window, the lines' test, and the probability raster."""

from __future__ import annotations

from typing import Any

from ...core.base.options import MAX_STEP_NEIGHBOURS
from ..framework import parameters as p
from ..reading.map_area import MapArea
from ..writing.rasters import Band, RasterOutput
from .outputs import write_rasters
from .run import Run

NUMBERS = {"FITTED_NEIGHBORS": "Number of neighbours used"}


def neighbours() -> p.Parameter:
    return p.integer(
        "NEIGHBORS",
        "Number of neighbours (empty: automatic)",
        "How many places each window holds. Many place a long, simple cliff precisely; few follow intricate ones.",
        lowest=1,
        highest=MAX_STEP_NEIGHBOURS,
    )


def alpha() -> p.Parameter:
    help_text = "The chance that a map which is rough but has no breaks gets any line at all."
    return p.number("ALPHA", "Significance level, for the whole map", help_text, 0.05, 0, 1)


def probability_output() -> p.Parameter:
    return p.raster_output(
        "OUTPUT_PROBABILITY",
        "Break probability",
        "The chance that a break passes near each cell, within about the spacing of the points. The band is narrow "
        "and near 1 where a cliff is well placed, and wide and faint where its position is uncertain.",
    )


def write_probability(run: Run, area: MapArea, model: Any, name: str) -> None:
    if run.given("OUTPUT_PROBABILITY"):
        output = RasterOutput("OUTPUT_PROBABILITY", f"{name}: break probability", [Band("probability", "probability")])
        write_rasters(run, [output], area.grid, area.crs, area.tiles(run.log, model.break_probability, 1))
