"""The evidence across one window of delays: a first pass, then finer ones wherever it is high."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from xscatter.cores import side_by_side
from xscatter.inference.estimate import FittedCells
from xscatter.inference.scan import scatter
from xscatter.inference.scan.cells import Window
from xscatter.inference.scan.laplace import Fit, Point
from xscatter.inference.scan.model import Model
from xscatter.inference.scan.posterior import Curve

_ROUGH, _FAIR, _EXACT = 1.0, 0.05, 0.006
"""Log-likelihood left to gain at which a fit stops: on the first pass, with no echo, and where the answer is read."""
_FAILED = -1e12
"""The log Bayes factor of a fit that could not be evaluated. It is finite, so that curves can be drawn through it."""
_SHORT_DELAY = 3
"""In the times over which the source changes. A shorter delay could be mistaken for none."""
_STEPS_PER_FOOT = 3
"""First-pass steps across the foot of a peak, which is never narrower than the source's own variations."""
_LONGEST_STEP = 0.2
"""In ln α, so that each fit can start from its neighbour's."""
_MOST_POINTS = 1500
_LEAST_INTERVAL = 1e-6
"""In ln α. These two stop the halving, should the curve have a jump."""

# Differences of log evidence, most of them below the best point.
_MATTERS = 9.0
"""Within this a point can still carry probability."""
_HIDDEN_HEIGHT = 0.3
"""The share of its own height by which a peak may stand above the two first-pass points beside it."""
_FLANK, _STEEP = 5.0, 4.0
"""Within the first, an interval across which the curve falls by the second is halved."""
_SUMMIT = 2.0
"""Within this, intervals are evened out."""
_STUCK = 3.0
"""How far a point may fall behind its neighbour before it is tried again from there."""
_UNFADED = 100.0
"""A fit that beats no echo by this much has found the echo, so it is not stuck."""
_IMPROVED = 1.0
"""A gain that shows that the second try found another optimum."""
_OVERSHOT = 1.0
"""By which a scatter may fall short of the evidence predicted for it. Less hardly moves a false-alarm probability."""

_RESOLVED = 1.2
"""An interval within this many times the narrowest possible peak can hide nothing."""
_CLIFF_WIDTH = 0.3
"""As a share of the narrowest possible peak. Across less, no true curve falls far near its summit."""
_UNEVEN = 2.5
"""An interval this many times its neighbour spoils the interpolation."""


@dataclass(frozen=True, eq=False)
class NoEcho:
    """The alternatives to an echo: a steady halo, no halo and, for short delays, a halo with no delay."""

    steady: Point
    log_evidence: float
    """Of the best of them."""

    @classmethod
    def fitted(cls, model: Model) -> NoEcho:
        steady = model.fit_steady(model.source.mean_rate, model.start, _FAIR)
        rough = scatter.with_likeliest_scatter(model, steady)
        if rough.ring_scatter > model.ring_scatter:
            model, steady = rough, rough.fit_steady(model.source.mean_rate, steady.point, _FAIR)
        # Laplace's method penalises a steady halo for every ring, and misses that it could be absent instead.
        fits = [steady, model.fit_steady(0.0, model.start, _FAIR)]
        if model.layout.delay < _SHORT_DELAY * model.problem.data.variation_time:
            fits.append(model.fit(0.0, steady.point, _FAIR))
        return cls(steady=steady.point, log_evidence=max(scatter.log_evidence(model, fit) for fit in fits))


@dataclass(frozen=True, eq=False)
class Trial:
    """One delay, fitted."""

    fit: Fit
    log_bayes_factor: float
    """Against no echo."""


@dataclass(frozen=True, eq=False)
class Scan:
    """Fits of one model at many values of ln α, each started from its neighbours. Begin with `first_pass`."""

    model: Model
    no_echo: NoEcho
    trials: Mapping[float, Trial] = field(default_factory=dict)

    @classmethod
    def first_pass(cls, model: Model) -> Scan:
        """Rough fits, close enough together that no peak can lie unnoticed between them."""
        layout, window = model.layout, model.layout.window
        foot = model.problem.data.variation_time / layout.delay
        step = min(max(layout.narrowest_peak, foot / _STEPS_PER_FOOT), _LONGEST_STEP)
        count = max(math.ceil(window.width / step), layout.resolution.least_trial_steps)
        scan = cls(model=model, no_echo=NoEcho.fitted(model))
        afresh = window.low
        for log_alpha in np.linspace(window.low, window.high, count + 1).tolist():
            scan = scan._with_fit(log_alpha, _ROUGH)
            if log_alpha > afresh + _LONGEST_STEP and model.has_faded(scan.trials[log_alpha].fit.point):
                scan, afresh = scan._retried(log_alpha, scan.no_echo.steady, _ROUGH), log_alpha
        return scan

    @property
    def window(self) -> Window:
        return self.model.layout.window

    @property
    def best(self) -> float:
        """ln α of the highest point."""
        return max(self.trials, key=lambda log_alpha: self.trials[log_alpha].log_bayes_factor)

    @property
    def best_fit(self) -> Fit:
        return self.trials[self.best].fit

    @property
    def log_bayes_factor(self) -> float:
        """At the highest point."""
        return self.trials[self.best].log_bayes_factor

    @property
    def curve(self) -> Curve:
        log_alpha = sorted(self.trials)
        return Curve(np.array(log_alpha), np.array([self.trials[each].log_bayes_factor for each in log_alpha]))

    def fitted_cells(self) -> FittedCells:
        return self.model.fitted_cells(math.exp(self.best), self.best_fit.point)

    def polished(self) -> Scan:
        """With the rings' likeliest scatter, and the points that may matter fitted again from the best outward."""
        best, scan = self.best, self._at_likeliest_scatter()
        in_order = sorted(self.trials)
        middle = in_order.index(best)
        for outward in (in_order[middle:], in_order[middle::-1]):
            for neighbour, log_alpha in pairwise(outward):
                beside_low = scan.trials[neighbour].log_bayes_factor < scan.log_bayes_factor - _MATTERS
                if beside_low and self.trials[log_alpha].log_bayes_factor < self.log_bayes_factor - 2 * _MATTERS:
                    continue
                scan = scan._with_fit(log_alpha)
                if scan.trials[log_alpha].log_bayes_factor < scan.trials[neighbour].log_bayes_factor - _STUCK:
                    scan = scan._retried(log_alpha, scan._start_from(neighbour, log_alpha), _EXACT)
        return scan

    def _at_likeliest_scatter(self) -> Scan:
        """With its best point fitted exactly. The average over scatters is too high unless taken about their peak.

        That peak is extrapolated from the present scatter. If a fit there falls short of the prediction, it was
        overshot, and the best of that scatter, the present one and one halfway is taken.
        """
        best, here = self.best, self.model
        extrapolated = scatter.with_likeliest_scatter(here, self.best_fit)
        scan = replace(self, model=extrapolated)._with_fit(best)
        if extrapolated is here:
            return scan
        predicted = self._log_evidence(best) + scatter.greatest_gain(here, self.best_fit)
        if scan._log_evidence(best) > predicted - _OVERSHOT:
            return scan
        halfway = replace(here, ring_scatter=math.sqrt(here.ring_scatter * extrapolated.ring_scatter))
        others = (replace(self, model=model)._with_fit(best) for model in (here, halfway))
        return max(scan, *others, key=lambda one: one._log_evidence(best))

    def refined(self, overdispersion: float = 1.0) -> Scan:
        """With intervals halved until every peak that could matter, once divided by `overdispersion`, is resolved."""
        scan = self
        while len(scan.trials) < _MOST_POINTS and (middles := scan._unresolved(overdispersion)):
            trials = side_by_side(scan._trial, middles)
            scan = replace(scan, trials={**scan.trials, **dict(zip(middles, trials, strict=True))})._without_cliffs()
        return scan

    def _without_cliffs(self) -> Scan:
        """With the fit at the top of each cliff carried outward, for as long as it beats the fits that are there.

        No delay can fit far better than one that is all but the same, so the two fits have found different optima.
        Left alone, the edge of the better one would pass for a very sharp peak.
        """
        scan, in_order = self, sorted(self.trials)
        closest = _CLIFF_WIDTH * self.model.layout.narrowest_peak
        for outward in (in_order, in_order[::-1]):
            carrying = False
            for top, foot in pairwise(outward):
                height, before = scan.trials[top].log_bayes_factor, scan.trials[foot]
                is_cliff = abs(foot - top) < closest and before.log_bayes_factor < height - _STUCK
                if carrying or (is_cliff and height > scan.log_bayes_factor - _MATTERS):
                    scan = scan._better_of(foot, scan._start_from(top, foot), _EXACT)
                    carrying = scan.trials[foot] is not before
        return scan

    def _unresolved(self, overdispersion: float) -> list[float]:
        """The middles of the intervals that need halving."""
        curve = self.curve
        score = curve.log_bayes_factor / overdispersion
        width = np.diff(curve.log_alpha)
        below = score.max() - np.maximum(score[1:], score[:-1])
        is_peak = np.diff(np.sign(np.diff(score, prepend=-np.inf, append=-np.inf))) < 0
        neighbour_width = np.minimum(np.append(width[1:], np.inf), np.append(np.inf, width[:-1]))

        may_hide_a_peak = (is_peak[1:] | is_peak[:-1]) & (below < _MATTERS + _HIDDEN_HEIGHT * max(score.max(), 0))
        coarse = ((below < _MATTERS) | may_hide_a_peak) & (width > _RESOLVED * self.model.layout.narrowest_peak)
        steep = (below < _FLANK) & (np.abs(np.diff(score)) > _STEEP)
        uneven = (below < _SUMMIT) & (width > _UNEVEN * neighbour_width)
        return (curve.log_alpha[:-1] + width / 2)[(coarse | steep | uneven) & (width > _LEAST_INTERVAL)].tolist()

    def _with_fit(self, log_alpha: float, tolerance: float = _EXACT) -> Scan:
        return self._with(log_alpha, self._trial(log_alpha, tolerance))

    def _trial(self, log_alpha: float, tolerance: float = _EXACT) -> Trial:
        """One more fit, started from the mean of the nearest on each side."""
        below = max((known for known in self.trials if known <= log_alpha), default=None)
        above = min((known for known in self.trials if known >= log_alpha), default=None)
        starts = [self._start_from(known, log_alpha) for known in {below, above} if known is not None]
        starts = starts or [self.no_echo.steady]
        start = Point(
            log_rate=np.mean([each.log_rate for each in starts], axis=0),
            nuisance=np.mean([each.nuisance for each in starts], axis=0),
        )
        return self._scored(self.model.fit(math.exp(log_alpha), start, tolerance))

    def _retried(self, log_alpha: float, start: Point, tolerance: float) -> Scan:
        """A fit can stick where the halo has faded to nothing, which makes a false spike of one that got out."""
        if self.trials[log_alpha].log_bayes_factor > _UNFADED:
            return self
        return self._better_of(log_alpha, start, tolerance)

    def _better_of(self, log_alpha: float, start: Point, tolerance: float) -> Scan:
        """With a fit from this start in place of the one that is there, if it finds a better optimum."""
        trial = self._scored(self.model.fit(math.exp(log_alpha), start, tolerance))
        improved = trial.log_bayes_factor > self.trials[log_alpha].log_bayes_factor + _IMPROVED
        return self._with(log_alpha, trial) if improved else self

    def _log_evidence(self, log_alpha: float) -> float:
        """For the model's own scatter alone."""
        return self.trials[log_alpha].fit.log_evidence + self.model.prior.log_normalisation

    def _start_from(self, known: float, log_alpha: float) -> Point:
        return self.model.stretched(self.trials[known].fit.point, math.exp(log_alpha - known))

    def _scored(self, fit: Fit) -> Trial:
        log_bayes_factor = scatter.log_evidence(self.model, fit) - self.no_echo.log_evidence
        return Trial(fit=fit, log_bayes_factor=max(log_bayes_factor, _FAILED))

    def _with(self, log_alpha: float, trial: Trial) -> Scan:
        return replace(self, trials={**self.trials, log_alpha: trial})
