"""The fast version of `predict`: the dust's response by the compiled loops, with its derivatives, and the counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xscatter.cores import in_shares
from xscatter.likelihood import dust, kernels, overlaps, predict, row_kernels, shapes
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.parameters import Cloud, Parameters
from xscatter.likelihood.repeats import RepeatsAt
from xscatter.likelihood.scattering import LOG_ANGLES, knots_in_use
from xscatter.likelihood.source import Burst
from xscatter.likelihood.varying import Varying
from xscatter.units import Array

_NUDGE = 1e-4
"""In a logarithm, for the haze's derivatives, which are taken numerically."""
_LEAST_SHARE = 20_000
"""Cells that a loop must visit, for each cloud or row, to be worth handing to another core."""
_MOSTLY_EMPTY = 0.25
"""The share of a row's cells that may be lit, if skipping the rest is to be quicker than a product of matrices."""


@dataclass(frozen=True, eq=False)
class Terms:
    """Parameters whose derivatives are multiples of some rows, by a factor that depends on the sector alone."""

    slots: Array
    row: Array
    """For each slot."""
    factor: Array
    """Shape (slots, sectors)."""


@dataclass(frozen=True, eq=False)
class DustJacobian:
    response: Array
    rows: Array
    """Derivatives of the response, by band, sector, row, delay and annulus. Single precision is ample for them."""
    terms: Terms


def dust_response(model: BinnedModel, parameters: Parameters) -> Array:
    """The share of the source's light that all the dust sends to each arcsec², by band, sector, delay and annulus."""
    optics, sums = _optics(model, parameters), _empty_sums(model)
    if len(parameters.haze):
        _add_haze(model, parameters, optics, sums)
    repeats = _repeats_at(model, parameters)
    _add_clouds(model, parameters, repeats, optics, sums, parameters.clouds)
    return sums.total + repeats.glow if repeats else sums.total


def dust_jacobian(model: BinnedModel, parameters: Parameters, slots: Any) -> DustJacobian:
    """The response, and its derivatives by every parameter of the dust to which `slots` gives a place."""
    cells = model.cells
    book = _Ledger(cells.grid.sectors)
    of_grains = np.concatenate([slots.phase, _own_slots(slots, model.own_grains)])
    phase, source_distance = book.rows_for(of_grains), book.rows_for(slots.log_source_distance)
    haze, map_scale = book.rows_for(slots.haze), book.rows_for(slots.log_map_scale)
    map_errors = book.rows_for(slots.map_errors)
    haze_pattern = book.row_shared_by(slots.haze_pattern, dust.pattern_basis(cells.azimuth, len(slots.haze_pattern)))
    clouds = [book.rows_for(np.array([c.log_column, c.log_distance, c.log_thickness, *c.fading])) for c in slots.clouds]
    profiles = [book.rows_for(_own_slots(slots, cloud.profile)).start for cloud in slots.clouds if cloud.profile]
    own_haze = book.rows_for(_own_slots(slots, model.own_haze))
    column_scale = book.rows_for(slots.log_column_scale)
    # A tilt and a wrong centre are each a direction on the sky times a function of radius.
    direction = dust.tilt_basis(cells)[:, :, 0, -1] / cells.radius[-1]
    centre = book.row_shared_by(slots.centre, direction)
    tilts = [book.row_shared_by(cloud.tilt, direction) for cloud in slots.clouds]
    for cloud, own in zip(slots.clouds, clouds, strict=True):
        if len(cloud.pattern):
            book.also(cloud.pattern, own.start, dust.pattern_basis(cells.azimuth, len(cloud.pattern)))

    optics, sums = _optics(model, parameters), _empty_sums(model, book.used)
    if model.own_grains:
        by_own = np.moveaxis(model.own_grains.derivatives(model.grain_table, parameters.own), 0, -1)
        basis = np.concatenate([optics.basis[:, :, : len(slots.phase)], by_own], axis=2)
        optics = optics._replace(basis=np.ascontiguousarray(basis), knots=knots_in_use(basis))
    sums = sums._replace(
        first_phase_row=phase.start if len(of_grains) else -1,
        source_distance_row=source_distance.start if len(slots.log_source_distance) else -1,
    )
    rows = sums.rows
    if len(parameters.haze):
        _add_haze(model, parameters, optics, sums, filled=source_distance.stop)
        hazy = sums.total[:, :, None].astype(np.float32)
        np.multiply(model.haze_basis.astype(np.float32), hazy, out=rows[:, :, haze])
        rows[:, :, haze_pattern] = hazy
        if model.haze.follows_source and len(slots.log_source_distance):
            rows[:, :, source_distance] += hazy * _haze_slope(model, parameters, "log_source_distance")
        if len(slots.log_map_scale):
            rows[:, :, map_scale] = hazy * _haze_slope(model, parameters, "log_map_scale")
            np.multiply(model.map_basis.astype(np.float32), rows[:, :, map_scale], out=rows[:, :, map_errors])
        if model.own_haze:
            by_own = model.own_haze.derivatives(
                lambda own: model.haze_column(replace(parameters, own=own)), parameters.own
            )
            rows[:, :, own_haze] = hazy * (by_own / (model.haze_column(parameters) + 1e-300))
    repeats = _repeats_at(model, parameters)
    if clouds:
        _add_clouds(
            model, parameters, repeats, optics, sums, parameters.clouds, clouds[0].start, kernels.CLOUD_ROWS, profiles
        )
    response = sums.total
    if repeats:
        response = response + repeats.glow
        lags = repeats.repeats.lags(parameters.clouds)  # which go as the thickness
        for own, lag in zip(clouds, lags, strict=True):
            rows[:, :, own.start + 2] += rows[:, :, own.start + 1] * lag[:, None].astype(np.float32)
    if repeats and repeats.repeats.varies:
        added = repeats.derivatives(parameters.clouds, [rows[:, :, own.start] for own in clouds])
        first_rows = np.array([own.start for own in clouds], int)
        weights = np.zeros((book.used, *added.haze.shape[1:]), np.float32)
        weights[first_rows], weights[first_rows + 2] = added.clouds, added.thickness
        weights[haze], weights[haze_pattern] = added.haze, added.haze.sum(axis=0)
        weights[phase], weights[source_distance] = added.grains, added.source_distance
        weights[column_scale] = added.scale
        _add_weighted(rows, weights, added.planes)
    if cells.grid.sectors > 1:
        for own, tilt in zip(clouds, tilts, strict=True):
            by_distance = rows[:, :, own.start + 1, None]  # the second of its `kernels.CLOUD_ROWS`
            np.multiply(by_distance, cells.radius.astype(np.float32), out=rows[:, :, tilt])
            rows[:, :, centre] += by_distance
        rows[:, :, centre] *= cells.radius * dust.centre_per_tilt(cells)
    return DustJacobian(response=response, rows=rows, terms=book.terms())


def delayed(
    model: BinnedModel, parameters: Parameters, rows: Array, plane: tuple[int, ...], weight: Array, out: Array
) -> None:
    """Fill `out` with derivatives of the response in one band and sector, lit by the source, blurred and weighted."""
    source, blur = model.source, model.blur_at(parameters).in_plane(plane)
    if isinstance(source, Burst):
        weight = (weight * source.rate[:, None]).astype(np.float32)
        is_full = np.mean(rows[:, rows.shape[1] // 2] != 0, axis=1) > _MOSTLY_EMPTY  # as one slice shows it
        rings = np.flatnonzero(~is_full)
        blur_slices = partial(row_kernels.blur_rings, rows, rings, blur.matrices, blur.matrix_of, weight, out)
        in_shares(blur_slices, most=len(rings) * weight.size // _LEAST_SHARE)
        if is_full.any():
            out[is_full] = blur.applied(rows[is_full]) * weight
    else:
        lit = source.history(parameters, plane[0]).astype(np.float32) @ rows
        np.multiply(blur.applied(lit), weight.astype(np.float32), out=out)


def all_delayed(model: BinnedModel, parameters: Parameters, rows: Array, weight: Array) -> Array:
    """The same in every band and sector, which are the first two axes."""
    out = np.empty((*rows.shape[:3], *weight.shape[2:]), np.float32)
    for plane in np.ndindex(rows.shape[:2]):
        delayed(model, parameters, rows[plane], plane, weight[plane], out[plane])
    return out


def fast_prediction(model: BinnedModel, parameters: Parameters, response: Array | None = None) -> predict.Prediction:
    """What `predict` gives."""
    response = dust_response(model, parameters) if response is None else response
    return predict.with_undelayed(model, parameters, _echo(model, parameters, response))


def echo_of(model: BinnedModel, parameters: Parameters) -> Array:
    """The counts of delayed light in every cell."""
    return _echo(model, parameters, dust_response(model, parameters))


def cloud_counts(model: BinnedModel, parameters: Parameters, cloud: Cloud, *, by_distance: bool = False) -> Array:
    """One cloud's counts in every cell, or their derivative by its ln(distance)."""
    sums = _empty_sums(model, 2 * by_distance)
    repeats = _repeats_at(model, parameters)
    _add_clouds(model, parameters, repeats, _optics(model, parameters), sums, [cloud], rows_each=2 * by_distance)
    return _echo(model, parameters, sums.rows[:, :, 1] if by_distance else sums.total)


def trial_counts(model: BinnedModel, parameters: Parameters, clouds: Sequence[Cloud]) -> Array:
    """The counts of each of many clouds, along a new first axis."""
    sums = _empty_sums(model, len(clouds))
    repeats = _repeats_at(model, parameters)
    _add_clouds(model, parameters, repeats, _optics(model, parameters), sums, clouds, rows_each=1)
    counts = all_delayed(model, parameters, sums.rows, predict.echo_exposure(model, parameters))
    return np.moveaxis(counts, 2, 0).astype(float)


class _Ledger:
    """Hands out rows for derivatives, and notes which parameters each serves."""

    def __init__(self, sectors: int) -> None:
        self.used = 0
        self._sectors = sectors
        self._terms: list[Terms] = []

    def rows_for(self, slots: Array) -> slice:
        """A row for each."""
        rows = np.arange(self.used, self.used + len(slots))
        self._terms.append(Terms(slots=slots, row=rows, factor=np.ones((len(slots), self._sectors))))
        return self._next(len(slots))

    def row_shared_by(self, slots: Array, factor: Array) -> slice:
        """One row, or none if there are no such parameters."""
        if not len(slots):
            return self._next(0)
        self.also(slots, self.used, factor)
        return self._next(1)

    def also(self, slots: Array, row: int, factor: Array) -> None:
        self._terms.append(Terms(slots=slots, row=np.full(len(slots), row), factor=factor))

    def terms(self) -> Terms:
        return Terms(
            **{name: np.concatenate([vars(part)[name] for part in self._terms]) for name in vars(self._terms[0])}
        )

    def _next(self, count: int) -> slice:
        self.used += count
        return slice(self.used - count, self.used)


def _repeats_at(model: BinnedModel, parameters: Parameters) -> RepeatsAt | None:
    return model.repeats.at(model, parameters) if model.repeats else None


def _add_weighted(rows: Array, weights: Array, planes: Array) -> None:
    """Add sums of `planes` to `rows`. The `weights` are by row, sector and plane."""
    used = np.flatnonzero(weights.any(axis=(1, 2)))
    for band, sector in np.ndindex(rows.shape[:2]):
        sums = weights[used, sector] @ planes[band, sector].reshape(planes.shape[2], -1)
        for row, own in zip(used, sums.reshape(len(used), *rows.shape[3:]), strict=True):
            rows[band, sector, row] += own


def _own_slots(slots: Any, varying: Varying | None) -> Array:
    return slots.own[varying.index] if varying else np.zeros(0, int)


def _echo(model: BinnedModel, parameters: Parameters, response: Array) -> Array:
    if not isinstance(model.source, Burst):
        return predict.echo_counts(model, parameters, response)
    blurred = model.blur.at(parameters.psf).applied(response.astype(np.float32))
    return blurred * (predict.echo_exposure(model, parameters) * model.source.rate[:, None])


def _optics(model: BinnedModel, parameters: Parameters) -> kernels.Optics:
    return kernels.Optics(
        table=model.phase_table(parameters),
        basis=model.phase.basis,
        knots=model.phase.knots,
        first_log_angle=float(LOG_ANGLES[0]),
        log_angle_step=float(LOG_ANGLES[1] - LOG_ANGLES[0]),
        log_radius=np.log(model.cells.radius),
        inverse_source_distance=1 / model.source_distance_of(parameters),
    )


def _empty_sums(model: BinnedModel, rows: int = 0) -> kernels.Sums:
    planes, plane = model.cells.counts.shape[:2], model.geometry.log_distance.shape
    return kernels.Sums(total=np.zeros((*planes, *plane)), rows=np.zeros((*planes, rows, *plane), np.float32))


def _add_haze(
    model: BinnedModel, parameters: Parameters, optics: kernels.Optics, sums: kernels.Sums, filled: int = 0
) -> None:
    """To empty sums, of which it fills the first `filled` rows. One sector is worked out, and the rest are scaled."""
    factor = model.haze_factor(parameters)[:, None, None]
    kernels.add_haze(optics, sums, factor[0] * model.haze_column(parameters), model.geometry.log_distance)
    rows = sums.rows[:, :, :filled]
    np.multiply(sums.total[:, :1], factor[1:] / factor[0], out=sums.total[:, 1:])
    np.multiply(rows[:, :1], (factor[1:, None] / factor[0]).astype(np.float32), out=rows[:, 1:])


def _add_clouds(
    model: BinnedModel,
    parameters: Parameters,
    repeats: RepeatsAt | None,
    optics: kernels.Optics,
    sums: kernels.Sums,
    clouds: Sequence[Cloud],
    first_row: int = 0,
    rows_each: int = 0,
    profile_rows: Sequence[int] = (),
) -> None:
    """`profile_rows` has, for each cloud with a profile, the first row for the derivatives by its own parameters."""
    if not clouds:
        return
    bands, sectors = model.cells.counts.shape[:2]
    table = kernels.Clouds(
        centre=dust.cloud_centres(clouds, model.cells, parameters.centre),
        thickness=np.outer(np.exp([cloud.log_thickness for cloud in clouds]), np.ones(len(model.cells.radius))),
        log_column=dust.cloud_log_columns(clouds, model.cells),
        fading=np.array([cloud.fading for cloud in clouds]),
        gain=np.ones((len(clouds), sectors, bands, len(model.cells.radius))),
    )
    if repeats:
        table = table._replace(
            centre=table.centre + repeats.repeats.lags(clouds),
            thickness=table.thickness * repeats.repeats.broadenings(clouds),
            gain=np.ascontiguousarray(repeats.gains(clouds).swapaxes(1, 2)),
        )
    geometry = model.geometry
    places = overlaps.Places(
        log_distance=geometry.log_distance,
        delay_span=geometry.delay_span,
        annulus_span=geometry.annulus_span,
        blur_variance=geometry.blur_variance,
        log_square_ratio=model.source.log_square_ratio,
    )
    own_rows = iter(profile_rows)
    # Gaussians go together, and otherwise each cloud goes alone.
    groups = [slice(one, one + 1) for one in range(len(clouds))] if any(c.profile for c in clouds) else [slice(0, None)]
    for group in groups:
        varying = clouds[group.start].profile
        slabs = partial(shapes.slabs, varying)
        profile = overlaps.Profile(slabs=slabs(parameters.own), derivatives=np.zeros((0, 3, 1)), first_row=0)
        if varying and profile_rows:
            profile = profile._replace(derivatives=varying.derivatives(slabs, parameters.own), first_row=next(own_rows))
        some, row = kernels.Clouds(*(column[group] for column in table)), first_row + group.start * rows_each
        add = partial(kernels.add_clouds, optics, sums, places, some, profile, row, rows_each)
        in_shares(add, most=len(some.thickness) * sums.total[0].size // _LEAST_SHARE)


def _haze_slope(model: BinnedModel, parameters: Parameters, name: str) -> Array:
    """Of ln(column), where the haze is a table that moves with the source's distance and the table's own scale."""
    sides = (replace(parameters, **{name: getattr(parameters, name) + step}) for step in (_NUDGE, -_NUDGE))
    higher, lower = (model.haze_column(side) for side in sides)
    return (higher - lower) / (higher + lower + 1e-300) / _NUDGE
