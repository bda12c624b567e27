"""A fitted surface: a method, the response that it was fitted to, and what its held-out errors teach."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array
from ..base.execution import map_points, map_rows, portion
from ..geometry.area import Area
from .assessment import Assessment
from .carrying import Carry
from .conformal import Conformal
from .distributions import LocationScale
from .held_out import CrossValidation, HeldOut, map_rmse
from .method import Belief, Formula, Method, Predictor
from .piles import FEWEST_PILED, Pile, TwoPartLaw, piled_ends
from .predictive import Predictive, placed
from .response import Column, Located, Response
from .retransformation import Retransformation


def _means(response: Response, predictor: Predictor, back: Retransformation, where: Located) -> Array:
    def at(points: Array) -> Array:
        if back.share:  # one pass gives both
            return predictor.with_scale(points) ** [1, 2] * [1, back.share]
        return np.column_stack([predictor.predict(points), back.variance(predictor, points)])

    estimates, variance = map_points(at, where.points, predictor.chunk_points).T
    return response.clipped(back.mean(estimates + where.offset, variance))


def _estimates(response: Response, predictor: Predictor, back: Retransformation, coordinates: ArrayLike) -> Array:
    return _means(response, predictor, back, response.locate(coordinates))


class SurfaceModel:
    """If it is ``exact``, the estimates pass through the data. The errors' law stays that of the smooth surface."""

    def __init__(self, method: Method, column: Column, exact: bool = False) -> None:
        self.method, self.column, self.response, self.layout = method, column, column.response, method.layout
        self.errors = Assessment(method, column)
        # A method that was picked from several has intervals of its own, which know more than the contest does.
        self._own_errors = self.errors if method.alone is method else Assessment(method.alone, column)
        self._predictor, self._back = method.alone.predictor, Retransformation.learnt_from(self._own_errors, column)
        self._beliefs: dict[str, Belief] = {}
        self._carry = self._residuals() if exact else None

    def _residuals(self) -> Carry:
        """Of each site's mean value. They are on the transform's scale, so that no estimate is carried below zero."""
        data, transform = self.layout.data, self.response.transform
        where = Located(np.column_stack([data.positions, data.covariates]), *[self.column.offsets[data.order]] * 2)
        both = self.column.values[data.order], _means(self.response, self._predictor, self._back, where)
        observed, smooth = (transform(data.site_means(each)[0]) for each in both)
        return Carry(data, np.nan_to_num(observed - smooth))

    def _carried(self, estimates: Array, points: Array) -> Array:
        if self._carry is None:
            return estimates
        transform = self.response.transform
        return self.response.clipped(transform.inverse(transform(estimates) + self._carry.at(points)))

    def _where_reachable(self, results: Array, coordinates: ArrayLike) -> Array:
        if self.layout.data.barriers:
            results[self.layout.data.shut_off(self.response.locate(coordinates).points)] = np.nan
        return results

    def estimates(self, coordinates: ArrayLike) -> Array:
        where = self.response.locate(coordinates)
        means = _means(self.response, self._predictor, self._back, where)
        return self._where_reachable(self._carried(means, where.points), coordinates)

    def estimates_within(self, area: Area) -> Callable[[Array], Array]:
        """A function that is light to send to another machine."""
        if self.layout.data.barriers or self._carry:  # a path may lead anywhere, and a carry needs all the sites
            return self.estimates
        return partial(_estimates, self.response, self._predictor.cut_to(area), self._back.cut_to(area))

    @cached_property
    def _calibration(self) -> Conformal | Formula:
        return self.method.alone.formula() or Conformal(self._own_errors, self.column)

    def read(
        self, interval: str, coordinates: ArrayLike, reading: Callable[[Predictive], Array], of_chances: bool = False
    ) -> Array:
        """Something read from the predictive distribution, with a row for each location.

        A textbook formula's limits take no account of piles, though its chances do.
        """
        where = self.response.locate(coordinates)
        if interval != "prediction" and interval not in self._beliefs:  # this is shared, so it comes before the threads
            self._beliefs[interval] = self.method.alone.about_the_surface(interval)
        calibration = self._calibration if interval == "prediction" else None
        off_piles = self._off_piles if of_chances or isinstance(calibration, Conformal) else None

        def at(part: Located) -> Array:
            belief = calibration.at(part.points, part.offset) if calibration else self._beliefs[interval](part.points)
            if self._back.share and isinstance(calibration, Formula):  # its scale is the predictor's own
                variance = self._back.share * cast(LocationScale, belief).scale ** 2
            else:
                variance = self._back.variance(self._predictor, part.points)
            piled = self._two_parts(off_piles, part, belief.estimate + part.offset) if off_piles else None
            return reading(Predictive(belief, part, self.response, self._back, variance, self._carried, piled))

        return self._where_reachable(map_rows(lambda rows: at(where.at(rows)), where.points), coordinates)

    @cached_property
    def _piles(self) -> list[Pile]:
        places, held = self.layout.places, self._own_errors.left_out
        values, known = self.column.values[places.order], np.isfinite(held.predicted)
        rows, estimates = held.rows[known], (held.predicted + self.column.offsets[places.order[held.rows]])[known]
        return [Pile(end, places, values, rows, estimates) for end in piled_ends(values) if len(rows)]

    @property
    def has_piles(self) -> bool:
        return bool(self._piles)

    @cached_property
    def _off_piles(self) -> Conformal | Formula | None:
        """The law of the other values. Too few of them cannot teach one."""
        places, held = self.layout.places, self._own_errors.left_out
        off = ~np.isin(self.column.values[places.order], [pile.level for pile in self._piles])
        if not self._piles:
            return None
        enough = np.isfinite(held.predicted[off[held.rows]]).sum() >= FEWEST_PILED
        return Conformal(self._own_errors, self.column, off) if enough else self._calibration

    def _two_parts(self, off_piles: Conformal | Formula, where: Located, estimates: Array) -> TwoPartLaw:
        chances = np.array([pile.chance(where.points, estimates) for pile in self._piles])
        between = placed(cast(LocationScale, off_piles.at(where.points, where.offset)), where)
        return TwoPartLaw(self._piles, chances, between, self.response.transform)

    def held_out_chances(self) -> tuple[Array, Array, Array]:
        rows, scores = self._calibration.scores(self.layout.places, self._own_errors.left_out)
        return self.layout.places.order[rows], scores, self._calibration.law.above(scores)

    def _in_units(self, held: HeldOut, gaps: Array | None = None) -> Array:
        if self.response.is_plain:
            return held.predicted
        gaps = self.layout.held_out_gaps(held.rows, []) if gaps is None else gaps
        estimates = held.predicted + self.column.offsets[self.layout.places.order[held.rows]]
        return self.response.clipped(self._back.mean(estimates, self._back.held_out_variance(held.scale, gaps)))

    def cross_validate(self, everywhere: bool) -> CrossValidation:
        held = self.errors.everywhere() if everywhere else self.errors.left_out
        return CrossValidation.of(self.layout.places, held.rows, self._in_units(held), self.column.values)

    def map_rmse(self) -> float:
        if len(self.layout.places.sites) < 2:
            return math.nan
        with portion(0, 0.3):
            left_out = self.errors.left_out
        with portion(0.3, 1):
            in_trials = self._own_errors.in_trials
        predicted = [self._in_units(left_out), *(self._in_units(held, trial.gaps) for trial, held in in_trials)]
        rows = np.concatenate([left_out.rows, *(trial.rows for trial, _ in in_trials)])
        errors = np.concatenate(predicted) - self.column.values[self.layout.places.order[rows]]
        return map_rmse(self.layout, left_out, in_trials, errors)
