"""The wings of a piled source, which follow its fitted light curve and so help to measure it.

An unpiled source has far more counts of its own than its wings have, and those counts light the wings. A piled one
may have fewer, and their noise would then be fitted as dust.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from xscatter.likelihood.source import LatentCurve
from xscatter.units import Array

if TYPE_CHECKING:
    from xscatter.likelihood.binned_model import BinnedModel
    from xscatter.likelihood.dispersion import FirstOrders
    from xscatter.likelihood.parameters import Parameters
    from xscatter.likelihood.piled import PiledCounts


def piled_curve(model: BinnedModel) -> LatentCurve | None:
    """The model's source, if that is a piled one with a fitted light curve."""
    return model.source if isinstance(model.source, LatentCurve) and model.source.piled else None


def piled_counts(model: BinnedModel) -> PiledCounts | None:
    return model.source.piled if isinstance(model.source, LatentCurve) else None


def unknowns(model: BinnedModel) -> int:
    """The size of `Parameters.pileup`."""
    return piled.unknowns if (piled := piled_counts(model)) else 0


def wings_counts(model: BinnedModel, parameters: Parameters) -> Array:
    """In every cell."""
    counts = zero_order_wings(model, parameters)
    if model.dispersion:
        return counts + dispersed_wings(model, counts, model.dispersion.at(parameters.dispersion))
    return counts


def dispersed_wings(model: BinnedModel, zero_order: Array, first_orders: FirstOrders) -> Array:
    """The counts that a grating adds to these."""
    assert model.dispersion
    return zero_order * first_orders.of(model.dispersion.wings[:, None]) / np.maximum(model.prompt_profile, 1e-30)


def zero_order_wings(model: BinnedModel, parameters: Parameters) -> Array:
    counts = model.wings.counts(parameters.wings)
    if source := piled_curve(model):
        rate = np.array([_slice_rate(source, parameters, band) for band in range(len(counts))])
        counts = counts * (model.band_shares[:, None] * rate / model.cells.source_rate)[:, None, :, None]
    return counts


def _slice_rate(source: LatentCurve, parameters: Parameters, band: int) -> Array:
    return source.transfers[band].undelayed @ source.band_rate(parameters.log_rate, band)


def add_wings_by_node(model: BinnedModel, parameters: Parameters, band: int, wings: Array, rows: Array) -> None:
    """Add to `rows`, of shape (nodes, slices, annuli), the share of `wings` that a unit rate at each node gives."""
    if source := piled_curve(model):
        weights = source.transfers[band].undelayed
        per_rate = wings / _slice_rate(source, parameters, band)[:, None]
        rows[weights.col, weights.row] += weights.data[:, None] * per_rate[weights.row]


def add_wings_to_determinant(
    model: BinnedModel, parameters: Parameters, plane: tuple[int, int], wings: Array, weighted: Array, gradient: Array
) -> None:
    """Move the wings' part of the nodes' leverage from the echo's factors to the wings' own.

    `wings` are one band's and sector's counts in units of the noise, and `weighted` is the nodes' covariance times
    their derivatives there.
    """
    if not (source := piled_curve(model)):
        return
    (band, sector), slots = plane, parameters.slots
    weights = source.transfers[band].undelayed
    by_log_rate = source.hardening[band] * source.band_rate(parameters.log_rate, band)
    share = weights.data * by_log_rate[weights.col] / _slice_rate(source, parameters, band)[weights.row]
    leverage = np.zeros(wings.shape)
    np.add.at(leverage, weights.row, share[:, None] * weighted.reshape(-1, *wings.shape)[weights.col, weights.row])
    leverage *= wings
    gradient[slots.colour[band]] -= leverage.sum()
    if len(slots.patchiness):
        gradient[slots.patchiness[sector]] -= leverage.sum(axis=0)
    gradient[slots.wings.level[band]] += np.bincount(model.wings.group, leverage.sum(axis=1), model.wings.groups)
    gradient[slots.wings.shape[band]] += model.wings.basis @ leverage.sum(axis=0)
