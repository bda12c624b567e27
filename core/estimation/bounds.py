"""Keeps a surface near the values that were observed."""

from __future__ import annotations

import math

import numpy as np

from ..base.checks import Array

# Shares of the values' range, beyond either end of it.
BELIEVABLE = 0.25
_UNTOUCHED, _FARTHEST = 0.08, 0.2


def limits_of(bounds: str, values: Array) -> tuple[float, float]:
    """The lowest and highest estimate that an option of ``BOUNDS`` allows."""
    if bounds == "data" or (bounds == "auto" and not np.ptp(values)):
        return float(values.min()), float(values.max())
    if bounds == "auto" and values.max() <= 0 and values.any():
        return -math.inf, 0.0
    return 0.0 if bounds == "auto" and values.min() >= 0 else -math.inf, math.inf


def overshoot(estimates: Array, values: Array) -> float:
    """How far the estimates pass either end of the values, as a share of their range."""
    known = estimates[np.isfinite(estimates)]
    low, high = float(values.min()), float(values.max())
    return max(low - known.min(initial=low), known.max(initial=high) - high) / (high - low) if high > low else 0.0


def eased(estimates: Array, low: float, high: float) -> Array:
    """Unchanged until a little past the values' range, and then bent smoothly to stay within a fifth of it."""
    span = high - low
    inside = np.clip(estimates, low - _UNTOUCHED * span, high + _UNTOUCHED * span)
    room = (_FARTHEST - _UNTOUCHED) * span
    return inside + room * np.tanh((estimates - inside) / room) if span else inside
