"""Scales on which skewed values are nearer to normal, and the way back from them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, inv_boxcox

from ..base.checks import Array, InputError
from ..base.words import counted
from ..windows.search import tidy

_SKEWED = 1.5
_NAMES = {"log": "logarithm", "sqrt": "square root"}
POWERS = {"none": 1.0, "sqrt": 0.5, "log": 0.0}
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


def is_skewed(values: Array) -> bool:
    spread = float(values.std())
    return bool(spread and len(values) >= 30 and abs(np.mean(((values - values.mean()) / spread) ** 3)) > _SKEWED)


def advice_on_scale(values: Array) -> list[str]:
    if values.min() >= 0 and is_skewed(values) and not np.isin(values, (0, 1)).all():
        return ["The values are skewed. A log or square root transform (TRANSFORM) would probably give a better map."]
    return []


@dataclass(frozen=True)
class Transform:
    """t = z. Each other scale is a subclass, with its Box–Cox ``power``."""

    power: float = 1.0

    @property
    def kind(self) -> str:
        """The named scale that is nearest."""
        return min(POWERS, key=lambda name: abs(POWERS[name] - self.power))

    @property
    def is_identity(self) -> bool:
        return self.power == 1

    @staticmethod
    def suited_to(kind: str, values: Array) -> Transform:
        """Zeros have no logarithm, so then the lowest tenth of the positive values is added to all."""
        if kind == "none":
            return Transform()
        if values.min() < 0:
            raise InputError(
                f"{counted((values < 0).sum(), 'value is', 'of the values are')} negative, down to {values.min():g}, "
                f"and the {_NAMES[kind]} needs zero or more. Use no transform, or add a constant to the values."
            )
        if kind == "sqrt":
            return SquareRoot(0.5)
        shift = 0.0 if values.min() > 0 else tidy(float(np.quantile(values[values > 0], 0.1))) if values.any() else 1
        return Log(0.0, shift, 2 * (float(values.max()) + shift))

    def __call__(self, values: Array) -> Array:
        """What no value can reach gives −∞."""
        return values

    def inverse(self, t: Array, variance: Array | float = 0.0) -> Array:
        """The value at t; or with a ``variance``, the mean of the values about it."""
        return t

    def slope(self, values: Array) -> Array:
        return np.ones(len(values))

    def notes(self) -> list[str]:
        name = _NAMES.get(self.kind)
        return [f"The {name} of the values is fitted, and settings and jumps are on that scale."] if name else []


@dataclass(frozen=True)
class Log(Transform):
    """t = log(z + shift). From ``top`` it goes straight on, since no data vouch for exponential growth out there."""

    shift: float = 0.0
    top: float = math.inf

    def __call__(self, values: Array) -> Array:
        shifted = values + self.shift
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.log(np.minimum(shifted, self.top)) + np.maximum(shifted / self.top - 1, 0)
        return np.where(values < 0, -np.inf, t)

    def inverse(self, t: Array, variance: Array | float = 0.0) -> Array:
        t, bend = t + variance / 2, math.log(self.top)
        return np.maximum(np.exp(np.minimum(t, bend)) * (1 + np.maximum(t - bend, 0)) - self.shift, 0)

    def slope(self, values: Array) -> Array:
        return 1 / (values + self.shift)

    def notes(self) -> list[str]:
        added = f" There are zeros, so {self.shift:g} is added to every value first." if self.shift else ""
        return [super().notes()[0] + added]


class SquareRoot(Transform):
    def __call__(self, values: Array) -> Array:
        return np.where(values < 0, -np.inf, np.sqrt(np.maximum(values, 0)))

    def inverse(self, t: Array, variance: Array | float = 0.0) -> Array:
        square = np.maximum(t, 0) ** 2
        return square + variance * square / np.maximum(square + variance, 1e-300)  # dry ground stays dry

    def slope(self, values: Array) -> Array:
        return 0.5 / np.sqrt(values)


@dataclass(frozen=True)
class Power(Transform):
    """t = (uᵖ − 1)/p for u = (z + shift)/top, which is log u at p = 0. From u = 1 it goes straight on."""

    shift: float = 0.0
    top: float = 1.0

    def __call__(self, values: Array) -> Array:
        u = (np.maximum(values, 0) + self.shift) / self.top
        return np.where(values < 0, -np.inf, boxcox(np.minimum(u, 1), self.power) + np.maximum(u - 1, 0))

    def inverse(self, t: Array, variance: Array | float = 0.0) -> Array:
        if np.any(variance):  # by Gauss–Hermite quadrature
            return _NODE_WEIGHTS @ self.inverse(t + np.outer(_NODES, np.sqrt(variance))) / _NODE_WEIGHTS.sum()
        u = inv_boxcox(np.clip(t, -(1 - 1e-12) / max(self.power, 1e-100), 0), self.power) + np.maximum(t, 0)
        return np.maximum(u * self.top - self.shift, 0)

    def notes(self) -> list[str]:
        power = round(self.power, 2)
        name = {0: "logarithm", 0.5: "square root"}.get(power, f"power {power:g} (where 0 is the log, and 1 no change)")
        return [f"The {name} of the values is fitted, as shares of the highest. The covariance is on that scale."]
