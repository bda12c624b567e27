"""The three kinds of value that a regression can model, each with its canonical link."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, xlogy

from ..base.checks import Array, InputError


class Family(NamedTuple):
    """The ``mean`` of the linear predictor η; the ``variance`` at a mean; and each value's ``deviance`` from one.

    The deviance about a constant rate can be had from sums: it is Σ ``best``(y, E) − ``best``(Σy, ΣE), for exposures E.
    """

    mean: Callable[[Array], Array]
    variance: Callable[[Array], Array]
    deviance: Callable[[Array, Array], Array]
    best: Callable[[Array, Array], Array]


def _count_term(y: Array, expected: Array) -> Array:
    return 2 * xlogy(y, np.maximum(y, 1e-300) / np.maximum(expected, 1e-100))


def _share_terms(y: Array, total: Array) -> Array:
    return _count_term(y, total) + _count_term(np.maximum(total - y, 0), total)


FAMILY = {
    "gaussian": Family(lambda eta: eta, np.ones_like, lambda y, mu: (y - mu) ** 2, lambda y, e: y * y / e),
    "poisson": Family(
        lambda eta: np.exp(np.clip(eta, -100, 100)),
        lambda mu: mu,
        lambda y, mu: _count_term(y, mu) - 2 * (y - mu),
        _count_term,
    ),
    "binomial": Family(
        lambda eta: expit(np.clip(eta, -30, 30)),
        lambda mu: mu * (1 - mu),
        lambda y, mu: _count_term(y, mu) + _count_term(1 - y, 1 - mu),
        _share_terms,
    ),
}


def check_values(family: str, values: Array) -> None:
    if not np.ptp(values):
        raise InputError(f"Every value is {values[0]:g}; a regression needs values that differ. Choose another field.")
    if family == "poisson" and values.min() < 0:
        raise InputError(
            f"The least value is {values.min():g}; Poisson regression needs counts, which are 0 or more. "
            "Use the Gaussian family, or filter out codes for missing values."
        )
    if family == "binomial" and (values.min() < 0 or values.max() > 1):
        raise InputError(
            f"The values run from {values.min():g} to {values.max():g}; binomial regression needs 0 or 1, or shares "
            "between them with the number of trials as the weight. Recode the field."
        )
