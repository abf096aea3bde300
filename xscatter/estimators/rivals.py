"""The last step of a search: its clouds' errors are made to allow for the models that it could not rule out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from xscatter.estimators.cloud_distance import cloud_distance
from xscatter.estimators.cloud_thickness import is_galactic
from xscatter.estimators.clouds import Selection
from xscatter.estimators.pictures import mean_radius
from xscatter.estimators.sightline import SelectedDust
from xscatter.estimators.unfound import from_neighbours, from_tilt
from xscatter.inference.estimate import Estimate
from xscatter.inference.optimise import Fit
from xscatter.inference.scan.posterior import Curve
from xscatter.likelihood.dust import ARCMINUTE
from xscatter.physics import geometry

_SHEET = 0.5
"""The probability that a Galactic cloud whose depth is not resolved is as thin as the scan takes it to be."""


def with_rivals_allowed(dust: SelectedDust) -> SelectedDust:
    """A lasting source's clouds are too loosely placed for a neighbour or a tilt to matter. Rings are not."""
    selection = dust.sky.selection
    if selection.scan:
        selection = replace(selection, scan=with_any_depth(selection.scan, selection.fit, selection.overdispersion))
    elif selection.fit.parameters.clouds and not selection.fit.model.persistent:
        selection = _with_unfound(dust)
    return replace(dust, sky=replace(dust.sky, selection=selection))


def _with_unfound(dust: SelectedDust) -> Selection:
    selection, fit = dust.sky.selection, dust.sky.selection.fit
    unfound = from_neighbours(fit, selection.overdispersion)
    for index, (cloud, sectors) in enumerate(zip(fit.parameters.clouds, dust.sky.sectors, strict=False)):
        if not len(cloud.tilt) and len(sectors.azimuth):
            place = mean_radius(fit, cloud) / ARCMINUTE * np.array([np.cos(sectors.azimuth), np.sin(sectors.azimuth)])
            tilt = from_tilt(place, sectors.log_distance, sectors.log_distance_error, fit.model.priors.cloud.tilt)
            unfound[index] = replace(unfound[index], shifts=(*unfound[index].shifts, tilt))
    return selection.allowing_for(unfound)


def with_any_depth(scan: Estimate, fit: Fit, overdispersion: float) -> Estimate:
    """The scan's posterior, averaged with that of the general solver, whose cloud has a depth and lies in haze.

    A depth that is too small to measure still smooths away the fast changes on which the scan's sharp peak rests.
    """
    if scan.reason or scan.likeliest is None or not is_galactic(fit, math.log(scan.likeliest)):
        return scan
    deep = cloud_distance(fit, 0, overdispersion, follow=True)
    scanned = np.log(scan.grid)
    grid = np.union1d(scanned, deep.value[(deep.value > scanned[0]) & (deep.value < scanned[-1])])
    thin = Curve(np.log(geometry.delay_coefficient(np.exp(grid))), np.interp(grid, scanned, scan.profile))
    of_deep = np.interp(grid, deep.value, deep.log_evidence - deep.log_mass, -math.inf, -math.inf) + thin.log_integral
    height = np.logaddexp(thin.log_bayes_factor + math.log(_SHEET), of_deep + math.log(1 - _SHEET))
    both = replace(thin, log_bayes_factor=height)
    return replace(scan, quantiles=both.quantiles, grid=np.exp(grid), profile=height, solutions=both.solutions())
