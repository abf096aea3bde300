"""The errors of a screen's thickness and optical depth, and what keeps one cloud from being listed as two."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests import skies
from tests.fit.test_across_the_sky import BURST, EPOCHS, fitted, ring
from xscatter.estimators.cloud_thickness import thickness_error
from xscatter.estimators.clouds import Selector, Significance
from xscatter.fit import columns
from xscatter.inference.optimise import EXACT, maximise

pytestmark = pytest.mark.usefixtures("small_grids")


def deep_ring(rng, count, distance, thickness):
    return ring(rng, count, rng.normal(distance, thickness, count))


def fit_of(*parts):
    fit = fitted(*parts, single_scattering=True)._echo.fitted.fit
    return maximise(fit.model, fit.parameters, EXACT)


def traced_error(fit):
    """The r.m.s. about the fitted thickness, from a fit at each of many thicknesses and the default prior."""
    slot = fit.parameters.slots.clouds[0].log_thickness
    peak = fit.parameters.vector[slot]
    values = peak + np.concatenate([np.arange(-4, -1, 0.5), np.arange(-1, 0.8, 0.1)])
    log_density = -(((values - math.log(0.02)) / 1.5) ** 2) / 2
    for index, value in enumerate(values):
        prior = fit.prior.with_fixed(slot, value)
        start = fit.parameters.with_vector(prior.allowed(fit.parameters.vector))
        log_density[index] += maximise(fit.model, start, EXACT, prior=prior).log_evidence
    density = np.exp(log_density - log_density.max())
    return math.sqrt(np.trapezoid(density * np.expm1(values - peak) ** 2, values) / np.trapezoid(density, values))


def test_a_thickness_that_is_barely_resolved_has_the_error_of_its_whole_posterior():
    """The thickness is grown until the curvature alone gives it to about a third."""
    for thickness in np.geomspace(4, 20, 12):
        fit = fit_of(deep_ring(np.random.default_rng(0), 300, 1200, thickness))
        if (from_curvature := fit.errors.clouds[0].log_thickness) < 0.4:
            break
    assert thickness_error(fit, 0, 1.0) == pytest.approx(traced_error(fit), rel=0.2)
    assert thickness_error(fit, 0, 1.0) > 1.15 * from_curvature


def test_a_thickness_that_is_well_resolved_is_known_as_well_as_its_photons_allow():
    fit = fit_of(deep_ring(np.random.default_rng(0), 2000, 1200, 60))
    assert 1 / math.sqrt(2 * 2000) < thickness_error(fit, 0, 1.0) < 2 / math.sqrt(2 * 2000)
    assert thickness_error(fit, 0, 4.0) == pytest.approx(2 * thickness_error(fit, 0, 1.0), rel=0.05)


def test_a_thickness_of_which_the_data_say_nothing_has_an_error_like_its_priors():
    """A lognormal prior of sigma 1.5 has an r.m.s. of 9 about its median."""
    at = SimpleNamespace(clouds=[SimpleNamespace(log_thickness=0)])
    fit = SimpleNamespace(
        model=SimpleNamespace(persistent=False),
        parameters=SimpleNamespace(slots=at, vector=np.log([0.022])),
        errors=SimpleNamespace(clouds=[SimpleNamespace(log_thickness=1.5, log_distance=0.02)]),
        prior=SimpleNamespace(precision=np.eye(1) / 1.5**2, mean=np.log([0.02])),
    )
    assert 1 < thickness_error(fit, 0, 1.0) < 9


def test_a_bright_deep_clouds_interval_holds_its_centre_though_it_is_gaussian_in_distance():
    """The mean of ln(distance) is then 1.1% short of the centre, and the photons alone would give that better."""
    rng, burst = np.random.default_rng(0), (BURST + np.array([-1.0, 1.0]), np.ones(2))
    photons = skies.scattered(rng, burst, EPOCHS, rng.normal(1200, 180, 500_000), source_pc=np.inf)
    (screen,) = fitted(photons, single_scattering=True, screens=1).screens
    error = np.ptp(screen.interval68_pc) / 2
    assert abs(screen.distance_pc - 1200) < 3.5 * error
    assert 1 < error / (1200 * 0.15**2 / 2) < 2


def test_two_clouds_that_fill_the_same_stretch_are_one_however_well_they_fit(monkeypatch):
    fit = fit_of(deep_ring(np.random.default_rng(0), 2000, 1200, 40))
    (cloud,) = fit.parameters.clouds
    half = replace(cloud, log_column=cloud.log_column - math.log(2))
    twins = maximise(fit.model, fit.parameters.with_clouds(half, replace(half)), EXACT)
    monkeypatch.setattr(Selector, "significance", lambda *_: Significance(log_bayes_factor=50.0, gain=60.0))
    assert len(Selector().pruned(twins).fit.parameters.clouds) == 1


def test_a_marginal_screens_column_may_be_far_lower_and_a_little_higher():
    """Against the quantiles of a Gaussian likelihood in the column, with a prior that is flat in its logarithm."""
    log_column = np.linspace(-3, 1, 4000)
    density = np.exp(-(((np.exp(log_column) - 1) / 0.25) ** 2) / 2)
    expected = np.exp(np.interp([0.16, 0.84], np.cumsum(density) / density.sum(), log_column))
    low, best, high = columns._measured([(0.0, 1e-3)], np.ones(1), sharing=0.25, blending=0.0)
    assert best == 1
    assert (low, high) == pytest.approx(expected, abs=0.06)


def test_a_lasting_sources_screen_may_hold_the_dust_that_its_delay_does_not_resolve():
    """A distance that is known to 5% at ten sigma stands for half a unit of ln(distance)."""
    errors = SimpleNamespace(clouds=[SimpleNamespace(log_distance=0.025)])
    for persistent, lowest in ((True, 1 / 1.5), (False, 1)):
        fit = SimpleNamespace(errors=errors, model=SimpleNamespace(persistent=persistent))
        blending = columns._unresolved(columns.Weighing(fit, overdispersion=4.0), 0, gain=50.0)
        found = columns._measured([(0.0, 1e-4)], np.ones(1), sharing=0.0, blending=blending)
        assert found == pytest.approx((lowest, 1, 1), abs=1e-3)


def test_a_gratings_glow_gives_no_column_if_its_copies_of_the_halo_could_not_be_placed():
    visit = SimpleNamespace(photons=SimpleNamespace(energy=np.ones(1)), first_orders="HETG")
    model = SimpleNamespace(cells=SimpleNamespace(grid=SimpleNamespace(visits=[visit])), dispersion=None)
    fit = SimpleNamespace(model=model, parameters=SimpleNamespace(log_column_scale=np.zeros(1)))
    reason = columns.unknown_columns(columns.Weighing(fit, 1.0), SimpleNamespace(is_absolute=lambda _: False))
    assert "dispersed halo" in reason
