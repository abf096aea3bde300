"""The compiled loops that give the dust's response with its derivatives. `predict` is their plain version.

They work on a *line*, which is one sector and one bin of delay. Each step is a short loop of its own over the line's
annuli, with `at` as the annulus, so that the processor can take several at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xscatter.compiled import compiled
from xscatter.likelihood.elementary import exp, log
from xscatter.likelihood.overlaps import (
    BY_CENTRE,
    BY_THICKNESS,
    FIRST_OWN,
    SPARE_ROWS,
    WHOLE,
    Places,
    Profile,
    fill_overlaps,
)
from xscatter.units import Array

CLOUD_ROWS = 5
"""A cloud's response, and its derivatives by ln(distance), ln(thickness), and the slope and bend of its fading."""
_EDGE = 1e-9
"""In steps of a table. A position stays this far inside its end."""
_NEGLIGIBLE_SIGMAS = 5.0


class Optics(NamedTuple):
    """What `scattering.brightness` needs, as plain arrays."""

    table: Array
    basis: Array
    knots: Array
    """For each band and step in angle, the first knot of `basis` that counts there, and one past the last."""
    first_log_angle: float
    log_angle_step: float
    log_radius: Array
    inverse_source_distance: float


class Clouds(NamedTuple):
    """The first axis of each is the clouds."""

    centre: Array
    """In ln(effective distance), by sector and annulus."""
    thickness: Array
    """By annulus."""
    log_column: Array
    """By sector."""
    fading: Array
    gain: Array
    """The factor for light that scatters again in the same cloud, by sector, band and annulus."""


class Sums(NamedTuple):
    """What the loops add to. Each is laid out by band, sector, delay and annulus."""

    total: Array
    rows: Array
    """Derivatives, in single precision. Their own axis follows the sector's."""
    first_phase_row: int = -1
    source_distance_row: int = -1
    """Either is negative if that derivative is not wanted."""


class _Line(NamedTuple):
    """The dust that each annulus of a line sees, and what `_scatter` finds of it."""

    column: Array
    log_distance: Array
    outward: Array
    """How far outside the annulus it lies, in ln(radius)."""
    way: Array
    log_stretch: Array
    """Its share of the way to the source, x, and ln(1 / (1 - x))."""
    position: Array
    """Along the table of the phase function, in that table's steps."""
    brightness: Array
    by_radius: Array
    """By band: the brightness of a unit column, and the logarithmic slope of the phase function."""


class _Ring(NamedTuple):
    """What else is known of one cloud in each annulus of a line."""

    offset: Array
    """Of the ln(distance) that the cell implies, from the cloud's centre."""
    overlaps: Array
    """As `fill_overlaps` leaves them."""
    scale: Array
    """The column per unit of overlap."""
    shrink: Array
    """A cell sees dust that is this share of the way from the cloud's mean distance to the one that it implies."""
    in_radius: Array
    """How far that dust lies outside the annulus in ln(radius), per unit of the rest of that way."""
    moved: Array
    """The change of its light with the cloud's ln(distance), for a fixed column and a unit brightness."""


class _Moments(NamedTuple):
    """Of a cloud's profile, in its thicknesses."""

    mean: float
    variance: float
    farthest: float
    widest: float
    """These two are the greatest offset and the greatest variance of any slab."""


class _Column(NamedTuple):
    """One cloud's in one sector."""

    log_column: float
    slope: float
    bend: float


class _Wanted(NamedTuple):
    """Where one cloud's derivatives go."""

    first_row: int
    rows: int
    """How many of its `CLOUD_ROWS`: 1, 2 or all."""
    first_own_row: int
    """Of those by its profile's own parameters."""


@compiled
def _empty_line(bands: int, annuli: int) -> _Line:
    rows, by_band = np.zeros((6, annuli)), np.zeros((2, bands, annuli))
    return _Line(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], by_band[0], by_band[1])


@compiled
def _empty_ring(profile: Profile, annuli: int) -> _Ring:
    rows, overlaps = np.zeros((5, annuli)), np.zeros((FIRST_OWN + len(profile.derivatives) + SPARE_ROWS, annuli))
    return _Ring(rows[0], overlaps, rows[1], rows[2], rows[3], rows[4])


@compiled(inline=True)
def _unsigned(first: int, stop: int) -> range:
    """Indices that cannot be negative spare a loop the test for that."""
    return range(np.uint64(first), np.uint64(stop))


@compiled
def _scatter(optics: Optics, sums: Sums, line: _Line, gain: Array, sector: int, delay: int, annuli: range) -> None:
    """Add the light of a line's dust to the sums. `gain` is a factor by band and annulus."""
    table, last, one = optics.table, optics.table.shape[1] - 1, np.uint32(1)
    for at in annuli:
        ratio = exp(line.log_distance[at]) * optics.inverse_source_distance
        line.way[at], line.log_stretch[at] = ratio / (1 + ratio), log(1 + ratio)
    for at in annuli:
        log_angle = optics.log_radius[at] + line.outward[at] + line.log_stretch[at]
        line.position[at] = min(max((log_angle - optics.first_log_angle) / optics.log_angle_step, 0), last - _EDGE)
    for band in range(len(table)):
        for at in annuli:
            position = line.position[at]
            left = min(np.uint32(position), np.uint32(last - 1))  # even if the position is NaN
            rise = table[band, left + one] - table[band, left]
            line.brightness[band, at] = table[band, left] + (position - left) * rise  # its logarithm, so far
            line.by_radius[band, at] = (0 < position < last - _EDGE) * rise / optics.log_angle_step
        for at in annuli:
            brightness = gain[band, at] * exp(line.brightness[band, at] + 2 * line.log_stretch[at])
            line.brightness[band, at] = brightness
            sums.total[band, sector, delay, at] += line.column[at] * brightness
        if sums.source_distance_row >= 0:
            for at in annuli:
                light, by_distance = (
                    line.column[at] * line.brightness[band, at],
                    (2 + line.by_radius[band, at]) * line.way[at],
                )
                sums.rows[band, sector, sums.source_distance_row, delay, at] -= light * by_distance
        if sums.first_phase_row >= 0:
            for at in annuli:
                left = min(np.uint32(line.position[at]), np.uint32(last - 1))
                right, light = line.position[at] - left, line.column[at] * line.brightness[band, at]
                for knot in _unsigned(optics.knots[band, left, 0], optics.knots[band, left, 1]):
                    weight = (1 - right) * optics.basis[band, left, knot] + right * optics.basis[band, left + one, knot]
                    sums.rows[band, sector, np.uint64(sums.first_phase_row) + knot, delay, at] += light * weight


@compiled
def add_haze(optics: Optics, sums: Sums, column: Array, log_distance: Array) -> None:
    """To the first sector."""
    delays, annuli = column.shape
    line, gain = _empty_line(len(optics.table), annuli), np.ones((len(optics.table), annuli))
    for delay in range(delays):
        for at in range(annuli):
            line.column[at], line.log_distance[at] = column[delay, at], log_distance[delay, at]
        _scatter(optics, sums, line, gain, 0, delay, _unsigned(0, annuli))


@compiled
def add_clouds(
    optics: Optics,
    sums: Sums,
    places: Places,
    clouds: Clouds,
    profile: Profile,
    first_row: int,
    rows_each: int,
    share: int,
    shares: int,
) -> None:
    """To one `share` of the delays, which are dealt out in turn.

    Each cloud also fills the first `rows_each` of its `CLOUD_ROWS`, one cloud after another from `first_row`.
    """
    count, moments = len(places.annulus_span), _moments_of(profile)
    line, ring, is_lit = _empty_line(len(optics.table), count), _empty_ring(profile, count), np.empty(count, np.bool_)
    for cloud, sector in np.ndindex(clouds.log_column.shape):
        thickness, gain = clouds.thickness[cloud], clouds.gain[cloud, sector]
        wanted = _Wanted(first_row + cloud * rows_each, rows_each, profile.first_row)
        column = _Column(float(clouds.log_column[cloud, sector]), clouds.fading[cloud, 0], clouds.fading[cloud, 1])
        for delay in range(share, len(places.delay_span), shares):
            for at in range(count):
                ring.offset[at] = places.log_distance[delay, at] - clouds.centre[cloud, sector, at]
                reach = (places.delay_span[delay] + places.annulus_span[at]) / 2 + thickness[at] * moments.farthest
                variance = thickness[at] ** 2 * moments.widest + places.blur_variance[delay, at]
                is_lit[at] = max(abs(ring.offset[at]) - reach, 0.0) ** 2 <= _NEGLIGIBLE_SIGMAS**2 * variance
            first, stop = _next_run(is_lit, 0)
            while first < stop:
                annuli = _unsigned(first, stop)
                fill_overlaps(profile, places, thickness, ring.offset, delay, annuli, ring.overlaps)
                _place_dust(line, ring, places, moments, thickness, column, delay, annuli)
                _scatter(optics, sums, line, gain, sector, delay, annuli)
                if rows_each:
                    _fill_rows(sums.rows, line, ring, places, moments, thickness, wanted, sector, delay, annuli)
                first, stop = _next_run(is_lit, stop)


@compiled
def _moments_of(profile: Profile) -> _Moments:
    mean = mean_square = farthest = widest = 0.0
    for slab in range(profile.slabs.shape[1]):
        weight, place, variance = profile.slabs[0, slab], profile.slabs[1, slab], profile.slabs[2, slab]
        mean, mean_square = mean + weight * place, mean_square + weight * (place**2 + variance)
        farthest, widest = max(farthest, abs(place)), max(widest, variance)
    return _Moments(mean, mean_square - mean**2, farthest, widest)


@compiled(inline=True)
def _next_run(is_lit: Array, first: int) -> tuple[int, int]:
    """The ends of the next stretch of lit annuli. They are equal if there is none."""
    while first < len(is_lit) and not is_lit[first]:
        first += 1
    stop = first
    while stop < len(is_lit) and is_lit[stop]:
        stop += 1
    return first, stop


@compiled
def _place_dust(
    line: _Line,
    ring: _Ring,
    places: Places,
    moments: _Moments,
    thickness: Array,
    column: _Column,
    delay: int,
    annuli: range,
) -> None:
    """Fill in a line's dust from a ring's overlaps."""
    (log_column, slope, bend), from_delay = column, places.delay_span[delay] ** 2 / 12
    for at in annuli:
        log_ratio = places.log_square_ratio[delay, at]
        ring.scale[at] = exp(log_column + (slope + bend * log_ratio) * log_ratio) / places.annulus_span[at]
        line.column[at] = ring.scale[at] * ring.overlaps[WHOLE, at]
    for at in annuli:
        spread = thickness[at] ** 2 * moments.variance
        unexplained = places.blur_variance[delay, at] + from_delay + places.annulus_span[at] ** 2 / 12
        ring.shrink[at], ring.in_radius[at] = spread / (spread + unexplained), (1 - from_delay / unexplained) / 2
    for at in annuli:
        nearer = (ring.offset[at] - thickness[at] * moments.mean) * (1 - ring.shrink[at])
        line.log_distance[at], line.outward[at] = places.log_distance[delay, at] - nearer, ring.in_radius[at] * nearer


@compiled
def _fill_rows(
    rows: Array,
    line: _Line,
    ring: _Ring,
    places: Places,
    moments: _Moments,
    thickness: Array,
    wanted: _Wanted,
    sector: int,
    delay: int,
    annuli: range,
) -> None:
    """One cloud's derivatives, once its line has been scattered."""
    row, count, own_row = wanted
    for band in range(len(rows)):
        brightness = line.brightness[band]
        for at in annuli:
            rows[band, sector, row, delay, at] = brightness[at] * line.column[at]
        if count == 1:
            continue
        for at in annuli:
            slope = (2 + line.by_radius[band, at]) * line.way[at] - ring.in_radius[at] * line.by_radius[band, at]
            ring.moved[at] = line.column[at] * slope * (1 - ring.shrink[at])
        for at in annuli:
            rows[band, sector, row + 1, delay, at] = brightness[at] * (
                ring.scale[at] * ring.overlaps[BY_CENTRE, at] + ring.moved[at]
            )
        if count == 2:
            continue
        for at in annuli:
            mean = thickness[at] * moments.mean
            moved = ring.moved[at] * (2 * ring.shrink[at] * (ring.offset[at] - mean) + mean)
            rows[band, sector, row + 2, delay, at] = brightness[at] * (
                ring.scale[at] * ring.overlaps[BY_THICKNESS, at] + moved
            )
        for at in annuli:
            light, log_ratio = brightness[at] * line.column[at], places.log_square_ratio[delay, at]
            rows[band, sector, row + 3, delay, at], rows[band, sector, row + 4, delay, at] = (
                light * log_ratio,
                light * log_ratio**2,
            )
        for own in range(len(ring.overlaps) - FIRST_OWN - SPARE_ROWS):
            for at in annuli:
                rows[band, sector, own_row + own, delay, at] = (
                    brightness[at] * ring.scale[at] * ring.overlaps[FIRST_OWN + own, at]
                )
