"""Choosing a window by its error at held-out points."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..base import checks
from ..base.checks import InputError
from ..base.execution import portion
from .kernels import BANDWIDTH_TYPES, KERNELS, Window
from .observations import Observations
from .search import Curve, minimise
from .validation import Validation

_SAMPLED_PRECISION = 0.1  # a small sample cannot place the best window more finely
_SAMPLED_MARGIN = 0.003
_MANY_SITES = 4000
_CHEAP_PAIRS = 1_000_000
_CHEAP_COUNT = 12
_FIRST_COUNT = 6  # a wider start could miss a pattern that only near neighbours share


@dataclass(frozen=True)
class WindowRequest:
    """A window as the user describes it, with the parts to be chosen left empty."""

    kernel: str = "gaussian"
    bandwidth_type: str = "auto"
    bandwidth: float | None = None
    neighbors: int | None = None
    gap: float = 0.0

    def __post_init__(self) -> None:
        checks.one_of("kernel", self.kernel, KERNELS)
        checks.one_of("bandwidth type", self.bandwidth_type, BANDWIDTH_TYPES)
        checks.positive("bandwidth", self.bandwidth)
        checks.whole_number("number of neighbours", self.neighbors, 1)
        if self.bandwidth is not None and self.neighbors is not None:
            raise InputError(
                f"Both a bandwidth ({self.bandwidth:g}) and a number of neighbours ({self.neighbors}) are given; "
                "a window takes only one. Clear the other."
            )
        if self.bandwidth is not None and self.bandwidth_type in ("nearest", "rank"):
            raise InputError(
                f"A bandwidth of {self.bandwidth:g} is given, but this bandwidth type takes a number of neighbours. "
                "Clear the bandwidth, or set the type to a fixed distance."
            )
        if self.neighbors is not None and self.bandwidth_type == "fixed":
            raise InputError(
                f"{self.neighbors} neighbours are given, but the fixed bandwidth type takes a distance. "
                "Clear the neighbours, or set the type to nearest neighbours."
            )

    def window(self, kind: str, size: float) -> Window:
        return Window(
            self.kernel, kind, size, self.gap if kind == "fixed" and not KERNELS[self.kernel].compact else 0.0
        )

    def given(self, observations: Observations) -> Window | None:
        """The window, when nothing is left to choose."""
        if self.bandwidth is not None:
            return self.window("fixed", float(self.bandwidth))
        if self.neighbors is None:
            return None
        if self.bandwidth_type != "rank" and self.neighbors > len(observations):
            raise InputError(
                f"The number of neighbours is {self.neighbors:,}, but there are only {len(observations):,} usable "
                f"observations. Use at most {len(observations):,}, or leave it empty."
            )
        return Window(self.kernel, "rank" if self.bandwidth_type == "rank" else "nearest", int(self.neighbors))


@dataclass(frozen=True)
class WindowChoice:
    """The window to use, with the score curve of each bandwidth type that was searched."""

    window: Window
    curves: dict[str, Curve] = field(default_factory=dict)
    measure: str = "leave-one-out error"

    def notes(self) -> list[str]:
        if not self.curves:
            notes = [f"Window: {self.window}."]
            if (self.window.kind, self.window.size) == ("nearest", 1):
                notes.append("At an observation that window holds only its own place, so it has no spread there.")
            return notes
        notes = [f"Window chosen by {self.measure}: {self.window}."]
        end = self.curves[self.window.kind].end
        if end == "largest":
            notes.append(
                "The best window is the largest tried, at the end of the range: there is little local pattern."
            )
        elif end == "smallest":
            notes.append("The best window is the smallest tried, at the end of the range: there is little to smooth.")
        return notes


def _is_even(observations: Observations) -> bool:
    """Whether the points are about as dense everywhere, so that counting neighbours can gain nothing."""
    radii = observations.kth_distance(observations.positions[observations.sample(500, 0)], 32)
    low, high = np.quantile(radii, [0.05, 0.95])
    return bool(high < 1.5 * low)  # random points give 1.35


def choose_window(
    request: WindowRequest,
    validation: Validation,
    score: Callable[[Window], float],
    *,
    fewest_neighbours: int = 1,
    resampled: bool = False,
    precision: float = 0.004,
) -> WindowChoice:
    """Search the requested bandwidth type, or both fixed and nearest-neighbour windows, for the lowest score."""
    observations = validation.observations
    kinds: tuple[str, ...] = ("fixed", "nearest") if request.bandwidth_type == "auto" else (request.bandwidth_type,)
    compact = KERNELS[request.kernel].compact
    probes = observations.positions[validation.rows[:: max(1, len(validation.rows) // 1000)]]
    sampled, many = validation.clustered, validation.clustered or len(observations.sites) >= _MANY_SITES
    if many and len(kinds) == 2 and not compact and _is_even(observations):
        kinds = ("fixed",)
    spacing = observations.kth_distance(probes, 1, skip_site=True)
    cheap_count = max(_CHEAP_COUNT, _CHEAP_PAIRS // len(validation.rows) // (1 if compact else 8))
    all_cheap = len(observations) * len(validation.rows) <= _CHEAP_PAIRS and not observations.barriers

    def search(kind: str) -> Curve:
        if kind == "fixed":
            low, high = float(np.median(spacing)) * (1 if compact else 0.2), 2 * observations.diameter
            costly, start = (
                float(np.median(observations.kth_distance(probes, count, skip_site=True)))
                for count in (cheap_count, _FIRST_COUNT)
            )
        else:
            high = len(observations)
            # At an observation a window on one neighbour holds only that one, unless a resample leaves it out.
            least = 1 if kind == "rank" or (resampled and not compact) else 2
            low, costly, start = min(max(fewest_neighbours, least), high), cheap_count, _FIRST_COUNT
        return minimise(
            lambda size: score(request.window(kind, size)),
            low,
            high,
            whole=kind != "fixed",
            costly_above=math.inf if all_cheap else costly,
            precision=max(precision, _SAMPLED_PRECISION * sampled, _SAMPLED_PRECISION / 3 * many),
            scan_ratio=2.0 if many else 1.5,
            impatient=many,
            start=start if many else 0.0,
        )

    curves = {}
    for number, kind in enumerate(kinds):
        with portion(number / len(kinds), (number + 1) / len(kinds)):
            curves[kind] = search(kind)
    # On a sample of very many points a near tie is chance, and a fixed window is much the quicker to map.
    margin = _SAMPLED_MARGIN * sampled
    winner = min(kinds, key=lambda kind: curves[kind].score * (1 + margin * (kind != "fixed")))
    return WindowChoice(request.window(winner, curves[winner].best), curves, validation.measure)
