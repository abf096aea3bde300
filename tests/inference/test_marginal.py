"""Posteriors that are followed through the evidence."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

from tests.skies import SOURCE_PC, binary_behind
from xscatter.data.dustprofile import DustProfile
from xscatter.estimators import source_distance
from xscatter.estimators.candidates import cloud_giving
from xscatter.estimators.cloud_distance import cloud_distance
from xscatter.estimators.source_distance import SourceDistance
from xscatter.fit.distance_estimate import _from_peaks
from xscatter.fit.quantiles import interval_of
from xscatter.inference.marginal import Marginal, _interpolated
from xscatter.inference.optimise import EXACT, Fit, maximise
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.setup import Assumed, curve_model

LEVELS = np.array([0.025, 0.16, 0.5, 0.84, 0.975])


def test_a_gaussian_is_recovered_from_four_points_off_its_peak():
    values = np.array([-2.0, 0.0, 2.0, 4.0])
    found = Marginal(*_interpolated(values, -0.5 * ((values - 0.6) / 1.1) ** 2), bounded=True, fit=None)
    assert found.quantiles(LEVELS) == pytest.approx(0.6 + 1.1 * special.ndtri(LEVELS), abs=0.03)


def test_rival_distances_to_the_source_are_all_reported():
    def peak(distance, log_evidence):
        value = math.log(distance) + np.linspace(-0.1, 0.1, 401)
        fit = SimpleNamespace(parameters=SimpleNamespace(log_source_distance=[math.log(distance)]))
        return Marginal(value, log_evidence - 0.5 * np.linspace(-5, 5, 401) ** 2, True, fit)

    found = SourceDistance(peaks=(peak(8000, 0.0), peak(4000, -math.log(3))))
    estimate = _from_peaks(found, (0, math.inf))
    assert [(s["distance_pc"], s["probability"]) for s in estimate.solutions] == [
        pytest.approx((8000, 0.75), rel=0.01),
        pytest.approx((4000, 0.25), rel=0.01),
    ]
    low, high = interval_of(estimate.quantiles, 0.95)
    assert low < 4000 < 8000 < high
    assert "outside the range" in _from_peaks(found, (1000, 2000)).reason


def test_an_unseen_past_widens_the_error_and_its_determinant_favours_a_deeper_cloud():
    model = curve_model(DelayData(binary_behind([(6500, 40, 0.3)], length=1e4)), Assumed(SOURCE_PC))[0]
    hazy = Fit.at(model, model.start())
    peak = maximise(
        model, hazy.parameters.with_clouds(cloud_giving(hazy.model, hazy.parameters, math.log(34700), 0.02, 1e4)), EXACT
    )
    low, high = cloud_distance(peak, 0, 1.0, follow=True).quantiles(LEVELS[[1, 3]])
    assert (high - low) / 2 > 1.05 * peak.errors.clouds[0].log_distance
    assert peak.marginal_maximum.parameters.clouds[0].log_thickness > peak.parameters.clouds[0].log_thickness


@pytest.mark.parametrize(("error", "share_beyond"), [(0.05, 0.5), (0.01, 0.0)])
def test_a_loosely_fixed_cloud_is_followed_through_a_dip_to_a_second_peak(monkeypatch, error, share_beyond):
    """Two equal peaks, seven errors apart. Between them the log evidence is down by 5.4."""
    model = curve_model(DelayData(binary_behind([], length=3e3), bands=1), Assumed(SOURCE_PC))[0]
    fit = Fit.at(model, model.start().with_clouds(cloud_giving(model, model.start(), 8.0, 0.02, 100)))
    vars(fit)["covariance"] = error**2 * np.eye(len(fit.gradient))

    def height(walk, value, held):
        return np.logaddexp(*(-0.5 * ((value - 8) / error - peak) ** 2 for peak in (0, 7)))

    monkeypatch.setattr("xscatter.inference.marginal._Walk._height", height)
    monkeypatch.setattr("xscatter.inference.marginal.maximise", lambda model, start, *_, **__: Fit.at(model, start))
    sigmas = (cloud_distance(fit, 0, 1.0, follow=True).quantiles(np.linspace(0.005, 0.995, 100)) - 8) / error
    assert np.mean(sigmas > 3.5) == pytest.approx(share_beyond, abs=0.1)


def test_a_determinants_gradient_that_rewards_dimming_a_cloud_is_not_followed_until_it_is_gone():
    model = curve_model(DelayData(binary_behind([(2000, 20, 0.05)], length=1e4), bands=1), Assumed(SOURCE_PC))[0]
    start = model.start().with_clouds(cloud_giving(model, model.start(), math.log(2667), 0.02, 1e3))
    peak = maximise(model, start, EXACT)
    column = peak.parameters.slots.clouds[0].log_column
    reward = 3 / peak.covariance[column, column] * np.eye(1, len(peak.gradient), column)[0]
    assert maximise(model, peak.parameters, determinant_gradient=reward).log_evidence > peak.log_evidence - 3


@pytest.mark.parametrize(("off_map_evidence", "expected"), [(15.0, [8000, 4000]), (-1.0, [4000])])
def test_a_cloud_off_the_map_rules_out_only_a_match_that_needs_it(monkeypatch, off_map_evidence, expected):
    def match(selection, haze, log_distance, scale_error):
        parameters = SimpleNamespace(log_source_distance=[log_distance], clouds=())
        return SimpleNamespace(parameters=parameters, log_evidence=10.0 if log_distance < 8.5 else off_map_evidence)

    monkeypatch.setattr(source_distance, "_matches", lambda *_: np.log([4000, 8000]))
    monkeypatch.setattr(source_distance, "_with_haze", match)
    monkeypatch.setattr(source_distance, "_lies_on_map", lambda cloud, fit, haze: fit.log_evidence == 10)
    monkeypatch.setattr(source_distance, "_checked", lambda selection, fits, misfit: fits)
    monkeypatch.setattr(source_distance, "_mapped_share", lambda fit: 1.0)
    free = SimpleNamespace(parameters=SimpleNamespace(clouds=[SimpleNamespace(log_distance=math.log(1200))]))
    profile = DustProfile(np.linspace(0, 5000, 50), np.linspace(0, 2, 50), "the map")
    fits = source_distance.from_profile(SimpleNamespace(fit=free, log_evidence=0.0, overdispersion=1), profile, 0.02)
    assert [math.exp(fit.parameters.log_source_distance[0]) for fit in fits] == pytest.approx(expected)


@pytest.mark.parametrize(("sigma", "measured"), [(0.3, True), (0.6, False)])
def test_grains_that_barely_limit_the_source_give_no_distance(monkeypatch, sigma, measured):
    steps = np.linspace(-5, 5, 401)
    peak = Marginal(math.log(8000) + sigma * steps, -0.5 * steps**2, True, None)
    monkeypatch.setattr(source_distance, "echo_quantiles", lambda fit: (900, 3000, 11000))
    monkeypatch.setattr(source_distance, "_followed", lambda *_: peak)
    monkeypatch.setattr(source_distance, "_with_haze_to_source", lambda fit: fit)
    found = source_distance.from_grains(SimpleNamespace(fit=None, overdispersion=1.0))
    assert (bool(found.peaks), bool(found.reason)) == (measured, not measured)


@pytest.mark.parametrize(
    ("distance", "persistent", "is_given"), [(160, True, False), (300, True, True), (160, False, True)]
)
def test_a_lasting_source_is_not_placed_inside_the_suns_own_cavity(monkeypatch, distance, persistent, is_given):
    parameters = SimpleNamespace(log_source_distance=np.log([distance]))
    fit = SimpleNamespace(model=SimpleNamespace(persistent=persistent), parameters=parameters, log_evidence=0.0)
    fit.marginal_maximum, around = fit, np.log([0.9 * distance, 1.1 * distance])
    monkeypatch.setattr(source_distance, "_followed", lambda fit, _: Marginal(around, np.zeros(2), True, fit))
    monkeypatch.setattr(source_distance, "_shortfall_allowed", lambda *_: 4.0)
    found = source_distance._checked(SimpleNamespace(overdispersion=1.0, log_evidence=0.0), [fit])
    assert bool(found.peaks) == is_given
    assert ("wings" in found.reason) != is_given
