"""Judges a candidate edge in a raster, by regressing the cells around it on a quadratic plus a step.

In a disc of n cells, value = quadratic(x, y) + h·[on the upper side] + error. With b the sum of squares of that
indicator which the quadratic leaves, s² the residual variance and ρ the correlation of neighbouring residuals,

    t = ĥ·√b / s · f^¾,    f = (1 − ρ)/(1 + ρ),    on n·f degrees of freedom.

Real rasters are rough without being broken, so t is divided by its spread for arbitrary lines in the raster's quieter
windows. Arrays of ``values`` and ``upper`` are (windows, n), unless they are said to be a tile.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.special import ndtri, stdtr

from ..base.checks import Array
from ..base.execution import checkpoint

_QUADRATIC, _QUARTIC = 6, 15
_BATCH_CELLS = 300_000
_PLACEBOS = 1200


class StepTest:
    def __init__(self, radius: int, noise: float, samples: list[Array]) -> None:
        self.radius, self._variance = radius, noise**2
        down, across = np.mgrid[-radius : radius + 1, -radius : radius + 1]
        inside = down**2 + across**2 < (radius + 0.5) ** 2
        self._down, self._across = down[inside], across[inside]
        x, y = self._across / radius, self._down / radius
        self._terms = np.column_stack([x ** (total - b) * y**b for total in range(5) for b in range(total + 1)])
        number = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
        pairs = np.vstack([np.column_stack([each[:-1].ravel(), each[1:].ravel()]) for each in (number, number.T)])
        self._first, self._second = pairs[(pairs >= 0).all(axis=1)].T
        angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
        normal, along = np.cos(angles) * x + np.sin(angles) * y, np.cos(angles) * y - np.sin(angles) * x
        bends, shifts = (-0.6, -0.3, -0.12, 0, 0.12, 0.3, 0.6), (0.1 / radius, 0.6 / radius)
        self._arcs = np.vstack([normal + bend * along**2 + shift > 0 for bend in bends for shift in shifts])
        self._arc_signs = np.where(self._arcs, 1, -1).T.astype(np.float32)
        self.inflation, self.likeness = self._placebos(samples)

    def _placebos(self, samples: list[Array]) -> tuple[float, float]:
        """The spread of t for arbitrary lines, and the usual ρ."""
        generator, found = np.random.default_rng(0), []
        for sample in samples:
            checkpoint()
            centres = np.argwhere(np.isfinite(sample))
            rows, columns = centres[generator.integers(len(centres), size=_PLACEBOS // len(samples))].T + self.radius
            padded = np.pad(sample, self.radius, constant_values=np.nan)
            values = padded[rows[:, None] + self._down, columns[:, None] + self._across]
            angles = generator.uniform(0, np.pi, (len(rows), 1))
            found.append(self._score(values, np.cos(angles) * self._across + np.sin(angles) * self._down > 0.1))
        scores = np.hstack(found)
        z, _, variance, alike = scores[:, np.abs(scores[0]) > 1e-6]
        if not len(z):
            return 1.0, 0.0
        # The noisier half of the windows holds the real edges.
        spread = 1.4826 * float(np.median(np.abs(z[variance <= np.median(variance)])))
        return max(1.0, spread), float(np.median(alike))

    def _regress(self, values: Array, upper: Array, count: int) -> tuple[Array, Array, Array]:
        """The step's height, the sum of squares behind it, and the residuals, in each window (row)."""
        known, terms = np.isfinite(values), self._terms[:, :count]
        level = np.nansum(values, axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
        both = np.array([np.nan_to_num(values - level), upper & known])
        masks = known[:1] if known.all() else known
        gram = (masks @ (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), -1)).reshape(-1, count, count)
        inverse = np.linalg.inv(gram + 1e-9 * np.eye(count))
        left, side = (both - (inverse @ (both @ terms)[..., None])[..., 0] @ terms.T) * known
        size = np.sum(side**2, axis=1) + 1e-6
        height = np.sum(side * left, axis=1) / size
        return height, size, left - height[:, None] * side

    def _score(self, values: Array, upper: Array) -> Array:
        """Rows of the step's t-ratio, its degrees of freedom, the residual variance, and ρ."""
        height, size, left = self._regress(values, upper, _QUADRATIC)
        squares, count = np.sum(left**2, axis=1), np.isfinite(values).sum(axis=1)
        variance = (squares + 4 * self._variance) / np.maximum(count - 3, 1)
        # Residuals that resemble their neighbours are fewer observations than they seem.
        alike = np.sum(left[:, self._first] * left[:, self._second], axis=1) / len(self._first) * len(self._down)
        alike = np.clip(alike / (squares + 0.01 * count * self._variance), 0, 0.95)
        share = (1 - alike) / (1 + alike)
        return np.array(
            [height * np.sqrt(size / variance) * share**0.75, np.maximum(count * share, 3), variance, alike]
        )

    def _z(self, values: Array, upper: Array) -> Array:
        ratio, freedom, *_ = self._score(values, upper)
        return -ndtri(np.maximum(stdtr(freedom, -ratio / self.inflation), 1e-300))

    def _slope(self, values: Array) -> Array:
        """The length of the mean gradient in each window (row)."""
        rises = values[:, self._second] - values[:, self._first]
        means = (np.nansum(each, axis=1) / np.maximum(np.isfinite(each).sum(axis=1), 1) for each in np.hsplit(rises, 2))
        return np.hypot(*means)

    def __call__(self, values: Array, upper: Array, rows: Array, columns: Array) -> Array:
        """At some cells of a tile: the height, and what it is judged by. The result is (cells, 6).

        The columns are the height, its share that survives against a quartic, z-scores as drawn and as an arc, the
        residual variance, and the slope per cell beside the step.

        A steep but smooth rise looks like a step to a quadratic, but not to a quartic. The height leaves out the
        cells on the edge itself, which are often a mix of both sides.
        """
        clear = np.where(maximum_filter(upper, 3) == minimum_filter(upper, 3), values, np.nan)
        results, step = np.zeros((len(rows), 6)), max(1, _BATCH_CELLS // len(self._down))
        for start in range(0, len(rows), step):
            checkpoint()
            part = slice(start, start + step)
            cells = rows[part, None] + self._down, columns[part, None] + self._across
            near, side = values[cells], upper[cells]
            (plain, _, left), (strict, _, _) = (self._regress(near, side, count) for count in (_QUADRATIC, _QUARTIC))
            variance = np.sum(left**2, axis=1) / np.maximum(np.isfinite(near).sum(axis=1) - _QUADRATIC - 1, 1)
            slope = self._slope(near - plain[:, None] * side)
            height, size, _ = self._regress(clear[cells], side, _QUADRATIC)
            # A free-form edge would fit any rough patch, so significance is that of the nearest simple arc.
            agreement = (np.where(side, 1, -1) * np.isfinite(near)).astype(np.float32) @ self._arc_signs
            scores = [self._z(near, sides) for sides in (side, self._arcs[agreement.argmax(axis=1)])]
            results[part] = np.column_stack(
                [np.where(size > 1, height, plain), strict / np.maximum(plain, 1e-150), *scores, variance, slope]
            )
        return results
