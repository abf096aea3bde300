"""The tangent-plane projection between an event file's sky pixels and ICRS."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from xscatter.physics.geometry import ARCSEC_PER_RADIAN
from xscatter.units import Array


def _basis(ra: ArrayLike, dec: ArrayLike) -> Array:
    """Unit vectors to the east, to the north and toward a position, as rows."""
    lon, lat = np.radians(ra), np.radians(dec)
    return np.array(
        [
            [-np.sin(lon), np.cos(lon), np.zeros_like(lon)],
            [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)],
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)],
        ]
    )


def separation(first: tuple[float, float], second: tuple[float, float]) -> float:
    """The angle in arcsec between two positions in degrees."""
    east, north, along = _basis(*first) @ _basis(*second)[2]
    return math.atan2(math.hypot(east, north), along) * ARCSEC_PER_RADIAN


@dataclass(frozen=True)
class SkyGrid:
    """One-based sky pixels, as in the X and Y columns: `(ra, dec)` falls at pixel `(x, y)`.

    `step_x` and `step_y` are degrees per pixel, and `rotation` is FITS's CROTA in degrees.
    """

    ra: float
    dec: float
    x: float
    y: float
    step_x: float
    step_y: float
    rotation: float = 0.0

    @classmethod
    def arcsec_around(cls, ra: float, dec: float) -> SkyGrid:
        """Offsets in arcsec from a position: x to the west, y to the north."""
        return cls(ra, dec, 0.0, 0.0, -1 / 3600, 1 / 3600)

    @property
    def scale(self) -> float:
        """Arcsec per pixel."""
        return math.sqrt(abs(self.step_x * self.step_y)) * 3600

    @cached_property
    def _to_vector(self) -> Array:
        """The matrix that takes (x, y, 1) to a vector along the line of sight."""
        cos, sin = math.cos(math.radians(self.rotation)), math.sin(math.radians(self.rotation))
        linear = np.array([[cos, -sin], [sin, cos]]) * np.radians([self.step_x, self.step_y])
        plane = np.eye(3)
        plane[:2, :2], plane[:2, 2] = linear, -linear @ [self.x, self.y]
        return _basis(self.ra, self.dec).T @ plane

    def to_sky(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        px, py = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        a, b, c = (row[0] * px + row[1] * py + row[2] for row in self._to_vector)
        return np.degrees(np.arctan2(b, a)) % 360, np.degrees(np.arctan2(c, np.hypot(a, b)))

    def to_pixel(self, ra: ArrayLike, dec: ArrayLike) -> tuple[Array, Array]:
        """NaN on the far side of the sky, which has no place on the plane."""
        x, y, depth = np.linalg.inv(self._to_vector) @ _basis(ra, dec)[2]
        depth = np.where(depth > 1e-3, depth, np.nan)
        return x / depth, y / depth

    def convert(self, x: Array, y: Array, other: SkyGrid) -> tuple[Array, Array]:
        """The same points in another grid's pixels. Exact, and free of trigonometry."""
        matrix = np.linalg.solve(other._to_vector, self._to_vector)
        px, py = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        a, b, depth = (row[0] * px + row[1] * py + row[2] for row in matrix)
        depth = np.where(depth > 1e-3, depth, np.nan)
        return a / depth, b / depth

    def same_pixels(self, other: SkyGrid) -> bool:
        """Whether the two differ by no more than an astrometric correction, which leaves pixels alone."""
        return (
            (self.x, self.y) == (other.x, other.y)
            and abs(self.scale / other.scale - 1) < 0.005
            and separation((self.ra, self.dec), (other.ra, other.dec)) < 2.0
        )


def polar(west: Array, north: Array) -> tuple[Array, Array]:
    """True angle in arcsec and azimuth in radians (from west through north) of tangent-plane offsets."""
    angle = np.arctan(np.sqrt(west * west + north * north) / ARCSEC_PER_RADIAN) * ARCSEC_PER_RADIAN
    return angle, np.arctan2(north, west)
