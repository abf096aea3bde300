"""Delay geometry: delay = D_eff θ² / 2c, with 1/D_eff = 1/D_dust - 1/D_source."""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np

from xscatter.errors import MAX_ANNULI, InputError, check_limit
from xscatter.units import Array

Number = TypeVar("Number", float, Array)

_PARSEC_M = 3.0856775814913673e16
_LIGHT_M_PER_S = 299_792_458.0
ARCSEC_PER_RADIAN = 180 * 3600 / math.pi
DELAY_PER_PC = _PARSEC_M / (2 * _LIGHT_M_PER_S) / ARCSEC_PER_RADIAN**2
"""Seconds of delay per parsec of effective distance per square arcsecond."""


def delay_coefficient(effective_distance: Number) -> Number:
    """The paper's α in s/arcsec², for an effective distance in pc."""
    return effective_distance * DELAY_PER_PC


def effective_distance(dust_distance: Number, source_distance: float | Array = math.inf) -> Number:
    """The one distance that timing measures."""
    return dust_distance / (1 - dust_distance / source_distance)  # type: ignore[return-value]


def dust_distance(effective: Number, source_distance: float | Array = math.inf) -> Number:
    """Where the dust lies, given the source."""
    return effective / (1 + effective / source_distance)  # type: ignore[return-value]


def source_distance(effective: float | Array, dust: float | Array) -> Array:
    """Where the source lies, given the dust. Infinite when the delay is too short for any source."""
    with np.errstate(divide="ignore"):
        return 1 / np.maximum(1 / np.asarray(dust) - 1 / np.asarray(effective), 0.0)


def comoving_distance(redshift: float) -> float:
    """The source distance in pc that belongs in the delay, in the Planck 2018 cosmology."""
    from astropy.cosmology import Planck18

    if not 0 < redshift < 1100:
        raise InputError(f"The source's redshift must lie between 0 and 1100, not {redshift}.")
    return float(Planck18.comoving_distance(redshift).to_value("pc"))


def angle_at_delay(delay: float, effective: float) -> float:
    """The halo angle in arcsec with this delay: a ring's radius, or Θ_max for a campaign's length."""
    return math.sqrt(delay / delay_coefficient(effective))


def paper_annuli(
    effective: float, outer: float, *, timescale: float = 1e6, tolerance: float = 0.01, width: float = 1.0
) -> Array:
    """Edges ψ_1, ψ_2, ... of appendix B, up to `outer` arcsec. The disc inside ψ_1 is the source.

    Annuli are evenly spaced in delay (`tolerance` x `timescale` each) until that would make them
    narrower than `width`, the telescope's resolution.
    """
    first = angle_at_delay(tolerance * timescale, effective)
    crossover = max(1, round(first**2 / (4 * width**2)))
    even = int(min(crossover, (outer / first) ** 2))
    rest = max(0, int((outer - first * math.sqrt(crossover)) / width))
    check_limit(even + rest, MAX_ANNULI, "annuli", "Give the radii yourself.")
    return np.concatenate(
        [first * np.sqrt(np.arange(1, even + 1)), first * math.sqrt(crossover) + width * np.arange(1, rest + 1)]
    )
