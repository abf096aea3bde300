"""Events that are already in memory."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np

from xscatter import units
from xscatter.data import clock
from xscatter.data.goodtimes import GoodTimes
from xscatter.data.observation import ANY_CHIP, Events, Observation
from xscatter.data.sky import SkyGrid
from xscatter.errors import InputError
from xscatter.units import Array, Measure

_PIXEL_DEGREES = 0.492 / 3600


def observation_from_table(
    table: Any,
    *,
    good_times: Any = None,
    wcs: Any = None,
    target: Any = None,
    telescope: str = "CHANDRA",
    instrument: str = "ACIS",
    mjdref: float = clock.EPOCH_MJD,
    live_fraction: float = 1.0,
    frame_time: Measure = 0.0,
    roll: float | None = None,
    name: str = "table",
) -> Observation:
    """An observation from an astropy table, a record array or a dict of arrays.

    Parameters
    ----------
    table
        Columns ``time`` and either ``ra`` and ``dec`` (ICRS) or ``x`` and ``y``; ``energy`` is optional.
        Columns without units are in seconds from `mjdref` (TT), degrees and keV.
    good_times
        (start, stop) pairs on the same clock. Default: from the first event to the last.
    wcs
        The `astropy.wcs.WCS` of one-based ``x`` and ``y``.
    target
        The default source position for `bin_events`.
    telescope, instrument, live_fraction, frame_time, roll
        As TELESCOP, INSTRUME, DTCOR, TIMEDEL and ROLL_NOM would give them.
    """
    keys = getattr(getattr(table, "dtype", None), "names", None) or getattr(table, "keys", list)()
    columns = {str(key).lower(): table[key] for key in keys}
    if "time" not in columns or not ({"ra", "dec"} <= set(columns) or ({"x", "y"} <= set(columns) and wcs is not None)):
        raise InputError(f"{name} needs a time column, and either ra and dec columns or x and y with a wcs.")
    epoch, notes = clock.epoch_offset(mjdref, 0.0, "TT"), []
    time = _seconds(columns["time"], epoch, name)
    if {"ra", "dec"} <= set(columns):
        ra, dec = (_values(columns[key], "deg", name) for key in ("ra", "dec"))
    else:
        icrs = wcs.pixel_to_world(*(_values(columns[key], None, name) - 1 for key in "xy")).icrs
        ra, dec = icrs.ra.deg, icrs.dec.deg
    energy = _values(columns["energy"], "keV", name) if "energy" in columns else None
    if len({len(column) for column in (time, ra, dec, time if energy is None else energy)}) > 1:
        raise InputError(f"{name}: its columns differ in length.")
    known = np.flatnonzero(np.isfinite(time + ra + dec))
    if len(known) < 2:
        raise InputError(f"{name} has no events with a time and a position.")
    if energy is not None and np.nanmedian(energy) > 100:
        raise InputError(f"{name}: the energies look like eV. Give them in keV, or with a unit.")

    position = None if target is None else units.position(target)
    grid = SkyGrid(
        *(position or (float(ra[known[0]]), float(dec[known[0]]))), 4096.5, 4096.5, -_PIXEL_DEGREES, _PIXEL_DEGREES
    )
    if wcs is not None and list(wcs.wcs.ctype) == ["RA---TAN", "DEC--TAN"] and not wcs.pixel_scale_matrix[0, 1]:
        grid = SkyGrid(*map(float, (*wcs.wcs.crval, *wcs.wcs.crpix, *np.diag(wcs.pixel_scale_matrix))))
    if good_times is None:
        times = GoodTimes.of(time[known].min(), time[known].max())
        notes.append(f"{name} has no good times: it is taken to have observed without a break.")
    else:
        times = GoodTimes.of(*_seconds(good_times, epoch, name).reshape(-1, 2).T)
    if not len(times) or not 0 < live_fraction <= 1:
        raise InputError(f"{name} needs some good time, and a live_fraction above 0 and at most 1.")
    events = Events(time, *grid.to_pixel(ra, dec), energy)
    return Observation(
        name, telescope, instrument, grid, {ANY_CHIP: times}, events.chunks, len(events), energy is not None,
        target=position, live_fraction=live_fraction, frame_time=units.strip(frame_time, "s", "frame_time"), roll=roll,
        epoch=epoch, warnings=tuple(notes),
    )  # fmt: skip


def _values(column: Any, unit: str | None, name: str) -> Array:
    """A copy in `unit`, with NaN for masked entries."""
    own = getattr(column, "unit", None)
    values: Array = np.ma.filled(np.ma.array(getattr(column, "value", column), dtype=float, copy=True), np.nan)
    try:
        return values * own.to(unit) if own and unit else values
    except (u.UnitsError, ValueError):
        raise InputError(f"{name}: a column in {own} cannot be converted to {unit}.") from None


def _seconds(column: Any, epoch: float, name: str) -> Array:
    return clock.from_time(column) if hasattr(column, "jd1") else epoch + _values(column, "s", name)
