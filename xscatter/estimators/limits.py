"""The most counts that a thin screen could have given, at each distance, and the error of a cloud's own counts.

A trial screen is added to the finished fit, and every other parameter is let follow it to first order. That gives its
counts and their variance. They are then read as one counting experiment with the same variance and the same growth of
variance with the signal, so that the limit is right for a few photons as well as for many.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xscatter.inference.optimise import Fit
from xscatter.inference.stack import ring_resolution
from xscatter.likelihood.extension import Extension
from xscatter.likelihood.jacobian import Jacobian
from xscatter.likelihood.parameters import DARK, Cloud, flattened
from xscatter.likelihood.response import cloud_counts, trial_counts
from xscatter.likelihood.source import Burst
from xscatter.units import Array

CONFIDENCE = 0.95
_TRIAL_CELLS = 3e6
"""Trial screens times cells. It keeps the limits to a small part of a fit's time."""
_FEWEST_TRIALS, _MOST_TRIALS = 100, 300
_WIDEST_STEP = 0.2
"""In ln(distance). Over it the brightness of dust changes little."""
_LASTING_STEP = 0.1
"""The cells of a source that lasts resolve no finer step."""
_THICKNESS_PER_STEP = 0.6
"""A trial this thick sees all the counts of a thin screen half a step away, so the limits hold between trials too."""
_DEEPEST_DEFICIT = 2.0
"""In sigma. Fewer counts than that are more likely a fault of the model, and may not tighten a limit."""
_LEAST_SEEN = 1e-4
"""Of the counts of the best-seen trial. A screen that gives fewer has its echo outside the field."""
_NEAR = 2.0
"""In steps and thicknesses: a cloud within it may be holding the light of a trial screen."""


@dataclass(frozen=True, eq=False)
class CountLimits:
    log_distance: Array
    """ln of each trial's effective distance in pc."""
    step: Array
    """The width in ln(distance) for which each stands."""
    counts: Array


def count_limits(fit: Fit, overdispersion: float, within: tuple[float, float]) -> CountLimits:
    """At effective distances whose logarithms are `within` a range. They include any cloud that was found there."""
    edges = _edges(fit, within)
    centres, steps = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    if not len(centres):
        return CountLimits(centres, steps, np.zeros(0))
    clouds = [Cloud(centre, math.log(_THICKNESS_PER_STEP * step), 0.0) for centre, step in np.c_[centres, steps]]
    trials = trial_counts(replace(fit.model, repeats=None), fit.parameters, clouds)
    totals = trials.sum(axis=(1, 2, 3, 4))
    seen = totals > _LEAST_SEEN * totals.max()
    trials = trials[seen]
    trials /= totals[seen, None, None, None, None]
    centres, steps = centres[seen], steps[seen]

    measure = _Trials.of(fit, trials, overdispersion)
    of_clouds = flattened(fit.parameters.slots.clouds)
    columns = np.array([cloud.log_column for cloud in fit.parameters.slots.clouds], int)
    held = _holding(fit.covariance, of_clouds)
    credited = measure.seen_of(columns, held).clip(min=0)
    near, found = np.zeros(credited.shape, bool), np.zeros(len(centres))
    for index, cloud in enumerate(fit.parameters.clouds):
        away = np.abs(centres - cloud.log_distance) / (steps + math.exp(cloud.log_thickness))
        near[index] = away < _NEAR
        # A cloud's own light lowers the weight of its cells, so a trial that is thicker would see too little of it.
        counts = float(cloud_counts(fit.model, fit.parameters, cloud).sum())
        credited[index] = np.maximum(credited[index], (away < 1) * (counts + math.sqrt(counts)))
        if len(centres) and math.exp(cloud.log_thickness) < steps[nearest := np.argmin(away)] and away[nearest] < 1:
            # A thin cloud is itself such a screen, whatever a thicker trial makes of the counts beside it.
            found[nearest] += counts + special.ndtri(CONFIDENCE) * counts_error(fit, index, overdispersion)
    # Either bound holds. The first is the tighter on a cloud, and the second away from those whose echoes overlap it.
    with_clouds_held = measure.limits(held, credited.sum(axis=0))
    with_clouds_free = measure.limits(fit.covariance, np.sum(credited * near, axis=0))
    all_counts = _poisson_limit(np.array(fit.model.cells.counts.sum()), np.array(0.0))
    limits = np.maximum(np.minimum(with_clouds_held, with_clouds_free), found)
    return CountLimits(centres, steps, np.minimum(limits, all_counts))


def _edges(fit: Fit, within: tuple[float, float]) -> Array:
    """Of bins in ln(effective distance) that are as narrow as a ring, or as near to that as their number allows."""
    model = fit.model
    low, high = max(model.log_range[0], within[0]), min(model.log_range[1], within[1])
    if not low < high:
        return np.zeros(1)
    fine = np.linspace(low, high, 2000)
    sharpest = ring_resolution(model, fine) if isinstance(model.source, Burst) else np.full(len(fine), _LASTING_STEP)
    most = np.clip(_TRIAL_CELLS / model.cells.counts.size, _FEWEST_TRIALS, _MOST_TRIALS)
    widening = max(np.trapezoid(1 / sharpest, fine) / most, 1.0)
    number = np.cumsum(np.append(0, np.diff(fine) / np.minimum(widening * sharpest[1:], _WIDEST_STEP)))
    return np.interp(np.linspace(0, number[-1], max(math.ceil(number[-1]), 2) + 1), number, fine)


def _holding(covariance: Array, slots: Array) -> Array:
    """The covariance when the parameters at these slots may not move."""
    if not len(slots):
        return covariance
    inverse = np.linalg.pinv(covariance[np.ix_(slots, slots)], hermitian=True)
    return covariance - covariance[:, slots] @ inverse @ covariance[slots]


@dataclass(frozen=True, eq=False)
class _Trials:
    """What the likelihood says of trial screens of one count each."""

    fit: Fit
    overdispersion: float
    score: Array
    information: Array
    cross: Array
    """The information between the fit's parameters (rows) and the trials."""
    unit: Array
    """The variance that each of a trial's own counts adds to its estimate: 1 if its cells have equal weights."""

    @classmethod
    def of(cls, fit: Fit, trials: Array, overdispersion: float) -> _Trials:
        extension = Extension.by(trials, fit.model, fit.parameters)
        information = np.diag(extension.information)
        flat = trials.reshape(len(trials), -1)
        third = np.einsum("tc,tc,tc,c->t", flat, flat, flat, (fit.likelihood.prediction.total.ravel() + 1e-30) ** -2.0)
        return cls(
            fit=fit,
            overdispersion=overdispersion,
            score=extension.score,
            information=information,
            cross=extension.cross,
            unit=np.maximum(third / information**2, 1.0),
        )

    def variance(self, covariance: Array) -> Array:
        """Of each trial's counts, when the other parameters have this freedom."""
        left = self.information - np.sum(self.cross * (covariance @ self.cross), axis=0)
        return 1 / np.maximum(left, 1e-6 * self.information)  # single precision leaves no more than this

    def seen_of(self, slots: Array, covariance: Array) -> Array:
        """The counts that each trial would take over from the light whose logarithm is at each slot (rows)."""
        shared = self.fit.likelihood.information[slots] @ covariance @ self.cross
        return (self.cross[slots] - shared) * self.variance(covariance)

    def limits(self, covariance: Array, credited: Array) -> Array:
        variance = self.variance(covariance)
        counts = (self.score - self.fit.gradient @ covariance @ self.cross) * variance
        variance = variance * self.overdispersion
        counts = np.maximum(counts, -_DEEPEST_DEFICIT * np.sqrt(variance)) + credited
        unit = self.unit * self.overdispersion
        background = variance / unit**2
        return unit * _poisson_limit(np.maximum(background + counts / unit, 0), background)


def _poisson_limit(counts: Array, background: Array) -> Array:
    """On a signal that cannot be negative, and has a flat prior. With no counts at all it is 3.0."""
    beyond = (1 - CONFIDENCE) * special.gammaincc(counts + 1, background)
    return special.gammainccinv(counts + 1, beyond) - background


def counts_error(fit: Fit, index: int, overdispersion: float) -> float:
    """One sigma of a cloud's counts, from every parameter that they depend on."""
    model = replace(fit.model, repeats=None, own_light=(), own_halo=None)
    slots, none = fit.parameters.slots, np.zeros(0, int)
    cloud, wings = fit.parameters.clouds[index], fit.parameters.wings
    no_wings = replace(wings, level=wings.level - DARK)  # a piled source's follow its light curve, as an echo does
    alone = replace(fit.parameters, clouds=(cloud,), haze=np.zeros(0), wings=no_wings)
    jacobian = Jacobian.at(model, alone)
    gradient = np.zeros(len(fit.gradient))
    gradient[flattened(replace(slots, clouds=(slots.clouds[index],), haze=none))] = jacobian.projected(jacobian.noise)
    of_echo = np.zeros(len(gradient), bool)
    of_echo[flattened((slots.clouds[index], *(getattr(slots, name) for name in _ON_AN_ECHO)))] = True
    relative = gradient * of_echo / max(jacobian.prediction.echo.sum(), 1e-300)
    counts = float(cloud_counts(fit.model, fit.parameters, cloud).sum())
    return math.sqrt(max(counts**2 * float(relative @ fit.covariance @ relative), counts) * overdispersion)


def signal_to_noise(fit: Fit) -> Array:
    """Each cloud's counts over their error."""
    clouds = enumerate(fit.parameters.clouds)
    ratios = [cloud_counts(fit.model, fit.parameters, own).sum() / counts_error(fit, one, 1.0) for one, own in clouds]
    return np.nan_to_num(ratios) + 1e-300


_ON_AN_ECHO = (
    *("log_rate", "missed_flares", "phase", "colour", "log_source_distance"),
    *("centre", "patchiness", "dispersion", "own"),
)
"""The fields of `Parameters` that change a cloud's counts, besides its own."""
