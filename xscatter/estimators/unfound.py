"""What a search could neither find nor rule out, and how far that would move a cloud.

The chosen model is only the likeliest of several. A fainter cloud beside a ring, or a tilt of a ring that is seen on
one side, may be too weak to be significant and still move a sharp distance by many times its error. Each such rival is
given its odds from its prior and the data, to first order, and a cloud's posterior is averaged over them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xscatter.inference.marginal import Shifts
from xscatter.inference.optimise import Fit
from xscatter.likelihood.extension import Extension
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.response import trial_counts
from xscatter.units import Array

_CLOUDS_PER_LOG_DISTANCE = 1.0
"""How many to expect in each factor of e. Sightlines out of the plane have fewer, and those along it about four."""
_APART = np.geomspace(0.006, 0.3, 8)
"""In ln(distance), on each side. A nearer neighbour hardly moves a cloud, and a farther one has a ring of its own."""
_PART_OF_THE_CLOUD = 1.5
"""In thicknesses. Dust that is closer than this is in the cloud, whose distance is that of its middle."""
_NEIGHBOURS_THICKNESS = 1 / 3
"""Of its separation, so that the trials just overlap."""
_SHARES = np.geomspace(0.01, 0.5, 24)
"""Of the column that was fitted. With more than half, the neighbour would be the cloud."""
_COLUMN_SPREAD = 1.5
"""The sigma of ln(column) between one cloud and another on the same sightline."""
_TILTED = 0.2
"""The prior probability that a cloud has a tilt as steep as `CloudPrior.tilt`. It is a round guess."""
_BEST_ODDS = 0.4
"""On all the rivals of one kind. A slight fault in a ring's shape can favour one to first order, though the search did
not choose it. At these odds they reach the 68% interval, and hardly move the distance itself."""
_MOST_TRIAL_CELLS = 8_000_000
"""Trials times cells, which are worked out together. It limits the memory that they take."""
_SIGMAS = np.linspace(-3.5, 3.5, 29)
"""The points that stand for the Gaussian of a tilt's shift."""


@dataclass(frozen=True, eq=False)
class Unfound:
    """What the rivals would do to one cloud."""

    shifts: tuple[Shifts, ...] = ()
    """Of its ln(effective distance). They are independent of each other."""
    thickness_error: float = 0.0
    """As a fraction of its thickness."""


def from_neighbours(fit: Fit, overdispersion: float) -> list[Unfound]:
    """For each cloud, the effect of a fainter one beside it."""
    clouds = fit.parameters.clouds
    offsets = [_offsets(cloud) for cloud in clouds]
    trials = [_beside(cloud, offset) for cloud, own in zip(clouds, offsets, strict=True) for offset in own]
    if not trials:
        return [Unfound()] * len(clouds)
    at_once = max(_MOST_TRIAL_CELLS // fit.model.cells.counts.size, 1)
    batches = [_tried(fit, trials[first : first + at_once]) for first in range(0, len(trials), at_once)]
    log_likelihood, moves = (np.concatenate(part) for part in zip(*batches, strict=True))
    log_odds = log_likelihood / overdispersion + _log_prior(np.concatenate(offsets))
    found = []
    rows = np.split(np.arange(len(trials)), np.cumsum([len(own) for own in offsets])[:-1])
    for slots, own in zip(fit.parameters.slots.clouds, rows, strict=True):
        probability = _probabilities(log_odds[own].ravel())
        moved, deepened = (
            np.append(0.0, np.outer(moves[own, slot], _SHARES)) for slot in (slots.log_distance, slots.log_thickness)
        )
        thickness = np.sqrt(np.maximum(1 + 2 * deepened, 0))  # it is the square that follows in a straight line
        found.append(Unfound((Shifts(moved, probability),), math.sqrt(probability @ (thickness - 1) ** 2)))
    return found


def _tried(fit: Fit, trials: list[Cloud]) -> tuple[Array, Array]:
    """For each (rows), the log-likelihood at each of `_SHARES`, and how the parameters move per unit share."""
    extension = Extension.by(trial_counts(fit.model, fit.parameters, trials), fit.model, fit.parameters)
    score, information = extension.beside(fit.factor, fit.gradient)
    log_likelihood = np.outer(score, _SHARES) - np.outer(np.diag(information).clip(min=0), _SHARES**2) / 2
    return log_likelihood, -extension.cross.T @ fit.covariance


def _offsets(cloud: Cloud) -> Array:
    apart = _APART[np.searchsorted(_APART, _PART_OF_THE_CLOUD * math.exp(cloud.log_thickness)) :]
    return np.append(-apart, apart)


def _beside(cloud: Cloud, offset: float) -> Cloud:
    log_thickness = math.log(_NEIGHBOURS_THICKNESS * abs(offset))
    return replace(cloud, log_distance=cloud.log_distance + offset, log_thickness=log_thickness)


def _log_prior(offsets: Array) -> Array:
    """ln of the odds on a neighbour near each offset (rows), with near each of `_SHARES`."""
    places = _CLOUDS_PER_LOG_DISTANCE * np.abs(offsets) * math.log(_APART[1] / _APART[0])
    sigmas = np.log(_SHARES) / _COLUMN_SPREAD
    columns = (sigmas[1] - sigmas[0]) * np.exp(-(sigmas**2) / 2) / math.sqrt(2 * math.pi)
    return np.log(np.outer(places, columns))


def from_tilt(place: Array, log_distance: Array, error: Array, steepest: float) -> Shifts:
    """For a cloud that was fitted as face-on, from its distance in each sector and where on the sky that was seen.

    `place` is in arcminutes, with a row for each direction. `steepest` is the sigma of a tilt's prior.
    """
    weight = error**-2.0
    middle = place @ weight / weight.sum()
    across = (place - middle[:, None]) * steepest
    curvature, score = np.eye(2) + (across * weight) @ across.T, (across * weight) @ log_distance
    covariance = np.linalg.inv(curvature)
    log_bayes_factor = float(score @ covariance @ score - np.linalg.slogdet(curvature)[1]) / 2
    log_odds = log_bayes_factor + special.logit(_TILTED) + special.log_softmax(-(_SIGMAS**2) / 2)
    lever = -middle * steepest  # from the middle of the light that was seen, back to the source
    steps = lever @ covariance @ score + math.sqrt(lever @ covariance @ lever) * _SIGMAS
    return Shifts(np.append(0.0, steps), _probabilities(log_odds))


def _probabilities(log_odds: Array) -> Array:
    """Of the chosen model, and then of rivals that have these odds against it."""
    excess = max(float(special.logsumexp(np.append(log_odds, -np.inf))) - math.log(_BEST_ODDS), 0.0)
    return special.softmax(np.append(0.0, log_odds - excess))
