"""Each stated error of an input must widen a result by as much as moving that input by one sigma moves it."""

import numpy as np
import pytest

import xscatter
from tests.fit.test_rings import BURST, ring_field
from tests.support import START, delay, in_memory
from xscatter.data.dustprofile import DustProfile
from xscatter.data.missions import OBSERVATORIES
from xscatter.inference.marginal import Marginal

pytestmark = pytest.mark.usefixtures("small_grids")
LATE = 200.0
TIED = {"dust_distance": 600, "dust_screen": 1, "screens": 2, "single_scattering": True}


def half_width(interval):
    return np.ptp(interval) / 2


@pytest.fixture(scope="module")
def halo():
    return ring_field([(800, 0, 900), (2400, 0, 700)])


def test_the_bursts_time_reaches_the_source_its_samples_and_the_other_screens(halo):
    exact, unsure, late = (
        xscatter.fit_rings(halo, burst_time=BURST + shift, burst_time_error=error, **TIED)
        for shift, error in ((0, 0), (0, LATE), (LATE, 0))
    )
    moved = late.source["distance_pc"] - exact.source["distance_pc"]
    expected = np.hypot(half_width(exact.source["interval68_pc"]), moved)
    assert expected > 3 * half_width(exact.source["interval68_pc"])
    assert half_width(unsure.source["interval68_pc"]) == pytest.approx(expected, rel=0.1)
    assert unsure.samples(4000, seed=0)["source.distance"].value.std() == pytest.approx(expected, rel=0.15)
    assert unsure.screens[0].burst_time_error_pc == 0
    other = abs(late.screens[1].distance_pc - exact.screens[1].distance_pc)
    assert unsure.screens[1].burst_time_error_pc == pytest.approx(other, rel=0.15)


def test_the_centre_reaches_the_source(halo):
    sharp, vague = (
        xscatter.fit_rings(halo, burst_time=BURST, burst_time_error=0, centre_error=error, **TIED) for error in (0, 20)
    )
    assert half_width(vague.source["interval68_pc"]) > 3 * half_width(sharp.source["interval68_pc"])


def test_the_bursts_time_reaches_a_source_that_a_map_places():
    halo = ring_field([(1000, 25, 900)])
    distance = np.linspace(0, 1500, 600)
    column = np.cumsum(np.exp(-0.5 * ((distance - 800) / 16) ** 2) + 1e-3) / 100
    profile = DustProfile(distance, column - column[0], "the map")
    given = {"dust_profile": profile, "dust_profile_error": 0.001, "single_scattering": True}
    exact, unsure, late = (
        xscatter.fit_rings(halo, burst_time=BURST + shift, burst_time_error=error, **given).source
        for shift, error in ((0, 0), (0, 1000), (-1000, 0))
    )
    expected = np.hypot(half_width(exact["interval68_pc"]), late["distance_pc"] - exact["distance_pc"])
    assert expected > 1.5 * half_width(exact["interval68_pc"])
    assert half_width(unsure["interval68_pc"]) == pytest.approx(expected, rel=0.3)


def test_a_ring_that_is_sharper_than_the_map_leaves_the_map_its_scale():
    """Dust at 600 pc before a source at 1500 pc, which moves by 2.5% for each 1% of the map's scale."""
    distance = np.linspace(0, 1200, 600)
    column = np.cumsum(np.exp(-0.5 * ((distance - 600) / 18) ** 2) + 1e-3) / 100
    profile = DustProfile(distance, column - column[0], "the map")
    halo = ring_field([(1000, 0, 4000)])
    source = xscatter.fit_rings(halo, burst_time=BURST, dust_profile=profile, single_scattering=True).source
    assert source["distance_pc"] == pytest.approx(1500, rel=0.04)
    assert 0.05 < half_width(source["interval68_pc"]) / 1500 < 0.08


def test_two_rings_do_not_measure_a_map_whose_clouds_each_have_an_error(tmp_path):
    """Dust at 500 and 1000 pc before a source at 2500 pc. The map has one 1% too far and the other 1% too near."""
    distance = np.linspace(0, 1600, 800)
    column = np.cumsum(sum(np.exp(-0.5 * ((distance / at - 1) / 0.01) ** 2) / at for at in (505, 990)) + 1e-7)
    profile = DustProfile(distance, column - column[0], "the map")
    halo = ring_field([(625, 7.8, 2500), (5000 / 3, 27.8, 2500)])
    result = xscatter.fit_rings(
        halo, burst_time=BURST, burst_time_error=0, dust_profile=profile, single_scattering=True
    )
    low, high = result.source["interval95_pc"]
    assert low < 2500 < high < 1.3 * low
    result.model.write(tmp_path / "model.toml")
    assert xscatter.models.read_model(tmp_path / "model.toml").haze.scatter == result.model.haze.scatter > 0


def test_the_sources_distance_reaches_a_thickness():
    halo = ring_field([(2000, 150, 3000)])
    exact, unsure, farther = (
        xscatter.fit_rings(halo, burst_time=BURST, source_distance=given, single_scattering=True).screens[0]
        for given in (2000, (2000, 200), 2200)
    )
    expected = np.hypot(exact.thickness_error_pc, farther.thickness_pc - exact.thickness_pc)
    assert unsure.thickness_error_pc == pytest.approx(expected, rel=0.15)
    assert expected > 2 * exact.thickness_error_pc


@pytest.mark.parametrize(("radius", "slope"), [(1.15, 0.97), (0.85, 1.03)])
def test_a_psf_that_is_not_the_calibrated_one_is_neither_thickness_nor_another_cloud(radius, slope):
    """A bright ring of a sheet of dust, blurred by a King profile that is drawn here."""
    rng, count, psf = np.random.default_rng(3), 30_000, OBSERVATORIES["swift"].psf
    time = START + rng.uniform(0, 1e3, count)
    place = np.sqrt((time - START + 4e4) / delay(1500, 1.0)) * np.exp(2j * np.pi * rng.random(count))
    thrown = radius * psf.king_radius * np.sqrt(rng.random(count) ** (1 / (1 - slope * psf.king_slope)) - 1)
    place = np.append(
        place + thrown * np.exp(2j * np.pi * rng.random(count)), rng.uniform(-400, 400, (3000, 2)) @ [1, 1j]
    )
    events = np.array([np.append(time, START + rng.uniform(0, 1e3, 3000)), place.real, place.imag])
    seen = in_memory(events[:, np.abs(events[1:]).max(axis=0) < 400], telescope="SWIFT", instrument="XRT")
    halo = xscatter.bin_events([seen], recenter=False)
    (screen,) = xscatter.fit_rings(halo, burst_time=START - 4e4, single_scattering=True).screens
    assert screen.distance_pc == pytest.approx(1500, rel=0.003)
    assert screen.thickness_pc < 3 * screen.thickness_error_pc
    assert screen.counts == pytest.approx(count, rel=0.04)


@pytest.mark.parametrize("error", [0.01, 1.0, 100.0])
def test_errors_add_in_quadrature(error):
    value = np.linspace(-6, 6, 801)
    exact = Marginal(value=3 + value, log_evidence=-(value**2) / 2, bounded=True, fit=None)
    wider = exact.with_error(error)
    assert wider.quantiles(np.array([0.0228, 0.8413])) - 3 == pytest.approx(
        np.hypot(1, error) * np.array([-2, 1]), 0.01
    )
    assert wider.log_mass == pytest.approx(exact.log_mass, abs=1e-3)


def test_a_centre_that_no_source_shows_is_only_as_good_as_the_pointing(small_rings):
    assert small_rings.centre["error_arcsec"] == 0.5
