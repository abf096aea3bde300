"""A halo and its monitors, and what their light curves say of the source."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from xscatter.data.halo import BinnedHalo, Visit
from xscatter.data.lightcurve import LightCurve
from xscatter.likelihood.bands import Bands
from xscatter.likelihood.foreign.search import ForeignLight, find_foreign_light, without_holes
from xscatter.likelihood.monitors import Record
from xscatter.likelihood.period import Period, find_period
from xscatter.likelihood.point_sources import Hole, find_point_sources
from xscatter.likelihood.process import Process, Variation, envelope, measure_variation
from xscatter.models.model import MOST_BANDS
from xscatter.physics.dust import AnalyticDust, DustModel

_LEAST_SOURCE_COUNTS = 1000
_VARIABLE_BELOW = 1e-4
_POINT_OVER_HALO = 2.5
"""A point source's aperture has at least this many times the counts of an equal area just outside it. Even Swift's
broad PSF gives about ten times, and haze's echo, which brightens inward, under two."""
_INNER_HALO = 4.0
"""In units of the radius at which the halo starts. Within it, most of Chandra's light is the source's own wings."""
_LONGEST_LEAD = 300
"""In lengths of the campaign. A monitor's earlier points are too old for any photon's echo to resolve."""
_LAGS_PER_VARIATION = 30
"""A delay under the source's time of change, divided by this, is lost in the noise."""
_USUAL_CENTRE_ERROR = 1 / 3
"""In units of the PSF's sigma: the error of a position that is taken as given, nearly 2" for Swift and XMM,"""
_BEST_POINTING = 0.5
"""but no less than this many arcsec. Even Chandra places its images on the sky no better."""
_LEAST_CENTROID_COUNTS = 25
"""A source with fewer in some observation was not centred there."""
_BEST_CENTROID = 0.05
"""In units of the PSF's sigma. Pixels and the aspect solution limit even a bright source's centroid."""
_CENTROID_NOISE = 1.5
"""A centroid's error in units of the PSF's sigma over the root of the counts. Wings make it more than 1."""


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
    seek_period: bool = True
    """Whether a coherent period is sought, and taken as known at all times."""
    single_scattering: bool = False
    """Whether a search takes each photon to scatter once."""
    _processes: dict[int, Process] = field(default_factory=dict, init=False)

    def with_most_bands(self, most: int) -> DelayData:
        """With all that has been worked out so far, none of which depends on the bands."""
        fewer = copy.copy(self)
        vars(fewer)["most_bands"] = most
        return fewer

    @cached_property
    def _whole_visits(self) -> list[Visit]:
        return [visit.without_flares().without_strip() for visit in self.halo.visits]

    @cached_property
    def foreign_light(self) -> tuple[ForeignLight, ...]:
        wanted = self.halo.provenance.get("options", {}).get("cut_foreign_light", True)
        wanted &= all(visit.dust is None for visit in self.halo.visits)  # a map says that the dust itself is patchy
        return find_foreign_light(self._whole_visits, self.holes) if wanted else ()

    @cached_property
    def visits(self) -> list[Visit]:
        return [light.remainder() for light in self.foreign_light] or self._whole_visits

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
        return find_point_sources(self._whole_visits)

    @cached_property
    def clear_of_holes(self) -> DelayData:
        """For a solver that counts whole annuli, and so cannot cut the `holes` out of its cells."""
        if not self.holes or any(visit.dust is not None for visit in self.visits):  # a map's clumps look like sources
            return self
        clear = copy.copy(self)
        vars(clear).update(visits=without_holes(self.visits, self.holes), holes=())
        return clear

    @property
    def one_band(self) -> Bands:
        """All energies together, however many bands were asked for."""
        return self._bands(1)

    def energy_bands(self, most: int) -> Bands:
        """One by default with a grating, whose first orders do not show how each band of the halo varies."""
        usual = 1 if has_grating(self.visits) else most
        return self._bands(usual if self.bands is None else self.bands)

    def _bands(self, most: int) -> Bands:
        """What is left of a source after its outburst does not have the spectrum that lit the dust."""
        bands = Bands.choose(self.visits, most, self.halo.energy)
        return bands if self.after_outburst or self.outburst else bands.with_own_spectrum(self.visits)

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

    @property
    def outburst_records(self) -> tuple[Record, ...]:
        """That record, and then any others that show the source. They fill its gaps."""
        others = (record for record in self.records if record is not self.outburst and record.shows_source)
        return (self.outburst, *others) if self.outburst else ()

    @cached_property
    def own_variation_time(self) -> float:
        """Seconds over which the source's own counts change appreciably. Infinite if they do not."""
        own = self.variations[0] if len(self.curve) and any(map(_stands_out, self.visits)) else None
        return min(own.time, self.halo.good_times.span / 3) if own and own.chance < _VARIABLE_BELOW else math.inf

    @cached_property
    def variations(self) -> list[Variation]:
        own = [measure_variation(self._curve_with_inner_halo(), counting=True)] if len(self.curve) else []
        return own + [measure_variation(monitor, counting=False) for monitor in self.monitors]

    def _curve_with_inner_halo(self) -> LightCurve:
        """A saturated source has few counts of its own, so the nearest of the halo's help to show that it varies."""
        if not self.source_is_saturated:
            return self.curve
        visits = []
        for visit in self.halo.visits:
            own, photons = visit.source, visit.photons
            near = (photons.radius >= visit.inner) & (photons.radius < _INNER_HALO * visit.inner)
            near &= visit.good_times.contains(photons.time) & ~visit.flares.contains(photons.time)
            index = np.maximum(np.searchsorted(own.start, photons.time[near], side="right") - 1, 0)
            seconds = (visit.good_times - visit.flares).within(own.start, own.stop)
            if visit.pileup and visit.psf.has_gaussian_core and seconds.any():
                exposure = own.exposure + seconds / seconds.sum() * len(index) / visit.pileup.rate
                own = replace(own, counts=own.counts + np.bincount(index, minlength=len(seconds)), exposure=exposure)
            visits.append(replace(visit, source=own))
        return DelayData(replace(self.halo, visits=tuple(visits))).curve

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

    @property
    def centre_error(self) -> float:
        """Of the source's position, in arcsec on each axis."""
        hollow = [visit.pileup.centre_error if visit.pileup else 0.0 for visit in self.visits]
        return max(self._centroid_error, *hollow)

    @property
    def _centroid_error(self) -> float:
        blur = min(visit.psf.sigma for visit in self.visits)
        counts = min(float(visit.source.counts.sum()) for visit in self.halo.visits)
        if counts < _LEAST_CENTROID_COUNTS or not self.halo.provenance.get("options", {}).get("recenter"):
            return max(_USUAL_CENTRE_ERROR * blur, _BEST_POINTING)
        return blur * min(math.hypot(_BEST_CENTROID, _CENTROID_NOISE / math.sqrt(counts)), _USUAL_CENTRE_ERROR)

    @property
    def wings_from(self) -> float:
        """The radius in arcsec at which the cells of a fitted light curve start.

        Swift's and XMM's wings are mixed with the halo. Where they alone measure the source, the cells take them in.
        """
        if self.halo.radii_fixed:
            return self.halo.fitted_range[0]
        return max(
            max(float(visit.radii[0]), visit.pileup.piled_radius)
            if visit.pileup and list(visit.pileup.measures) == ["wings"] and not visit.psf.has_gaussian_core
            else visit.inner
            for visit in self.halo.visits
        )

    @property
    def source_is_saturated(self) -> bool:
        """Whether some observation's light curve is from its streak and wings alone, which have few counts."""
        return any(visit.pileup and visit.pileup.measures and not visit.pileup.core for visit in self.visits)

    @cached_property
    def period(self) -> Period | None:
        return find_period(self.curve, self.variation_time / 2) if self.seek_period else None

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


def has_grating(visits: Sequence[Visit]) -> bool:
    return any(visit.first_orders for visit in visits)


def _stands_out(visit: Visit) -> bool:
    """Whether the aperture holds a point source, and not just the middle of an echo, which fades on its own."""
    if visit.pileup or visit.first_orders:
        return True
    radius = visit.photons.radius / visit.inner
    beside = np.count_nonzero((radius >= 1) & (radius < math.sqrt(2)))  # an annulus of the aperture's own area
    return bool(visit.source.counts.sum() > _POINT_OVER_HALO * beside)


def has_own_source(visits: Sequence[Visit]) -> bool:
    """Whether the source is well measured in the halo's own files, with the same effective area."""
    same_area = not has_grating(visits)
    return same_area and sum(visit.source.counts.sum() for visit in visits) > _LEAST_SOURCE_COUNTS
