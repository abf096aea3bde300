"""Clouds across the sky: brighter on one side, or tilted. The evidence decides whether either is needed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from xscatter.estimators.alternatives import are_twins, merged
from xscatter.estimators.clouds import Selection, Selector, Significance
from xscatter.estimators.pictures import mean_radius
from xscatter.estimators.pointing import with_pointings_free
from xscatter.inference.misfit import overdispersion
from xscatter.inference.nearby import Nearby
from xscatter.inference.optimise import EXACT, Fit, maximise
from xscatter.inference.recut import carried_over, repeating_as_in
from xscatter.inference.roughness import with_best_roughness
from xscatter.likelihood import dust
from xscatter.likelihood.cells import Cells
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.instrument import streak_pattern
from xscatter.likelihood.parameters import Cloud, Parameters
from xscatter.likelihood.response import cloud_counts
from xscatter.likelihood.setup import PATTERN_TERMS, in_sectors, sector_cells
from xscatter.models.model import SECTORS
from xscatter.units import Array

_WORTH_A_FIT = 3.0
"""The log Bayes factor that a quick test must give some cloud before the model is fitted in sectors."""
_NEEDED = 3.5
"""The log Bayes factor for a tilt or a pattern. Even, face-on clouds reach it less than once in a hundred."""
_WIDEST_SPLIT = 0.13
"""In ln(distance). Clouds no farther apart than this may be the two sides of one that is tilted."""
_LEAST_SIGMAS_APART = 2.0
"""Two distances that differ by less are not known to be two."""
_FAINTEST = 0.1
"""Of a sector against the model. A sector's distance is corrected for its brightness, down to this."""
_FREE_BRIGHTNESS, _FREE_DISTANCE = 3.0, 0.3
"""Priors on one sector's own fractional departures, so wide that they act only where a sector has no photons."""
_HOPELESS = 40
"""A tilted cloud that is this far behind the pair in log posterior is not fitted to the end."""
_ASTRAY = 2.0
"""A fit in sectors has more freedom than one without. If its χ² is this many times worse, it has gone astray."""
_LEAST_SEEN = 0.02
"""A sector is reported if the ring's exposure there is this share of the best."""


@dataclass(frozen=True, eq=False)
class SectorValues:
    """One cloud, measured in each sector on its own."""

    azimuth: Array
    """Radians from west through north."""
    brightness: Array
    """As a fraction of its mean."""
    brightness_error: Array
    log_distance: Array
    log_distance_error: Array


@dataclass(frozen=True)
class Pair:
    """Two close clouds, weighed against one that is tilted."""

    log_distances: tuple[float, float]
    log_bayes_factor: float
    """For two."""


@dataclass(frozen=True, eq=False)
class Tilt:
    """The change of ln(effective distance) per arcminute, toward west and north."""

    value: Array
    error: Array


@dataclass(frozen=True, eq=False)
class Azimuth:
    selection: Selection
    """With sectors if some cloud is tilted or lopsided, and otherwise the choice that was given."""
    sectors: tuple[SectorValues, ...]
    """For each of its clouds. Empty if the product has no areas by sector."""
    tilts: tuple[Tilt | None, ...] = ()
    """Each cloud's, if the evidence asks for one. Empty if it was not worth a fit to find out."""
    pairs: tuple[Pair, ...] = ()


@dataclass(frozen=True, eq=False)
class _Planes:
    """Counts by sector, slice and annulus."""

    cells: Cells
    expected: Array
    clouds: list[Array]
    by_distance: list[Array]
    persistent: bool

    @classmethod
    def of(cls, fit: Fit, cells: Cells) -> _Planes:
        """A fit without sectors is shared among those of `cells` by their exposure."""
        whole = np.maximum(cells.exposure.sum(axis=0), 1e-300)
        share = cells.exposure / whole if fit.model.cells.grid.sectors == 1 else 1.0
        model, parameters = fit.model, fit.parameters
        prediction = fit.likelihood.prediction
        in_streak = (streak_pattern(cells) - 1) * prediction.wings.sum(axis=0) if model.cells.grid.sectors == 1 else 0.0
        return cls(
            cells=cells,
            expected=share * (prediction.total.sum(axis=0) + np.reshape(in_streak, np.shape(in_streak)[-3:])) + 1e-30,
            clouds=[share * cloud_counts(model, parameters, cloud).sum(axis=0) for cloud in parameters.clouds],
            by_distance=[
                share * cloud_counts(model, parameters, cloud, by_distance=True).sum(axis=0)
                for cloud in parameters.clouds
            ],
            persistent=model.persistent,
        )


def across_the_sky(data: DelayData, selection: Selection, selector: Selector, centre_error: float) -> Azimuth:
    """`centre_error` is in arcsec on each axis. In one epoch it looks like a tilt, so it goes into the tilt's error."""
    plain = selection.fit
    if not plain.parameters.clouds or any(visit.sectors is None for visit in data.visits):
        return Azimuth(selection=selection, sectors=())
    cells = sector_cells(data, plain.model)
    planes = _Planes.of(plain, cells)
    if not _worth_a_fit(planes, plain):
        return Azimuth(selection=selection, sectors=_by_sector(planes, plain.parameters, selection.overdispersion))

    factor = selection.overdispersion
    fit = _in_sectors(data, plain, cells, centre_error)
    if not overdispersion(fit) < _ASTRAY * factor:
        return Azimuth(selection=selection, sectors=_by_sector(planes, plain.parameters, factor))
    pairs: list[Pair] = []
    while selector.number is None and (fewer := _merge_a_pair(fit, factor, pairs)):
        fit = fewer
    all_tilted, measured = fit.parameters, _needed_tilts(fit, factor)
    fit = maximise(fit.model, _only_what_is_needed(fit, factor), EXACT)
    if len(fit.parameters.clouds) < len(plain.parameters.clouds):
        selection = selector.pruned(fit)
        fit = selection.fit
    tilts = tuple(
        measured[all_tilted.nearest_cloud(cloud.log_distance)] if len(cloud.tilt) else None
        for cloud in fit.parameters.clouds
    )
    lopsided = not fit.model.persistent and any(len(cloud.pattern) for cloud in fit.parameters.clouds)
    if selection.fit is fit or lopsided or any(tilts):
        best = fit.marginal_maximum
        selection = replace(selection, fit=best, overdispersion=overdispersion(best), scan=None, follow=True)
    sectors = _by_sector(_Planes.of(fit, cells), fit.parameters, factor)
    return Azimuth(selection=selection, sectors=sectors, tilts=tilts, pairs=tuple(pairs))


def as_given(data: DelayData, selection: Selection) -> Azimuth:
    """For a model whose tilts are not the evidence's to choose."""
    fit = selection.fit
    if any(visit.sectors is None for visit in data.visits) or not fit.parameters.clouds:
        return Azimuth(selection=selection, sectors=())
    sectors = _by_sector(_Planes.of(fit, sector_cells(data, fit.model)), fit.parameters, selection.overdispersion)
    pairs = zip(fit.parameters.clouds, fit.errors.clouds, strict=True)
    return Azimuth(
        selection, sectors, tuple(Tilt(own.tilt, error.tilt) if len(own.tilt) else None for own, error in pairs)
    )


def _worth_a_fit(planes: _Planes, fit: Fit) -> bool:
    """Whether, to first order, some cloud is tilted or lopsided.

    A persistent source shows lopsided dust nearly always, so there that counts only for a close pair.
    The test is of how each slice and annulus's counts split among the sectors, which nothing even can change.
    """
    cells, prior = planes.cells, fit.model.priors.cloud
    share = planes.expected / planes.expected.sum(axis=0)
    counts = cells.counts[0]
    pattern = prior.pattern_widths(PATTERN_TERMS)[:, None] * dust.pattern_basis(cells.azimuth, PATTERN_TERMS)

    def log_bayes_factor(basis: Array, slope: Array, *, from_timing: bool) -> float:
        rows = (basis - np.sum(basis * share, axis=1, keepdims=True)) * (slope / planes.expected)
        expected = share * counts.sum(axis=0)
        if from_timing:
            expected = _with_free_annuli(expected, counts)
            rows = _less_mean_over_time(rows, expected)
        rows = rows.reshape(len(rows), -1)
        score = rows @ (counts - expected).ravel()
        curvature = np.eye(len(rows)) + (rows * expected.ravel()) @ rows.T
        return float(score @ np.linalg.solve(curvature, score) - np.linalg.slogdet(curvature)[1]) / 2

    places = np.array([cloud.log_distance for cloud in fit.parameters.clouds])
    for place, own, by_distance in zip(places, planes.clouds, planes.by_distance, strict=True):
        if (
            log_bayes_factor(prior.tilt * dust.tilt_basis(cells), by_distance, from_timing=planes.persistent)
            > _WORTH_A_FIT
        ):
            return True
        matters = not planes.persistent or np.count_nonzero(np.abs(places - place) < _WIDEST_SPLIT) > 1
        if matters and log_bayes_factor(pattern[:, :, None, None], own, from_timing=False) > _WORTH_A_FIT:
            return True
    return False


def _with_free_annuli(expected: Array, counts: Array) -> Array:
    """Scaled to the counts in each sector and annulus: a persistent source shows every patch of dust."""
    return expected * (counts.sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-300))[:, None]


def _less_mean_over_time(fractions: Array, weight: Array) -> Array:
    mean = np.sum(fractions * weight, axis=-2) / np.maximum(weight.sum(axis=-2), 1e-300)
    return fractions - mean[..., None, :]


def _in_sectors(data: DelayData, plain: Fit, cells: Cells, centre_error: float) -> Fit:
    """The same clouds in one band, each free to be tilted and lopsided."""
    model = in_sectors(data, plain.model, cells, centre_error)
    model = repeating_as_in(plain, model)
    start = carried_over(plain, model)
    clouds = (replace(cloud, tilt=np.zeros(2), pattern=np.zeros(PATTERN_TERMS)) for cloud in start.clouds)
    start = replace(start, haze_pattern=np.zeros(PATTERN_TERMS if len(start.haze) else 0))
    return with_best_roughness(maximise(model, start.with_clouds(*clouds)))


def _log_bayes_factor(fit: Fit, slots: Array, factor: float) -> float:
    """For freeing some parameters from zero: the ratio of their prior to their posterior there (Savage-Dickey)."""
    value, block = fit.parameters.vector[slots], np.ix_(slots, slots)
    covariance = fit.covariance[block]
    occam = np.linalg.slogdet(covariance @ fit.prior.precision[block])[1]
    return float(value @ np.linalg.solve(covariance, value) / factor + occam) / 2


def _is_needed(fit: Fit, slots: Array, factor: float) -> bool:
    return bool(len(slots)) and _log_bayes_factor(fit, slots, factor) > _NEEDED


def _needed_tilts(fit: Fit, factor: float) -> list[Tilt | None]:
    """Each cloud's, if no error in the observations' centres could have made it.

    Every cloud of the fit must be free to tilt. Rings show mostly the differences between their tilts, so a slight one
    that was held at zero would be put down to the centre, and the opposite tilt to every other cloud.
    """
    if any(_is_needed(fit, cloud.tilt, factor) for cloud in fit.parameters.slots.clouds):
        fit = with_pointings_free(fit)
    clouds = zip(fit.parameters.slots.clouds, fit.parameters.clouds, fit.errors.clouds, strict=True)
    return [Tilt(own.tilt, error.tilt) if _is_needed(fit, slots.tilt, factor) else None for slots, own, error in clouds]


def _only_what_is_needed(fit: Fit, factor: float) -> Parameters:
    """A lopsided cloud keeps its tilt even so: its bright side may be nearer, and its distance must allow for that."""
    clouds = []
    for cloud, slots in zip(fit.parameters.clouds, fit.parameters.slots.clouds, strict=True):
        if not _is_needed(fit, slots.pattern, factor):
            tilt = cloud.tilt if _is_needed(fit, slots.tilt, factor) else np.zeros(0)
            cloud = replace(cloud, tilt=tilt, pattern=np.zeros(0))
        clouds.append(cloud)
    return fit.parameters.with_clouds(*clouds)


def _best_log_evidence(fit: Fit, factor: float) -> float:
    """With each tilt and pattern left out if that is better."""
    slots = [part for cloud in fit.parameters.slots.clouds for part in (cloud.tilt, cloud.pattern)]
    return fit.log_evidence / factor + sum(max(-_log_bayes_factor(fit, own, factor), 0) for own in slots)


def _merge_a_pair(fit: Fit, factor: float, pairs: list[Pair]) -> Fit | None:
    """With the closest pair that one tilted cloud explains as well made one. Notes in `pairs` those that stand."""
    clouds = fit.parameters.clouds
    order = np.argsort([cloud.log_distance for cloud in clouds])
    apart = np.diff([clouds[index].log_distance for index in order])
    pairs.clear()
    nearby = Nearby(fit)
    for gap in np.argsort(apart)[: np.count_nonzero(apart < _WIDEST_SPLIT)]:
        near, far = clouds[order[gap]], clouds[order[gap + 1]]
        rest = fit.parameters.without_cloud(order[gap], order[gap + 1])
        start = rest.with_clouds(*rest.clouds, _tilted(fit, near, far))
        one = nearby.refitted(start, hopeless_below=fit.log_posterior - _HOPELESS * factor)
        log_bayes_factor = _best_log_evidence(fit, factor) - _best_log_evidence(one, factor)
        significance = Significance(
            log_bayes_factor=log_bayes_factor, gain=(fit.log_posterior - one.log_posterior) / factor
        )
        is_one = are_twins(near, far) or _coincide(fit, order[gap], order[gap + 1], factor)
        if is_one or not significance.is_significant:
            return maximise(fit.model, one.parameters)  # it may have been fitted only roughly
        pairs.append(Pair(log_distances=(near.log_distance, far.log_distance), log_bayes_factor=log_bayes_factor))
    return None


def _coincide(fit: Fit, first: int, second: int, factor: float) -> bool:
    """Whether two clouds have one distance, within their errors or within the range that one sector mixes.

    They may then fit better than one, but only by sharing out a tilt within sectors.
    """
    slots = [fit.parameters.slots.clouds[index].log_distance for index in (first, second)]
    near, far, difference = fit.parameters.clouds[first], fit.parameters.clouds[second], np.array([1, -1])
    error = math.sqrt(factor * difference @ fit.covariance[np.ix_(slots, slots)] @ difference)
    mixed = min(range_within_sectors(fit, cloud) for cloud in (near, far)) if near.tilt @ far.tilt > 0 else 0.0
    return bool(abs(far.log_distance - near.log_distance) < max(_LEAST_SIGMAS_APART * error, mixed))


def range_within_sectors(fit: Fit, cloud: Cloud) -> float:
    """The ln(distance) that a tilted cloud spans within one sector, where its tilt runs along its ring.

    The model puts all of a sector at one distance, so this passes for thickness.
    """
    arc = mean_radius(fit, cloud) / 60 * 2 * math.pi / SECTORS  # in arcminutes
    return float(np.linalg.norm(cloud.tilt)) * arc if len(cloud.tilt) else 0.0


def _tilted(fit: Fit, near: Cloud, far: Cloud) -> Cloud:
    """One cloud that runs from the side where `near` is bright to the side where `far` is."""
    cells = fit.model.cells
    counts = [cloud_counts(fit.model, fit.parameters, cloud).sum(axis=(0, 2)) for cloud in (near, far)]
    places = dust.cloud_centres((near, far), cells, np.zeros(0))
    total = counts[0] + counts[1] + 1e-30
    design = np.vstack([np.ones(total.size), dust.tilt_basis(cells).reshape(2, -1)])
    mean = ((counts[0] * places[0] + counts[1] * places[1]) / total).ravel()
    plane = np.linalg.lstsq((design * total.ravel()) @ design.T, (design * total.ravel()) @ mean)[0]
    misses = [own.ravel() @ (place.ravel() - plane @ design) ** 2 for own, place in zip(counts, places, strict=True)]
    depths = [own.sum() * math.exp(2 * cloud.log_thickness) for own, cloud in zip(counts, (near, far), strict=True)]
    basis = dust.pattern_basis(cells.azimuth, PATTERN_TERMS)
    log_column = np.logaddexp(*(cloud.log_column + cloud.pattern @ basis for cloud in (near, far)))
    return replace(
        merged(near, far),
        log_distance=float(plane[0]),
        log_thickness=math.log((sum(misses) + sum(depths)) / total.sum()) / 2,
        log_column=float(log_column.mean()),
        tilt=plane[1:],
        pattern=np.linalg.lstsq(basis.T, log_column - log_column.mean(), rcond=1e-6)[0],
    )


def _by_sector(planes: _Planes, parameters: Parameters, factor: float) -> tuple[SectorValues, ...]:
    """One Newton step in each sector, of every cloud's brightness and distance together."""
    cells, count = planes.cells, len(parameters.clouds)
    prior = np.diag(np.repeat([_FREE_BRIGHTNESS, _FREE_DISTANCE], count) ** -2.0)
    steps, errors = np.zeros((2, SECTORS, 2 * count))
    by_distance = np.array(planes.by_distance)
    if planes.persistent:  # its profile in radius tells of patches of dust, and only its changes tell of distance
        by_distance = planes.expected * _less_mean_over_time(by_distance / planes.expected, planes.expected)
    for sector, expected in enumerate(planes.expected):
        rows = np.array([plane[sector].ravel() for plane in (*planes.clouds, *by_distance)])
        covariance = np.linalg.inv(prior + (rows / expected.ravel()) @ rows.T)
        steps[sector] = covariance @ rows @ (cells.counts[0, sector] / expected - 1).ravel()
        errors[sector] = np.sqrt(np.diag(covariance) * factor)
    found = []
    for index, (cloud, own) in enumerate(zip(parameters.clouds, planes.clouds, strict=True)):
        weight = own.sum(axis=1) + 1e-300
        modelled = np.average(dust.cloud_centres([cloud], cells, np.zeros(0))[0], axis=1, weights=weight)
        scale = np.maximum(1 + steps[:, index], _FAINTEST)
        pattern = np.exp(cloud.pattern @ dust.pattern_basis(cells.azimuth, len(cloud.pattern)))
        seen = weight.sum(axis=1) / pattern > _LEAST_SEEN * np.max(weight.sum(axis=1) / pattern)
        brightness = (pattern * (1 + steps[:, index]))[seen]
        mean = max(float(brightness.mean()), 1e-3 * float(pattern.mean()))
        found.append(
            SectorValues(
                azimuth=cells.azimuth[seen],
                brightness=brightness / mean,
                brightness_error=(pattern * errors[:, index])[seen] / mean,
                log_distance=(modelled + steps[:, count + index] / scale)[seen],
                log_distance_error=(errors[:, count + index] / np.sqrt(scale))[seen],
            )
        )
    return tuple(found)
