"""The optical depth, N_H and A_V that a result gives for each screen and for the whole line of sight."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from xscatter.estimators import columns
from xscatter.estimators.clouds import Selector
from xscatter.estimators.columns import Columns, Logarithm
from xscatter.estimators.pictures import mean_radius
from xscatter.estimators.sightline import SelectedDust
from xscatter.fit.calibration import Calibration, source_fluence
from xscatter.fit.distance_estimate import brightest
from xscatter.fit.screens import DustColumn
from xscatter.inference.optimise import Fit
from xscatter.likelihood.dust import ARCMINUTE
from xscatter.likelihood.inputs import has_grating
from xscatter.likelihood.parameters import Parameters
from xscatter.physics.dust import HYDROGEN_PER_MAGNITUDE
from xscatter.units import Array

_WIDEST = 0.6
"""One sigma of a logarithm. Beyond this the priors set a column as much as the data do."""
RIVAL = 0.1
"""Odds against the best grains. A likelier model is not ruled out, so an interval holds the whole of that model's."""
_SCALE_MEASURED = 0.25
"""One sigma of ln(optical depth) from repeated scattering. A glow that stands less far out may be the PSF's wings."""
_SMEARING = 0.5
"""The share of a cloud's apparent thickness that may come from its tilt, before its ring's tail is misread."""
_OPAQUE = 20.0
"""An optical depth at 1 keV, or an N_H of 2e23 per cm². A fit that needs more for its glow has gone astray."""
_MOST_RESOLVING = 10.0
"""A signal-to-noise ratio. Any more of a cloud's significance may be that of its smooth light, which has no delay."""

NO_ECHO = "no echo was found"
SMEARED = "the brightest cloud's tilt hides how much of its light has scattered twice; give --fluence"
_NO_ENERGIES = "the photons have no energies"
_UNKNOWN_BRIGHTNESS = (
    "a brighter source and less dust would give the same echo, and too little light has scattered twice to tell them "
    "apart; give --fluence"
)
_UNKNOWN_AT_ALL = "a brighter source and less dust would give the same echo; give --fluence"
_DISPERSED = "a grating's dispersed halo is not in this model, and would pass for light that has scattered twice"
_RUN_AWAY = "the twice-scattered light gives an optical depth that is too large to believe; give --fluence"
_LOOSE_DEPTH = "too little of the scattered light was seen to fix it within a factor of two"
_LOOSE_ANGLES = f"{_LOOSE_DEPTH}, and the scattering angles are unknown; give --source-distance"
_LOOSE_COLUMN = "with the freedom of the grains, the optical depth does not fix it within a factor of two"


@dataclass(frozen=True, eq=False)
class Weighing:
    """What the columns are read from."""

    fit: Fit
    overdispersion: float
    size_error: float = 0.0
    """In ln(grain size), from the error of a distance that the fit took as exact."""
    probability: float = 1.0
    """Of its grains, among those that were compared."""


def unknown_columns(weighing: Weighing, calibration: Calibration) -> str:
    """Why no column can be given, if none can."""
    fit = weighing.fit
    if any(visit.photons.energy is None for visit in fit.model.cells.grid.visits):
        return _NO_ENERGIES
    if calibration.is_absolute(fit.model):
        return ""
    if not len(fit.parameters.log_column_scale):
        return _UNKNOWN_AT_ALL
    if has_grating(fit.model.cells.grid.visits) and not fit.model.dispersion:
        return _DISPERSED
    whole = Columns.of(fit, columns.scale_from_repeats(fit))
    depth = whole.of_dust(range(len(fit.parameters.clouds)), haze=True) + whole.to_depth
    if depth.value > math.log(_OPAQUE):
        return _RUN_AWAY
    error = replace(depth, variance=0.0).error(fit.covariance * weighing.overdispersion)
    return "" if error < _SCALE_MEASURED else _UNKNOWN_BRIGHTNESS


def is_smeared(dust: SelectedDust) -> bool:
    """Whether the fit without sectors takes a tilt for much of the brightest cloud's depth.

    Light that scatters twice in a deep cloud gives its ring a tail. That fit would read the lack of one as thin dust.
    """
    if not any(dust.sky.tilts) or (index := brightest(dust.plain, dust.plain.delayed)) is None:
        return False
    cloud = dust.plain.fit.parameters.clouds[index]
    if not (tilt := dust.sky.tilts[dust.sky.selection.fit.parameters.nearest_cloud(cloud.log_distance)]):
        return False
    around_ring = np.hypot(*tilt.value) * mean_radius(dust.plain.fit, cloud) / ARCMINUTE / math.sqrt(2)  # the r.m.s.
    return bool(around_ring > _SMEARING * math.exp(cloud.log_thickness))


def measured_columns(
    weighings: Sequence[Weighing], calibration: Calibration, screens: Sequence[Sequence[int]], gains: Sequence[float]
) -> tuple[list[DustColumn], DustColumn]:
    """Of each screen, given as the clouds that make it up, and of all of those with the haze.

    The values are those of the first weighing. The intervals hold the others too, as far as they are probable.
    `gains` has, for each cloud, the log posterior that is lost when other dust takes its light.
    """
    fit = weighings[0].fit
    if reason := unknown_columns(weighings[0], calibration):
        return [DustColumn(column_reason=reason)] * len(screens), DustColumn(column_reason=reason)
    readings = [_Reading.of(weighing, calibration) for weighing in weighings]
    probability = np.array([weighing.probability for weighing in weighings])

    def described(clouds: Sequence[int], *, haze: bool = False) -> DustColumn:
        if not (clouds or (haze and len(fit.parameters.haze))):
            return DustColumn(column_reason=NO_ECHO)
        depths, extinctions = zip(*(reading.of_dust(clouds, haze=haze) for reading in readings), strict=True)
        sharing = blending = 0.0
        if len(clouds) == 1 and not haze:
            (index,) = clouds
            # A cloud that loses G when its light is all given away is √(2 G) sigma from having none of its own.
            sharing = (2 * gains[index] + 1e-9) ** -0.5
            blending = _unresolved(weighings[0], index, gains[index])
        if not (depth := _measured(depths, probability, sharing, blending)):
            return DustColumn(column_reason=_LOOSE_ANGLES if len(fit.parameters.log_source_distance) else _LOOSE_DEPTH)
        column = DustColumn(optical_depth_1kev=depth[1], optical_depth_1kev_interval68=(depth[0], depth[2]))
        if not (extinction := _measured(extinctions, probability, sharing, blending)):
            return replace(column, column_reason=_LOOSE_COLUMN)
        low, best, high = extinction
        return replace(
            column,
            a_v_mag=best,
            a_v_mag_interval68=(low, high),
            n_h_cm2=HYDROGEN_PER_MAGNITUDE * best,
            n_h_cm2_interval68=(HYDROGEN_PER_MAGNITUDE * low, HYDROGEN_PER_MAGNITUDE * high),
        )

    return [described(clouds) for clouds in screens], described([one for own in screens for one in own], haze=True)


def _unresolved(weighing: Weighing, index: int, gain: float) -> float:
    """The range of ln(distance) within which a lasting source's changes cannot tell other dust from this cloud's.

    A place is known to that range over the signal-to-noise ratio. Rings are too sharp to hold a neighbour's light.
    """
    error = weighing.fit.errors.clouds[index].log_distance * math.sqrt(weighing.overdispersion)
    return float(error) * min(math.sqrt(2 * gain), _MOST_RESOLVING) if weighing.fit.model.persistent else 0.0


class _Gaussian(NamedTuple):
    mean: float
    error: float


@dataclass(frozen=True, eq=False)
class _Reading:
    factors: Columns
    covariance: Array
    size_error: float

    @classmethod
    def of(cls, weighing: Weighing, calibration: Calibration) -> _Reading:
        return cls(
            factors=Columns.of(weighing.fit, _scale(weighing.fit, calibration)),
            covariance=columns.covariance_without_guesses(weighing.fit, weighing.overdispersion),
            size_error=weighing.size_error,
        )

    def of_dust(self, clouds: Sequence[int], *, haze: bool) -> tuple[_Gaussian, _Gaussian]:
        """ln of the optical depth, and of A_V. For one optical depth, the dust's mass goes inversely as its size."""
        dust = self.factors.of_dust(clouds, haze=haze)
        depth, extinction = dust + self.factors.to_depth, dust + self.factors.to_extinction
        return (
            _Gaussian(depth.value, depth.error(self.covariance)),
            _Gaussian(extinction.value, math.hypot(extinction.error(self.covariance), self.size_error)),
        )


def _measured(
    logarithms: Sequence[_Gaussian], probability: Array, sharing: float, blending: float
) -> tuple[float, float, float] | None:
    """The first one's value, between the ends of their mixture's 68% interval. None if that is too wide to use.

    `sharing` is the fractional error from not knowing how much of a cloud's light is really its neighbours' or the
    haze's. Those can grow many times over to take it, which the curvature at the peak does not show. This error is
    Gaussian in the column itself, and faint clouds are commoner than bright ones, so it reaches further down than up.

    `blending` is the range of ln(distance) that the cloud stands for. A sightline has about one cloud in each unit of
    that, so the column may hold this much more than the cloud's own.
    """
    mean, error = np.transpose(logarithms)
    if not (error[0] < _WIDEST and sharing < _WIDEST):
        return None
    error = np.clip(np.nan_to_num(error, nan=np.inf), 1e-9, 10 * _WIDEST)
    grid = np.sort(mean + np.outer(np.linspace(-3, 3, 121), error), axis=None)
    low, high = np.interp(
        [0.16, 0.84], special.ndtr((grid[:, None] - mean) / error) @ probability / probability.sum(), grid
    )
    rivals = probability > RIVAL * probability[0]
    if rivals.sum() > 1:
        low, high = min(low, (mean - error)[rivals].min()), max(high, (mean + error)[rivals].max())
    low = mean[0] - math.hypot(mean[0] - low, math.log1p(-sharing - sharing**2))
    high = mean[0] + math.hypot(high - mean[0], math.log1p(sharing - sharing**2))
    lowest = mean[0] - math.hypot(mean[0] - low, math.log1p(blending))
    return (math.exp(lowest), math.exp(mean[0]), math.exp(high)) if high - low < 2 * _WIDEST else None


def with_given_fluence(selector: Selector, calibration: Calibration) -> Selector:
    """For a search that should know how deep the dust is, if a fluence says."""
    if calibration.fluence is None:
        return selector
    return replace(selector, log_scale_of=lambda fit: _scale(fit, calibration).value)


def _scale(fit: Fit, calibration: Calibration) -> Logarithm:
    """The A_V per unit of the fit's columns. A fluence that was given comes before what the light itself says."""
    model, slots = fit.model, fit.parameters.slots
    if not calibration.is_absolute(model):
        return columns.scale_from_repeats(fit)
    if calibration.fluence is None:
        return columns.scale_from_own_counts(fit)

    def per_count(near: Parameters) -> float:
        truly_sent = calibration.reference(model, near.colour, fluence_in_model=1.0).band_shares.sum()
        return math.log(model.band_shares @ np.exp(near.colour) / truly_sent)

    sent = columns.by_differences(fit, lambda near: math.log(source_fluence(model, near.log_rate)), slots.log_rate)
    return replace(sent, variance=calibration.area_error**2) + columns.by_differences(fit, per_count, slots.colour)
