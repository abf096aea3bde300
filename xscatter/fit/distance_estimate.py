"""The one distance that a fit is asked for."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xscatter.errors import InputError
from xscatter.estimators import source_distance
from xscatter.estimators.clouds import Selection
from xscatter.estimators.limits import counts_error
from xscatter.estimators.profile import echo_quantiles
from xscatter.fit.distances import Sightline
from xscatter.fit.input_errors import scale_error, source_per_scale
from xscatter.fit.options import FitOptions
from xscatter.fit.quantiles import LEVELS, finite, interval_of
from xscatter.fit.verdict import ONLY_A_CANDIDATE
from xscatter.inference.estimate import DETECTION_LEVEL, LARGEST_EXPONENT, QUANTILES, Estimate, too_weak
from xscatter.inference.marginal import quantiles_of
from xscatter.inference.optimise import Fit
from xscatter.likelihood.response import cloud_counts
from xscatter.units import Array, format_distance

_LEAST_PROBABILITY = 0.01
_POSTERIOR_POINTS = 600
_LEAST_RIVAL = 0.5
"""Of the brightest cloud's counts. A fainter cloud is no rival to it, however large the errors of their counts."""


@dataclass(frozen=True, eq=False)
class DistanceEstimate:
    """The one distance that was asked for: the brightest screen's, or the source's. With a `reason` there is none."""

    reason: str = ""
    best: float | None = None
    quantiles: Array | None = None
    """At the probabilities `LEVELS`."""
    effective: float | None = None
    false_alarm: float = 1.0
    solutions: tuple[dict[str, Any], ...] = ()
    posterior: dict[str, list[Any]] | None = None
    warnings: tuple[str, ...] = ()
    dust_unused: bool = False
    """Whether the run of dust that was given could not be used, so that the distance rests on the grains alone."""
    fit: Fit | None = None
    """Where the source's distance comes from the halo, the fit that gave it."""


def chosen_cloud(selection: Selection, listed: list[int], sightline: Sightline) -> int | None:
    """The cloud whose distance is the answer, or is known."""
    if sightline.cloud is not None:
        order = selection.delayed
        if order and sightline.cloud > len(order):
            raise InputError(f"--dust-screen is {sightline.cloud}, but the number of screens found is {len(order)}.")
        return order[sightline.cloud - 1] if order else None
    if sightline.basis != "dust":
        return brightest(selection, listed)
    return next(iter(about_as_bright(selection, listed)), None)


def about_as_bright(selection: Selection, listed: list[int]) -> list[int]:
    """Those of these clouds whose counts are within one sigma of the most. The first is the surest to have many."""
    counts, first = _counts(selection, listed), brightest(selection, listed)
    close = [index for index in listed if counts[index] > _LEAST_RIVAL * max(counts.values())]
    if first is None or len(close) == 1:
        return close
    errors = {index: counts_error(selection.fit, index, selection.overdispersion) for index in close}
    rivals = [index for index in close if counts[first] - counts[index] <= math.hypot(errors[first], errors[index])]
    return sorted(rivals, key=lambda index: errors[index] - counts[index])


def brightest(selection: Selection, listed: list[int]) -> int | None:
    """Which of these clouds has the most counts."""
    return max(listed, key=_counts(selection, listed).__getitem__, default=None)


def _counts(selection: Selection, listed: list[int]) -> dict[int, float]:
    fit = selection.fit
    return {
        index: float(cloud_counts(fit.model, fit.parameters, fit.parameters.clouds[index]).sum()) for index in listed
    }


def why_none(selection: Selection, echo_false_alarm: float, *, given: bool = False) -> str:
    """Why there is no distance, after a search or for a model that was `given`."""
    if selection.delayed and given:
        return (
            too_weak(echo_false_alarm)
            if echo_false_alarm >= DETECTION_LEVEL
            else "none of the model's clouds is significant"
        )
    if selection.delayed:
        return "every screen found lies outside the range searched"
    if selection.undecided:
        return ONLY_A_CANDIDATE
    if selection.has_undelayed:
        return "there is light that follows the source, but with no measurable delay"
    if echo_false_alarm < DETECTION_LEVEL:
        return "there is an echo, but from haze along the line of sight, in which no one cloud stands out"
    return too_weak(echo_false_alarm)


def too_far(effective: float) -> str:
    return (
        f"the effective distance, {format_distance(effective)}, is no more than the dust's distance given, "
        "so the source is too far to measure or the dust is nearer than that"
    )


def solution(probability: float, best: float | None, quantiles: Array) -> dict[str, Any]:
    bounds = [finite(side) for side in interval_of(quantiles, 0.68)]
    return {"probability": probability, "distance_pc": finite(best), "interval68_pc": bounds}


def estimate_from_cloud(selection: Selection, index: int, sightline: Sightline, error: float = 0.0) -> DistanceEstimate:
    """One cloud's distance or, if that is known, the source's. `error` is added to its ln(effective distance)."""
    posterior = selection.stated_distance_of(index).with_error(error)
    quantiles = np.exp(posterior.quantiles(QUANTILES))
    effective, carried = float(np.median(quantiles)), sightline.carried(quantiles)
    best = float(sightline.distance(np.array(effective)))
    grid, fall = np.exp(posterior.value[::4]), posterior.log_evidence[::4] - posterior.log_evidence.max()
    columns = {
        "distance_pc": sightline.distance(grid),
        "effective_distance_pc": grid,
        "density": np.exp(fall) / np.trapezoid(np.exp(fall), np.log(grid)),
        "log_bayes_factor": selection.significance[index].log_bayes_factor + fall,
    }
    return DistanceEstimate(
        reason="" if math.isfinite(best) else too_far(effective),
        best=best,
        quantiles=carried,
        effective=effective,
        false_alarm=math.exp(max(selection.significance[index].log_false_alarm, -LARGEST_EXPONENT)),
        solutions=(solution(1.0, best, carried),) * math.isfinite(best),
        posterior={name: [finite(value) for value in column] for name, column in columns.items()},
    )


def estimate_from_scan(scan: Estimate, sightline: Sightline, method: str = "likelihood") -> DistanceEstimate:
    """One thin screen's distance or, if that is known, the source's. With a `reason`, it still has the best fit."""
    effective = scan.likeliest
    best = None if effective is None else float(sightline.distance(np.asarray(effective)))
    reason = too_far(effective) if effective and best == math.inf and not scan.reason else scan.reason
    solutions: list[dict[str, Any]] = []
    for probability, quantiles in () if reason else scan.solutions:
        middle = float(sightline.distance(np.median(quantiles))) if solutions else best
        solutions.append(solution(probability, middle, sightline.carried(quantiles)))
    several = (
        f"{len(solutions)} separate distances fit, as with a periodic source or weak data. The likeliest is "
        "reported, and the intervals cover them all."
    )
    return DistanceEstimate(
        reason=reason,
        best=best,
        quantiles=None if scan.quantiles is None else sightline.carried(scan.quantiles),
        effective=effective,
        false_alarm=scan.false_alarm,
        solutions=tuple(solutions),
        posterior=_scanned_curve(scan, sightline, method) if len(scan.grid) else None,
        warnings=(*[several] * (len(solutions) > 1), *scan.warnings),
    )


def _scanned_curve(scan: Estimate, sightline: Sightline, method: str) -> dict[str, list[Any]]:
    """Where the posterior is negligible, it is thinned."""
    grid, values = scan.grid, scan.profile
    if method == "chi2":
        columns = {"chi2": values}
    else:
        density = np.exp(values - values.max())
        keep = (density > 1e-5) | (np.arange(len(grid)) % math.ceil(len(grid) / _POSTERIOR_POINTS) == 0)
        keep[-1] = True
        density /= np.trapezoid(density, np.log(grid))
        grid, columns = grid[keep], {"density": density[keep], "log_bayes_factor": values[keep]}
    columns = {"distance_pc": sightline.distance(grid), "effective_distance_pc": grid} | columns
    return {name: [finite(value) for value in column] for name, column in columns.items()}


def estimate_from_halo(options: FitOptions, selection: Selection, false_alarm: float) -> DistanceEstimate:
    """The source's distance. `false_alarm` is the echo's."""
    sightline = options.sightline
    if false_alarm >= DETECTION_LEVEL:
        return DistanceEstimate(reason=why_none(selection, false_alarm), false_alarm=false_alarm)
    warnings = list(sightline.profile.notes) if sightline.profile else []
    if sightline.profile is not None:
        found = source_distance.from_profile(selection, sightline.profile, sightline.profile_error)
    elif sightline.basis == "uniform":
        found = source_distance.from_even_haze(selection)
    else:
        found = source_distance.from_grains(selection)
    if found.contradicted:
        given = sightline.profile.name if sightline.profile else "dust of one density"
        warnings.append(
            f"The halo contradicts {given}, so that was not used. Any distance given rests on the grains alone, and "
            "its errors are wide. Check that the dust given is this sightline's."
        )
    if found.beyond_the_map:
        warnings.append(
            "The dust that makes the halo lies beyond the end of the dust profile, so that was not used. Any distance "
            "given rests on the grains alone."
        )
    unused = found.contradicted or found.beyond_the_map
    if found.reason:
        estimate = DistanceEstimate(reason=f"the source's distance cannot be told: {found.reason}")
    else:
        shared = scale_error(selection.fit, options.burst_errors)
        peaks = tuple(peak.with_error(shared * source_per_scale(peak.fit)) for peak in found.peaks)
        estimate = _from_peaks(replace(found, peaks=peaks), options.source_range)
    if estimate.solutions and (unused or sightline.basis == "grains"):
        warnings.append(
            "From the grains alone, a distance is rough, and is wrong if the clouds' grains differ. Prefer a cloud's "
            "distance or a dust profile if you have one."
        )
    if len(estimate.solutions) > 1:
        warnings.append(
            f"The halo's clouds match the dust given in {len(estimate.solutions)} ways. The likeliest distance is "
            "reported, and the intervals cover them all."
        )
    return replace(
        estimate,
        effective=float(echo_quantiles(selection.fit)[1]),
        false_alarm=false_alarm,
        warnings=tuple(warnings),
        dust_unused=unused,
        fit=None if estimate.reason else found.peaks[0].fit,
    )


def _from_peaks(found: source_distance.SourceDistance, allowed: tuple[float, float]) -> DistanceEstimate:
    """Within the range of distance `allowed`."""
    grid = np.unique(np.concatenate([peak.value for peak in found.peaks]))
    top = max(peak.log_evidence.max() for peak in found.peaks)
    parts = np.array([np.interp(grid, p.value, np.exp(p.log_evidence - top), 0, 0) for p in found.peaks])
    # Where two peaks overlap they describe the same evidence, which must not be counted twice.
    parts = np.where(np.argmax(parts, axis=0) == np.arange(len(parts))[:, None], parts, 0)
    whole = np.trapezoid(parts.sum(axis=0), grid)
    parts *= (np.exp(grid) >= allowed[0]) & (np.exp(grid) <= allowed[1])
    masses = np.trapezoid(parts, grid)
    if masses.sum() < whole / 2:
        where = format_distance(math.exp(found.peaks[0].fit.parameters.log_source_distance[0]))
        return DistanceEstimate(reason=f"the best fit lies outside the range searched, near {where}")
    solutions = []
    for part, mass in sorted(zip(parts, masses, strict=True), key=lambda pair: -pair[1]):
        if mass > _LEAST_PROBABILITY * masses.sum():
            own = _quantiles(grid, part)
            solutions.append(solution(float(mass / masses.sum()), float(np.median(own)), own))
    density = parts.sum(axis=0) / masses.sum()
    return DistanceEstimate(
        best=solutions[0]["distance_pc"],
        quantiles=_quantiles(grid, density),
        solutions=tuple(solutions),
        posterior={"distance_pc": np.exp(grid).tolist(), "density": density.tolist()},
    )


def _quantiles(log_distance: Array, density: Array) -> Array:
    return np.exp(quantiles_of(log_distance, density, LEVELS))
