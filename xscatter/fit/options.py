"""What the user knows and asks of a halo."""

from __future__ import annotations

import math
from dataclasses import dataclass

from xscatter import units
from xscatter.estimators.clouds import Progress, Selector
from xscatter.fit.calibration import Calibration
from xscatter.fit.distances import Sightline
from xscatter.fit.input_errors import BurstErrors
from xscatter.fit.light_curves import monitor_assumption
from xscatter.likelihood.inputs import DelayData
from xscatter.units import Measure

_SINGLE_SCATTERING = "Each photon is scattered once, and the dust does not move."
_REPEATED_SCATTERING = "A photon may be scattered any number of times, and the dust does not move."

THIN = "All the dust that varies is in one thin screen."


@dataclass(frozen=True, eq=False)
class FitOptions:
    data: DelayData
    sightline: Sightline
    calibration: Calibration
    selector: Selector
    source_range: tuple[float, float] = (0.0, math.inf)
    """In pc, where the source's distance comes from the halo."""
    also_assumed: tuple[str, ...] = ()
    burst_errors: BurstErrors | None = None

    def assumptions(self, *, dust_unused: bool = False) -> tuple[str, ...]:
        """What the distances rest on."""
        stated = [(Sightline("grains") if dust_unused else self.sightline).assumption]
        stated += [monitor_assumption(monitor, self.data.halo) for monitor in self.data.monitors]
        scattering = _SINGLE_SCATTERING if self.data.single_scattering else _REPEATED_SCATTERING
        return (*stated, scattering, *self.also_assumed)


def selector_for(effective_range: tuple[float, float], number: int | None, progress: Progress | None) -> Selector:
    low, high = effective_range
    return Selector(wanted=(math.log(low) if low > 0 else -math.inf, math.log(high)), number=number, progress=progress)


def source_range(sightline: Sightline, distance_range: Measure) -> tuple[float, float]:
    """The source's distances that are allowed, where it comes from the halo."""
    if distance_range is None or not sightline.from_halo:
        return 0.0, math.inf
    return units.bounds(distance_range, "pc", "distance_range")
