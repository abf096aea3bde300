"""Counts and exposure on a polar grid about the source."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xscatter.data.halo import Visit
from xscatter.likelihood.cells import FINEST_SECTORS
from xscatter.likelihood.point_sources import Hole, covered_share
from xscatter.units import Array

SECTOR = 2 * np.pi / FINEST_SECTORS
_WIDEST_BOX = 4
"""Sectors to each side. Near the source a square would go all the way round, and show nothing lopsided."""
_STREAK_SIGMAS = 4.0
_LEAST_EXPOSED = 0.1
"""Of a typical cell. The area of one that only clips the field is so poorly known that it can seem very bright."""


@dataclass(frozen=True, eq=False)
class PolarMap:
    """Arrays over cells have the shape (sectors, circles). Sectors run from west through north."""

    edges: Array
    """Of the circles, evenly spaced, in arcsec."""
    exposure: Array
    """Live seconds times usable arcsec²."""
    time: Array
    radius: Array
    azimuth: Array
    """These three are of the photons that fall in exposed cells."""

    @classmethod
    def of(cls, visits: Sequence[Visit], edges: Array, holes: Sequence[Hole] = ()) -> PolarMap:
        """Of these observations together, less any cell that holds a point source or the readout streak."""
        clear = covered_share(holes, edges, FINEST_SECTORS) == 0
        total, columns = np.zeros(clear.shape), []
        for visit in visits:
            exposure = _without_edge_cells(exposure_of(visit, edges), edges) * clear * ~on_streak(visit, edges)
            photons = visit.photons
            seen = within(exposure > 0, edges, photons.radius, photons.azimuth)
            columns.append([photons.time[seen], photons.radius[seen], photons.azimuth[seen]])
            total += exposure
        time, radius, azimuth = (np.concatenate(column) for column in zip(*columns, strict=True))
        return cls(edges=edges, exposure=total, time=time, radius=radius, azimuth=azimuth)

    def without_circles(self, circles: Array) -> PolarMap:
        exposure = self.exposure * ~circles
        seen = within(exposure > 0, self.edges, self.radius, self.azimuth)
        return PolarMap(self.edges, exposure, self.time[seen], self.radius[seen], self.azimuth[seen])

    @cached_property
    def circles(self) -> Array:
        """The middle radius of each."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def counts(self) -> Array:
        return self.counts_in(FINEST_SECTORS)

    def counts_in(self, sectors: int) -> Array:
        sector, circle = _cell_of(self.edges, self.radius, self.azimuth, sectors)
        counts = np.bincount(sector * len(self.circles) + circle, minlength=sectors * len(self.circles))
        return counts.reshape(sectors, -1).astype(float)

    def at(self, values: Array, place: Array) -> Array:
        """The values of the cells at these places, west plus i times north. Zero off the grid."""
        radius = np.abs(place)
        on_grid = (radius >= self.edges[0]) & (radius < self.edges[-1])
        return values[_cell_of(self.edges, radius, np.angle(place), len(values))] * on_grid

    def box_sums(self, values: Array, reach: int) -> Array:
        """Over a box about each cell that is nearly square, and goes `reach` circles in and out."""
        half_side = (reach + 0.5) * (self.edges[1] - self.edges[0])
        aside = np.minimum(half_side / (SECTOR * self.circles), _WIDEST_BOX).astype(int)
        wrapped = np.pad(radial_sums(values, reach), ((_WIDEST_BOX + 1, _WIDEST_BOX), (0, 0)), mode="wrap")
        running, middle = np.cumsum(wrapped, axis=0), np.arange(len(values))[:, None] + _WIDEST_BOX + 1
        last, before = (np.take_along_axis(running, index, 0) for index in (middle + aside, middle - aside - 1))
        return np.maximum(last - before, 0)


def radial_sums(values: Array, reach: int) -> Array:
    """Along the last axis, over `reach` circles to each side."""
    running = np.cumsum(np.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach + 1, reach)]), axis=-1)
    return running[..., 2 * reach + 1 :] - running[..., : -2 * reach - 1]


def within(cells: Array, edges: Array, radius: Array, azimuth: Array) -> Array:
    """Whether each point lies in one of the cells that are true."""
    return cells[_cell_of(edges, radius, azimuth, len(cells))] & (radius >= edges[0]) & (radius < edges[-1])


def shares_at(visit: Visit, radius: Array) -> Array:
    """Each sector's share of the usable area at these radii."""
    assert visit.sectors is not None
    radii, shares = visit.sectors.radii, visit.sectors.shares
    return shares[:, np.searchsorted((radii[1:] + radii[:-1]) / 2, radius)]


def exposure_of(visit: Visit, edges: Array) -> Array:
    seconds = np.array([panel.good_times.duration for panel in visit.panels]) * visit.live_fraction
    return shares_at(visit, (edges[1:] + edges[:-1]) / 2) * (seconds @ visit.areas(edges).sum(axis=1))


def _without_edge_cells(exposure: Array, edges: Array) -> Array:
    per_area = exposure / np.diff(edges**2)
    return exposure * (per_area >= _LEAST_EXPOSED * np.median(per_area[per_area > 0])) if exposure.any() else exposure


def _cell_of(edges: Array, radius: Array, azimuth: Array, sectors: int) -> tuple[Array, Array]:
    circle = np.clip(((radius - edges[0]) / (edges[1] - edges[0])).astype(int), 0, len(edges) - 2)
    return np.floor(azimuth * (sectors / (2 * np.pi))).astype(int) % sectors, circle


def on_streak(visit: Visit, edges: Array) -> Array:
    """The readout streak is the source's own light, and the model has it."""
    line = visit.streak_line
    if line is None:
        return np.zeros((FINEST_SECTORS, len(edges) - 1), dtype=bool)
    turn = ((np.arange(FINEST_SECTORS) + 0.5) * SECTOR - line.azimuth + np.pi / 2) % np.pi - np.pi / 2
    return (np.abs(turn)[:, None] - SECTOR / 2) * edges[:-1] < _STREAK_SIGMAS * line.width
