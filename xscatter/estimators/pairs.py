"""Two rings that overlap can share their light in more than one way, and a fit finds only the nearest.

A thin cloud in front of a thick one looks much like the reverse, or like a thin one inside a thick one. So a pair that
only just beats one cloud is fitted again from each of those starts.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from xscatter.estimators.alternatives import merged, with_neighbour
from xscatter.estimators.unfound import Unfound, probabilities
from xscatter.inference.marginal import Shifts
from xscatter.inference.nearby import Nearby
from xscatter.inference.optimise import Fit
from xscatter.likelihood.parameters import Cloud
from xscatter.units import Array

_PLAINLY_TWO = 50.0
"""The log posterior that is lost if a pair is merged, above which there is a dip between the rings that fixes both."""
_HOPELESS = 10.0
"""A way of sharing the light that is this far behind in log posterior is given up."""
_ELSEWHERE = 2.0
"""In sigmas. A fit that leaves both clouds nearer than this to where another had them has found the same peak."""
_THIN_SHARE, _THIN_WIDTH = 0.3, 0.3
"""A start gives the thinner cloud these shares of the pair's column and of its thickness,"""
_THIN_PLACES = (-0.8, 0.0, 0.8)
"""and puts it this many of the pair's thicknesses from their middle."""


def from_other_splits(fit: Fit, gains: Sequence[float], overdispersion: float) -> list[Unfound]:
    """For each cloud, the effect of the other ways to split its pair. `gains` are the clouds' significances."""
    clouds, nearby = fit.parameters.clouds, Nearby(fit)
    found = [Unfound()] * len(clouds)
    doubtful = (with_neighbour(clouds, index) for index, gain in enumerate(gains) if gain < _PLAINLY_TWO)
    for members in dict.fromkeys(members for members in doubtful if len(members) == 2):
        pair = sorted(members, key=lambda index: clouds[index].log_distance)
        splits, log_odds = _other_splits(nearby, pair, overdispersion)
        probability = probabilities(np.array(log_odds))
        for index, *others in zip(pair, *splits, strict=True):
            own = clouds[index]
            moved = np.array([one.log_distance - own.log_distance for one in (own, *others)])
            deepened = np.expm1([one.log_thickness - own.log_thickness for one in (own, *others)])
            if others:
                found[index] += Unfound((Shifts(moved, probability),), math.sqrt(probability @ deepened**2))
    return found


def _other_splits(nearby: Nearby, pair: list[int], overdispersion: float) -> tuple[list[list[Cloud]], list[float]]:
    """The pair at each other peak, with the nearer cloud first, and ln of that peak's odds against the fit's own."""
    fit = nearby.fit
    own, rest = [fit.parameters.clouds[index] for index in pair], fit.parameters.without_cloud(*pair)
    errors = np.array([fit.errors.clouds[index].log_distance for index in pair]) * math.sqrt(overdispersion)
    floor = fit.log_posterior - _HOPELESS * overdispersion
    splits, log_odds = list[list[Cloud]](), []
    for start in _starts(merged(*own)):
        other = nearby.refitted(rest.with_clouds(*rest.clouds, *start), hopeless_below=floor)
        split = sorted(other.parameters.clouds[-2:], key=lambda cloud: cloud.log_distance)
        apart = (np.abs(_places(split) - _places(known)) / errors for known in (own, *splits))
        if other.log_posterior > floor and all(sigmas.max() > _ELSEWHERE for sigmas in apart):
            splits.append(split)
            log_odds.append((other.log_evidence - fit.log_evidence) / overdispersion)
    return splits, log_odds


def _places(clouds: Sequence[Cloud]) -> Array:
    return np.array([cloud.log_distance for cloud in clouds])


def _starts(whole: Cloud) -> Iterator[tuple[Cloud, Cloud]]:
    """Pairs that have the column and the centre of one cloud."""
    for place in _THIN_PLACES:
        offset = place * math.exp(whole.log_thickness)
        thin = replace(
            whole,
            log_distance=whole.log_distance + offset,
            log_thickness=whole.log_thickness + math.log(_THIN_WIDTH),
            log_column=whole.log_column + math.log(_THIN_SHARE),
        )
        thick = replace(
            whole,
            log_distance=whole.log_distance - offset * _THIN_SHARE / (1 - _THIN_SHARE),
            log_column=whole.log_column + math.log(1 - _THIN_SHARE),
        )
        yield thin, thick
