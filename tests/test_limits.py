"""The sizes of docs/limits.md, past which work is refused before it starts."""

from dataclasses import replace

import pytest

import xscatter
from tests.support import FIXTURES
from xscatter import InputError


def test_a_finer_grid_on_a_binned_halo(small_halo):
    with pytest.raises(InputError, match="annuli x time bins is over the limit"):
        replace(small_halo, time_bin=0.01)


def test_cells_for_chi2(small_halo, monkeypatch):
    monkeypatch.setattr("xscatter.fit.chi2.grid.MAX_CELLS", 1000)
    with pytest.raises(InputError, match="for chi2 is over the limit of 100\\."):
        xscatter.fit_delay(small_halo, method="chi2", distance_range="7:14kpc")


def test_observations_in_a_simulation():
    most = xscatter.Scenario().updated({"campaign": {"exposure": 5000e3, "segment": 1e3}})
    with pytest.raises(InputError, match="5,000 observations"):
        most.updated({"campaign.exposure": 5001e3})


def test_observations_in_a_fit(small_halo, monkeypatch):
    monkeypatch.setattr("xscatter.model.resolution.MOST_VISITS", 1)
    with pytest.raises(InputError, match="2 observations in one fit"):
        xscatter.fit_delay(small_halo, distance_range="7:14kpc")


def test_screens_in_a_fit():
    halo = xscatter.read_halo(FIXTURES / "format-2/halo.fits.gz")
    with pytest.raises(InputError, match=r"number of screens .* to 40"):
        xscatter.fit_rings(halo, burst_time=halo.good_times.start[0] - 4e4, screens=41)
