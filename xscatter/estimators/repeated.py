"""Letting the light of a chosen set of clouds scatter more than once, and choosing again where that may matter.

Clouds are first sought with one scattering, which is quicker. Light that scattered in two of them can then pass for a
third, so the choice is made again if there is enough of that light.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from xscatter.estimators.clouds import Selection, Selector
from xscatter.inference.nearby import is_crowded
from xscatter.inference.optimise import EXACT, Fit, maximise, with_repeats_renewed
from xscatter.likelihood import predict
from xscatter.likelihood.inputs import DelayData, has_own_source
from xscatter.likelihood.repeats import HAZE_PLACES
from xscatter.likelihood.response import echo_of
from xscatter.physics.dust import ALL_ANGLES

_LEAST_SHARE = 0.02
"""Of the echo. With less that has scattered twice, no column moves by a tenth of its error from the grains."""
_LEAST_COUNTS = 100.0
"""Of an echo from haze alone. A fainter one shows nothing of how often it scattered."""
_VISIBLE = 9.0
"""The χ² of the glow against no glow, below which it cannot have passed for a cloud."""
_ASTRAY = 100.0
"""In log posterior. Behind very thick dust a fit can outrun the slopes of the repeated light, and then lose this much
as that is renewed. Its glow then means nothing, and the search must find the way back."""
_GIVEN_FLUENCE = 0.3
"""The sigma of ln(optical depth) that a given fluence leaves. If it is wrong, a bright glow can still overrule it."""


def with_repeated_scattering(data: DelayData, selection: Selection, selector: Selector) -> Selection:
    """The selection as it is, if `data.single_scattering` asks for that or there is too little dust to matter.

    It may be provisional, and what is returned is not.
    """
    once = selection.fit
    echo = float(once.likelihood.prediction.echo.sum())
    if data.single_scattering or not (once.parameters.clouds or echo > _LEAST_COUNTS):
        return _finished(selection)
    if selection.has_undelayed and not selection.delayed:  # its column is not that of any dust
        return _finished(selection)
    model, start = once.model, once.parameters
    if not (model.persistent and has_own_source(data.visits)):
        centre = math.log(model.priors.typical_extinction / _whole_column(once))
        if selector.log_scale_of:
            centre = selector.log_scale_of(once)
            model = replace(model, priors=replace(model.priors, column_scale=_GIVEN_FLUENCE))
        model = replace(model, log_column_scale=centre)
        start = replace(start, log_column_scale=np.array([model.log_column_scale]))
    elif _twice_scattered_share(once) < _LEAST_SHARE:
        return _finished(selection)
    model = model.repeating_about(start)
    if len(start.log_column_scale):  # the same light, from as much dust
        share = echo / max(float(echo_of(model, start).sum()), 1e-300)
        start = replace(start, colour=start.colour + math.log(share))
    first = maximise(model, start, EXACT)
    fit = with_repeats_renewed(first, EXACT)
    if fit.log_posterior < first.log_posterior - _ASTRAY and not selection.scan:
        return selector.choose(fit)
    if is_crowded(fit) and selector.number is None:  # however faint the glow: the rings may be only a sketch
        return selector.confirmed(selection.carried_to(fit))
    if selection.scan or (selection.overdispersion == 1 and _glow_chi2(fit) < _VISIBLE):
        return replace(selection, fit=fit.marginal_maximum, log_evidence=fit.log_evidence)
    return selector.choose(fit, selection.carried_to(fit))


def _finished(selection: Selection) -> Selection:
    fit = selection.fit
    if fit.determinant_gradient is not None or fit.marginal_maximum is fit:
        return selection
    return replace(selection, fit=fit.marginal_maximum)


def _whole_column(fit: Fit) -> float:
    haze = np.trapezoid(fit.model.haze_density(fit.parameters, HAZE_PLACES), HAZE_PLACES)
    return float(haze) + sum(math.exp(cloud.log_column) for cloud in fit.parameters.clouds)


def _twice_scattered_share(fit: Fit) -> float:
    """About the share of the echo that has scattered twice: τ / 2, in the softest band."""
    energy = float(fit.model.cells.grid.bands.energy[0])
    return _whole_column(fit) * float(fit.model.law.enclosed(ALL_ANGLES, energy)) / 2


def _glow_chi2(fit: Fit) -> float:
    assert fit.model.repeats
    glow = predict.echo_counts(fit.model, fit.parameters, fit.model.repeats.at(fit.model, fit.parameters).glow)
    return float(np.sum(glow**2 / (fit.likelihood.prediction.total + 1e-30)))
