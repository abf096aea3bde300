"""The bright spots of an image of photons, each with the brightest sky that touches it.

A point source far outshines all that touches it. A ring, a streak or the PSF's wings do not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xscatter.units import Array

_TOUCHING = [(down, across) for down in range(-2, 3) for across in range(-2, 3) if 2 in (abs(down), abs(across))]
"""Every square that touches one without overlapping it, so that a thin line cannot pass between two of them."""
_MARGIN = 4
"""Pixels beyond the farthest photon, so that every square with counts has all its neighbours."""


@dataclass(frozen=True, eq=False)
class Squares:
    """Overlapping squares of two pixels a side."""

    west: Array
    north: Array
    counts: Array
    around: Array
    """The most counts in any square that touches it."""


def bright_squares(west: Array, north: Array, pixel: float, reach: float, least: float) -> Squares:
    """Those with over `least` counts. Lengths are in arcsec, and no photon is beyond `reach`."""
    half = int(reach / pixel) + _MARGIN
    column, row = ((side / pixel + half).astype(int) for side in (west, north))
    image = np.bincount(row * 2 * half + column, minlength=4 * half * half).reshape(2 * half, -1)
    square = image[1:, 1:] + image[:-1, 1:] + image[1:, :-1] + image[:-1, :-1]
    rows, columns = np.nonzero(square > least)
    return Squares(
        west=(columns + 1 - half) * pixel,
        north=(rows + 1 - half) * pixel,
        counts=square[rows, columns],
        around=np.max([square[rows + down, columns + across] for down, across in _TOUCHING], axis=0),
    )
