"""The search over delays, and the verdict on it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from xscatter.fit.estimate import AT_EDGE, DETECTION_LEVEL, QUANTILES, Estimate, FittedCells, too_weak
from xscatter.fit.likelihood.cells import Layout, NoCells
from xscatter.fit.likelihood.model import Echo, Model
from xscatter.fit.likelihood.scan import Scan
from xscatter.fit.search import DelayData
from xscatter.physics.geometry import DELAY_PER_PC
from xscatter.units import Array, format_distance

_ONE_WINDOW = math.log(2.2)
_FINE_WINDOW = math.log(1.6)
_SURVEY_WINDOW = math.log(3.0)
_MOST_FINE_WINDOWS = 6
_POOR_FIT = 1e-3
_EDGE_DROP = 2.0
"""How far the log posterior must fall at both ends of the range for a peak to be inside it."""

Progress = Callable[[int, int], None]


def _scan(data: DelayData, low: float, high: float, *, fine: bool, other: Echo | None = None) -> list[Scan]:
    """One window from ln α `low` to `high`; none if its annuli are all masked."""
    try:
        scan = Scan(Model(Layout(data, math.exp(low), math.exp(high), fine=fine), other))
    except NoCells:
        return []
    if fine:
        scan.tune()
        scan.refine()
    return [scan]


def _survey(data: DelayData, low: float, high: float, progress: Progress | None = None) -> list[Scan]:
    edges = np.linspace(low, high, math.ceil((high - low) / _SURVEY_WINDOW) + 1) if high > low + 0.05 else []
    scans = []
    for index in range(len(edges) - 1):
        scans += _scan(data, edges[index], edges[index + 1], fine=False)
        if progress:
            progress(index + 1, len(edges))
    return scans


def _outside(scans: list[Scan], fine: list[Scan]) -> tuple[Array, Array]:
    """The points of `scans` that no fine window covers."""
    place, score = (np.concatenate(side) for side in zip(*(s.points() for s in scans), (np.zeros(0),) * 2, strict=True))
    for window in fine:
        keep = (place < min(window.scores) - 1e-9) | (place > max(window.scores) + 1e-9)
        place, score = place[keep], score[keep]
    return place, score


def _follow_up(data: DelayData, survey: list[Scan], low: float, high: float) -> list[Scan]:
    """Fine windows around the survey's best point, and around any other that could rival it."""
    fine: list[Scan] = []
    top = max((max(scan.scores.values()) for scan in survey), default=0.0)
    while len(fine) < _MOST_FINE_WINDOWS:
        place, score = _outside(survey, fine)
        if not len(place) or (fine and score.max() < max(0.75 * top - 8, 3)):
            break
        centre = place[score.argmax()]
        first = max([low, centre - _FINE_WINDOW / 2, *(max(s.scores) for s in fine if max(s.scores) < centre)])
        last = min([high, centre + _FINE_WINDOW / 2, *(min(s.scores) for s in fine if min(s.scores) > centre)])
        found = _scan(data, first, last, fine=True)
        if not found:
            break
        fine += found
    return fine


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


@dataclass(frozen=True, eq=False)
class _Posterior:
    """A prior flat in ln α, times the Bayes factor."""

    place: Array
    score: Array

    @property
    def _cumulative(self) -> Array:
        density = np.exp(self.score - self.score.max())
        return np.append(0, np.cumsum(np.diff(self.place) * (density[1:] + density[:-1]) / 2))

    @property
    def log_mass(self) -> float:
        return float(self.score.max() + np.log(max(self._cumulative[-1], 1e-300)))

    @property
    def quantiles(self) -> Array:
        """Of the effective distance."""
        return np.exp(np.interp(QUANTILES * self._cumulative[-1], self._cumulative, self.place)) / DELAY_PER_PC

    def peaks(self) -> tuple[tuple[float, Array], ...]:
        """Parts with over 1% of the probability, split where it dips 50-fold on both sides."""
        cuts, top, bottom = [0], self.score[0], 0
        for index, score in enumerate(self.score):
            if self.score[bottom] < min(top, score) - 4:
                cuts.append(bottom)
                top, bottom = score, index
            elif score > top or score < self.score[bottom]:
                top, bottom = max(top, score), index
        spans = zip(cuts, [*cuts[1:], len(self.score) - 1], strict=True)
        parts = [_Posterior(self.place[a : b + 1], self.score[a : b + 1]) for a, b in spans if b > a]
        shares = [(math.exp(part.log_mass - self.log_mass), part) for part in parts]
        return tuple((share, part.quantiles) for share, part in sorted(shares, key=lambda p: -p[0]) if share > 0.01)


def estimate(data: DelayData, low: float, high: float, progress: Progress | None = None) -> Estimate:
    """Search delay coefficients from `low` to `high`."""
    low, high = math.log(low), math.log(high)
    survey = [] if high - low <= _ONE_WINDOW else _survey(data, low, high, progress)
    fine = _follow_up(data, survey, low, high) if survey else _scan(data, low, high, fine=True)
    if not fine:
        return Estimate("no usable sky is left at the radii where these delays would show")
    top = max(fine, key=lambda scan: scan.scores[scan.best])
    model, alpha = top.model, math.exp(top.best)
    cells = model.fitted(alpha, top.states[top.best])
    goodness, temperature = goodness_of_fit(cells, len(data.visits))
    warnings = []
    if temperature > 1:
        warnings.append(
            f"The model fits poorly (chi2/dof = {temperature:.2f}), so the intervals and the false-alarm probability "
            "were widened to match. Look at the residuals for a second screen, an unmasked source or pile-up."
        )
        for scan in fine:
            scan.refine(temperature)
    parts = [scan.curve() for scan in fine] + [_outside(survey, fine)]
    place, score = (np.concatenate(side) for side in zip(*parts, strict=True))
    order = np.argsort(place, kind="stable")
    posterior = _Posterior(place[order], score[order] / temperature)

    # Without a delay the Bayes factor averages 1, so it passes B with probability at most 1/B.
    log_bayes = posterior.log_mass - math.log(high - low)
    false_alarm = math.exp(-min(max(log_bayes, 0), 690))
    reason = ""
    if false_alarm >= DETECTION_LEVEL:
        reason = too_weak(false_alarm)
    elif max(posterior.score[0], posterior.score[-1]) > posterior.score.max() - _EDGE_DROP:
        reason = AT_EDGE
    else:
        reason, notes = _check_for_rivals(data, top, (low, high), temperature)
        warnings += notes
    process, total = model.process, float(np.sum(cells.halo + cells.rest))
    details = {
        "log_bayes_factor": log_bayes, "halo_counts": float(cells.halo.sum()), "counts_fitted": total,
        "radii_fitted_arcsec": [float(model.layout.inner), float(model.layout.outer)],
        "ring_scatter": model.clumpiness, "blur_arcsec": data.blur,
        "variability_amplitude": process.amplitude, "variability_timescale_s": process.timescale,
        "monitor_scales": np.exp(top.states[top.best].border[model.prior.size + 1 :]).tolist(),
    }  # fmt: skip
    quantiles = posterior.quantiles
    return Estimate(
        reason, float(np.median(quantiles)), quantiles, false_alarm, np.exp(posterior.place) / DELAY_PER_PC,
        posterior.score, posterior.peaks(), goodness, details, tuple(warnings), cells,
    )  # fmt: skip


def _check_for_rivals(
    data: DelayData, top: Scan, searched: tuple[float, float], temperature: float
) -> tuple[str, list[str]]:
    """Look for a better delay outside the range, of which the peak inside may be a mere side lobe.

    If there is one, the peak must still stand once that other halo is in the model.
    """
    least, most = (math.log(side) for side in data.constrainable())
    outside = _survey(data, least, searched[0]) + _survey(data, searched[1], most)
    rival = max(outside, key=lambda scan: scan.scores[scan.best], default=None)
    if rival is None or rival.scores[rival.best] < top.scores[top.best] + 5 * temperature:
        return "", []
    window = _scan(data, rival.best - _FINE_WINDOW / 2, rival.best + _FINE_WINDOW / 2, fine=True)
    rival = window[0] if window else rival
    where = format_distance(math.exp(rival.best) / DELAY_PER_PC)
    echo = rival.model.echo(math.exp(rival.best), rival.states[rival.best])
    again = _scan(data, math.log(top.model.layout.low), math.log(top.model.layout.high), fine=True, other=echo)[0]
    agrees = abs(again.best - top.best) < 2 * top.model.layout.resolution
    if agrees and again.scores[again.best] > 10 + 0.02 * rival.scores[rival.best]:
        return "", [
            f"A stronger screen lies outside the range, near an effective distance of {where}. This peak stands "
            "with that screen in the model, but the interval does not allow for it."
        ]
    return f"a far better fit lies outside the range searched, near an effective distance of {where}", []
