"""Ways in which a search could settle on a wrong delay."""

import math
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.inference.thin_support import TRUTH, fitted
from tests.support import QUICK, simulated
from xscatter.inference.estimate import QUANTILES
from xscatter.inference.scan import estimator, windows
from xscatter.inference.scan.cells import COARSE, FINE, Extent, Window, lay_out
from xscatter.inference.scan.counting import BACKGROUND, STEADY
from xscatter.inference.scan.estimator import estimate
from xscatter.inference.scan.model import Model
from xscatter.inference.scan.posterior import Curve
from xscatter.inference.scan.problem import Problem
from xscatter.inference.scan.revision import with_narrow_rings
from xscatter.inference.scan.scan import Scan
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.process import Process
from xscatter.physics.geometry import DELAY_PER_PC

SEED = 0


@pytest.fixture(scope="module")
def halo():
    source = {"rate": 3, "energy_min": 1.5, "energy_max": 1.5}
    return simulated(QUICK | {"campaign.exposure": "100ks", "source": source}, seed=SEED)[1]


@pytest.mark.parametrize(("error", "least", "most"), [(1 / 27, 3, 27), (3, 1, 1)])
def test_the_halo_lengthens_only_a_time_scale_that_is_too_short(halo, monkeypatch, error, least, most):
    given = Process(amplitude=0.4, timescale=3e4, mean=math.log(3)).slower(error)
    monkeypatch.setattr(DelayData, "process", lambda self, width: given)
    found = fitted(halo)
    assert least <= round(found.details["variability_timescale_s"] / given.timescale) <= most
    assert found.best == pytest.approx(TRUTH, rel=0.05)


@dataclass
class Drawn:
    """Stands for the scan of a window, in which the log Bayes factor is a given function of ln α."""

    window: Window
    curve: Curve

    @property
    def trials(self):
        return {x: SimpleNamespace(log_bayes_factor=y) for x, y in zip(*vars(self.curve).values(), strict=True)}

    @property
    def best(self):
        return self.curve.log_alpha[np.argmax(self.curve.log_bayes_factor)]

    @property
    def log_bayes_factor(self):
        return self.curve.log_bayes_factor.max()


def searched(monkeypatch, height):
    """`height` takes ln α, the reach and the resolution. A delay's own reach is 1 / sqrt(α)."""

    def scan(problem, window, resolution, reach=None):
        log_alpha = np.linspace(window.low, window.high, 60)
        return Drawn(window, Curve(log_alpha, height(log_alpha, reach or window.alpha**-0.5, resolution)))

    monkeypatch.setattr(windows, "scan_window", scan)
    monkeypatch.setattr(windows, "_reach", lambda problem, scan, look_back: math.exp(-scan.best / 2))
    return windows.search(None, Window(-4, 4)).curve


def log_alphas(quantiles):
    return np.log(quantiles * DELAY_PER_PC)


def test_rival_peaks_are_weighed_on_the_same_photons(monkeypatch):
    """On any photons the longer delay is three times likelier, though the shorter would use more by itself."""

    def height(log_alpha, reach, resolution):
        peaks = np.logaddexp(-0.5 * ((log_alpha + 1) / 0.05) ** 2, math.log(3) - 0.5 * ((log_alpha - 1) / 0.05) ** 2)
        return np.maximum(60 + 10 * math.log(reach) + peaks, -2)

    posterior = searched(monkeypatch, height)
    assert [share for share, _ in posterior.solutions()] == pytest.approx([0.75, 0.25], abs=0.01)
    assert np.median(log_alphas(posterior.solutions()[0][1])) == pytest.approx(1, abs=0.01)
    assert log_alphas(np.interp([0.16, 0.84], QUANTILES, posterior.quantiles)) == pytest.approx([-1, 1], abs=0.06)


def test_a_peak_is_followed_past_what_the_coarse_grid_showed(monkeypatch):
    def height(log_alpha, reach, resolution):
        centre, width = (0.3, 0.2) if resolution is FINE else (0.0, 0.02)
        return np.maximum(60 - 0.5 * ((log_alpha - centre) / width) ** 2, -2)

    found = log_alphas(searched(monkeypatch, height).quantiles)
    assert (found.mean(), found.std()) == pytest.approx((0.3, 0.2), abs=0.01)


def test_the_floor_of_a_weak_peak_keeps_its_share_of_the_probability(monkeypatch):
    posterior = searched(monkeypatch, lambda x, *_: np.logaddexp(6 - 0.5 * (x / 0.05) ** 2, 0))
    peak = math.exp(6) * 0.05 * math.sqrt(2 * math.pi)
    assert np.mean(np.abs(log_alphas(posterior.quantiles)) > 0.25) == pytest.approx(7.5 / (8 + peak), abs=0.01)


@pytest.fixture(scope="module")
def calm():
    """A source that varies little, so that most of the evidence is in echoes of its unseen past."""
    return simulated({"campaign.exposure": "3Ms", "source.amplitude": 0.12}, preset="m31", seed=SEED)[1]


def test_a_weak_echo_is_given_photons_from_farther_out(monkeypatch):
    halo = simulated({"campaign.exposure": "3Ms"}, preset="m31", seed=SEED)[1]
    delays = 6e5 * DELAY_PER_PC, 1e6 * DELAY_PER_PC
    monkeypatch.setattr(windows, "_STRONG", math.inf)
    weak = estimate(DelayData(halo), *delays)
    monkeypatch.setattr(windows, "_STRONG", 0.0)
    strong = estimate(DelayData(halo), *delays)
    assert weak.details["radii_fitted_arcsec"][1] > 1.2 * strong.details["radii_fitted_arcsec"][1]


def test_a_first_pass_is_close_to_the_finished_curve(calm):
    """A first pass that favoured short delays would drop the truth before it was ever fitted well."""
    window = Window(math.log(5e5 * DELAY_PER_PC), math.log(1.1e6 * DELAY_PER_PC))
    data = DelayData(calm)
    first = Scan.first_pass(Model.on(lay_out(data, window, COARSE, reach=120.0), Problem.of(data, window)))
    rough, finished = first.curve.log_bayes_factor, first.polished().curve.log_bayes_factor
    assert np.median(np.abs(finished - rough)) < 1.5


def test_the_evidence_does_not_depend_on_how_much_background_is_called_steady_emission():
    campaign = {"exposure": "2Ms", "segment": "50ks", "gap": "5ks"}
    data = DelayData(simulated({"campaign": campaign}, preset="m31", seed=SEED)[1])
    window = Window(math.log(7e5 * DELAY_PER_PC), math.log(8e5 * DELAY_PER_PC))
    model = Model.on(lay_out(data, window, COARSE, reach=120.0), Problem.of(data, window))
    best, component = model.fit(window.alpha, model.start, 0.01), model.brightnesses.component
    background = model.total_counts(window.alpha, best.point)[BACKGROUND]

    def charge_with(share):
        """The steady emission is made flat, with this share of the background."""
        nuisance = best.point.nuisance.copy()
        nuisance[np.flatnonzero(component == BACKGROUND)] += math.log(1 - share)
        nuisance[np.flatnonzero(component == STEADY)] = math.log(
            share * background / model.cells.templates[STEADY].sum()
        )
        return model.evaluate(window.alpha, replace(best.point, nuisance=nuisance)).log_determinant / 2

    # Each of 40 visits would add ln(0.7 / 0.3), which is 34 in all.
    assert charge_with(0.3) == pytest.approx(charge_with(0.7), abs=5)


def test_the_edge_of_a_better_optimum_is_not_a_peak(calm):
    window = Window(math.log(4e5 * DELAY_PER_PC), math.log(1.2e6 * DELAY_PER_PC))
    data = DelayData(calm)
    scan = Scan.first_pass(Model.on(lay_out(data, window, COARSE, reach=120.0), Problem.of(data, window))).polished()
    honest = scan.refined().curve
    edge = scan.best + 0.01

    class Stuck(Scan):
        """Every new fit below the edge finds a poor optimum, as the old ones there did."""

        def _trial(self, log_alpha, tolerance=0.006):
            return lowered(log_alpha, super()._trial(log_alpha, tolerance))

    def lowered(log_alpha, trial):
        return replace(trial, log_bayes_factor=trial.log_bayes_factor - 30 * (log_alpha < edge))

    trials = {log_alpha: lowered(log_alpha, trial) for log_alpha, trial in scan.trials.items()}
    mended = Stuck(scan.model, scan.no_echo, trials).refined().curve
    assert np.interp(scan.best, mended.log_alpha, mended.log_bayes_factor) > honest.log_bayes_factor.max() - 2


def test_no_reach_takes_in_echoes_too_old_to_move(calm):
    data, alpha = DelayData(calm), 5e7 * DELAY_PER_PC
    assert alpha * Extent.of(data, alpha, reach=150.0).outer ** 2 < 12 * calm.good_times.span


def test_rings_of_uneven_dust_are_not_taken_for_a_slow_echo():
    changes = {"campaign.exposure": "3Ms", "screens.0.clumpiness": 0.7, "screens.0.clump_rings": True}
    halo = simulated(changes | {"source.amplitude": 0.5}, preset="m31", seed=SEED)[1]
    found = estimate(DelayData(halo), 5e5 * DELAY_PER_PC, 5e6 * DELAY_PER_PC)
    assert found.best == pytest.approx(7.7e5, rel=0.12)
    assert found.goodness["chi2"] < 1.3 * found.goodness["dof"]
    assert not found.warnings


def test_an_echo_too_slow_for_its_rings_is_weighed_again_in_narrow_ones(calm):
    data, window = DelayData(calm), Window(math.log(3e6 * DELAY_PER_PC), math.log(3.3e6 * DELAY_PER_PC))
    for look_back, is_slow in ((1.2, False), (10, True)):
        layout = lay_out(data, window, FINE, Extent.suiting(data, window.alpha, look_back))
        model = Model.on(layout, Problem.of(data, window))
        cells = model.fitted_cells(window.alpha, model.start)
        perfect = replace(cells, counts=cells.halo + cells.rest)
        scan = SimpleNamespace(model=model, log_bayes_factor=20.0, fitted_cells=lambda cells=perfect: cells)
        assert bool(with_narrow_rings(scan)) == is_slow


@pytest.mark.parametrize(("sigma", "reason"), [(0.2, ""), (0.5, "no one delay")])
def test_a_peak_too_broad_to_be_a_distance(monkeypatch, sigma, reason):
    monkeypatch.setattr(estimator, "unexplained", lambda *_: 0.0)
    log_alpha = np.linspace(-4, 4, 400)
    data = SimpleNamespace(variation_time=1.0)
    best = SimpleNamespace(log_bayes_factor=20.0, model=SimpleNamespace(problem=SimpleNamespace(data=data)))
    doubt = estimator._why_no_distance(
        Curve(log_alpha, 20 - 0.5 * (log_alpha / sigma) ** 2), best, None, Window(-4, 4), 1.0
    )
    assert reason in doubt
    assert bool(doubt) == bool(reason)
