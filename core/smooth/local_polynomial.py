"""Weighted polynomial fits of degree 0, 1 and 2 around each location, all from one pass over the weights.

With X the terms (1, x, y, x², xy, y²) about a location and W its weights, the fit there is e₁ᵀA⁻¹XᵀWz, where
A = XᵀWX. Every entry of A is one of the 15 moments Σ w·xᵃyᵇ with a + b ≤ 4, and XᵀWz has 6 more. The variance needs the
15 again with w², so ``moments`` is (36, locations). The lower degrees use A's leading blocks.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.checks import Array
from ..base.execution import portion, split_in_two
from ..geometry.space import Chart
from ..windows.kernel_means import KernelMeans
from ..windows.kernels import Window
from ..windows.neighbourhood import Neighbourhoods, listed_blocks
from ..windows.observations import Observations

_POWERS = [(total - b, b) for total in range(5) for b in range(total + 1)]
_X_POWER, _Y_POWER = np.array(_POWERS).T
_TERMS = (1, 3, 6)
_PRODUCT = np.array([[_POWERS.index((a + c, b + d)) for c, d in _POWERS[:6]] for a, b in _POWERS[:6]])
_PRODUCT_OF = np.unique(_PRODUCT, return_index=True)[1]
_FARTHEST_ORIGIN = 5.0  # in bandwidths; moving fourth moments farther would cost precision
_SINGULAR = 1e-9
_MOST_INFLATION = 1e4  # of the variance over a plain mean's; past it a fit is a wild extrapolation
_TRUSTED_INFLATION = np.array([4.0, 10.0])  # for a plane and a quadratic: about that at a straight edge of even data
_BRIDGED = 0.45, 0.85  # distances to the data, in bandwidths, between which a fit gives way to the bridge
_SMALL_WINDOW = 10.0  # in total weight; a fuller window is trusted farther
FIT_TOLERANCE = 1e-12  # far points have leverage, so less weight may be dropped than for a mean


@dataclass(frozen=True)
class LocalFits:
    """One row per location and one column per degree. Where a degree is singular, the one below stands in.

    ``variance`` is Σ lᵢ²/cᵢ for the smoother's weights l and case weights c. ``leverage`` is the l of an
    observation of unit weight at the location. ``damped`` is the estimate with extrapolation reined in.
    """

    estimate: Array
    leverage: Array
    variance: Array
    degree: Array
    damped: Array
    bandwidth: Array


def _monomials(offsets: Array) -> Array:
    powers = np.ones((5, 2, len(offsets)))
    for exponent in range(1, 5):
        powers[exponent] = powers[exponent - 1] * offsets.T
    return powers[_X_POWER, 0] * powers[_Y_POWER, 1]


def _own_moments(x: Array, y: Array, weights: Array, values: Array) -> Array:
    """Σ w·term for 15 terms and Σ w·value·term for 6, where each location (row) has its own members."""
    plain = [np.ones_like(x), x, y, x * x, x * y, y * y]
    weighted = [weights * term for term in plain]
    pairs = [(weighted[cell // 6], plain[cell % 6]) for cell in _PRODUCT_OF] + [(term, values) for term in weighted]
    return np.array([np.einsum("ij,ij->i", *pair) for pair in pairs])


def _sharing_an_origin(flat: Array, scales: Array, rows: Array) -> Iterator[tuple[Array, Array]]:
    """Groups of the rows, each with an origin that is near all its locations."""
    waiting = [np.arange(len(rows))]
    chosen = flat[rows]
    while waiting:
        group = waiting.pop()
        origin = chosen[group].mean(axis=0)
        if len(group) > 1 and (np.hypot(*(chosen[group] - origin).T) > _FARTHEST_ORIGIN * scales[rows[group]]).any():
            waiting.extend(split_in_two(chosen, group))
        else:
            yield group, origin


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


def _damped(estimate: Array, inflation: Array, total: Array) -> Array:
    """Each degree's gain over the one below, faded out where the location lies far outside its window's points.

    ``inflation`` is 1 plus the squared Mahalanobis distance of the location's terms from the window's. Its root bounds
    how many of the window's standard deviations a fit can stray from the window's mean.
    """
    trust = np.minimum(
        _TRUSTED_INFLATION * np.maximum(total[:, None] / _SMALL_WINDOW, 1) / np.maximum(inflation[:, 1:], 1), 1
    )
    gains = np.cumprod(trust**1.5 * (2 - trust), axis=1) * np.diff(estimate, axis=1)
    return np.cumsum(np.hstack([estimate[:, :1], gains]), axis=1)


def _fit_on_chart(
    data: Observations,
    chart: Chart,
    flat_data: Array,
    window: Window,
    points: Array,
    robustness: Array | None = None,
    *,
    skip_site: bool = False,
    with_variance: bool = False,
) -> Array:
    """The parts of :class:`LocalFits`, as (locations, parts, degrees). ``flat_data`` is the data on the chart."""
    listed, bandwidths, rest = listed_blocks(data, window, points, skip_site)
    windows = Neighbourhoods(data, window, points[rest], skip_site=skip_site, tolerance=FIT_TOLERANCE)
    bandwidths[rest] = windows.bandwidths
    flat = chart.project(points)
    # A window far wider than the data must not make their spread look like none.
    extent = np.hypot(*flat.T) + data.diameter * chart.stretch(flat)
    scales = np.minimum(bandwidths * chart.stretch(flat), extent)
    scales = np.where(scales > 1e-12 * extent, scales, np.maximum(1e-12 * extent, 1e-30))
    moments, shifts = np.zeros((36, len(points))), np.zeros((len(points), 2))
    for block in listed:
        weights = block.weights if robustness is None else block.weights * robustness[block.members]
        x, y = (axis[block.members] - flat[block.rows, n, None] for n, axis in enumerate(flat_data.T))
        moments[:21, block.rows] = _own_moments(x, y, weights, data.deviations.take(block.members))
        if with_variance:
            moments[21:, block.rows] = _own_moments(x, y, weights**2 / data.weights[block.members], x)[:15]
    for block in windows:
        weights = block.weights if robustness is None else block.weights * robustness[block.members]
        for group, origin in _sharing_an_origin(flat, scales, rest[block.rows]):
            rows, part = rest[block.rows[group]], weights if len(group) == len(weights) else weights[group]
            basis = _monomials(flat_data[block.members] - origin)
            moments[:21, rows] = np.vstack([basis, basis[:6] * data.deviations[block.members]]) @ part.T
            if with_variance:
                moments[21:, rows] = (basis / data.weights[block.members]) @ (part * part).T
            shifts[rows] = flat[rows] - origin

    total = moments[0]
    inverse, regular = _inverse_factor(_recentre(moments[:15], shifts, scales)[_PRODUCT])
    # Row d holds A⁻¹e₁ for the leading block of degree d: the first coefficient is the fit at the location.
    solved = np.cumsum(inverse * inverse[:, :1], axis=0)[np.array(_TERMS) - 1]
    usable = regular[np.array(_TERMS) - 1] & (solved[:, 0] * total < _MOST_INFLATION)
    degree = np.maximum(np.cumsum(np.cumprod(usable, axis=0), axis=0) - 1, 0)
    solved = np.where(total > 0, np.take_along_axis(solved, degree[:, None], axis=0), np.nan)
    estimate = data.centre + np.einsum("dkm,km->md", solved, _recentre(moments[15:21], shifts, scales))
    variance = np.full(estimate.shape, np.nan)
    if with_variance:
        squares = _recentre(moments[21:], shifts, scales)[_PRODUCT]
        variance = np.maximum(np.einsum("dkm,dkm->md", np.einsum("djm,jkm->dkm", solved, squares), solved), 0)
    damped = _damped(estimate, solved[:, 0].T * total[:, None], total)
    return np.stack([estimate, solved[:, 0].T, variance, degree.T, damped, np.tile(bandwidths[:, None], 3)], axis=1)


class LocalFitter:
    """Observations laid out on their charts, with any ``robustness`` weights."""

    def __init__(self, data: Observations, robustness: Array | None = None) -> None:
        self._data, self.robustness = data, robustness
        self._flat = [chart.project(data.positions) for chart in data.charts]

    def moved_to(self, data: Observations) -> LocalFitter:
        """For some or all of the same observations, which keep their robustness."""
        if data is self._data:
            return self
        return LocalFitter(data, None if self.robustness is None else self._data.in_order_of(data, self.robustness))

    def __call__(self, window: Window, points: Array, **options: bool) -> LocalFits:
        data = self._data

        def on_chart(number: int, part: Array) -> Array:
            return _fit_on_chart(
                data, data.charts[number], self._flat[number], window, part, self.robustness, **options
            )

        return LocalFits(*data.across_charts(on_chart, points).swapaxes(0, 1))

    @cached_property
    def _means(self) -> KernelMeans:
        with portion(0, 0):
            return KernelMeans(self._data, self._data.deviations, "gaussian")

    def bridged(self, fits: LocalFits, bridge: Window, points: Array, skip_site: bool) -> Array:
        """The damped estimates, giving way to the ``bridge``'s mean where a window's points all lie near its rim.

        Such a window sees only one side of a gap, so the surface would jump where it changes sides.
        """
        nearest = self._data.kth_distance(points, 1, skip_site=skip_site)
        rise = np.interp(nearest / np.maximum(fits.bandwidth[:, 0], 1e-100), _BRIDGED, (0, 1))
        far, estimates = np.flatnonzero(rise), fits.damped.copy()
        if len(far):
            means = self._means.directly(bridge, points[far], True) if skip_site else self._means(bridge, points[far])
            share = (rise[far] ** 2 * (3 - 2 * rise[far]))[:, None]
            estimates[far] += share * (self._data.centre + means[:, None] - estimates[far])
        return estimates
