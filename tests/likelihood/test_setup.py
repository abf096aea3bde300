"""Monitors, energy bands, point sources and the size of the problem, before anything is fitted."""

import math
from dataclasses import replace

import numpy as np
import pytest

import xscatter
from tests import skies
from tests.support import FIXTURES, START, field, in_memory, simulated
from xscatter.data.dustprofile import DustProfile
from xscatter.data.lightcurve import UpperLimits
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.monitors import Record
from xscatter.likelihood.period import find_period
from xscatter.likelihood.point_sources import covered_share, find_point_sources
from xscatter.likelihood.scattering import LOG_ANGLES, PhaseFunction
from xscatter.likelihood.setup import Assumed, curve_model
from xscatter.models import MappedHaze
from xscatter.physics.dust import AnalyticDust
from xscatter.physics.grains import PowerLawGrains


def test_a_monitors_floor_and_outburst_are_found_in_years_of_noise():
    (time, rate), monitor = skies.outburst()
    record = Record.of(monitor, START)
    assert record.floor == pytest.approx(0.6, abs=0.01)
    assert record.curve.time[record.active].min() > START - 5 * skies.DAY
    assert np.mean(record.emission_times) - START == pytest.approx(np.average(time, weights=rate), abs=0.15 * skies.DAY)


def test_a_floor_that_drifts_is_not_an_outburst():
    _, monitor = skies.outburst()
    record = Record.of(replace(monitor, rate=monitor.rate + 0.2 * np.sin(monitor.time / 1e6)), START)
    assert np.count_nonzero(record.active[record.curve.time < START - 5 * skies.DAY]) < 5


def test_upper_limits_hold_the_source_down():
    curve = xscatter.LightCurve(START - np.arange(1, 9) * 1e4, 1e4, np.full(8, 5.0), 0.1)
    limits = UpperLimits(time=np.array([START - 2e5]), width=np.array([1e4]), rate=np.array([0.2]))
    record = Record.of(replace(curve, upper_limits=limits), START)
    assert (record.curve.rate[0], record.curve.error[0]) == (0, 0.1)


@pytest.mark.parametrize("points", [1, 2])
def test_a_monitor_of_a_point_or_two_does_not_stop_a_fit(small_halo, points):
    monitor = xscatter.LightCurve(small_halo.good_times.start[0] - 1e4 * np.arange(points), 1e3, np.ones(points), 0.1)
    alone, helped = (DelayData(small_halo, monitors).process(1000) for monitors in ([], [monitor]))
    assert helped.amplitude == pytest.approx(alone.amplitude, rel=0.5)


def test_a_gap_in_the_monitor_is_expected_to_be_as_quiet_as_its_sides():
    halo, monitor = skies.after_an_outburst([4000], photons=1e4)
    source = curve_model(DelayData(halo, [monitor]), Assumed(8000.0))[0].source
    in_gap = np.argmin(np.abs(source.nodes - (START - 1.2 * skies.DAY)))
    assert source.prior.mean[in_gap] < source.prior.mean.max() - math.log(30)


def test_bands_split_the_photons_and_the_source_alike_and_format_1_has_one():
    data = DelayData(simulated({"campaign.exposure": "10ks"}, "arms")[1])
    bands, (visit,) = data.energy_bands(3), data.visits
    assert np.bincount(bands.of_photons(visit.photons)) / len(visit.photons) == pytest.approx([1 / 3] * 3, abs=0.1)
    assert np.array_equal(bands.of_photons(visit.photons), np.searchsorted(bands.dividers - 1e-5, visit.photons.energy))
    assert np.array_equal(bands.of_source(visit).sum(axis=0), visit.source.counts)
    assert len(DelayData(xscatter.read_halo(FIXTURES / "format-1/halo.fits.gz")).energy_bands(3)) == 1


def test_a_cycle_is_as_deep_in_each_band_as_the_sources_own_counts_show():
    source = {"rate": 10.0, "amplitude": 0.02, "period": 2000.0, "period_amplitude": 0.5, "hardening": 0.8}
    _, halo = simulated({"campaign.exposure": "30ks", "source": source, "screens": []}, "arms")
    model = curve_model(DelayData(halo, bands=2), Assumed(8000.0))[0]
    assert model.source.repeating.period == pytest.approx(2000, rel=0.02)
    seen = np.std(np.log(model.cells.source_counts / model.cells.source_exposure), axis=1)
    modelled = [np.std(np.log(model.source.history(model.start(), band)[:, 0])) for band in range(2)]
    assert seen[1] > 1.3 * seen[0]
    assert modelled == pytest.approx(seen, rel=0.1)


def test_the_phase_function_starts_from_the_law_given(small_halo):
    bands = DelayData(small_halo).energy_bands(1)
    fine, coarse = (PhaseFunction.of(PowerLawGrains(size), bands).start[0] for size in (0.1, 0.4))
    model = curve_model(DelayData(small_halo, bands=1, law=PowerLawGrains(0.1)), Assumed(None))[0]
    assert np.array_equal(model.phase.start[0], fine)
    at = np.searchsorted(LOG_ANGLES, math.log(200))
    assert fine[at] - fine[0] > coarse[at] - coarse[0] + 0.5
    assert not np.allclose(PhaseFunction.of(AnalyticDust(), bands).start[0], fine)


def test_a_faint_point_source_is_cut_out_with_its_area():
    rng = np.random.default_rng(0)
    neighbour = np.vstack([START + rng.uniform(0, 1e4, 80), rng.normal([[60], [-80]], 0.5, (2, 80))])
    assert not find_point_sources(xscatter.bin_events(in_memory(field())).visits)
    (hole,) = find_point_sources(xscatter.bin_events(in_memory(np.hstack([field(), neighbour]))).visits)
    assert (hole.west, hole.north) == pytest.approx((60, -80), abs=1)
    edges = np.arange(80, 120.0)
    covered = covered_share([hole], edges, 64).mean(axis=0) @ (np.pi * np.diff(edges**2))
    assert covered == pytest.approx(np.pi * hole.radius**2, rel=0.01)


def test_a_campaign_too_long_for_the_solver_gets_coarser_cells_and_a_note():
    changes = {"campaign.exposure": "600ks", "source.rate": 1.0, "source.timescale": "2ks", "screens.0.extinction": 0.3}
    model, notes = curve_model(DelayData(simulated(changes, "thick")[1]), Assumed(8000.0))
    assert len(model.cells.time) <= 160
    assert len(model.source.nodes) <= 400
    assert "too long" in notes[0]


def test_nodes_follow_the_past_for_as_long_as_its_echo_moves(small_halo):
    """Photons far out echo the source of many campaigns ago, and their rings still cross annuli while we watch."""
    model = curve_model(DelayData(small_halo), Assumed(None))[0]
    cells, nodes, observed = model.cells, model.source.nodes, small_halo.good_times
    mixed = 2 * np.median(np.diff(cells.edges) / cells.radius)  # the share of its delay that an annulus spans
    age = observed.span / mixed / 2
    assert age > 4 * observed.span
    assert np.interp(observed.start[0] - age, nodes[1:], np.diff(nodes)) < 1.5 * mixed * age


def test_beyond_its_end_a_map_goes_on_as_thinly_as_between_its_clouds():
    distance = np.linspace(0, 4000, 401)
    haze = MappedHaze(profile=DustProfile(distance, distance / 4000 + 9 * (distance > 2000), "a map"))

    def per_pc(dust):
        effective = 1 / (1 / np.array([dust - 5, dust + 5]) - 1 / 8000)
        return np.diff(haze.cumulative(np.log(effective), 8000.0))

    assert per_pc(5000.0) == pytest.approx(per_pc(3500.0), rel=0.01)


def test_a_few_bright_flares_do_not_drown_a_period():
    rng, time = np.random.default_rng(0), np.arange(0, 8e4, 200.0)
    flares = sum(40 * np.exp(-np.abs(time - peak) / 1500) for peak in rng.uniform(0, 8e4, 4))
    mean = 200 * (1 + flares) * (1 + 0.3 * np.sin(2 * np.pi * time / 3400))
    curve = xscatter.LightCurve(time, 200.0, rng.poisson(mean) / 200, np.sqrt(mean) / 200)
    assert find_period(curve, 2000).period == pytest.approx(3400, rel=0.01)
