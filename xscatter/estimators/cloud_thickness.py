"""The error of one cloud's thickness.

A thickness adds to the blur in quadrature, so data that seem to measure one often allow none at all. The curvature at
the peak does not show that long tail, and would call many a thin cloud resolved.
"""

from __future__ import annotations

import math

import numpy as np

from xscatter.inference.optimise import Fit

_SIGMAS = np.linspace(-6, 6, 601)
_FARTHEST = 8.0
"""In ln(thickness) from the peak. No cloud is thinner or thicker than that."""


def thickness_error(fit: Fit, index: int, overdispersion: float) -> float:
    """The r.m.s. of the posterior about the fitted thickness, as a fraction of that thickness.

    The likelihood is taken as Gaussian in the logarithm of the echo's whole width, which is the thickness and the blur
    together. That width follows from the errors: a bump's place is known to its width over its signal-to-noise ratio,
    and the logarithm of its width to one over √2 times that ratio.
    """
    slot, errors = fit.parameters.slots.clouds[index].log_thickness, fit.errors.clouds[index]
    if not errors.log_thickness:  # it is fixed
        return 0.0
    log_thickness, prior_precision = float(fit.parameters.vector[slot]), float(fit.prior.precision[slot, slot])
    gradient = float(fit.prior.precision[slot] @ (fit.parameters.vector - fit.prior.mean))  # it balances the prior's
    # With next to no information, a gradient toward more thickness would be followed without end.
    information = max(errors.log_thickness**-2 - prior_precision, max(gradient, 0) ** 2, 1e-9)
    place_error = errors.log_distance or math.inf
    width = max(math.exp(log_thickness) / place_error * math.sqrt(2 / information), 1.0)  # in thicknesses

    step = np.union1d(errors.log_thickness * math.sqrt(overdispersion) * _SIGMAS, _FARTHEST * _SIGMAS / _SIGMAS[-1])
    step = step[np.abs(step) <= _FARTHEST]
    felt = width**2 / 2 * np.log1p(np.expm1(2 * step) / width**2)
    log_likelihood = (gradient * felt - information * felt**2 / 2) / overdispersion
    log_density = log_likelihood - gradient * step - prior_precision * step**2 / 2
    density = np.exp(log_density - log_density.max())
    return math.sqrt(np.trapezoid(density * np.expm1(step) ** 2, step) / np.trapezoid(density, step))
