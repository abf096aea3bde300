"""The forward model, in plain numpy. Counts per second per arcsec², in an energy band, are

    PSF * [ Σ over dust of  A_V φ(E θ / (1 - x)) / (1 - x)² F(t - α θ²) ]  +  w(θ) F(t)  +  steady  +  background

where F is the source's rate, φ the phase function, x the dust's share of the way to the source and α = D_eff / 2c.
Fits use the faster code of `derivatives`, which is tested against this.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xscatter.model import dust, scattering
from xscatter.model.model import Model
from xscatter.model.parameters import Cloud, Parameters, SteadyRing
from xscatter.units import Array


@dataclass(frozen=True, eq=False)
class Prediction:
    """Expected counts in every cell."""

    echo: Array
    wings: Array
    steady: Array
    background: Array

    @cached_property
    def undelayed(self) -> Array:
        return self.wings + self.steady + self.background

    @cached_property
    def total(self) -> Array:
        return self.echo + self.undelayed


def predict(model: Model, parameters: Parameters) -> Prediction:
    """The counts that these parameters lead one to expect."""
    response = haze_response(model, parameters)
    for cloud in parameters.clouds:
        response = response + cloud_response(model, parameters, cloud)
    steady = model.steady.counts(parameters.steady)
    for ring in parameters.steady_rings:
        steady = steady + steady_ring_counts(model, ring)
    return Prediction(
        echo=echo_counts(model, parameters, response),
        wings=model.wings.counts(parameters.wings),
        steady=steady,
        background=model.background.counts(parameters.background),
    )


def cloud_response(model: Model, parameters: Parameters, cloud: Cloud) -> Array:
    """The share of the source's light that a cloud sends to each arcsec²: shape (bands, sectors, delays, annuli)."""
    cells = model.cells
    share, log_distance = dust.cloud_share(
        model.geometry, dust.cloud_centres([cloud], cells, parameters.centre)[0, :, None], math.exp(cloud.log_thickness)
    )
    column = dust.cloud_column(cloud, cells, model.source.outwardness)
    return column * share * scattered(model, parameters, log_distance)


def haze_response(model: Model, parameters: Parameters) -> Array:
    """The same for the dust between the clouds."""
    column = model.haze_factor(parameters)[:, None, None] * model.haze_column(parameters)
    return column * scattered(model, parameters, model.geometry.log_distance)[:, None]


def scattered(model: Model, parameters: Parameters, log_distance: Array) -> Array:
    """φ / (1 - x)² in each band."""
    table = model.phase.table(parameters.phase)
    radius = dust.true_radius(model.geometry, model.cells.radius, log_distance)
    return scattering.brightness(table, radius, log_distance, model.source_distance_of(parameters))


def echo_counts(model: Model, parameters: Parameters, response: Array) -> Array:
    """Light the dust with the source's past, blur it, and expose it."""
    lit = np.array([model.source.history(parameters.log_rate, band) @ plane for band, plane in enumerate(response)])
    return model.blur.applied(lit) * echo_exposure(model, parameters)


def echo_exposure(model: Model, parameters: Parameters) -> Array:
    """What turns the echo's brightness into counts."""
    patchiness = np.exp(parameters.patchiness)[:, None] if len(parameters.patchiness) else 1.0
    in_band = model.band_shares * np.exp(parameters.colour)
    return in_band[:, None, None, None] * patchiness * model.cells.effective_exposure


def steady_ring_counts(model: Model, ring: SteadyRing) -> Array:
    profile = np.exp(-0.5 * steady_ring_offset(model, ring) ** 2)
    return np.exp(ring.log_brightness)[:, None, None, None] * profile * model.cells.effective_exposure


def steady_ring_offset(model: Model, ring: SteadyRing) -> Array:
    """Of each annulus from the ring, in units of the ring's width as the annuli see it."""
    cells = model.cells
    return (cells.radius - math.exp(ring.log_radius)) / np.hypot(math.exp(ring.log_width), np.diff(cells.edges) / 2)
