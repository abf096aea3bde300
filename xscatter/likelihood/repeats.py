"""Repeated scattering in a fit: a factor on each cloud's ring, and a glow between the rings.

The `cascade` is too slow to follow at every step. So it is worked out at one point, with its slopes by the few things
that it depends on, and its logarithm is taken as linear in those. A fit renews that point until it stays there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from xscatter.likelihood import dust, row_kernels, scattering
from xscatter.likelihood.cascade import NUDGE, Cascade, Slabs
from xscatter.likelihood.parameters import Cloud, Parameters
from xscatter.units import Array

if TYPE_CHECKING:
    from xscatter.likelihood.binned_model import BinnedModel

HAZE_PLACES = np.arange(math.log(5.0), math.log(3e6), 0.1)
"""The ln(effective distance) at which the haze's column is summed."""
_HAZE_SLABS = 4
_MOST_CLOUD_SLABS = 8
"""The heaviest clouds each make one."""
_CLEARLY_HEAVIER = 1.25
"""A cloud takes over a slab only from one that is this much lighter. Two that are alike would take turns for ever."""
_ONE_PLACE = 0.015
"""In ln(distance). A cloud that is this near to a heavier one makes no slab of its own."""
_REACH = 0.3
"""A cloud belongs to the nearest slab within this, in ln(distance). Otherwise it is counted with the haze."""
_GRAIN_NUDGE = 0.005
"""In sigmas of the prior on one of the grains' own parameters."""
_FAINTEST = 1e-3
"""Of the most light in an annulus. Below this, the errors of interpolation would set the slopes."""
_REMNANT = 0.1
"""A slab that loses its dust counts for this share of it. Otherwise it would take the other slabs' glow with it."""
_STEEPEST_TAIL = 2.0
"""A power of thickness. The dim end of a slab's tail grows faster, but not for long: followed, it would be a wall."""
_LARGEST_EXPONENT = 15.0
_FARTHEST_CHANGE = 4.0
"""Of any of `_optics`. Beyond it, as for a source that is moved to infinity, the slopes say nothing."""
_TRUSTED = 0.08
"""In ln(light). The slopes then give the light to under 1%, and the rings' lags, which have none, to 5%."""
_FARTHEST_MOVE, _FARTHEST_DEPTH, _MOST_THICKENING = 1e-3, 0.2, 0.3
"""The glow does not move with a cloud, nor does a ring's lag follow its shape. So they are stale if a cloud has moved
by this in ln(distance) plus this many of its thicknesses, or if ln(thickness) has changed by this."""


@dataclass(frozen=True, eq=False)
class _LogLinear:
    """Light whose logarithm is linear in some changes."""

    light: Array
    slopes: Array
    """Shape (changes, *light.shape)."""

    @classmethod
    def of(cls, cases: Array, nudges: Array, slabs: int, floor: Array | float) -> _LogLinear:
        """The first case is at the point itself, and each other has one thing nudged.

        The `slabs`' depths come first, and the thicknesses of all but the haze come last.
        """
        rises = np.log((cases[1:] + floor) / (cases[0] + floor))
        rises[:slabs] = rises[:slabs].clip(min=0)  # more dust never gives less light
        thicknesses = slice(len(rises) - (slabs - 1), None)
        rises[thicknesses] = rises[thicknesses].clip(-_STEEPEST_TAIL * NUDGE, _STEEPEST_TAIL * NUDGE)
        return cls(light=cases[0], slopes=np.ascontiguousarray((rises.T / nudges).T, np.float32))

    def at(self, changes: Array) -> Array:
        """For each row of changes, along a new second axis."""
        factor = np.exp(np.minimum(changes @ self._as_matrix, _LARGEST_EXPONENT))
        return (self.light * factor.reshape(len(changes), *self.slopes.shape[1:])).swapaxes(0, 1)

    @cached_property
    def _as_matrix(self) -> Array:
        return self.slopes.reshape(len(self.slopes), -1).astype(float)

    def change(self, changes: Array) -> float:
        """The r.m.s. of what each change would do on its own to ln(light), added in quadrature."""
        squares = (self.slopes**2).reshape(len(self.slopes), -1) @ self.light.ravel() / (self.light.sum() + 1e-300)
        return math.sqrt(float(changes**2 @ squares))


@dataclass(frozen=True, eq=False)
class Repeats:
    """Its *changes* are in ln(optical depth) of each cloud slab and of the haze, in `_optics`, and in thicknesses."""

    places: Array
    thickness: Array
    """Of the slabs of cloud, in ln(effective distance)."""
    haze_basis: Array
    haze_profile: Array
    """The haze's spline, and its column before that spline, at `HAZE_PLACES`."""
    depths: Array
    """The A_V of each slab of cloud, and of the haze."""
    optics: Array
    widening: _LogLinear
    """The light that scatters again in a cloud over that which scatters once, by band, slab and annulus."""
    lag: Array
    broadening: Array
    """With that light, the centre and the r.m.s. of each slab's ring in its thicknesses, by annulus."""
    glow: _LogLinear
    """Per unit of the light that comes straight through, by band, delay and annulus."""
    varies: bool = True
    """Whether it has any slopes."""

    @classmethod
    def about(cls, model: BinnedModel, parameters: Parameters, *, rings_only: bool = False) -> Repeats:
        """Worked out at these parameters. With `rings_only` it is good for nothing but `rings_alone`."""
        scale, cells = math.exp(model.log_column_scale_of(parameters)), model.cells
        haze = model.haze_density(parameters, HAZE_PLACES) * np.gradient(HAZE_PLACES)
        clouds, spread = _cloud_slabs(model, parameters.clouds)
        slabs = np.concatenate([clouds, _haze_slabs(haze * model.haze_factor(parameters).mean() + spread)], axis=1)
        columns, log_distance, thickness = slabs
        count, order = clouds.shape[1], np.argsort(log_distance)

        cascade = Cascade(model.geometry, cells.radius)
        phases, nudges = _nudged_phases(model, parameters, cascade.log_angles, log_distance)
        in_slab = np.minimum(np.arange(len(columns)), count)[:, None] == np.arange(-1, count + 1)
        heavier = phases[:, :1] * np.exp(NUDGE * in_slab)[..., None, None, None]
        depth = np.concatenate([heavier, phases[:, 1:]], axis=1) * (scale * columns)[:, None, None, None, None]
        in_order = Slabs(log_distance[order], thickness[order], has_ring=order < count)
        light = cascade.light(in_order, depth[order], rings_only=rings_only)
        of_clouds, glow = np.argsort(order)[:count], light.glow
        nudges = np.concatenate([np.full(count + 1, NUDGE), nudges, np.full(count, NUDGE)])
        basis = dust.HAZE_SPLINE.basis(HAZE_PLACES)
        return cls(
            places=clouds[1],
            thickness=clouds[2],
            haze_basis=basis,
            haze_profile=haze / np.exp(parameters.haze @ basis[: len(parameters.haze)]),
            depths=scale * np.append(clouds[0], columns[count:].sum()),
            optics=_optics(model, parameters),
            widening=_LogLinear.of(light.widening[:, :, of_clouds], nudges, count + 1, 1e-12),
            lag=light.lag[of_clouds],
            broadening=light.broadening[of_clouds],
            glow=_LogLinear.of(glow, nudges, count + 1, _FAINTEST * glow[0].max(axis=1, keepdims=True) + 1e-300),
        )

    def slabs_of(self, clouds: Sequence[Cloud]) -> Array:
        """A cloud that is in none counts as the haze, which comes last."""
        return _slabs_of(clouds, self.places)

    def lags(self, clouds: Sequence[Cloud]) -> Array:
        """`lag` in ln(distance), by cloud, sector and annulus."""
        lags = _with_haze(self.lag, 0.0)[self.slabs_of(clouds), None]
        return lags * np.exp([cloud.log_thickness for cloud in clouds]).reshape(-1, 1, 1)

    def broadenings(self, clouds: Sequence[Cloud]) -> Array:
        """The factor on each one's thickness, by annulus."""
        return _with_haze(self.broadening, 1.0)[self.slabs_of(clouds)]

    def at(self, model: BinnedModel, parameters: Parameters) -> RepeatsAt:
        clouds, slabs = parameters.clouds, self.slabs_of(parameters.clouds)
        haze = self.haze_profile * np.exp(parameters.haze @ self.haze_basis) if len(parameters.haze) else np.zeros(1)
        scale = math.exp(np.clip(model.log_column_scale_of(parameters), -100, 100))
        by_knot = scale * np.outer(
            self.haze_basis @ haze if len(parameters.haze) else [], model.haze_factor(parameters)
        )
        by_cloud = scale * np.exp(dust.cloud_log_columns(clouds, model.cells))
        depths = by_cloud.T @ (slabs[:, None] == np.arange(len(self.depths)))
        depths[:, -1] += by_knot.sum(axis=0)

        heavier, by_depth = self._heavier(depths)
        # A slab is as thick as the cloud that is nearest to its place. Its tail vanishes with that, as a line does.
        anchors, ratio = {}, np.ones(len(self.places))
        away = _separations(clouds, self.places).min(axis=1, initial=np.inf)
        for index in np.argsort(-away, kind="stable").tolist():
            if (slab := slabs[index]) < len(ratio):
                anchors[slab], ratio[slab] = index, math.exp(clouds[index].log_thickness) / self.thickness[slab]
        optics = (_optics(model, parameters) - self.optics).clip(-_FARTHEST_CHANGE, _FARTHEST_CHANGE)
        moved = np.append(optics, 2 * np.log((1 + ratio) / 2))
        return RepeatsAt(
            repeats=self,
            scale=scale,
            depths=depths,
            changes=np.hstack([heavier, np.tile(moved, (len(depths), 1))]),
            by_depth=by_depth,
            by_cloud=by_cloud,
            by_knot=by_knot,
            by_thickness={index: 2 * ratio[slab] / (1 + ratio[slab]) for slab, index in anchors.items()},
        )

    def _heavier(self, depths: Array) -> tuple[Array, Array]:
        """The slabs' changes for each row of A_V, and their derivatives by those.

        All the dust together is followed in its logarithm, and each slab's share of it down to `_REMNANT`.
        """
        total = depths.sum(axis=1, keepdims=True) + 1e-12 * self.depths.sum()
        shares_then = self.depths / self.depths.sum() + 1e-9
        ratio = depths / total / shares_then
        heavier = np.log(total / self.depths.sum()) + (1 + _REMNANT) * np.log((ratio + _REMNANT) / (1 + _REMNANT))
        by_ratio = (1 + _REMNANT) / (ratio + _REMNANT)
        by_depth = (1 - by_ratio * ratio)[:, :, None] + np.eye(len(self.depths)) * (by_ratio / shares_then)[:, :, None]
        return heavier, by_depth / total[:, :, None]

    def is_stale(self, model: BinnedModel, parameters: Parameters) -> bool:
        """Whether the dust has moved, or the light has changed by more than its slopes can be trusted for."""
        if not (parameters.clouds or len(parameters.haze)):
            return False
        _, places, thickness = _cloud_slabs(model, parameters.clouds, held=self.places)[0]
        if len(places) != len(self.places):
            return True
        if np.any(np.abs(places - self.places) > _FARTHEST_MOVE + _FARTHEST_DEPTH * thickness):
            return True
        if np.any(np.abs(np.log(thickness / self.thickness)) > _MOST_THICKENING):
            return True
        here = self.at(model, parameters)
        heavier, _ = self._heavier(here.depths.mean(axis=0, keepdims=True))
        changes = np.append(heavier, here.changes[0, heavier.size :])
        return max(self.widening.change(changes), self.glow.change(changes)) > _TRUSTED

    def rings_alone(self, model: BinnedModel, parameters: Parameters) -> Repeats:
        """With no glow, and each ring widened as it is here whatever else changes."""
        light = self.at(model, parameters).widening.mean(axis=1)
        widening, glow = (
            _LogLinear(own, np.zeros((len(self.glow.slopes), *[1] * own.ndim), np.float32))
            for own in (light, np.zeros((len(light), 1, 1)))
        )
        return replace(self, widening=widening, glow=glow, varies=False)


@dataclass(frozen=True, eq=False)
class RepeatsAt:
    """`Repeats` at one point. Each sector is taken to have its own columns all around."""

    repeats: Repeats
    scale: float
    """The true A_V per unit column."""
    depths: Array
    """The A_V of each slab (columns) in each sector."""
    changes: Array
    """Shape (sectors, changes)."""
    by_depth: Array
    """The derivatives of the slabs' changes (second axis) by their A_V (third), in each sector."""
    by_cloud: Array
    by_knot: Array
    """The derivatives of A_V by each cloud's ln(column), and by each knot of the haze, in each sector."""
    by_thickness: dict[int, float]
    """For each cloud that sets a slab's thickness, the derivative of that change by its ln(thickness)."""

    @cached_property
    def widening(self) -> Array:
        """By band, sector, slab and annulus."""
        return self.repeats.widening.at(self.changes)

    @cached_property
    def glow(self) -> Array:
        """By band, sector, delay and annulus, as a response is: the source is as bright as the columns imply."""
        return self.repeats.glow.at(self.changes) / self.scale

    def gains(self, clouds: Sequence[Cloud]) -> Array:
        """The factor on each one's ring, by band, sector and annulus."""
        return 1 + _with_haze(np.moveaxis(self.widening, 2, 0), 0.0)[self.repeats.slabs_of(clouds)]

    def derivatives(self, clouds: tuple[Cloud, ...], rings: list[Array]) -> RepeatsDerivatives:
        """`rings` are the clouds' responses, already widened."""
        repeats, (sectors, changes), slabs = self.repeats, self.changes.shape, len(self.repeats.depths)
        optics, own_slabs = range(slabs, slabs + len(repeats.optics)), repeats.slabs_of(clouds)
        planes = np.empty((*self.glow.shape[:2], changes + 1, *self.glow.shape[2:]), np.float32)
        planes[:, :, -1] = self.glow
        np.multiply(
            self.glow.astype(np.float32)[:, :, None], repeats.glow.slopes.swapaxes(0, 1)[:, None], out=planes[:, :, :-1]
        )
        again = self.widening / (1 + self.widening)
        for slab, ring in zip(own_slabs, rings, strict=True):
            if slab < slabs - 1:
                own = np.array([slab, *optics, optics.stop + slab])
                slopes = repeats.widening.slopes[:, :, slab].copy()
                row_kernels.add_widening(planes, ring, again[:, :, slab].copy(), slopes, own)

        each = np.eye(changes + 1)[:, None]
        by_slab = np.moveaxis(self.by_depth, 2, 0) @ each[:slabs, 0]
        thickness = np.zeros((len(clouds), sectors, changes + 1))
        for index, factor in self.by_thickness.items():
            thickness[index] = factor * each[optics.stop + own_slabs[index]]
        return RepeatsDerivatives(
            planes=planes,
            clouds=by_slab[own_slabs] * self.by_cloud[:, :, None],
            thickness=thickness,
            haze=by_slab[-1] * self.by_knot[:, :, None],
            scale=each[:slabs].sum(axis=0) - each[-1],
            grains=each[slabs : optics[-1]],
            source_distance=each[optics[-1]],
        )


@dataclass(frozen=True, eq=False)
class RepeatsDerivatives:
    """What repeated scattering adds to the derivatives of the response.

    Each is a sum of `planes`. The other fields hold the weights in those sums, by parameter, sector and plane.
    """

    planes: Array
    """The response's derivative by each change, and last the glow itself. They are laid out as `DustJacobian.rows`."""
    clouds: Array
    """By each one's ln(column)."""
    thickness: Array
    """By each one's ln(thickness)."""
    haze: Array
    """By each knot."""
    scale: Array
    grains: Array
    """By each knot of the phase function, and then by the grains' own parameters."""
    source_distance: Array


def _optics(model: BinnedModel, parameters: Parameters) -> Array:
    """What sets the kicks on our sky: the phase function's knots, the grains' own parameters, and ln(D_source)."""
    own = parameters.own[model.own_grains.index] if model.own_grains else np.zeros(0)
    return np.concatenate([parameters.phase, own, [min(math.log(model.source_distance_of(parameters)), 700)]])


def _with_haze(by_slab: Array, value: float) -> Array:
    """With one more row, for the clouds that are in no slab."""
    return np.concatenate([by_slab, np.full((1, *by_slab.shape[1:]), value)])


def _separations(clouds: Sequence[Cloud], places: Array) -> Array:
    return np.abs(np.array([cloud.log_distance for cloud in clouds])[:, None] - places)


def _slabs_of(clouds: Sequence[Cloud], places: Array) -> Array:
    return _with_haze(_separations(clouds, places).T, _REACH).argmin(axis=0)


def _cloud_slabs(model: BinnedModel, clouds: Sequence[Cloud], held: Array | None = None) -> tuple[Array, Array]:
    """Rows of column, place and thickness. And at `HAZE_PLACES`, the columns of the clouds that are in no slab.

    `held` has the places of the slabs so far.
    """
    columns = dict(zip(clouds, np.exp(dust.cloud_log_columns(clouds, model.cells)).mean(axis=1), strict=True))
    holders = [] if held is None or not clouds else [clouds[one] for one in _separations(clouds, held).argmin(axis=0)]
    heaviest = list[Cloud]()
    for cloud in sorted(clouds, key=lambda cloud: -columns[cloud] * _CLEARLY_HEAVIER ** (cloud in holders)):
        if all(abs(cloud.log_distance - other.log_distance) > _ONE_PLACE for other in heaviest):
            heaviest.append(cloud)
    anchors = sorted((cloud.log_distance, math.exp(cloud.log_thickness)) for cloud in heaviest[:_MOST_CLOUD_SLABS])
    slabs, spread = np.vstack([np.zeros(len(anchors)), np.reshape(anchors, (-1, 2)).T]), np.zeros(len(HAZE_PLACES))
    for cloud, slab in zip(clouds, _slabs_of(clouds, slabs[1]), strict=True):
        if slab < len(anchors):
            slabs[0, slab] += columns[cloud]
        else:
            spread[np.argmin(np.abs(HAZE_PLACES - cloud.log_distance))] += columns[cloud]
    return slabs, spread


def _haze_slabs(columns: Array) -> Array:
    """The same rows for dust at `HAZE_PLACES`, cut into equal columns."""
    if not columns.any():
        return np.zeros((3, 0))
    edges = np.append(0, np.cumsum(columns)) / columns.sum() * _HAZE_SLABS
    shares = np.diff(np.clip(edges - np.arange(_HAZE_SLABS)[:, None], 0, 1))
    places = shares @ HAZE_PLACES
    variances = np.sum(shares * (HAZE_PLACES - places[:, None]) ** 2, axis=1) + np.ptp(HAZE_PLACES[:2]) ** 2 / 12
    return np.array([np.full(_HAZE_SLABS, columns.sum() / _HAZE_SLABS), places, np.sqrt(variances)])


def _nudged_phases(
    model: BinnedModel, parameters: Parameters, log_angles: Array, log_distance: Array
) -> tuple[Array, Array]:
    """The optical depth per magnitude and per arcsec² of sky, by slab, case, band, energy and angle; and the nudges.

    The first case is at these parameters, and each other has one of `_optics` nudged.
    """
    bands, grains = model.cells.grid.bands, model.own_grains
    each_energy = replace(bands, samples=bands.samples.reshape(-1, 1))

    def table(own: Array) -> Array:
        if grains:
            return scattering.own_table(grains, each_energy, own).reshape(*bands.samples.shape, -1)
        return scattering.PhaseFunction.of(model.law, each_energy).start.reshape(*bands.samples.shape, -1)

    basis = np.moveaxis(model.phase.basis[:, None, :, : len(parameters.phase)], -1, 0)
    departure = np.tensordot(parameters.phase, basis, 1)
    here = table(parameters.own) + departure
    steps = _GRAIN_NUDGE * np.eye(len(parameters.own))[grains.index] if grains else np.zeros(0)
    tables = np.array([here, *(here + NUDGE * basis), *(table(parameters.own + step) + departure for step in steps)])

    source_distance = model.source_distance_of(parameters)
    phases = []
    for place in log_distance:
        as_it_is = _on_the_sky(tables, log_angles, place, source_distance)
        farther = _on_the_sky(tables[:1], log_angles, place, source_distance * math.exp(NUDGE))
        phases.append(np.concatenate([as_it_is, farther]))
    return np.array(phases), np.array([NUDGE] * len(basis) + [_GRAIN_NUDGE] * len(steps) + [NUDGE])


def _on_the_sky(tables: Array, log_angles: Array, log_distance: float, source_distance: float) -> Array:
    """`scattering.brightness` for dust at one distance, from tables along any number of leading axes."""
    log_stretch, tabulated = math.log1p(math.exp(log_distance) / source_distance), scattering.LOG_ANGLES
    position = np.interp(log_angles + log_stretch, tabulated, np.arange(len(tabulated)))
    left = np.minimum(position.astype(int), len(tabulated) - 2)
    log_depth = tables[..., left] + (position - left) * (tables[..., left + 1] - tables[..., left])
    return np.exp(log_depth + 2 * log_stretch) * (log_angles + log_stretch < tabulated[-1])
