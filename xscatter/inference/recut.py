"""Carrying a fit over to other cells."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from xscatter.inference.optimise import Fit
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.parameters import Parameters, Smooth
from xscatter.likelihood.response import echo_of


def repeating_as_in(fit: Fit, model: BinnedModel) -> BinnedModel:
    """A model in other cells, with any repeated scattering that the fit has."""
    if not fit.model.repeats:
        return model
    return replace(model, log_column_scale=fit.model.log_column_scale).repeating_about(fit.parameters)


def carried_over(fit: Fit, model: BinnedModel) -> Parameters:
    """A start for the same source and dust in other cells, with as many counts in each component."""
    fresh, fitted = model.start(), fit.parameters
    smooth = partial(_smooth_carried_over, fit, model, fresh)
    rings = tuple(
        replace(ring, log_brightness=special.logsumexp(ring.log_brightness) + np.log(model.band_shares))
        for ring in fitted.steady_rings
    )
    patchiness = (
        np.repeat(fitted.patchiness, model.cells.grid.sectors, axis=0) if model.persistent else fresh.patchiness
    )
    start = replace(
        fitted,
        colour=fresh.colour,
        centre=fresh.centre,
        patchiness=patchiness,
        psf=fitted.psf if len(fitted.psf) == len(fresh.psf) else fresh.psf,
        steady_rings=rings,
        wings=smooth("wings"),
        steady=smooth("steady"),
        background=smooth("background"),
        own_halo=model.own_halo.carried_over(fit.model.own_halo, fitted.own_halo) if model.own_halo else fresh.own_halo,
    )
    ratio = (fit.likelihood.prediction.echo.sum() + 1e-30) / (echo_of(model, start).sum() + 1e-30)
    return replace(start, colour=start.colour + math.log(ratio))


def _smooth_carried_over(fit: Fit, model: BinnedModel, fresh: Parameters, name: str) -> Smooth:
    """One component with no delay. Its shape in radius is kept if the new cells give it as many knots."""
    own, fitted = getattr(fresh, name), getattr(fit.parameters, name)
    shape = fitted.shape.mean(axis=0)
    if len(shape) == own.shape.shape[1]:
        own = replace(own, shape=np.broadcast_to(shape, own.shape.shape))
    before, now = getattr(fit.model, name).counts(fitted).sum(), getattr(model, name).counts(own).sum()
    return replace(own, level=own.level + math.log(max(before / max(now, 1e-30), 1e-6)))
