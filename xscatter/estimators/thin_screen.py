"""When the scan over the delay is the solver for a cloud's distance, and what the model is then.

The scan has far finer cells than the general solver, and follows a posterior with any number of peaks, but it can take
only one thin, face-on screen. So it proposes such a screen, and gives its distance's posterior. Whichever solver gives
that, the model is then fitted in the general one, and everything else in a result is read from that one fit.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from xscatter.estimators.azimuth import across_the_sky
from xscatter.estimators.candidates import cloud_giving
from xscatter.estimators.clouds import Selection, Selector, Significance
from xscatter.estimators.missed_flares import with_missed_flares
from xscatter.estimators.repeated import with_repeated_scattering
from xscatter.estimators.sightline import SelectedDust, echo_false_alarm, search_clouds
from xscatter.inference.estimate import DETECTION_LEVEL, Estimate, scan_within_reach
from xscatter.inference.goodness import POOR_FIT
from xscatter.inference.optimise import Fit, maximise, with_repeats_renewed
from xscatter.inference.scan import estimator
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.parameters import Parameters
from xscatter.likelihood.setup import Assumed, curve_model
from xscatter.likelihood.source import LatentCurve
from xscatter.models.dust import GALAXY
from xscatter.physics.geometry import DELAY_PER_PC, effective_distance

_BEYOND_THE_HAZE = effective_distance(0.974 * GALAXY, GALAXY)
"""In pc. All but 2.6% of the haze has a smaller effective distance, so nothing else can pass for a screen beyond it."""
_CLEAR_ECHO = 1e-12
"""With an echo this sure, the search for clouds would not have missed a thin screen that made it."""
_CLEAR_CLOUD = 1e-5
"""A cloud's false-alarm probability. With none this sure, the scan is asked for its proposal."""
_THIN = 0.015
"""A thickness, in ln(distance), that the general solver's cells cannot tell from none."""
_RESOLVED = 0.45
"""The error of ln(thickness) below which a cloud's depth is measured."""
_MAY_BE_RESOLVED = 0.7
"""The same within the Galaxy, where clouds are often deep and a sign of it should be heeded."""
_NEEDED = 3.0
"""The log evidence that makes haze needed."""
_FAR_BEHIND = 10.0
"""A ratio of distances beyond which a source might as well be at infinity."""
_START_SHARE = 0.05
"""Of all the counts: the least with which a proposed screen starts."""
_NEARLY_THERE = 20.0
"""In log posterior. The joint maximum is not the goal, so a fit from the scan's light curve need only come near it."""
_SAME_PEAK = 0.15
"""In ln(effective distance). The two solvers' cells differ, so their peaks for one screen do a little."""


def select_dust(
    data: DelayData, assumed: Assumed, selector: Selector, asked: tuple[float, float], *, may_scan: bool
) -> SelectedDust:
    """The dust before a source whose light curve is fitted. `asked` is the range of effective distance in pc.

    The scan and the search for clouds differ in what they are quick and sure at, so the order in which they are tried
    depends on the data. The model that they fill in is the same.
    """
    scan = cache(lambda: scan_delay(data, asked, selector))

    def described(selection: Selection, notes: tuple[str, ...] = ()) -> SelectedDust:
        sky = across_the_sky(data, selection, selector, data.centre_error)
        return SelectedDust(selection, sky, echo_false_alarm(selection), notes)

    only_far = asked[0] > _BEYOND_THE_HAZE
    if may_scan and (only_far or _may_echo_from_afar(data, assumed, asked)):
        is_far = only_far or _finds_a_far_screen(scan())
        if is_far and scan().goodness.get("p_value", 1.0) > POOR_FIT:
            worthwhile = min(len(scan().details.get("band_dividers_kev", ())) + 1, data.most_bands)
            far = _as_scanned(curve_model(data.with_most_bands(worthwhile), assumed)[0], scan())
            return described(with_repeated_scattering(data, far, selector))

    once, notes = search_clouds(data, assumed, replace(selector, provisional=True))
    dust = described(with_missed_flares(with_repeated_scattering(data, once, selector), selector), notes)
    selection, false_alarm = dust.plain, dust.echo_false_alarm
    if not may_scan:
        return dust
    # The scan's wings do not measure a saturated source, so it would take their light for that of very near dust.
    if data.source_is_saturated and not (_is_far(selection.fit) and _finds_a_far_screen(scan())):
        return dust
    is_plain = dust.sky.selection is selection and not selection.has_undelayed and is_one_thin_screen(selection)
    # It would do the same with a grating's copies of the halo, so there it may only sharpen a screen that was found.
    if selection.fit.model.dispersion and not (is_plain and not scan().reason and _is_at_peak(selection.fit, scan())):
        return dust
    if is_plain:
        solved = _solved_by(scan(), selection)
        if solved.fit is selection.fit:
            return SelectedDust(solved, replace(dust.sky, selection=solved), min(false_alarm, scan().false_alarm))
        return described(solved)
    if not _may_hide_a_thin_screen(selection, false_alarm, dust.notes):
        return dust
    if false_alarm >= DETECTION_LEVEL or (not scan().reason and is_better_as_scanned(selection, scan(), false_alarm)):
        return described(_solved_by(scan(), selection))
    return dust


def scan_delay(data: DelayData, asked: tuple[float, float], selector: Selector) -> Estimate:
    return scan_within_reach(data, asked, partial(estimator.estimate, data, progress=selector.progress))


def _finds_a_far_screen(scan: Estimate) -> bool:
    return not scan.reason and (scan.likeliest or 0.0) > _BEYOND_THE_HAZE


def _is_far(fit: Fit) -> bool:
    """Whether it has just one cloud, which is beyond the haze."""
    return [cloud.log_distance > math.log(_BEYOND_THE_HAZE) for cloud in fit.parameters.clouds] == [True]


def _may_echo_from_afar(data: DelayData, assumed: Assumed, asked: tuple[float, float]) -> bool:
    """Whether another galaxy's dust may be what echoes. Before a source in our own, it cannot be."""
    if (assumed.source_distance or math.inf) < _BEYOND_THE_HAZE:
        return False
    least, most = data.constrainable()
    low, high = max(least, _BEYOND_THE_HAZE * DELAY_PER_PC), min(most, asked[1] * DELAY_PER_PC)
    return low < high and estimator.may_echo(data, low, high)


def _may_hide_a_thin_screen(selection: Selection, false_alarm: float, notes: tuple[str, ...]) -> bool:
    """A faint one can be left in the haze, or be taken for marginal clouds on either side of it."""
    if selection.delayed:
        return all(selection.significance[one].log_false_alarm > math.log(_CLEAR_CLOUD) for one in selection.delayed)
    return false_alarm > _CLEAR_ECHO or bool(notes)


def is_one_thin_screen(selection: Selection) -> bool:
    """Whether there is one face-on cloud with no depth to speak of, and no haze that could be mistaken for it."""
    fit = selection.fit
    if len(fit.parameters.clouds) != 1 or len(fit.parameters.clouds[0].tilt) or has_depth(fit, 0):
        return False
    if _is_far(fit):  # the scan's foreground stands for haze
        return True
    return _without_haze(fit.model, fit.parameters).log_evidence > selection.log_evidence - _NEEDED


def has_depth(fit: Fit, index: int) -> bool:
    cloud = fit.parameters.clouds[index]
    resolved = _RESOLVED if cloud.log_distance > math.log(_FAR_BEHIND * GALAXY) else _MAY_BE_RESOLVED
    return bool(fit.errors.clouds[index].log_thickness < resolved and cloud.log_thickness > math.log(_THIN))


def _without_haze(model: BinnedModel, start: Parameters) -> Fit:
    return with_repeats_renewed(maximise(model, replace(start, haze=np.zeros(0))))


def is_better_as_scanned(selection: Selection, scan: Estimate, false_alarm: float) -> bool:
    """Whether the scan's screen should take the place of dust whose echo has this false-alarm probability.

    The general cells are too coarse for a screen beyond the Galaxy, so that one stands if its echo is the surer.
    """
    hazy, effective = selection.fit, scan.likeliest or 0.0
    if any(has_depth(hazy, index) for index in range(len(hazy.parameters.clouds))):
        return False  # however faint, such a cloud must keep the wider errors that go with its depth
    if scan.false_alarm < false_alarm and effective > _FAR_BEHIND * GALAXY:
        return True
    counts = max(hazy.likelihood.prediction.echo.sum(), _START_SHARE * hazy.model.cells.counts.sum())
    alone = _without_haze(hazy.model, _with_screen(hazy.model, hazy.parameters, effective, counts))
    # Finding the screen's distance was paid for in the scan, so it is not charged again here.
    found = math.log(np.ptp(hazy.model.log_range) / alone.errors.clouds[0].log_distance)
    return alone.log_evidence + min(found, _NEEDED) >= selection.log_evidence


def _solved_by(scan: Estimate, selection: Selection) -> Selection:
    """With the scan as its solver. If the scan's screen is not the selection's one cloud, it takes the dust's place."""
    fit = selection.fit
    if scan.reason:
        return replace(selection, scan=scan, follow=False)
    if len(fit.parameters.clouds) == 1 and _is_at_peak(fit, scan):
        return replace(selection, scan=scan, significance=(_significance(scan),))
    return _as_scanned(fit.model, scan, fit.parameters)


def _is_at_peak(fit: Fit, scan: Estimate) -> bool:
    return abs(fit.parameters.clouds[0].log_distance - math.log(scan.likeliest or 0.0)) < _SAME_PEAK


def _significance(scan: Estimate) -> Significance:
    return Significance(-math.log(scan.false_alarm), gain=float(scan.profile.max()), searched=False)


def _as_scanned(model: BinnedModel, scan: Estimate, start: Parameters | None = None) -> Selection:
    """The general fit of what the scan found: its screen, or else haze alone."""
    if scan.reason:
        fit = maximise(model, model.start())
        return Selection(fit, fit.log_evidence, significance=(), overdispersion=1.0, runner_up=None, scan=scan)
    assert isinstance(model.source, LatentCurve) and scan.light_curve and scan.cells and scan.likeliest
    time, log_rate = scan.light_curve
    nodes = model.source.nodes
    log_rate = log_rate - np.log(model.source.repeating.mean(time, np.gradient(time)))
    unseen = (nodes < time[0]) | (nodes > time[-1])
    start = replace(start or model.start(), haze=np.zeros(0))
    start = replace(start, log_rate=np.where(unseen, start.log_rate, np.interp(nodes, time, log_rate)))
    start = _with_screen(model, start, scan.likeliest, float(scan.cells.halo.sum()))
    fit = with_repeats_renewed(maximise(model, start, _NEARLY_THERE), _NEARLY_THERE).marginal_maximum
    if not _is_at_peak(fit, scan):  # the screen is too faint for these cells to hold it in place
        held = fit.prior.with_fixed(start.slots.clouds[0].log_distance, math.log(scan.likeliest))
        fit = replace(maximise(fit.model, start, prior=held).marginal_maximum, prior=fit.prior)
    return Selection(fit, fit.log_evidence, (_significance(scan),), overdispersion=1.0, runner_up=None, scan=scan)


def _with_screen(model: BinnedModel, start: Parameters, effective: float, counts: float) -> Parameters:
    """With one thin screen, at this effective distance and with this many counts, in place of any clouds."""
    if len(start.log_source_distance) and effective > GALAXY:
        start = replace(start, log_source_distance=np.log([_FAR_BEHIND * effective]))
    return start.with_clouds(cloud_giving(model, start, math.log(effective), _THIN, counts))
