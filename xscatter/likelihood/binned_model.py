"""A model laid out on one halo's cells, with the prior on its vector of unknowns, and nothing yet fitted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from xscatter.likelihood import dispersion, dust, prompt, scattering
from xscatter.likelihood.bands import shows_spectrum
from xscatter.likelihood.cells import Cells
from xscatter.likelihood.dispersion import Dispersion
from xscatter.likelihood.dust import HAZE_SPLINE
from xscatter.likelihood.formula import FormulaCurve
from xscatter.likelihood.instrument import Blur, Undelayed, streak_pattern, wings_counts, wings_profiles
from xscatter.likelihood.missed_flares import MissedFlares
from xscatter.likelihood.own_halo import OwnHalo
from xscatter.likelihood.own_light import OwnEmission, OwnWings
from xscatter.likelihood.parameters import Cloud, Parameters, Smooth, SteadyRing, flattened
from xscatter.likelihood.priors import Gaussian, phase_prior, smooth_prior
from xscatter.likelihood.repeats import Repeats
from xscatter.likelihood.source import Burst, LatentCurve
from xscatter.likelihood.varying import Varying
from xscatter.models.default_priors import BEND_SHARE, Priors, SourcePrior
from xscatter.models.dust import EvenHaze, Haze, MappedHaze
from xscatter.physics.dust import DustModel, optical_depth
from xscatter.units import Array

Source = Burst | LatentCurve | FormulaCurve

_LEAST_SOURCE_COUNTS = 1000
"""With fewer, the source's spectrum is taken from the halo's."""
_FINE_SPAN = 0.01
_PATCH_MEMORY = 0.5
"""In ln(radius). Half the variance of the patchiness is on this scale, and half from one annulus to the next."""


@dataclass(frozen=True, eq=False)
class BinnedModel:
    """Build one with `setup`. `predict` gives its counts, and `jacobian.linearise` their derivatives."""

    cells: Cells
    source: Source
    geometry: dust.Geometry
    blur: Blur
    law: DustModel
    phase: scattering.PhaseFunction
    band_shares: Array
    """Of the source's counts."""
    wings: Undelayed
    steady: Undelayed
    background: Undelayed
    source_distance: float | None
    """In pc. None lets the halo's width tell it."""
    haze: Haze
    log_range: tuple[float, float]
    """The ln(effective distance) between which clouds are sought."""
    priors: Priors
    log_column: float = 0.0
    """The centre of the priors on columns."""
    own_grains: Varying | None = None
    own_haze: Varying | None = None
    own_light: tuple[OwnEmission | OwnWings, ...] = ()
    """These three are the parts that are in plain numpy. The first two take the place of `phase.start` and `haze`."""
    own_halo: OwnHalo | None = None
    """The echo of what a burst's source sends at other times."""
    dispersion: Dispersion | None = None
    """Of a source that keeps shining, seen through a grating."""
    repeats: Repeats | None = None
    """With none, each photon scatters once."""
    log_column_scale: float = 0.0
    """ln of the true A_V per unit column, which only `repeats` needs. If that is free, this is its prior's centre."""

    @classmethod
    def of(
        cls,
        cells: Cells,
        source: Source,
        *,
        law: DustModel,
        source_distance: float | None,
        log_range: tuple[float, float],
        wings: bool = True,
        priors: Priors = Priors(),  # noqa: B008
    ) -> BinnedModel:
        blur = Blur.of(cells)
        return cls(
            cells=cells,
            source=source,
            geometry=dust.Geometry.of(source.delays, cells, blur.core),
            blur=blur,
            law=law,
            phase=scattering.PhaseFunction.of(law, cells.grid.bands),
            band_shares=_band_shares(cells),
            wings=Undelayed.of(cells, wings_counts(cells, wings_profiles(cells)) * wings, priors.wings, changes=True),
            steady=Undelayed.of(cells, cells.effective_exposure, priors.steady, changes=False),
            background=Undelayed.of(cells, cells.exposure, priors.background, changes=True),
            source_distance=source_distance,
            haze=EvenHaze.before(source_distance),
            log_range=log_range,
            priors=priors,
        )

    @property
    def persistent(self) -> bool:
        """Whether the source lights every cloud at every radius, as one that is on all the time does."""
        return math.isinf(self.source.growth) and not isinstance(self.source, Burst)

    @cached_property
    def log_factorials(self) -> float:
        """Of all the counts. The log-likelihood leaves them out, since no parameter changes them."""
        own = np.zeros(0) if isinstance(self.source, Burst) else self.source.own.counts
        return float(special.gammaln(self.cells.counts + 1).sum() + special.gammaln(own + 1).sum())

    def blur_at(self, parameters: Parameters) -> Blur:
        """All that the telescope does to the echo's image."""
        blur = self.blur.at(parameters.psf)
        return replace(blur, first_orders=self.dispersion.at(parameters.dispersion)) if self.dispersion else blur

    @cached_property
    def prompt_profile(self) -> Array:
        """The fraction of the source per arcsec² in the wings and the streak, in each cell."""
        return wings_profiles(self.cells)[:, None, self.cells.visit] * streak_pattern(self.cells)

    def source_distance_of(self, parameters: Parameters) -> float:
        return self.source_distance or math.exp(parameters.log_source_distance[0])

    def log_column_scale_of(self, parameters: Parameters) -> float:
        return float(parameters.log_column_scale[0]) if len(parameters.log_column_scale) else self.log_column_scale

    def repeating_about(self, parameters: Parameters) -> BinnedModel:
        """With repeated scattering, which is exact at these parameters."""
        has_dust = parameters.clouds or len(parameters.haze)
        return replace(self, repeats=Repeats.about(self, parameters)) if has_dust else self

    def with_source(self, source: Source) -> BinnedModel:
        return replace(self, source=source, geometry=dust.Geometry.of(source.delays, self.cells, self.blur.core))

    def with_missed_flares(self, times: tuple[float, ...]) -> BinnedModel:
        """For an outburst. The bins of delay may change, so any repeated scattering must be worked out again."""
        assert isinstance(self.source, LatentCurve)
        return replace(self.with_source(self.source.with_missed_flares(self.cells, times)), repeats=None)

    @property
    def missed(self) -> MissedFlares | None:
        """Of an outburst whose light curve is fitted."""
        return self.source.missed if isinstance(self.source, LatentCurve) else None

    def grain_table(self, own: Array) -> Array:
        """ln of the grains' own phase function, laid out as `PhaseFunction.start`."""
        return (
            scattering.own_table(self.own_grains, self.cells.grid.bands, own) if self.own_grains else self.phase.start
        )

    def phase_table(self, parameters: Parameters) -> Array:
        """The same with its smooth departure, if it has one."""
        table = self.grain_table(parameters.own)
        return table + self.phase.basis @ parameters.phase if len(parameters.phase) else table

    def haze_density(self, parameters: Parameters, log_distance: Array) -> Array:
        """A_V per unit ln(effective distance)."""
        if not len(parameters.haze):
            return np.zeros(np.shape(log_distance))
        plain = self._plain_haze(parameters, log_distance, np.array(_FINE_SPAN), self._map_basis_at(log_distance))
        return plain * np.exp(np.tensordot(parameters.haze, HAZE_SPLINE.basis(log_distance), 1))

    def haze_column(self, parameters: Parameters) -> Array:
        """The A_V that each annulus sees in each bin of delay (rows), before `haze_factor`."""
        if not len(parameters.haze):
            return np.zeros(self.geometry.log_distance.shape)
        moves = (
            self.own_haze or len(parameters.log_map_scale) or (self.haze.follows_source and not self.source_distance)
        )
        if moves or (plain := self._fixed_haze.get("column")) is None:
            geometry = self.geometry
            plain = self._plain_haze(parameters, geometry.log_distance, geometry.span, self.map_basis)
            plain *= geometry.delay_span[:, None]
            if not moves:
                self._fixed_haze["column"] = plain
        return plain * np.exp(np.tensordot(parameters.haze, self.haze_basis, 1))

    @cached_property
    def _fixed_haze(self) -> dict[str, Array]:
        """Its column before the spline, once that is known, if no parameter changes it."""
        return {}

    def haze_factor(self, parameters: Parameters) -> Array:
        """On the haze in each sector."""
        return np.exp(parameters.haze_pattern @ dust.pattern_basis(self.cells.azimuth, len(parameters.haze_pattern)))

    def _plain_haze(self, parameters: Parameters, log_distance: Array, span: Array, map_basis: Array) -> Array:
        """`haze_density` before its spline, averaged over this `span`."""
        haze, source_distance = self.haze, self.source_distance_of(parameters)
        if len(parameters.log_map_scale):
            log_scale = parameters.log_map_scale[0] + np.tensordot(parameters.map_errors, map_basis, 1)
            haze = haze._at({"scale": np.exp(log_scale)})

        def in_front(edge: Array) -> Array:
            if self.own_haze:
                return self.own_haze.call(parameters.own, "cumulative", edge, source_distance, shape=edge.shape)
            return haze.cumulative(edge, source_distance)

        return np.maximum(in_front(log_distance + span / 2) - in_front(log_distance - span / 2), 0) / span

    @cached_property
    def haze_basis(self) -> Array:
        return HAZE_SPLINE.basis(self.geometry.log_distance)

    @cached_property
    def map_basis(self) -> Array:
        """What one sigma of each of `map_errors` adds to ln of a map's scale, in each bin of delay and annulus."""
        return self._map_basis_at(self.geometry.log_distance)

    def _map_basis_at(self, log_distance: Array) -> Array:
        if type(self.haze) is not MappedHaze or not self.haze.scatter:
            return np.zeros((0, *np.shape(log_distance)))
        return self.haze.scatter / dust.MAP_SPLINE_RMS * dust.MAP_SPLINE.basis(log_distance)

    def start(self) -> Parameters:
        """Haze and no cloud, with everything where its prior puts it."""
        source, bands = self.source, len(self.band_shares)
        smooth = {}
        for name, prior in self._smooth_priors.items():
            level, shape = np.split(prior.mean, [bands * getattr(self, name).groups])
            smooth[name] = Smooth(level=level.reshape(bands, -1), shape=shape.reshape(bands, -1))
        free_distance = self.source_distance is None
        return Parameters(
            log_rate=source.start if isinstance(source, LatentCurve) else np.zeros(0),
            monitors=() if isinstance(source, Burst) else tuple(monitor.guess for monitor in source.monitors),
            clouds=(),
            haze=np.full(len(HAZE_SPLINE.knots), self.log_column),
            haze_pattern=np.zeros(0),
            phase=np.zeros(len(scattering.DEPARTURE.knots)),
            colour=np.zeros(bands),
            log_source_distance=np.full(int(free_distance), math.log(self.priors.grains.typical_source_distance)),
            log_map_scale=np.zeros(int(type(self.haze) is MappedHaze)),
            map_errors=np.zeros(len(self.map_basis)),
            log_column_scale=np.zeros(0),
            centre=np.zeros(2 if self.cells.grid.sectors > 1 else 0),
            patchiness=np.zeros((self.cells.grid.sectors * self.persistent, len(self.cells.radius))),
            steady_rings=(),
            missed_flares=self.missed.prior.mean if self.missed else np.zeros(0),
            own_halo=self.own_halo.prior.mean if self.own_halo else np.zeros(0),
            psf=np.zeros(0 if self.persistent else self.blur.unknowns),
            dispersion=np.zeros(dispersion.UNKNOWNS if self.dispersion else 0),
            own=np.zeros(0),
            pileup=np.zeros(prompt.unknowns(self)),
            **smooth,
        )

    def prior(self, parameters: Parameters) -> Gaussian:
        """On `parameters.vector`."""
        slots, priors = parameters.slots, self.priors
        parts = [(slots.phase, self._phase_prior), *((getattr(slots, n), p) for n, p in self._smooth_priors.items())]
        parts += [(own, self._cloud_prior(cloud)) for own, cloud in zip(slots.clouds, parameters.clouds, strict=True)]
        parts += [(own, self._steady_ring_prior(own)) for own in slots.steady_rings]
        given = self.persistent and _has_spectrum(self.cells)
        colour = priors.grains.colour_given_spectrum if given else priors.grains.colour
        parts.append((slots.colour, _alike(0.0, colour, len(slots.colour))))
        typical, width = math.log(priors.grains.typical_source_distance), priors.grains.source_distance
        parts.append((slots.log_source_distance, _alike(typical, width, len(slots.log_source_distance))))
        parts.append((slots.log_map_scale, _alike(0.0, priors.map_scale, len(slots.log_map_scale))))
        parts.append((slots.map_errors, _alike(0.0, 1.0, len(slots.map_errors))))
        scale = _alike(self.log_column_scale, priors.column_scale, len(slots.log_column_scale))
        parts.append((slots.log_column_scale, scale))
        parts.append((slots.centre, _alike(0.0, priors.centre, len(slots.centre))))
        terms = len(slots.haze_pattern)
        parts.append((slots.haze_pattern, Gaussian.independent(np.zeros(terms), priors.cloud.pattern_widths(terms))))
        if len(slots.haze):
            parts.append((slots.haze, self._haze_prior))
        if len(slots.patchiness):
            parts.append((slots.patchiness, self._patchiness_prior))
        if self.missed:
            parts.append((slots.missed_flares, self.missed.prior))
        if self.own_halo:
            parts.append((slots.own_halo, self.own_halo.prior))
        parts.append((slots.psf, _alike(0.0, 1.0, len(slots.psf))))
        parts.append((slots.dispersion, _alike(0.0, 1.0, len(slots.dispersion))))
        parts.append((slots.own, self._own_prior(len(slots.own))))
        parts.append((slots.pileup, _alike(0.0, 1.0, len(slots.pileup))))
        if isinstance(self.source, LatentCurve):
            parts.append((slots.log_rate, self.source.prior))
        if not isinstance(self.source, Burst):
            for own, monitor in zip(slots.monitors, self.source.monitors, strict=True):
                widths = [SourcePrior.level, monitor.offset_width]
                parts.append((own, Gaussian.independent(flattened(monitor.guess), widths)))

        size = len(parameters.vector)
        mean, precision = np.zeros(size), np.zeros((size, size))
        log_determinant = 0.0
        for own, part in parts:
            if len(index := flattened(own)):
                run = slice(index[0], index[-1] + 1)
                mean[run], precision[run, run] = part.mean, part.precision
                log_determinant += part.log_determinant
        return Gaussian(mean=mean, precision=precision, log_determinant=log_determinant)

    def _own_prior(self, count: int) -> Gaussian:
        """They are in sigmas of their priors already, but for the colours of emission, which start as the field's."""
        mean, width = np.zeros(count), np.ones(count)
        for light in self.own_light:
            if len(colours := light.varying.index[len(light.varying.free) :]):
                mean[colours] = self._log_brightness - self._log_brightness.mean()
                width[colours] = self.priors.steady.between_bands
        return Gaussian.independent(mean, width)

    def _cloud_prior(self, cloud: Cloud) -> Gaussian:
        prior, fading = self.priors.cloud, self.priors.roughness.fading
        low, high = self.log_range
        mean = Cloud(
            log_distance=(low + high) / 2,
            log_thickness=math.log(prior.typical_thickness),
            log_column=self.log_column,
            tilt=np.zeros(len(cloud.tilt)),
            pattern=np.zeros(len(cloud.pattern)),
        )
        width = Cloud(
            log_distance=(high - low) / 2,
            log_thickness=prior.thickness,
            log_column=prior.column,
            fading=np.array([fading, BEND_SHARE * fading]),
            tilt=np.full(len(cloud.tilt), prior.tilt),
            pattern=prior.pattern_widths(len(cloud.pattern)),
        )
        return Gaussian.independent(flattened(mean), flattened(width))

    def _steady_ring_prior(self, ring: SteadyRing) -> Gaussian:
        low, high = np.log(self.cells.edges[[0, -1]])
        mean = SteadyRing(
            log_radius=(low + high) / 2, log_width=math.log(3 * self.blur.core), log_brightness=self._log_brightness
        )
        bands = len(ring.log_brightness)
        covariance = np.diag([((high - low) / 2) ** 2, self.priors.steady_ring_width**2, *np.ones(bands)])
        covariance[-bands:, -bands:] += self.priors.steady_ring_brightness**2
        return Gaussian.of(flattened(mean), covariance)

    @cached_property
    def _log_brightness(self) -> Array:
        """ln of the field's mean counts per second per arcsec², in each band."""
        return np.log((self.cells.counts.sum(axis=(1, 2, 3)) + 1) / self.cells.exposure.sum())

    @cached_property
    def _smooth_priors(self) -> dict[str, Gaussian]:
        wings_at_most = min(1.0, (self.cells.counts.sum() + 1) / max(self.wings.template.sum(), 1e-300))
        levels = {
            "wings": np.full(len(self.band_shares), math.log(wings_at_most)),
            "steady": self._log_brightness,
            "background": self._log_brightness,
        }
        priors = {}
        for name, level in levels.items():
            prior, part = getattr(self.priors, name), getattr(self, name)
            priors[name] = smooth_prior(prior, level + math.log(prior.share), part.groups, part.spline.knots)
        return priors

    @cached_property
    def _phase_prior(self) -> Gaussian:
        return phase_prior(scattering.DEPARTURE.knots, self.priors.grains)

    @cached_property
    def _haze_prior(self) -> Gaussian:
        prior, knots = self.priors.haze, HAZE_SPLINE.knots
        bends = np.where(knots < prior.known_to, prior.known_bends, prior.bends)
        return Gaussian.of(np.full(len(knots), self.log_column), prior.level**2 + np.diag(bends**2))

    @cached_property
    def _patchiness_prior(self) -> Gaussian:
        log_radius = np.log(self.cells.radius)
        shared = np.exp(-np.abs(log_radius[:, None] - log_radius) / _PATCH_MEMORY)
        typical = np.average(log_radius, weights=self.cells.counts.sum(axis=(0, 1, 2)) + 1e-300)
        width = self.priors.roughness.patchiness * np.exp((typical - log_radius) / 2)  # a longer ring has more clumps
        covariance = np.outer(width, width) * (shared + np.eye(len(log_radius))) / 2
        one, sectors = Gaussian.of(np.zeros(len(log_radius)), covariance), self.cells.grid.sectors
        return Gaussian(
            mean=np.tile(one.mean, sectors),
            precision=np.kron(np.eye(sectors), one.precision),
            log_determinant=sectors * one.log_determinant,
        )


def _alike(mean: float, width: float, count: int) -> Gaussian:
    return Gaussian.independent(np.full(count, mean), np.full(count, width))


def _has_spectrum(cells: Cells) -> bool:
    return cells.source_counts.sum() > _LEAST_SOURCE_COUNTS and all(map(shows_spectrum, cells.grid.visits))


def _band_shares(cells: Cells) -> Array:
    own = cells.source_counts.sum(axis=1)
    if not _has_spectrum(cells):
        own = cells.counts.sum(axis=(1, 2, 3)) / np.array([optical_depth(e) for e in cells.grid.bands.energy])
    return (own + 1) / (own + 1).sum()
