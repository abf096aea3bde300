"""A burst, and the halo cut into slices of time and bins of radius."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from xscatter.data.goodtimes import GoodTimes
from xscatter.data.halo import BinnedHalo, Visit
from xscatter.data.lightcurve import LightCurve
from xscatter.errors import InputError
from xscatter.units import Array

_PULSES = 12
_MOST_SLICES = 100
_MOST_CELLS = 100_000
_MOST_GROUPS = 8


@dataclass(frozen=True, eq=False)
class Outburst:
    """Pulses of equal fluence, each with a mean time and a variance. An instant is one pulse."""

    time: Array
    variance: Array

    @classmethod
    def instant(cls, time: float) -> Outburst:
        return cls(np.array([time]), np.zeros(1))

    @classmethod
    def of(cls, curve: LightCurve, before: float) -> Outburst:
        """The part of a light curve that stands above its quiet level and came before the last photon."""
        quiet = max(float(np.percentile(curve.rate + curve.error, 10)), 0.0)
        quiet = quiet if quiet < 0.2 * curve.rate.max() else 0.0
        excess = curve.rate - quiet
        bright = (excess > np.maximum(3 * curve.error, 0.01 * excess.max())) & (curve.time < before)
        if not bright.any():
            raise InputError(f"{curve.name} shows no outburst before the observations end. Give --burst-time instead.")
        middles = (curve.time[1:] + curve.time[:-1]) / 2
        edges = np.concatenate([curve.time[:1] - curve.width[0] / 2, middles, curve.time[-1:] + curve.width[-1] / 2])
        total = np.append(0, np.cumsum(excess * bright * np.diff(edges)))
        samples = np.interp((np.arange(100 * _PULSES) + 0.5) / (100 * _PULSES) * total[-1], total, edges)
        samples = samples.reshape(_PULSES, -1)
        return cls(samples.mean(axis=1), samples.var(axis=1))

    @property
    def middle(self) -> float:
        return float(np.median(self.time))


@dataclass(frozen=True, eq=False)
class RingCells:
    """Arrays of shape (slices, bins), and each slice's and bin's own values."""

    edges: Array
    time: Array
    time_variance: Array
    group: Array
    """Slices in a group share a background level."""
    efficiency: Array
    psf: Array
    """Weights and widths of Gaussians: shape (slices, 2, components)."""
    blur: float
    counts: Array
    exposure: Array
    wings: Array
    photon_cell: Array
    """The flat index of each photon's cell."""
    photon_azimuth: Array

    @property
    def radius(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2


def _slices(visit: Visit, burst: float, step: float) -> tuple[Array, Array, Array]:
    """Pieces of good time and the slice of each. Slices are even in ln(delay), as rings grow evenly in it."""
    times = visit.halo_times
    least = max(1e-3 * (times.stop[-1] - burst), 1.0)
    after = times & GoodTimes.of(burst + least, np.inf)
    before = times - after
    if not len(after):
        return np.zeros(len(before), int), before.start, before.stop
    logs = GoodTimes(np.log(after.start - burst), np.log(after.stop - burst))
    number, start, stop = logs.cut(logs.start[0], logs.span / math.ceil(logs.span / step) * (1 + 1e-9))
    return (
        np.append(np.full(len(before), -1), number),
        np.append(before.start, burst + np.exp(start)),
        np.append(before.stop, burst + np.exp(stop)),
    )


def build_cells(halo: BinnedHalo, burst: float, shift: Array) -> RingCells:
    """`shift` moves the centre by that many arcsec west and north."""
    visits = [visit for visit in (v.without_flares() for v in halo.visits) if len(visit.halo_times)]
    inner, outer = halo.fitted_range
    blur = min(visit.psf.sigma for visit in visits)
    step = 5 * blur / outer
    while True:
        pieces = [_slices(visit, burst, step) for visit in visits]
        slices = sum(len(np.unique(number)) for number, _, _ in pieces)
        if slices <= max(_MOST_SLICES, 2 * len(visits)):
            break
        step *= 1.3
    edges = np.linspace(inner, outer, max(int(min((outer - inner) / (0.6 * blur), _MOST_CELLS / slices)), 8) + 1)
    bins, radius = len(edges) - 1, (edges[1:] + edges[:-1]) / 2
    components = max(len(visit.psf.gaussians()[0]) for visit in visits)

    rows, cells, azimuths, done = [], [], [], 0
    for index, (visit, (number, start, stop)) in enumerate(zip(visits, pieces, strict=True)):
        first = np.unique(number, return_index=True)[1]
        length = np.maximum(stop - start, 1e-9)
        seconds = np.add.reduceat(length, first)
        time = burst + np.add.reduceat(length * ((start + stop) / 2 - burst), first) / seconds
        offset = (start + stop) / 2 - np.repeat(time, np.diff(first, append=len(start)))
        variance = np.add.reduceat(length * (offset**2 + length**2 / 12), first) / seconds
        exposure = np.add.reduceat(visit.exposure(edges, start, stop).sum(axis=0), first, axis=1).T

        source = visit.source
        own = np.maximum(np.searchsorted(start[first], (source.start + source.stop) / 2, side="right") - 1, 0)
        counts, seen = (np.bincount(own, column, len(first)) for column in (source.counts, source.exposure))
        typical = (counts.sum() + 0.5) / max(seen.sum(), 1e-9)
        rate = (counts + 20) / (seen + 20 / typical)
        wings = exposure * visit.efficiency * np.outer(rate, visit.zero_delay(radius, halo.energy))

        photons = visit.photons
        west, north = (
            photons.radius * np.cos(photons.azimuth) - shift[0],
            photons.radius * np.sin(photons.azimuth) - shift[1],
        )
        column = np.searchsorted(edges, np.hypot(west, north), side="right") - 1
        row = np.maximum(np.searchsorted(start[first], photons.time, side="right") - 1, 0)
        keep = (column >= 0) & (column < bins)
        keep[keep] = exposure[row[keep], column[keep]] > 0
        cells.append(((row + done) * bins + column)[keep])
        azimuths.append(np.arctan2(north, west)[keep])
        done += len(first)
        psf = np.array([np.pad(side, (0, components - len(side))) for side in visit.psf.gaussians()])
        each = np.ones(len(first), dtype=int)
        group = index * min(_MOST_GROUPS, len(visits)) // len(visits)
        rows.append((time, variance, each * group, each * visit.efficiency, each[:, None, None] * psf, exposure, wings))
    time, variance, groups, efficiency, psfs, exposure, wings = (
        np.concatenate(side) for side in zip(*rows, strict=True)
    )
    cell = np.concatenate(cells)
    counts = np.bincount(cell, minlength=exposure.size).reshape(exposure.shape).astype(float)
    return RingCells(
        edges, time, variance, groups, efficiency, psfs, blur, counts, exposure, wings, cell, np.concatenate(azimuths)
    )
