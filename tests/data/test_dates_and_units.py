import pytest
from astropy.time import Time

from xscatter import InputError, units
from xscatter.data import clock

MOMENT = Time("2022-10-19T13:21:00")


@pytest.mark.parametrize(
    "written",
    [
        "20221019T132100",
        "2022/10/19 13:21",
        "2022-10-19T13:21:00.000 UTC",
        "2022-10-19T08:21-0500",
        "2022-10-19T13:22:09.184 TT",
        "19.10.2022 13:21",
        "10/19/2022 1:21 PM",
        "19-Oct-2022 13:21:00",
        "October 19, 2022 13:21",
        "2022 Oct 19 at 13:21:00.000 UT",
    ],
)
def test_calendar_dates(written):
    assert clock.moment(written, 0.0, "time") == pytest.approx(MOMENT.cxcsec, abs=1e-3)


@pytest.mark.parametrize(
    "written",
    ["mjd:1e29", "jd:59000", "mjd:5", "1e30", "met:-1e300", "1e999", "03/04/2022", "19/10/22", "2022-02-30", "soon"],
)
def test_what_is_no_moment_is_refused(written):
    with pytest.raises(InputError, match="burst_time"):
        clock.moment(written, 0.0, "burst_time")


@pytest.mark.parametrize(
    ("text", "seconds"), [("583msec", 0.583), ("2Msec", 2e6), ("2ms", 0.002), ("2 Hours", 7200), ("2KSEC", 2e3)]
)
def test_units_of_time(text, seconds):
    assert units.strip(text, "s", "time_bin") == pytest.approx(seconds)


def test_a_prefix_whose_case_is_lost_is_refused():
    with pytest.raises(InputError, match="MSEC"):
        units.strip("5MSEC", "s", "time_bin")


def test_a_list_of_radii_has_the_same_limit_as_a_range(monkeypatch):
    monkeypatch.setattr(units, "MAX_ANNULI", 3)
    assert len(units.edges([1, 2, 3, 4])) == 4
    with pytest.raises(InputError, match="annuli is over the limit"):
        units.edges([1, 2, 3, 4, 5])
