"""Shapes in sky pixels. Edges count as inside, as they do in CIAO."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Protocol

import numpy as np

from xscatter.units import Array

Bounds = tuple[float, float, float, float]
"""Least x, greatest x, least y, greatest y."""

_FAR = 1e7
EVERYWHERE: Bounds = (-math.inf, math.inf, -math.inf, math.inf)


class Shape(Protocol):
    def bounds(self) -> Bounds: ...

    def contains(self, x: Array, y: Array) -> Array: ...

    def outlines(self) -> list[Array]:
        """Polylines, each of shape (n, 2), that cover the shape's boundary."""
        ...


@dataclass(frozen=True)
class Field:
    """The whole plane."""

    def bounds(self) -> Bounds:
        return EVERYWHERE

    def contains(self, x: Array, y: Array) -> Array:
        return np.ones(np.shape(x), dtype=bool)

    def outlines(self) -> list[Array]:
        return []


@dataclass(frozen=True)
class Figure:
    """An ellipse or a box, with an optional hole of the same kind and an optional range of angles.

    This covers circles, annuli, pies and DS9's pandas. Sizes are half-widths along the figure's own
    axes, which are turned by `angle` degrees; `wedge` is measured from the first axis.
    """

    kind: Literal["ellipse", "box"]
    x: float
    y: float
    outer: tuple[float, float]
    inner: tuple[float, float] = (0.0, 0.0)
    angle: float = 0.0
    wedge: tuple[float, float] | None = None

    def bounds(self) -> Bounds:
        cos, sin = (abs(value) for value in self._turn())
        a, b = (min(size, _FAR) * (1 + 1e-9) for size in self.outer)
        wide, tall = a * cos + b * sin, a * sin + b * cos
        return self.x - wide, self.x + wide, self.y - tall, self.y + tall

    def _turn(self) -> tuple[float, float]:
        return math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))

    def _level(self, along: Array, across: Array, size: tuple[float, float]) -> Array:
        if self.kind == "box":
            return np.maximum(np.abs(along) / size[0], np.abs(across) / size[1])
        return (along / size[0]) ** 2 + (across / size[1]) ** 2

    def contains(self, x: Array, y: Array) -> Array:
        if min(self.outer) <= 0:
            return np.zeros(np.shape(x), dtype=bool)
        cos, sin = self._turn()
        dx, dy = np.asarray(x, dtype=float) - self.x, np.asarray(y, dtype=float) - self.y
        along, across = (dx * cos + dy * sin, dy * cos - dx * sin) if self.angle else (dx, dy)
        inside = self._level(along, across, self.outer) <= 1 + 1e-12
        if min(self.inner) > 0:
            inside &= self._level(along, across, self.inner) >= 1 - 1e-12
        if self.wedge:
            first, last = self.wedge
            sweep = (last - first) % 360 or 360
            inside &= (np.degrees(np.arctan2(across, along)) - first) % 360 <= sweep
        return inside

    def outlines(self) -> list[Array]:
        lines = [self._rim(size) for size in (self.outer, self.inner) if 0 < min(size) < _FAR]
        for side in np.radians(self.wedge or ()):
            reach = min(math.hypot(*self.outer), _FAR)
            lines.append(np.array([[0, 0], [reach * math.cos(side), reach * math.sin(side)]]))
        cos, sin = self._turn()
        return [line @ [[cos, sin], [-sin, cos]] + [self.x, self.y] for line in lines]

    def _rim(self, size: tuple[float, float]) -> Array:
        if self.kind == "box":
            return np.array([[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]]) * size
        return _unit_circle(sides=int(min(max(24 * math.sqrt(max(size)), 48), 2048))) * size


@lru_cache
def _unit_circle(sides: int) -> Array:
    """As a closed polygon of the same area."""
    turn = np.linspace(0, 2 * np.pi, sides + 1)
    equal_area = math.sqrt(turn[1] / math.sin(turn[1]))
    return equal_area * np.column_stack([np.cos(turn), np.sin(turn)])


@dataclass(frozen=True, eq=False)
class Polygon:
    """Closes itself; where it crosses itself, the even-odd rule decides."""

    x: Array
    y: Array

    def bounds(self) -> Bounds:
        return float(self.x.min()), float(self.x.max()), float(self.y.min()), float(self.y.max())

    def _sides(self) -> list[tuple[float, float, float, float]]:
        sides = np.column_stack([self.x, self.y, np.roll(self.x, -1), np.roll(self.y, -1)]).tolist()
        return [(x1, y1, x2, y2) for x1, y1, x2, y2 in sides if (x1, y1) != (x2, y2)]

    def contains(self, x: Array, y: Array) -> Array:
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        inside, on_edge = np.zeros(x.shape, dtype=bool), np.zeros(x.shape, dtype=bool)
        for x1, y1, x2, y2 in self._sides():
            left = (x2 - x1) * (y - y1) - (y2 - y1) * (x - x1)
            inside ^= ((y1 > y) != (y2 > y)) & (left > 0 if y2 > y1 else left < 0)
            if not left.all():
                on_edge |= (left == 0) & ((x - x1) * (x - x2) + (y - y1) * (y - y2) <= 0)
        return inside | on_edge

    def depths(self, x: Array, y: Array) -> Array:
        """Distance inside a convex outline such as a chip's, negative outside: shape (2, points).

        The rows are from the sides that run along the longest one, and from those that run across it.
        """
        sides = np.array(self._sides())
        steps = sides[:, 2:] - sides[:, :2]
        lengths = np.hypot(*steps.T)
        across = np.abs(steps @ steps[lengths.argmax()]) < lengths * lengths.max() * math.sqrt(0.5)
        way = math.copysign(1.0, np.sum(self.x * np.roll(self.y, -1) - self.y * np.roll(self.x, -1)))
        depths = np.full((2, len(x)), np.inf)
        for (x1, y1, x2, y2), length, row in zip(sides, way * lengths, across.astype(int), strict=True):
            a, b = (y1 - y2) / length, (x2 - x1) / length
            np.minimum(depths[row], a * x + b * y - (a * x1 + b * y1), out=depths[row])
        return depths

    def outlines(self) -> list[Array]:
        return [np.column_stack([np.append(self.x, self.x[0]), np.append(self.y, self.y[0])])]
