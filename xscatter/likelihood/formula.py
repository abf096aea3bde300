"""A source whose rate is a formula. Every mean rate is a difference of its fluence, so no flare can slip through."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from xscatter.likelihood.cells import Cells
from xscatter.likelihood.dust import Delays
from xscatter.likelihood.mistiming import Mistiming
from xscatter.likelihood.nodes import interpolation
from xscatter.likelihood.parameters import Parameters
from xscatter.likelihood.source import Burst, LatentCurve, MonitorPoints, OwnCounts, Stretches, about_pivot_delay
from xscatter.likelihood.varying import Varying
from xscatter.units import Array

_STEPS_PER_NODE = 16
"""The formula is evaluated this many times more finely than a fitted light curve."""
_AROUND_A_BURST = np.geomspace(1e-8, 3, 1500)
"""Or at these times before and after a burst, in units of its greatest age."""
_WITHIN_SLICE = (np.arange(8) + 0.5) / 8 - 0.5
_LATEST_LIGHT, _EARLIEST_LIGHT = 1e-3, 3.0
"""The delays that are followed, in units of a burst's least and greatest age."""
_BRIEFEST = 0.01
"""In seconds. A point with no width is averaged over this."""
_FAINTEST = 1e-12
"""In count/s. It keeps the likelihood of the source's own counts finite while the formula is dark."""


@dataclass(frozen=True, eq=False)
class FormulaCurve:
    varying: Varying
    time: Array
    """The formula is evaluated between these."""
    delays: Delays
    transfer: Any
    """Sparse. From the fluence at `time` to the mean rate one bin of delay before each slice."""
    measured: Any
    """Sparse. From that fluence to what each of `own` and `monitors` sees, in turn. These stand for its nodes."""
    own: OwnCounts
    monitors: tuple[MonitorPoints, ...]
    log_square_ratio: Array
    pivot: float
    growth: float
    mistiming: ClassVar = Mistiming()
    """A formula says where between a monitor's points a flare fell."""

    @classmethod
    def in_place_of(cls, source: Burst | LatentCurve, cells: Cells, varying: Varying) -> FormulaCurve:
        """In the same cells and with the same data, so that the two sources' evidences can be compared."""
        if isinstance(source, LatentCurve):
            nodes, delays, log_square_ratio = source.nodes, source.delays, source.log_square_ratio
            steps = np.arange(_STEPS_PER_NODE * (len(nodes) - 1) + 1) / _STEPS_PER_NODE
            time = np.interp(steps, np.arange(len(nodes)), nodes)
            measured, own, monitors = _as_measured(source, time)
        else:
            delays = _delays_around(source)
            log_square_ratio = about_pivot_delay(cells, delays, source.pivot)
            offsets = _AROUND_A_BURST * source.delays.longest.max()
            time = np.unique(source.time + np.concatenate([-offsets, offsets]))
            measured = sparse.csr_array((0, len(time)))
            own, monitors = OwnCounts(counts=np.zeros(0), exposure=np.zeros((0, 0))), ()
        arrival = cells.time[:, None, None] + cells.length[:, None, None] * _WITHIN_SLICE
        row = np.arange(len(cells.time) * len(delays.shortest)).reshape(len(cells.time), -1, 1)
        weight = 1 / (len(_WITHIN_SLICE) * (delays.longest - delays.shortest)[:, None])
        later, earlier = (
            interpolation(time, arrival - delay[:, None], row, weight, row.size)
            for delay in (delays.shortest, delays.longest)
        )
        return cls(
            varying=varying,
            time=time,
            delays=delays,
            transfer=later - earlier,
            measured=measured,
            own=own,
            monitors=monitors,
            log_square_ratio=log_square_ratio,
            pivot=source.pivot,
            growth=source.growth,
        )

    def _fluence(self, own: Array) -> Array:
        middle = (self.time[1:] + self.time[:-1]) / 2
        rate = self.varying.call(own, "rate", middle, shape=middle.shape, unit="1 / s")
        return np.append(0, np.cumsum(rate * np.diff(self.time)))

    def history_at(self, own: Array) -> Array:
        return np.maximum(self.transfer @ self._fluence(own), 0).reshape(-1, len(self.delays.shortest))

    def history(self, parameters: Parameters, band: int) -> Array:
        """The source's mean rate one bin of delay (columns) before each slice (rows). It is the same in every band."""
        return self.history_at(parameters.own)

    def node_rates_at(self, own: Array) -> Array:
        return np.maximum(self.measured @ self._fluence(own), 0) + _FAINTEST

    def node_rates(self, parameters: Parameters) -> Array:
        return self.node_rates_at(parameters.own)

    def residuals(self, own: Array) -> Array:
        """Of any measurements that the part brings with it."""
        return self.varying.call(own, "residuals", shape=(), least=-np.finfo(float).max).ravel()


def _as_measured(source: LatentCurve, time: Array) -> tuple[Any, OwnCounts, tuple[MonitorPoints, ...]]:
    """The same measurements, of the formula itself. The nodes would smooth it, and multiply it by any period found."""

    def from_fluence(seen: Stretches | None, rows: int) -> Any:
        assert seen is not None
        length = np.maximum(seen.length, _BRIEFEST)
        later, earlier = (
            interpolation(time, seen.middle + side * length, seen.row, seen.weight / length, rows)
            for side in (0.5, -0.5)
        )
        return later - earlier

    blocks = [from_fluence(source.own.stretches, len(source.own.counts))]
    blocks += [from_fluence(monitor.stretches, len(monitor.rate)) for monitor in source.monitors]
    ends = np.cumsum([block.shape[0] for block in blocks])
    own, *others = np.split(np.eye(ends[-1]), ends[:-1])
    monitors = (replace(monitor, weights=rows) for monitor, rows in zip(source.monitors, others, strict=True))
    return sparse.vstack(blocks, format="csr"), replace(source.own, exposure=own), tuple(monitors)


def _delays_around(burst: Burst) -> Delays:
    """The burst's own bins, so that a brief flash gives its rings exactly, and ever wider ones for later light."""
    lit = burst.rate > 0
    shortest, longest = np.log(burst.delays.shortest[lit]), np.log(burst.delays.longest[lit])
    step = float(np.median(longest - shortest))
    own = np.unique(np.concatenate([shortest, longest, [shortest.min() + math.log(_LATEST_LIGHT)]]))[::-1]
    doubling = step * (2.0 ** np.arange(1, 30) - 1)
    edges = [*(own[0] + doubling[doubling < math.log(_EARLIEST_LIGHT)][::-1]), own[0]]
    for edge in own[1:]:
        edges += [filler for filler in edges[-1] - doubling if filler > edge + step]
        if edges[-1] - edge > step / 10:
            edges.append(edge)
    seconds = np.exp(edges[::-1])
    return Delays(shortest=seconds[:-1], longest=seconds[1:], smear=np.zeros(len(seconds) - 1))
