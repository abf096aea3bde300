"""Each observation is centred with an error of its own. A ring grows between them, so those errors can mimic a tilt."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xscatter.inference.optimise import Fit
from xscatter.likelihood import dust
from xscatter.likelihood.extension import Extension
from xscatter.likelihood.response import cloud_counts

_MOST_GROUPS = 8
"""Observations that follow each other share one offset, so that there are no more offsets than this."""


def with_pointings_free(fit: Fit) -> Fit:
    """A fit in sectors, with an offset for each observation integrated out to first order. It serves only for tilts."""
    model, cells, visits = fit.model, fit.model.cells, len(fit.model.cells.grid.visits)
    if visits == 1 or not fit.parameters.clouds:
        return fit
    groups = min(visits, _MOST_GROUPS)
    in_group = cells.visit * groups // visits == np.arange(groups)[:, None]
    by_distance = sum(cloud_counts(model, fit.parameters, cloud, by_distance=True) for cloud in fit.parameters.clouds)
    per_sigma = dust.tilt_basis(cells) * dust.centre_per_tilt(cells) * model.priors.centre * (groups / visits) ** 0.5
    offsets = in_group[:, None, None, None, :, None] * (per_sigma[:, None] * by_distance)

    extension = Extension.by(offsets.reshape(2 * groups, *cells.counts.shape), model, fit.parameters)
    taken = extension.cross @ np.linalg.inv(extension.information + np.eye(2 * groups))
    likelihood = replace(
        fit.likelihood,
        gradient=fit.likelihood.gradient - taken @ extension.score,
        information=fit.likelihood.information - taken @ extension.cross.T,
    )
    freed = replace(fit, likelihood=likelihood)
    return replace(
        freed, parameters=fit.parameters.with_vector(fit.parameters.vector + freed.covariance @ freed.gradient)
    )
