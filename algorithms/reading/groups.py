"""Reads the field that parts a long table into dates or other groups, and puts those in order."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ...core.base.checks import Array, InputError
from ...core.base.words import counted
from ..framework.log import Log
from .categories import Spellings, category_label
from .dates import YEARS, Date, readings
from .numbers import quote

Period = tuple[datetime, datetime]

_FEWEST_AT_ONCE = 4


@dataclass(frozen=True)
class Groups:
    """``values`` are numbers or text. ``of_feature`` is −1 for a feature in none. Dates have ``periods``."""

    values: list[Any]
    of_feature: Array
    periods: Sequence[Period] = ()

    @property
    def kind(self) -> type:
        return str if self.values[0] is None else type(self.values[0])


def _dates(log: Log, field: str, texts: Sequence[str]) -> dict[str, Date]:
    """One order of day and month serves the whole column, if one can."""
    found = {text: each for text in texts if (each := readings(text))}
    if 2 * len(found) <= len(texts):
        return {}
    needs = {
        order: [text for text, each in found.items() if list(each) == [order]] for order in ("day first", "month first")
    }
    order = max(needs, key=lambda each: len(needs[each]))
    unsure = [text for text, each in found.items() if len(set(each.values())) > 1]
    if unsure and bool(needs["day first"]) == bool(needs["month first"]):
        meant, other = (
            f"{each.start.day} {each.start:%B}"
            for _, each in sorted(found[unsure[0]].items(), key=lambda pair: pair[0] != order)
        )
        log.warn(
            f"Day and month are ambiguous in '{field}': '{unsure[0]}' is read as {meant}, with the {order}, but may be "
            f"{other}. If that is wrong, write the dates as 2024-01-31, or convert the field to a date."
        )
    if strays := [text for text in texts if text not in found]:
        log.warn(f"Skipped the rows whose '{field}' is not a date ({quote(strays)}). Write dates as 2024-01-31.")
    return {text: each.get(order) or next(iter(each.values())) for text, each in found.items()}


def _periods(starts: Sequence[datetime], last: timedelta) -> list[Period]:
    """Each lasts until the next."""
    return list(zip(starts, [*starts[1:], starts[-1] + (starts[-1] - starts[-2] if starts[1:] else last)]))


def _by_date(
    log: Log, field: str, dates: Mapping[str, Date], counts: Mapping[str, int]
) -> tuple[dict[str, Any], list[Period]]:
    kinds, starts = {each.kind for each in dates.values()}, {text: each.start for text, each in dates.items()}
    if "time" in kinds and np.median([counts[text] for text in dates]) < _FEWEST_AT_ONCE:
        log.warn(f"Few observations share a time in '{field}', so those of each day are mapped together.")
        kinds, starts = {"day"}, {text: datetime(each.year, each.month, each.day) for text, each in starts.items()}
    ordered = sorted(set(starts.values()))
    width = (
        7 if kinds == {"month"} else 10 if "time" not in kinds else 19 if any(each.second for each in ordered) else 16
    )
    labels = {each: f"{each:%B}" if kinds == {"season"} else each.isoformat(" ")[:width] for each in ordered}
    names = {text: labels[starts[text]] for text in sorted(starts, key=starts.__getitem__)}
    return names, [] if "season" in kinds else _periods(ordered, timedelta(1))


def _natural(text: str) -> list[Any]:
    """So that week 9 comes before week 10."""
    return [int(part) if number % 2 else part for number, part in enumerate(re.split(r"(\d+)", text.casefold()))]


def _by_number(texts: Sequence[str]) -> tuple[dict[str, Any], list[Period]]:
    numbers = {text: float(text) for text in sorted(texts, key=float)}
    if not all(each.is_integer() and abs(each) < 2**31 for each in numbers.values()):
        return numbers, []
    whole = {text: int(each) for text, each in numbers.items()}
    years = sorted(set(whole.values()))
    are_years = all(each in YEARS for each in years)
    return whole, _periods([datetime(each, 1, 1) for each in years], timedelta(365)) if are_years else []


def read_groups(log: Log, field: str, cells: Sequence[object]) -> Groups:
    written = [category_label(cell) for cell in cells]
    counts = Counter(filter(None, written))
    if not counts:
        raise InputError(f"The group field '{field}' is empty in every row. Choose another, or none.")
    are_numbers = all(re.fullmatch(r"[+-]?\d+(\.\d+)?(e[+-]?\d+)?", text) for text in counts)
    may_be_dates = not are_numbers or all(
        re.fullmatch(r"\d{6}(\d\d)?|\d\d\.\d{4}", text) and readings(text) for text in counts
    )
    names: dict[str, Any]
    if may_be_dates and (dates := _dates(log, field, sorted(counts))):
        names, periods = _by_date(log, field, dates, counts)
    elif are_numbers:
        names, periods = _by_number(list(counts))
    else:
        written = Spellings(log, field, cells).labels(cells).tolist()
        names, periods = {text: text for text in sorted(set(filter(None, written)), key=_natural)}, []
    number = {value: place for place, value in enumerate(dict.fromkeys(names.values()))}
    if "" in written:
        log.warn(f"Skipped {counted(written.count(''), 'feature')} with no '{field}'.")
    return Groups(list(number), np.array([number.get(names.get(text), -1) for text in written]), periods)
