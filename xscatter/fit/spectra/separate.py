"""Each screen's own counts in every channel, where its ring overlaps others.

A screen's region is the cells in which it stands out, so the region moves with the ring. In each narrow range of
energy, the brightness of every kind of light is fitted to all the cells. What the others then put in the region is the
screen's background. No spectrum is assumed for any of them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xscatter.fit.spectra.cameras import CameraData
from xscatter.fit.spectra.grains import GrainTable
from xscatter.fit.spectra.light import Light
from xscatter.inference.solution import Solution
from xscatter.likelihood.scattering import LOG_ANGLES
from xscatter.units import Array

_GROUP_WIDTH = math.log(2) / 4
"""In ln(energy). A halo's shape changes little across it."""
_HAZE_ZONES = 3
"""The haze is free in this many overlapping ranges of angle, so that what lies under a ring is measured near it."""
_FAINTEST_SIGMAS = 2.0
"""Light whose counts are fewer than this many sigma of the whole field's is taken with the background."""
_ROUNDS = 25
_STEADYING = 0.1
"""The share of the cells' weights that comes from all energies together. It keeps them finite with few photons."""
_LEAST_VARIANCE = 0.01
"""Of a background, as a share of that of the counts in the region."""
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class ScreenCounts:
    """One screen as one camera saw it, in each channel of the camera's RMF."""

    region: Array
    """Which of the light's cells it is counted in."""
    counts: Array
    background: Array
    """The counts of all other light in the region."""
    background_error: Array
    """Added in quadrature to the Poisson error of `counts`, it gives the error of their difference."""


def separate(solution: Solution, light: Light, camera: CameraData, clouds: Sequence[int]) -> list[ScreenCounts]:
    """For each of these clouds of the fit."""
    own = light.of_slices(camera.slices) & (light.exposure > 0)
    regions = np.array([_region(light.dust[cloud].counts * own, light.total) for cloud in clouds])
    channels = camera.rmf.matrix.shape[1]
    background, variance = np.zeros((2, len(clouds), channels))
    # Outside the band no photon was kept. So large an error stops a fit that overlooks their QUALITY from using them.
    variance[:, ~np.isin(np.arange(channels), camera.channels)] = len(camera.photon_cell) + 1

    groups = camera.groups(_GROUP_WIDTH)
    group_of = np.searchsorted(groups, camera.photon_channel, side="right") - 1
    colours = _colours(solution, light, camera, groups, group_of)
    place = np.cumsum(own) - 1
    in_region = regions[:, own].astype(float)
    for group in range(len(groups) - 1):
        cell, channel = place[camera.photon_cell[group_of == group]], camera.photon_channel[group_of == group]
        if not len(cell):
            variance[:, groups[group] : groups[group + 1]] = 1 / (groups[group + 1] - groups[group])
            continue
        shapes = _shapes(light, colours[group], own)
        expected = _expected(shapes, cell, light.total[own])
        weights = np.linalg.pinv((shapes / expected) @ shapes.T, rcond=1e-10, hermitian=True) @ (shapes / expected)
        others = in_region @ shapes.T
        others[np.arange(len(clouds)), clouds] = 0
        per_photon = others @ weights
        in_counts = in_region @ expected
        excess = np.maximum((in_region - per_photon) ** 2 @ expected - in_counts, _LEAST_VARIANCE * in_counts)
        background += [np.bincount(channel, row[cell], channels) for row in per_photon]
        spread = np.bincount(channel, minlength=channels).astype(float)
        spread[groups[group] : groups[group + 1]] += 1  # an empty channel has an error too
        variance += np.outer(excess, spread / spread.sum())
    return [
        ScreenCounts(
            region=region,
            counts=np.bincount(camera.photon_channel[region[camera.photon_cell]], minlength=channels),
            background=background[index],
            background_error=np.sqrt(variance[index]),
        )
        for index, region in enumerate(regions)
    ]


def _region(counts: Array, total: Array) -> Array:
    """The cells that give these counts the best signal to noise."""
    order = np.argsort(-counts / (total + _TINY), kind="stable")
    last = int(np.argmax(np.cumsum(counts[order]) / np.sqrt(np.cumsum(total[order]) + _TINY)))
    region = np.zeros(len(counts), bool)
    region[order[: last + 1]] = True
    return region & (counts > 0)


def _colours(solution: Solution, light: Light, camera: CameraData, groups: Array, group_of: Array) -> Array:
    """The share of the echo that falls in each group (rows), at each scattering angle."""
    edges = camera.rmf.channel_edges[groups]
    depth = GrainTable.of(solution, (edges[1:] + edges[:-1]) / 2).at()
    by_angle = sum(part.by_angle(part.counts * light.of_slices(camera.slices))[0] for part in light.dust)
    in_group = np.bincount(group_of, (light.echo / (light.total + _TINY))[camera.photon_cell], len(depth)) + 1e-3
    for _ in range(_ROUNDS):
        depth = depth / depth.sum(axis=0)
        depth *= (in_group / (depth @ by_angle + _TINY))[:, None]
    return depth / depth.sum(axis=0)


def _shapes(light: Light, colour: Array, own: Array) -> Array:
    """How each kind of light (rows) is shared among the camera's cells, at one energy. The clouds come first."""
    clouds = len(light.fit.parameters.clouds)
    dust = [(part.counts * np.interp(part.log_angle, LOG_ANGLES, colour))[own] for part in light.dust]
    faintest = _FAINTEST_SIGMAS * math.sqrt(light.total[own].sum())
    rows, rest = dust[:clouds], light.background[own] + _TINY
    for haze, counts in zip(light.dust[clouds:], dust[clouds:], strict=True):
        if haze.counts[own].sum() < faintest:
            rest = rest + haze.counts[own]
            continue
        log_angle = haze.log_angle[own]
        middle = np.average(log_angle, weights=haze.counts[own])
        width = math.sqrt(np.average((log_angle - middle) ** 2, weights=haze.counts[own])) + 1e-6
        knots = middle + width * np.linspace(-1.5, 1.5, _HAZE_ZONES)
        rows += [counts * np.interp(log_angle, knots, peak) for peak in np.eye(_HAZE_ZONES)]
    for other in (light.glow[own], light.wings[own], light.extended[own]):
        if other.sum() < faintest:
            rest = rest + other
        else:
            rows.append(other)
    shapes = np.array([*rows, rest])
    return shapes / (shapes.sum(axis=1, keepdims=True) + _TINY)


def _expected(shapes: Array, cell: Array, all_energies: Array) -> Array:
    """The counts in each cell, with the brightness of each shape fitted to the photons in these cells."""
    filled, counts = np.unique(cell, return_counts=True)
    seen = shapes[:, filled]
    brightness = np.full(len(shapes), len(cell) / len(shapes))
    for _ in range(_ROUNDS):
        brightness *= seen @ (counts / (brightness @ seen + _TINY))
    even = len(cell) * all_energies / all_energies.sum()
    return (1 - _STEADYING) * (brightness @ shapes) + _STEADYING * even + _TINY
