"""Fits that differ from a finished one in a cloud or two.

A burst's rings hardly overlap, so trying one cloud moves the others very little, while their derivatives are most of a
fit's work. So a trial among many rings first takes all else as linear. If it may matter, it is then finished exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xscatter.inference.optimise import Fit, Likelihood, maximise
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.jacobian import SHARED, Jacobian, Linearised, log_likelihood
from xscatter.likelihood.parameters import Cloud, Parameters, flattened
from xscatter.likelihood.response import echo_of
from xscatter.likelihood.source import Burst
from xscatter.units import Array

_MANY_CLOUDS = 4
"""With fewer, an exact fit is about as quick."""
_MOST_CHANGE = 0.25
"""R.m.s., as a share of a ring's counts. One that changes by more is given its exact shape."""
_LONGEST_SMOOTH_MOVE = 0.8
"""In the logarithm of the haze or of any light with no delay. A straight line misjudges a longer one."""
_UNSETTLED = 5.0
"""In log posterior. A rough fit that ends with this much still to gain has gone astray."""
_LEAST_LEFT = 0.1
"""Of the counts in a cell, which a straight line could take below zero."""


def is_crowded(fit: Fit) -> bool:
    """Whether it is a burst with many rings."""
    return isinstance(fit.model.source, Burst) and len(fit.parameters.clouds) >= _MANY_CLOUDS


@dataclass(frozen=True, eq=False)
class Nearby:
    fit: Fit

    def refitted(self, start: Parameters, hopeless_below: float, least_evidence: float = -math.inf) -> Fit:
        """As `maximise` gives it, or only roughly if its log posterior or its log evidence falls short of these.

        The clouds that `start` leaves alone must be the fit's own objects.
        """
        model = self.fit.model
        while is_crowded(self.fit) and math.isfinite(hopeless_below):
            rough = maximise(model, start, hopeless_below=hopeless_below, likelihood=self.likelihood(start))
            if rough.gain > _UNSETTLED or _smooth_move(start, rough.parameters) > _LONGEST_SMOOTH_MOVE:
                break
            if strained := self._strained(start, rough.parameters):
                linear = set(self.fit.parameters.clouds) - set(strained)
                pairs = zip(start.clouds, rough.parameters.clouds, strict=True)
                start = start.with_clouds(*(cloud if cloud in linear else moved for cloud, moved in pairs))
            elif rough.log_posterior + rough.gain < hopeless_below or rough.log_evidence + rough.gain < least_evidence:
                return rough
            else:
                start = rough.parameters
                break
        return maximise(model, start, hopeless_below=hopeless_below)

    def likelihood(self, start: Parameters) -> Likelihood | None:
        """For parameters laid out as `start`, in which the clouds that are not the fit's own will move far.

        None if the model's exact likelihood is about as quick.
        """
        return _LinearRest.of(self.fit, self._jacobian, start) if is_crowded(self.fit) else None

    def _strained(self, start: Parameters, end: Parameters) -> list[Cloud]:
        """The clouds that were taken as linear, and have changed too much for that."""
        before, information, strained = self.fit.parameters, self.fit.likelihood.information, []
        for cloud, moved in zip(start.clouds, end.clouds, strict=True):
            if cloud in before.clouds:
                own = before.slots.clouds[before.clouds.index(cloud)]
                step, slots = flattened(moved) - flattened(cloud), flattened(own)
                whole = information[own.log_column, own.log_column]
                if step @ information[np.ix_(slots, slots)] @ step > _MOST_CHANGE**2 * whole:
                    strained.append(cloud)
        return strained

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian.at(self.fit.model, self.fit.parameters)


def loosened(parameters: Parameters, *clouds: Cloud) -> Parameters:
    """With copies of these clouds, which `Nearby` then does not take as linear."""
    return parameters.with_clouds(*(replace(one) if one in clouds else one for one in parameters.clouds))


@dataclass(frozen=True, eq=False)
class _LinearRest:
    """The counts of some clouds exactly, and of all the rest to first order about a fit.

    The derivatives by the `SHARED` parameters still hold the rings that a trial replaces, so those must not move.
    """

    fit: Fit
    rings: BinnedModel
    """The fit's model, in which a cloud gives only its own ring. Any glow stays with the rest."""
    around: Jacobian
    changed: tuple[int, ...]
    """Which clouds are exact."""
    rest: Array
    """The fit's counts, without those of the clouds that were replaced."""
    old: Array
    new: Array
    """The slots of the linear parameters, in the fit's vector and in the trial's."""
    old_shared: Array
    shared: Array
    """The same for the shared parameters."""
    information: Array
    """Among the linear parameters, and among the shared ones."""

    @classmethod
    def of(cls, fit: Fit, around: Jacobian, start: Parameters) -> _LinearRest:
        before = fit.parameters
        kept = [index for index, cloud in enumerate(start.clouds) if cloud in before.clouds]
        old = _linear_slots(before, [before.clouds.index(start.clouds[index]) for index in kept])
        new = _linear_slots(start, kept)
        old_shared, shared = _shared_slots(before), _shared_slots(start)
        information = np.zeros((len(start.vector), len(start.vector)))
        information[np.ix_(new, new)] = fit.likelihood.information[np.ix_(old, old)]
        # The shared parameters keep the posterior that the fit gave them, so that the two evidences can be compared.
        block = np.ix_(old_shared, old_shared)
        information[np.ix_(shared, shared)] = np.linalg.inv(fit.covariance[block]) - fit.prior.precision[block]
        replaced = _alone(before, [cloud for cloud in before.clouds if cloud not in start.clouds])
        rings = replace(fit.model, repeats=fit.model.repeats and fit.model.repeats.rings_alone(fit.model, before))
        return cls(
            fit=fit,
            rings=rings,
            around=around,
            changed=tuple(index for index in range(len(start.clouds)) if index not in kept),
            rest=np.maximum(around.prediction.total - echo_of(rings, replaced), 0),
            old=old,
            new=new,
            old_shared=old_shared,
            shared=shared,
            information=information,
        )

    def value(self, parameters: Parameters) -> tuple[Array, float]:
        step = np.zeros(self.around.size)
        step[self.old] = parameters.vector[self.new] - self.fit.parameters.vector[self.old]
        rest = np.maximum(self.rest + self.around.change(step), _LEAST_LEFT * self.rest)
        expected = rest + echo_of(self.rings, self._changed_clouds(parameters))
        moved, gradient = self.shared_gradient(parameters)
        shared = float(moved @ (gradient + self._shared_pull)) / 2
        return expected, log_likelihood(self.fit.model, parameters, expected) + shared

    def jacobian(self, parameters: Parameters) -> _RoughJacobian:
        slots = tuple(parameters.slots.clouds[index] for index in self.changed)
        own = self.around.of_clouds(self.rings, self._changed_clouds(parameters), slots, size=len(parameters.vector))
        return _RoughJacobian(likelihood=self, parameters=parameters, own=own)

    def shared_gradient(self, parameters: Parameters) -> tuple[Array, Array]:
        """How far the shared parameters are from the fit's, and the likelihood's gradient in them."""
        moved = parameters.vector[self.shared] - self.fit.parameters.vector[self.old_shared]
        return moved, self._shared_pull - self.information[np.ix_(self.shared, self.shared)] @ moved

    @cached_property
    def _shared_pull(self) -> Array:
        return self.fit.pull(self.fit.parameters)[self.old_shared]

    def _changed_clouds(self, parameters: Parameters) -> Parameters:
        return _alone(self.fit.parameters, [parameters.clouds[index] for index in self.changed])


@dataclass(frozen=True, eq=False)
class _RoughJacobian:
    likelihood: _LinearRest
    parameters: Parameters
    own: Jacobian
    """Of the clouds that are changed."""

    def gradient(self, parameters: Parameters, expected: Array) -> Array:
        rest = self.likelihood
        residual = (rest.fit.model.cells.counts / np.maximum(expected, 1e-30) - 1) * rest.around.noise
        gradient = self.own.projected(residual)
        gradient[rest.new] = rest.around.projected(residual)[rest.old]
        gradient[rest.shared] = rest.shared_gradient(parameters)[1]
        return gradient

    def linearised(self) -> Linearised:
        rest = self.likelihood
        expected, value = rest.value(self.parameters)
        information, cross = rest.information + self.own.information(), rest.around.products_with(self.own)[rest.old]
        information[rest.new] += cross
        information[:, rest.new] += cross.T
        prediction = rest.around.prediction
        return Linearised(
            log_likelihood=value,
            gradient=self.gradient(self.parameters, expected),
            information=information,
            prediction=replace(prediction, echo=expected - prediction.undelayed),
        )


def _smooth_move(start: Parameters, end: Parameters) -> float:
    return float(np.abs(end.vector - start.vector)[_linear_slots(start, [])].max())


def _alone(parameters: Parameters, clouds: list[Cloud]) -> Parameters:
    """These clouds as all the dust."""
    return replace(parameters, clouds=tuple(clouds), haze=np.zeros(0))


def _shared_slots(parameters: Parameters) -> Array:
    return flattened(tuple(getattr(parameters.slots, name) for name in SHARED))


def _linear_slots(parameters: Parameters, clouds: list[int]) -> Array:
    """Of these clouds, and of all else that is not shared."""
    slots = parameters.slots
    return flattened(replace(slots, clouds=tuple(slots.clouds[i] for i in clouds), **dict.fromkeys(SHARED, ())))
