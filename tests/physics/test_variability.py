import numpy as np
import pytest
from matplotlib.figure import Figure

import xscatter
from xscatter.physics import variability


@pytest.fixture(scope="module")
def measured():
    """Appendix A's source over 8,000 time scales, seen with 10% errors."""
    rng = np.random.default_rng(1)
    time = np.arange(160_000) * 5e4
    rate = np.exp(0.3 * variability.damped_random_walk(len(time), 0.05, rng) - 0.045)
    error = np.full(len(time), 0.1)
    return xscatter.measure_variability(
        xscatter.LightCurve(time, np.full(len(time), 5e4), rng.normal(rate, error), error)
    )


def test_f_var(measured):
    assert measured.fractional_variability == pytest.approx(np.sqrt(np.expm1(0.09)), rel=0.05)


def test_structure_function(measured):
    short = measured.lags < 1e7
    expected = 2 * (np.exp(0.09) - np.exp(0.09 * np.exp(-measured.lags[short] / 1e6)))
    assert measured.structure_function[short] == pytest.approx(expected, rel=0.12)


def test_power_spectrum_peaks_at_twice_the_height_the_paper_states(measured):
    near = np.abs(np.log(measured.frequencies * 2 * np.pi * 1e6)) < 0.5
    assert np.mean((measured.frequencies * measured.power)[near]) == pytest.approx(0.030, rel=0.12)


def test_amplitude_and_time_scale_go_into_a_scenario(measured):
    source = xscatter.load_scenario("m31").updated(measured.to_scenario()).source
    assert source.amplitude == pytest.approx(0.3, rel=0.05)
    assert source.timescale == pytest.approx(1e6, rel=0.15)


def test_binning_does_not_make_the_process_look_smoother():
    rng, found = np.random.default_rng(2), []
    for _ in range(8):
        rate = np.exp(0.3 * variability.damped_random_walk(20_000, 1e-3, rng)).reshape(400, -1).mean(axis=1)
        fit = xscatter.measure_variability(
            xscatter.LightCurve(np.arange(400) * 5e4, np.full(400, 5e4), rate, rate * 1e-3)
        )
        found.append(fit.amplitude**2 / fit.timescale)
    assert np.mean(found) == pytest.approx(0.09 / 1e6, rel=0.12)


@pytest.mark.parametrize("slope", [1.5, 3.0])
def test_red_noise_has_unit_variance_and_its_slope(slope):
    values = variability.red_noise(200_000, 0.01, slope, np.random.default_rng(3))
    frequency, power = variability.power_spectrum(np.arange(len(values)) * 0.01, values, np.zeros(len(values)))
    high = (frequency > 1) & (frequency < 10)
    assert values.var() == pytest.approx(1, rel=0.12)
    assert np.polyfit(np.log(frequency[high]), np.log(power[high]), 1)[0] == pytest.approx(-slope, abs=0.15)


def test_the_plotted_power_is_in_units_of_the_mean_rate_squared(measured):
    frequency, scaled = measured.plot_power_spectrum(Figure().subplots()).lines[0].get_data()
    assert np.interp(1 / (2 * np.pi * 1e6), frequency, scaled) == pytest.approx(0.030, rel=0.2)
