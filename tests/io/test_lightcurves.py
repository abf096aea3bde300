import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time

import xscatter
from xscatter import InputError

DAYS = Time(59000.5 + np.arange(4), format="mjd")
RATES, ERRORS = [1.5, -0.25, 2.0, 3.0], [0.5, 0.25, 0.5, 1.0]
SWIFT = DAYS.cxcsec - Time("2001-01-01").cxcsec


def rows(template, times):
    return "".join(template.format(t, r, e) + "\n" for t, r, e in zip(times, RATES, ERRORS, strict=True))


TEXTS = {
    "csv": "MJD,Rate,Error\n" + rows("{},{},{}", DAYS.mjd),
    "reordered with a title": "My source\n\nerror\tflux\tnote\tdate\n" + rows("{2}\t{1}\tok\t{0}", DAYS.isot),
    "decimal commas": "time [d];rate;rate_err\n" + rows("{};{};{}", DAYS.mjd).replace(".", ","),
    "commented header": "# time rate err\n" + rows("{}  {} {}", DAYS.cxcsec),
    "bare dates": "date,rate,error\n" + rows("{:.10},{},{}", DAYS.iso),
    "blank and repeated": "mjd,rate,error\n59010,,\n" + rows("{},{},{}", DAYS.mjd) * 2,
    "maxi": rows("{} {} {} 0 1 0 1 0 1", DAYS.mjd),
    "bat daily": "# Swift/BAT\n#\n# TIME RATE ERROR YEAR DAY STAT_ERR SYS_ERR DATA_FLAG TIMEDEL_EXPO\n#\n"
    + rows("{:.0f} {} {} 2020 1 0 0 0 900", DAYS.mjd - 0.5)
    + "59009 9 1 2020 1 0 0 2 900\n",
    "bat orbit": "# TIME RATE ERROR YEAR DAY MJD TIMEDEL DATA_FLAG\n"
    + rows("{} {} {} 2020 1 59000 600 0", SWIFT - 300),
    "qdp": "READ TERR 1 2\n! WT\n"
    + rows("{0} 0.1 -0.1 {1} {2} -{2}\nNO NO NO NO NO NO", DAYS.mjd)
    + "59009 .1 -.1 4 0 0\n",
    "qdp from a trigger": f"! T0 = {SWIFT[0] - 50}\nREAD TERR 1 2\n"
    + rows("{0} 30 -10 {1} {2} -{2}", SWIFT - SWIFT[0] + 40),
}


def assert_read(path):
    curve = xscatter.read_light_curve(path)
    assert curve.time == pytest.approx(DAYS.cxcsec, abs=0.01)
    assert curve.rate == pytest.approx(RATES)
    assert curve.error == pytest.approx(ERRORS)
    return curve


@pytest.mark.parametrize("kind", TEXTS)
def test_text(tmp_path, kind):
    (tmp_path / "curve").write_text(TEXTS[kind])
    assert bool(assert_read(tmp_path / "curve").notes) == (kind in ("blank and repeated", "bat daily", "qdp"))


def test_ecsv_and_its_own_table(tmp_path):
    Table({"time": DAYS.mjd, "rate": RATES, "error": ERRORS}, units={"time": "d"}).write(tmp_path / "a.ecsv")
    assert_read(tmp_path / "a.ecsv").to_table().write(tmp_path / "b.ecsv")
    assert assert_read(tmp_path / "b.ecsv").width == pytest.approx(86400)


@pytest.mark.parametrize(
    ("time", "unit", "names", "header"),
    [
        (
            SWIFT - 150,
            "s",
            ("RATE", "ERROR"),
            {"MJDREFI": 51910, "MJDREFF": 7.4287037e-4, "TIMEZERO": 100.0, "TIMEPIXR": 0.0, "TIMEDEL": 100.0},
        ),
        (DAYS.cxcsec, "s", ("COUNT_RATE", "COUNT_RATE_ERR"), {"MJDREF": 50814.0}),
        (DAYS.mjd, "d", ("RATE", "ERROR"), {"MJDREFI": 51910, "MJDREFF": 7.4287037e-4}),
        (
            np.arange(4) * 86400.0,
            "s",
            ("RATE1", "ERROR1"),
            {"TIMEUNIT": "d", "TIMEZERI": 19000, "TIMEZERF": DAYS[0].tt.mjd - 59000},
        ),
    ],
)
def test_ogip(tmp_path, time, unit, names, header):
    columns = [
        fits.Column(n, "D", u, array=v)
        for n, u, v in zip(("TIME", *names), (unit, "", ""), (time, RATES, ERRORS), strict=True)
    ]
    block = fits.BinTableHDU.from_columns(columns, name="RATE")
    block.header.update(header)
    block.writeto(tmp_path / "a.lc")
    assert_read(tmp_path / "a.lc")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n4 5 6\n", "header line"),
        ("mjd,rate\n59000,1\n59001,x\n", "line 3"),
        ("mjd,rate\n59000,1\n59001,1,5\n", "line 3"),
        ("date,rate\n01/02/2020,1\n02/02/2020,2\n", "ISO"),
        ("mjd,rate\n59000,1\n", "three"),
        ("READ TERR 1 2\n100 1 -1 2 1 -1\n200 1 -1 2 1 -1\n", "trigger"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "curve").write_text(text)
    with pytest.raises(InputError, match=message):
        xscatter.read_light_curve(tmp_path / "curve")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,rate,error\n" + rows("{},{},{}", DAYS.mjd - 15018), "serial dates"),
        (TEXTS["csv"] + "#DIV/0!,1,1\n", "line 6: '#DIV/0!'"),
    ],
)
def test_what_a_spreadsheet_leaves_is_not_misread(tmp_path, text, message):
    (tmp_path / "curve").write_text(text)
    with pytest.raises(InputError, match=message):
        xscatter.read_light_curve(tmp_path / "curve")


@pytest.mark.parametrize("suffix", [".fits", ".ecsv"])
@pytest.mark.parametrize(
    "times",
    [
        {"time": DAYS},
        {"time": DAYS.tt},
        {"time": Time(DAYS, format="jd")},
        {"time": DAYS.mjd},
        {"mjd": DAYS.mjd, "timedel": np.ones(4)},
        {"jd": DAYS.jd, "timedel": np.full(4, 86400.0)},
    ],
)
def test_tables_that_astropy_wrote(tmp_path, times, suffix):
    Table(times | {"rate": RATES, "error": ERRORS}).write(tmp_path / f"curve{suffix}")
    curve = xscatter.read_light_curve(tmp_path / f"curve{suffix}")
    assert curve.time == pytest.approx(DAYS.cxcsec, abs=0.01)
    assert curve.width == pytest.approx(86400)
