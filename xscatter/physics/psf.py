"""Point-spread functions: the light that follows the source with no delay."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from xscatter.units import Array

FRAME_TRANSFER_S = 0.04104
"""Time that ACIS takes to shift a frame out, during which the source paints the streak."""

ACIS_COLUMN_ARCSEC = 1024 * 0.492

# Gaetz's fit to Her X-1: upper edge of each band in keV, then a, g and c of a (r/10")^-g exp(-c r).
_WING_BANDS = np.array(
    [
        (2.0, 7.476e-6, 1.972, 6.75e-4),
        (3.0, 1.012e-5, 1.840, 1.213e-3),
        (4.0, 1.875e-5, 1.760, 1.963e-3),
        (5.0, 2.569e-5, 1.749, 1.982e-3),
        (6.0, 3.471e-5, 1.902, 1.783e-3),
        (np.inf, 4.017e-5, 1.948, 1.844e-3),
    ]
)


_GAUSS_POINTS, _GAUSS_WEIGHTS = (0.11, 0.5, 0.89), np.array([5, 8, 5]) / 18
"""The three-point rule, for averaging steep wings over an annulus."""


def chandra_wings(radius: Array, energy: float) -> Array:
    """Fraction of the source per arcsec² in Chandra's wings.

    The measured law holds from 15". Inside that it is too low, by 2.5 times at 5" and about 8 at 2",
    which the last factor makes up.
    """
    _, level, slope, cutoff = _WING_BANDS[np.searchsorted(_WING_BANDS[:, 0], energy)]
    return level * (radius / 10) ** -slope * np.exp(-cutoff * radius) * (1 + (5.8 / radius) ** 1.85)


def streak_per_arcsec(frame_time: float) -> float:
    """Fraction of the source in each arcsec along the ACIS readout streak."""
    return FRAME_TRANSFER_S / frame_time / ACIS_COLUMN_ARCSEC


def streak_profile(radius: Array, frame_time: float) -> Array:
    """Fraction of the source per arcsec² in a whole streak, averaged around a circle."""
    return streak_per_arcsec(frame_time) / (np.pi * radius)


@dataclass(frozen=True)
class Psf:
    """A Gaussian core of `sigma` arcsec per axis with Chandra's wings, or a King profile.

    A King profile has a `king_radius` in arcsec; `sigma` is then the Gaussian that best stands for
    its core.
    """

    sigma: float
    king_radius: float = 0.0
    king_slope: float = 1.5

    def wings(self, radius: Array, energy: float) -> Array:
        """Fraction of the source per arcsec², core included."""
        if self.king_radius:
            peak = (self.king_slope - 1) / (np.pi * self.king_radius**2)
            return peak * (1 + (radius / self.king_radius) ** 2) ** -self.king_slope
        core = np.exp(-0.5 * (radius / self.sigma) ** 2) / (2 * np.pi * self.sigma**2)
        return core + chandra_wings(np.maximum(radius, 1.0), energy)

    def wings_between(self, edges: Array, energy: float) -> Array:
        """The mean of `wings` over each annulus."""
        radii = np.sqrt(edges[:-1] ** 2 + np.outer(_GAUSS_POINTS, np.diff(edges**2)))
        return _GAUSS_WEIGHTS @ self.wings(radii, energy)

    def gaussians(self) -> tuple[Array, Array]:
        """Weights and widths of Gaussians that add up to the profile."""
        if not self.king_radius:
            return np.ones(1), np.array([self.sigma])
        # A King profile is a gamma-distributed mixture of Gaussians in s = r_c² / 2σ².
        scale = 3.0 * np.exp(-1.3 * np.arange(8))
        weights = 1.3 * scale ** (self.king_slope - 1) * np.exp(-scale) / math.gamma(self.king_slope - 1)
        return weights, self.king_radius / np.sqrt(2 * scale)
