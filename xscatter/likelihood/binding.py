"""A `Model` bound to a halo: its cells, a place in the vector for each parameter, and the prior on that vector.

A built-in part is bound to compiled code with exact derivatives. Any other part, or one that is not `flexible`, is
bound through its one plain method.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xscatter import models
from xscatter.data.halo import BinnedHalo
from xscatter.errors import InputError
from xscatter.likelihood import setup
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.formula import FormulaCurve
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.instrument import Undelayed
from xscatter.likelihood.monitor_bands import matched
from xscatter.likelihood.named_prior import Direction, NamedPrior
from xscatter.likelihood.own_light import OwnEmission, OwnWings
from xscatter.likelihood.parameters import Cloud, Parameters, SteadyRing
from xscatter.likelihood.rigid import with_rigid_colours
from xscatter.likelihood.source import Burst
from xscatter.likelihood.varying import Varying
from xscatter.models import Model
from xscatter.models.default_priors import NEBULA, SourcePrior
from xscatter.models.emission import REFERENCE_RADIUS
from xscatter.models.source import NOMINAL_COUNTS
from xscatter.physics.dust import AnalyticDust

_SMOOTH = {"wings": models.Wings, "steady": models.HostEmission, "background": models.Background}
"""The fields of `BinnedModel` that are smooth in radius, and the parts that they are when those are flexible."""
_COMPILED = (
    *(models.Burst, models.VariableSource, models.GaussianCloud, models.EvenHaze, models.MappedHaze),
    *(
        models.Patchiness,
        models.RepeatedScattering,
        models.PaperGrains,
        models.TabulatedGrains,
        models.HaloWidth,
        models.SteadyRing,
        models.Monitor,
    ),
)


@dataclass(frozen=True, eq=False)
class BoundModel:
    """Get one from `bind`."""

    data: DelayData
    binned: BinnedModel
    start: Parameters
    """With the model's values, and all else where its prior puts it."""
    prior: NamedPrior
    notes: tuple[str, ...] = ()
    """On what the cells lose."""


def bind(model: Model, halo: BinnedHalo) -> BoundModel:
    binning, source = model.binning, model.source
    data = DelayData(
        halo,
        [matched(monitor.light_curve, halo) for monitor in model.parts_of(models.Monitor).values()],
        wings="wings" in model.parts,
        bands=binning.bands,
        most_bands=binning.most_bands,
        law=model.grains if is_compiled(model.grains) else AnalyticDust(),  # which only sets the default priors
        after_outburst=getattr(source, "outburst", False),
        seek_period=isinstance(source, models.VariableSource),
        single_scattering="repeats" not in model.parts,
    )
    _check(model, data)
    for_angles = model[_angle_distance(model)]
    assumed = setup.Assumed(
        source_distance=None if for_angles.free else for_angles.value,
        centre=binning.centre,
        pivots=(source.pivot_radius, source.pivot_delay),
    )
    notes: tuple[str, ...] = ()
    if binning.burst_time is None:
        binned, notes = setup.curve_model(data, assumed, fine_past=binning.fine)
        binned = _with_missed_flares(binned, source)
    else:
        cells = setup.burst_cells(data, binning.burst_time, binning.centre, for_faint_rings=binning.fine)
        time, duration = (source.time, source.duration) if type(source) is models.Burst else (binning.burst_time, 0.0)
        binned = setup.burst_model(data, cells, assumed, time, duration)
    if binning.sectors > 1:
        centre_error = data.centre_error if binning.centre_error is None else binning.centre_error
        binned = setup.in_sectors(data, binned, setup.sector_cells(data, binned), centre_error)
    return replace(bind_to_cells(model, data, binned), notes=notes)


def _with_missed_flares(binned: BinnedModel, source: models.Source) -> BinnedModel:
    if not (isinstance(source, models.VariableSource) and source.missed_flares):
        return binned
    if not binned.missed:
        raise InputError("source.missed_flares needs an outburst that a Monitor recorded, and that is now over.")
    first, last = binned.missed.outburst.curve.time[0], binned.cells.time.max()
    if not all(first < time < last for time in source.missed_flares):
        raise InputError(
            "source.missed_flares must lie between the start of the monitor's record and the last observation."
        )
    return binned.with_missed_flares(source.missed_flares)


def _check(model: Model, data: DelayData) -> None:
    burst_time = model.binning.burst_time
    if burst_time is None and data.outburst is None and not data.varies:
        raise InputError(
            "The source does not vary measurably, so its cells cannot be laid out. Add a Monitor, or if it flared "
            "before the observations, give that time with model.with_binning(burst_time=...)."
        )
    if burst_time is not None and data.monitors:
        raise InputError("A Monitor cannot be used with a burst's cells. Take it out, or use a VariableSource.")
    if burst_time is not None and not getattr(model.source, "time", burst_time) < data.halo.good_times.stop[-1]:
        raise InputError("The model's burst comes after the observations end. Check that it is this halo's model.")
    if model.binning.sectors > 1 and any(visit.sectors is None for visit in data.visits):
        raise InputError(
            "The model's cells have sectors, but this binned product has no areas by sector. Bin it again."
        )
    if "repeats" in model.parts and _has_nominal_counts(model):
        raise InputError(
            "RepeatedScattering needs the dust's true optical depth. Give the Burst its counts, or free "
            "repeats.column_scale with a prior."
        )
    for name, cloud in model.parts_of(models.Cloud).items():
        if not cloud.distance < model.source.distance:
            raise InputError(
                f"{name}.distance, {cloud.distance:g} pc, is not in front of source.distance, "
                f"{model.source.distance:g} pc. Change one of them."
            )
        if (_is_tilted(cloud) or cloud.lopsided) and model.binning.sectors == 1:
            raise InputError(f"{name} is tilted or lopsided, which needs sectors. Use model.with_binning(sectors=8).")


def _has_nominal_counts(model: Model) -> bool:
    """Whether nothing sets the scale of a burst's columns, and nothing is left free to."""
    if not isinstance(model.source, models.Burst) or model["source.counts"].free or model["repeats.column_scale"].free:
        return False
    return model.source.counts == NOMINAL_COUNTS and not ({"counts"} & model.source._given or model.repeats._given)


def bind_to_cells(model: Model, data: DelayData, binned: BinnedModel) -> BoundModel:
    """`binned` is as `setup` lays it out for this model's source and binning."""
    model = _with_monitor_priors(model, binned)
    varying = _varying_parts(model, bands=len(binned.band_shares))
    binned = _with_parts(model, binned if model.grains.flexible else with_rigid_colours(binned), varying)
    start, sectors = binned.start(), binned.cells.grid.sectors
    has_haze, clouds = "haze" in model.parts, model.parts_of(models.Cloud)
    start = replace(
        start,
        clouds=tuple(
            _placeholder(cloud, None if is_compiled(cloud) else varying[name]) for name, cloud in clouds.items()
        ),
        haze=start.haze[: None if has_haze else 0],
        haze_pattern=np.zeros(setup.PATTERN_TERMS if has_haze and sectors > 1 else 0),
        phase=start.phase[: None if model.grains.flexible else 0],
        patchiness=start.patchiness[: None if "patchiness" in model.parts else 0],
        log_column_scale=np.zeros(int("repeats" in model.parts)),
        steady_rings=(SteadyRing(0.0, 0.0, np.zeros(len(start.colour))),) * len(_compiled_rings(model)),
        own=np.zeros(own_size(model, len(start.colour))),
    )
    prior = named_prior(model, binned, start)
    values = {name: parameter.value for name, parameter in model._named.items()}
    vector = np.where(np.isin(np.arange(len(start.vector)), start.slots.own), prior.default.mean, start.vector)
    start = start.with_vector(prior.moved(vector, prior.coordinates_at(prior.sigmas(values))))
    return BoundModel(data, binned.repeating_about(start) if "repeats" in model.parts else binned, start, prior)


def named_prior(model: Model, binned: BinnedModel, parameters: Parameters) -> NamedPrior:
    """For `parameters` that are laid out as this model's."""
    default = binned.prior(parameters)
    if not model.grains.flexible and len(parameters.colour) == 1:  # a narrow prior would let a fixed column slip
        default = default.with_fixed(parameters.slots.colour[0], 0.0)
    directions = dict(_built_in_directions(model, binned, parameters))
    for name, varying in _varying_parts(model, bands=len(parameters.colour)).items():
        slots = parameters.slots.own[varying.index]
        directions |= {
            f"{name}.{own}": Direction(slot, in_sigmas=True) for own, slot in zip(varying.free, slots, strict=False)
        }
    return NamedPrior(model, {name: directions[name] for name in model._named if name in directions}, default)


def is_compiled(part: models.Part) -> bool:
    return type(part) in _COMPILED or (type(part) in _SMOOTH.values() and part.settings["flexible"])


def _is_tilted(cloud: models.Cloud) -> bool:
    return any(cloud.parameters[name].free or getattr(cloud, name) for name in ("tilt_east", "tilt_north"))


def _compiled_rings(model: Model) -> list[str]:
    return [name for name, ring in model.parts_of(models.SteadyRing).items() if is_compiled(ring)]


def _angle_distance(model: Model) -> str:
    """The parameter that is the source's distance to the scattering angles."""
    return "width.source_distance" if "width" in model.parts else "source.distance"


def _varying_parts(model: Model, bands: int) -> dict[str, Varying]:
    """Every part with the free parameters that compiled code has no place for."""
    varying, used = {}, 0
    for name, part in model.parts.items():
        placed = set(part.parameters) if is_compiled(part) else set()
        if isinstance(part, models.Source):
            placed = {"distance"} if _angle_distance(model) == "source.distance" else set()
        elif isinstance(part, models.Cloud | models.Haze):
            placed |= set((models.Cloud if isinstance(part, models.Cloud) else models.Haze)._declared)
        free = tuple(own for own, parameter in part.parameters.items() if parameter.free and own not in placed)
        has_colours = isinstance(part, models.Emission) and not is_compiled(part) and bands > 1
        index = used + np.arange(len(free) + bands * has_colours)
        varying[name], used = Varying(name=name, part=part, free=free, index=index), used + len(index)
    return varying


def own_size(model: Model, bands: int) -> int:
    """Of `Parameters.own`."""
    return sum(len(varying.index) for varying in _varying_parts(model, bands).values())


def _with_parts(model: Model, binned: BinnedModel, varying: dict[str, Varying]) -> BinnedModel:
    cells, priors = binned.cells, binned.priors
    plain = {name: varying[name] for name, part in model.parts.items() if not is_compiled(part)}
    if "source" in plain and not isinstance(binned.source, FormulaCurve):
        binned = binned.with_source(FormulaCurve.in_place_of(binned.source, cells, plain["source"]))
    if "haze" in model.parts:
        haze = model.haze
        known_to = math.log(haze.known_to) if haze.known_to else -math.inf
        priors = replace(priors, haze=replace(priors.haze, known_to=known_to, known_bends=haze.known_bends))
        binned = replace(binned, haze=haze)
    if "patchiness" in model.parts:
        priors = replace(priors, roughness=replace(priors.roughness, patchiness=model.patchiness.scatter))
    if "host" in model.parts and model.host.nebula:
        priors = replace(priors, steady=NEBULA)
        binned = replace(binned, steady=Undelayed.of(cells, cells.effective_exposure, NEBULA, changes=False))
    absent = [field for field, kind in _SMOOTH.items() if not any(map(is_compiled, model.parts_of(kind).values()))]
    unlit = {field: replace(getattr(binned, field), template=np.zeros(cells.counts.shape)) for field in absent}
    emission = (OwnEmission(one, cells) for one in plain.values() if isinstance(one.part, models.Emission))
    wings = (OwnWings(one, cells) for one in plain.values() if isinstance(one.part, models.Instrument))
    return replace(
        binned,
        priors=priors,
        own_grains=plain.get("grains"),
        own_haze=plain.get("haze"),
        own_light=(*emission, *wings),
        **unlit,
    )


def _placeholder(cloud: models.Cloud, profile: Varying | None) -> Cloud:
    tilt, pattern = np.zeros(2 * _is_tilted(cloud)), np.zeros(setup.PATTERN_TERMS * cloud.lopsided)
    return Cloud(log_distance=0.0, log_thickness=0.0, log_column=0.0, tilt=tilt, pattern=pattern, profile=profile)


def _with_monitor_priors(model: Model, binned: BinnedModel) -> Model:
    """A monitor's unit is its own, so what the user has not set is centred on a first guess from the data."""
    monitors = list(model.parts_of(models.Monitor).items())
    for points in () if isinstance(binned.source, Burst) else binned.source.monitors:
        name, monitor = monitors[points.number]
        scale, offset = math.exp(points.guess.log_scale), points.guess.offset * points.unit
        guessed = models.Monitor(
            light_curve=monitor.light_curve,
            scale=(scale, models.LogNormal(scale, SourcePrior.level)),
            offset=(offset, models.Normal(offset, points.offset_width * points.unit)),
        )
        left = {own: parameter for own, parameter in guessed.parameters.items() if own not in monitor._given}
        model = model.with_part(monitor._with_parameters(**left), name)
    return model


def _built_in_directions(model: Model, binned: BinnedModel, parameters: Parameters) -> Iterator[tuple[str, Direction]]:
    slots, bands = parameters.slots, len(parameters.colour)
    for name, cloud in zip(model.parts_of(models.Cloud), slots.clouds, strict=True):
        own = (cloud.log_distance, cloud.log_thickness, cloud.log_column, *cloud.fading)
        for parameter, slot in zip(("distance", "relative_thickness", "extinction", "slope", "bend"), own, strict=True):
            yield f"{name}.{parameter}", Direction(slot)
        if len(cloud.tilt):
            yield f"{name}.tilt_east", Direction(cloud.tilt[0], weights=-1.0)
            yield f"{name}.tilt_north", Direction(cloud.tilt[1])
    for name, ring in zip(_compiled_rings(model), slots.steady_rings, strict=True):
        yield f"{name}.radius", Direction(ring.log_radius)
        yield f"{name}.width", Direction(ring.log_width)
        yield f"{name}.level", Direction(ring.log_brightness, weights=1 / bands, shift=math.log(bands))
    monitors = list(model.parts_of(models.Monitor))
    for points, own in zip(getattr(binned.source, "monitors", ()), slots.monitors, strict=True):
        yield f"{monitors[points.number]}.scale", Direction(own.log_scale)
        yield f"{monitors[points.number]}.offset", Direction(own.offset, weights=points.unit)
    if len(slots.haze):
        yield "haze.extinction", Direction(slots.haze, weights=1 / len(slots.haze))
    yield from (("haze.scale", Direction(slot)) for slot in slots.log_map_scale)
    yield from (("repeats.column_scale", Direction(slot)) for slot in slots.log_column_scale)
    yield from ((_angle_distance(model), Direction(slot)) for slot in slots.log_source_distance)
    for field, kind in _SMOOTH.items():
        for name in (name for name, part in model.parts_of(kind).items() if is_compiled(part)):
            # The mean over bands and observations of ln(level) at the reference radius.
            smooth, basis = getattr(slots, field), getattr(binned, field).spline.basis(math.log(REFERENCE_RADIUS))
            weights = np.append(np.full(smooth.level.size, 1 / smooth.level.size), np.tile(basis / bands, bands))
            shift = 0.0 if kind is models.Wings else math.log(bands)
            yield f"{name}.level", Direction(np.append(smooth.level, smooth.shape), weights, shift)
