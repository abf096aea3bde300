"""The campaign's time axis: seconds of TT since 1998-01-01T00:00:00 TT, which is Chandra's clock."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from xscatter.errors import InputError
from xscatter.units import NUMBER, Array, plain

EPOCH_MJD = 50814.0
DAY = 86400.0
YEAR = 365.25 * DAY
MJD_RANGE = (30_000.0, 100_000.0)
"""Bare numbers in this range are taken for MJD where the user may give MJD or mission seconds."""


@contextmanager
def _offline() -> Iterator[None]:
    """Use the leap seconds that astropy ships, however old, and never fetch newer ones."""
    from astropy.utils import iers

    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        yield


def from_time(value: Any, **options: Any) -> Array:
    """From anything that `astropy.time.Time` takes; dates are UTC unless they say otherwise."""
    from astropy.time import Time

    with _offline():
        moment = Time(value, **options).tt
        return np.asarray((moment.jd1 - (EPOCH_MJD + 2400000.5)) * DAY + moment.jd2 * DAY)


def from_iso(dates: list[str]) -> Array:
    """From ISO 8601 dates, in UTC unless they carry an offset. Raises ValueError for anything else."""
    from datetime import UTC, datetime

    parsed = [datetime.fromisoformat(text.strip().upper().removesuffix("UTC").strip()) for text in dates]
    return from_time([d.astimezone(UTC).replace(tzinfo=None) if d.tzinfo else d for d in parsed], scale="utc")


def epoch_offset(mjd_whole: float, mjd_fraction: float, scale: str) -> float:
    """Where a mission's zero of time falls on the axis. Barycentric TDB is kept as it is."""
    if scale in ("UTC", "TAI"):
        return float(from_time(mjd_whole, val2=mjd_fraction, format="mjd", scale=scale.lower()))
    return (mjd_whole - EPOCH_MJD) * DAY + mjd_fraction * DAY


def to_iso(seconds: float, scale: str = "utc") -> str:
    from astropy.time import Time

    with _offline():
        return str(getattr(Time(EPOCH_MJD, seconds / DAY, format="mjd", scale="tt"), scale).isot)


def moment(value: Any, mission_epoch: float, name: str) -> float:
    """From a `Time`, an ISO date, an MJD (UTC), or seconds on the clock that starts at `mission_epoch`.

    A bare number between 30,000 and 100,000 is an MJD; ``mjd:N`` and ``met:N`` settle it outright.
    """
    if hasattr(value, "jd1"):
        return float(from_time(value))
    text = plain(str(value)).strip().lower()
    if match := re.fullmatch(rf"(mjd|met)?[:=\s]*({NUMBER})\s*(s|mjd)?", text):
        number, kind = float(match[2]), match[1] or match[3]
        if kind == "mjd" or (not kind and MJD_RANGE[0] < number < MJD_RANGE[1]):
            return float(from_time(number, format="mjd", scale="utc"))
        return mission_epoch + number
    try:
        return float(from_iso([text])[0])
    except ValueError:
        raise InputError(
            f"{name}: cannot read {value!r}. Give an ISO date in UTC (2022-10-09T13:21:00), an MJD, or mission seconds."
        ) from None
