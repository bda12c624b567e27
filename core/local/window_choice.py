"""The automatic window for local statistics."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..windows.bandwidth import WindowChoice, WindowRequest, choose_window
from ..windows.kernels import Window
from ..windows.neighbourhood import Neighbourhoods
from ..windows.observations import Observations
from ..windows.validation import Validation
from .statistics import effective_size

_LEAST_EFFECTIVE_SIZE = 30.0  # where the standard error of skewness, √(6/n), falls below a half
_EXEMPT_SHARE = 0.05  # so that a few remote points do not widen every window
_SEARCH_POINTS = 3000

Fields = Sequence[tuple[Observations, Array]]


def left_out_means(validation: Validation, window: Window, table: Array) -> tuple[Array, Array]:
    """At each validation point, without its own site: the mean of each column, and the effective sample size."""

    def evaluate(points: Array) -> Array:
        results = np.full((len(points), table.shape[1] + 1), np.nan)
        for block in Neighbourhoods(validation.observations, window, points, skip_site=True):
            means = ratio(block.weights @ table[block.members], block.weights.sum(axis=1, keepdims=True))
            results[block.rows] = np.column_stack([means, effective_size(block.weights)])
        return results

    results = validation.predict(evaluate)
    return results[:, :-1], np.nan_to_num(results[:, -1])


def choose_summary_window(request: WindowRequest, fields: Fields, seed: int) -> tuple[WindowChoice, list[str]]:
    """The window whose means best predict left-out values, among those that hold enough data for a skewness.

    ``fields`` pairs observations with a table of values. Each field is scaled by its SD, so all count alike.
    """
    largest = max((data for data, _ in fields), key=len)
    given = request.given(largest)
    if given is not None:
        return WindowChoice(given), WindowChoice(given).notes()
    merged = [data.at_places() for data, _ in fields]
    fields = [(places, data.in_order_of(places, table)) for places, (data, table) in zip(merged, fields)]
    lead = Validation(max(merged, key=len), seed, _SEARCH_POINTS)
    parts = [
        (
            Validation(data, seed, _SEARCH_POINTS),
            (table - table.mean(axis=0)) / np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), 1),
        )
        for data, table in fields
        if len(data.sites) > 1
    ]

    def floor_for(data: Observations) -> float:
        return min(_LEAST_EFFECTIVE_SIZE, float(effective_size(data.weights[None])[0]) / 3)

    def score(window: Window) -> float:
        errors = []
        for validation, table in parts:
            means, sizes = left_out_means(validation, window, table)
            if np.quantile(sizes, _EXEMPT_SHARE) < floor_for(validation.observations):
                return math.inf
            squares = (np.nan_to_num(means) - table[validation.rows]) ** 2
            errors += np.average(squares, axis=0, weights=validation.weights).tolist()
        return math.sqrt(sum(errors) / len(errors))

    choice = choose_window(request, lead, score, precision=0.01)
    floor = (
        f"Only windows with an effective sample size of at least {floor_for(largest):.3g} at 95% of the points were "
        "considered, so that spread and skewness are not noise."
    )
    return choice, [*choice.notes(), floor]
