"""The moment statistics of wide windows, from sums of powers of the values about a level near their own."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..windows.neighbourhood import PROMISE
from ..windows.patch import Patch
from .statistics import Column, Shape

# The highest power that each statistic needs. The variance always comes, as errors are judged against it.
ORDERS = {**dict.fromkeys(("mean", "sd", "var", "cv", "z", "neff", "cov", "corr", "spearman"), 2), "skew": 3, "kurt": 4}
_INTERPOLATION_TOLERANCE = 1e-10
_ALLOWED = PROMISE / 10  # for each moment, as a statistic combines several


class _SummedMoments(Shape):
    """From ``means`` (order + 1, locations) of the powers of x − ``level``, and bounds on their ``errors``."""

    def __init__(self, level: float, means: Array, errors: Array) -> None:
        self._start, self._shift, self._means, self._errors = np.array(level), means[1], means, errors

    def _central(self, order: int) -> Array:
        terms = [math.comb(order, k) * self._means[k] * (-self._shift) ** (order - k) for k in range(order + 1)]
        central = np.sum(terms, axis=0)
        return central if order % 2 else np.maximum(central, 0)

    def covariance(self, other: _SummedMoments, mean_product: Array) -> Array:
        return mean_product - self._shift * other._shift

    def is_sure(self) -> Array:
        """Whether Σ|δw|·|x − mean|ᵏ/Σw is a negligible share of SDᵏ, for wrong weights δw.

        Minkowski's inequality bounds that for the highest k. Hölder's then covers the lower ones, and covariances.
        """
        root = 1 / (len(self._means) - 1)
        reach = self._errors[-1] ** root + np.abs(self._shift) * self._errors[0] ** root
        return (self._errors[0] <= _ALLOWED) & (reach < _ALLOWED**root * self.sd)

    def mean_is_sure(self) -> Array:
        """Relative to itself, as the coefficient of variation needs."""
        return self._errors[1] + np.abs(self._shift) * self._errors[0] <= _ALLOWED * np.abs(self.mean)


def statistics_in(
    patch: Patch,
    columns: Sequence[Column],
    values: Mapping[int, Array],
    ranks: Mapping[int, Array],
    own: Mapping[int, Array],
    cases: Array,
) -> tuple[Array, Array]:
    """(locations, columns), and the locations at which they keep the promise. ``own`` has the values for z-scores."""
    keys = [[(field, column.statistic == "spearman") for field in column.fields] for column in columns]
    orders: dict[tuple[int, bool], int] = {}
    for column, used in zip(columns, keys):
        orders.update({key: max(orders.get(key, 0), ORDERS[column.statistic]) for key in used})
    pairs = sorted({(used[0], used[1]) for used in keys if len(used) == 2})
    series = {key: (ranks if key[1] else values)[key[0]] for key in orders}
    typical = patch.nearest_members()
    levels = {key: float(np.median(each[typical])) for key, each in series.items()}

    def terms(members: Array) -> Array:
        deviations = {key: each[members] - levels[key] for key, each in series.items()}
        table = [np.ones(len(members))]
        for key, order in orders.items():
            table.extend(itertools.accumulate([deviations[key]] * order, np.multiply))
        return np.transpose(table + [deviations[first] * deviations[second] for first, second in pairs])

    sums, errors = patch.sums(terms, _INTERPOLATION_TOLERANCE)
    total = sums[:, 0]
    means, slack = ratio(sums.T, total), ratio(errors.T, total)
    moments, start = {}, 1
    for key, order in orders.items():
        slots, start = [0, *range(start, start + order)], start + order
        moments[key] = _SummedMoments(levels[key], means[slots], slack[slots])
    products = dict(zip(pairs, means[start:]))
    sure = np.all([each.is_sure() for each in moments.values()], axis=0)

    results, sizes = [], None
    for column, used in zip(columns, keys):
        name, first = column.statistic, moments[used[0]]
        if len(used) == 2:
            covariance = first.covariance(moments[used[1]], products[used[0], used[1]])
            results.append(covariance if name == "cov" else first.correlation(moments[used[1]], covariance))
        elif name == "neff":
            sizes = sizes or patch.sums(lambda members: cases[members, None], _INTERPOLATION_TOLERANCE, 2)
            sure &= sizes.errors[:, 0] < _ALLOWED * sizes.values[:, 0]
            results.append(ratio(total**2, sizes.values[:, 0]))
        else:
            results.append(first.z(own[column.fields[0]]) if name == "z" else getattr(first, name))
        if name == "cv":
            sure &= first.mean_is_sure()
    return np.column_stack(results), sure
