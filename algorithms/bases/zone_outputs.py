"""What ``zones`` and ``rasterzones`` share: their settings, polygons, borders and report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsWkbTypes

from ...core.base.execution import portion
from ...core.base.options import MAX_ZONES
from ...core.geometry.grid import Grid
from ...core.geometry.quadrature import Region
from ..framework import parameters as p
from ..framework.compat import make_field
from ..reading.frame import Frame
from ..reading.shapes import line_shape, lines_and_rings
from ..reports.page import Report
from ..reports.zones import describe_zones, zone_verdict
from ..writing.category_styles import ClassStyle
from ..writing.features import Rows, nullable
from ..writing.gdal_memory import outline_of
from ..writing.styles import border_line_style
from ..writing.zone_shapes import without_specks, zone_shapes
from .map_unit import unit_of
from .outputs import result_names, write_report, write_rows
from .run import Run

TAGS = "zones, zoning, management zones, regions, regionalisation, segmentation, cluster, classes, precision farming"
NUMBERS = {"FITTED_COUNT": "Number of zones", "EXPLAINED": "Share of the variation that the zones explain"}
HELP = """Each zone is in one piece, and its borders follow the sharpest changes. Zones are numbered from the lowest
        mean up. Classes group the zones that are alike wherever they lie, as the three rates of a prescription map do.

        Smooth ground can be zoned too, so a border is no proof of a break. Its 'recurrence' is the share of subsamples
        that put a border in the same place.

        Follows the region merging of Koepfler, López and Morel (1994)."""


def zone_parameters() -> list[p.Parameter]:
    return [
        p.automatic(
            p.integer("COUNT", "Number of zones", "The report shows what more would gain.", None, 1, MAX_ZONES)
        ),
        p.integer("CLASSES", "Number of classes", "Empty makes each zone a class.", None, 1, MAX_ZONES),
        p.number("MIN_AREA", "Least area of a zone, in m²", "A hectare is 10,000. With no CRS, in the layer's units."),
        p.source(
            "MASK", "Mask", "The zones fill these polygons, such as a field.", True, p.SourceType.TypeVectorPolygon
        ),
    ]


def zone_outputs() -> list[p.Parameter]:
    zones = "Polygons with 'zone', 'class', 'area' in m², 'n' observations, and the mean of each value."
    borders = "Lines with the higher side on their left. 'jump' is the step in the first value, close to the line."
    return [
        p.feature_output("OUTPUT_FEATURES", "Zones", zones, p.SourceType.TypeVectorPolygon, True),
        p.feature_output("OUTPUT_BORDERS", "Borders", borders, p.SourceType.TypeVectorLine),
    ]


def zone_settings(run: Run, frame: Frame) -> dict[str, Any]:
    sizes = {"count": run.integer("COUNT"), "classes": run.integer("CLASSES"), "min_area": run.number("MIN_AREA")}
    return {**sizes, "geographic": frame.geographic}


@dataclass
class ZoneOutputs:
    """The ``grid`` is in the frame's CRS, and the model's is the same in the core's units."""

    run: Run
    model: Any
    frame: Frame
    grid: Grid
    title: str
    names: Sequence[str]

    def write(self, mask: QgsGeometry | None = None) -> None:
        run, model, count = self.run, self.model, len(self.model.classes_)
        run.results.update(FITTED_COUNT=count, EXPLAINED=model.explained_)
        run.log.verdict(*zone_verdict(model, self.title))
        run.log.notes(*model.notes_)
        if not any(map(run.given, ("OUTPUT_FEATURES", "OUTPUT_BORDERS", "REPORT"))):
            return
        with portion(0, 0.6):
            borders = model.borders(run.given("OUTPUT_BORDERS"))
        lines = [line_shape(line.coordinates / self.frame.scale) for line in borders]
        with portion(0.6, 0.7):
            whole = mask or self._outline()
            shapes = zone_shapes(whole, lines, self.grid, model.labels_)
        areas = [
            Region([ring * self.frame.scale for ring in lines_and_rings(each)[1]], self.frame.geographic).area
            for each in shapes
        ]
        table = [
            nullable(
                [
                    zone + 1,
                    int(model.classes_[zone]),
                    areas[zone],
                    int(model.counts_[zone]),
                    *model.means_[zone].tolist(),
                ]
            )
            for zone in range(count)
        ]
        with portion(0.7, 0.85):
            if run.given("OUTPUT_FEATURES"):
                self._write_zones(shapes, table)
            if run.given("OUTPUT_BORDERS"):
                self._write_borders(borders, [line.intersection(whole) for line in lines])
        if run.given("REPORT"):
            report = Report(run.log, self.title)
            rings = [ring for each in shapes for ring in lines_and_rings(each)[1]]
            describe_zones(report, model, self.grid, rings, self.names, table, unit_of(self.frame.crs))
            write_report(run, report)

    def _outline(self) -> QgsGeometry:
        inside = self.model.labels_ > 0
        covered = without_specks(inside)
        if specks := np.sum(covered & ~inside):
            self.run.log.info(f"The polygons cover {specks:,} empty cells, which lie in very many small holes.")
        return outline_of(self.grid, covered)

    def _write_zones(self, shapes: list[QgsGeometry], table: list[list[Any]]) -> None:
        kinds = {"zone": int, "class": int, "area": float, "n": int, **{f"{name}_mean": float for name in self.names}}
        fields = list(map(make_field, result_names(self.run, [], list(kinds)), kinds.values()))
        rows = Rows(fields, QgsWkbTypes.Type.MultiPolygon, self.frame.crs, zip(shapes, table), len(table))
        classes, is_grouped = self.model.classes_, self.run.given("CLASSES")
        style = ClassStyle("class", "Class" if is_grouped else "Zone", int(classes.max()))
        write_rows(self.run, "OUTPUT_FEATURES", rows, f"{self.title}: zones", style)

    def _write_borders(self, borders: Sequence[Any], clipped: list[QgsGeometry]) -> None:
        pairs = [
            (line_shape(part), [border.jump, border.recurrence])
            for border, shape in zip(borders, clipped)
            for part in lines_and_rings(shape)[0]
            if len(part) > 1
        ]
        rows = Rows(
            [make_field("jump"), make_field("recurrence")],
            QgsWkbTypes.Type.LineString,
            self.frame.crs,
            pairs,
            len(pairs),
        )
        write_rows(self.run, "OUTPUT_BORDERS", rows, f"{self.title}: borders of the zones", border_line_style)
