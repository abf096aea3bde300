"""Finding foreign light, and leaving its sky out of each observation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xscatter.data.halo import Visit
from xscatter.likelihood.cells import FINEST_SECTORS
from xscatter.likelihood.foreign.neighbours import wings_of_neighbours
from xscatter.likelihood.foreign.patches import brighter_than_the_rest, find_patches
from xscatter.likelihood.foreign.polar import PolarMap, exposure_of, on_streak, radial_sums, shares_at, within
from xscatter.likelihood.foreign.verdict import arc_advantage, behaves_as_an_echo
from xscatter.likelihood.point_sources import Hole, covered_share
from xscatter.units import Array

CIRCLES = 120
"""As many as a binned product keeps the sectors' areas on."""
_LEAST_PHOTONS = 100
"""An observation with fewer is searched only together with the others."""
_MARGIN = 3
"""Circles by which the sky that is left out goes beyond a patch, whose faintest edge cannot be seen."""
_PLAINLY_NO_ARC = 10.0
"""In χ². What is left beside a ring may be its own wings, so it is cut only if another shape fits this much better."""
_RING_SURROUNDINGS = 31
"""Circles, among which a ring must be twice as bright as most, and by this many sigmas more:"""
_RING_SIGMAS = 4.0
_SWAMPING = 2.0
"""Times a patch's mean brightness."""
_LEAST_KEPT = 0.15
"""Of a circle's usable area. Less than this is the gaps in a patch, and is left out with it."""


@dataclass(frozen=True, eq=False)
class ForeignLight:
    """The sky of one observation that is left out."""

    visit: Visit
    """With that sky still in it."""
    edges: Array
    cells: Array
    """Whether each sector (rows) is left out between each pair of `edges`."""

    def covers(self, radius: Array, azimuth: Array) -> Array:
        return within(self.cells, self.edges, radius, azimuth)

    @property
    def exposure_share(self) -> float:
        exposure = exposure_of(self.visit, self.edges)
        return float(exposure[self.cells].sum() / exposure.sum())

    def remainder(self) -> Visit:
        """The observation without that sky's photons and area."""
        visit, sectors = self.visit, self.visit.sectors
        if sectors is None or not self.cells.any():
            return visit
        middles = (visit.radii[1:] + visit.radii[:-1]) / 2
        kept = np.sum(shares_at(visit, middles) * self._clear_at(middles), axis=0)
        shares = sectors.shares * self._clear_at(sectors.radii) + 1e-12

        def reduced(enclosed: Array, kept: Array = kept) -> Array:
            return np.pad(np.cumsum(np.diff(enclosed) * kept, axis=1), ((0, 0), (1, 0)))

        if line := visit.streak_line:
            clear = ~self.covers(middles, line.azimuth + np.array([[0], [np.pi]]))
            line = replace(line, lengths=reduced(line.lengths, clear))
            visit = replace(visit, streak_line=line, streak_length=line.lengths.sum(axis=0))
        return replace(
            visit,
            photons=visit.photons[~self.covers(visit.photons.radius, visit.photons.azimuth)],
            panels=tuple(replace(panel, enclosed=reduced(panel.enclosed)) for panel in visit.panels),
            dust=None if visit.dust is None else reduced(visit.dust),
            sectors=replace(sectors, shares=shares / shares.sum(axis=0)),
        )

    def _clear_at(self, radius: Array) -> Array:
        azimuth = (np.arange(len(self.cells))[:, None] + 0.5) * (2 * np.pi / len(self.cells))
        return ~self.covers(radius, azimuth)


def find_foreign_light(visits: Sequence[Visit], holes: Sequence[Hole]) -> tuple[ForeignLight, ...]:
    """For each observation. Each is searched alone, since stray light moves with the pointing.

    Sky that is left out of one is then suspect in the others. What is left of them all is searched together, which
    shows fainter light that is fixed on the sky.
    """
    edges = polar_edges(visits)
    found = [ForeignLight(visit, edges, _foreign_cells([visit], edges, holes)) for visit in visits]
    if len(visits) > 1:
        anywhere = np.any([one.cells for one in found], axis=0)
        found = [_with_suspect_sky(one, anywhere, holes) for one in found]
        shared = _foreign_cells([one.remainder() for one in found], edges, holes)
        found = [replace(one, cells=one.cells | shared) for one in found]
    if holes and all(map(_can_be_searched, visits)):
        wings = wings_of_neighbours(PolarMap.of([one.remainder() for one in found], edges), holes)
        found = [replace(one, cells=one.cells | wings) for one in found]
    return tuple(_without_slivers(_across_the_streak(one)) for one in found)


def without_holes(visits: Sequence[Visit], holes: Sequence[Hole]) -> list[Visit]:
    """Without every cell that a hole touches."""
    edges = polar_edges(visits)
    cells = covered_share(holes, edges, FINEST_SECTORS) > 0
    return [ForeignLight(visit, edges, cells).remainder() for visit in visits]


def polar_edges(visits: Sequence[Visit]) -> Array:
    inner, outer = min(visit.radii[0] for visit in visits), max(visit.radii[-1] for visit in visits)
    return np.linspace(inner, outer * (1 + 1e-9), CIRCLES + 1)


def _foreign_cells(visits: Sequence[Visit], edges: Array, holes: Sequence[Hole]) -> Array:
    if not all(map(_can_be_searched, visits)) or sum(len(visit.photons) for visit in visits) < _LEAST_PHOTONS:
        return np.zeros((FINEST_SECTORS, CIRCLES), dtype=bool)
    sky = PolarMap.of(visits, edges, holes)
    foreign, rings = _judged(sky, least_advantage=0.0)
    if rings.any():  # a bright ring joins all that it touches into one patch
        foreign |= _judged(sky.without_circles(rings), least_advantage=-_PLAINLY_NO_ARC)[0] & ~rings
    return sky.box_sums(foreign.astype(float), _MARGIN) > 0.5


def _can_be_searched(visit: Visit) -> bool:
    """A grating spreads a copy of the halo along its arms, which is lopsided but is the source's own light."""
    return visit.sectors is not None and not visit.first_orders


def _judged(sky: PolarMap, least_advantage: float) -> tuple[Array, Array]:
    """The cells that hold foreign light, and the circles that hold sharp arcs about the source."""
    patches = find_patches(sky)
    foreign, rings = np.zeros(sky.exposure.shape, dtype=bool), np.zeros(CIRCLES, dtype=bool)
    for patch in patches.cells:
        if behaves_as_an_echo(sky, patches, patch) or arc_advantage(sky, patches.floor, patch) > least_advantage:
            rings |= _sharp_circles(sky, patch)
        else:
            foreign |= patch & ~_outshone(sky, patches.floor, patch)
    return foreign, rings


def _sharp_circles(sky: PolarMap, patch: Array) -> Array:
    """Those on which a patch far outshines the circles nearby, with a margin."""
    from scipy import ndimage

    counts, exposure = (
        np.sum(values * patch.any(axis=1, keepdims=True), axis=0) for values in (sky.counts, sky.exposure)
    )
    usual = exposure * ndimage.median_filter(counts / np.maximum(exposure, 1e-300), _RING_SURROUNDINGS, mode="nearest")
    is_sharp = patch.any(axis=0) & (counts > 2 * usual + _RING_SIGMAS * np.sqrt(usual + 1))
    return radial_sums(is_sharp, _MARGIN) > 0


def _outshone(sky: PolarMap, floor: Array, patch: Array) -> Array:
    """The circles on which the source's own light swamps a patch. Any excess there is that light's unevenness."""
    brightness = sky.counts[patch].sum() / sky.exposure[patch].sum()
    return radial_sums(floor, _MARGIN) / radial_sums(np.ones(len(floor)), _MARGIN) > _SWAMPING * brightness


def _with_suspect_sky(light: ForeignLight, suspect: Array, holes: Sequence[Hole]) -> ForeignLight:
    """Foreign light that is cut from one observation and left in another would change with time, as an echo does."""
    suspect = suspect & ~light.cells
    if not (suspect.any() and _can_be_searched(light.visit)):
        return light
    sky = PolarMap.of([light.remainder()], light.edges, holes)
    return replace(light, cells=light.cells | brighter_than_the_rest(sky, suspect))


def _across_the_streak(light: ForeignLight) -> ForeignLight:
    """The streak's cells are not searched, but the light that is on both sides of it runs under it too."""
    hidden, from_each_side = on_streak(light.visit, light.edges), []
    for way in (-1, 1):
        reached = light.cells
        for _ in range(hidden.sum(axis=0).max()):
            reached = reached | (np.roll(reached, way, axis=0) & hidden)
        from_each_side.append(reached)
    return replace(light, cells=from_each_side[0] & from_each_side[1])


def _without_slivers(light: ForeignLight) -> ForeignLight:
    if not light.cells.any():
        return light
    exposure = exposure_of(light.visit, light.edges)
    sliver = np.sum(exposure * ~light.cells, axis=0) < _LEAST_KEPT * exposure.sum(axis=0)
    near_the_field = radial_sums(exposure + np.roll(exposure, 1, axis=0) + np.roll(exposure, -1, axis=0), _MARGIN) > 0
    return replace(light, cells=(light.cells | sliver) & near_the_field)
