"""What the telescope does: it blurs the echo, and adds light that has no delay."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from xscatter.cores import side_by_side
from xscatter.likelihood.cells import Cells, usable_shares
from xscatter.likelihood.dispersion import FirstOrders
from xscatter.likelihood.parameters import Smooth
from xscatter.likelihood.splines import Spline
from xscatter.models.default_priors import SmoothPrior
from xscatter.physics.psf import PSF_UNKNOWNS, Psf
from xscatter.units import Array

_MOST_GROUPS = 8
"""Observations that follow each other share a background level, so that there are no more levels than this."""
_SAME_WIDTH = 1.3
"""Gaussian PSFs within this factor of the sharpest are taken as one."""
_POINTS_PER_ANNULUS = 2
_LEAST_SECTOR = 0.05
"""Of a whole sector. The area of one with less usable sky is too poorly known to divide the streak's light by."""


@dataclass(frozen=True, eq=False)
class _Mixture:
    """One PSF's blur in radius, as a weighted mean of the blurs of Gaussians."""

    matrices: Array
    weights: Array
    changes: Array
    """As `Psf.gaussian_changes`."""

    def matrix(self, unknowns: Array) -> Array:
        return np.tensordot(self._shares(unknowns).astype(np.float32), self.matrices, 1)

    def derivatives(self, unknowns: Array) -> Array:
        shares = self._shares(unknowns)
        by_unknown = shares * (self.changes - (self.changes @ shares)[:, None])
        return np.tensordot(by_unknown.astype(np.float32), self.matrices, 1)

    def _shares(self, unknowns: Array) -> Array:
        return special.softmax(np.log(self.weights) + unknowns @ self.changes)


@dataclass(frozen=True, eq=False)
class Blur:
    """The PSF, as a Gaussian core that every slice shares and a matrix for the rest."""

    core: float
    """Its sigma in arcsec. It is applied exactly, as a spread in ln(delay)."""
    matrices: Array
    """For each broader PSF, the weights with which each annulus (columns) averages the others."""
    matrix_of: Array
    """The one that each slice has, or -1."""
    mixtures: tuple[_Mixture, ...]
    """What each of the `matrices` is made of."""
    first_orders: FirstOrders | None = None
    """What a grating then adds."""

    @classmethod
    def of(cls, cells: Cells) -> Blur:
        psfs = cells.psfs
        narrowest = np.array([psf.gaussians()[1].min() for psf in psfs])
        sharp = narrowest < _SAME_WIDTH * narrowest.min()
        core = math.sqrt(np.average(narrowest[sharp] ** 2, weights=cells.length[sharp]))
        # A Gaussian's width is measured in each observation, so those that are nearly alike share a matrix.
        kinds = [Psf(float(f"{psf.sigma:.1g}")) if psf.has_gaussian_core else psf for psf in psfs]
        broad = list(
            dict.fromkeys(kind for kind, own in zip(kinds, sharp, strict=True) if not (kind.has_gaussian_core and own))
        )
        mixtures = tuple(_averaging(kind, core, tuple(cells.edges)) for kind in broad)
        calibrated = np.array([mixture.matrix(np.zeros(PSF_UNKNOWNS)) for mixture in mixtures], np.float32)
        return cls(
            core=core,
            matrices=calibrated.reshape(len(broad), len(cells.radius), len(cells.radius)),
            matrix_of=np.array([broad.index(kind) if kind in broad else -1 for kind in kinds]),
            mixtures=mixtures,
        )

    @property
    def unknowns(self) -> int:
        """How many numbers describe what is not known of the PSFs."""
        return PSF_UNKNOWNS * any(mixture.changes.any() for mixture in self.mixtures)

    def at(self, unknowns: Array) -> Blur:
        """With the PSFs' unknowns this many sigmas from their calibrated values."""
        return _changed(self, tuple(unknowns)) if unknowns.any() else self

    def derivatives(self, unknowns: Array, brightness: Array) -> Array:
        """Of `applied` by each of those unknowns, along a new first axis."""
        is_broad = (self.matrix_of >= 0)[:, None]
        by_unknown = zip(*(mixture.derivatives(unknowns) for mixture in self.mixtures), strict=True)
        return np.array([replace(self, matrices=np.array(own)).applied(brightness) * is_broad for own in by_unknown])

    def applied(self, brightness: Array, *, backward: bool = False) -> Array:
        """To an array whose last axes are slices and annuli. `backward` carries weights the other way.

        With a grating, those must follow the bands and sectors, unless the blur is that `in_plane`.
        """
        if not self.first_orders:
            return self._spread(brightness, backward)
        if backward:
            return self._spread(brightness + self.first_orders.of(brightness, backward=True), backward)
        blurred = self._spread(brightness, backward)
        return blurred + self.first_orders.of(blurred)

    def in_plane(self, plane: tuple[int, ...]) -> Blur:
        """For one band and sector."""
        return replace(self, first_orders=self.first_orders.in_plane(plane)) if self.first_orders else self

    @property
    def mixes_annuli(self) -> bool:
        return bool(len(self.matrices) or self.first_orders)

    def _spread(self, brightness: Array, backward: bool) -> Array:
        for index, matrix in enumerate(self.matrices):
            slices, matrix = np.flatnonzero(self.matrix_of == index), matrix.T if backward else matrix
            if len(slices) == brightness.shape[-2]:
                return (brightness.reshape(-1, len(matrix)) @ matrix).reshape(brightness.shape)
            brightness = brightness.copy()
            brightness[..., slices, :] = brightness[..., slices, :] @ matrix
        return brightness


@lru_cache(maxsize=8)
def _changed(blur: Blur, unknowns: tuple[float, ...]) -> Blur:
    """Cached, because every band and sector asks for the same one at each step of a fit."""
    return replace(blur, matrices=np.array([mixture.matrix(np.array(unknowns)) for mixture in blur.mixtures]))


@lru_cache(maxsize=4)
def _averaging(psf: Psf, core: float, edges: tuple[float, ...]) -> _Mixture:
    """A circle blurred by a Gaussian has Rice's profile, and a King profile is a sum of Gaussians.

    The sky inside the first annulus is taken to be as bright as that one. Left out, it would shift a ring near it.
    """
    width = np.repeat(np.diff(edges), _POINTS_PER_ANNULUS)
    within = np.tile((np.arange(_POINTS_PER_ANNULUS) + 0.5) / _POINTS_PER_ANNULUS, len(edges) - 1)
    radius = np.repeat(edges[:-1], _POINTS_PER_ANNULUS) + width * within
    weights, sigmas = psf.gaussians()

    def for_gaussian(sigma: float) -> Array:
        # Counting in annuli, and spreading again within them, has already blurred by a sixth of their width².
        variance = np.maximum(sigma**2 - core**2 - width**2 / 6, (width / 20) ** 2)
        rice = np.exp(-0.5 * (radius[:, None] - radius) ** 2 / variance)
        near = rice > 1e-6
        rice[near] *= special.i0e((radius[:, None] * radius / variance)[near])
        rice = rice * near * (radius * width)[:, None]
        # The share of each blur that falls inside the first annulus: Rice's integral, which is a non-central χ².
        inside, reaches = np.zeros(len(radius)), near[0]
        inside[reaches] = special.chndtr(edges[0] ** 2 / variance[reaches], 2, (radius**2 / variance)[reaches])
        rice *= (1 - inside) / rice.sum(axis=0)
        rice[0] += inside
        by_point = rice.reshape(len(edges) - 1, _POINTS_PER_ANNULUS, -1, _POINTS_PER_ANNULUS)
        return by_point.sum(axis=1).mean(axis=2)

    return _Mixture(np.array(side_by_side(for_gaussian, sigmas), np.float32), weights, psf.gaussian_changes())


@dataclass(frozen=True, eq=False)
class Undelayed:
    """A component with no delay: expected counts of a known form, times a smooth factor."""

    template: Array
    """Counts in each cell, when the factor is 1."""
    group: Array
    """Of each slice."""
    spline: Spline
    basis: Array
    """Of the spline, at each annulus."""

    @classmethod
    def of(cls, cells: Cells, template: Array, prior: SmoothPrior, *, changes: bool) -> Undelayed:
        """If it `changes`, each observation has its own level."""
        visits = len(cells.grid.visits)
        log_radius = np.log(cells.radius)
        spline = Spline(low=log_radius[0], high=log_radius[-1] + 1e-6, spacing=prior.knot_spacing)
        return cls(
            template=np.broadcast_to(template, cells.counts.shape),
            group=cells.visit * min(_MOST_GROUPS, visits) // visits * changes,
            spline=spline,
            basis=spline.basis(log_radius),
        )

    @property
    def groups(self) -> int:
        return int(self.group.max()) + 1

    def counts(self, factor: Smooth) -> Array:
        by_slice = np.exp(factor.level)[:, None, self.group, None]
        by_annulus = np.exp(factor.shape @ self.basis)[:, None, None, :]
        return self.template * by_slice * by_annulus


def wings_profiles(cells: Cells) -> Array:
    """The fraction of the source per arcsec² in the PSF's wings and the readout streak: (bands, visits, annuli)."""
    grid = cells.grid
    return np.stack([visit.zero_delay(grid.edges, grid.bands.energy) for visit in grid.visits], axis=1)


def wings_counts(cells: Cells, profiles: Array) -> Array:
    """Counts from light that is spread as `wings_profiles` is, and follows the source's own counts at once."""
    counts = (profiles[:, cells.visit] * cells.source_rate[:, :, None])[:, None] * cells.effective_exposure
    return counts * streak_pattern(cells)


def streak_pattern(cells: Cells) -> Array | float:
    """The brightness of the wings and the streak in each cell, over its mean around the annulus."""
    grid = cells.grid
    if grid.sectors == 1 or not any(visit.streak_line for visit in grid.visits):
        return 1.0
    profiles = wings_profiles(cells)
    pattern = np.ones((len(profiles), grid.sectors, *profiles.shape[1:]))
    for number, visit in enumerate(grid.visits):
        if visit.streak_line:
            arms = visit.streak_in_arms(grid.edges)
            light = np.sum(visit.streak_line.spread(cells.radius, grid.sectors) * arms[:, None], axis=0)
            shares = usable_shares(grid, visit).reshape(grid.sectors, -1, len(cells.radius)).sum(axis=1)
            area = np.maximum(shares, _LEAST_SECTOR / grid.sectors) * visit.areas(grid.edges).sum(axis=(0, 1))
            excess = light / np.maximum(area, 1e-30) - visit.streak_between(grid.edges)
            pattern[:, :, number] += excess / np.maximum(profiles[:, None, number], 1e-300)
    return np.maximum(pattern, 0)[:, :, cells.visit]
