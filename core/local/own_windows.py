"""A window for each statistic, since a skewness needs more data than a mean, and may vary more slowly.

A narrow pilot window gives θ₀, which is noisy but has next to no bias. For any other window's θ,

    (θ − θ₀)² + 2·cov(θ, θ₀)

has the mean squared error of θ as its expectation, up to a constant, as Mallows's Cp has. The covariance is the
bootstrap's, so this serves any statistic. The window with the least mean over some of the places is chosen.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.checks import Array
from ..base.execution import map_rows, portion
from ..windows.kernels import Window
from .field_group import FieldGroup, Places
from .statistics import Column, covariance_of_draws, known_mean

_SIZES = 30 * 2.0 ** np.arange(-2, 7)  # effective sample sizes
_LEVELS = ("mean", "median", "quantile", "mode")  # their pilot is the first size
_SHAPE_PILOT = 2  # fewer observations would bias a spread or a skewness
_DESCRIBE_THE_WINDOW = ("neff", "z")
_PLACES, _RESAMPLES, _CHUNK = 200, 24, 25


def _ladder(group: FieldGroup, kernel: str, seed: int) -> list[Window]:
    count, probe = len(group.data), Window(kernel, "nearest", min(20, len(group.data)))
    each = float(np.nanmedian(group.typical(probe, next(iter(group.values)), ("neff",), seed))) / probe.size
    return [Window(kernel, "nearest", int(np.clip(round(size / each), min(2, count), count))) for size in _SIZES]


def _evaluated(group: FieldGroup, window: Window, places: Places) -> Array:
    return map_rows(lambda rows: group.evaluate(window, places[rows], True), places.points, _CHUNK)


def own_windows(group: FieldGroup, shared: Window, seed: int) -> dict[Column, Window]:
    points = group.data.positions[group.data.sample(_PLACES, seed)]
    places = Places(points, np.full(len(points), -1), np.full((len(points), 1 + max(group.values)), np.nan))
    windows, resampled = _ladder(group, shared.kernel, seed), group.resampled(_RESAMPLES, seed)
    pilots = {each: 0 if each.statistic in _LEVELS else _SHAPE_PILOT for each in group.columns}
    chosen, least = dict.fromkeys(group.columns, shared), dict.fromkeys(group.columns, math.inf)
    theta_0: dict[Column, Array] = {}
    rises = {each: 0 for each in group.columns if each.statistic not in _DESCRIBE_THE_WINDOW}
    for step, window in enumerate(windows):
        part = resampled.only([each for each, count in rises.items() if count < 2 and pilots[each] <= step])
        if not part.columns:
            continue
        with portion(step / len(windows), (step + 1) / len(windows)):
            found = _evaluated(part, window, places)
        for column, theta in zip(part.columns, found.swapaxes(0, 1)):
            pilot = theta_0.setdefault(column, theta)
            terms = (theta[:, 0] - pilot[:, 0]) ** 2 + 2 * covariance_of_draws(theta[:, 2:], pilot[:, 2:])
            rises[column] += 1
            if (risk := float(known_mean(terms[None], 1)[0])) < least[column]:
                chosen[column], least[column], rises[column] = window, risk, 0
    return chosen
