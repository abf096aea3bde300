"""The posterior of one cloud's effective distance."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from xscatter.estimators.alternatives import with_neighbour
from xscatter.estimators.cloud_thickness import depths, may_be_deeper
from xscatter.estimators.pictures import mean_radius
from xscatter.inference.marginal import Marginal, gaussian, marginal
from xscatter.inference.nearby import Nearby, loosened
from xscatter.inference.optimise import Fit, Likelihood
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.response import cloud_counts
from xscatter.likelihood.source import LatentCurve

_SHARP = 0.01
"""In ln(distance). A cloud known this well hardly trades with the haze."""
_FEW_COUNTS = 300
"""With fewer, a ring's thickness is uncertain enough to skew its distance's posterior and lengthen the tails."""
_STRONG_RING = 300.0
"""A gain in log posterior, of about 25 sigma. A weaker ring can slide further than its curvature says, by thickening
or by trading light with its neighbour."""
_ONE_SIDED = 0.5
"""A correlation of distance with thickness. It is this strong when only one side of a ring's profile is clear, as at
the field's edge. However bright the ring is, it can then be a deeper one that lies further that way."""
_STRAYED, _PEAKS_SHARE = (1.0, 3.0), 0.6
"""As a traced median moves between these sigmas from the peak, the peak gets up to this share of the probability. The
median then stays within about a sigma of it, and the 68% interval still reaches the other place."""
_FARTHEST_MOVE = 1.0
"""In ln(distance). A cloud that is this uncertain has no useful distance."""


def cloud_distance(fit: Fit, index: int, overdispersion: float, *, follow: bool, gain: float = math.inf) -> Marginal:
    """Of one cloud's ln(effective distance). It is taken as Gaussian for a bright echo of a past that was seen.

    `gain` is the log posterior that would be lost without the cloud.
    """
    slot, cloud = fit.parameters.slots.clouds[index].log_distance, fit.parameters.clouds[index]
    found = gaussian(fit, slot, overdispersion, _FARTHEST_MOVE)
    follow = follow and _may_be_skewed(fit, index, gain)
    if follow:
        traced = marginal(fit, slot, overdispersion, _FARTHEST_MOVE, _quick_likelihood(fit, index))
        found = traced if fit.model.persistent else _kept_at_peak(traced, peak=found)
    low, middle, high = found.quantiles(np.array([0.16, 0.5, 0.84]))
    error = (high - low) / 2
    widening = _at_any_depth(fit, index, overdispersion, error) / error if follow else 1.0
    found = replace(found, value=middle - _shift_within_sectors(fit, cloud) + (found.value - middle) * widening)
    return found.with_error(math.hypot(fit.model.source.mistiming.mean, _from_shape(fit, cloud)))


def _may_be_skewed(fit: Fit, index: int, gain: float) -> bool:
    """Whether the curvature at the peak may fail to describe this cloud's distance."""
    model, cloud = fit.model, fit.parameters.clouds[index]
    if isinstance(model.source, LatentCurve) and (model.persistent or _is_rough(fit, index)):
        return True
    if _is_one_sided(fit, index):
        return True
    return bool(gain < _STRONG_RING or cloud_counts(model, fit.parameters, cloud).sum() < _FEW_COUNTS)


def _is_rough(fit: Fit, index: int) -> bool:
    return bool(fit.errors.clouds[index].log_distance > _SHARP)


def _quick_likelihood(fit: Fit, index: int) -> Likelihood | None:
    """One in which only this cloud and its neighbour are exact, if the rest will hardly move."""
    if _is_rough(fit, index):
        return None
    moving = (fit.parameters.clouds[one] for one in with_neighbour(fit.parameters.clouds, index))
    return Nearby(fit).likelihood(loosened(fit.parameters, *moving))


def _kept_at_peak(traced: Marginal, peak: Marginal) -> Marginal:
    """A ring's traced posterior, with more weight on the fit's own `peak` the further it has strayed from that.

    Far from a peak Laplace's evidence is rough. It may lengthen the interval, but the screen that is described is the
    one that was fitted.
    """
    low, middle, high = peak.quantiles(np.array([0.16, 0.5, 0.84]))
    sigmas = abs(float(traced.quantiles(np.array(0.5))) - middle) / ((high - low) / 2)
    share = float(np.interp(sigmas, _STRAYED, (0, _PEAKS_SHARE)))
    return traced.mixed_with(peak, share) if share else traced


def _is_one_sided(fit: Fit, index: int) -> bool:
    slots, errors = fit.parameters.slots.clouds[index], fit.errors.clouds[index]
    covariance = fit.covariance[slots.log_distance, slots.log_thickness]
    return bool(abs(covariance) > _ONE_SIDED * errors.log_distance * errors.log_thickness)


def _at_any_depth(fit: Fit, index: int, overdispersion: float, traced: float) -> float:
    """The error of ln(distance), of which `traced` is that near the fitted thickness. A deeper cloud is less sharp."""
    if not may_be_deeper(fit, index):
        return traced
    found = depths(fit, index, overdispersion)
    return math.hypot(max(traced, found.rms(found.distance_error)), found.rms(found.shift))


def _from_shape(fit: Fit, cloud: Cloud) -> float:
    """How far a deep cloud's centre would move if it were Gaussian in distance, and not in ln(effective distance)."""
    if cloud.profile:
        return 0.0
    share_of_the_way = 1 / (1 + fit.model.source_distance_of(fit.parameters) / math.exp(cloud.log_distance))
    return abs(1 - 2 * share_of_the_way) * math.exp(2 * cloud.log_thickness) / 2


def _shift_within_sectors(fit: Fit, cloud: Cloud) -> float:
    """A lopsided cloud's photons favour one side of each sector, which a tilt makes nearer or farther."""
    if not len(cloud.tilt) or len(cloud.pattern) < 2:
        return 0.0
    sector = 2 * math.pi / fit.model.cells.grid.sectors
    return float(cloud.tilt @ cloud.pattern[:2]) / 2 * mean_radius(fit, cloud) / 60 * sector**2 / 12
