"""What a grating does to an echo: its first orders put copies of the whole halo far out along each arm.

A copy's light is counted at a large radius, but has the short delay of the inner halo. Left out of the model, it would
pass for nearer dust.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xscatter.data.gratings import ARMS
from xscatter.data.halo import Visit
from xscatter.likelihood.cells import FINEST_SECTORS, Cells, usable_shares
from xscatter.likelihood.dispersed import FIRST_ORDERS, PIVOT
from xscatter.units import Array

_ENERGY_EDGES = np.geomspace(0.4, 10.0, 33)
"""In keV. From one step to the next, a first order moves by a tenth of its distance from the source."""
_ENERGIES = np.sqrt(_ENERGY_EDGES[1:] * _ENERGY_EDGES[:-1])
_PER_SIGMA = np.array([1.0, 0.7, 0.4])[:, None] * np.log(_ENERGIES / PIVOT) ** np.arange(3)[:, None]
"""The change in ln(efficiency) at each energy, per sigma of its level, its slope and its bend. Real first orders fall
from about twice the zero order at 1.5 keV to a fraction of it at 6 keV."""
UNKNOWNS = len(_PER_SIGMA)
_UNDER_AN_ARM = 18.0
"""Arcsec on each side. A sector that an arm crosses is taken to have lost this strip to the arm's mask."""
_POINTS_PER_SECTOR = 3
"""In each of the finest sectors, so that the part under an arm can be told from the rest."""
_GUESSED_PHOTONS, _GUESSED_SPREAD = 20.0, 0.5
"""An annulus's spectrum is steadied by this many photons, spread by this much in ln(energy) about the band's own."""


@dataclass(frozen=True, eq=False)
class FirstOrders:
    """The light that the gratings add to each annulus, at one efficiency."""

    matrices: Array
    """The brightness added to each annulus (columns) by a unit one in each other, by band, sector and observation."""
    visit: Array
    """Of each slice."""

    def in_plane(self, plane: tuple[int, ...]) -> FirstOrders:
        """For one band and sector."""
        return replace(self, matrices=self.matrices[plane])

    def of(self, brightness: Array, *, backward: bool = False) -> Array:
        """As `Blur.applied`. Each sector's own halo stands for that all around the source."""
        matrices = np.moveaxis(self.matrices.swapaxes(-1, -2) if backward else self.matrices, -3, 0)
        by_visit = np.split(brightness, np.searchsorted(self.visit, np.arange(1, len(matrices))), axis=-2)
        return np.concatenate([own @ matrix for own, matrix in zip(by_visit, matrices, strict=True)], axis=-2)


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The first orders of one halo's observations, with an efficiency that is fitted."""

    landing: Array
    """`FirstOrders.matrices` at the usual efficiency, by energy in place of band."""
    spectrum: Array
    """The share of each annulus's light (last axis) at each energy, by band."""
    visit: Array
    wings: Array
    """The PSF's wings, which are dispersed too, by band, slice and annulus."""

    @classmethod
    def of(cls, cells: Cells, gratings: Mapping[str, tuple[str, float]]) -> Dispersion | None:
        """None without `gratings`, which are as `gratings_of` gives them."""
        grid = cells.grid
        if not any(visit.name in gratings for visit in grid.visits):
            return None
        wings = [
            [visit.psf.wings_between(cells.edges, energy) for visit in grid.visits] for energy in grid.bands.energy
        ]
        return cls(
            landing=np.stack([_landing(cells, visit, gratings.get(visit.name)) for visit in grid.visits], axis=2),
            spectrum=_spectrum(cells),
            visit=cells.visit,
            wings=np.array(wings)[:, cells.visit],
        )

    def at(self, unknowns: Array) -> FirstOrders:
        """With the efficiency's unknowns this many sigmas from their usual values."""
        return self._with_efficiency(np.exp(unknowns @ _PER_SIGMA))

    def derivatives(self, unknowns: Array) -> list[FirstOrders]:
        return [self._with_efficiency(row) for row in _PER_SIGMA * np.exp(unknowns @ _PER_SIGMA)]

    def _with_efficiency(self, efficiency: Array) -> FirstOrders:
        weights = (self.spectrum * efficiency[:, None]).astype(np.float32)
        return FirstOrders(np.einsum("bea,esvac->bsvac", weights, self.landing), self.visit)


def _landing(cells: Cells, visit: Visit, grating: tuple[str, float] | None) -> Array:
    """By energy, sector, annulus of the halo and annulus where it is seen.

    The sky inside the first annulus is taken to be as bright as that one. The halo beyond the last is left to the
    steady light, since its long delays smooth its changes away.
    """
    sectors, annuli, points = cells.grid.sectors, len(cells.radius), FINEST_SECTORS * _POINTS_PER_SECTOR
    landing = np.zeros((len(_ENERGIES), sectors, annuli + 1, annuli), np.float32)
    if grating is None:
        return landing[:, :, :-1]
    arms, roll = ARMS[grating[0]], grating[1]
    sky = np.exp(2j * np.pi * (np.arange(points) + 0.5) / points)[:, None] * cells.radius
    along_arms = [sky * np.exp(-1j * math.radians(arm.angle - roll)) for arm in arms]
    weights = _weights(cells, visit, is_clear=np.all(np.abs(np.imag(along_arms)) > _UNDER_AN_ARM, axis=0))
    sector = (np.arange(points) * sectors // points)[:, None]
    for arm, places in zip(arms, along_arms, strict=True):
        for own, offset in zip(landing, arm.dispersion / _ENERGIES, strict=True):
            for side in (1, -1):
                origin = np.searchsorted(cells.edges[1:], np.abs(places - side * offset))
                index = np.ravel_multi_index((sector, origin, np.arange(annuli)), own.shape).ravel()
                own += FIRST_ORDERS[arm.name] / 2 * np.bincount(index, weights.ravel(), own.size).reshape(own.shape)
    return landing[:, :, :-1]


def _weights(cells: Cells, visit: Visit, is_clear: Array) -> Array:
    """Of points around each annulus (columns), in the mean over the usable part of their sector."""
    annuli = len(cells.radius)
    clear = is_clear.reshape(FINEST_SECTORS, -1, annuli) + 1e-9
    weights = clear / clear.sum(axis=1, keepdims=True) * usable_shares(cells.grid, visit)[:, None]
    weights = weights.reshape(cells.grid.sectors, -1, annuli)
    return (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)).reshape(-1, annuli)


def _spectrum(cells: Cells) -> Array:
    """Of the photons that each annulus holds."""
    band, *_, annulus = np.unravel_index(cells.photon_cell, cells.counts.shape)
    step = np.searchsorted(_ENERGY_EDGES, cells.photon_energy) - 1  # NaN falls beyond the last
    known = (step >= 0) & (step < len(_ENERGIES))
    counts = np.zeros((len(cells.counts), len(_ENERGIES), len(cells.radius)))
    np.add.at(counts, (band[known], step[known], annulus[known]), 1)
    guess = np.exp(-0.5 * (np.log(_ENERGIES / cells.grid.bands.energy[:, None]) / _GUESSED_SPREAD) ** 2)
    counts += _GUESSED_PHOTONS * (guess / guess.sum(axis=1, keepdims=True))[:, :, None]
    return counts / counts.sum(axis=1, keepdims=True)
