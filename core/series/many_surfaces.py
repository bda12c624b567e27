"""Kriging of each date or group of a long table."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.checks import InputError
from ..base.execution import map_chunks, portion
from ..base.options import COMBINED, MAX_MAPS
from ..base.words import counted, rounded
from ..estimation.estimator import Estimator
from ..estimation.response import Column, Needs
from ..estimation.scales import Scales, likeliest_for_all
from ..estimation.surface import fit_prepared, prepared
from ..estimation.transforms import Transform
from ..geometry.barriers import Lines
from ..geometry.space import Geographic
from ..kriging.kriging import Kriging
from ..windows.layout import Layout
from ..windows.observations import Observations
from .borrowing import BorrowingMethod, Loan, loans

_FEWEST_PLACES = 4  # as for kriging


def require_maps(count: int) -> None:
    if count > MAX_MAPS:
        raise InputError(
            f"That makes {count:,} maps; the limit is {MAX_MAPS:,}. Check that the group field is the right one, group "
            "by something coarser, such as the month, or filter the layer and take it in parts."
        )


class _Borrower(Kriging):
    """Its covariates' effects are its own, and add up. With no loan, it is kriged alone."""

    loan: Loan | None = None

    def _needs(self, given: Observations) -> Needs:
        return Needs()

    def _method_for(self, layout: Layout) -> Any:
        return BorrowingMethod(layout, self.loan, self.exact) if self.loan else super()._method_for(layout)


@dataclass(repr=False, eq=False)
class ManySurfaces(Estimator):
    """A :class:`Kriging` for each group t, such as a date: zₜ(s) = aₜ·m(s) + eₜ(s).

    m is the pattern that lasts in the other groups, and at a station it is that station's own usual level. The eₜ share
    the shape of their covariance, and the groups share a transform. That is the "combined" ``model``. With another, or
    with a ``range``, ``sill`` or ``nugget``, each group is kriged alone. The settings are those of :class:`Kriging`.

    ``groups_`` lists the groups in order. :meth:`surface` makes one group's fitted model, which is not kept.

    >>> places = np.random.default_rng(0).random((30, 2))
    >>> table = np.vstack([places, places[1:]])  # the first station misses the second day
    >>> days, usual = np.repeat([1, 2], [30, 29]), np.sin(9 * table[:, 0]) + (table[:, 1] == places[0, 1])
    >>> second = ManySurfaces().fit(table, usual + 10 * days, days).surface(2)
    >>> (second.predict(places[:1]) - usual[0]).round(1)
    array([20.])
    """

    model: str = COMBINED
    range: float | None = None
    sill: float | None = None
    nugget: float | None = None
    exact: bool = False
    geographic: Geographic = False
    seed: int = 0
    bounds: str = "auto"
    coverage: str = "extent"
    covariates: Sequence[str] = ()
    transform: str = "auto"
    barriers: Lines = ()
    outliers: str = "keep"

    def __post_init__(self) -> None:
        Kriging(**self._settings)

    @property
    def _settings(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def fit(
        self, coordinates: ArrayLike, values: ArrayLike, groups: Any, weights: ArrayLike | None = None
    ) -> ManySurfaces:
        """As for :class:`Kriging`, with each row's group. Groups can be anything that sorts."""
        self._check_seed()
        self.covariates = checks.as_tuple(self.covariates)
        points = checks.as_coordinates(coordinates, 2 + len(self.covariates))
        numbers = checks.as_column("values", values, len(points))
        checks.require_finite("values", numbers)
        labels = np.asarray(groups)
        if labels.shape != numbers.shape:
            raise InputError(f"The groups have shape {labels.shape}; there must be one for each of {len(points)} rows.")
        if self.transform in ("log", "sqrt"):
            Transform.suited_to(self.transform, numbers)  # refuses negative values once, and not for each group
        names, group = np.unique(labels, return_inverse=True)
        require_maps(len(names))
        self.groups_: list[Any] = list(names) if names.dtype.kind == "M" else names.tolist()
        columns = points, numbers, checks.as_weights(weights, len(points))
        parts = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        self._data = {name: tuple(each[rows] for each in columns) for name, rows in zip(self.groups_, parts)}
        self._borrowers: dict[Hashable, tuple[_Borrower, Column]] = {}
        self._is_signed, self.notes_ = bool(numbers.min() < 0 < numbers.max()), []
        if self.model == COMBINED and (self.range, self.sill, self.nugget) == (None,) * 3 and len(names) > 1:
            self._borrow(bool(numbers.min() < 0))
        return self

    def _own(self, **changes: Any) -> dict[str, Any]:
        """One group may lack the negative values of the others."""
        return {
            **self._settings,
            **({"bounds": "none"} if self._is_signed and self.bounds == "auto" else {}),
            **changes,
        }

    def _transform_for_all(self) -> str:
        def scales(group: Hashable) -> Scales | None:
            try:
                given = Observations(*self._data[group], geographic=self.geographic, covariates=len(self.covariates))
                found = Scales(given, self.covariates, self.seed)
                return found if found.evidence.any() else None
            except InputError:
                return None

        return likeliest_for_all(list(filter(None, map_chunks(scales, self.groups_[:: 1 + len(self.groups_) // 64]))))

    def _borrow(self, has_negatives: bool) -> None:
        with portion(0, 0.05):
            kind = (
                self.transform if self.transform != "auto" else "none" if has_negatives else self._transform_for_all()
            )

        def prepare(group: Hashable) -> tuple[_Borrower, Column] | None:
            borrower = _Borrower(**self._own(transform=kind))
            try:
                column = prepared(borrower, *self._data[group])
            except InputError:  # it is raised again when that group's surface is asked for
                return None
            varies = np.ptp(self._data[group][1]) > 0 and np.ptp(column.data.values) > 0
            return (borrower, column) if varies and len(column.data.at_places().sites) >= _FEWEST_PLACES else None

        with portion(0.05, 0.15):
            ready = {group: each for group, each in zip(self.groups_, map_chunks(prepare, self.groups_)) if each}
        if len(ready) < 2:
            return
        with portion(0.15, 1):
            found = loans([column.data.at_places() for _, column in ready.values()], self.seed)
        for (borrower, _), loan in zip(ready.values(), found):
            borrower.loan = loan
        self._borrowers = ready
        loading = float(np.median([each.loading for each in found]))
        self.notes_ = [
            f"The {counted(len(ready), 'map')} share the shape of their covariance. A map typically has "
            f"{rounded(loading, 2)} times the pattern that lasts in the others.",
            *next(iter(ready.values()))[1].response.transform.notes(),
        ]

    def surface(self, group: Any) -> Kriging:
        """It raises :class:`InputError` if the group has too few points."""
        self._require_fit()
        if group not in self._data:
            raise InputError(f"The group is {group!r}; it must be one that was fitted. See groups_.")
        if group not in self._borrowers:
            return Kriging(**self._own()).fit(*self._data[group])
        borrower, column = self._borrowers[group]
        return fit_prepared(copy.copy(borrower), Layout(column.data, self.seed), column)
