"""The scale that a method works on: the values after any transform, less the covariates' effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.checks import Array
from ..geometry.space import Geographic, embed
from ..windows.observations import Observations
from .basis import Basis
from .bounds import limits_of
from .effects import Effects, candidate_contrasts, fit_effects
from .features import Features
from .scales import Scales
from .transforms import Transform


class Needs(NamedTuple):
    """What a method needs of its response.

    Are the covariates' ``effects`` taken out first, and may they curve? Does it take their ``terms``, or ``features``?
    Can an automatic scale be ``any_power``, or must it keep the values' ``own_units``, as some setting is in those?
    """

    effects: bool = True
    may_curve: bool = True
    terms: bool = False
    features: bool = False
    any_power: bool = False
    own_units: bool = False


class Located(NamedTuple):
    """The ``points`` that a method takes; and at each, the effects and the doubt of carrying them beyond the data."""

    points: Array
    offset: Array
    doubt: Array

    def at(self, rows: Array) -> Located:
        return Located(*(each[rows] for each in self))


@dataclass(frozen=True)
class Response:
    geographic: Geographic
    transform: Transform
    limits: tuple[float, float]
    typical: Array
    effects: Effects | None
    needs: Needs
    features: Features | None = None

    @property
    def is_plain(self) -> bool:
        return self.transform.is_identity and self.effects is None

    def clipped(self, values: Array) -> Array:
        return np.clip(values, *self.limits)

    def bounded(self, estimates: Array) -> Array:
        """A method's own estimates can be bounded only if they are in the values' units."""
        return self.clipped(estimates) if self.is_plain else estimates

    def for_method(self, covariates: Array) -> Array:
        """The columns that follow a point's position."""
        if self.features and self.effects:
            return np.column_stack([self.features(covariates), self.effects(np.clip(covariates, *self.features.span))])
        if not self.needs.terms:
            return covariates[:, :0]
        return self.effects.terms(covariates) if self.effects else covariates

    def locate(self, coordinates: ArrayLike) -> Located:
        """Bare x and y get typical covariates."""
        given = checks.as_numbers("coordinates", coordinates)
        if len(self.typical) and given.shape[1:] == (2,):
            given = np.column_stack([given, np.tile(self.typical, (len(given), 1))])
        given, effects = checks.as_coordinates(given, 2 + len(self.typical)), self.effects
        points, covariates, nothing = embed(given, self.geographic), given[:, 2:], np.zeros(len(given))
        if len(self.typical):
            points = np.column_stack([points, self.for_method(covariates)])
        if effects is None:
            return Located(points, nothing, nothing)
        is_textbook = self.needs.terms and not self.needs.may_curve  # universal kriging, which keeps its own errors
        return Located(points, effects(covariates), nothing if is_textbook else effects.doubt(covariates))


class Column(NamedTuple):
    """``data`` are on the response's scale. The arrays have an entry for each row that was given."""

    data: Observations
    response: Response
    values: Array
    offsets: Array
    leverages: Array
    notes: list[str]


def prepare(
    given: Observations,
    transform: str = "none",
    names: Sequence[str] = (),
    seed: int = 0,
    bounds: str = "none",
    needs: Needs | None = None,
    scales: Scales | None = None,
) -> Column:
    needs = needs or Needs()
    if names and needs.effects:
        Basis(given, covariates=names).usable_orders(0, 0)  # names what is constant or collinear
    scale, notes = _scale_for(given, transform, scales or Scales(given, names, seed), needs)
    limits, typical = limits_of(bounds, given.values), np.median(given.covariates, axis=0)
    response = Response(given.geographic, scale, limits, typical, None, needs)
    values, offsets, leverages = np.zeros((3, given.given_count))
    values[given.order] = given.values
    data = given if scale.is_identity else given.remade(scale(given.values), given.covariates)
    if names and needs.effects:
        places = data.at_places()
        effects, of_places = fit_effects(places, needs.may_curve, candidate_contrasts(places, seed))
        response = replace(response, effects=effects, features=Features(data.covariates) if needs.features else None)
        offsets[data.order], leverages[places.order] = effects(data.covariates), 0 if needs.terms else of_places
        data = data.remade(data.values - offsets[data.order], response.for_method(data.covariates))
        notes = [*effects.notes(names), *notes]
    return Column(data, response, values, offsets, leverages, notes)


def _scale_for(given: Observations, transform: str, scales: Scales, needs: Needs) -> tuple[Transform, list[str]]:
    if transform != "auto":
        scale = Transform.suited_to(transform, given.values)
        return scale, scale.notes()
    if needs.own_units:
        return Transform(), ["No transform is used, since a setting is given in the values' units."]
    scale = scales.averaged() if needs.any_power else scales.likeliest()
    return scale, [f"The transform is automatic. {' '.join(scale.notes()) or 'These values need none.'}"]
