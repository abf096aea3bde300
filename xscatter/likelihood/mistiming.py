"""How far an outburst's flares may be from where a monitor's points put them. The likelihood does not know this."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xscatter.likelihood.monitors import Record
from xscatter.likelihood.nodes import nearest_node, node_widths
from xscatter.units import Array

OLDEST_OUTBURST = 10.0
"""Outbursts this many times older than the one that matters have faint echoes, and need few nodes."""
_LONGEST_GAP = 5.0
"""In a monitor's usual steps. A flare that is further than this into a gap is no part of the one beside the gap."""
_YOUNGEST_FLARE = 0.5
"""In ages of the outburst. A younger point counts as this old, since the echo of a lingering tail sets no distance."""


class Mistiming(NamedTuple):
    """Each is one sigma, as a fraction of the light's age, and so in ln(effective distance)."""

    each: float = 0.0
    """Of a typical flare. It blurs the rings."""
    mean: float = 0.0
    """Of all the flares together. It moves every cloud alike."""


def mistiming(outburst: Record, nodes: Array, emitted: float, usual_age: float) -> Mistiming:
    """A brief flare may lie anywhere in the stretch that its point stands for, gaps included, or that its node does.

    The outburst's light left at about the time `emitted`, which was `usual_age` before the observations.
    """
    if not outburst.flares_briefly:
        error = outburst.cadence / math.sqrt(12) / usual_age
        return Mistiming(each=error, mean=error)
    time = outburst.curve.time
    node = nearest_node(nodes, time)
    beside_points = np.minimum(np.gradient(time), _LONGEST_GAP * outburst.cadence)
    age = np.maximum(emitted + usual_age - time, _YOUNGEST_FLARE * usual_age)
    error = np.maximum(beside_points, node_widths(nodes)[node]) / age / math.sqrt(12)
    echo = outburst.fluence / age
    echo *= age < OLDEST_OUTBURST * usual_age  # an old outburst has few nodes, and its echo sets no distance

    # A ring lies on the other flares' light, so its weight in a distance goes as the square of its own.
    weight = echo**2 + 1e-300
    pull = np.bincount(node, error * weight / weight.sum(), len(nodes))
    same_flare = np.exp(-np.abs(nodes[:, None] - nodes) / outburst.variation_time)
    return Mistiming(
        each=math.sqrt(np.average(error**2, weights=echo + 1e-300)), mean=math.sqrt(pull @ same_flare @ pull)
    )
