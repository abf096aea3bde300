"""One more fit of a model that has been fitted, with one choice changed. There is no search."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xscatter import models
from xscatter.data.halo import BinnedHalo
from xscatter.estimators.clouds import Selector
from xscatter.estimators.limits import counts_error
from xscatter.estimators.thin_screen import scan_delay
from xscatter.fit.systematics.halos import with_psf_scaled
from xscatter.inference.misfit import overdispersion
from xscatter.inference.optimise import Fit
from xscatter.inference.solution import CONVERGED, Solution, climb
from xscatter.likelihood.binding import BoundModel, bind
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.instrument import Blur, wings_counts, wings_profiles
from xscatter.likelihood.parameters import MonitorResponse, Parameters, Smooth
from xscatter.likelihood.response import cloud_counts
from xscatter.likelihood.source import LatentCurve
from xscatter.models import Model
from xscatter.units import Array

_MOST_RENEWALS = 2
"""Of the repeated scattering, at each stage. From a fitted model it changes little, and further ones only swing."""
_SAME_SHAPE = ("haze", "haze_pattern", "phase", "centre", "patchiness", "missed_flares", "own_halo", "psf", "pileup")
"""The fields of `Parameters` that have no names, and are carried over wherever the new cells give them one shape."""


@dataclass(frozen=True, eq=False)
class Refit:
    """Where the clouds and the source came out, as natural logarithms of distances in pc."""

    effective: Array
    """Of each cloud, in the model's order."""
    effective_error: Array
    counts: Array
    strength: Array
    """Each cloud's counts over their error."""
    source: float = math.inf
    source_error: float = 0.0
    log_evidence: float = math.nan
    misfit: float = 1.0
    """The halo's χ² per degree of freedom if the fit is poor, and otherwise 1."""
    converged: bool = True
    fit: Fit | None = None


def refitted(start: Fit, model: Model, halo: BinnedHalo, psf_scale: float) -> Refit:
    """`model` has the clouds of `start`, in the same order."""
    bound = bind(model, halo)
    if psf_scale != 1:
        bound = _with_psf_scaled(bound, psf_scale)
    joint = climb(replace(bound, start=_carried_over(start, bound)), _MOST_RENEWALS)
    fit = joint.marginal_maximum
    clouds = fit.parameters.clouds
    counts = np.array([cloud_counts(fit.model, fit.parameters, cloud).sum() for cloud in clouds])
    errors = np.array([counts_error(fit, index, 1.0) for index in range(len(clouds))])
    source, source_error = _source(Solution(fit))
    return Refit(
        effective=np.array([cloud.log_distance for cloud in clouds]),
        effective_error=np.array([cloud.log_distance for cloud in fit.errors.clouds]),
        counts=counts,
        strength=counts / np.maximum(errors, 1.0),
        source=source,
        source_error=source_error,
        log_evidence=joint.log_evidence,
        misfit=overdispersion(joint),
        converged=joint.gain < CONVERGED,
        fit=fit,
    )


def _with_psf_scaled(bound: BoundModel, factor: float) -> BoundModel:
    """In the same cells. Their size follows the PSF's, and other cells would add noise of their own to the shift."""
    binned, grid = bound.binned, bound.binned.cells.grid
    cells = replace(binned.cells, grid=replace(grid, visits=with_psf_scaled(grid.visits, factor)))
    wings = replace(binned.wings, template=wings_counts(cells, wings_profiles(cells)) * binned.wings.template.any())
    binned = replace(binned, cells=cells, blur=Blur.of(cells), wings=wings).with_source(binned.source)
    return replace(bound, binned=binned.repeating_about(bound.start) if binned.repeats else binned)


def rescanned(data: DelayData, window: tuple[float, float]) -> Refit:
    """By the scan over one thin screen's delay, between these effective distances in pc."""
    scan = scan_delay(data, window, Selector())
    if scan.reason or scan.likeliest is None:
        return Refit(
            effective=np.full(1, math.nan), effective_error=np.ones(1), counts=np.zeros(1), strength=np.zeros(1)
        )
    low, high = np.log(np.quantile(scan.solutions[0][1], [0.16, 0.84]))
    return Refit(
        effective=np.log([scan.likeliest]),
        effective_error=np.array([(high - low) / 2]),
        counts=np.array([scan.cells.halo.sum() if scan.cells else 0.0]),
        strength=np.full(1, math.inf),  # the scan has made its own test
    )


def _source(solved: Solution) -> tuple[float, float]:
    """ln of its distance, and the error of that."""
    parameter = solved.model["source.distance"]
    if parameter.prior is None:
        return math.log(parameter.value), 0.0
    (index,) = solved.index(["source.distance"])
    step = 1e-3 * np.array([-1.0, 1.0])
    low, high = np.log(parameter.prior.value_at(solved.prior.sigmas[index] + step))
    return math.log(parameter.value), float((high - low) / np.ptp(step) * math.sqrt(solved.covariance[index, index]))


def _carried_over(fit: Fit, bound: BoundModel) -> Parameters:
    """The model's own start, with all that has no name taken from the fit as far as the new cells allow."""
    old, start, source = fit.parameters, bound.start, bound.binned.source
    alike = {name: _if_alike(getattr(old, name), getattr(start, name)) for name in _SAME_SHAPE}
    smooth = {name: _smooth(getattr(old, name), getattr(start, name)) for name in ("wings", "steady", "background")}
    changes: dict[str, Any] = {**alike, **smooth}
    start = replace(start, **changes)
    if bound.prior.default.fixed is None:
        start = replace(start, colour=_per_band(old.colour, start.colour))
    if isinstance(source, LatentCurve) and isinstance(fit.model.source, LatentCurve):
        start = replace(start, log_rate=np.interp(source.nodes, fit.model.source.nodes, old.log_rate))
    start = start.with_vector(bound.prior.moved(start.vector, bound.prior.coordinates(bound.start.vector)))
    return _with_monitors_scaled(start, bound) if isinstance(source, LatentCurve) else start


def _per_band(old: Array, fresh: Array) -> Array:
    return old if old.shape == fresh.shape else np.full(fresh.shape, old.mean())


def _smooth(old: Smooth, fresh: Smooth) -> Smooth:
    return Smooth(level=_if_alike(old.level, fresh.level), shape=_if_alike(old.shape, fresh.shape))


def _if_alike(old: Array, fresh: Array) -> Array:
    return old if old.shape == fresh.shape else fresh


def _with_monitors_scaled(start: Parameters, bound: BoundModel) -> Parameters:
    """Another band of a monitor has another scale, which least squares gives from the fitted light curve."""
    source, parts = bound.binned.source, list(bound.prior.model.parts_of(models.Monitor).values())
    assert isinstance(source, LatentCurve)
    responses = []
    for points, response in zip(source.monitors, start.monitors, strict=True):
        lit = points.weights @ np.exp(start.log_rate) / points.error
        scale = lit @ ((points.rate - response.offset * points.unit) / points.error) / (lit @ lit)
        is_free = parts[points.number].parameters["scale"].free
        responses.append(MonitorResponse(math.log(scale), response.offset) if is_free and scale > 0 else response)
    return replace(start, monitors=tuple(responses))
