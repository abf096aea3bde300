"""One model of a halo: the cells, the source, the instrument and the priors, with nothing yet fitted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xscatter.model import dust, haze, scattering
from xscatter.model.bands import shows_spectrum
from xscatter.model.cells import Cells
from xscatter.model.instrument import Blur, Undelayed, wings_template
from xscatter.model.parameters import Cloud, Parameters, Smooth, SteadyRing, flattened
from xscatter.model.priors import BEND_SHARE, Gaussian, Priors, SourcePrior, phase_prior, smooth_prior
from xscatter.model.source import LatentCurve, Source
from xscatter.physics.dust import DustModel, optical_depth
from xscatter.units import Array

_LEAST_SOURCE_COUNTS = 1000
"""With fewer, the source's spectrum is taken from the halo's."""
_TYPICAL_ECHO = 0.2
"""The priors on columns are centred where an even haze would give this share of all the counts."""
_FINE_SPAN = 0.01
_PATCH_MEMORY = 0.5
"""In ln(radius). Half the variance of the patchiness is on this scale, and half from one annulus to the next."""


@dataclass(frozen=True, eq=False)
class Model:
    """Build one with `of`. `predict` gives its counts, and `derivatives.linearise` their slopes."""

    cells: Cells
    source: Source
    geometry: dust.Geometry
    blur: Blur
    phase: scattering.PhaseFunction
    band_shares: Array
    """Of the source's counts."""
    wings: Undelayed
    steady: Undelayed
    background: Undelayed
    source_distance: float | None
    """In pc. None lets the halo's width tell it."""
    haze: haze.Haze
    log_range: tuple[float, float]
    """The ln(effective distance) between which clouds are sought."""
    priors: Priors
    log_column: float = 0.0
    """The centre of the priors on columns."""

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
    ) -> Model:
        blur = Blur.of(cells)
        model = cls(
            cells=cells,
            source=source,
            geometry=dust.Geometry.of(source.delays, cells, blur.core),
            blur=blur,
            phase=scattering.PhaseFunction.of(law, cells.grid.bands),
            band_shares=_band_shares(cells),
            wings=Undelayed.of(cells, wings_template(cells) * wings, priors.wings, changes=True),
            steady=Undelayed.of(cells, cells.effective_exposure, priors.steady, changes=False),
            background=Undelayed.of(cells, cells.exposure, priors.background, changes=True),
            source_distance=source_distance,
            haze=haze.EvenHaze.before(source_distance),
            log_range=log_range,
            priors=priors,
        )
        return replace(model, log_column=model._typical_column())

    def _typical_column(self) -> float:
        from xscatter.model.predict import predict

        echo = float(predict(self, self.start()).echo.sum())
        return math.log(_TYPICAL_ECHO * (self.cells.counts.sum() + 1) / max(echo, 1e-30))

    @property
    def shining(self) -> bool:
        """Whether the source lights every cloud at every radius, as one that is on all the time does."""
        return math.isinf(self.source.growth) and isinstance(self.source, LatentCurve)

    def source_distance_of(self, parameters: Parameters) -> float:
        return self.source_distance or math.exp(parameters.log_source_distance[0])

    def with_source(self, source: Source) -> Model:
        return replace(self, source=source, geometry=dust.Geometry.of(source.delays, self.cells, self.blur.core))

    def haze_density(self, parameters: Parameters, log_distance: Array) -> Array:
        """A_V per unit ln(effective distance)."""
        return self._haze(parameters, log_distance, np.array(_FINE_SPAN), haze.SPLINE.basis(log_distance))

    def haze_column(self, parameters: Parameters) -> Array:
        """The A_V that each annulus sees in each bin of delay (rows), before `haze_factor`."""
        geometry = self.geometry
        density = self._haze(parameters, geometry.log_distance, geometry.span, self.haze_basis)
        return density * geometry.delay_span[:, None]

    def haze_factor(self, parameters: Parameters) -> Array:
        """On the haze in each sector."""
        return np.exp(parameters.haze_pattern @ dust.pattern_basis(self.cells.azimuth, len(parameters.haze_pattern)))

    def _haze(self, parameters: Parameters, log_distance: Array, span: Array, basis: Array) -> Array:
        if not len(parameters.haze):
            return np.zeros(np.shape(log_distance))
        scale = math.exp(parameters.log_map_scale.sum())
        density = self.haze.density(log_distance, span, self.source_distance_of(parameters), scale)
        return density * np.exp(np.tensordot(parameters.haze, basis, 1))

    @cached_property
    def haze_basis(self) -> Array:
        return haze.SPLINE.basis(self.geometry.log_distance)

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
            monitors=tuple(monitor.guess for monitor in source.monitors) if isinstance(source, LatentCurve) else (),
            clouds=(),
            haze=np.full(len(haze.SPLINE.knots), self.log_column),
            haze_pattern=np.zeros(0),
            phase=np.zeros(len(scattering.DEPARTURE.knots)),
            colour=np.zeros(bands),
            log_source_distance=np.full(int(free_distance), math.log(self.priors.grains.typical_source_distance)),
            log_map_scale=np.zeros(int(isinstance(self.haze, haze.MappedHaze))),
            centre=np.zeros(2 if self.cells.grid.sectors > 1 else 0),
            patchiness=np.zeros((self.cells.grid.sectors * self.shining, len(self.cells.radius))),
            steady_rings=(),
            **smooth,
        )

    def prior(self, parameters: Parameters) -> Gaussian:
        """On `parameters.vector`."""
        slots, priors = parameters.slots, self.priors
        parts = [(slots.phase, self._phase_prior), *((getattr(slots, n), p) for n, p in self._smooth_priors.items())]
        parts += [(own, self._cloud_prior(cloud)) for own, cloud in zip(slots.clouds, parameters.clouds, strict=True)]
        parts += [(own, self._steady_ring_prior(own)) for own in slots.steady_rings]
        given = self.shining and _has_spectrum(self.cells)
        colour = priors.grains.colour_given_spectrum if given else priors.grains.colour
        parts.append((slots.colour, _alike(0.0, colour, len(slots.colour))))
        typical, width = math.log(priors.grains.typical_source_distance), priors.grains.source_distance
        parts.append((slots.log_source_distance, _alike(typical, width, len(slots.log_source_distance))))
        parts.append((slots.log_map_scale, _alike(0.0, priors.map_scale, len(slots.log_map_scale))))
        parts.append((slots.centre, _alike(0.0, priors.centre, len(slots.centre))))
        terms = len(slots.haze_pattern)
        parts.append((slots.haze_pattern, Gaussian.independent(np.zeros(terms), priors.cloud.pattern_widths(terms))))
        if len(slots.haze):
            parts.append((slots.haze, self._haze_prior))
        if len(slots.patchiness):
            parts.append((slots.patchiness, self._patchiness_prior))
        if isinstance(self.source, LatentCurve):
            parts.append((slots.log_rate, self.source.prior))
            for own, monitor in zip(slots.monitors, self.source.monitors, strict=True):
                widths = [SourcePrior.level, monitor.offset_width]
                parts.append((own, Gaussian.independent(flattened(monitor.guess), widths)))

        size = len(parameters.vector)
        mean, precision = np.zeros(size), np.zeros((size, size))
        for own, part in parts:
            if len(index := flattened(own)):
                run = slice(index[0], index[-1] + 1)
                mean[run], precision[run, run] = part.mean, part.precision
        return Gaussian(mean=mean, precision=precision, log_determinant=sum(p.log_determinant for _, p in parts))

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
        prior, knots = self.priors.haze, haze.SPLINE.knots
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
