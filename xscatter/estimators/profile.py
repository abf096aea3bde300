"""A fit as dust against distance."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xscatter.inference.misfit import burst_stack
from xscatter.inference.optimise import Fit
from xscatter.inference.stack import Stack
from xscatter.likelihood import predict
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.dust import HAZE_SPLINE
from xscatter.likelihood.parameters import Cloud, Parameters
from xscatter.likelihood.response import cloud_counts
from xscatter.likelihood.source import Burst
from xscatter.units import Array

ECHO_LEVELS = (0.16, 0.5, 0.84)
_BIN = 0.03
"""In ln(distance), for a source that lasts."""
_FINE_BIN = 0.004
_DRAWS = 200
"""Points that sample the posterior for the error band. They are fixed, so a fit always gives the same band."""


@dataclass(frozen=True, eq=False)
class Profile:
    """Bins of ln(effective distance)."""

    log_distance: Array
    counts: Array
    """For a burst, the photons stacked at each distance. Otherwise those of the echo that came from it."""
    model: Array
    model_error: Array
    background: Array
    """The undelayed light among `counts`."""
    dust: Array
    """Per unit ln(effective distance), in the units of the columns."""
    dust_error: Array


def dust_profile(fit: Fit, reference: BinnedModel, overdispersion: float) -> Profile:
    """Counts become dust under the `reference` model's law, whatever departures from it the fit has made."""
    if isinstance(fit.model.source, Burst):
        return _stacked(fit, reference)
    stack = Stack.of(fit.model, np.arange(*fit.model.log_range, _BIN))
    response = _response(reference, reference_parameters(fit.parameters), stack)
    counts = _echo_by_distance(fit, stack)
    dust_now = counts / np.maximum(response, 1e-300)
    columns = _columns(fit.model, fit.parameters, stack.edges, _draws(fit, overdispersion))
    column, (low, high) = columns[0], np.percentile(columns[1:], [16, 84], axis=0)
    per_column = dust_now / np.maximum(column, 1e-300)
    error = per_column * np.maximum(high - low, 0) / 2
    seen = response > 1e-6 * response.max()
    return Profile(
        log_distance=stack.log_distance[seen],
        counts=counts[seen],
        model=counts[seen],
        model_error=(error * response)[seen],
        background=np.zeros(seen.sum()),
        dust=dust_now[seen],
        dust_error=error[seen],
    )


def echo_quantiles(fit: Fit) -> Array:
    """The effective distances in pc below which `ECHO_LEVELS` of the echo's counts arise."""
    implied = fit.model.geometry.log_distance
    low, high = max(implied.min(), 0.0), implied.max()
    stack = Stack.of(fit.model, np.arange(low, high, _BIN))
    edges = np.arange(low, high, _FINE_BIN)
    haze = _echo_by_distance(fit, stack, clouds=False)
    total = np.interp(edges, stack.edges, np.append(0, np.cumsum(haze)))
    for cloud in fit.parameters.clouds:
        total += cloud_counts(fit.model, fit.parameters, cloud).sum() * _below(cloud, fit.parameters, edges)
    return np.exp(np.interp(np.array(ECHO_LEVELS) * total[-1], total, edges))


def reference_parameters(parameters: Parameters) -> Parameters:
    """With the grains' law as it started, and no departure from it across bands or annuli."""
    zeroed = {name: np.zeros_like(getattr(parameters, name)) for name in ("phase", "colour", "patchiness")}
    return replace(parameters, **zeroed)


def unit_cloud(cloud: Cloud) -> Cloud:
    """At the same place, with an even column of one magnitude."""
    return replace(cloud, log_column=0.0, fading=np.zeros(2), pattern=np.zeros(0))


def sensitivity(model: BinnedModel, parameters: Parameters) -> Array:
    """Counts per unit of dust in each bin of delay and annulus: shape (bands, sectors, delays, annuli)."""
    exposed = model.blur_at(parameters).applied(predict.echo_exposure(model, parameters), backward=True)
    lit = np.array([model.source.history(parameters, band).T @ plane for band, plane in enumerate(exposed)])
    return lit * predict.scattered(model, parameters, model.geometry.log_distance)[:, None]


def _response(model: BinnedModel, parameters: Parameters, stack: Stack) -> Array:
    """Counts from each bin, per unit of dust per unit ln(distance)."""
    return stack(sensitivity(model, parameters) * model.geometry.delay_span[:, None])


def _below(cloud: Cloud, parameters: Parameters, log_distance: Array) -> Array:
    """The share of a cloud's column that lies in front of each ln(effective distance)."""
    depth = (log_distance - cloud.log_distance) / math.exp(cloud.log_thickness)
    return (
        cloud.profile.call(parameters.own, "cumulative", depth, shape=depth.shape, least=-1.0)
        if cloud.profile
        else special.ndtr(depth)
    )


def _columns(model: BinnedModel, parameters: Parameters, edges: Array, steps: Array) -> Array:
    """The dust per unit ln(distance) in each bin: a row for these parameters, and then one after each of the steps."""
    middles, slots = (edges[1:] + edges[:-1]) / 2, parameters.slots
    steps = np.vstack([np.zeros(steps.shape[1]), steps])
    dust = model.haze_density(parameters, middles) * np.exp(
        steps[:, slots.haze] @ HAZE_SPLINE.basis(middles)[: len(slots.haze)]
    )
    for cloud, own in zip(parameters.clouds, slots.clouds, strict=True):
        moved, thicker, heavier = steps[:, [own.log_distance, own.log_thickness, own.log_column]].T[:, :, None]
        in_front = _below(
            cloud, parameters, cloud.log_distance + (edges - cloud.log_distance - moved) / np.exp(thicker)
        )
        dust += np.exp(cloud.log_column + heavier) * np.diff(in_front) / np.diff(edges)
    return dust


def _echo_by_distance(fit: Fit, stack: Stack, *, clouds: bool = True) -> Array:
    model, parameters = fit.model, fit.parameters
    response = _response(model, parameters, stack)
    counts = response * model.haze_density(parameters, stack.log_distance)
    for cloud in parameters.clouds if clouds else ():
        shape = response * np.diff(_below(cloud, parameters, stack.edges)) / np.diff(stack.edges)
        counts += shape / max(shape.sum(), 1e-300) * cloud_counts(model, parameters, cloud).sum()
    return counts


def _draws(fit: Fit, overdispersion: float) -> Array:
    """Steps in the dust's shape. Its overall level trades against the source's and the grains', so that is held."""
    slots = fit.parameters.slots
    levels = np.concatenate([slots.haze, [cloud.log_column for cloud in slots.clouds]]).astype(int)
    places = [index for cloud in slots.clouds for index in (cloud.log_distance, cloud.log_thickness)]
    index = np.append(levels, places).astype(int)
    covariance = fit.covariance[np.ix_(index, index)] * overdispersion
    if not len(index):
        return np.zeros((1, len(fit.gradient)))
    # The sum of all columns, as the echo's counts weigh them, is what is held.
    weights = np.zeros(len(index))
    weights[: len(levels)] = np.maximum(fit.likelihood.information[np.ix_(levels, levels)].sum(axis=1), 0)
    pull = covariance @ weights
    covariance = covariance - np.outer(pull, pull) / max(weights @ pull, 1e-300)
    values, vectors = np.linalg.eigh(covariance)
    normal = _even_normals(len(index))
    steps = np.zeros((_DRAWS, len(fit.gradient)))
    steps[:, index] = normal @ (vectors * np.sqrt(np.maximum(values, 0))).T
    return steps


def _even_normals(dimensions: int) -> Array:
    """Rows that fill a unit Gaussian evenly. Steps by the roots of primes never fall into line with each other."""
    primes = (n for n in itertools.count(2) if all(n % divisor for divisor in range(2, math.isqrt(n) + 1)))
    return special.ndtri(np.outer(np.arange(1, _DRAWS + 1), np.sqrt(list(itertools.islice(primes, dimensions)))) % 1)


def _stacked(fit: Fit, reference: BinnedModel) -> Profile:
    """A burst's photons each imply a distance, so its profile is the data's own, still blurred by the PSF."""
    stack, prediction = burst_stack(fit), fit.likelihood.prediction
    counts, expected, background = (stack(v) for v in (fit.model.cells.counts, prediction.total, prediction.undelayed))
    noise = np.sqrt(stack.variance(prediction.total))
    response = np.maximum(_response(reference, reference_parameters(fit.parameters), stack), 1e-300)
    seen = expected > 1e-6
    return Profile(
        log_distance=stack.log_distance[seen],
        counts=counts[seen],
        model=expected[seen],
        model_error=noise[seen],
        background=background[seen],
        dust=((counts - background) / response)[seen],
        dust_error=(noise / response)[seen],
    )
