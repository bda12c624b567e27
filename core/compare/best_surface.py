"""The surface method, or blend of methods, that predicts best."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import map_chunks, portion
from ..base.options import MAX_FOLDS, METHOD_LABELS, SURFACE_METHODS, VALIDATIONS
from ..bilateral.regression import BilateralRegression
from ..breaks.jump_surface import JumpSurface
from ..estimation.estimator import Surface, symmetric_interval
from ..geometry.area import Area
from ..kriging.kriging import Kriging
from ..smooth.kernel_regression import KernelRegression
from ..smooth.local_trend import LocalTrend
from ..trend.trend_surface import TrendSurface
from .baselines import InverseDistance
from .blending import blend_weights
from .folds import Folds, Score

_BASELINES = ("inversedistance", "nearestneighbour")
_ESTIMATORS: dict[str, Callable[..., Surface]] = {
    "kernelregression": KernelRegression,
    "localtrend": LocalTrend,
    "trendsurface": TrendSurface,
    "kriging": Kriging,
    "bilateralregression": BilateralRegression,
    "jumpsurface": JumpSurface,
    "inversedistance": InverseDistance,
    "nearestneighbour": partial(InverseDistance, neighbors=1),
}
_FEWEST_SITES = 4


@dataclass(repr=False, eq=False)
class BestSurface(Surface):
    """f(s) = Σ wₘ fₘ(s), with weights w ≥ 0 that sum to 1 and are fitted to out-of-fold predictions.

    The ``methods``, and inverse distance and nearest neighbour, are tuned afresh in each of the same ``folds``,
    which are "random" places or spatial "blocks". Without ``blend``, the lowest RMSE takes all the weight.
    ``scores_`` is the ranking, ``weights_`` what is mapped, and ``models_`` the fitted estimators.

    >>> points = np.random.default_rng(0).random((60, 2))
    >>> BestSurface(methods=["kernelregression", "trendsurface"]).fit(points, points[:, 0]).weights_
    {'trendsurface': 1.0}
    """

    methods: Sequence[str] = SURFACE_METHODS
    folds: int = 5
    validation: str = "random"
    blend: bool = True
    geographic: bool = False
    seed: int = 0

    VALIDATION = "Cross-validation"

    def __post_init__(self) -> None:
        self.methods = checks.as_tuple(self.methods)
        for method in self.methods:
            checks.one_of("method", method, SURFACE_METHODS)
        checks.whole_number("number of folds", self.folds, 2, MAX_FOLDS)
        checks.one_of("kind of validation", self.validation, VALIDATIONS)

    def _fitted(self, method: str, rows: Array | slice) -> Surface:
        data, model = self._observations, _ESTIMATORS[method](geographic=self.geographic, seed=self.seed)
        return model.fit(data.coordinates[rows], data.values[rows], data.weights[rows])

    def _out_of_fold(self, folds: Folds) -> tuple[dict[str, Array], dict[str, str]]:
        """Each method's predictions, and the reason for each method that cannot be used."""
        methods = list(dict.fromkeys([*self.methods, *_BASELINES]))
        jobs = list(product(range(folds.count), methods))

        predictions = {method: np.empty(len(folds.rows)) for method in methods}
        refusals: dict[str, str] = {}

        def predict(job: tuple[int, str]) -> None:
            fold, method = job
            held = folds.fold == fold
            try:
                model = self._fitted(method, folds.rows[~held])
                predictions[method][held] = model.predict(self._observations.coordinates[folds.rows[held]])
            except InputError as error:
                refusals[method] = str(error)

        list(map_chunks(predict, jobs))
        for method in methods:
            if method not in refusals and not np.isfinite(predictions[method]).all():
                refusals[method] = "It leaves gaps."
        return {method: values for method, values in predictions.items() if method not in refusals}, refusals

    def _blend(self, folds: Folds, predictions: dict[str, Array]) -> tuple[dict[str, float], Array]:
        """The blend's weights; and its predictions, made in each fold with weights from the other folds."""
        errors = np.column_stack(list(predictions.values())) - folds.observed[:, None]

        def weights(rows: Array | slice) -> Array:
            return blend_weights(errors[rows], folds.weights[rows], folds.unit[rows], self.seed)

        blended = folds.observed.copy()
        for fold in range(folds.count):
            held = folds.fold == fold
            blended[held] += errors[held] @ weights(~held)
        shares = sorted(zip(predictions, weights(slice(None)).tolist()), key=lambda pair: -pair[1])
        return {method: share for method, share in shares if share}, blended

    def _fit(self) -> list[str]:
        data = self._observations
        if len(data.sites) < _FEWEST_SITES:
            raise InputError(
                f"The observations lie at {len(data.sites)} distinct places; comparing methods needs at least "
                f"{_FEWEST_SITES}. Add points, or use kernel regression with a bandwidth of your own."
            )
        folds = Folds(data, int(self.folds), self.validation == "blocks", self.seed)
        with portion(0, 0.85):
            predictions, refusals = self._out_of_fold(folds)
        ranked = sorted(predictions, key=lambda method: folds.score(method, predictions[method], 0).rmse)
        self.winner_, self.weights_ = ranked[0], {ranked[0]: 1.0}
        mapped = ranked[0]
        if self.blend:
            shares, predictions["blend"] = self._blend(folds, predictions)
            gain, se = folds.gain(predictions["blend"], predictions[mapped])
            # Being picked from several flatters the winner, so the blend is kept unless it is clearly worse.
            if gain > -se and len(shares) > 1:
                self.weights_, mapped = shares, "blend"
        in_map = {**self.weights_, mapped: 1.0}
        scores = (folds.score(method, values, in_map.get(method, 0.0)) for method, values in predictions.items())
        self.scores_: list[Score] = sorted(scores, key=lambda score: score.rmse)
        self._held_out = folds.rows, predictions[mapped]
        self.models_: dict[str, Surface] = {}
        for number, method in enumerate(self.weights_):
            with portion(0.85 + 0.15 * number / len(self.weights_), 0.85 + 0.15 * (number + 1) / len(self.weights_)):
                self.models_[method] = self._fitted(method, slice(None))
        left_out = [f"{METHOD_LABELS[method]} was left out. {reason}" for method, reason in refusals.items()]
        settings = [f"{METHOD_LABELS[name]}: {' '.join(model.notes_)}" for name, model in self.models_.items()]
        return [*left_out, *self._verdict(folds, predictions, ranked), *settings]

    def _verdict(self, folds: Folds, predictions: dict[str, Array], ranked: list[str]) -> list[str]:
        rmse = {score.method: score.rmse for score in self.scores_}

        def against(method: str, other: str) -> str:
            gain, se = folds.gain(predictions[method], predictions[other])
            chance = "a clear difference" if abs(gain) > 2 * se else "which could be chance"
            share = abs(gain) / (rmse[other] or 1)
            side = "lower" if gain >= 0 else "higher"
            return f"{share:.1%} {side} than that of {METHOD_LABELS[other].lower()} ({rmse[other]:.6g}), {chance}"

        kind = "random places" if self.validation == "random" else f"{folds.units} spatial blocks"
        sample = "" if len(folds.rows) == len(self._observations) else " in randomly chosen patches"
        rivals = dict.fromkeys([ranked[1], *(name for name in _BASELINES[:1] if name != self.winner_)])
        notes = [
            f"The methods were compared on {len(folds.rows):,} observations{sample}, in {folds.count} folds of {kind}.",
            f"The best single method is {METHOD_LABELS[self.winner_].lower()}, with an RMSE of "
            f"{rmse[self.winner_]:.6g}. That is {', and '.join(against(self.winner_, rival) for rival in rivals)}.",
        ]
        if len(self.weights_) == 1:
            return [*notes, "It is mapped alone" + (", as blending does not improve on it." if self.blend else ".")]
        parts = ", ".join(f"{share:.0%} {METHOD_LABELS[method].lower()}" for method, share in self.weights_.items())
        blend = f"The map is a blend of {parts}. Its RMSE is {rmse['blend']:.6g}: {against('blend', self.winner_)}."
        return [*notes, blend]

    def _estimate(self, points: Array) -> Array:
        return np.sum([share * self.models_[name]._estimate(points) for name, share in self.weights_.items()], axis=0)

    def _cut_to(self, area: Area) -> Surface:
        models = {name: model._cut_to(area) for name, model in self.models_.items()}
        return self._copy_with(weights_=self.weights_, models_=models)

    def _validate(self) -> tuple[Array, Array]:
        return self._held_out

    def _prepare_confidence(self) -> None:
        for model in self.models_.values():
            model._prepare_confidence()

    def _confidence(self, points: Array, level: float) -> Array:
        """The methods share their data, so their errors are taken to add in full."""
        parts = [share * self.models_[name]._confidence(points, level) for name, share in self.weights_.items()]
        estimate, se = np.sum(parts, axis=0).T[:2]
        return symmetric_interval(estimate, se, level)
