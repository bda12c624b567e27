"""Kriging of one date with what all the dates teach: z(s) = a·m(s) + e(s).

m is the pattern that lasts in the other dates. e has a covariance whose shape the dates share, or one near it. The
loading a, the size of e and the choice of shape each have a prior that is learnt from all the dates (empirical Bayes).
So dates with nothing in common get a loading of 0, and shapes of their own.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..base.checks import Array
from ..base.execution import map_chunks, portion
from ..estimation.basis import Basis
from ..estimation.error_laws import FITTED_NUMBERS, ErrorLaw, ObservedLaw, StudentLaw
from ..estimation.method import Formula
from ..gaussian.direct import Direct
from ..gaussian.likelihood import Likelihood
from ..gaussian.model import GaussianModel
from ..gaussian.pooling import Pooled
from ..gaussian.replicates import ReplicateFitter
from ..geometry.area import Area
from ..kriging.method import KrigingMethod
from ..kriging.predictors import GaussianPredictor, Kriged
from ..windows.layout import Layout
from ..windows.observations import Observations
from ..windows.validation import Validation
from .lasting import COMBINED, Lasting, station_levels

_FOLDS = 12  # of dates. A date's lasting pattern comes from the other folds, so its own noise is not in it.
_SHAPING_DATES, _SHAPING_SITES = 24, 2400  # the shape is fitted to at most so many, for speed
_SCORED_DATES = 48
_RANGES, _NUGGETS = (1, 1 / 3, 3), (1, 1 / 5, 5, 1 / 25, 25)  # a date's shape may differ by these factors


def shrunk(estimates: Array, variances: Array) -> Array:
    """Posterior means, under a normal prior that is fitted by DerSimonian and Laird's (1986) moments."""
    weights = 1 / variances
    excess = weights @ (estimates - np.average(estimates, weights=weights)) ** 2 - (len(weights) - 1)
    spread = max(excess, 0) / max(weights.sum() - weights @ weights / weights.sum(), 1e-300)
    centre = np.average(estimates, weights=1 / (variances + spread))
    return centre + (estimates - centre) * spread / (spread + variances)


def _varied(shape: GaussianModel, reach: float, noise: float) -> GaussianModel:
    first, *further = (replace(term, range=term.range * reach, nugget=term.nugget * noise) for term in shape.stationary)
    return replace(shape, covariance=first, further=tuple(further))


def _spread_out(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()


class Loan(NamedTuple):
    """What one date borrows."""

    lasting: Lasting
    loading: float
    model: GaussianModel
    law: ErrorLaw


@dataclass
class _Sum(GaussianPredictor):
    own: GaussianPredictor
    lasting: Lasting
    loading: float
    is_exact: bool

    def __post_init__(self) -> None:
        self.nugget = self.own.nugget

    def with_variance(self, points: Array, wanted: bool = True) -> Array:
        levels = self.lasting.at(points, wanted)
        if self.is_exact:  # so that the map keeps its form where a station misses a date
            levels[:, 0] += self.lasting.differences.at(points) * (self.lasting.station_at(points) < 0)
        return self.own.with_variance(points, wanted) + levels * [self.loading, self.loading**2]

    def without_own_site(self, validation: Validation) -> Array:
        levels = self.lasting.at(validation.observations.positions[validation.rows], True, as_new=True)
        return self.own.without_own_site(validation) + levels * [self.loading, self.loading**2]

    def cut_to(self, area: Area) -> _Sum:
        return replace(self, own=self.own.cut_to(area))


class BorrowingMethod(KrigingMethod):
    """A place is left out of all the dates at once, so its errors are those of a place that has no station."""

    def __init__(self, layout: Layout, loan: Loan, is_exact: bool = False) -> None:
        super().__init__(layout, COMBINED, [(1.0, loan.model)])
        self._loan, self._is_exact, self.interval_method_ = loan, is_exact, "formula"

    def fit(self, data: Observations) -> _Sum:
        lasting, loading = self._loan.lasting, self._loan.loading
        rest = data.remade(data.values - loading * lasting.at(data.positions)[:, 0], data.covariates)
        return _Sum(Kriged(self._solver(self.model, rest)), lasting, loading, self._is_exact)

    def formula(self) -> Formula:
        law = self._loan.law
        return Formula(lambda points: replace(self._about_an_observation(points), law=law), law)

    def plausible(self, count: int) -> list[Direct | Pooled]:
        """The errors of the two parts add, and so do their covariances."""
        own, lasting = self.model, self._loan.lasting.method.model.scaled(self._loan.loading**2 + 1e-300)
        first = replace(own.covariance, nugget=own.covariance.nugget + lasting.covariance.nugget)
        whole = replace(own, covariance=first, further=own.further + lasting.stationary)
        return [self._joint_solver(whole, self._data)]


def _stations(dates: Sequence[Observations]) -> tuple[Observations, list[Array]]:
    """One row for each place on any date; and for each date, the station at each of its sites."""
    coordinates, first = np.vstack([each.coordinates[each.site_start, :2] for each in dates]), dates[0]
    everywhere = Observations(coordinates, np.zeros(len(coordinates)), geographic=first.geographic).at_places()
    stations = Observations(
        everywhere.coordinates[everywhere.site_start],
        np.zeros(len(everywhere.sites)),
        geographic=first.geographic,
        barriers=first.barriers,
    )
    return stations, [stations.tree.query(each.sites)[1] for each in dates]


def _lasting_patterns(
    stations: Observations, at: list[Array], dates: Sequence[Observations], seed: int
) -> list[Lasting]:
    values, folds = [each.site_means(each.values)[0] for each in dates], min(_FOLDS, len(dates))
    mixture = Lasting(stations, *station_levels(at, values, len(stations)), seed).method.mixture

    def without(fold: int) -> Lasting:
        others = [date for date in range(len(dates)) if date % folds != fold]
        found = station_levels([at[date] for date in others], [values[date] for date in others], len(stations))
        return Lasting(stations, *found, seed, mixture)

    return list(itertools.islice(itertools.cycle(map(without, range(folds))), len(dates)))


def _loadings(dates: Sequence[Observations], levels: Sequence[Array], shape: GaussianModel, seed: int) -> Array:
    def regress(date: int) -> tuple[float, float]:
        data = dates[date].remade(dates[date].values, levels[date][:, None])
        if not np.ptp(levels[date]):
            return 0.0, 1e100
        profile = Likelihood(data, Basis(data, covariates=["level"]), 0, seed, shape.steps).profile(shape)
        return profile.beta[1] / levels[date].std(), profile.variances[1] / levels[date].var() + 1e-100

    return shrunk(*np.array(list(map_chunks(regress, range(len(dates))))).T)


def _less(dates: Sequence[Observations], levels: Sequence[Array], loadings: Array) -> list[Observations]:
    return [each.remade(each.values - a * m, each.covariates) for each, m, a in zip(dates, levels, loadings)]


def _shared_shape(stations: Observations, dates: Sequence[Observations], seed: int) -> GaussianModel:
    count = int(np.clip(_SHAPING_SITES * len(dates) // sum(map(len, dates)), 2, _SHAPING_DATES))
    chosen = (dates[date] for date in _spread_out(len(dates), count))
    scores = [
        each.remade((each.values - each.values.mean()) / (each.values.std() or 1), each.covariates) for each in chosen
    ]
    return ReplicateFitter(stations, scores, seed).mixture(COMBINED.request)[0][1]


def _own_models(dates: Sequence[Observations], shape: GaussianModel, seed: int) -> list[GaussianModel]:
    """Each date's likeliest shape, under shares that are fitted to all by EM, and its size."""
    shapes = [_varied(shape, *factors) for factors in itertools.product(_RANGES, _NUGGETS)]

    def profiles(data: Observations) -> list[tuple[float, float, int]]:
        likelihood = Likelihood(data, Basis(data), 0, seed, shape.steps)
        return [(*likelihood.profile(each)[:2], likelihood.freedom) for each in shapes]

    misfits, sizes, freedom = np.moveaxis(np.array(list(map_chunks(profiles, dates))), 2, 0)
    prior = np.r_[1, np.full(len(shapes) - 1, 1 / len(shapes))]  # as if one date had the shared shape, and one another
    shares = prior
    for _ in range(30):
        chances = softmax(np.log(shares) - misfits, axis=1)
        shares = prior + chances.sum(axis=0)
    best = chances.argmax(axis=1)
    logs = np.log(sizes + 1e-300)
    own = logs[np.arange(len(best)), best] + shrunk(logs[:, 0], 2 / freedom[:, 0]) - logs[:, 0]
    return [shapes[number].scaled(math.exp(size)) for number, size in zip(best, own)]


def loans(dates: Sequence[Observations], seed: int) -> list[Loan]:
    """For two or more dates, each with values that vary."""
    stations, at = _stations(dates)
    with portion(0, 0.2):
        patterns = _lasting_patterns(stations, at, dates, seed)
        levels = [pattern.at(each.positions)[:, 0] for pattern, each in zip(patterns, dates)]
        loadings = _loadings(dates, levels, replace(patterns[0].method.model, further=(), steps=None), seed)
    with portion(0.2, 0.6):
        shape = _shared_shape(stations, _less(dates, levels, loadings), seed)
    with portion(0.6, 0.7):
        loadings = _loadings(dates, levels, shape, seed)
    with portion(0.7, 0.95):
        models = _own_models(_less(dates, levels, loadings), shape, seed)
    found = [Loan(*each, StudentLaw()) for each in zip(patterns, loadings.tolist(), models)]

    def scores(date: int) -> Array:
        method = BorrowingMethod(Layout(dates[date], seed), found[date])
        in_sample = method.formula().scores(method.layout.places, method.held_out(False))[1]
        return in_sample * (1 + FITTED_NUMBERS / len(in_sample))  # the date's own numbers were fitted to them

    with portion(0.95, 1):
        pooled = np.concatenate(list(map_chunks(scores, _spread_out(len(dates), _SCORED_DATES))))
    pooled = pooled[np.isfinite(pooled)]
    law = ObservedLaw(pooled, np.ones(len(pooled)))
    return [each._replace(law=law) for each in found]
