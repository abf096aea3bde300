"""What each event file is, and what will trouble an analysis."""

from __future__ import annotations

from typing import Any

from xscatter import units
from xscatter.data import clock
from xscatter.data.observation import ANY_CHIP, Observation
from xscatter.errors import InputError
from xscatter.io.campaign import Paths, find_observations, without_copies
from xscatter.reduce.binning import bin_events
from xscatter.reduce.centre import locate
from xscatter.reduce.options import checked_campaign


def describe_events(events: Paths, *, source: Any = None, fov: Paths = (), exposure_maps: Paths = ()) -> dict[str, Any]:
    """What ``xscatter info --json`` prints: ``observations``, and ``warnings`` about them as a campaign.

    Each file is put through the default reduction, so its ``warnings`` and ``problem`` are those that
    `bin_events` would give. A named file that cannot be read at all raises `InputError`; one found in a
    directory beside readable ones becomes a warning.
    """
    faults: list[InputError] = []
    observations = find_observations(events, fov, exposure_maps, faults)
    position = None if source is None else units.position(source)
    try:
        distinct = without_copies(observations)
        checked_campaign([one for one in distinct if not one.unusable] or distinct)
        known = {note for one in observations for note in one.warnings}
        warnings = [note for one in distinct for note in one.warnings if note not in known]
    except InputError as error:
        warnings = [] if all(one.unusable for one in observations) else [str(error)]
    warnings += map(str, faults)
    return {"observations": [_described(one, position) for one in observations], "warnings": warnings}


def _described(observation: Observation, source: tuple[float, float] | None) -> dict[str, Any]:
    target, chip, problem, warnings = source or observation.target, ANY_CHIP, None, list(observation.warnings)
    try:
        chip = locate(observation, target, recenter=False).chip if target else chip
        warnings = list(bin_events(observation, source=target).warnings)
    except InputError as error:
        problem = str(error)
    times = observation.chip_times(chip) or observation.any_good_time
    return {
        "path": observation.name,
        "telescope": observation.telescope,
        "instrument": observation.instrument,
        "obs_id": observation.obs_id,
        "object": observation.object,
        "events": observation.rows,
        "good_time_s": times.duration,
        "live_time_s": times.duration * observation.live_fraction,
        "start_utc": clock.to_iso(float(times.start[0])),
        "target_deg": target and list(target),
        "target_chip": None if chip == ANY_CHIP else chip,
        "pixel_arcsec": observation.grid.scale,
        "frame_time_s": observation.frame_time,
        "has_energy": observation.has_energy,
        "barycentred": observation.barycentred,
        "fov": next((outline.name for outline in observation.fov.values()), None),
        "exposure_map": observation.exposure_map and observation.exposure_map.name,
        "problem": problem,
        "warnings": warnings,
    }
