"""The likelihood, with its gradient and Fisher information."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from xscatter.cores import side_by_side
from xscatter.likelihood import predict, prompt, row_kernels
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.formula import FormulaCurve
from xscatter.likelihood.instrument import Blur, Undelayed
from xscatter.likelihood.parameters import Cloud, Parameters, Smooth, flattened
from xscatter.likelihood.response import DustJacobian, all_delayed, delayed, dust_jacobian, fast_prediction
from xscatter.likelihood.source import Burst, LatentCurve
from xscatter.units import Array

SHARED = ("phase", "colour", "log_source_distance", "log_column_scale", "centre", "psf", "own")
"""The fields of `Parameters` that act on every cloud."""
_EMPTY = 1e-30
"""Expected counts of a cell with no exposure, which keeps logarithms and ratios finite."""
_NONE = np.zeros(0, int)
_BRIGHT = 1e6
"""Counts. Single precision rounds the information by 10⁻⁷ of them, which beyond this would swamp a prior."""
_NODES_PER_SPELL = 32
"""A campaign is cut into spells of about this many nodes. Shorter ones make matrices too small to be quick."""


@dataclass(frozen=True, eq=False)
class Linearised:
    log_likelihood: float
    gradient: Array
    information: Array
    prediction: predict.Prediction


class _Product(NamedTuple):
    """Derivatives of the counts in one band and sector: each parameter's weights times some counts."""

    slots: Array
    weights: Array
    counts: Array | float


class _Spell(NamedTuple):
    """A stretch of a campaign."""

    slices: slice
    rows: int
    """How many of a plane's rows, the first, may have anything in it."""


@dataclass(frozen=True, eq=False)
class Plane:
    """The derivatives of the counts in one band and sector, in units of their noise. Columns are cells."""

    rows: Array
    """In single precision, which is ample for them and twice as fast."""
    slots: Array
    row: Array
    factor: Array
    """The parameter at each of `slots` has the derivative `factor` times its `row`."""
    echo: Array
    """The echo's counts, of shape (slices, annuli)."""
    nodes: int = 0
    """How many rows, the last, are by the light curve's nodes."""
    patches: Array = field(default_factory=_NONE.copy)
    """The slots of the patchiness. Each has the `echo` in one annulus as its derivative."""
    nodes_seen: Array = field(default_factory=_NONE.copy)
    """As `Transfer.nodes_seen`, if the other nodes' rows are empty in each slice."""

    def products(self, precision: Any) -> tuple[Array, Array]:
        """Sums over cells: of each row times each other, and of each row times the echo in each patchy annulus."""
        annuli, echo = self.echo.shape[-1], self.echo.astype(precision)

        def in_spell(spell: _Spell) -> tuple[Array, Array]:
            rows = (
                self.rows[: spell.rows].reshape(spell.rows, -1, annuli)[:, spell.slices].astype(precision, copy=False)
            )
            flat = rows.reshape(spell.rows, -1)
            return flat @ flat.T, np.einsum("pra,ra->pa", rows, echo[spell.slices]) if len(self.patches) else _NONE

        *earlier, (products, by_annulus) = side_by_side(in_spell, self._spells())
        for own_products, own_by_annulus in earlier:
            products[: len(own_products), : len(own_products)] += own_products
            by_annulus[: len(own_by_annulus)] += own_by_annulus
        return products, by_annulus

    def _spells(self) -> list[_Spell]:
        """Each leaves out the nodes that are still to come. The last has every row."""
        seen, slices = self.nodes_seen, len(self.echo)
        count = max(min(np.ptp(seen) // _NODES_PER_SPELL, slices), 1) if len(seen) else 1
        *earlier, last = (slice(*ends) for ends in pairwise(np.arange(count + 1) * slices // count))
        first_node = len(self.rows) - self.nodes
        return [*(_Spell(own, first_node + seen[own].max()) for own in earlier), _Spell(last, len(self.rows))]


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The derivatives of the counts in every cell. They are large, so a finished fit does not keep them."""

    model: BinnedModel
    parameters: Parameters
    prediction: predict.Prediction
    noise: Array
    dust: DustJacobian
    planes: tuple[Plane, ...]
    size: int

    @classmethod
    def at(cls, model: BinnedModel, parameters: Parameters) -> Jacobian:
        dust = dust_jacobian(model, parameters, parameters.slots)
        prediction = fast_prediction(model, parameters, dust.response)
        noise = np.sqrt(prediction.total + _EMPTY)
        whole = list(_own_derivatives(model, parameters, dust))
        exposure = predict.echo_exposure(model, parameters) / noise

        def plane(index: tuple[int, ...]) -> Plane:
            return _plane(model, parameters, prediction, dust, whole, index, exposure[index], 1 / noise[index])

        planes = tuple(side_by_side(plane, np.ndindex(noise.shape[:2])))
        return cls(model, parameters, prediction, noise, dust, planes, size=len(parameters.vector))

    @cached_property
    def precision(self) -> Any:
        """The type in which products of derivatives are summed."""
        return np.float32 if self.prediction.total.sum() < _BRIGHT else np.float64

    def of_clouds(self, model: BinnedModel, parameters: Parameters, slots: tuple[Cloud, ...], size: int) -> Jacobian:
        """By a burst's other clouds alone, which have these slots in a vector of this size. The noise is kept."""
        none = dict.fromkeys(("haze", "haze_pattern", "log_map_scale", "map_errors", *SHARED), _NONE)
        dust = dust_jacobian(model, parameters, replace(self.parameters.slots, clouds=slots, **none))
        exposure = predict.echo_exposure(self.model, parameters) / self.noise
        lit = all_delayed(self.model, parameters, dust.rows, exposure)
        planes = tuple(
            Plane(
                rows=lit[band, sector].reshape(-1, exposure[0, 0].size),
                slots=dust.terms.slots,
                row=dust.terms.row,
                factor=np.ascontiguousarray(dust.terms.factor[:, sector]),
                echo=own.echo,
            )
            for own, (band, sector) in zip(self.planes, np.ndindex(exposure.shape[:2]), strict=True)
        )
        return replace(self, parameters=parameters, dust=dust, planes=planes, size=size)

    def change(self, step: Array) -> Array:
        """Of a burst's counts in every cell, to first order."""
        changes = []
        for plane in self.planes:
            weights = np.bincount(plane.row, plane.factor * step[plane.slots], minlength=len(plane.rows))
            changes.append(weights.astype(np.float32) @ plane.rows)
        return np.reshape(changes, self.noise.shape) * self.noise

    def products_with(self, other: Jacobian) -> Array:
        """For a burst, the information between these parameters (rows) and those of `of_clouds`."""
        products = np.zeros((self.size, other.size))
        pairs = list(zip(self.planes, other.planes, strict=True))
        for pair, of_rows in zip(pairs, side_by_side(lambda pair: pair[0].rows @ pair[1].rows.T, pairs), strict=True):
            _add_products(products, *pair, of_rows)
        return products

    def projected(self, values: Array) -> Array:
        """For each parameter, the sum over cells of these values times its derivative in units of the noise."""
        sums = np.zeros(self.size)
        for plane, own in zip(self.planes, values.reshape(len(self.planes), -1), strict=True):
            sums[plane.slots] += plane.factor * (plane.rows @ own.astype(np.float32))[plane.row]
            if len(plane.patches):
                sums[plane.patches] += np.sum(plane.echo * own.reshape(plane.echo.shape), axis=0)
        return sums

    def gradient(self, parameters: Parameters, expected: Array) -> Array:
        """Of the log-likelihood at these parameters, which give these counts. It is exact at `self.parameters`."""
        gradient = self.projected((self.model.cells.counts - expected) / self.noise)
        for own, jacobian, residual in source_jacobian(self.model, parameters):
            gradient[own] += residual @ jacobian
        return gradient

    def linearised(self) -> Linearised:
        expected = self.prediction.total
        return Linearised(
            log_likelihood=log_likelihood(self.model, self.parameters, expected),
            gradient=self.gradient(self.parameters, expected),
            information=self.information(),
            prediction=self.prediction,
        )

    def information(self) -> Array:
        information, precision = np.zeros((self.size, self.size)), self.precision
        sums = side_by_side(lambda plane: plane.products(precision), self.planes)
        for plane, (products, by_annulus) in zip(self.planes, sums, strict=True):
            _add_products(information, plane, plane, products)
            if len(patches := plane.patches):
                with_patches = np.zeros((self.size, len(patches)))
                with_patches[plane.slots] = by_annulus[plane.row] * plane.factor[:, None]
                information[:, patches] += with_patches
                information[patches] += with_patches.T
                information[patches, patches] += np.sum(plane.echo**2, axis=0)
        for own, jacobian, _ in source_jacobian(self.model, self.parameters):
            information[np.ix_(own, own)] += jacobian.T @ jacobian
        return information


@dataclass(frozen=True, eq=False)
class Exact:
    """A model's likelihood, as the optimiser asks for it."""

    model: BinnedModel

    def value(self, parameters: Parameters) -> tuple[Array, float]:
        """The counts expected, and the log-likelihood."""
        expected = fast_prediction(self.model, parameters).total
        return expected, log_likelihood(self.model, parameters, expected)

    def jacobian(self, parameters: Parameters) -> Jacobian:
        return Jacobian.at(self.model, parameters)


def linearise(model: BinnedModel, parameters: Parameters) -> Linearised:
    return Jacobian.at(model, parameters).linearised()


def log_likelihood(model: BinnedModel, parameters: Parameters, expected: Array) -> float:
    """Of the halo's counts, which are `expected` to be these, and of the source's own and the monitors'."""
    value, source = _poisson(model.cells.counts, expected), model.source
    if isinstance(source, FormulaCurve):
        value -= 0.5 * float(np.sum(source.residuals(parameters.own) ** 2))
    if not isinstance(source, Burst):
        rate = source.node_rates(parameters)
        if piled := prompt.piled_counts(model):
            value += _poisson(piled.counts, piled.expected(rate, parameters.pileup))
        else:
            value += _poisson(source.own.counts, source.own.exposure @ rate)
        for monitor, response in zip(source.monitors, parameters.monitors, strict=True):
            value -= 0.5 * float(np.sum(((monitor.rate - monitor.expected(rate, response)) / monitor.error) ** 2))
    return value


def _poisson(counts: Array, expected: Array) -> float:
    return float(np.vdot(counts, np.log(expected + _EMPTY)) - expected.sum())


def _add_products(information: Array, first: Plane, second: Plane, products: Array) -> None:
    terms = ((plane.slots, plane.row, plane.factor) for plane in (first, second))
    row_kernels.add_products(information, products.astype(float), *terms)


def _plane(
    model: BinnedModel,
    parameters: Parameters,
    prediction: predict.Prediction,
    dust: DustJacobian,
    whole: list[tuple[Array, Array]],
    index: tuple[int, ...],
    exposure: Array,
    inverse_noise: Array,
) -> Plane:
    """`whole` has slots, each with derivatives that are already those of the counts in every cell."""
    band, sector = index
    curve = _lighting_curve(model, dust.response[index])
    per_log_rate = curve.hardening[band] * curve.band_rate(parameters.log_rate, band) if curve else np.zeros(0)
    by_dust, echo = dust.rows[index], prediction.echo[index]
    direct = [
        *_undelayed_derivatives(model, parameters, prediction, index),
        _Product(slots=parameters.slots.colour[band, None], weights=np.ones((1, 1, 1)), counts=echo),
        *(_Product(slots=slots, weights=rows[:, band, sector], counts=1.0) for slots, rows in whole),
    ]
    nodes, slots = np.arange(len(per_log_rate)), np.concatenate([part.slots for part in direct])
    rows = np.empty((len(by_dust) + len(slots) + len(nodes), *exposure.shape), np.float32)
    of_dust, of_direct, of_nodes = np.split(rows, [len(by_dust), len(by_dust) + len(slots)])

    def fill_nodes() -> None:
        assert curve
        _by_node(model.blur_at(parameters).in_plane(index), curve, band, dust.response[index], exposure, out=of_nodes)
        prompt.add_wings_by_node(model, parameters, band, prediction.wings[index] * inverse_noise, of_nodes)

    def fill_others() -> None:
        delayed(model, parameters, by_dust, index, exposure, out=of_dust)
        done = 0
        for part in direct:
            scaled = (part.counts * inverse_noise).astype(np.float32)
            np.multiply(part.weights.astype(np.float32), scaled, out=of_direct[done : done + len(part.slots)])
            done += len(part.slots)

    side_by_side(operator.call, [fill_others, fill_nodes] if curve else [fill_others])
    return Plane(
        rows=rows.reshape(len(rows), -1),
        slots=np.concatenate([dust.terms.slots, slots, nodes]),  # the nodes come first in the vector
        row=np.append(dust.terms.row, np.arange(len(by_dust), len(rows))),
        factor=np.concatenate([dust.terms.factor[:, sector], np.ones(len(slots)), per_log_rate]),
        nodes=len(nodes),
        patches=parameters.slots.patchiness[sector : sector + 1].ravel(),
        echo=echo * inverse_noise,
        nodes_seen=curve.transfers[band].nodes_seen if curve else _NONE,
    )


def _own_derivatives(model: BinnedModel, parameters: Parameters, dust: DustJacobian) -> Iterator[tuple[Array, Array]]:
    """Slots and derivatives of the counts, for the source and the undelayed light that are in plain numpy."""
    own, slots, source = parameters.own, parameters.slots.own, model.source
    if model.own_halo:
        yield parameters.slots.own_halo, model.own_halo.derivatives(parameters.own_halo)
    if len(parameters.psf):
        sharp = predict.lit(model, parameters, dust.response).astype(np.float32)
        by_psf = model.blur.derivatives(parameters.psf, sharp)
        yield parameters.slots.psf, by_psf * predict.echo_exposure(model, parameters).astype(np.float32)
    if model.dispersion:
        yield parameters.slots.dispersion, _by_dispersion(model, parameters, dust.response)
    for light in model.own_light:
        yield slots[light.varying.index], light.varying.derivatives(light.counts, own)

    def echoed(histories: Array) -> Array:
        blurred = model.blur_at(parameters).applied(histories[:, None, None] @ dust.response)
        return blurred * predict.echo_exposure(model, parameters)

    if isinstance(source, FormulaCurve):
        yield slots[source.varying.index], echoed(source.varying.derivatives(source.history_at, own))
    if model.missed and model.missed.times:
        yield parameters.slots.missed_flares, echoed(model.missed.derivatives(parameters.missed_flares, source.delays))


def _by_dispersion(model: BinnedModel, parameters: Parameters, response: Array) -> Array:
    """Derivatives of the counts by the unknowns of a grating's efficiency."""
    assert model.dispersion
    echo = model.blur.at(parameters.psf).applied(predict.lit(model, parameters, response))
    exposure, wings = predict.echo_exposure(model, parameters), prompt.zero_order_wings(model, parameters)
    changes = model.dispersion.derivatives(parameters.dispersion)
    return np.array([change.of(echo) * exposure + prompt.dispersed_wings(model, wings, change) for change in changes])


def _lighting_curve(model: BinnedModel, response: Array) -> LatentCurve | None:
    """The source, if its nodes change the counts. A piled source's wings follow them even where no echo does."""
    source = model.source
    if isinstance(source, LatentCurve) and (source.piled or (not source.unvarying and response.any())):
        return source
    return None


def _by_node(blur: Blur, curve: LatentCurve, band: int, response: Array, exposure: Array, out: Array) -> None:
    """Fill `out` with the echo of a unit rate at each node, times the exposure."""
    transfer, weight = curve.transfers[band].by_node, exposure.astype(np.float32)
    response = (0 * response if curve.unvarying else response).astype(np.float32)
    lit = partial(row_kernels.light_by_node, transfer.indptr, transfer.indices, transfer.data, response)
    if blur.mixes_annuli:
        lit(np.ones_like(weight), out)
        np.multiply(blur.applied(out), weight, out=out)
    else:
        lit(weight, out)


def _undelayed_derivatives(
    model: BinnedModel, parameters: Parameters, prediction: predict.Prediction, plane: tuple[int, ...]
) -> Iterator[_Product]:
    slots, band = parameters.slots, plane[0]
    smooth_steady = prediction.steady[plane]
    for ring, own in zip(parameters.steady_rings, slots.steady_rings, strict=True):
        counts = predict.steady_ring_counts(model, ring)[plane]
        smooth_steady = smooth_steady - counts
        offset, width = predict.steady_ring_offset(model, ring), math.exp(ring.log_width)
        seen_width = np.hypot(width, np.diff(model.cells.edges) / 2)
        factors = [offset * math.exp(ring.log_radius) / seen_width, (offset * width / seen_width) ** 2, 1 + 0 * offset]
        own_slots = np.array([own.log_radius, own.log_width, own.log_brightness[band]])
        yield _Product(slots=own_slots, weights=np.array(factors)[:, None], counts=counts)
    yield from _smooth_derivatives(model.wings, slots.wings, band, prediction.wings[plane])
    yield from _smooth_derivatives(model.steady, slots.steady, band, smooth_steady)
    yield from _smooth_derivatives(model.background, slots.background, band, prediction.background[plane])


def _smooth_derivatives(part: Undelayed, slots: Smooth, band: int, counts: Array) -> Iterator[_Product]:
    in_group = np.arange(part.groups)[:, None] == part.group
    yield _Product(slots=slots.level[band], weights=in_group[:, :, None], counts=counts)
    yield _Product(slots=slots.shape[band], weights=part.basis[:, None], counts=counts)


def source_jacobian(model: BinnedModel, parameters: Parameters) -> Iterator[tuple[Array, Array, Array]]:
    """For the source's own counts and each monitor: slots, then derivatives and residuals in units of the noise."""
    source = model.source
    if isinstance(source, Burst):
        return
    rate, slots = source.node_rates(parameters), parameters.slots.log_rate
    if isinstance(source, FormulaCurve):
        slots, derivatives = (
            parameters.slots.own[source.varying.index],
            partial(source.varying.derivatives, own=parameters.own),
        )
        by_own = derivatives(source.node_rates_at).T
        yield slots, -derivatives(source.residuals).T, source.residuals(parameters.own)

    def by_slot(by_rate: Array) -> Array:
        return by_rate @ by_own if isinstance(source, FormulaCurve) else by_rate * rate

    if piled := prompt.piled_counts(model):
        yield np.append(slots, parameters.slots.pileup), *piled.jacobian(rate, parameters.pileup)
    else:
        noise = np.sqrt(source.own.exposure @ rate)
        yield slots, by_slot(source.own.exposure) / noise[:, None], source.own.counts / noise - noise
    for monitor, response, own in zip(source.monitors, parameters.monitors, parameters.slots.monitors, strict=True):
        residual = (monitor.rate - monitor.expected(rate, response)) / monitor.error
        weights = monitor.weights * math.exp(response.log_scale)
        jacobian = np.column_stack([by_slot(weights), weights @ rate, np.full(len(residual), monitor.unit)])
        yield np.append(slots, flattened(own)), jacobian / monitor.error[:, None], residual
