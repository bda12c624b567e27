"""One-dimensional minimisation of a validation score: a wide log-spaced scan, then refinement."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.execution import portion

_PRECISION = 0.004
_REFINING_STEPS = 12
_GOLDEN_SHARE = (3 - math.sqrt(5)) / 2
_PATIENCE = 3
_WORTHWHILE_GAIN = 2e-4


@dataclass(frozen=True)
class Curve:
    """The score at each setting tried, in ascending order of the setting."""

    settings: tuple[float, ...]
    scores: tuple[float, ...]

    @property
    def score(self) -> float:
        return min(self.scores)

    @property
    def best(self) -> float:
        """The setting with the lowest score. Ties go to the largest, which is the smoothest."""
        return max(setting for setting, score in zip(self.settings, self.scores) if score == self.score)

    @property
    def end(self) -> str | None:
        """Which end of the range the best setting lies at, if either."""
        return {self.settings[0]: "smallest", self.settings[-1]: "largest"}.get(self.best)


def tidy(value: float) -> float:
    """Four significant digits, so that the figure in the log is exactly the one that was used."""
    return float(f"{value:.4g}")


def minimise(
    score: Callable[[float], float],
    low: float,
    high: float,
    *,
    whole: bool = False,
    costly_above: float = math.inf,
    precision: float = _PRECISION,
    scan_ratio: float = 1.5,
    impatient: bool = False,
    start: float = 0.0,
) -> Curve:
    """Minimise a score over [low, high]. Past ``costly_above``, the scan ends once it has stopped improving.

    It goes below ``start`` only for as long as that helps.
    """
    scores: dict[float, float] = {}

    def snap(value: float) -> float:
        return float(round(value)) if whole else tidy(value)

    def measure(setting: float, *progress: float) -> None:
        with portion(*progress):
            result = score(setting)
        scores[setting] = result if math.isfinite(result) else math.inf

    def curve() -> Curve:
        settings = tuple(sorted(scores))
        return Curve(settings, tuple(scores[setting] for setting in settings))

    high = max(low, high)
    count = 1 + math.ceil(math.log(high / low) / math.log(scan_ratio))
    scan = sorted({snap(value) for value in np.geomspace(low, high, count)})
    skipped = [setting for setting in scan[:-2] if setting < start]
    scan = scan[len(skipped) :]
    for step, setting in enumerate(scan):
        measure(setting, 0.6 * step / len(scan), 0.6 * (step + 1) / len(scan))
        seen = list(scores.values())
        earlier = min(seen[:-_PATIENCE], default=math.inf)
        stalled = min(seen[-_PATIENCE:]) > earlier * (1 - _WORTHWHILE_GAIN)
        # On very many points the curve is smooth, and each further step costs several times the last.
        rising = impatient and len(seen) > 1 and seen[-1] > max(seen[-2], min(seen) * 1.002)
        if setting > costly_above and (stalled or rising):
            break

    for step in range(_REFINING_STEPS):
        while step and skipped and curve().end == "smallest":
            measure(skipped.pop(), *[0.6 + 0.4 * step / _REFINING_STEPS] * 2)
        so_far = curve()
        best, place = so_far.best, so_far.settings.index(so_far.best)
        beside = [other for other in so_far.settings[max(place - 1, 0) : place + 2] if abs(other - best) > whole]
        farther = max(beside, key=lambda other: abs(math.log(other / best)), default=best)
        if so_far.end == "largest" or abs(math.log(farther / best)) < precision:
            break
        probe = snap(best * (farther / best) ** _GOLDEN_SHARE)
        if whole and probe == best:
            probe += math.copysign(1, farther - best)
        measure(probe, 0.6 + 0.4 * step / _REFINING_STEPS, 0.6 + 0.4 * (step + 1) / _REFINING_STEPS)
    return curve()
