"""Patches of sky that outshine the rest of their circle about the source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from xscatter.likelihood.foreign.polar import PolarMap, radial_sums
from xscatter.units import Array

_REACHES = (2, 5, 11)
"""Of the boxes that are searched, in circles to each side: from a twenty-fourth of the field's radius to a fifth."""
_PEAK_SIGMAS = 5.5
"""Noise does not reach this in one field of a thousand."""
_PEAK_CONTRAST = 2.5
"""Chips of two kinds, or vignetting that no exposure map gave, change the background by less than this factor."""
_SKIRT_SIGMAS, _SKIRT_CONTRAST = 2.0, 1.25
"""A patch reaches out from its peak until it is this faint."""
_SUSPECT_SIGMAS = 3.0
"""Enough for a patch that is known in advance, since no search has to be paid for."""
_DIM_SHARE = 0.4
"""Of each circle. The search starts by taking its dimmest part to be clean."""
_MOSTLY_SEEN = 0.7
"""Of a circle. With less in the field, all that is seen of it may be foreign light."""
_LEAST_CLEAN = 0.1
"""Of a circle. Less cannot give the brightness of the rest."""
_CARRIED_CIRCLES = 15
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Patches:
    floor: Array
    """Counts per second per arcsec² on each circle, away from the patches: the light that is centred on the source."""
    background: float
    """The floor where it is lowest."""
    cells: tuple[Array, ...]
    """For each patch, which cells it covers."""


def find_patches(sky: PolarMap) -> Patches:
    """The floor and the patches depend on each other, so they are found in turn."""
    exposed = sky.exposure > 0
    clean, cells = _dim_side(sky), list[Array]()
    for _ in range(_ROUNDS):
        floor = _floor(sky, clean)
        cells = _bright_patches(sky, floor, clean)
        if not cells:
            break
        clean = exposed & ~np.any(cells, axis=0)
    exposure = sky.exposure.sum(axis=0)
    around = radial_sums(exposure, _CARRIED_CIRCLES)
    broad = radial_sums(floor * exposure, _CARRIED_CIRCLES)[around > 0] / around[around > 0]
    return Patches(floor=floor, background=float(broad.min(initial=floor.max())), cells=tuple(cells))


def brighter_than_the_rest(sky: PolarMap, suspect: Array) -> Array:
    """Those patches of the `suspect` cells that stand above the rest of their circles as much as a patch's skirt."""
    clean = (sky.exposure > 0) & ~suspect
    labels, expected = _connected(suspect), _floor(sky, clean) * sky.exposure
    compared = np.maximum(np.sum(sky.exposure * clean, axis=0), _LEAST_CLEAN * sky.exposure.sum(axis=0))
    counts, mean, exposure = (np.bincount(labels.ravel(), own.ravel()) for own in (sky.counts, expected, sky.exposure))
    beside = np.array([compared[(labels == label).any(axis=0)].sum() for label in range(len(counts))])
    sigmas = _excess_sigmas(counts, mean + 1e-9, exposure / np.maximum(beside, 1e-300))
    return suspect & ((sigmas > _SUSPECT_SIGMAS) & (counts > _SKIRT_CONTRAST * mean))[labels]


def _dim_side(sky: PolarMap) -> Array:
    exposed = sky.exposure > 0
    even = sky.exposure * sky.counts.sum(axis=0) / np.maximum(sky.exposure.sum(axis=0), 1e-300)
    ratio = (sky.box_sums(sky.counts, _REACHES[-1]) + 1) / (sky.box_sums(even, _REACHES[-1]) + 1)
    rank = np.argsort(np.argsort(np.where(exposed, ratio, np.inf), axis=0), axis=0)
    return rank < _DIM_SHARE * exposed.sum(axis=0)


def _floor(sky: PolarMap, clean: Array) -> Array:
    """Where little of a circle is in the field, it is no higher than on the last circles that are mostly seen."""
    counts, exposure = (np.sum(values * clean, axis=0) for values in (sky.counts, sky.exposure))
    own = counts / np.maximum(exposure, 1e-300)
    measured = clean.mean(axis=0) >= _LEAST_CLEAN
    if not measured.any():
        return sky.counts.sum(axis=0) / np.maximum(sky.exposure.sum(axis=0), 1e-300)
    floor = np.interp(sky.circles, sky.circles[measured], own[measured])
    whole = np.flatnonzero(measured & (np.mean(sky.exposure > 0, axis=0) >= _MOSTLY_SEEN))[-_CARRIED_CIRCLES:]
    if len(whole):
        carried = (counts[whole].sum() + 1) / exposure[whole].sum()
        nearby = radial_sums(counts, _REACHES[1]) / np.maximum(radial_sums(exposure, _REACHES[1]), 1e-300)
        beyond = slice(whole[-1] + 1, None)
        floor[beyond] = np.where(measured, np.minimum(nearby, carried), carried)[beyond]
    return floor


def _bright_patches(sky: PolarMap, floor: Array, clean: Array) -> list[Array]:
    """Small boxes come first, and larger ones see only what is left, so that they do not smear a bright patch."""
    found = labels = np.zeros(clean.shape, dtype=bool)
    compared = np.maximum(np.sum(sky.exposure * clean, axis=0), _LEAST_CLEAN * sky.exposure.sum(axis=0))
    for reach in _REACHES:
        parts = (sky.counts, floor * sky.exposure, sky.exposure)
        counts, expected, exposure = (sky.box_sums(values * ~found, reach) for values in parts)
        sigmas = _excess_sigmas(counts, expected, exposure / np.maximum(radial_sums(compared, reach), 1e-300))
        peaks = found | (sigmas > _PEAK_SIGMAS) & (counts > _PEAK_CONTRAST * expected) & (sky.exposure > 0)
        if peaks.any():
            labels = _connected(found | (sigmas > _SKIRT_SIGMAS) & (counts > _SKIRT_CONTRAST * expected))
            found = np.isin(labels, labels[peaks])
    return [labels == label for label in np.unique(labels[found])]


def _excess_sigmas(counts: Array, expected: Array, ratio: Array) -> Array:
    """Li & Ma's significance, where `expected` is `ratio` times the counts of the sky that a box is compared with."""
    ratio = np.maximum(ratio, 1e-9)
    outside = expected / ratio
    alike = np.maximum(counts + outside, 1e-300) / (1 + ratio)
    gain = special.xlogy(counts, counts / (ratio * alike)) + special.xlogy(outside, outside / alike)
    return np.sqrt(2 * np.maximum(gain, 0)) * (counts > expected)


def _connected(cells: Array) -> Array:
    """A number for each group of cells that touch. The last sector touches the first."""
    from scipy import ndimage

    labels = ndimage.label(cells)[0]
    for circle in np.flatnonzero(cells[0] & cells[-1]):
        labels[labels == labels[-1, circle]] = labels[0, circle]
    return labels
