"""Flares that a monitor missed, in skies drawn without the simulator. The cloud is at 5 kpc."""

import re
from dataclasses import replace

import numpy as np
import pytest

import xscatter
from tests import skies
from tests.skies import DAY
from tests.support import START, delay, in_small_grids
from xscatter import models
from xscatter.estimators.undecided import _nearest_in_field
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.jacobian import linearise, log_likelihood
from xscatter.likelihood.missed_flares import MissedFlares
from xscatter.likelihood.mistiming import mistiming
from xscatter.likelihood.monitors import Record
from xscatter.likelihood.predict import predict
from xscatter.likelihood.setup import Assumed, curve_model

pytestmark = pytest.mark.usefixtures("small_grids")

CADENCE = 1800.0
SEEN = ((-4.5, 2), (-3.9, 2), (-2, 2))
"""Each flare's day and height."""
EPOCH = np.array([[0, 3e3]])


def outburst(flares, gaps=(-2.9,), noise=0.03):
    """The halo at one epoch, and a monitor that has a gap around each of these days."""
    rng, time = np.random.default_rng(0), np.arange(-8 * DAY, 0, 300.0)
    rate = sum(height * np.exp(-0.5 * ((time - at * DAY) / 1500) ** 2) for at, height in flares)
    seen = np.arange(-100 * DAY, DAY, CADENCE)
    seen = seen[np.all(np.abs(seen[:, None] - np.multiply(gaps, DAY)) > 0.2 * DAY, axis=1)]
    reading = 2 * np.interp(seen, time, rate, 0, 0) + rng.normal(0, noise, len(seen))
    photons = skies.scattered(rng, (time, rate), EPOCH, np.full(400_000, 5000.0), core=400.0)
    return skies.observed(rng, [photons], EPOCH), xscatter.LightCurve(START + seen, CADENCE, reading, noise, "monitor")


def fitted(halo, monitor):
    return xscatter.fit_delay(halo, light_curves=[monitor], source_distance=skies.SOURCE_PC, single_scattering=True)


def days_of_flares(result):
    return [(time - START) / DAY for time in result.model.source.missed_flares]


def distances(screens):
    return [screen.distance_pc for screen in screens]


@pytest.fixture(scope="module")
def one_missed():
    with in_small_grids():
        halo, monitor = outburst((*SEEN, (-2.9, 1.5)))
        return halo, monitor, fitted(halo, monitor)


def test_a_flare_in_a_gap_is_found_and_is_no_second_screen(one_missed):
    *_, result = one_missed
    assert distances(result.screens) == pytest.approx([5000], rel=0.02)
    assert days_of_flares(result) == pytest.approx([-2.9], abs=0.04)
    assert not result.candidates
    (warning,) = (one for one in result.warnings if "The echo shows 1 flare that the monitor missed" in one)
    assert int(re.search(r"(\d+)% of the echo", warning)[1]) == pytest.approx(100 * 1.5 / 7.5, abs=5)


def test_a_saved_model_keeps_its_flares(one_missed, tmp_path):
    halo, _, result = one_missed
    result.model.write(tmp_path / "model.toml")
    again = xscatter.fit_model(halo, models.read_model(tmp_path / "model.toml"))
    assert days_of_flares(again) == days_of_flares(result)
    assert any("The model was given 1 flare" in warning for warning in again.warnings)
    assert again.log_evidence == pytest.approx(result.log_evidence, abs=1)


def test_an_outburst_whose_main_flare_was_missed_gives_no_wrong_screen():
    result = fitted(*outburst(((-4.5, 1), (-3.9, 1), (-2.9, 8), (-2, 1))))
    assert distances(result.screens) == pytest.approx([5000], rel=0.03)


def test_a_monitor_that_saw_too_little_of_the_light_gives_only_candidates(one_missed, monkeypatch):
    monkeypatch.setattr("xscatter.estimators.undecided._MOST_MISSED", 0.1)
    result = fitted(*one_missed[:2])
    assert result.candidates
    assert not result.screens


def test_a_flare_beside_a_gap_or_on_a_wide_node_is_timed_less_well():
    time = np.arange(0.0, 1000)

    def error(seen, node_step):
        record = Record.of(xscatter.LightCurve(seen, 1.0, 50.0 * (seen == 600), 1.0), end=1000)
        return mistiming(record, np.arange(0, 1000, node_step), emitted=600, usual_age=400).mean * 400 * np.sqrt(12)

    assert [error(time, 1), error(np.delete(time, range(601, 605)), 1), error(time, 4)] == pytest.approx([1, 3, 4])


def test_an_outbursts_ring_is_in_the_field_while_that_of_its_last_flare_is(one_missed):
    model = one_missed[2]._echo.fitted.fit.model
    assert _nearest_in_field(model) == pytest.approx(2 * DAY / delay(1.0, skies.HALF_FIELD), rel=0.03)


def test_separate_flares_are_mistimed_apart_so_their_errors_average_down():
    time = np.arange(0.0, 1000)

    def errors(heights):
        rate = np.zeros(len(time))
        rate[200 : 200 + 60 * len(heights) : 60] = heights
        record = Record.of(xscatter.LightCurve(time, 1.0, rate, 1.0), end=1000)
        return np.multiply(mistiming(record, time, emitted=450, usual_age=1e5), 1e5 * np.sqrt(12))

    assert errors([50] * 9) == pytest.approx([1, 1 / 3], rel=0.02)
    assert errors([50] * 8 + [2000]) == pytest.approx([1, 1], rel=0.02)


@pytest.mark.parametrize(("source_counts", "varies"), [(0, False), (3000, True)])
def test_an_echo_that_fades_in_the_aperture_is_not_the_source(source_counts, varies):
    rng, good = np.random.default_rng(0), np.array([[0, 6e3]])

    def fading(count, width):
        return np.vstack([rng.triangular(0, 0, 6e3, count), rng.normal(0, width, (2, count))])

    data = DelayData(skies.observed(rng, [fading(20_000, 10.0), fading(source_counts, 0.35)], good))
    assert data.varies
    assert np.isfinite(data.own_variation_time) == varies


def test_an_old_outbursts_sparse_nodes_add_no_timing_error():
    time = np.arange(-9000.0, 1000)
    record = Record.of(xscatter.LightCurve(time, 1.0, 50.0 * np.isin(time, (-8000, 600)), 1.0), end=1000)
    nodes = np.append([-9000, -5000], np.arange(0, 1000))
    assert mistiming(record, nodes, emitted=600, usual_age=400).mean == pytest.approx(1 / 400 / np.sqrt(12))


def test_a_ring_that_a_flare_could_have_made_is_a_candidate_if_that_flare_is_not_adopted(one_missed, monkeypatch):
    monkeypatch.setattr("xscatter.estimators.missed_flares._MOST_FLARES", 0)
    result = fitted(*one_missed[:2])
    assert result.candidates
    assert any("gap of the monitor" in warning for warning in result.warnings)
    assert distances(result.screens) == pytest.approx([5000], rel=0.02)


def test_a_second_monitor_that_saw_the_flare_settles_it(one_missed):
    halo, monitor, _ = one_missed
    second = outburst((*SEEN, (-2.9, 1.5)), gaps=(-7,), noise=0.1)[1]
    result = xscatter.fit_delay(
        halo, light_curves=[monitor, replace(second, name="second")], source_distance=8000, single_scattering=True
    )
    assert distances(result.screens) == pytest.approx([5000], rel=0.02)
    assert not (result.candidates or days_of_flares(result))


def test_an_old_outburst_in_the_same_record_does_not_crowd_out_recent_gaps():
    time = np.arange(0.0, 20_000)
    time = time[time % 20 > 3]
    rate = 50.0 * ((np.abs(time - 5000) < 50) | (np.abs(time - 19_900) < 50))
    record = Record.of(xscatter.LightCurve(time, 1.0, rate, 1.0), end=20_000)
    possible = MissedFlares(
        record, (record,), scale=1.0, arrival=np.array([19_995.0]), length=np.array([10.0])
    ).possible
    assert len(possible) <= 300
    assert set(possible[possible > 19_800] // 20) == set(range(990, 1000))


def test_a_source_that_was_only_seen_to_change_slowly_can_hide_a_flare_only_in_a_long_gap():
    time = np.arange(0.0, 1000)
    time = time[(np.abs(time - 520) > 3) & (np.abs(time - 250) > 80)]
    record = Record.of(xscatter.LightCurve(time, 1.0, 100 * np.exp(-0.5 * ((time - 550) / 30) ** 2), 1.0), end=1000)
    possible = MissedFlares(record, (record,), scale=1.0, arrival=np.array([905.0]), length=np.array([10.0])).possible
    assert len(possible)
    assert np.abs(possible - 250).max() < 70
    assert mistiming(record, np.arange(0, 1000, 5), 550, 350).mean == pytest.approx(1 / 350 / np.sqrt(12))


def test_a_gap_in_which_nothing_happened_gets_no_flare():
    assert not days_of_flares(fitted(*outburst(SEEN)))


def test_flares_are_sought_in_gaps_and_at_hints_as_far_before_the_outburst_as_we_look_after_it():
    time = np.arange(0.0, 1000)
    time = time[np.all(np.abs(time[:, None] - [150, 250, 550, 680, 900]) > 3, axis=1)]
    rate = 50.0 * (np.abs(time - 550) <= 50) + 3 * (time == 400)
    record = Record.of(xscatter.LightCurve(time, 1.0, rate, 1.0), end=1000)
    missed = MissedFlares(record, (record,), scale=2.0, arrival=np.array([805.0]), length=np.array([10.0]))
    assert set(np.round(missed.possible, -1)) == {250, 400, 550, 680}
    in_a_gap, at_a_hint = np.exp(replace(missed, times=(250.0, 400.0)).prior.mean[2::3])
    assert replace(missed, times=(400.0,)).log_chance - replace(missed, times=(250.0,)).log_chance == pytest.approx(2.5)
    assert (in_a_gap, at_a_hint) == pytest.approx((50 * 94 / 2, 3 / 2), rel=0.03)


@pytest.fixture
def model(one_missed):
    halo, monitor, _ = one_missed
    plain = curve_model(DelayData(halo, [monitor]), Assumed(skies.SOURCE_PC))[0]
    return plain.with_missed_flares((START - 6.5 * DAY, START - 2.9 * DAY))


def test_a_flare_sends_its_counts_at_its_time_even_before_those_that_were_seen(model):
    unknowns, delays = np.array([0.5, 7.0, 9.0, -1.0, 6.0, 8.0]), model.source.delays
    counts = model.missed.histories(unknowns, delays)[:, 0] * (delays.longest - delays.shortest)
    assert counts.sum(axis=1) == pytest.approx(np.exp([9, 8]))
    sent = model.cells.time[0] - counts @ (delays.longest + delays.shortest) / 2 / counts.sum(axis=1)
    assert sent - START == pytest.approx([-6.5 * DAY + CADENCE / 2, -2.9 * DAY - CADENCE], abs=CADENCE)


def test_the_gradient_by_each_flares_unknowns(model, one_missed):
    clouds = one_missed[2]._echo.fitted.fit.parameters.clouds
    start = model.start().with_clouds(*clouds)
    for slot in start.slots.missed_flares:
        step = 1e-3 * np.eye(len(start.vector))[slot]
        sides = (start.with_vector(start.vector + side * step) for side in (1, -1))
        higher, lower = (log_likelihood(model, side, predict(model, side).total) for side in sides)
        assert linearise(model, start).gradient[slot] == pytest.approx((higher - lower) / 2e-3, rel=0.01, abs=0.02)


def test_flares_that_cannot_be_are_refused(one_missed):
    halo, _, result = one_missed
    late = result.model.with_part(models.VariableSource(distance=8000, missed_flares=[START + DAY]), "source")
    with pytest.raises(xscatter.InputError, match="missed_flares must lie between"):
        xscatter.fit_model(halo, late)
    with pytest.raises(xscatter.InputError, match="missed_flares needs an outburst"):
        xscatter.fit_model(skies.binary_behind([], length=3e3), late.without_part("monitor1"))
    with pytest.raises(xscatter.InputError, match="missed_flares"):
        models.VariableSource(missed_flares=["soon"])
