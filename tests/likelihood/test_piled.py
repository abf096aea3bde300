"""A piled source in the likelihood: its derivatives against differences, its streak in sectors, and one whole fit."""

import math
from dataclasses import replace

import numpy as np
import pytest

import xscatter
from tests.reduce.test_pileup import BROAD, crater, observed
from xscatter.estimators.limits import counts_error
from xscatter.fit.stated_model import _rearranged
from xscatter.inference.optimise import Fit, maximise
from xscatter.likelihood.cells import count_cells
from xscatter.likelihood.determinant import gradient_of_determinant
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.instrument import wings_counts, wings_profiles
from xscatter.likelihood.jacobian import Jacobian, linearise, log_likelihood
from xscatter.likelihood.parameters import Cloud, flattened
from xscatter.likelihood.predict import predict
from xscatter.likelihood.setup import Assumed, curve_model
from xscatter.physics.pileup import CoreLaw


def model_of(halo):
    return curve_model(DelayData(halo, single_scattering=True), Assumed(8000.0))[0]


@pytest.fixture(scope="module")
def fit():
    model = model_of(xscatter.bin_events(observed({"campaign.exposure": "40ks", "source.rate": 0.1})))
    start = model.start().with_clouds(Cloud(math.log(3600), math.log(0.05), model.log_column))
    return maximise(model, start, 1.0)


@pytest.mark.parametrize("name", ["log_rate", "pileup", "wings"])
def test_the_gradient_is_that_of_the_plain_likelihood(fit, name):
    model, rng = fit.model, np.random.default_rng(0)
    assert len(fit.parameters.pileup) == 5
    parameters = fit.parameters.with_vector(fit.parameters.vector + rng.normal(0, 0.1, len(fit.gradient)))
    slots, step = flattened(getattr(parameters.slots, name)), np.zeros(len(fit.gradient))
    step[slots] = 1e-5 * rng.normal(size=len(slots))
    sides = (parameters.with_vector(parameters.vector + side * step) for side in (1, -1))
    ahead, behind = (log_likelihood(model, side, predict(model, side).total) for side in sides)
    assert linearise(model, parameters).gradient @ step == pytest.approx((ahead - behind) / 2, rel=2e-3)


def test_the_determinants_gradient_has_the_responses_and_the_wings(fit):
    nodes, slots = slice(len(fit.parameters.log_rate)), fit.parameters.slots
    gradient = gradient_of_determinant(Jacobian.at(fit.model, fit.parameters), fit.curvature)
    for slot in (*slots.pileup, slots.colour[0], slots.wings.level[0, 0], slots.wings.shape[0, 0]):
        step = np.eye(len(gradient))[slot] * 0.01
        step[nodes] = -np.linalg.solve(fit.curvature[nodes, nodes], fit.curvature[nodes] @ step)
        sides = (Fit.at(fit.model, fit.parameters.with_vector(fit.parameters.vector + s * step)) for s in (1, -1))
        higher, lower = (np.linalg.slogdet(side.curvature[nodes, nodes])[1] / 2 for side in sides)
        assert gradient[slot] == pytest.approx((higher - lower) / 0.02, rel=0.03, abs=0.003)


def test_the_wings_follow_the_fitted_light_curve(fit):
    brighter = replace(fit.parameters, log_rate=fit.parameters.log_rate + math.log(2))
    assert predict(fit.model, brighter).wings == pytest.approx(2 * predict(fit.model, fit.parameters).wings)


def test_the_wings_are_no_part_of_the_error_of_a_clouds_counts(fit):
    """With the covariance kept, wings that are far brighter change nothing of the cloud."""
    wings = replace(fit.parameters.wings, level=fit.parameters.wings.level + 6)
    brighter = replace(fit, parameters=replace(fit.parameters, wings=wings))
    assert counts_error(brighter, 0, 1.0) == pytest.approx(counts_error(fit, 0, 1.0), rel=1e-3)


def test_a_stated_models_further_parameter_takes_no_information_from_the_pile_up(fit):
    """Such as a source's distance that was given with an error. No counts depend on it."""
    stated = _rearranged(fit, order=[0], added=1)
    information, slots = np.diag(stated.likelihood.information), stated.parameters.slots
    assert information[slots.own].tolist() == [0]
    assert (
        information[slots.pileup].tolist() == np.diag(fit.likelihood.information)[fit.parameters.slots.pileup].tolist()
    )


def test_a_hollow_centres_error_is_the_one_that_fits_use():
    piled, true = (DelayData(halo) for halo in crater())
    assert piled.centre_error == piled.visits[0].pileup.centre_error > 3 * true.centre_error


def test_swifts_wings_are_fitted_with_the_halo_and_are_not_counted_twice():
    halo = xscatter.bin_events(observed({"source.rate": 3.0, "instrument": BROAD | {"telescope": "swift"}}))
    model = model_of(halo)
    assert model.cells.edges[0] == pytest.approx(halo.visits[0].pileup.piled_radius)
    assert len(model.source.piled.counts) == 1


def test_the_streak_lies_in_the_sectors_that_have_its_photons():
    changes = {"source.rate": 10.0, "screens": [], "campaign.exposure": "5ks"}
    instrument = {"pileup": False, "wings": False, "background": 1e-9, "mode": "", "frame_time": 0.44104}
    halo = xscatter.bin_events(observed(changes | {"instrument": instrument}), psf="none", radii="10,150")
    cells = count_cells(replace(model_of(halo).cells.grid, sectors=8))
    expected, seen = (one.sum(axis=(0, 2, 3)) for one in (wings_counts(cells, wings_profiles(cells)), cells.counts))
    assert seen.max() > 500
    assert np.all(np.abs(seen - expected) < 4 * np.sqrt(expected) + 0.05 * seen.max())


@pytest.mark.usefixtures("small_grids")
def test_a_crater_gives_its_one_cloud():
    changes = {"source": {"rate": 12.0, "timescale": "2ks"}, "screens.0.extinction": 5.0, "campaign.exposure": "15ks"}
    result = xscatter.fit_delay(xscatter.bin_events(observed(changes)), source_distance=8000, single_scattering=True)
    (screen,) = result.screens
    assert screen.distance_pc == pytest.approx(2500, rel=0.04)
    assert screen.tilt_per_arcmin is None
    assert screen.extinction_mag == pytest.approx(5.0, rel=0.4)


@pytest.mark.filterwarnings("error")
def test_a_wild_trial_step_of_the_cores_law_overflows_nothing():
    assert np.isfinite(CoreLaw(survival=1e6, crowding=1e6).events_per_photon(np.array([0.1, 30.0]))).all()
    assert np.isfinite(CoreLaw(survival=-1e6, crowding=1e6).slope(np.array([0.1, 30.0]))).all()
