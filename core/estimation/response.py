"""What a method is fitted to: the values after any transform and less the covariates' effects. And the way back."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from ..base.checks import Array
from ..geometry.area import Area
from ..windows.layout import Layout, gaps_at
from ..windows.observations import Observations
from .basis import Basis
from .effects import Effects, fit_effects
from .held_out import ErrorGrowth, HeldOut, TrialErrors
from .transforms import Transform


class Response:
    """``values``, ``offsets`` (the effects) and ``leverages`` have an entry for each row given to ``fit``."""

    def __init__(self, given: Observations, transform: str) -> None:
        self.transform, self.typical = Transform.suited_to(transform, given.values), np.median(given.covariates, axis=0)
        self.effects: Effects | None = None
        self.values, self.offsets, self.leverages = np.zeros((3, given.given_count))
        self.values[given.order] = given.values
        self._growth: ErrorGrowth | None = None
        self._factor = 1.0

    @classmethod
    def for_breaks(
        cls, given: Observations, transform: str, names: Sequence[str], seed: int
    ) -> tuple[Observations, Response, list[str]]:
        """For a test, which never goes back to the values' units: what is left to explain, the response, and notes."""
        response = cls(given, transform)
        data = response.transformed(given)
        notes = response.transform.notes(given.values) if transform != "none" else []
        if names:
            data = response.without_effects(data, names, True, False, seed)
            notes += response.effects.notes(names) if response.effects else []
        return data, response, notes

    @property
    def is_plain(self) -> bool:
        return self.transform.kind == "none" and self.effects is None

    def transformed(self, given: Observations) -> Observations:
        return given if self.transform.kind == "none" else given.remade(self.transform(given.values), given.covariates)

    def without_effects(
        self, data: Observations, names: Sequence[str], may_curve: bool, keep_terms: bool, seed: int
    ) -> Observations:
        """With ``keep_terms``, the effects' terms stay as covariates, for a method that refines them itself."""
        Basis(data, covariates=names).usable_orders(0, 0)  # names what is constant or collinear
        places = data.at_places()
        self.effects, leverages = fit_effects(places, may_curve, seed)
        self.offsets[data.order] = self.effects(data.covariates)
        if not keep_terms:
            self.leverages[places.order] = leverages
        terms = self.effects.terms(data.covariates) if keep_terms else data.covariates[:, :0]
        return data.remade(data.values - self.offsets[data.order], terms)

    def calibrate(self, layout: Layout, left_out: HeldOut, in_trials: TrialErrors) -> None:
        """Learn how far the mean lies above the median, which is more in a gap, where the errors are larger."""
        known = np.isfinite(left_out.predicted)
        if known.sum() < 2:
            return
        self._places, self._growth = layout.places, ErrorGrowth(layout, left_out, in_trials)
        rows = left_out.rows[known]
        given, weights = layout.places.order[rows], layout.places.weights[rows]
        means = self.in_units(left_out.predicted[known] + self.offsets[given], layout.held_out_gaps(rows, []))
        # The errors are seldom quite normal, so the held-out estimates are made to add up to what was observed.
        self._factor = float(np.clip(weights @ self.values[given] / max(weights @ means, 1e-300), 0.7, 1.5))

    def in_units(self, estimates: Array, gaps: Array) -> Array:
        """The mean value, from estimates with the effects added."""
        return self._factor * self.transform.inverse(
            estimates, 0.0 if self._growth is None else self._growth(gaps) ** 2
        )

    def gaps(self, positions: Array) -> Array:
        if self._growth is None or not len(positions):
            return np.ones(len(positions))
        return gaps_at(self._places, positions[:, : self._places.positions.shape[1]])

    def cut_to(self, area: Area) -> Response:
        """A light copy, for estimates in an area."""
        part = copy.copy(self)
        part.values = part.offsets = part.leverages = np.empty(0)
        if self._growth is not None:
            part._places = self._places.at_sites(area.nearest(self._places.tree, 3))
        return part
