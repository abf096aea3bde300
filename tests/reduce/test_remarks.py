"""What the reduction refuses, and what it warns of."""

import numpy as np
import pytest

import xscatter
from tests.support import START, field, in_memory, write_events, write_image
from xscatter import InputError

FEW = field(source=600, background=1500)


def remarks(observations, **options):
    return " ".join(xscatter.bin_events(observations, radii="20,70", **options).warnings)


@pytest.mark.parametrize(
    ("options", "message"), [({"energy": "1:2"}, "no photon energies"), ({"pileup": "correct"}, "frame time")]
)
def test_an_option_that_the_events_cannot_serve(options, message):
    with pytest.raises(InputError, match=message):
        xscatter.bin_events(in_memory(FEW), **options)


def test_observations_of_two_targets_need_a_source():
    time, west, north = FEW
    both = [in_memory(FEW), in_memory((time + 2e4, west, north), source=(150.0, 60.01))]
    with pytest.raises(InputError, match="different targets"):
        xscatter.bin_events(both)


def test_a_map_with_no_dust_at_the_source(tmp_path):
    elsewhere = write_image(tmp_path / "dust.fits", np.ones((30, 30)), 20.0, source=(10.0, 10.0))
    with pytest.raises(InputError, match="no dust around the source"):
        xscatter.bin_events(in_memory(FEW), dust_map=elsewhere)


def test_an_exposure_map_of_zeros(tmp_path):
    empty = write_image(tmp_path / "a.img", np.zeros((30, 30)), 20.0)
    with pytest.raises(InputError, match="zero everywhere"):
        remarks(xscatter.read_campaign(write_events(tmp_path / "a.fits", FEW), exposure_maps=empty))


def test_a_streak_that_cannot_be_masked():
    assert "no readout streak was masked" in remarks(in_memory(FEW), streak="mask")


def test_a_file_with_no_date(tmp_path):
    path = write_events(tmp_path / "a.fits", FEW, header={"MJDREF": None, "TELESCOP": None, "INSTRUME": None})
    assert "no MJDREF" in remarks(xscatter.read_campaign(path))


def test_tables_of_the_same_time_may_count_twice():
    assert "counts twice" in remarks([in_memory(FEW), in_memory(field(1, 600, 1500))])


def test_area_factors_on_maps_that_hold_the_area(tmp_path):
    keys = {"BUNIT": "cm**2 s", "OBS_ID": "a", "TSTART": START, "TSTOP": START + 1e4}
    exposure = write_image(tmp_path / "a.img", np.full((30, 30), 4e6), 20.0, **keys)
    campaign = xscatter.read_campaign(write_events(tmp_path / "a.fits", FEW), exposure_maps=exposure)
    assert "already hold" not in remarks(campaign)
    assert "already hold" in remarks(campaign, area_factors={"a": 0.9})


def test_radii_beyond_the_photons_kept():
    halo = xscatter.bin_events(in_memory(FEW), radii="20,70")
    inside = np.histogram(np.hypot(*FEW[1:]), [20, 40, 70])[0]
    assert halo.rebinned(radii="20,40,70", time_bin=5e3).counts.sum(axis=1) == pytest.approx(inside, abs=2)
    with pytest.raises(InputError, match="beyond the photons that were kept"):
        halo.rebinned(radii="20,90")
