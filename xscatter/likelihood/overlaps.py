"""How much of a cloud each cell sees, in compiled loops. `dust.cloud_share` is their plain version."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xscatter.compiled import compiled
from xscatter.likelihood.elementary import exp
from xscatter.units import Array

WHOLE, BY_CENTRE, BY_THICKNESS, FIRST_OWN = range(4)
"""Rows of a cloud's overlap, and of its derivatives by its centre, by ln(thickness) and by its profile's parameters."""
SPARE_ROWS = 3
"""After those, as room for one slab's."""
_NARROW_CELL = 0.6
"""In sigmas. A series gives the share of a cell no wider than this to each side, to 3 parts in 10⁴ of the peak."""
_NODES_PER_SIGMA, _LAST_SIGMA = 32, 9
_SIGMAS = np.arange(-_LAST_SIGMA * _NODES_PER_SIGMA, _LAST_SIGMA * _NODES_PER_SIGMA + 1) / _NODES_PER_SIGMA
_BELOW = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in _SIGMAS])
_DENSITY = np.exp(-(_SIGMAS**2) / 2) / math.sqrt(2 * math.pi)
"""A unit Gaussian's integral and height at `_SIGMAS`."""


class Places(NamedTuple):
    """The fields of `dust.Geometry`, and the source's `log_square_ratio`."""

    log_distance: Array
    delay_span: Array
    annulus_span: Array
    blur_variance: Array
    log_square_ratio: Array


class Profile(NamedTuple):
    """The run with depth of the clouds in one call."""

    slabs: Array
    """As `shapes.slabs` gives them."""
    derivatives: Array
    """Of those, by each of the profile's own parameters."""
    first_row: int
    """Of the derivatives of the response by those parameters."""


@compiled(inline=True)
def _normal(z: float) -> tuple[float, float]:
    """A unit Gaussian's integral up to z, and its height there, to 10⁻¹⁰: by Taylor's series from the nearest node."""
    if not abs(z) < _LAST_SIGMA:
        return (1.0 if z > 0 else 0.0), 0.0
    node = min(max(int((z + _LAST_SIGMA) * _NODES_PER_SIGMA + 0.5), 0), len(_SIGMAS) - 1)
    at = _SIGMAS[node]
    step, square = z - at, at * at
    first, second, third, fourth = -at, (square - 1) / 2, at * (3 - square) / 6, (3 + square * (square - 6)) / 24
    height = 1 + step * (first + step * (second + step * (third + step * fourth)))
    area = step * (1 + step * (first / 2 + step * (second / 3 + step * (third / 4 + step * fourth / 5))))
    return _BELOW[node] + _DENSITY[node] * area, _DENSITY[node] * height


@compiled(inline=True)
def _is_narrow(bin_half: float, annulus_half: float, variance: float) -> bool:
    return max(bin_half, annulus_half) ** 2 < _NARROW_CELL**2 * variance


@compiled(inline=True)
def _narrow_overlap(offset: float, bin_half: float, annulus_half: float, variance: float) -> tuple[float, float, float]:
    """`_exact_overlap` by Edgeworth's series. Narrow boxes only widen a Gaussian, and flatten its top a little."""
    inverse = 1 / (variance + (bin_half**2 + annulus_half**2) / 3)
    z2 = offset**2 * inverse
    plain = 4 * bin_half * annulus_half * math.sqrt(inverse / (2 * math.pi)) * exp(-z2 / 2)
    flattening = (bin_half**4 + annulus_half**4) * inverse**2 / 180
    return (
        plain * (1 - flattening * (3 + z2 * (z2 - 6))),
        plain * (1 - flattening * (15 + z2 * (z2 - 10))) * offset * inverse,
        plain * (z2 - 1 - flattening * (z2 * (45 + z2 * (z2 - 15)) - 15)) * inverse / 2,
    )


@compiled
def _exact_overlap(offset: float, bin_half: float, annulus_half: float, variance: float) -> tuple[float, float, float]:
    """A Gaussian integrated over two boxes, with its derivatives by its centre and by its variance."""
    sigma = math.sqrt(variance)
    share = by_shift = by_sigma = 0.0
    for first in (-1.0, 1.0):
        for second in (-1.0, 1.0):
            z = (first * bin_half + second * annulus_half - abs(offset)) / sigma
            below, density = _normal(z)
            share += first * second * sigma * (z * below + density)
            by_shift += first * second * below
            by_sigma += first * second * density
    return max(share, 0.0), by_shift if offset > 0 else -by_shift, by_sigma / (2 * sigma)


@compiled
def fill_overlaps(
    profile: Profile, places: Places, thickness: Array, offset: Array, delay: int, annuli: range, found: Array
) -> None:
    """Fill `found` for one bin of delay, whose annuli imply distances that are `offset` from the cloud's centre."""
    bin_half, slab_row = places.delay_span[delay] / 2, len(found) - SPARE_ROWS
    overlap, by_depth, by_variance = found[slab_row], found[slab_row + 1], found[slab_row + 2]
    for row in range(slab_row):
        for at in annuli:
            found[row, at] = 0
    for slab in range(profile.slabs.shape[1]):
        weight, depth, spread = profile.slabs[0, slab], profile.slabs[1, slab], profile.slabs[2, slab]
        for at in annuli:  # in all of them, which lets the processor take several at once
            variance = thickness[at] ** 2 * spread + places.blur_variance[delay, at]
            away, annulus_half = offset[at] - thickness[at] * depth, places.annulus_span[at] / 2
            overlap[at], by_depth[at], by_variance[at] = _narrow_overlap(away, bin_half, annulus_half, variance)
        for at in annuli:
            variance = thickness[at] ** 2 * spread + places.blur_variance[delay, at]
            away, annulus_half = offset[at] - thickness[at] * depth, places.annulus_span[at] / 2
            if not _is_narrow(bin_half, annulus_half, variance):
                overlap[at], by_depth[at], by_variance[at] = _exact_overlap(away, bin_half, annulus_half, variance)
        for at in annuli:
            found[WHOLE, at] += weight * overlap[at]
            found[BY_CENTRE, at] += weight * by_depth[at]
        for at in annuli:
            found[BY_THICKNESS, at] += (
                weight * thickness[at] * (by_depth[at] * depth + 2 * by_variance[at] * thickness[at] * spread)
            )
        for own in range(len(profile.derivatives)):
            heavier, deeper, wider = profile.derivatives[own, :, slab]
            for at in annuli:
                moved = by_depth[at] * deeper + by_variance[at] * thickness[at] * wider
                found[FIRST_OWN + own, at] += overlap[at] * heavier + weight * thickness[at] * moved
