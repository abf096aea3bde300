"""The burst's time as the rings' growth tells it: the check on the time that the user gave."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from xscatter.data.halo import BinnedHalo
from xscatter.fit.rings.cells import build_cells
from xscatter.fit.rings.describe import covariance
from xscatter.fit.rings.model import RingModel, Solution
from xscatter.fit.rings.selection import Selector
from xscatter.units import Array

_MOST_BINS = 2000
_MOST_GROWTH = 2.0
"""In ln(radius), from the first slice to the last."""
_SCREEN_COST = 10.0
"""About the log-likelihood that a screen must gain to be significant."""


def time_from_rings(
    halo: BinnedHalo, centre: Array, model: RingModel, solution: Solution, energy: float
) -> tuple[float, float, float] | None:
    """The time, its error, and the sigmas by which it beats the time given; None if the rings cannot tell.

    With a time that is far off, each observation's rings pass for separate screens, and that fit can be
    good. So if the rings line up better at some other time, screens are chosen afresh there.
    """
    if not len(solution.screens):
        return None
    recent = float(halo.good_times.start[0] - halo.good_times.span)
    if model.burst.middle < recent:  # slices cut for an old burst are too long to show a young one's growth
        model = RingModel(build_cells(halo, recent, centre), model.burst, energy)
    given = model.fit(solution)
    best = model.fit(given, free_time=True, tolerance=0.001)
    other = _best_aligned(model, model.burst.middle + best.shift)
    if other is not None:
        moved = RingModel(model.cells, replace(model.burst, time=model.burst.time - model.burst.middle + other), energy)
        afresh = Selector(moved, (-math.inf, math.inf)).select(moved.empty(), None)[0]
        rival = moved.fit(afresh, free_time=True, tolerance=0.001)
        if _merit(rival) > _merit(best) + _SCREEN_COST:
            model, best = moved, rival
    error = math.sqrt(abs(covariance(best, free_time=True)[-1, -1]))
    sigmas = math.sqrt(2 * max(_merit(best) - _merit(given), 0))
    return (model.burst.middle + best.shift, error, sigmas) if 0 < error < model.delay.max() else None


def _merit(solution: Solution) -> float:
    return solution.value - _SCREEN_COST * len(solution.screens)


def _best_aligned(model: RingModel, known: float) -> float | None:
    """The burst time at which the slices' excesses best correlate, if clearly better than at `known`.

    In ln(radius), every ring of a slice moves by the same half of ln(delay).
    """
    cells = model.cells
    rows = np.flatnonzero((cells.time > known) & cells.exposure.any(axis=1))
    if len(rows) < 2 or np.ptp(cells.time[rows]) < 1:
        return None
    logs = np.log(cells.edges)
    step = max(2 * cells.blur / cells.edges[-1], np.ptp(logs) / _MOST_BINS)
    grid = np.arange(logs[0], logs[-1] + step, step)
    counts, smooth = (
        np.diff([np.interp(grid, logs, np.append(0, np.cumsum(row))) for row in values[rows]])
        for values in (cells.counts, model.expected(model.empty()))
    )
    excess, time = (counts - smooth) / np.sqrt((counts + smooth) / 2 + 1), cells.time[rows]

    def correlation(burst: float) -> float:
        shifts: Array = np.rint(np.log((time.max() - burst) / (time - burst)) / (2 * step)).astype(int)
        total = np.zeros(excess.shape[1] + shifts.max())
        for row, shift in zip(excess, shifts, strict=True):
            total[shift : shift + len(row)] += row
        return float(total @ total - np.sum(excess**2))

    tried = time.min() - np.ptp(time) / np.expm1(2 * np.arange(step, _MOST_GROWTH, step))
    best = float(max(tried, key=correlation))
    return best if correlation(best) > 1.15 * max(correlation(known), 0) else None
