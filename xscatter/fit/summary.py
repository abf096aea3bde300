"""What a selection of clouds says, given what the user knows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from xscatter.cores import side_by_side
from xscatter.data import clock
from xscatter.data.sky import SkyGrid
from xscatter.estimators.azimuth import Azimuth
from xscatter.estimators.clouds import Selection
from xscatter.estimators.missed_flares import missed_share
from xscatter.estimators.motion import is_one_epoch
from xscatter.estimators.nebula import has_nebula
from xscatter.estimators.profile import echo_quantiles
from xscatter.estimators.rivals import with_rivals_allowed
from xscatter.estimators.sightline import SelectedDust
from xscatter.estimators.source_distance import mistakes_wings_for_dust
from xscatter.estimators.undecided import with_candidates_apart
from xscatter.fit import describe, left_out
from xscatter.fit.columns import NO_ECHO, SMEARED, Weighing, is_smeared, measured_columns
from xscatter.fit.distance_estimate import (
    DistanceEstimate,
    about_as_bright,
    chosen_cloud,
    estimate_from_cloud,
    estimate_from_halo,
    estimate_from_scan,
    why_none,
)
from xscatter.fit.distances import Sightline
from xscatter.fit.dust_result import Echo
from xscatter.fit.grain_models import Comparison, of_given_grains
from xscatter.fit.input_errors import unknown_blur
from xscatter.fit.options import THIN, FitOptions
from xscatter.fit.quantiles import at_sigmas, interval_of
from xscatter.fit.screens import DustColumn, DustScreen
from xscatter.fit.stated_model import with_stated_model
from xscatter.fit.upper_limits import ScreenLimits
from xscatter.fit.verdict import with_column
from xscatter.inference.estimate import DETECTION_LEVEL
from xscatter.inference.goodness import poor_fit_warning
from xscatter.inference.misfit import goodness
from xscatter.inference.optimise import Fit
from xscatter.inference.solution import SIGMAS, Solution
from xscatter.inference.spectrum import needs_echo_spectrum, refitted_with_echo_spectrum
from xscatter.likelihood.named_prior import LocalPrior
from xscatter.models import Cloud
from xscatter.models.source import NOMINAL_COUNTS
from xscatter.physics import geometry
from xscatter.text import counted
from xscatter.units import format_distance

_ONE_EPOCH = (
    "The echo does not move measurably during these observations. It differs from steady emission only by its shape "
    "in radius and energy, so a nebula of that shape would be taken for it. A second epoch would settle this."
)
_DOUBTS = {
    "patch": "Some light is on one side of the source only, is not seen to move, and is not plainly an arc about the "
    "source. It may or may not be dust, so it is listed as a candidate and gives no distance. A second epoch would "
    "settle this.",
    "trace": "Some faint, smooth light fits as one more cloud. A slight error in the PSF's wings, the readout streak "
    "or repeated scattering would give the same, so it is listed as a candidate and gives no distance.",
    "flare": "A ring fits as one more cloud, but also as the other clouds' echo of a flare in a gap of the monitor. So "
    "it is listed as a candidate and gives no distance. Another monitor, or a later epoch, would settle this.",
    "alias": "A faint ring fits as one more cloud, but about as well as the echo of another flare from other dust. "
    "So it is listed as a candidate and gives no distance. A longer observation, or a later one, would settle this.",
    "history": "The monitor's light curve leaves much of the echo unexplained. It may have missed a bright flare, or "
    "be of the wrong band, and then every distance would be wrong. So the clouds are listed only as candidates.",
    "leak": "A ring lies at the edge of the source's own light, so its inner side is not seen. It may be the wings of "
    "a smaller ring, so it is listed as a candidate and gives no distance. A later epoch would settle this.",
    "edge": "The field's edge is lit as if by a ring that lies just outside it. That ring's middle is not seen, so it "
    "is listed as a candidate and gives no distance. An earlier epoch, or a wider field, would settle this.",
    "local": "Some light lags the source as if dust lay within 50 pc, where there is almost none. It is likelier to "
    "be the telescope's own, so it is listed as a candidate and gives no distance. Check the pile-up and the streak.",
}
_POOR_HAZE = "the model fits poorly and has no screen, so its haze may hold light that is not the dust's"
_HAZE_IN_THE_WINGS = "the haze's light is as narrow and as prompt as the telescope's wings, and may be theirs"
_UNDELAYED = (
    "Some light follows the source with no measurable delay, so it is not listed as a screen. It may be the "
    "telescope's (try --streak mask), or from dust too near for these data."
)


@dataclass(frozen=True, eq=False)
class Summary:
    plain: Selection
    selection: Selection
    """The same with sectors, if a cloud is tilted."""
    indices: tuple[int, ...]
    """Which of its clouds each screen is."""
    screens: tuple[DustScreen, ...]
    others: tuple[DustScreen, ...]
    """Outside the range asked for."""
    estimate: DistanceEstimate
    echo: Echo
    profile: dict[str, list[Any]]
    goodness: dict[str, float]
    warnings: tuple[str, ...]


def summarise(
    options: FitOptions,
    dust: SelectedDust,
    estimate: DistanceEstimate | None = None,
    solved: Solution | None = None,
    comparison: Comparison | None = None,
) -> Summary:
    """Find the distance that is sought, describe every cloud, and state the model.

    A model that was given comes already `solved`, and with its `estimate`. A search may come with a `comparison` of
    named grains.
    """
    if solved is None and options.selector.number is None:
        dust = with_rivals_allowed(with_candidates_apart(dust))
    sightline, plain, selection, false_alarm = options.sightline, dust.plain, dust.sky.selection, dust.echo_false_alarm
    scan, clouds = selection.scan, selection.fit.parameters.clouds
    # The selection keeps these. Asked for one at a time below, they would be traced on one core.
    side_by_side(selection.distance_of, range(len(clouds)))
    order = selection.delayed
    in_range = [index for index in order if options.selector.is_wanted(clouds[index])]
    listed = ([] if scan.reason else order) if scan else in_range
    chosen = None if sightline.from_halo or (scan and scan.reason) else chosen_cloud(selection, listed, sightline)
    estimate = estimate or _estimate(options, dust, chosen)
    tied = chosen if sightline.basis == "dust" else None
    if tied is not None and tied not in listed:
        listed = order  # the screen was named, so the range has nothing to pick

    detected = false_alarm < DETECTION_LEVEL
    if comparison is None:
        comparison = of_given_grains(solved, plain) if solved and detected else Comparison()
    weighings = comparison.weighings or (_weighing(plain, is_given=solved is not None),)
    # A fluence is shared among the energies, so it needs the fit that knows the source's spectrum.
    lit = plain if options.calibration.fluence is None else replace(plain, fit=weighings[0].fit)
    everything = _fitted(options, dust, estimate, tied, lit.fit)
    if solved and not scan:
        places = (describe.quantiles_of(solved, f"{name}.distance") for name in solved.model.parts_of(Cloud))
        everything = replace(everything, screens=tuple(map(describe.with_own_posterior, everything.screens, places)))
    everything, column = _with_columns(everything, weighings, options, dust)
    fitted = everything.only(listed)
    others = tuple(everything.screens[index] for index in order if index not in (*listed, *in_range))
    candidates = tuple(everything.screens[index] for index in selection.undecided)
    foreign, quality = left_out.described(options.data.foreign_light), goodness(selection.fit)
    warnings = [*left_out.warning(foreign), *dust.notes, *_field_warnings(options, plain, false_alarm)]
    warnings += _missed_flare_warnings(plain.fit, were_found=solved is None)
    if selection.overdispersion > 1 and not scan:  # the scan has its own test
        warnings.append(poor_fit_warning(quality.chi2 / quality.dof, "an unmasked source or pile-up"))
    warnings += [
        *estimate.warnings,
        *comparison.warnings,
    ]
    warnings += dict.fromkeys(_DOUBTS[doubt] for doubt in selection.undecided.values())
    if others:
        names = ", ".join(format_distance(screen.distance_pc) for screen in others)
        warnings.append(f"Screens outside the distance range were modelled but are not listed: {names}.")
    if tied is not None and len(listed) > 1:
        warnings.append(
            f"There are {len(listed)} screens, and the dust's distance was taken to be that of number "
            f"{listed.index(tied) + 1}, at an effective distance of {format_distance(estimate.effective or 0)}. "
            "Choose another with --dust-screen."
        )
        for rival in about_as_bright(selection, listed) if sightline.cloud is None else ():
            behind = sightline.distance(np.exp(clouds[rival].log_distance))
            where = f"at {format_distance(float(behind))}" if np.isfinite(behind) else "too far to measure"
            about = (
                f"Screen {listed.index(rival) + 1} is about as bright. If it is the known cloud, the source is {where}."
            )
            warnings += [about] * (rival != tied)
    if weak := [screen for screen in fitted.screens if screen.false_alarm_probability > DETECTION_LEVEL]:
        warnings.append(
            f"Not significant, but kept as asked: {', '.join(format_distance(s.distance_pc) for s in weak)}."
        )

    # The angles' own source distance is refitted to a known one only after a search, whose priors are the defaults.
    is_tied = sightline.from_halo if solved is None else "width" not in solved.model.parts
    can_tell_angles = solved is None or is_tied or math.isinf(fitted.to_dust.known) or plain.fit.model.source_distance
    grains = None
    if detected and can_tell_angles and len(plain.fit.parameters.phase):
        grains = describe.grains_of(weighings[0].fit, plain.overdispersion, fitted.to_dust, from_halo=is_tied)
    if tied is not None and options.burst_errors and not estimate.reason:
        # A screen lists these errors beside its interval. The source has only an interval, which must hold them.
        estimate = estimate_from_cloud(selection, tied, sightline, options.burst_errors.of_cloud(selection.fit, tied))
    solved = solved or _solution(options, selection, estimate, everything, tied)
    echo = Echo(
        false_alarm_probability=false_alarm,
        counts=float(selection.fit.likelihood.prediction.echo.sum()),
        quantiles_pc=tuple(echo_quantiles(plain.fit).tolist()) if detected else None,
        grains=grains,
        assumptions=(*options.assumptions(dust_unused=estimate.dust_unused), *[THIN] * bool(scan)),
        fitted=fitted,
        close_pairs=_close_pairs(dust.sky, fitted.to_dust),
        tied_screen=None if tied is None else listed.index(tied) + 1,
        solution=solved,
        log_evidence=solved.log_evidence,
        column=column,
        grain_models=comparison.models,
        candidates=candidates,
        left_out=foreign,
    )
    reference = describe.reference_model(lit.fit, options.calibration, fitted.to_dust)
    known = reference if fitted.absolute else None
    limits = ScreenLimits(
        lit.fit, lit.overdispersion, options.data.halo, options.selector.wanted, fitted.to_dust, known
    )
    return Summary(
        plain=plain,
        selection=selection,
        indices=tuple(listed),
        screens=fitted.screens,
        others=others,
        estimate=estimate,
        echo=replace(echo, limits=limits),
        profile=describe.profile_columns(lit, reference, fitted.to_dust),
        goodness=scan.goodness if scan else quality.to_dict(),
        warnings=tuple(warnings),
    )


def _weighing(plain: Selection, *, is_given: bool) -> Weighing:
    """Timing has no need of an unseen source's spectrum, but columns and grain sizes have."""
    fit = plain.fit
    if needs_echo_spectrum(fit) and not fit.model.cells.grid.bands.from_source:
        fit = refitted_with_echo_spectrum(fit, fit.prior if is_given else None)
    return Weighing(fit, plain.overdispersion)


def _members(dust: SelectedDust) -> list[list[int]]:
    """For each cloud, those that stand for it in the fit without sectors, where a tilted one may be two."""
    in_sectors = dust.sky.selection.fit.parameters
    members: list[list[int]] = [[] for _ in in_sectors.clouds]
    for index, cloud in enumerate(dust.plain.fit.parameters.clouds if members else ()):
        members[in_sectors.nearest_cloud(cloud.log_distance)].append(index)
    return members


def _with_columns(
    fitted: describe.Fitted, weighings: Sequence[Weighing], options: FitOptions, dust: SelectedDust
) -> tuple[describe.Fitted, DustColumn]:
    """With each screen's, and with that of all the dust."""
    delayed = dust.plain.delayed
    members = [[index for index in own if index in delayed] for own in _members(dust)]
    gains = [own.gain for own in dust.plain.significance]
    columns, whole = measured_columns(weighings, options.calibration, members, gains)
    if not options.calibration.is_absolute(dust.plain.fit.model) and is_smeared(dust):
        whole = DustColumn(column_reason=SMEARED)
        columns = [whole] * len(columns)
    screens = tuple(replace(screen, **vars(column)) for screen, column in zip(fitted.screens, columns, strict=True))
    if dust.echo_false_alarm >= DETECTION_LEVEL:
        whole = DustColumn(column_reason=NO_ECHO)
    elif dust.plain.overdispersion > 1 and not delayed:
        whole = DustColumn(column_reason=_POOR_HAZE)
    elif not delayed and mistakes_wings_for_dust(dust.plain.fit, dust.plain.fit.parameters.log_source_distance):
        whole = DustColumn(column_reason=_HAZE_IN_THE_WINGS)
    return replace(fitted, screens=screens), whole


def _estimate(options: FitOptions, dust: SelectedDust, chosen: int | None) -> DistanceEstimate:
    selection = dust.sky.selection
    if selection.scan:
        return estimate_from_scan(selection.scan, options.sightline)
    if options.sightline.from_halo:
        return estimate_from_halo(options, dust.plain, dust.echo_false_alarm)
    if chosen is None:
        return DistanceEstimate(reason=why_none(selection, dust.echo_false_alarm))
    return estimate_from_cloud(selection, chosen, options.sightline)


def _solution(
    options: FitOptions, selection: Selection, estimate: DistanceEstimate, fitted: describe.Fitted, tied: int | None
) -> Solution:
    """The model that gave the distance. Its samples share the posteriors that the result has already followed."""
    sightline = options.sightline if options.sightline.unknown == "dust" or not estimate.reason else Sightline()
    counts = NOMINAL_COUNTS
    if fitted.absolute and fitted.clouds and not fitted.fit.model.persistent:
        per_count = describe.at_known_distance(fitted.fit, fitted.to_dust)
        counts = sum(describe.column_of(fitted.fit, per_count, cloud) for cloud in fitted.clouds) / sum(fitted.columns)
    tied = None if estimate.reason else tied
    fit = with_stated_model(options.data, estimate.fit or selection.fit, sightline, tied, counts, selection.scan)
    solved = solution_with_distances(fit, selection, known=True)
    if sightline.unknown == "source" and estimate.quantiles is not None and np.isfinite(estimate.quantiles).all():
        solved.posteriors["source.distance"] = at_sigmas(estimate.quantiles, SIGMAS)
    return solved


def solution_with_distances(fit: Fit, selection: Selection, *, known: bool) -> Solution:
    """With the scan's posterior of a distance, and if they are `known`, with the selection's of all the others."""
    assert isinstance(fit.prior, LocalPrior)
    model, clouds, posteriors = fit.prior.named.model, selection.fit.parameters.clouds, {}
    is_scanned = bool(model.binning.scan and selection.scan)
    if (known or is_scanned) and not model["source.distance"].free:
        nearest_first = sorted(range(len(clouds)), key=lambda index: clouds[index].log_distance)
        for name, index in zip(model.parts_of(Cloud), nearest_first, strict=True):
            effective = np.exp(selection.distance_of(index).quantiles(special.ndtr(SIGMAS)))
            posteriors[f"{name}.distance"] = geometry.dust_distance(effective, model.source.distance)
    return Solution(fit, selection.overdispersion, posteriors, scanned=next(iter(posteriors)) if is_scanned else "")


def _fitted(
    options: FitOptions, dust: SelectedDust, estimate: DistanceEstimate, tied: int | None, lit: Fit
) -> describe.Fitted:
    """With a screen for every cloud. `tied` is the one whose distance is known. A fluence is applied to `lit`."""
    sky, calibration = dust.sky, options.calibration
    selection, fit = sky.selection, sky.selection.fit
    to_dust = _to_dust(options.sightline, estimate)
    sought_in_vain = options.sightline.unknown == "source" and bool(estimate.reason)
    absolute = calibration.is_absolute(fit.model) and not sought_in_vain
    members = _members(dust)
    if calibration.fluence is None or not all(members):
        lit, members = fit, [[index] for index in range(len(members))]
    lit = describe.lit_as_seen(lit) if selection.scan else lit
    reference = describe.reference_model(lit, calibration, to_dust)
    each = [describe.column_of(lit, reference, cloud) for cloud in lit.parameters.clouds]
    columns = tuple(sum(each[index] for index in own) for own in members)
    centre_error = options.burst_errors.centre_error if options.burst_errors else options.data.centre_error
    blur_error = unknown_blur(fit, options.data.blur, centre_error)
    described = side_by_side(
        lambda index: describe.describe_cloud(
            selection, index, selection.significance[index], to_dust, sky, blur_error
        ),
        range(len(columns)),
    )
    screens = []
    for index, (screen, column) in enumerate(zip(described, columns, strict=True)):
        if absolute:
            screen = with_column(screen, column, column * calibration.depth_per_magnitude)
        screens.append(describe.with_known_distance(screen, options.sightline) if index == tied else screen)
    ra, dec = SkyGrid.arcsec_around(*options.data.halo.visits[0].centre).to_sky(*fit.model.cells.grid.centre)
    return describe.Fitted(
        fit=fit,
        clouds=fit.parameters.clouds,
        screens=tuple(screens),
        to_dust=to_dust,
        position=(float(ra), float(dec)),
        columns=columns,
        absolute=absolute,
    )


def _field_warnings(options: FitOptions, selection: Selection, echo_false_alarm: float) -> list[str]:
    notes = list(dict.fromkeys(note for response in options.calibration.responses for note in response.notes))
    if holes := options.data.holes:
        notes.append(f"The fit left out the sky around {counted(len(holes), 'compact source')} that no mask covered.")
    if rings := selection.fit.parameters.steady_rings:
        radii = ", ".join(f'{math.exp(ring.log_radius):.0f}"' for ring in rings)
        notes.append(f"There is steady emission at {radii} from the source. It does not move, so it is not dust.")
    if has_nebula(selection.fit):
        notes.append("Some of the extended light does not vary, and was fitted as a nebula or a host galaxy.")
    if selection.has_undelayed:
        notes.append(_UNDELAYED)
    if echo_false_alarm < DETECTION_LEVEL and is_one_epoch(selection.fit.model):
        notes.append(_ONE_EPOCH)
    return notes


def _missed_flare_warnings(fit: Fit, *, were_found: bool) -> list[str]:
    missed, unknowns = fit.model.missed, fit.parameters.missed_flares
    if not (missed and missed.times):
        return []
    times = ", ".join(clock.to_iso(peak)[:16] for peak in np.sort(missed.peaks(unknowns)))
    share = missed_share(fit)
    return [
        f"{'The echo shows' if were_found else 'The model was given'} {counted(len(missed.times), 'flare')} that the "
        f"monitor missed, fitted at about {times} UTC. That light makes {share:.0%} of the echo, and is in no fluence."
    ]


def _to_dust(sightline: Sightline, estimate: DistanceEstimate) -> Sightline:
    """What turns effective distances into the dust's own. If the source's was sought in vain, nothing does."""
    if sightline.unknown == "dust":
        return sightline
    if estimate.reason or estimate.best is None or estimate.quantiles is None:
        return Sightline()
    low, high = interval_of(estimate.quantiles, 0.68)
    return Sightline("source", estimate.best, min(high - low, 2 * (estimate.best - low) + estimate.best) / 2)


def _close_pairs(sky: Azimuth, to_dust: Sightline) -> tuple[dict[str, Any], ...]:
    return tuple(
        {
            "distances_pc": to_dust.distance(np.exp(pair.log_distances)).tolist(),
            "log_bayes_factor": pair.log_bayes_factor,
        }
        for pair in sorted(sky.pairs, key=lambda pair: pair.log_distances)
    )
