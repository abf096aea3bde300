"""Letting the data choose the clouds: add, split, merge and drop them, by their evidence."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Literal

import numpy as np

from xscatter.estimators.alternatives import CLEARLY_NEEDED, alternatives_to, are_twins, earlier_index, splits
from xscatter.estimators.candidates import CLEAR_OF_STEADY, cloud_candidates, steady_candidate
from xscatter.estimators.cloud_distance import cloud_distance
from xscatter.estimators.limits import signal_to_noise
from xscatter.estimators.noise_peaks import log_noise_peaks
from xscatter.estimators.unfound import Unfound
from xscatter.inference.estimate import DETECTION_LEVEL, Estimate
from xscatter.inference.marginal import Marginal
from xscatter.inference.misfit import overdispersion
from xscatter.inference.nearby import Nearby, is_crowded
from xscatter.inference.optimise import EXACT, Fit, maximise, refined
from xscatter.inference.roughness import with_best_roughness
from xscatter.likelihood.parameters import Cloud, Parameters, SteadyRing
from xscatter.likelihood.response import cloud_counts
from xscatter.progress import Progress

Doubt = Literal["patch", "trace", "flare", "alias", "history", "leak", "edge", "local"]

MOST_CLOUDS = 40
_MOST_STEADY_RINGS = 8
_CANDIDATES = 3
_WORTH_A_FIT = 3.5
"""A candidate must promise this much log-likelihood. One that promises less never passes."""
_WORTH_MARGINALISING = 9.0
"""A cloud that gains less log posterior than this fails however its evidence is reckoned."""
_LEAST_LOG_BAYES = math.log(3)
_LEAST_SHARE = 0.01
"""Of a lasting source's echo. A fainter cloud may only be mending the coarseness of the cells."""
_STEADY_HANDICAP = 3.0
"""In log evidence. Where a steady ring and an echo fit alike, the user came for the echo."""
_TOGETHER_THICKNESS = math.log(0.05)
_BEYOND_THE_FIELD = 0.5
"""In ln(distance). A ring can lie this far outside the field and still light its edge. Such a cloud must stay in the
model, or false ones would take that light."""
_PLAINLY_DELAYED = math.log(30)
"""Beyond the search's near end. Such a cloud delays the field's edge by several of the source's time scales."""


@dataclass(frozen=True)
class Significance:
    """How much better the model is with one cloud than the best that it can do without."""

    log_bayes_factor: float
    gain: float
    """In the log posterior."""
    searched: bool = True
    """Whether the cloud's distance and column were both found from the data."""
    log_noise_peaks: float = 0.0
    """ln of how many peaks of noise are expected to do as well, where they can be counted."""

    @property
    def log_false_alarm(self) -> float:
        """ln of the chance that noise does as well anywhere in the search.

        One over the Bayes factor bounds it, but loosely: the evidence pays for finding the cloud's column and
        distance to a part in the signal-to-noise z of each, and noise need not. That price is at least z².
        """
        from_evidence = -self.log_bayes_factor - self.searched * math.log(max(2 * self.gain, 1))
        return min(from_evidence, self.log_noise_peaks, 0.0)

    @property
    def is_significant(self) -> bool:
        level = math.log(DETECTION_LEVEL)
        return self.log_noise_peaks < level or (
            self.log_false_alarm < level and self.log_bayes_factor > _LEAST_LOG_BAYES
        )

    def times(self, factor: float) -> Significance:
        """If the data weighed this many times as much."""
        return replace(
            self,
            log_bayes_factor=self.log_bayes_factor * factor,
            gain=self.gain * factor,
            log_noise_peaks=self.log_noise_peaks * factor,
        )


@dataclass(frozen=True, eq=False)
class Selection:
    fit: Fit
    """The maximum with the light curve integrated out."""
    log_evidence: float
    """Laplace's evidence at the joint maximum, where models are compared."""
    significance: tuple[Significance, ...]
    """For each of its clouds."""
    overdispersion: float
    """By how much the fit's poorness says that the errors' variance must grow."""
    runner_up: Fit | None
    """The best fit with one more cloud, its last, which was not significant."""
    follow: bool = True
    """Whether each cloud's distance is followed through the evidence. Off, its posterior is taken as Gaussian."""
    scan: Estimate | None = None
    """The scan over the delay, where that is the solver. If it gives a distance, it is that of the one cloud."""
    undecided: Mapping[int, Doubt] = field(default_factory=dict)
    """The clouds that may be something else, and what each may be."""
    unfound: tuple[Unfound, ...] = ()
    """For each cloud, what the search could not rule out. Empty until it is over, and for a model that was given."""
    _followed: dict[int, Marginal] = field(default_factory=dict, init=False)

    def carried_to(self, fit: Fit) -> Selection:
        """For the same clouds in a fuller model, or in finer cells. They are not weighed again.

        A cloud's significance falls as the square of the signal-to-noise ratio of its counts, if that has fallen.
        """
        kept = np.minimum(signal_to_noise(fit) / signal_to_noise(self.fit), 1) ** 2
        significance = tuple(own.times(float(share)) for own, share in zip(self.significance, kept, strict=True))
        return replace(self, fit=fit, log_evidence=fit.log_evidence, significance=significance)

    def distance_of(self, index: int) -> Marginal:
        """The posterior of one cloud's ln(effective distance)."""
        if self.scan and not self.scan.reason:
            return Marginal(value=np.log(self.scan.grid), log_evidence=self.scan.profile, bounded=True, fit=self.fit)
        if index not in self._followed:
            # A runner-up is not followed, and has no significance of its own here.
            gain = self.significance[index].gain if self.follow else math.inf
            self._followed[index] = cloud_distance(self.fit, index, self.overdispersion, follow=self.follow, gain=gain)
        return self._followed[index]

    def allowing_for(self, unfound: Sequence[Unfound]) -> Selection:
        return self._with_same_fit(unfound=tuple(unfound))

    def doubting(self, clouds: Sequence[int], doubt: Doubt) -> Selection:
        return self._with_same_fit(undecided={**self.undecided, **dict.fromkeys(clouds, doubt)})

    def _with_same_fit(self, **changes: Any) -> Selection:
        """The posteriors that were already followed are kept."""
        changed = replace(self, **changes)
        changed._followed.update(self._followed)
        return changed

    def stated_distance_of(self, index: int) -> Marginal:
        """`distance_of`, averaged over all that is `unfound`."""
        shifts = self.unfound[index].shifts if self.unfound else ()
        return reduce(Marginal.with_shifts, shifts, self.distance_of(index))

    def shows_delay(self, index: int) -> bool:
        """Whether a cloud's light is seen to lag the source.

        Wings or a streak of a shape that the model lacks follow the source at once. A very near cloud can stand in
        for them, and be significant, without telling of any distance.
        """
        near_end = self.fit.model.log_range[0]
        if self.scan and not self.scan.reason:
            return True
        if (
            not self.fit.model.persistent
            or self.fit.parameters.clouds[index].log_distance > near_end + _PLAINLY_DELAYED
        ):
            return True
        return bool(self.distance_of(index).quantiles(np.array(DETECTION_LEVEL)) > near_end)

    @property
    def delayed(self) -> list[int]:
        """The clouds that show a delay, nearest first. Only these have a distance."""
        clouds = self.fit.parameters.clouds
        decided = (index for index in range(len(clouds)) if index not in self.undecided)
        return sorted(filter(self.shows_delay, decided), key=lambda index: clouds[index].log_distance)

    @property
    def has_undelayed(self) -> bool:
        return len(self.delayed) + len(self.undecided) < len(self.fit.parameters.clouds)


@dataclass(frozen=True)
class Selector:
    """The rules of one search."""

    wanted: tuple[float, float] = (-math.inf, math.inf)
    """A range of ln(effective distance) that was asked about. A narrower search lowers the bar."""
    number: int | None = None
    """A number of clouds to have whatever the evidence."""
    progress: Progress | None = None
    log_scale_of: Callable[[Fit], float] | None = None
    """From a fluence that was given: ln of the A_V per unit of a fit's columns, which sets how often light scatters."""
    provisional: bool = False
    """Whether another fit will start from the choice, which then stays at the joint maximum, and may be a sketch."""

    def choose(self, start: Fit, earlier: Selection | None = None) -> Selection:
        """Grow the model while that is significant, and prune it, until neither changes it.

        An `earlier` selection spares weighing again the clouds that it clearly needed.
        """
        fit, runner_up, selection = start, None, None
        for last_round in (False, False, True):
            while len(fit.parameters.clouds) < (MOST_CLOUDS if self.number is None else self.number):
                larger, runner_up = self._grown(fit)
                if larger is None:
                    break
                fit = with_best_roughness(larger)
                self.report(fit)
            if selection and fit is selection.fit:
                break
            before = len(fit.parameters.clouds)
            selection = self.pruned(fit, selection or earlier)
            fit = selection.fit
            if last_round or len(fit.parameters.clouds) == before or selection.overdispersion > 1:
                break
        assert selection is not None
        return replace(selection, fit=fit if self.provisional else fit.marginal_maximum, runner_up=runner_up)

    def report(self, fit: Fit) -> None:
        """Tell the user how many clouds there are so far."""
        if self.progress:
            self.progress(len(fit.parameters.clouds), self.number or len(fit.parameters.clouds) + 1)

    def confirmed(self, sketch: Selection) -> Selection:
        """For a burst's rings that were `carried_to` a new fit. Only the marginal decisions are made again.

        A sketch that fitted poorly may have merged two rings that a better model can part, so it is searched in full.
        """
        fit = sketch.fit
        if max(sketch.overdispersion, overdispersion(fit)) > 1:
            return self.choose(fit, sketch)
        has_room = len(fit.parameters.clouds) < MOST_CLOUDS
        larger, runner_up = self._grown(fit, splitting=False) if has_room else (None, None)
        if larger:
            return self.choose(larger, sketch)
        selection = self.pruned(fit, sketch)
        if len(selection.significance) < len(sketch.significance):
            return self.choose(selection.fit, selection)
        return replace(selection, runner_up=runner_up)

    def significance(self, larger: Fit, smaller: Fit, cloud: Cloud, factor: float = 1.0) -> Significance:
        """For a cloud that one fit has and the other lacks.

        At its peak a faint cloud is too thin and too bright, which understates its evidence. So one that fails
        though it fits well is weighed again with the light curve integrated out of both fits.
        """
        significance = self._significance(larger, smaller, cloud, factor)
        if significance.is_significant or not larger.model.persistent or significance.gain < _WORTH_MARGINALISING:
            return significance
        return replace(
            self._significance(larger.marginal_maximum, smaller.marginal_maximum, cloud, factor), gain=significance.gain
        )

    def _significance(self, larger: Fit, smaller: Fit, cloud: Cloud, factor: float) -> Significance:
        log_bayes = self.log_bayes_factor(larger, smaller, factor) + self._easing(larger) * self.is_wanted(cloud)
        gain = (larger.log_posterior - smaller.log_posterior - _unfinished(larger, smaller)) / factor
        significance = Significance(log_bayes_factor=log_bayes, gain=max(gain, 0.0))
        if factor > 1 or larger.parameters.steady_rings:  # the field holds more than noise
            return significance
        searched = self.wanted if self.is_wanted(cloud) else (-math.inf, math.inf)
        return replace(significance, log_noise_peaks=log_noise_peaks(larger, significance.gain, searched))

    @staticmethod
    def log_bayes_factor(larger: Fit, smaller: Fit, overdispersion: float) -> float:
        return (larger.log_evidence - smaller.log_evidence - _unfinished(larger, smaller)) / overdispersion

    def _easing(self, fit: Fit) -> float:
        """The log evidence that a cloud is spared by being sought only in the range that was asked about."""
        low, high = fit.model.log_range
        asked = min(high, self.wanted[1]) - max(low, self.wanted[0])
        return math.log((high - low) / asked) if asked > 0 else 0.0

    def is_wanted(self, cloud: Cloud) -> bool:
        return bool(self.wanted[0] <= cloud.log_distance <= self.wanted[1])

    def pruned(self, fit: Fit, earlier: Selection | None = None) -> Selection:
        """Drop or merge the weakest cloud until all that are left are significant."""
        fit = refined(fit, EXACT)
        while True:
            fit = with_best_roughness(fit, EXACT)
            factor, clouds = overdispersion(fit), fit.parameters.clouds
            significance = _beyond_doubt(earlier, fit, factor) if earlier else {}
            doubtful, weak = [index for index in range(len(clouds)) if index not in significance], []
            for index, alternative in zip(doubtful, alternatives_to(fit, doubtful), strict=True):
                significance[index] = self.significance(fit, alternative, clouds[index], factor)
                if not (significance[index].is_significant and _is_sound(fit, clouds[index])):
                    weak.append(alternative)
            earlier = Selection(
                fit=fit,
                log_evidence=fit.log_evidence,
                significance=tuple(significance[index] for index in range(len(clouds))),
                overdispersion=factor,
                runner_up=None,
            )
            if not weak or self.number is not None:
                return earlier
            best = max(weak, key=lambda alternative: alternative.log_evidence)  # it may have been fitted only roughly
            fit = maximise(best.model, best.parameters, EXACT)

    def _grown(self, fit: Fit, *, splitting: bool = True) -> tuple[Fit | None, Fit | None]:
        """The first significant way to add to the model, and otherwise the best that was tried."""
        forced = self.number is not None
        candidates = (
            cloud_candidates(fit, _CANDIDATES, self.wanted) if forced or math.isfinite(sum(self.wanted)) else []
        )
        if not forced:
            anywhere = cloud_candidates(fit, _CANDIDATES)
            candidates = anywhere + [one for one in candidates if all(one.gain != other.gain for other in anywhere)]
        steady = _with_steady_ring(fit, max((candidate.gain for candidate in candidates), default=0.0))
        worthwhile = [
            candidate
            for rank, candidate in enumerate(candidates)
            if candidate.gain > _WORTH_A_FIT or (forced and rank == 0)
        ]
        starts = [_added(fit.parameters, candidate.part) for candidate in worthwhile]
        tried, nearby = [], Nearby(fit)
        for start in (*starts, *(splits(fit) if splitting else ())):
            needed = _WORTH_A_FIT if start in starts else _WORTH_MARGINALISING  # a split need not be a runner-up
            floor = -math.inf if forced else fit.log_posterior + needed
            larger = nearby.refitted(start, hopeless_below=floor, least_evidence=fit.log_evidence - self._easing(fit))
            cloud = larger.parameters.clouds[-1]
            if self.significance(larger, fit, cloud).is_significant and _is_sound(larger, cloud):
                beaten = steady is not None and steady.log_evidence > larger.log_evidence + _STEADY_HANDICAP
                return (steady if beaten else larger), None
            tried.append(larger)
        if steady is None and not forced and (together := self._all_together(fit, tried[: len(starts)])):
            return together, None
        best = max(tried, key=lambda one: (self.is_wanted(one.parameters.clouds[-1]), one.log_evidence), default=None)
        return (steady or (best if forced else None)), best

    def _all_together(self, fit: Fit, failed: list[Fit]) -> Fit | None:
        """Haze can stand in for several clouds so well that none is significant until the others are there."""
        hopeful = [one for one in failed if one.log_posterior > fit.log_posterior + _WORTH_MARGINALISING]
        if len(hopeful) < 2 or not fit.model.persistent:
            return None
        added = [replace(one.parameters.clouds[-1], log_thickness=_TOGETHER_THICKNESS) for one in hopeful]
        larger = maximise(fit.model, fit.parameters.with_clouds(*fit.parameters.clouds, *added))
        return larger if self.significance(larger, fit, added[0]).is_significant else None


def _beyond_doubt(earlier: Selection, fit: Fit, factor: float) -> dict[int, Significance]:
    """By index, the clouds that were clearly needed, and have hardly changed since. `factor` is the overdispersion.

    A burst's many rings overlap little, so what happens to one elsewhere cannot bring the others into doubt. Any other
    clouds are spared only if none has changed.
    """
    clouds, kept = fit.parameters.clouds, {}
    befores = [earlier_index(earlier.fit.parameters.clouds, clouds, index) for index in range(len(clouds))]
    if not is_crowded(fit) and (None in befores or len(clouds) != len(earlier.significance)):
        return {}
    for index, (cloud, before) in enumerate(zip(clouds, befores, strict=True)):
        own = None if before is None else earlier.significance[before].times(earlier.overdispersion / factor)
        if own and own.gain >= CLEARLY_NEEDED and own.is_significant and _is_sound(fit, cloud):
            kept[index] = own
    return kept


def _unfinished(larger: Fit, smaller: Fit) -> float:
    """The log posterior that is credited to a smaller model whose fit was given up as hopeless."""
    return min(smaller.gain, max(larger.log_posterior - smaller.log_posterior, 0) / 2)


def with_steady_rings(fit: Fit) -> Fit:
    """With every steady ring that is significant."""
    while larger := _with_steady_ring(fit, 0.0):
        fit = larger
    return fit


def _with_steady_ring(fit: Fit, cloud_gain: float) -> Fit | None:
    """With one more, if it is significant and might beat a cloud that promises `cloud_gain`."""
    candidate = steady_candidate(fit) if len(fit.parameters.steady_rings) < _MOST_STEADY_RINGS else None
    if candidate is None or candidate.gain < max(2 * _WORTH_A_FIT, cloud_gain / CLEAR_OF_STEADY):
        return None
    larger = maximise(fit.model, _added(fit.parameters, candidate.part))
    significance = Significance(larger.log_evidence - fit.log_evidence, larger.log_posterior - fit.log_posterior)
    return (
        larger
        if significance.is_significant and larger.parameters.steady_rings[-1].log_width < _widest(larger)
        else None
    )


def _widest(fit: Fit) -> float:
    """ln of the width in arcsec beyond which an echo would not have been seen to move from the last steady ring."""
    return fit.parameters.steady_rings[-1].log_radius + math.log(min(fit.model.source.growth, 4.0) / 8 + 1e-9)


def _added(parameters: Parameters, part: Cloud | SteadyRing) -> Parameters:
    if isinstance(part, SteadyRing):
        return replace(parameters, steady_rings=(*parameters.steady_rings, part))
    return parameters.with_clouds(*parameters.clouds, part)


def _is_sound(fit: Fit, cloud: Cloud) -> bool:
    """Whether a cloud lies within the search, has no twin and, for a persistent source, is not a mere trace."""
    low, high = fit.model.log_range
    low -= 0.0 if fit.model.persistent else _BEYOND_THE_FIELD
    if not low <= cloud.log_distance <= high:
        return False
    if any(are_twins(cloud, other) for other in fit.parameters.clouds if other is not cloud):
        return False
    echo = fit.likelihood.prediction.echo.sum()
    return not fit.model.persistent or cloud_counts(fit.model, fit.parameters, cloud).sum() > _LEAST_SHARE * echo
