"""What a monitor's whole record says before the halo is looked at: its quiet level, and when the source was on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xscatter.data.goodtimes import GoodTimes
from xscatter.data.lightcurve import LightCurve, with_limits_as_points
from xscatter.likelihood.process import measure_variation
from xscatter.units import Array

_FLOOR_SHARE = 0.2
"""A quiet level is one that at least this share of the points agree with."""
_WORST_UNDERSTATEMENT = 3.0
"""Points that scatter more than this many times their errors about a level are of a source that varies."""
_FALSE_ACTIVITY = 0.02
"""The chance that noise makes any point of a whole record seem active, in runs of one length."""
_ACTIVE_RUNS = (1, 3, 9)
"""Numbers of neighbouring points that are averaged in looking for activity."""
_OUTBURST_SIGMA = 8.0
_OUTBURST_OVER_FLOOR = 3.0
"""How far a transient's peak must stand above its quiet level, if the source is steady while we observe."""
_OUTBURST_OVER_NOW = 15.0
"""The same over its level during the observations, which no random walk about one mean would reach."""
_BRIEF_JUMP, _SURE_JUMP = 0.4, 2.0
"""A source flares briefly if it changes by this share of its peak from one point to the next, plus this many errors."""
_NEXT_POINT = 1.5
"""In cadences. Points that are further apart have a gap between them."""
_FLUENCE_LEVELS = (np.arange(400) + 0.5) / 400
_MEDIAN_DEVIATION = 0.6745
"""Of a Gaussian, in sigma."""
_FIRST_FLOOR = 20
"""The percentile at which the search for the floor starts, since a source can only raise a point."""
_ABOVE_FLOOR = 2.5
"""In sigma. Higher points are left out of the floor."""


@dataclass(frozen=True, eq=False)
class Record:
    """A monitor's points up to the end of the observations."""

    curve: LightCurve
    """Its errors are raised to the scatter that the quiet points show."""
    floor: float | None
    """What it reads when the source is quiet, if it ever is."""
    drift: float
    """The r.m.s. wander of that floor, which averaging does not remove. MAXI's follows its orbit's precession."""
    active: Array
    """Whether each point belongs to a stretch that stands above the floor."""

    @classmethod
    def of(cls, monitor: LightCurve, end: float) -> Record:
        floor, understatement = _floor(monitor)
        monitor = with_limits_as_points(monitor)
        before = monitor.time - monitor.width / 2 < end
        columns = {name: getattr(monitor, name)[before] for name in ("time", "width", "rate")}
        least_error = 1e-6 * np.abs(monitor.rate).max() + 1e-300
        curve = replace(monitor, **columns, error=np.maximum(monitor.error[before] * understatement, least_error))
        drift = 0.0 if floor is None else _drift(monitor, floor)
        return cls(curve=curve, floor=floor, drift=drift, active=_above(curve, floor or 0.0, drift))

    @property
    def excess(self) -> Array:
        return self.curve.rate - (self.floor or 0.0)

    @property
    def noise(self) -> float:
        """A typical point's error."""
        return float(np.median(self.curve.error))

    @property
    def cadence(self) -> float:
        """The usual seconds from one point to the next."""
        steps = np.diff(self.curve.time)
        return float(np.median(steps)) if len(steps) else float(self.curve.width[0])

    @property
    def coverage(self) -> Array:
        """The seconds that each point stands for. It stands for none of a gap."""
        steps = np.diff(self.curve.time, prepend=-np.inf, append=np.inf)
        return np.maximum(np.minimum(steps[1:], steps[:-1]).clip(max=2 * self.cadence), self.curve.width)

    @property
    def peak(self) -> float:
        """The highest excess that the errors vouch for."""
        return float(np.max((self.excess - 2 * self.curve.error) * self.active, initial=0))

    @property
    def shows_source(self) -> bool:
        """Whether the source ever stands far above the noise."""
        return self.peak >= _OUTBURST_SIGMA * self.noise

    @property
    def flares_briefly(self) -> bool:
        """Whether the source was ever seen to flare within about a cadence. If not, the points follow all it does."""
        curve = self.curve
        jump = np.abs(np.diff(curve.rate)) - _SURE_JUMP * np.hypot(curve.error[1:], curve.error[:-1])
        return bool(np.any(jump[np.diff(curve.time) < _NEXT_POINT * self.cadence] > _BRIEF_JUMP * self.peak))

    @property
    def variation_time(self) -> float:
        """Seconds over which it changes appreciably."""
        return max(min(measure_variation(self.curve, counting=False).time, 4 * self.duration), self.cadence)

    @property
    def emission_times(self) -> Array:
        """Times that split the fluence above the floor into equal parts."""
        fluence, coverage = self.fluence, self.coverage
        total = np.cumsum(fluence)
        point = np.searchsorted(total, _FLUENCE_LEVELS * total[-1])
        past_middle = (_FLUENCE_LEVELS * total[-1] - total[point]) / fluence[point] + 0.5
        return self.curve.time[point] + past_middle * coverage[point]

    @property
    def fluence(self) -> Array:
        """Above the floor, in the stretch that each point stands for. A quiet point has none."""
        return np.maximum(self.excess, 0) * self.active * self.coverage

    @property
    def duration(self) -> float:
        """The r.m.s. spread in time of that fluence."""
        return float(np.std(self.emission_times)) if self.active.any() else np.inf

    def emitted(self, observed: GoodTimes) -> float:
        """When the light that makes most of the echo left the source. Older outbursts count for less."""
        times = self.emission_times
        weight = np.cumsum(1 / np.maximum(observed.stop[-1] - times, observed.span))
        return float(np.interp(weight[-1] / 2, weight, times))

    def active_times(self, margin: float) -> GoodTimes:
        time, half = self.curve.time[self.active], self.coverage[self.active] / 2 + margin
        return GoodTimes.of(time - half, time + half)

    def is_transient(self, observed: GoodTimes, *, source_varies: bool) -> bool:
        """Whether it shows outbursts of a source that is otherwise off, or far fainter."""
        if not self.shows_source:
            return False
        if self.floor is not None and not source_varies and self.peak > _OUTBURST_OVER_FLOOR * abs(self.floor):
            return True
        nearest = np.argsort(np.abs(self.curve.time - np.clip(self.curve.time, observed.start[0], observed.stop[-1])))
        during = max(np.count_nonzero(self.curve.time > observed.start[0]), 3)
        return self.peak > _OUTBURST_OVER_NOW * max(float(np.mean(self.curve.rate[nearest[:during]])), self.noise)


def _floor(monitor: LightCurve) -> tuple[float | None, float]:
    """The lowest level at which points gather, and how far their errors understate their scatter about it."""
    rate, error = monitor.rate, np.maximum(monitor.error, 1e-300)
    level, understatement = float(np.percentile(rate, _FIRST_FLOOR)), 1.0
    for _ in range(8):
        level = float(np.median(rate[rate <= level + _ABOVE_FLOOR * understatement * error]))
        below = ((level - rate) / error)[rate <= level]  # the source cannot have put a point there
        understatement = float(np.clip(np.median(below) / _MEDIAN_DEVIATION, 1, _WORST_UNDERSTATEMENT))
    agreeing = np.mean(np.abs(rate - level) <= 3 * understatement * error)
    if agreeing < _FLOOR_SHARE or understatement >= _WORST_UNDERSTATEMENT or level > rate.max() / 2:
        return None, 1.0
    return level, understatement


def _drift(monitor: LightCurve, floor: float) -> float:
    """From how far runs of points fall below the floor, beyond their errors."""
    run = max(_ACTIVE_RUNS)
    if len(monitor) < 10 * run:
        return 0.0
    means = np.convolve(monitor.rate - floor, np.ones(run) / run, "valid")
    scatter = np.median(-means[means <= 0]) / _MEDIAN_DEVIATION if means.min() <= 0 else 0.0
    return float(np.sqrt(max(scatter**2 - np.median(monitor.error) ** 2 / run, 0)))


def _above(curve: LightCurve, floor: float, drift: float) -> Array:
    active, least = np.zeros(len(curve), dtype=bool), -special.ndtri(_FALSE_ACTIVITY / max(len(curve), 1))
    for run in _ACTIVE_RUNS:
        if run <= len(curve):
            sigma = (curve.rate - floor) / np.sqrt(curve.error**2 + run * drift**2)
            # One bright point must not make its neighbours active.
            summed = np.convolve(np.minimum(sigma, 1.01 * least), np.ones(run), "same")
            active |= (summed > least * np.sqrt(run)) & (sigma > 0)
    return active
