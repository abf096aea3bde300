"""The one pass over an observation's events."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from xscatter import cores
from xscatter.data.halo import Photons
from xscatter.data.observation import Events, Observation
from xscatter.data.selection import Selection, Term, UsableSky
from xscatter.data.shapes import Figure
from xscatter.data.sky import SkyGrid, polar
from xscatter.reduce import footprint, gratings, records
from xscatter.reduce.area import Surroundings
from xscatter.reduce.centre import locate
from xscatter.reduce.masks import as_include, as_mask
from xscatter.reduce.options import energy_band, in_band
from xscatter.reduce.recipe import Recipe
from xscatter.reduce.source import SourceCounter
from xscatter.reduce.zones import DUST_FREE
from xscatter.units import Array

_STREAK_HALF_WIDTH = 0.6
"""In apertures."""


class Reading:
    """Centres the source, counts it, surveys the field, and keeps the halo's `photons`."""

    def __init__(self, observation: Observation, recipe: Recipe) -> None:
        self.observation = observation
        self.recipe = recipe
        grid, mission = observation.grid, observation.mission
        self.centre = locate(observation, recipe.source, recipe.recenter)
        ra, dec = grid.to_sky(self.centre.x, self.centre.y)
        self.position = (float(ra), float(dec))
        self.local = SkyGrid.arcsec_around(*self.position)
        self.times = observation.chip_times(self.centre.chip) or observation.any_good_time

        aperture = mission.aperture
        if recipe.radii_fixed and recipe.radii[0] >= aperture / 2:
            aperture = min(aperture, recipe.radii[0])
        self.nearest = min(aperture, recipe.radii[0]) if recipe.radii_fixed else aperture
        self.farthest = recipe.radii[-1] if recipe.radii_fixed else mission.reach
        if recipe.find_flares:  # they show in the outer field, whatever annuli are wanted
            self.farthest = max(self.farthest, mission.reach)

        self.masks = [as_mask(region.on(grid)) for region in recipe.masks]
        self.required = [as_include(region.on(grid)) for region in recipe.include]
        self.cuts = tuple(as_include(region.on(grid)) for region in observation.cuts)
        self.streak_angle = observation.streak_angle(self.centre.chip)
        self.arms = gratings.placed_arms(observation, self.centre)

        self.counter = SourceCounter(observation, self.times, aperture, recipe.source_bin, recipe.pileup)
        self.first_orders = None
        if self.arms:
            self.first_orders = gratings.FirstOrderCounter(
                observation, self.centre, self.arms, self.times, recipe.source_bin
            )
        self.survey = footprint.FieldSurvey(observation, self.centre.x, self.centre.y)
        self.activity = records.FieldActivity(self.times)
        self.tally: Counter[str] = Counter()
        self.log_energy = 0.0
        self.farthest_event = 0.0
        self.photons = self._read()

    def sky(self, *more: Selection) -> UsableSky:
        """The sky that the user's regions and the instrument allow, within `more`."""
        masks, scale = list(self.masks), self.observation.grid.scale
        if self.recipe.streak == "mask" and self.streak_angle is not None:
            size = (1e4, _STREAK_HALF_WIDTH * self.observation.mission.aperture / scale)
            masks.append(
                Selection((Term((Figure("box", self.centre.x, self.centre.y, size, angle=self.streak_angle),)),))
            )
        if self.arms:
            masks.append(gratings.arm_mask(self.arms, scale))
        return UsableSky((*self.required, *more), tuple(masks))

    def _read(self) -> Photons:
        observation, grid = self.observation, self.observation.grid
        band = energy_band(observation, self.recipe.energy)
        sky = self.sky(footprint.from_fov(observation).selection) if observation.fov else self.sky()
        around = Surroundings.of(sky, grid, self.local)
        # Most events are the source's. With no boundary near it, one test serves for all of them.
        core = 0.0 if len(around.segments(self.nearest)[0]) else 0.99 * self.nearest
        core_usable = bool(around.usable(np.zeros(1), np.zeros(1))[0])
        parts = []
        for events, radius_squared in cores.ahead(map(self._in_good_time, observation.chunks())):
            wanted = in_band(events, band)
            self.counter.add(events.time, radius_squared, wanted, events.energy)
            if self.first_orders:
                self.first_orders.add(events[wanted])
            chosen = int(np.count_nonzero(wanted))

            outer = np.flatnonzero(radius_squared >= core**2)
            events, radius_squared, wanted = events[outer], radius_squared[outer], wanted[outer]
            in_core = chosen - int(np.count_nonzero(wanted))
            self.activity.add(events.time[radius_squared >= self.counter.outer**2])
            self.farthest_event = max(self.farthest_event, math.sqrt(radius_squared.max(initial=0)))
            usable = sky.contains(events.x, events.y) & self._within_cuts(events)
            self.survey.add(events, usable)
            events = self._exposed(events[wanted & usable])
            self.tally.update(in_band=chosen, kept=len(events) + in_core * core_usable)
            parts.append(self._photon_columns(events, *grid.convert(events.x, events.y, self.local)))
            if events.energy is not None:
                self.log_energy += float(np.log(np.fmax(events.energy, 0.1)).sum())
                self.tally["energies"] += len(events)
        photons = Photons(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        return photons[np.argsort(photons.time, kind="stable")]

    def _in_good_time(self, events: Events) -> tuple[Events, Array]:
        """Those events that have a position too, and their squared arcsec from the source."""
        dx, dy = events.x - self.centre.x, events.y - self.centre.y
        radius_squared = (dx * dx + dy * dy) * self.observation.grid.scale**2
        placed = np.isfinite(radius_squared)
        good = placed & self.observation.in_good_time(events)
        self.tally.update(rows=len(events), placed=int(np.count_nonzero(placed)), timely=int(np.count_nonzero(good)))
        return (events, radius_squared) if good.all() else (events[good], radius_squared[good])

    def _within_cuts(self, events: Events) -> Array | bool:
        """Sky that the file records as cut has no area, so any events that are there go too."""
        if not self.cuts:
            return True
        outside = records.outside_cuts(UsableSky(self.cuts), events)
        self.tally["outside_cuts"] += int(np.count_nonzero(outside))
        return ~outside

    def _exposed(self, events: Events) -> Events:
        """Sky that an exposure map leaves blank, or does not reach, has no area either."""
        exposure_map = self.observation.exposure_map
        if exposure_map is None:
            return events
        exposed = exposure_map.at(self.observation.grid, events.x, events.y) > 0
        self.tally.update(mapped=len(events), unexposed=int(np.count_nonzero(~exposed)))
        return events[exposed]

    def _photon_columns(self, events: Events, west: Array, north: Array) -> tuple[Array, ...]:
        radius, azimuth = (side.astype(np.float32) for side in polar(west, north))
        zones = self.recipe.zones
        zone = np.zeros(len(events), np.int8) if zones is None else zones.at(west, north)[0]
        keep = (radius >= self.nearest) & (radius < self.farthest) & (zone != DUST_FREE)
        energy = () if events.energy is None else (events.energy[keep].astype(np.float32),)
        return events.time[keep], radius[keep], azimuth[keep], zone[keep].astype(np.uint8), *energy
