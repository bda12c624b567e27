"""Scales on which skewed values are nearer to normal, and the way back from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.checks import Array, InputError
from ..base.words import counted
from ..windows.search import tidy

_SKEWED = 1.5
_NAMES = {"log": "logarithm", "sqrt": "square root"}


def is_skewed(values: Array) -> bool:
    spread = float(values.std())
    return bool(spread and len(values) >= 30 and abs(np.mean(((values - values.mean()) / spread) ** 3)) > _SKEWED)


@dataclass(frozen=True)
class Transform:
    """t = z, log(z + shift) or √z."""

    kind: str = "none"
    shift: float = 0.0

    @classmethod
    def suited_to(cls, kind: str, values: Array) -> Transform:
        """Zeros have no logarithm, so then the lowest tenth of the positive values is added to all."""
        if kind != "none" and values.min() < 0:
            raise InputError(
                f"{counted((values < 0).sum(), 'value is', 'of the values are')} negative, down to {values.min():g}, "
                f"and the {_NAMES[kind]} needs zero or more. Use no transform, or add a constant to the values."
            )
        if kind != "log" or values.min() > 0:
            return cls(kind)
        return cls(kind, tidy(float(np.quantile(values[values > 0], 0.1))) if values.any() else 1.0)

    def __call__(self, values: Array) -> Array:
        """What no value can reach gives −∞."""
        if self.kind == "none":
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(values < 0, -np.inf, np.log(values + self.shift) if self.kind == "log" else np.sqrt(values))

    def inverse(self, t: Array, variance: Array | float = 0.0) -> Array:
        """The value at t; or with a ``variance``, the mean of the values about it."""
        if self.kind == "log":
            return np.maximum(np.exp(np.minimum(t + variance / 2, 700)) - self.shift, 0)
        if self.kind == "sqrt":
            square = np.maximum(t, 0) ** 2
            return square + variance * square / np.maximum(square + variance, 1e-300)  # dry ground stays dry
        return t

    def notes(self, values: Array) -> list[str]:
        if self.kind != "none":
            added = f" There are zeros, so {self.shift:g} is added to every value first." if self.shift else ""
            return [
                f"The {_NAMES[self.kind]} of the values is fitted, and settings and jumps are on that scale.{added}"
            ]
        if values.min() >= 0 and is_skewed(values) and not np.isin(values, (0, 1)).all():
            kind = "square root" if np.mean(values == 0) > 0.05 else "log"
            return [f"The values are skewed. The {kind} transform (TRANSFORM) would probably give better intervals."]
        return []
