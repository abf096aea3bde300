"""Reducing one observation to a `Visit`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from xscatter.data.goodtimes import GoodTimes
from xscatter.data.halo import Panel, Visit
from xscatter.data.observation import ANY_CHIP, Observation
from xscatter.data.selection import UsableSky
from xscatter.errors import InputError
from xscatter.reduce import checks, gratings
from xscatter.reduce.area import Surroundings
from xscatter.reduce.exposure import sector_shares, source_throughput, streak_length, usable_panels
from xscatter.reduce.flares import find_flares
from xscatter.reduce.footprint import Footprint
from xscatter.reduce.reading import Reading
from xscatter.reduce.recipe import Findings, Recipe

_LEAST_FIRST_ORDER_SHARE = 0.1
"""Of the zero order's counts. A whole spectrum has about as many as an unpiled zero order."""
_RADIAL_STEP = 0.7
"""At which areas are tabulated, in widths of the PSF's core."""
_MOST_STEPS = 6000
_CHIP_CORNERS = 9
"""An outline with fewer points than this is drawn however far away its corners are."""


def reduce_observation(observation: Observation, recipe: Recipe, efficiency: float, findings: Findings) -> Visit:
    """`efficiency` is its effective area relative to the others'. What is worth a warning goes into `findings`."""
    chips_matter = observation.chip_cuts or observation.lacks_chips
    if chips_matter and all(chip < ANY_CHIP for chip in observation.fov):  # outlines that do not say whose they are
        observation = replace(observation, fov={})
    reading = Reading(observation, recipe)
    checks.check_events(reading, findings)
    chips = reading.survey.footprint(reading.sky(*reading.cuts), UsableSky(reading.cuts))
    no_halo = checks.why_no_halo(reading, chips)
    if no_halo and recipe.need_halo:
        raise InputError(no_halo)
    if not no_halo:
        checks.check_source(reading, chips, findings)

    dead = reading.activity.dead_times(reading.counter.histogram)
    if len(dead):
        findings.remark(
            f"{{}}: {dead.duration:,.0f} s of its good time is empty of events where many are due, and was left out. "
            "Rows may have been cut without updating the GTI table.",
            observation.name,
        )
        kept = {chip: times - dead for chip, times in observation.good_times.items()}
        observation = replace(observation, good_times=kept)
    visit = _source_only(reading, observation, reading.times - dead, efficiency)
    checks.remark_on_events(reading, findings)
    checks.remark_on_source(reading, visit, findings)
    findings.tally.update(in_band=reading.tally["in_band"], energies=reading.tally["energies"])
    findings.log_energy += reading.log_energy
    if no_halo:
        return visit

    checks.remark_on_masks(reading, chips, findings)
    if not observation.fov and observation.exposure_map is None:
        sentence = "{}: no fov1 file or exposure map, so the footprint is estimated from the events."
        findings.remark(sentence, observation.name)
    visit = _with_halo(visit, reading, observation, chips)
    if len(visit.flares):
        findings.tally["flare_time"] += round((visit.flares & visit.halo_times).duration)
        findings.remark("{}: background flares, {flare_time} in all, are left out of fits.", observation.name)
    return visit


def _source_only(reading: Reading, observation: Observation, times: GoodTimes, efficiency: float) -> Visit:
    """The visit with its light curve, and as yet no photons and no area around the source."""
    throughput = source_throughput(observation, reading.local, reading.counter.outer, reading.centre.chip)
    if observation.exposure_map and not throughput > 0:
        raise InputError(f"{observation.exposure_map.name} has no exposure at the source. Give a map that covers it.")
    first_orders = reading.first_orders if reading.recipe.pileup == "warn" else None
    if first_orders and first_orders.total > _LEAST_FIRST_ORDER_SHARE * reading.counter.histogram.counts.sum():
        source = first_orders.result(times, efficiency)
    else:
        first_orders = None
        source = reading.counter.result(times, efficiency * throughput)
    inner = reading.counter.outer
    if observation.grating and observation.mission.frame_limit and observation.frame_time:
        inner = gratings.unpiled_radius(reading.photons, inner, times.duration / observation.frame_time)
    has_streak = reading.recipe.streak == "model" and reading.streak_angle is not None
    return Visit(
        name=observation.name,
        obs_id=observation.obs_id,
        mission=observation.mission.name,
        centre=reading.position,
        good_times=times,
        live_fraction=observation.live_fraction,
        efficiency=efficiency,
        psf=replace(observation.mission.psf, sigma=reading.centre.sigma),
        inner=inner,
        streak_frame_time=observation.frame_time if has_streak else 0.0,
        radii=np.array([reading.nearest, 2 * inner]),
        panels=(Panel(times, np.zeros((1 if reading.recipe.zones is None else 2, 2))),),
        photons=reading.photons[np.zeros(0, dtype=int)],
        source=source,
        flares=GoodTimes.of([], []),
        events_kept=int(reading.tally["kept"]),
        first_orders=observation.grating if first_orders else "",
    )


def _with_halo(bare: Visit, reading: Reading, observation: Observation, chips: Footprint) -> Visit:
    recipe, grid, photons = reading.recipe, observation.grid, reading.photons
    # A map shows where the chips were, unless the events have since been cut.
    mapped = observation.exposure_map and not (observation.fov or observation.chip_cuts or observation.lacks_chips)
    sky = reading.sky(*reading.cuts) if mapped else reading.sky(*reading.cuts, chips.selection)
    around = Surroundings.of(sky, grid, reading.local)

    def out_to(outer: float) -> Visit:
        count = min(math.ceil((outer - reading.nearest) / (_RADIAL_STEP * observation.mission.psf.sigma)), _MOST_STEPS)
        steps = np.linspace(reading.nearest, outer, count + 1)
        radii = np.union1d(steps, recipe.radii[(recipe.radii > reading.nearest) & (recipe.radii < outer)])
        panels, dust = usable_panels(observation, around, chips, radii, bare.good_times, recipe.zones)
        drawn = [line for line in around.lines if np.hypot(*line.T).min() < 1.5 * outer or len(line) < _CHIP_CORNERS]
        return replace(
            bare,
            radii=radii,
            panels=panels,
            photons=photons[photons.radius < outer] if recipe.radii_fixed else photons,
            dust=dust,
            outlines=tuple(line.astype(np.float32) for line in drawn),
        )

    x, y = chips.corners.T
    edge = float(np.hypot(*grid.convert(x, y, reading.local)).max())
    edge = min(edge, 1.0001 * reading.farthest_event)  # a file may have been cut to a circle with no record of it
    field_edge = max(min(reading.farthest, edge), 2 * bare.inner, 2 * reading.nearest)
    visit = out_to(recipe.radii[-1] if recipe.radii_fixed else field_edge)
    if recipe.find_flares:
        visit = replace(visit, flares=find_flares(out_to(field_edge) if recipe.radii_fixed else visit))
    if visit.streak_frame_time and reading.streak_angle is not None:
        length = streak_length(observation, around, chips, visit.radii, reading.streak_angle)
        visit = replace(visit, streak_length=length)
    return replace(visit, sectors=sector_shares(observation, around, chips, visit.radii))
