"""Where the dust is, in terms of the delays at which each annulus sees it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from xscatter.likelihood.cells import Cells
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.splines import Spline
from xscatter.physics.geometry import DELAY_PER_PC
from xscatter.units import Array

HAZE_SPLINE = Spline(low=math.log(20.0), high=math.log(3e6), spacing=1.4)
"""In ln(effective distance in pc): too coarse to imitate a cloud."""
MAP_SPLINE = Spline(low=math.log(150.0), high=math.log(2e4), spacing=0.7)
"""The same, for the errors of a dust map's distances. Clouds that are far apart are placed by other stars."""
MAP_SPLINE_RMS = 0.69
"""Of that spline, if its coefficients are independent and each has a sigma of 1."""
ARCMINUTE = 60.0
_LEAST_SPREAD = 1e-4


@dataclass(frozen=True, eq=False)
class Delays:
    """Bins of delay in seconds."""

    shortest: Array
    longest: Array
    smear: Array
    """The variance in ln(delay) that the source adds in each, by lasting a while."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """The effective distance that each bin of delay (rows) implies in each annulus, and how sharply."""

    log_distance: Array
    delay_span: Array
    """The width of each bin, in ln(delay)."""
    annulus_span: Array
    """The width of each annulus, in ln(radius²)."""
    blur_variance: Array
    """From the PSF's core and the source's duration, in ln(distance)."""

    @classmethod
    def of(cls, delays: Delays, cells: Cells, core: float) -> Geometry:
        log_squares = 2 * np.log(cells.edges)
        annulus_span = np.diff(log_squares)
        # There is more sky on an annulus's outer side.
        mean_log_square = (log_squares[1:] + log_squares[:-1]) / 2 + np.minimum(annulus_span, 2) ** 2 / 12
        log_delay = np.log(delays.shortest * delays.longest) / 2
        return cls(
            log_distance=log_delay[:, None] - mean_log_square - math.log(DELAY_PER_PC),
            delay_span=np.maximum(np.log(delays.longest / delays.shortest), _LEAST_SPREAD / 10),
            annulus_span=annulus_span,
            blur_variance=(2 * core / cells.radius) ** 2 + delays.smear[:, None] + _LEAST_SPREAD**2,
        )

    @cached_property
    def span(self) -> Array:
        """The width of an even spread that has `variance`."""
        return np.sqrt(12 * self.variance)

    @property
    def variance(self) -> Array:
        """Of ln(distance) among all that one bin and annulus mix."""
        return self.blur_variance + (self.delay_span[:, None] ** 2 + self.annulus_span**2) / 12


def cloud_share(geometry: Geometry, centre: Array, thickness: Array | float) -> tuple[Array, Array]:
    """The share of a cloud's dust that each annulus sees in each bin of delay, and that dust's mean ln(distance).

    The cloud and the blur are Gaussians, and the bin and the annulus are boxes. Both boxes are integrated exactly,
    so the share is smooth in the cloud's distance however thin the cloud is.
    """
    sigma = np.sqrt(thickness**2 + geometry.blur_variance)
    offset = geometry.log_distance - centre
    bin_half, annulus_half = geometry.delay_span[:, None] / 2, geometry.annulus_span / 2

    def twice_integrated(shift: Array) -> Array:
        z = (shift - np.abs(offset)) / sigma
        return sigma * (z * special.ndtr(z) + np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi))

    corners = twice_integrated(bin_half + annulus_half) + twice_integrated(-bin_half - annulus_half)
    corners -= twice_integrated(bin_half - annulus_half) + twice_integrated(annulus_half - bin_half)
    share = np.maximum(corners, 0) / geometry.annulus_span
    return share, centre + offset * thickness**2 / (thickness**2 + geometry.variance)


def true_radius(geometry: Geometry, radius: Array, log_distance: Array) -> Array:
    """Where the light that an annulus sees from dust at this distance lay before it was blurred, on average.

    The distance that the cell implies is not quite the dust's. Part of that is the spread of delays in its bin, and
    the rest is in the radius.
    """
    in_radius = 1 - geometry.delay_span[:, None] ** 2 / 12 / geometry.variance
    return radius * np.exp(in_radius * (geometry.log_distance - log_distance) / 2)


def tilt_basis(cells: Cells) -> Array:
    """Arcminutes west and north of the source, on average: shape (2, sectors, 1, annuli)."""
    direction = np.array([np.cos(cells.azimuth), np.sin(cells.azimuth)]) * np.sinc(1 / cells.grid.sectors)
    return direction[:, :, None, None] * cells.radius / ARCMINUTE


def pattern_basis(azimuth: Array, terms: int) -> Array:
    """cos and sin of once the azimuth, twice, and so on: shape (terms, azimuths)."""
    if not terms:
        return np.zeros((0, len(azimuth)))
    order = np.arange(terms)[:, None]
    return np.cos((order // 2 + 1) * azimuth - order % 2 * np.pi / 2)


def centre_per_tilt(cells: Cells) -> Array:
    """The tilt that each annulus seems to show when the true centre is an arcsec from that of the cells.

    Rings seem larger on that side, and so nearer.
    """
    return -2 * ARCMINUTE / cells.radius**2


def cloud_centres(clouds: Sequence[Cloud], cells: Cells, halo_centre: Array) -> Array:
    """ln of each one's effective distance, as each part of the sky shows it: shape (clouds, sectors, annuli)."""
    centres = np.empty((len(clouds), cells.grid.sectors, len(cells.radius)))
    centres[:] = np.reshape([cloud.log_distance for cloud in clouds], (-1, 1, 1))
    tilted = [index for index, cloud in enumerate(clouds) if len(cloud.tilt)]
    if tilted:
        centres[tilted] += np.tensordot([clouds[index].tilt for index in tilted], tilt_basis(cells)[:, :, 0], 1)
    if len(halo_centre):
        centres += np.tensordot(halo_centre, tilt_basis(cells)[:, :, 0], 1) * centre_per_tilt(cells)
    return centres


def cloud_column(cloud: Cloud, cells: Cells, log_square_ratio: Array) -> Array:
    """Its A_V, by sector, delay and annulus. `log_square_ratio` is ln(radius²) less its typical value."""
    slope, bend = cloud.fading
    return np.exp(cloud_log_column(cloud, cells)[:, None, None] + (slope + bend * log_square_ratio) * log_square_ratio)


def cloud_log_column(cloud: Cloud, cells: Cells) -> Array:
    """ln of its A_V in each sector, at the typical radius."""
    if not len(cloud.pattern):
        return np.full(cells.grid.sectors, cloud.log_column)
    return cloud.log_column + cloud.pattern @ pattern_basis(cells.azimuth, len(cloud.pattern))


def cloud_log_columns(clouds: Sequence[Cloud], cells: Cells) -> Array:
    """The same for many, which are the first axis."""
    patterns = np.zeros((len(clouds), max((len(cloud.pattern) for cloud in clouds), default=0)))
    for row, cloud in zip(patterns, clouds, strict=True):
        row[: len(cloud.pattern)] = cloud.pattern
    levels = np.array([cloud.log_column for cloud in clouds])
    return levels[:, None] + patterns @ pattern_basis(cells.azimuth, patterns.shape[1])
