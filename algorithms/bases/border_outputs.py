"""Writes the tested borders: each with its source's attributes, then its results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qgis.core import QgsField, QgsGeometry, QgsLineString, QgsMultiLineString, QgsWkbTypes

from ..framework.compat import make_field
from ..reading.boundaries import Boundaries
from ..reading.frame import Frame
from ..writing.features import Rows, nullable
from ..writing.styles import BorderStyle
from .line_outputs import height_scale
from .outputs import result_names, write_rows
from .run import Run

if TYPE_CHECKING:
    from ...core.boundary.results import Border

_RESULTS = {
    **dict.fromkeys(["jump", "se", "p_value", "p_adjusted", "length", "lower", "upper"], float),
    "n_high": int,
    "n_low": int,
    "reason": str,
}


def _geometry(border: Border, frame: Frame) -> QgsGeometry | None:
    lines = QgsMultiLineString()
    for part in border.parts:
        lines.addGeometry(QgsLineString(*frame.from_core(part, frame.crs).T.tolist()))
    return QgsGeometry(lines) if border.parts else None


def _sources(border: Border, boundaries: Boundaries) -> list[Any]:
    """The features that a border comes from, the higher first."""
    numbers = (border.source, border.high, border.low) if boundaries.features else ()
    return [boundaries.features[number] for number in numbers if number is not None]


def _rows(borders: Sequence[Border], boundaries: Boundaries) -> list[Border]:
    """One for each feature's share of a border, and then for each polygon that has none."""
    from ...core.boundary.results import shares_of, without_border

    rows = [share for border in borders for share in shares_of(border)]
    if boundaries.are_lines:
        return sorted(rows, key=lambda row: row.source or 0)
    seen = {number for row in rows for number in (row.high, row.low)}
    shapes = boundaries.arguments["polygons"] if boundaries.features else []
    return rows + [without_border(number, rings) for number, rings in enumerate(shapes) if number not in seen]


def write_borders(
    run: Run, tested: Sequence[Border], boundaries: Boundaries, frame: Frame, alpha: float, title: str
) -> None:
    """A border between two polygons has the higher one's attributes, and the lower one's as ``low_…``."""
    if not run.given("OUTPUT_BREAKS"):
        return
    borders = _rows(tested, boundaries)
    shared = any(len(_sources(border, boundaries)) > 1 for border in borders)
    added = [make_field(name, kind) for name, kind in _RESULTS.items()]
    added += [] if boundaries.are_lines else [make_field("high_side", str), make_field("low_side", str)]
    for field in boundaries.fields if shared else ():
        added.append(QgsField(field))
        added[-1].setName(f"low_{field.name()}")
        added[-1].setAlias("")
    wanted, taken = [field.name() for field in added], [field.name() for field in boundaries.fields]
    names = dict(zip(wanted, result_names(run, taken, wanted, "OUTPUT_BREAKS")))
    for field in added:
        field.setName(names[field.name()])

    def attributes(border: Border) -> list[Any]:
        rows = [each.attributes() for each in _sources(border, boundaries)]
        first, second = (rows[n] if n < len(rows) else [None] * len(taken) for n in (0, 1))
        results = nullable(
            None if name == "reason" and not border.reason else getattr(border, name) for name in _RESULTS
        )
        named = [boundaries.side_name(side) if border.source is None else None for side in (border.high, border.low)]
        sides = [] if boundaries.are_lines else named
        return [*first, *results, *sides, *(second if shared else [])]

    pairs = ((_geometry(border, frame), attributes(border)) for border in borders)
    rows = Rows([*boundaries.fields, *added], QgsWkbTypes.Type.MultiLineString, frame.crs, pairs, len(borders))
    heights = [border.jump for border in tested if border.p_adjusted <= alpha]
    write_rows(
        run,
        "OUTPUT_BREAKS",
        rows,
        title,
        BorderStyle(names["jump"], names["p_adjusted"], heights, height_scale(run), alpha),
    )
