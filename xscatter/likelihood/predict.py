"""The forward model, in plain numpy. Counts per second per arcsec², in an energy band, are

    PSF * [ Σ over dust of  A_V φ(E θ / (1 - x)) / (1 - x)² F(t - α θ²) ]  +  w(θ) F(t)  +  steady  +  background

where F is the source's rate, φ the phase function, x the dust's share of the way to the source and α = D_eff / 2c.
Light that scatters more than once widens each cloud's φ, and adds a glow: see `cascade`.
Fits use the faster code of `response` and `jacobian`, which is tested against this.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xscatter.likelihood import dust, prompt, scattering, shapes
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.parameters import Cloud, Parameters, SteadyRing
from xscatter.units import Array


@dataclass(frozen=True, eq=False)
class Prediction:
    """Expected counts in every cell."""

    echo: Array
    wings: Array
    steady: Array
    background: Array
    own: Array | float = 0.0
    """From the parts in plain numpy that have no delay."""
    own_halo: Array | float = 0.0
    """The echo of what a burst's source sends at other times. It is no part of the burst's `echo`."""

    @cached_property
    def undelayed(self) -> Array:
        return self.wings + self.steady + self.background + self.own + self.own_halo

    @cached_property
    def total(self) -> Array:
        return self.echo + self.undelayed


def predict(model: BinnedModel, parameters: Parameters) -> Prediction:
    """The counts that these parameters lead one to expect."""
    response = haze_response(model, parameters)
    for cloud in parameters.clouds:
        response = response + cloud_response(model, parameters, cloud)
    if model.repeats:
        response = response + model.repeats.at(model, parameters).glow
    return with_undelayed(model, parameters, echo_counts(model, parameters, response))


def with_undelayed(model: BinnedModel, parameters: Parameters, echo: Array) -> Prediction:
    """The counts of this echo, and of all the light that has no delay."""
    rings = sum(steady_ring_counts(model, ring) for ring in parameters.steady_rings)
    return Prediction(
        echo=echo,
        wings=prompt.wings_counts(model, parameters),
        steady=model.steady.counts(parameters.steady) + rings,
        background=model.background.counts(parameters.background),
        own=sum(light.counts(parameters.own) for light in model.own_light),
        own_halo=model.own_halo.counts(parameters.own_halo) if model.own_halo else 0.0,
    )


def cloud_response(model: BinnedModel, parameters: Parameters, cloud: Cloud) -> Array:
    """The share of the source's light that a cloud sends to each arcsec²: shape (bands, sectors, delays, annuli)."""
    centre = dust.cloud_centres([cloud], model.cells, parameters.centre)[0, :, None]
    thickness, response = np.exp(cloud.log_thickness), np.zeros(())
    if model.repeats:
        centre = centre + model.repeats.lags([cloud])[0, :, None]
        thickness = thickness * model.repeats.broadenings([cloud])[0]
    for weight, depth, variance in shapes.slabs(cloud.profile, parameters.own).T:
        share, log_distance = dust.cloud_share(model.geometry, centre + thickness * depth, thickness * variance**0.5)
        response = response + weight * share * scattered(model, parameters, log_distance)
    if model.repeats:
        response = response * model.repeats.at(model, parameters).gains([cloud])[0][:, :, None]
    return dust.cloud_column(cloud, model.cells, model.source.log_square_ratio) * response


def haze_response(model: BinnedModel, parameters: Parameters) -> Array:
    """The same for the dust between the clouds."""
    column = model.haze_factor(parameters)[:, None, None] * model.haze_column(parameters)
    return column * scattered(model, parameters, model.geometry.log_distance)[:, None]


def scattered(model: BinnedModel, parameters: Parameters, log_distance: Array) -> Array:
    """φ / (1 - x)² in each band."""
    table = model.phase_table(parameters)
    radius = dust.true_radius(model.geometry, model.cells.radius, log_distance)
    return scattering.brightness(table, radius, log_distance, model.source_distance_of(parameters))


def echo_counts(model: BinnedModel, parameters: Parameters, response: Array) -> Array:
    """Light the dust with the source's past, blur it, and expose it."""
    return model.blur_at(parameters).applied(lit(model, parameters, response)) * echo_exposure(model, parameters)


def lit(model: BinnedModel, parameters: Parameters, response: Array) -> Array:
    """The echo's brightness on the sky."""
    return np.array([model.source.history(parameters, band) @ plane for band, plane in enumerate(response)])


def echo_exposure(model: BinnedModel, parameters: Parameters) -> Array:
    """What turns the echo's brightness into counts."""
    patchiness = np.exp(parameters.patchiness)[:, None] if len(parameters.patchiness) else 1.0
    in_band = model.band_shares * np.exp(parameters.colour)
    return in_band[:, None, None, None] * patchiness * model.cells.effective_exposure


def steady_ring_counts(model: BinnedModel, ring: SteadyRing) -> Array:
    profile = np.exp(-0.5 * steady_ring_offset(model, ring) ** 2)
    return np.exp(ring.log_brightness)[:, None, None, None] * profile * model.cells.effective_exposure


def steady_ring_offset(model: BinnedModel, ring: SteadyRing) -> Array:
    """Of each annulus from the ring, in units of the ring's width as the annuli see it."""
    cells = model.cells
    return (cells.radius - math.exp(ring.log_radius)) / np.hypot(math.exp(ring.log_width), np.diff(cells.edges) / 2)
