"""Looking beyond the nearest peak of the posterior, for an outburst's echo that was seen at one epoch.

One ring can be the echo of a recent flare from near dust, or of an older one from far dust. A search that has settled
on the first sees nothing to gain from a little dust in the second place, so the search is begun again there.
"""

from __future__ import annotations

import math

import numpy as np

from xscatter.estimators.candidates import cloud_giving
from xscatter.estimators.clouds import Selection, Selector
from xscatter.inference.optimise import Fit, maximise
from xscatter.inference.roughness import with_best_roughness
from xscatter.physics.geometry import DELAY_PER_PC
from xscatter.units import Array

_RING_AMONG = (0.9, 0.1)
"""A trial cloud puts the outburst's ring between the radii that hold these shares of the photons."""
_SPACING = math.log(2.5)
"""Of the trials, in ln(effective distance). A fit finds its way from about half as far."""
_THICKNESS, _SHARE = 0.2, 0.3
"""A trial cloud's depth in ln(effective distance), and its share of the echo's counts."""


def at_best_peak(selection: Selection, selector: Selector) -> Selection:
    """The selection itself, unless a search that starts from one cloud somewhere else ends with more evidence."""
    fit = selection.fit
    if not fit.parameters.clouds:
        return selection
    model, start = fit.model, fit.model.start()
    counts = _SHARE * float(fit.likelihood.prediction.echo.sum())
    clouds = (cloud_giving(model, start, place, _THICKNESS, counts) for place in _places(fit) if _is_new(place, fit))
    trials = (maximise(model, start.with_clouds(cloud)) for cloud in clouds)
    rivals = [trial for trial in trials if _is_new(trial.parameters.clouds[0].log_distance, fit)]
    if not rivals:
        return selection
    rival = selector.choose(with_best_roughness(max(rivals, key=lambda trial: trial.log_evidence)))
    return max(selection, rival, key=lambda one: one.log_evidence)


def _places(fit: Fit) -> Array:
    """In ln(effective distance): where a cloud would have its ring in the field."""
    radii = np.quantile(fit.model.cells.photon_radius, _RING_AMONG)
    near, far = np.clip(np.log(fit.model.source.pivot / (DELAY_PER_PC * radii**2)), *fit.model.log_range)
    return np.linspace(near, far, math.ceil((far - near) / _SPACING) + 1)


def _is_new(place: float, fit: Fit) -> bool:
    return all(abs(place - cloud.log_distance) > _SPACING / 2 for cloud in fit.parameters.clouds)
