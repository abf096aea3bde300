"""A grating disperses the halo and the PSF's wings as it does the source. They are far wider than the arms' masks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from xscatter import models
from xscatter.data.gratings import ARMS
from xscatter.data.halo import BinnedHalo
from xscatter.likelihood.cells import FINEST_SECTORS, Cells, usable_shares
from xscatter.physics.halo import Layer, Scattering
from xscatter.units import Array

FIRST_ORDERS = {"HEG": 0.6, "MEG": 1.3, "LEG": 1.0}
"""Both first orders' counts over the zero order's. These are round figures, about which a fit is free."""
PIVOT = 2.0
"""In keV."""
_RADII = np.geomspace(12.0, 6000.0, 60)
"""In arcsec from where a first order lands. Any nearer is under its arm's mask."""


class DispersedLight(models.Instrument):
    """The first orders of the halo and of the wings, with an efficiency that is fitted.

    Attributes
    ----------
    shape
        The fraction of the source per arcsec² at the usual efficiencies, by band, observation and annulus.
    level, slope, bend
        The factor on it is level × exp(slope × q + bend × q²), where q = ln(energy / 2 keV).
    """

    level = models.Parameter(1.0, "", models.LogNormal(1.0, 0.4), nuisance=True, positive=True)
    slope = models.Parameter(0.0, "", models.Normal(0.0, 0.7), nuisance=True)
    bend = models.Parameter(0.0, "", models.Normal(0.0, 0.5), nuisance=True)
    shape: Any

    def spread(self, radius: Array, energy: Array, nominal: Array) -> Array:
        log_energy = np.log(energy / PIVOT)
        return self.level * np.exp((self.slope + self.bend * log_energy) * log_energy) * self.shape


def gratings_of(halo: BinnedHalo) -> dict[str, tuple[str, float]]:
    """The grating and the roll in degrees of each observation that had one, by its name."""
    inputs = zip(halo.visits, halo.provenance.get("inputs", ()), strict=False)
    return {
        visit.name: (one["grating"], one["roll_deg"])
        for visit, one in inputs
        if one.get("grating") in ARMS and one.get("roll_deg") is not None
    }


def dispersed_shape(
    cells: Cells, gratings: dict[str, tuple[str, float]], grains: models.Grains, layers: Sequence[Layer], scale: float
) -> Array:
    """`DispersedLight.shape`, for this dust. Its halo is worked out with the columns times `scale`, and scaled back."""
    grid = cells.grid
    shape = np.zeros((len(grid.bands), len(grid.visits), len(cells.radius)))
    directions = np.exp(2j * np.pi * (np.arange(FINEST_SECTORS) + 0.5) / FINEST_SECTORS)
    sky, middles = directions[:, None] * cells.radius, np.sqrt(_RADII[1:] * _RADII[:-1])
    for band, samples in enumerate(grid.bands.samples):
        typical = float(grid.bands.energy[band])
        halo = Scattering.of(grains, None, typical).halo_between(layers, _RADII, scale) / scale if layers else 0.0
        for number, visit in enumerate(grid.visits):
            if visit.name not in gratings:
                continue
            (grating, roll), usable = gratings[visit.name], usable_shares(grid, visit)
            brightness = halo + visit.psf.wings_between(_RADII, typical)
            for arm in ARMS[grating]:
                along = np.exp(1j * math.radians(arm.angle - roll))
                offsets = np.outer([1, -1], arm.dispersion / samples).reshape(-1, 1, 1) * along
                light = np.interp(abs(sky - offsets), middles, brightness).mean(axis=0)
                mean = np.sum(light * usable, axis=0) / np.maximum(usable.sum(axis=0), 1e-300)
                shape[band, number] += FIRST_ORDERS[arm.name] * mean
    return shape
