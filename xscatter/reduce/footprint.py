"""Which sky the chips covered, and how exposure falls off inside their dithered edges."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from xscatter.data.missions import WIDE_DITHER_FROM
from xscatter.data.observation import ANY_CHIP, Events, Observation
from xscatter.data.selection import Selection, Term
from xscatter.data.shapes import Polygon
from xscatter.errors import InputError
from xscatter.units import Array

_TURNS = np.linspace(0, 2 * np.pi, 64, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])
_RAMP_SAMPLE = 20_000
_DECISIVE = 8.0
"""Log-likelihood by which the events must prefer another dither span to the mission's usual one."""


@dataclass(frozen=True, eq=False)
class Footprint:
    """Convex outlines of the sky that each chip ever touched."""

    chips: tuple[tuple[int, Polygon], ...]
    ramp: float = 0.0
    """Pixels over which exposure rises inside an outline: the dither's peak-to-peak span."""

    @property
    def selection(self) -> Selection:
        return Selection(tuple(Term((outline,)) for _, outline in self.chips))

    def depths(self, x: Array, y: Array) -> Array:
        """How far inside each chip the points are: shape (chips, points)."""
        return np.array([outline.depth(x, y) for _, outline in self.chips])

    def shares(self, x: Array, y: Array) -> Array:
        """Fraction of the time that each point was on each chip: shape (chips, points)."""
        shares = _ramp(self.depths(x, y), self.ramp)
        return shares / np.maximum(shares.sum(axis=0), 1)


def _ramp(depth: Array, span: float) -> Array:
    """The share of a sinusoidal dither for which a point `depth` inside the outline is on the chip."""
    return np.arccos(np.clip(1 - 2 * depth / span, -1, 1)) / np.pi if span else (depth >= 0) * 1.0


def from_fov(observation: Observation) -> Footprint:
    """The fov1 file's outlines, for the chips that have good time."""
    chips = []
    for chip, region in observation.fov.items():
        for shape in region.on(observation.grid).shapes():
            points = np.concatenate(shape.outlines() or [np.zeros((0, 2))])
            if not len(points):
                raise InputError(f"{region.name}: a chip outline is not on the sky of {observation.name}.")
            if chip < ANY_CHIP or len(observation.chip_times(chip)):
                chips.append((max(chip, ANY_CHIP), _hull(points)))
    if not chips:
        raise InputError(
            f"The fov file of {observation.name} outlines none of its chips. Give the right one."
        )
    return Footprint(tuple(chips))


def _hull(points: Array) -> Polygon:
    """The convex hull, by Andrew's monotone chain."""

    def side(ordered: list[list[float]]) -> list[list[float]]:
        chain: list[list[float]] = []
        for x, y in ordered:
            while len(chain) > 1:
                (x1, y1), (x2, y2) = chain[-2:]
                if (x2 - x1) * (y - y1) > (y2 - y1) * (x - x1):
                    break
                chain.pop()
            chain.append([x, y])
        return chain[:-1]

    ordered = sorted(points.tolist())
    return Polygon(*np.transpose(side(ordered) + side(ordered[::-1])))


class FieldSurvey:
    """Collects, a chunk at a time, the outermost events of each chip and a thin sample of the rest."""

    def __init__(self, observation: Observation) -> None:
        self._observation = observation
        self._extremes: dict[int, list[Array]] = {}
        self._counts: dict[int, int] = {}
        self._sample: list[Array] = []
        self._stride = 1

    def add(self, events: Events) -> None:
        points = np.column_stack([events.x, events.y]).astype(float)
        self._sample.append(points[:: self._stride].copy())
        while sum(map(len, self._sample)) > 2 * _RAMP_SAMPLE:
            self._sample, self._stride = [part[::2] for part in self._sample], 2 * self._stride
        if self._observation.fov:
            return
        for chip in [ANY_CHIP] if events.chip is None else np.unique(events.chip).tolist():
            own = points if events.chip is None else points[events.chip == chip]
            if len(own):
                self._extremes.setdefault(chip, []).append(own[np.argmax(_DIRECTIONS @ own.T, axis=1)])
                self._counts[chip] = self._counts.get(chip, 0) + len(own)

    @property
    def sample(self) -> Array:
        return np.concatenate(self._sample or [np.zeros((0, 2))])

    def footprint(self) -> Footprint:
        """From the fov1 file or else the events' own extent, with the dither ramp that they show."""
        chips = from_fov(self._observation).chips if self._observation.fov else self._estimated()
        return Footprint(chips, self._dither(Footprint(chips)) if chips else 0.0)

    def _estimated(self) -> tuple[tuple[int, Polygon], ...]:
        chips = []
        for chip, parts in self._extremes.items():
            points = np.concatenate(parts)
            x, y = points[np.argmax(_DIRECTIONS @ points.T, axis=1)].T
            area = np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)) / 2
            if area > 0:
                # The outermost events fall short of the true edge by a fraction of their spacing.
                margin = 0.35 * math.sqrt(area / self._counts[chip])
                chips.append((chip, _hull(np.column_stack([x, y]) + margin * _DIRECTIONS)))
        return tuple(chips)

    def _dither(self, footprint: Footprint) -> float:
        """Observers can change or stop the dither, so the events near the outline choose its span."""
        observation = self._observation
        spans = [span / observation.grid.scale for span in observation.mission.dithers]
        if not spans or observation.exposure_map is not None:
            return 0.0
        usual = spans[-1] if observation.any_good_time.start[0] > WIDE_DITHER_FROM else spans[0]
        sample = self.sample
        depths = footprint.depths(sample[:, 0], sample[:, 1])
        depth = depths.max(axis=0)[np.sum(depths > -usual, axis=0) == 1]
        edges = np.linspace(0, min(1.25 * spans[-1], 0.9 * depth.max(initial=0)), 17)
        if edges[-1] <= 0:
            return usual
        counts, middle = np.histogram(depth, edges)[0], (edges[1:] + edges[:-1]) / 2
        lengths = [np.hypot(*np.diff(o.outlines()[0], axis=0).T).sum() for _, o in footprint.chips]
        strip = np.maximum(np.mean(lengths) - 8 * middle, 1)

        def likelihood(span: float) -> float:
            share = strip * _ramp(middle, span)
            return float(counts @ np.log(share / share.sum())) + (_DECISIVE if span == usual else 0)

        return max([0.0, *spans], key=likelihood)
