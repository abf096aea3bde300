"""The peak of the posterior, and the evidence by Laplace's method."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy import linalg

from xscatter.infer.steps import in_logs
from xscatter.model.derivatives import Exact, Linearised, Slopes, linearise
from xscatter.model.determinant import determinant_gradient
from xscatter.model.model import Model
from xscatter.model.parameters import Parameters, flattened
from xscatter.model.priors import Gaussian, Roughness
from xscatter.units import Array

ROUGH, EXACT = 0.25, 0.02
"""The log posterior left to gain at which a fit stops: while rivals are compared, and where the answer is read."""
_MOST_STEPS = 40
_MOST_BALANCINGS = 8
_RELAXATION = 0.7
"""The share of a new determinant gradient that is taken, which keeps the balancing from swinging."""
_SETTLED = 0.08
_MOST_TRIES = 8
_MOST_CORRECTIONS = 3
_WELL_FORESEEN = 0.7
"""A step that gains this share of what it promised needs no rival."""
_LONGEST_STEP = 2.0
"""Of any logarithm. Beyond that, the slopes say little."""
_LONGEST_THICKENING = 1.0
_LONGEST_MOVE = 0.25
"""Of a cloud or a steady ring, in ln(distance) or ln(radius)."""
_THICKEST = math.log(0.8)
"""A cloud any deeper than this is haze."""
_PATCHINESS = np.geomspace(0.01, 1.0, 9)
_FADING = np.geomspace(0.02, 0.7, 6)
_AS_GOOD = 0.7
"""The roughest dust within this much log evidence of the best is taken, since too smooth a guess does the harm."""
_NO_DAMPING = 0.01
"""Less than this changes no step enough to be worth another factorisation."""


class Tangent(Protocol):
    """A likelihood's derivatives at one point."""

    def linearised(self) -> Linearised: ...

    def gradient(self, parameters: Parameters, expected: Array) -> Array: ...


class Likelihood(Protocol):
    """`derivatives.Exact`, or something quicker that stands in for it."""

    def value(self, parameters: Parameters) -> tuple[Array, float]: ...

    def slopes(self, parameters: Parameters) -> Tangent: ...


@dataclass(frozen=True, eq=False)
class Fit:
    """A model at one point, with the Gaussian that stands for its posterior there."""

    model: Model
    parameters: Parameters
    prior: Gaussian
    likelihood: Linearised
    drag: Array | None = None
    """The gradient of the evidence's determinant, if the climb is to allow for it. See `balanced`."""

    @classmethod
    def at(cls, model: Model, parameters: Parameters) -> Fit:
        return cls(model, parameters, model.prior(parameters), linearise(model, parameters))

    @cached_property
    def log_posterior(self) -> float:
        return self.likelihood.log_likelihood + _log_prior(self.prior, self.parameters)

    @cached_property
    def gradient(self) -> Array:
        return self.likelihood.gradient - self.pull(self.parameters)

    def pull(self, parameters: Parameters) -> Array:
        """What the prior and the drag take from the gradient."""
        pull = self.prior.precision @ (parameters.vector - self.prior.mean)
        return pull if self.drag is None else pull + self.drag

    @cached_property
    def curvature(self) -> Array:
        return self.likelihood.information + self.prior.precision

    @cached_property
    def factor(self) -> Array:
        return cholesky(self.curvature)

    @cached_property
    def gain(self) -> float:
        """How far the log posterior would rise at the peak of that Gaussian."""
        whitened = linalg.solve_triangular(self.factor, self.gradient, lower=True, check_finite=False)
        return 0.5 * float(whitened @ whitened)

    @property
    def log_evidence(self) -> float:
        log_determinant = 2 * float(np.log(np.diag(self.factor)).sum())
        return self.log_posterior + 0.5 * (self.prior.log_determinant - log_determinant)

    @cached_property
    def covariance(self) -> Array:
        return linalg.cho_solve((self.factor, True), np.eye(len(self.factor)), check_finite=False)

    @cached_property
    def balanced(self) -> Fit:
        """At the peak of the evidence over all but the light curve, and not the peak over everything together.

        The determinant's gradient is renewed until the fit settles. Only a shining source has much unseen past.
        """
        fit = self
        for _ in range(_MOST_BALANCINGS if self.model.shining else 0):
            latest = determinant_gradient(Slopes.at(fit.model, fit.parameters), fit.curvature)
            fit = replace(fit, drag=latest if fit.drag is None else fit.drag + _RELAXATION * (latest - fit.drag))
            if fit.gain < _SETTLED:
                break
            fit = maximise(fit.model, fit.parameters, _SETTLED, drag=fit.drag, most_steps=2)
        return fit

    @cached_property
    def errors(self) -> Parameters:
        """One sigma of each parameter."""
        return self.parameters.with_vector(np.sqrt(np.diag(self.covariance)))


def cholesky(matrix: Array) -> Array:
    """The lower factor. Rounding can spoil a matrix whose directions differ by 10¹⁵; a trace of damping mends it."""
    for damping in (0.0, 1e-12, 1e-9, 1e-6):
        try:
            damped = matrix + np.diag(damping * np.diag(matrix)) if damping else matrix
            return linalg.cholesky(damped, lower=True, check_finite=False)
        except linalg.LinAlgError:
            continue
    return np.diag(np.sqrt(np.diag(matrix)))


def maximise(
    model: Model,
    start: Parameters,
    tolerance: float = ROUGH,
    *,
    hopeless_below: float = -math.inf,
    prior: Gaussian | None = None,
    likelihood: Likelihood | None = None,
    drag: Array | None = None,
    most_steps: int = _MOST_STEPS,
) -> Fit:
    """Fisher scoring within a trust region.

    It gives up early on a fit whose log posterior is clearly not going to reach `hopeless_below`.
    A `prior` or a `likelihood` takes the place of the model's.
    """
    likelihood = likelihood or Exact(model)
    slopes = likelihood.slopes(start)
    fit = Fit(model, start, prior or model.prior(start), slopes.linearised(), drag)
    limits, brightnesses = _longest_steps(start), _brightnesses(start)
    damping, idle, risen = 0.0, 0, math.inf
    for steps in range(most_steps):
        hopeless = steps > 0 and fit.log_posterior + 3 * fit.gain + 3 * risen < hopeless_below
        if fit.gain < tolerance or idle == 2 or hopeless:
            break
        for _ in range(_MOST_TRIES):
            step, factor, damping = _damped_step(fit, limits, damping)
            best = _followed(fit, likelihood, slopes, step, factor, brightnesses, limits, tolerance)
            if (risen := best.log_posterior - fit.log_posterior) > 0:
                break
            damping = max(6 * damping, 4.0)
        else:
            break
        promised = step @ fit.gradient - 0.5 * step @ fit.curvature @ step
        damping = damping / 5 if risen > 0.5 * promised else max(2 * damping, 1.0)
        idle = idle + 1 if risen < tolerance / 3 else 0
        slopes = likelihood.slopes(best.parameters)
        fit = Fit(model, best.parameters, fit.prior, slopes.linearised(), drag)
    return fit


def with_best_roughness(fit: Fit, tolerance: float = ROUGH) -> Fit:
    """Refit with the patchiness and fading that the evidence allows, taking the likelihood as Gaussian."""

    def with_roughness(roughness: Roughness) -> Fit:
        model = replace(fit.model, priors=replace(fit.model.priors, roughness=roughness))
        return Fit(model, fit.parameters, model.prior(fit.parameters), fit.likelihood)

    def promise(roughness: Roughness) -> float:
        other = with_roughness(roughness)
        return other.log_evidence + other.gain

    def roughest_allowed(options: list[Roughness]) -> Roughness:
        promises = np.array([promise(option) for option in options])
        return options[np.flatnonzero(promises > promises.max() - _AS_GOOD)[-1]]

    best = present = fit.model.priors.roughness
    if len(fit.parameters.patchiness):
        best = roughest_allowed([replace(best, patchiness=float(value)) for value in _PATCHINESS])
    if fit.parameters.clouds and fit.model.shining:
        best = max((replace(best, fading=float(value)) for value in _FADING), key=promise)
    return fit if best == present else maximise(with_roughness(best).model, fit.parameters, tolerance)


def _log_prior(prior: Gaussian, parameters: Parameters) -> float:
    offset = parameters.vector - prior.mean
    return -0.5 * float(offset @ prior.precision @ offset)


def _damped_step(fit: Fit, limits: Array, damping: float) -> tuple[Array, Array, float]:
    """The step, its curvature's factor, and as much more damping as keeps it within the limits."""
    while True:
        factor = cholesky(fit.curvature + np.diag(damping / limits**2)) if damping > _NO_DAMPING else fit.factor
        step = linalg.cho_solve((factor, True), fit.gradient, check_finite=False)
        excess = float(np.max(np.abs(step) / limits))
        if not excess > 1:
            return step, factor, damping
        damping = max(damping, 0.3) * min(max(excess, 2.0), 10.0)


@dataclass(frozen=True, eq=False)
class _Point:
    parameters: Parameters
    expected: Array
    log_posterior: float
    """Less the drag on the way from the fit at which the step began."""

    @classmethod
    def at(cls, fit: Fit, likelihood: Likelihood, vector: Array) -> _Point:
        moved = fit.parameters.with_vector(vector)
        if any(cloud.log_thickness > _THICKEST for cloud in moved.clouds):
            moved = moved.with_clouds(
                *(replace(c, log_thickness=min(c.log_thickness, _THICKEST)) for c in moved.clouds)
            )
        with np.errstate(over="ignore", invalid="ignore"):
            expected, value = likelihood.value(moved)
            value += _log_prior(fit.prior, moved)
        if fit.drag is not None:
            value -= float(fit.drag @ (moved.vector - fit.parameters.vector))
        return cls(moved, expected, value if math.isfinite(value) else -math.inf)


def _followed(
    fit: Fit,
    likelihood: Likelihood,
    slopes: Tangent,
    step: Array,
    factor: Array,
    brightnesses: Array,
    limits: Array,
    tolerance: float,
) -> _Point:
    """The best point found along and beside a step. Values cost far less than slopes, so several are tried.

    Sums of components make valleys that are straight in the brightnesses, and products make valleys that are
    straight in their logarithms, so the step is tried both ways. Then it is corrected for the valley's bend, by
    further steps with the old slopes.
    """
    start, promised = fit.parameters.vector, 0.5 * float(step @ fit.gradient)
    point_at = partial(_Point.at, fit, likelihood)
    best = point_at(start + np.where(brightnesses, in_logs(step), step))
    if best.log_posterior < fit.log_posterior + _WELL_FORESEEN * promised:
        best = max(best, point_at(start + step), key=lambda point: point.log_posterior)
    for _ in range(_MOST_CORRECTIONS if math.isfinite(best.log_posterior) else 0):
        vector = best.parameters.vector
        gradient = slopes.gradient(best.parameters, best.expected) - fit.pull(best.parameters)
        step = linalg.cho_solve((factor, True), gradient, check_finite=False)
        if not step @ gradient > tolerance:
            break
        other = point_at(vector + step / max(np.max(np.abs(step) / limits), 1))
        if not other.log_posterior > best.log_posterior:
            break
        best = other
    return best


def _longest_steps(parameters: Parameters) -> Array:
    limits, slots = np.full(len(parameters.vector), _LONGEST_STEP), parameters.slots
    for cloud in slots.clouds:
        limits[cloud.log_distance], limits[cloud.log_thickness] = _LONGEST_MOVE, _LONGEST_THICKENING
    for ring in slots.steady_rings:
        limits[ring.log_radius], limits[ring.log_width] = _LONGEST_MOVE, _LONGEST_THICKENING
    for monitor in slots.monitors:
        limits[monitor.offset] = np.inf
    limits[slots.log_map_scale] = _LONGEST_MOVE / 4
    return limits


def _brightnesses(parameters: Parameters) -> Array:
    """Which parameters are logarithms of something that the counts are in proportion to."""
    slots = parameters.slots
    own = (slots.log_rate, slots.haze, slots.wings.level, slots.steady.level, slots.background.level)
    index = flattened((*own, *(cloud.log_column for cloud in slots.clouds)))
    return np.isin(np.arange(len(parameters.vector)), index)
