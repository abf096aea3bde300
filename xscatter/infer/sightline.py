"""The whole sightline: set up the one model for a source, choose its clouds, and ask whether there is an echo."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from xscatter.infer.clouds import Choice, Chooser, Support, with_steady_rings
from xscatter.infer.first_pass import cloud_giving, deconvolved_clouds
from xscatter.infer.nebula import has_nebula
from xscatter.infer.optimise import Fit, maximise, with_best_roughness
from xscatter.model.cells import Cells, count_cells
from xscatter.model.curve import curve_setup
from xscatter.model.haze import GALAXY
from xscatter.model.inputs import DelayData
from xscatter.model.model import Model
from xscatter.model.parameters import Parameters, Smooth
from xscatter.model.priors import Priors, Roughness
from xscatter.model.resolution import burst_grid
from xscatter.model.response import echo_of
from xscatter.model.source import LatentCurve, Pulse
from xscatter.physics.geometry import DELAY_PER_PC

_RING_PRIORS = Priors(roughness=Roughness(fading=0.4))
"""A ring sweeps over new sky as it grows, and molecular clouds change by factors of two within arcminutes."""
_LEAST_FIELD_DELAY = 0.1
"""The nearest cloud sought delays the field's edge by this share of the time over which the source changes."""
_LEAST_MOTION = 3.0
"""In units of the narrowest ring that the cells can show."""
_THIN = math.log(0.015)
"""ln of a thickness, in ln(distance), that these cells cannot tell from none."""
_RESOLVED = 0.45
"""The error of ln(thickness) below which a cloud's depth is measured."""
_MAY_BE_RESOLVED = 0.7
"""The same within the Galaxy, where clouds are often deep and a hint of it should be heeded."""
_NEEDED = 3.0
"""The log evidence that makes haze needed."""
_FAR_BEHIND = 10.0
"""A ratio of distances beyond which a source might as well be at infinity."""
_NULL_TOLERANCE = 1.0
"""What a null fit leaves ungained is credited to it, so it need not be finished."""
_START_SHARE = 0.05
_ALIAS_GAIN = 0.02
"""Of the strongest cloud's gain. Aliases have had about 0.005 of it."""
_FARTHEST = 1e8
"""In pc. No telescope resolves the halo of dust beyond it."""


@dataclass(frozen=True, eq=False)
class Assumed:
    """What the model is told."""

    source_distance: float | None
    """In pc. None where only the halo's width can tell it."""
    centre: tuple[float, float] = (0.0, 0.0)
    """Of the halo, in arcsec west and north of the source."""


def burst_cells(data: DelayData, time: float, centre: tuple[float, float], *, for_faint_rings: bool = False) -> Cells:
    return count_cells(replace(burst_grid(data, time, for_faint_rings=for_faint_rings), centre=centre))


def burst_model(data: DelayData, cells: Cells, assumed: Assumed, time: float, duration: float = 0.0) -> Model:
    """For a burst at `time` that lasts `duration` seconds r.m.s."""
    pulse = Pulse.of(cells, time, duration)
    lit = pulse.rate > 0 if pulse.rate.any() else slice(None)
    nearest = pulse.delays.shortest[lit].min() / (DELAY_PER_PC * cells.edges[-1] ** 2)
    farthest = pulse.delays.longest[lit].max() / (DELAY_PER_PC * cells.edges[0] ** 2)
    return Model.of(
        cells,
        pulse,
        law=data.law,
        source_distance=assumed.source_distance,
        log_range=(math.log(nearest), math.log(farthest)),
        priors=_RING_PRIORS,
    )


def curve_model(data: DelayData, assumed: Assumed, *, fine_past: bool = False) -> tuple[Model, tuple[str, ...]]:
    """For a source whose light curve is fitted, and notes on what the cells lose."""
    nearest, farthest = reach(data)
    setup = curve_setup(data, farthest, centre=assumed.centre, fine_past=fine_past)
    model = Model.of(
        setup.cells,
        setup.source,
        law=data.law,
        source_distance=assumed.source_distance,
        log_range=(math.log(nearest), math.log(farthest)),
        wings=data.wings,
        priors=Priors() if math.isinf(setup.source.growth) else _RING_PRIORS,
    )
    return model, setup.notes


def reach(data: DelayData) -> tuple[float, float]:
    """The effective distances in pc between which a cloud can leave a mark of its own."""
    inner, outer = data.halo.fitted_range
    ranges = []
    if data.outburst is not None:
        first, last = data.halo.good_times.knots[[0, -1]]
        times = data.outburst.emission_times
        shortest = max(first - times[-1], _LEAST_FIELD_DELAY * data.outburst.variation_time)
        ranges.append((shortest / outer**2, max(last - np.median(times), last - first) / inner**2))
    if data.outburst is None or math.isfinite(data.own_variation_time):
        own = data if data.outburst is None else replace(data, monitors=())
        ranges.append((_LEAST_FIELD_DELAY * own.variation_time / outer**2, own.constrainable()[1]))
    nearest = min(low for low, _ in ranges) / DELAY_PER_PC
    return nearest, max(min(max(high for _, high in ranges) / DELAY_PER_PC, _FARTHEST), 2 * nearest)


def choose_clouds(model: Model, chooser: Chooser) -> Choice:
    """Start from haze alone.

    An outburst's echo is mostly a shape in radius, which the wrong dust lit at the wrong time can partly fit.
    So it is also started from the peaks of a deconvolution, and the better end is taken. Likewise, clouds that
    were found before a nebula was allowed may be bent to its shape, so they are sought again beside it.
    """
    starts = [model.start()]
    if isinstance(model.source, LatentCurve) and not model.shining and chooser.number is None:
        peaks = starts[0].with_clouds(*deconvolved_clouds(Fit.at(model, starts[0])))
        starts = [peaks, *starts] if is_one_epoch(model) else [peaks]
    choices = [chooser.choose(with_best_roughness(maximise(model, start))) for start in starts]
    if has_nebula(first := choices[0].fit):
        afresh = replace(first.model.start(), steady=first.parameters.steady, background=first.parameters.background)
        choices.append(chooser.choose(with_best_roughness(maximise(first.model, afresh))))
    return max(choices, key=lambda choice: choice.log_evidence)


def may_hold_an_alias(choice: Choice) -> bool:
    """Whether a weak cloud may be a bright one's echo of changes that are too fast for the nodes of the far past.

    Stepping from one annulus to the next by about a whole cycle, such an echo looks like that of nearer dust.
    """
    gains = [own.gain for own in choice.support]
    return choice.fit.model.shining and bool(gains) and min(gains) < _ALIAS_GAIN * max(gains)


def carried_over(fit: Fit, model: Model) -> Parameters:
    """A start for the same source and dust in other cells, with as many counts in each component."""
    fresh, fitted = model.start(), fit.parameters
    smooth = partial(_smooth_carried_over, fit, model, fresh)
    rings = tuple(
        replace(ring, log_brightness=special.logsumexp(ring.log_brightness) + np.log(model.band_shares))
        for ring in fitted.steady_rings
    )
    patchiness = np.repeat(fitted.patchiness, model.cells.grid.sectors, axis=0) if model.shining else fresh.patchiness
    start = replace(
        fitted,
        colour=fresh.colour,
        centre=fresh.centre,
        patchiness=patchiness,
        steady_rings=rings,
        wings=smooth("wings"),
        steady=smooth("steady"),
        background=smooth("background"),
    )
    ratio = (fit.likelihood.prediction.echo.sum() + 1e-30) / (echo_of(model, start).sum() + 1e-30)
    return replace(start, colour=start.colour + math.log(ratio))


def _smooth_carried_over(fit: Fit, model: Model, fresh: Parameters, name: str) -> Smooth:
    """One component with no delay. Its shape in radius is kept if the new cells give it as many knots."""
    own, fitted = getattr(fresh, name), getattr(fit.parameters, name)
    shape = fitted.shape.mean(axis=0)
    if len(shape) == own.shape.shape[1]:
        own = replace(own, shape=np.broadcast_to(shape, own.shape.shape))
    before, now = getattr(fit.model, name).counts(fitted).sum(), getattr(model, name).counts(own).sum()
    return replace(own, level=own.level + math.log(max(before / max(now, 1e-30), 1e-6)))


def is_one_epoch(model: Model) -> bool:
    """Whether rings move too little during the observations to be seen to."""
    sharpest = math.hypot(2 * model.cells.psfs[0].sigma / model.cells.edges[-1], model.geometry.annulus_span[-1])
    return model.source.growth < _LEAST_MOTION * sharpest


def is_one_thin_screen(choice: Choice) -> bool:
    """Whether there is one face-on cloud with no depth to speak of, and no haze is needed beside it."""
    fit = choice.fit
    if len(fit.parameters.clouds) != 1 or len(fit.parameters.clouds[0].tilt):
        return False
    return (
        not _has_depth(fit, 0) and _without_haze(fit.model, fit.parameters).log_evidence > choice.log_evidence - _NEEDED
    )


def _has_depth(fit: Fit, index: int) -> bool:
    cloud = fit.parameters.clouds[index]
    resolved = _RESOLVED if cloud.log_distance > math.log(_FAR_BEHIND * GALAXY) else _MAY_BE_RESOLVED
    return bool(fit.errors.clouds[index].log_thickness < resolved and cloud.log_thickness > _THIN)


def with_screen_at(choice: Choice, effective: float, *, is_surer: bool) -> Choice | None:
    """The thin screen that a finer search found, in place of all the dust. None if that dust stands.

    These cells are too coarse for a screen beyond the Galaxy, so that one stands if its echo `is_surer` than theirs.
    """
    hazy = choice.fit
    if any(_has_depth(hazy, index) for index in range(len(hazy.parameters.clouds))):
        return None  # however faint, such a cloud must keep the wider errors that go with its depth
    counts = max(hazy.likelihood.prediction.echo.sum(), _START_SHARE * hazy.model.cells.counts.sum())
    alone = one_screen_at(hazy.model, hazy.parameters, effective, counts)
    # Finding the screen's distance was paid for in the finer search, so it is not charged again here.
    found = math.log(np.ptp(hazy.model.log_range) / alone.errors.clouds[0].log_distance)
    fits_as_well = alone.log_evidence + min(found, _NEEDED) >= choice.log_evidence
    if not (fits_as_well or (is_surer and effective > _FAR_BEHIND * GALAXY)):
        return None
    support = Support(alone.log_evidence - choice.log_evidence, max(alone.log_posterior - hazy.log_posterior, 0))
    return replace(choice, fit=alone, log_evidence=alone.log_evidence, support=(support,))


def one_screen_at(model: Model, start: Parameters, effective: float, counts: float) -> Fit:
    """A fit of one cloud and no haze, begun as a thin screen at this effective distance with this many counts."""
    if len(start.log_source_distance) and effective > GALAXY:
        start = replace(start, log_source_distance=np.log([_FAR_BEHIND * effective]))
    cloud = cloud_giving(Fit.at(model, start), math.log(effective), math.exp(_THIN), counts)
    return _without_haze(model, start.with_clouds(cloud))


def _without_haze(model: Model, start: Parameters) -> Fit:
    return maximise(model, replace(start, haze=np.zeros(0)))


def echo_log_bayes_factor(choice: Choice) -> float:
    """Against the best account of the counts that has no delay: no dust, or a halo that does not vary."""
    fit = choice.fit
    model, source = fit.model, fit.model.source
    start = replace(model.start(), steady_rings=fit.parameters.steady_rings, monitors=fit.parameters.monitors)
    dustless = replace(start, haze=np.zeros(0), patchiness=start.patchiness[:0])
    nulls: list[Fit] = [with_steady_rings(maximise(model, dustless, _NULL_TOLERANCE))]
    if model.shining and isinstance(source, LatentCurve):
        unvarying = replace(model, source=replace(source, unvarying=True))
        steady = replace(fit.parameters, log_rate=source.start)
        nulls.append(with_best_roughness(maximise(unvarying, steady, _NULL_TOLERANCE), _NULL_TOLERANCE))
    return (choice.log_evidence - max(null.log_evidence + null.gain for null in nulls)) / choice.variance_factor
