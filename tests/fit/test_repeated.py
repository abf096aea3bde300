"""Fits of light that scatters more than once, against photons that a simulator has drawn one by one."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

import xscatter
from tests.support import simulated
from xscatter import InputError
from xscatter.estimators import clouds, columns
from xscatter.fit.columns import Weighing, unknown_columns
from xscatter.inference import optimise
from xscatter.inference.optimise import Fit
from xscatter.models import Background, Burst, GaussianCloud, LogNormal, Model, RepeatedScattering

COUNTS = 4e5
TWO_SCREENS = {
    "screens": [
        {"distance": 300.0, "thickness": 1.0, "optical_depth": 1.0},
        {"distance": 900.0, "thickness": 25.0, "optical_depth": 1.2},
    ],
    "source": {"energy_min": 1.0, "energy_max": 1.0},
    "grains.largest": 0.0,
    "bursts.0.counts": COUNTS,
    "campaign.exposure": "10ks",
}


@pytest.fixture(scope="module")
def dense():
    simulation, halo = simulated(TWO_SCREENS, "tilted", recenter=False, energy=(0.95, 1.05))
    return simulation, halo, xscatter.fit_rings(halo, burst_time=simulation.burst_time)


def sigmas_off(screen, truth):
    return 2 * abs(screen.distance_pc - truth) / (screen.interval68_pc[1] - screen.interval68_pc[0])


def test_twice_scattered_light_is_no_screen_and_moves_none(dense):
    _, _, result = dense
    assert len(result.screens) == 2
    assert max(map(sigmas_off, result.screens, (300, 900))) < 3.5
    assert result.screens[1].thickness_pc == pytest.approx(25, rel=0.25)
    assert any("any number of times" in assumption for assumption in result.assumptions)


@pytest.mark.usefixtures("small_grids")
def test_a_fit_that_runs_away_as_its_repeated_light_is_renewed_is_not_the_answer(dense, monkeypatch):
    def astray(fit, tolerance):
        """With so little dust that there is no glow to see, and a ring that is far too bright."""
        near, *others = fit.parameters.clouds
        lost = replace(fit.parameters, log_column_scale=fit.parameters.log_column_scale - 8)
        lost = lost.with_clouds(replace(near, log_column=near.log_column + 3), *others)
        return Fit.at(fit.model.repeating_about(lost), lost)

    monkeypatch.setattr("xscatter.estimators.repeated.with_repeats_renewed", astray)
    monkeypatch.setattr("xscatter.inference.misfit.POOR_FIT", 0.0)
    monkeypatch.setattr("xscatter.estimators.azimuth._worth_a_fit", lambda *_: False)
    simulation, halo, _ = dense
    goodness = xscatter.fit_rings(halo, burst_time=simulation.burst_time, screens=2).goodness_of_fit
    assert goodness["chi2"] < 3 * goodness["dof"]


def test_renewals_that_overshoot_are_drawn_back(dense, monkeypatch):
    def overshooting(model, start, *_, most_steps=1, **__):
        return Fit.at(model, replace(start, log_column_scale=start.log_column_scale + most_steps))

    best = dense[2]._echo.fitted.fit
    monkeypatch.setattr(optimise, "maximise", overshooting)
    start = overshooting(best.model, best.parameters, most_steps=0.15)
    ended = optimise.with_repeats_renewed(start)
    assert ended.parameters.log_column_scale == pytest.approx(best.parameters.log_column_scale, abs=0.5)


def test_an_opaque_cloud_gets_no_column(dense):
    fit = dense[2]._echo.fitted.fit
    opaque = replace(fit, parameters=replace(fit.parameters, log_column_scale=fit.parameters.log_column_scale + 4))
    unlit = SimpleNamespace(is_absolute=lambda _: False)
    assert not unknown_columns(Weighing(fit, 1.0), unlit)
    assert "too large to believe" in unknown_columns(Weighing(opaque, 1.0), unlit)


def test_a_thin_sheet_that_only_its_tilt_deepens_gets_no_column_from_its_rings_tail():
    sheet = {"distance": 500.0, "thickness": 1.0, "optical_depth": 1.3, "tilt_east": 0.007}
    changes = TWO_SCREENS | {"screens": [sheet], "bursts.0.counts": 1.2e6}
    simulation, halo = simulated(changes, "tilted", recenter=False, energy=(0.95, 1.05))
    result = xscatter.fit_rings(halo, burst_time=simulation.burst_time)
    assert result.screens[0].tilt_per_arcmin
    assert result.column.optical_depth_1kev is None
    assert "tilt" in result.column.column_reason


def test_with_one_scattering_the_same_light_is_taken_for_more_dust(dense):
    simulation, halo, result = dense
    once = xscatter.fit_model(halo, result.model.without_part("repeats"))
    assert once.log_evidence < result.log_evidence - 10
    asked = xscatter.fit_rings(halo, burst_time=simulation.burst_time, single_scattering=True, screens=2)
    assert "repeats" not in asked.model.parts
    assert any("scattered once" in assumption for assumption in asked.assumptions)


@pytest.mark.usefixtures("small_grids")
def test_a_lasting_sources_cloud_has_an_honest_error_of_its_depth():
    """Integrating out the light curve thickens a cloud, and the glow must follow it there."""
    cloud = {"distance": 2500.0, "thickness": 150.0, "optical_depth": 1.0}
    _, halo = simulated({"screens": [cloud], "campaign.exposure": "20ks", "source.rate": 3.0}, "thick")
    result = xscatter.fit_delay(halo, source_distance=8000)
    (screen,), fit = result.screens, result._echo.fitted.fit
    assert not fit.model.repeats.is_stale(fit.model, fit.parameters)
    assert abs(screen.thickness_pc - 150) < 4 * screen.thickness_error_pc
    assert sigmas_off(screen, 2500) < 3.5


def test_the_twice_scattered_light_measures_a_bursts_counts(dense):
    simulation, halo, result = dense
    burst = Burst(time=simulation.burst_time, counts=LogNormal(10 * COUNTS, 2.0), pivot_delay=2e4)
    parts = [GaussianCloud(distance=screen.distance_pc, extinction=4) for screen in result.screens]
    grains = xscatter.models.PaperGrains(flexible=False)
    fitted = xscatter.fit_model(halo, Model(burst, *parts, grains, Background(), RepeatedScattering())).model
    assert abs(math.log(fitted.source.counts / COUNTS)) < 0.2
    assert fitted.cloud2.extinction * grains.enclosed(1e6, 1.0) == pytest.approx(1.2, rel=0.15)


def test_a_depth_from_the_glow_alone_is_never_claimed_to_a_few_per_cent(dense):
    fit = dense[2]._echo.fitted.fit
    factors = columns.Columns.of(fit, columns.scale_from_repeats(fit))
    depth = factors.of_dust([0, 1], haze=True) + factors.to_depth
    assert depth.error(0 * fit.covariance) > 0.1  # even with endless photons
    assert abs(depth.value - math.log(2.2)) < 3 * depth.error(fit.covariance)


@pytest.mark.usefixtures("small_grids")
def test_a_cloud_that_the_glow_leaves_clearly_needed_is_weighed_once(dense, monkeypatch):
    weighed, weigh = [], clouds.alternatives_to

    def noted(fit, some):
        weighed.extend(fit.model.repeats is not None for _ in some)
        return weigh(fit, some)

    monkeypatch.setattr(clouds, "alternatives_to", noted)
    monkeypatch.setattr("xscatter.estimators.azimuth._worth_a_fit", lambda *_: False)
    simulation, halo, _ = dense
    result = xscatter.fit_rings(halo, burst_time=simulation.burst_time, screens=2)
    assert "repeats" in result.model.parts
    assert weighed == [False, False]


def test_a_cloud_whose_light_has_gone_to_the_glow_loses_its_significance(dense):
    fit = dense[2]._echo.fitted.fit
    fit = Fit.at(fit.model, fit.parameters)
    first, second = fit.parameters.clouds
    dimmed = Fit.at(fit.model, fit.parameters.with_clouds(replace(first, log_column=first.log_column - 7), second))
    selection = clouds.Selection(fit, 0.0, (clouds.Significance(990.0, 1000.0),) * 2, 1.0, None)
    lost, kept = selection.carried_to(dimmed).significance
    assert lost.gain < 25 < kept.gain


def test_a_burst_with_no_counts_cannot_say_how_often_its_light_scatters(dense):
    simulation, halo, _ = dense
    model = Model(Burst(time=simulation.burst_time), GaussianCloud(distance=300), Background(), RepeatedScattering())
    with pytest.raises(InputError, match=r"Give the Burst its counts, or free repeats\.column_scale"):
        xscatter.fit_model(halo, model)


def test_the_dense_burst_of_another_generator(shared):
    halo = xscatter.bin_events(xscatter.read_campaign(shared / "sightlines/dense_burst"), recenter=False)
    result = xscatter.fit_rings(halo, burst_time="2015-06-06T17:45:48")
    assert len(result.screens) == 2
    assert max(map(sigmas_off, result.screens, (350, 1250))) < 3
    assert result.goodness_of_fit["p_value"] > 0.001
