"""Light that fits as a cloud, but may be something else."""

from types import SimpleNamespace

import numpy as np
import pytest

import xscatter
from tests import skies
from tests.fit.test_across_the_sky import BURST, EPOCHS, fitted, ring
from tests.support import SOURCE, START, delay, to_sky
from xscatter.estimators import undecided
from xscatter.estimators.aliases import has_an_alias
from xscatter.estimators.azimuth import Azimuth
from xscatter.estimators.candidates import cloud_giving
from xscatter.estimators.clouds import Selection, Significance
from xscatter.estimators.sightline import SelectedDust
from xscatter.inference.optimise import maximise
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.setup import Assumed, curve_model

pytestmark = pytest.mark.usefixtures("small_grids")


@pytest.mark.parametrize(("inner", "is_ambiguous"), [(3, False), (52, True)])
def test_one_ring_after_two_like_flares_may_be_the_echo_of_either(inner, is_ambiguous):
    """The rings are at 40" and 70". If the first is hidden, the second may be the young flare's, from nearer dust."""
    rng, day = np.random.default_rng(0), skies.DAY
    time, epoch = np.arange(-5 * day, 0, 300.0), np.array([[0, 3e3]])
    rate = sum(np.exp(-0.5 * ((time - at * day) / (0.03 * at * day)) ** 2) / -at for at in (-3, -1))
    distance = 3 * day / delay(1.0, 70.0)
    photons = skies.scattered(rng, (time, rate), epoch, np.full(40_000, distance), source_pc=np.inf, core=100.0)
    seen = np.arange(-100 * day, day, 1800.0)
    monitor = xscatter.LightCurve(START + seen, 1800.0, np.interp(seen, time, rate, 0, 0), 0.01, "monitor")
    halo = skies.observed(rng, [photons], epoch, radii=[inner, 100])
    model = curve_model(DelayData(halo, [monitor], single_scattering=True), Assumed(np.inf))[0]
    cloud = cloud_giving(model, model.start(), np.log(distance), 0.01, len(photons[0]))
    assert has_an_alias(maximise(model, model.start().with_clouds(cloud)), 0, 1.0) == is_ambiguous


def test_flares_that_are_sharper_than_the_nodes_keep_their_brightness():
    changes = {
        "screens": [{"distance": 1200.0, "extinction": 2.0}],
        "transient": {"counts": 5e6, "start": "-750ks", "duration": "450ks", "flares": 6, "scatter": 1.0},
        "monitor": {"before": "100d", "cadence": 5400.0, "error": 0.01},
        "source": {"rate": 0.02, "amplitude": 0.0, "timescale": 1e7, "distance": 5000.0},
        "campaign": {"exposure": "10ks", "segment": "10ks"},
        "instrument": {"telescope": "swift", "field": 1400.0, "background": 4e-8, "blur": 0.0, "wings": False},
        "single_scattering": True,
    }
    simulation = xscatter.simulate_campaign(xscatter.load_scenario("thick").updated(changes), seed=0)
    halo = xscatter.bin_events(simulation.observations)
    result = xscatter.fit_delay(halo, light_curves=[simulation.monitor], source_distance=5000, single_scattering=True)
    assert [screen.distance_pc for screen in result.screens] == pytest.approx([1200], rel=0.015)
    assert result.goodness_of_fit["p_value"] > 1e-4
    assert not result.candidates


def observations(parts):
    """One for each epoch."""
    time, west, north = np.hstack(parts)
    made = []
    for start, stop in EPOCHS:
        own = (time >= start) & (time < stop)
        ra, dec = to_sky(west[own], north[own])
        table = {"time": START + time[own], "ra": ra, "dec": dec}
        made.append(xscatter.observation_from_table(table, target=SOURCE, good_times=[(START + start, START + stop)]))
    return made


def background(rng, count=3000):
    return np.vstack(
        [EPOCHS[rng.integers(0, 2, count), 0] + rng.uniform(0, 2e3, count), rng.uniform(-300, 300, (2, count))]
    )


def test_observations_that_are_centred_differently_give_no_tilt():
    rng = np.random.default_rng(0)
    photons = ring(rng, 6000, 1200)
    photons[1] += np.where(photons[0] < EPOCHS[1, 0], -0.1, 0.6)
    halo = xscatter.bin_events(observations([photons, background(rng)]), recenter=False, radii=[3, 300])
    (screen,) = xscatter.fit_rings(halo, burst_time=START + BURST, single_scattering=True).screens
    assert screen.tilt_per_arcmin is None
    assert screen.thickness_error_pc > 0.2 * screen.thickness_pc  # the offsets are all of that thickness


def swifts_ring(radius, counts):
    """Of dust at 50 kpc. The source's own light covers the inner 30 arcsec."""
    changes = {
        "screens": [{"distance": 5e4, "extinction": 1.0}],
        "bursts": [{"time": -delay(5e4, radius), "counts": counts}],
        "campaign": {"exposure": "2ks", "segment": "2ks"},
        "instrument": {"telescope": "swift", "field": 600.0, "background": 5e-8, "blur": 0.0},
    }
    simulation = xscatter.simulate_campaign(xscatter.load_scenario("lmc-grb").updated(changes), seed=0)
    halo = xscatter.bin_events(simulation.observations)
    return xscatter.fit_rings(halo, burst_time=f"met:{simulation.burst_time!r}", single_scattering=True)


def test_a_ring_just_clear_of_the_source_is_not_pushed_outward():
    (screen,) = swifts_ring(41.0, 3e8).screens
    assert 49.5e3 < screen.distance_pc < 51.1e3


def test_the_outside_of_a_ring_under_the_source_is_no_screen():
    result = swifts_ring(33.0, 1e8)
    assert not result.screens
    assert any("inner side is not seen" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("counts", "error", "overdispersion", "is_trace"),
    [(500, 0.2, 1, True), (500, 0.02, 1, False), (3000, 0.2, 1, False), (3000, 0.2, 2, True)],
)
def test_only_what_is_faint_and_smooth_is_a_trace(monkeypatch, counts, error, overdispersion, is_trace):
    clouds = [SimpleNamespace(log_distance=6.0, counts=counts), SimpleNamespace(log_distance=8.0, counts=10_000)]
    prediction = SimpleNamespace(echo=np.array(counts + 10_000))
    cells = SimpleNamespace(grid=SimpleNamespace(visits=[]))
    fit = SimpleNamespace(
        model=SimpleNamespace(source=None, persistent=False, missed=None, log_range=(0, 12), cells=cells),
        parameters=SimpleNamespace(clouds=clouds),
        likelihood=SimpleNamespace(prediction=prediction),
    )
    monkeypatch.setattr(undecided, "cloud_counts", lambda _, __, cloud: np.array(cloud.counts))
    monkeypatch.setattr(Selection, "distance_of", lambda *_: SimpleNamespace(quantiles=lambda _: (-error, error)))
    selection = Selection(fit, 0.0, (Significance(20, 30),) * 2, overdispersion, None)
    dust = undecided.with_candidates_apart(SelectedDust(selection, Azimuth(selection, ()), 1e-9))
    assert dust.sky.selection.delayed == ([1] if is_trace else [0, 1])
    assert dust.echo_false_alarm == 1e-9


@pytest.mark.parametrize(("middle", "screens"), [(1200, 1), (1500, 2)])
def test_a_faint_skirt_around_a_bright_ring_is_no_screen(middle, screens):
    rng = np.random.default_rng(0)
    parts = [ring(rng, 20_000, 1200), ring(rng, 1000, middle * np.exp(rng.normal(0, 0.05, 1000)))]
    result = fitted(*parts, single_scattering=True)
    assert (len(result.screens), len(result.candidates)) == (screens, 2 - screens)


@pytest.mark.parametrize(("distance", "median", "is_doubted"), [(40, 60, True), (70, 70, False), (70, 9, True)])
def test_dust_in_the_suns_own_cavity_is_only_a_candidate(monkeypatch, distance, median, is_doubted):
    monkeypatch.setattr(Selection, "distance_of", lambda *_: SimpleNamespace(quantiles=lambda _: np.log(median)))
    model = SimpleNamespace(persistent=True, log_range=(-5.0, 10.0))
    fit = SimpleNamespace(
        model=model, parameters=SimpleNamespace(clouds=[SimpleNamespace(log_distance=np.log(distance))])
    )
    selection = Selection(fit, 0.0, (Significance(log_bayes_factor=40.0, gain=50.0),), 1.0, None)
    dust = undecided._with_local_apart(SelectedDust(selection, Azimuth(selection, ()), 1e-9))
    assert dust.sky.selection.undecided == ({0: "local"} if is_doubted else {})
    assert (dust.echo_false_alarm == 1) == is_doubted
