"""Photons scattered by one screen of dust."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from xscatter.data.sky import SkyGrid
from xscatter.data.skymap import PixelFrame, SkyMap
from xscatter.io.dusttable import dust_model
from xscatter.physics import geometry
from xscatter.physics.dust import magnification
from xscatter.simulate.history import History
from xscatter.simulate.scenario import Screen, Source
from xscatter.units import Array

_ANGLES = 1024
_ENERGIES = 24


@dataclass(frozen=True, eq=False)
class Photons:
    """Arrival time, arcsec west and north of the source, and keV."""

    time: Array
    west: Array
    north: Array
    energy: Array

    def __getitem__(self, index: Array) -> Photons:
        return Photons(self.time[index], self.west[index], self.north[index], self.energy[index])

    @classmethod
    def join(cls, parts: list[Photons]) -> Photons:
        columns = (
            np.concatenate([getattr(p, name) for p in parts], dtype=np.float32) for name in ("west", "north", "energy")
        )
        return cls(np.concatenate([part.time for part in parts]), *columns)


def energy_at(source: Source, quantile: Array) -> Array:
    """Inverse of the cumulative distribution of a power law of detected counts."""
    low, high, power = source.energy_min, source.energy_max, 1 - source.photon_index
    if abs(power) < 1e-6:
        return low * (high / low) ** quantile
    return (low**power + quantile * (high**power - low**power)) ** (1 / power)


def draw_energies(source: Source, count: int, rng: np.random.Generator) -> Array:
    if source.energy_min == source.energy_max:
        return np.full(count, source.energy_min, dtype=np.float32)
    return energy_at(source, rng.random(count, dtype=np.float32))


class Scatterer:
    """Draws a screen's photons: angle and energy from the dust's law, time from the delayed light curve."""

    def __init__(self, screen: Screen, source: Source, reach: float, rng: np.random.Generator) -> None:
        self._screen, self._source, self._reach = screen, source, reach
        self._local = SkyGrid.arcsec_around(source.ra, source.dec)
        dust = dust_model(screen.dust_table)
        self._edges = np.linspace(0, reach, _ANGLES + 1)
        self._bands = 1 if source.energy_min == source.energy_max else _ENERGIES
        energies = energy_at(source, (np.arange(self._bands) + 0.5) / self._bands)
        beta = screen.distance / source.distance
        shares = [magnification(self._edges, float(energy), dust, beta=beta) for energy in energies]
        self._shares = np.ravel(shares) * screen.extinction / self._bands
        self.pattern = self._pattern(rng)
        """What multiplies `Screen.extinction` across the sky; None for uniform dust."""
        self._peak = 1.0
        if self.pattern is not None:
            across = np.linspace(-reach, reach, 700)
            west, north = np.meshgrid(across, across)
            self._peak = max(float(self._factor(west, north).max()), 1e-30)

    @property
    def share(self) -> float:
        """An upper bound on the halo's counts over the source's."""
        return float(self._shares.sum()) * self._peak

    def _factor(self, west: Array, north: Array) -> Array:
        assert self.pattern is not None
        return np.nan_to_num(self.pattern.at(self._local, west, north)).clip(0)

    def _pattern(self, rng: np.random.Generator) -> SkyMap | None:
        screen = self._screen
        if not (screen.map or screen.clumpiness):
            return None
        from xscatter.io.maps import grid_wcs, read_dust_map

        if screen.map:
            return read_dust_map(screen.map, "dust")
        pixel = max(screen.clump_size / 4, self._reach / 600)
        half = math.ceil(self._reach / pixel) + 1
        axis = np.arange(-half, half + 1) * pixel
        if screen.clump_rings:
            ring = (np.hypot(axis[:, None], axis) / screen.clump_size + rng.random()).astype(int)
            field = rng.standard_normal(ring.max() + 1)[ring]
        else:
            from scipy.ndimage import gaussian_filter

            field = gaussian_filter(rng.standard_normal((len(axis),) * 2), screen.clump_size / 2 / pixel, mode="wrap")
            field /= field.std()
        values = np.exp(screen.clumpiness * field.clip(-3, 3) - screen.clumpiness**2 / 2).astype(np.float32)
        grid = SkyGrid(self._source.ra, self._source.dec, half + 1, half + 1, -pixel / 3600, pixel / 3600)
        return SkyMap("clumps", values, PixelFrame(grid_wcs(grid)))

    def longest_delay(self) -> float:
        farthest = self._screen.distance + 5 * self._screen.thickness
        return geometry.delay_coefficient(geometry.effective_distance(farthest, self._source.distance)) * self._reach**2

    def photons(self, history: History, start: float, stop: float, share: float, rng: np.random.Generator) -> Photons:
        """Those that arrive between `start` and `stop`, for an instrument that detects `share` of them.

        Paths are proposed at the brightest that the source was in any window of that length, and each
        is kept in proportion to what the source emitted in its own window.
        """
        screen = self._screen
        shifts = np.concatenate([[0.0, self.longest_delay()], start - history.time, stop - history.time])
        shifts = shifts[(shifts >= 0) & (shifts <= shifts[1])]
        most = float(np.max(history.before(stop - shifts) - history.before(start - shifts)))
        cell = np.repeat(np.arange(len(self._shares)), rng.poisson(most * share * self._peak * self._shares))
        band, annulus = np.divmod(cell, _ANGLES)
        count = len(cell)
        squares = self._edges**2
        angle_squared = squares[annulus] + rng.random(count) * np.diff(squares)[annulus]
        distance = np.full(count, screen.distance)
        if screen.thickness:
            distance += screen.thickness * rng.standard_normal(count).clip(-5, 5)
        delay = geometry.delay_coefficient(geometry.effective_distance(distance, self._source.distance)) * angle_squared
        first, last = history.before(start - delay), history.before(stop - delay)
        angle, turn = np.sqrt(angle_squared), rng.random(count, dtype=np.float32) * (2 * np.pi)
        west, north = angle * np.cos(turn), angle * np.sin(turn)
        chance = (last - first) * (1.0 if self.pattern is None else self._factor(west, north) / self._peak)
        keep = np.flatnonzero(rng.random(count) * most < chance)
        time = history.when(first[keep] + rng.random(len(keep)) * (last - first)[keep]) + delay[keep]
        energy = energy_at(self._source, (band[keep] + rng.random(len(keep))) / self._bands)
        return Photons(time, west[keep], north[keep], energy)
