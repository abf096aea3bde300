"""`fit_rings`: the one model of the dust, lit by a burst or an outburst."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from xscatter import units
from xscatter.data import clock
from xscatter.data.dustprofile import DustProfile
from xscatter.data.halo import BinnedHalo
from xscatter.data.lightcurve import LightCurve
from xscatter.errors import InputError, as_count, check_type
from xscatter.estimators import burst as checks
from xscatter.estimators.azimuth import across_the_sky
from xscatter.estimators.candidates import cloud_giving
from xscatter.estimators.clouds import MOST_CLOUDS, Selection, Selector
from xscatter.estimators.missed_flares import with_missed_flares
from xscatter.estimators.repeated import with_repeated_scattering
from xscatter.estimators.rings import choose_rings, with_faint_rings
from xscatter.estimators.sightline import SelectedDust, choose_clouds, echo_false_alarm
from xscatter.fit import assemble, describe, grain_models, light_curves
from xscatter.fit.calibration import Arfs, Calibration, Rmfs
from xscatter.fit.columns import with_given_fluence
from xscatter.fit.distances import Sightline
from xscatter.fit.input_errors import BurstErrors
from xscatter.fit.matching.cubes import with_maps_used
from xscatter.fit.nulls.search import with_null_tests
from xscatter.fit.options import FitOptions, selector_for, source_range
from xscatter.fit.quantiles import finite
from xscatter.fit.rings_result import RingsResult
from xscatter.fit.screens import DustScreen
from xscatter.fit.summary import Summary, summarise
from xscatter.fit.systematics.study import with_systematics
from xscatter.inference.optimise import Fit, maximise
from xscatter.inputs import traced
from xscatter.io.dust.cross_sections import dust_model
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.setup import Assumed, burst_cells, burst_model, curve_model
from xscatter.models import Grains
from xscatter.options import reviewed
from xscatter.options.fitting import FIT_RINGS, GrainName, Scattering
from xscatter.progress import Progress
from xscatter.units import Measure, Moment, Seed, format_distance

_BRIEF = 0.015
"""An outburst that lasts less than this share of its age, r.m.s., is a burst: its shape would not show."""
_OLDEST_BURST = 1e10
_START_THICKNESS, _START_SHARE = 0.02, 0.03
"""A screen that is given a starting distance begins this thick, with this share of all the counts."""
_WRONG_TIME_ASKED, _WRONG_TIME_UNASKED = 3.0, 4.5
"""Sigmas by which the rings must contradict the burst's time."""

_NO_CENTRE = (
    "No centre near the source fits better than its own position, so that was kept. If the source is elsewhere, "
    "give --source."
)


@dataclass(frozen=True, eq=False)
class _Burst:
    time: float
    """Of the burst, or by which half of the outburst's light had left."""
    duration: float
    """R.m.s., in seconds."""
    lasting: bool
    """Whether its light curve is fitted."""
    notes: tuple[str, ...]
    clock_error: float = 0.0


@traced
@reviewed(FIT_RINGS)
def fit_rings(
    halo: BinnedHalo,
    *,
    burst_time: Moment | None = None,
    light_curve: LightCurve | str | Path | None = None,
    burst_time_error: Measure = assemble.USUAL_TIME_ERROR,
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
    rmfs: Rmfs | None = None,
    arf_aperture: Measure = None,
    n_h: Measure = None,
    a_v: Measure = None,
    column_screen: int | None = None,
    photon_energy: Measure = 1.5,
    dust_table: str | Path | None = None,
    grains: GrainName | Grains | Sequence[GrainName | Grains] = (),
    scattering: Scattering = "exact",
    free: str | Sequence[str] = (),
    single_scattering: bool = False,
    bands: int | None = None,
    null_tests: int | None = None,
    systematics: bool = False,
    seed: Seed = 0,
    progress: Progress | None = None,
    cores: int | None = None,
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
        In seconds and arcsec. Each screen lists their effects beside its intervals, and the source's intervals
        include them. The centre's also goes into any tilt's. It defaults to the fitted centre's error or the
        centroid's, or else to a third of the PSF's width and at least 0.5.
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
        into optical depths at `photon_energy` keV. With ARFs, the result has the burst's `spectrum`.
    rmfs, arf_aperture
        The ARFs' response matrices. And the radius in arcsec, or the inner and outer radius, of the point source's
        region for which they were made. A full response may be given as an ARF or as a matrix.
    n_h, a_v, column_screen
        The dust's known column, in cm⁻² or in magnitudes, which gives the burst's fluence. It may be a (value, error)
        pair. It is that of all the dust, or of one screen, counted from the nearest.
    dust_table, grains, scattering, free, single_scattering, bands, null_tests, systematics, seed, progress
        As in `fit_delay`.
    cores
        As for `bin_events`.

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
    arguments = dict(locals())
    check_type("halo", halo, BinnedHalo, "fit_rings takes a BinnedHalo. Get one from bin_events or read_halo.")
    sightline = Sightline.of(
        source_distance,
        source_redshift,
        dust_distance,
        dust_screen=dust_screen,
        dust_profile=dust_profile,
        dust_profile_error=dust_profile_error,
    )
    law, named = dust_model(dust_table), grain_models.grains_asked(grains, scattering, free)
    calibration = Calibration.of(
        halo,
        law,
        energy=photon_energy,
        fluence=fluence,
        area=effective_area,
        arfs=arfs,
        rmfs=rmfs,
        aperture=arf_aperture,
    )
    starts = [] if start is None else [sightline.effective(one) for one in units.listed(start, "pc", "start")]
    if screens is not None and not len(starts) <= as_count("screens", screens) <= MOST_CLOUDS:
        raise InputError(f"The number of screens must be from {len(starts)} (the starting distances) to {MOST_CLOUDS}.")
    selector = selector_for(sightline.effective_range(distance_range), screens, progress)
    selector = with_given_fluence(selector, calibration)
    time_error = abs(units.strip(burst_time_error, "s", "burst_time_error"))
    given_error = None if centre_error is None else abs(units.strip(centre_error, "arcsec", "centre_error"))
    bands = None if bands is None else as_count("bands", bands, least=1)
    monitors = [] if light_curve is None else light_curves.read_monitors(light_curve, halo)[:1]
    data = DelayData(
        halo,
        monitors,
        bands=bands,
        most_bands=sightline.most_bands,
        law=law,
        after_outburst=True,
        single_scattering=single_scattering,
    )
    burst = _burst(data, burst_time)
    warnings = list(burst.notes)

    # A burst is from far away unless the user says otherwise. An outburst is likelier to be Galactic.
    unknown = sightline.unknown == "source" or (sightline.basis == "infinity" and burst.lasting)
    assumed = Assumed(source_distance=None if unknown else sightline.known)

    def model_at(centre: tuple[float, float]) -> BinnedModel:
        if burst.lasting:
            model, notes = curve_model(data, replace(assumed, centre=centre))
            warnings.extend(note for note in notes if note not in warnings)
            return model
        return burst_model(data, burst_cells(data, burst.time, centre), assumed, burst.time, burst.duration)

    def chosen_at(centre: tuple[float, float]) -> Selection:
        if starts:
            return _chosen_from(starts, model_at(centre), selector)
        if burst.lasting:
            return choose_clouds(model_at(centre), selector)
        cells = burst_cells(data, burst.time, centre)
        before_repeats = replace(selector, provisional=not single_scattering)
        return choose_rings(data, assumed, cells, before_repeats, burst.time, burst.duration)

    first_guess = checks.sharpest_centre(data, burst.time, burst.duration) if fit_centre else assumed.centre
    selection = chosen_at(first_guess)
    has_rings = bool(selection.fit.parameters.clouds)
    of_rings = checks.fitted_centre(selection.fit, model_at, data.blur) if fit_centre and has_rings else None
    off_centre, centred = data.centre_error, of_rings is not None
    if of_rings:
        centre, off_centre = of_rings
        assumed = replace(assumed, centre=centre)
        selection = selector.choose(checks.refitted_in(model_at(centre), selection.fit))
    elif fit_centre:
        selection = chosen_at(assumed.centre)
        warnings.append(_NO_CENTRE if has_rings else "No ring was found, so the centre could not be fitted.")
    off_centre = off_centre if given_error is None else given_error
    if not burst.lasting:
        selection = with_faint_rings(data, assumed, selection, selector, burst.time, burst.duration)

    from_rings = checks.time_from_rings(data, assumed, selection.fit, burst.time, burst.duration)
    timing = _checked_time(burst.time, max(time_error, burst.clock_error), from_rings, fit_burst_time, warnings)
    selection = with_missed_flares(with_repeated_scattering(data, selection, selector), selector)
    # A centre that was fitted to the rings has taken up any tilt that they share.
    sky = across_the_sky(data, selection, selector, data.blur if centred and given_error is None else off_centre)
    errors = BurstErrors(burst.time, timing["error_s"], off_centre)
    allowed = source_range(sightline, distance_range)
    options = FitOptions(data, sightline, calibration, selector, allowed, burst_errors=errors)
    dust = SelectedDust(selection, sky, echo_false_alarm(selection))
    options, dust, comparison = grain_models.with_best_grains(options, dust, named)
    summary = summarise(options, dust, comparison=comparison)
    provenance = {
        "light_curve": monitors[0].name if monitors else None,
        "light_curve_bands_kev": [light_curves.bands_used(monitor, halo) for monitor in monitors],
        "screens": screens,
        "start_effective_pc": starts,
        "effective_range_pc": [finite(side) for side in sightline.effective_range(distance_range)],
        **sightline.described(),
        **calibration.described(),
        "dust_table": dust_table and str(dust_table),
        **grain_models.described(named),
        "single_scattering": single_scattering,
        "band_dividers_kev": dust.plain.fit.model.cells.grid.bands.dividers.tolist(),
    }
    result = assemble.rings_result(options, summary, timing, centred, provenance, warnings)
    result = result._calibrated(calibration, n_h, a_v, column_screen)
    result = with_systematics(result, options, progress) if systematics else result
    result = with_null_tests(with_maps_used(result, as_prior=False), fit_rings, arguments, monitors)
    return result if result.screens else replace(result, runner_up=_runner_up(selection, selector, summary))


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


def _chosen_from(starts: list[float], model: BinnedModel, selector: Selector) -> Selection:
    for effective in starts:
        if not model.log_range[0] < math.log(effective) < model.log_range[1]:
            raise InputError(f"A screen at {format_distance(effective)} would have its ring outside the field.")
    hazy, counts = Fit.at(model, model.start()), _START_SHARE * model.cells.counts.sum()
    clouds = (
        cloud_giving(hazy.model, hazy.parameters, math.log(effective), _START_THICKNESS, counts) for effective in starts
    )
    return selector.choose(maximise(model, hazy.parameters.with_clouds(*clouds)))


def _runner_up(selection: Selection, selector: Selector, summary: Summary) -> DustScreen | None:
    """The best screen that was not significant, which trials need for the spread of all best fits."""
    if selection.runner_up is None or summary.echo.fitted is None:
        return None
    larger = replace(selection, fit=selection.runner_up, follow=False)
    significance = selector.significance(
        larger.fit, maximise(selection.fit.model, selection.fit.parameters), larger.fit.parameters.clouds[-1]
    )
    return describe.describe_cloud(larger, -1, significance, summary.echo.fitted.to_dust)


def _checked_time(
    given: float, error: float, fitted: checks.FittedTime | None, asked: bool, warnings: list[str]
) -> dict[str, Any]:
    """The result's `burst`. If the rings contradict the time given, its error becomes the difference."""
    timing = assemble.burst_at(given, error)
    if fitted is None:
        warnings += ["Rings, if any, do not grow enough during the observations to tell the burst's time."] * asked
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
