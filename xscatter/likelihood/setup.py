"""Laying the model out on a halo: cells, a source and default priors, for a burst or for a fitted light curve."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from xscatter.likelihood.binned_model import BinnedModel, Source
from xscatter.likelihood.cells import Cells, count_cells
from xscatter.likelihood.curve import curve_setup
from xscatter.likelihood.dispersed import gratings_of
from xscatter.likelihood.dispersion import Dispersion
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.own_halo import OwnHalo
from xscatter.likelihood.resolution import burst_grid
from xscatter.likelihood.response import echo_of
from xscatter.likelihood.source import Burst, LatentCurve
from xscatter.models.default_priors import Priors, Roughness
from xscatter.models.model import SECTORS
from xscatter.physics.geometry import DELAY_PER_PC

PATTERN_TERMS = 8
"""Four harmonics, which leave every sector free."""
_TYPICAL_ECHO = 0.2
"""The priors on columns are centred where an even haze would give this share of all the counts."""
_LEAST_CENTRE_ERROR = 1e-3
_RING_PRIORS = Priors(roughness=Roughness(fading=0.4))
"""A ring sweeps over new sky as it grows, and molecular clouds change by factors of two within arcminutes."""
_LEAST_FIELD_DELAY = 0.1
"""The nearest cloud sought delays the field's edge by this share of the time over which the source changes."""
_FARTHEST = 1e8
"""In pc. No telescope resolves the halo of dust beyond it."""


@dataclass(frozen=True, eq=False)
class Assumed:
    """What the model is told."""

    source_distance: float | None
    """In pc. None where only the halo's width can tell it."""
    centre: tuple[float, float] = (0.0, 0.0)
    """Of the halo, in arcsec west and north of the source."""
    pivots: tuple[float, float] | None = None
    """The radius and the delay at which clouds have their stated columns. Default: those of the photons."""


def burst_cells(data: DelayData, time: float, centre: tuple[float, float], *, for_faint_rings: bool = False) -> Cells:
    return count_cells(replace(burst_grid(data, time, for_faint_rings=for_faint_rings), centre=centre))


def burst_model(data: DelayData, cells: Cells, assumed: Assumed, time: float, duration: float = 0.0) -> BinnedModel:
    """For a burst at `time` that lasts `duration` seconds r.m.s."""
    burst = Burst.of(cells, time, duration, assumed.pivots[1] if assumed.pivots else None)
    lit = burst.rate > 0 if burst.rate.any() else slice(None)
    nearest = burst.delays.shortest[lit].min() / (DELAY_PER_PC * cells.edges[-1] ** 2)
    farthest = burst.delays.longest[lit].max() / (DELAY_PER_PC * cells.edges[0] ** 2)
    log_range = (math.log(nearest), math.log(farthest))
    return _model(data, cells, burst, assumed.source_distance, log_range, _RING_PRIORS)


def curve_model(data: DelayData, assumed: Assumed, *, fine_past: bool = False) -> tuple[BinnedModel, tuple[str, ...]]:
    """For a source whose light curve is fitted, and notes on what the cells lose."""
    nearest, farthest = reach(data)
    setup = curve_setup(data, farthest, centre=assumed.centre, fine_past=fine_past, pivots=assumed.pivots)
    priors = Priors() if math.isinf(setup.source.growth) else _RING_PRIORS
    log_range = (math.log(nearest), math.log(farthest))
    return _model(data, setup.cells, setup.source, assumed.source_distance, log_range, priors), setup.notes


def sector_cells(data: DelayData, model: BinnedModel) -> Cells:
    """A model's cells, cut into sectors and with all energies in one band."""
    return count_cells(replace(model.cells.grid, sectors=SECTORS, bands=data.one_band))


def in_sectors(data: DelayData, model: BinnedModel, cells: Cells, centre_error: float) -> BinnedModel:
    """The same model on its `sector_cells`, with a centre that is free by `centre_error` arcsec on each axis."""
    source = model.source
    if isinstance(source, LatentCurve):
        source = source.in_one_band(cells)
    priors = replace(model.priors, centre=max(centre_error, _LEAST_CENTRE_ERROR))
    return _model(data, cells, source, model.source_distance, model.log_range, priors)


def _model(
    data: DelayData,
    cells: Cells,
    source: Source,
    source_distance: float | None,
    log_range: tuple[float, float],
    priors: Priors,
) -> BinnedModel:
    model = BinnedModel.of(
        cells,
        source,
        law=data.law,
        source_distance=source_distance,
        log_range=log_range,
        wings=data.wings,
        priors=priors,
    )
    if isinstance(source, Burst):
        model = replace(model, own_halo=OwnHalo.of(cells, data.law, source.time, source.duration))
    if model.persistent:
        model = replace(model, dispersion=Dispersion.of(cells, gratings_of(data.halo)))
    echo = float(echo_of(model, model.start()).sum())
    return replace(model, log_column=math.log(_TYPICAL_ECHO * (cells.counts.sum() + 1) / max(echo, 1e-30)))


def reach(data: DelayData) -> tuple[float, float]:
    """The effective distances in pc between which a cloud can leave a mark of its own."""
    inner, outer = data.halo.fitted_range
    ranges = []
    if data.outburst is not None:
        first, last = data.halo.good_times.knots[[0, -1]]
        times = data.outburst.emission_times
        shortest = max(first - times[-1], _LEAST_FIELD_DELAY * data.outburst.variation_time)
        ranges.append((shortest / outer**2, max(last - np.median(times), last - first) / inner**2))
    if data.outburst is None or math.isfinite(data.own_variation_time):
        own = data if data.outburst is None else replace(data, monitors=())
        ranges.append((_LEAST_FIELD_DELAY * own.variation_time / outer**2, own.constrainable()[1]))
    nearest = min(low for low, _ in ranges) / DELAY_PER_PC
    return nearest, max(min(max(high for _, high in ranges) / DELAY_PER_PC, _FARTHEST), 2 * nearest)
