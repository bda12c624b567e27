"""The terms of a global trend: a constant, covariates, then polynomials or harmonics in rising order."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from ..base.checks import Array, InputError
from ..base.execution import checkpoint
from ..base.options import MAX_ORDER
from ..windows.observations import Observations

_DEPENDENT = 1e-10
_CHUNK_CELLS = 2_000_000


def _power(symbol: str, exponent: int) -> str:
    return "" if exponent == 0 else symbol if exponent == 1 else f"{symbol}^{exponent}"


def upper_triangle(matrix: Array) -> Array:
    """R of the QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class Basis:
    """Terms in u = (x − x₀)/sx and v = (y − y₀)/sy, which run from −1 to 1 over the data.

    Polynomials are fitted as products of Legendre polynomials, which stay nearly independent up to high orders.
    ``to_plain`` turns their coefficients into those of plain powers and of unscaled covariates.
    """

    def __init__(
        self,
        data: Observations,
        kind: str = "polynomial",
        covariates: Sequence[str] = (),
        wavelength: float | None = None,
    ) -> None:
        self._data, self._kind, self.covariates = data, kind, list(covariates)
        flat = data.chart.project(data.sites)
        low, high = flat.min(axis=0), flat.max(axis=0)
        self._middle = (low + high) / 2
        self.centre = self._middle if data.chart.curved else self._middle + data.chart.centre
        half = (high - low) / 2 if wavelength is None else np.full(2, wavelength / 2)
        self.scale = np.where(half > 1e-9 * half.max(), half, half.max() or 1.0)
        self._covariate_mean = data.covariates.mean(axis=0)
        self._covariate_sd = np.where(np.ptp(data.covariates, axis=0) > 0, data.covariates.std(axis=0), 1)
        self.at_data = np.column_stack([data.positions, data.covariates])

    def without_data(self) -> Basis:
        """A copy that can only give designs, and is light to pickle."""
        light = copy.copy(self)
        light._data, light.at_data = self._data.at_sites(np.arange(1)), self.at_data[:0]
        return light

    def _powers(self, order: int) -> list[tuple[int, int]]:
        highest = order if self._kind == "polynomial" else min(order, 1)  # a plane frees harmonics from repeating
        return [(total - b, b) for total in range(1, highest + 1) for b in range(total + 1)]

    def _waves(self, order: int) -> list[tuple[int, int]]:
        if self._kind != "harmonic":
            return []
        return [
            (i, j)
            for k in range(1, order + 1)
            for i in range(k + 1)
            for j in range(-k, k + 1)
            if max(i, abs(j)) == k and (i, j) > (0, 0)
        ]

    def size(self, order: int) -> int:
        return 1 + len(self.covariates) + len(self._powers(order)) + 2 * len(self._waves(order))

    def names(self, order: int) -> list[str]:
        powers = ["*".join(filter(None, [_power("u", a), _power("v", b)])) for a, b in self._powers(order)]
        waves = [f"{name}(pi*({i}*u{j:+d}*v))" for i, j in self._waves(order) for name in ("cos", "sin")]
        return ["constant", *self.covariates, *powers, *waves]

    def design(self, points: Array, order: int) -> Array:
        """One row per point: its embedded position, then its covariates."""
        width = self._data.positions.shape[1]
        columns = [np.ones(len(points)), *((points[:, width:] - self._covariate_mean) / self._covariate_sd).T]
        if not order:
            return np.array(columns).T
        u, v = ((self._data.chart.project(points[:, :width]) - self._middle) / self.scale).T
        along, across = legendre.legvander(u, order).T, legendre.legvander(v, order).T
        columns += [along[a] * across[b] for a, b in self._powers(order)]
        columns += [wave(np.pi * (i * u + j * v)) for i, j in self._waves(order) for wave in (np.cos, np.sin)]
        return np.array(columns).T

    def to_plain(self, order: int) -> Array:
        matrix, count = np.eye(self.size(order)), len(self.covariates)
        for column in range(1, count + 1):
            matrix[[0, column], column] = (
                np.array([-self._covariate_mean[column - 1], 1]) / self._covariate_sd[column - 1]
            )
        place = {(0, 0): 0, **{power: 1 + count + number for number, power in enumerate(self._powers(order))}}
        for (a, b), column in place.items():
            plain = np.outer(legendre.leg2poly([0] * a + [1]), legendre.leg2poly([0] * b + [1]))
            for power, coefficient in np.ndenumerate(plain):
                matrix[place[power[0], power[1]], column] = coefficient
        return matrix

    def triangle(self, order: int, part: Observations | None = None) -> Array:
        """R of the QR decomposition of the weighted terms with the deviations as a last column, for all or a part."""
        data, width = self._data if part is None else part, self.size(order) + 1
        at_data = self.at_data if part is None else np.column_stack([part.positions, part.covariates])
        triangle, step = np.zeros((width, width)), max(width, _CHUNK_CELLS // width)
        for start in range(0, len(data), step):
            checkpoint()
            chunk = slice(start, start + step)
            rows = np.column_stack([self.design(at_data[chunk], order), data.deviations[chunk]])
            triangle = upper_triangle(np.vstack([triangle, rows * np.sqrt(data.weights[chunk, None])]))
        return triangle

    def usable_orders(self, wanted: int | None, ceiling: int = MAX_ORDER) -> tuple[int, Array]:
        """The highest order worth comparing, and its :meth:`triangle`. A ``wanted`` order must be possible."""
        data, needed = self._data, self.size(wanted or 0)
        if len(data) < needed:
            possible = [order for order in range(MAX_ORDER) if self.size(order) <= len(data)]
            remedy = f"Use order {possible[-1]} or lower" if possible else "Use fewer covariates"
            raise InputError(
                f"There are too few points: order {wanted or 0} has {needed} terms, but there are only {len(data)} "
                f"observations. {remedy}, or add points."
            )
        top = max([wanted or 0, *(order for order in range(ceiling + 1) if self._affordable(order))])
        if wanted is not None:
            top = min(top, max(wanted + 1, min(ceiling, 5)))
        while top > (wanted or 0) and len(data) * self.size(top) ** 2 > 2e10:
            top -= 1
        triangle = self.triangle(top)
        dependent = np.flatnonzero(np.abs(np.diag(triangle))[:-1] <= _DEPENDENT * np.sqrt(len(data)))
        if len(dependent) and dependent[0] < needed:
            raise InputError(self._collinear(int(dependent[0]), wanted or 0, triangle))
        while len(dependent) and self.size(top) > dependent[0]:
            top -= 1
        return top, triangle

    def _affordable(self, order: int) -> bool:
        """High orders swing wildly between points, so they are considered only with four points to a term."""
        return (2 if order <= 3 else 4) * self.size(order) <= len(self._data)

    def _collinear(self, term: int, order: int, triangle: Array) -> str:
        names = self.names(order)
        shares = np.abs(np.linalg.solve(triangle[:term, :term], triangle[:term, term]))
        involved = [name for name, share in zip(self.covariates, shares[1:]) if share > 1e-6]
        if term <= len(self.covariates):
            cause = (
                f"is collinear with {', '.join(involved)}"
                if involved
                else "is constant, and so collinear with the mean"
            )
            return f"The covariate '{names[term]}' {cause}; each must add something of its own. Remove it."
        if involved:
            listed = ", ".join(involved)
            return f"The covariates {listed} are collinear with the term {names[term]}. Remove one, or lower the order."
        highest = max(each for each in range(order) if self.size(each) <= term)
        return (
            f"The term {names[term]} of order {order} is collinear with the lower ones, because the points lie on a "
            f"line, or at too few distinct places ({len(self._data.sites):,}). Use order {highest} or lower."
        )
