"""Flares of an outburst that fell in a monitor's gaps or were lost in its noise, and that only their echo shows.

The nodes of the light curve cannot follow one, because they are sparse and held low wherever the monitor saw nothing.
So each is a Gaussian pulse of its own. Its `UNKNOWNS` are how late it is in cadences, ln of its r.m.s. length in
seconds, and ln of its counts. A *cadence* is the monitor's usual step from point to point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from xscatter.data.goodtimes import GoodTimes
from xscatter.likelihood.dust import Delays
from xscatter.likelihood.monitors import Record
from xscatter.likelihood.nodes import nearest_node
from xscatter.likelihood.parameters import DARK
from xscatter.likelihood.priors import Gaussian
from xscatter.units import Array

UNKNOWNS = 3
_CLEAR_OF_POINTS = 0.74
"""In cadences. A time that is this far from every point is in a gap."""
_HINT = 2.0
"""In sigmas. A point this far above the floor may hold a flare that is too faint to count as activity."""
_LOG_CHANCE = math.log(0.02)
"""That a cadence of a gap, or the faintest hint, holds a flare. About this share of an outburst's points are peaks."""
_MOST_TIMES = 300
"""The search works out a flare's echo at each time, so their number is limited."""
_FINEST_STEP, _STEP_GROWTH = 1e-3, 1.2
"""In ln(age), between the times that are tried. It grows by this factor until they are few enough."""
_OLDEST = 10.0
"""In ages of the outburst that makes the echo. An older flare's echo is too faint and too wide to pass for a ring."""
_LATENESS = 0.4
"""In cadences. This sigma keeps a flare near the time at which it was put, and so within its gap."""
_USUAL_LENGTH, _LENGTH_WIDTH = 0.4, 0.7
"""In cadences, and the sigma of its logarithm. A flare that lasted much longer would have reached the next point."""
_COUNTS_WIDTH = 2.0
"""Of ln(counts) in a gap, about those of the flares that were seen. They differ by factors of several."""
_HINTED_WIDTH = 0.7
"""The same elsewhere, about what the nearest point read."""


@dataclass(frozen=True, eq=False)
class MissedFlares:
    """Where a monitor could have missed a flare, and where the model has one."""

    outburst: Record
    records: tuple[Record, ...]
    """That one, and any others that show the source. A gap is a time that none of them saw."""
    scale: float
    """The monitor's reading for one count a second, as first guessed."""
    arrival: Array
    length: Array
    """The middle and the length of each slice."""
    times: tuple[float, ...] = ()

    @cached_property
    def cadence(self) -> float:
        return self.outburst.cadence

    @cached_property
    def possible(self) -> Array:
        """Times worth trying, from as long before the first flare that was seen as the observations came after it."""
        curve, active = self.outburst.curve, self.outburst.active
        observed = GoodTimes.of(self.arrival - self.length / 2, self.arrival + self.length / 2)
        last, age = min(observed.start[0], curve.time[-1]), observed.stop[-1] - self.outburst.emitted(observed)
        first = max(2 * curve.time[active][0] - last, last - _OLDEST * age, curve.time[0])
        tried = np.arange(first, last, self.cadence / 2)
        if self.outburst.flares_briefly:
            hints = curve.time[~active & (self.outburst.excess > _HINT * curve.error)]
            times = np.union1d(tried[self._is_in_a_gap(tried)], hints[(hints >= first) & (hints < last)])
        else:  # only a gap that is as long as its changes take could hide one
            times = tried[self._is_in_a_gap(tried, self.outburst.variation_time / self.cadence / 2)]
        log_age, step = np.log(observed.stop[-1] - times), _FINEST_STEP
        while len(kept := np.unique(log_age // step, return_index=True)[1]) > _MOST_TIMES:
            step *= _STEP_GROWTH
        return np.sort(times[kept])

    @cached_property
    def prior(self) -> Gaussian:
        record, times = self.outburst, np.array(self.times)
        counts = np.maximum(record.excess, record.curve.error) * record.coverage / self.scale
        flares = np.count_nonzero(np.diff(record.active.astype(int), prepend=0) > 0)
        in_a_gap = self._is_in_a_gap(times)
        usual = np.where(in_a_gap, counts[record.active].sum() / flares, counts[nearest_node(record.curve.time, times)])
        means = np.broadcast_arrays(0.0, math.log(_USUAL_LENGTH * self.cadence), np.log(usual))
        widths = np.broadcast_arrays(_LATENESS, _LENGTH_WIDTH, np.where(in_a_gap, _COUNTS_WIDTH, _HINTED_WIDTH))
        return Gaussian.independent(np.ravel(means, order="F"), np.ravel(widths, order="F"))

    @property
    def log_chance(self) -> float:
        """ln of the odds for all of its flares, before the echo is looked at. A point that hints at one raises them."""
        record, times = self.outburst, np.array(self.times)
        sigmas = np.maximum(record.excess / record.curve.error, 0)[nearest_node(record.curve.time, times)]
        return float(np.sum(_LOG_CHANCE + np.where(self._is_in_a_gap(times), 0, sigmas**2 / 2 - _HINT**2 / 2)))

    def _is_in_a_gap(self, times: Array, clear: float = _CLEAR_OF_POINTS) -> Array:
        away = (
            np.abs(one.curve.time[nearest_node(one.curve.time, times)] - times) / one.cadence for one in self.records
        )
        return np.min(list(away), axis=0) > max(clear, _CLEAR_OF_POINTS)

    def peaks(self, unknowns: Array) -> Array:
        """The time of each."""
        return np.array(self.times) + self.cadence * unknowns[::UNKNOWNS]

    def darkened(self, unknowns: Array) -> Array:
        """With no light from any of them."""
        return unknowns - np.tile([0, 0, DARK], len(self.times))

    def rates(self, unknowns: Array, time: Array) -> Array:
        """Shape (times, flares)."""
        length, counts = np.exp(unknowns.reshape(-1, UNKNOWNS).T[1:])
        return counts / length * _normal((time[:, None] - self.peaks(unknowns)) / length)

    def histories(self, unknowns: Array, delays: Delays) -> Array:
        """Each one's mean rate a bin of delay before a slice: shape (flares, slices, delays)."""
        height, _, ends = self._in_bins(unknowns, delays)
        return height * np.diff(special.ndtr(ends), axis=0)[0]

    def derivatives(self, unknowns: Array, delays: Delays) -> Array:
        """Of the sum of the `histories`, by each unknown."""
        height, spread, ends = self._in_bins(unknowns, delays)
        own_share = 1 - self.length[:, None] ** 2 / 12 / spread**2
        by_time = -height * np.diff(_normal(ends), axis=0)[0] * self.cadence / spread
        by_length = -height * np.diff(ends * _normal(ends), axis=0)[0] * own_share
        return np.stack([by_time, by_length, self.histories(unknowns, delays)], axis=1).reshape(-1, *by_time.shape[1:])

    def _in_bins(self, unknowns: Array, delays: Delays) -> tuple[Array, Array, Array]:
        """Each one's counts over a bin's width, its r.m.s. as a slice sees it, and the bin's ends in units of that."""
        length, counts = np.exp(unknowns.reshape(-1, UNKNOWNS).T[1:, :, None, None])
        spread = np.hypot(length, self.length[:, None] / math.sqrt(12))
        age = self.arrival[:, None] - self.peaks(unknowns)[:, None, None]
        ends = np.array([age - delays.longest, age - delays.shortest]) / spread
        return counts / (delays.longest - delays.shortest), spread, ends


def _normal(sigmas: Array) -> Array:
    return np.exp(-(sigmas**2) / 2) / math.sqrt(2 * math.pi)
