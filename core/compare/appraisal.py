"""How good a fitted surface is, in the few numbers that a user needs to decide whether to trust it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..base.checks import Array
from ..estimation.diagnostics import Diagnostics
from ..estimation.held_out import CrossValidation
from ..estimation.surface import Surface, model_of
from ..estimation.transforms import is_skewed
from .baselines import NearbyMean
from .best_surface import BestSurface

_COMPARED = 5000


class Appraisal(NamedTuple):
    """All from held-out predictions. ``gain`` is the share by which the RMSE is below inverse distance's.

    ``cover`` is how often the prediction interval held, or NaN if it could not be checked.
    """

    explained: float
    gain: float
    cover: float
    is_skewed: bool


def _gain(model: Surface[Any], held: CrossValidation, known: Array) -> float:
    fitted, some = model_of(model), known[:: 1 + len(known) // _COMPARED]
    places = fitted.layout.places
    plain = places.remade(fitted.column.values[places.order], places.covariates[:, :0])
    row_of = np.empty(plain.given_count, np.intp)
    row_of[plain.order] = np.arange(len(plain))
    rival = NearbyMean(plain).predict(plain.positions[row_of[held.rows[some]]], skip_site=True)
    ours, theirs = (
        float(held.weights[some] @ (held.observed[some] - each) ** 2) for each in (held.predicted[some], rival)
    )
    return 1 - math.sqrt(ours / theirs) if theirs else math.nan


def _gain_in_folds(model: BestSurface) -> float:
    """From the comparison's own table. It is NaN if inverse distance is what is mapped."""
    rmse = {score.method: score.rmse for score in model.scores_}
    mapped, theirs = "blend" if len(model.weights_) > 1 else next(iter(model.weights_)), rmse.get("inversedistance")
    return 1 - rmse[mapped] / theirs if theirs and mapped != "inversedistance" else math.nan


def appraise(model: Surface[Any], held: CrossValidation, level: float | None) -> Appraisal:
    """With no ``level``, intervals are not checked."""
    known = np.flatnonzero(np.isfinite(held.predicted))
    observed, weights = held.observed[known], held.weights[known]
    variance = float(np.average((observed - np.average(observed, weights=weights)) ** 2, weights=weights))

    checked = None if level is None else Diagnostics.of(model)
    return Appraisal(
        1 - held.rmse**2 / variance if variance else math.nan,
        _gain_in_folds(model) if isinstance(model, BestSurface) else _gain(model, held, known),
        float(np.mean(checked.misses(level) == 0)) if checked and level else math.nan,
        model.transform == "none" and observed.min() >= 0 and is_skewed(observed),
    )
