"""The kinds of source in docs/simulating.md, and what sees them besides the telescope."""

import numpy as np
import pytest

import xscatter
from tests.simulate.skies import PERFECT, observe
from xscatter.simulate.history import source_history


def rate_of(length, seed=0, **changes):
    """The step, and the rate in each, of a source whose mean is 1."""
    source = xscatter.Scenario().updated({"source": {"rate": 1, "timescale": 1e3} | changes}).source
    history = source_history(source, 0.0, 0.0, length, np.random.default_rng(seed))
    return np.diff(history.time)[0], np.diff(history.total) / np.diff(history.time)


def test_the_power_spectrum_has_the_slope_asked_for():
    step, rate = rate_of(1e6, slope=3, amplitude=0.3)
    frequency = np.fft.rfftfreq(len(rate), step)
    power = np.abs(np.fft.rfft(np.hanning(len(rate)) * np.log(rate))) ** 2
    above_the_bend = (frequency > 1e-3) & (frequency < 1e-2)
    slope = np.polyfit(np.log(frequency[above_the_bend]), np.log(power[above_the_bend]), 1)[0]
    assert slope == pytest.approx(-3, abs=0.15)
    assert np.std(np.log(rate)) == pytest.approx(0.3, rel=0.15)


def test_flares_come_as_often_as_asked_and_keep_the_mean():
    _, rate = rate_of(1e7, amplitude=0, flare_interval=1e4, flare_duration=500, flare_height=4)
    quiet = 1 / (1 + 4 * (500 + 100) / 1e4)
    assert rate.min() == pytest.approx(quiet, rel=1e-3)
    assert rate.mean() == pytest.approx(1, abs=0.04)
    peaks = np.diff(np.sign(np.diff(rate.round(6)))) == -2
    assert np.count_nonzero(peaks & (rate[1:-1] > 1.3 * quiet)) == pytest.approx(1000, rel=0.2)


def test_a_campaign_can_start_as_the_source_rises_through_a_level():
    first = [rate_of(1e3, seed, amplitude=0.3, outburst=1.7)[1][:3].mean() for seed in range(5)]
    assert np.mean(first) == pytest.approx(1.7, rel=0.08)


def test_a_monitor_reads_its_scale_times_the_rate():
    changes = {"source.rate": 2, "campaign.exposure": 100, "monitor": {"before": "1Ms", "scale": 0.03, "error": 0.01}}
    assert observe(PERFECT, changes).simulation.monitor.rate.mean() == pytest.approx(0.06, rel=0.02)


def test_the_streak_has_40_microseconds_of_the_source_in_each_row():
    instrument = {"streak": True, "frame_time": 0.44104, "field": 400}
    seen = observe(PERFECT, {"source.rate": 2, "campaign.exposure": "20ks", "screens": [], "instrument": instrument})
    rows = 2 * (150 - 10) / 0.492
    in_streak = np.count_nonzero((seen.radius > 10) & (seen.radius < 150))
    assert in_streak / np.count_nonzero(seen.radius < 3) == pytest.approx(rows * 40e-6 / 0.4, rel=0.1)
