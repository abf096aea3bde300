"""Whether the data bear out the clouds of a model that was given, and whether there is an echo at all."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from xscatter import models
from xscatter.errors import InputError
from xscatter.estimators.alternatives import CLEARLY_NEEDED
from xscatter.estimators.azimuth import as_given
from xscatter.estimators.clouds import Selection, Selector
from xscatter.estimators.rivals import with_any_depth
from xscatter.estimators.sightline import SelectedDust
from xscatter.estimators.thin_screen import has_depth, scan_delay
from xscatter.inference.estimate import LARGEST_EXPONENT, Estimate
from xscatter.inference.misfit import overdispersion
from xscatter.inference.optimise import Fit, maximise
from xscatter.inference.scan.posterior import Curve
from xscatter.likelihood.binding import BoundModel, is_compiled
from xscatter.likelihood.source import LatentCurve
from xscatter.physics import geometry

STRAINED = 3.0
"""In sigmas of its prior. A parameter this far out is held back by the prior."""
_NO_DUST = 1e-9
"""The share of its column that is left to dust that is taken out."""
_WEAK_PRIOR = 1.0
"""The sigma of a `LogNormal` that leaves its parameter to the data, as the scan's own priors do."""
_LEFT_TO_THE_DATA = ("relative_thickness", "extinction", "level", "scale")
"""The parameters that the scan takes to have such a prior. It can honour any prior on the distance."""


def weighed(bound: BoundModel, joint: Fit) -> SelectedDust:
    """From a model's joint maximum. Each cloud is weighed against the same model without it."""
    model, factor = bound.prior.model, overdispersion(joint)
    names = list(model.parts_of(models.Cloud))
    significance = []
    for name, cloud in zip(names, joint.parameters.clouds, strict=True):
        own = Selector().significance(joint, _without(bound, joint, [name]), cloud, factor)
        significance.append(
            replace(own, searched=all(model[f"{name}.{one}"].free for one in ("distance", "extinction")))
        )
    selection = Selection(joint.marginal_maximum, joint.log_evidence, tuple(significance), factor, None, follow=False)

    nulls = [_without(bound, joint, [*names, *model.parts_of(models.Haze)])]
    if joint.model.persistent and isinstance(source := joint.model.source, LatentCurve):
        unvarying = replace(joint.model, source=replace(source, unvarying=True))
        start = replace(joint.parameters, log_rate=source.start)
        nulls.append(maximise(unvarying, start, prior=joint.prior, hopeless_below=joint.log_posterior - CLEARLY_NEEDED))
    log_bayes_factor = min(Selector().log_bayes_factor(joint, null, factor) for null in nulls)
    false_alarm = math.exp(-min(max(log_bayes_factor, 0), LARGEST_EXPONENT))

    notes = bound.notes
    if model.binning.scan and (obstacle := _why_no_scan(bound, joint)):
        notes += (f"The scan's finer cells cannot take {obstacle}, so the distance's error may be twice what it was.",)
    elif scan := scan_of(bound, selection.fit):
        scan = replace(_with_prior(scan, model), false_alarm=max(scan.false_alarm, false_alarm))
        selection, notes = replace(selection, scan=scan), ()
    return SelectedDust(selection, as_given(bound.data, selection), false_alarm, notes)


def _without(bound: BoundModel, fit: Fit, parts: list[str]) -> Fit:
    """With the columns of these parts fixed at nothing. Their other parameters then add nothing to the evidence."""
    named, vector = bound.prior, fit.parameters.vector
    model, values = named.model, named.values(named.coordinates(vector))
    for name in (f"{part}.extinction" for part in parts):
        values[name] *= _NO_DUST
        model = model.with_fixed(name, values[name])
    named = named.for_model(model)
    start = named.moved(vector, named.coordinates_at(named.sigmas(values)))
    floor = fit.log_posterior - CLEARLY_NEEDED
    return maximise(fit.model, fit.parameters.with_vector(start), prior=named.about(start, {}), hopeless_below=floor)


def scan_of(bound: BoundModel, fit: Fit) -> Estimate | None:
    """The scan over the one cloud's distance, with a flat prior, if the binning asks for it and it gives a distance."""
    if (asked := bound.prior.model.binning.scan) is None or _why_no_scan(bound, fit):
        return None
    scan = scan_delay(bound.data, asked, Selector())
    return None if scan.reason else with_any_depth(scan, fit, overdispersion(fit))


def _why_no_scan(bound: BoundModel, fit: Fit) -> str:
    """What the model has that the scan could not honour, if anything."""
    model, clouds = bound.prior.model, fit.parameters.clouds
    if own := [
        name for name, part in model.parts.items() if not is_compiled(part) or not part.settings.get("flexible", True)
    ]:
        return f"the part {own[0]}"
    if not isinstance(model.source, models.VariableSource) or bound.data.outburst or "background" not in model.parts:
        return "a burst, an outburst or a model with no background"
    if len(clouds) != 1 or len(clouds[0].tilt) or has_depth(fit, 0):
        return "anything but one thin, face-on cloud"
    if model["source.distance"].free:
        return "a source whose distance is free"
    for name in bound.prior.names:
        if name == "repeats.column_scale":  # it only reshapes one screen's phase function, which the scan leaves free
            continue
        parameter, own_name = model[name], name.split(".")[1]
        is_weak = isinstance(parameter.prior, models.LogNormal) and parameter.prior.sigma >= _WEAK_PRIOR
        if not parameter.free or (own_name in _LEFT_TO_THE_DATA and not is_weak):
            return f"a fixed value or a narrow prior for {name}"
    return ""


def _with_prior(scan: Estimate, model: models.Model) -> Estimate:
    """With the prior on the one cloud's distance in place of the scan's flat one."""
    (cloud,), source = model.parts_of(models.Cloud).values(), model.source.distance
    prior = cloud.parameters["distance"].prior
    assert prior is not None
    resolving = prior.value_at(np.linspace(-6, 6, 601))
    effective = np.union1d(scan.grid, geometry.effective_distance(resolving[resolving < source], source))
    effective = effective[(effective >= scan.grid[0]) & (effective <= scan.grid[-1])]
    distance = geometry.dust_distance(effective, source)
    log_prior = np.array([prior.log_density(one) for one in distance]) + np.log(distance**2 / effective)
    if not np.isfinite(log_prior).any():
        raise InputError("The prior on the cloud's distance lies outside Binning.scan. Widen that, or set it to None.")
    log_posterior = np.interp(effective, scan.grid, scan.profile) + log_prior
    curve = Curve(
        np.log(geometry.delay_coefficient(effective)), np.maximum(log_posterior, log_posterior.max() - LARGEST_EXPONENT)
    )
    height = curve.log_bayes_factor - log_posterior.max() + scan.profile.max()
    quantiles = curve.quantiles
    return replace(
        scan,
        best=float(np.median(quantiles)),
        quantiles=quantiles,
        grid=effective,
        profile=height,
        solutions=curve.solutions(),
    )
