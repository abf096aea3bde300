"""A fit in the forms that plots need."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from xscatter.inference.estimate import FittedCells
from xscatter.inference.optimise import Fit
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.response import cloud_counts, echo_of
from xscatter.likelihood.source import LatentCurve
from xscatter.physics.geometry import DELAY_PER_PC
from xscatter.units import Array

_AROUND_A_FLARE = np.linspace(-2, 2, 21)
"""In the monitor's cadences: where a flare that it missed is drawn."""


@dataclass(frozen=True, eq=False)
class Maps:
    """Counts in slices of time (rows) and annuli, over all bands and sectors."""

    time: Array
    length: Array
    edges: Array
    counts: Array
    model: Array
    exposure: Array


@dataclass(frozen=True, eq=False)
class MonitorOverlay:
    """A monitor's points in the source's own units, with its fitted scale and offset taken out."""

    name: str
    time: Array
    rate: Array
    error: Array


@dataclass(frozen=True, eq=False)
class History:
    """The source's fitted light curve."""

    time: Array
    rate: Array
    log_error: Array
    monitors: tuple[MonitorOverlay, ...]
    earliest: float
    """The time before which little of the echo's light left the source."""


def maps(fit: Fit) -> Maps:
    cells = fit.model.cells
    return Maps(
        time=cells.time,
        length=cells.length,
        edges=cells.edges,
        counts=cells.counts.sum(axis=(0, 1)),
        model=fit.likelihood.prediction.total.sum(axis=(0, 1)),
        exposure=cells.exposure.sum(axis=0),
    )


def mean_radius(fit: Fit, cloud: Cloud) -> float:
    """In arcsec, of a cloud's echo."""
    counts = cloud_counts(fit.model, fit.parameters, cloud).sum(axis=(0, 1, 2))
    return float(np.average(fit.model.cells.radius, weights=counts + 1e-300))


def history(fit: Fit) -> History | None:
    """None for a burst, which is not fitted."""
    source, parameters = fit.model.source, fit.parameters
    if not isinstance(source, LatentCurve):
        return None
    overlays, slots = [], parameters.slots
    for monitor, response in zip(source.monitors, parameters.monitors, strict=True):
        scale = math.exp(response.log_scale)
        rate = (monitor.rate - response.offset * monitor.unit) / scale
        overlays.append(MonitorOverlay(name=monitor.name, time=monitor.time, rate=rate, error=monitor.error / scale))
    covariance = fit.covariance
    if parameters.monitors:  # the overlay moves with the first monitor's scale, so that scale's error is left out
        slot = slots.monitors[0].log_scale
        covariance = covariance - np.outer(covariance[slot], covariance[slot]) / max(covariance[slot, slot], 1e-300)
    errors = parameters.with_vector(np.sqrt(np.diag(covariance).clip(min=0)))
    echoed = np.cumsum(
        np.maximum(
            fit.likelihood.information[np.ix_(parameters.slots.log_rate, parameters.slots.colour)].sum(axis=1), 0
        )
    )
    time, log_error = source.nodes, errors.log_rate
    rate = np.exp(parameters.log_rate) * source.repeating.mean(time, np.gradient(time))
    if (missed := source.missed) and missed.times:
        time = np.union1d(time, missed.peaks(parameters.missed_flares)[:, None] + missed.cadence * _AROUND_A_FLARE)
        seen, flares = np.interp(time, source.nodes, rate), missed.rates(parameters.missed_flares, time)
        _, of_length, of_counts = errors.missed_flares.reshape(len(missed.times), -1).T
        rate = seen + flares.sum(axis=1)
        of_seen = seen * np.interp(time, source.nodes, log_error)
        log_error = np.hypot(of_seen, flares @ np.hypot(of_length, of_counts)) / rate
    return History(
        time=time,
        rate=rate,
        log_error=log_error,
        monitors=tuple(overlays),
        earliest=float(np.interp(0.1 * echoed[-1], echoed, source.nodes)),
    )


def fitted_cells(fit: Fit, log_distance: float) -> FittedCells | None:
    """As the thin-screen case gives them, for the plots that follow one cloud's delay."""
    model, prediction = fit.model, fit.likelihood.prediction
    if not isinstance(model.source, LatentCurve):
        return None
    cells = model.cells
    unvarying = replace(model, source=replace(model.source, unvarying=True))
    used = cells.exposure.sum(axis=0) > 0
    time, radius = np.broadcast_arrays(cells.time[:, None], cells.radius)
    return FittedCells(
        delay_coefficient=math.exp(log_distance) * DELAY_PER_PC,
        time=time[used],
        angle_squared=radius[used] ** 2,
        counts=cells.counts.sum(axis=(0, 1))[used],
        halo=prediction.echo.sum(axis=(0, 1))[used],
        rest=prediction.undelayed.sum(axis=(0, 1))[used],
        response=echo_of(unvarying, fit.parameters).sum(axis=(0, 1))[used] / model.source.typical_rate,
    )
