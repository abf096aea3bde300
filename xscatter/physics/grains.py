"""Scattering by spheres with a power law of sizes, in the Rayleigh-Gans limit (above about 1 keV).

There the phase function depends on energy times scattering angle alone, and the optical depth falls as E⁻².
A sphere of radius a scatters in proportion to a⁶ [j₁(u) / u]², with u = E θ a / ħc.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xscatter.physics.dust import optical_depth
from xscatter.physics.geometry import ARCSEC_PER_RADIAN
from xscatter.units import Array

LARGEST_RADIUS = 0.25
"""In µm. With the next two, the usual "MRN" distribution of Milky Way grains."""
SMALLEST_RADIUS = 0.005
SLOPE = 3.5

_HBAR_C = 1.973269804e-4 * ARCSEC_PER_RADIAN
"""In keV µm arcsec."""
_SCALED_ANGLES = np.geomspace(0.1, 1e7, 1600)
"""keV arcsec. The phase function is flat inside the first, and no light is left beyond the last."""
_STEP = math.log(_SCALED_ANGLES[1] / _SCALED_ANGLES[0])
"""In ln(angle), and in ln(radius), where it is fine enough to average over the ripples of each size's pattern."""


def phase_function(scaled_angle: Array, largest: float = LARGEST_RADIUS, slope: float = SLOPE) -> Array:
    """The fraction of scattered photons per unit area of E θ. Its integral over 2π s ds is one.

    Parameters
    ----------
    scaled_angle
        Energy times scattering angle, s = E θ, in keV arcsec.
    largest
        The largest radius in µm, above `SMALLEST_RADIUS`.
    slope
        The number of grains per unit radius falls as this power of the radius.

    Returns
    -------
    Array
        Per (keV arcsec)². Multiply by E² for the fraction per arcsec².
    """
    density, _ = _tables(largest, slope)
    return np.exp(np.interp(_log_angle(scaled_angle), np.log(_SCALED_ANGLES), np.log(density)))


def enclosed_fraction(scaled_angle: Array, largest: float = LARGEST_RADIUS, slope: float = SLOPE) -> Array:
    """The integral of `phase_function` out to `scaled_angle`, with the same parameters.

    Returns
    -------
    Array
        The fraction of scattered photons, from 0 to 1.
    """
    _, enclosed = _tables(largest, slope)
    tabulated = np.exp(np.interp(_log_angle(scaled_angle), np.log(_SCALED_ANGLES), np.log(enclosed)))
    return tabulated * np.minimum(np.asarray(scaled_angle) / _SCALED_ANGLES[0], 1) ** 2


@dataclass(frozen=True)
class PowerLawGrains:
    """A `DustModel` with these grains, whose optical depth at 1 keV is that of the paper's law."""

    largest: float = LARGEST_RADIUS
    slope: float = SLOPE

    def enclosed(self, angle: Array, energy: float) -> Array:
        depth = optical_depth(1.0) / energy**2
        return depth * enclosed_fraction(energy * np.asarray(angle), self.largest, self.slope)


def _log_angle(scaled_angle: Array) -> Array:
    return np.log(np.maximum(scaled_angle, _SCALED_ANGLES[0]))


@lru_cache(maxsize=64)
def _tables(largest: float, slope: float) -> tuple[Array, Array]:
    """The phase function and its integral at `_SCALED_ANGLES`.

    A step in size shifts a sphere's pattern by a step in angle, so the sum over sizes is a correlation.
    """
    sizes = math.ceil(math.log(largest / SMALLEST_RADIUS) / _STEP)
    edges = largest * np.exp(_STEP * np.arange(-sizes, 1))
    radius = np.sqrt(edges[1:] * edges[:-1])
    share = radius ** (4 - slope) * np.diff(edges.clip(SMALLEST_RADIUS))  # a sphere's cross-section grows as a⁴
    share /= share.sum()
    u = _SCALED_ANGLES[0] * radius[0] / _HBAR_C * np.exp(_STEP * np.arange(len(_SCALED_ANGLES) + sizes - 1))
    j0 = np.sin(u) / u
    # Near zero the exact forms are differences of nearly equal numbers, so their series stand in.
    small = u < 0.01
    j1 = np.where(small, u / 3 * (1 - u**2 / 10), (j0 - np.cos(u)) / u)
    enclosed = np.where(small, 2 * u**2 / 9 * (1 - u**2 / 10), 1 - j0**2 - j1**2)
    density = 2 / np.pi * np.correlate(j1**2, share) / _SCALED_ANGLES**2
    return density, np.correlate(enclosed, share)
