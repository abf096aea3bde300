"""Whether a cloud's rings may be other dust's echo of a flare that fell in a gap of the monitor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from xscatter.inference.optimise import Fit
from xscatter.likelihood import predict
from xscatter.likelihood.monitors import Record
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.response import cloud_counts, dust_response
from xscatter.units import Array

_LEAST_GAP = 1.5
"""In units of the monitor's usual step from point to point."""
_MARGIN = 1.0
"""Of an outburst's length. The flare that was missed may have been its first or its last, and the few that were seen
may span only half of it."""
_MOST_TIMES = 150
_AS_GOOD = 4.6
"""In log-likelihood. A flare that falls short of the cloud by less is not ruled out at odds of a hundred to one."""
_HOPEFUL = 0.5
"""Of the gain that is needed. A flare that promises less with Gaussian errors, which flatter it, is not fitted."""
_STEPS = 15


def may_be_a_hidden_flare(
    fit: Fit, index: int, others: Sequence[Cloud], outburst: Record, overdispersion: float
) -> bool:
    """Whether one brief flare in a gap, echoed by the `others`, gives this cloud's counts about as well.

    The fitted light curve cannot say: its prior keeps a gap near the lower of its two sides.
    """
    model, parameters, times = fit.model, fit.parameters, _times_in_gaps(outburst)
    if not (others and len(times)):
        return False
    counts, total = model.cells.counts, fit.likelihood.prediction.total + 1e-30
    rest = np.maximum(total - cloud_counts(model, parameters, parameters.clouds[index]), 1e-3 * total)
    to_match = max(_gain(counts, rest, total - rest) - _AS_GOOD * overdispersion, 0)
    rings = replace(model, repeats=model.repeats and model.repeats.rings_alone(model, parameters))
    response = dust_response(rings, replace(parameters, clouds=tuple(others), haze=np.zeros(0))).astype(np.float32)
    blur, excess = model.blur.at(parameters.psf), counts / rest - 1
    delays, exposure = model.source.delays, predict.echo_exposure(model, parameters)
    for time in times:
        first, last = (model.cells.time[:, None] + side * model.cells.length[:, None] - time for side in (-0.5, 0.5))
        overlap = np.clip(np.minimum(last, delays.longest) - np.maximum(first, delays.shortest), 0, None)
        history = overlap / (last - first) / (delays.longest - delays.shortest)
        echo = blur.applied(history.astype(np.float32) @ response) * exposure
        score = np.vdot(excess, echo)
        is_hopeful = score > 0 and score**2 / (2 * np.vdot(echo, echo / rest)) > _HOPEFUL * to_match
        if is_hopeful and _gain(counts, rest, _best_multiple(counts, rest, echo)) > to_match:
            return True
    return False


def _times_in_gaps(outburst: Record) -> Array:
    """During the outburst and just around it. They are half a step apart, if their number allows."""
    time, active = outburst.curve.time, outburst.curve.time[outburst.active]
    margin = _MARGIN * (active[-1] - active[0]) + outburst.cadence
    tried = np.arange(max(active[0] - margin, time[0]), min(active[-1] + margin, time[-1]), outburst.cadence / 2)
    after = np.searchsorted(time, tried, side="right")
    tried = tried[time[after] - time[after - 1] > _LEAST_GAP * outburst.cadence]
    return tried[:: len(tried) // _MOST_TIMES + 1]


def _best_multiple(counts: Array, rest: Array, echo: Array) -> Array:
    """Of an echo, by expectation-maximisation."""
    seen, shape = counts > 0, echo.astype(float) / echo.sum()
    photons = max(float(np.sum((counts - rest) * shape / rest) / np.sum(shape**2 / rest)), 1.0)
    for _ in range(_STEPS):
        photons *= float(np.sum(counts[seen] * shape[seen] / (rest[seen] + photons * shape[seen])))
    return photons * shape


def _gain(counts: Array, rest: Array, added: Array) -> float:
    return float(np.sum(special.xlog1py(counts, added / rest) - added))
