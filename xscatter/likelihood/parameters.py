"""The model's unknowns, as named fields. The optimiser sees them as one vector."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from xscatter.units import Array

if TYPE_CHECKING:
    from xscatter.likelihood.varying import Varying

DARK = 60.0
"""A fall in the logarithm of a brightness that leaves no light."""


def _none() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Cloud:
    """Dust spread in ln(effective distance), as a Gaussian unless it has a `profile`."""

    log_distance: float
    """ln of its effective distance in pc, on the line to the source."""
    log_thickness: float
    """ln of its r.m.s. depth in ln(effective distance)."""
    log_column: float
    """ln of its A_V, if the source's rate is known in the halo's own counts."""
    fading: Array = field(default_factory=lambda: np.zeros(2))
    """A slope and a bend in ln(radius²) that are its own: its column varies across the sky, and its grains may."""
    tilt: Array = field(default_factory=_none)
    """The change of `log_distance` per arcminute toward west and north. Empty for a cloud that is face-on."""
    pattern: Array = field(default_factory=_none)
    """The cosine and sine terms of ln(column) in azimuth. Empty for a cloud that is even."""
    profile: Varying | None = None
    """The part that gives its run with depth. It holds no number of the vector."""


@dataclass(frozen=True, eq=False)
class SteadyRing:
    """A Gaussian bump in the radial profile that does not move, such as a shell or a faint neighbour's wings."""

    log_radius: float
    log_width: float
    log_brightness: Array
    """At its peak, in each band."""


@dataclass(frozen=True, eq=False)
class Smooth:
    """ln of the factor on a component with no delay."""

    level: Array
    """For each band and group of observations."""
    shape: Array
    """For each band, the coefficients of a spline in ln(radius)."""


@dataclass(frozen=True, eq=False)
class MonitorResponse:
    """A monitor reads `offset` plus a scale times the source's rate."""

    log_scale: float
    offset: float
    """In units of the monitor's typical error."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """One point in the space of unknowns. A part that a model lacks is empty."""

    log_rate: Array
    """The source's, at the nodes of its light curve."""
    monitors: tuple[MonitorResponse, ...]
    clouds: tuple[Cloud, ...]
    haze: Array
    """A spline in ln(effective distance) for ln of the dust between the clouds."""
    haze_pattern: Array
    """As a cloud's `pattern`. Empty if the cells have no sectors."""
    phase: Array
    """A spline in ln(energy x scattering angle) for ln of the phase function over its starting shape."""
    colour: Array
    """ln of a factor on the echo in each band: spectrum, absorption and effective area together."""
    log_source_distance: Array
    """One value, where only the halo's width tells it."""
    log_map_scale: Array
    """One value, where the haze follows a dust map: ln of the factor by which its distances are too short."""
    log_column_scale: Array
    """One value, where the source's brightness is unknown and light scatters again: ln of the A_V per unit column."""
    centre: Array
    """Arcsec west and north of the halo's true centre from that of the cells. Empty if they have no sectors."""
    patchiness: Array
    """ln of a factor on the echo in each sector and annulus."""
    steady_rings: tuple[SteadyRing, ...]
    wings: Smooth
    steady: Smooth
    background: Smooth
    missed_flares: Array = field(default_factory=_none)
    """The unknowns of `MissedFlares`, for one flare after another."""
    map_errors: Array = field(default_factory=_none)
    """A spline in ln(effective distance), in sigmas, for how far each part of a map departs from `log_map_scale`."""
    own_halo: Array = field(default_factory=_none)
    """Those of `OwnHalo`, where a source shines apart from its burst."""
    psf: Array = field(default_factory=_none)
    """The unknowns of `Blur`, in sigmas. Only the sharp rings of a burst or an outburst can tell of them."""
    dispersion: Array = field(default_factory=_none)
    """The unknowns of a grating's `Dispersion`, in sigmas."""
    own: Array = field(default_factory=_none)
    """The parameters of the parts that are `Varying`, and any others on which the counts do not depend."""
    pileup: Array = field(default_factory=_none)
    """The unknowns of a piled source's responses, as `likelihood.piled` lists them."""

    @cached_property
    def vector(self) -> Array:
        return flattened(self)

    def with_vector(self, vector: Array) -> Parameters:
        """The same fields holding other numbers: a step, or their errors."""
        moved: Parameters = _mapped(self.slots, vector.__getitem__)
        vars(moved).update(vector=vector, slots=self.slots)  # a fit asks for both at every step
        return moved

    @cached_property
    def slots(self) -> Any:
        """The same fields holding each parameter's index in `vector`."""
        used = 0

        def next_slots(leaf: Array) -> Array:
            nonlocal used
            used += np.size(leaf)
            return np.arange(used - np.size(leaf), used).reshape(np.shape(leaf))[()]

        return _mapped(self, next_slots)

    def nearest_cloud(self, log_distance: float) -> int:
        """The index of the cloud that stands for one found at this distance by another fit."""
        return int(np.argmin([abs(cloud.log_distance - log_distance) for cloud in self.clouds]))

    def with_clouds(self, *clouds: Cloud) -> Parameters:
        return replace(self, clouds=clouds)

    def without_cloud(self, *indices: int) -> Parameters:
        return self.with_clouds(*(cloud for index, cloud in enumerate(self.clouds) if index not in indices))


_RECORDS = {Cloud, SteadyRing, Smooth, MonitorResponse, Parameters}


def flattened(record: Any) -> Array:
    """Every number of a record, or of a tuple of them, in order."""
    leaves = [np.zeros(0, int)]
    _mapped(record, leaves.append)
    return np.concatenate(leaves, axis=None)


def _mapped(record: Any, change: Callable[[Any], Any]) -> Any:
    """A record of the same form, with `change` applied in order to each number or array in it."""
    if type(record) is tuple:
        return tuple([_mapped(part, change) for part in record])
    if type(record) not in _RECORDS:
        return change(record)
    fields = vars(record)
    return type(record)(
        *[fields[name] if name == "profile" else _mapped(fields[name], change) for name in record.__dataclass_fields__]
    )
