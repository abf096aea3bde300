"""Putting a `Summary` into the result that a user gets. Searches and `fit_model` both end here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xscatter.data import clock
from xscatter.data.halo import BinnedHalo
from xscatter.estimators import burst as checks
from xscatter.estimators import pictures
from xscatter.estimators.candidates import cloud_candidates
from xscatter.estimators.profile import echo_quantiles
from xscatter.fit import describe
from xscatter.fit.delay_result import DelayResult
from xscatter.fit.distance_estimate import DistanceEstimate
from xscatter.fit.distances import Sightline
from xscatter.fit.input_errors import BurstErrors, unknown_blur
from xscatter.fit.options import FitOptions
from xscatter.fit.quantiles import finite, interval_of
from xscatter.fit.rings_result import RingsResult
from xscatter.fit.screens import DustScreen
from xscatter.fit.summary import Summary
from xscatter.fit.systematics.budget import widened
from xscatter.inference.optimise import Fit
from xscatter.likelihood.inputs import DelayData

USUAL_TIME_ERROR = 60.0
"""Of a burst's time, in seconds."""
_OFF_CENTRE_SIGMAS = 5.0


def bare_result(method: str, sightline: Sightline, estimate: DistanceEstimate, **fields: Any) -> DelayResult:
    """With the distance, and only such other `fields` as are given."""
    return DelayResult(
        method=method,
        unknown=sightline.unknown,
        reason=estimate.reason,
        false_alarm_probability=estimate.false_alarm,
        solutions=estimate.solutions,
        _best=estimate.best,
        _effective=estimate.effective,
        _quantiles=estimate.quantiles,
        _profile=estimate.posterior or {},
        **fields,
    )


def delay_result(options: FitOptions, summary: Summary) -> DelayResult:
    """The `details` and the delay map are those of the solver that gave the distance."""
    estimate, fit, scan = summary.estimate, summary.selection.fit, summary.selection.scan
    followed = estimate.effective or (summary.echo.quantiles_pc or [None] * 2)[1]
    return bare_result(
        "likelihood",
        options.sightline,
        estimate,
        goodness_of_fit=summary.goodness,
        details=scan.details if scan else _details(options.data, summary),
        warnings=summary.warnings,
        screens=summary.screens,
        _cells=scan.cells if scan else pictures.fitted_cells(fit, math.log(followed)) if followed else None,
        _echo=summary.echo,
        _dust=summary.profile,
    )


def with_provenance(result: DelayResult, halo: BinnedHalo, fit: dict[str, Any], notes: Sequence[str]) -> DelayResult:
    """`fit` has the options, and `notes` are warnings about the inputs."""
    grid = {
        "source_deg": list(halo.source),
        "time_bin_s": halo.time_bin,
        "radii_arcsec": halo.radii.tolist() if halo.radii_fixed else None,
    }
    warnings = (*halo.warnings, *notes, *result.warnings)
    return replace(result, warnings=warnings, provenance={**halo.provenance, **grid, "fit": fit}, _halo=halo)


def typical_effective_distance(fit: Fit, cloud: int | None) -> float:
    """Of one cloud, or else of the whole echo."""
    return float(echo_quantiles(fit)[1]) if cloud is None else math.exp(fit.parameters.clouds[cloud].log_distance)


def _details(data: DelayData, summary: Summary) -> dict[str, Any]:
    model, parameters = summary.plain.fit.model, summary.plain.fit.parameters
    others = [s for s in (*summary.screens, *summary.others) if s.effective_distance_pc != summary.estimate.effective]
    second = max(others, key=lambda screen: screen.counts, default=None)
    monitors = list(zip(getattr(model.source, "monitors", ()), parameters.monitors, strict=True))
    process = getattr(model.source, "process", None)  # a formula has none
    return {
        "log_bayes_factor": -math.log(summary.estimate.false_alarm),
        "second_screen_effective_pc": second and second.effective_distance_pc,
        "period_s": data.period.period if data.outburst is None and data.period else None,
        "halo_counts": summary.echo.counts,
        "counts_fitted": float(model.cells.counts.sum()),
        "radii_fitted_arcsec": model.cells.edges[[0, -1]].tolist(),
        "ring_scatter": model.priors.roughness.patchiness if len(parameters.patchiness) else 0.0,
        "blur_arcsec": data.blur,
        "variability_amplitude": process and process.amplitude,
        "variability_timescale_s": process and process.timescale,
        "monitor_scales": [math.exp(response.log_scale) for _, response in monitors],
        "monitor_offsets": [float(response.offset * monitor.unit) for monitor, response in monitors],
        "band_dividers_kev": model.cells.grid.bands.dividers.tolist(),
    }


def burst_at(time: float, error: float) -> dict[str, Any]:
    """The `burst` of a `RingsResult`."""
    return {"time_s": time, "time_utc": clock.to_iso(time), "error_s": error}


def rings_result(
    options: FitOptions,
    summary: Summary,
    burst: dict[str, Any],
    centred: bool,
    provenance: dict[str, Any],
    notes: Sequence[str],
) -> RingsResult:
    """`centred` says whether the centre was fitted, `provenance` has the options, and `notes` are warnings."""
    halo, sightline, fitted = options.data.halo, options.sightline, summary.echo.fitted
    assert fitted is not None and options.burst_errors
    candidate = next(iter(cloud_candidates(summary.plain.fit, 1)), None)
    off_centre = bool(summary.screens) and not centred and _looks_off_centre(summary.selection.fit, options.data.blur)
    of_centre = "The rings may not be centred on the source, which can split, thicken or tilt them. Try --fit-centre."
    of_time = [f"The burst was at {burst['time_utc'][:19]} UTC."] * (not options.data.monitors)
    return RingsResult(
        screens=_with_error_budget(summary, sightline, options.burst_errors, options.data.blur),
        burst=burst,
        centre={
            "position_deg": list(fitted.position),
            "shift_arcsec": list(fitted.fit.model.cells.grid.centre),
            "error_arcsec": options.burst_errors.centre_error,
            "fitted": centred,
        },
        goodness_of_fit=summary.goodness
        | {"largest_residual_sigma": math.sqrt(2 * candidate.gain) if candidate else 0.0},
        warnings=(*halo.warnings, *notes, *summary.warnings, *[of_centre] * off_centre),
        provenance={**halo.provenance, "source_deg": list(halo.source), "rings": provenance},
        unknown=sightline.unknown,
        _halo=halo,
        _source=_source_of(summary.estimate) if sightline.unknown == "source" else None,
        _echo=replace(summary.echo, assumptions=(*of_time, *summary.echo.assumptions)),
        _dust=summary.profile,
    )


def _looks_off_centre(fit: Fit, blur: float) -> bool:
    step, error = checks.centre_step(fit)
    return bool(np.hypot(*step) > max(_OFF_CENTRE_SIGMAS * error, blur / 2)) or checks.looks_off_centre(fit, blur)


def _with_error_budget(
    summary: Summary, sightline: Sightline, errors: BurstErrors, blur: float
) -> tuple[DustScreen, ...]:
    """With what the errors of the burst's time and of the centre do to each screen."""
    if not summary.screens:
        return ()
    selection, fit = summary.selection, summary.selection.fit
    assert summary.echo.fitted is not None
    screens, to_distance = summary.screens, summary.echo.fitted.to_dust
    if sightline.basis == "dust" and len(screens) == 1:  # it stands for the source
        index, blur_error = summary.indices[0], unknown_blur(selection.fit, blur, errors.centre_error)
        own = describe.describe_cloud(selection, index, selection.significance[index], sightline, None, blur_error)
        place = ("distance_pc", "interval68_pc", "interval95_pc", "thickness_pc", "thickness_error_pc")
        screens, to_distance = (replace(screens[0], **{name: getattr(own, name) for name in place}),), sightline
    from_time, from_centre = errors.from_time(fit), errors.from_centre(fit)
    if summary.echo.tied_screen and len(screens) > 1 and not summary.estimate.reason:
        # One screen's distance is given, so the source moves with it, and takes back part of every other's move.
        tied = summary.indices[summary.echo.tied_screen - 1]
        ratio = np.exp(
            [cloud.log_distance - fit.parameters.clouds[tied].log_distance for cloud in fit.parameters.clouds]
        )
        from_time = from_time - ratio * from_time[tied]
        from_centre = np.hypot(from_centre, ratio * from_centre[tied]) * (np.arange(len(ratio)) != tied)
    budgeted = []
    for screen, index in zip(screens, summary.indices, strict=True):
        per_log = describe.per_log_distance(to_distance, screen.effective_distance_pc)
        by_time, by_centre = per_log * abs(float(from_time[index])), per_log * float(from_centre[index])
        share = math.hypot(by_time, by_centre) / screen.distance_pc
        total = widened(screen.distance_pc, screen.interval68_pc, share) if math.isfinite(share) else None
        budgeted.append(
            replace(screen, burst_time_error_pc=by_time, centre_error_pc=by_centre, total_interval68_pc=total)
        )
    return tuple(budgeted)


def _source_of(estimate: DistanceEstimate) -> dict[str, Any]:
    source: dict[str, Any] = {"detected": not estimate.reason, "reason": estimate.reason or None}
    source["distance_pc"] = None if estimate.reason else estimate.best
    for level in (68, 95):
        known = estimate.quantiles is not None and not estimate.reason
        bounds = interval_of(estimate.quantiles, level / 100) if known and estimate.quantiles is not None else None
        source[f"interval{level}_pc"] = bounds and [finite(side) for side in bounds]
    return source | {"solutions": list(estimate.solutions)}
