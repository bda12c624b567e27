"""Finds long tables, which have a row for each place and date, and which would be pooled without a word."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from ...core.base.checks import Array
from ..framework.compat import is_null
from ..framework.log import Log
from .features import FeatureTable

_PLACES_READ, _ROWS_READ = 30, 3000
_TIME_WORDS = re.compile(r"date|time|day|week|month|year|season|period|datum|jahr|fecha|ann[eé]e|mois", re.IGNORECASE)


def _shared_places(table: FeatureTable, used: Array) -> list[Array]:
    """The feature ids at some of the places with several, if most observations are at such places."""
    x, y = table.parts[used, :2].T
    order = np.argsort(x + np.pi * y, kind="stable")  # far quicker than sorting by both
    starts = np.flatnonzero(np.r_[True, (np.diff(x[order]) != 0) | (np.diff(y[order]) != 0), True])
    sizes, ids = np.diff(starts), table.ids[table.owner[used]]
    if 2 * sizes[sizes > 1].sum() <= len(order):
        return []
    shared = np.flatnonzero(sizes > 1)
    chosen = shared[:: 1 + len(shared) // _PLACES_READ]
    return [ids[order[starts[place] : starts[place + 1]][: _ROWS_READ // len(chosen)]] for place in chosen]


def _telling_fields(table: FeatureTable, places: list[Array], in_use: Collection[str]) -> list[str]:
    """The fields that tell a place's rows apart, as times do or as labels that all the places share. Dates first."""
    rows = {each.id(): each.attributes() for each in table.source.with_ids(np.concatenate(places).tolist())}
    dates: list[str] = []
    times: list[str] = []
    labels = []
    for index, field in enumerate(table.source.fields):
        cells = [[rows[each][index] for each in ids.tolist() if each in rows] for ids in places]
        held = [{str(cell) for cell in column if not is_null(cell)} for column in cells]
        if field.name() in in_use or np.median([len(each) for each in held]) < 2:
            continue
        dated = any(re.match(r"\d{1,4}[-/]\d\d?[-/]\d|\d\d?\.\d\d?\.\d\d", cell) for cell in held[0])
        is_shared = len(places) > 3 and 3 * len(set().union(*held)) <= sum(map(len, held))
        if dated or "date" in field.typeName().lower():
            dates.append(field.name())
        elif _TIME_WORDS.search(field.name()):
            (dates if is_shared else times).append(field.name())
        elif is_shared and (not field.isNumeric() or sum(map(len, held)) >= 0.9 * sum(map(len, cells))):
            labels.append(field.name())
    return (dates or times)[:1] + labels[:1]


def warn_of_repeats(log: Log, table: FeatureTable, used: Array, fields_in_use: Collection[str]) -> None:
    places = _shared_places(table, used)
    if not places:
        return
    telling = _telling_fields(table, places, fields_in_use)
    start = "Most observations share their place with others"
    if not telling:
        log.info(f"{start}, and those are pooled.")
    else:
        named = " and ".join(f"'{name}'" for name in telling)
        log.warn(
            f"{start}, and differ from them in {named}. They are pooled, so the result is an average over every "
            f"{named}. For one of them, filter the layer on that. For a map of each, use "
            "'Map many fields or dates' with that as its group field."
        )
