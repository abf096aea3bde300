"""The closed forms of sections 4, 6 and 10. Distances are pc, angles arcsec, times seconds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from xscatter.physics import geometry
from xscatter.physics.dust import DustModel, magnification

_SKY_DEG2 = 41_253.0


def resolution_limit(span: float, resolution: float, precision: float) -> float:
    """Section 4, limit 1: beyond this the largest useful angle is too few resolution elements."""
    return precision**2 * span / (geometry.DELAY_PER_PC * resolution**2)


def size_limit(radius: float, resolution: float, precision: float) -> float:
    """Section 4, limit 2: beyond this the dusty disc of `radius` pc is too few resolution elements."""
    return precision * radius * geometry.ARCSEC_PER_RADIAN / resolution


def brightest_agn(area: float) -> float:
    """Section 6: the Chandra count rate that the brightest AGN behind `area` deg² exceeds half the time."""
    return 0.04 * (1.6 * area / math.log(2)) ** (2 / 3)


def bursts_per_year(fluence: float, area: float) -> float:
    """Section 10: 100 a year over the sky above 100 photons/cm², extended here as fluence^-3/2."""
    return 100 * (fluence / 100) ** -1.5 * area / _SKY_DEG2


@dataclass(frozen=True)
class Ring:
    radius: float
    width: float
    counts: float
    background: float

    @property
    def signal_to_noise(self) -> float:
        return self.counts / math.sqrt(self.counts + self.background) if self.counts else 0.0


def burst_ring(
    scattered: float,
    delay: float,
    exposure: float,
    *,
    effective: float,
    resolution: float,
    background: float,
    energy: float = 1.5,
    dust: DustModel | None = None,
    beta: float = 0.0,
) -> Ring:
    """Section 10, for an exposure centred `delay` after a burst.

    `scattered` is fluence times effective area times A_V; `background` is per second per arcsec².
    """
    radius = geometry.angle_at_delay(delay, effective)
    width = max(resolution, radius * exposure / (2 * delay))
    edges = np.array([geometry.angle_at_delay(max(delay + side * exposure, 0), effective) for side in (-0.5, 0.5)])
    counts = scattered * float(magnification(edges, energy, dust, beta=beta)[0])
    return Ring(radius, width, counts, background * 2 * math.pi * radius * width * exposure)
