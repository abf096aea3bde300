"""Choosing a burst's clouds: quickly if they are many, and in finer cells if they are faint."""

from __future__ import annotations

from dataclasses import replace

from xscatter.estimators.candidates import cloud_candidates, obvious_rings
from xscatter.estimators.clouds import MOST_CLOUDS, Selection, Selector
from xscatter.estimators.sightline import choose_clouds
from xscatter.inference.nearby import is_crowded
from xscatter.inference.optimise import EXACT, ROUGH, Fit, maximise, refined
from xscatter.inference.recut import carried_over
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.cells import Cells, count_cells
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.resolution import blurs_rings
from xscatter.likelihood.setup import Assumed, burst_cells, burst_model

_HEAD_START = 5.0
"""The log posterior that a fit may leave ungained while obvious rings are still being added."""
_HOPEFUL, _SECURE = 5.0, 25.0
"""Gains in log posterior. Finer cells can double a ring's, but above the second they change nothing."""
_PROMISING = 9.0
"""Below the first, finer cells are searched only if a bump in them promises this much. No ring with less has passed."""


def choose_rings(
    data: DelayData, assumed: Assumed, cells: Cells, selector: Selector, time: float, duration: float
) -> Selection:
    """The clouds of a burst. Many are first sorted out in one band, which is quicker and shows them nearly as well.

    A provisional `selector` leaves that sketch unconfirmed, since `with_repeated_scattering` confirms it anyway.
    """
    model = burst_model(data, cells, assumed, time, duration)
    if selector.number is not None:
        return choose_clouds(model, selector)
    if len(cells.grid.bands) == 1:
        return selector.choose(maximise(model, _with_obvious_rings(model, selector).parameters))
    in_one_band = count_cells(replace(cells.grid, bands=data.one_band))
    start = _with_obvious_rings(burst_model(data, in_one_band, assumed, time, duration), selector)
    if not is_crowded(start):
        return selector.choose(recut(start, model))
    sketch = selector.choose(refined(start, ROUGH))
    sketch = sketch.carried_to(recut(sketch.fit, model, EXACT))
    return sketch if selector.provisional and is_crowded(sketch.fit) else selector.confirmed(sketch)


def with_faint_rings(
    data: DelayData, assumed: Assumed, selection: Selection, selector: Selector, time: float, duration: float
) -> Selection:
    """Chosen again in finer cells, if all that coarse ones show is a ring or two near the limit of detection."""
    fit = selection.fit
    gains = [significance.gain for significance in selection.significance]
    if selection.runner_up is not None:
        gains.append(selection.runner_up.log_posterior - fit.log_posterior)
    best = max(gains, default=0.0)
    if not blurs_rings(fit.model.cells.grid) or best >= _SECURE:
        return selection
    model = burst_model(data, burst_cells(data, time, assumed.centre, for_faint_rings=True), assumed, time, duration)
    start = carried_over(fit, model)
    if best <= _HOPEFUL and not any(bump.gain > _PROMISING for bump in cloud_candidates(Fit.at(model, start), 1)):
        return selection
    return selector.choose(maximise(model, start, ROUGH))


def recut(fit: Fit, model: BinnedModel, tolerance: float = ROUGH) -> Fit:
    """The same dust, fitted in other cells."""
    return maximise(model, carried_over(fit, model), tolerance)


def _with_obvious_rings(model: BinnedModel, selector: Selector) -> Fit:
    """A head start for a burst. Each ring must still earn its place when the model is pruned."""
    fit = maximise(model, model.start(), _HEAD_START)
    while rings := obvious_rings(fit):
        clouds = (*fit.parameters.clouds, *rings)
        larger = maximise(fit.model, fit.parameters.with_clouds(*clouds[:MOST_CLOUDS]), _HEAD_START)
        if not larger.log_evidence > fit.log_evidence + _HEAD_START:
            break
        fit = larger
        selector.report(fit)
    return fit
