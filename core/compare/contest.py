"""Each method's out-of-fold predictions, from the same folds."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..base.checks import Array, InputError
from ..base.execution import map_chunks, portion
from ..windows.design import Design, gaps_at
from ..windows.layout import Layout
from ..windows.observations import Observations
from .entrants import Entrant
from .folds import Folds

# Choosing p settings on n places flatters an RMSE by about p/n, which from here on is far below its standard error.
_TUNED_ONCE = 200


class _Pieces(Design):
    """Parts of the data. The land between them is no gap in the map, so nothing is tuned to bridge it."""

    remoteness = 1.0

    @cached_property
    def cell_gaps(self) -> Array:
        return gaps_at(self.places, self.places.sites, skip_site=True)


class Contest:
    """On few places, or in blocks, each fold does its own tuning."""

    def __init__(self, layout: Layout, folds: Folds, blocks: bool) -> None:
        self.folds, self._layout = folds, layout
        places = layout.places
        self.tunes_afresh = blocks or len(places.sites) < _TUNED_ONCE
        self.is_sampled = len(folds.rows) < len(places)
        sites = np.unique(places.site[folds.rows])
        # The folds leave no wide gaps, so a method is tuned for those only once it is mapped.
        part = places.at_sites(sites) if self.is_sampled else places
        is_whole = not (self.is_sampled or layout.design.has_gaps)
        self.compared = layout if is_whole else Layout(part, layout.seed, _Pieces(part.at_places(), layout.seed))
        self._training = [self._laid_out(self._without(fold)) for fold in range(folds.count)]

    def _laid_out(self, part: Observations) -> Layout:
        seed = self._layout.seed
        return Layout(part, seed, _Pieces(part.at_places(), seed) if self.is_sampled else None)

    def _without(self, fold: int) -> Observations:
        places, compared = self._layout.places, self.compared.places
        held = np.zeros(len(places), bool)
        held[self.folds.rows[self.folds.fold == fold]] = True
        return compared.at_sites(np.flatnonzero(np.bincount(compared.site, places.in_order_of(compared, held)) == 0))

    def _in_fold(self, fitted: Callable[[Layout], Entrant], tuned: Entrant | None, fold: int) -> Array:
        places, training = self._layout.places, self._training[fold]
        rows = self.folds.rows[self.folds.fold == fold]
        entrant = tuned or fitted(training)
        points = np.hstack([places.positions[rows], places.covariates[rows]])
        predicted = entrant.model.response.bounded(entrant.fit(training.data if tuned else None).predict(points))
        # A fold can empty a small closed area, and every method is charged alike for that.
        return np.where(training.data.shut_off(places.positions[rows]), places.centre, predicted)

    def out_of_fold(self, fitted: Callable[[Layout], Entrant], tuned_on: Layout) -> Array:
        """A method's predictions at the folds' rows."""
        predicted, tuning = np.empty(len(self.folds.rows)), 0 if self.tunes_afresh else 0.7
        with portion(0, tuning):
            tuned = None if self.tunes_afresh else fitted(tuned_on)
        with portion(tuning, 1):
            for fold, part in enumerate(map_chunks(partial(self._in_fold, fitted, tuned), range(self.folds.count))):
                predicted[self.folds.fold == fold] = part
        if not np.isfinite(predicted).all():
            raise InputError("It leaves gaps.")
        return predicted
