"""Where one more cloud, or one more steady ring, would help most. These are starts for fits, never results."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xscatter.inference.optimise import Fit
from xscatter.inference.stack import Stack, ring_resolution
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.extension import Extension
from xscatter.likelihood.parameters import Cloud, Parameters, SteadyRing
from xscatter.likelihood.response import cloud_counts, trial_counts
from xscatter.likelihood.source import Burst
from xscatter.units import Array

_MOST_TRIALS = 110
_FINEST_TRIAL_STEP = 0.05
"""In ln(distance). A fit finds a thin cloud from this far off."""
_THICKNESSES = (0.12, 0.3)
"""Tried besides the thinnest, in ln(distance)."""
CLEAR_OF_STEADY = 2.0
"""A cloud that promises this many times the gain of the best steady ring need not be weighed against that ring."""
_OBVIOUS = 20.0
"""A gain in log-likelihood that noise does not reach."""
_WELL_APART = 2.0
"""In units of two bumps' half-widths together. A nearer bump may be the wing of the brighter ring."""
_MOST_AT_ONCE = 8
_DECONVOLUTION_STEPS = 400
_MOST_PEAKS = 6
_LEAST_PEAK_SHARE = 0.08
"""Of the echo. Weaker peaks are left for the search to find."""
_WIDEST_RING = 0.5
"""In ln(distance), or in ln(radius²) for a steady ring."""
_LEAST_MOTION = 2.0
"""A ring is steady only if an echo would have moved by this many times its full width."""
_LEAST_WIDTH = 1.5
"""A box that is narrower than this many of a ring's sigmas holds too little of it."""


@dataclass(frozen=True, eq=False)
class Candidate:
    gain: float
    """About how far the log-likelihood would rise."""
    part: Cloud | SteadyRing


def cloud_candidates(fit: Fit, most: int, within: tuple[float, float] = (-math.inf, math.inf)) -> list[Candidate]:
    """The best few separate places for one more cloud, the best first."""
    bumps = _stacked_bumps(fit) if isinstance(fit.model.source, Burst) else _projected_bumps(fit)
    gain = np.where((bumps.centre >= within[0]) & (bumps.centre <= within[1]), bumps.gain, 0)
    return _best_apart(fit, replace(bumps, gain=gain), most)


def obvious_rings(fit: Fit) -> list[Cloud]:
    """A burst's rings that stand so far out of the noise, and so far apart, that all can be added at once."""
    steady = steady_candidate(fit)
    least = max(_OBVIOUS, CLEAR_OF_STEADY * steady.gain if steady else 0.0)
    candidates = _best_apart(fit, _stacked_bumps(fit), _MOST_AT_ONCE, least=least, spacing=_WELL_APART)
    return [candidate.part for candidate in candidates if isinstance(candidate.part, Cloud)]


def _best_apart(fit: Fit, bumps: _Bumps, most: int, *, least: float = 0.0, spacing: float = 1.0) -> list[Candidate]:
    gain, candidates = bumps.gain.copy(), list[Candidate]()
    while len(candidates) < most and gain.max(initial=0) > least:
        best = int(np.argmax(gain))
        cloud = cloud_giving(fit.model, fit.parameters, bumps.centre[best], bumps.thickness[best], bumps.counts[best])
        candidates.append(Candidate(gain=float(gain[best]), part=cloud))
        gain[np.abs(bumps.centre - bumps.centre[best]) < spacing * (bumps.reach + bumps.reach[best])] = 0
    return candidates


def deconvolved_clouds(fit: Fit) -> list[Cloud]:
    """The peaks of the dust that best fits the counts while the source is held fixed.

    The counts are then linear in the dust at each distance, so the fit is convex and needs no start. It breaks
    even haze into spikes, which the evidence must weed out.
    """
    centres, thin = _trial_clouds(fit)
    cells, prediction = fit.model.cells, fit.likelihood.prediction
    parts = np.concatenate([trial_counts(fit.model, fit.parameters, thin), [prediction.wings, prediction.background]])
    parts = parts.sum(axis=(1, 2)).reshape(len(parts), -1)
    parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
    seen = cells.counts.sum(axis=(0, 1)).ravel()
    counts = np.append(np.full(len(thin), 1 / len(thin)), [0.1, 1.0]) * seen.sum() / 2
    for _ in range(_DECONVOLUTION_STEPS):  # expectation-maximisation
        counts *= parts @ (seen / np.maximum(counts @ parts, 1e-30))
    counts = counts[: len(thin)]
    valleys = np.flatnonzero((counts[1:-1] < counts[:-2]) & (counts[1:-1] <= counts[2:])) + 1
    peaks = sorted(np.split(np.arange(len(counts)), valleys), key=lambda peak: -counts[peak].sum())
    clouds = []
    for peak in peaks[:_MOST_PEAKS]:
        if (total := counts[peak].sum()) > _LEAST_PEAK_SHARE * counts.sum():
            centre = counts[peak] @ centres[peak] / total
            variance = counts[peak] @ (centres[peak] - centre) ** 2 / total + (centres[1] - centres[0]) ** 2 / 4
            clouds.append(cloud_giving(fit.model, fit.parameters, centre, math.sqrt(variance), total))
    return clouds


def cloud_giving(
    model: BinnedModel, parameters: Parameters, log_distance: float, thickness: float, counts: float
) -> Cloud:
    """A cloud whose echo has this many counts."""
    unit = Cloud(log_distance=float(log_distance), log_thickness=math.log(thickness), log_column=0.0)
    echo = float(cloud_counts(model, parameters, unit).sum())
    return replace(unit, log_column=math.log(max(counts, 1.0) / max(echo, 1e-30)))


def steady_candidate(fit: Fit) -> Candidate | None:
    """The strongest bump left in the radial profile that is narrow enough to be seen not to move."""
    cells, expected = fit.model.cells, fit.likelihood.prediction.total
    seen, mean = (np.append(0, np.cumsum(values.sum(axis=(0, 1, 2)))) for values in (cells.counts, expected))
    exposure = np.append(0, np.cumsum(cells.effective_exposure.sum(axis=(0, 1))))
    widest = min(_WIDEST_RING, fit.model.source.growth / _LEAST_MOTION)
    best: Candidate | None = None
    for annuli in np.unique(np.geomspace(1, max(len(cells.radius) // 4, 1), 10).astype(int)):
        counts, model, exposed = (total[annuli:] - total[:-annuli] for total in (seen, mean, exposure))
        inner, outer = cells.edges[:-annuli], cells.edges[annuli:]
        gain = _poisson_gain(counts, model) * (2 * np.log(outer / inner) < widest)
        at = int(np.argmax(gain))
        if gain[at] > (best.gain if best else 0):
            in_band = cells.counts.sum(axis=(1, 2, 3)) / cells.counts.sum()
            ring = SteadyRing(
                log_radius=math.log((inner[at] + outer[at]) / 2),
                log_width=math.log((outer[at] - inner[at]) / 3),
                log_brightness=np.log(1.3 * (counts[at] - model[at]) / exposed[at] * np.maximum(in_band, 0.01)),
            )
            best = Candidate(gain=float(gain[at]), part=ring)
    return best


@dataclass(frozen=True, eq=False)
class _Bumps:
    """Trial clouds, as columns."""

    gain: Array
    centre: Array
    thickness: Array
    reach: Array
    """Half the range of ln(distance) that each accounts for."""
    counts: Array


def _poisson_gain(counts: Array, expected: Array) -> Array:
    expected = np.maximum(expected, 1e-9)
    return np.where(counts > expected, special.xlogy(counts, counts / expected) - counts + expected, 0)


def _stacked_bumps(fit: Fit) -> _Bumps:
    """A burst's rings are sharp and separate, so excesses in the stacked histogram find them."""
    stack = Stack.finest(fit.model)
    step, resolution = stack.edges[1] - stack.edges[0], ring_resolution(fit.model, stack.log_distance)
    totals = (fit.model.cells.counts, fit.likelihood.prediction.total)
    seen, expected = (np.append(0, np.cumsum(stack(values))) for values in totals)
    columns = []
    for bins in np.unique(np.geomspace(1, np.clip(_WIDEST_RING / step, 1, len(resolution)), 16).astype(int)):
        counts, mean, width = seen[bins:] - seen[:-bins], expected[bins:] - expected[:-bins], bins * step
        sharpest = resolution[np.arange(len(counts)) + bins // 2]
        columns.append(
            [
                _poisson_gain(counts, mean) * (width >= _LEAST_WIDTH * sharpest),
                stack.edges[: len(counts)] + width / 2,
                np.sqrt(np.maximum((width / 3) ** 2 - 1.5 * sharpest**2, (sharpest / 2) ** 2)),
                np.full(len(counts), width / 2),
                1.2 * (counts - mean),
            ]
        )
    return _Bumps(*np.concatenate(columns, axis=1))


def _trial_clouds(fit: Fit) -> tuple[Array, list[Cloud]]:
    """Clouds that just overlap, over the whole range of distance, and their centres."""
    low, high = fit.model.log_range
    centres = np.linspace(low, high, int(np.clip((high - low) / _FINEST_TRIAL_STEP, 3, _MOST_TRIALS)))
    log_thickness = math.log((centres[1] - centres[0]) / 2)
    return centres, [Cloud(log_distance=centre, log_thickness=log_thickness, log_column=0.0) for centre in centres]


def _projected_bumps(fit: Fit) -> _Bumps:
    """A lasting source's echoes overlap, so each trial counts only for what nothing else in the model can imitate."""
    centres, thin = _trial_clouds(fit)
    step = centres[1] - centres[0]
    trials = trial_counts(fit.model, fit.parameters, thin)
    score, information = Extension.by(trials, fit.model, fit.parameters).beside(fit.factor, fit.gradient)
    echo = trials.reshape(len(centres), -1).sum(axis=1)
    columns = []
    for thickness in (step / 2, *(value for value in _THICKNESSES if value > step)):
        spread = math.sqrt(max(thickness**2 - step**2 / 4, 1e-12))
        blend = np.exp(-0.5 * ((centres[:, None] - centres) / spread) ** 2)
        own_score, own_information = blend @ score, np.sum(blend @ information * blend, axis=1)
        amplitude = np.maximum(own_score, 0) / np.maximum(own_information, 1e-300)
        counts = amplitude * (blend @ echo)
        # A trial that needs more photons than there are has found only a fault of the linear approximation.
        gain = np.where(
            (own_information > 0) & (counts < 3 * fit.model.cells.counts.sum()), own_score * amplitude / 2, 0
        )
        each = np.ones(len(centres))
        columns.append([gain, centres, thickness * each, max(thickness, 0.6 * step) * each, counts])
    return _Bumps(*np.concatenate(columns, axis=1))
