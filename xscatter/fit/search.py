"""Which distance is sought, over what range, and how the effective distance turns into it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from xscatter import units
from xscatter.data.halo import BinnedHalo, Visit
from xscatter.data.lightcurve import LightCurve
from xscatter.errors import InputError
from xscatter.fit.period import Period, find_period
from xscatter.fit.process import Process, Variation, envelope, measure_variation
from xscatter.fit.result import LEVELS, finite
from xscatter.physics import geometry
from xscatter.units import Array, Measure

_VARIABLE_BELOW = 1e-4


@dataclass(frozen=True)
class Sightline:
    """One distance is `known`, with an `error`, and the other is the `unknown` to report."""

    unknown: str = "dust"
    known: float = math.inf
    error: float = 0.0

    @classmethod
    def of(cls, source_distance: Measure, source_redshift: float | None, dust_distance: Measure = None) -> Sightline:
        if sum(value is not None for value in (source_distance, source_redshift, dust_distance)) > 1:
            raise InputError(
                "Give only one of the source's distance, its redshift and the dust's distance: timing supplies "
                "the other."
            )
        if source_distance is not None:
            return cls("dust", *units.with_error(source_distance, "pc", "source_distance"))
        if source_redshift is not None:
            return cls("dust", geometry.comoving_distance(source_redshift))
        return (
            cls() if dust_distance is None else cls("source", *units.with_error(dust_distance, "pc", "dust_distance"))
        )

    def distance(self, effective: Array, known: Array | None = None) -> Array:
        known = np.asarray(self.known) if known is None else known
        if self.unknown == "dust":
            return geometry.dust_distance(effective, known)
        return geometry.source_distance(effective, known)

    def carried(self, effective: Array) -> Array:
        """Quantiles of the unknown distance from those of the effective one, with the known one's error."""
        known = np.array([self.known])
        if self.error:
            known = np.maximum(self.known + self.error * special.ndtri((np.arange(201) + 0.5) / 201), 1e-3 * self.known)
        values = np.sort(self.distance(effective[:, None], known[None]), axis=None)
        return values[(LEVELS * len(values)).astype(int)]

    def effective(self, distance: float) -> float:
        """For a value of the unknown distance."""
        return _effective(distance, self.known) if self.unknown == "dust" else _effective(self.known, distance)

    def described(self) -> dict[str, list[float | None]]:
        """The known distance and its error, for provenance."""
        return {f"{'source' if self.unknown == 'dust' else 'dust'}_distance_pc": [finite(self.known), self.error]}

    def effective_range(self, distance_range: Measure) -> tuple[float, float]:
        """The effective distances that a range of the unknown distance allows."""
        low, high = units.bounds(distance_range, "pc", "distance_range")
        if self.unknown == "dust":
            if low >= self.known:
                raise InputError("The distance range lies beyond the source. Dust must be in front of it.")
            return _effective(low, self.known), _effective(high, self.known)
        if high <= self.known:
            raise InputError("With the dust's distance given, the range is the source's and must reach beyond it.")
        return _effective(max(self.known - 2 * self.error, 0), high), _effective(self.known + 2 * self.error, low)


def _effective(dust: float, source: float) -> float:
    return geometry.effective_distance(dust, source) if dust < source else math.inf


@dataclass(frozen=True, eq=False)
class DelayData:
    """A halo as the delay estimators see it: without background flares, and with any monitors."""

    halo: BinnedHalo
    monitors: Sequence[LightCurve] = ()
    wings: bool = True
    """Whether the likelihood has its zero-delay component."""
    _processes: dict[int, Process] = field(default_factory=dict, init=False)

    @cached_property
    def visits(self) -> list[Visit]:
        return [visit.without_flares() for visit in self.halo.visits]

    @cached_property
    def curve(self) -> LightCurve:
        """The source's rate in the product's finest bins."""
        fine = self.halo.source_counts
        seen = fine.exposure > 0
        start, stop, counts, exposure = (column[seen] for column in (fine.start, fine.stop, fine.counts, fine.exposure))
        return LightCurve(
            (start + stop) / 2, stop - start, counts / exposure, np.sqrt(np.maximum(counts, 1)) / exposure
        )

    @cached_property
    def variations(self) -> list[Variation]:
        own = [measure_variation(self.curve, counting=True)] if len(self.curve) else []
        return own + [measure_variation(monitor, counting=False) for monitor in self.monitors]

    @property
    def varies(self) -> bool:
        return any(variation.chance < _VARIABLE_BELOW for variation in self.variations)

    @cached_property
    def sharpness(self) -> float:
        """Seconds over which the source changes appreciably."""
        return min(min(v.time for v in self.variations if v.chance < _VARIABLE_BELOW), self.known_span / 3)

    @cached_property
    def lead(self) -> float:
        """How long before the campaign a monitor began."""
        times = self.halo.good_times
        return min(max([0.0, *(float(times.start[0] - m.time[0]) for m in self.monitors)]), 300 * times.span)

    @property
    def known_span(self) -> float:
        """From the earliest time at which the source's rate is known to the campaign's end."""
        return self.halo.good_times.span + self.lead

    @cached_property
    def blur(self) -> float:
        """The PSF's Gaussian width in arcsec."""
        return math.sqrt(
            np.average([v.psf.sigma**2 for v in self.visits], weights=[v.good_times.duration for v in self.visits])
        )

    @cached_property
    def period(self) -> Period | None:
        return find_period(self.curve, self.sharpness / 2)

    def process(self, width: float) -> Process:
        """The source's variability, apart from its `period`, on scales from about `width` seconds up."""
        octave = math.floor(math.log2(width))
        if octave not in self._processes:
            curves = [self.period.removed_from(c) if self.period else c for c in (self.curve, *self.monitors)]
            self._processes[octave] = envelope(curves, 2.0**octave)
        return self._processes[octave]

    def constrainable(self) -> tuple[float, float]:
        """The range of α that can leave a mark.

        Below it even the field's edge follows the source too closely to tell; above it even the
        innermost annuli echo a time that nobody saw, or blur the variations away.
        """
        inner, outer = self.halo.fitted_range
        shortest = max(self.sharpness / 30, 2 * float(np.median(self.curve.width)))
        nearest = min(2 * inner, (inner + outer) / 2)
        return shortest / outer**2, min(self.known_span / nearest**2, 2 * self.sharpness / (nearest * self.blur))
