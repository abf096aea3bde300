"""The times at which a light curve is fitted, and the bins of delay that link them to the cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from xscatter.data.goodtimes import GoodTimes
from xscatter.likelihood.cells import Cells
from xscatter.likelihood.dust import Delays
from xscatter.likelihood.period import Period
from xscatter.units import Array

MOST_NODES = 400
"""The solver's time grows as their square."""
_QUIET_GROWTH = 0.4
"""Where the source was off, or too long ago to show, each node is this share of its age from the next."""
_DELAYS_PER_NODE = 2.0
_COARSEST_DELAY_STEP = 0.4
"""In ln(delay), for delays too short or too long for the light curve to tell apart."""
_SHORT_DELAY_STEP = 0.15
"""In ln(delay), for delays from a tenth of a node's step up. Coarser bins would round those delays."""
_SLICE_POINTS, _DELAY_POINTS = 4, 2
_PHASES = 256


@dataclass(frozen=True, eq=False)
class Repeating:
    """A coherent period's factor on the rate. It is known at all times, so the nodes need not follow it."""

    period: float
    origin: float
    integral: Array
    """Of the factor over one cycle, at even steps of phase."""

    @classmethod
    def of(cls, period: Period | None, power: float = 1.0) -> Repeating:
        """For a band that follows the whole rate to this `power`."""
        if period is None:
            return cls(period=math.inf, origin=0.0, integral=np.zeros(0))
        factor = np.exp(power * period.at(period.origin + period.period * _even(_PHASES), 0.0))
        return cls(period=period.period, origin=period.origin, integral=np.append(0, np.cumsum(factor)) / _PHASES)

    def mean(self, time: Array, width: Array) -> Array:
        """Over bins of this width."""
        if math.isinf(self.period):
            return np.ones(np.shape(time))
        half = np.maximum(width / self.period, 1e-6) / 2
        cycles, phase = np.divmod((time - self.origin) / self.period + np.multiply.outer([-1, 1], half + 0 * time), 1)
        before, after = cycles * self.integral[-1] + np.interp(phase * _PHASES, np.arange(_PHASES + 1), self.integral)
        return (after - before) / (2 * half)


@dataclass(frozen=True, eq=False)
class Timing:
    """How finely the source's past can be seen."""

    step: float
    """In seconds, at best."""
    resolution: float
    """One annulus mixes delays over this share of their length."""
    observed: GoodTimes
    active: GoodTimes
    """When the source's changes matter."""
    longest_delay: float
    nodes_per_resolution: float

    def nodes(self) -> Array:
        """Stepping back from the end, nodes spread out as the time until anyone was looking grows."""
        time = float(self.observed.stop[-1])
        nodes = [time]
        while time > self.observed.start[0] - self.longest_delay and len(nodes) <= 2 * MOST_NODES:
            following = np.searchsorted(self.observed.stop, time)
            age = max(self.observed.start[following] - time, 0.0)
            if self.active.contains(np.array([time - self.step / 2]))[0]:
                step = min(self.resolution / self.nodes_per_resolution, _QUIET_GROWTH) * age
                step = min(step, _until_stop(self.observed, time))
            else:
                step = _QUIET_GROWTH * max(age, self.observed.stop[following] - self.observed.start[following])
                step = min(step, _until_stop(self.observed, time), _until_stop(self.active, time))
            time -= max(step, self.step)
            nodes.append(time)
        return np.array(nodes[::-1])

    def delays(self, shortest: float) -> Delays:
        oldest_active = self.observed.stop[-1] - self.active.start[0]
        edges = [min(shortest, self.step / 100)]
        while (delay := edges[-1]) < self.longest_delay:
            if delay < self.step / 10 or delay > oldest_active:
                step = _COARSEST_DELAY_STEP * delay
            else:
                node_step = max(self.step, self.resolution / self.nodes_per_resolution * delay)
                step = min(node_step / _DELAYS_PER_NODE, _SHORT_DELAY_STEP * delay)
            edges.append(delay + step)
        return Delays(shortest=np.array(edges[:-1]), longest=np.array(edges[1:]), smear=np.zeros(len(edges) - 1))


def _until_stop(times: GoodTimes, time: float) -> float:
    """Seconds back from `time` to the last end of an interval."""
    earlier = times.stop[times.stop < time - 1e-3]
    return time - earlier[-1] if len(earlier) else math.inf


def node_widths(nodes: Array) -> Array:
    return np.gradient(nodes)


def nearest_node(nodes: Array, time: Array) -> Array:
    return np.searchsorted((nodes[1:] + nodes[:-1]) / 2, time)


def interpolation(nodes: Array, time: Array, row: Array, weight: Array, rows: int) -> Any:
    """A sparse matrix that sums, into each `row`, the weighted rate at its times. The ends hold beyond the nodes."""
    time, row, weight = (np.ravel(part) for part in np.broadcast_arrays(time, row, weight))
    position = np.interp(time, nodes, np.arange(len(nodes)))
    left = np.minimum(position.astype(int), len(nodes) - 2)
    values = np.concatenate([weight * (left + 1 - position), weight * (position - left)])
    return sparse.csr_array((values, (np.tile(row, 2), np.concatenate([left, left + 1]))), shape=(rows, len(nodes)))


@dataclass(frozen=True, eq=False)
class Transfer:
    """How the rates at the nodes light the slices. The matrices are sparse."""

    delayed: Any
    """Each node's weight in the mean rate one bin of delay before a slice: (slices x delays, nodes)."""
    undelayed: Any
    """The same with no delay: (slices, nodes)."""

    @classmethod
    def of(cls, nodes: Array, cells: Cells, delays: Delays, repeating: Repeating) -> Transfer:
        none = Delays(shortest=np.zeros(1), longest=np.zeros(1), smear=np.zeros(1))
        return cls(
            delayed=transfer_matrix(nodes, cells, delays, repeating),
            undelayed=transfer_matrix(nodes, cells, none, repeating).tocoo(),
        )

    @cached_property
    def by_node(self) -> Any:
        """`delayed` rearranged as (nodes x slices, delays), for the derivatives by the nodes."""
        entries, (slices, nodes) = self.delayed.tocoo(), self.undelayed.shape
        delays = self.delayed.shape[0] // slices
        row, delay = np.divmod(entries.row, delays)
        place = (entries.col.astype(np.int64) * slices + row, delay)
        return sparse.csr_array((entries.data.astype(np.float32), place), shape=(nodes * slices, delays))

    @cached_property
    def nodes_seen(self) -> Array:
        """How many nodes, the first, can light each slice. Later ones are in its future."""
        nodes = self.undelayed.shape[1]
        is_seen = np.diff(self.by_node.indptr).reshape(nodes, -1) > 0
        is_seen[self.undelayed.col, self.undelayed.row] = True
        return np.max(is_seen * np.arange(1, nodes + 1)[:, None], axis=0)


def transfer_matrix(nodes: Array, cells: Cells, delays: Delays, repeating: Repeating) -> Any:
    """Each node's weight in the rate averaged over a slice and a bin of delay: (slices x delays, nodes)."""
    arrival = cells.time[:, None] + np.outer(cells.length, _even(_SLICE_POINTS) - 0.5)
    delay = delays.shortest[:, None] + np.outer(delays.longest - delays.shortest, _even(_DELAY_POINTS))
    emitted = arrival[:, None, :, None] - delay[None, :, None, :]
    row = np.arange(len(arrival) * len(delay)).reshape(len(arrival), len(delay), 1, 1)
    width = np.hypot.outer(cells.length / _SLICE_POINTS, (delays.longest - delays.shortest) / _DELAY_POINTS)
    weight = repeating.mean(emitted, width[:, :, None, None]) / (_SLICE_POINTS * _DELAY_POINTS)
    return interpolation(nodes, emitted, row, weight, row.size)


def _even(count: int) -> Array:
    return (np.arange(count) + 0.5) / count
