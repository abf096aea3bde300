"""Upper limits against distance, as a result gives them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xscatter.cores import with_one_blas_thread
from xscatter.data.halo import BinnedHalo
from xscatter.errors import usual_float_errors
from xscatter.estimators.columns import ENERGY
from xscatter.estimators.limits import CountLimits, count_limits
from xscatter.estimators.profile import reference_parameters, sensitivity
from xscatter.fit.distances import Sightline
from xscatter.fit.quantiles import finite
from xscatter.inference.optimise import Fit
from xscatter.inference.spectrum import depth_at
from xscatter.inference.stack import Stack
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.instrument import Blur
from xscatter.likelihood.parameters import Parameters
from xscatter.text import counted
from xscatter.units import Array, format_distance

Row = Mapping[str, Any]
COLUMNS = ("distance_pc", "effective_distance_pc", "counts", "optical_depth_1kev")
_DEEPEST = 10.0
"""An optical depth at 1 keV. A limit above it excludes no real cloud, and the echo no longer grows with the depth."""
_LEAST_FITTED = 1e-4
"""The share of a ring that is taken to have been fitted, where its middle lay wholly in sky that was cut."""
_MOSTLY_HIDDEN = 0.05
"""The limits end where no more of a ring than this leaves the source. Its wings, which no fit has, then outshine it."""
_CORE_EDGES = (0.03, 1.0, 16)
"""The first, the last and the number, in units of the source's aperture. The first holds 0.1% of its area."""
_MOST_LINES = 7
_FEWEST_ROWS = 4


@dataclass(frozen=True, eq=False)
class ScreenLimits:
    """They are worked out when first asked for, so trials and null tests do not pay for them."""

    fit: Fit
    overdispersion: float
    halo: BinnedHalo
    within: tuple[float, float]
    """The ln(effective distance) that was asked about."""
    to_dust: Sightline
    reference: BinnedModel | None
    """The model whose columns are A_V, if the light that reached the dust is known."""

    @cached_property
    @usual_float_errors
    @with_one_blas_thread
    def rows(self) -> tuple[Row, ...]:
        limits = count_limits(self.fit, self.overdispersion, self.within)
        effective = np.exp(limits.log_distance)
        if not len(effective):
            return ()
        share = self._share_fitted(limits)
        columns = (self.to_dust.distance(effective), effective, limits.counts / share, self._depths(limits))
        rows = np.transpose(columns)[: np.flatnonzero(share > _MOSTLY_HIDDEN).max(initial=-1) + 1]
        return tuple(dict(zip(COLUMNS, map(finite, row), strict=True)) for row in rows.tolist())

    def _share_fitted(self, limits: CountLimits) -> Array:
        """Of an even screen's counts. The rest fall under the source, or wherever else the fit did not look."""
        model, parameters = self.fit.model, replace(self.fit.parameters, patchiness=np.zeros(0))
        fitted = _per_column(model, parameters, limits)
        everywhere = _per_column(_uncut(model, self.halo), parameters, limits)
        return _least_nearby(fitted / (everywhere + 1e-100)).clip(_LEAST_FITTED, 1)

    def _depths(self, limits: CountLimits) -> Array:
        if self.reference is None:
            return np.full(len(limits.counts), math.nan)
        parameters = reference_parameters(self.fit.parameters)
        fewest = _least_nearby(_per_column(self.reference, parameters, limits))
        depth = limits.counts / np.maximum(fewest, 1e-30) * depth_at(self.reference, parameters, ENERGY)
        return np.where(depth < _DEEPEST, depth, math.nan)


def _least_nearby(values: Array) -> Array:
    """Of each trial and its two neighbours, since a ring at the edge of what was fitted fades between them."""
    padded = np.pad(values, 1, mode="edge")
    return np.min([padded[:-2], padded[1:-1], padded[2:]], axis=0)


def _per_column(model: BinnedModel, parameters: Parameters, limits: CountLimits) -> Array:
    """The counts from a unit column at each trial's distance."""
    edges = np.append(limits.log_distance - limits.step / 2, limits.log_distance[-1] + limits.step[-1] / 2)
    return Stack.of(model, edges)(sensitivity(model, parameters) * model.geometry.delay_span[:, None]) / np.diff(edges)


def _uncut(model: BinnedModel, halo: BinnedHalo) -> BinnedModel:
    """For its echo alone: from the source outward, and before flares, compact sources and foreign light were cut."""
    cells, by_name = model.cells, {visit.name: visit for visit in halo.visits}
    core = cells.edges[0] * np.geomspace(*_CORE_EDGES)
    exposure = np.zeros((1, len(cells.time), len(core) - 1 + len(cells.radius)))
    for index, visit in enumerate(cells.grid.visits):
        own, uncut = cells.visit == index, by_name[visit.name]
        outside = uncut.exposure(cells.edges, *uncut.halo_times.knots[[0, -1], None]).sum(axis=(0, 2))
        inside = np.diff(core**2) * np.max(outside / np.diff(cells.edges**2))
        seconds = cells.exposure[:, own].sum(axis=(0, 2))
        exposure[0, own] = np.outer(seconds / max(seconds.sum(), 1e-300), np.append(inside, outside))
    cells = replace(cells, grid=replace(cells.grid, edges=np.append(core[:-1], cells.edges)), exposure=exposure)
    return replace(model, cells=cells, blur=Blur.of(cells), dispersion=None).with_source(model.source)


def limits_table(rows: Sequence[Row]) -> Any:
    from astropy.table import Table

    columns = {name: np.array([row[name] for row in rows], dtype=float) for name in COLUMNS}
    return Table(columns, units={name: "pc" for name in COLUMNS if name.endswith("_pc")})


def limit_facts(rows: Sequence[Row]) -> list[tuple[str, str]]:
    """The weakest limit in each decade of distance, or in each few, for people."""
    if not rows:
        return []
    decade = np.floor(np.log10([row["distance_pc"] for row in rows]))
    if len(rows) > 2 * _FEWEST_ROWS:  # the ends of the range may barely reach into a decade
        decade = decade.clip(decade[_FEWEST_ROWS], decade[-1 - _FEWEST_ROWS])
    group = (decade - decade[0]) // math.ceil((np.ptp(decade) + 1) / _MOST_LINES)
    lines: list[tuple[str, str]] = []
    for number in np.unique(group):
        own = [row for row, its in zip(rows, group, strict=True) if its == number]
        near, far = (format_distance(row["distance_pc"], row["distance_pc"]) for row in (own[0], own[-1]))
        weakest = math.ceil(max(row["counts"] for row in own))
        said = f"{near} to {far}: a thin screen has under {counted(weakest, 'count')}"
        depths = [row["optical_depth_1kev"] for row in own]
        if None not in depths:
            said += f", and an optical depth under {max(depths):.2g} at 1 keV"
        lines.append(("" if lines else "95% limits", said))
    return lines
