"""What a search could not rule out: a fainter neighbour, a tilt, or a depth that the scan does not allow for."""

import math
from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from regions import PolygonSkyRegion
from scipy import special, stats

import xscatter
from tests import skies
from tests.fit.test_across_the_sky import BURST, EPOCHS, fitted, ring
from xscatter.estimators import rivals, unfound
from xscatter.estimators.alternatives import alternatives_to
from xscatter.estimators.candidates import cloud_giving
from xscatter.estimators.cloud_distance import _at_any_depth, _kept_at_peak
from xscatter.estimators.rivals import with_any_depth
from xscatter.inference.marginal import Marginal, Shifts, marginal
from xscatter.inference.optimise import EXACT, Fit, maximise
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.setup import Assumed, curve_model
from xscatter.physics.geometry import dust_distance

pytestmark = pytest.mark.usefixtures("small_grids")


def test_a_shifted_posterior_is_the_mixture_of_its_copies():
    value = np.linspace(-5, 5, 801)
    found = Marginal(value, -(value**2) / 2, True, None).with_shifts(Shifts(np.array([0, 6.0]), np.array([0.8, 0.2])))
    ends = found.quantiles(levels := np.array([0.025, 0.16, 0.5, 0.84, 0.975]))
    assert 0.8 * special.ndtr(ends) + 0.2 * special.ndtr(ends - 6) == pytest.approx(levels, abs=1e-3)
    assert found.log_mass == pytest.approx(math.log(2 * math.pi) / 2, abs=1e-3)


def blurred_pair(monkeypatch, faint):
    """Two rings that a broad blur all but joins, fitted as one whatever the evidence."""
    rng = np.random.default_rng(0)
    monkeypatch.setattr("xscatter.estimators.clouds.MOST_CLOUDS", 1)
    monkeypatch.setattr("xscatter.estimators.rings.MOST_CLOUDS", 1)
    return fitted(ring(rng, 5000, rng.normal(1200, 12, 5000)), ring(rng, faint, 1232.0), single_scattering=True)


def test_a_neighbour_that_was_not_found_lengthens_the_interval_away_from_itself(monkeypatch):
    result = blurred_pair(monkeypatch, faint=350)
    (screen,), error = result.screens, 1200 * result._echo.fitted.fit.errors.clouds[0].log_distance
    assert screen.distance_pc - 1200 > 4 * error
    assert screen.interval95_pc[0] < 1200 + 2 * error
    assert screen.interval95_pc[1] - screen.distance_pc < (screen.distance_pc - screen.interval95_pc[0]) / 1.5


def test_a_bright_ring_with_no_neighbour_keeps_its_error(monkeypatch):
    result = blurred_pair(monkeypatch, faint=0)
    error = 1200 * result._echo.fitted.fit.errors.clouds[0].log_distance
    assert np.ptp(result.screens[0].interval68_pc) / 2 == pytest.approx(error, rel=0.3)


def test_a_neighbours_shift_and_thinning_are_those_of_an_exact_fit(monkeypatch):
    fit = blurred_pair(monkeypatch, faint=350)._echo.fitted.fit
    (cloud,), apart = fit.parameters.clouds, 0.025
    monkeypatch.setattr(unfound, "_APART", np.array([apart, apart + 1e-3]))
    monkeypatch.setattr(unfound, "_CLOUDS_PER_LOG_DISTANCE", 1e3)
    (found,) = unfound.from_neighbours(fit, 1.0)
    beside = replace(unfound._beside(cloud, apart), log_column=cloud.log_column - 3)
    start = fit.parameters.with_clouds(cloud, beside)
    slots, prior = start.slots.clouds[1], fit.model.prior(start)
    prior = prior.with_fixed(slots.log_distance, beside.log_distance).with_fixed(
        slots.log_thickness, beside.log_thickness
    )
    exact = maximise(fit.model, start, EXACT, prior=prior).parameters.clouds[0]
    (shifts,) = found.shifts
    rival = 1 - shifts.probability[0]
    assert 0.2 < rival < 0.3
    assert shifts.probability @ shifts.step / rival == pytest.approx(exact.log_distance - cloud.log_distance, rel=0.3)
    thinning = 1 - math.exp(exact.log_thickness - cloud.log_thickness)
    assert found.thickness_error / math.sqrt(rival) == pytest.approx(thinning, rel=0.4)


def at_the_edge(distance, count):
    """A deep cloud. The ring of dust at 413 pc leaves the field just as the first observation begins."""
    rng = np.random.default_rng(0)
    photons = ring(rng, count, distance * np.exp(rng.normal(0, 0.09, count)))
    halo = skies.observed(rng, [photons], EPOCHS, background=2e-5)
    return xscatter.fit_rings(halo, burst_time=skies.START + BURST, single_scattering=True)


def test_a_bright_ring_that_the_fields_edge_cuts_has_the_interval_of_fits_held_on_a_grid():
    result = at_the_edge(430, 16_000)
    (screen,), fit = result.screens, result._echo.fitted.fit
    slot, error = fit.parameters.slots.clouds[0].log_distance, fit.errors.clouds[0].log_distance
    grid, evidence = fit.parameters.vector[slot] + error * np.arange(-8, 4, 0.5), []
    for value in grid:
        prior = fit.prior.with_fixed(slot, value)
        start = fit.parameters.with_vector(prior.allowed(fit.parameters.vector))
        evidence.append(maximise(fit.model, start, EXACT, prior=prior).log_evidence)
    low, median = np.interp([0.025, 0.5], np.cumsum(special.softmax(evidence)), grid + error / 4)
    assert math.log(screen.interval95_pc[0]) == pytest.approx(low, abs=0.4 * error)
    assert math.log(screen.distance_pc) < fit.parameters.vector[slot] - 0.1 * error
    assert math.log(screen.distance_pc) == pytest.approx(median, abs=0.35 * error)


@pytest.mark.parametrize("skew", [-0.5, 0.45])
def test_a_skewed_posteriors_median_is_that_of_its_closed_form(small_rings, monkeypatch, skew):
    """The curve of the logarithm of a gamma variable stands in for the evidence."""
    fit = small_rings._echo.fitted.fit
    fit = Fit.at(fit.model, fit.parameters)
    slot, error = fit.parameters.slots.clouds[0].log_distance, fit.errors.clouds[0].log_distance

    def height(_, value, held):
        stretched = skew * (value - fit.parameters.vector[slot]) / error
        return (stretched - math.expm1(stretched)) / skew**2

    monkeypatch.setattr("xscatter.inference.marginal._Walk._height", height)
    monkeypatch.setattr("xscatter.inference.marginal._Walk._held", lambda *_: fit)
    median = (marginal(fit, slot, 1.0, reach=1.0).quantiles(np.array(0.5)) - fit.parameters.vector[slot]) / error
    assert median == pytest.approx(math.log(stats.gamma(skew**-2).median() * skew**2) / skew, abs=0.1)


def test_a_second_place_lengthens_a_rings_interval_and_leaves_its_distance():
    value = np.linspace(-5, 5, 801)
    peak, elsewhere = (Marginal(value + middle, -(value**2) / 2, True, None) for middle in (0, 8))
    median, high = _kept_at_peak(elsewhere, peak).quantiles(np.array([0.5, 0.84]))
    assert (median, high) == pytest.approx((special.ndtri(0.5 / 0.6), 8 + special.ndtri(0.24 / 0.4)), abs=0.01)
    assert _kept_at_peak(near := replace(peak, value=value + 0.5), peak) is near


@pytest.mark.parametrize("distance", [385, 395])
def test_a_ring_just_outside_the_field_is_a_candidate_and_makes_no_other_screen(distance):
    result = at_the_edge(distance, 60_000)
    assert not result.screens
    assert [one.distance_pc for one in result.candidates] == pytest.approx([distance], rel=0.1)
    assert any("just outside" in warning for warning in result.warnings)
    assert result.echo_detected


def test_a_tilts_odds_and_shift_are_those_of_a_plane_through_the_sectors():
    """Against the two models' Gaussians, written out. The prior on the distance itself is all but flat."""
    place, error = np.array([[4.0, 5.0, 4.5], [-1.0, 0.0, 1.5]]), np.array([0.01, 0.008, 0.012])
    seen, flat = np.array([0.004, 0.0, -0.009]), np.diag(error**2) + 1
    tilted = flat + 0.01**2 * place.T @ place
    odds = stats.multivariate_normal(cov=tilted).pdf(seen) / stats.multivariate_normal(cov=flat).pdf(seen) / 4
    means = [np.linalg.solve(covariance, seen).sum() for covariance in (flat, tilted)]
    variances = [1 - np.linalg.inv(covariance).sum() for covariance in (flat, tilted)]

    found = unfound.from_tilt(place, seen, error, steepest=0.01)
    assert 1 / found.probability[0] - 1 == pytest.approx(odds, rel=0.01)
    mean = np.average(found.step[1:], weights=found.probability[1:])
    assert mean == pytest.approx(means[1] - means[0], rel=0.02)
    spread = np.average((found.step[1:] - mean) ** 2, weights=found.probability[1:])
    assert spread == pytest.approx(variances[1] - variances[0], rel=0.02)


def test_a_faint_ring_that_is_seen_on_one_side_allows_for_a_tilt(monkeypatch):
    """A mask leaves only the ring's western side."""
    rng = np.random.default_rng(0)
    corners = SkyCoord(*skies.to_sky(np.array([110, 110, -300, -300]), np.array([300, -300, -300, 300])), unit="deg")
    photons = ring(rng, 700, rng.normal(800, 50, 700))
    halo = skies.observed(rng, [photons], EPOCHS, background=2e-6, masks=[PolygonSkyRegion(corners)])

    def width():
        (screen,) = xscatter.fit_rings(halo, burst_time=skies.START + BURST, single_scattering=True).screens
        return np.ptp(screen.interval95_pc)

    allowed = width()
    monkeypatch.setattr(unfound, "_TILTED", 1e-12)
    assert allowed > 1.3 * width()


@pytest.fixture(scope="module")
def halo():
    """A thin screen before a binary."""
    return skies.binary_behind([(2500, 0, 0.25)], length=1e4)


def test_a_distances_error_is_that_of_the_thicker_clouds_that_the_data_allow(halo):
    """Against fits whose thickness is held on an even grid, and which are weighed by their evidence and the prior."""
    model = curve_model(DelayData(halo, single_scattering=True), Assumed(skies.SOURCE_PC))[0]
    start = replace(model.start(), haze=np.zeros(0))
    cloud = cloud_giving(model, start, math.log(1 / (1 / 2500 - 1 / skies.SOURCE_PC)), 0.02, model.cells.counts.sum())
    fit = maximise(model, start.with_clouds(cloud), EXACT).marginal_maximum
    grid, held = np.arange(-8, -1.2, 0.45), []
    for value in grid:
        prior = fit.prior.with_fixed(fit.parameters.slots.clouds[0].log_thickness, value)
        near = fit.parameters.with_vector(prior.allowed(fit.parameters.vector))
        held.append(maximise(model, near, 0.1, prior=prior, determinant_gradient=fit.determinant_gradient))
    weights = special.softmax([one.log_evidence for one in held] - ((grid - math.log(0.02)) / 1.5) ** 2 / 2)
    moved = np.array([one.parameters.clouds[0].log_distance for one in held]) - fit.parameters.clouds[0].log_distance
    error = math.sqrt(weights @ ([one.errors.clouds[0].log_distance ** 2 for one in held] + moved**2))
    assert _at_any_depth(fit, 0, 1.0, traced=0.0) == pytest.approx(error, rel=0.1)


def test_two_loose_clouds_are_weighed_against_one_between_them(halo, monkeypatch):
    """Each is held at a factor of two from the true cloud, which neither reaches when the other is dropped."""
    monkeypatch.setattr("xscatter.estimators.alternatives._LOOSE", 0.0)
    model = curve_model(DelayData(halo, single_scattering=True), Assumed(skies.SOURCE_PC))[0]
    truth, start = math.log(1 / (1 / 2500 - 1 / skies.SOURCE_PC)), model.start()
    half = cloud_giving(model, start, truth, 0.05, model.cells.counts.sum() / 3)
    start = start.with_clouds(*(replace(half, log_distance=truth + side) for side in (-0.7, 0.7)))
    prior = model.prior(start)
    for slots in start.slots.clouds:
        for slot in (slots.log_distance, slots.log_column):
            prior = prior.with_fixed(slot, start.vector[slot])
    two = Fit.at(model, maximise(model, start, prior=prior, most_steps=4).parameters)
    for one in alternatives_to(two, [0, 1]):
        assert [cloud.log_distance for cloud in one.parameters.clouds] == pytest.approx([truth], abs=0.1)


def test_the_scans_interval_for_a_galactic_cloud_allows_for_a_depth(halo, monkeypatch):
    scans = []
    monkeypatch.setattr(rivals, "with_any_depth", lambda scan, *rest: scans.append(scan) or with_any_depth(scan, *rest))
    result = xscatter.fit_delay(halo, source_distance=skies.SOURCE_PC, single_scattering=True)
    low, best, high = dust_distance(np.quantile(scans[0].quantiles, [0.025, 0.5, 0.975]), skies.SOURCE_PC)
    (screen,), (refitted,) = result.screens, xscatter.fit_model(halo, result.model).screens
    assert screen.distance_pc == pytest.approx(best, abs=(high - low) / 10)
    assert np.ptp(screen.interval95_pc) > 1.1 * (high - low)
    assert refitted.interval95_pc == pytest.approx(screen.interval95_pc, abs=np.ptp(screen.interval95_pc) / 4)
