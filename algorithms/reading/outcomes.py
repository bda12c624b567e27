"""Reads a yes/no outcome from a column."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.base.checks import Array, InputError
from .numbers import parse_column, tidy_text
from .plausibility import FILTER_REMEDY, extreme_value_warnings

_OUTCOME_WORDS = {**dict.fromkeys(["yes", "y", "true", "t"], 1), **dict.fromkeys(["no", "n", "false", "f"], 0)}


def parse_outcomes(name: str, cells: Sequence[object], threshold: float | None = None) -> tuple[Array, list[str]]:
    """1 for yes and 0 for no, from 0/1, true/false or yes/no; or from whether a number reaches a threshold."""
    if threshold is not None:
        values, warnings = parse_column(name, cells)
        warnings += extreme_value_warnings(f"'{name}'", values, FILTER_REMEDY)
        return np.where(np.isnan(values), np.nan, values >= threshold), warnings
    words = {cell: _OUTCOME_WORDS.get(tidy_text(cell), cell) for cell in {c for c in cells if isinstance(c, str)}}
    values, warnings = parse_column(name, [words[cell] if isinstance(cell, str) else cell for cell in cells])
    others = np.setdiff1d(values[np.isfinite(values)], [0, 1])
    if len(others):
        raise InputError(
            f"The field '{name}' holds {others[0]:g}; outcomes must be 0/1, true/false or yes/no. "
            "Give a threshold to turn numbers into 'at least this'."
        )
    return values, warnings
