"""The source's distance, from the halo and one more thing that is known or assumed of the dust."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from xscatter.data.dustprofile import DustProfile
from xscatter.estimators.clouds import Selection
from xscatter.estimators.profile import echo_quantiles
from xscatter.inference.marginal import Marginal, marginal
from xscatter.inference.optimise import Fit, maximise, with_repeats_renewed
from xscatter.inference.recut import repeating_as_in
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.response import cloud_counts, echo_of
from xscatter.likelihood.source import Burst
from xscatter.models.dust import EvenHaze, Haze, MappedHaze
from xscatter.units import Array

_FARTHEST_OFFSET = 2.0
"""In ln(distance) from the peak. A curve that has not fallen by then sets no limit on that side."""
_TOLERANCE = 0.05
_LEAST_DEPTH = 1.6
"""The ratio of effective distances that the echo must span for the widths of its parts to be compared."""
_WIDEST_INTERVAL = math.log(2.5)
"""Of the 68% interval from the grains alone. Data that weak leave the answer to the priors."""
_ALL_BESIDE_THE_SOURCE = (
    "the halo's widths put nearly all the dust over half way to the source, where they depend on how grains scatter "
    "through wide angles more than on the distance"
)
_EVEN_BENDS = 0.05
"""Dust that is said to be even may depart from it by this much in the logarithm, at each knot."""
_NEAREST_SOURCE = 200.0
"""In pc. Most of the way to a nearer source lies in the Sun's own cavity, which has too little dust for a halo."""
_TOO_NEAR = (
    f"the halo's light follows the source so closely that it puts it within {_NEAREST_SOURCE:.0f} pc, so that light is "
    "likelier to be the telescope's wings"
)
_TRIAL_DISTANCES = np.arange(math.log(_NEAREST_SOURCE), math.log(5e4), 0.01)
_MOST_MATCHES = 4
_ACROSS_THE_GALAXY = np.log([2e3, 3e3, 4.5e3, 7e3, 1e4, 1.5e4])
"""ln of distances in pc to start from. Any source between the first and the last is about `_WITHIN_REACH` of one."""
_WITHIN_REACH = 0.2
"""In ln(distance). A fit finds its way to a peak from about this far."""
_POORER_MATCH = 3.0
"""A match is not tried if its product of the map's densities at the clouds is this far down in the logarithm."""
_SAME_PEAK = 2.0
"""In sigma."""
_LEAST_PROBABILITY = 0.01
_MAP_BLUR = 0.06
"""In ln(distance): the range over which a map's density is averaged, in matching a cloud to it."""
_CLOUD_TO_CLOUD = 0.01
"""The error of each cloud's ln(distance) in a map, beside the scale that all share. It is a round guess, and is at most
half of the scale's error. Without it, the ratio of two sharp rings would seem to fix the source on its own."""
_OVERDENSE = 1.0
"""A cloud must lie where the map is at least this dense, in units of its mean."""
_FORGIVEN = 4.0
"""The log evidence by which a given run of dust may fall short of free clouds, besides what its blur loses:"""
_BLUR_LOSS = 0.4
"""This share of the evidence for those clouds."""
_HOPELESS = 50.0
"""A fit whose log posterior is this much lower again is given up."""
_LEAST_MAPPED = 0.05
"""Of the echo. A map whose dust gives less sets no scale, and the fit would rest on the grains without saying so."""
_EMPTY_MAP = 0.1
"""In units of the map's mean density. One cloud off the map does not rule out a match."""


@dataclass(frozen=True, eq=False)
class SourceDistance:
    """With a `reason` there is no distance, and no peak."""

    peaks: tuple[Marginal, ...] = ()
    """The likeliest first."""
    reason: str = ""
    contradicted: bool = False
    """The halo contradicts the run of dust that was given, so the peaks rest on the grains alone."""
    beyond_the_map: bool = False
    """They rest on the grains alone because the dust that echoes lies beyond the end of the map."""


def from_grains(selection: Selection) -> SourceDistance:
    """Timing gives each part of the dust its D_eff. If all have the same grains, its halo's width gives 1 - x."""
    near, _, far = echo_quantiles(selection.fit)
    if far < _LEAST_DEPTH * near:
        return SourceDistance(
            reason="the dust lies at one distance, and one cloud's halo narrows alike for a nearer source and for "
            "larger grains"
        )
    peak = _followed(_with_haze_to_source(selection.fit), selection.overdispersion)
    if not peak.bounded or np.ptp(peak.quantiles(np.array([0.16, 0.84]))) > _WIDEST_INTERVAL:
        return SourceDistance(reason="the halos of the nearer and farther dust differ too little in width to limit it")
    if peak.quantiles(np.array(0.5)) < math.log(near):
        return SourceDistance(reason=_ALL_BESIDE_THE_SOURCE)
    return _unless_too_near([peak])


def mistakes_wings_for_dust(fit: Fit, log_source_distance: Array) -> bool:
    """Whether a lasting source is put so near that its halo would be as narrow and as prompt as the wings."""
    return bool(np.any(log_source_distance < math.log(_NEAREST_SOURCE)) and fit.model.persistent)


def _unless_too_near(peaks: list[Marginal]) -> SourceDistance:
    """From peaks, the likeliest first."""
    if mistakes_wings_for_dust(peaks[0].fit, peaks[0].quantiles(np.array(0.5))):
        return SourceDistance(reason=_TOO_NEAR)
    return SourceDistance(peaks=tuple(peaks))


def _with_haze_to_source(fit: Fit) -> Fit:
    """The haze must end at each distance tried. Ending elsewhere, its prior would pull the source outward."""
    model = repeating_as_in(fit, replace(fit.model, haze=EvenHaze(path=None)))
    return with_repeats_renewed(maximise(model, fit.parameters, _TOLERANCE), _TOLERANCE).marginal_maximum


def from_even_haze(selection: Selection) -> SourceDistance:
    """For dust of one density all the way to the source."""
    fit = _with_haze(selection, EvenHaze(path=None), float(selection.fit.parameters.log_source_distance[0]))
    return _checked(selection, [fit])


def from_profile(selection: Selection, profile: DustProfile, scale_error: float) -> SourceDistance:
    """For dust that follows a map as far as the map goes. `scale_error` is that of the map's distances.

    A ring can be far sharper than the map's blurred cloud. Its photons would then pull the map's scale anywhere that
    made that cloud look thinner. So they count only for as much as the map can explain of them.
    """
    scatter = min(_CLOUD_TO_CLOUD, scale_error / 2)
    fits, misfit = _matched(selection, MappedHaze(profile=profile, scatter=scatter), scale_error), 1.0
    if fits and _shortfall(selection, fits[0]) > _FORGIVEN * selection.overdispersion:
        misfit = _shortfall(selection, fits[0]) / (_FORGIVEN * selection.overdispersion)
        # Every variance grows by the misfit, and those of the map must still come out as they were given.
        haze = MappedHaze(profile=profile, scatter=scatter / math.sqrt(misfit))
        fits = _matched(selection, haze, scale_error / math.sqrt(misfit))
    if fits and _mapped_share(fits[0]) * _share_before_end(profile) < _LEAST_MAPPED:
        return replace(from_grains(selection), beyond_the_map=True)
    return _checked(selection, fits, misfit)


def _mapped_share(fit: Fit) -> float:
    """Of the light that has scattered once, the share that is not from the clouds beyond the map's end."""
    model = replace(fit.model, repeats=None)
    return float(echo_of(model, fit.parameters.with_clouds()).sum() / (echo_of(model, fit.parameters).sum() + 1e-300))


def _share_before_end(profile: DustProfile) -> float:
    """Of the map's dust. What lies at its very end may be only the blurred front of a cloud that is further off."""
    before = np.interp(profile.end * (1 - _MAP_BLUR), profile.distance, profile.cumulative)
    return float(before / profile.cumulative[-1])


def _matched(selection: Selection, haze: MappedHaze, scale_error: float) -> list[Fit]:
    """A fit for each way in which the halo's clouds fall on the map's, the best first."""
    fits: list[Fit] = []
    off_map: list[Fit] = []
    for log_distance in _matches(selection, haze):
        fit = _with_haze(selection, haze, log_distance, scale_error)
        source = math.exp(_log_distance(fit))
        beyond = sum(_is_beyond(cloud, source, haze.profile.end) for cloud in selection.fit.parameters.clouds)
        if beyond != len(fit.parameters.clouds):  # the fit has moved a cloud across the map's end
            if any(abs(_log_distance(fit) - _log_distance(other)) < _SAME_PEAK * _error(fit) for other in fits):
                continue
            again = _with_haze(selection, haze, _log_distance(fit), scale_error)
            fit = max(fit, again, key=lambda one: one.log_evidence)
        on_map = all(_lies_on_map(cloud, fit, haze) for cloud in selection.fit.parameters.clouds)
        (fits if on_map else off_map).append(fit)
    if fits:  # a faint cloud may be false, so it cannot rule out another match that explains the halo better without it
        fits += [fit for fit in off_map if fit.log_evidence > selection.log_evidence]
    return sorted(fits, key=lambda fit: -fit.log_evidence)


def _checked(selection: Selection, fits: list[Fit], misfit: float = 1.0) -> SourceDistance:
    """From fits of a given run of dust, the best first, unless clouds that are free fit far better.

    The errors' variance grows by `misfit`.
    """
    factor = selection.overdispersion * misfit
    if not fits or _shortfall(selection, fits[0]) > _shortfall_allowed(selection, _log_distance(fits[0])):
        return replace(from_grains(selection), contradicted=True)
    peaks: list[Marginal] = []
    for fit in fits:
        apart = (abs(_log_distance(fit) - _log_distance(p.fit)) / _error(p.fit) / math.sqrt(misfit) for p in peaks)
        likely = (fit.log_evidence - fits[0].log_evidence) / factor > math.log(_LEAST_PROBABILITY) - 2
        if likely and min(apart, default=math.inf) > _SAME_PEAK:
            peaks.append(_followed(fit.marginal_maximum, factor))
    if not all(peak.bounded for peak in peaks):
        return SourceDistance(reason="the dust that was given fits the halo for any distance beyond some least one")
    return _unless_too_near(sorted(peaks, key=lambda peak: -peak.log_mass))


def _shortfall(selection: Selection, fit: Fit) -> float:
    return selection.log_evidence - fit.log_evidence


def _shortfall_allowed(selection: Selection, log_distance: float) -> float:
    """For a source at this ln(distance)."""
    factor = selection.overdispersion
    of_clouds = factor * sum(max(own.log_bayes_factor, 0) for own in selection.significance)
    return _FORGIVEN * factor + max(_BLUR_LOSS * of_clouds, _lost_to_blur(selection.fit, log_distance))


def _lost_to_blur(fit: Fit, log_distance: float) -> float:
    """The log-likelihood that a burst's rings lose when they are made as thick as a coarse map would show them."""
    if not isinstance(fit.model.source, Burst):
        return 0.0
    clouds = []
    for cloud in fit.parameters.clouds:
        blur = _MAP_BLUR * (1 + math.exp(cloud.log_distance - log_distance))
        clouds.append(replace(cloud, log_thickness=math.log(math.hypot(math.exp(cloud.log_thickness), blur))))
    return fit.log_posterior - Fit.at(fit.model, fit.parameters.with_clouds(*clouds)).log_posterior


def _log_distance(fit: Fit) -> float:
    return float(fit.parameters.log_source_distance[0])


def _error(fit: Fit) -> float:
    return float(fit.errors.log_source_distance[0])


def _followed(fit: Fit, factor: float) -> Marginal:
    """With a prior that is flat in 1 / distance, which is what both the delays and the widths are linear in."""
    found = marginal(fit, fit.parameters.slots.log_source_distance[0], factor, _FARTHEST_OFFSET)
    return replace(found, log_evidence=found.log_evidence - found.value)


def _with_haze(selection: Selection, haze: Haze, log_distance: float, scale_error: float = 0.0) -> Fit:
    """All the dust is the given haze, but for clouds beyond the end of a map."""
    free, priors = selection.fit, selection.fit.model.priors
    source = math.exp(log_distance)
    end = haze.profile.end if isinstance(haze, MappedHaze) else math.inf
    known_to = math.log(end / (1 - end / source)) if end < source else math.inf
    haze_prior = replace(priors.haze, known_to=known_to)
    if isinstance(haze, EvenHaze):
        haze_prior = replace(haze_prior, known_bends=_EVEN_BENDS)
    priors = replace(priors, haze=haze_prior, map_scale=max(scale_error, 1e-5))
    model = replace(free.model, haze=haze, priors=priors, repeats=None)
    beyond = [cloud for cloud in free.parameters.clouds if _is_beyond(cloud, source, end)]
    unfitted = model.start()
    start = replace(
        free.parameters,
        clouds=(),
        haze=np.zeros(len(free.parameters.haze)),
        log_source_distance=np.array([log_distance]),
        log_map_scale=unfitted.log_map_scale,
        map_errors=unfitted.map_errors,
    )
    held = sum(cloud_counts(free.model, free.parameters, cloud).sum() for cloud in beyond)
    wanted = max(free.likelihood.prediction.echo.sum() - held, 1.0)
    level = math.log(wanted / max(echo_of(model, start).sum(), 1e-30))
    start = replace(start, haze=start.haze + level, clouds=tuple(beyond))
    model = model.repeating_about(start) if free.model.repeats else model
    floor = free.log_posterior - _shortfall_allowed(selection, log_distance) - _HOPELESS
    fit = maximise(model, start, _TOLERANCE, hopeless_below=floor)
    return with_repeats_renewed(fit, _TOLERANCE) if fit.log_posterior > floor else fit


def _dust_distance(cloud: Cloud, source: float | Array) -> Array:
    return 1 / (math.exp(-cloud.log_distance) + 1 / np.asarray(source))


def _is_beyond(cloud: Cloud, source: float, end: float) -> bool:
    return bool(_dust_distance(cloud, source) > end * (1 - _MAP_BLUR))


def _density_at(cloud: Cloud, source: float | Array, profile: DustProfile, scale: float = 1.0) -> Array:
    """The map's density around a cloud, in units of its mean. Beyond its end, where anything may lie, it is 1."""
    distance = _dust_distance(cloud, source) / scale
    half = distance * np.hypot(_MAP_BLUR / 2, math.exp(cloud.log_thickness) * (1 - distance * scale / source))
    low, high = (np.interp(distance + side * half, profile.distance, profile.cumulative) for side in (-1, 1))
    density = (high - low) / (2 * half) / (profile.cumulative[-1] / profile.end)
    return np.where(distance > profile.end * (1 - _MAP_BLUR), 1.0, density)


def _lies_on_map(cloud: Cloud, fit: Fit, haze: MappedHaze) -> bool:
    source, scale = math.exp(_log_distance(fit)), math.exp(fit.parameters.log_map_scale[0])
    return bool(_density_at(cloud, source, haze.profile, scale) >= _OVERDENSE)


def _matches(selection: Selection, haze: MappedHaze) -> list[float]:
    """ln of the source distances at which the halo's clouds fall best on the map's, and the halo's own guess.

    A lasting source's screens may each be a blend, which falls on none of the map's clouds. So it is also tried at
    distances all across the Galaxy.
    """
    sources = np.exp(_TRIAL_DISTANCES)
    score = np.zeros(len(sources))
    for cloud in selection.fit.parameters.clouds:
        score += np.log(_density_at(cloud, sources, haze.profile) + _EMPTY_MAP)
    peaks = np.flatnonzero((score[1:-1] > score[:-2]) & (score[1:-1] >= score[2:])) + 1
    starts: list[float] = []
    for peak in peaks[np.argsort(-score[peaks])]:
        apart = all(abs(_TRIAL_DISTANCES[peak] - start) > 2 * _MAP_BLUR for start in starts)
        if apart and score[peak] > max(score.max() - _POORER_MATCH, 0) and len(starts) < _MOST_MATCHES:
            starts.append(float(_TRIAL_DISTANCES[peak]))
    for other in (_log_distance(selection.fit), *(_ACROSS_THE_GALAXY if selection.fit.model.persistent else ())):
        if all(abs(other - start) > _WITHIN_REACH for start in starts):
            starts.append(float(other))
    return starts
