"""Setting up a fitted light curve: its nodes, the data that hold it, and its prior."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from xscatter.data.goodtimes import GoodTimes
from xscatter.likelihood.cells import Cells, count_cells
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.missed_flares import MissedFlares
from xscatter.likelihood.mistiming import OLDEST_OUTBURST, Mistiming, mistiming
from xscatter.likelihood.monitors import Record
from xscatter.likelihood.nodes import (
    MOST_NODES,
    Repeating,
    Timing,
    Transfer,
    interpolation,
    nearest_node,
    node_widths,
)
from xscatter.likelihood.parameters import MonitorResponse
from xscatter.likelihood.piled import PiledCounts
from xscatter.likelihood.priors import Gaussian
from xscatter.likelihood.process import Process
from xscatter.likelihood.resolution import curve_grid
from xscatter.likelihood.source import (
    LatentCurve,
    MonitorPoints,
    OwnCounts,
    Stretches,
    about_pivot_delay,
    about_pivot_radius,
    typical_delay,
    typical_radius,
)
from xscatter.likelihood.spectral_state import spectral_state
from xscatter.models.default_priors import SourcePrior
from xscatter.physics.geometry import DELAY_PER_PC
from xscatter.units import Array

PRIOR = SourcePrior()
_STEPS_PER_VARIATION_TIME = 6.0
_STEPS_PER_OUTBURST = 12.0
"""An outburst's rise is sharper than its variance shows, and the distances rest on such edges."""
_TOO_COARSE = 0.7
"""A step longer than this share of the source's time of variation loses precision, which is worth a note."""
_RECENT_PAST = 3.0
"""In lengths of the campaign: the least past that has closely spaced nodes."""
_STILL_PAST = 1.5
"""They go back until an annulus mixes this many campaigns' worth of delay, so that echoes no longer seem to move.
If they stopped sooner, a shorter delay would bring more of a moving echo within their reach, and win by that."""
_NEAREST_DUST = 20.0
"""In pc."""
_MONITOR_SAMPLES = 8
_SHARP_EDGE = 4.0
"""A ratio of neighbouring points. An eighth of a node spills into the next point, so lines cannot give one of 6."""
_ECHO_SHARE = 0.1
"""About this share of an outburst's photons arrive as its echo in each e-fold of delay."""
_LEAST_COUNTS_FOR_HARDENING = 3000
_TYPICAL_ANNULUS = 0.6
"""The annulus that has this share of the counts inside it sets how finely the past is seen."""
_OLDEST_MONITOR = 30
"""In lengths of the campaign. Earlier points get only sparse nodes."""
_LEAST_OVERLAP = 5
"""Points seen by both. With fewer, a monitor's scatter about the source cannot be measured."""
_NODES_PER_RESOLUTION = 2.0
"""In the span of delay that one annulus mixes. It averages away nearly all changes that are faster."""
_FINE_NODES_PER_RESOLUTION = 4.0
"""The same, to follow the fifth of a faster change that an annulus can still let through."""
_STEP_GROWTH = 1.15
"""While there are too many nodes, their step grows by this factor at a time,"""
_RESOLUTION_GROWTH = 1.1
"""and their spread into the past by this."""


@dataclass(frozen=True, eq=False)
class CurveSetup:
    cells: Cells
    source: LatentCurve
    notes: tuple[str, ...]


def curve_setup(
    data: DelayData,
    farthest: float,
    *,
    centre: tuple[float, float] = (0.0, 0.0),
    fine_past: bool = False,
    pivots: tuple[float, float] | None = None,
) -> CurveSetup:
    """Cells and a light curve for dust out to an effective distance of `farthest` pc.

    `pivots` are the radius and the delay at which clouds have their stated columns. Default: those of the photons.
    """
    outburst = data.outburst
    variation_time = min(data.own_variation_time, outburst.variation_time) if outburst else data.variation_time
    step = variation_time / _STEPS_PER_VARIATION_TIME
    if outburst:
        step = min(max(outburst.variation_time / _STEPS_PER_OUTBURST, outburst.cadence), data.own_variation_time / 4)
    step = max(step, float(np.median(data.curve.width)))
    persistent = outburst is None or math.isfinite(data.own_variation_time)
    grid, slice_length = curve_grid(data, step, persistent=persistent)
    cells = count_cells(replace(grid, centre=centre, fine=fine_past))
    timing = _timing(data, cells, slice_length if persistent else step, farthest, fine_past=fine_past)
    while len(nodes := timing.nodes()) > MOST_NODES:
        timing = replace(timing, step=_STEP_GROWTH * timing.step, resolution=_RESOLUTION_GROWTH * timing.resolution)
    delays = timing.delays(_NEAREST_DUST * DELAY_PER_PC * cells.edges[0] ** 2)

    period = None if outburst else data.period
    repeating = Repeating.of(period)
    hardening = _hardening(cells) if persistent else np.ones(len(grid.bands))
    if period:
        transfers = tuple(Transfer.of(nodes, cells, delays, Repeating.of(period, power)) for power in hardening)
    else:
        transfers = (Transfer.of(nodes, cells, delays, repeating),) * len(hardening)
    own = _own_counts(data, nodes, repeating)
    process = _process(data, timing.step)
    monitors = tuple(_monitor_points(data, number, nodes, process, repeating) for number in range(len(data.records)))
    monitors = tuple(monitor for monitor in monitors if len(monitor.time))
    emitted = outburst.emitted(data.halo.good_times) if outburst else -math.inf
    first, last = data.halo.good_times.knots[[0, -1]] - emitted
    radius, delay = pivots or (typical_radius(cells), 1.0 if persistent else typical_delay(cells, emitted))
    pivot, about_pivot = (radius, about_pivot_radius) if persistent else (delay, about_pivot_delay)
    source = LatentCurve(
        nodes=nodes,
        delays=delays,
        timing=timing,
        transfers=transfers,
        prior=_outburst_prior(data, nodes, own, process) if outburst else _persistent_prior(nodes, process),
        process=process,
        repeating=repeating,
        own=own,
        monitors=monitors,
        hardening=hardening,
        typical_rate=data.mean_rate,
        log_square_ratio=about_pivot(cells, delays, pivot),
        pivot=pivot,
        growth=math.inf if persistent or first <= 0 else math.log(last / first),
    )
    if outburst and not persistent:
        scale = _guessed_response(data, outburst)[0]
        source = replace(
            source,
            mistiming=mistiming(outburst, nodes, emitted, first) if first > 0 else Mistiming(),
            missed=MissedFlares(outburst, data.outburst_records, scale, cells.time, cells.length),
        )
    piled = PiledCounts.of(data.halo.visits, nodes, repeating, cells.edges[0])
    source = replace(source, state=spectral_state(data, grid.bands, source), piled=piled)
    note = (
        f"The campaign is too long for the model of the whole sightline to follow the source's fastest changes, so "
        f"it used steps of {max(timing.step, slice_length):,.0f} s. Its errors allow for that."
    )
    coarse = max(timing.step, slice_length) > max(_TOO_COARSE * variation_time, 2.6 * step)
    return CurveSetup(cells=cells, source=source, notes=(note,) * coarse)


def _timing(data: DelayData, cells: Cells, step: float, farthest: float, *, fine_past: bool) -> Timing:
    observed = GoodTimes.of(cells.time - cells.length / 2, cells.time + cells.length / 2).bridged(step)
    counts = np.cumsum(cells.counts.sum(axis=(0, 1, 2)))
    annulus = int(np.searchsorted(counts, _TYPICAL_ANNULUS * counts[-1]))
    radius = cells.radius[annulus]
    resolution = 2 * math.hypot(np.diff(cells.edges)[annulus], math.sqrt(3) * data.blur) / radius
    look_back = max(_RECENT_PAST, _STILL_PAST / resolution) * observed.span
    recent = GoodTimes.of(observed.start - look_back, observed.stop)
    if data.outburst is None:
        watched = GoodTimes.of(observed.start[0] - min(data.lead, _OLDEST_MONITOR * observed.span), observed.start[0])
        active = GoodTimes.union([recent, watched])
    else:
        margin = min(data.outburst.variation_time, 10 * step)
        active = GoodTimes.union([record.active_times(margin) for record in data.outburst_records])
        age = observed.stop[-1] - data.outburst.emitted(observed)
        active &= GoodTimes.of(observed.stop[-1] - OLDEST_OUTBURST * age, np.inf)
        resolution = max(resolution, step / age)
        active = GoodTimes.union([active, recent]) if math.isfinite(data.own_variation_time) else active
    longest = max(farthest * DELAY_PER_PC * cells.edges[-1] ** 2, 2 * observed.span)
    oldest = 100 * (observed.stop[-1] - active.start[0])
    return Timing(
        step=step,
        resolution=resolution,
        observed=observed,
        active=active,
        longest_delay=min(longest, oldest),
        nodes_per_resolution=_FINE_NODES_PER_RESOLUTION if fine_past else _NODES_PER_RESOLUTION,
    )


def _own_counts(data: DelayData, nodes: Array, repeating: Repeating) -> OwnCounts:
    fine = data.halo.source_counts
    middle = (fine.start + fine.stop) / 2
    used, row = np.unique(nearest_node(nodes, middle), return_inverse=True)
    weight = fine.exposure * repeating.mean(middle, fine.stop - fine.start)
    exposure = interpolation(nodes, middle, row, weight, len(used)).toarray()
    seen = exposure.any(axis=1)
    stretches = Stretches(middle, fine.stop - fine.start, (np.cumsum(seen) - 1).clip(min=0)[row], fine.exposure)
    return OwnCounts(counts=np.bincount(row, fine.counts)[seen], exposure=exposure[seen], stretches=stretches)


def _process(data: DelayData, step: float) -> Process:
    """How the source wanders: about one mean, or about its outbursts as the monitor saw them."""
    if data.outburst is None:
        return data.process(step)
    timescale = PRIOR.outburst_memory * data.outburst.variation_time
    return Process(amplitude=PRIOR.outburst_amplitude, timescale=timescale, mean=math.log(data.mean_rate))


def _guessed_response(data: DelayData, record: Record) -> tuple[float, float]:
    """A monitor's scale, and its fractional scatter about the source beyond the errors."""
    fine, curve = data.halo.source_counts, record.curve
    middle = (fine.start + fine.stop) / 2
    first, last = (np.searchsorted(middle, curve.time + side * record.coverage) for side in (-0.5, 0.5))
    totals = (np.append(0, np.cumsum(column)) for column in (fine.counts, fine.exposure, fine.stop - fine.start))
    counts, exposure, seconds = (total[last] - total[first] for total in totals)
    signal = record.excess if data.outburst else curve.rate
    shared = (counts > 10) & (record.active if data.outburst else True)
    if shared.any():
        rate = counts[shared] / exposure[shared]
        scale = max(float(signal[shared].sum()), record.noise / 3) / float(rate.sum())
        whole = seconds[shared] > 0.5 * curve.width[shared]
        if whole.sum() < _LEAST_OVERLAP:
            return scale, 0.0
        noise = (curve.error[shared] / (scale * rate)) ** 2 + 1 / counts[shared]
        excess = (signal[shared] / (scale * rate) - 1) ** 2 - noise
        return scale, math.sqrt(max(np.average(excess[whole], weights=noise[whole] ** -2), 0))
    if data.outburst is None or not record.active.any():
        near = np.argsort(np.abs(curve.time - np.median(middle)))[: max(10, len(curve) // 10)]
        return max(float(np.mean(signal[near])), record.noise / 3) / data.mean_rate, 0.0
    # The source is off, so only its echo tells how bright it was. The fit can move far from this guess.
    visit = max(data.visits, key=lambda one: len(one.photons))
    age = np.maximum(visit.good_times.stop[-1] - curve.time, record.coverage)
    echo = _ECHO_SHARE * np.sum(signal * record.active * record.coverage / age)
    return float(echo * visit.good_times.duration / max(len(visit.photons), 1)), 0.0


def _monitor_points(
    data: DelayData, number: int, nodes: Array, process: Process, repeating: Repeating
) -> MonitorPoints:
    """Points nearest the same node are averaged. Errors grow by whatever the nodes cannot follow."""
    record = data.records[number]
    curve = record.curve
    scale, scatter = _guessed_response(data, record)
    kept = curve.time > nodes[0]
    node, row = np.unique(nearest_node(nodes, curve.time[kept]), return_inverse=True)
    weight = np.maximum(curve.error[kept], record.noise) ** -2.0
    weight /= np.bincount(row, weight)[row]
    time, rate = (np.bincount(row, weight * column[kept], len(node)) for column in (curve.time, curve.rate))
    variance = np.bincount(row, (weight * curve.error[kept]) ** 2, len(node))
    within = (np.arange(_MONITOR_SAMPLES) + 0.5) / _MONITOR_SAMPLES - 0.5
    samples = curve.time[kept, None] + np.outer(curve.width[kept], within)
    shares = weight[:, None] / _MONITOR_SAMPLES * repeating.mean(samples, curve.width[kept, None] / _MONITOR_SAMPLES)

    floor = (record.floor or 0.0) if data.outburst else 0.0
    signal = np.maximum(rate - floor - np.sqrt(variance), 0 if data.outburst else np.median(np.abs(curve.rate)) / 2)
    unseen = np.maximum(node_widths(nodes)[node] - np.bincount(row, curve.width[kept], len(node)), 0)
    points = np.bincount(row, minlength=len(node))
    missed = np.minimum(process.diffusion * unseen / points / 12, process.amplitude**2) / points
    variance = variance + (missed + scatter**2 + PRIOR.monitor_mismatch**2) * signal**2
    variance += max(record.drift, PRIOR.monitor_drift * record.noise) ** 2
    level = abs(floor) if data.outburst else PRIOR.offset_share * float(np.mean(np.abs(curve.rate)))
    weights = interpolation(nodes, samples, row[:, None], shares, len(node)).toarray()
    return MonitorPoints(
        name=curve.name,
        number=number,
        time=time,
        rate=rate,
        error=np.sqrt(variance),
        weights=_cut_at_edges(weights, node, signal + np.sqrt(variance)),
        unit=record.noise,
        guess=MonitorResponse(log_scale=math.log(scale), offset=floor / record.noise),
        offset_width=math.hypot(level / record.noise, 1),
        stretches=Stretches(curve.time[kept], curve.width[kept], row, weight),
    )


def _cut_at_edges(weights: Array, node: Array, rate: Array) -> Array:
    """The nodes' weights in each point, with nothing shared across a sharp rise or fall. `node` is each point's own.

    The line from a bright node spills light into the next point. If that is dark, the fit would dim the whole flare.
    """
    weights = weights.copy()
    for first in np.flatnonzero(np.maximum(rate[1:] / rate[:-1], rate[:-1] / rate[1:]) > _SHARP_EDGE):
        for own, other in ((first, first + 1), (first + 1, first)):
            weights[own, node[own]] += weights[own, node[other]]
            weights[own, node[other]] = 0
    return weights


def _walk_covariance(nodes: Array, process: Process) -> Array:
    """Of a damped random walk's mean over the stretch that each node stands for."""
    edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    width = np.diff(edges) / process.timescale
    kept = -np.expm1(-width) / width
    gap = np.maximum(edges[:-1, None] - edges[1:], edges[:-1] - edges[1:, None]) / process.timescale
    covariance = np.outer(kept, kept) * np.exp(-np.maximum(gap, 0))
    np.fill_diagonal(covariance, np.where(width > 1e-4, 2 * (1 - kept) / width, 1 - width / 3))
    return process.amplitude**2 * covariance + PRIOR.jitter**2 * np.eye(len(nodes))


def _persistent_prior(nodes: Array, process: Process) -> Gaussian:
    covariance = _walk_covariance(nodes, process)
    # The mean rate over many time scales is higher than the typical rate.
    mean = process.mean + np.maximum(process.amplitude**2 - np.diag(covariance), 0) / 2
    return Gaussian.of(mean, covariance + PRIOR.level**2)


def _seen_at_nodes(data: DelayData, record: Record, nodes: Array, process: Process) -> tuple[Array, Array]:
    """The nodes at which a monitor has points, and the rate that it gives the source there."""
    points = _monitor_points(data, data.records.index(record), nodes, process, Repeating.of(None))
    node = nearest_node(nodes, points.time)
    active = np.isin(node, nearest_node(nodes, record.curve.time[record.active]))
    excess = np.where(active, points.rate - (record.floor or 0.0), 0)
    return node, np.maximum(excess, PRIOR.unseen_share * points.error) / math.exp(points.guess.log_scale)


def _outburst_prior(data: DelayData, nodes: Array, own: OwnCounts, process: Process) -> Gaussian:
    """A walk about what the monitor saw. In a gap that falls away to the lower side, so no flare is free there."""
    record = data.outburst
    assert record is not None
    log_rate = np.full(len(nodes), np.nan)
    readings = [_seen_at_nodes(data, one, nodes, process) for one in data.outburst_records]
    for node, seen in reversed(readings):  # the clearest has the last word
        log_rate[node] = np.log(seen)
    _, clearest = readings[0]
    quiet = min(float(np.percentile(clearest, 10)), data.mean_rate) if len(clearest) else data.mean_rate
    from_monitor = np.isfinite(log_rate).astype(float)
    watched = np.argmax(own.exposure, axis=1)
    log_rate[watched] = np.log((own.counts + 1) / (own.exposure.sum(axis=1) + 1 / data.mean_rate))
    from_monitor[watched] = 0

    known = np.flatnonzero(np.isfinite(log_rate))
    time, value = np.append(-np.inf, nodes[known]), np.append(math.log(quiet), log_rate[known])
    after = np.minimum(np.searchsorted(time, nodes), len(time) - 1)
    low = np.minimum(value[after - 1], value[after])
    memory = [np.exp(-np.abs(nodes - time[side]) / record.variation_time) for side in (after - 1, after)]
    filled = low + (value[after - 1] - low) * memory[0] + (value[after] - low) * memory[1]
    mean = np.where(np.isfinite(log_rate), log_rate, filled)

    from_monitor = np.interp(nodes, nodes[known], from_monitor[known])
    covariance = _walk_covariance(nodes, process) + PRIOR.level**2 * np.outer(from_monitor, from_monitor)
    covariance += PRIOR.outburst_slow**2 * np.eye(len(nodes))
    if math.isfinite(data.own_variation_time):
        covariance += _walk_covariance(nodes, replace(data, monitors=()).process(float(np.diff(nodes).min())))
    return Gaussian.of(mean, covariance)


def _hardening(cells: Cells) -> Array:
    """The power of the whole rate that each band follows, from a line through the source's own counts."""
    counts = cells.source_counts
    total = counts.sum(axis=0)
    seen = total > 0
    if len(counts) == 1 or total.sum() < _LEAST_COUNTS_FOR_HARDENING or seen.sum() < 3:
        return np.ones(len(counts))
    log_rate = np.log(total[seen] / cells.source_exposure[seen])
    log_rate -= np.average(log_rate, weights=total[seen])
    share = np.maximum(counts.sum(axis=1), 1) / total.sum()
    information = share * (total[seen] @ log_rate**2)
    return 1 + counts[:, seen] @ log_rate / (information + PRIOR.hardening**-2)
