"""A fit's counts, told apart by where they come from and by the angle through which they were scattered."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from xscatter.estimators.profile import unit_cloud
from xscatter.fit.calibration import source_fluence
from xscatter.inference.optimise import Fit
from xscatter.likelihood import dust, shapes
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.response import cloud_counts, echo_of
from xscatter.likelihood.scattering import LOG_ANGLES
from xscatter.units import Array

_TINY = 1e-300
_FAINTEST = 1e-20
"""Of the phase function's peak. It keeps a ratio finite where grains scatter nothing."""
_HAZE_STEP = 0.02
"""In ln(distance), for adding up the haze."""


@dataclass(frozen=True, eq=False)
class DustLight:
    """The echo from one cloud, or from the haze. Each array has a value for every cell, with all energies together."""

    counts: Array
    """As fitted."""
    log_angle: Array
    """ln of the arcsec through which they were scattered, on average."""
    unit_brightness: Array
    """Counts per second per arcsec² for each count of the source, magnitude of A_V and unit of the phase function."""

    def by_angle(self, values: Array, zone: Array | None = None, zones: int = 1) -> Array:
        """The sum of some values of the cells at each of `LOG_ANGLES`, in each zone: shape (zones, angles)."""
        angles = len(LOG_ANGLES)
        place = np.interp(self.log_angle, LOG_ANGLES, np.arange(angles))
        below = np.minimum(place.astype(int), angles - 2)
        index = below if zone is None else below + angles * zone
        upper = values * (place - below)
        total = np.bincount(index, values - upper, zones * angles) + np.bincount(index + 1, upper, zones * angles)
        return total.reshape(zones, angles)


@dataclass(frozen=True, eq=False)
class Light:
    """All the light of a fit. Its cells are those of the fit's sectors, slices and annuli, in one row."""

    fit: Fit
    dust: tuple[DustLight, ...]
    """One for each of the fit's clouds, and then one for any haze."""
    glow: Array
    """Counts that were scattered in more than one cloud."""
    wings: Array
    extended: Array
    """The halo of what a burst's source sends at other times, and all steady emission."""
    background: Array

    @classmethod
    def of(cls, fit: Fit, source_distance: float) -> Light:
        model, parameters, prediction = fit.model, fit.parameters, fit.likelihood.prediction
        lit = _Lighting(fit, source_distance)
        parts = [lit.cloud(cloud) for cloud in parameters.clouds]
        if len(parameters.haze):
            parts.append(lit.haze(echo_of(replace(model, repeats=None), parameters.with_clouds())))
        return cls(
            fit=fit,
            dust=tuple(parts),
            glow=np.maximum(_all_energies(prediction.echo) - sum(part.counts for part in parts), 0),
            wings=_all_energies(prediction.wings),
            extended=np.maximum(_all_energies(prediction.undelayed - prediction.wings - prediction.background), 0),
            background=_all_energies(prediction.background),
        )

    @property
    def echo(self) -> Array:
        """Without the glow."""
        return np.sum([part.counts for part in self.dust], axis=0)

    @property
    def total(self) -> Array:
        return self.echo + self.others.sum(axis=0)

    @property
    def others(self) -> Array:
        """All that is not a ring, in rows that each have a spectrum of their own."""
        return np.array([self.glow, self.wings, self.extended, self.background])

    @property
    def exposure(self) -> Array:
        """Live seconds times usable arcsec², weighted by each observation's relative effective area."""
        return self.fit.model.cells.effective_exposure.ravel()

    @property
    def photon_cell(self) -> Array:
        return self.fit.model.cells.photon_cell % len(self.wings)

    def of_slices(self, values: Array) -> Array:
        """A value for each slice of time, given to each of its cells."""
        return np.broadcast_to(values[:, None], self.fit.model.cells.exposure.shape).ravel()


def haze_extinction(fit: Fit, haze: Array) -> float:
    """Its column for these coefficients, over the distances at which its echo crossed the field."""
    log_distance = np.arange(*fit.model.log_range, _HAZE_STEP)
    return float(fit.model.haze_density(replace(fit.parameters, haze=haze), log_distance).sum() * _HAZE_STEP)


def _all_energies(counts: Array) -> Array:
    return counts.sum(axis=0).ravel()


@dataclass(frozen=True, eq=False)
class _Lighting:
    fit: Fit
    source_distance: float

    def cloud(self, cloud: Cloud) -> DustLight:
        model, parameters = self.fit.model, self.fit.parameters
        centre = dust.cloud_centres([unit_cloud(cloud)], model.cells, parameters.centre)[0, :, None]
        thickness, slabs = math.exp(cloud.log_thickness), []
        for weight, depth, variance in shapes.slabs(cloud.profile, parameters.own).T:
            share, place = dust.cloud_share(model.geometry, centre + thickness * depth, thickness * variance**0.5)
            slabs.append((weight * share, place))
        return self._light(cloud_counts(model, parameters, cloud), slabs)

    def haze(self, counts: Array) -> DustLight:
        model, parameters = self.fit.model, self.fit.parameters
        column = model.haze_factor(parameters)[:, None, None] * model.haze_column(parameters)
        share = column / max(haze_extinction(self.fit, parameters.haze), _TINY)
        return self._light(counts, [(share, model.geometry.log_distance)])

    def _light(self, counts: Array, slabs: list[tuple[Array, Array]]) -> DustLight:
        """Each slab has the share of the column that every delay and annulus sees, and its ln(effective distance)."""
        model = self.fit.model
        response, moment = np.zeros(()), np.zeros(())
        for share, log_distance in slabs:
            log_stretch = np.log1p(np.exp(log_distance) / self.source_distance)
            log_angle = np.log(dust.true_radius(model.geometry, model.cells.radius, log_distance)) + log_stretch
            scattered = share * np.exp(2 * log_stretch) * self._phase(log_angle)
            response, moment = response + scattered, moment + scattered * log_angle
        brightness, moment = self._seen(response), self._seen(moment)
        log_radius = np.broadcast_to(np.log(model.cells.radius), model.cells.exposure.shape).ravel()
        log_angle = np.where(brightness > _TINY, moment / np.maximum(brightness, _TINY), log_radius)
        return DustLight(_all_energies(counts), log_angle, unit_brightness=brightness / self._phase(log_angle))

    def _phase(self, log_angle: Array) -> Array:
        """As fitted, for all energies together. It weighs the different angles that one cell holds."""
        model, parameters = self.fit.model, self.fit.parameters
        table = (model.band_shares * np.exp(parameters.colour)) @ np.exp(model.phase_table(parameters))
        return np.exp(np.interp(log_angle, LOG_ANGLES, np.log(table + _FAINTEST * table.max())))

    def _seen(self, response: Array) -> Array:
        """Lit by a source of one count, and blurred."""
        model, parameters = self.fit.model, self.fit.parameters
        history = sum(share * model.source.history(parameters, band) for band, share in enumerate(model.band_shares))
        blurred = model.blur.at(parameters.psf).applied(history @ response)
        return blurred.ravel() / source_fluence(model, parameters.log_rate)
