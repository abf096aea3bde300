"""How well the model of the whole sightline fits."""

from __future__ import annotations

import math

import numpy as np

from xscatter.inference.goodness import COUNTS_PER_BLOCK, POOR_FIT, Goodness
from xscatter.inference.optimise import Fit
from xscatter.inference.stack import Stack, ring_resolution
from xscatter.likelihood.extension import Extension
from xscatter.likelihood.source import Burst, LatentCurve
from xscatter.units import Array

_FINE_BLOCKS, _COARSE_BLOCKS = 1500, 120
_LEAST_FREE = 0.5
"""However many parameters there are, this share of the blocks is taken to be left free."""
_COUNTS_PER_STACKED_BIN = 10
_RING_WIDTH = 1.5
"""In sigmas of the sharpest ring."""
_NARROWEST_BIN = 0.002
"""In ln(distance). Finer bins would be too many to plot."""


def goodness(fit: Fit) -> Goodness:
    """Of a burst's stacked histogram. Otherwise of fine blocks of cells, unless coarse ones show a poor fit."""
    if isinstance(fit.model.source, Burst):
        return _stacked(fit)
    fine, coarse = _in_blocks(fit, _FINE_BLOCKS), _in_blocks(fit, _COARSE_BLOCKS)
    return coarse if coarse.p_value < min(POOR_FIT, fine.p_value) else fine


def overdispersion(fit: Fit) -> float:
    """By how much a poor fit widens the variance of every error. 1 for an acceptable fit."""
    test = goodness(fit)
    return test.chi2 / test.dof if test.p_value < POOR_FIT else 1.0


def burst_stack(fit: Fit) -> Stack:
    """Bins of about a ring's width, so that neighbours are all but independent."""
    fine = Stack.finest(fit.model)
    widths = np.maximum(_RING_WIDTH * ring_resolution(fit.model, fine.log_distance), _NARROWEST_BIN)
    passed = np.append(0, np.cumsum(np.diff(fine.edges) / widths))
    return Stack.of(fit.model, np.interp(np.linspace(0, passed[-1], int(passed[-1]) + 2), passed, fine.edges))


def _stacked(fit: Fit) -> Goodness:
    mean, stack = fit.likelihood.prediction.total, burst_stack(fit)
    first = np.unique(np.cumsum(stack(mean)) // _COUNTS_PER_STACKED_BIN, return_index=True)[1]
    stack = Stack.of(fit.model, np.append(stack.edges[first], stack.edges[-1]))
    counts, expected, variance = stack(fit.model.cells.counts), stack(mean), stack.variance(mean)
    full = expected > _COUNTS_PER_STACKED_BIN / 3
    fitted = 3 * len(fit.parameters.clouds) + 4  # each cloud's own three, and about four for all that is smooth
    return Goodness(
        chi2=float(np.sum((counts - expected)[full] ** 2 / variance[full])), dof=max(int(full.sum()) - fitted, 1)
    )


def _in_blocks(fit: Fit, most: int) -> Goodness:
    counts, mean = fit.model.cells.counts.sum(axis=1), fit.likelihood.prediction.total.sum(axis=1)
    bands, slices, annuli = counts.shape
    blocks = max(min(most, mean.sum() / COUNTS_PER_BLOCK) / bands, 4)
    times = min(slices, max(round(math.sqrt(blocks)), 1))
    rings = min(annuli, int(blocks / times))
    by_time, by_radius = _even_runs(mean.sum(axis=(0, 2)), times), _even_runs(mean.sum(axis=(0, 1)), rings)
    block = ((np.arange(bands)[:, None] * times + by_time)[:, :, None] * rings + by_radius).ravel()
    seen, expected = np.bincount(block, counts.ravel()), np.bincount(block, mean.ravel())
    full = expected > 2
    spent = _spent_in_blocks(fit, block, expected) if most <= _COARSE_BLOCKS else _parameters_spent(fit)
    dof = max(full.sum() - spent, full.sum() * _LEAST_FREE, 1)
    return Goodness(chi2=float(np.sum((seen - expected)[full] ** 2 / expected[full])), dof=round(dof))


def _even_runs(weight: Array, runs: int) -> Array:
    """Numbers that split a row into runs of about equal weight."""
    return np.minimum(((np.cumsum(weight) - weight / 2) / weight.sum() * runs).astype(int), runs - 1)


def _spent_in_blocks(fit: Fit, block: Array, expected: Array) -> float:
    """How much of the blocks' noise the fit has taken up. Most of its parameters act on finer scales than theirs."""
    total = fit.likelihood.prediction.total
    inside = (block == np.arange(len(expected))[:, None]).reshape(len(expected), len(total), 1, *total.shape[2:])
    patterns = inside * total / np.sqrt(np.maximum(expected, 1e-30)).reshape(-1, 1, 1, 1, 1)
    jacobian = Extension.by(patterns, fit.model, fit.parameters).cross
    return float(np.sum(fit.covariance @ jacobian * jacobian))


def _parameters_spent(fit: Fit) -> float:
    """How many parameters the halo's counts pin down, leaving out the nodes that the source or a monitor pins."""
    pinned = 1 - np.sum(fit.covariance * fit.prior.precision, axis=1)
    source = fit.model.source
    if isinstance(source, LatentCurve):
        for design in (source.own.exposure, *(monitor.weights for monitor in source.monitors)):
            pinned[fit.parameters.slots.log_rate[np.argmax(design, axis=1)]] = 0
    return float(pinned.sum())
