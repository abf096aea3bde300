"""A coherent period in a light curve, which makes part of the unseen light curve predictable."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from xscatter.data.lightcurve import LightCurve
from xscatter.likelihood.process import LogPoints, log_points
from xscatter.units import Array

_LEAST_CYCLES = 6
"""Observed. Red noise often imitates fewer."""
_LEAST_POINTS = 10 * _LEAST_CYCLES
_LEAST_CONTRAST = 40.0
"""Of a peak over the median power around it. Noise gets there with a chance of 2⁻⁴⁰ a frequency."""
_LOGARITHMIC_FROM = 4.0
"""In a point's errors. Above it the logarithm of the rate is searched, so that a few flares cannot drown a cycle."""
_STEPS_PER_SHORTEST = 6
_MOST_STEPS = 1 << 18
"""Keeps the transform to a fraction of a second."""
_LONGEST_DIFFERENCE = 2
"""In steps. Points further apart are on two sides of a gap."""
_PADDING = 8
"""Frequencies to each independent one, so that no peak falls between two."""
_NOISE_BANDS = 13
"""Ranges of frequency, even in the logarithm, around each of which the noise is measured."""
_MOST_HARMONICS = 8
"""Enough for an eclipse."""
_STEPS_PER_HARMONIC = 3
_ZOOMS = (2.0, 0.4, 0.08)
_TRIALS_PER_ZOOM = 7
"""The frequency is refined on grids that reach this many of the transform's steps each way."""


@dataclass(frozen=True, eq=False)
class Period:
    """The repeating part of ln(rate), as a Fourier series."""

    period: float
    origin: float
    coefficients: Array
    """Of each harmonic's cosine, and then of each one's sine."""

    def at(self, time: Array, width: Array | float) -> Array:
        """Its mean over bins of this width."""
        return _waves(time - self.origin, width, self.period, len(self.coefficients) // 2) @ self.coefficients

    def removed_from(self, curve: LightCurve) -> LightCurve:
        factor = np.exp(-self.at(curve.time, curve.width))
        return replace(curve, rate=curve.rate * factor, error=curve.error * factor)


def find_period(curve: LightCurve, shortest: float) -> Period | None:
    """The strongest period over `shortest` seconds that stands far above the source's own red noise."""
    step = max(shortest / _STEPS_PER_SHORTEST, float(np.median(curve.width)), float(np.ptp(curve.time)) / _MOST_STEPS)
    curve = curve.rebinned(step)
    if len(curve) < _LEAST_POINTS:
        return None
    level = np.arcsinh(curve.rate / (_LOGARITHMIC_FROM * np.median(curve.error) + 1e-300))
    # Differences whiten red noise, and keep a gap's two ends from leaking power everywhere.
    index = np.rint((curve.time - curve.time[0]) / step).astype(int)
    changes = np.bincount(index[1:], np.diff(level) * (np.diff(index) <= _LONGEST_DIFFERENCE))
    length = _PADDING * len(changes)
    power = np.abs(np.fft.rfft(changes, length)) ** 2
    frequency_step = 1 / (length * step)
    number = np.arange(len(power))
    cycles = number * frequency_step * float(curve.width.sum())
    is_significant = (power > _LEAST_CONTRAST * _noise(power)) & (cycles > _LEAST_CYCLES)
    if not is_significant.any():
        return None

    # Undoing the differences makes a fundamental stronger than its harmonics.
    frequency = frequency_step * float(np.argmax(is_significant * power / (number + 1) ** 2))
    points = log_points(curve)

    def scatter(frequency: float) -> float:
        return float(np.var(points.log_rate - _fitted(points, 1 / frequency, step).at(points.time, points.width)))

    for reach in _ZOOMS:
        frequency = min(frequency + frequency_step * np.linspace(-reach, reach, _TRIALS_PER_ZOOM), key=scatter)
    return _fitted(points, 1 / frequency, step)


def _noise(power: Array) -> Array:
    """The median power around each frequency, from an octave below its range to an octave above."""
    limits = np.unique(np.geomspace(2 * _PADDING, len(power), _NOISE_BANDS + 1).astype(int))
    medians = [np.median(power[low // 2 : 2 * high]) for low, high in pairwise(limits)]
    return np.interp(np.log(np.arange(len(power)) + 1), np.log(limits[1:] * limits[:-1]) / 2, medians)


def _fitted(points: LogPoints, period: float, step: float) -> Period:
    """By least squares, with as many harmonics as points `step` seconds apart can show."""
    origin = float(points.time[0])
    harmonics = int(np.clip(period / step / _STEPS_PER_HARMONIC, 1, _MOST_HARMONICS))
    waves = _waves(points.time - origin, points.width, period, harmonics)
    solution = np.linalg.lstsq(np.column_stack([waves, np.ones(len(waves))]), points.log_rate)[0]
    return Period(period=period, origin=origin, coefficients=solution[:-1])


def _waves(time: Array, width: Array | float, period: float, harmonics: int) -> Array:
    """Cosines and sines averaged over bins: shape (times, 2 × harmonics)."""
    frequency = np.arange(1, harmonics + 1) / period
    phase = 2 * np.pi * time[:, None] * frequency
    damping = np.sinc(np.reshape(width, (-1, 1)) * frequency)
    return np.hstack([np.cos(phase) * damping, np.sin(phase) * damping])
