"""A `Model` at its posterior's maximum: its evidence, each named parameter's posterior, and joint samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from xscatter.errors import InputError
from xscatter.inference.marginal import named_marginal
from xscatter.inference.optimise import EXACT, ROUGH, Fit, maximise, with_repeats_renewed
from xscatter.inference.spectrum import needs_echo_spectrum, refitted_with_echo_spectrum
from xscatter.likelihood.binding import BoundModel
from xscatter.likelihood.named_prior import LocalPrior
from xscatter.models import Model
from xscatter.units import Array

SIGMAS = np.linspace(-4.5, 4.5, 901)
"""A posterior is kept as the parameter's values at the probabilities of these Gaussian sigmas."""
CONVERGED = 1.0
"""In log posterior. A fit that promises more than this has not found the maximum."""
_MOST_CLIMBS = 3
_PLACES = ("distance", "relative_thickness", "radius")
_LARGEST_CORRECTION = 2.0
"""In log evidence, for one parameter. Beyond this, the derivatives at the maximum are no guide."""
_SHARP = 0.02
"""In sigmas of the prior. With no light curve to slide, a parameter that is known this well is Gaussian."""


def climb(bound: BoundModel, most_renewals: int | None = None) -> Fit:
    """To the maximum nearest to a model's values. Places are held until the brightnesses and the light curve fit."""
    prior = bound.prior.about(bound.start.vector, {})
    places = {name: own for name, own in zip(bound.prior.names, prior.sigmas, strict=True) if name.endswith(_PLACES)}
    fit = maximise(bound.binned, bound.start, ROUGH, prior=prior.holding(places | dict(prior.held)))
    fit = with_repeats_renewed(fit, most=most_renewals)
    if not bound.prior.model.grains.flexible and needs_echo_spectrum(fit):
        fit = refitted_with_echo_spectrum(fit, prior)
    for _ in range(_MOST_CLIMBS):
        fit = with_repeats_renewed(maximise(fit.model, fit.parameters, EXACT, prior=prior), EXACT, most_renewals)
        if fit.gain < CONVERGED:
            break
    if not math.isfinite(fit.log_evidence):
        raise InputError("The model cannot give these counts at all. Check its values, and that it has a Background.")
    return fit


@dataclass(frozen=True, eq=False)
class Solution:
    fit: Fit
    """Its prior is a `LocalPrior`."""
    overdispersion: float = 1.0
    posteriors: dict[str, Array] = field(default_factory=dict)
    """Those that are known so far, as `posterior_of` gives them."""
    scanned: str = ""
    """A distance whose posterior is the scan's. The general cells say nothing of what moves with it on that scale."""

    @property
    def prior(self) -> LocalPrior:
        assert isinstance(self.fit.prior, LocalPrior)
        return self.fit.prior

    @cached_property
    def model(self) -> Model:
        """With each free parameter at its fitted value."""
        named = self.prior.named
        values = named.values(named.coordinates(self.fit.parameters.vector))
        if self.scanned:
            values[self.scanned] = float(np.median(self.posteriors[self.scanned]))
        return named.model._at({name: values[name] for name in self.free})

    @cached_property
    def free(self) -> list[str]:
        return [name for name in self.prior.named.names if name not in self.prior.held]

    def names(self, asked: Sequence[str] | str | None = None) -> list[str]:
        """Those `asked` for, checked. Default: every free parameter that is not a nuisance."""
        if asked is None:
            return [name for name in self.free if not self.model[name].nuisance]
        names = [asked] if isinstance(asked, str) else list(asked)
        for name in names:
            if not self.model[name].free or name not in self.free:
                raise InputError(f"{name} is fixed, or has no effect on these data. Free it with with_prior.")
            if names.count(name) > 1:
                raise InputError(f"{name} is named twice.")
        return names

    def index(self, names: Sequence[str]) -> list[int]:
        return [self.prior.named.names.index(name) for name in names]

    @cached_property
    def covariance(self) -> Array:
        """Of the named parameters, in sigmas of their priors."""
        return self.prior.sigmas_per_step @ self.fit.covariance @ self.prior.sigmas_per_step.T

    def share_of_prior(self, name: str) -> float:
        """The width of a parameter's posterior over that of its prior. Near 1, the data have not measured it."""
        low, high = self.model[name].prior.sigmas_at(np.interp([-1, 1], SIGMAS, self.posterior_of(name)))  # type: ignore[union-attr]
        return float(high - low) / 2

    @cached_property
    def log_evidence(self) -> float:
        """ln of the probability of the counts under the model, with every free parameter integrated out."""
        fit = self.fit
        steps = self.prior.sigmas_per_step @ (fit.covariance @ fit.gradient)
        corrections = (
            self._correction(name, index, steps[index])
            for name, index in zip(self.free, self.index(self.free), strict=True)
        )
        return fit.log_evidence + min(fit.gain, CONVERGED) + sum(corrections) - fit.model.log_factorials

    def _correction(self, name: str, index: int, step: float) -> float:
        """What Laplace's method misses of one parameter's integral.

        It takes the likelihood as Gaussian in sigmas of the prior. It is far nearer to that in the parameter or its
        logarithm, and for a cloud's thickness, which adds to the blur in quadrature, in the square.
        """
        parameter, centre, variance = self.model[name], self.prior.sigmas[index], self.covariance[index, index]
        assert parameter.prior is not None
        sigmas = np.union1d(centre + math.sqrt(variance) * np.linspace(-7, 7, 141), np.linspace(-6, 6, 241))
        values = parameter.prior.value_at(np.append(sigmas, centre + np.array([-1e-4, 1e-4])))
        with np.errstate(all="ignore"):
            linear = (
                values**2 if name.endswith(".relative_thickness") else np.log(values) if parameter.positive else values
            )
            move = (linear[:-2] - linear[-2:].mean()) * 2e-4 / (linear[-1] - linear[-2])
            information = max(1 / variance - self.prior.stiffness[index], 0)
            log_density = (step / variance + centre) * move - information * move**2 / 2 - sigmas**2 / 2
            log_density -= math.log(2 * math.pi * variance) / 2 + step**2 / variance / 2 - centre**2 / 2
            correction = np.log(np.trapezoid(np.exp(np.nan_to_num(log_density, nan=-np.inf)), sigmas))
        return float(np.clip(correction, -_LARGEST_CORRECTION, _LARGEST_CORRECTION))

    def posterior_of(self, name: str) -> Array:
        """One free parameter's values at `SIGMAS`, with all else integrated out."""
        if name not in self.posteriors:
            (index,), prior, reach = self.index([name]), self.model[name].prior, self.prior.named.reach
            assert prior is not None
            error = math.sqrt(self.covariance[index, index] * self.overdispersion)
            if (
                error < _SHARP
                and not len(self.fit.parameters.log_rate)
                and np.isinf(reach[index])
                and not name.endswith("distance")
            ):
                sigmas = self.prior.sigmas[index] + error * SIGMAS
            else:
                sigmas = named_marginal(self.fit, name, self.overdispersion).quantiles(special.ndtr(SIGMAS))
            self.posteriors[name] = self._with_timing_error(name, prior.value_at(sigmas))
        return self.posteriors[name]

    def _with_timing_error(self, name: str, values: Array) -> Array:
        """A monitor cannot tell where between its points an outburst fell, which the likelihood does not know."""
        error = self.fit.model.source.mistiming.mean
        if (
            not (error and name.startswith("cloud") and name.endswith(".distance"))
            or self.model["source.distance"].free
        ):
            return values
        low, middle, high = np.interp([-1, 0, 1], SIGMAS, values)
        error *= middle * (1 - middle / self.model.source.distance)
        widened = middle + (values - middle) * math.hypot(1, 2 * error / (high - low))
        return np.clip(widened, *self.model[name].prior.value_at(np.array([-8.0, 8.0])))  # type: ignore[union-attr]

    def samples(self, count: int, rng: np.random.Generator, names: Sequence[str]) -> dict[str, Array]:
        """Each parameter follows its own posterior, and they are correlated as at the maximum: a Gaussian copula."""
        covariance = self.covariance[np.ix_(self.index(names), self.index(names))]
        errors = np.sqrt(np.diag(covariance))
        apart = np.array([name == self.scanned for name in names])
        strengths, directions = np.linalg.eigh(covariance / np.outer(errors, errors) * np.equal.outer(apart, apart))
        normals = (directions * np.sqrt(strengths.clip(min=0))) @ rng.standard_normal((len(names), count))
        columns = {
            name: np.interp(own, SIGMAS, self.posterior_of(name)) for name, own in zip(names, normals, strict=True)
        }
        possible = np.ones(count, bool)
        for name, values in columns.items():
            if name.startswith("cloud") and name.endswith(".distance"):
                possible &= values < columns.get("source.distance", math.inf)
        if possible.any():  # a copula can put dust behind the source
            rows = np.where(possible, np.arange(count), rng.choice(np.flatnonzero(possible), count))
            columns = {name: values[rows] for name, values in columns.items()}
        return columns
