"""The two models' log posteriors, written out plainly in JAX for a sampler. Nothing is integrated out.

They take the cells, the nodes and the priors from xscatter, and none of its likelihood, derivatives or evidence.
Every density is normalised but for the Poisson factorials, which xscatter also leaves out.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp, ndtr

from xscatter.infer.thin.counting import BACKGROUND, HALO
from xscatter.model import haze
from xscatter.model.scattering import LOG_ANGLES


def poisson(counts, expected):
    return jnp.sum(counts * jnp.log(expected + 1e-30) - expected)


def gaussian(offset, precision):
    log_normalisation = np.linalg.slogdet(precision).logabsdet - len(precision) * math.log(2 * math.pi)
    return 0.5 * (log_normalisation - offset @ precision @ offset)


def thin_screen(model):
    """The log posterior of [ln α, the log-rates, the nuisance parameters], with ln α flat across the window."""
    cells, patches, levels, source, layout = model.cells, model.patches, model.brightnesses, model.source, model.layout
    nodes, window = len(layout.nodes), layout.window
    patch = np.repeat(np.arange(len(patches.ring)), np.diff(patches.first_cell))
    stride = layout.rings.stride[patches.ring][patch]
    walk = np.diag(source.diagonal) + np.diag(source.off_diagonal, 1) + np.diag(source.off_diagonal, -1)
    precisions = [levels.precision(scatter) for scatter in model.problem.priors.halo.ring_scatters]
    frequency = 2 * np.pi * np.fft.rfftfreq(nodes)

    def log_posterior(vector):
        alpha, log_rate, brightness, mean = (
            jnp.exp(vector[0]),
            vector[1 : nodes + 1],
            vector[nodes + 1 : -1],
            vector[-1:],
        )
        variance = jnp.maximum(layout.rings.delay_variance[patches.ring] * alpha**2 + patches.cell_variance, 0)
        blur = jnp.exp(variance[:, None] * (np.cos(frequency) - 1))
        blurred = jnp.fft.irfft(jnp.fft.rfft(jnp.exp(log_rate)) * blur, nodes)
        emitted = (cells.position - alpha * cells.angle_squared / layout.nodes.step) / stride
        left = jnp.floor(emitted).astype(int)
        echoed = (left + 1 - emitted) * blurred[patch, left * stride] + (emitted - left) * blurred[
            patch, (left + 1) * stride
        ]

        log_level = jnp.sum(levels.design.weight * brightness[levels.design.parameter], axis=2)
        parts = (jnp.exp(log_level)[patch].T * cells.templates).at[HALO].multiply(echoed)
        parts = parts.at[BACKGROUND].multiply(jnp.exp(brightness[levels.design.first_visit + cells.visit]))
        value = (
            poisson(cells.counts, parts.sum(axis=0)) + source.counts @ log_rate - source.exposure @ jnp.exp(log_rate)
        )
        value += gaussian(log_rate - mean, walk) + gaussian(mean - source.prior.mean, source.prior.precision)
        by_scatter = jnp.array([gaussian(brightness - levels.mean, precision) for precision in precisions])
        value += logsumexp(by_scatter) - math.log(len(precisions)) - math.log(window.width)
        return jnp.where((vector[0] > window.low) & (vector[0] < window.high), value, -jnp.inf)

    return log_posterior


def clouds_in_haze(fit):
    """The log posterior of a fit's vector, for a source of known distance that keeps shining, with no sectors."""
    model, slots = fit.model, fit.parameters.slots
    cells, source, geometry = model.cells, model.source, model.geometry
    assert not len(model.blur.matrices) and not slots.steady_rings and not slots.monitors
    transfer = source.transfer.tocoo()
    haze_density = model.haze.density(geometry.log_distance, None, model.source_distance, 1.0)
    half_bin, half_annulus = geometry.delay_span[:, None] / 2, geometry.annulus_span / 2
    in_radius = 1 - geometry.delay_span[:, None] ** 2 / 12 / geometry.variance

    def scattered(table, log_distance):
        log_stretch = jnp.log1p(jnp.exp(log_distance) / model.source_distance)
        log_angle = np.log(cells.radius) + in_radius * (geometry.log_distance - log_distance) / 2 + log_stretch
        position = jnp.clip((log_angle - LOG_ANGLES[0]) / (LOG_ANGLES[1] - LOG_ANGLES[0]), 0, len(LOG_ANGLES) - 1.001)
        left = position.astype(int)
        return jnp.exp(
            table[:, left] * (left + 1 - position) + table[:, left + 1] * (position - left) + 2 * log_stretch
        )

    def cloud_response(vector, cloud, table):
        centre, depth_squared = vector[cloud.log_distance], jnp.exp(2 * vector[cloud.log_thickness])
        sigma, offset = jnp.sqrt(depth_squared + geometry.blur_variance), geometry.log_distance - centre
        share = 0.0
        for first, second in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            z = (first * half_bin + second * half_annulus - jnp.abs(offset)) / sigma
            share += first * second * sigma * (z * ndtr(z) + jnp.exp(-z * z / 2) / math.sqrt(2 * math.pi))
        slope, bend = vector[cloud.fading]
        column = jnp.exp(vector[cloud.log_column] + (slope + bend * source.outwardness) * source.outwardness)
        seen_at = centre + offset * depth_squared / (depth_squared + geometry.variance)
        return column * share / geometry.annulus_span * scattered(table, seen_at)

    def undelayed(vector, part, own):
        by_annulus = jnp.exp(vector[own.shape] @ part.basis)[:, None]
        return part.template[:, 0] * jnp.exp(vector[own.level])[:, part.group, None] * by_annulus

    def log_posterior(vector):
        log_rate, table = vector[slots.log_rate], model.phase.start + model.phase.basis @ vector[slots.phase]
        bends = jnp.exp(jnp.tensordot(vector[slots.haze], haze.SPLINE.basis(geometry.log_distance), 1))
        response = haze_density * bends * geometry.delay_span[:, None] * scattered(table, geometry.log_distance)
        response += sum(cloud_response(vector, cloud, table) for cloud in slots.clouds)
        rates = source.typical_rate * (jnp.exp(log_rate) / source.typical_rate) ** source.hardening[:, None]
        history = (
            jnp.zeros((len(rates), transfer.shape[0])).at[:, transfer.row].add(transfer.data * rates[:, transfer.col])
        )
        echo = history.reshape(len(rates), len(cells.time), -1) @ response * cells.effective_exposure
        echo *= (model.band_shares * jnp.exp(vector[slots.colour]))[:, None, None] * jnp.exp(vector[slots.patchiness])
        rest = sum(
            undelayed(vector, getattr(model, name), getattr(slots, name)) for name in ("wings", "steady", "background")
        )
        value = poisson(cells.counts[:, 0], echo + rest) + poisson(
            source.own.counts, source.own.exposure @ jnp.exp(log_rate)
        )
        return value + gaussian(vector - fit.prior.mean, fit.prior.precision)

    return log_posterior
