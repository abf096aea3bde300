"""Point-spread functions: the light that follows the source with no delay."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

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
_GUESSED_WING_SHARE = 0.1
"""Of the light of a telescope that is not known. About a hundredth of the source then falls outside its aperture."""
_GUESSED_WING_SLOPE = 1.5
"""That of the King profiles of Swift and XMM, whose wings fall as the cube of the radius."""
_CHANDRA_WINGS_SPAN = (1.5, 2000.0)
"""Arcsec between which that law holds the light that the core has lost."""
_CORE_KEV = 1.5
"""The energy at which a table's core is measured."""
_KING_LIKE = 2.0
"""The radius that holds 80% of the light over the one that holds half: 1.5 for a Gaussian, and 2.7 for Swift."""

PSF_UNKNOWNS = 2
"""A King profile's radius and its slope."""
WIDTH_ERROR = 0.1
"""A fraction. A PSF's width changes by about this much with the photons' energy, and across the field."""
_KING_SLOPE_ERROR = 0.05
"""The slope of a King profile does by this much."""
_KING_STEP = 1.3
_KING_SCALES = 3.0 * np.exp(-_KING_STEP * np.arange(8))
"""A King profile is a gamma-distributed mixture of Gaussians in s = r_c² / 2σ². These values of s stand for all."""

_GAUSS_POINTS, _GAUSS_WEIGHTS = (0.11, 0.5, 0.89), np.array([5, 8, 5]) / 18
"""The three-point rule, for averaging steep wings over an annulus."""


def chandra_wings(radius: Array, energy: float) -> Array:
    """Fraction of the source per arcsec² in Chandra's wings.

    The measured law holds from 15". Inside that it is too low, by 2.5 times at 5" and about 8 at 2",
    which the last factor makes up.
    """
    _, level, slope, cutoff = _WING_BANDS[np.searchsorted(_WING_BANDS[:, 0], energy)]
    return level * (radius / 10) ** -slope * np.exp(-cutoff * radius) * (1 + (5.8 / radius) ** 1.85)


def _king_profile(radius: Array, core_radius: float, slope: float) -> Array:
    """Fraction of the source per arcsec²."""
    peak = (slope - 1) / (np.pi * core_radius**2)
    return peak * (1 + (radius / core_radius) ** 2) ** -slope


def _king_enclosed(radius: Array, core_radius: float, slope: float) -> Array:
    return 1 - (1 + (radius / core_radius) ** 2) ** (1 - slope)


def streak_per_arcsec(frame_time: float) -> float:
    """Fraction of the source in each arcsec along the ACIS readout streak."""
    return FRAME_TRANSFER_S / frame_time / ACIS_COLUMN_ARCSEC


def streak_profile(radius: Array, frame_time: float) -> Array:
    """Fraction of the source per arcsec² in a whole streak, averaged around a circle."""
    return streak_per_arcsec(frame_time) / (np.pi * radius)


@dataclass(frozen=True)
class EnclosedLight:
    """The share of a point source within each radius in arcsec, at one energy in keV."""

    energy: float
    radius: tuple[float, ...]
    enclosed: tuple[float, ...]

    def at(self, radius: Array) -> Array:
        """Straight in ln(radius) between the rows, and evenly bright inside the first."""
        tabulated = np.interp(np.log(np.maximum(radius, self.radius[0])), np.log(self.radius), self.enclosed)
        return tabulated * np.minimum(radius / self.radius[0], 1) ** 2

    def radius_of(self, share: float) -> float:
        radius = np.geomspace(self.radius[0] / 10, self.radius[-1], 2000)
        return float(radius[min(int(np.searchsorted(self.at(radius), share)), len(radius) - 1)])


@dataclass(frozen=True)
class Psf:
    """How a telescope spreads the light of a point source. Lengths are in arcsec."""

    sigma: float
    """Of the Gaussian core, per axis. For a King profile, of the Gaussian that best stands for its core."""
    king_radius: float = 0.0
    king_slope: float = 1.5
    wing_law: Literal["chandra", "king", "guessed", "table", "none"] = "guessed"
    """Chandra's measured wings around a Gaussian core, a King profile throughout, wings guessed from the core,
    a user's `table`, or the core alone.

    A fit frees the wings' level and shape about this law, so a guess serves where none at all would not.
    """
    table: tuple[EnclosedLight, ...] = ()
    """In order of energy."""

    @classmethod
    def king(cls, *, sigma: float, radius: float, slope: float) -> Psf:
        return cls(sigma=sigma, king_radius=radius, king_slope=slope, wing_law="king")

    @classmethod
    def tabulated(cls, table: tuple[EnclosedLight, ...]) -> Psf:
        """Its core is a Gaussian, unless the table is so broad that a King profile blurs more like it."""
        usual = min(table, key=lambda one: abs(math.log(one.energy / _CORE_KEV)))
        half, most = usual.radius_of(0.5), usual.radius_of(0.8)
        if most < _KING_LIKE * half:
            return cls(sigma=half / math.sqrt(2 * math.log(2)), wing_law="table", table=table)
        slopes = np.linspace(1.2, 3.0, 181)
        in_cores = np.sqrt(np.array([[0.5], [0.2]]) ** (1 / (1 - slopes)) - 1)
        best = int(np.argmin(np.abs(in_cores[1] / in_cores[0] - most / half)))
        core = float(half / in_cores[0, best])
        return cls(sigma=0.54 * half, king_radius=core, king_slope=float(slopes[best]), wing_law="table", table=table)

    @property
    def has_gaussian_core(self) -> bool:
        return not self.king_radius

    def enclosed(self, radius: Array, energy: float) -> Array:
        """Fraction of the source within each radius."""
        if self.table:
            place = np.interp(energy, [one.energy for one in self.table], np.arange(len(self.table)))
            below, above = self.table[math.floor(place)], self.table[math.ceil(place)]
            return below.at(radius) + place % 1 * (above.at(radius) - below.at(radius))
        if not self.has_gaussian_core:
            return _king_enclosed(radius, self.king_radius, self.king_slope)
        core = -np.expm1(-0.5 * (radius / self.sigma) ** 2)
        if self.wing_law == "none":
            return core
        if self.wing_law == "guessed":
            guessed = _king_enclosed(radius, self.sigma, _GUESSED_WING_SLOPE)
            return (1 - _GUESSED_WING_SHARE) * core + _GUESSED_WING_SHARE * guessed
        edges = np.geomspace(*_CHANDRA_WINGS_SPAN, 200)
        rings = chandra_wings(np.sqrt(edges[1:] * edges[:-1]), energy) * np.pi * np.diff(edges**2)
        return (1 - rings.sum()) * core + np.interp(radius, edges, np.append(0, np.cumsum(rings)))

    def wings(self, radius: Array, energy: float) -> Array:
        """Fraction of the source per arcsec², core included."""
        if self.table:
            inner, outer = (self.enclosed(radius * side, energy) for side in (0.99, 1.01))
            return (outer - inner) / (0.04 * np.pi * np.maximum(radius, 1e-9) ** 2)
        if not self.has_gaussian_core:
            return _king_profile(radius, self.king_radius, self.king_slope)
        core = np.exp(-0.5 * (radius / self.sigma) ** 2) / (2 * np.pi * self.sigma**2)
        if self.wing_law == "none":
            return core
        if self.wing_law == "chandra":
            return core + chandra_wings(np.maximum(radius, 1.0), energy)
        guessed = _king_profile(radius, self.sigma, _GUESSED_WING_SLOPE)
        return (1 - _GUESSED_WING_SHARE) * core + _GUESSED_WING_SHARE * guessed

    def wings_between(self, edges: Array, energy: float) -> Array:
        """The mean of `wings` over each annulus."""
        if self.table:
            return np.diff(self.enclosed(edges, energy)) / (np.pi * np.diff(edges**2))
        radii = np.sqrt(edges[:-1] ** 2 + np.outer(_GAUSS_POINTS, np.diff(edges**2)))
        return _GAUSS_WEIGHTS @ self.wings(radii, energy)

    def gaussians(self) -> tuple[Array, Array]:
        """Weights and widths of Gaussians that add up to the profile."""
        if self.has_gaussian_core:
            return np.ones(1), np.array([self.sigma])
        density = _KING_SCALES ** (self.king_slope - 1) * np.exp(-_KING_SCALES) / math.gamma(self.king_slope - 1)
        return _KING_STEP * density, self.king_radius / np.sqrt(2 * _KING_SCALES)

    def gaussian_changes(self) -> Array:
        """How ln(weight) of each of the `gaussians` moves with one sigma of each of the profile's two unknowns (rows).

        They are a King profile's radius and slope. A Gaussian core has neither. The Gaussians keep their widths, and a
        change that all the weights share is left out, since they are normalised afterwards.
        """
        if self.has_gaussian_core:
            return np.zeros((PSF_UNKNOWNS, 1))
        return np.array([-2 * _KING_SCALES * WIDTH_ERROR, np.log(_KING_SCALES) * _KING_SLOPE_ERROR])
