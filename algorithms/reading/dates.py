"""Reads dates and times as people type them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple

from qgis.PyQt.QtCore import QLocale

_TIME = re.compile(r"[t ,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap])?\.?m?\.? ?(?:z|utc|([+-])(\d\d):?(\d\d)?)?$")
_LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl")
_FILLERS = ("of", "de", "st", "nd", "rd", "th", "er")
YEARS = range(1600, 2400)
_NO_YEAR = 4  # a leap year that no date is in


class Date(NamedTuple):
    """``kind`` is "time", "day" or "month"; or "season", for a month with no year."""

    start: datetime
    kind: str


@cache
def _names(of_months: bool) -> list[tuple[str, int]]:
    locales = [*map(QLocale, _LANGUAGES), QLocale.system()]
    numbers = range(1, 13 if of_months else 8)
    return [((each.monthName if of_months else each.dayName)(n).lower(), n) for each in locales for n in numbers]


def _named(word: str, of_months: bool) -> int | None:
    return next((number for name, number in _names(of_months) if len(word) > 2 and name.startswith(word)), None)


def _year(digits: str) -> int:
    """Two digits follow the POSIX rule."""
    year = int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < 69 else 1900)
    if len(digits) not in (2, 4) or year not in YEARS:
        raise ValueError(digits)
    return year


def _parts(text: str) -> Iterator[tuple[str, tuple[str, str, str]]]:
    """Each order that the text may be in, with its year, month and day. Any of those may be empty."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1 \2 \3", text)
    numbers = re.findall(r"\d+", text)
    words = [each for each in re.findall(r"[^\W\d_]+", text) if each not in _FILLERS]
    words = words[1:] if words and _named(words[0], False) and (words[1:] or numbers[2:]) else words
    if words:
        month = str(_named(words[0], True) or "")
        if month and len(words) == 1 and len(numbers) <= 2:
            day, year = ["", "", *numbers][-2:]
            yield "named", (day, month, year) if len(day) == 4 else (year, month, day)
    elif len(numbers) == 2 and 4 in map(len, numbers):
        yield "named", (max(numbers, key=len), min(numbers, key=len), "")
    elif len(numbers) == 3:
        first, second, third = numbers
        if len(first) == 4:
            yield "named", (first, second, third)
        else:
            yield "day first", (third, second, first)
            if "." not in text:  # nobody puts the month first with stops
                yield "month first", (third, first, second)


def readings(cell: str) -> dict[str, Date]:
    """What the text may mean, by the order of its parts: "day first", "month first", or "named" if that is plain."""
    text, offset, found = cell.strip().lower(), None, {}
    if time := _TIME.search(text):
        hour, minute, second, half, sign, zone_hours, zone_minutes = time.groups()
        hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0)) * (-1 if sign == "-" else 1)
        clock = timedelta(hours=hours, minutes=int(minute), seconds=int(second or 0))
        text, offset = text[: time.start()], clock and clock - zone  # a midnight is a plain date, in any zone
    for order, (year, month, day) in _parts(text):
        try:
            start = datetime(_year(year) if year else _NO_YEAR, int(month), int(day or 1)) + (offset or timedelta())
        except (ValueError, OverflowError):
            continue
        found[order] = Date(start, "time" if offset else "day" if day else "month" if year else "season")
    return found
