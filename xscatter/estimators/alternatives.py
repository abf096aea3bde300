"""What a set of clouds is weighed against: the same with one dropped, with two made one, or with one made two."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from xscatter.cores import side_by_side
from xscatter.estimators.nebula import as_a_nebula, may_be_a_nebula
from xscatter.inference.nearby import Nearby
from xscatter.inference.optimise import Fit, maximise
from xscatter.likelihood.parameters import Cloud, Parameters

CLEARLY_NEEDED = 25.0
"""A loss of log posterior beyond which a fit without some cloud need not be finished."""
_WELL_RESOLVED = 0.5
"""The error of ln(thickness) below which a cloud is deep enough to be two."""
_NEIGHBOURS_WITHIN = 2.5
"""Clouds may merge if they are no farther apart than this many times their thicknesses, or this in ln(distance):"""
_ALWAYS_NEIGHBOURS = 0.1
_LOOSE, _WIDEST_PAIR = 0.015, 1.5
"""In ln(distance). Two clouds with larger errors than the first, and nearer to each other than the second, may each be
matching one cloud's echo to the wrong changes of the source."""
_BETWEEN_THICKNESS = math.log(0.05)
"""The cloud between them starts this thin. With the pair's own spread, its echo would be as smooth as haze's."""
_SPLIT_THINNING = 0.8
"""A cloud that is split starts as two that are thinner by this in the logarithm,"""
_SPLIT_APART = 0.85
"""and this many of its thicknesses to each side, which keeps its spread."""
_SAME_PLACE, _SAME_COLUMN = 0.5, 0.15
"""A cloud has hardly changed if it has moved by less than this many thicknesses, and its ln(column) by this."""
_TWIN_PLACE, _TWIN_THICKNESS = 1.0, 0.5
"""Two clouds are one if they are closer than this many of the lesser thickness, and ln(thickness) differs by less.
Their sum is then one bump that is all but Gaussian."""


def alternatives_to(fit: Fit, indices: Sequence[int]) -> list[Fit]:
    """For each of these clouds, the best that the model can do without it."""
    nearby, removals = Nearby(fit), [with_neighbour(fit.parameters.clouds, index) for index in indices]
    distinct = list(dict.fromkeys(removals))
    smaller = dict(zip(distinct, side_by_side(partial(_without, nearby), distinct), strict=True))
    usual = {index: smaller[removal] for index, removal in zip(indices, removals, strict=True)}
    for pair in _loose_pairs(fit):
        if weighed := usual.keys() & set(pair):
            between = _one_between(fit, pair)
            usual |= {index: max(usual[index], between, key=lambda one: one.log_evidence) for index in weighed}
    return side_by_side(lambda index: _or_a_nebula(usual[index], fit, index), indices)


def earlier_index(earlier: Sequence[Cloud], clouds: Sequence[Cloud], index: int) -> int | None:
    """Which of an earlier fit's clouds this one is, if neither it nor its alternative has changed much since."""
    removal = with_neighbour(clouds, index)
    for number, before in enumerate(earlier):
        then = with_neighbour(earlier, number) if _is_same(before, clouds[index]) else ()
        kept = [new for new in removal if any(_is_same(earlier[old], clouds[new]) for old in then)]
        if len(then) == len(removal) == len(kept):
            return number
    return None


def _is_same(before: Cloud, now: Cloud) -> bool:
    in_place = abs(now.log_distance - before.log_distance) < _SAME_PLACE * math.exp(before.log_thickness)
    return in_place and abs(now.log_column - before.log_column) < _SAME_COLUMN


def are_twins(first: Cloud, second: Cloud) -> bool:
    """Whether two clouds fill the same stretch of the sightline.

    They can fit better than one, by skewing it or by varying its column across the sky, but they have one distance.
    """
    thinner = math.exp(min(first.log_thickness, second.log_thickness))
    in_place = abs(first.log_distance - second.log_distance) < _TWIN_PLACE * thinner
    return bool(in_place and abs(first.log_thickness - second.log_thickness) < _TWIN_THICKNESS)


def splits(fit: Fit) -> Iterator[Parameters]:
    """Each cloud whose depth is resolved, as two. The least thick come first, being likeliest to be two."""
    clouds = fit.parameters.clouds
    for index in np.argsort([error.log_thickness for error in fit.errors.clouds]):
        cloud = clouds[index]
        if fit.errors.clouds[index].log_thickness < _WELL_RESOLVED:
            half = replace(
                cloud, log_thickness=cloud.log_thickness - _SPLIT_THINNING, log_column=cloud.log_column - math.log(2)
            )
            apart = _SPLIT_APART * math.exp(cloud.log_thickness)
            halves = (replace(half, log_distance=cloud.log_distance + side * apart) for side in (-1, 1))
            yield fit.parameters.with_clouds(*clouds[:index], *clouds[index + 1 :], *halves)


def _without(nearby: Nearby, removal: tuple[int, ...]) -> Fit:
    """The best fit with one cloud dropped, or with two made one."""
    fit = nearby.fit
    start, floor = fit.parameters.without_cloud(*removal), fit.log_posterior - CLEARLY_NEEDED
    if len(removal) == 1:  # the haze may grow many times over to take its place, which is far from linear
        return maximise(fit.model, start, hopeless_below=floor)
    as_one = merged(*(fit.parameters.clouds[index] for index in removal))
    return nearby.refitted(start.with_clouds(*start.clouds, as_one), hopeless_below=floor)


def _loose_pairs(fit: Fit) -> list[tuple[int, int]]:
    """Clouds before a lasting source that follow each other, and whose delays are both only loosely fixed."""
    if not fit.model.persistent:
        return []
    clouds, errors = fit.parameters.clouds, fit.errors.clouds
    order = sorted(range(len(clouds)), key=lambda index: clouds[index].log_distance)
    return [
        (near, far)
        for near, far in pairwise(order)
        if min(errors[near].log_distance, errors[far].log_distance) > _LOOSE
        and clouds[far].log_distance - clouds[near].log_distance < _WIDEST_PAIR
        and with_neighbour(clouds, near) != tuple(sorted((near, far)))
    ]


def _one_between(fit: Fit, pair: tuple[int, int]) -> Fit:
    """The best fit with one cloud between two. The unseen past is begun afresh, since it was bent to suit those two."""
    model, rest = fit.model, fit.parameters.without_cloud(*pair)
    cloud = replace(merged(*(fit.parameters.clouds[index] for index in pair)), log_thickness=_BETWEEN_THICKNESS)
    start = replace(rest, log_rate=model.start().log_rate).with_clouds(*rest.clouds, cloud)
    return maximise(model, start, hopeless_below=fit.log_posterior - CLEARLY_NEEDED)


def _or_a_nebula(alternative: Fit, fit: Fit, index: int) -> Fit:
    """The stronger of a cloud's usual alternative and a nebula in its place."""
    if not may_be_a_nebula(fit, fit.parameters.clouds[index]):
        return alternative
    nebula = maximise(*as_a_nebula(fit, index), hopeless_below=fit.log_posterior - CLEARLY_NEEDED)
    return max(alternative, nebula, key=lambda one: one.log_evidence)


def with_neighbour(clouds: Sequence[Cloud], index: int) -> tuple[int, ...]:
    """A cloud, with any neighbour that could take its dust. Its alternatives are that and the haze, not empty space."""
    own = clouds[index]
    reach = np.array([_NEIGHBOURS_WITHIN * (math.exp(own.log_thickness) + math.exp(c.log_thickness)) for c in clouds])
    apart = np.abs([cloud.log_distance - own.log_distance for cloud in clouds]) / np.maximum(reach, _ALWAYS_NEIGHBOURS)
    apart[index] = np.inf
    return tuple(sorted((index, int(np.argmin(apart))))) if apart.min() < 1 else (index,)


def merged(first: Cloud, second: Cloud) -> Cloud:
    """One cloud with the column, mean and spread of two."""
    total = float(np.logaddexp(first.log_column, second.log_column))
    weights = np.exp(np.array([first.log_column, second.log_column]) - total)
    centres = np.array([first.log_distance, second.log_distance])
    centre = float(weights @ centres)
    variance = weights @ (np.exp([2 * first.log_thickness, 2 * second.log_thickness]) + (centres - centre) ** 2)
    heavier = first if weights[0] > weights[1] else second
    return replace(heavier, log_distance=centre, log_thickness=math.log(variance) / 2, log_column=total)
