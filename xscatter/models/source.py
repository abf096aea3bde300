"""The source, whose light the dust echoes."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from xscatter.data import clock
from xscatter.errors import InputError, as_list
from xscatter.models.part import Parameter, Part
from xscatter.units import Array

NOMINAL_COUNTS = 1e6
"""Of a burst whose fluence is not known. Only its product with each cloud's extinction is measured."""


class Source(Part):
    """The base class of sources. A source of your own supplies `rate`, and may supply `residuals`.

    Attributes
    ----------
    distance
        In pc. It is fixed at infinity until it is given a value or a prior.
    pivot_radius, pivot_delay
        A cloud's column varies across the sky, and its `extinction` is that at this radius in arcsec or, after a
        burst or an outburst, where its ring was this many seconds later.
    """

    kind = "Source"
    distance = Parameter(math.inf, "pc", positive=True)
    pivot_radius: float = 60.0
    pivot_delay: float = 1e5
    _units: ClassVar = {"pivot_radius": "arcsec", "pivot_delay": "s"}

    def rate(self, time: Array) -> Array:
        """The source's count/s in the energies fitted, at times in seconds on the clock of ``halo.good_times``."""
        raise NotImplementedError

    def residuals(self) -> Array:
        """Any measurements of its own, each as (measured - model) / error. They add -χ²/2 to the log-likelihood."""
        return np.zeros(0)


class Burst(Source):
    """A flash that is brief beside the delays. It has no `rate` to evaluate: a fit takes it as an instant.

    Attributes
    ----------
    time
        Seconds on the clock of ``halo.good_times``. It may be given as a `Time`, an ISO date or an MJD.
    duration
        Its r.m.s. length in seconds, which blurs the rings.
    counts
        Those that the telescope would have recorded of it. The rings measure only `counts` times `extinction`.
    """

    counts = Parameter(NOMINAL_COUNTS, "", positive=True)
    time: float
    duration: float = 0.0
    _units: ClassVar = {"duration": "s"}

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        vars(self)["time"] = _as_seconds(self.time, "Burst.time")


class VariableSource(Source):
    """A source whose `rate` is not given but fitted, and then integrated out.

    Its own counts, the model's monitors and the halo all hold it. Where nobody saw it, it is a random walk.

    Attributes
    ----------
    outburst
        Take the brightest monitor to show an outburst, whatever it looks like. Otherwise the data decide.
    missed_flares
        Times of an outburst's flares that its monitor did not record. Each is a brief pulse, whose counts, length and
        exact time are fitted. They are given as a `Burst`'s time is.
    """

    outburst: bool = False
    missed_flares: tuple[float, ...] = ()

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        times = (_as_seconds(time, "VariableSource.missed_flares") for time in as_list(self.missed_flares))
        vars(self)["missed_flares"] = tuple(times)


def _as_seconds(time: Any, name: str) -> float:
    """On the clock of ``halo.good_times``."""
    if not isinstance(time, float) or clock.as_mjd(np.array([time])) is not None:
        time = clock.moment(time, 0.0, name)
    if not math.isfinite(time):
        raise InputError(f"{name} needs a finite time.")
    return float(time)
