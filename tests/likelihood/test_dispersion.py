"""A grating's copies of the halo: against photons that are moved one by one, and in a whole fit."""

import math
from dataclasses import replace

import numpy as np
import pytest

import xscatter
from tests.support import simulated
from xscatter.likelihood.cells import count_cells
from xscatter.likelihood.dispersed import gratings_of
from xscatter.likelihood.dispersion import UNKNOWNS, Dispersion
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.setup import Assumed, curve_model

pytestmark = pytest.mark.usefixtures("small_grids")

THROUGH_HETG = {
    "screens": [{"distance": 2500.0, "thickness": 120.0, "optical_depth": 2.0}],
    "haze.extinction": 0.0,
    "source": {
        "rate": 12.0,
        "amplitude": 0.6,
        "timescale": "1ks",
        "hardening": 0.0,
        "energy_min": 2.5,
        "energy_max": 5.0,
    },
    "campaign": {"exposure": "8ks", "segment": "4ks", "gap": "1ks"},
    "instrument": {"grating": "HETG", "wings": True, "background": 1e-8},
    "single_scattering": True,
}


@pytest.fixture(scope="module")
def halo():
    return simulated(THROUGH_HETG, "arms")[1]


def test_the_copies_land_where_photons_that_are_moved_one_by_one_do(halo):
    """The halo is an even disc of 110", at 4.25 keV. Only sectors that no arm's mask touches are compared."""
    rng, grid = np.random.default_rng(0), curve_model(DelayData(halo), Assumed(8000.0))[0].cells.grid
    cells = count_cells(replace(grid, sectors=8, edges=np.linspace(10, 210, 11)))
    cells = replace(cells, photon_energy=np.full(len(cells.photon_energy), 4.25))
    roll, count = gratings_of(halo)[halo.visits[0].name][1], 400_000
    found = Dispersion.of(cells, gratings_of(halo)).at(np.zeros(UNKNOWNS)).matrices[0, :, 0, :5].sum(axis=1)

    expected, turns = np.zeros(found.shape), np.linspace(0, 2 * np.pi, 9)
    for share, angle, dispersion in ((0.6, 5.18, 1096), (1.3, -4.75, 548)):
        at = 110 * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
        at += rng.choice([-1, 1], count) * dispersion / 4.25 * np.exp(1j * math.radians(angle - roll))
        counts = np.histogram2d(np.angle(at) % (2 * np.pi), abs(at), [turns, cells.edges])[0]
        expected += share * counts / count * 110**2 / (np.diff(cells.edges**2) / 8)
    from_arms = np.abs(np.sin(cells.azimuth + math.radians(roll)))
    clear = (from_arms > 0.55)[:, None] & (cells.radius > 80)
    assert expected[clear].max() > 0.4
    assert found[clear] == pytest.approx(expected[clear], abs=0.04, rel=0.15)
    assert found[clear].sum() == pytest.approx(expected[clear].sum(), rel=0.06)


def test_a_fit_measures_the_efficiency_and_needs_no_near_dust(halo):
    result = xscatter.fit_delay(halo, source_distance=8000, single_scattering=True)
    assert [screen.distance_pc for screen in result.screens] == pytest.approx([2500], rel=0.1)
    assert not result.candidates
    fit = result._echo.fitted.fit
    assert fit.errors.dispersion[0] < 0.7
    assert abs(fit.parameters.dispersion[0]) < 3 * fit.errors.dispersion[0]
