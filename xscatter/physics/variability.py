"""Source variability: the process of appendix A, and the statistics of section 5."""

from __future__ import annotations

import math

import numpy as np

from xscatter.units import Array


def damped_random_walk(steps: int, step: float, rng: np.random.Generator) -> Array:
    """Appendix A's v: zero mean, unit variance and correlation exp(-lag), at lags `step` apart."""
    from scipy.signal import lfilter

    memory = math.exp(-step)
    kicks = rng.standard_normal(steps)
    kicks[1:] *= math.sqrt(1 - memory**2)
    return lfilter([1.0], [1.0, -memory], kicks)


def red_noise(steps: int, step: float, slope: float, rng: np.random.Generator) -> Array:
    """Like `damped_random_walk`, with a power spectrum that bends to f^-slope instead of f^-2."""
    length = 1 << math.ceil(math.log2(steps + min(10 / step, 4e6)))
    gain = (1 + (2 * np.pi * np.fft.fftfreq(length, step)) ** 2) ** (-slope / 4)
    gain /= math.sqrt(np.mean(gain**2))
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * gain[: length // 2 + 1])[:steps]


def fractional_variability(rate: Array, error: Array) -> float:
    """F_var: the r.m.s. variation over the mean, with the measurement errors' share taken out."""
    return math.sqrt(max(np.var(rate, ddof=1) - np.mean(error**2), 0)) / float(np.mean(rate))


def structure_function(time: Array, rate: Array, error: Array, bins: int = 24) -> tuple[Array, Array]:
    """Lags and the mean of [F(t) - F(t - lag)]² at each, less the noise. Sampling may be uneven."""
    offsets = np.unique(np.geomspace(1, len(time) - 1, 12 * bins).astype(int))
    lag = np.concatenate([time[k:] - time[:-k] for k in offsets])
    change = np.concatenate([(rate[k:] - rate[:-k]) ** 2 - error[k:] ** 2 - error[:-k] ** 2 for k in offsets])
    return _log_binned(lag[lag > 0], change[lag > 0], bins)


def power_spectrum(time: Array, rate: Array, error: Array, bins: int = 24) -> tuple[Array, Array]:
    """Frequencies and the one-sided PSD of appendix A, 2 Δt² |F~|² / T, less the noise.

    Points go on an even grid and gaps stay empty, so gaps leak some power between frequencies.
    """
    step = max(float(np.median(np.diff(time))), float(np.ptp(time)) / 2**21)
    index = np.rint((time - time[0]) / step).astype(int)
    transform = np.fft.rfft(np.bincount(index, rate - rate.mean()))[1:]
    power = 2 * step * (np.abs(transform) ** 2 - np.sum(error**2)) / len(time)
    return _log_binned(np.fft.rfftfreq(index[-1] + 1, step)[1:], power, bins)


def _log_binned(x: Array, y: Array, bins: int) -> tuple[Array, Array]:
    index = np.digitize(x, np.geomspace(x.min(), x.max(), bins + 1)[1:-1])
    number = np.bincount(index)
    filled = number > 0
    return np.bincount(index, x)[filled] / number[filled], np.bincount(index, y)[filled] / number[filled]
