"""Monitors' light curves: OGIP FITS, MAXI, Swift/BAT, QDP and plain tables."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xscatter.data import clock
from xscatter.data.lightcurve import LightCurve
from xscatter.errors import InputError
from xscatter.io import fitsfile
from xscatter.io.files import is_fits, read_text
from xscatter.io.tables import TextTable, parse_table
from xscatter.units import NUMBER, Array, plain

_TIMES = (
    "mjd_tt", "time", "mjd", "mjdcenter", "mjd_center", "mjd_centre", "time_mjd", "date", "date_obs",
    "datetime", "utc", "iso", "isot", "timestamp", "met", "time_s", "jd", "t",
)  # fmt: skip
_RATES = ("rate", "net_rate", "count_rate", "rate1", "flux", "counts")
_ERRORS = ("error", "err", "error1", "uncertainty", "sigma", "stat_err")
_MAXI = ["mjd", "rate", "error", *(f"band{i}" for i in range(6))]
_LAST_SERIAL_DATE = 50_000
_SWIFT_EPOCH = clock.epoch_offset(51910, 0.00074287037, "TT")


@dataclass
class _Points:
    """Times on the campaign's axis. A column that the file lacks is None."""

    time: Array
    rate: Array
    error: Array | None = None
    width: Array | None = None
    good: Array | bool = True


def read_light_curve(path: str | Path, *, mission_epoch: float = 0.0) -> LightCurve:
    """Read a monitor's light curve, in any units of rate.

    Times in a text file may be MJD (UTC), ISO dates, or mission seconds counted from `mission_epoch`,
    which is Chandra's by default and is `BinnedHalo.mission_epoch` when a fit reads the file.
    """
    name = str(path)
    if is_fits(path):
        points = _from_fits(name, mission_epoch)
    else:
        text = read_text(path)
        qdp = re.search(r"^\s*read\s+[st]err", text, re.IGNORECASE | re.MULTILINE)
        points = _from_qdp(plain(text).lower(), name) if qdp else _from_table(text, name, mission_epoch)
    good = points.good & np.isfinite(points.time) & np.isfinite(points.rate)
    if points.error is not None and np.any(points.error > 0):
        good &= points.error > 0
    if points.width is not None:
        good &= points.width > 0
    keep = np.flatnonzero(good)
    keep = keep[np.unique(np.column_stack([points.time, points.rate])[keep], axis=0, return_index=True)[1]]
    if len(np.unique(points.time[keep])) < 3:
        raise InputError(f"{name} has fewer than three usable points. Check the file and its flags.")
    notes = []
    if lost := len(good) - len(keep):
        notes.append(
            f"{name}: {lost} of {len(good)} points are blank, flagged, repeated or upper limits, and were left out."
        )
    time, rate = points.time[keep], points.rate[keep]
    if points.error is None or not np.any(points.error > 0):
        scatter = max(float(np.median(np.abs(np.diff(rate)))) / 0.954, 1e-3 * float(np.abs(rate).max()), 1e-300)
        notes.append(f"{name} has no errors, so its point-to-point scatter, {scatter:.3g}, is used for them.")
        points.error = np.full(len(good), scatter)
    width = np.full(len(keep), np.median(np.diff(np.unique(time)))) if points.width is None else points.width[keep]
    return LightCurve(time, width, rate, points.error[keep], name, tuple(notes))


def _rates(names: list[str], column: Callable[[str], Array]) -> _Points:
    """Rates, errors and flags, by the names that monitors use. The caller fills in the times."""
    rate = next(name for name in _RATES if name in names)
    own = (f"{rate}_err", f"{rate}_error", f"{rate}err", f"e_{rate}", f"err_{rate}", "err_rate", *_ERRORS)
    error = next((column(name) for name in own if name in names), None)
    if error is None and rate == "counts":
        error = np.sqrt(np.maximum(column(rate), 1))
    points = _Points(np.zeros(0), column(rate), error)
    for name, passes in (("data_flag", np.equal), ("fracexp", np.greater), ("exposure", np.greater)):
        if name in names:
            points.good = points.good & passes(column(name), 0)
    return points


def _per_second(points: _Points, names: list[str], column: Callable[[str], Array]) -> _Points:
    """Counts in bins become rates."""
    if next(name for name in _RATES if name in names) == "counts" and points.error is not None:
        seconds = column("exposure") if "exposure" in names else 1.0 if points.width is None else points.width
        seconds = np.maximum(
            seconds * (column("fracexp") if "fracexp" in names and "exposure" not in names else 1), 1e-30
        )
        points.rate, points.error = points.rate / seconds, points.error / seconds
    return points


def _from_mjd(days: Array, scale: str = "utc") -> Array:
    known = np.isfinite(days)
    time = np.full(len(days), np.nan)
    time[known] = clock.from_time(days[known], format="mjd", scale=scale) if known.any() else 0
    return time


def _looks_like_mjd(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > clock.MJD_RANGE[0] and values.max() < clock.MJD_RANGE[1])


def _full_days(values: Array) -> Array | None:
    """As MJDs, if they are plainly MJDs or Julian dates."""
    return next((days for days in (values, values - clock.MJD_ZERO) if _looks_like_mjd(days)), None)


def _widths(values: Array, unit: str | None, time: Array) -> Array:
    """Seconds. Widths with no unit are in days if they are then about the spacing of the points."""
    spacing = np.diff(np.unique(time[np.isfinite(time)]))
    if not unit and len(spacing) and 0.05 < np.nanmedian(values) * clock.DAY / np.median(spacing) < 1.5:
        return values * clock.DAY
    return values * fitsfile.seconds_per(unit)


def _from_fits(path: str, mission_epoch: float) -> _Points:
    with fitsfile.open_fits(path) as blocks:
        block = next((b for b in blocks if {n.lower() for n in fitsfile.column_names(b)} & set(_RATES)), None)
        if block is None or not len(block.data):
            raise InputError(f"{path} has no table with a RATE or COUNTS column. Give a light curve.")
        header: Any = {**blocks[0].header, **block.header}
        names = [name.lower() for name in block.columns.names]

        def column(name: str) -> Array:  # of a vector of bands, the first
            return np.asarray(block.data[name], dtype=float).reshape(len(block.data), -1)[:, 0]

        def unit_of(name: str) -> str:
            return block.columns[name].unit or fitsfile.text(header, "TIMEUNIT")

        points, unit = _rates(names, column), fitsfile.seconds_per(fitsfile.text(header, "TIMEUNIT"))
        step = (fitsfile.number(header, "TIMEDEL") or 0.0) * unit
        zero, epoch = (fitsfile.time_zero(header) or 0.0) * unit, fitsfile.mission_epoch(header)
        name = next((name for name in ("time", "mjd", "jd") if name in names), None)
        if not (name or step):
            raise InputError(f"{path} has neither a TIME column nor TIMEDEL. Give a light curve with times.")
        time, days = np.arange(len(points.rate)) * step, None
        if name:  # astropy writes a Time as two parts of a Julian date
            values = np.asarray(block.data[name], dtype=float).reshape(len(block.data), -1).sum(axis=1)
            scale = fitsfile.seconds_per(unit_of(name))
            maybe_dates = name != "time" or (not zero and (scale > 1 or (epoch is None and not unit_of(name))))
            time, days = values * scale, _full_days(values) if maybe_dates else None
        if days is not None:  # as in BAT's daily files, which also carry an MJDREF
            own_scale = fitsfile.text(header, f"TCTYP{names.index(str(name)) + 1}").lower()
            points.time = _from_mjd(days, own_scale if own_scale in ("tt", "tai", "tdb") else "utc")
            points.time += clock.DAY / 2 * ("data_flag" in names and "TIMEPIXR" not in header)
        elif name not in ("time", None):
            raise InputError(f"{path}: column {name} does not hold full dates. Give MJDs, such as 59861.55.")
        elif epoch is None and unit > 1:  # XRONOS: TIMEZERO is an MJD, or that less 40000
            points.time = _from_mjd((time + zero) / clock.DAY + 40_000 * (zero < 30_000 * clock.DAY), "tt")
        else:
            points.time = time + zero + (mission_epoch if epoch is None else epoch)
        if "timedel" in names:
            points.width = _widths(column("timedel"), unit_of("timedel"), points.time)
        elif step:
            points.width = _widths(np.full(len(time), step / unit), fitsfile.text(header, "TIMEUNIT"), points.time)
        stamp = fitsfile.number(header, "TIMEPIXR")
        if stamp is not None and points.width is not None:
            points.time += (0.5 - stamp) * points.width
        return _per_second(points, names, column)


def _from_table(text: str, path: str, mission_epoch: float) -> _Points:
    table = parse_table(text, path, lambda names: bool(set(names) & set(_TIMES) and set(names) & set(_RATES)), _MAXI)
    if table is None or not table.rows:
        raise InputError(
            f"{path} is not a light curve that xscatter knows. A plain table needs a header line that names a time "
            "column (time, mjd or date), a rate (or flux) and an error, with rows below it."
        )
    points = _rates(table.names, table.numbers)
    name = table.find(*_TIMES) or ""
    width = table.find("timedel", "width", "duration", "dt")
    if "data_flag" in table.names and name == "time":  # Swift/BAT stamps the start of a day or an orbit
        start = table.numbers(name)
        if _looks_like_mjd(start):
            points.time, points.width = _from_mjd(start + 0.5), np.full(len(start), clock.DAY)
        else:
            points.width = table.numbers(width) * fitsfile.seconds_per(table.units.get(width)) if width else None
            points.time = _SWIFT_EPOCH + start + (0 if points.width is None else points.width / 2)
    else:
        stated = re.search(r"^#\s+scale: (tt|tai|tdb)$", text, re.MULTILINE)  # of an astropy Time in ECSV
        points.time = _times(table, name, mission_epoch, stated[1] if stated else "utc")
        points.width = _widths(table.numbers(width), table.units.get(width), points.time) if width else None
    return _per_second(points, table.names, table.numbers)


def _times(table: TextTable, name: str, mission_epoch: float, scale: str) -> Array:
    texts = table.texts(name)
    if any(re.search(r"\d[-/]\d|\d\.\d+\.\d|[a-z]{3}.*\d:", text, re.IGNORECASE) for text in texts[:3]):
        for (line, _), text in zip(table.rows, texts, strict=True):
            if not re.match(r"\d{4}[-/]\d\d[-/]\d\d", text):
                raise InputError(
                    f"{table.path}, line {line}: {text!r} is not an ISO date. Write it as 2022-10-09T13:21:00."
                )
        try:  # a bare date stands for that whole day
            return clock.from_iso([t.replace("/", "-") + "T12:00" * (len(t) == 10) for t in texts], scale)
        except ValueError as error:
            raise InputError(f"{table.path}: {error}. Write dates as 2022-10-09T13:21:00.") from None
    values, unit = table.numbers(name), table.units.get(name, "").lower()
    in_seconds = name in ("met", "time_s") or unit in ("s", "sec", "met")
    if name == "jd" or unit == "jd" or (not in_seconds and _looks_like_mjd(values - clock.MJD_ZERO)):
        return _from_mjd(values - clock.MJD_ZERO, scale)
    if "mjd" in name or unit in ("d", "mjd", "day", "days") or (not in_seconds and _looks_like_mjd(values)):
        if not _looks_like_mjd(values):
            raise InputError(f"{table.path}: column {name} does not hold MJDs. Give full MJDs, such as 59861.55.")
        if np.nanmax(values) < _LAST_SERIAL_DATE and "mjd" not in name + unit:
            raise InputError(
                f"{table.path}: column {name} could hold MJDs before 1996 or a spreadsheet's serial dates. "
                "Name it mjd, or write ISO dates."
            )
        return _from_mjd(values, "tt" if name == "mjd_tt" else scale)
    if unit and not in_seconds:
        raise InputError(f"{table.path}: times in {unit!r} have no known zero. Use MJD, ISO dates or mission seconds.")
    return mission_epoch + values


def _from_qdp(text: str, path: str) -> _Points:
    """Every data set of a QDP file. Times are MJD, Swift seconds, or seconds from a T0 in a comment."""
    errors = {1: 0, 2: 0}
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("!")[0].replace(",", " ").split()
        if words[:1] == ["read"]:
            for kind, which in re.findall(r"([st])err\s+([\d\s]+)", " ".join(words)):
                errors |= dict.fromkeys(map(int, which.split()), 1 if kind == "s" else 2)
        elif words and re.fullmatch(NUMBER, words[0]):
            size = 2 + errors[1] + errors[2]
            if len(words) < size or not all(w == "no" or re.fullmatch(NUMBER, w) for w in words[:size]):
                raise InputError(f"{path}, line {number}: expected {size} numbers. Correct that line.")
            rows.append([np.nan if word == "no" else float(word) for word in words[:size]])
        elif words and not re.match(r"[a-z@#]", words[0]):  # NO between sets, and plotting commands, are fine
            raise InputError(f"{path}, line {number}: {words[0]!r} is not a number. Correct that line.")
    if not rows:
        raise InputError(f"{path} has no data rows. Download the light curve again.")
    time, *rest = np.array(rows).T
    sides, rate, bars = np.abs(rest[: errors[1]]), rest[errors[1]], np.abs(rest[errors[1] + 1 :])
    time = time + (sides[0] - sides[-1]) / 2 if len(sides) else time
    points = _Points(time, rate, bars.mean(axis=0) if len(bars) else None, sides[0] + sides[-1] if len(sides) else None)
    if len(bars):
        points.good = bars.min(axis=0) > 0
    trigger = re.search(rf"(?:\bt0\b|trigger)[^\n]*?(?:met\s*=?|=)\s*({NUMBER})", text)
    if trigger and float(trigger[1]) > 1e7 > np.min(time):
        points.time = _SWIFT_EPOCH + float(trigger[1]) + time
    elif _looks_like_mjd(time) and (np.ptp(time) < 1e4 or "mjd" in text):
        points.time, points.width = (_from_mjd(time), None if points.width is None else points.width * clock.DAY)
    elif np.min(time) > 1e7:
        points.time = _SWIFT_EPOCH + time
    else:
        raise InputError(
            f"{path}: times are seconds from a trigger that the file does not give. Add a comment line such as "
            "'! T0 = 687017448' in Swift mission seconds, or download it in MJD."
        )
    return points
