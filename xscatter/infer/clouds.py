"""Letting the data choose the clouds: add, split, merge and drop them, by their evidence."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from xscatter.infer.estimate import DETECTION_LEVEL
from xscatter.infer.first_pass import CLEAR_OF_STEADY, cloud_hints, steady_hint
from xscatter.infer.marginal import Marginal, cloud_distance
from xscatter.infer.misfit import variance_factor
from xscatter.infer.nearby import Nearby
from xscatter.infer.optimise import EXACT, Fit, maximise, with_best_roughness
from xscatter.infer.rivals import CLEARLY_NEEDED, rivals_of, splits
from xscatter.model.parameters import Cloud, Parameters, SteadyRing
from xscatter.model.response import cloud_counts
from xscatter.progress import Progress

MOST_CLOUDS = 40
_MOST_STEADY_RINGS = 8
_HINTS = 3
_WORTH_A_FIT = 3.5
"""A hint must promise this much log-likelihood. One that promises less never passes."""
_WORTH_BALANCING = 9.0
"""A cloud that gains less log posterior than this fails however its evidence is reckoned."""
_LEAST_LOG_BAYES = math.log(3)
_LEAST_SHARE = 0.01
"""Of a lasting source's echo. A fainter cloud may only be mending the coarseness of the cells."""
_STEADY_HANDICAP = 3.0
"""In log evidence. Where a steady ring and an echo fit alike, the user came for the echo."""
_TOGETHER_THICKNESS = math.log(0.05)
_PLAINLY_DELAYED = math.log(30)
"""Beyond the search's near end. Such a cloud delays the field's edge by several of the source's time scales."""


@dataclass(frozen=True)
class Support:
    """How much better the model is with one cloud than the best that it can do without."""

    log_bayes_factor: float
    gain: float
    """In the log posterior."""

    @property
    def log_false_alarm(self) -> float:
        """ln of the chance that noise does as well anywhere in the search.

        One over the Bayes factor bounds it, but loosely: the evidence pays for finding the cloud's column and
        distance to a part in the signal-to-noise z of each, and noise need not. That price is at least z².
        """
        return min(-self.log_bayes_factor - math.log(max(2 * self.gain, 1)), 0.0)

    @property
    def significant(self) -> bool:
        return self.log_false_alarm < math.log(DETECTION_LEVEL) and self.log_bayes_factor > _LEAST_LOG_BAYES


@dataclass(frozen=True, eq=False)
class Choice:
    fit: Fit
    """It is `balanced`."""
    log_evidence: float
    """Before that, as it must be for a fair match with a rival that is not."""
    support: tuple[Support, ...]
    """For each of its clouds."""
    variance_factor: float
    """By how much the fit's poorness says that the errors' variance must grow."""
    runner_up: Fit | None
    """The best fit with one more cloud, its last, which was not significant."""
    follow: bool = True
    """Whether each cloud's distance is followed through the evidence. Off, its posterior is taken as Gaussian."""
    _followed: dict[int, Marginal] = field(default_factory=dict, init=False)

    def distance_of(self, index: int) -> Marginal:
        """The posterior of one cloud's ln(effective distance)."""
        if index not in self._followed:
            self._followed[index] = cloud_distance(self.fit, index, self.variance_factor, follow=self.follow)
        return self._followed[index]

    def shows_delay(self, index: int) -> bool:
        """Whether a cloud's light is seen to lag the source.

        Wings or a streak of a shape that the model lacks follow the source at once. A very near cloud can stand in
        for them, and be significant, without telling of any distance.
        """
        near_end = self.fit.model.log_range[0]
        if not self.fit.model.shining or self.fit.parameters.clouds[index].log_distance > near_end + _PLAINLY_DELAYED:
            return True
        return bool(self.distance_of(index).quantiles(np.array(DETECTION_LEVEL)) > near_end)

    @property
    def delayed(self) -> list[int]:
        """The clouds that show a delay, nearest first. Only these have a distance."""
        clouds = self.fit.parameters.clouds
        return sorted(filter(self.shows_delay, range(len(clouds))), key=lambda index: clouds[index].log_distance)

    @property
    def has_undelayed(self) -> bool:
        return len(self.delayed) < len(self.fit.parameters.clouds)


@dataclass(frozen=True)
class Chooser:
    """The rules of one search."""

    wanted: tuple[float, float] = (-math.inf, math.inf)
    """A range of ln(effective distance) that was asked about. A narrower search lowers the bar."""
    number: int | None = None
    """A number of clouds to have whatever the evidence."""
    progress: Progress | None = None

    def choose(self, start: Fit) -> Choice:
        """Grow the model while that is significant, and prune it, until neither changes it."""
        fit, runner_up, choice = start, None, None
        for last_round in (False, False, True):
            while len(fit.parameters.clouds) < (MOST_CLOUDS if self.number is None else self.number):
                larger, runner_up = self._grown(fit)
                if larger is None:
                    break
                fit = with_best_roughness(larger)
                self.report(fit)
            if choice and fit is choice.fit:
                break
            before = len(fit.parameters.clouds)
            choice = self.pruned(fit)
            fit = choice.fit
            if last_round or len(fit.parameters.clouds) == before or choice.variance_factor > 1:
                break
        assert choice is not None
        return replace(choice, fit=fit.balanced, runner_up=runner_up)

    def report(self, fit: Fit) -> None:
        """Tell the user how many clouds there are so far."""
        if self.progress:
            self.progress(len(fit.parameters.clouds), self.number or len(fit.parameters.clouds) + 1)

    def confirmed(self, sketch: Choice, fit: Fit) -> Choice:
        """For a fit of the sketch's clouds that sees more of the data. Only the marginal decisions are made again."""
        has_room = len(fit.parameters.clouds) < MOST_CLOUDS
        larger, runner_up = self._grown(fit, splitting=False) if has_room else (None, None)
        clouds, support = fit.parameters.clouds, list(sketch.support)
        marginal = [index for index, own in enumerate(support) if own.gain < CLEARLY_NEEDED]
        for index, rival in zip(marginal, rivals_of(fit, marginal), strict=True):
            support[index] = self.support(fit, rival, clouds[index])
        stand = all(own.significant and _is_sound(fit, cloud) for own, cloud in zip(support, clouds, strict=True))
        if larger or not stand or max(sketch.variance_factor, variance_factor(fit)) > 1:
            return self.choose(larger or fit)
        return replace(sketch, fit=fit, log_evidence=fit.log_evidence, support=tuple(support), runner_up=runner_up)

    def support(self, larger: Fit, smaller: Fit, cloud: Cloud, factor: float = 1.0) -> Support:
        """For a cloud that one fit has and the other lacks.

        At its peak a faint cloud is too thin and too bright, which understates its evidence. So one that fails
        though it fits well is weighed again with both fits balanced.
        """
        support = self._support(larger, smaller, cloud, factor)
        if support.significant or not larger.model.shining or support.gain < _WORTH_BALANCING:
            return support
        return replace(self._support(larger.balanced, smaller.balanced, cloud, factor), gain=support.gain)

    def _support(self, larger: Fit, smaller: Fit, cloud: Cloud, factor: float) -> Support:
        unfinished = min(smaller.gain, max(larger.log_posterior - smaller.log_posterior, 0) / 2)
        log_bayes = (larger.log_evidence - smaller.log_evidence - unfinished) / factor
        log_bayes += self._easing(larger) * self.is_wanted(cloud)
        gain = (larger.log_posterior - smaller.log_posterior - unfinished) / factor
        return Support(log_bayes_factor=log_bayes, gain=max(gain, 0.0))

    def _easing(self, fit: Fit) -> float:
        """The log evidence that a cloud is spared by being sought only in the range that was asked about."""
        low, high = fit.model.log_range
        asked = min(high, self.wanted[1]) - max(low, self.wanted[0])
        return math.log((high - low) / asked) if asked > 0 else 0.0

    def is_wanted(self, cloud: Cloud) -> bool:
        return bool(self.wanted[0] <= cloud.log_distance <= self.wanted[1])

    def pruned(self, fit: Fit) -> Choice:
        """Drop or merge the weakest cloud until all that are left are significant."""
        while True:
            fit = with_best_roughness(maximise(fit.model, fit.parameters, EXACT), EXACT)
            factor, clouds = variance_factor(fit), fit.parameters.clouds
            smaller = rivals_of(fit, range(len(clouds)))
            support = [self.support(fit, rival, cloud, factor) for rival, cloud in zip(smaller, clouds, strict=True)]
            weak = [
                rival
                for rival, own, cloud in zip(smaller, support, clouds, strict=True)
                if not (own.significant and _is_sound(fit, cloud))
            ]
            if not weak or self.number is not None:
                return Choice(
                    fit=fit,
                    log_evidence=fit.log_evidence,
                    support=tuple(support),
                    variance_factor=factor,
                    runner_up=None,
                )
            fit = max(weak, key=lambda rival: rival.log_evidence)

    def _grown(self, fit: Fit, *, splitting: bool = True) -> tuple[Fit | None, Fit | None]:
        """The first significant way to add to the model, and otherwise the best that was tried."""
        forced = self.number is not None
        hints = cloud_hints(fit, _HINTS, self.wanted) if forced or math.isfinite(sum(self.wanted)) else []
        if not forced:
            anywhere = cloud_hints(fit, _HINTS)
            hints = anywhere + [one for one in hints if all(one.gain != other.gain for other in anywhere)]
        steady = _with_steady_ring(fit, max((hint.gain for hint in hints), default=0.0))
        worthwhile = [hint for rank, hint in enumerate(hints) if hint.gain > _WORTH_A_FIT or (forced and rank == 0)]
        starts = [_added(fit.parameters, hint.part) for hint in worthwhile]
        tried, nearby = [], Nearby(fit)
        for start in (*starts, *(splits(fit) if splitting else ())):
            floor = -math.inf if forced else fit.log_posterior + _WORTH_A_FIT
            larger = nearby.refitted(start, hopeless_below=floor, least_evidence=fit.log_evidence - self._easing(fit))
            cloud = larger.parameters.clouds[-1]
            if self.support(larger, fit, cloud).significant and _is_sound(larger, cloud):
                beaten = steady is not None and steady.log_evidence > larger.log_evidence + _STEADY_HANDICAP
                return (steady if beaten else larger), None
            tried.append(larger)
        if steady is None and not forced and (together := self._all_together(fit, tried[: len(starts)])):
            return together, None
        best = max(tried, key=lambda one: (self.is_wanted(one.parameters.clouds[-1]), one.log_evidence), default=None)
        return (steady or (best if forced else None)), best

    def _all_together(self, fit: Fit, failed: list[Fit]) -> Fit | None:
        """Haze can stand in for several clouds so well that none is significant until the others are there."""
        hopeful = [one for one in failed if one.log_posterior > fit.log_posterior + _WORTH_BALANCING]
        if len(hopeful) < 2 or not fit.model.shining:
            return None
        added = [replace(one.parameters.clouds[-1], log_thickness=_TOGETHER_THICKNESS) for one in hopeful]
        larger = maximise(fit.model, fit.parameters.with_clouds(*fit.parameters.clouds, *added))
        return larger if self.support(larger, fit, added[0]).significant else None


def with_steady_rings(fit: Fit) -> Fit:
    """With every steady ring that is significant."""
    while larger := _with_steady_ring(fit, 0.0):
        fit = larger
    return fit


def _with_steady_ring(fit: Fit, rival_gain: float) -> Fit | None:
    """With one more, if it is significant and might beat a cloud that promises `rival_gain`."""
    hint = steady_hint(fit) if len(fit.parameters.steady_rings) < _MOST_STEADY_RINGS else None
    if hint is None or hint.gain < max(2 * _WORTH_A_FIT, rival_gain / CLEAR_OF_STEADY):
        return None
    larger = maximise(fit.model, _added(fit.parameters, hint.part))
    support = Support(larger.log_evidence - fit.log_evidence, larger.log_posterior - fit.log_posterior)
    return larger if support.significant and larger.parameters.steady_rings[-1].log_width < _widest(larger) else None


def _widest(fit: Fit) -> float:
    """ln of the width in arcsec beyond which an echo would not have been seen to move from the last steady ring."""
    return fit.parameters.steady_rings[-1].log_radius + math.log(min(fit.model.source.growth, 4.0) / 8 + 1e-9)


def _added(parameters: Parameters, part: Cloud | SteadyRing) -> Parameters:
    if isinstance(part, SteadyRing):
        return replace(parameters, steady_rings=(*parameters.steady_rings, part))
    return parameters.with_clouds(*parameters.clouds, part)


def _is_sound(fit: Fit, cloud: Cloud) -> bool:
    """Whether a cloud lies within the search and, for a source that keeps shining, is not a mere trace."""
    low, high = fit.model.log_range
    if not low <= cloud.log_distance <= high:
        return False
    echo = fit.likelihood.prediction.echo.sum()
    return not fit.model.shining or cloud_counts(fit.model, fit.parameters, cloud).sum() > _LEAST_SHARE * echo
