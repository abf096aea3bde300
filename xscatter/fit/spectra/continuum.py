"""The absorbed power law that gives the photons their energies, given where and when each one arrived.

The fit of the dust says how many photons each cell holds, and from what. This is the rest of the same likelihood: how
those photons are shared among the energies. Cells that are alike in that respect are taken together, as a zone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from xscatter.fit.spectra.cameras import CameraData
from xscatter.fit.spectra.grains import GrainTable, repeat_gain, total_depth
from xscatter.fit.spectra.light import Light
from xscatter.likelihood.splines import Spline
from xscatter.physics.absorption import absorption_cross_section
from xscatter.units import Array

HYDROGEN_UNIT = 1e22
"""In cm⁻², of the absorbing column among the parameters."""
INDEX, ABSORPTION = 0, 1
"""Their places among the parameters. Then come the grains' freedom, any bends, and the spectra of the other light."""
INDEX_PRIOR, ABSORPTION_PRIOR = 5.0, 30.0
"""Widths about a photon index of 2, and no absorption. They only keep a fit to a few photons finite."""

_ENERGY_BINS = 160
_BELOW_THE_BAND, _ABOVE_THE_BAND = 0.7, 2.0
"""Photons between these multiples of the band's ends can be recorded within it."""
_GROUP_WIDTH = 0.1
"""In ln(energy): about a CCD's resolution at 1 keV."""
_BEND_SPACING = 0.3
"""In ln(energy), of the knots of the spectrum's departure from the power law."""
_ANGLE_ZONES = 6
_ECHO_SHARES = (0.1, 0.3, 0.6, 0.85)
"""Of a cell's counts. Zones with little echo measure the spectra of the other light."""
_OTHER_SPECTRA = np.array([[0.5], [2.0], [2.0], [2.0]])
"""Widths of the priors on ln of each group's share of each of `Light.others`.

The glow lies under the rings. Were it as free as the rest, it would take the few hard photons that they have.
"""
_LEAST_EXPECTED = 5.0
"""Counts, for a term of χ²."""
_NUDGE = 1e-4
_MOST_STEPS = 60
_MOST_HALVINGS = 12
_CONVERGED = 1e-3
"""The log posterior that is left to gain."""
_TINY = 1e-300


def energy_edges(band: tuple[float, float]) -> Array:
    """In keV, of the bins of true energy."""
    return np.geomspace(_BELOW_THE_BAND * band[0], _ABOVE_THE_BAND * band[1], _ENERGY_BINS + 1)


@dataclass(frozen=True, eq=False)
class Zones:
    """One camera's counts, by zone (rows) and group of channels."""

    counts: Array
    folding: Array
    """In cm², by bin of true energy and group."""
    echo: Array
    """The fitted counts by part of the dust, zone and scattering angle."""
    others: Array
    """Those of `Light.others` (rows) in each zone."""
    unit: Array
    """The sum of each part of the dust's `unit_brightness` times the exposure, at each scattering angle."""

    @classmethod
    def of(cls, light: Light, camera: CameraData, edges: Array) -> Zones:
        own, total = light.of_slices(camera.slices), light.total + _TINY
        echo = light.echo * own
        log_angle = np.sum([part.counts * part.log_angle for part in light.dust], axis=0) / (light.echo + _TINY)
        order = np.argsort(log_angle)
        below = np.empty(len(echo))
        below[order] = np.cumsum(echo[order]) / (echo.sum() + _TINY)
        kinds = (
            np.minimum((_ANGLE_ZONES * below).astype(int), _ANGLE_ZONES - 1),
            np.searchsorted(_ECHO_SHARES, echo / total),
            np.argmax(light.others, axis=0),
        )
        shape = (_ANGLE_ZONES, len(_ECHO_SHARES) + 1, len(_OTHER_SPECTRA))
        zone, zones = np.ravel_multi_index(kinds, shape), int(np.prod(shape))

        groups = camera.groups(_GROUP_WIDTH)
        counts = np.zeros((zones, len(groups) - 1))
        np.add.at(counts, (zone[camera.photon_cell], np.searchsorted(groups, camera.photon_channel, "right") - 1), 1)
        seen = counts.any(axis=1)
        others = np.array([np.bincount(zone, one * own, zones) for one in light.others])
        others[-1] += 1e-9
        return cls(
            counts=counts[seen],
            folding=camera.folding(edges, groups),
            echo=np.array([part.by_angle(part.counts * own * camera.kept, zone, zones)[seen] for part in light.dust]),
            others=camera.kept * others[:, seen],
            unit=np.array([part.by_angle(part.unit_brightness * light.exposure * own)[0] for part in light.dust]),
        )

    @cached_property
    def whole_echo(self) -> Array:
        return self.echo.sum(axis=0)

    @cached_property
    def log_spectrum(self) -> Array:
        """What is expected of each of the `others`: the echo's own for the glow, and else that of all the photons."""
        echo, everything = self.whole_echo.sum(axis=1), self.counts.sum(axis=0) + 1
        noise = np.sqrt(self.counts.sum(axis=1, keepdims=True))
        design = np.column_stack([echo + self.others[0], self.others[1:].sum(axis=0)])
        of_echo = np.linalg.lstsq(design / noise, self.counts / noise)[0][0] * echo.sum()
        return np.log([np.maximum(of_echo, np.sqrt(everything)), everything, everything, everything])

    @property
    def size(self) -> int:
        """How many parameters the spectra of the other light have."""
        return len(self.others) * self.counts.shape[1]

    def echo_counts(self, scattered: Array) -> Array:
        """`scattered` is the spectrum (rows) at each angle."""
        recorded = scattered.T @ self.folding + _TINY
        return self.whole_echo @ (recorded / recorded.sum(axis=1, keepdims=True))

    def other_spectra(self, parameters: Array) -> Array:
        spectra = np.exp(self.log_spectrum + _OTHER_SPECTRA * parameters.reshape(len(self.others), -1))
        return spectra / spectra.sum(axis=1, keepdims=True)

    @cached_property
    def scale(self) -> Array:
        """What brings each zone's fitted counts to those that it holds."""
        return (self.counts.sum(axis=1) / (self.whole_echo.sum(axis=1) + self.others.sum(axis=0)))[:, None]

    def by_others(self, parameters: Array) -> Array:
        """The derivatives of the counts, one row for each parameter."""
        spectra = self.other_spectra(parameters)
        moved = (_OTHER_SPECTRA * spectra)[:, :, None] * (np.eye(spectra.shape[1]) - spectra[:, None])
        return np.einsum("cz,cpg->cpzg", self.others * self.scale.T, moved).reshape(self.size, -1)


@dataclass(frozen=True, eq=False)
class Continuum:
    """The model of the energies. Its parameters are the photon index, the absorption, and others in sigmas."""

    cameras: Sequence[Zones]
    edges: Array
    grains: GrainTable
    gains: Array | None = None
    """From repeated scattering, on each part of the dust at each energy and angle."""
    optical_depth: Array | float = 0.0
    """Of all the dust, at each energy."""
    roughness: float = 0.0
    """The r.m.s. by which ln of the spectrum may bend away from the absorbed power law."""

    @cached_property
    def _bends(self) -> Array:
        """What one sigma of each does, at each energy."""
        low, high = np.log(self.edges[[0, -1]] / [_BELOW_THE_BAND, _ABOVE_THE_BAND])
        basis = Spline(low, high, _BEND_SPACING).basis(np.log(self.energy))
        return self.roughness * basis[: None if self.roughness else 0]

    @cached_property
    def energy(self) -> Array:
        return np.sqrt(self.edges[1:] * self.edges[:-1])

    def with_columns(self, extinctions: Array, clouds: int, parameters: Array) -> Continuum:
        """With the photons that dust of these A_V scatters again. Those after the first `clouds` are haze."""
        depth = self._depth(parameters)
        gains = np.ones((len(extinctions), *depth.shape))
        for index in range(clouds):
            gains[index] = repeat_gain(depth, extinctions[index])
        return replace(self, gains=gains, optical_depth=extinctions.sum() * total_depth(depth))

    def transmitted(self, parameters: Array) -> Array:
        """The photons in each bin that come straight through, for a power law of 1 per keV at 1 keV."""
        absorbed = parameters[ABSORPTION] * HYDROGEN_UNIT * absorption_cross_section(self.energy)
        exponent = -parameters[INDEX] * np.log(self.energy) - absorbed - self.optical_depth
        exponent += parameters[2 + self.grains.freedom : self.shared] @ self._bends
        return np.diff(self.edges) * np.exp(np.clip(exponent, -300, 300))

    def brightnesses(self, parameters: Array) -> Array:
        """For each part of the dust, its A_V times the power law's photons per cm² and per keV at 1 keV."""
        scattered = self.transmitted(parameters)[:, None] * self._depth(parameters)
        per_unit = np.zeros(len(self.cameras[0].unit))
        for zones in self.cameras:
            detected = zones.folding.sum(axis=1)[:, None] * scattered
            by_angle = detected.sum(axis=0) if self.gains is None else np.einsum("ea,kea->ka", detected, self.gains)
            per_unit += np.sum(zones.unit * by_angle, axis=1)
        return sum(zones.echo.sum(axis=(1, 2)) for zones in self.cameras) / (per_unit + _TINY)

    @property
    def shared(self) -> int:
        """How many of the parameters, the first, are of the echo."""
        return 2 + self.grains.freedom + len(self._bends)

    def start(self) -> Array:
        """The best of a coarse grid, since a heavily absorbed spectrum is far from any one guess."""
        rest = np.zeros(self.shared - 2 + sum(zones.size for zones in self.cameras))
        trials = [np.append([index, column], rest) for index in (0.5, 2.0) for column in (0.1, 1.0, 5.0, 20.0)]
        return max(trials, key=self.log_posterior)

    def expected(self, parameters: Array, depth: Array | None = None) -> Array:
        """The counts of every camera, zone and group, in one row. The grains' `depth` may be known already."""
        depth = self._depth(parameters) if depth is None else depth
        scattered = self.transmitted(parameters)[:, None] * depth * self._mean_gain
        counts = [
            zones.scale * (zones.echo_counts(scattered) + zones.others.T @ zones.other_spectra(own))
            for zones, own in zip(self.cameras, self._of_cameras(parameters), strict=True)
        ]
        return np.concatenate(counts, axis=None) + _TINY

    @cached_property
    def observed(self) -> Array:
        return np.concatenate([zones.counts for zones in self.cameras], axis=None)

    def log_posterior(self, parameters: Array) -> float:
        mean, precision = self._prior(len(parameters))
        return float(self.observed @ np.log(self.expected(parameters)) - precision @ (parameters - mean) ** 2 / 2)

    def fitted(self, start: Array) -> ContinuumFit:
        """By Fisher scoring, with each step halved until it gains."""
        parameters, (mean, precision) = start, self._prior(len(start))
        for _ in range(_MOST_STEPS):
            expected, jacobian = self.expected(parameters), self._jacobian(parameters)
            curvature = (jacobian / expected) @ jacobian.T + np.diag(precision)
            gradient = jacobian @ (self.observed / expected) - precision * (parameters - mean)
            step = np.linalg.solve(curvature, gradient)
            if (left := float(step @ gradient) / 2) < _CONVERGED:
                break
            present = self.log_posterior(parameters)
            with np.errstate(all="ignore"):
                trials = (parameters + step / 2**halvings for halvings in range(_MOST_HALVINGS))
                better = next((trial for trial in trials if self.log_posterior(trial) > present), None)
            if better is None:
                break
            parameters = better
        covariance = np.linalg.inv(curvature)
        used = len(parameters) - float(precision @ np.diag(covariance))
        log_evidence = self.log_posterior(parameters) - float(np.linalg.slogdet(curvature)[1]) / 2
        return ContinuumFit(self, parameters, covariance[: self.shared, : self.shared], left, used, log_evidence)

    def _prior(self, size: int) -> tuple[Array, Array]:
        mean, precision = np.zeros(size), np.ones(size)
        mean[INDEX] = 2.0
        precision[[INDEX, ABSORPTION]] = INDEX_PRIOR**-2, ABSORPTION_PRIOR**-2
        return mean, precision

    def _depth(self, parameters: Array) -> Array:
        return self.grains.at(parameters[2 : 2 + self.grains.freedom])

    @cached_property
    def _mean_gain(self) -> Array | float:
        """Over the dust that is seen at each angle."""
        if self.gains is None:
            return 1.0
        counts = np.sum([zones.echo.sum(axis=1) for zones in self.cameras], axis=0) + _TINY
        return np.einsum("ka,kea->ea", counts / counts.sum(axis=0), self.gains)

    def _of_cameras(self, parameters: Array) -> list[Array]:
        return np.split(parameters, self.shared + np.cumsum([0, *(zones.size for zones in self.cameras)]))[1:-1]

    def _jacobian(self, parameters: Array) -> Array:
        depth = self._depth(parameters)
        here, of_echo = self.expected(parameters, depth), []
        for index, nudge in enumerate(_NUDGE * np.eye(self.shared, len(parameters))):
            moves_grains = 2 <= index < 2 + self.grains.freedom
            of_echo.append((self.expected(parameters + nudge, None if moves_grains else depth) - here) / _NUDGE)
        of_others = map(Zones.by_others, self.cameras, self._of_cameras(parameters))
        return np.vstack([*of_echo, linalg.block_diag(*of_others)])


@dataclass(frozen=True, eq=False)
class ContinuumFit:
    model: Continuum
    parameters: Array
    covariance: Array
    """Of those of the echo."""
    left_to_gain: float
    parameters_used: float
    """How many of the parameters the data, and not their priors, have set."""
    log_evidence: float
    """But for a constant."""

    @cached_property
    def goodness(self) -> Goodness:
        expected, observed = self.model.expected(self.parameters), self.model.observed
        full = expected > _LEAST_EXPECTED
        zones_of = np.cumsum([0, *(zones.counts.size for zones in self.model.cameras)])
        totals = 0.0  # each zone's is given, which takes up to one degree of freedom
        for zones, start in zip(self.model.cameras, zones_of, strict=False):
            own = (expected * full)[start : start + zones.counts.size].reshape(zones.counts.shape)
            totals += float(np.sum(own.sum(axis=1) / zones.counts.sum(axis=1)))
        return Goodness(
            chi2=float(np.sum((observed - expected)[full] ** 2 / expected[full])),
            dof=max(float(full.sum() - totals - self.parameters_used * expected[full].sum() / expected.sum()), 1.0),
            counts=float(expected[full].sum()),
        )


@dataclass(frozen=True)
class Goodness:
    """Pearson's χ², over the zones and groups that expect enough counts for it."""

    chi2: float
    dof: float
    counts: float

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.dof, self.chi2))

    @property
    def misfit(self) -> float:
        """The r.m.s. fraction by which the counts depart from the model, beyond their noise."""
        return (max(self.chi2 - self.dof, 0) / max(self.counts, 1)) ** 0.5
