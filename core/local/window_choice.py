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
from .eigen import local_axes
from .statistics import effective_size

_LEAST_EFFECTIVE_SIZE = 30.0  # where the standard error of skewness, √(6/n), falls below a half
_EXEMPT_SHARE = 0.05  # so that a few remote points do not widen every window
_SEARCH_POINTS = 3000
_SIZE_PER_FIELD = 3.0
_SEARCH_TOLERANCE = 1e-3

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


def choose_component_window(
    request: WindowRequest, data: Observations, components: int, seed: int
) -> tuple[WindowChoice, list[str]]:
    """The window whose means and components best rebuild left-out rows, among those that hold enough data.

    The squared error is averaged over keeping 1, 2, … components, so that their order counts. Keeping as many as
    there are fields would rebuild anything.
    """
    given = request.given(data)
    if given is not None:
        return WindowChoice(given), WindowChoice(given).notes()
    places, fields = data.at_places(), data.covariates.shape[1]
    validation, kept = Validation(places, seed, _SEARCH_POINTS), min(components, fields - 1)
    wanted = max(_LEAST_EFFECTIVE_SIZE, _SIZE_PER_FIELD * fields)
    floor = min(wanted, float(effective_size(places.weights[None])[0]) / 3)

    def score(window: Window) -> float:
        def evaluate(points: Array) -> Array:
            axes = local_axes(places, window, points, skip_site=True, tolerance=_SEARCH_TOLERANCE)
            return np.column_stack([axes.sizes, axes.means, axes.vectors[:, :kept].reshape(len(points), -1)])

        sizes, means, vectors = np.split(validation.predict(evaluate), [1, 1 + fields], axis=1)
        if np.quantile(sizes, _EXEMPT_SHARE) < floor:
            return math.inf
        deviations = places.covariates[validation.rows] - means
        scores = np.einsum("ijf,if->ij", vectors.reshape(-1, kept, fields), deviations)
        left = (deviations**2).sum(axis=1) - np.cumsum(scores**2, axis=1).mean(axis=1)
        # Rounding must not choose among windows that all rebuild the rows exactly.
        return math.sqrt(max(float(np.average(left, weights=validation.weights)) / fields, 1e-12))

    choice = choose_window(request, validation, score, precision=0.02)
    note = (
        f"Only windows with an effective sample size of at least {floor:.3g} at 95% of the points were considered, "
        "so that the loadings are not noise."
    )
    return choice, [*choice.notes(), note]
