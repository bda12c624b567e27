"""Reads numbers that are held as text. The decimal mark is decided once for a whole column."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from ...core.base.checks import Array, InputError
from ...core.base.execution import checkpoint

MISSING_WORDS = frozenset(
    [
        "",
        "na",
        "n/a",
        "#n/a",
        "n.a.",
        "nan",
        "null",
        "none",
        "nil",
        "nd",
        "nodata",
        "no data",
        "missing",
        "-",
        "--",
        "?",
        ".",
    ]
    + [sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")]
)
_MISSING_CODES = (-99999.0, -32768.0, -32767.0, -9999.0, -999.9, -999.0, -99.9, -99.0, 9999.0, 99999.0, 999999.0)
_OUTCOME_WORDS = {**dict.fromkeys(["yes", "y", "true", "t"], 1), **dict.fromkeys(["no", "n", "false", "f"], 0)}
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "’": "'", "\ufeff": None, "\u200b": None})


def _pattern(decimal: str, separators: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?P<a>[{separators}])\d{{3}}(?:(?P=a)\d{{3}})*"
    indian = rf"[1-9]\d?(?:[{separators}]\d\d)+[{separators}]\d{{3}}"  # as in 12,34,567
    grouped = f"{western}|{indian}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}


def tidy_text(text: str) -> str:
    """Lower case, with plain spaces and signs, and without a currency or percent sign."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
        text = "".join("$" if unicodedata.category(letter) == "Sc" else letter for letter in text)
    text = text.strip().lower()
    if "$" in text or "%" in text:
        text = re.sub(r"^([+-]?) ?\$ ?| ?[$%]$", lambda match: match.group(1) or "", text)
    return text


def _read(text: str, decimal: str) -> float | None:
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    other = "," if decimal == "." else "."
    return float(text.replace(other, "").replace(" ", "").replace("'", "").replace(decimal, "."))


def quote(examples: Iterable[object]) -> str:
    return ", ".join(repr(str(example)[:40]) for example in list(examples)[:3])


def _decimal_mark(name: str, readings: dict[str, tuple[float | None, float | None]]) -> int:
    """0 for a point and 1 for a comma."""
    point_only = [text for text, (point, comma) in readings.items() if point is not None and comma is None]
    comma_only = [text for text, (point, comma) in readings.items() if point is None and comma is not None]
    if point_only and comma_only:
        raise InputError(
            f"The field '{name}' mixes decimal points ({quote(point_only)}) with decimal commas ({quote(comma_only)}). "
            "A column must use one format. Make it consistent in the field calculator."
        )
    either = [text for text, (point, comma) in readings.items() if "," in text and point != comma]
    if either and not point_only and not comma_only:
        raise InputError(
            f"The field '{name}' is ambiguous: in {quote(either)} the comma could mark decimals or thousands. "
            "Make a number field in the field calculator, with to_real(replace(...))."
        )
    return int(bool(comma_only))


def parse_column(name: str, cells: Sequence[object]) -> tuple[Array, list[str]]:
    """The cells as numbers, NaN where one is missing or unreadable, and warnings about the column."""
    if isinstance(cells, np.ndarray):
        return np.where(np.isfinite(cells), cells, np.nan), []
    readings: dict[str, tuple[float | None, float | None]] = {}
    for count, text in enumerate(dict.fromkeys(cell for cell in cells if isinstance(cell, str))):
        if count % 20_000 == 0:
            checkpoint()
        tidy = tidy_text(text)
        readings[text] = (math.nan, math.nan) if tidy in MISSING_WORDS else (_read(tidy, "."), _read(tidy, ","))
    known = {text: pair for text, pair in readings.items() if pair[0] is None or not math.isnan(pair[0])}
    mark = _decimal_mark(name, known)

    values, unreadable = np.full(len(cells), np.nan), []
    for row, cell in enumerate(cells):
        number = readings[cell][mark] if isinstance(cell, str) else cell
        if isinstance(number, (int, float)):
            values[row] = number
        elif cell is not None:
            unreadable.append(cell)
    values[np.isinf(values)] = np.nan
    examples = quote(dict.fromkeys(map(str, unreadable)))
    if len(unreadable) > np.isfinite(values).sum():
        raise InputError(
            f"The field '{name}' mostly does not hold numbers; it has {examples}. Choose a field of numbers."
        )
    warnings = [f"{len(unreadable):,} values of '{name}' are not numbers ({examples}) and count as missing."]
    warnings = warnings if unreadable else []
    dotted = [text for text, pair in known.items() if "." in text]
    if not mark and dotted and all(known[text][1] is not None for text in dotted) and not any("," in t for t in known):
        warnings.append(f"In '{name}', the point in {quote(dotted)} is read as a decimal point, not as thousands.")
    return values, warnings


def is_mostly_numbers(cells: Sequence[object]) -> bool:
    """Tells a column of quantities from one of categories."""
    texts = [tidy_text(cell) for cell in dict.fromkeys(cell for cell in cells if isinstance(cell, str))]
    verdicts = [
        any(pattern.fullmatch(text) for pattern in _PATTERNS.values()) for text in texts if text not in MISSING_WORDS
    ]
    return 2 * sum(verdicts) >= len(verdicts)


def missing_code_warnings(name: str, values: Array) -> list[str]:
    """Warn of values such as −9999 that stand far apart from the rest."""
    coded = np.isin(values, _MISSING_CODES) | (np.abs(values) > 1e30)
    rest = values[~coded & np.isfinite(values)]
    if not coded.any() or not len(rest):
        return []
    low, high = float(rest.min()), float(rest.max())
    margin = (high - low) / 2
    return [
        f"'{name}' holds {code:g} in {(values == code).sum():,} features, which looks like a code for missing data. "
        "It is used as a real value; if it is not one, filter those features out or set them to NULL."
        for code in np.unique(values[coded]).tolist()[:3]
        if code < low - margin or code > high + margin or (code < -900 and low >= 0)
    ]


def parse_outcomes(name: str, cells: Sequence[object], threshold: float | None = None) -> tuple[Array, list[str]]:
    """1 for yes and 0 for no, from 0/1, true/false or yes/no; or from whether a number reaches a threshold."""
    if threshold is not None:
        values, warnings = parse_column(name, cells)
        return np.where(np.isnan(values), np.nan, values >= threshold), warnings + missing_code_warnings(name, values)
    words = {cell: _OUTCOME_WORDS.get(tidy_text(cell), cell) for cell in {c for c in cells if isinstance(c, str)}}
    values, warnings = parse_column(name, [words[cell] if isinstance(cell, str) else cell for cell in cells])
    others = np.setdiff1d(values[np.isfinite(values)], [0, 1])
    if len(others):
        raise InputError(
            f"The field '{name}' holds {others[0]:g}; outcomes must be 0/1, true/false or yes/no. "
            "Give a threshold to turn numbers into 'at least this'."
        )
    return values, warnings
