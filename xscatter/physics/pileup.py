"""Pile-up in the core of a point source, after Davis (2001).

Photons that land close together in one frame become one event with their summed energy. That event keeps a good
grade with the probability α for each photon after the first.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xscatter.units import Array

_USUAL_SURVIVAL, _SURVIVAL_WIDTH = 0.5, 0.25
"""The prior on α. It is not squeezed into 0 to 1: a fit would slide to an end at which the law stops changing."""
_LEAST_SURVIVAL = 0.02
_CROWDING_WIDTH = 0.3
"""In a logarithm. How near two photons must be to merge depends on their energies and on the pixels' grid."""
_LARGEST_EXPONENT = 700.0
"""A wild trial step can make α negative. Beyond this, the exponential would overflow."""
_FULLEST = 50.0
"""Photons in one cell and frame. No event survives beyond it, and exponentials would overflow."""
_WILDEST = 50.0
"""In sigmas. An optimiser's trial step can go further, and would overflow too."""


@dataclass(frozen=True)
class CoreLaw:
    """How many events a core's photons make. Both fields are in sigmas of their priors."""

    survival: float = 0.0
    crowding: float = 0.0

    @property
    def alpha(self) -> float:
        return _USUAL_SURVIVAL + _SURVIVAL_WIDTH * min(self.survival, _WILDEST) or 1e-9

    def surviving_load(self, nominal: Array) -> Array:
        """αL, with α taken as a probability."""
        return min(max(self.alpha, _LEAST_SURVIVAL), 1.0) * self.load(nominal)

    def load(self, nominal: Array) -> Array:
        """Photons in one detection cell and frame, from the number that the core's shape implies."""
        crowding = np.exp(_CROWDING_WIDTH * min(self.crowding, _WILDEST))
        return np.clip(nominal * crowding, 1e-9, _FULLEST)

    def events_per_photon(self, nominal: Array) -> Array:
        """e^-L (e^αL - 1) / αL, for a load L."""
        load = self.load(nominal)
        return np.exp(-load) * np.expm1(self.alpha * load) / (self.alpha * load)

    def slope(self, nominal: Array) -> Array:
        """Of ln(events) against ln(photons): 1 with no pile-up, and 0 where the core saturates."""
        load = self.load(nominal)
        exponent = np.minimum(-self.alpha * load, _LARGEST_EXPONENT)
        return exponent / np.expm1(exponent) - load


def unpiled_spectrum(events: Array, surviving_load: float) -> Array:
    """The share of the photons in each bin of energy, from the share of the events there.

    Bins are even, and the first is centred on zero. `surviving_load` is αL. The events' spectrum is the photons'
    convolved with itself a Poisson number of times, which Panjer's recursion undoes from the lowest energy up.
    """
    compound = np.expm1(surviving_load) * events
    weighted = np.zeros(len(events))
    for number in range(1, len(events)):
        weighted[number] = number * compound[number] - weighted[1:number] @ compound[number - 1 : 0 : -1]
    return weighted / np.maximum(np.arange(len(events)), 1) / surviving_load
