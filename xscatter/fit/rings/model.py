"""Counts in each cell from any number of screens, the source's wings and the background; and their fit."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from xscatter.fit.rings.cells import Outburst, RingCells
from xscatter.physics.dust import median_angle
from xscatter.physics.geometry import DELAY_PER_PC
from xscatter.units import Array

PLACE, SPREAD, BRIGHTNESS, FADING, BENDING = range(5)
"""A screen's parameters: ln(effective distance in pc); the variance of that across its thickness;
ln(brightness); and the first and second powers of ln(delay) by which it departs from the paper's fading."""
PER_SCREEN = 5
_SCREEN_PRIOR = np.array([1e-6, 0.0, 1e-4, 1 / 0.75**2, 1 / 0.3**2])
_THICKEST = 0.3**2
_KNOTS = 4


@njit(cache=True, fastmath=True, error_model="numpy")
def ring_profile(radius: Array, delay: Array, delay_variance: Array, psf: Array, alpha: float, spread: float) -> Array:
    """A ring of unit flux, per arcsec², and its derivatives by ln α, by `spread` and by the burst's time.

    A circle blurred by a Gaussian has Rice's profile. Thickness, the ring's growth during the slice and
    the bin's width all add to the Gaussian's variance. `delay` has shape (slices, pulses).
    """
    result, width = np.zeros((4, len(delay), len(radius))), radius[1] - radius[0]
    for row in range(len(delay)):
        for pulse in range(delay.shape[1]):
            lag = delay[row, pulse]
            if lag <= 0:
                continue
            smear = min(spread + delay_variance[row, pulse] / lag**2, 2.0) / 4
            ring_squared = lag / alpha
            ring = math.sqrt(ring_squared * (1 - smear))
            for k in range(psf.shape[2]):
                if psf[row, 0, k] == 0:
                    continue
                own = psf[row, 1, k] ** 2 + width**2 / 12
                variance = own + ring_squared * smear
                reach, peak = (4.5 * math.sqrt(variance), psf[row, 0, k] / (2 * math.pi * variance * delay.shape[1]))
                first = max(0, math.ceil((ring - reach - radius[0]) / width))
                for j in range(first, min(len(radius), int((ring + reach - radius[0]) / width) + 1)):
                    off, z = radius[j] - ring, radius[j] * ring / variance
                    # exp(-z) I_0(z), to 0.6%, and z times the derivative of its logarithm.
                    bessel = (1 + 0.24273 * z * z) / (1 + 0.43023 * z * z) / math.sqrt(math.sqrt(1 + z * z / 4))
                    bessel *= 0.5 + (0.5 * math.exp(-2 * z) if z < 8 else 0.0)
                    lean = -z * (1 + z) / (1 + 1.5 * z + 2 * z * z)
                    value = peak * math.exp(-0.5 * off * off / variance) * bessel
                    by_ring = value * (off * ring / variance + lean)
                    by_variance = value * (0.5 * off * off / variance - 1 - lean) / variance
                    by_size = 0.5 * by_ring + by_variance * (variance - own)
                    result[0, row, j] += value
                    result[1, row, j] -= by_size
                    result[2, row, j] += (by_variance * ring_squared - 0.5 * by_ring / (1 - smear)) / 4
                    result[3, row, j] -= by_size / lag
    return result


@dataclass(frozen=True, eq=False)
class Solution:
    """Parameters: the smooth sky's, the burst's shift in seconds, and a row for each screen."""

    smooth: Array
    screens: Array
    shift: float = 0.0
    value: float = -math.inf
    curvature: Array | None = None
    """Over the parameters in that order: smooth, each screen, shift."""

    def with_screens(self, screens: Array) -> Solution:
        return Solution(self.smooth, np.reshape(screens, (-1, PER_SCREEN)), self.shift)


class RingModel:
    """Background and wings each have a level for every group of slices and a smooth shape in radius."""

    def __init__(self, cells: RingCells, burst: Outburst, energy: float) -> None:
        self.cells, self.burst, self._median_angle = cells, burst, median_angle(energy)
        self.delay = np.maximum(cells.time - burst.middle, 0)
        after, weight = self.delay > 0, cells.exposure.sum(axis=1)
        typical = np.average(np.log(self.delay[after]), weights=weight[after] + 1e-30)
        self._age = np.clip(np.log(np.maximum(self.delay, 1e-9)) - typical, -4, 4)
        groups = int(cells.group.max()) + 1
        self._by_group = np.eye(groups)[cells.group]
        place = np.log(cells.radius)
        self._by_knot = np.array(
            [np.interp(place, np.linspace(place[0], place[-1], _KNOTS), row) for row in np.eye(_KNOTS)]
        ).T
        self._size = groups + _KNOTS
        level = np.log((cells.counts.sum() + 1) / cells.exposure.sum() / 2)
        self._mean = np.concatenate([np.full(groups, level), np.zeros(_KNOTS + self._size)])
        covariance = np.diag(
            np.concatenate([np.full(groups, 0.5), np.full(_KNOTS, 0.3), np.full(groups, 0.3), np.ones(_KNOTS)]) ** 2
        )
        for start in (0, self._size):
            covariance[start : start + groups, start : start + groups] += 2.0**2
        self._precision = np.linalg.inv(covariance)

    def empty(self) -> Solution:
        return self.fit(Solution(self._mean, np.zeros((0, PER_SCREEN))))

    def smooth_parts(self, smooth: Array) -> list[Array]:
        """Expected counts of the background and of the wings."""
        groups = self._size - _KNOTS
        return [
            template * np.outer(np.exp(self._by_group @ own[:groups]), np.exp(self._by_knot @ own[groups:]))
            for template, own in zip((self.cells.exposure, self.cells.wings), smooth.reshape(2, -1), strict=True)
        ]

    def paper_flux(self, place: float) -> Array:
        """Share of the scattered light that arrives per second in each slice, under the paper's dust."""
        halo_time = math.exp(place) * DELAY_PER_PC * self._median_angle**2
        return 1 / (halo_time * (1 + self.delay / halo_time) ** 2)

    def ring(self, screen: Array, shift: float = 0.0, flux: Array | None = None) -> Array:
        """Expected counts of one screen, then their derivatives as `ring_profile` orders them."""
        cells, burst = self.cells, self.burst
        if flux is None:
            flux = self.paper_flux(screen[PLACE]) * np.exp(np.polyval(screen[: BRIGHTNESS - 1 : -1], self._age))
        profile = ring_profile(
            cells.radius, cells.time[:, None] - burst.time - shift, cells.time_variance[:, None] + burst.variance,
            cells.psf, math.exp(screen[PLACE]) * DELAY_PER_PC, screen[SPREAD],
        )  # fmt: skip
        profile *= cells.exposure * (flux * cells.efficiency)[:, None]
        return profile

    def expected(self, solution: Solution) -> Array:
        return np.sum(
            [*self.smooth_parts(solution.smooth), *(self.ring(s, solution.shift)[0] for s in solution.screens)], axis=0
        )

    def _linearised(self, vector: Array) -> tuple[float, Array, Array]:
        """The log posterior, its gradient and the Fisher information."""
        cells, count = self.cells, len(self._mean)
        smooth, screens, shift = vector[:count], vector[count:-1].reshape(-1, PER_SCREEN), vector[-1]
        slopes = np.zeros((len(vector), *cells.counts.shape))
        mean = np.full(cells.counts.shape, 1e-300)
        for own, part in zip(
            slopes[:count].reshape(2, self._size, *mean.shape), self.smooth_parts(smooth), strict=True
        ):
            mean += part
            own[:-_KNOTS], own[-_KNOTS:] = (self._by_group.T[:, :, None] * part, self._by_knot.T[:, None] * part)
        age = self._age[:, None]
        for own, screen in zip(slopes[count:-1].reshape(-1, PER_SCREEN, *mean.shape), screens, strict=True):
            counts, by_place, own[SPREAD], by_time = self.ring(screen, shift)
            scaled = self.delay[:, None] / (math.exp(screen[PLACE]) * DELAY_PER_PC * self._median_angle**2)
            own[PLACE] = by_place + counts * (scaled - 1) / (scaled + 1)
            own[BRIGHTNESS], own[FADING], own[BENDING] = counts, counts * age, counts * age**2
            slopes[-1] += by_time
            mean += counts
        precision = np.diag(np.concatenate([np.zeros(count), np.tile(_SCREEN_PRIOR, len(screens)), [0.0]]))
        precision[:count, :count] = self._precision
        offset = np.append(smooth - self._mean, vector[count:])
        seen = cells.counts > 0
        value = cells.counts[seen] @ np.log(mean[seen]) - mean.sum() - 0.5 * offset @ precision @ offset
        root = np.sqrt(mean).ravel()
        slopes = slopes.reshape(len(vector), -1)
        slopes /= root
        return (
            float(value),
            slopes @ (cells.counts.ravel() / root - root) - precision @ offset,
            slopes @ slopes.T + precision,
        )

    def fit(self, start: Solution, *, free_time: bool = False, tolerance: float = 0.01) -> Solution:
        """Levenberg-Marquardt on the Poisson likelihood, with thicknesses kept within their bounds."""
        count = len(self._mean)
        vector = np.concatenate([start.smooth, start.screens.ravel(), [start.shift]])
        spreads = np.arange(count + SPREAD, len(vector) - 1, PER_SCREEN)
        longest = np.concatenate([np.full(count, 2.0), np.tile([0.1, 0.03, 1.5, 1.0, 1.0], len(spreads)), [np.inf]])
        value, slope, curvature = self._linearised(vector)
        damping = 1e-4
        for _ in range(80):
            free = np.ones(len(vector), dtype=bool)
            free[-1] = free_time
            free[spreads] = np.where(slope[spreads] < 0, vector[spreads] > 0, vector[spreads] < _THICKEST)
            step = np.zeros(len(vector))
            step[free] = solve(curvature[np.ix_(free, free)], slope[free], damping)
            if (step @ slope < 2 * tolerance and damping < 0.02) or damping > 1e4:
                break
            trial = vector + np.clip(step, -longest, longest)
            trial[spreads] = np.clip(trial[spreads], 0, _THICKEST)
            outcome = self._linearised(trial)
            if outcome[0] > value:
                vector, (value, slope, curvature), damping = trial, outcome, damping / 5
            else:
                damping = max(damping * 8, 1e-3)
        return Solution(vector[:count], vector[count:-1].reshape(-1, PER_SCREEN), float(vector[-1]), value, curvature)


def solve(curvature: Array, right: Array, damping: float = 1e-12) -> Array:
    """Solve in units of each parameter's own error, which differ by many powers of ten."""
    scale = 1 / np.sqrt(np.maximum(np.diag(curvature), 1e-30))
    scaled = curvature * np.outer(scale, scale) + max(damping, 1e-12) * np.eye(len(scale))
    return (scale * np.linalg.solve(scaled, (scale * right.T).T).T).T
