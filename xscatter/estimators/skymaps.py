"""Each cloud's column on the sky, from the photons themselves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xscatter.inference.optimise import Fit
from xscatter.likelihood.cells import FINEST_SECTORS, usable_shares
from xscatter.likelihood.dust import pattern_basis
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.response import cloud_counts
from xscatter.units import Array

_PIXELS = 96
_SIGNAL_TO_NOISE = 5.0
"""Each map is smoothed until a typical beam has this."""
_LEAST_WEIGHT = 0.04
"""Of a typical pixel's. Sky with less was hardly crossed by the cloud's echo, and is blank."""


@dataclass(frozen=True, eq=False)
class CloudMap:
    """Rows run north and columns west, from -`reach` to `reach` arcsec about the halo's centre."""

    brightness: Array
    """The cloud's column as a fraction of its mean. NaN where its echo did not pass."""
    reach: float
    beam: float
    """The sigma in arcsec of the Gaussian with which it was smoothed."""


def cloud_map(fit: Fit, cloud: Cloud, reach: float | None = None) -> CloudMap:
    """Each photon counts by the share of its cell's light that is this cloud's, which is the best linear estimate."""
    from scipy import ndimage

    cells, total = fit.model.cells, fit.likelihood.prediction.total + 1e-30
    own = cloud_counts(fit.model, fit.parameters, cloud)
    by_annulus = np.cumsum(own.sum(axis=(0, 1, 2)))
    reach = reach or float(cells.edges[min(np.searchsorted(by_annulus, 0.995 * by_annulus[-1]) + 2, len(by_annulus))])
    pattern = np.exp(cloud.pattern @ pattern_basis(cells.azimuth, len(cloud.pattern)))
    even = own * (pattern.mean() / pattern)[:, None, None]
    weight = even / (total - own + even)

    # Sums over pixels of the weights of all photons, of what the rest would give, and of what an even cloud would.
    radius = cells.photon_radius
    west, north = radius * np.cos(cells.photon_azimuth), radius * np.sin(cells.photon_azimuth)
    limits = np.linspace(-reach, reach, _PIXELS + 1)
    seen = np.histogram2d(north, west, [limits, limits], weights=weight.ravel()[cells.photon_cell])[0]
    rest, response = (_on_sky(fit, weight * part, reach) for part in (total - own, even))

    crossed = response > _LEAST_WEIGHT * np.sum(response**2) / response.sum()
    typical = np.median(response[crossed]) if crossed.any() else 1.0
    sigma = float(np.clip(_SIGNAL_TO_NOISE / np.sqrt(4 * np.pi * typical), 0.7, _PIXELS / 10))
    excess, response = (ndimage.gaussian_filter(image, sigma, mode="constant") for image in (seen - rest, response))
    brightness = np.where(crossed, excess / np.maximum(response, 1e-300), np.nan)
    return CloudMap(brightness=brightness, reach=reach, beam=sigma * 2 * reach / _PIXELS)


def _on_sky(fit: Fit, values: Array, reach: float) -> Array:
    """Share each cell's value among the pixels that it covers, by the usable area in each direction."""
    cells, fine = fit.model.cells, 4 * _PIXELS
    grid = cells.grid
    polar = np.zeros((FINEST_SECTORS, len(cells.radius)))
    for index, visit in enumerate(grid.visits):
        shares = usable_shares(grid, visit).reshape(grid.sectors, -1, len(cells.radius))
        within = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        polar += (within * values[:, :, cells.visit == index].sum(axis=(0, 2))[:, None]).reshape(polar.shape)
    # Averaging over a point's own width of radius keeps a ring narrower than that from being missed.
    enclosed = np.column_stack([np.zeros(FINEST_SECTORS), np.cumsum(polar, axis=1)])
    step = 2 * reach / fine
    north, west = (np.indices((fine, fine)) + 0.5) * step - reach
    radius = np.hypot(west, north)
    sector = np.floor(np.arctan2(north, west) * (FINEST_SECTORS / (2 * np.pi))).astype(int) % FINEST_SECTORS
    image = np.zeros((fine, fine))
    for number, row in enumerate(enclosed):
        here = radius[sector == number]
        gathered = np.interp(here + step, cells.edges, row) - np.interp(here - step, cells.edges, row)
        image[sector == number] = gathered * step * FINEST_SECTORS / (4 * np.pi * here)
    return image.reshape(_PIXELS, 4, _PIXELS, 4).sum(axis=(1, 3))
