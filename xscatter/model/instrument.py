"""What the telescope does: it blurs the echo, and adds light that has no delay."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from xscatter.cores import side_by_side
from xscatter.model.cells import Cells
from xscatter.model.parameters import Smooth
from xscatter.model.priors import SmoothPrior
from xscatter.model.splines import Spline
from xscatter.physics.psf import Psf
from xscatter.units import Array

_MOST_GROUPS = 8
"""Observations that follow each other share a background level, so that there are no more levels than this."""
_SAME_WIDTH = 1.3
"""Gaussian PSFs within this factor of the sharpest are taken as one."""
_POINTS_PER_ANNULUS = 2


@dataclass(frozen=True, eq=False)
class Blur:
    """The PSF, as a Gaussian core that every slice shares and a matrix for the rest."""

    core: float
    """Its sigma in arcsec. It is applied exactly, as a spread in ln(delay)."""
    matrices: Array
    """For each broader PSF, the weights with which each annulus (columns) averages the others."""
    matrix_of: Array
    """The one that each slice has, or -1."""

    @classmethod
    def of(cls, cells: Cells) -> Blur:
        psfs = cells.psfs
        narrowest = np.array([psf.gaussians()[1].min() for psf in psfs])
        sharp = narrowest < _SAME_WIDTH * narrowest.min()
        core = math.sqrt(np.average(narrowest[sharp] ** 2, weights=cells.length[sharp]))
        # A Gaussian's width is measured in each observation, so those that are nearly alike share a matrix.
        kinds = [psf if psf.king_radius else Psf(float(f"{psf.sigma:.1g}")) for psf in psfs]
        broad = list(dict.fromkeys(kind for kind, own in zip(kinds, sharp, strict=True) if kind.king_radius or not own))
        matrices = [_averaging(kind, core, tuple(cells.edges)) for kind in broad]
        return cls(
            core=core,
            matrices=np.array(matrices, np.float32).reshape(len(broad), len(cells.radius), len(cells.radius)),
            matrix_of=np.array([broad.index(kind) if kind in broad else -1 for kind in kinds]),
        )

    def applied(self, brightness: Array, *, backward: bool = False) -> Array:
        """To an array whose last axes are slices and annuli. `backward` carries weights the other way."""
        for index, matrix in enumerate(self.matrices):
            slices, matrix = np.flatnonzero(self.matrix_of == index), matrix.T if backward else matrix
            if len(slices) == brightness.shape[-2]:
                return (brightness.reshape(-1, len(matrix)) @ matrix).reshape(brightness.shape)
            brightness = brightness.copy()
            brightness[..., slices, :] = brightness[..., slices, :] @ matrix
        return brightness


@lru_cache(maxsize=4)
def _averaging(psf: Psf, core: float, edges: tuple[float, ...]) -> Array:
    """A circle blurred by a Gaussian has Rice's profile, and a King profile is a sum of Gaussians."""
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
        by_point = (rice / rice.sum(axis=0)).reshape(len(edges) - 1, _POINTS_PER_ANNULUS, -1, _POINTS_PER_ANNULUS)
        return by_point.sum(axis=1).mean(axis=2)

    return np.average(side_by_side(for_gaussian, sigmas), axis=0, weights=weights)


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


def wings_template(cells: Cells) -> Array:
    """Counts from the PSF's wings and the readout streak, which follow the source's own counts at once."""
    grid = cells.grid
    profiles = np.stack([visit.zero_delay(grid.edges, grid.bands.energy) for visit in grid.visits], axis=1)
    return (profiles[:, cells.visit] * cells.source_rate[:, :, None])[:, None] * cells.effective_exposure
