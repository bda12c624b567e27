"""The kernel table, and the window that pairs a kernel with a bandwidth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.checks import Array


def _not_defined(*_: object) -> Array:
    raise NotImplementedError


@dataclass(frozen=True)
class Kernel:
    """A weight as a function of u = d/h.

    A compact kernel has a ``profile`` of u² on u ≤ 1. An unbounded one has ``log_ratio(d², d₀², h²)``, the log
    of a weight over that at the nearest distance d₀, which cannot underflow far from the data; and
    ``reach(d₀, h, fall)``, the distance at which that log is −fall. Both may overwrite their first argument.

    The weight depends on d and h through (d/h) ** ``power``. With an odd power it is not smooth at d = 0.
    """

    profile: Callable[[Array], Array] = _not_defined
    log_ratio: Callable[[Array, Array, Array], Array] = _not_defined
    reach: Callable[[Array, Array, float], Array] = _not_defined
    includes_rim: bool = False
    power: int = 2

    @property
    def compact(self) -> bool:
        return self.profile is not _not_defined

    def at(self, squared: Array, squared_bandwidth: Array) -> Array:
        """The weights at squared distances, with 1 at none."""
        return self.overwriting(squared.copy(), squared_bandwidth)

    def overwriting(self, squared: Array, squared_bandwidth: Array) -> Array:
        """:meth:`at`, for distances that are not needed again."""
        if self.includes_rim:
            return np.less_equal(squared, squared_bandwidth * (1 + 1e-9), out=squared)
        if self.compact:
            squared *= 1 / squared_bandwidth
            return self.profile(np.minimum(squared, 1, out=squared))
        logs = self.log_ratio(squared, np.zeros(()), squared_bandwidth)
        return np.exp(np.maximum(logs, -100, out=logs), out=logs)

    def continued(self, scaled: Array) -> Array:
        """The formula at u², which it overwrites. A compact kernel's carries on smoothly past the rim."""
        if self.compact:
            return self.profile(scaled)
        logs = self.log_ratio(scaled, np.zeros(()), np.ones(()))
        return np.exp(logs, out=logs)


def _gaussian(squared: Array, nearest: Array, bandwidth: Array) -> Array:
    squared -= nearest
    squared *= -0.5 / bandwidth
    return squared


def _exponential(squared: Array, nearest: Array, bandwidth: Array) -> Array:
    distances = np.sqrt(squared, out=squared)
    distances -= np.sqrt(nearest)
    distances *= -1 / np.sqrt(bandwidth)
    return distances


def _epanechnikov(squared: Array) -> Array:
    return np.subtract(1, squared, out=squared)


def _bisquare(squared: Array) -> Array:
    return np.square(_epanechnikov(squared), out=squared)


def _tricube(squared: Array) -> Array:
    inner = np.sqrt(squared)
    inner *= squared
    np.subtract(1, inner, out=inner)
    inner *= np.square(inner, out=squared)
    return inner


KERNELS = {
    "gaussian": Kernel(log_ratio=_gaussian, reach=lambda start, h, fall: np.sqrt(start**2 + 2 * fall * h**2)),
    "exponential": Kernel(log_ratio=_exponential, reach=lambda start, h, fall: start + fall * h, power=1),
    "bisquare": Kernel(_bisquare),
    "tricube": Kernel(_tricube, power=3),
    "epanechnikov": Kernel(_epanechnikov),
    "boxcar": Kernel(np.ones_like, includes_rim=True),
}

_WIDENING = 0.9  # tuned on simulated survey lines and clusters
BANDWIDTH_TYPES = ("auto", "fixed", "nearest", "rank")


@dataclass(frozen=True)
class Window:
    """How weight falls with distance. ``size`` is a distance when ``kind`` is "fixed", and otherwise a count.

    A fixed window with a ``gap`` g widens at a distance d from the data, to √(size² + (0.9d)²/(1 + d²/g²)). It then
    bridges gaps of that size, where it would otherwise copy the nearest value and leave a crease halfway across.
    """

    kernel: str
    kind: str
    size: float
    gap: float = 0.0

    def fixed_bandwidths(self, nearest: Array) -> Array:
        """For a fixed window, at locations so far from the nearest observation."""
        widening = _WIDENING * nearest * self.gap / np.maximum(np.hypot(nearest, self.gap), 1e-100)
        return np.hypot(min(self.size, 1e100), widening)

    @property
    def compact(self) -> bool:
        """Whether the weights end at the bandwidth. Rank weights never do, whatever the kernel."""
        return KERNELS[self.kernel].compact and self.kind != "rank"

    @property
    def bandwidth(self) -> float | None:
        return self.size if self.kind == "fixed" else None

    @property
    def neighbors(self) -> int | None:
        return None if self.kind == "fixed" else int(self.size)

    def __str__(self) -> str:
        if self.kind == "rank":
            return f"distance-rank weights with k = {self.neighbors}"
        if self.kind == "nearest":
            return f"{self.kernel.capitalize()} kernel on the {self.neighbors} nearest neighbours"
        widened = ", widened in gaps" if self.gap else ""
        return f"{self.kernel.capitalize()} kernel with a fixed bandwidth of {self.size:.10g}{widened}"
