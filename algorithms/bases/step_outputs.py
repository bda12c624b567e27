"""What ``jumpsurface`` and ``detectbreaks`` share: the window, the lines' test, their bands and their rasters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.core import QgsGeometry, QgsPointXY, QgsWkbTypes

from ...core.base.execution import portion
from ...core.base.options import BREAK_SEARCHES, MAX_STEP_NEIGHBOURS
from ..framework import parameters as p
from ..framework.compat import make_field
from ..reading.map_area import MapArea
from ..writing.features import Rows
from ..writing.rasters import Band, RasterOutput
from ..writing.styles import band_style
from .outputs import write_rasters, write_rows
from .run import Run

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine

NUMBERS = {"FITTED_NEIGHBORS": "Number of neighbours used", "FITTED_SEARCH": "Search used"}


def neighbours() -> p.Parameter:
    return p.automatic(
        p.integer(
            "NEIGHBORS",
            "Number of neighbours",
            "How many places each window holds. Many place a long, simple break precisely; few follow intricate ones.",
            lowest=1,
            highest=MAX_STEP_NEIGHBOURS,
        )
    )


def search() -> p.Parameter:
    return p.later_choice(
        "SEARCH",
        "Search for breaks",
        "A thorough search tries several windows, and follows faint lines. Automatic does that unless the number of "
        "neighbours is given.",
        ["Automatic", "Thorough"],
    )


def settings(run: Run) -> dict[str, Any]:
    return {"neighbors": run.integer("NEIGHBORS"), "search": run.option("SEARCH", BREAK_SEARCHES)}


def results(model: Any) -> dict[str, Any]:
    return {"FITTED_NEIGHBORS": model.neighbors_, "FITTED_SEARCH": BREAK_SEARCHES.index(model.search_)}


def alpha() -> p.Parameter:
    help_text = "The chance that a map which is rough but has no breaks gets any line at all."
    return p.number("ALPHA", "Significance level, for the whole map", help_text, 0.05, 0, 1)


def probability_output() -> p.Parameter:
    return p.raster_output(
        "OUTPUT_PROBABILITY",
        "Break probability",
        "The chance that a break passes near each cell, within about the spacing of the points. The band is narrow "
        "and near 1 where a break is well placed, and wide and faint where its position is uncertain.",
    )


def strength_output(help_text: str = "", by_default: bool = False) -> p.Parameter:
    usual = "The step at the borders nearby, times how often subsamples have one there. A steep slope shows too."
    return p.raster_output("OUTPUT_STRENGTH", "Sharpness of change", help_text or usual, by_default)


def bands_output() -> p.Parameter:
    return p.feature_output(
        "OUTPUT_BANDS",
        "Where each break may lie",
        "A polygon along each line. At any place along it, the true break lies inside with a chance of about 95%. "
        "'width' is its mean width in metres.",
        p.SourceType.TypeVectorPolygon,
    )


def write_bands(run: Run, area: MapArea, model: Any, lines: Sequence[BreakLine], name: str) -> None:
    """``lines`` are the core's. Those that lie partly on the map get their whole band."""
    if not run.given("OUTPUT_BANDS"):
        return
    from ...core.geometry.space import embed

    def feature(line: BreakLine) -> tuple[QgsGeometry, list[Any]]:
        sides = model.band(line)
        left, right = (embed(sides[:, side], model.geographic) for side in (0, 1))
        placed = area.on_map(sides.reshape(-1, 2)).tolist()
        corners = ([QgsPointXY(*xy) for xy in placed[n : n + 4]] for n in range(0, len(placed) - 2, 2))
        band = QgsGeometry.unaryUnion([QgsGeometry.fromMultiPointXY(four).convexHull() for four in corners])
        band.convertToMultiType()
        return band, [line.jump, line.p_value, float(np.linalg.norm(left - right, axis=1).mean())]

    shown = [line for line in lines if area.clip([line])]
    fields = [make_field(each) for each in ("jump", "p_value", "width")]
    rows = Rows(fields, QgsWkbTypes.Type.MultiPolygon, area.crs, map(feature, shown), len(shown))
    write_rows(run, "OUTPUT_BANDS", rows, f"{name}: where the breaks may lie", band_style)


def write_probability(run: Run, area: MapArea, model: Any, name: str) -> None:
    if run.given("OUTPUT_PROBABILITY"):
        output = RasterOutput("OUTPUT_PROBABILITY", f"{name}: break probability", [Band("probability", "probability")])
        write_rasters(run, [output], area.grid, area.crs, area.tiles(run.log, model.break_probability, 1))


def write_strength(run: Run, area: MapArea, model: Any, name: str) -> None:
    if run.given("OUTPUT_STRENGTH"):
        output = RasterOutput("OUTPUT_STRENGTH", f"{name}: sharpness of change", [Band("strength", "spread")])
        with portion(0, 0):
            model.strength(area.some_cells()[0][:1])  # prepares once, before the threads start
        write_rasters(run, [output], area.grid, area.crs, area.tiles(run.log, model.strength, 1))
