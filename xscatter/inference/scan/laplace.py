"""The peak of a log posterior, and the integral around it by Laplace's method.

The unknowns are of two kinds. The source's log-rates at the nodes are many, but each is tied only to its
neighbours, so their curvature is banded. The *nuisance* parameters are few, but each touches many nodes.

What is maximised is the log posterior less half the log-determinant of the nodes' curvature. A brighter halo
explains the same flickering with a calmer, likelier unseen source, so the posterior's own peak is far too bright,
and the more so the longer the delay. The determinant grows with brightness, and is what prevents that.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from xscatter.compiled import compiled
from xscatter.inference.steps import in_logs
from xscatter.units import Array

_MOST_STEPS = 60
_SHORTEST_STEP = 1e-3
"""As a fraction of a Newton step. If even this goes downhill, the climb is over."""
_MOST_SHRINKAGE = 0.1
"""After a step that went downhill, the next is at least this fraction of it."""
_LEAST_AFTER_SUCCESS = 0.3
_GROWTH_AFTER_SUCCESS = 1.3
"""After a step that went uphill, the next is a little bolder than that one should have been."""
_MOST_STRETCH = 5.0
"""A step that rose as if there were no curvature is taken to have been only this many times too short."""
_CREDIBLE_GAIN = 3.0
"""A climb that stops with more than this promised is not near a quadratic peak, and is credited with none of it."""


class Derivatives(NamedTuple):
    """A log posterior's gradient and Fisher information. Each term adds its own to the arrays, in place."""

    node_gradient: Array
    nuisance_gradient: Array
    banded: Array
    """Element [i, k] is the curvature between nodes i and i + k."""
    cross: Array
    """Shape (nuisance parameters, nodes)."""
    corner: Array
    """Among the nuisance parameters."""

    @classmethod
    def zeros(cls, nodes: int, nuisance: int, bandwidth: int) -> Derivatives:
        return cls(
            node_gradient=np.zeros(nodes),
            nuisance_gradient=np.zeros(nuisance),
            banded=np.zeros((nodes, bandwidth)),
            cross=np.zeros((nuisance, nodes)),
            corner=np.zeros((nuisance, nuisance)),
        )

    def of(self, some: slice) -> Derivatives:
        """A view with only some of the nuisance parameters."""
        return self._replace(
            nuisance_gradient=self.nuisance_gradient[some], cross=self.cross[some], corner=self.corner[some, some]
        )


@dataclass(frozen=True, eq=False)
class Point:
    """A value of every unknown but the delay, or a step in them."""

    log_rate: Array
    nuisance: Array


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """Of the nuisance parameters."""

    mean: Array
    precision: Array

    @cached_property
    def log_normalisation(self) -> float:
        """What `Fit.log_evidence` lacks, where two models have different priors."""
        return 0.5 * float(np.linalg.slogdet(self.precision).logabsdet)


@dataclass(frozen=True, eq=False)
class Fit:
    """The log posterior about a point. Without a `step`, it could not be evaluated there."""

    point: Point
    log_marginal: float = -math.inf
    """The log posterior, less half the log-determinant of the nodes' curvature."""
    log_determinant: float = 0.0
    """Of `curvature`, in the directions for which the evidence is charged."""
    step: Point | None = None
    """Newton's."""
    gain: float = math.inf
    """The rise in `log_marginal` that the step promises."""
    curvature: Array | None = None
    """Of the nuisance parameters, with the nodes integrated out."""

    @property
    def log_evidence(self) -> float:
        """Up to a constant that depends on the priors' widths and the nodes, but not on the delay."""
        return self.log_marginal + self.gain - 0.5 * self.log_determinant


def maximise(evaluate: Callable[[Point], Fit], start: Point, tolerance: float, is_linear: Array) -> Fit:
    """Fisher scoring, with steps shortened until they go uphill, until less than `tolerance` is left to gain.

    Every unknown is a logarithm, but for the nuisance parameters that `is_linear` marks.
    """
    fit, length = evaluate(start), 1.0
    for _ in range(_MOST_STEPS):
        if fit.gain < tolerance or fit.step is None or length < _SHORTEST_STEP:
            break
        step = length * fit.step.nuisance
        trial = evaluate(
            Point(
                log_rate=fit.point.log_rate + in_logs(length * fit.step.log_rate),
                nuisance=fit.point.nuisance + np.where(is_linear, step, in_logs(step)),
            )
        )
        risen = trial.log_marginal - fit.log_marginal
        ideal = length * _peak_of_parabola(2 * fit.gain * length, risen)
        if risen > 0:
            fit = trial
            length = min(1.0, max(ideal, _LEAST_AFTER_SUCCESS) * _GROWTH_AFTER_SUCCESS)
        else:
            length = max(ideal, _MOST_SHRINKAGE * length)
    return fit if fit.gain < _CREDIBLE_GAIN else replace(fit, gain=0.0)


def _peak_of_parabola(slope: float, risen: float) -> float:
    """How far a step should have gone, as a multiple of itself, from its first slope and how much it rose."""
    if not math.isfinite(risen):
        return 0.0
    return slope / max(2 * (slope - risen), slope / _MOST_STRETCH)


def newton(
    point: Point,
    value: float,
    derivatives: Derivatives,
    prior: GaussianPrior,
    add_determinant_gradient: Callable[[Array], None],
) -> Fit:
    """Add the prior and the nodes' determinant to the other terms, and solve for the step by eliminating the nodes.

    `add_determinant_gradient` is given the nodes' covariance, in the form of `banded_inverse`. It must take the
    gradient of half their log-determinant from `derivatives`.
    """
    departure = point.nuisance - prior.mean
    prior_gradient = -prior.precision @ departure
    value += 0.5 * float(departure @ prior_gradient)
    factor = _cholesky(derivatives.banded)
    if factor is None or not math.isfinite(value):
        return Fit(point)
    add_determinant_gradient(banded_inverse(factor))

    whitened = np.empty((len(point.log_rate), len(departure) + 1))
    whitened[:, :-1] = derivatives.cross.T
    whitened[:, -1] = derivatives.node_gradient
    _forward_substitute(factor, whitened)
    products = whitened.T @ whitened
    curvature = derivatives.corner + prior.precision - products[:-1, :-1]
    gradient = derivatives.nuisance_gradient + prior_gradient - products[:-1, -1]
    nuisance_factor, failed = lapack.dpotrf(curvature)
    if failed or not np.isfinite(curvature).all():
        return Fit(point)

    nuisance_step, _ = lapack.dpotrs(nuisance_factor, gradient)
    node_step, _ = lapack.dtbtrs(factor.T, whitened[:, -1] - whitened[:, :-1] @ nuisance_step, uplo="L", trans="T")
    return Fit(
        point=point,
        log_marginal=value - float(np.log(factor[:, 0]).sum()),
        log_determinant=2 * float(np.log(np.diag(nuisance_factor)).sum()),
        step=Point(log_rate=node_step, nuisance=nuisance_step),
        gain=0.5 * float(products[-1, -1] + gradient @ nuisance_step),
        curvature=curvature,
    )


def banded_log_determinant(banded: Array) -> float:
    """NaN if the matrix is not positive definite."""
    factor = _cholesky(banded)
    return math.nan if factor is None else 2 * float(np.log(factor[:, 0]).sum())


def _cholesky(banded: Array) -> Array | None:
    """L of L Lᵀ, with element [i, k] at row i + k and column i. None if there is none."""
    factor, failed = lapack.dpbtrf(banded.T, lower=True)
    return None if failed else factor.T


@compiled
def _forward_substitute(factor: Array, columns: Array) -> None:
    """Replace `columns` by L⁻¹ columns. LAPACK takes one column at a time, which is several times slower."""
    nodes, bandwidth = factor.shape
    solved = np.empty(columns.shape[1])
    for node in range(nodes):
        scale = 1 / factor[node, 0]
        for column in range(len(solved)):
            solved[column] = columns[node, column] = columns[node, column] * scale
        for k in range(1, min(bandwidth, nodes - node)):
            weight, later = factor[node, k], np.uint64(node + k)
            if weight != 0:
                for column in range(len(solved)):
                    columns[later, column] -= weight * solved[column]


@compiled
def banded_inverse(factor: Array) -> Array:
    """The elements of (L Lᵀ)⁻¹ that lie within the band, by Takahashi's recurrence from the last row up.

    Each row has both sides of the band: with `middle` its middle column, [i, middle + k] is element (i, i + k).
    """
    nodes, bandwidth = factor.shape
    middle = bandwidth - 1
    inverse = np.zeros((nodes, 2 * bandwidth - 1))
    row = np.empty(bandwidth)
    for node in range(nodes - 1, -1, -1):
        reach, scale = min(bandwidth, nodes - node), 1 / factor[node, 0]
        row[:] = 0.0
        for k in range(1, reach):
            weight, later = factor[node, k] * scale, np.uint64(node + k)
            for j in range(1, reach):
                row[np.uint64(j)] -= weight * inverse[later, np.uint64(middle + j - k)]
        diagonal = scale * scale
        for k in range(1, reach):
            diagonal -= factor[node, k] * scale * row[k]
            inverse[node, middle + k] = inverse[node + k, middle - k] = row[k]
        inverse[node, middle] = diagonal
    return inverse
