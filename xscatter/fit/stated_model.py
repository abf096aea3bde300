"""What a search found, stated as a `Model`: its parts, their fitted values, and the priors that the search used.

Some of those priors were centred on the data, such as the background's on the field's mean brightness. The model
states them as numbers, so that it means the same on any other data.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from xscatter import models
from xscatter.estimators.nebula import has_nebula
from xscatter.fit.distances import Sightline
from xscatter.inference.estimate import Estimate
from xscatter.inference.optimise import Fit
from xscatter.likelihood.binding import named_prior, own_size
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.parameters import flattened
from xscatter.likelihood.source import Burst
from xscatter.models import Binning, LogNormal, Model, Normal
from xscatter.models.default_priors import GrainPrior
from xscatter.physics import geometry
from xscatter.physics.dust import TabulatedDust


def with_stated_model(
    data: DelayData, fit: Fit, sightline: Sightline, tied: int | None, counts: float, scan: Estimate | None
) -> Fit:
    """The same fit, with its clouds from the nearest, under the prior of the model that states it.

    `tied` is the cloud whose distance the `sightline` knows, and `counts` those of a burst.
    """
    clouds = fit.parameters.clouds
    order = sorted(range(len(clouds)), key=lambda index: clouds[index].log_distance)
    model = _parts_of(data, fit, order, counts)
    if sightline.from_halo:
        model = model.without_part("width").with_prior("source.distance", LogNormal(1.0, 1.0))
    elif sightline.basis == "source":
        model = _known(model, "source.distance", sightline)
        if sightline.error:
            model = model.with_part(models.HaloWidth(source_distance=(sightline.known, None)))
    elif tied is not None:
        behind = float(geometry.source_distance(math.exp(clouds[tied].log_distance), sightline.known))
        if math.isfinite(behind):
            wide = LogNormal(2 * sightline.known, GrainPrior.source_distance)
            model = model.with_prior("source.distance", wide)._at({"source.distance": behind})
        else:
            tied = None

    if sightline.basis != "source" and math.isfinite(fit.model.source_distance or math.inf):
        model = model.with_part(models.HaloWidth(source_distance=(fit.model.source_distance, None)))

    if scan and not scan.reason and not model["source.distance"].free:
        model = model.with_binning(scan=scan.asked)

    fit = _rearranged(fit, order, own_size(model, len(fit.parameters.colour)) - len(fit.parameters.own))
    named = named_prior(model, fit.model, fit.parameters)
    vector = fit.parameters.vector.copy()
    for name, direction in named.directions.items():
        if direction.in_sigmas:
            vector[direction.slots] = model[name].prior.sigmas_at(model[name].value)  # type: ignore[union-attr]
    fitted, centres = named.coordinates(vector), named.coordinates(named.default.mean)
    values = named.values(fitted)
    for index, (name, direction) in enumerate(named.directions.items()):
        if not direction.in_sigmas:
            centre = named.value_at(name, centres[index], values)
            prior = (LogNormal if model[name].positive else Normal)(centre, float(named.default_widths[index]))
            model = model._with_parameter(name, model[name]._changed(value=values[name], prior=prior))
    if tied is not None:
        model = _known(model, f"cloud{order.index(tied) + 1}.distance", sightline)
    return replace(fit, parameters=fit.parameters.with_vector(vector), prior=named.for_model(model).about(vector, {}))


def _known(model: Model, name: str, sightline: Sightline) -> Model:
    if not sightline.error:
        return model.with_fixed(name, sightline.known)
    return model.with_prior(name, Normal(sightline.known, sightline.error))


def _parts_of(data: DelayData, fit: Fit, order: list[int], counts: float) -> Model:
    binned, parameters, grid = fit.model, fit.parameters, fit.model.cells.grid
    pivot = {"pivot_radius" if binned.persistent else "pivot_delay": binned.source.pivot}
    parts: list[models.Part] = []
    if isinstance(source := binned.source, Burst):
        parts.append(models.Burst(time=float(source.time), duration=source.duration, counts=counts, **pivot))
    else:
        missed = binned.missed.times if binned.missed else ()
        parts.append(models.VariableSource(outburst=data.after_outburst, missed_flares=missed, **pivot))
    for cloud in (parameters.clouds[index] for index in order):
        tilts = dict.fromkeys(("tilt_east", "tilt_north") if len(cloud.tilt) else (), Normal(0.0, 1.0))
        parts.append(models.GaussianCloud(lopsided=bool(len(cloud.pattern)), **tilts))
    if len(parameters.haze):
        bends = binned.priors.haze
        parts.append(binned.haze._changed(known_to=math.exp(bends.known_to), known_bends=bends.known_bends))
    if len(parameters.patchiness):
        parts.append(models.Patchiness(scatter=binned.priors.roughness.patchiness))
    law = models.TabulatedGrains(table=data.law) if isinstance(data.law, TabulatedDust) else models.PaperGrains()
    parts.append(binned.own_grains.at(parameters.own) if binned.own_grains else law)
    if binned.repeats:
        scale = LogNormal(1.0, 1.0) if len(parameters.log_column_scale) else 1.0
        parts.append(models.RepeatedScattering(column_scale=scale))
    parts += [models.HaloWidth()] * len(parameters.log_source_distance)
    parts += [models.Wings()] * data.wings
    parts += [models.HostEmission(nebula=has_nebula(fit)), *[models.SteadyRing()] * len(parameters.steady_rings)]
    parts.append(models.Background())
    if not isinstance(source, Burst):
        parts += [models.Monitor(light_curve=curve) for curve in data.monitors]
    binning = Binning(
        bands=data.bands,
        most_bands=grid.most_bands,
        sectors=grid.sectors,
        fine=grid.fine,
        centre=grid.centre,
        centre_error=binned.priors.centre if grid.sectors > 1 else None,
    )
    return Model(*parts, binning=binning)


def _rearranged(fit: Fit, order: list[int], added: int) -> Fit:
    """With its clouds in this order, and before any of the grains, `added` parameters that no counts depend on."""
    old, grains = fit.parameters, fit.model.own_grains
    # The added parameters point one past the end, where each array is padded with a zero.
    own = np.append(np.full(added, len(old.vector)), old.slots.own)
    slots = flattened(replace(old.slots, clouds=tuple(old.slots.clouds[index] for index in order), own=own))
    likelihood, pull = fit.likelihood, fit.determinant_gradient
    return replace(
        fit,
        model=replace(fit.model, own_grains=replace(grains, index=grains.index + added)) if grains else fit.model,
        parameters=replace(old, clouds=tuple(old.clouds[index] for index in order), own=np.pad(old.own, (added, 0))),
        likelihood=replace(
            likelihood,
            gradient=np.pad(likelihood.gradient, (0, 1))[slots],
            information=np.pad(likelihood.information, (0, 1))[np.ix_(slots, slots)],
        ),
        determinant_gradient=None if pull is None else np.pad(pull, (0, 1))[slots],
    )
