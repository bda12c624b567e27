"""Reads numbers that are held as text, with laboratories' non-detects. A whole column has one decimal mark."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.base.checks import Array, InputError
from ...core.base.execution import checkpoint
from ...core.base.extremes import isolated_extremes
from ...core.base.words import counted

_BLANKS = ("", "-", "--", "?", ".", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nil", "nodata", "no data")
_INFINITIES = [sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")]
MISSING_WORDS = frozenset([*_BLANKS, "missing", *_INFINITIES])
_LESS = r"(?:<=?|≤|lt|less than|below)"
# Limits of detection, quantitation and reporting, as English, French, Spanish and German laboratories shorten them.
_LIMIT = r"(?:l?lo[dqr]|[mir]?dl|[ml]?rl|[pm]?ql|l[dq]|nw?g|bg|(?:detection|reporting) limit|detection)"
_NOT_FOUND = (
    r"(?:n\.? ?[dn]\.?|n/d|b\.?d\.?l\.?|b(?:ql|rl|lo?[dq])|uj?|no[nt][- ]?detect(?:ed)?|lo[dq]|m?dl|[rq]l"
    rf"|{_LESS} ?{_LIMIT})"
)
_UNDETECTED = re.compile(_NOT_FOUND)
_BELOW = re.compile(
    rf"{_NOT_FOUND} ?\( ?<? ?(.+?) ?\)|(?:{_NOT_FOUND} ?)?{_LESS} ?(.+?)(?: ?(?:uj?|j))?|(.+?) ?uj?",
)
_UNIT = re.compile(
    r"(?<=[\d ])(?:[mμunp]?g|[mμun]?(?:mol|eq)|m?bq|pci|cfu|mpn) ?/ ?(?:100 ?)?[a-zμ]+3?|(?<=[\d ])pp[mbt]"
)
_AT_LEAST = re.compile(r"(?:>=?|≥) ?(.+)|(.+?) ?j")
_LARGEST = 1e30  # beyond it, a number is a data type's own limit standing for no data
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


class Moment:
    """A date or a time, which is a label and never a number."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __str__(self) -> str:
        return self._text


def _read(text: str, decimal: str) -> float | None:
    accountants = re.fullmatch(r"\( ?([^+-].*?) ?\)|([^+-].*?) ?-", text)
    if accountants:
        text = "-" + tidy_text(accountants.group(1) or accountants.group(2))
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    other = "," if decimal == "." else "."
    return float(text.replace(other, "").replace(" ", "").replace("'", "").replace(decimal, "."))


class _Reading(NamedTuple):
    """A cell's number under each decimal mark. ``kind`` is "plain", "missing", "below" or "undetected" (no limit)."""

    kind: str
    point: float | None = math.nan
    comma: float | None = math.nan
    unit: str = ""


def _reading(cell: str) -> _Reading:
    text = tidy_text(cell)
    if text in MISSING_WORDS:
        return _Reading("missing")
    plain = _Reading("plain", _read(text, "."), _read(text, ","))
    if plain.point is not None or plain.comma is not None:
        return plain
    # A footnote's star or a unit goes from detections and non-detects alike, or the map would lean to one kind.
    unit = _UNIT.search(text)
    bare = " ".join(_UNIT.sub("", text).replace(" *", "*").split()).rstrip("*")
    if bare and bare != text:
        return _reading(bare)._replace(unit=unit.group().replace(" ", "").replace("μ", "u") if unit else "")
    if _UNDETECTED.fullmatch(text):
        return _Reading("undetected")
    for kind, pattern in (("below", _BELOW), ("plain", _AT_LEAST)):
        if match := pattern.fullmatch(text):
            number = next(group for group in match.groups() if group)
            return _Reading(kind, _read(number, "."), _read(number, ","))
    return plain


def is_grouped_by_points(cells: Iterable[str]) -> bool:
    """Whether some cells have points, and every number among them reads with a decimal comma."""
    numbers = [
        (cell, each) for cell in set(cells) if (each := _reading(cell)).point is not None or each.comma is not None
    ]
    dotted = any("." in cell and each.kind in ("plain", "below") for cell, each in numbers)
    return dotted and all(each.comma is not None for _, each in numbers)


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


def _without_type_limits(name: str, values: Array) -> tuple[Array, list[str]]:
    huge = np.isfinite(values) & (np.abs(values) > _LARGEST)
    warnings = []
    if huge.any():
        warnings.append(
            f"'{name}' holds {values[huge][0]:g} in {counted(huge.sum(), 'feature')}. That counts as missing."
        )
    return np.where(np.isfinite(values) & ~huge, values, np.nan), warnings


def _check_units(name: str, readings: Iterable[_Reading]) -> list[str]:
    units = sorted({each.unit for each in readings if each.unit})
    if len(units) > 1:
        raise InputError(
            f"The field '{name}' mixes units ({quote(units)}). A column must use one unit. Convert the values in the "
            "field calculator."
        )
    return [f"'{name}' has values in {unit!r}, which is taken to be the unit of all of them." for unit in units]


def _lowest_measured(measured: Array) -> float | None:
    """A clue to a detection limit, unless the values can be negative or are only yes and no."""
    measured = measured[~np.isin(measured, [code for code in isolated_extremes(measured) if code < 0])]
    if (measured < 0).any() or np.isin(measured, (0, 1)).all():
        return None
    return float(measured[measured > 0].min())


def _fill_non_detects(name: str, values: Array, below: Array, undetected: Array) -> list[str]:
    """Put half the detection limit in place of each non-detect, whose ``values`` are that limit where it is stated."""
    limits, measured = values[below], values[~below & np.isfinite(values)]
    values[below] = np.where(limits > 0, limits / 2, limits)
    rules = [f"{below.sum():,} below a stated limit count as half of it"] if below.any() else []
    if undetected.any():
        stated = (limits > 0).any()
        lowest = limits[limits > 0].min() if stated else _lowest_measured(measured)
        if lowest is not None:
            values[undetected] = lowest / 2
            basis = "stated limit" if stated else "measured value"
            rules.append(f"{undetected.sum():,} with no limit count as {lowest / 2:g}, half the lowest {basis}")
        else:
            rules.append(f"{undetected.sum():,} with no limit count as missing, as the values give no clue to one")
    if not rules:
        return []
    return [f"'{name}' has non-detects: {'; '.join(rules)}. For another rule, put numbers in their place."]


def parse_column(name: str, cells: Sequence[object]) -> tuple[Array, list[str]]:
    """The cells as numbers, NaN where one is missing or unreadable, and warnings about the column."""
    if isinstance(cells, np.ndarray):
        return _without_type_limits(name, cells)
    readings: dict[str, _Reading] = {}
    for count, text in enumerate(dict.fromkeys(cell for cell in cells if isinstance(cell, str))):
        if count % 20_000 == 0:
            checkpoint()
        readings[text] = _reading(text)
    known = {text: (each.point, each.comma) for text, each in readings.items() if each.kind in ("plain", "below")}
    mark = _decimal_mark(name, known)

    values, unreadable = np.full(len(cells), np.nan), []
    below, undetected = np.zeros((2, len(cells)), bool)
    for row, cell in enumerate(cells):
        number = cell
        if isinstance(cell, str):
            reading = readings[cell]
            number = reading.comma if mark else reading.point
            below[row], undetected[row] = reading.kind == "below" and number is not None, reading.kind == "undetected"
        if isinstance(number, (int, float)):
            values[row] = number
        elif cell is not None:
            unreadable.append(cell)
    values, warnings = _without_type_limits(name, values)
    warnings += _check_units(name, readings.values())
    warnings += _fill_non_detects(name, values, below & np.isfinite(values), undetected)

    examples = quote(dict.fromkeys(map(str, unreadable)))
    if len(unreadable) > np.isfinite(values).sum():
        held = f"dates or times, such as {examples}" if isinstance(unreadable[0], Moment) else examples
        raise InputError(
            f"The field '{name}' mostly does not hold numbers; it has {held}. "
            "Choose a field of numbers, or make one in the field calculator."
        )
    if unreadable:
        warnings.append(
            f"1 value of '{name}' is not a number ({examples}) and counts as missing."
            if len(unreadable) == 1
            else f"{len(unreadable):,} values of '{name}' are not numbers ({examples}) and count as missing."
        )
    dotted = [text for text in known if "." in text]
    if not mark and dotted and all(known[text][1] is not None for text in dotted) and not any("," in t for t in known):
        warnings.append(f"In '{name}', the point in {quote(dotted)} is read as a decimal point, not as thousands.")
    return values, warnings


def is_mostly_numbers(cells: Sequence[object]) -> bool:
    """Tells a column of quantities from one of categories."""
    if any(isinstance(cell, Moment) for cell in cells):
        return False
    readings = [_reading(cell) for cell in dict.fromkeys(cell for cell in cells if isinstance(cell, str))]
    verdicts = [
        each.point is not None or each.comma is not None for each in readings if each.kind in ("plain", "below")
    ]
    return 2 * sum(verdicts) >= len(verdicts)


def parse_shares(text: str) -> list[float]:
    """Shares such as "0.1, 0.9", "0,1; 0,9" or "10% 90%"."""
    decimal_commas = "." not in text and "%" not in text
    tidy = re.sub(r"\b0,(?=\d)", "0.", text) if decimal_commas else re.sub(r"\s+%", "%", text)
    try:
        return [float(word[:-1]) / 100 if word[-1] == "%" else float(word) for word in re.findall(r"[^\s,;]+", tidy)]
    except ValueError as error:
        raise InputError(
            f"The quantiles are {text!r}; they must be numbers between 0 and 1. Write 0.1, 0.9."
        ) from error


def parse_counts(text: str) -> list[int]:
    """Whole numbers such as "92, 101, 136"."""
    words = re.findall(r"[^\s,;()\[\]]+", text)
    if not all(re.fullmatch(r"[0-9]{1,9}(\.0*)?", word) for word in words):
        raise InputError(f"The numbers of neighbours are {text!r}; they must be whole numbers. Write 92, 101, 136.")
    return [int(float(word)) for word in words]
