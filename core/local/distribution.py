"""The distribution of a variable around a place (Brunsdon, Fotheringham and Charlton 2002, section 4)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import checkpoint
from ..estimation.barrier_notes import barrier_notes
from ..estimation.estimator import Estimator, Windowed
from ..geometry.barriers import Lines
from ..geometry.space import Geographic, embed
from ..windows.neighbourhood import Neighbourhoods
from ..windows.observations import Observations
from .mode import silverman
from .summary import LocalSummary
from .window_choice import choose_summary_window

_KERNEL_REACH = 7.0  # in bandwidths; the density there is 2e-11 of its peak


@dataclass(repr=False, eq=False)
class LocalDistribution(Windowed, Estimator):
    """The local mass-point distribution Pr(xᵢ) = wᵢ, and its density f(x) = Σ wᵢ φ((x − xᵢ)/b)/b.

    The weights sum to 1, φ is the normal density and b is ``value_bandwidth``. If not given, b is the median over
    the windows of Silverman's rule, 0.9·min(sd, iqr/1.34)·neff^(−1/5).

    >>> model = LocalDistribution(bandwidth=2, kernel="boxcar").fit([[0, 0], [1, 0], [9, 0]], [5, 7, 100])
    >>> model.mass_points([0, 0])
    (array([5., 7.]), array([0.5, 0.5]))
    """

    bandwidth: float | None = None
    neighbors: int | None = None
    value_bandwidth: float | None = None
    kernel: str = "gaussian"
    bandwidth_type: str = "auto"
    geographic: Geographic = False
    seed: int = 0
    barriers: Lines = ()

    def __post_init__(self) -> None:
        _ = self._request
        checks.positive("value bandwidth", self.value_bandwidth)

    def fit(self, coordinates: ArrayLike, values: ArrayLike, weights: ArrayLike | None = None) -> LocalDistribution:
        """Fit to an (n, 2) array of x and y, n values and optional non-negative case weights."""
        self._check_seed()
        self._data = data = Observations(
            coordinates, values, weights, geographic=self.geographic, barriers=self.barriers
        )
        self._choice, notes = choose_summary_window(self._request, [(data, data.values[:, None])], self.seed)
        self.value_bandwidth_ = self.value_bandwidth or self._silverman(np.asarray(coordinates, float)[data.order])
        rule = "" if self.value_bandwidth else " by Silverman's rule in a typical window"
        self.notes_ = [*notes, f"Value bandwidth{rule}: {self.value_bandwidth_:.10g}.", *barrier_notes(data)]
        return self

    def _silverman(self, coordinates: Array) -> float:
        data = self._data
        summary = LocalSummary(
            self.bandwidth_,
            self.neighbors_,
            ("sd", "iqr", "neff"),
            kernel=self.kernel,
            bandwidth_type=self.bandwidth_type_,
            geographic=self.geographic,
            barriers=self.barriers,
        ).fit(coordinates, data.values, data.weights)
        sd, iqr, size = summary.predict(coordinates[data.sample(300, self.seed)]).values()
        return silverman(sd, iqr, size, data.values)

    def mass_points(self, location: ArrayLike | None = None) -> tuple[Array, Array]:
        """The distinct values that carry weight at one (x, y), and their masses. None gives the global ones."""
        self._require_fit()
        values, weights = self._data.values, self._data.weights
        if location is not None:
            place = checks.as_numbers("location", location)
            if place.size != 2:
                raise InputError(f"The location has shape {place.shape}; it must be one (x, y). Pass one at a time.")
            point = embed(checks.as_coordinates(place.reshape(1, 2)), self.geographic)
            block = next(iter(Neighbourhoods(self._data, self._choice.window, point)), None)
            if block is None or not block.weights.any():
                return np.empty(0), np.empty(0)
            carrying = block.weights[0] > 0
            values, weights = values[block.members[carrying]], block.weights[0, carrying]
        distinct, which = np.unique(values, return_inverse=True)
        return distinct, np.bincount(which, weights) / weights.sum()

    def value_axis(self) -> Array:
        """Values that span the data, close enough together to draw any of the densities."""
        self._require_fit()
        width = self.value_bandwidth_
        low, high = self._data.values.min() - 4 * width, self._data.values.max() + 4 * width
        return np.linspace(low, high, int(np.clip(2 * (high - low) / width, 256, 4096)))

    def density(self, values: ArrayLike, location: ArrayLike | None = None) -> Array:
        """The density at some values, around one (x, y) or globally. It is NaN if the window is empty."""
        points, masses = self.mass_points(location)
        at, width = checks.as_numbers("values", values), self.value_bandwidth_
        densities = np.full(at.size, np.nan)
        if not len(points):
            return densities.reshape(at.shape)
        for index, value in enumerate(at.ravel()):
            checkpoint()
            near = slice(*np.searchsorted(points, [value - _KERNEL_REACH * width, value + _KERNEL_REACH * width]))
            densities[index] = masses[near] @ np.exp(-0.5 * ((value - points[near]) / width) ** 2)
        return densities.reshape(at.shape) / (width * math.sqrt(2 * math.pi))
