"""The shortcuts for a burst with many rings, against the plain search and the exact fit."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.support import simulated
from xscatter.estimators import clouds
from xscatter.estimators.alternatives import earlier_index, merged
from xscatter.estimators.cloud_distance import cloud_distance
from xscatter.estimators.clouds import Selector
from xscatter.estimators.rings import choose_rings
from xscatter.estimators.sightline import choose_clouds
from xscatter.inference.marginal import marginal
from xscatter.inference.nearby import Nearby, loosened
from xscatter.inference.optimise import maximise
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.setup import Assumed, burst_cells

SCREENS = {150: 0.004, 300: 0.15, 520: 0.5, 580: 0.4, 900: 0.02, 1700: 0.5, 2500: 0.1}
"""Distance: A_V."""


@pytest.fixture(scope="module")
def selection():
    changes = {"screens": [{"distance": d, "extinction": a} for d, a in SCREENS.items()], "bursts.0.counts": 2e7}
    simulation, halo = simulated(changes | {"campaign.exposure": "4ks"}, "tilted", radii=[40, 450])
    data, time = DelayData(halo, bands=2, after_outburst=True), simulation.burst_time
    return choose_rings(data, Assumed(math.inf), burst_cells(data, time, (0, 0)), Selector(), time, 0.0)


def nearest_first(fit):
    return np.argsort([cloud.log_distance for cloud in fit.parameters.clouds])


def test_the_quick_search_ends_where_a_plain_one_does(selection, monkeypatch):
    monkeypatch.setattr("xscatter.inference.nearby._MANY_CLOUDS", 100)
    plain = choose_clouds(selection.fit.model, Selector())
    assert len(selection.fit.model.band_shares) == 2
    assert len(selection.significance) == len(plain.significance) == len(SCREENS)
    for one, other in zip(nearest_first(selection.fit), nearest_first(plain.fit), strict=True):
        error = plain.fit.errors.clouds[other].log_distance
        place = plain.fit.parameters.clouds[other].log_distance
        assert selection.fit.parameters.clouds[one].log_distance == pytest.approx(place, abs=0.3 * error)
        assert selection.fit.errors.clouds[one].log_distance == pytest.approx(error, rel=0.1)
        quick, slow = (
            min(math.sqrt(2 * own.gain), 12) for own in (selection.significance[one], plain.significance[other])
        )
        assert 0.7 * slow < quick < 1.15 * slow  # a clear ring is weighed in one band, which tells a little less


def test_a_ring_that_was_clearly_needed_is_not_weighed_again(selection, monkeypatch):
    weighed, weigh = [], clouds.alternatives_to
    monkeypatch.setattr(clouds, "alternatives_to", lambda fit, some: (weighed.extend(some), weigh(fit, some))[1])
    monkeypatch.setattr(clouds, "overdispersion", lambda _: 1.0)  # this model lacks the sky's repeated scattering
    doubtful, *clear = selection.significance
    earlier = replace(selection, significance=(replace(doubtful, gain=20.0), *(replace(s, gain=99.0) for s in clear)))
    pruned = Selector().pruned(selection.fit, earlier)
    assert weighed == [0]
    assert pruned.significance[1:] == earlier.significance[1:]


def test_a_ring_is_weighed_again_if_it_has_changed_or_has_a_new_neighbour():
    near, far = Cloud(5.0, -4.0, 0.0), Cloud(6.0, -4.0, 0.0)
    assert earlier_index([near, far], [replace(far, log_distance=6.001)], 0) == 1
    assert earlier_index([near, far], [replace(far, log_distance=6.02)], 0) is None
    assert earlier_index([near, far], [replace(far, log_column=-0.3)], 0) is None
    assert earlier_index([near, far], [far, replace(near, log_distance=6.05)], 0) is None


def test_with_nothing_changed_the_linear_rest_has_the_fits_evidence(selection):
    fit = selection.fit
    start = fit.parameters.with_clouds(*fit.parameters.clouds[1:], replace(fit.parameters.clouds[0]))
    rough = maximise(fit.model, start, likelihood=Nearby(fit).likelihood(start), most_steps=0)
    assert rough.log_posterior == pytest.approx(fit.log_posterior, abs=0.01)
    assert rough.log_evidence == pytest.approx(fit.log_evidence, abs=0.02)


def test_a_hopeless_merger_is_near_the_exact_one(selection):
    fit, order = selection.fit, nearest_first(selection.fit)
    rest = fit.parameters.without_cloud(order[2], order[3])
    start = rest.with_clouds(*rest.clouds, merged(*(fit.parameters.clouds[index] for index in order[2:4])))
    loss = fit.log_posterior - maximise(fit.model, start).log_posterior
    rough = Nearby(fit).refitted(start, hopeless_below=fit.log_posterior - 0.9 * loss)
    assert fit.log_posterior - rough.log_posterior == pytest.approx(loss, rel=0.3)


def test_a_trial_is_finished_exactly_only_if_it_may_matter(selection, monkeypatch):
    fit, kinds = selection.fit, []

    def noted(*given, likelihood=None, **options):
        kinds.append("rough" if likelihood else "exact")
        return maximise(*given, likelihood=likelihood, **options)

    monkeypatch.setattr("xscatter.inference.nearby.maximise", noted)
    for margin in (5, -5):
        Nearby(fit).refitted(loosened(fit.parameters, fit.parameters.clouds[0]), fit.log_posterior + margin)
    assert kinds == ["rough", "rough", "exact"]


@pytest.mark.parametrize(("number", "tolerance"), [(0, 0.1), (6, 1e-9)], ids=["sharp", "blurred"])
def test_a_faint_rings_posterior_is_that_of_exact_fits(selection, monkeypatch, number, tolerance):
    """One that is blurred enough to trade with the haze takes no shortcut."""
    monkeypatch.setattr("xscatter.estimators.cloud_distance._FEW_COUNTS", 5000)
    monkeypatch.setattr("xscatter.estimators.cloud_distance._from_shape", lambda *_: 0.0)
    monkeypatch.setattr("xscatter.estimators.cloud_distance._SHARP", 0.01 if number == 0 else 0.001)
    fit, faint = selection.fit, nearest_first(selection.fit)[number]
    levels = np.array([0.025, 0.16, 0.5, 0.84, 0.975])
    exact = marginal(fit, fit.parameters.slots.clouds[faint].log_distance, 1.0, 1.0).quantiles(levels)
    quick = cloud_distance(fit, faint, 1.0, follow=True).quantiles(levels)
    assert quick == pytest.approx(exact, abs=tolerance * (exact[3] - exact[1]))
