"""Background flares: times when the whole field brightens evenly and the source does not."""

from __future__ import annotations

import numpy as np

from xscatter.data.goodtimes import GoodTimes
from xscatter.data.halo import Visit
from xscatter.units import Array

_COUNTS_PER_BIN = 60
"""Enough for a doubling to stand out in one bin."""
_SIGMA = 4.5
"""Noise reaches it about once in a hundred observations of the most bins."""
_LEAST_RISE = 0.25
"""A smaller fractional rise does less harm than losing the time would."""
_RINGS = 3
_INNER_SHARE = 0.1
"""Of the area. It is left out, being mostly the source's own light."""
_MOST_BINS = 4000
"""Finer ones cost time, and no flare is that short."""
_LEAST_BINS = 6
"""With fewer, the quiet level cannot be told from a flare."""
_ANSCOMBE = 0.375
"""Added to counts, it makes twice their square root Gaussian with unit variance."""
_QUIET_SIGMAS = 2.5
"""Bins below this set the quiet level."""
_RAISED_SIGMAS = 1.5
"""Runs of bins above this are the candidates."""
_SIGMAS_PER_ROOT_BIN = 0.3
"""Added to the bar for a long run, every bin of which was picked for being high."""
_SOURCE_SIGMAS = 5
"""By which the source must rise for a flare to be its own."""


def find_flares(visit: Visit) -> GoodTimes:
    """Flares, from the outer nine tenths of the usable area in three rings of equal area.

    The source's own flares also light up the field, through the wings and the halo. They are told
    apart in two ways: the source itself is up by as much, or the excess is not the same in all rings,
    since wings are steep and an echo is at one radius at a time.
    """
    none = GoodTimes.of([], [])
    enclosed = sum(panel.enclosed.sum(axis=0) for panel in visit.panels)
    edges = np.interp(np.linspace(_INNER_SHARE, 1, _RINGS + 1) * np.max(enclosed), enclosed, visit.radii)
    photons = visit.photons
    ring = np.sum([photons.radius >= edge for edge in edges[:-1]], axis=0) - 1
    time, ring = photons.time[ring >= 0], ring[ring >= 0]
    bins = min(len(time) // _COUNTS_PER_BIN, _MOST_BINS)
    if bins < _LEAST_BINS:
        return none
    start, stop = visit.halo_times.split(visit.halo_times.duration / bins)
    index = np.maximum(np.searchsorted(start, time, side="right") - 1, 0)
    counts = np.bincount(ring * len(start) + index, minlength=_RINGS * len(start)).reshape(_RINGS, -1)
    exposure = visit.exposure(edges, start, stop).sum(axis=0)

    total, total_exposure = counts.sum(axis=0), np.maximum(exposure.sum(axis=0), 1e-30)
    quiet = np.ones(len(start), dtype=bool)
    for _ in range(4):
        level = np.median(total[quiet] / total_exposure[quiet]) * total_exposure
        sigma = 2 * (np.sqrt(total + _ANSCOMBE) - np.sqrt(level + _ANSCOMBE))
        quiet = sigma < _QUIET_SIGMAS
    raised = np.flatnonzero(np.diff(np.concatenate([[0], sigma > _RAISED_SIGMAS, [0]]))).reshape(-1, 2)
    expected = exposure * (counts[:, quiet].sum(axis=1) / np.maximum(exposure[:, quiet].sum(axis=1), 1e-30))[:, None]

    source = visit.source
    source_bin = np.maximum(np.searchsorted(start, (source.start + source.stop) / 2, side="right") - 1, 0)
    source_counts, source_time = (np.bincount(source_bin, c, len(start)) for c in (source.counts, source.exposure))
    usual_rate = source_counts[quiet].sum() / max(source_time[quiet].sum(), 1e-30)
    flaring = np.zeros(len(start), dtype=bool)
    for first, last in raised:
        seen, usual = counts[:, first:last].sum(axis=1), expected[:, first:last].sum(axis=1)
        rise = seen.sum() / max(usual.sum(), 1e-30) - 1
        if (
            2 * (np.sqrt(seen.sum()) - np.sqrt(usual.sum())) < _SIGMA + _SIGMAS_PER_ROOT_BIN * np.sqrt(last - first)
            or rise < _LEAST_RISE
        ):
            continue
        source_usual = usual_rate * source_time[first:last].sum()
        source_up = source_counts[first:last].sum() - source_usual > max(
            rise * source_usual, _SOURCE_SIGMAS * source_usual**0.5
        )
        if _is_even(seen - usual, seen) and not source_up:
            flaring[max(first - 1, 0) : last + 1] = True
    return GoodTimes.of(start[flaring], stop[flaring])


def _is_even(excess: Array, variance: Array) -> bool:
    """Whether each ring has its share of the excess to a factor of two, allowing for noise."""
    share, noise = excess.mean(), 3 * np.sqrt(variance)
    return bool(np.all((excess + noise > share / 2) & (excess - noise < share * 1.5)))
