"""One reader for the event files of every mission."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits

from xscatter.data.goodtimes import GoodTimes
from xscatter.data.missions import UNKNOWN, Mission, find_mission
from xscatter.data.observation import ANY_CHIP, Events, Observation
from xscatter.data.selection import UsableSky
from xscatter.errors import InputError
from xscatter.io import fitsfile, subspace
from xscatter.io.filters import Condition, parse_virtual_file
from xscatter.io.fitsfile import TableStream, column_names, number, text

_BLOCK_NAMES = ("EVENTS", "STDEVT", "RAYEVENT", "EVT")
_KEV_PER_UNIT = {"ev": 1e-3, "kev": 1.0, "mev": 1e3}


@dataclass(frozen=True)
class _Reader:
    """Turns a table's rows into `Events` on the campaign's time axis."""

    table: TableStream
    time_scale: float
    time_offset: float
    energy: tuple[str, float, float] | None
    """The column, and the slope and offset that turn it into keV."""
    chip: str
    conditions: tuple[tuple[Condition, bool], ...]
    sky: UsableSky

    def __call__(self) -> Iterator[Events]:
        names = {"TIME", "X", "Y", self.chip, self.energy[0] if self.energy else ""}
        names |= {condition.column for condition, _ in self.conditions}
        for rows in self.table.chunks(sorted(names - {""})):
            energy = None
            if self.energy:
                energy = rows[self.energy[0]] * np.float64(self.energy[1]) + self.energy[2]
            time = rows["TIME"] * np.float64(self.time_scale) + self.time_offset
            chip = np.nan_to_num(rows[self.chip]).astype(np.int16) if self.chip else None
            events = Events(time, rows["X"], rows["Y"], energy, chip)
            if self.conditions or self.sky.required:
                keep = self.sky.contains(np.nan_to_num(events.x), np.nan_to_num(events.y))
                for condition, integer in self.conditions:
                    keep &= condition.passes(rows[condition.column], integer)
                events = events[keep]
            yield events


def event_block(blocks: Any, wanted: str = "") -> Any:
    """The table of events, or None."""
    tables = [(i, block) for i, block in enumerate(blocks, 1) if isinstance(block, fits.BinTableHDU)]
    if wanted:
        return next((block for i, block in tables if wanted in (block.name, str(i))), None)
    named = [b for _, b in tables if b.name in _BLOCK_NAMES or text(b.header, "HDUCLAS1").startswith("EVENT")]
    return next(iter(named + [b for _, b in tables if {"TIME", "X", "Y"} <= set(column_names(b))]), None)


def read_events(spec: str) -> Observation:
    """Read one event file, which may carry CIAO filters in brackets."""
    virtual = parse_virtual_file(spec)
    with fitsfile.open_fits(virtual.path) as blocks:
        block = _checked_block(blocks, virtual.path, virtual.block)
        header = blocks[0].header.copy()
        header.update((card.keyword, card.value) for card in block.header.cards if _is_valued(card))
        names, table, notes = column_names(block), TableStream(virtual.path, block), list[str]()
        grid = fitsfile.column_grid(block)
        if grid is None:
            raise InputError(
                f"{spec}: the X and Y columns have no RA---TAN sky coordinates (TCTYP, TCRVL, TCRPX, TCDLT under "
                "their own column numbers). Use the pipeline's file, or trim it with a tool that keeps them."
            )
        mission = find_mission(text(header, "TELESCOP"), text(header, "INSTRUME"), grid.scale)
        chip = next((n for n in (mission.chip_column, "CCD_ID", "CCDNR") if n in names), "")
        for condition in virtual.conditions:
            if condition.column not in names or not (table.is_scalar(condition.column) or _is_status(condition)):
                raise InputError(f"{spec}: there is no numeric column {condition.column} to filter on.")

        epoch = fitsfile.mission_epoch(header)
        if epoch is None:
            notes.append(f"{spec} has no MJDREF, so its times cannot be tied to dates or to other missions.")
        unit = fitsfile.seconds_per(text(header, "TIMEUNIT"))
        frame = (number(header, "TIMEDEL") or 0.0) * unit
        stamp = number(header, "TIMEPIXR")
        shift = (epoch or 0.0) + (0.0 if stamp is None else (0.5 - stamp) * frame)
        zero = (fitsfile.time_zero(header) or 0.0) * unit
        scale = fitsfile.seconds_per(block.columns[names["TIME"]].unit or text(header, "TIMEUNIT"))
        reader = _Reader(
            table, scale, shift + zero, _energy(block, table, mission), chip,
            tuple((c, block.columns[names[c.column]].dtype.kind != "f") for c in virtual.conditions),
            UsableSky(tuple(region.on(grid) for region in virtual.regions)),
        )  # fmt: skip
        good_times = {
            key: _intersection([_good_times(gti, reader, shift, unit) for gti in tables])
            for key, tables in subspace.good_time_blocks(blocks, header, chip).items()
        }
        if not good_times:
            good_times = {ANY_CHIP: _whole_span(header, reader, unit)}
            notes.append(f"{spec} has no GTI table: it is taken to have observed without a break.")
        if mission.name == UNKNOWN:
            notes.append(f"{spec}: the telescope is not in the mission table, so its PSF is a guess.")
        if text(header, "CONTENT").startswith("EVT1"):
            notes.append(f"{spec} is a level 1 file, not screened for bad events. Prefer the evt2 file.")
        ra, dec = number(header, "RA_TARG", "RA_OBJ"), number(header, "DEC_TARG", "DEC_OBJ")
        return Observation(
            spec, text(header, "TELESCOP"), text(header, "INSTRUME"), grid,
            _filtered(good_times, virtual.conditions, reader, spec), reader, table.rows,
            has_energy=reader.energy is not None,
            obs_id=text(header, "OBS_ID") + ("e2" if text(header, "CYCLE") == "S" else ""),
            object=text(header, "OBJECT"),
            target=None if ra is None or dec is None else (ra, dec),
            live_fraction=_live_fraction(header),
            frame_time=frame,
            roll=number(header, "ROLL_NOM", "ROLL_PNT"),
            epoch=epoch or 0.0,
            barycentred=text(header, "TIMEREF") == "SOLARSYSTEM" or text(header, "TIMESYS") == "TDB",
            cuts=(*subspace.sky_cuts(blocks, block.header, spec), *virtual.regions),
            unusable=_why_unusable(header, mission),
            warnings=tuple(notes),
        )  # fmt: skip


def _is_valued(card: Any) -> bool:
    try:
        return card.keyword not in ("", "HISTORY", "COMMENT") and card.value is not None
    except fits.VerifyError:
        return False


def _is_status(condition: Condition) -> bool:
    """``status=0`` asks that no bit be set, the one test of a bit column that needs no bit order."""
    return condition.column == "STATUS" and condition.ranges == ((0.0, 0.0),)


def _checked_block(blocks: Any, path: str, wanted: str) -> Any:
    block = event_block(blocks, wanted)
    if text(blocks[0].header, "CONTENT").startswith("XSCATTER"):
        raise InputError(
            f"{path} is a binned halo, not events. Give it alone to fit or rings, or open it with read_halo."
        )
    if block is None:
        what = "an image" if any(b.is_image and b.size for b in blocks) else "no table of events"
        what = f"no table named {wanted}" if wanted else what
        raise InputError(f"{path} holds {what}. Give the event list, such as an evt2 file.")
    missing = [name for name in ("TIME", "X", "Y") if name not in column_names(block)]
    if missing:
        raise InputError(
            f"{path} has no {' or '.join(missing).lower()} column, and a delay needs each photon's time and sky "
            "position. Use the full event file."
        )
    if not block.header["NAXIS2"]:
        raise InputError(f"{path} has no events: the table has no rows. Check the filters that made it.")
    return block


def _energy(block: Any, table: TableStream, mission: Mission) -> tuple[str, float, float] | None:
    names = column_names(block)
    if "ENERGY" in names:
        unit = (block.columns[names["ENERGY"]].unit or "").strip().lower()
        if unit not in _KEV_PER_UNIT:  # no X-ray telescope here sees a typical photon above 100 keV
            first = next(table.chunks(["ENERGY"]))["ENERGY"]
            unit = "ev" if np.nanmedian(first) > 100 else "kev"
        return "ENERGY", _KEV_PER_UNIT[unit], 0.0
    return ("PI", *mission.channel) if "PI" in names and mission.channel else None


def _good_times(block: Any, reader: _Reader, shift: float, unit: float) -> GoodTimes:
    """A GTI table on the campaign's axis, shifted as the events are.

    Where its header has a TIMEZERO of its own that differs, the one that covers more events wins.
    """
    scale = fitsfile.seconds_per(block.columns[column_names(block)["START"]].unit or ("d" if unit > 1 else "s"))
    start, stop = (np.asarray(block.data[name], dtype=float) * scale for name in ("START", "STOP"))
    alike = GoodTimes.of(start + reader.time_offset, stop + reader.time_offset)
    zero = fitsfile.time_zero(block.header)
    if zero is None or shift + zero * unit == reader.time_offset:
        return alike
    own = GoodTimes.of(start + shift + zero * unit, stop + shift + zero * unit)
    return max(own, alike, key=lambda times: sum(times.contains(events.time).sum() for events in reader()))


def _intersection(parts: list[GoodTimes]) -> GoodTimes:
    return parts[0] if len(parts) == 1 else parts[0] & _intersection(parts[1:])


def _whole_span(header: Any, reader: _Reader, unit: float) -> GoodTimes:
    """TSTART to TSTOP if the events fill it, and otherwise from the first event to the last."""
    times = [events.time[np.isfinite(events.time)] for events in reader()]
    first, last = min(t.min(initial=np.inf) for t in times), max(t.max(initial=-np.inf) for t in times)
    start, stop = ((number(header, key) or 0.0) * unit + reader.time_offset for key in ("TSTART", "TSTOP"))
    slack = 20 * (last - first) / reader.table.rows
    fills = first - slack <= start <= first and last <= stop <= last + slack
    return GoodTimes.of(start, stop) if fills else GoodTimes.of(first, last)


def _filtered(
    good_times: dict[int, GoodTimes], conditions: list[Condition], reader: _Reader, spec: str
) -> dict[int, GoodTimes]:
    """Filters on time and chip take away exposure as well as events."""
    for condition in conditions:
        if condition.column == "TIME":
            ranges = np.array(condition.ranges) * reader.time_scale + reader.time_offset
            allowed = replace(condition, ranges=tuple(map(tuple, ranges))).good_times()
            good_times = {chip: times & allowed for chip, times in good_times.items()}
        elif condition.column == reader.chip:
            chips = np.arange(32)
            passing = chips[condition.passes(chips, integer=True)].tolist()
            if ANY_CHIP in good_times:
                good_times = dict.fromkeys(passing, good_times[ANY_CHIP])
            good_times = {chip: times for chip, times in good_times.items() if chip in passing}
    good_times = {chip: times for chip, times in good_times.items() if len(times)}
    if not good_times:
        raise InputError(f"{spec} has no good time. Check its GTI tables and any filter on time or chip.")
    return good_times


def _live_fraction(header: Any) -> float:
    """Dead time. The ratio of LIVETIME to ONTIME survives trimming, though neither does alone."""
    fraction = number(header, "DTCOR", "DEADC")
    live, on = number(header, "LIVETIME"), number(header, "ONTIME")
    if fraction is None and live and on:
        fraction = live / on
    return fraction if fraction and 0 < fraction <= 1 else 1.0


def _why_unusable(header: Any, mission: Mission) -> str:
    for mode in (text(header, "DATAMODE").upper(), text(header, "READMODE").upper()):
        if mode.startswith(mission.one_dimensional):
            return (
                f"it was taken in {mode} mode (continuous clocking or timing), which loses one axis of the "
                "image, so annuli mean nothing. Use an imaging observation."
            )
    if text(header, "GRATING").upper() not in ("", "NONE"):
        return (
            f"it was taken through the {text(header, 'GRATING')} grating, whose dispersed arms cross the halo "
            "and vary with no delay. Use an observation without gratings."
        )
    if text(header, "OBS_ID").lower() == "merged":
        return (
            "it is a merged file, whose observations are not aligned and have different rolls and fields. "
            "Give the separate event files; xscatter combines them."
        )
    return ""
