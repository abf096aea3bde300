"""Background flares: times when the whole field brightens evenly and the source does not."""

from __future__ import annotations

from dataclasses import dataclass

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
_BRIGHT_PART = _RINGS
"""The number, after those of the rings, of all the rest of the field."""
_UNEVEN = 1.5
"""By this factor a flare may be brighter in one part of the field than on average."""
_ANNULI = 24
"""Of equal area. The rings are made of those that are dim."""
_DIM_QUANTILE = 0.25
_BRIGHT = 2.0
"""An annulus is bright if it has this many times the counts of the one at that quantile, beyond the noise."""
_NOISE_SIGMAS = 3.0
_BRIEF_DIP = 0.5
"""As a share of the shorter of the runs on each side."""
_NEARBY_BINS = 30
"""They give the level around a flare to 2%."""
_WIDESPREAD_SIGMAS = 2.0
"""An even flare that only just reaches `_SIGMA` has about 3 in its two lesser rings."""
_INNER_SHARE = 0.1
"""Of the area. It is in no ring, being mostly the source's own light."""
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
"""By which the source or its halo must rise for a flare to be its own."""
_STREAK_WIDTHS = 3.0
_ROLL_ERROR = 0.01
"""The streak is within that many of its sigmas of its line, whose direction may be off by this many radians."""
_STREAKS_SHARE = 0.25
"""Of an excess. The streak covers a few percent of the field, and gets no more of a background flare."""


@dataclass(frozen=True, eq=False)
class _Curves:
    """Counts and exposures in time bins (the last axis)."""

    counts: Array
    exposure: Array

    def seen_and_usual(self, run: slice, quiet: Array) -> tuple[Array, Array]:
        """The counts in a run of bins, and those that the rate in the `quiet` bins would have given."""
        rate = self.counts[..., quiet].sum(axis=-1) / np.maximum(self.exposure[..., quiet].sum(axis=-1), 1e-30)
        return self.counts[..., run].sum(axis=-1), rate * self.exposure[..., run].sum(axis=-1)


def find_flares(visit: Visit) -> GoodTimes:
    """Flares, from the dim part of the outer field, in three rings of about equal area.

    The source and its echo also light up the field. They are told apart in three ways: the source itself is up
    by as much; the bright part of the halo is up in proportion; or the excess is not the same in all rings,
    since wings are steep and an echo is at one radius at a time.
    """
    enclosed = sum(panel.enclosed.sum(axis=0) for panel in visit.panels)
    edges = np.interp(np.linspace(_INNER_SHARE, 1, _ANNULI + 1) * np.max(enclosed), enclosed, visit.radii)
    edges = np.append(visit.radii[0], edges)
    annulus = np.searchsorted(edges[1:-1], visit.photons.radius, side="right")
    in_annuli = np.bincount(annulus, minlength=_ANNULI + 1)
    part_of = np.append(_BRIGHT_PART, _rings_of_dim_annuli(in_annuli[1:]))
    bins = min(int(in_annuli[part_of != _BRIGHT_PART].sum()) // _COUNTS_PER_BIN, _MOST_BINS)
    if bins < _LEAST_BINS:
        return GoodTimes.of([], [])
    start, stop = visit.halo_times.split(visit.halo_times.duration / bins)

    def bin_of(time: Array) -> Array:
        return np.maximum(np.searchsorted(start, time, side="right") - 1, 0)

    cell = part_of[annulus] * len(start) + bin_of(visit.photons.time)
    counts = np.bincount(cell, minlength=(_RINGS + 1) * len(start)).reshape(_RINGS + 1, -1)
    by_annulus = visit.exposure(edges, start, stop).sum(axis=0)
    exposure = np.array([by_annulus[part_of == part].sum(axis=0) for part in range(_RINGS + 1)])
    rings = _Curves(counts[:_RINGS], exposure[:_RINGS])
    bright = _Curves(counts[_BRIGHT_PART], exposure[_BRIGHT_PART])
    source_bin = bin_of((visit.source.start + visit.source.stop) / 2)
    source = _Curves(*(np.bincount(source_bin, c, len(start)) for c in (visit.source.counts, visit.source.exposure)))

    on_streak = (part_of[annulus] != _BRIGHT_PART) & _on_streak(visit)
    streak = _Curves(np.bincount(cell[on_streak] % len(start), minlength=len(start)), rings.exposure.sum(axis=0))

    flaring = _flaring_bins(rings, bright, source, streak)
    if source.counts.sum() > rings.counts.sum():
        # So bright a source lifts the whole field as it rises. A flare on top of that shows only against that light.
        flaring |= _flaring_bins(*(_following(curves, source, ~flaring) for curves in (rings, bright, source, streak)))
    return GoodTimes.of(start[flaring], stop[flaring])


def _flaring_bins(rings: _Curves, bright: _Curves, source: _Curves, streak: _Curves) -> Array:
    """Each flare, with one more bin on either side."""
    sigma = _sigmas_above_quiet(rings)
    quiet = sigma < _QUIET_SIGMAS
    flaring = np.zeros(len(sigma), dtype=bool)
    for first, last in _runs(sigma > _RAISED_SIGMAS):
        run = slice(first, last)
        if _is_flare(run, quiet, rings, bright, source) and not _is_streaks(run, quiet, rings, streak):
            flaring[max(first - 1, 0) : last + 1] = True
    return flaring


def _following(curves: _Curves, source: _Curves, usable: Array) -> _Curves:
    """With each bin's exposure scaled up by the counts that the source adds then, by a line through the `usable` bins.

    None is scaled down, since an echo can keep the field bright after the source has faded.
    """
    counts, exposure = (np.atleast_2d(values).sum(axis=0) for values in (curves.counts, curves.exposure))
    seen = source.exposure > 0
    level = np.divide(source.counts, source.exposure, out=np.zeros(len(seen)), where=seen)
    usable = usable & seen & (exposure > 0)
    if np.count_nonzero(usable) < _LEAST_BINS or not np.ptp(level[usable]):
        return curves
    slope, steady = np.polyfit(level[usable], counts[usable] / exposure[usable], 1, w=np.sqrt(exposure[usable]))
    if slope <= 0:
        return curves
    level = np.where(seen, level, level.max())  # it may have been that bright when it was not seen
    usual = np.median(level[usable])
    scale = (slope * np.maximum(level, usual) + max(steady, 0)) / (slope * usual + max(steady, 0) + 1e-300)
    return _Curves(curves.counts, curves.exposure * scale)


def _on_streak(visit: Visit) -> Array:
    photons, line = visit.photons, visit.streak_line
    if line is None:
        return np.zeros(len(photons), dtype=bool)
    across = np.abs(np.sin(photons.azimuth - np.float32(line.azimuth)))
    return across * photons.radius < _STREAK_WIDTHS * line.width + _ROLL_ERROR * photons.radius


def _is_streaks(run: slice, quiet: Array, rings: _Curves, streak: _Curves) -> bool:
    """Whether much of the excess lies on the readout streak, which crosses every ring and follows the source."""
    in_field, on_streak = (np.sum(np.subtract(*part.seen_and_usual(run, quiet))) for part in (rings, streak))
    return bool(on_streak > _STREAKS_SHARE * in_field)


def _sigmas_above_quiet(rings: _Curves) -> Array:
    """Of the rings together, in each bin."""
    total, exposure = rings.counts.sum(axis=0), np.maximum(rings.exposure.sum(axis=0), 1e-30)
    quiet = np.ones(len(total), dtype=bool)
    for _ in range(4):
        level = np.median(total[quiet] / exposure[quiet]) * exposure
        sigma: Array = 2 * (np.sqrt(total + _ANSCOMBE) - np.sqrt(level + _ANSCOMBE))
        quiet = sigma < _QUIET_SIGMAS
    return sigma


def _runs(raised: Array) -> list[tuple[int, int]]:
    """The start and end of each run of raised bins. A brief dip, which noise leaves in a slow rise, ends none."""
    runs: list[tuple[int, int]] = []
    for first, last in np.flatnonzero(np.diff(np.concatenate([[0], raised, [0]]))).reshape(-1, 2).tolist():
        while runs and first - runs[-1][1] <= _BRIEF_DIP * min(last - first, runs[-1][1] - runs[-1][0]):
            first = runs.pop()[0]
        runs.append((first, last))
    return runs


def _is_flare(run: slice, quiet: Array, rings: _Curves, bright: _Curves, source: _Curves) -> bool:
    """Whether a run of raised bins is significant, and is not the source's own light."""
    nearby = _quiet_bins_around(quiet, run.start, run.stop)
    seen, usual = rings.seen_and_usual(run, nearby)
    rise = seen.sum() / max(usual.sum(), 1e-30) - 1
    bar = _SIGMA + _SIGMAS_PER_ROOT_BIN * np.sqrt(run.stop - run.start)
    if 2 * (np.sqrt(seen.sum()) - np.sqrt(usual.sum())) < bar or rise < _LEAST_RISE:
        return False

    source_seen, source_usual = source.seen_and_usual(run, quiet)
    source_up = source_seen - source_usual > max(rise * source_usual, _SOURCE_SIGMAS * np.sqrt(source_usual))
    bright_seen, bright_usual = bright.seen_and_usual(run, nearby)
    even_share = (seen - usual).sum() * bright.exposure[run].sum() / rings.exposure[:, run].sum()
    beyond_even = _UNEVEN * even_share + _SOURCE_SIGMAS * np.sqrt(bright_seen)
    halo_up = bright_seen - bright_usual > max(rise * bright_usual / 2, beyond_even)
    return _is_even(seen - usual, seen) and _is_widespread(seen, usual) and not (source_up or halo_up)


def _rings_of_dim_annuli(counts: Array) -> Array:
    """The ring to which each annulus of equal area belongs, or `_BRIGHT_PART` for one that the halo lights up.

    A flare shows best where the sky is dim, and a bright echo that moves or fades would be mistaken for one.
    """
    dim_level = np.quantile(counts[counts > 0], _DIM_QUANTILE) if counts.any() else 0.0
    is_dim = counts <= _BRIGHT * dim_level + _NOISE_SIGMAS * np.sqrt(_BRIGHT * dim_level)
    return np.where(is_dim, (np.cumsum(is_dim) - 1) * _RINGS // is_dim.sum(), _BRIGHT_PART)


def _quiet_bins_around(quiet: Array, first: int, last: int) -> Array:
    """The nearest ones, which set a run's usual level. An echo that creeps across the field has raised them too."""
    others = np.flatnonzero(quiet)
    others = others[(others < first) | (others >= last)]
    distance = np.maximum(first - others, others + 1 - last)
    return others[np.argsort(distance, kind="stable")[: max(_NEARBY_BINS, 2 * (last - first))]]


def _is_widespread(seen: Array, usual: Array) -> bool:
    """Whether the field is still up without the ring that rose most."""
    others = np.argsort(seen - usual)[:-1]
    return bool(2 * (np.sqrt(seen[others].sum()) - np.sqrt(usual[others].sum())) > _WIDESPREAD_SIGMAS)


def _is_even(excess: Array, variance: Array) -> bool:
    """Whether each ring has its share of the excess to a factor of two, allowing for noise."""
    share, noise = excess.mean(), _NOISE_SIGMAS * np.sqrt(variance)
    return bool(np.all((excess + noise > share / 2) & (excess - noise < share * _UNEVEN)))
