"""The posterior of one cloud's thickness, and what it does to the cloud's distance.

A thickness adds to the blur in quadrature, so data that seem to measure one often allow none at all. Before a lasting
source they often allow far more too, since the unseen past can vary faster to make up for it. The curvature at the peak
shows neither tail.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from xscatter.inference.optimise import Fit, maximise
from xscatter.models.dust import FARTHEST_GALACTIC
from xscatter.physics.geometry import dust_distance
from xscatter.units import Array

_SIGMAS = np.linspace(-6, 6, 601)
_FARTHEST = 8.0
"""In ln(thickness) from the peak. No cloud is thinner or thicker than that."""
_WELL_MEASURED = 0.25
"""An error in ln(thickness), below which the curvature describes it."""
_LONGEST_STEP, _STEP_IN_ERRORS = 0.7, 1.5
"""In ln(thickness), between the fits that trace it: the shorter of the two is taken."""
_THICKEST = math.log(0.6)
"""In ln(distance). A deeper cloud would be haze."""
_FALLEN = 2.0
"""The tracing stops when the log evidence has dropped by this much."""
_MOST_STEPS = 6
"""Of each fit. One that needs more is far down the tail."""


class _Held(NamedTuple):
    """A fit with the thickness held, or several of them as columns."""

    step: Array
    """In ln(thickness), from the peak."""
    log_evidence: Array
    log_distance: Array
    distance_error: Array


_traced: WeakKeyDictionary[Fit, dict[int, _Held]] = WeakKeyDictionary()
"""What `_deeper` gave, for as long as the fit lasts. A cloud's distance and its thickness both ask for it."""


@dataclass(frozen=True, eq=False)
class Depths:
    """The thicknesses that one cloud may have."""

    step: Array
    """In ln(thickness), from the peak."""
    density: Array
    shift: Array
    distance_error: Array
    """How far the cloud's ln(distance) moves at each, and its error there, from the curvature."""

    def rms(self, values: Array) -> float:
        return math.sqrt(np.trapezoid(self.density * values**2, self.step) / np.trapezoid(self.density, self.step))


def is_galactic(fit: Fit, log_distance: float) -> bool:
    """Only then can a cloud's depth be a noticeable share of its distance."""
    source_distance = fit.model.source_distance_of(fit.parameters)
    return bool(dust_distance(np.exp(log_distance), source_distance) < FARTHEST_GALACTIC)


def may_be_deeper(fit: Fit, index: int) -> bool:
    """Whether a cloud's thickness must be traced out."""
    is_loose = fit.errors.clouds[index].log_thickness > _WELL_MEASURED
    return bool(fit.model.persistent and is_loose and is_galactic(fit, fit.parameters.clouds[index].log_distance))


def thickness_error(fit: Fit, index: int, overdispersion: float) -> float:
    """The r.m.s. of the posterior about the fitted thickness, as a fraction of that thickness."""
    if not fit.errors.clouds[index].log_thickness:  # it is fixed
        return 0.0
    found = depths(fit, index, overdispersion)
    return found.rms(np.expm1(found.step))


def depths(fit: Fit, index: int, overdispersion: float) -> Depths:
    """Of a cloud whose thickness is free."""
    slot, errors = fit.parameters.slots.clouds[index].log_thickness, fit.errors.clouds[index]
    prior_precision = float(fit.prior.precision[slot, slot])
    gradient = float(fit.prior.precision[slot] @ (fit.parameters.vector - fit.prior.mean))  # it balances the prior's
    step = np.union1d(errors.log_thickness * math.sqrt(overdispersion) * _SIGMAS, _FARTHEST * _SIGMAS / _SIGMAS[-1])
    step = step[np.abs(step) <= _FARTHEST]
    log_likelihood = _from_curvature(fit, index, step, gradient)
    shift, distance_error = np.zeros(len(step)), np.full(len(step), errors.log_distance)
    if may_be_deeper(fit, index):
        held = _deeper(fit, index, overdispersion)
        traced = np.interp(step, held.step, held.log_evidence - held.log_evidence[0], right=-math.inf)
        log_likelihood = np.where(step > 0, traced, log_likelihood)
        shift = np.interp(step, held.step, held.log_distance - held.log_distance[0])
        distance_error = np.interp(step, held.step, held.distance_error)
    log_density = log_likelihood / overdispersion - gradient * step - prior_precision * step**2 / 2
    return Depths(step, np.exp(log_density - log_density.max()), shift, distance_error * math.sqrt(overdispersion))


def _from_curvature(fit: Fit, index: int, step: Array, gradient: float) -> Array:
    """The log-likelihood, taken as Gaussian in the logarithm of the thickness and the blur together.

    That width follows from the errors: a bump's place is known to its width over its signal-to-noise ratio, and the
    logarithm of its width to one over √2 times that ratio.
    """
    slot, errors = fit.parameters.slots.clouds[index].log_thickness, fit.errors.clouds[index]
    # With next to no information, a gradient toward more thickness would be followed without end.
    information = max(errors.log_thickness**-2 - fit.prior.precision[slot, slot], max(gradient, 0) ** 2, 1e-9)
    thickness, place_error = math.exp(fit.parameters.vector[slot]), errors.log_distance or math.inf
    width = max(thickness / place_error * math.sqrt(2 / information), 1.0)  # in thicknesses
    felt = width**2 / 2 * np.log1p(np.expm1(2 * step) / width**2)
    return gradient * felt - information * felt**2 / 2


def _deeper(fit: Fit, index: int, overdispersion: float) -> _Held:
    """Fits from the peak to ever greater thicknesses, each started from the last."""
    if index in (known := _traced.setdefault(fit, {})):
        return known[index]
    slot = fit.parameters.slots.clouds[index].log_thickness
    peak = float(fit.parameters.vector[slot])
    stride = min(_LONGEST_STEP, _STEP_IN_ERRORS * fit.errors.clouds[index].log_thickness)

    def described(held: Fit) -> tuple[float, ...]:
        cloud, errors = held.parameters.clouds[index], held.errors.clouds[index]
        log_evidence = held.log_evidence + min(held.gain, 1.0)
        return cloud.log_thickness - peak, log_evidence, cloud.log_distance, errors.log_distance

    held = replace(fit, prior=fit.prior.with_fixed(slot, peak))
    rows = [described(held)]
    for log_thickness in np.arange(peak + stride, _THICKEST, stride):
        prior = fit.prior.with_fixed(slot, log_thickness)
        start = fit.parameters.with_vector(prior.allowed(held.parameters.vector))
        held = maximise(
            fit.model, start, prior=prior, determinant_gradient=fit.determinant_gradient, most_steps=_MOST_STEPS
        )
        rows.append(described(held))
        heights = _Held(*np.transpose(rows)).log_evidence
        if heights[-1] < heights.max() - _FALLEN * overdispersion:
            break
    known[index] = _Held(*np.transpose(rows))
    return known[index]
