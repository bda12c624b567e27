"""Tested break lines and untested candidates, which are never in one layer or one style."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qgis.core import QgsWkbTypes

from ...core.base.options import TRANSFORMS
from ..framework import parameters as p
from ..framework.compat import make_field
from ..reading.shapes import line_shape
from ..reports.breaks import break_verdict, candidate_verdict
from ..writing.features import Rows
from ..writing.styles import BreakStyle, candidate_style
from .outputs import write_rows
from .run import Run

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine


def candidates_output() -> p.Parameter:
    help_text = (
        "Other lines along which the values change sharply, with 'jump' and 'length'. They did not pass the test, and "
        "a steep slope gives them too. 'recurrence' is the share of subsamples that have a line there."
    )
    return p.feature_output("OUTPUT_CANDIDATES", "Candidate lines", help_text, p.SourceType.TypeVectorLine, True)


def height_scale(run: Run) -> str:
    return TRANSFORMS[run.results.get("FITTED_TRANSFORM", 0)]


def _rows(run: Run, lines: Sequence[BreakLine], crs: Any, names: Sequence[str]) -> Rows:
    is_log = height_scale(run) == "log"
    pairs = (
        (
            line_shape(line.coordinates),
            [*(getattr(line, name) for name in names), *([math.exp(line.jump)] if is_log else [])],
        )
        for line in lines
    )
    return Rows(
        [make_field(name) for name in (*names, *["ratio"] * is_log)],
        QgsWkbTypes.Type.LineString,
        crs,
        pairs,
        len(lines),
    )


def write_breaks(run: Run, lines: Sequence[BreakLine], crs: Any, title: str, with_p_value: bool = False) -> None:
    """Write lines, whose coordinates are in ``crs``, to ``OUTPUT_BREAKS`` if it was asked for."""
    run.log.verdict(break_verdict(lines, height_scale(run)))
    if run.given("OUTPUT_BREAKS"):
        rows = _rows(run, lines, crs, ["jump", "length", *["p_value"] * with_p_value])
        write_rows(run, "OUTPUT_BREAKS", rows, title, BreakStyle([line.jump for line in lines], height_scale(run)))


def wants_candidates(run: Run) -> bool:
    return run.given("OUTPUT_CANDIDATES") or run.given("REPORT")


def write_candidates(run: Run, lines: Sequence[BreakLine], crs: Any, name: str) -> None:
    run.log.verdict(candidate_verdict(lines, height_scale(run)))
    if run.given("OUTPUT_CANDIDATES"):
        rows = _rows(run, lines, crs, ["jump", "length", "recurrence"])
        write_rows(run, "OUTPUT_CANDIDATES", rows, f"{name}: sharp changes, untested", candidate_style)
