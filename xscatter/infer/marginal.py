"""The posterior of one parameter, from the evidence with that parameter held at several values.

The curvature at the peak is not enough. A light curve that nobody saw can slide in time as a cloud moves, which
costs nothing, though to first order it looks costly. That would make the errors several times too small.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xscatter.infer.nearby import Nearby, loosened
from xscatter.infer.optimise import Fit, Likelihood, maximise
from xscatter.infer.pictures import mean_radius
from xscatter.model.parameters import Cloud
from xscatter.model.priors import Gaussian
from xscatter.model.response import cloud_counts
from xscatter.model.source import LatentCurve
from xscatter.units import Array

_HELD = 0.01
"""The width of the prior that holds the parameter, in units of its error."""
_FIRST_STEP = 2.0
"""In units of its error."""
_FALLEN = 3.2
"""The curve is followed until the log evidence has dropped by this much. Beyond, it goes on as a Gaussian."""
_TOLERANCE = 0.08
_POINTS = 801
_SHARP = 0.01
"""In ln(distance). A cloud known this well hardly trades with the haze.

After an outburst its posterior is Gaussian.
"""
_FEW_COUNTS = 300
"""With fewer, a ring's thickness is uncertain enough to skew its distance's posterior and lengthen the tails."""
_FARTHEST_MOVE = 1.0
"""In ln(distance). A cloud that is this uncertain has no useful distance."""
_STEP_SHRINKAGE = 1.2
"""Each step is at least the way already gone, divided by this, so that a long tail takes few."""
_TAIL_SIGMAS = 4.5
"""How far the curve is continued."""


@dataclass(frozen=True, eq=False)
class Marginal:
    """The evidence near one peak, for a prior that is flat in the parameter."""

    value: Array
    log_evidence: Array
    bounded: bool
    """Whether it falls on both sides."""
    fit: Fit

    @property
    def log_mass(self) -> float:
        return float(special.logsumexp(self.log_evidence)) + math.log(self.value[1] - self.value[0])

    def quantiles(self, levels: Array) -> Array:
        return quantiles_of(self.value, np.exp(self.log_evidence - self.log_evidence.max()), levels)


def quantiles_of(value: Array, density: Array, levels: Array) -> Array:
    total = np.append(0, np.cumsum(np.diff(value) * (density[1:] + density[:-1]) / 2))
    return np.interp(levels * total[-1], total, value)


def cloud_distance(fit: Fit, index: int, variance_factor: float, *, follow: bool) -> Marginal:
    """Of one cloud's ln(effective distance). It is taken as Gaussian for a bright echo of a past that was seen."""
    model, source = fit.model, fit.model.source
    slot, cloud = fit.parameters.slots.clouds[index].log_distance, fit.parameters.clouds[index]
    rough = fit.errors.clouds[index].log_distance > _SHARP
    faint = cloud_counts(model, fit.parameters, cloud).sum() < _FEW_COUNTS
    follow &= faint or (isinstance(source, LatentCurve) and (model.shining or rough))
    if follow:
        likelihood = None if rough else Nearby(fit).likelihood(loosened(fit.parameters, cloud))
        found = marginal(fit, slot, variance_factor, _FARTHEST_MOVE, likelihood)
    else:
        found = _gaussian(fit, slot, variance_factor, _FARTHEST_MOVE)
    low, middle, high = found.quantiles(np.array([0.16, 0.5, 0.84]))
    timing_error = source.timing_error if isinstance(source, LatentCurve) else 0.0
    widening = math.hypot(1, 2 * timing_error / (high - low))
    centre = middle - _shift_within_sectors(fit, cloud)
    return replace(found, value=centre + (found.value - middle) * widening)


def _shift_within_sectors(fit: Fit, cloud: Cloud) -> float:
    """A lopsided cloud's photons favour one side of each sector, which a tilt makes nearer or farther."""
    if not len(cloud.tilt) or len(cloud.pattern) < 2:
        return 0.0
    sector = 2 * math.pi / fit.model.cells.grid.sectors
    return float(cloud.tilt @ cloud.pattern[:2]) / 2 * mean_radius(fit, cloud) / 60 * sector**2 / 12


def marginal(
    fit: Fit, slot: int, variance_factor: float, reach: float, likelihood: Likelihood | None = None
) -> Marginal:
    """Of the parameter at `slot`, whose prior must be its own, out to `reach` on each side of the peak."""
    centre, error = float(fit.parameters.vector[slot]), math.sqrt(fit.covariance[slot, slot])
    step, width = min(_FIRST_STEP * error * math.sqrt(variance_factor), reach / 3), _HELD * error
    middle = replace(fit, prior=_holding(fit.prior, slot, centre, width))
    points, bounded = {centre: (middle.log_evidence + middle.gain) / variance_factor}, True
    for side in (-1, 1):
        last, offset = fit, 0.0
        per_unit = fit.covariance[slot] / fit.covariance[slot, slot]
        while offset < reach:
            offset += max(step, offset / _STEP_SHRINKAGE)
            value, before = centre + side * offset, last.parameters.vector
            start = fit.parameters.with_vector(before + per_unit * (value - before[slot]))
            held = _holding(fit.prior, slot, value, width)
            last = maximise(fit.model, start, _TOLERANCE, prior=held, likelihood=likelihood, drag=fit.drag)
            per_unit = (last.parameters.vector - before) / (value - before[slot])
            points[value] = (last.log_evidence + min(last.gain, 1.0)) / variance_factor
            if points[value] < max(points.values()) - _FALLEN:
                break
        else:
            bounded = False
    values = np.array(sorted(points))
    grid, curve = _interpolated(values, np.array([points[value] for value in values]))
    return Marginal(value=grid, log_evidence=curve, bounded=bounded, fit=fit)


def _gaussian(fit: Fit, slot: int, variance_factor: float, widest: float) -> Marginal:
    """From the curvature at the peak alone."""
    error, sigmas = math.sqrt(fit.covariance[slot, slot] * variance_factor), np.linspace(-5, 5, _POINTS)
    value = fit.parameters.vector[slot] + min(error, widest) * sigmas
    return Marginal(value=value, log_evidence=fit.log_evidence - sigmas**2 / 2, bounded=error < widest, fit=fit)


def _holding(prior: Gaussian, slot: int, value: float, width: float) -> Gaussian:
    mean, precision = prior.mean.copy(), prior.precision.copy()
    mean[slot], precision[slot, slot] = value, width**-2
    change = math.log(precision[slot, slot] / prior.precision[slot, slot])
    return Gaussian(mean=mean, precision=precision, log_determinant=prior.log_determinant + change)


def _interpolated(values: Array, log_evidence: Array) -> tuple[Array, Array]:
    """In the signed root of the fall from the peak, which is a straight line for a Gaussian."""
    best = int(np.clip(np.argmax(log_evidence), 1, len(values) - 2))
    around = slice(best - 1, best + 2)
    parabola = np.polynomial.Polynomial.fit(values[around], log_evidence[around], 2)
    nearby = np.linspace(values[best - 1], values[best + 1], 201)
    peak = nearby[np.argmax(parabola(nearby))]
    top = max(float(np.clip(parabola(peak), None, log_evidence.max() + 1)), float(log_evidence.max()))
    sigmas = np.sign(values - peak) * np.sqrt(2 * (top - log_evidence))
    # Each tail goes on at the gentler of its last slope and its mean one.
    span = np.ptp(values)
    slopes = np.abs(sigmas[[0, -1]]) / np.maximum(np.abs(values[[0, -1]] - peak), 1e-3 * span)
    slopes = np.clip(np.abs(np.diff(sigmas) / np.diff(values))[[0, -1]], slopes / 3, slopes)
    extra = np.minimum(np.maximum(_TAIL_SIGMAS - np.abs(sigmas[[0, -1]]), 0.1) / np.maximum(slopes, 1e-300), span)
    ends = values[[0, -1]] + [-1, 1] * extra
    grid = np.linspace(ends[0], ends[1], _POINTS)
    tails = sigmas[[0, -1]] + [-1, 1] * extra * slopes
    return grid, top - np.interp(grid, [ends[0], *values, ends[1]], [tails[0], *sigmas, tails[1]]) ** 2 / 2
