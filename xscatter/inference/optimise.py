"""The peak of the posterior, and the evidence by Laplace's method."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg

from xscatter.inference.steps import in_logs
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.determinant import gradient_of_determinant
from xscatter.likelihood.jacobian import Exact, Linearised, linearise
from xscatter.likelihood.parameters import Parameters, flattened
from xscatter.likelihood.priors import Gaussian
from xscatter.likelihood.source import LatentCurve
from xscatter.units import Array

ROUGH, EXACT = 0.25, 0.02
"""The log posterior left to gain at which a fit stops: while models are compared, and where the answer is read."""
_MOST_STEPS = 40
_MOST_RENEWALS = 8
_STEPS_PER_RENEWAL = 2
_RELAXATION = 0.7
"""The share of a new determinant gradient that is taken, which keeps the fit from swinging."""
_SETTLED = 0.08
_MOST_TRIES = 8
_MOST_CORRECTIONS = 3
_WELL_FORESEEN = 0.7
"""A step that gains this share of what it promised is not tried a second way."""
_LONGEST_STEP = 2.0
"""Of any logarithm. Beyond that, the derivatives say little."""
_LONGEST_THICKENING = 1.0
_LONGEST_MOVE = 0.25
"""Of a cloud or a steady ring, in ln(distance) or ln(radius)."""
_THICKEST = math.log(0.8)
"""A cloud any deeper than this is haze."""
_NEAR_THE_PEAK = 5.0
"""In log posterior still to gain. Farther off, the data's push on a part says nothing of where it will settle."""
_OVERSHOT = 3.0
"""In log evidence. The determinant is followed along its gradient, which can reward dimming a faint cloud without end.
A fit whose evidence has fallen this far has left the range of that gradient, and goes back to its best point."""
_OUTRUN, _MOST_HALVINGS = 20.0, 4
"""Behind deep dust, a fit can go further than the slopes of the repeated light hold, and each renewal then throws it
further off. So a move that loses this much log posterior, when worked out exactly, is halved up to this many times.
If it still does, the fit ends where it was.
"""
_NO_DAMPING = 0.01
"""Less than this changes no step enough to be worth another factorisation."""


class Tangent(Protocol):
    """A likelihood's derivatives at one point."""

    def linearised(self) -> Linearised: ...

    def gradient(self, parameters: Parameters, expected: Array) -> Array: ...


class Likelihood(Protocol):
    """`jacobian.Exact`, or something quicker that stands in for it."""

    def value(self, parameters: Parameters) -> tuple[Array, float]: ...

    def jacobian(self, parameters: Parameters) -> Tangent: ...


@dataclass(frozen=True, eq=False)
class Fit:
    """A model at one point, with the Gaussian that stands for its posterior there."""

    model: BinnedModel
    parameters: Parameters
    prior: Gaussian
    likelihood: Linearised
    determinant_gradient: Array | None = None
    """Of ½ ln det H, where H is the light curve's precision, if the fit allows for it. See `marginal_maximum`."""

    @classmethod
    def at(cls, model: BinnedModel, parameters: Parameters) -> Fit:
        return cls(model, parameters, model.prior(parameters), linearise(model, parameters))

    @cached_property
    def log_posterior(self) -> float:
        return self.likelihood.log_likelihood + self.prior.log_density(self.parameters.vector)

    @cached_property
    def gradient(self) -> Array:
        return self.prior.free(self.likelihood.gradient - self.pull(self.parameters))

    def pull(self, parameters: Parameters) -> Array:
        """The gradient of -ln(prior) + ½ ln det H, where H is the light curve's precision."""
        pull = self.prior.precision @ (parameters.vector - self.prior.mean)
        return pull if self.determinant_gradient is None else pull + self.determinant_gradient

    @cached_property
    def curvature(self) -> Array:
        """It is 1 in each fixed direction, which then adds nothing to a step or to the evidence."""
        curvature, fixed = self.likelihood.information + self.prior.precision, self.prior.fixed
        return curvature if fixed is None else self.prior.restricted(curvature) + fixed.T @ fixed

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
        inverse = linalg.cho_solve((self.factor, True), np.eye(len(self.factor)), check_finite=False)
        return self.prior.restricted(inverse)

    @cached_property
    def marginal_maximum(self) -> Fit:
        """The maximum with the light curve integrated out, and not the joint maximum of everything together.

        The determinant's gradient is renewed until the fit settles. Only a persistent source has much unseen past.
        """
        if not (self.model.persistent and isinstance(self.model.source, LatentCurve)):
            return self
        fit, likelihood = self, Exact(self.model)
        jacobian = likelihood.jacobian(fit.parameters)
        for _ in range(_MOST_RENEWALS):
            latest = gradient_of_determinant(jacobian, fit.curvature)
            if (earlier := fit.determinant_gradient) is not None:
                latest = earlier + _RELAXATION * (latest - earlier)
            fit = replace(fit, determinant_gradient=latest)
            if fit.gain < _SETTLED:
                break
            fit, jacobian = _climbed(fit, jacobian, likelihood, _SETTLED, -math.inf, _STEPS_PER_RENEWAL)
            if fit.model.repeats and fit.model.repeats.is_stale(fit.model, fit.parameters):  # clouds thicken on the way
                likelihood = Exact(fit.model.repeating_about(fit.parameters))
                jacobian = likelihood.jacobian(fit.parameters)
                fit = replace(fit, model=likelihood.model, likelihood=jacobian.linearised())
        return fit

    @cached_property
    def errors(self) -> Parameters:
        """One sigma of each parameter."""
        return self.parameters.with_vector(np.sqrt(np.diag(self.covariance).clip(min=0)))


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
    model: BinnedModel,
    start: Parameters,
    tolerance: float = ROUGH,
    *,
    hopeless_below: float = -math.inf,
    prior: Gaussian | None = None,
    likelihood: Likelihood | None = None,
    determinant_gradient: Array | None = None,
    most_steps: int = _MOST_STEPS,
) -> Fit:
    """Fisher scoring within a trust region.

    It gives up early on a fit whose log posterior is clearly not going to reach `hopeless_below`.
    A `prior` or a `likelihood` takes the place of the model's.
    """
    likelihood = likelihood or Exact(model)
    jacobian = likelihood.jacobian(start)
    fit = Fit(
        model, start, (prior or model.prior(start)).about(start.vector), jacobian.linearised(), determinant_gradient
    )
    return _climbed(fit, jacobian, likelihood, tolerance, hopeless_below, most_steps)[0]


def refined(fit: Fit, tolerance: float) -> Fit:
    """`maximise` from a fit whose likelihood is exact, without working out again what that fit knows."""
    if fit.gain < tolerance:
        return fit
    exact = Exact(fit.model)
    return _climbed(fit, exact.jacobian(fit.parameters), exact, tolerance, -math.inf, _MOST_STEPS)[0]


def _climbed(
    fit: Fit, jacobian: Any, likelihood: Likelihood, tolerance: float, hopeless_below: float, most_steps: int
) -> tuple[Fit, Any]:
    """From a fit and its Jacobian to the last of each."""
    limits, brightnesses = _longest_steps(fit.parameters), _brightnesses(fit.parameters)
    powers, damping, idle, risen = _powers(fit.parameters), 0.0, 0, math.inf
    likeliest = fit
    for steps in range(most_steps):
        hopeless = steps > 0 and fit.log_posterior + 3 * fit.gain + 3 * risen < hopeless_below
        if fit.gain < tolerance or idle == 2 or hopeless:
            break
        stiffening = _stiffening(fit, powers)
        for _ in range(_MOST_TRIES):
            step, factor, damping = _damped_step(fit, stiffening, limits, damping)
            best = _followed(fit, likelihood, jacobian, step, factor, stiffening, brightnesses, limits, tolerance)
            if (risen := best.log_posterior - fit.log_posterior) > 0:
                break
            damping = max(6 * damping, 4.0)
        else:
            break
        promised = step @ fit.gradient - 0.5 * step @ (fit.curvature @ step + stiffening * step)
        damping = damping / 5 if risen > 0.5 * promised else max(2 * damping, 1.0)
        idle = idle + 1 if risen < tolerance / 3 else 0
        jacobian = likelihood.jacobian(best.parameters)
        prior = fit.prior.about(best.parameters.vector)
        fit = replace(fit, parameters=best.parameters, prior=prior, likelihood=jacobian.linearised())
        if fit.determinant_gradient is not None:
            likeliest = max(likeliest, fit, key=lambda one: one.log_evidence)
            if fit.log_evidence < likeliest.log_evidence - _OVERSHOT:
                return likeliest, likelihood.jacobian(likeliest.parameters)
    return fit, jacobian


def with_repeats_renewed(fit: Fit, tolerance: float = ROUGH, most: int | None = None) -> Fit:
    """Refit until the point at which any repeated scattering was worked out is the maximum itself."""
    last = None
    for _ in range(most or _MOST_RENEWALS):
        if not (fit.model.repeats and fit.model.repeats.is_stale(fit.model, fit.parameters)):
            break
        renewal = _Renewal.toward(fit, last)
        if last and renewal.log_posterior < last.log_posterior - _OUTRUN:
            return maximise(last.model, last.parameters, prior=fit.prior, most_steps=0)
        last = renewal
        fit = maximise(last.model, last.parameters, tolerance, prior=fit.prior)
    return fit


class _Renewal(NamedTuple):
    """A point at which repeated scattering was worked out, and so at which the log posterior is exact."""

    model: BinnedModel
    parameters: Parameters
    log_posterior: float

    @classmethod
    def at(cls, fit: Fit, parameters: Parameters) -> _Renewal:
        model, vector = fit.model.repeating_about(parameters), parameters.vector
        return cls(model, parameters, Exact(model).value(parameters)[1] + fit.prior.log_density(vector))

    @classmethod
    def toward(cls, fit: Fit, last: _Renewal | None) -> _Renewal:
        """At the fit's peak, or part of the way there from the `last` if the slopes that led to it were outrun."""
        renewal = cls.at(fit, fit.parameters)
        for _ in range(_MOST_HALVINGS):
            if last is None or renewal.log_posterior > last.log_posterior - _OUTRUN:
                break
            halfway = (renewal.parameters.vector + last.parameters.vector) / 2
            renewal = cls.at(fit, fit.parameters.with_vector(fit.prior.allowed(halfway)))
        return renewal


def _damped_step(fit: Fit, stiffening: Array, limits: Array, damping: float) -> tuple[Array, Array, float]:
    """The step, its curvature's factor, and as much more damping as keeps it within the limits."""
    while True:
        added = stiffening + damping / limits**2
        is_plain = max(damping, stiffening.max()) <= _NO_DAMPING
        factor = fit.factor if is_plain else cholesky(fit.curvature + fit.prior.restricted(np.diag(added)))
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
    """Less the rise in half the light curve's log-determinant since the fit at which the step began."""

    @classmethod
    def at(cls, fit: Fit, likelihood: Likelihood, vector: Array) -> _Point:
        thicknesses = [cloud.log_thickness for cloud in fit.parameters.slots.clouds]
        vector[thicknesses] = np.minimum(vector[thicknesses], _THICKEST)
        moved = fit.parameters.with_vector(fit.prior.allowed(vector))
        if not np.isfinite(moved.vector).all():  # such as dust behind the source
            return cls(moved, np.zeros(0), -math.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            expected, value = likelihood.value(moved)
            value += fit.prior.log_density(moved.vector)
        if fit.determinant_gradient is not None:
            value -= float(fit.determinant_gradient @ (moved.vector - fit.parameters.vector))
        return cls(moved, expected, value if math.isfinite(value) else -math.inf)


def _followed(
    fit: Fit,
    likelihood: Likelihood,
    jacobian: Tangent,
    step: Array,
    factor: Array,
    stiffening: Array,
    brightnesses: Array,
    limits: Array,
    tolerance: float,
) -> _Point:
    """The best point found along and beside a step. Values cost far less than derivatives, so several are tried.

    Sums of components make valleys that are straight in the brightnesses, and products make valleys that are
    straight in their logarithms, so the step is tried both ways. Then it is corrected for the valley's bend, by
    further steps with the old Jacobian.
    """
    start, promised = fit.parameters.vector, 0.5 * float(step @ fit.gradient)
    point_at = partial(_Point.at, fit, likelihood)
    best = point_at(start + np.where(brightnesses, in_logs(step), step))
    if best.log_posterior < fit.log_posterior + _WELL_FORESEEN * promised:
        best = max(best, point_at(start + step), key=lambda point: point.log_posterior)
    for _ in range(_MOST_CORRECTIONS if math.isfinite(best.log_posterior) else 0):
        vector = best.parameters.vector
        pull = fit.pull(best.parameters) + stiffening * (vector - start)
        gradient = fit.prior.free(jacobian.gradient(best.parameters, best.expected) - pull)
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


def _stiffening(fit: Fit, powers: Array) -> Array:
    """Curvature that Fisher's information leaves out, and without which steps overshoot near the peak.

    The counts of a faint or thin part go as a power p of a quantity whose logarithm is fitted. Where the data push
    that down and a prior holds it up, the true curvature is larger by p times the force of either.
    """
    force = np.minimum(-fit.likelihood.gradient, -fit.pull(fit.parameters))
    return powers * np.maximum(force, 0) * (fit.gain < _NEAR_THE_PEAK)


def _powers(parameters: Parameters) -> Array:
    """That power for each parameter: 1 for a brightness, 2 for a thickness, and otherwise 0."""
    powers, slots = _brightnesses(parameters).astype(float), parameters.slots
    powers[slots.log_rate], powers[slots.own_halo] = 0, 1
    powers[[cloud.log_thickness for cloud in slots.clouds]] = 2
    return powers
