"""The surface method, or blend of methods, that predicts best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import announce, map_chunks, portion
from ..base.options import MAX_FOLDS, METHOD_LABELS, SURFACE_METHODS, VALIDATIONS
from ..estimation.blending import blend_weights
from ..estimation.distributions import LocationScale
from ..estimation.held_out import HeldOut, map_rmse
from ..estimation.method import Belief, Blend, Method, Predictor
from ..estimation.response import Column, Needs, prepare
from ..estimation.surface import Surface
from ..geometry.barriers import Lines
from ..geometry.space import Geographic
from ..kriging.bias import Smoother
from ..windows.layout import Layout, Trial
from ..windows.observations import Observations
from .contest import Contest
from .entrants import AT_A_GLANCE, BASELINES, IN_FULL, KRIGING, Entrant, Maker
from .folds import Folds, Score
from .verdict import verdict

_FEWEST_SITES = 4
_MARGIN = 0.01  # of the RMSE: what a challenger must gain beyond doubt, since the folds are only like the map


@dataclass(repr=False, eq=False)
class BestSurface(Surface["BestMethod"]):
    """f(s) = Σ wₘ fₘ(s), with weights w ≥ 0 that sum to 1 and are fitted to out-of-fold predictions.

    The ``methods`` are fitted in each of the same ``folds``, which are "random" places or spatial "blocks". Kriging's
    combined model is mapped alone unless the blend clearly beats it. Without ``blend``, the best single method is the
    challenger. Inverse distance and nearest neighbour are scored as yardsticks. ``exact`` is as for kriging.
    ``scores_`` is the ranking, ``weights_`` what is mapped, and ``models_`` the fitted estimators.

    >>> points = np.random.default_rng(0).random((60, 2))
    >>> BestSurface(methods=["kernelregression", "trendsurface"]).fit(points, points[:, 0]).weights_
    {'trendsurface': 1.0}
    """

    methods: Sequence[str] = SURFACE_METHODS
    folds: int = 5
    validation: str = "random"
    blend: bool = True
    geographic: Geographic = False
    seed: int = 0
    bounds: str = "none"
    coverage: str = "extent"
    covariates: Sequence[str] = ()
    transform: str = "none"
    effects: str = "auto"
    barriers: Lines = ()
    outliers: str = "keep"
    exact: bool = False

    VALIDATION = "Cross-validation"

    def __post_init__(self) -> None:
        self.methods = checks.as_tuple(self.methods)
        for method in self.methods:
            checks.one_of("method", method, SURFACE_METHODS)
        checks.whole_number("number of folds", self.folds, 2, MAX_FOLDS)
        checks.one_of("kind of validation", self.validation, VALIDATIONS)

    def _needs(self, given: Observations) -> Needs:
        needs = super()._needs(given)
        return needs._replace(features=needs.may_curve and KRIGING in self.methods, any_power=True)

    def _method_for(self, layout: Layout) -> BestMethod:
        return self._method_knowing(layout, prepare(layout.data))

    def _method_knowing(self, layout: Layout, column: Column) -> BestMethod:
        return BestMethod(layout, column, replace(self))


class BestMethod(Smoother):
    """There is one rule. A challenger takes the map if it gains the margin by two standard errors, and holds in gaps.

    A slow method is tried in full only if, at a glance, it gains the margin at all, or beats kriging.
    """

    is_worth_a_mesh = True

    def __init__(self, layout: Layout, column: Column, settings: BestSurface) -> None:
        super().__init__(layout)
        places, in_blocks, self._blends = layout.places, settings.validation == "blocks", settings.blend
        if len(places.sites) < _FEWEST_SITES:
            raise InputError(
                f"The observations lie at {len(places.sites)} distinct places; comparing methods needs at least "
                f"{_FEWEST_SITES}. Add points, or use kernel regression with a bandwidth of your own."
            )
        self._bounds = settings.bounds if column.response.is_plain else "none"
        self._folds = folds = Folds(places, column, int(settings.folds), in_blocks, layout.seed)
        self._contest = Contest(layout, folds, in_blocks)
        self._on_all: dict[Maker, Entrant] = {}
        self._predictions: dict[str, Array] = {}
        with portion(0, 0.8):
            tried = self._compare(list(dict.fromkeys([*settings.methods, *BASELINES])))
        ranked = sorted(self._predictions, key=self._rmse)
        eligible = [name for name in ranked if name in tried and name not in BASELINES] or [min(tried, key=self._rmse)]
        self.winner_ = eligible[0]
        with portion(0.8, 1):
            mapped, why_alone = self._settle(eligible)
        in_map = {**self.weights_, mapped: 1.0}
        scores = (folds.score(name, values, in_map.get(name, 0.0)) for name, values in self._predictions.items())
        self.scores_: list[Score] = sorted(scores, key=lambda score: score.rmse)
        ranked.sort(key=lambda name: name != self.winner_)
        self.notes += [self._how(in_blocks), *verdict(folds, self._predictions, ranked, self.weights_, why_alone)]
        self.notes += [f"{METHOD_LABELS[name]}: {' '.join(model.notes_)}" for name, model in self.models_.items()]

    def _rmse(self, name: str) -> float:
        return self._folds.score(name, self._predictions[name], 0).rmse

    def _entrant(self, name: str, make: Maker, layout: Layout) -> Entrant:
        if layout is not self.layout:
            return Entrant(name, make, layout, self._bounds)
        if make not in self._on_all:
            self._on_all[make] = Entrant(name, make, layout, self._bounds)
        return self._on_all[make]

    def _try(self, makers: dict[str, Maker], doing: str) -> None:
        for number, (name, make) in enumerate(makers.items()):
            announce(f"{doing}: {METHOD_LABELS[name]}")
            tuned_on = self.layout if name == KRIGING else self._contest.compared  # it will be fitted to all anyway
            try:
                with portion(number / len(makers), (number + 1) / len(makers)):
                    self._predictions[name] = self._contest.out_of_fold(partial(self._entrant, name, make), tuned_on)
            except InputError as error:
                self._predictions.pop(name, None)
                self.notes.append(f"{METHOD_LABELS[name]} was left out. {error}")

    def _compare(self, names: list[str]) -> list[str]:
        """Gives the methods that were tried in full."""
        quick = AT_A_GLANCE if KRIGING in names else {}
        with portion(0, 0.6):
            self._try({name: quick.get(name, IN_FULL[name]) for name in names}, f"Comparing {len(names)} methods")
        glanced = [name for name in quick if name in self._predictions]
        hopeful = [name for name in glanced if KRIGING not in self._predictions or self._may_win(name)]
        with portion(0.6, 1):
            self._try({name: IN_FULL[name] for name in hopeful}, "Looking closer")
        dropped = [name for name in glanced if name not in hopeful]
        self.notes += [
            f"{METHOD_LABELS[name]} had only a quick look, which gave no sign that it could win." for name in dropped
        ]
        return [name for name in self._predictions if name not in dropped]

    def _gains(self, predicted: Array, holder: str, standard_errors: float) -> bool:
        gain, se = self._folds.gain(predicted, self._predictions[holder])
        return gain - standard_errors * se > _MARGIN * self._rmse(holder)

    def _may_win(self, name: str) -> bool:
        return self._gains(self._blend([KRIGING, name])[1], KRIGING, 0) or self._rmse(name) < self._rmse(KRIGING)

    def _blend(self, names: list[str]) -> tuple[dict[str, float], Array]:
        """The blend's weights; and its predictions, made in each fold with weights from the other folds."""
        folds = self._folds
        errors = np.column_stack([self._predictions[name] for name in names]) - folds.observed[:, None]

        def weights(rows: Array | slice) -> Array:
            return blend_weights(errors[rows], folds.weights[rows], folds.unit[rows], self.layout.seed)

        blended = folds.observed.copy()
        for fold in range(folds.count):
            held = folds.fold == fold
            blended[held] += errors[held] @ weights(~held)
        shares = sorted(zip(names, weights(slice(None)).tolist()), key=lambda pair: -pair[1])
        return {name: share for name, share in shares if share}, blended

    def _settle(self, eligible: list[str]) -> tuple[str, str]:
        """Gives what is mapped, and why if nothing could take the map from its holder."""
        holder = KRIGING if KRIGING in eligible else self.winner_
        challenger, shares = self.winner_, {self.winner_: 1.0}
        if self._blends:
            blend, self._predictions["blend"] = self._blend(eligible)
            challenger, shares = ("blend", blend) if len(blend) > 1 else (challenger, shares)
        reason = "nothing clearly beat it"
        if self._gains(self._predictions[challenger], holder, 2):
            self._adopt(challenger, shares)
            if not self.layout.design.has_gaps or self._holds_in_gaps(holder):
                return challenger, ""
            reason = "it does better in the gaps, where most of the map lies"
        self._adopt(holder, {holder: 1.0})
        return holder, reason

    def _adopt(self, mapped: str, weights: dict[str, float]) -> None:
        self.weights_, self._members = weights, []
        self._out_of_sample = HeldOut.of(self._folds.rows, self._predictions[mapped])
        for number, (name, share) in enumerate(weights.items()):
            announce(f"{METHOD_LABELS[name]}: fitting all the points")
            with portion(number / len(weights), (number + 1) / len(weights)):
                self._members.append((share, self._entrant(name, IN_FULL[name], self.layout)))
        self.models_: dict[str, Surface[Any]] = {name: each.surface for name, (_, each) in zip(weights, self._members)}

    def _holds_in_gaps(self, holder: str) -> bool:
        trials, rival = self.trials(), self._entrant(holder, IN_FULL[holder], self.layout).model
        found = map_chunks(lambda trial: rival.response.bounded(self.fit(trial.training).predict(trial.points)), trials)
        ours = [(trial, HeldOut.of(trial.rows, each)) for trial, each in zip(trials, found)]
        theirs = HeldOut.of(self._folds.rows, self._predictions[holder]), rival.errors.in_trials[: len(ours)]
        return map_rmse(self.layout, self._out_of_sample, ours) <= map_rmse(self.layout, *theirs)

    def _how(self, in_blocks: bool) -> str:
        folds, contest = self._folds, self._contest
        kind = f"{folds.units} spatial blocks" if in_blocks else "random places"
        sample = " in randomly chosen patches" if contest.is_sampled else ""
        return (
            f"The methods were compared on {len(folds.rows):,} observations{sample}, in {folds.count} folds of {kind}. "
            f"Each was {'tuned' if contest.tunes_afresh else 'tuned once, and fitted'} afresh on "
            f"{1 - 1 / folds.count:.0%} of them, so these errors are usually larger than the ones that its own tool "
            "reports, which leave out one place at a time."
        )

    @cached_property
    def predictor(self) -> Predictor:
        return Blend([(share, each.fit()) for share, each in self._members])

    @property
    def alone(self) -> Method:
        return self._members[0][1].model.method if list(self.models_) == [KRIGING] else self

    def fit(self, data: Observations) -> Predictor:
        if self.alone is not self:
            return self.alone.fit(data)
        return Blend([(share, each.fit(data)) for share, each in self._members])

    def trials(self) -> list[Trial]:
        return self.layout.trials[: min(len(each.model.method.trials()) for _, each in self._members)]

    def held_out(self, everywhere: bool) -> HeldOut:
        """Outside the patches that were compared, the methods' own held-out predictions stand in."""
        if not everywhere:
            return self._scaled(self._out_of_sample)
        predicted = np.zeros(len(self.layout.places))
        for share, each in self._members:
            own = each.model.errors.everywhere()
            predicted[own.rows] += share * own.predicted
        predicted[self._out_of_sample.rows] = self._out_of_sample.predicted
        return self._scaled(HeldOut.of(np.arange(len(predicted)), predicted))

    def _scaled(self, held: HeldOut) -> HeldOut:
        """The folds give no standard errors, so kriging's usual one stands in if it is mapped alone."""
        usual = 1.0 if self.alone is self else np.nanmedian(self._members[0][1].model.errors.left_out.scale)
        return held._replace(scale=usual * held.scale)

    def confidence(self) -> Belief:
        return partial(
            _added_in_full, [(share, each.columns, each.model.method.confidence()) for share, each in self._members]
        )


def _added_in_full(beliefs: Sequence[tuple[float, int, Belief]], points: Array) -> LocationScale:
    """The methods share their data, and so their errors."""
    parts = [(share, belief(points[:, :columns])) for share, columns, belief in beliefs]
    return LocationScale(*np.sum([[share * each.estimate, share * each.se] for share, each in parts], axis=0))
