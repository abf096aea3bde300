"""The likelihood for a variable source: the whole sightline, and its fast case of one thin screen.

The fast case has far finer cells, and follows a posterior of any shape over the delay. It is used for dust in
another galaxy, and where the whole model finds nothing but one thin screen, or nothing at all, since it can find a
fainter one.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

from xscatter.fit.delay_result import DelayResult
from xscatter.fit.describe import grains_of
from xscatter.fit.findings import Findings, findings_of
from xscatter.fit.one_screen import OneScreen, scanned
from xscatter.fit.question import Question
from xscatter.fit.screens import DustScreen
from xscatter.infer import pictures
from xscatter.infer.clouds import Choice
from xscatter.infer.estimate import DETECTION_LEVEL
from xscatter.infer.goodness import POOR_FIT, POORLY
from xscatter.infer.sightline import (
    Assumed,
    choose_clouds,
    curve_model,
    is_one_thin_screen,
    may_hold_an_alias,
    one_screen_at,
    with_screen_at,
)
from xscatter.infer.thin.estimator import estimate as scan_one_screen
from xscatter.infer.thin.estimator import may_echo
from xscatter.model.inputs import DelayData
from xscatter.model.source import LatentCurve
from xscatter.physics.geometry import DELAY_PER_PC

_ANOTHER_GALAXY = 3e5
"""An effective distance in pc. Dust beyond it is another galaxy's, whose depth is nothing beside its distance."""
_CLEAR_ECHO = 1e-12
"""With an echo this sure, the whole model would not have missed a thin screen that made it."""
_CLEAR_CLOUD = 1e-5
"""A cloud's false-alarm probability. With none this sure, the scan's finer cells get a say."""
_SAME_DUST = 0.15
"""In ln(effective distance). The two models' cells differ, so their peaks for one screen do a little."""


def by_likelihood(question: Question, asked: tuple[float, float]) -> DelayResult:
    """`asked` is the range of effective distance in pc."""
    data, sightline = question.data, question.sightline
    may_be_thin = data.outburst is None and not sightline.from_halo and (sightline.cloud or 1) == 1

    def scan() -> OneScreen:
        return scanned(data, asked, partial(scan_one_screen, data, progress=question.chooser.progress))

    only_far = asked[0] > _ANOTHER_GALAXY
    thin = scan() if may_be_thin and (only_far or _may_echo_from_afar(question, asked)) else None
    fits_well = thin is not None and thin.estimate.goodness.get("p_value", 1.0) > POOR_FIT
    if thin and fits_well and only_far:
        return thin.result(question, "likelihood")
    if thin and fits_well and not thin.estimate.reason and (thin.effective or 0.0) > _ANOTHER_GALAXY:
        return _with_grains(question, thin)

    choice, notes = _clouds(question)
    lone = may_be_thin and not choice.has_undelayed and is_one_thin_screen(choice)
    findings = findings_of(question, choice, thin_if_face_on=lone)
    if not findings.choice.follow:
        return _sharpened(question, thin or scan(), findings)
    false_alarm = findings.echo.false_alarm_probability
    if may_be_thin and _may_hide_a_thin_screen(choice, false_alarm, notes):
        thin = thin or scan()
        if false_alarm >= DETECTION_LEVEL:
            return _sharpened(question, thin, findings)
        found = thin.effective is not None and not thin.estimate.reason
        is_surer = thin.estimate.false_alarm < false_alarm
        if found and (with_screen := with_screen_at(choice, thin.effective or 0.0, is_surer=is_surer)):
            return _sharpened(question, thin, findings_of(question, with_screen, thin_if_face_on=True))
    return _of_whole_sightline(question, findings, choice, notes)


def _clouds(question: Question) -> tuple[Choice, tuple[str, ...]]:
    """The whole model's clouds, and notes on what its cells lose."""
    sightline = question.sightline
    assumed = Assumed(source_distance=sightline.known if sightline.basis == "source" else None)
    model, notes = curve_model(question.data, assumed)
    choice = choose_clouds(model, question.chooser)
    if may_hold_an_alias(choice):
        model, notes = curve_model(question.data, assumed, fine_past=True)
        choice = choose_clouds(model, question.chooser)
    return choice, notes


def _may_echo_from_afar(question: Question, asked: tuple[float, float]) -> bool:
    """Whether another galaxy's dust may be what echoes. Before a source in our own, it cannot be."""
    if question.sightline.known < _ANOTHER_GALAXY:
        return False
    least, most = question.data.constrainable()
    low, high = max(least, _ANOTHER_GALAXY * DELAY_PER_PC), min(most, asked[1] * DELAY_PER_PC)
    return low < high and may_echo(question.data, low, high)


def _may_hide_a_thin_screen(choice: Choice, false_alarm: float, notes: tuple[str, ...]) -> bool:
    """A faint one can be left in the haze, or be taken for marginal clouds on either side of it."""
    if choice.delayed:
        return all(choice.support[index].log_false_alarm > math.log(_CLEAR_CLOUD) for index in choice.delayed)
    return false_alarm > _CLEAR_ECHO or bool(notes)


def _with_grains(question: Question, thin: OneScreen) -> DelayResult:
    """The fast case's result, with the phase function that the whole model gives for its screen."""
    result = thin.result(question, "likelihood")
    if question.sightline.basis != "source":  # the scattering angles are unknown
        return result
    (screen,) = result.screens
    model, _ = curve_model(question.data, Assumed(source_distance=question.sightline.known))
    fit = one_screen_at(model, model.start(), screen.effective_distance_pc, screen.counts)
    grains = grains_of(fit, 1.0, question.sightline, from_halo=False)
    return replace(result, _echo=replace(result._echo, grains=grains))


def _sharpened(question: Question, thin: OneScreen, findings: Findings) -> DelayResult:
    """The fast case's distance, with what only the whole model measures."""
    result = thin.result(question, "likelihood")
    doubts = [doubt for doubt in findings.doubts if not doubt.startswith(POORLY)]  # the scan has its own test
    result = replace(result, warnings=(*result.warnings, *doubts))
    screens = result.screens
    if screens and findings.screens:
        if not _is_same_dust(screens[0], findings.screens[0]):  # the whole model settled on a lesser peak
            return result
        measured = ("thickness_pc", "thickness_error_pc", "optical_depth", "extinction_mag", "sectors")
        screens = (replace(screens[0], **{name: getattr(findings.screens[0], name) for name in measured}),)
    false_alarm = result.echo_false_alarm_probability
    hazy = not findings.choice.delayed
    if not hazy or false_alarm < DETECTION_LEVEL:
        false_alarm = min(false_alarm, findings.echo.false_alarm_probability)
    if screens and hazy:  # the whole model missed this screen, so it has nothing to add
        return result
    echo = replace(result._echo, false_alarm_probability=false_alarm, grains=findings.echo.grains)
    if findings.echo.fitted is not None:
        fitted = findings.echo.fitted
        same = len(screens) == len(fitted.screens)
        echo = replace(echo, fitted=fitted if same else fitted.only(()))
    if not screens:
        echo = replace(echo, counts=findings.echo.counts, quantiles_pc=findings.echo.quantiles_pc)
    warnings = (*result.warnings, *findings.remarks)
    return replace(result, screens=screens, warnings=warnings, _echo=echo, _dust=findings.profile)


def _is_same_dust(scanned: DustScreen, modelled: DustScreen) -> bool:
    apart = abs(math.log(scanned.effective_distance_pc / modelled.effective_distance_pc))
    low, high = scanned.interval95_pc
    return apart < _SAME_DUST or low < modelled.distance_pc < high


def _of_whole_sightline(question: Question, findings: Findings, plain: Choice, notes: tuple[str, ...]) -> DelayResult:
    answer, fit = findings.answer, findings.choice.fit
    followed = answer.effective or (findings.echo.quantiles_pc or [None] * 2)[1]
    return DelayResult(
        method="likelihood",
        unknown=question.sightline.unknown,
        reason=answer.reason,
        false_alarm_probability=answer.false_alarm,
        solutions=answer.solutions,
        goodness_of_fit=findings.goodness,
        details=_details(question.data, findings, plain),
        warnings=(*notes, *findings.warnings),
        _best=answer.best,
        _effective=answer.effective,
        _quantiles=answer.quantiles,
        _profile=answer.posterior or {},
        _cells=pictures.fitted_cells(fit, math.log(followed)) if followed else None,
        screens=findings.screens,
        _echo=findings.echo,
        _dust=findings.profile,
    )


def _details(data: DelayData, findings: Findings, plain: Choice) -> dict[str, Any]:
    model, parameters = plain.fit.model, plain.fit.parameters
    assert isinstance(model.source, LatentCurve)
    others = [s for s in (*findings.screens, *findings.others) if s.effective_distance_pc != findings.answer.effective]
    second = max(others, key=lambda screen: screen.counts, default=None)
    monitors = list(zip(model.source.monitors, parameters.monitors, strict=True))
    return {
        "log_bayes_factor": -math.log(findings.answer.false_alarm),
        "second_screen_effective_pc": second and second.effective_distance_pc,
        "period_s": data.period.period if data.outburst is None and data.period else None,
        "halo_counts": findings.echo.counts,
        "counts_fitted": float(model.cells.counts.sum()),
        "radii_fitted_arcsec": model.cells.edges[[0, -1]].tolist(),
        "ring_scatter": model.priors.roughness.patchiness if len(parameters.patchiness) else 0.0,
        "blur_arcsec": data.blur,
        "variability_amplitude": model.source.process.amplitude,
        "variability_timescale_s": model.source.process.timescale,
        "monitor_scales": [math.exp(response.log_scale) for _, response in monitors],
        "monitor_offsets": [float(response.offset * monitor.unit) for monitor, response in monitors],
        "band_dividers_kev": model.cells.grid.bands.dividers.tolist(),
    }
