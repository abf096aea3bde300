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
MJD_ZERO = 2400000.5
"""As a Julian date."""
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
        return np.asarray((moment.jd1 - (EPOCH_MJD + MJD_ZERO)) * DAY + moment.jd2 * DAY)


def from_iso(dates: list[str], scale: str = "utc") -> Array:
    """From ISO 8601 dates, in `scale` unless they carry an offset. Raises ValueError for anything else."""
    from datetime import UTC, datetime

    parsed = [datetime.fromisoformat(text.strip().upper().removesuffix("UTC").strip()) for text in dates]
    return from_time([d.astimezone(UTC).replace(tzinfo=None) if d.tzinfo else d for d in parsed], scale=scale)


def epoch_offset(mjd_whole: float, mjd_fraction: float, scale: str) -> float:
    """Where a mission's zero of time falls on the axis. Barycentric TDB is kept as it is."""
    if scale in ("UTC", "TAI"):
        return float(from_time(mjd_whole, val2=mjd_fraction, format="mjd", scale=scale.lower()))
    return (mjd_whole - EPOCH_MJD) * DAY + mjd_fraction * DAY


def to_iso(seconds: float, scale: str = "utc") -> str:
    from astropy.time import Time

    with _offline():
        return str(getattr(Time(EPOCH_MJD, seconds / DAY, format="mjd", scale="tt"), scale).isot)


def moment(value: Any, mission_epoch: float, name: str, *, near: float | None = None) -> float:
    """From a `Time`, an ISO date, an MJD or JD (UTC), or seconds on the clock that starts at `mission_epoch`.

    A bare number that could be an MJD or a JD is one, unless as seconds it falls closer to `near`.
    ``mjd:N``, ``jd:N`` and ``met:N`` settle it outright.
    """
    if hasattr(value, "jd1"):
        return float(from_time(value))
    text = plain(str(value)).strip().lower()
    if match := re.fullmatch(rf"(m?jd|met)?[:=\s]*({NUMBER})\s*(s|m?jd)?", text):
        number, kind = float(match[2]), match[1] or match[3]
        days = number - MJD_ZERO if kind == "jd" or (not kind and number > MJD_ZERO) else number
        as_seconds = mission_epoch + number
        if kind in ("met", "s") or not (kind or MJD_RANGE[0] < days < MJD_RANGE[1]):
            return as_seconds
        as_date = float(from_time(days, format="mjd", scale="utc"))
        return as_date if kind or near is None or abs(as_date - near) <= abs(as_seconds - near) else as_seconds
    try:
        return float(from_iso([text])[0])
    except ValueError:
        raise InputError(
            f"{name}: cannot read {value!r}. Give an ISO date in UTC (2022-10-09T13:21:00), an MJD, or mission seconds."
        ) from None
