"""A quick look for bright point sources that no mask took out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from xscatter.data.halo import Visit
from xscatter.data.squares import bright_squares

_LEAST_SHARE = 0.05
"""Of the counts at its radius. A fainter source cannot mimic an echo there."""
_MOST_CELLS = 1500
"""From the source to the edge. A larger image would take more memory than the rest of the reduction."""
_CONTRAST = 0.5
"""The excess that a source needs over its brightest surroundings: this share of them,"""
_SIGMAS = 5
"""and this many times their noise,"""
_LEAST_EXCESS = 12
"""and this many counts, so that chance clumps in an empty field do not pass."""


def unmasked_sources(visits: Sequence[Visit], cell: float) -> list[tuple[float, float]]:
    """Arcsec west and north of each compact excess that matters to its annulus."""
    radius = np.concatenate([visit.photons.radius for visit in visits])
    azimuth = np.concatenate([visit.photons.azimuth for visit in visits])
    reach = float(radius.max(initial=0))
    if reach / cell > _MOST_CELLS:
        return []
    squares = bright_squares(radius * np.cos(azimuth), radius * np.sin(azimuth), cell, reach, least=_LEAST_EXCESS)
    excess = squares.counts - squares.around
    bright = excess > _CONTRAST * squares.around + _SIGMAS * np.sqrt(squares.around) + _LEAST_EXCESS
    found: list[tuple[float, float]] = []
    ring_counts = np.bincount((radius / cell).astype(int))
    for index in sorted(np.flatnonzero(bright), key=lambda index: -excess[index]):
        west, north = squares.west[index], squares.north[index]
        ring = round(np.hypot(west, north) / cell)
        matters = excess[index] > _LEAST_SHARE * ring_counts[max(ring - 1, 0) : ring + 1].sum()
        if matters and all(np.hypot(west - x, north - y) > 2 * cell for x, y in [(0.0, 0.0), *found]):
            found.append((float(west), float(north)))
    return found
