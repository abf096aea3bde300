"""`fit_rings`: the one model of the dust, lit by a burst or an outburst."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xscatter import units
from xscatter.data import clock
from xscatter.data.dustprofile import DustProfile
from xscatter.data.halo import BinnedHalo
from xscatter.data.lightcurve import LightCurve
from xscatter.errors import InputError, as_count, check_flags, check_type
from xscatter.fit import describe, light_curves
from xscatter.fit.calibration import Arfs, Calibration
from xscatter.fit.distances import Sightline
from xscatter.fit.findings import Findings, findings_of
from xscatter.fit.quantiles import finite, interval_of
from xscatter.fit.question import Question, chooser_for, source_range, usual_centre_error
from xscatter.fit.rings_result import RingsResult
from xscatter.fit.screens import DustScreen
from xscatter.infer import burst as checks
from xscatter.infer.clouds import MOST_CLOUDS, Choice, Chooser
from xscatter.infer.estimate import DETECTION_LEVEL
from xscatter.infer.first_pass import cloud_giving, cloud_hints
from xscatter.infer.optimise import Fit, maximise
from xscatter.infer.rings import choose_rings, with_faint_rings
from xscatter.infer.sightline import Assumed, burst_cells, burst_model, choose_clouds, curve_model
from xscatter.inputs import traced
from xscatter.io.dusttable import dust_model
from xscatter.model.inputs import DelayData
from xscatter.model.model import Model
from xscatter.progress import Progress
from xscatter.units import Measure, Moment, format_distance

_BRIEF = 0.015
"""An outburst that lasts less than this share of its age, r.m.s., is a pulse: its shape would not show."""
_OLDEST_BURST = 1e10
_START_THICKNESS, _START_SHARE = 0.02, 0.03
"""A screen that is given a starting distance begins this thick, with this share of all the counts."""
_WRONG_TIME_ASKED, _WRONG_TIME_UNASKED = 3.0, 4.5
"""Sigmas by which the rings must contradict the burst's time."""
_OFF_CENTRE_SIGMAS = 5.0


@dataclass(frozen=True, eq=False)
class _Burst:
    time: float
    """Of the pulse, or by which half of the outburst's light had left."""
    duration: float
    """R.m.s., in seconds."""
    lasting: bool
    """Whether its light curve is fitted."""
    notes: tuple[str, ...]
    clock_error: float = 0.0


@traced
def fit_rings(
    halo: BinnedHalo,
    *,
    burst_time: Moment | None = None,
    light_curve: LightCurve | str | Path | None = None,
    burst_time_error: Measure = 60.0,
    fit_burst_time: bool = False,
    fit_centre: bool = False,
    centre_error: Measure = None,
    screens: int | None = None,
    start: Measure = None,
    distance_range: Measure = None,
    source_distance: Measure = None,
    source_redshift: float | None = None,
    dust_distance: Measure = None,
    dust_screen: int | None = None,
    dust_profile: DustProfile | str | Path | None = None,
    dust_profile_error: Measure = 0.02,
    fluence: Measure = None,
    effective_area: Measure = None,
    arfs: Arfs | None = None,
    photon_energy: Measure = 1.5,
    dust_table: str | Path | None = None,
    bands: int | None = None,
    progress: Progress | None = None,
) -> RingsResult:
    """Fit the rings of a burst or an outburst as clouds of dust in haze.

    If real rings come out thick or are not found, check the burst's time and try `fit_centre`.

    Parameters
    ----------
    halo
        From `bin_events` or `read_halo`.
    burst_time, light_curve
        One of them: an instant (`Time`, ISO date, MJD or mission seconds), or a monitor's record of the outburst.
    burst_time_error, centre_error
        In seconds and arcsec; their effects are reported apart from the statistical errors, except that the
        centre's goes into any tilt's. It defaults to the fitted centre's error or the centroid's, or else to
        a quarter of the PSF's width.
    fit_burst_time
        Report the time that the rings' growth implies. It is always checked, with a warning if it disagrees;
        distances still use the time given.
    fit_centre
        Move the centre to that of the rings.
    screens, start
        A fixed number of screens, and distances in pc to start from. By default the data choose.
    distance_range
        Report only screens in this range, which also lowers the bar for significance there.
    source_distance, source_redshift, dust_distance, dust_screen, dust_profile, dust_profile_error
        As in `fit_delay`. With `dust_distance` and one screen, that screen's distance is the source's.
    fluence, arfs, effective_area, photon_energy
        The burst's photons per cm² in the band, and OGIP ARFs or one area in cm², to turn counts into A_V and
        into optical depths at `photon_energy` keV.
    dust_table, bands, progress
        As in `fit_delay`.

    Returns
    -------
    RingsResult
        The screens, nearest first, and the checks of the burst's time and the centre.

    Raises
    ------
    InputError
        If an option cannot be used, or the burst does not come before the observations end.

    Examples
    --------
    >>> import xscatter
    >>> halo = xscatter.bin_events(xscatter.read_campaign("data/fixtures/burst"), recenter=False)
    >>> result = xscatter.fit_rings(halo, burst_time="2026-07-09T04:52:11")
    >>> [round(screen.distance_pc, -2) for screen in result.screens]
    [400.0, 1500.0]
    """
    check_type("halo", halo, BinnedHalo, "fit_rings takes a BinnedHalo. Get one from bin_events or read_halo.")
    check_flags(fit_burst_time=fit_burst_time, fit_centre=fit_centre)
    sightline = Sightline.of(
        source_distance,
        source_redshift,
        dust_distance,
        dust_screen=dust_screen,
        dust_profile=dust_profile,
        dust_profile_error=dust_profile_error,
    )
    law = dust_model(dust_table)
    calibration = Calibration.of(halo, law, energy=photon_energy, fluence=fluence, area=effective_area, arfs=arfs)
    if calibration.responses and calibration.fluence is None:
        raise InputError("Optical depths need both --fluence (photons per cm²) and --arf or --effective-area.")
    starts = [] if start is None else [sightline.effective(one) for one in units.listed(start, "pc", "start")]
    if screens is not None and not len(starts) <= as_count("screens", screens) <= MOST_CLOUDS:
        raise InputError(f"The number of screens must be from {len(starts)} (the starting distances) to {MOST_CLOUDS}.")
    chooser = chooser_for(sightline.effective_range(distance_range), screens, progress)
    time_error = abs(units.strip(burst_time_error, "s", "burst_time_error"))
    given_error = None if centre_error is None else abs(units.strip(centre_error, "arcsec", "centre_error"))
    bands = None if bands is None else as_count("bands", bands, least=1)
    monitors = [] if light_curve is None else light_curves.read_monitors(light_curve, halo)[:1]
    data = DelayData(halo, monitors, bands=bands, most_bands=sightline.most_bands, law=law, after_outburst=True)
    burst = _burst(data, burst_time)
    warnings = list(burst.notes)

    # A burst is from far away unless the user says otherwise. An outburst is likelier to be Galactic.
    unknown = sightline.unknown == "source" or (sightline.basis == "infinity" and burst.lasting)
    assumed = Assumed(source_distance=None if unknown else sightline.known)

    def model_at(centre: tuple[float, float]) -> Model:
        if burst.lasting:
            model, notes = curve_model(data, replace(assumed, centre=centre))
            warnings.extend(note for note in notes if note not in warnings)
            return model
        return burst_model(data, burst_cells(data, burst.time, centre), assumed, burst.time, burst.duration)

    def chosen_at(centre: tuple[float, float]) -> Choice:
        if starts:
            return _chosen_from(starts, model_at(centre), chooser)
        if burst.lasting:
            return choose_clouds(model_at(centre), chooser)
        cells = burst_cells(data, burst.time, centre)
        return choose_rings(data, assumed, cells, chooser, burst.time, burst.duration)

    first_guess = checks.sharpest_centre(data, burst.time, burst.duration) if fit_centre else assumed.centre
    choice = chosen_at(first_guess)
    off_centre, centred = usual_centre_error(halo), fit_centre and bool(choice.fit.parameters.clouds)
    if centred:
        centre, off_centre = checks.fitted_centre(choice.fit, model_at)
        assumed = replace(assumed, centre=centre)
        choice = chooser.choose(checks.refitted_in(model_at(centre), choice.fit))
    elif fit_centre:
        choice = chosen_at(assumed.centre)
        warnings.append("No ring was found, so the centre could not be fitted.")
    off_centre = off_centre if given_error is None else given_error
    if not burst.lasting:
        choice = with_faint_rings(data, assumed, choice, chooser, burst.time, burst.duration)

    from_rings = checks.time_from_rings(data, assumed, choice.fit, burst.time, burst.duration)
    timing = _checked_time(burst.time, max(time_error, burst.clock_error), from_rings, fit_burst_time, warnings)
    question = Question(
        data=data,
        sightline=sightline,
        calibration=calibration,
        chooser=chooser,
        # A centre that was fitted to the rings has taken up any tilt that they share.
        centre_error=data.blur if centred and given_error is None else off_centre,
        source_range=source_range(sightline, distance_range),
    )
    findings = findings_of(question, choice)
    listed = _with_error_budget(findings, sightline, burst.time, timing["error_s"], off_centre)
    hint = next(iter(cloud_hints(choice.fit, 1)), None)
    warnings += [*findings.warnings, *_doubts(findings, listed, data.blur, centred)]

    assert findings.echo.fitted is not None
    options = {
        "light_curve": monitors[0].name if monitors else None,
        "screens": screens,
        "start_effective_pc": starts,
        "effective_range_pc": [finite(side) for side in sightline.effective_range(distance_range)],
        **sightline.described(),
        **calibration.described(),
        "dust_table": dust_table and str(dust_table),
        "band_dividers_kev": choice.fit.model.cells.grid.bands.dividers.tolist(),
    }
    of_time = f"The burst was at {timing['time_utc'][:19]} UTC."
    return RingsResult(
        screens=listed,
        burst=timing,
        centre={
            "position_deg": list(findings.echo.fitted.position),
            "shift_arcsec": list(assumed.centre),
            "error_arcsec": off_centre,
            "fitted": centred,
        },
        goodness_of_fit=findings.goodness | {"largest_residual_sigma": math.sqrt(2 * hint.gain) if hint else 0.0},
        warnings=(*halo.warnings, *warnings),
        provenance={**halo.provenance, "source_deg": list(halo.source), "rings": options},
        unknown=sightline.unknown,
        _halo=halo,
        _candidates=() if listed else _runner_up(choice, chooser, findings),
        _source=_source_of(findings) if sightline.unknown == "source" else None,
        _echo=replace(findings.echo, assumptions=(*[of_time] * (not monitors), *findings.echo.assumptions)),
        _dust=findings.profile,
    )


def _burst(data: DelayData, burst_time: Any) -> _Burst:
    halo = data.halo
    if (burst_time is None) == (not data.monitors):
        raise InputError(
            "Give either --burst-time or the outburst's --light-curve. The header's TRIGTIME is never used: it is "
            "one satellite's trigger, which can be an hour from the X-ray burst."
        )
    first, end = halo.good_times.knots[[0, -1]].tolist()
    if data.monitors:
        monitor = data.monitors[0]
        if data.outburst is None:
            raise InputError(
                f"{monitor.name} shows no outburst before the observations end. Give --burst-time instead."
            )
        time, duration = data.outburst.emitted(halo.good_times), data.outburst.duration
        burst = _Burst(
            time=time,
            duration=duration,
            lasting=duration > _BRIEF * (first - time),
            notes=tuple(light_curves.monitor_notes([monitor], halo)),
            clock_error=light_curves.LIGHT_TRAVEL * light_curves.on_another_clock(monitor, halo),
        )
    else:
        notes = []
        if isinstance(burst_time, str) and re.fullmatch(r"\s*\d{4}-\d\d-\d\d\s*", burst_time):
            notes.append("The burst time has no time of day, so it is taken as 00:00 UTC.")
        if light_curves.events_are_barycentred(halo):
            notes.append("The events are barycentred, so the burst time must be too; it is used as given.")
        time = clock.moment(burst_time, halo.mission_epoch, "burst_time", near=end)
        burst = _Burst(time=time, duration=0.0, lasting=False, notes=tuple(notes))
    if not end - _OLDEST_BURST < burst.time < end - 2:
        raise InputError(
            f"The burst time must come before the observations, which end at {clock.to_iso(end)} UTC. "
            "Check it, and whether it was meant as an MJD (mjd:N) or mission seconds (met:N)."
        )
    return burst


def _chosen_from(starts: list[float], model: Model, chooser: Chooser) -> Choice:
    for effective in starts:
        if not model.log_range[0] < math.log(effective) < model.log_range[1]:
            raise InputError(f"A screen at {format_distance(effective)} would have its ring outside the field.")
    hazy, counts = Fit.at(model, model.start()), _START_SHARE * model.cells.counts.sum()
    clouds = (cloud_giving(hazy, math.log(effective), _START_THICKNESS, counts) for effective in starts)
    return chooser.choose(maximise(model, hazy.parameters.with_clouds(*clouds)))


def _with_error_budget(
    findings: Findings, sightline: Sightline, time: float, time_error: float, centre_error: float
) -> tuple[DustScreen, ...]:
    """With what the errors of the burst's time and of the centre do to each screen."""
    if not findings.screens:
        return ()
    choice, fit = findings.choice, findings.choice.fit
    assert findings.echo.fitted is not None
    screens, to_distance = findings.screens, findings.echo.fitted.to_dust
    if sightline.basis == "dust" and len(screens) == 1:  # it stands for the source
        own = describe.describe_cloud(choice, findings.indices[0], choice.support[findings.indices[0]], sightline)
        place = ("distance_pc", "interval68_pc", "interval95_pc", "thickness_pc", "thickness_error_pc")
        screens, to_distance = (replace(screens[0], **{name: getattr(own, name) for name in place}),), sightline
    per_second = fit.parameters.with_vector(checks.lateness(fit, time).parameters_per_second).clouds
    from_centre = checks.centre_effects(fit, centre_error)
    budgeted = []
    for screen, index in zip(screens, findings.indices, strict=True):
        per_log = describe.per_log_distance(to_distance, screen.effective_distance_pc)
        from_time = per_log * abs(float(per_second[index].log_distance)) * time_error
        budgeted.append(replace(screen, burst_time_error_pc=from_time, centre_error_pc=per_log * from_centre[index]))
    return tuple(budgeted)


def _runner_up(choice: Choice, chooser: Chooser, findings: Findings) -> tuple[DustScreen, ...]:
    """The best screen that was not significant, which trials need for the spread of all best fits."""
    if choice.runner_up is None or findings.echo.fitted is None:
        return ()
    larger = replace(choice, fit=choice.runner_up, follow=False)
    support = chooser.support(
        larger.fit, maximise(choice.fit.model, choice.fit.parameters), larger.fit.parameters.clouds[-1]
    )
    return (describe.describe_cloud(larger, -1, support, findings.echo.fitted.to_dust),)


def _source_of(findings: Findings) -> dict[str, Any]:
    answer = findings.answer
    source: dict[str, Any] = {"detected": not answer.reason, "reason": answer.reason or None}
    source["distance_pc"] = None if answer.reason else answer.best
    for level in (68, 95):
        known = answer.quantiles is not None and not answer.reason
        bounds = interval_of(answer.quantiles, level / 100) if known and answer.quantiles is not None else None
        source[f"interval{level}_pc"] = bounds and [finite(side) for side in bounds]
    return source | {"solutions": list(answer.solutions)}


def _checked_time(
    given: float, error: float, fitted: checks.FittedTime | None, asked: bool, warnings: list[str]
) -> dict[str, Any]:
    """The result's `burst`. If the rings contradict the time given, its error becomes the difference."""
    timing = {"time_s": given, "time_utc": clock.to_iso(given), "error_s": error}
    if fitted is None:
        warnings += ["The rings do not grow enough during the observations to tell the burst's time."] * asked
        return timing
    late = fitted.time - given
    wrong = min(fitted.sigmas, abs(late) / fitted.error) > (_WRONG_TIME_ASKED if asked else _WRONG_TIME_UNASKED)
    if wrong:
        timing["error_s"] = max(error, abs(late))
        warnings.insert(
            0,
            f"The rings put the burst at {clock.to_iso(fitted.time)[:19]} UTC, {late:+,.0f} ± {fitted.error:,.0f} s "
            "from the time given. Check that time: if it is wrong, so are the distances, and one screen may appear "
            "twice.",
        )
    if wrong or asked:
        timing["fitted_time_s"], timing["fitted_time_utc"] = fitted.time, clock.to_iso(fitted.time)
        timing["fitted_error_s"] = fitted.error
    return timing


def _doubts(findings: Findings, screens: tuple[DustScreen, ...], blur: float, centred: bool) -> list[str]:
    notes = []
    if weak := [screen for screen in screens if screen.false_alarm_probability > DETECTION_LEVEL]:
        notes.append(f"Not significant, but kept as asked: {', '.join(format_distance(s.distance_pc) for s in weak)}.")
    if screens and not centred:
        fit = findings.choice.fit
        step, error = checks.centre_step(fit)
        if np.hypot(*step) > max(_OFF_CENTRE_SIGMAS * error, blur / 2) or checks.looks_off_centre(fit, blur):
            notes.append(
                "The rings may not be centred on the source, which can split, thicken or tilt them. Try --fit-centre."
            )
    return notes
