"""Choosing a burst's clouds: quickly if they are many, and in finer cells if they are faint."""

from __future__ import annotations

from dataclasses import replace

from xscatter.infer.clouds import MOST_CLOUDS, Choice, Chooser
from xscatter.infer.first_pass import obvious_rings
from xscatter.infer.nearby import is_crowded
from xscatter.infer.optimise import EXACT, ROUGH, Fit, maximise
from xscatter.infer.sightline import Assumed, burst_cells, burst_model, carried_over, choose_clouds
from xscatter.model.cells import Cells, count_cells
from xscatter.model.inputs import DelayData
from xscatter.model.model import Model
from xscatter.model.resolution import blurs_rings

_HEAD_START = 5.0
"""The log posterior that a fit may leave ungained while obvious rings are still being added."""
_HOPEFUL, _SECURE = 5.0, 25.0
"""Gains in log posterior. Finer cells can double a ring's, so only between these can they change what is found."""


def choose_rings(
    data: DelayData, assumed: Assumed, cells: Cells, chooser: Chooser, time: float, duration: float
) -> Choice:
    """The clouds of a burst. Many are first sorted out in one band, which is quicker and shows them nearly as well."""
    model = burst_model(data, cells, assumed, time, duration)
    if chooser.number is not None:
        return choose_clouds(model, chooser)
    if len(cells.grid.bands) == 1:
        return chooser.choose(maximise(model, _with_obvious_rings(model, chooser).parameters))
    in_one_band = count_cells(replace(cells.grid, bands=data.one_band))
    start = _with_obvious_rings(burst_model(data, in_one_band, assumed, time, duration), chooser)
    if not is_crowded(start):
        return chooser.choose(recut(start, model))
    sketch = chooser.choose(maximise(start.model, start.parameters))
    return chooser.confirmed(sketch, recut(sketch.fit, model, EXACT))


def with_faint_rings(
    data: DelayData, assumed: Assumed, choice: Choice, chooser: Chooser, time: float, duration: float
) -> Choice:
    """Chosen again in finer cells, if all that coarse ones show is a ring or two near the limit of detection."""
    fit = choice.fit
    gains = [support.gain for support in choice.support]
    if choice.runner_up is not None:
        gains.append(choice.runner_up.log_posterior - fit.log_posterior)
    if not blurs_rings(fit.model.cells.grid) or not _HOPEFUL < max(gains, default=0.0) < _SECURE:
        return choice
    cells = burst_cells(data, time, assumed.centre, for_faint_rings=True)
    return chooser.choose(recut(fit, burst_model(data, cells, assumed, time, duration)))


def recut(fit: Fit, model: Model, tolerance: float = ROUGH) -> Fit:
    """The same dust, fitted in other cells."""
    return maximise(model, carried_over(fit, model), tolerance)


def _with_obvious_rings(model: Model, chooser: Chooser) -> Fit:
    """A head start for a burst. Each ring must still earn its place when the model is pruned."""
    fit = maximise(model, model.start(), _HEAD_START)
    while rings := obvious_rings(fit):
        clouds = (*fit.parameters.clouds, *rings)
        larger = maximise(fit.model, fit.parameters.with_clouds(*clouds[:MOST_CLOUDS]), _HEAD_START)
        if not larger.log_evidence > fit.log_evidence + _HEAD_START:
            break
        fit = larger
        chooser.report(fit)
    return fit
