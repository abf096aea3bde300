"""The posterior of one parameter, from the evidence with that parameter held at several values.

The curvature at the peak is not enough. A light curve that nobody saw can slide in time as a cloud moves, which
costs nothing, though to first order it looks costly. That would make the errors several times too small.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from xscatter.inference.optimise import Fit, Likelihood, maximise
from xscatter.likelihood.named_prior import LocalPrior
from xscatter.likelihood.priors import Gaussian
from xscatter.units import Array

_FIRST_STEP = 2.7
"""In units of its error. A Gaussian has by then `_FALLEN`, so only a curve with a longer tail needs a second."""
_FALLEN = 3.2
"""The curve is followed until the log evidence has dropped by this much. Beyond, it goes on as a Gaussian."""
_FAR_FALLEN = 7.0
"""A walk that looks for other peaks goes on to this drop. Ten times the peak's width of it holds under 1% as much."""
_CAREFUL_STEP, _CAREFUL_SHRINKAGE = 2.0, 4.0
"""As `_FIRST_STEP` and `_STEP_SHRINKAGE`, for such a walk. Longer steps could pass over a peak."""
_LOOSE = 0.025
"""An error in ln(distance). A cloud that is known better has an echo with too much detail to fit in a second place."""
_SKEWED, _NEAR_STEP = 2.5, 0.4
"""If the first steps' falls differ by this much, a parabola through them would misplace the peak by a quarter of the
error. So a point is added on each side, at this share of a step."""
_OUT_OF_THE_PEAK = 2.0
"""In log evidence. A quick likelihood may show that the curve has fallen by this much. Any higher point is refitted
exactly, because other parameters have then moved far to allow it."""
_TOLERANCE = 0.08
_POINTS = 801
_FARTHEST_SIGMAS = 8.0
"""Of a named parameter's prior, from the peak."""
_FORBIDDEN = 50.0
"""The fall in log evidence that stands for a value that cannot be."""
_EXACTLY_KNOWN = 1e-11
"""The error that stands for none, so that a fixed parameter still has a curve."""
_STEP_SHRINKAGE = 1.2
"""Each step is at least the way already gone, divided by this, so that a long tail takes few."""
_STEEPEST = 1.6
"""In sigmas. Where a posterior of any shape falls by more between two points, one is added between them,"""
_MOST_POINTS = 20
"""up to this many."""
_TAIL_SIGMAS = 4.5
"""How far the curve is continued."""
_NEGLIGIBLE = 1e-6
"""The probability of a shift that is left out."""
_FARTHEST_SHIFT = 8.0
"""In widths of the whole curve. A longer shift is taken as this, so that the points still resolve the peak."""


@dataclass(frozen=True, eq=False)
class Shifts:
    """Steps by which a parameter may be off, and the probability of each."""

    step: Array
    probability: Array


@dataclass(frozen=True, eq=False)
class Marginal:
    """The evidence near one peak, for a prior that is flat in the parameter."""

    value: Array
    log_evidence: Array
    bounded: bool
    """Whether it falls on both sides."""
    fit: Fit

    @property
    def log_mass(self) -> float:
        return float(special.logsumexp(self.log_evidence)) + math.log(self.value[1] - self.value[0])

    def quantiles(self, levels: Array) -> Array:
        return quantiles_of(self.value, np.exp(self.log_evidence - self.log_evidence.max()), levels)

    def with_error(self, error: float) -> Marginal:
        """With an independent Gaussian error added to the parameter. The area under the curve is kept."""
        from scipy import ndimage

        if not error:
            return self
        grid = np.linspace(self.value[0] - _TAIL_SIGMAS * error, self.value[-1] + _TAIL_SIGMAS * error, _POINTS)
        step, top = grid[1] - grid[0], self.log_evidence.max()
        spread = ndimage.gaussian_filter1d(
            self._density_on(grid), error / step, mode="constant", truncate=2 * _TAIL_SIGMAS
        )
        return replace(self, value=grid, log_evidence=top + np.log(np.maximum(spread, math.exp(-_FORBIDDEN))))

    def with_shifts(self, shifts: Shifts) -> Marginal:
        """Averaged over where these would put it. The area under the curve is kept."""
        is_likely = shifts.probability > _NEGLIGIBLE
        reach = _FARTHEST_SHIFT * np.ptp(self.value)
        steps, probability = shifts.step[is_likely].clip(-reach, reach), shifts.probability[is_likely]
        grid = np.linspace(self.value[0] + steps.min(), self.value[-1] + steps.max(), _POINTS)
        top = self.log_evidence.max()
        density = np.interp(grid[:, None] - steps, self.value, np.exp(self.log_evidence - top), 0, 0) @ probability
        return replace(self, value=grid, log_evidence=top + np.log(np.maximum(density, math.exp(-_FORBIDDEN))))

    def mixed_with(self, other: Marginal, share: float) -> Marginal:
        """With this share of the probability given to another curve. The area under the curve is kept."""
        grid = np.linspace(min(self.value[0], other.value[0]), max(self.value[-1], other.value[-1]), _POINTS)
        own, others = (one._density_on(grid) / math.exp(one.log_mass - one.log_evidence.max()) for one in (self, other))
        density = np.maximum((1 - share) * own + share * others, math.exp(-_FORBIDDEN))
        return replace(self, value=grid, log_evidence=self.log_mass + np.log(density))

    def _density_on(self, grid: Array) -> Array:
        """As a share of the peak's, averaged about each of these even points. So no narrow peak falls between them."""
        step, below = grid[1] - grid[0], _area_below(self.value, np.exp(self.log_evidence - self.log_evidence.max()))
        return np.diff(np.interp(np.append(grid, grid[-1] + step) - step / 2, self.value, below)) / step


def _area_below(value: Array, density: Array) -> Array:
    return np.append(0, np.cumsum(np.diff(value) * (density[1:] + density[:-1]) / 2))


def quantiles_of(value: Array, density: Array, levels: Array) -> Array:
    total = _area_below(value, density)
    return np.interp(levels * total[-1], total, value)


def marginal(
    fit: Fit, slot: int, overdispersion: float, reach: float, likelihood: Likelihood | None = None
) -> Marginal:
    """Of the unknown at `slot`, whose prior must be its own, out to `reach` on each side of the peak."""
    gradient = np.eye(1, len(fit.gradient), slot)[0]
    walk = _Walk(fit, gradient, overdispersion, likelihood, explores=_may_have_other_peaks(fit, slot))
    return walk.followed(
        float(fit.parameters.vector[slot]), lambda near, value: fit.prior.with_fixed(slot, value), reach
    )


def named_marginal(fit: Fit, name: str, overdispersion: float) -> Marginal:
    """The posterior of a named parameter, in sigmas of its prior. The fit's prior must be a `LocalPrior`."""
    prior = fit.prior
    assert isinstance(prior, LocalPrior)
    index = prior.named.names.index(name)

    def holding(near: Fit, sigmas: float) -> Gaussian:
        return prior.about(near.parameters.vector).holding({name: sigmas})

    explores = _may_have_other_peaks(fit, int(np.ravel(prior.named.directions[name].slots)[0]))
    walk = _Walk(fit, prior.sigmas_per_step[index], overdispersion, likelihood=None, explores=explores, in_sigmas=True)
    return walk.followed(float(prior.sigmas[index]), holding, _FARTHEST_SIGMAS)


def _may_have_other_peaks(fit: Fit, slot: int) -> bool:
    """Whether this is the distance of a cloud that a lasting source's changes fix only loosely.

    Other changes of the source can then match the same echo almost as well, at another delay.
    """
    is_a_cloud = any(cloud.log_distance == slot for cloud in fit.parameters.slots.clouds)
    return bool(fit.model.persistent and is_a_cloud and fit.covariance[slot, slot] > _LOOSE**2)


@dataclass(frozen=True, eq=False)
class _Walk:
    """Fits with one parameter held ever further from the peak, each started from the last."""

    fit: Fit
    gradient: Array
    """Of the parameter, by the unknowns."""
    overdispersion: float
    likelihood: Likelihood | None
    explores: bool
    """Whether it goes on through a dip, to any peak beyond."""
    in_sigmas: bool = False
    """Whether it has a unit Gaussian prior, and may have a posterior of any shape. Otherwise its prior is flat."""

    def followed(self, centre: float, holding: Callable[[Fit, float], Gaussian], reach: float) -> Marginal:
        fit, along = self.fit, self.fit.covariance @ self.gradient
        variance = float(self.gradient @ along)
        sigmas, shrinkage = (_CAREFUL_STEP, _CAREFUL_SHRINKAGE) if self.explores else (_FIRST_STEP, _STEP_SHRINKAGE)
        step = min(sigmas * math.sqrt(variance * self.overdispersion), reach / 3)
        fits = {centre: replace(fit, prior=holding(fit, centre))}
        heights = {centre: self._height(centre, fits[centre])}

        def add(value: float, known: float, per_unit: Array) -> Array:
            """Fit one more point. Returns how the unknowns moved per unit of the parameter."""
            prior, before = holding(fits[known], value), fits[known].parameters.vector
            start = prior.allowed(before + per_unit * (value - known))
            if not np.isfinite(start).all():  # such as dust behind the source
                heights[value] = heights[known] - _FORBIDDEN
                return per_unit
            is_quick = known == centre or heights[known] < heights[centre] - _OUT_OF_THE_PEAK
            held = self._held(start, prior, self.likelihood if is_quick else None)
            if is_quick and self.likelihood and self._height(value, held) > heights[centre] - _OUT_OF_THE_PEAK:
                held = self._held(held.parameters.vector, prior, None)
            fits[value], heights[value] = held, self._height(value, held)
            return (fits[value].parameters.vector - before) / (value - known)

        bounded = True
        for side in (-1, 1):
            last, per_unit, has_fallen = centre, along / variance, False
            while (offset := abs(last - centre)) < reach:
                value = centre + side * (offset + max(step, offset / shrinkage))
                # Beyond a dip, the way that the fit has been moving is no guide to the next.
                per_unit = add(value, last, np.zeros_like(per_unit) if has_fallen else per_unit)
                if has_fallen and value in fits and _order(fits[value]) != _order(fit):
                    del heights[value]  # two clouds have changed places, which is no other peak
                    break
                last, fall = value, max(heights.values()) - heights[value]
                has_fallen |= fall > _FALLEN
                if fall > (_FAR_FALLEN if self.explores else _FALLEN):
                    break
            bounded &= heights[last] < max(heights.values()) - _FALLEN
        if _is_skewed(heights, centre):
            for side in (-1, 1):
                add(centre + side * _NEAR_STEP * step, centre, along / variance)
        while self.in_sigmas and len(heights) < _MOST_POINTS and (gap := _steepest_gap(heights)):
            add(sum(gap) / 2, gap[0], along / variance)
        values = np.array(sorted(heights))
        grid, curve = _interpolated(values, np.array([heights[value] for value in values]))
        return Marginal(value=grid, log_evidence=curve, bounded=bounded, fit=fit)

    def _held(self, start: Array, prior: Gaussian, likelihood: Likelihood | None) -> Fit:
        return maximise(
            self.fit.model,
            self.fit.parameters.with_vector(start),
            _TOLERANCE,
            prior=prior,
            likelihood=likelihood,
            determinant_gradient=self.fit.determinant_gradient,
        )

    def _height(self, value: float, held: Fit) -> float:
        return (held.log_evidence + min(held.gain, 1.0)) / self.overdispersion - self.in_sigmas * value**2 / 2


def _order(fit: Fit) -> list[int]:
    return np.argsort([cloud.log_distance for cloud in fit.parameters.clouds]).tolist()


def _is_skewed(heights: dict[float, float], centre: float) -> bool:
    """Whether the first step to one side has fallen far more than that to the other."""
    sides = max(value for value in heights if value < centre), min(value for value in heights if value > centre)
    gentle, steep = sorted(heights[centre] - heights[value] for value in sides)
    return steep - gentle > _SKEWED


def _steepest_gap(heights: dict[float, float]) -> tuple[float, float] | None:
    """Two neighbouring values, the likelier first, between which a curve falls too fast to be interpolated."""
    sigmas = {value: math.sqrt(2 * (max(heights.values()) - heights[value])) for value in sorted(heights)}
    pairs = (sorted(pair, key=sigmas.__getitem__) for pair in pairwise(sigmas))
    falls = {(high, low): sigmas[low] - sigmas[high] for high, low in pairs if sigmas[high] ** 2 < 2 * _FALLEN}
    steepest = max(falls, key=falls.__getitem__)
    return steepest if falls[steepest] > _STEEPEST else None


def gaussian(fit: Fit, slot: int, overdispersion: float, widest: float) -> Marginal:
    """From the curvature at the peak alone."""
    error = max(math.sqrt(max(fit.covariance[slot, slot], 0) * overdispersion), _EXACTLY_KNOWN)
    sigmas = np.linspace(-5, 5, _POINTS)
    value = fit.parameters.vector[slot] + min(error, widest) * sigmas
    return Marginal(value=value, log_evidence=fit.log_evidence - sigmas**2 / 2, bounded=error < widest, fit=fit)


def _interpolated(values: Array, log_evidence: Array) -> tuple[Array, Array]:
    """In the signed root of the fall from the peak, which is a straight line for a Gaussian."""
    best = int(np.clip(np.argmax(log_evidence), 1, len(values) - 2))
    around = slice(best - 1, best + 2)
    parabola = np.polynomial.Polynomial.fit(values[around], log_evidence[around], 2)
    nearby = np.linspace(values[best - 1], values[best + 1], 201)
    peak = nearby[np.argmax(parabola(nearby))]
    top = max(float(np.clip(parabola(peak), None, log_evidence.max() + 1)), float(log_evidence.max()))
    sigmas = np.sign(values - peak) * np.sqrt(2 * (top - log_evidence))
    # Each tail goes on at the gentler of its last slope and its mean one.
    span = np.ptp(values)
    jacobian = np.abs(sigmas[[0, -1]]) / np.maximum(np.abs(values[[0, -1]] - peak), 1e-3 * span)
    jacobian = np.clip(np.abs(np.diff(sigmas) / np.diff(values))[[0, -1]], jacobian / 3, jacobian)
    extra = np.minimum(np.maximum(_TAIL_SIGMAS - np.abs(sigmas[[0, -1]]), 0.1) / np.maximum(jacobian, 1e-300), span)
    ends = values[[0, -1]] + [-1, 1] * extra
    grid = np.linspace(ends[0], ends[1], _POINTS)
    tails = sigmas[[0, -1]] + [-1, 1] * extra * jacobian
    return grid, top - np.interp(grid, [ends[0], *values, ends[1]], [tails[0], *sigmas, tails[1]]) ** 2 / 2
