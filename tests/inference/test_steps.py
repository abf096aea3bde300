"""The optimiser and the search take no more steps than they need."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.support import simulated
from xscatter.estimators import sightline
from xscatter.inference import optimise
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.jacobian import Exact
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.setup import Assumed, burst_cells, burst_model, curve_model


def test_the_curvature_in_a_thin_clouds_thickness_is_the_true_one():
    changes = {"screens": [{"distance": 500, "extinction": 1}], "bursts.0.counts": 2e6, "campaign.exposure": "2ks"}
    simulation, halo = simulated(changes, "tilted", radii=[40, 300])
    data, time = DelayData(halo, bands=1), simulation.burst_time
    model = burst_model(data, burst_cells(data, time, (0, 0)), Assumed(math.inf), time)
    thick = replace(model.priors.cloud, typical_thickness=1.0, thickness=1.0)  # which pulls against the data
    model = replace(model, priors=replace(model.priors, cloud=thick))
    # The PSF is held fixed, so that the thickness alone sets the ring's width.
    start = replace(model.start(), psf=np.zeros(0)).with_clouds(Cloud(math.log(500), -4.0, model.log_column))
    fit = optimise.maximise(model, start, 1e-3)
    slot, vector = start.slots.clouds[0].log_thickness, fit.parameters.vector
    step = 0.1 * np.eye(len(vector))[slot]
    less, here, more = (Exact(model).value(start.with_vector(vector + side * step))[1] for side in (-1, 0, 1))
    missing = (2 * here - less - more) / 0.1**2 - fit.likelihood.information[slot, slot]
    assert missing > 0.5
    assert optimise._stiffening(fit, optimise._powers(start))[slot] == pytest.approx(missing, rel=0.5)


@pytest.mark.usefixtures("small_grids")
def test_a_bright_cloud_is_added_before_the_haze_has_strained_to_imitate_it():
    _, halo = simulated({"campaign.exposure": "30ks"}, "binary")
    model = curve_model(DelayData(halo, bands=1), Assumed(8000.0))[0]
    (cloud,) = sightline._with_obvious_clouds(model, model.start()).parameters.clouds
    assert math.exp(cloud.log_distance) == pytest.approx(1 / (1 / 3000 - 1 / 8000), rel=0.03)
