"""The models of several fields, dates or groups, one after another. A map that fails does not stop the rest."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from ... import core
from ...core.base.checks import Array, InputError
from ...core.base.execution import portion
from ...core.base.options import TRANSFORMS
from ...core.base.words import Caution, counted
from ..framework import parameters as p
from ..reading.groups import Groups, read_groups
from ..reading.points import Points
from ..writing.contour_styles import map_name
from .run import Run

_MOST_NAMED = 30
_UNLIKE = 9  # a map that spans less of the scale would be all of one colour


def group_field(help_text: str) -> p.Parameter:
    return p.field("GROUP_FIELD", "Date or group field", f"For a table with a row for each place and date. {help_text}")


class Entry(NamedTuple):
    """One map: the numbers of its field and its group, and the ``rows`` of the points that it has."""

    name: str
    field: int
    group: int
    rows: Array


class MapSeries:
    """With no group field, ``groups`` has the one value None."""

    def __init__(self, run: Run, points: Points) -> None:
        from ...core.series.many_surfaces import require_maps  # scipy is loaded only when a tool runs

        self._run, self.points, by = run, points, run.text("GROUP_FIELD")
        if by and by in [*points.names, *run.field_names("COVARIATE_FIELDS"), *run.field_names("CATEGORY_FIELDS")]:
            raise InputError(f"'{by}' is the group field, so it cannot be a value or a covariate too. Remove it there.")
        table = points.table
        self.groups = (
            read_groups(run.log, by, table.columns[by]) if by else Groups([None], np.zeros(len(table.ids), int))
        )
        require_maps(len(points.names) * len(self.groups.values))
        self._group = self.groups.of_feature[table.owner[points.used]]
        order = np.argsort(self._group, kind="stable")
        parts = np.split(order, np.searchsorted(self._group[order], np.arange(len(self.groups.values))))[1:]
        self.entries = [
            Entry(
                map_name(name if points.names[1:] or not by else "", value),
                field,
                group,
                rows[np.isfinite(points.values[rows, field])],
            )
            for field, name in enumerate(points.names)
            for group, (value, rows) in enumerate(zip(self.groups.values, parts))
        ]
        lost = int(np.sum(self._group < 0))
        run.results.update(N_USED=run.results["N_USED"] - lost, N_SKIPPED=run.results["N_SKIPPED"] + lost)

    @property
    def is_on_one_scale(self) -> bool:
        """Dates are. Other groups may be as unlike as zinc and cadmium, and need scales of their own."""
        if self.groups.periods or len(self.groups.values) == 1:
            return len(self.groups.values) > 1
        values = [self.points.values[each.rows, 0] for each in self.entries if not each.field and len(each.rows)]
        ranges = [np.ptp(each) for each in values]
        return bool(values) and bool(np.quantile(ranges, 0.25) * _UNLIKE > np.ptp(np.concatenate(values)))

    def _fit(self, field: int, settings: Mapping[str, Any]) -> Any:
        points = self.points
        rows = np.flatnonzero((self._group >= 0) & np.isfinite(points.values[:, field]))
        if not len(rows):
            return None
        weights = None if points.weights is None else points.weights[rows]
        try:
            fitted = core.ManySurfaces(**settings).fit(
                points.coordinates[rows], points.values[rows, field], self._group[rows], weights
            )
        except InputError as error:
            raise InputError(f"In '{points.names[field]}': {error}") from error
        self._run.log.notes(*(f"{points.names[field]}: {note}" for note in fitted.notes_))
        return fitted

    def fit(self, settings: Mapping[str, Any]) -> None:
        core.ManySurfaces(**settings)  # a wrong setting is no fault of one field
        self._fitted, count = [], len(self.points.names)
        for field in range(count):
            with portion(field / count, (field + 1) / count):
                self._fitted.append(self._fit(field, settings))

    def models(self) -> closing[Generator[tuple[Entry, Any], None, None]]:
        """Each map's fitted surface or None. It holds that map's share of the progress bar, so it must be closed."""
        return closing(self._models())

    def _models(self) -> Generator[tuple[Entry, Any], None, None]:
        failures: dict[str, str] = {}
        kinds: set[str] = set()
        outliers, log = 0, self._run.log
        for number, entry in enumerate(self.entries):
            with portion(number / len(self.entries), (number + 1) / len(self.entries)):
                try:
                    if not len(entry.rows):
                        raise InputError("There are 0 usable observations; a map needs some. Add points.")
                    with portion(0, 0.5):
                        model = self._fitted[entry.field].surface(entry.group)
                except InputError as error:
                    failures[entry.name], model = str(error), None
                else:
                    kinds, outliers = kinds | {model.transform_}, outliers + int(model.outliers_.sum())
                    told = (each for each in model.notes_ if isinstance(each, Caution) or self.groups.values == [None])
                    log.notes(*(type(each)(f"{entry.name}: {each}") for each in told))
                with portion(0.5, 1):
                    yield entry, model
        self._run.results.update(
            N_OUTLIERS=outliers, FITTED_TRANSFORM=TRANSFORMS.index(min(kinds)) if len(kinds) == 1 else None
        )
        if failures:
            self._tell(failures)

    def _tell(self, failures: Mapping[str, str]) -> None:
        first, reason = next(iter(failures.items()))
        if len(failures) == len(self.entries):
            check = " Check that the group field is the right one." * self._run.given("GROUP_FIELD")
            raise InputError(f"No map can be made. For '{first}': {reason}{check}")
        names = ", ".join(f"'{name}'" for name in list(failures)[:_MOST_NAMED])
        more = f" and {len(failures) - _MOST_NAMED:,} more" if len(failures) > _MOST_NAMED else ""
        self._run.log.warn(
            f"{counted(len(failures), 'map', 'maps')} could not be made, and the results there are empty (NoData): "
            f"{names}{more}. For '{first}': {reason}"
        )
