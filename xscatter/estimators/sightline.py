"""The whole sightline: choose its clouds, and ask whether there is an echo."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from xscatter.estimators.azimuth import Azimuth
from xscatter.estimators.candidates import CLEAR_OF_STEADY, cloud_candidates, deconvolved_clouds, steady_candidate
from xscatter.estimators.clouds import Selection, Selector, with_steady_rings
from xscatter.estimators.motion import is_one_epoch
from xscatter.estimators.nebula import has_nebula
from xscatter.estimators.other_peaks import at_best_peak
from xscatter.inference.estimate import LARGEST_EXPONENT
from xscatter.inference.optimise import ROUGH, Fit, maximise
from xscatter.inference.roughness import with_best_roughness
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.parameters import Cloud, Parameters
from xscatter.likelihood.setup import Assumed, curve_model
from xscatter.likelihood.source import LatentCurve

_BEYOND_DOUBT = 1e-12
"""A cloud's false-alarm probability. Below it no fit without an echo is made, since that could only lower it."""
_NULL_TOLERANCE = 1.0
"""What a null fit leaves ungained is credited to it, so it need not be finished."""
_ALIAS_GAIN = 0.02
"""Of the strongest cloud's gain. Aliases have had about 0.005 of it."""
_PATIENCE = 8
"""Steps. A fit of a persistent source that needs more is usually straining to imitate a cloud that it lacks."""
_OBVIOUS = 100.0
"""A gain in log-likelihood that is far beyond noise, even in a fit that is not finished."""
_MOST_OBVIOUS = 4


@dataclass(frozen=True, eq=False)
class SelectedDust:
    plain: Selection
    sky: Azimuth
    """Its own selection has sectors if a cloud is tilted or lopsided, and is otherwise `plain`."""
    echo_false_alarm: float
    notes: tuple[str, ...] = ()
    """On what the cells lose."""


def search_clouds(data: DelayData, assumed: Assumed, selector: Selector) -> tuple[Selection, tuple[str, ...]]:
    """The clouds before a source whose light curve is fitted, and notes on what the cells lose."""
    model, notes = curve_model(data, assumed)
    selection = choose_clouds(model, selector)
    if may_hold_an_alias(selection):
        model, notes = curve_model(data, assumed, fine_past=True)
        selection = choose_clouds(model, selector)
    return selection, notes


def choose_clouds(model: BinnedModel, selector: Selector) -> Selection:
    """Start from haze alone.

    An outburst's echo is mostly a shape in radius, which the wrong dust lit at the wrong time can partly fit.
    So it is also started from the peaks of a deconvolution, and the better end is taken. Likewise, clouds that
    were found before a nebula was allowed may be bent to its shape, so they are sought again beside it.
    """
    starts = [model.start()]
    if isinstance(model.source, LatentCurve) and not model.persistent and selector.number is None:
        peaks = starts[0].with_clouds(*deconvolved_clouds(Fit.at(model, starts[0])))
        starts = [peaks, *starts] if is_one_epoch(model) else [peaks]
    climbed = _with_obvious_clouds if model.persistent and selector.number is None else maximise
    selections = [selector.choose(with_best_roughness(climbed(model, start))) for start in starts]
    if has_nebula(first := selections[0].fit):
        afresh = replace(first.model.start(), steady=first.parameters.steady, background=first.parameters.background)
        selections.append(selector.choose(with_best_roughness(maximise(first.model, afresh))))
    best = max(selections, key=lambda selection: selection.log_evidence)
    return at_best_peak(best, selector) if len(starts) > 1 else best


def _with_obvious_clouds(model: BinnedModel, start: Parameters) -> Fit:
    """A head start for a bright echo. Each cloud must still earn its place when the model is pruned.

    Haze alone would take dozens of steps to bend the unseen past to a cloud's echo, and as many to undo that.
    """
    fit = maximise(model, start, most_steps=_PATIENCE)
    while fit.gain > ROUGH and len(fit.parameters.clouds) < _MOST_OBVIOUS:
        steady = steady_candidate(fit)
        least = max(_OBVIOUS, fit.gain, CLEAR_OF_STEADY * steady.gain if steady else 0.0)
        obvious = [one.part for one in cloud_candidates(fit, 1) if one.gain > least and isinstance(one.part, Cloud)]
        if not obvious:
            break
        fit = maximise(model, fit.parameters.with_clouds(*fit.parameters.clouds, *obvious), most_steps=_PATIENCE)
    return maximise(model, fit.parameters) if fit.gain > ROUGH else fit


def may_hold_an_alias(selection: Selection) -> bool:
    """Whether a weak cloud may be a bright one's echo of changes that are too fast for the nodes of the far past.

    Stepping from one annulus to the next by about a whole cycle, such an echo looks like that of nearer dust.
    """
    gains = [own.gain for own in selection.significance]
    return selection.fit.model.persistent and bool(gains) and min(gains) < _ALIAS_GAIN * max(gains)


def echo_false_alarm(selection: Selection) -> float:
    """A cloud that stands against the haze is an echo, even if the haze's own freedom weighs the total down.

    Light with no delay is none, though a fit that has it does better than one without dust.
    """
    log_false_alarm = min((selection.significance[index].log_false_alarm for index in selection.delayed), default=0.0)
    if selection.scan:
        return min(selection.scan.false_alarm, math.exp(max(log_false_alarm, -LARGEST_EXPONENT)))
    if log_false_alarm > math.log(_BEYOND_DOUBT) and not selection.has_undelayed:
        log_false_alarm = min(log_false_alarm, -echo_log_bayes_factor(selection))
    return math.exp(max(log_false_alarm, -LARGEST_EXPONENT))


def echo_log_bayes_factor(selection: Selection) -> float:
    """Against the best account of the counts that has no delay: no dust, or a halo that does not vary.

    After a burst, that account keeps the halo of the source's other light.
    """
    fit = selection.fit
    model, source = replace(fit.model, repeats=None), fit.model.source
    start = replace(model.start(), steady_rings=fit.parameters.steady_rings, monitors=fit.parameters.monitors)
    dustless = replace(start, haze=np.zeros(0), patchiness=start.patchiness[:0])
    nulls: list[Fit] = [with_steady_rings(maximise(model, dustless, _NULL_TOLERANCE))]
    for own_halo in model.own_halo.rival_starts if model.own_halo else ():
        nulls.append(maximise(model, replace(nulls[0].parameters, wings=start.wings, own_halo=own_halo)))
    if model.persistent and isinstance(source, LatentCurve):
        unvarying = replace(fit.model, source=replace(source, unvarying=True))
        steady = replace(fit.parameters, log_rate=source.start)
        nulls.append(with_best_roughness(maximise(unvarying, steady, _NULL_TOLERANCE), _NULL_TOLERANCE))
    return (selection.log_evidence - max(null.log_evidence + null.gain for null in nulls)) / selection.overdispersion
