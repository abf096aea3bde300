"""`predict` against the formula, and the fast code and every derivative against `predict`."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from tests.likelihood.test_dispersion import THROUGH_HETG
from tests.support import delay, in_small_grids, simulated
from xscatter.cores import using_cores
from xscatter.data.dustprofile import DustProfile
from xscatter.inference.optimise import Fit, maximise
from xscatter.likelihood import elementary
from xscatter.likelihood.binned_model import BinnedModel
from xscatter.likelihood.cells import count_cells
from xscatter.likelihood.determinant import gradient_of_determinant
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.jacobian import Jacobian, linearise, log_likelihood
from xscatter.likelihood.overlaps import _exact_overlap, _is_narrow, _narrow_overlap
from xscatter.likelihood.parameters import Cloud, SteadyRing, flattened
from xscatter.likelihood.predict import predict
from xscatter.likelihood.response import fast_prediction
from xscatter.likelihood.setup import Assumed, burst_cells, burst_model, curve_model, in_sectors
from xscatter.models import EvenHaze, MappedHaze
from xscatter.physics.dust import AnalyticDust


@pytest.fixture(scope="module")
def lasting():
    """A hardening source with a monitor, in bands, whose distance is free."""
    changes = {"campaign.exposure": "8ks", "monitor": {"before": "40ks", "cadence": "1ks", "offset": 0.01}}
    simulation, halo = simulated(changes, "arms")
    return curve_model(DelayData(halo, [simulation.monitor], bands=2), Assumed(None))[0]


@pytest.fixture(scope="module")
def grating():
    """Two observations through HETG, in two sectors."""
    data = DelayData(simulated(THROUGH_HETG, "arms")[1])
    with in_small_grids():
        model = curve_model(data, Assumed(8000.0))[0]
    return in_sectors(data, model, count_cells(replace(model.cells.grid, sectors=2, bands=data.one_band)), 0.1)


@pytest.fixture(scope="module")
def burst():
    """Two energy bands, a King PSF and eight sectors."""
    simulation, halo = simulated({"bursts.0.counts": 6e5, "campaign.exposure": "2ks"}, "tilted", radii=[40, 300])
    data = DelayData(halo, bands=2)
    cells = count_cells(replace(burst_cells(data, simulation.burst_time, (0, 0)).grid, sectors=8))
    return burst_model(data, cells, Assumed(5000.0), simulation.burst_time, duration=200.0)


def somewhere(model, seed=0):
    """Parameters with every part present and none at a special value."""
    rng, start, sectors = np.random.default_rng(seed), model.start(), model.cells.grid.sectors > 1
    shape = {"tilt": np.zeros(2 * sectors), "pattern": np.zeros(4 * sectors)}
    clouds = [Cloud(math.log(d), math.log(s), model.log_column, **shape) for d, s in ((620, 0.01), (900, 0.2))]
    ring = SteadyRing(math.log(70), math.log(6), np.full(len(start.colour), -13.0))
    start = replace(start, steady_rings=(ring,), haze_pattern=np.zeros(4 * sectors)).with_clouds(*clouds)
    start = replace(start, log_column_scale=np.full(int(bool(model.repeats)), model.log_column_scale))
    nudge = rng.normal(0, 0.1, len(start.vector))
    nudge[[cloud.log_distance for cloud in start.slots.clouds]] /= 30
    for cloud in start.slots.clouds:
        nudge[cloud.tilt] /= 10
    return start.with_vector(start.vector + nudge)


@pytest.fixture(params=["lasting", "burst", "grating", "even", "mapped", "lasting, repeated", "burst, repeated"])
def model(request):
    if request.param.endswith("repeated"):
        once = request.getfixturevalue(request.param.split(",")[0])
        deep = replace(once, log_column_scale=1.0 - once.log_column)
        elsewhere = somewhere(deep)
        return deep.repeating_about(replace(elsewhere, phase=elsewhere.phase + 0.1, haze=elsewhere.haze - 0.5))
    if request.param in ("lasting", "burst", "grating"):
        return request.getfixturevalue(request.param)
    distance = np.linspace(0, 4000, 400)
    column = special.ndtr((distance - 2000) / 300) + distance / 4000
    profile = DustProfile(distance, column - column[0], "map")
    haze = EvenHaze(path=None) if request.param == "even" else MappedHaze(profile=profile, scatter=0.05)
    return replace(request.getfixturevalue("lasting"), haze=haze)


def test_the_loops_own_exp_and_log_are_numpys():
    exponents = np.append(np.linspace(-700, 700, 2001), np.linspace(-1, 1, 401))
    assert [elementary.exp(x) for x in exponents] == pytest.approx(np.exp(exponents), rel=2e-11, abs=0)
    assert [elementary.log(x) for x in np.exp(exponents)] == pytest.approx(exponents, abs=1e-11)
    assert 0 <= elementary.exp(-1e6) < 1e-300


def test_the_fast_counts_are_the_plain_ones(model):
    parameters = somewhere(model)
    plain, fast = predict(model, parameters), fast_prediction(model, parameters)
    assert plain.echo.sum() > 0.05 * plain.total.sum()
    for part in ("echo", "wings", "steady", "background"):
        assert np.allclose(getattr(fast, part), getattr(plain, part), rtol=3e-4, atol=1e-8)


def test_spare_cores_change_no_bit_of_the_counts_or_their_derivatives(model, monkeypatch):
    monkeypatch.setattr("xscatter.likelihood.response._LEAST_SHARE", 1)
    alone = linearise(model, somewhere(model))
    with using_cores(3):
        shared = linearise(model, somewhere(model))
    assert np.array_equal(shared.prediction.total, alone.prediction.total)
    assert np.array_equal(shared.gradient, alone.gradient)
    assert np.array_equal(shared.information, alone.information)


@pytest.mark.parametrize("halves", [(0.01, 0.3), (0.599, 0.599), (0.001, 0.599), (0.601, 0.2), (3.0, 0.5)])
def test_a_cells_share_of_a_cloud_and_its_slopes_against_quadrature(halves):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    offsets = np.linspace(-5, 5, 41)
    z = offsets[:, None, None] + np.add.outer(halves[0] * nodes, halves[1] * nodes)
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) * np.outer(weights, weights) * math.prod(halves)
    overlap = _narrow_overlap if _is_narrow(*halves, 1.0) else _exact_overlap
    found = np.array([overlap(offset, *halves, 1.0) for offset in offsets]).T
    for fast, factor, tolerance in zip(found, (1, z, (z**2 - 1) / 2), (3e-4, 1e-3, 2e-3), strict=True):
        summed = np.sum(density * factor, axis=(1, 2))
        assert fast == pytest.approx(summed, abs=tolerance * np.abs(summed).max())


def test_every_derivative_is_that_of_the_plain_counts(model):
    parameters, rng = somewhere(model), np.random.default_rng(1)
    found, mean = linearise(model, parameters), predict(model, parameters).total + 1e-30
    groups = [own for name, own in vars(parameters.slots).items() if name not in ("vector", "slots", "clouds")]
    groups += [own for cloud in parameters.slots.clouds for own in vars(cloud).values() if own is not None]
    for slots in filter(len, map(flattened, groups)):
        step = np.zeros(len(parameters.vector))
        is_psf = slots[0] in (*parameters.slots.psf, *parameters.slots.dispersion)  # which have only single precision
        step[slots] = (0.02 if is_psf else 1e-5) * rng.normal(size=len(slots))
        ahead, behind = (parameters.with_vector(parameters.vector + side * step) for side in (1, -1))
        counts = [predict(model, side).total for side in (ahead, behind)]
        rise = (log_likelihood(model, ahead, counts[0]) - log_likelihood(model, behind, counts[1])) / 2
        information = np.sum(((counts[0] - counts[1]) / 2) ** 2 / mean)
        scale = math.sqrt(step @ found.information @ step)
        assert found.gradient @ step == pytest.approx(rise, rel=2e-3, abs=0.01 * scale + 1e-8)
        if slots[0] >= len(parameters.log_rate) + 2 * len(parameters.monitors):  # the halo alone sees these
            assert scale**2 == pytest.approx(information, rel=2e-3)


def test_the_information_between_all_parameters(lasting):
    source = lasting.source
    model = replace(lasting, source=replace(source, monitors=()))
    parameters = somewhere(model)
    step = 1e-6 * np.random.default_rng(2).normal(size=len(parameters.vector))
    ahead, behind = (parameters.with_vector(parameters.vector + side * step) for side in (1, -1))
    halo = [predict(model, side).total + 1e-30 for side in (ahead, behind)]
    own = [source.own.exposure @ np.exp(side.log_rate) for side in (ahead, behind)]
    expected = sum(np.sum(((more - less) / 2) ** 2 / more) for more, less in (halo, own))
    assert step @ linearise(model, parameters).information @ step == pytest.approx(expected, rel=1e-3)


def test_leaving_out_the_nodes_that_are_still_to_come_changes_no_information(lasting, monkeypatch):
    jacobian = Jacobian.at(lasting, somewhere(lasting))
    plane = jacobian.planes[0]
    assert np.ptp(plane.nodes_seen) > 6
    monkeypatch.setattr("xscatter.likelihood.jacobian._NODES_PER_SPELL", 2)
    rows = plane.rows.astype(float)
    assert np.allclose(plane.products(float)[0], rows @ rows.T, rtol=1e-9)


def test_two_clouds_of_like_column_do_not_take_turns_in_the_last_slab(burst, monkeypatch):
    monkeypatch.setattr("xscatter.likelihood.repeats._MOST_CLOUD_SLABS", 1)
    monkeypatch.setattr("xscatter.likelihood.repeats._TRUSTED", np.inf)
    deep = replace(burst, log_column_scale=-burst.log_column)

    def with_second_heavier_by(step):
        clouds = (Cloud(math.log(d), -4.0, deep.log_column + more) for d, more in ((600, 0), (900, step)))
        return deep.start().with_clouds(*clouds)

    repeats = deep.repeating_about(with_second_heavier_by(-0.01)).repeats
    assert not repeats.is_stale(deep, with_second_heavier_by(0.01))
    assert repeats.is_stale(deep, with_second_heavier_by(0.5))


def test_the_determinants_gradient_is_its_change_with_the_light_curve_at_its_peak(lasting):
    fit = maximise(lasting, somewhere(lasting).with_clouds(somewhere(lasting).clouds[1]), 1.0)
    nodes = slice(len(fit.parameters.log_rate))
    gradient = gradient_of_determinant(Jacobian.at(lasting, fit.parameters), fit.curvature)
    cloud, slots = fit.parameters.slots.clouds[0], fit.parameters.slots
    for slot in (cloud.log_column, cloud.log_thickness, slots.colour[0], slots.monitors[0].log_scale):
        step = np.eye(len(gradient))[slot] * 0.01
        step[nodes] = -np.linalg.solve(fit.curvature[nodes, nodes], fit.curvature[nodes] @ step)
        sides = (Fit.at(lasting, fit.parameters.with_vector(fit.parameters.vector + side * step)) for side in (1, -1))
        higher, lower = (np.linalg.slogdet(side.curvature[nodes, nodes])[1] / 2 for side in sides)
        assert gradient[slot] == pytest.approx((higher - lower) / 0.02, rel=0.03, abs=0.01)


@pytest.mark.parametrize("thickness", [0.002, 0.25])
def test_a_cloud_lit_by_a_lasting_source_against_the_formula(lasting, thickness):
    """Sums over the dust, the annulus and the slice, with the paper's law written out."""
    effective, source_pc, cells = 1500.0, 3000.0, lasting.cells
    model = replace(lasting, source_distance=source_pc)
    cloud = Cloud(math.log(effective), math.log(thickness), math.log(2.0))
    parameters = replace(model.start(), haze=np.zeros(0), log_source_distance=np.zeros(0)).with_clouds(cloud)
    echo = predict(model, parameters).echo[0, 0] / cells.effective_exposure[0].clip(min=1e-30)

    points = (np.arange(24) + 0.5) / 24
    distance = (effective * np.exp(thickness * special.ndtri((np.arange(200) + 0.5) / 200)))[:, None, None]
    rate = model.source.band_rate(parameters.log_rate, 0) * model.band_shares[0]
    for row, annulus in ((2, 8), (len(cells.time) - 1, 14), (len(cells.time) // 2, 25)):
        angle = np.sqrt(np.interp(annulus + points, np.arange(len(cells.edges)), cells.edges**2))[:, None]
        time = cells.time[row] + cells.length[row] * (points - 0.5)
        stretch, energy = 1 + distance / source_pc, cells.grid.bands.samples[0][:, None, None, None]
        median = 360 / energy
        law = 0.15 * energy**-1.8 / (np.pi * median**2) / (1 + (angle * stretch / median) ** 2) ** 2
        lit = np.interp(time - delay(1.0, angle) * distance, model.source.nodes, rate)
        assert echo[row, annulus] == pytest.approx(2.0 * np.mean(law * stretch**2 * lit), rel=0.015)


def test_a_thin_ring_has_the_psfs_profile_and_the_laws_flux(burst):
    cells = count_cells(replace(burst.cells.grid, sectors=1))
    model = BinnedModel.of(cells, burst.source, law=AnalyticDust(), source_distance=math.inf, log_range=burst.log_range)
    model = model.with_source(replace(burst.source, delays=replace(burst.source.delays, smear=0 * cells.time)))
    parameters = replace(model.start(), haze=np.zeros(0)).with_clouds(Cloud(math.log(600), math.log(1e-4), 0.0))
    echo = predict(model, parameters).echo[0, 0, 0] / cells.effective_exposure[0, 0]

    rng, lag = np.random.default_rng(0), cells.time[0] - burst.source.time
    ring = np.sqrt((lag + cells.length[0] * rng.uniform(-0.5, 0.5, 2_000_000)) / delay(600, 1.0))
    psf = cells.psfs[0]
    blur = psf.king_radius * np.sqrt(rng.uniform(size=len(ring)) ** (1 / (1 - psf.king_slope)) - 1)
    radius = np.abs(ring + blur * np.exp(2j * np.pi * rng.uniform(size=len(ring))))
    energy = cells.grid.bands.samples[0]
    halo_time = delay(600, 360 / energy)
    flux = model.band_shares[0] * np.mean(0.15 * energy**-1.8 / halo_time / (1 + lag / halo_time) ** 2)
    drawn = flux * np.histogram(radius, cells.edges)[0] / len(ring) / (np.pi * np.diff(cells.edges**2))
    assert echo == pytest.approx(drawn, abs=0.04 * drawn.max())
    assert echo @ np.diff(cells.edges**2) == pytest.approx(drawn @ np.diff(cells.edges**2), rel=0.05)
