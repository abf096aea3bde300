"""The evidence for one trial delay: everything else is integrated out by Laplace's method.

counts = m(θ) F(t - α θ²)  +  w(θ) F(t)  +  s(θ)  +  b

in each energy band, and with a nearly prompt echo from the Milky Way's dust if the problem has one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from xscatter.cores import side_by_side
from xscatter.inference.estimate import FittedCells
from xscatter.inference.scan import kernel
from xscatter.inference.scan.brightness import Brightnesses, brightnesses
from xscatter.inference.scan.cells import Layout
from xscatter.inference.scan.counting import HALO, Cells, Patches, count_cells
from xscatter.inference.scan.determinant import add_halo_determinant
from xscatter.inference.scan.laplace import Derivatives, Fit, GaussianPrior, Point, maximise, newton
from xscatter.inference.scan.problem import Problem
from xscatter.inference.scan.source import Source
from xscatter.units import Array

_FADED = 0.25
"""As a share of the brightness at the prior's centre."""
_MANY_CELLS = 20_000
"""With fewer, handing half to another core takes as long as it saves."""


@dataclass(frozen=True, eq=False)
class Model:
    """The log posterior on one layout. The nuisance parameters are the brightnesses, and then the source's."""

    problem: Problem
    layout: Layout
    source: Source
    cells: Cells
    patches: Patches
    brightnesses: Brightnesses
    start: Point
    """The source fitted alone, with every brightness at its prior's centre."""
    ring_scatter: float
    """The r.m.s. by which each ring's ln(brightness) departs from a smooth profile."""

    @classmethod
    def on(cls, layout: Layout, problem: Problem) -> Model:
        """Raises `NoCells` if the layout's annuli are all masked."""
        source = Source.on(layout.nodes, problem)
        alone = source.fitted_alone()
        cells, patches = count_cells(problem, layout, np.exp(alone.log_rate))
        levels = brightnesses(problem, cells, patches, layout, source.mean_rate)
        return cls(
            problem=problem,
            layout=layout,
            source=source,
            cells=cells,
            patches=patches,
            brightnesses=levels,
            start=Point(log_rate=alone.log_rate, nuisance=np.concatenate([levels.mean, alone.nuisance])),
            ring_scatter=problem.priors.halo.first_ring_scatter,
        )

    @cached_property
    def prior(self) -> GaussianPrior:
        return GaussianPrior(
            mean=np.concatenate([self.brightnesses.mean, self.source.prior.mean]),
            precision=block_diag(self.brightnesses.precision(self.ring_scatter), self.source.prior.precision),
        )

    @property
    def _of_source(self) -> slice:
        """Where the source's nuisance parameters lie."""
        return slice(len(self.brightnesses), None)

    @property
    def _is_linear(self) -> Array:
        return np.append(np.zeros(len(self.brightnesses), bool), self.source.is_linear)

    def has_faded(self, point: Point) -> bool:
        """Whether the halo is so faint that a fit could not feel an echo of the unseen past."""
        rings = self.brightnesses.rings
        return float(np.mean(point.nuisance[rings] - self.start.nuisance[rings])) < math.log(_FADED)

    def fit(self, alpha: float, start: Point, tolerance: float) -> Fit:
        """The peak for a delay coefficient, to within `tolerance` in log-likelihood."""
        return maximise(partial(self.evaluate, alpha), start, tolerance, self._is_linear)

    def fit_steady(self, rate: float, start: Point, tolerance: float) -> Fit:
        """The same for a halo that is lit by a constant `rate`, whatever the source does."""
        return maximise(partial(self._evaluate_steady, rate), start, tolerance, self._is_linear)

    def evaluate(self, alpha: float, point: Point) -> Fit:
        derivatives, prediction = self.no_derivatives(), self.prediction(alpha, point)
        value = self.add_halo_terms(prediction, derivatives) + self.add_source_terms(point, derivatives)

        def add_determinant_gradient(covariance: Array) -> None:
            self._add_source_determinant(point, derivatives, covariance)
            add = partial(add_halo_determinant, self.cells, prediction, self.brightnesses.design, covariance)
            self._over_patches(add, derivatives)

        return self._visits_free_of_charge(newton(point, value, derivatives, self.prior, add_determinant_gradient))

    def _evaluate_steady(self, rate: float, point: Point) -> Fit:
        """A steady halo says nothing about the source's rate."""
        derivatives = Derivatives.zeros(len(point.log_rate), len(point.nuisance), bandwidth=2)
        prediction = self.prediction(self.layout.window.alpha, point)._replace(rate=np.full(len(point.log_rate), rate))
        value = self._add_cells(prediction, derivatives, by_nodes=False)
        value += self.add_source_terms(point, derivatives)
        fit = newton(point, value, derivatives, self.prior, partial(self._add_source_determinant, point, derivatives))
        return self._visits_free_of_charge(fit)

    def _visits_free_of_charge(self, fit: Fit) -> Fit:
        """With the evidence's charge for the differences between the visits' backgrounds left out.

        Flat steady emission can take any share of the background, and fit as well. Each visit's logarithm would be
        charged less as that share grew, so with tens of visits the share at which a fit happened to stop would
        outweigh the delay. Every model has the same visits, so no comparison needs that charge.
        """
        if fit.curvature is None:
            return fit
        visits = slice(self.brightnesses.design.first_visit, len(self.brightnesses))
        of_visits = fit.curvature[visits, visits]
        common_variance = np.linalg.solve(of_visits, np.ones(len(of_visits))).mean()
        of_differences = np.linalg.slogdet(of_visits).logabsdet + math.log(common_variance)
        return replace(fit, log_determinant=fit.log_determinant - of_differences)

    def _add_source_determinant(self, point: Point, derivatives: Derivatives, covariance: Array) -> None:
        self.source.add_determinant_gradient(self.source_point(point), derivatives.of(self._of_source), covariance)

    def no_derivatives(self) -> Derivatives:
        """Zeros, for terms to be added to."""
        rings, used = self.layout.rings, self.patches.ring
        bandwidth = int(np.max(2 * rings.half_width[used] + rings.stride[used])) + 1
        return Derivatives.zeros(len(self.layout.nodes), len(self.start.nuisance), bandwidth)

    def add_halo_terms(self, prediction: kernel.Prediction, derivatives: Derivatives) -> float:
        """The cells' log-likelihood. `derivatives` must hold no other terms yet."""
        value = self._add_cells(prediction, derivatives, by_nodes=True)
        kernel.to_log_rate(derivatives, prediction.rate)
        return value

    def _add_cells(self, prediction: kernel.Prediction, derivatives: Derivatives, *, by_nodes: bool) -> float:
        add = partial(kernel.add_likelihood, self.cells, prediction, self.brightnesses.design, by_nodes)
        return float(sum(self._over_patches(add, derivatives)))

    def _over_patches(self, add: Callable[[Derivatives, int, int], Any], derivatives: Derivatives) -> list[Any]:
        """Add every patch's terms. Many cells go in two halves, spare core or not, so that rounding is the same."""
        cells, patches = len(self.cells.counts), len(self.patches.ring)
        if cells < _MANY_CELLS:
            return [add(derivatives, 0, patches)]
        middle = int(np.searchsorted(self.patches.first_cell, cells // 2))
        second = Derivatives(*(np.zeros(part.shape) for part in derivatives))
        results = side_by_side(lambda half: add(*half), [(derivatives, 0, middle), (second, middle, patches)])
        for total, part in zip(derivatives, second, strict=True):
            total += part
        return results

    def add_source_terms(self, point: Point, derivatives: Derivatives) -> float:
        return self.source.add_terms(self.source_point(point), derivatives.of(self._of_source))

    def source_point(self, point: Point) -> Point:
        """With only the source's nuisance parameters."""
        return replace(point, nuisance=point.nuisance[self._of_source])

    def prediction(self, alpha: float, point: Point) -> kernel.Prediction:
        rings, ring = self.layout.rings, self.patches.ring
        return kernel.Prediction(
            rate=np.exp(point.log_rate),
            shift=alpha / self.layout.nodes.step,
            first_cell=self.patches.first_cell,
            stride=rings.stride[ring],
            half_width=rings.half_width[ring],
            variance=rings.delay_variance[ring] * alpha**2 + self.patches.cell_variance,
            levels=np.exp(self.brightnesses.log_levels(point.nuisance)),
            visit_levels=self.brightnesses.visit_levels(point.nuisance),
        )

    def fitted_cells(self, alpha: float, point: Point) -> FittedCells:
        prediction = self.prediction(alpha, point)
        expected = kernel.expected_counts(self.cells, prediction)
        nodes = self.layout.nodes
        return FittedCells(
            delay_coefficient=alpha,
            time=np.interp(self.cells.position, np.arange(len(nodes)), nodes.time),
            angle_squared=self.cells.angle_squared,
            counts=self.cells.counts,
            halo=expected[HALO],
            rest=np.delete(expected, HALO, axis=0).sum(axis=0),
            response=np.repeat(prediction.levels[:, HALO], np.diff(prediction.first_cell)) * self.cells.templates[HALO],
        )

    def total_counts(self, alpha: float, point: Point) -> Array:
        """Expected of each component."""
        return kernel.expected_counts(self.cells, self.prediction(alpha, point)).sum(axis=1)

    def stretched(self, point: Point, ratio: float) -> Point:
        """A start for a delay `ratio` times longer: the unseen past is stretched, to echo at the same radii."""
        nodes, runs, periodic = self.layout.nodes, self.layout.extent.runs, self.source.periodic
        time = nodes.time
        run = np.minimum(np.searchsorted(runs.stop, time), len(runs) - 1)
        start = runs.start[run]
        middle = (start + runs.stop[run]) / 2
        time_before = np.minimum(middle - (middle - time) / ratio, start)
        moved = periodic + np.interp(time_before, time, point.log_rate - periodic)
        unseen = time < start - self.problem.data.lead - nodes.step
        return Point(log_rate=np.where(unseen, moved, point.log_rate), nuisance=point.nuisance)
