"""Source variability: the process of appendix A, and the statistics of section 5."""

from __future__ import annotations

import math

import numpy as np

from xscatter.units import Array

_OFFSETS_PER_BIN = 12
"""A structure function pairs points at only so many spacings. Those between would add almost nothing."""


def damped_random_walk(steps: int, step: float, rng: np.random.Generator) -> Array:
    """Appendix A's v: zero mean, unit variance and correlation exp(-lag), at lags `step` apart."""
    from scipy.linalg import solve_banded

    memory = math.exp(-step)
    kicks = rng.standard_normal(steps)
    kicks[1:] *= math.sqrt(1 - memory**2)
    # v[i] - memory v[i - 1] = kicks[i]. scipy.signal would do as well, but takes a second to load.
    return solve_banded((1, 0), np.repeat([[1.0], [-memory]], steps, axis=1), kicks, overwrite_ab=True)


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
    steps = np.diff(time)
    edges = np.geomspace(steps[steps > 0].min(), np.ptp(time), bins + 1)
    sums = np.zeros((3, bins))
    for k in np.unique(np.geomspace(1, len(time) - 1, _OFFSETS_PER_BIN * bins).astype(int)):
        lag = time[k:] - time[:-k]
        change = (rate[k:] - rate[:-k]) ** 2 - error[k:] ** 2 - error[:-k] ** 2
        sums += _binned_sums(lag[lag > 0], change[lag > 0], edges)
    return _means(sums)


def power_spectrum(time: Array, rate: Array, error: Array, bins: int = 24) -> tuple[Array, Array]:
    """Frequencies and the one-sided PSD of appendix A, 2 Δt² |F~|² / T, less the noise.

    Points go on an even grid and gaps stay empty, so gaps leak some power between frequencies.
    """
    step = max(float(np.median(np.diff(time))), float(np.ptp(time)) / 2**21)
    index = np.rint((time - time[0]) / step).astype(int)
    transform = np.fft.rfft(np.bincount(index, rate - rate.mean()))[1:]
    power = 2 * step * (np.abs(transform) ** 2 - np.sum(error**2)) / len(time)
    frequency = np.fft.rfftfreq(index[-1] + 1, step)[1:]
    return _means(_binned_sums(frequency, power, np.geomspace(frequency[0], frequency[-1], bins + 1)))


def _binned_sums(x: Array, y: Array, edges: Array) -> Array:
    """Three rows: the number of points in each bin of x, their sum of x, and their sum of y."""
    index = np.digitize(x, edges[1:-1])
    return np.array([np.bincount(index, weights, len(edges) - 1) for weights in (None, x, y)])


def _means(sums: Array) -> tuple[Array, Array]:
    """Of x and of y, in the bins that have points."""
    number, x, y = sums[:, sums[0] > 0]
    return x / number, y / number
