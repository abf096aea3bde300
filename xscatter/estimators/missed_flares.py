"""Whether an outburst had flares that its monitor missed. Left out, the echo of one passes for one more cloud."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from xscatter.cores import side_by_side
from xscatter.estimators.alternatives import alternatives_to
from xscatter.estimators.clouds import Selection, Selector
from xscatter.inference.misfit import overdispersion
from xscatter.inference.optimise import Fit, maximise, with_repeats_renewed
from xscatter.inference.roughness import with_best_roughness
from xscatter.likelihood import predict
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.extension import Extension
from xscatter.likelihood.missed_flares import UNKNOWNS, MissedFlares
from xscatter.likelihood.priors import Gaussian
from xscatter.likelihood.response import dust_response, echo_of
from xscatter.units import Array

_MOST_FLARES = 6
"""Each flare that is added costs another search, so their number is limited."""
_DECISIVE = math.log(100)
"""In log evidence. A flare must win by this much to join the model, and lose by this much to be ruled out."""
_WORTH_A_FIT = 8.0
"""The log posterior that a flare must promise beside the clouds. One that promises less never passes."""
_BRIGHTEST = 2.0
"""In sigmas of its prior. It keeps a flare whose echo is all but outside the field from being tried at any height."""
_HOPEFUL = 0.5
"""The share of a cloud's worth that a flare must promise to make up for, if it is to be fitted in the cloud's place."""
_rivals: WeakKeyDictionary[Fit, dict[int, Fit | None]] = WeakKeyDictionary()
"""What `_in_place_of` gave, for as long as the fit lasts. The search and the list of candidates both ask for it."""


def with_missed_flares(selection: Selection, selector: Selector) -> Selection:
    """With the flares that the echo plainly shows, and with the clouds chosen again beside them.

    A flare that is only the likelier account is followed up too, since it may open the way to one that is plain.
    """
    tried = selection
    while (missed := _missed(tried.fit)) and len(missed.times) < _MOST_FLARES:
        if (rival := _likelier_with_a_flare(tried, may_drop_a_cloud=selector.number is None)) is None:
            break
        tried = selector.choose(with_best_roughness(rival))
        if _log_odds(tried.fit, selection) > _DECISIVE:
            selection = tried
    return selection


def may_be_a_missed_flare(selection: Selection, log_distance: float) -> bool:
    """Whether one more flare, echoed by the other dust, does about as well as the cloud that is nearest to this."""
    index = selection.fit.parameters.nearest_cloud(log_distance)
    rival = _in_place_of(selection.fit, index) if _missed(selection.fit) else None
    return rival is not None and _log_odds(rival, selection) > -_DECISIVE


def missed_share(fit: Fit) -> float:
    """Of the echo, that which is of missed flares."""
    if not (fit.model.missed and fit.model.missed.times):
        return 0.0
    seen_alone = replace(fit.parameters, missed_flares=fit.model.missed.darkened(fit.parameters.missed_flares))
    return float(1 - echo_of(fit.model, seen_alone).sum() / fit.likelihood.prediction.echo.sum())


def _missed(fit: Fit) -> MissedFlares | None:
    """None if the source is no outburst, or if its monitor can have missed nothing."""
    return missed if (missed := fit.model.missed) and len(missed.possible) else None


def _log_odds(rival: Fit, selection: Selection) -> float:
    """For a fit that has more flares."""
    fit = selection.fit
    assert rival.model.missed and fit.model.missed
    factor = selection.overdispersion
    if factor > 1:  # the flare may be all that the poor fit lacked
        factor = min(factor, overdispersion(rival))
    return (
        (rival.log_evidence - fit.log_evidence) / factor + rival.model.missed.log_chance - fit.model.missed.log_chance
    )


def _likelier_with_a_flare(selection: Selection, *, may_drop_a_cloud: bool) -> Fit | None:
    """With one more beside the clouds or, failing that, in place of one of them."""
    fit = selection.fit
    beside = _with_a_flare(fit, fit.log_posterior + _WORTH_A_FIT)
    if beside and _log_odds(beside, selection) > 0:
        return beside
    if not may_drop_a_cloud:
        return None
    rivals = side_by_side(partial(_in_place_of, fit), range(len(fit.parameters.clouds)))
    likelier = [rival for rival in rivals if rival and _log_odds(rival, selection) > 0]
    return max(likelier, key=lambda rival: rival.log_evidence, default=None)


def _in_place_of(fit: Fit, index: int) -> Fit | None:
    """With a flare, and without this cloud."""
    if len(fit.parameters.clouds) == 1:  # haze makes no ring of a flare
        return None
    if index not in (known := _rivals.setdefault(fit, {})):
        (without,) = alternatives_to(fit, [index])
        lost = max(fit.log_posterior - without.log_posterior - without.gain, 0.0)
        known[index] = _with_a_flare(without, fit.log_posterior - (1 - _HOPEFUL) * lost)
    return known[index]


def _with_a_flare(fit: Fit, least_promise: float) -> Fit | None:
    """With one more at the best time. None if no time promises to raise the log posterior to `least_promise`."""
    missed = fit.model.missed
    assert missed
    everywhere = fit.model.with_missed_flares(tuple(missed.possible))
    assert everywhere.missed
    gains, multiples = _promises(fit, _echoes(fit, everywhere), everywhere.missed.prior)
    best = int(np.argmax(gains))
    if fit.log_posterior + fit.gain + gains[best] < least_promise:
        return None
    late, log_length, log_counts = everywhere.missed.prior.mean.reshape(-1, UNKNOWNS)[best]
    flare = [late, log_length, log_counts + math.log(multiples[best])]
    start = replace(fit.parameters, missed_flares=np.append(fit.parameters.missed_flares, flare))
    model = fit.model.with_missed_flares((*missed.times, float(missed.possible[best])))
    model = model.repeating_about(start) if fit.model.repeats else model
    return with_repeats_renewed(maximise(model, start, hopeless_below=least_promise))


def _echoes(fit: Fit, everywhere: BinnedModel) -> Array:
    """The counts that the fit's dust gives of each flare of the model `everywhere`, at the centre of its prior."""
    model, parameters = fit.model, fit.parameters
    assert everywhere.missed
    rings = replace(everywhere, repeats=model.repeats and model.repeats.rings_alone(model, parameters))
    histories = everywhere.missed.histories(everywhere.missed.prior.mean, everywhere.source.delays).astype(np.float32)
    lit = histories.reshape(-1, histories.shape[2]) @ dust_response(rings, parameters).astype(np.float32)
    lit = np.moveaxis(lit.reshape(*lit.shape[:2], *histories.shape[:2], -1), 2, 0)
    return model.blur.at(parameters.psf).applied(lit) * predict.echo_exposure(model, parameters)


def _promises(fit: Fit, echoes: Array, prior: Gaussian) -> tuple[Array, Array]:
    """To first order, the log posterior that each echo gains, and the multiple of it that does so."""
    score, information = Extension.by(echoes, fit.model, fit.parameters).beside(fit.factor, fit.gradient)
    brightest = np.exp(_BRIGHTEST / np.sqrt(np.diag(prior.precision)[UNKNOWNS - 1 :: UNKNOWNS]))
    score, information = np.maximum(score, 0), np.maximum(np.diag(information), 0) + brightest**-2
    return score**2 / (2 * information), np.maximum(score / information, 1 / brightest)
