"""What a choice of clouds says, given what the user knows. `fit_delay` and `fit_rings` both end here."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xscatter.cores import side_by_side
from xscatter.data.sky import SkyGrid
from xscatter.fit import describe
from xscatter.fit.answer import Answer, answer_from_cloud, answer_from_halo, chosen_cloud, why_none
from xscatter.fit.distances import Sightline
from xscatter.fit.dust import Echo
from xscatter.fit.quantiles import interval_of
from xscatter.fit.question import Question
from xscatter.fit.screens import DustScreen
from xscatter.infer.azimuth import Azimuth, across_the_sky
from xscatter.infer.clouds import Choice
from xscatter.infer.estimate import DETECTION_LEVEL, LARGEST_EXPONENT
from xscatter.infer.goodness import poor_fit_warning
from xscatter.infer.misfit import goodness
from xscatter.infer.nebula import has_nebula
from xscatter.infer.profile import echo_quantiles
from xscatter.infer.sightline import echo_log_bayes_factor, is_one_epoch
from xscatter.units import format_distance

_BEYOND_DOUBT = 1e-50
"""A cloud's false-alarm probability, below which no fit without an echo need be made."""
_ONE_EPOCH = (
    "The echo does not move measurably during these observations. It differs from steady emission only by its shape "
    "in radius and energy, so a nebula of that shape would be taken for it. A second epoch would settle this."
)
_UNDELAYED = (
    "Some light follows the source with no measurable delay, so it is not listed as a screen. It may be the "
    "telescope's (try --streak mask), or from dust too near for these data."
)


@dataclass(frozen=True, eq=False)
class Findings:
    choice: Choice
    """With sectors, if a cloud is tilted."""
    indices: tuple[int, ...]
    """Which of its clouds each screen is."""
    screens: tuple[DustScreen, ...]
    others: tuple[DustScreen, ...]
    """Outside the range asked for."""
    answer: Answer
    echo: Echo
    profile: dict[str, list[Any]]
    goodness: dict[str, float]
    doubts: tuple[str, ...]
    """Warnings about the field, which hold whichever cloud is meant."""
    remarks: tuple[str, ...]
    """Warnings about these screens and this answer."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.doubts, *self.remarks)


def findings_of(question: Question, plain: Choice, *, thin_if_face_on: bool = False) -> Findings:
    """Look across the sky, find the source's distance if that is sought, and describe every cloud.

    With `thin_if_face_on`, the fast case will measure a cloud that is not tilted, so its distance is not followed.
    """
    sightline, false_alarm = question.sightline, _echo_false_alarm(plain)
    sky = across_the_sky(question.data, plain, question.chooser, question.centre_error)
    if thin_if_face_on and sky.choice is plain:
        sky = replace(sky, choice=replace(plain, follow=False))
    choice, clouds = sky.choice, sky.choice.fit.parameters.clouds
    order = choice.delayed
    listed = [index for index in order if question.chooser.is_wanted(clouds[index])]

    chosen = None if sightline.from_halo else chosen_cloud(choice, listed, sightline)
    if sightline.from_halo:
        answer = answer_from_halo(question, plain, false_alarm)
    elif chosen is None:
        answer = Answer(reason=why_none(choice, false_alarm))
    else:
        answer = answer_from_cloud(choice, chosen, sightline)
    tied = chosen if sightline.basis == "dust" else None
    if tied is not None and tied not in listed:
        listed = order  # the screen was named, so the range has nothing to pick

    everything = _fitted(question, sky, answer, tied)
    fitted = everything.only(listed)
    others = tuple(everything.screens[index] for index in order if index not in listed)
    remarks = list(answer.warnings)
    if others:
        names = ", ".join(format_distance(screen.distance_pc) for screen in others)
        remarks.append(f"Screens outside the distance range were modelled but are not listed: {names}.")
    if tied is not None and len(listed) > 1:
        remarks.append(
            f"There are {len(listed)} screens, and the dust's distance was taken to be that of number "
            f"{listed.index(tied) + 1}, at an effective distance of {format_distance(answer.effective or 0)}. "
            "Choose another with --dust-screen."
        )
    detected = false_alarm < DETECTION_LEVEL
    grains = None
    if detected:
        grains = describe.grains_of(plain.fit, plain.variance_factor, fitted.to_dust, from_halo=sightline.from_halo)
    echo = Echo(
        false_alarm_probability=false_alarm,
        counts=float(plain.fit.likelihood.prediction.echo.sum()),
        quantiles_pc=tuple(echo_quantiles(plain.fit).tolist()) if detected else None,
        grains=grains,
        assumptions=question.assumptions(dust_contradicted=answer.dust_contradicted),
        fitted=fitted,
        close_pairs=_close_pairs(sky, fitted.to_dust),
        tied_screen=None if tied is None else listed.index(tied) + 1,
    )
    reference = describe.reference_model(plain.fit, question.calibration, fitted.to_dust)
    return Findings(
        choice=choice,
        indices=tuple(listed),
        screens=fitted.screens,
        others=others,
        answer=answer,
        echo=echo,
        profile=describe.profile_columns(plain, reference, fitted.to_dust),
        goodness=goodness(choice.fit).to_dict(),
        doubts=tuple(_doubts(question, plain, false_alarm)),
        remarks=tuple(remarks),
    )


def _fitted(question: Question, sky: Azimuth, answer: Answer, tied: int | None) -> describe.Fitted:
    """With a screen for every cloud. `tied` is the one whose distance is known."""
    choice, fit, calibration = sky.choice, sky.choice.fit, question.calibration
    to_dust = _to_dust(question.sightline, answer)
    sought_in_vain = question.sightline.unknown == "source" and bool(answer.reason)
    absolute = calibration.is_absolute(fit.model) and not sought_in_vain
    reference = describe.reference_model(fit, calibration, to_dust)
    columns = tuple(describe.column_of(fit, reference, cloud) for cloud in fit.parameters.clouds)
    described = side_by_side(
        lambda index: describe.describe_cloud(choice, index, choice.support[index], to_dust, sky), range(len(columns))
    )
    screens = []
    for index, (screen, column) in enumerate(zip(described, columns, strict=True)):
        if absolute:
            screen = replace(screen, extinction_mag=column, optical_depth=column * calibration.depth_per_magnitude)
        screens.append(describe.with_known_distance(screen, question.sightline) if index == tied else screen)
    ra, dec = SkyGrid.arcsec_around(*question.data.halo.visits[0].centre).to_sky(*fit.model.cells.grid.centre)
    return describe.Fitted(
        fit=fit,
        clouds=fit.parameters.clouds,
        screens=tuple(screens),
        to_dust=to_dust,
        position=(float(ra), float(dec)),
        columns=columns,
        absolute=absolute,
    )


def _echo_false_alarm(choice: Choice) -> float:
    """A cloud that stands against the haze is an echo, even if the haze's own freedom weighs the total down.

    Light with no delay is none, though a fit that has it does better than one without dust.
    """
    log_false_alarm = min((choice.support[index].log_false_alarm for index in choice.delayed), default=0.0)
    if log_false_alarm > math.log(_BEYOND_DOUBT) and not choice.has_undelayed:
        log_false_alarm = min(log_false_alarm, -echo_log_bayes_factor(choice))
    return math.exp(max(log_false_alarm, -LARGEST_EXPONENT))


def _doubts(question: Question, choice: Choice, echo_false_alarm: float) -> list[str]:
    notes = list(dict.fromkeys(note for response in question.calibration.responses for note in response.notes))
    if question.calibration.responses and not question.calibration.is_absolute(choice.fit.model):
        notes.append("The ARF gives no optical depths without the outburst's --fluence.")
    if holes := question.data.holes:
        notes.append(f"Compact sources that no mask took out were cut from the model of the dust: {len(holes)}.")
    if rings := choice.fit.parameters.steady_rings:
        radii = ", ".join(f'{math.exp(ring.log_radius):.0f}"' for ring in rings)
        notes.append(f"There is steady emission at {radii} from the source. It does not move, so it is not dust.")
    if has_nebula(choice.fit):
        notes.append("Some of the extended light does not vary, and was fitted as a nebula or a host galaxy.")
    if choice.has_undelayed:
        notes.append(_UNDELAYED)
    if choice.variance_factor > 1:
        notes.append(poor_fit_warning(choice.variance_factor, "an unmasked source or pile-up"))
    if echo_false_alarm < DETECTION_LEVEL and is_one_epoch(choice.fit.model):
        notes.append(_ONE_EPOCH)
    return notes


def _to_dust(sightline: Sightline, answer: Answer) -> Sightline:
    """What turns effective distances into the dust's own. If the source's was sought in vain, nothing does."""
    if sightline.unknown == "dust":
        return sightline
    if answer.reason or answer.best is None or answer.quantiles is None:
        return Sightline()
    low, high = interval_of(answer.quantiles, 0.68)
    return Sightline("source", answer.best, min(high - low, 2 * (answer.best - low) + answer.best) / 2)


def _close_pairs(sky: Azimuth, to_dust: Sightline) -> tuple[dict[str, Any], ...]:
    return tuple(
        {
            "distances_pc": to_dust.distance(np.exp(pair.log_distances)).tolist(),
            "log_bayes_factor": pair.log_bayes_factor,
        }
        for pair in sorted(sky.pairs, key=lambda pair: pair.log_distances)
    )
