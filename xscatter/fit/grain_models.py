"""``grains=``: fitting each named grain model to the dust that timing found, and ranking them by evidence."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xscatter.errors import InputError, as_list
from xscatter.estimators import named_grains
from xscatter.estimators.clouds import Selection
from xscatter.estimators.columns import covariance_without_guesses, guesses_source_distance
from xscatter.estimators.profile import echo_quantiles
from xscatter.estimators.sightline import SelectedDust
from xscatter.fit.columns import RIVAL, Weighing
from xscatter.fit.distance_estimate import chosen_cloud
from xscatter.fit.distances import Sightline
from xscatter.fit.options import FitOptions
from xscatter.fit.stated_model import with_stated_model
from xscatter.inference.estimate import DETECTION_LEVEL
from xscatter.inference.optimise import Fit
from xscatter.inference.solution import SIGMAS, Solution
from xscatter.likelihood.source import Burst
from xscatter.models import Grains
from xscatter.models.grains import NAMED_GRAINS, name_of
from xscatter.models.source import NOMINAL_COUNTS
from xscatter.options.fitting import freed
from xscatter.physics import geometry

_MEASURED = 0.35
"""In sigmas of its prior: the widest posterior of a size that is still the data's. For a_max, a factor of 1.7."""
_GAUSSIAN = 0.1
"""In the same units. A narrower posterior is taken from the curvature at its peak."""
_AT_THE_END = 2.3
"""In the same units: the outer 1% of the prior."""
_REJECTED = 10.0
"""The log evidence by which a free smooth function must do better, for grains to be said not to fit."""
_LEAST_ODDS = 0.01
"""Against the best model. A less probable one cannot move a 68% interval."""

_KEYS = {"a_max": "a_max_um", "index": "index"}
"""Of each size in a result."""
_DEGENERATE = (
    "a nearer source narrows the halo just as larger grains do, and these data cannot tell them apart; give "
    "--source-distance"
)
_BENT = "fit only by moving a cloud from where timing puts it"
_MISFIT = "do not fit the halo's shape"
_NOT_SOUGHT = "--grains has no effect: no echo was found."


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of named grain models."""

    models: tuple[dict[str, Any], ...] = ()
    """As a result gives them, the best first."""
    weighings: tuple[Weighing, ...] = ()
    """For the columns, the best first. There are none where the result keeps the free smooth function."""
    warnings: tuple[str, ...] = ()


def grains_asked(grains: Any, scattering: str, free: Any) -> list[Grains]:
    """From the options of a fit."""
    parts = []
    for one in as_list(grains):
        if isinstance(one, str):
            kind = NAMED_GRAINS[one.strip().lower()]
            priors = {name: prior for name, prior in kind.usual_priors.items() if name in freed(free)}
            one = kind(scattering=scattering, **priors)
        parts.append(one)
    names = [one.strip().lower() for one in as_list(grains) if isinstance(one, str)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The grains {twice[0]} are named twice. Name each model once.")
    return parts


def described(asked: Sequence[Grains]) -> dict[str, Any]:
    """For provenance."""
    return {"grains": [name_of(grains) for grains in asked]} if asked else {}


def with_best_grains(
    options: FitOptions, dust: SelectedDust, asked: Sequence[Grains]
) -> tuple[FitOptions, SelectedDust, Comparison | None]:
    """The options and the dust of a search, as the best of these grains leave them."""
    if not asked:
        return options, dust, None
    if dust.echo_false_alarm >= DETECTION_LEVEL:
        return options, dust, Comparison(warnings=(_NOT_SOUGHT,))
    timed, data = dust.plain, copy.copy(options.data)
    if isinstance(timed.fit.model.source, Burst) and data.bands is None:
        vars(data)["bands"] = max(named_grains.BANDS_OF_A_BURST, len(timed.fit.model.band_shares))
    source_distance, size_error = _angles(options, timed)
    spectrum = named_grains.spectrum_of(timed.fit)
    model, start = named_grains.cells_for_grains(data, timed.fit, source_distance)

    joints = [named_grains.with_grains(timed.fit, model, start, grains, spectrum) for grains in asked]
    hopeless_below, fitted = max(joint.log_evidence for joint in joints) - _REJECTED * timed.overdispersion, []
    for joint in joints:
        is_hopeless = joint.log_evidence < hopeless_below and not len(joint.parameters.own)
        selection = replace(timed, fit=joint) if is_hopeless else named_grains.as_selected(timed, joint)
        known = options.sightline if options.sightline.basis == "source" else Sightline()
        stated = with_stated_model(data, selection.fit, known, None, NOMINAL_COUNTS, None)
        fitted.append((grain_model(Solution(stated, selection.overdispersion), size_error), selection))
    fitted.sort(key=lambda pair: -pair[0]["log_evidence"])
    entries, (entry, best) = tuple(entry for entry, _ in fitted), fitted[0]
    if named_grains.moves_a_cloud(timed, best.fit):
        return options, dust, _set_aside(entries, _BENT)

    weighings: tuple[Weighing, ...]
    warnings: tuple[str, ...]
    if loose := _far_better_if_loosened(best):
        if options.sightline.from_halo:  # the source's distance would rest on the shape that they get wrong
            return options, dust, _set_aside(entries, _MISFIT)
        weighings = (Weighing(loose, best.overdispersion),)
        warnings = (_rejected(entry["name"], loose.log_evidence - best.log_evidence),)
    else:
        weighings = _weighings(fitted, size_error)
        warnings = not_ruled_out([entry["name"] for entry in entries], [one.probability for one in weighings])
    grains = fitted_grains(best.fit)
    sky = replace(dust.sky, selection=best)
    if (in_sectors := dust.sky.selection) is not timed and in_sectors.fit.model.cells.grid.sectors > 1:
        # Sectors have one band, which says little of the grains, so those stay as the bands found them.
        fixed = grains._with_parameters(**{name: one._changed(prior=None) for name, one in grains.parameters.items()})
        model, start = named_grains.cells_for_grains(options.data, in_sectors.fit, source_distance)
        joint = named_grains.with_grains(in_sectors.fit, model, start, fixed, spectrum)
        sky = replace(sky, selection=named_grains.as_selected(in_sectors, joint))
    options = replace(
        options,
        data=data,
        calibration=replace(options.calibration, law=grains),
        also_assumed=(*options.also_assumed, f"All the dust has the grains {entry['name']}."),
    )
    return options, replace(dust, plain=best, sky=sky), Comparison(entries, weighings, warnings)


def of_given_grains(solved: Solution, selection: Selection) -> Comparison:
    """For a model that was given, whose grains may be flexible."""
    if solved.model.grains.flexible:
        return Comparison()
    entry = grain_model(solved)
    return Comparison((entry,), (Weighing(selection.fit, selection.overdispersion, error_of_size(entry)),))


def fitted_grains(fit: Fit) -> Grains:
    assert fit.model.own_grains
    return fit.model.own_grains.at(fit.parameters.own)


def grain_model(solved: Solution, size_error: float = 0.0) -> dict[str, Any]:
    """One entry of ``grain_models``. A parameter that is fixed has its value and no interval."""
    grains = solved.model.grains
    entry: dict[str, Any] = {
        "name": name_of(grains),
        "scattering": grains.settings.get("scattering"),
        "log_evidence": float(solved.log_evidence),
        "free": [name for name, parameter in grains.parameters.items() if parameter.free],
        "reason": None,
    }
    for name, key in _KEYS.items():
        entry[key], entry[f"{key}_interval68"] = getattr(grains, name) if name in grains.parameters else None, None
        if name not in entry["free"]:
            continue
        if reason := _why_unmeasured(solved, name):
            entry[key], entry["reason"] = None, entry["reason"] or reason
            continue
        low, middle, high = _percentiles(solved, name)
        if name == "a_max":
            low, high = (
                middle * math.exp(side * math.hypot(math.log(end / middle), size_error))
                for side, end in ((-1, low), (1, high))
            )
        entry[key], entry[f"{key}_interval68"] = middle, [low, high]
    return entry


def _slot(fit: Fit, name: str) -> int:
    grains = fit.model.own_grains
    assert grains
    return int(fit.parameters.slots.own[grains.index[grains.free.index(name)]])


def _why_unmeasured(solved: Solution, name: str) -> str:
    fit, slot = solved.fit, _slot(solved.fit, name)
    is_loose = not covariance_without_guesses(fit, solved.overdispersion)[slot, slot] < _MEASURED**2
    # With one cloud, only the echo's colour would tell size from distance, and that is no better than the calibration.
    if name == "a_max" and guesses_source_distance(fit) and (is_loose or len(fit.parameters.clouds) < 2):
        return _DEGENERATE
    if is_loose:
        return f"the data say little more of {name} than its prior does"
    return f"the data push {name} to the end of its prior" if abs(fit.parameters.vector[slot]) > _AT_THE_END else ""


def _percentiles(solved: Solution, name: str) -> list[float]:
    """The 16th, 50th and 84th."""
    fit, slot, sides = solved.fit, _slot(solved.fit, name), np.array([-1.0, 0.0, 1.0])
    error = math.sqrt(fit.covariance[slot, slot] * solved.overdispersion)
    if error > _GAUSSIAN:
        return np.interp(sides, SIGMAS, solved.posterior_of(f"grains.{name}")).tolist()
    return solved.model.grains.parameters[name].prior.value_at(fit.parameters.vector[slot] + error * sides).tolist()


def _angles(options: FitOptions, timed: Selection) -> tuple[float | None, float]:
    """A source distance for the scattering angles, where timing and known dust give one; and the angles' error.

    The error is in their logarithm. It comes from the distance that is known, and goes into any grain size.
    """
    sightline = options.sightline
    if sightline.basis == "source":
        return None, sightline.angle_error(float(echo_quantiles(timed.fit)[1]))
    wanted = [index for index in timed.delayed if options.selector.is_wanted(timed.fit.parameters.clouds[index])]
    if sightline.basis != "dust" or (tied := chosen_cloud(timed, wanted, sightline)) is None:
        return None, 0.0
    low, middle, high = timed.distance_of(tied).quantiles(np.array([0.16, 0.5, 0.84]))
    behind = float(geometry.source_distance(math.exp(middle), sightline.known))
    if not math.isfinite(behind):
        return None, 0.0
    return behind, math.hypot((high - low) / 2, sightline.error / sightline.known)


def _far_better_if_loosened(best: Selection) -> Fit | None:
    """The fit with a free smooth function on these grains, if that rejects them. They cannot then give columns."""
    needed = _REJECTED * best.overdispersion
    if len(best.fit.parameters.phase):
        return None
    loose = named_grains.loosened_grains(best.fit)
    if loose.log_evidence + loose.gain < best.fit.log_evidence + best.fit.gain + needed:
        return None
    loose = named_grains.finished(loose)
    return loose if loose.log_evidence > best.log_evidence + needed else None


def _weighings(fitted: Sequence[tuple[dict[str, Any], Selection]], size_error: float) -> tuple[Weighing, ...]:
    """Of the models that the evidence leaves in the running. The first is the best."""
    first, best = fitted[0]
    weighings = []
    for entry, selection in fitted:
        odds = math.exp((entry["log_evidence"] - first["log_evidence"]) / best.overdispersion)
        if odds > _LEAST_ODDS:
            weighings.append(Weighing(selection.fit, selection.overdispersion, error_of_size(entry, size_error), odds))
    return tuple(weighings)


def not_ruled_out(names: Sequence[str], odds: Sequence[float]) -> tuple[str, ...]:
    """A warning of the models that are too unlikely to widen an interval, but may still be right. The best is first."""
    return tuple(
        f"The grains {name} are {1 / own:.0f} times less likely than {names[0]}, which does not rule them out. They "
        "could put the columns far outside their intervals, so fit them alone to see."
        for name, own in zip(names, odds, strict=False)
        if own <= RIVAL
    )


def error_of_size(entry: Mapping[str, Any], from_distance: float = 0.0) -> float:
    """What a fit's own errors lack in ln(grain size). A size that was not measured leaves the dust's mass unknown."""
    if "a_max" not in entry["free"]:
        return 0.0
    return math.inf if entry["a_max_um"] is None else from_distance


def _set_aside(entries: Sequence[dict[str, Any]], fault: str) -> Comparison:
    """With their evidences, but with no fitted sizes."""
    blanked = []
    for entry in entries:
        keys = [key + end for name, key in _KEYS.items() if name in entry["free"] for end in ("", "_interval68")]
        blanked.append(entry | dict.fromkeys(keys) | {"reason": f"these grains {fault}"})
    warning = (
        f"Even the best grains, {entries[0]['name']}, {fault}. So the distances, the columns and the model are those "
        "with the free smooth function, as without --grains."
    )
    return Comparison(tuple(blanked), warnings=(warning,))


def _rejected(name: str, gain: float) -> str:
    return (
        f"The grains {name} do not fit: a free smooth function on them raises the log evidence by {gain:.0f}. The "
        "columns allow for that function. Any size is only that of the nearest such grains, and its interval is too "
        "narrow. Try other --grains or --free, and check the source's distance."
    )
