"""The source as the dust sees it: a burst at a known time, or a light curve that is itself fitted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from xscatter.data.goodtimes import GoodTimes
from xscatter.likelihood.cells import Cells
from xscatter.likelihood.dust import Delays
from xscatter.likelihood.mistiming import Mistiming
from xscatter.likelihood.nodes import Repeating, Timing, Transfer
from xscatter.likelihood.parameters import MonitorResponse, Parameters
from xscatter.units import Array

if TYPE_CHECKING:
    from xscatter.likelihood.missed_flares import MissedFlares
    from xscatter.likelihood.piled import PiledCounts
    from xscatter.likelihood.priors import Gaussian
    from xscatter.likelihood.process import Process

_FARTHEST_OUT = 4.0
"""A cloud's own slope and bend stop changing this far, in ln(radius²), from where most photons are."""
_FLARE_REACH = 2.0
"""In a monitor's usual steps. A missed flare may start this long before the time at which it was put."""


@dataclass(frozen=True, eq=False)
class Burst:
    """A burst of unit fluence. Each slice of time is its own bin of delay."""

    time: float
    duration: float
    delays: Delays
    rate: Array
    """The fluence over each slice's length, or zero for a slice before the burst."""
    log_square_ratio: Array
    """How far out a ring is in each bin of delay, in ln(radius²) from where it typically is."""
    pivot: float
    """The delay in seconds at which that is zero."""
    growth: float
    """How far rings move during the observations, in ln(radius²)."""
    mistiming: ClassVar = Mistiming()
    """No monitor times it. The error of its own time is listed apart from the intervals."""

    @classmethod
    def of(cls, cells: Cells, time: float, duration: float = 0.0, pivot: float | None = None) -> Burst:
        """`duration` is the burst's r.m.s. length in seconds, which must be short beside the delays."""
        shortest, longest = cells.time - cells.length / 2 - time, cells.time + cells.length / 2 - time
        after = (cells.time > time) & (shortest > -0.1 * cells.length)
        longest = np.where(after, longest, 2.0)
        shortest = np.where(after, np.maximum(shortest, 1e-3 * longest), 1.0)
        log_delay = np.log(shortest * longest) / 2
        weight = cells.exposure.sum(axis=(0, 2)) * after + 1e-300
        pivot = pivot or math.exp(np.average(log_delay, weights=weight))
        delays = Delays(shortest=shortest, longest=longest, smear=np.minimum(duration**2 / (shortest * longest), 1))
        return cls(
            time=time,
            duration=duration,
            delays=delays,
            rate=after / (longest - shortest),
            log_square_ratio=about_pivot_delay(cells, delays, pivot),
            pivot=pivot,
            growth=math.log(longest[after].max() / shortest[after].min()) if after.any() else 0.0,
        )

    def history(self, parameters: Parameters, band: int) -> Array:
        """The source's mean rate one bin of delay (columns) before each slice (rows)."""
        return np.diag(self.rate)


@dataclass(frozen=True, eq=False)
class Stretches:
    """The stretches of time that some measurements cover. Each adds its mean rate, times its `weight`, to one `row`."""

    middle: Array
    length: Array
    row: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class OwnCounts:
    """The counts in the source's aperture, gathered at the nodes."""

    counts: Array
    exposure: Array
    """Times the nodes' rates, it gives the expected counts: shape (bins, nodes)."""
    stretches: Stretches | None = None


@dataclass(frozen=True, eq=False)
class MonitorPoints:
    """A monitor's points, gathered at the nodes."""

    name: str
    number: int
    """Its place among the light curves that were given."""
    time: Array
    rate: Array
    error: Array
    weights: Array
    """Times the nodes' rates, they give the source's mean rate in each point: shape (points, nodes)."""
    unit: float
    """The monitor's typical error, in which its offset is counted."""
    guess: MonitorResponse
    offset_width: float
    """Of the prior on the offset, in `unit`."""
    stretches: Stretches | None = None

    def expected(self, rate: Array, response: MonitorResponse) -> Array:
        return math.exp(response.log_scale) * (self.weights @ rate) + response.offset * self.unit


@dataclass(frozen=True, eq=False)
class LatentCurve:
    """A rate that is linear between nodes, held by the source's own counts, by monitors and by the halo."""

    nodes: Array
    delays: Delays
    timing: Timing
    """What laid those two out."""
    transfers: tuple[Transfer, ...]
    """For each band. They differ only for a periodic source, whose cycle is deeper in some bands than in others."""
    prior: Gaussian
    """On ln(rate) at the nodes."""
    process: Process
    """The random walk in that prior."""
    repeating: Repeating
    """The rate is this times the value between the nodes."""
    own: OwnCounts
    monitors: tuple[MonitorPoints, ...]
    hardening: Array
    """Each band follows the whole rate to this power."""
    typical_rate: float
    log_square_ratio: Array
    pivot: float
    """Where that is zero: a radius in arcsec for a persistent source, and otherwise a delay in seconds."""
    growth: float
    """How far rings move during the observations, in ln(radius²). Infinite for a persistent source."""
    mistiming: Mistiming = Mistiming()  # noqa: RUF009
    """Of an outburst. A monitor cannot tell where between its points a flare fell."""
    unvarying: bool = False
    """Light the dust with the typical rate at all times: a halo that tells of no delay."""
    piled: PiledCounts | None = None
    """With pile-up, these take the place of `own` in the likelihood."""
    state: Array | None = None
    """A further factor on each band (rows) at each node, where a monitor saw the spectrum change."""
    missed: MissedFlares | None = None
    """Only an outburst has these."""

    @cached_property
    def start(self) -> Array:
        """ln(rate) from the source's own counts where there are any, and otherwise from the prior."""
        exposure = self.own.exposure.sum(axis=1)
        watched = np.argmax(self.own.exposure, axis=1)
        log_rate = self.prior.mean.copy()
        log_rate[watched] = np.log((self.own.counts + 3) / (exposure + 3 * np.exp(-log_rate[watched])))
        return log_rate

    def node_rates(self, parameters: Parameters) -> Array:
        return np.exp(parameters.log_rate)

    def band_rate(self, log_rate: Array, band: int) -> Array:
        rate = self.typical_rate * np.exp(self.hardening[band] * (log_rate - math.log(self.typical_rate)))
        return rate if self.state is None else rate * self.state[band]

    def history(self, parameters: Parameters, band: int) -> Array:
        """The source's mean rate one bin of delay (columns) before each slice (rows)."""
        history = self.transfers[band].delayed @ self.band_rate(parameters.log_rate, band)
        history = history.reshape(-1, len(self.delays.shortest))
        if self.missed and self.missed.times:
            history += self.missed.histories(parameters.missed_flares, self.delays).sum(axis=0)
        return np.full(history.shape, self.typical_rate) if self.unvarying else history

    def with_missed_flares(self, cells: Cells, times: tuple[float, ...]) -> LatentCurve:
        """With one near each of these times, and with narrow bins of delay as far back as the first."""
        assert self.missed
        first = GoodTimes.of(min(times) - _FLARE_REACH * self.missed.cadence, min(times))
        delays = replace(self.timing, active=GoodTimes.union([self.timing.active, first])).delays(
            self.delays.shortest[0]
        )
        return replace(
            self,
            delays=delays,
            transfers=(Transfer.of(self.nodes, cells, delays, self.repeating),) * len(self.transfers),
            log_square_ratio=about_pivot_delay(cells, delays, self.pivot),
            missed=replace(self.missed, times=times),
        )

    def in_one_band(self, cells: Cells) -> LatentCurve:
        """For cells with the same slices, in which all energies are together."""
        transfer = self.transfers[0]
        if math.isfinite(self.repeating.period):
            transfer = Transfer.of(self.nodes, cells, self.delays, self.repeating)
        return replace(self, hardening=np.ones(1), transfers=(transfer,), state=None)


def typical_radius(cells: Cells) -> float:
    """In arcsec, of the photons."""
    return math.exp(np.average(np.log(cells.radius), weights=cells.counts.sum(axis=(0, 1, 2)) + 1e-300))


def typical_delay(cells: Cells, emitted: float) -> float:
    """In seconds, of the photons after an outburst at about the time `emitted`."""
    age = np.log(np.maximum(cells.time - emitted, cells.length))
    return math.exp(np.average(age, weights=cells.counts.sum(axis=(0, 1, 3)) + 1e-300))


def about_pivot_radius(cells: Cells, delays: Delays, pivot: float) -> Array:
    """ln(θ² / θ₀²) by delay and annulus for a persistent source, which shows every cloud at every radius."""
    log_ratio = np.clip(2 * np.log(cells.radius / pivot), -_FARTHEST_OUT, _FARTHEST_OUT)
    return np.tile(log_ratio, (len(delays.shortest), 1))


def about_pivot_delay(cells: Cells, delays: Delays, pivot: float) -> Array:
    """The same after a burst or an outburst, when the square of a ring's radius follows its delay."""
    log_ratio = np.clip(np.log(np.sqrt(delays.shortest * delays.longest) / pivot), -_FARTHEST_OUT, _FARTHEST_OUT)
    return np.repeat(log_ratio[:, None], len(cells.radius), axis=1)
