"""How well a Poisson model of radius and time fits."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from xscatter.fit.estimate import FittedCells
from xscatter.units import Array

_POOR_FIT = 1e-3


def goodness_of_fit(cells: FittedCells, parameters: int) -> tuple[dict[str, float], float]:
    """Pearson's χ² on coarse cells, and the factor by which the errors must grow if it is poor."""
    mean, tests = cells.halo + cells.rest, []
    for rings, times in ((24, 24), (8, 8)):
        shrink = min(1.0, math.sqrt(mean.sum() / (20 * rings * times)))
        rings, times = max(int(rings * shrink), 2), max(int(times * shrink), 2)
        index = _equal_groups(cells.angle_squared, mean, rings) * times + _equal_groups(cells.time, mean, times)
        seen, expected = np.bincount(index, cells.counts), np.bincount(index, mean)
        used = expected > 0
        statistic = float(np.sum((seen - expected)[used] ** 2 / expected[used]))
        freedom = max(int(used.sum()) - rings - min(parameters, times), 1)
        tests.append({"chi2": statistic, "dof": freedom, "p_value": float(special.chdtrc(freedom, statistic))})
    poor = [test["chi2"] / test["dof"] for test in tests if test["p_value"] < _POOR_FIT]
    return min(tests, key=lambda test: test["p_value"]) if poor else tests[0], max([1.0, *poor])


def _equal_groups(value: Array, weight: Array, count: int) -> Array:
    """Group numbers that split `value` into runs of about equal weight."""
    fine = ((value - value.min()) * (2000 / max(np.ptp(value), 1e-30))).astype(int)
    total = np.cumsum(np.bincount(fine, weight))
    return np.minimum((total / total[-1] * count).astype(int), count - 1)[fine]
