"""The quick answers that a search asks of a fit, against the slow ones."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.skies import SOURCE_PC, binary_behind
from tests.support import in_small_grids
from xscatter.estimators.candidates import cloud_giving
from xscatter.inference.optimise import maximise
from xscatter.inference.roughness import _Evidence, _with_roughness
from xscatter.likelihood.extension import Extension
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.response import cloud_counts
from xscatter.likelihood.setup import Assumed, curve_model


@pytest.fixture(scope="module")
def fit():
    """Near its peak, but not at it."""
    with in_small_grids():
        model = curve_model(DelayData(binary_behind([(2000, 20, 0.2)], length=1e4)), Assumed(SOURCE_PC))[0]
    return maximise(model, model.start().with_clouds(cloud_giving(model, model.start(), math.log(2667), 0.02, 5e3)), 5)


@pytest.mark.parametrize(("patchiness", "fading"), [(0.01, 0.1), (0.5, 0.1), (0.1, 0.7)])
def test_the_evidence_for_another_roughness_is_that_of_the_whole_fit(fit, patchiness, fading):
    roughness = replace(fit.model.priors.roughness, patchiness=patchiness, fading=fading)
    other = _with_roughness(fit, roughness)
    whole = other.log_evidence + other.gain - fit.log_evidence - fit.gain
    assert _Evidence(fit).rise(roughness) == pytest.approx(whole, abs=1e-3)


def test_a_clouds_own_counts_as_a_trial_stand_for_its_column(fit):
    counts, column = (
        cloud_counts(fit.model, fit.parameters, fit.parameters.clouds[0]),
        fit.parameters.slots.clouds[0].log_column,
    )
    found, information = Extension.by(counts[None], fit.model, fit.parameters), fit.likelihood.information[column]
    assert found.score[0] == pytest.approx(fit.likelihood.gradient[column], rel=1e-3, abs=0.01)
    assert found.information[0, 0] == pytest.approx(information[column], rel=1e-4)
    assert np.allclose(found.cross[:, 0], information, rtol=1e-3, atol=1e-5 * information[column])
