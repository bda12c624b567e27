"""Distance on the plane and on the globe.

Longitude and latitude become earth-centred x, y, z on the ellipsoid, so every method can use straight-line
distance and needs no special case for the antimeridian or the poles. That chord is shorter than the geodesic by
0.01% at 300 km and 0.4% at 2,000 km.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Union

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError


@dataclass(frozen=True)
class Ellipsoid:
    """A body's equatorial and polar radii, a and b, in metres. Pass one as ``geographic`` for data not on the earth.

    >>> from geosmooth.core import KernelRegression
    >>> moon = Ellipsoid(1_737_400, 1_737_400)  # where a degree is 30 km
    >>> KernelRegression(40_000, kernel="boxcar", geographic=moon).fit([[0, 0], [1, 0]], [1, 3]).predict([[0, 0]])
    array([2.])
    """

    equatorial: float
    polar: float

    def __post_init__(self) -> None:
        checks.positive("equatorial radius", self.equatorial)
        checks.positive("polar radius", self.polar)


WGS84 = Ellipsoid(6_378_137.0, 6_356_752.314245179)
Geographic = Union[bool, Ellipsoid]  # False is a plane, and True is WGS 84


def _axes(geographic: Geographic) -> Array:
    body = geographic if isinstance(geographic, Ellipsoid) else WGS84
    return np.array([body.equatorial, body.equatorial, body.polar], float)


def embed(coordinates: Array, geographic: Geographic) -> Array:
    """Positions between which straight-line distance is the distance on the ground."""
    if not geographic:
        return np.ascontiguousarray(coordinates[:, :2])
    beyond_pole = np.abs(coordinates[:, 1]) > 90 + 1e-9
    if beyond_pole.any():
        raise InputError(
            f"A latitude is {coordinates[beyond_pole, 1][0]:g}; latitudes lie from -90 to 90. "
            "Check that x is the longitude, and that the data's CRS really is in degrees."
        )
    # Each place gets one position, so that points at 180° and -180°, or on a pole, are coincident.
    longitude = np.radians(np.where(np.abs(coordinates[:, 1]) >= 90, 0, coordinates[:, 0] % 360))
    latitude = np.radians(coordinates[:, 1])
    a, _, b = _axes(geographic)
    normal = a / np.sqrt(1 - (1 - (b / a) ** 2) * np.sin(latitude) ** 2)
    ring, height = normal * np.cos(latitude), normal * (b / a) ** 2 * np.sin(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])


def bounding_box(positions: Array) -> tuple[Array, Array]:
    """The lowest and highest of each column. numpy is much slower at reducing the short rows together."""
    return np.array([axis.min() for axis in positions.T]), np.array([axis.max() for axis in positions.T])


def unembed(positions: Array, geographic: Geographic) -> Array:
    """The coordinates of positions made by :func:`embed`."""
    if not geographic:
        return positions
    (x, y, z), (a, _, b) = positions.T, _axes(geographic)
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, (b / a) ** 2 * np.hypot(x, y))]))


def unwrap_longitudes(longitudes: Array) -> Array:
    """Longitudes moved by whole turns, where that makes data across the antimeridian one compact range."""
    if len(longitudes) < 2 or np.ptp(longitudes) <= 180:
        return longitudes
    turned = np.sort(longitudes % 360)
    gaps = np.diff(turned, append=turned[0] + 360)
    widest = int(gaps.argmax())
    if gaps[widest] < max(90, 360 - np.ptp(longitudes) + 1e-9):
        return longitudes
    cut = turned[widest] + gaps[widest] / 2
    unwrapped = longitudes - 360 * np.floor((longitudes - cut) / 360)
    return unwrapped - 360 * np.floor((unwrapped.min() + 180) / 360)


def path_length(positions: Array) -> float:
    return float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum())


class Chart:
    """A flat map of the data, centred on it and in ground units, for geometry that needs two dimensions.

    On the globe it is stereographic, which keeps angles and covers all but the opposite point.
    """

    def __init__(self, positions: Array, geographic: Geographic, opposite: bool = False) -> None:
        self.curved, self._axes = bool(geographic), _axes(geographic)
        self.centre = (positions.min(axis=0) + positions.max(axis=0)) / 2
        if self.curved:
            mean = (positions / self._axes).mean(axis=0)
            length = np.linalg.norm(mean)
            self._up = mean / length if length > 1e-9 else np.array([0.0, 0.0, 1.0])
            self._up = -self._up if opposite else self._up
            self.centre = self._up * self._axes
            # The work is done on the unit sphere; these undo its stretch at the centre.
            self._to_sphere = self.ground_axes() / self._axes
            self._to_ground = np.linalg.pinv(self._to_sphere)

    def ground_axes(self) -> Array:
        """Unit vectors east and north at the centre, as rows in the space of the positions."""
        if not self.curved:
            return np.eye(2)
        up = self.centre / self._axes**2
        longitude = np.arctan2(up[1], up[0])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        return np.stack([east, np.cross(up / np.linalg.norm(up), east)])

    def project(self, positions: Array) -> Array:
        if not self.curved:
            return positions - self.centre
        unit = positions / self._axes
        return 2 * (unit @ self._to_ground) / np.maximum(1 + unit @ self._up, 1e-9)[:, None]

    def far_share(self, positions: Array) -> Array:
        """How far to hand over to the ``opposite`` chart: 0 until 75° from the centre, and 1 from 105°."""
        if not self.curved:
            return np.zeros(len(positions))
        return np.clip(0.5 - 1.93 * (positions / self._axes) @ self._up, 0, 1)

    def stretch(self, flat: Array) -> Array:
        """How many chart units a unit on the ground takes, at places on the chart."""
        return 1 + self.curved * (flat**2).sum(axis=1) / (2 * self._axes[0]) ** 2

    def lift(self, flat: Array) -> Array:
        """The inverse of :meth:`project`."""
        if not self.curved:
            return flat + self.centre
        tangent = flat @ self._to_sphere
        squared = (tangent**2).sum(axis=1, keepdims=True)
        return (4 * tangent + (4 - squared) * self._up) / (4 + squared) * self._axes
