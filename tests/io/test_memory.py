"""Events that are already in memory."""

import numpy as np
import pytest
from astropy.table import Table

import xscatter
from tests.support import SOURCE, START, field, to_sky
from xscatter import InputError

TIME, *OFFSETS = field(source=300, background=900)
EVENTS = dict(zip(("time", "ra", "dec"), (TIME, *to_sky(*OFFSETS)), strict=True))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"energy": np.full(len(TIME), 1500.0)}, {}, "look like eV"),
        ({"ra": EVENTS["dec"], "dec": EVENTS["ra"]}, {}, "beyond 90"),
        ({"time": TIME[1:]}, {}, "differ in length"),
        ({"time": TIME * np.nan}, {}, "no events with a time"),
        ({}, {"live_fraction": 98}, "live_fraction"),
        ({}, {"good_times": [(START + 1, START)]}, "stop must follow"),
    ],
)
def test_a_bad_table_gets_its_cause(columns, options, message):
    with pytest.raises(InputError, match=message):
        xscatter.observation_from_table(EVENTS | columns, **options)


def test_without_good_times_it_observed_from_the_first_event_to_the_last():
    halo = xscatter.bin_events(xscatter.observation_from_table(EVENTS, target=SOURCE))
    assert halo.good_times.duration == pytest.approx(np.ptp(TIME))
    assert any("no good times" in warning for warning in halo.warnings)


def test_good_times_may_be_a_table():
    gti = Table({"STOP": [START + 3e3, START + 1e4], "START": [START, START + 6e3]})
    halo = xscatter.bin_events(xscatter.observation_from_table(EVENTS, target=SOURCE, good_times=gti))
    assert halo.good_times.duration == pytest.approx(7e3)
