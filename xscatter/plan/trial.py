"""One trial: simulate a campaign, then reduce and fit it as a user would."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from xscatter.data.halo import BinnedHalo
from xscatter.data.skymap import SkyMap
from xscatter.errors import InputError
from xscatter.fit.delay import fit_delay
from xscatter.fit.result import interval_of
from xscatter.fit.rings.fit import fit_rings
from xscatter.reduce.binning import bin_events
from xscatter.simulate.campaign import Simulation, simulate_campaign
from xscatter.simulate.scenario import Scenario

AIDS = ("masks", "fov", "holes", "monitor", "area-factors")
"""What an observer would have besides the events. Trials can withhold each, to show what it is worth."""
MAPS = ("true", "blurred", "wrong")
COLUMNS = {
    "point": int, "trial": int, "true_pc": float, "best_pc": float, "detected": bool, "lower68_pc": float,
    "upper68_pc": float, "lower95_pc": float, "upper95_pc": float, "false_alarm_probability": float,
    "screens_true": int, "screens_found": int,
}  # fmt: skip
_BLURRED_BEAM = 20.0


@dataclass(frozen=True)
class Analysis:
    """How every trial is analysed."""

    method: str = "likelihood"
    search: tuple[float, float] | None = (0.78, 1.22)
    """The range of distance as a fraction of the truth, or None for all that the data can constrain."""
    withhold: tuple[str, ...] = ()
    dust_map: str | None = None
    bin_options: Mapping[str, Any] = field(default_factory=dict)
    fit_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        fit = fit_rings if self.method == "rings" else fit_delay
        for function, options in ((bin_events, self.bin_options), (fit, self.fit_options)):
            if unknown := sorted(set(options) - set(inspect.signature(function).parameters)):
                raise InputError(f"Trials by {self.method} have no option {', '.join(unknown)}. Leave it out.")


def run_trial(scenario: Scenario, analysis: Analysis, seed: int, point: int, trial: int) -> tuple[Any, ...]:
    """A row of `COLUMNS`. It depends on the seed and the trial's number alone, not on where it runs."""
    for_photons, for_fit = np.random.SeedSequence(seed, spawn_key=(trial,)).spawn(2)
    with threadpool_limits(1):
        simulation = simulate_campaign(scenario, seed=for_photons)
        halo = _reduce(simulation, analysis)
        truth = scenario.screens[0].distance if scenario.screens else math.nan
        options: dict[str, Any] = {}
        if analysis.search and scenario.screens:
            options["distance_range"] = [truth * side for side in analysis.search]
        if math.isfinite(scenario.source.distance):
            options["source_distance"] = scenario.source.distance
        options |= analysis.fit_options
        dusty = sum(screen.extinction > 0 for screen in scenario.screens)
        if analysis.method == "rings":
            *outcome, found = _rings(halo, simulation.burst_time, truth, options)
        else:
            monitors = [simulation.monitor] if simulation.monitor and "monitor" not in analysis.withhold else []
            if analysis.method == "likelihood":
                options["light_curves"] = monitors
            *outcome, found = _delay(halo, options | {"method": analysis.method, "seed": for_fit})
    return tuple(
        kind(value) for kind, value in zip(COLUMNS.values(), (point, trial, truth, *outcome, dusty, found), strict=True)
    )


def _reduce(simulation: Simulation, analysis: Analysis) -> BinnedHalo:
    observations, withheld = simulation.observations, analysis.withhold
    if "fov" in withheld:
        observations = [replace(one, fov={}) for one in observations]
    if "holes" in withheld:
        observations = [replace(one, cuts=()) for one in observations]
    return bin_events(
        observations,
        masks=None if "masks" in withheld else simulation.neighbours,
        area_factors=None if "area-factors" in withheld else simulation.area_factors,
        dust_map=_map(simulation, analysis.dust_map),
        **analysis.bin_options,
    )


def _map(simulation: Simulation, kind: str | None) -> SkyMap | None:
    """The dust's true pattern, that pattern seen with a 20" beam, or a wrong one of the same statistics."""
    pattern = simulation.dust_map
    if kind is None:
        return None
    if pattern is None:
        raise InputError("A dust map needs uneven dust: give a screen some clumpiness, or a map.")
    if kind == "blurred":
        from scipy.ndimage import gaussian_filter

        return replace(pattern, values=gaussian_filter(pattern.values, _BLURRED_BEAM / 2.355 / pattern.frame.scale))
    shift = tuple(size // 3 for size in pattern.values.shape)
    return pattern if kind == "true" else replace(pattern, values=np.roll(pattern.values, shift, axis=(0, 1)))


def _delay(halo: BinnedHalo, options: dict[str, Any]) -> tuple[Any, ...]:
    result = fit_delay(halo, **options)
    quantiles = result._quantiles  # kept even without a detection, which the spread must not select on
    bounds = [math.nan] * 4 if quantiles is None else interval_of(quantiles, 0.68) + interval_of(quantiles, 0.95)
    best = math.nan if result._best is None else result._best
    return best, result.detected, *bounds, result.false_alarm_probability, result.detected


def _rings(halo: BinnedHalo, burst_time: float | None, truth: float, options: dict[str, Any]) -> tuple[Any, ...]:
    result = fit_rings(halo, burst_time=f"met:{burst_time!r}", **options)
    screens = result.screens or result._candidates
    if not screens:
        return math.nan, False, *[math.nan] * 4, 1.0, 0
    nearest = min(screens, key=lambda screen: abs(math.log(screen.distance_pc / truth)))
    bounds = (*nearest.interval68_pc, *nearest.interval95_pc)
    return (nearest.distance_pc, bool(result.screens), *bounds, nearest.false_alarm_probability, len(result.screens))
