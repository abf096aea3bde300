"""Turning a choice of clouds into screens with errors, a dust profile and an account of the echo."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from xscatter.estimators.azimuth import Azimuth, SectorValues, range_within_sectors
from xscatter.estimators.cloud_thickness import thickness_error
from xscatter.estimators.clouds import Selection, Significance
from xscatter.estimators.grains import measure_grains
from xscatter.estimators.limits import counts_error
from xscatter.estimators.pictures import mean_radius
from xscatter.estimators.profile import dust_profile, echo_quantiles, reference_parameters, unit_cloud
from xscatter.fit.calibration import Calibration, source_fluence
from xscatter.fit.distances import Sightline
from xscatter.fit.quantiles import LEVELS, finite, interval_of
from xscatter.fit.screens import DustScreen
from xscatter.inference.estimate import QUANTILES
from xscatter.inference.optimise import Fit, maximise
from xscatter.inference.solution import SIGMAS, Solution
from xscatter.likelihood import shapes
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.parameters import DARK, Cloud
from xscatter.likelihood.repeats import Repeats
from xscatter.likelihood.response import cloud_counts
from xscatter.likelihood.source import LatentCurve
from xscatter.units import Array

_LEAST_COUNTS_FOR_GRAINS = 2000
_COLUMN_STEPS, _COLUMN_RELAXATION = 4, 0.75
"""A ring brightens faster than its column grows, so whole steps toward the column that gives it would overshoot."""
_SHAPE_ERROR = 0.5
"""Of a thickness, per unit of its own depth in ln(distance). A deep cloud need not be Gaussian in that logarithm."""
FAR_BEHIND = 5.0
"""A source this many times farther than its dust hardly changes the scattering angles."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """A finished fit, kept for plots and cubes."""

    fit: Fit
    clouds: tuple[Cloud, ...]
    """Those that are listed as screens, in their order."""
    screens: tuple[DustScreen, ...]
    to_dust: Sightline
    position: tuple[float, float]
    """Of the halo's centre, in degrees."""
    columns: tuple[float, ...]
    """Of each screen: A_V if `absolute`, and otherwise in proportion to it."""
    absolute: bool

    def only(self, indices: Sequence[int]) -> Fitted:
        """With these screens, in this order."""
        parts = {
            name: tuple(getattr(self, name)[index] for index in indices) for name in ("clouds", "screens", "columns")
        }
        return replace(self, **parts)  # type: ignore[arg-type]


def reference_model(fit: Fit, calibration: Calibration, to_dust: Sightline) -> BinnedModel:
    """With the source where the result says that it is, and the columns in A_V if the calibration allows."""
    fluence = source_fluence(fit.model, fit.parameters.log_rate)
    model = calibration.reference(at_known_distance(fit, to_dust), fit.parameters.colour, fluence)
    if not (fit.model.repeats and fit.model.persistent and fit.parameters.clouds) or len(
        fit.parameters.log_column_scale
    ):
        return model
    # Light scatters again as often as these columns say, which need not be the fit's: its grains are free.
    parameters = replace(reference_parameters(fit.parameters), haze=np.zeros(0))
    for _ in range(_COLUMN_STEPS):
        clouds = []
        for cloud, fitted in zip(parameters.clouds, fit.parameters.clouds, strict=True):
            step = math.log(max(column_of(fit, model, fitted), 1e-30)) - cloud.log_column
            clouds.append(replace(cloud, log_column=cloud.log_column + _COLUMN_RELAXATION * step))
        parameters = parameters.with_clouds(*clouds)
        model = replace(model, repeats=Repeats.about(model, parameters, rings_only=True).rings_alone(model, parameters))
    return model


def at_known_distance(fit: Fit, to_dust: Sightline) -> BinnedModel:
    """The fit's model with the source where the result says that it is. Each ring stays as widened as it was."""
    rings = fit.model.repeats and fit.model.repeats.rings_alone(fit.model, fit.parameters)
    return replace(fit.model, source_distance=to_dust.known, repeats=rings)


def column_of(fit: Fit, reference: BinnedModel, cloud: Cloud) -> float:
    """The column that would give a cloud's counts under the reference law."""
    unit = cloud_counts(reference, reference_parameters(fit.parameters), unit_cloud(cloud)).sum()
    return float(cloud_counts(fit.model, fit.parameters, cloud).sum() / max(unit, 1e-300))


def lit_as_seen(fit: Fit) -> Fit:
    """With the source dark wherever its own counts were not seen, if they were at all.

    A far screen's outer echo is of a past that nobody saw, and a dimmer past would pass for a larger column.
    """
    source = fit.model.source
    if not (isinstance(source, LatentCurve) and fit.model.persistent and source.own.exposure.any()):
        return fit
    log_rate = fit.parameters.log_rate - DARK * ~source.own.exposure.any(axis=0)
    return replace(fit, parameters=replace(fit.parameters, log_rate=log_rate))


def screen_at(quantiles: Array, sightline: Sightline, *, counts: float, log_false_alarm: float) -> DustScreen:
    """A thin, even screen, from the quantiles of its effective distance."""
    effective = float(np.median(quantiles))
    carried = sightline.carried(quantiles)
    (low68, high68), (low95, high95) = (interval_of(carried, level) for level in (0.68, 0.95))
    significance = max(-float(special.ndtri_exp(min(log_false_alarm, -1e-9))), 0.0)
    return DustScreen(
        distance_pc=float(sightline.distance(np.array(effective))),
        interval68_pc=(low68, high68),
        interval95_pc=(low95, high95),
        effective_distance_pc=effective,
        thickness_pc=0.0,
        counts=counts,
        significance=significance,
        local_significance=significance,
        false_alarm_probability=math.exp(log_false_alarm),
        burst_time_error_pc=0.0,
        centre_error_pc=0.0,
    )


def with_known_distance(screen: DustScreen, sightline: Sightline) -> DustScreen:
    known, error = sightline.known, sightline.error
    return replace(
        screen,
        distance_pc=known,
        interval68_pc=(known - error, known + error),
        interval95_pc=(max(known - 1.96 * error, 0.0), known + 1.96 * error),
    )


def quantiles_of(solved: Solution, name: str) -> Array:
    """Of a named parameter, at `LEVELS`."""
    if not solved.model[name].free:
        return np.full(len(LEVELS), solved.model[name].value)
    return np.interp(special.ndtri(LEVELS), SIGMAS, solved.posterior_of(name))


def with_own_posterior(screen: DustScreen, quantiles: Array) -> DustScreen:
    """At the posterior of a model's own parameter for its distance, which holds that prior and the source's."""
    (low68, high68), (low95, high95) = (interval_of(quantiles, level) for level in (0.68, 0.95))
    middle = float(np.median(quantiles))
    return replace(screen, distance_pc=middle, interval68_pc=(low68, high68), interval95_pc=(low95, high95))


def per_log_distance(sightline: Sightline, effective: float) -> float:
    """The pc by which the distance reported moves, per unit ln(effective distance)."""
    nearer, farther = sightline.distance(effective * np.exp([-1e-4, 1e-4])).tolist()
    return abs(farther - nearer) / 2e-4 if math.isfinite(nearer + farther) else math.inf


def describe_cloud(
    selection: Selection,
    index: int,
    significance: Significance,
    sightline: Sightline,
    sky: Azimuth | None = None,
    blur_error: float = 0.0,
) -> DustScreen:
    """`blur_error` is the r.m.s. arcsec of blur that may have been taken for the cloud's depth."""
    fit, widening = selection.fit, math.sqrt(selection.overdispersion)
    cloud = fit.parameters.clouds[index]
    screen = screen_at(
        np.exp(selection.stated_distance_of(index).quantiles(QUANTILES)),
        sightline,
        counts=float(cloud_counts(fit.model, fit.parameters, cloud).sum()),
        log_false_alarm=significance.log_false_alarm,
    )
    if selection.scan and not selection.scan.reason and (likeliest := selection.scan.likeliest):  # of several peaks
        screen = replace(
            screen, effective_distance_pc=likeliest, distance_pc=float(sightline.distance(np.array(likeliest)))
        )
    per_log = per_log_distance(sightline, screen.effective_distance_pc)
    share, depth, variance = shapes.slabs(cloud.profile, fit.parameters.own)
    thickness = (
        per_log * math.exp(cloud.log_thickness) * math.sqrt(share @ (depth**2 + variance) - (share @ depth) ** 2)
    )
    from_source = sightline.angle_error(screen.effective_distance_pc)  # a thickness goes as (1 - x)², a tilt as 1 - x
    from_monitor = fit.model.source.mistiming.each  # flares that it mistimes blur their rings
    from_tilt = range_within_sectors(fit, cloud) / math.sqrt(24)  # the r.m.s. of an even spread, around the ring
    unmodelled = math.hypot(2 * blur_error / mean_radius(fit, cloud), from_monitor, from_tilt)
    blurred = min(unmodelled / math.exp(cloud.log_thickness), 1)
    from_blur = 1 - math.sqrt(1 - blurred**2)  # the two add in quadrature
    from_counts = thickness_error(fit, index, selection.overdispersion)
    from_shape = _SHAPE_ERROR * math.exp(cloud.log_thickness)
    from_neighbours = selection.unfound[index].thickness_error if selection.unfound else 0.0
    screen = replace(
        screen,
        counts_error=counts_error(fit, index, selection.overdispersion),
        thickness_pc=thickness,
        thickness_error_pc=thickness * math.hypot(from_counts, 2 * from_source, from_blur, from_shape, from_neighbours),
        local_significance=math.sqrt(2 * significance.gain),
        sectors=_sectors(sky.sectors[index], sightline) if sky and sky.sectors else (),
    )
    if not (sky and sky.tilts and (tilt := sky.tilts[index])):
        return screen
    (west, north), (west_error, north_error) = (
        part * per_log / screen.distance_pc for part in (tilt.value, tilt.error)
    )
    return replace(
        screen,
        tilt_per_arcmin=(-float(west), float(north)),
        tilt_error_per_arcmin=(
            math.hypot(west_error * widening, west * from_source),
            math.hypot(north_error * widening, north * from_source),
        ),
    )


def _sectors(values: SectorValues, sightline: Sightline) -> tuple[dict[str, float], ...]:
    rows = []
    for index, azimuth in enumerate(values.azimuth):
        effective = math.exp(values.log_distance[index])
        rows.append(
            {
                "position_angle_deg": round(math.degrees(azimuth) - 90, 6) % 360,
                "brightness": float(values.brightness[index]),
                "brightness_error": float(values.brightness_error[index]),
                "distance_pc": float(sightline.distance(np.array(effective))),
                "distance_error_pc": per_log_distance(sightline, effective) * float(values.log_distance_error[index]),
            }
        )
    return tuple(sorted(rows, key=lambda row: row["position_angle_deg"]))


def profile_columns(selection: Selection, reference: BinnedModel, sightline: Sightline) -> dict[str, list[Any]]:
    columns = dict(vars(dust_profile(selection.fit, reference, selection.overdispersion)))
    effective = np.exp(columns.pop("log_distance"))
    columns = {"distance_pc": sightline.distance(effective), "effective_distance_pc": effective} | columns
    return {name: [finite(value) for value in column] for name, column in columns.items()}


def grains_of(fit: Fit, overdispersion: float, to_dust: Sightline, *, from_halo: bool) -> dict[str, Any] | None:
    """None for an echo too faint to show its shape, whose scattering angles are unknown, or whose grains are given."""
    if fit.likelihood.prediction.echo.sum() < _LEAST_COUNTS_FOR_GRAINS or not len(fit.parameters.phase):
        return None
    if fit.model.source_distance is None and math.isinf(to_dust.known):
        if fit.model.source_distance_of(fit.parameters) < FAR_BEHIND * echo_quantiles(fit)[1]:
            return None
    elif fit.model.source_distance is None and not from_halo:
        at_known = replace(fit.model, source_distance=to_dust.known)
        fit = maximise(at_known, replace(fit.parameters, log_source_distance=np.zeros(0)))
    grains = measure_grains(fit, overdispersion)
    low = largest = high = None
    if grains.largest is not None:
        from_source = 0.0 if from_halo else to_dust.angle_error(float(echo_quantiles(fit)[1]))
        away = np.hypot(np.log(grains.largest / grains.largest[1]), from_source) * [-1, 0, 1]
        low, largest, high = (grains.largest[1] * np.exp(away)).tolist()
    return {
        "scaled_angle_kev_arcsec": grains.scaled_angle.tolist(),
        "phase_function": grains.phase.tolist(),
        "phase_function_error": grains.error.tolist(),
        "paper_law": grains.paper.tolist(),
        "largest_radius_um": largest,
        "largest_radius_interval68_um": largest and [low, high],
    }
