"""How much dust there is: its optical depth at 1 keV and its column, with errors that hold the grains' freedom.

An optical depth is a cloud's column in the fit, times the fitted cross-section summed over all angles, times whatever
says how much light reached the dust. The error of its logarithm is carried from every parameter of those.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xscatter.inference.optimise import Fit
from xscatter.inference.spectrum import depth_at
from xscatter.likelihood import dust
from xscatter.likelihood.parameters import Parameters
from xscatter.likelihood.repeats import HAZE_PLACES
from xscatter.units import Array

ENERGY = 1.0
"""In keV, of the optical depths."""
_ENERGY_SLOPE = 0.2
"""How far grain models differ in the power of energy by which their scattering falls: from 1.6 to 2."""
_WIDE_ANGLES = 0.12
"""How far they differ in ln(optical depth) through angles wider than a field. Beyond 800 keV arcsec lie 17% of the
paper's law, 20% of WD01 and 31% of MRN, and the fitted departure from a law fades where no photons hold it."""
_DEPTH_PER_COLUMN = 0.3
"""How far they differ in ln(scattering per H): MRN, WD01 and ZDA04 give 0.12, 0.17 and 0.09 per magnitude."""
_GLOW_ERROR = 0.15
"""In ln(optical depth) from repeated scattering alone, however bright. The share that scatters twice is a steep power
of energy within each band, and the fit shares that light with the haze and the PSF's wings."""
_VAGUE_DISTANCE = 0.5
"""In ln(distance). A prior on the source that is wider than this is a guess, and may not narrow any error."""
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Logarithm:
    """ln of something, to first order in a fit's parameters."""

    value: float
    gradient: Array
    variance: float = 0.0
    """From what the fit does not hold."""

    def __add__(self, other: Logarithm) -> Logarithm:
        return Logarithm(self.value + other.value, self.gradient + other.gradient, self.variance + other.variance)

    def error(self, covariance: Array) -> float:
        return math.sqrt(max(float(self.gradient @ covariance @ self.gradient), 0) + self.variance)


@dataclass(frozen=True, eq=False)
class Columns:
    """The factors that make up the optical depth and the A_V of some dust."""

    fit: Fit
    to_depth: Logarithm
    to_extinction: Logarithm
    """Each per unit of the fit's own columns."""

    @classmethod
    def of(cls, fit: Fit, scale: Logarithm) -> Columns:
        """`scale` is the A_V per unit column, if the grains were as their law has them."""
        model, parameters, slots = fit.model, fit.parameters, fit.parameters.slots
        own = slots.own[model.own_grains.index] if model.own_grains else np.zeros(0, int)
        depth = by_differences(fit, lambda near: math.log(depth_at(model, near, ENERGY)), np.append(slots.phase, own))
        scale += _patchiness(fit)
        if not len(parameters.phase):
            return cls(fit, to_depth=scale + depth, to_extinction=scale)
        counts = fit.likelihood.prediction.echo.sum(axis=(1, 2, 3)) + 1e-30
        away = np.average(np.log(model.cells.grid.bands.echo_energy / ENERGY), weights=counts)
        to_depth = scale + replace(depth, variance=float(_ENERGY_SLOPE * away) ** 2 + _WIDE_ANGLES**2)

        def per_depth(near: Parameters) -> float:
            return -math.log(depth_at(model, replace(near, phase=np.zeros(0)), ENERGY))

        by_law = replace(by_differences(fit, per_depth, own), variance=_DEPTH_PER_COLUMN**2)
        return cls(fit, to_depth=to_depth, to_extinction=to_depth + by_law)

    def of_dust(self, clouds: Sequence[int], *, haze: bool = False) -> Logarithm:
        """The fit's own column of these clouds together, averaged around the source."""
        model, parameters, slots = self.fit.model, self.fit.parameters, self.fit.parameters.slots
        by_slot, total = np.zeros(len(parameters.vector)), 1e-300
        for index in clouds:
            column = float(np.exp(dust.cloud_log_column(parameters.clouds[index], model.cells)).mean())
            by_slot[slots.clouds[index].log_column], total = column, total + column
        if haze and len(parameters.haze):
            run = model.haze_density(parameters, HAZE_PLACES) * np.gradient(HAZE_PLACES)
            run *= model.haze_factor(parameters).mean()
            by_slot[slots.haze], total = dust.HAZE_SPLINE.basis(HAZE_PLACES) @ run, total + float(run.sum())
        return Logarithm(math.log(total), by_slot / total)


def scale_from_own_counts(fit: Fit) -> Logarithm:
    """For a source in the same files: the factors on the echo in each band, as its counts weigh them."""
    counts = fit.likelihood.prediction.echo.sum(axis=(1, 2, 3)) + 1e-30
    return _mean_factor(fit, fit.parameters.slots.colour, counts)


def scale_from_repeats(fit: Fit) -> Logarithm:
    """From the share of the light that has scattered again."""
    (slot,) = fit.parameters.slots.log_column_scale
    return Logarithm(float(fit.parameters.vector[slot]), np.eye(1, len(fit.gradient), slot)[0], _GLOW_ERROR**2)


def by_differences(fit: Fit, logarithm: Callable[[Parameters], float], slots: Array) -> Logarithm:
    """Of a function that depends on the parameters at these slots alone."""
    parameters, gradient = fit.parameters, np.zeros(len(fit.gradient))
    value = logarithm(parameters)
    for slot in slots:
        nudged = parameters.with_vector(parameters.vector + _NUDGE * np.eye(1, len(gradient), slot)[0])
        gradient[slot] = (logarithm(nudged) - value) / _NUDGE
    return Logarithm(value, gradient)


def guesses_source_distance(fit: Fit) -> bool:
    """Whether the scattering angles rest on a distance that nothing but the halo's width constrains."""
    slots = fit.parameters.slots.log_source_distance
    return any(fit.prior.precision[slot, slot] < _VAGUE_DISTANCE**-2 for slot in slots)


def covariance_without_guesses(fit: Fit, overdispersion: float) -> Array:
    """A nearer source narrows a halo as larger grains do, so a vague prior on its distance is taken out."""
    covariance = fit.covariance
    if guesses_source_distance(fit):
        (slot,) = fit.parameters.slots.log_source_distance
        precision = fit.prior.precision[slot, slot]
        from_data = max(1 - precision * covariance[slot, slot], 1e-9)
        covariance = covariance + np.outer(covariance[slot], covariance[slot]) * precision / from_data
    return covariance * overdispersion


def _patchiness(fit: Fit) -> Logarithm:
    if not len(fit.parameters.patchiness):
        return Logarithm(0.0, np.zeros(len(fit.gradient)))
    counts = fit.likelihood.prediction.echo.sum(axis=(0, 2)) + 1e-30
    return _mean_factor(fit, fit.parameters.slots.patchiness.ravel(), counts.ravel())


def _mean_factor(fit: Fit, slots: Array, counts: Array) -> Logarithm:
    """Of factors whose logarithms are at these slots, and which act on these counts."""
    gradient = np.zeros(len(fit.gradient))
    gradient[slots] = counts / counts.sum()
    return Logarithm(float(gradient @ fit.parameters.vector), gradient)
