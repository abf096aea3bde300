"""Checks on what a burst's rings are measured from: its time, and their centre."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xscatter.estimators.clouds import Selector
from xscatter.estimators.motion import is_seen_to_grow
from xscatter.estimators.pictures import mean_radius
from xscatter.estimators.rings import choose_rings, recut
from xscatter.inference.misfit import overdispersion
from xscatter.inference.optimise import EXACT, Fit, maximise
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.extension import Extension
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.response import cloud_counts
from xscatter.likelihood.setup import Assumed, burst_cells, burst_model
from xscatter.likelihood.source import Burst, LatentCurve
from xscatter.units import Array

_MOST_STEPS = 8
_MOST_BINS = 2000
_MOST_GROWTH = 2.0
"""In ln(radius), from the first slice to the last."""
_ROUGH_LEVEL = 1e-3
"""In log posterior per count. Lining rings up needs only a rough level under them."""
_CLEARLY_BETTER = 1.15
"""The factor by which rings must line up better at another time for it to be worth a fit."""
_MOST_CENTRE_STEPS = 12
_SETTLED = 0.3
"""A step of the centre shorter than this share of its error is the last."""
_FARTHEST_CENTRE, _FARTHEST_POINTING = 4.0, 6.0
"""The centre is sought out to that many sigmas of the PSF, or that many arcsec if more."""
_ASTRAY = 2.0
"""Steps that take it this many times as far have left the source."""
_MOVED_SIGMAS = 3.0
_PLACE = ("time", "radius", "azimuth")
_LONGEST_TIME_STEP = 0.3
"""As a share of the youngest slice's age, over which the first-order step still holds."""
_ZOOM = 2.5
"""Each grid of trial centres is this many times finer than the last."""


@dataclass(frozen=True, eq=False)
class Lateness:
    """What the rings' growth says of the time from which their delays are counted, to first order."""

    seconds: float
    """By which that time should be later."""
    error: float
    parameters_per_second: Array
    """How the best fit would move with it."""


@dataclass(frozen=True)
class FittedTime:
    time: float
    error: float
    sigmas: float
    """By which it beats the time given."""


def lateness(fit: Fit, time: float) -> Lateness:
    """A later burst shortens each slice's delay, which looks like dust that is farther by that fraction."""
    model, parameters = fit.model, fit.parameters
    age = np.maximum(model.cells.time - time, model.cells.length / 2)
    extension = Extension.by((_by_distance(fit) / age[:, None])[None], model, parameters)
    score, information = (float(value.item()) for value in extension.beside(fit.factor, fit.gradient))
    information, response = max(information, 1e-300), -fit.covariance @ extension.cross[:, 0]
    return Lateness(seconds=score / information, error=information**-0.5, parameters_per_second=response)


def time_from_rings(data: DelayData, assumed: Assumed, fit: Fit, time: float, duration: float) -> FittedTime | None:
    """The burst's time as the rings' growth tells it, or None if they cannot.

    With a time that is far off, each observation's rings pass for separate clouds, and that fit can be good.
    So if the rings line up better at some other time, clouds are chosen afresh there.
    """
    if not fit.parameters.clouds:
        return None
    observed = data.halo.good_times
    if not isinstance(fit.model.source, Burst):
        late = lateness(fit, time)
        found = FittedTime(time=time + late.seconds, error=late.error, sigmas=abs(late.seconds) / late.error)
        return _if_told(found, fit, observed.stop[-1] - time)
    cells, recent = fit.model.cells, float(observed.start[0] - observed.span)
    young = burst_cells(data, recent, assumed.centre) if time < recent else cells
    given = fit
    best, best_time, error = _with_free_time(fit, time, duration)
    if (other := _best_aligned(burst_model(data, young, assumed, time), best_time)) is not None:
        # Slices cut for an old burst are too long to show a young one's growth, and evidences need the same cells.
        if young is not cells:
            given = recut(fit, burst_model(data, young, assumed, time, duration))
            best, best_time, error = _with_free_time(given, time, duration)
        afresh = choose_rings(data, assumed, young, Selector(), other, duration).fit
        if afresh.parameters.clouds:
            alternative, other_time, other_error = _with_free_time(afresh, other, duration)
            if alternative.log_evidence > best.log_evidence:
                best, best_time, error = alternative, other_time, other_error
    sigmas = math.sqrt(2 * max(best.log_evidence - given.log_evidence, 0))
    if best is given:
        sigmas = abs(best_time - time) / error
    return _if_told(FittedTime(time=best_time, error=error, sigmas=sigmas), best, observed.stop[-1] - time)


def _if_told(found: FittedTime, fit: Fit, age: float) -> FittedTime | None:
    """Only a ring that is seen to grow tells a time. Any other was placed to suit the time given."""
    factor = overdispersion(fit)
    found = replace(found, error=found.error * math.sqrt(factor), sigmas=found.sigmas / math.sqrt(factor))
    is_told = found.error < age and any(is_seen_to_grow(fit, cloud, factor) for cloud in fit.parameters.clouds)
    return found if is_told else None


def _with_free_time(fit: Fit, time: float, duration: float) -> tuple[Fit, float, float]:
    """Newton's method on the burst's time: the fit, the time and its error. A step within two errors is the last."""
    cells = fit.model.cells
    for _ in range(_MOST_STEPS):
        late = lateness(fit, time)
        youngest = float(np.min((cells.time - time)[cells.time > time]))
        if abs(late.seconds) < 2 * late.error or late.error > youngest:
            break
        step = float(np.clip(late.seconds, -_LONGEST_TIME_STEP * youngest, _LONGEST_TIME_STEP * youngest))
        model = fit.model.with_source(Burst.of(cells, time + step, duration))
        moves = fit.parameters.with_vector(step * late.parameters_per_second).clouds
        clouds = [
            replace(cloud, log_distance=cloud.log_distance + move.log_distance)
            for cloud, move in zip(fit.parameters.clouds, moves, strict=True)
        ]
        fit, time = maximise(model, fit.parameters.with_clouds(*clouds), EXACT), time + step
    else:
        return fit, time, late.error
    return fit, time + late.seconds, late.error


def _best_aligned(model: BinnedModel, known: float) -> float | None:
    """The burst time at which the slices' excesses best correlate, if clearly better than at `known`.

    In ln(radius), every ring of a slice moves by the same half of ln(delay).
    """
    cells = model.cells
    rows = np.flatnonzero((cells.time > known) & cells.exposure.any(axis=(0, 2)))
    if len(rows) < 2 or np.ptp(cells.time[rows]) < 1:
        return None
    dustless = maximise(model, replace(model.start(), haze=np.zeros(0)), tolerance=_ROUGH_LEVEL * cells.counts.sum())
    logs = np.log(cells.edges)
    step = max(2 * min(psf.sigma for psf in cells.psfs) / cells.edges[-1], np.ptp(logs) / _MOST_BINS)
    grid = np.arange(logs[0], logs[-1] + step, step)
    counts, smooth = (
        np.diff([np.interp(grid, logs, np.append(0, np.cumsum(row))) for row in values.sum(axis=(0, 1))[rows]])
        for values in (cells.counts, dustless.likelihood.prediction.total)
    )
    excess, time = (counts - smooth) / np.sqrt((counts + smooth) / 2 + 1), cells.time[rows]

    def correlation(burst: float) -> float:
        shifts: Array = np.rint(np.log((time.max() - burst) / (time - burst)) / (2 * step)).astype(int)
        total = np.zeros(excess.shape[1] + shifts.max())
        for row, shift in zip(excess, shifts, strict=True):
            total[shift : shift + len(row)] += row
        return float(total @ total - np.sum(excess**2))

    tried = time.min() - np.ptp(time) / np.expm1(2 * np.arange(step, _MOST_GROWTH, step))
    best = float(max(tried, key=correlation))
    return best if correlation(best) > _CLEARLY_BETTER * max(correlation(known), 0) else None


def _by_distance(fit: Fit) -> Array:
    """The derivative of the counts when every cloud moves together in ln(distance)."""
    return np.sum([cloud_counts(fit.model, fit.parameters, c, by_distance=True) for c in fit.parameters.clouds], axis=0)


def centre_step(fit: Fit) -> tuple[Array, float]:
    """One Newton step of the centre in arcsec west and north, and the error on each axis."""
    score = _centre_scores(fit)
    covariance = np.linalg.pinv(score @ score.T)
    return covariance @ score.sum(axis=1), float(np.sqrt(np.trace(covariance) / 2))


def _centre_scores(fit: Fit) -> Array:
    """Each photon's pull on the centre, toward west and north.

    Moving the centre toward a photon shortens its radius, which is the same to the likelihood as growing the rings on
    that side.
    """
    cells = fit.model.cells
    outward = -2 * _by_distance(fit) / cells.radius / np.maximum(fit.likelihood.prediction.total, 1e-300)
    return outward.ravel()[cells.photon_cell] * _directions(fit)


def pointing_blur(fit: Fit) -> float:
    """The r.m.s. arcsec by which rings are seen to be blurred, because observations are not centred on them."""
    if fit.model.persistent or not fit.parameters.clouds:
        return 0.0
    cells, scores = fit.model.cells, _centre_scores(fit)
    visit = cells.visit[np.unravel_index(cells.photon_cell, cells.counts.shape)[2]]
    pulls = np.array([np.bincount(visit, axis) for axis in scores])
    information = np.bincount(visit, np.mean(scores**2, axis=0)) + 1e-300
    # An offset d gives a pull of d times the information, and noise gives a variance of the information on each axis.
    excess = np.mean(pulls**2, axis=0) / information - (information > 1e-300)
    return math.sqrt(max(excess.sum(), 0.0) / information.sum())


def sharpest_centre(data: DelayData, time: float, smear: float) -> tuple[float, float]:
    """The centre about which the photons' implied distances pile up most, with no model. It starts the fit.

    `smear` is the r.m.s. seconds that the burst lasted.
    """
    from scipy import ndimage

    photons = [visit.photons[visit.photons.time > time] for visit in data.visits]
    delay, radius, azimuth = (np.concatenate([getattr(one, name) for one in photons]) for name in _PLACE)
    delay, west, north = delay - time, radius * np.cos(azimuth), radius * np.sin(azimuth)
    if not len(delay):
        return 0.0, 0.0
    growth = np.sqrt(np.median(delay) / delay)
    least = max(data.blur, float(np.median(radius * smear / delay)) / 2)

    def sharpness(centre: Array, width: float) -> float:
        at_one_epoch = np.hypot(west - centre[0], north - centre[1]) * growth
        counts = np.bincount(np.minimum(at_one_epoch / (width / 2), _MOST_BINS * 10).astype(int))[:-1].astype(float)
        narrow, broad = (ndimage.gaussian_filter1d(counts, bins, mode="nearest") for bins in (1, 12))
        return float(np.sum((narrow - broad) ** 2 / (broad + 1)))

    centre, step = np.zeros(2), _centre_reach(data.blur) / 3
    offsets = np.mgrid[-3:4, -3:4].reshape(2, -1).T
    while step > least / 4:
        centre = max(centre + step * offsets, key=lambda one: sharpness(one, max(step, least)))
        step /= _ZOOM
    return float(centre[0]), float(centre[1])


def fitted_centre(
    fit: Fit, model_at: Callable[[tuple[float, float]], BinnedModel], blur: float
) -> tuple[tuple[float, float], float] | None:
    """The rings' own centre and its error, by alternate steps of it and fits of the clouds.

    None if the steps leave the source, do not settle, or end at a worse fit than the source's own position gives.
    Lopsided light that is no ring draws them on like that.
    """
    centre, error = np.array(fit.model.cells.grid.centre), 0.0
    for _ in range(_MOST_CENTRE_STEPS):
        step, error = centre_step(fit)
        centre = centre + step
        if not np.hypot(*centre) < _ASTRAY * _centre_reach(blur):
            return None
        if np.hypot(*step) < _SETTLED * error:
            break
        fit = refitted_in(model_at((centre[0], centre[1])), fit)
    error *= math.sqrt(overdispersion(fit))
    if np.hypot(*step) > _MOVED_SIGMAS * error:
        return None
    if np.hypot(*centre) > _MOVED_SIGMAS * error and _by_photon(fit) < _by_photon(refitted_in(model_at((0, 0)), fit)):
        return None
    return (float(centre[0]), float(centre[1])), error


def _centre_reach(blur: float) -> float:
    return max(_FARTHEST_CENTRE * blur, _FARTHEST_POINTING)


def _by_photon(fit: Fit) -> float:
    """How well a fit places its photons: the sum of ln of the brightness that it gives each.

    Unlike the likelihood of the cells, it can be compared between two centres. It leaves out the photons near the
    innermost and outermost edges, which the cells about one centre may hold and those about another not.
    """
    cells = fit.model.cells
    exposure = np.broadcast_to(cells.exposure, cells.counts.shape).ravel()[cells.photon_cell]
    brightness = fit.likelihood.prediction.total.ravel()[cells.photon_cell] / exposure
    place = cells.photon_radius * np.exp(1j * cells.photon_azimuth) + complex(*cells.grid.centre)
    reach = _ASTRAY * _centre_reach(cells.psfs[0].sigma)
    shared = (np.abs(place) > cells.edges[0] + reach) & (np.abs(place) < cells.edges[-1] - reach)
    return float(np.log(brightness[shared] + 1e-300).sum())


def refitted_in(model: BinnedModel, fit: Fit) -> Fit:
    """In the same model about another centre, whose light curve may have other nodes."""
    start, old = fit.parameters, fit.model.source
    if isinstance(model.source, LatentCurve) and isinstance(old, LatentCurve):
        start = replace(start, log_rate=np.interp(model.source.nodes, old.nodes, start.log_rate))
    return maximise(model, start)


def looks_off_centre(fit: Fit, blur: float) -> bool:
    """Whether the fit has moved the centre far, or tilted its brightest clouds as one wrong centre would."""
    parameters = fit.parameters
    # A centre that is off by d arcsec changes ln(distance) by -2 d / r, and a tilt by its value times r / 60.
    shifts = [-c.tilt * mean_radius(fit, c) ** 2 / 120 if len(c.tilt) else np.zeros(2) for c in parameters.clouds]
    shared = np.median(shifts, axis=0) + (parameters.centre if len(parameters.centre) else 0)
    return bool(np.hypot(*shared) > blur)


def centre_effects(fit: Fit, error: float) -> list[float]:
    """Each cloud's error in ln(distance) from an error in the centre.

    A whole, even ring feels it only in second order; an arc, or a ring bright on one side, in first.
    """
    cells, mean = fit.model.cells, np.maximum(fit.likelihood.prediction.total, 1e-300)
    radius = cells.radius[cells.photon_cell % len(cells.radius)]
    effects = []
    for cloud in fit.parameters.clouds:
        weight = (cloud_counts(fit.model, fit.parameters, cloud) / mean).ravel()[cells.photon_cell] + 1e-300
        lopsided = np.hypot(*(_directions(fit) @ weight)) / weight.sum()
        relative = error / np.average(radius, weights=weight)
        effects.append(float(np.hypot(2 * lopsided * relative, relative**2)))
    return effects


def _directions(fit: Fit) -> Array:
    azimuth = fit.model.cells.photon_azimuth
    return np.array([np.cos(azimuth), np.sin(azimuth)])
