"""The rings' own centre, for when the source has faded."""

from __future__ import annotations

import numpy as np

from xscatter.fit.rings.model import RingModel, Solution
from xscatter.units import Array


def _directions(model: RingModel) -> Array:
    return np.array([np.cos(model.cells.photon_azimuth), np.sin(model.cells.photon_azimuth)])


def centre_step(model: RingModel, solution: Solution) -> tuple[Array, float]:
    """One Newton step of the centre in arcsec west and north, and the error on each axis.

    Moving the centre toward a photon shortens its radius, which is the same to the likelihood as
    growing the rings on that side.
    """
    cells = model.cells
    outward = -2 * np.sum([model.ring(screen)[1] for screen in solution.screens], axis=0) / cells.radius
    score = (outward / np.maximum(model.expected(solution), 1e-300)).ravel()[cells.photon_cell] * _directions(model)
    covariance = np.linalg.pinv(score @ score.T)
    return covariance @ score.sum(axis=1), float(np.sqrt(np.trace(covariance) / 2))


def centre_effects(model: RingModel, solution: Solution, error: float) -> list[float]:
    """Each screen's error in ln(distance) from an error in the centre.

    A whole, even ring feels it only in second order; an arc, or a ring bright on one side, in first.
    """
    cells, mean = model.cells, np.maximum(model.expected(solution), 1e-300)
    radius = cells.radius[cells.photon_cell % len(cells.radius)]
    effects = []
    for screen in solution.screens:
        weight = (model.ring(screen)[0] / mean).ravel()[cells.photon_cell] + 1e-300
        lopsided = np.hypot(*(_directions(model) @ weight)) / weight.sum()
        relative = error / np.average(radius, weights=weight)
        effects.append(float(np.hypot(2 * lopsided * relative, relative**2)))
    return effects
