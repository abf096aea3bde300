"""A halo and its monitors, and what their light curves say of the source."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from xscatter.data.halo import BinnedHalo, Visit
from xscatter.data.lightcurve import LightCurve
from xscatter.model.bands import Bands
from xscatter.model.monitors import Record
from xscatter.model.period import Period, find_period
from xscatter.model.point_sources import Hole, find_point_sources
from xscatter.model.process import Process, Variation, envelope, measure_variation
from xscatter.physics.dust import AnalyticDust, DustModel

MOST_BANDS = 3
"""Three bands have most of what energy can add to a delay."""
_VARIABLE_BELOW = 1e-4
_LONGEST_LEAD = 300
"""In lengths of the campaign. A monitor's earlier points are too old for any photon's echo to resolve."""
_LAGS_PER_VARIATION = 30
"""A delay under the source's time of change, divided by this, is lost in the noise."""


@dataclass(frozen=True, eq=False)
class DelayData:
    """A halo as the delay estimators see it: without background flares, and with any monitors."""

    halo: BinnedHalo
    monitors: Sequence[LightCurve] = ()
    wings: bool = True
    """Whether the likelihood has its zero-delay component."""
    bands: int | None = None
    """How many energy bands to use, as far as the photons allow. None lets the data choose."""
    most_bands: int = MOST_BANDS
    """Of those that the data choose."""
    law: DustModel = field(default_factory=AnalyticDust)
    """The phase function's starting shape."""
    after_outburst: bool = False
    """Take the brightest monitor to show an outburst, whatever it looks like."""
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

    @property
    def mean_rate(self) -> float:
        counts = self.halo.source_counts
        return float(max(counts.counts.sum(), 1) / counts.exposure.sum())

    @cached_property
    def holes(self) -> tuple[Hole, ...]:
        return find_point_sources(self.visits)

    @property
    def one_band(self) -> Bands:
        """All energies together, however many bands were asked for."""
        return Bands.choose(self.visits, 1, self.halo.energy)

    def energy_bands(self, most: int) -> Bands:
        """One by default with a grating, whose first orders do not show how each band of the halo varies."""
        usual = 1 if any(visit.first_orders for visit in self.visits) else most
        return Bands.choose(self.visits, usual if self.bands is None else self.bands, self.halo.energy)

    @cached_property
    def records(self) -> list[Record]:
        end = float(self.halo.good_times.stop[-1])
        return [Record.of(monitor, end) for monitor in self.monitors]

    @cached_property
    def outburst(self) -> Record | None:
        """The clearest record of a transient's outbursts, if any monitor shows them."""
        observed, varies = self.halo.good_times, math.isfinite(self.own_variation_time)
        showing = [
            record
            for record in self.records
            if record.active.any() and (self.after_outburst or record.is_transient(observed, source_varies=varies))
        ]
        return max(showing, key=lambda record: record.peak / record.noise, default=None)

    @cached_property
    def own_variation_time(self) -> float:
        """Seconds over which the source's own counts change appreciably. Infinite if they do not."""
        own = self.variations[0] if len(self.curve) else None
        return min(own.time, self.halo.good_times.span / 3) if own and own.chance < _VARIABLE_BELOW else math.inf

    @cached_property
    def variations(self) -> list[Variation]:
        own = [measure_variation(self.curve, counting=True)] if len(self.curve) else []
        return own + [measure_variation(monitor, counting=False) for monitor in self.monitors]

    @property
    def varies(self) -> bool:
        return any(variation.chance < _VARIABLE_BELOW for variation in self.variations)

    @cached_property
    def variation_time(self) -> float:
        """Seconds over which the source changes appreciably."""
        return min(min(v.time for v in self.variations if v.chance < _VARIABLE_BELOW), self.known_span / 3)

    @cached_property
    def lead(self) -> float:
        """How long before the campaign a monitor began."""
        times = self.halo.good_times
        return min(max([0.0, *(float(times.start[0] - m.time[0]) for m in self.monitors)]), _LONGEST_LEAD * times.span)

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
        return find_period(self.curve, self.variation_time / 2)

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
        shortest = max(self.variation_time / _LAGS_PER_VARIATION, 2 * float(np.median(self.curve.width)))
        nearest = min(2 * inner, (inner + outer) / 2)
        return shortest / outer**2, min(self.known_span / nearest**2, 2 * self.variation_time / (nearest * self.blur))
