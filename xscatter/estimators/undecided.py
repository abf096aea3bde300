"""Candidates: clouds that cannot be told from other light, a slight fault of the model, or a missed flare."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xscatter.estimators.aliases import has_an_alias
from xscatter.estimators.alternatives import CLEARLY_NEEDED
from xscatter.estimators.azimuth import SectorValues
from xscatter.estimators.clouds import Selection
from xscatter.estimators.missed_flares import may_be_a_missed_flare, missed_share
from xscatter.estimators.motion import is_seen_to_grow
from xscatter.estimators.sightline import SelectedDust
from xscatter.inference.estimate import LARGEST_EXPONENT
from xscatter.inference.misfit import goodness
from xscatter.inference.optimise import Fit
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.cells import FINEST_SECTORS
from xscatter.likelihood.foreign.polar import SECTOR, PolarMap
from xscatter.likelihood.foreign.search import polar_edges
from xscatter.likelihood.foreign.verdict import arc_advantage
from xscatter.likelihood.parameters import Cloud
from xscatter.likelihood.response import cloud_counts
from xscatter.likelihood.source import Burst
from xscatter.physics.geometry import DELAY_PER_PC
from xscatter.units import Array

_HALF_SIDE = math.radians(68)
"""A side is three of the eight sectors."""
_SIGMAS = 3.0
_LEAST_WEIGHT = 0.25
"""Of the bright side's. The rest of a circle that has less is too little seen to tell of anything."""
_PLAINLY_AN_ARC = 6.0
"""In χ². Light with no shape seldom does this much better as an arc than as the best of the other shapes."""
_RING_EDGE = 0.1
"""Of a ring's peak brightness."""
_CLEAR_OF_SOURCE = 1.5
"""In sigmas of the PSF, outside the innermost annulus. From there on, a ring is seen to fade inward as well."""
_LEAST_CLEAR = 0.2
"""Of a ring's counts."""
_LEAST_IN_FIELD = 0.05
"""Of an outburst's fluence. A cloud that shows the rings of less rests on the monitor's faintest points."""
_MOST_MISPLACED = 0.3
"""Of an outburst's echo. Patchy clouds leave less unexplained. More means rings that no flare of the monitor's made."""
_MOST_MISSED = 0.85
"""Of that echo, from missed flares. Only the flares that were seen set the distances, and less may be misidentified."""
_NO_RING = 0.2
"""A thickness in ln(effective distance), above which a burst's echo is a glow and no ring."""
_LOCAL_BUBBLE = 50.0
"""In pc. The Sun lies in a cavity, and this near to it there is too little dust for any telescope to see an echo."""
_MEDIAN_NEARER = 1.0
"""In ln(distance). A cloud whose peak is this far beyond that has a delay that is plain to see."""
_MODEL_ERROR = 0.1
"""The share of a bright echo that the PSF's wings, the streak and repeated scattering can together misplace."""
_SMOOTH = 0.07
"""An error in ln(effective distance). Light that fixes its delay no better has no feature that only an echo has."""


def with_candidates_apart(dust: SelectedDust) -> SelectedDust:
    """A candidate stays in the model, but is no screen."""
    kinds = (
        _with_edges_apart,
        _with_patches_apart,
        _with_local_apart,
        _with_traces_apart,
        _with_leaks_apart,
        _with_flares_apart,
    )
    for apart in kinds:
        dust = apart(dust)
    return dust


def _with_local_apart(dust: SelectedDust) -> SelectedDust:
    """A *local* cloud before a lasting source is likelier the telescope's own light, and is no sign of an echo."""
    selection = dust.sky.selection
    if not selection.fit.model.persistent:
        return dust
    local = [index for index in selection.delayed if _lies_within(selection, index, _LOCAL_BUBBLE)]
    if not local:
        return dust
    selection = selection.doubting(local, "local")
    if selection.scan:
        selection = replace(selection, scan=None, follow=False)
    return replace(dust, sky=replace(dust.sky, selection=selection), echo_false_alarm=_from_screens_alone(selection))


def _lies_within(selection: Selection, index: int, distance: float) -> bool:
    """By its peak or by its posterior's median, which can be several times nearer if little of its delay is seen."""
    beyond = selection.fit.parameters.clouds[index].log_distance - math.log(distance)
    if beyond < 0:
        return True
    return bool(beyond < _MEDIAN_NEARER and selection.distance_of(index).quantiles(np.array(0.5)) < math.log(distance))


def _with_flares_apart(dust: SelectedDust) -> SelectedDust:
    """A *flare* is a cloud that the others may have made, from light that the monitor missed.

    A faint cloud has an *alias* if dust at another distance, lit by other flares, does about as well.
    If the monitor explains little of the echo, the whole *history* may be wrong, and with it every distance.
    """
    selection = dust.sky.selection
    fit = selection.fit
    if not fit.model.missed:
        return dust
    is_misplaced = selection.overdispersion > 1 and _misplaced_share(fit) > _MOST_MISPLACED
    if is_misplaced or missed_share(fit) > _MOST_MISSED:
        return replace(dust, sky=replace(dust.sky, selection=selection.doubting(selection.delayed, "history")))
    for index in selection.delayed:
        if may_be_a_missed_flare(dust.plain, fit.parameters.clouds[index].log_distance):
            selection = selection.doubting([index], "flare")
        elif selection.significance[index].gain < CLEARLY_NEEDED and has_an_alias(fit, index, selection.overdispersion):
            selection = selection.doubting([index], "alias")
    return dust if selection is dust.sky.selection else replace(dust, sky=replace(dust.sky, selection=selection))


def _misplaced_share(fit: Fit) -> float:
    """The r.m.s. by which the echo's brightness would have to be off, as a fraction, to give the excess of χ²."""
    test = goodness(fit)
    return math.sqrt(max(test.chi2 - test.dof, 0.0) / float(fit.likelihood.prediction.echo.sum() + 1))


def _with_leaks_apart(dust: SelectedDust) -> SelectedDust:
    """A *leak* is a burst's ring whose inner side is never seen. It may be the wings of one under the source."""
    selection = dust.sky.selection
    fit = selection.fit
    if not isinstance(source := fit.model.source, Burst):
        return dust
    cells, leaks = fit.model.cells, []
    clear = cells.edges[0] + _CLEAR_OF_SOURCE * np.array([psf.sigma for psf in cells.psfs])
    for index in selection.delayed:
        cloud = fit.parameters.clouds[index]
        by_slice = cloud_counts(fit.model, fit.parameters, cloud).sum(axis=(0, 1, 3))
        radius = np.sqrt(source.delays.longest / (DELAY_PER_PC * math.exp(cloud.log_distance)))
        if by_slice[radius > clear].sum() < _LEAST_CLEAR * by_slice.sum():
            leaks.append(index)
    return replace(dust, sky=replace(dust.sky, selection=selection.doubting(leaks, "leak"))) if leaks else dust


def _with_edges_apart(dust: SelectedDust) -> SelectedDust:
    """An *edge* is a ring whose middle is never in the field. It shows an echo only if it is seen to move."""
    selection = dust.sky.selection
    fit, clouds = selection.fit, selection.fit.parameters.clouds
    if fit.model.persistent:
        return dust
    nearest = _nearest_in_field(fit.model)
    edges = [index for index in selection.delayed if _lies_within(selection, index, nearest)]
    if not edges:
        return dust
    selection = selection.doubting(edges, "edge")
    moves = any(is_seen_to_grow(fit, clouds[index], selection.overdispersion) for index in edges)
    false_alarm = dust.echo_false_alarm if moves else _from_screens_alone(selection)
    return replace(dust, sky=replace(dust.sky, selection=selection), echo_false_alarm=false_alarm)


def _nearest_in_field(model: BinnedModel) -> float:
    """The effective distance in pc whose ring has just left the field when the observations begin."""
    nearest_sought = math.exp(model.log_range[0])
    if not model.missed:
        return nearest_sought
    cells, last_light = model.cells, np.quantile(model.missed.outburst.emission_times, 1 - _LEAST_IN_FIELD)
    age = float(np.min(cells.time - cells.length / 2) - last_light)
    return max(age / (DELAY_PER_PC * float(cells.edges[-1]) ** 2), nearest_sought)


def _with_traces_apart(dust: SelectedDust) -> SelectedDust:
    """A *trace* is smooth, and is faint beside a bright echo or beside light that the model does not understand.

    It is significant only if all that other light is modelled exactly. A scan has only one screen.
    """
    selection = dust.sky.selection
    fit, delayed = selection.fit, selection.delayed
    if selection.scan:
        return dust
    counts = [cloud_counts(fit.model, fit.parameters, cloud).sum() for cloud in fit.parameters.clouds]
    undelayed = sum(own for index, own in enumerate(counts) if index not in delayed and _is_prompt(selection, index))
    most = max(_MODEL_ERROR * fit.likelihood.prediction.echo.sum(), undelayed)
    if selection.overdispersion > 1:  # the model is known to be wrong, so only its brightest cloud is above doubt
        most = max([most, *counts])
    traces = [
        index
        for index in delayed
        if _is_a_rings_wings(fit, index, counts) or (counts[index] < most and _is_smooth(selection, index))
    ]
    if not traces:
        return dust
    selection = selection.doubting(traces, "trace")
    false_alarm = _from_screens_alone(selection) if undelayed else dust.echo_false_alarm
    return replace(dust, sky=replace(dust.sky, selection=selection), echo_false_alarm=false_alarm)


def _is_prompt(selection: Selection, index: int) -> bool:
    """Of a cloud that is no screen: whether that is because its light comes too soon."""
    return selection.undecided.get(index, "local") == "local"


def _is_a_rings_wings(fit: Fit, index: int, counts: Sequence[float]) -> bool:
    """Whether a burst's cloud is a faint, broad skirt around a bright ring. Chandra's wings would make one."""
    own, others = fit.parameters.clouds[index], zip(fit.parameters.clouds, counts, strict=True)
    return isinstance(fit.model.source, Burst) and any(
        counts[index] < _MODEL_ERROR * bright
        and ring.log_thickness < own.log_thickness
        and abs(ring.log_distance - own.log_distance) < math.exp(own.log_thickness)
        for ring, bright in others
    )


def _is_smooth(selection: Selection, index: int) -> bool:
    fit = selection.fit
    if isinstance(fit.model.source, Burst) and fit.parameters.clouds[index].log_thickness < math.log(_NO_RING):
        return False
    low, high = selection.distance_of(index).quantiles(np.array([0.16, 0.84]))
    return bool((high - low) / 2 > _SMOOTH)


def _from_screens_alone(selection: Selection) -> float:
    """The echo's false-alarm probability."""
    log_false_alarm = min((selection.significance[index].log_false_alarm for index in selection.delayed), default=0.0)
    return math.exp(max(log_false_alarm, -LARGEST_EXPONENT))


def _with_patches_apart(dust: SelectedDust) -> SelectedDust:
    """A *patch* is seen on one side only, and is not seen to move. It is no sign of an echo.

    A lasting source's clouds have no ring, and are weighed against a nebula when they are chosen.
    """
    selection = dust.sky.selection
    fit = selection.fit
    if fit.model.persistent or not dust.sky.sectors:
        return dust
    undecided = []
    for index, (cloud, sectors) in enumerate(zip(fit.parameters.clouds, dust.sky.sectors, strict=True)):
        side = _only_side(sectors)
        if side is None or is_seen_to_grow(fit, cloud, selection.overdispersion):
            continue
        if _as_an_arc(fit, cloud, side) < _PLAINLY_AN_ARC:
            undecided.append(index)
    if not undecided:
        return dust
    selection = selection.doubting(undecided, "patch")
    return replace(dust, sky=replace(dust.sky, selection=selection), echo_false_alarm=_from_screens_alone(selection))


def _only_side(sectors: SectorValues) -> float | None:
    """The azimuth of a ring's bright side, if the rest of its circle is hardly seen, or is plainly without it."""
    if not len(sectors.azimuth):
        return None
    weight = sectors.brightness_error**-2.0
    sides = _near(sectors.azimuth, sectors.azimuth[:, None])
    best = int(np.argmax(sides @ (weight * sectors.brightness) / np.sqrt(sides @ weight)))
    (bright, bright_weight), (rest, rest_weight) = (
        (part @ (weight * sectors.brightness) / max(part @ weight, 1e-30), max(part @ weight, 1e-30))
        for part in (sides[best], ~sides[best])
    )
    is_seen = rest * math.sqrt(rest_weight) > _SIGMAS
    is_fainter = bright - rest > _SIGMAS * math.sqrt(1 / bright_weight + 1 / rest_weight)
    is_one_sided = not is_seen and (is_fainter or rest_weight < _LEAST_WEIGHT * bright_weight)
    return float(sectors.azimuth[best]) if is_one_sided else None


def _near(azimuth: Array, side: Array | float) -> Array:
    return np.cos(azimuth - side) > math.cos(_HALF_SIDE)


def _as_an_arc(fit: Fit, cloud: Cloud, side: float) -> float:
    """`arc_advantage` on that side, in the observation that has most of the ring."""
    cells = fit.model.cells
    ring = cloud_counts(fit.model, fit.parameters, cloud).sum(axis=(0, 1))
    number = int(np.argmax(np.bincount(cells.visit, ring.sum(axis=1))))
    visit, slices = cells.grid.visits[number], cells.visit == number
    sky = PolarMap.of([visit], polar_edges([visit]), cells.grid.holes)
    exposure = np.maximum(cells.exposure[:, slices].sum(axis=(0, 1)), 1e-300)
    own, total = (
        np.interp(sky.circles, cells.radius, counts[slices].sum(axis=0) / exposure)
        for counts in (ring, fit.likelihood.prediction.total.sum(axis=(0, 1)))
    )
    lit = _near((np.arange(FINEST_SECTORS)[:, None] + 0.5) * SECTOR, side) & (own > _RING_EDGE * own.max())
    return arc_advantage(sky, total - own, lit) if sky.exposure[lit].any() else 0.0
