"""The dust: clouds, and the haze between them. Timing measures the effective distance, so both are laid out in it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from xscatter.data.dustprofile import DustProfile
from xscatter.models.default_priors import BEND_SHARE, CloudPrior, HazePrior, Priors, Roughness
from xscatter.models.part import Parameter, Part
from xscatter.models.priors import LogNormal, Normal
from xscatter.units import Array

GALAXY = 8000.0
"""In pc, the path over which haze is spread if the source is not known to be in the Galaxy."""
FARTHEST_GALACTIC = 3 * GALAXY
_ANY_DISTANCE = LogNormal(3000.0, 3.0)
"""In pc. Two sigma reach from the Local Bubble to M31."""
_MAP_FLOOR = 0.05
"""A share of a map's mean density that is added everywhere. No map resolves the thinnest dust."""
_MAP_STRETCHES = 50
"""Equal lengths over which a map's density is averaged, so that its own steps and noise do not set the median."""


class Cloud(Part):
    """The base class of clouds. A cloud of your own supplies `cumulative`, its shape along the line of sight.

    Attributes
    ----------
    distance
        In pc, of the dust itself, on the line to the source.
    relative_thickness
        The scale of its depth, as a fraction of its effective distance.
    extinction
        A_V in magnitudes, if the source's brightness is known.
    slope, bend
        ln(column) changes across the sky by slope × q + bend × q², where q = ln(θ² / θ₀²) about the source's pivot.
    tilt_east, tilt_north
        The fractional change of its effective distance per arcminute. To free them, the cells must have sectors.
    lopsided
        Let its column differ between sectors.
    """

    kind = "Cloud"
    distance = Parameter(_ANY_DISTANCE.median, "pc", _ANY_DISTANCE, positive=True)
    relative_thickness = Parameter(
        CloudPrior.typical_thickness, "", LogNormal(CloudPrior.typical_thickness, CloudPrior.thickness), positive=True
    )
    extinction = Parameter(1.0, "mag", LogNormal(1.0, CloudPrior.column), positive=True)
    slope = Parameter(0.0, "", Normal(0.0, Roughness.fading), nuisance=True)
    bend = Parameter(0.0, "", Normal(0.0, BEND_SHARE * Roughness.fading), nuisance=True)
    tilt_east = Parameter(0.0, "1 / arcmin")
    tilt_north = Parameter(0.0, "1 / arcmin")
    lopsided: bool = False

    def cumulative(self, depth: Array) -> Array:
        """The share of the cloud's column that lies in front of each `depth`, rising from 0 to 1.

        `depth` is ln(effective distance) from that of the cloud's `distance`, in units of its `relative_thickness`.
        """
        raise NotImplementedError


class GaussianCloud(Cloud):
    """A Gaussian in ln(effective distance), whose sigma is its `relative_thickness`. Searches find these."""

    def cumulative(self, depth: Array) -> Array:
        return special.ndtr(depth)


class Haze(Part):
    """The base class of dust that is spread along the whole line of sight. One of your own supplies `cumulative`.

    A fit multiplies it by a smooth function of distance, which it integrates out.

    Attributes
    ----------
    extinction
        A_V in magnitudes, before that function.
    known_to, known_bends
        Out to this effective distance in pc, ln of that function is held to this r.m.s. Beyond, it is freer.
    """

    kind = "Haze"
    extinction = Parameter(1.0, "mag", LogNormal(1.0, HazePrior.level), nuisance=True, positive=True)
    known_to: float = 0.0
    known_bends: float = HazePrior.known_bends
    _units: ClassVar = {"known_to": "pc", "known_bends": ""}

    def cumulative(self, log_distance: Array, source_distance: float) -> Array:
        """The share of the haze's column that lies in front of each ln(effective distance in pc)."""
        raise NotImplementedError

    @property
    def follows_source(self) -> bool:
        """Whether `cumulative` depends on the source's distance."""
        return True


class EvenHaze(Haze):
    """Dust of one density.

    Attributes
    ----------
    path
        Its length in pc. With None it reaches all the way to the source.
    """

    path: float | None = GALAXY
    _units: ClassVar = {"path": "pc"}

    @classmethod
    def before(cls, source_distance: float | None) -> EvenHaze:
        """Haze fills the way to a source in the Galaxy, and stops at the Galaxy's edge for any other."""
        return cls(path=source_distance if source_distance and source_distance < FARTHEST_GALACTIC else GALAXY)

    def cumulative(self, log_distance: Array, source_distance: float) -> Array:
        return special.expit(log_distance - math.log(self.path or source_distance))

    @property
    def follows_source(self) -> bool:
        return self.path is None


class MappedHaze(Haze):
    """The dust of a 3D map. Beyond the map's end it goes on at the density that the map has between its clouds.

    Attributes
    ----------
    profile
        The map along this line of sight, as a fit with ``dust_profile`` read it.
    scale
        The factor by which the map's distances are too short.
    scatter
        The r.m.s. by which ln of that factor differs from one cloud to another. The differences are integrated out.
    """

    scale = Parameter(1.0, "", LogNormal(1.0, Priors.map_scale), positive=True)
    profile: DustProfile
    scatter: float = 0.0
    _units: ClassVar = {"scatter": ""}

    @cached_property
    def between_clouds(self) -> float:
        """The median density along the map, in units of its mean.

        The mean itself would put a step at the map's end. The spline that undid it would also move the last cloud.
        """
        profile = self.profile
        column = np.interp(np.linspace(0, profile.end, _MAP_STRETCHES + 1), profile.distance, profile.cumulative)
        return float(np.median(np.diff(column)) * _MAP_STRETCHES / column[-1])

    def cumulative(self, log_distance: Array, source_distance: float) -> Array:
        end, column = self.profile.end, self.profile.cumulative / self.profile.cumulative[-1]
        distance = source_distance * special.expit(log_distance - math.log(source_distance)) / self.scale
        mapped = np.interp(distance, self.profile.distance, column)
        return mapped + (self.between_clouds * np.maximum(distance - end, 0) + _MAP_FLOOR * distance) / end


class Patchiness(Part):
    """Lets the echo of a persistent source differ from one annulus to the next, as clumps of dust make it.

    Attributes
    ----------
    scatter
        The r.m.s. of ln(brightness) at a typical radius. The departures themselves are integrated out.
    """

    kind = "Patchiness"
    scatter: float = Roughness.patchiness
    _units: ClassVar = {"scatter": ""}


class RepeatedScattering(Part):
    """Lets a photon scatter any number of times. That widens each cloud's ring, and puts a glow between the rings.

    The source's `rate` or `counts` are still those that come straight through, so the whole halo is e^τ - 1 of them.

    Attributes
    ----------
    column_scale
        The true columns are each part's `extinction` times this. It is 1 if the source's brightness is known. Left
        free, it is measured by the share of the light that has scattered again.
    """

    kind = "RepeatedScattering"
    column_scale = Parameter(1.0, "", positive=True)
