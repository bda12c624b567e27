"""The algebra of a local polynomial: from weighted moments to fits of degree 0, 1 and 2.

With X the terms (1, x, y, x², xy, y²) about a location and W its weights, the fit there is e₁ᵀA⁻¹XᵀWz, where
A = XᵀWX. Every entry of A is one of the 15 moments Σ w·xᵃyᵇ with a + b ≤ 4, and XᵀWz has 6 more. The variance needs the
15 again with w², so ``moments`` is (36, locations). The lower degrees use A's leading blocks.
"""

from __future__ import annotations

import numpy as np

from ..base.checks import Array
from ..windows.neighbourhood import PROMISE

_POWERS = [(total - b, b) for total in range(5) for b in range(total + 1)]
_X_POWER, _Y_POWER = np.array(_POWERS).T
_TERMS = (1, 3, 6)
_LAST_TERM = np.array(_TERMS) - 1
_PRODUCT = np.array([[_POWERS.index((a + c, b + d)) for c, d in _POWERS[:6]] for a, b in _POWERS[:6]])
_PRODUCT_OF = np.unique(_PRODUCT, return_index=True)[1]
_SINGULAR = 1e-9
_MOST_INFLATION = 1e4  # of the variance over a plain mean's; past it a fit is a wild extrapolation
_TRUSTED_INFLATION = np.array([4.0, 10.0])  # for a plane and a quadratic: about that at a straight edge of even data
_SMALL_WINDOW = 10.0  # in total weight; a fuller window is trusted farther
_ALLOWED = PROMISE / 2


def monomials(offsets: Array) -> Array:
    """(15, places), from (places, 2)."""
    terms, (x, y) = np.ones((15, len(offsets))), offsets.T.copy()
    for degree in range(1, 5):
        start = _POWERS.index((degree, 0))
        np.multiply(terms[start - degree : start], x, out=terms[start : start + degree])
        np.multiply(terms[start - 1], y, out=terms[start + degree])
    return terms


def own_moments(x: Array, y: Array, weights: Array, values: Array) -> Array:
    """Σ w·term for 15 terms and Σ w·value·term for 6, where each location (row) has its own members."""
    plain = [np.ones_like(x), x, y, x * x, x * y, y * y]
    weighted = [weights * term for term in plain]
    pairs = [(weighted[cell // 6], plain[cell % 6]) for cell in _PRODUCT_OF] + [(term, values) for term in weighted]
    return np.array([np.einsum("ij,ij->i", *pair) for pair in pairs])


def _recentre(moments: Array, shifts: Array, scales: Array) -> Array:
    """Moments (terms × locations) about each location, in bandwidths, from those about an origin."""
    table = np.zeros((5, 5, moments.shape[1]))
    count = len(moments)
    table[_X_POWER[:count], _Y_POWER[:count]] = moments / scales ** (_X_POWER + _Y_POWER)[:count, None]
    if shifts.any():
        for shift in (shifts / scales[:, None]).T:
            for start in range(1, 5):  # Horner's scheme for a Taylor shift
                table[start:] -= shift * table[start - 1 : 4]
            table = table.swapaxes(0, 1)
    return table[_X_POWER[:count], _Y_POWER[:count]]


def _inverse_factor(normal: Array) -> tuple[Array, Array]:
    """L⁻¹ of each (6, 6) matrix's Cholesky factor, locations last; and whether each leading block is regular."""
    inverse, regular = np.zeros(normal.shape), np.zeros(normal.shape[1:], bool)
    for j in range(6):
        row = np.einsum("ikm,km->im", inverse[:j, :j], normal[:j, j])
        pivot = normal[j, j] - np.einsum("im,im->m", row, row)
        regular[j] = (pivot > _SINGULAR * np.maximum(normal[0, 0], normal[j, j])) & (regular[j - 1] if j else True)
        root = np.sqrt(np.where(regular[j], pivot, np.inf))
        inverse[j, :j], inverse[j, j] = -np.einsum("im,ikm->km", row, inverse[:j, :j]) / root, 1 / root
    return inverse, regular


def _between(left: Array, moments: Array, right: Array) -> Array:
    """(locations, degrees): leftᵀ·M·right, for (degrees, 6, locations) and the matrix M of 15 moments."""
    return np.einsum("dkm,dkm->md", np.einsum("djm,jkm->dkm", left, moments[_PRODUCT]), right)


def _trust(inflation: Array, total: Array) -> Array:
    allowed = _TRUSTED_INFLATION * np.maximum(total[:, None] / _SMALL_WINDOW, 1)
    return np.minimum(allowed / np.maximum(inflation[:, 1:], 1), 1)


def _damped(estimate: Array, inflation: Array, total: Array) -> Array:
    """Each degree's gain over the one below, faded out where the location lies far outside its window's points.

    ``inflation`` is 1 plus the squared Mahalanobis distance of the location's terms from the window's. Its root bounds
    how many of the window's standard deviations a fit can stray from the window's mean.
    """
    trust = _trust(inflation, total)
    gains = np.cumprod(trust**1.5 * (2 - trust), axis=1) * np.diff(estimate, axis=1)
    return np.cumsum(np.hstack([estimate[:, :1], gains]), axis=1)


class Solution:
    """The fits from ``moments`` about origins that lie ``shifts`` from the locations. The last 15 may be absent."""

    def __init__(self, moments: Array, shifts: Array, scales: Array) -> None:
        self._shifts, self._scales, self._total = shifts, scales, moments[0]
        self._inverse, regular = _inverse_factor(_recentre(moments[:15], shifts, scales)[_PRODUCT])
        # Row d holds A⁻¹e₁ for the leading block of degree d: the first coefficient is the fit at the location.
        solved = self._times_inverse(self._inverse[:, 0])
        usable = regular[_LAST_TERM] & (solved[:, 0] * self._total < _MOST_INFLATION)
        self._degree = np.maximum(np.cumsum(np.cumprod(usable, axis=0), axis=0) - 1, 0)
        self._solved = np.where(self._total > 0, np.take_along_axis(solved, self._degree[:, None], axis=0), np.nan)
        self._targets = _recentre(moments[15:21], shifts, scales)
        self._deviation = np.einsum("dkm,km->md", self._solved, self._targets)
        self._variance = np.full(self._deviation.shape, np.nan)
        if len(moments) > 21:
            squares = _recentre(moments[21:], shifts, scales)
            self._variance = np.maximum(_between(self._solved, squares, self._solved), 0)

    def _times_inverse(self, halfway: Array) -> Array:
        """(degrees, 6, locations): A⁻¹v for each leading block, from L⁻¹v."""
        blocks = (slice(*ends) for ends in zip((0, *_TERMS), _TERMS))
        return np.cumsum([np.einsum("jkm,jm->km", self._inverse[part], halfway[part]) for part in blocks], axis=0)

    def parts(self, centre: float, bandwidths: Array) -> Array:
        """Those of ``LocalFits``, as (locations, parts, degrees)."""
        estimate, leverage = centre + self._deviation, self._solved[:, 0].T
        damped = _damped(estimate, leverage * self._total[:, None], self._total)
        widths = np.tile(bandwidths[:, None], 3)
        return np.stack([estimate, leverage, self._variance, self._degree.T, damped, widths], axis=1)

    def withstands(self, errors: Array, value_range: float) -> Array:
        """Where errors of up to these in the moments leave every degree's results within the promise.

        With s = A⁻¹e₁ and coefficients β, a fit moves by sᵀ(δb − δA·β), and its leverage by sᵀδA·s.
        """
        normal, targets = (
            _recentre(part, -np.abs(self._shifts), self._scales) for part in (errors[:15], errors[15:21])
        )
        coefficients = self._times_inverse(np.einsum("jkm,km->jm", self._inverse, self._targets))
        coefficients, sizes = np.take_along_axis(coefficients, self._degree[:, None], axis=0), np.abs(self._solved)
        moved = np.einsum("dkm,km->md", sizes, targets) + _between(sizes, normal, np.abs(coefficients))
        sure = (moved <= _ALLOWED * value_range) & (_between(sizes, normal, sizes) <= _ALLOWED * sizes[:, 0].T)
        if len(errors) > 21:
            squares = _recentre(errors[21:], -np.abs(self._shifts), self._scales)
            sure &= _between(sizes, squares, sizes) <= _ALLOWED * self._variance
        return sure.all(axis=1)

    def is_trusted(self) -> Array:
        return (_trust(self._solved[:, 0].T * self._total[:, None], self._total) == 1).all(axis=1)
