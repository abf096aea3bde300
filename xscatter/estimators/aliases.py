"""Whether a faint cloud's rings may as well be those of dust at another distance, lit by an outburst's other flares."""

from __future__ import annotations

import math

from xscatter.estimators.candidates import cloud_candidates
from xscatter.inference.optimise import Fit, maximise
from xscatter.likelihood.parameters import Cloud

_TRIALS = 4
"""Of the most promising places. The first is usually the cloud's own, and each other costs a fit."""
_AS_GOOD = math.log(100)
"""In log evidence. A place that falls short by less is not ruled out."""
_APART = 4.0
"""In errors and thicknesses together. A trial that ends nearer to the cloud has found the same peak."""


def has_an_alias(fit: Fit, index: int, overdispersion: float) -> bool:
    """The cloud is taken out, and put back in each of the places that then promise most."""
    cloud = fit.parameters.clouds[index]
    width = math.hypot(fit.errors.clouds[index].log_distance * math.sqrt(overdispersion), math.exp(cloud.log_thickness))
    without = maximise(fit.model, fit.parameters.without_cloud(index))

    def is_elsewhere(other: Cloud) -> bool:
        return bool(abs(other.log_distance - cloud.log_distance) > _APART * width)

    for candidate in cloud_candidates(without, _TRIALS):
        if isinstance(candidate.part, Cloud) and is_elsewhere(candidate.part):
            rival = maximise(fit.model, without.parameters.with_clouds(*without.parameters.clouds, candidate.part))
            is_as_good = rival.log_evidence > max(fit.log_evidence - _AS_GOOD * overdispersion, without.log_evidence)
            if is_as_good and is_elsewhere(rival.parameters.clouds[-1]):
                return True
    return False
