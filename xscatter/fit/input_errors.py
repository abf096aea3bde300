"""What the errors of a burst's time, the halo's centre and the PSF do to a result. A fit takes most as exact."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from xscatter.estimators import burst
from xscatter.inference.optimise import Fit
from xscatter.physics.psf import WIDTH_ERROR
from xscatter.units import Array


@dataclass(frozen=True)
class BurstErrors:
    """Each error is one sigma."""

    time: float
    """From which the delays are counted."""
    time_error: float
    centre_error: float
    """In arcsec, on each axis."""

    def from_time(self, fit: Fit) -> Array:
        """How far each cloud's ln(effective distance) moves if the burst was one sigma later."""
        per_second = fit.parameters.with_vector(burst.lateness(fit, self.time).parameters_per_second).clouds
        return self.time_error * np.array([float(cloud.log_distance) for cloud in per_second])

    def from_centre(self, fit: Fit) -> Array:
        """Each cloud's error in ln(effective distance)."""
        return np.array(burst.centre_effects(fit, self.centre_error))

    def of_cloud(self, fit: Fit, index: int) -> float:
        """Both together, in one cloud's ln(effective distance)."""
        return math.hypot(self.from_time(fit)[index], self.from_centre(fit)[index])


def scale_error(fit: Fit, errors: BurstErrors | None) -> float:
    """The error that the effective distances of all the dust share, in their logarithm.

    It comes from a burst's time and centre, and from not knowing where between a monitor's points an outburst fell.
    """
    from_monitor = fit.model.source.mistiming.mean
    if errors is None:
        return from_monitor
    cells, counts = fit.model.cells, fit.likelihood.prediction.echo.sum(axis=(0, 1, 3)) + 1e-300
    from_time = np.average(errors.time_error / np.maximum(cells.time - errors.time, cells.length / 2), weights=counts)
    from_centre = np.mean(errors.from_centre(fit)) if fit.parameters.clouds else 0.0
    return math.hypot(from_monitor, float(from_time), float(from_centre))


def source_per_scale(fit: Fit) -> float:
    """How far ln(source distance) moves per unit of that shared error, where it is fitted from the halo.

    Stretching every length, a dust map's included, changes no angle. So the source moves with the rest, less the
    way back that the map's own scale pulls it.
    """
    slots = fit.parameters.slots
    if not len(slots.log_map_scale):
        return 1.0
    (source,), (scale,) = slots.log_source_distance, slots.log_map_scale
    return abs(1 - float(fit.covariance[source, scale] * fit.prior.precision[scale, scale]))


def unknown_blur(fit: Fit, psf_sigma: float, centre_error: float) -> float:
    """By how many arcsec r.m.s. a ring may be blurred, more or less, than the fit allows for."""
    width_error = 0.0 if len(fit.parameters.psf) else WIDTH_ERROR
    return math.sqrt(2 * width_error * psf_sigma**2 + max(centre_error, burst.pointing_blur(fit)) ** 2)
