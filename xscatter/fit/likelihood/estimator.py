"""The likelihood's verdict on a range of delays."""

from __future__ import annotations

import math

import numpy as np

from xscatter.fit.estimate import AT_EDGE, DETECTION_LEVEL, Estimate, too_weak
from xscatter.fit.goodness import goodness_of_fit, unexplained
from xscatter.fit.likelihood import windows
from xscatter.fit.likelihood.posterior import Posterior
from xscatter.fit.likelihood.scan import Scan
from xscatter.fit.likelihood.windows import Progress, Range
from xscatter.fit.search import DelayData
from xscatter.physics.geometry import DELAY_PER_PC
from xscatter.units import format_distance

_EDGE_DROP = 2.0
"""How far the log posterior must fall on both sides of a peak for it to count as one."""
_DECISIVE = 7.0
"""A lead in log evidence that settles a duel."""


def _search(data: DelayData, span: Range, progress: Progress | None) -> list[tuple[float, Scan]]:
    """The windows that hold the posterior, each with its peak's lead over the best, which comes first."""
    if span[1] - span[0] <= windows.ONE_WINDOW:
        only = windows.scan(data, span, fine=True)
        return [(0.0, only)] if only else []
    peaks = windows.candidates(data, span, progress)
    champion = windows.climb(data, peaks[0][1], span) if peaks else None
    rivals: list[tuple[float, Scan]] = []
    for last_round in (False, False, True):
        if champion is None:
            return []
        rivals = sorted(
            windows.challengers(data, champion, peaks, span, _DECISIVE), key=lambda pair: -pair[0]
        )
        if last_round or not rivals or rivals[0][0] <= 1:
            break
        champion = windows.climb(data, rivals[0][1].best, span)
    return [(0.0, champion), *rivals] if champion else []


def estimate(data: DelayData, low: float, high: float, progress: Progress | None = None) -> Estimate:
    """Search delay coefficients from `low` to `high`."""
    span = (math.log(low), math.log(high))
    found = _search(data, span, progress)
    if not found:
        return Estimate("no usable sky is left at the radii where these delays would show")
    top = found[0][1]
    model = top.model
    cells = model.fitted(math.exp(top.best), top.states[top.best])
    goodness, temperature = goodness_of_fit(cells, len(data.visits))
    warnings = []
    if temperature > 1:
        warnings.append(
            f"The model fits poorly (chi2/dof = {temperature:.2f}), so the intervals and the false-alarm probability "
            "were widened to match. Look at the residuals for a second screen, an unmasked source or pile-up."
        )
        top.refine(temperature)
    posterior = Posterior.joined(
        [(scan.curve(), top.height + lead - scan.height) for lead, scan in found], temperature
    )

    # Without a delay the Bayes factor averages 1, so it passes B with probability at most 1/B.
    log_bayes = posterior.log_mass - math.log(span[1] - span[0])
    false_alarm = math.exp(-min(max(log_bayes, 0), 690))
    reason = ""
    if false_alarm >= DETECTION_LEVEL:
        reason = too_weak(false_alarm)
    elif open_ends := [
        end
        for end in (min(top.scores), max(top.scores))
        if top.scores[end] > top.height - _EDGE_DROP * temperature
    ]:
        at_limit = any(math.isclose(end, limit, abs_tol=1e-9) for end in open_ends for limit in span)
        reason = (
            AT_EDGE if at_limit else "the halo varies, but no one delay fits it clearly better than the rest"
        )
    elif unexplained(cells, data.sharpness) > 0.7 * top.height:  # a side lobe would leave most of the signal
        reason, notes = _look_outside(data, top, span, temperature)
        warnings += notes
    details = {
        "log_bayes_factor": log_bayes, "halo_counts": float(cells.halo.sum()), "counts_fitted": float(cells.counts.sum()),
        "radii_fitted_arcsec": [float(model.layout.inner), float(model.layout.outer)],
        "ring_scatter": model.clumpiness, "blur_arcsec": data.blur,
        "variability_amplitude": model.process.amplitude, "variability_timescale_s": model.process.timescale,
        "monitor_scales": np.exp(top.states[top.best].border[model.prior.size + 1 :]).tolist(),
    }  # fmt: skip
    quantiles = posterior.quantiles
    return Estimate(
        reason, float(np.median(quantiles)), quantiles, false_alarm, np.exp(posterior.place) / DELAY_PER_PC,
        posterior.score, posterior.peaks(), goodness, details, tuple(warnings), cells,
    )  # fmt: skip


def _look_outside(data: DelayData, top: Scan, span: Range, temperature: float) -> tuple[str, list[str]]:
    """Look for a better delay outside the range, of which the peak inside may be a mere side lobe.

    If there is one, the peak must still stand once that other halo is in the model.
    """
    least, most = (math.log(side) for side in data.constrainable())
    peaks = sorted(
        windows.candidates(data, (least, span[0])) + windows.candidates(data, (span[1], most)), reverse=True
    )
    peaks = [peak for peak in peaks if not span[0] - 1e-9 <= peak[1] <= span[1] + 1e-9]
    rivals = windows.challengers(data, top, peaks, (least, most), -_DECISIVE * temperature)
    if not rivals:
        return "", []
    rival = max(rivals, key=lambda pair: pair[0])[1]
    where = format_distance(math.exp(rival.best) / DELAY_PER_PC)
    echo = rival.model.echo(math.exp(rival.best), rival.states[rival.best])
    again = windows.scan(data, (min(top.scores), max(top.scores)), fine=True, other=echo)
    if (
        again
        and abs(again.best - top.best) < 2 * top.model.layout.resolution
        and again.height > 10 + 0.05 * rival.height
    ):
        return "", [
            f"A stronger screen lies outside the range, near an effective distance of {where}. This peak stands "
            "with that screen in the model, but the interval does not allow for it."
        ]
    return f"a far better fit lies outside the range searched, near an effective distance of {where}", []
