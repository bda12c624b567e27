"""Choosing the spatial window and the value window δ of bilateral regression together."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import portion
from ..windows.bandwidth import WindowChoice, WindowRequest, choose_window
from ..windows.kernels import Window
from ..windows.neighbourhood import TOLERANCE, Neighbourhoods, loose_tolerance
from ..windows.observations import Observations
from ..windows.resampled_means import ValueWindow
from ..windows.search import Curve, tidy
from ..windows.validation import Validation

_DELTAS_TRIED = {"step": 28, "gaussian": 12}
_VERDICTS = (
    (3, "Edges were found"),
    (2, "There is some evidence of edges"),
    (0, "The evidence for edges is weak, so check any cliff with 'detectbreaks' before you believe it"),
)


def bilateral_means(
    data: Observations,
    window: Window,
    value_windows: list[ValueWindow],
    points: Array,
    *,
    skip_site: bool = False,
    tolerance: float = TOLERANCE,
) -> Array:
    """Equations 5 and 6 at each point (rows), for each value window (columns)."""
    means = np.full((len(points), len(value_windows)), np.nan)
    anchors = data.values[data.nearest(points, 1, skip_site=skip_site)[1][:, 0]]
    # Over members sorted by value, two running sums serve any number of step windows.
    running = len(value_windows) > 2 and value_windows[0].kernel == "step"
    deltas = np.array([value_window.delta for value_window in value_windows])
    key = data.values if running else None
    for block in Neighbourhoods(data, window, points, skip_site=skip_site, sort_key=key, tolerance=tolerance):
        values, deviations = data.values[block.members], data.deviations[block.members]
        if running:
            starts, ends = ValueWindow(deltas).spans(anchors[block.rows, None], values)
            totals = np.zeros((2, len(block.rows), len(values) + 1))
            np.cumsum(block.weights, axis=1, out=totals[0, :, 1:])
            np.cumsum(block.weights * deviations, axis=1, out=totals[1, :, 1:])
            rows = np.arange(len(block.rows))[:, None]
            sums = totals[:, rows, ends] - totals[:, rows, starts]
            means[block.rows] = ratio(sums[1], sums[0])
            continue
        for column, value_window in enumerate(value_windows):
            weights = block.weights
            if not value_window.is_open:
                weights = weights * value_window.weights(anchors[block.rows], values)
            means[block.rows, column] = ratio(weights @ deviations, weights.sum(axis=1))
    return means + data.centre


@dataclass(frozen=True)
class BilateralChoice:
    window: WindowChoice
    delta: float
    delta_curve: Curve | None = None
    verdict: str = ""


def _candidate_deltas(data: Observations, value_kernel: str) -> list[float]:
    """From well below the usual difference between neighbours up to the values' range."""
    span = float(np.ptp(data.values))
    if span == 0:
        return []
    rows = data.sample(2000, 0)
    neighbours = data.nearest(data.positions[rows], 1, skip_site=True)[1][:, 0]
    usual = float(np.median(np.abs(data.values[rows] - data.values[neighbours])))
    # A wild outlier must not stretch the scan until it steps over every useful value.
    top = min(span, 3 * float(np.ptp(np.quantile(data.values, [0.01, 0.99]))) or span)
    scan = np.geomspace(min(max(usual / 2, top / 100), top / 4), top, _DELTAS_TRIED[value_kernel])
    return [tidy(delta) for delta in scan]


def choose_bilateral(
    request: WindowRequest, validation: Validation, delta: float | None, value_kernel: str, criterion: str, bagged: bool
) -> BilateralChoice:
    """Minimise leave-one-out error over whichever of the window and δ is not given.

    A finite δ is kept only if it beats the best plain kernel by more than one standard error of the paired
    differences in loss. Otherwise chance alone would often put cliffs in a smooth surface.
    """
    data = validation.observations
    deltas = [*_candidate_deltas(data, value_kernel), math.inf] if delta is None else [delta]
    value_windows = [ValueWindow(candidate, value_kernel) for candidate in deltas]
    scores: dict[Window, Array] = {}

    def predictions(window: Window, columns: list[ValueWindow]) -> Array:
        return validation.predict_all(
            lambda data, points, skip: bilateral_means(
                data, window, columns, points, skip_site=skip, tolerance=loose_tolerance(data)
            )
        )

    def scored(window: Window) -> Array:
        if window not in scores:
            scores[window] = validation.scores(predictions(window, value_windows), criterion)
        return scores[window]

    def best_window(columns: slice) -> WindowChoice:
        given = request.given(data)
        if given is not None:
            return WindowChoice(given)
        return choose_window(
            request, validation, lambda window: float(scored(window)[columns].min()), resampled=bagged, precision=0.03
        )

    if len(deltas) == 1:
        verdict = "" if delta is not None else "No edges were found: all the values are the same."
        return BilateralChoice(best_window(slice(None)), deltas[0], verdict=verdict)
    with portion(0, 0.8):
        edged = best_window(slice(-1))
    with portion(0.8, 0.95):
        plain = best_window(slice(-1, None))
    with portion(0.95, 1):
        curve = Curve(tuple(deltas), tuple(scored(edged.window).tolist()))
        finite = np.array(curve.scores[:-1])
        # Every δ between the noise and the cliff's height scores alike, and the middle of that run is the safest.
        alike = np.flatnonzero(finite <= finite.min() * (1 + 1e-9))
        column = int(alike[len(alike) // 2])
        losses = [
            validation.losses(predictions(choice.window, [value_windows[index]])[:, 0], criterion)
            for choice, index in ((plain, -1), (edged, column))
        ]
    shares = validation.weights / validation.weights.sum()
    gain = float(shares @ (losses[0] - losses[1]))
    noise = validation.standard_error(losses[0] - losses[1])
    usual = max(float(shares @ losses[0]), 1e-300)
    change = f"{'lowers' if gain > 0 else 'raises'} the mean {criterion} error by {abs(gain) / usual:.1%}"
    comparison = f"the best value window, {deltas[column]:g}, " + (
        f"{change} against plain kernel regression, give or take {noise / usual:.1%}"
        if abs(gain) > 5e-4 * usual
        else "predicts no better than plain kernel regression"
    )
    # A gain at a single point equals its own standard error, so a small margin decides that tie.
    # Errors within one blanked disc go together, which the standard error does not know.
    if gain > (3 if validation.trials else 1) * noise + 1e-4 * float(shares @ losses[0]):
        # Edges predict better from one standard error on, but that is far from showing that there are any.
        verdict = next(words for errors, words in _VERDICTS if gain > errors * noise)
        return BilateralChoice(edged, deltas[column], curve, f"{verdict}: {comparison}.")
    verdict = f"No edges were found: {comparison}. The surface is therefore plain kernel regression."
    return BilateralChoice(plain, math.inf, curve, verdict)
