"""The compiled loops that work on rows of derivatives, where numpy would be slow or would waste their zeros."""

from __future__ import annotations

from xscatter.compiled import compiled
from xscatter.units import Array


@compiled
def blur_rings(
    rings: Array, chosen: Array, matrices: Array, matrix_of: Array, weight: Array, out: Array, share: int, shares: int
) -> None:
    """`Blur.applied` to the `chosen` rows of slices and annuli, times a weight, in one `share` of the slices.

    Most of each row is empty, and is skipped.
    """
    annuli = rings.shape[2]
    for one in range(share, rings.shape[1], shares):
        for row in chosen:
            sharp, blurred = rings[row, one], out[row, one]
            if matrix_of[one] < 0:
                for annulus in range(annuli):
                    blurred[annulus] = sharp[annulus] * weight[one, annulus]
                continue
            matrix = matrices[matrix_of[one]]
            for annulus in range(annuli):
                blurred[annulus] = 0
            for first in range(0, annuli - annuli % 4, 4):  # four at a time, which spares most of the writing
                a, b, c, d = sharp[first], sharp[first + 1], sharp[first + 2], sharp[first + 3]
                if a or b or c or d:
                    for annulus in range(annuli):
                        near = a * matrix[first, annulus] + b * matrix[first + 1, annulus]
                        blurred[annulus] += near + c * matrix[first + 2, annulus] + d * matrix[first + 3, annulus]
            for first in range(annuli - annuli % 4, annuli):
                for annulus in range(annuli if sharp[first] else 0):
                    blurred[annulus] += sharp[first] * matrix[first, annulus]
            for annulus in range(annuli):
                blurred[annulus] *= weight[one, annulus]


@compiled
def light_by_node(starts: Array, delays: Array, shares: Array, response: Array, weight: Array, out: Array) -> None:
    """A sparse matrix of compressed rows, one for each node and slice, times a response and a weight on each cell."""
    nodes, slices, annuli = out.shape
    for node in range(nodes):
        for one in range(slices):
            for annulus in range(annuli):
                out[node, one, annulus] = 0
            for entry in range(starts[node * slices + one], starts[node * slices + one + 1]):
                share, delay = shares[entry], delays[entry]
                for annulus in range(annuli):
                    out[node, one, annulus] += share * response[delay, annulus] * weight[one, annulus]


@compiled
def add_widening(by_change: Array, ring: Array, again: Array, slopes: Array, changes: Array) -> None:
    """Add how some `changes` brighten one cloud's ring, of which the share `again` has scattered more than once.

    `by_change` is laid out as `Sums.rows`, and `slopes` by change, band and annulus.
    """
    bands, sectors, delays, annuli = ring.shape
    for band in range(bands):
        for sector in range(sectors):
            for delay in range(delays):
                for annulus in range(annuli):
                    if ring[band, sector, delay, annulus] != 0:
                        light = ring[band, sector, delay, annulus] * again[band, sector, annulus]
                        for change in changes:
                            by_change[band, sector, change, delay, annulus] += light * slopes[change, band, annulus]


@compiled
def add_products(information: Array, products: Array, first: tuple[Array, ...], second: tuple[Array, ...]) -> None:
    """Add the `products` of two sets of rows. Each set has its parameters' slots, their rows, and factors on those."""
    (slots, row, factor), (other_slots, other_row, other_factor) = first, second
    for one in range(len(slots)):
        for other in range(len(other_slots)):
            product = factor[one] * other_factor[other] * products[row[one], other_row[other]]
            information[slots[one], other_slots[other]] += product
