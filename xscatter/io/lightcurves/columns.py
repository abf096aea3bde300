"""A FITS table and a text table, made to look alike: named columns with units, and keywords about time."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from xscatter.errors import InputError
from xscatter.io import fitsfile
from xscatter.io.tables import TextTable
from xscatter.units import Array

ERROR = "(err|error|unc|uncertainty)"
ABOVE = "(pos|plus|p|hi|high|up|upper)"
BELOW = "(neg|minus|n|m|lo|low|down|lower)"
"""Patterns for the parts of a column's name that mark an error, and the two sides of one."""
_COMMENT = re.compile(r"^[#!%](.*)", re.MULTILINE)
_KEYWORD = re.compile(
    r"(?:^|[{,;])[-! \t]*(MJDREF[IF]?|TIME(?:SYS|REF|ZERO|OFFS|UNIT|PIXR|DEL)) *[=:] *['\"]?([-+.\w]+)", re.IGNORECASE
)
"""At the start of a comment, or in a list, such as the ``meta: {...}`` that astropy 6 writes in ECSV."""
_ECSV_SCALE = re.compile(r"^#\s+scale: (tt|tai|tdb)$", re.MULTILINE)


def find(names: list[str], *patterns: str) -> str | None:
    """The name that matches, as a whole, the earliest of the patterns."""
    return next((name for pattern in patterns for name in names if re.fullmatch(pattern, name)), None)


class Columns(Protocol):
    path: str
    names: list[str]
    """In lower case."""
    header: dict[str, Any]
    comments: str
    notes: tuple[str, ...]

    def unit(self, name: str) -> str:
        """Empty where the column has none."""

    def numbers(self, name: str) -> Array:
        """Floats, with NaN for null values."""

    def texts(self, name: str) -> list[str] | None:
        """None for a column that is stored as numbers."""

    def fault(self, index: int, message: str) -> InputError:
        """An error that says where in the file a row is."""


class TextColumns:
    """A text table. Comments such as ``# MJDREF = 55197`` are its header."""

    def __init__(self, table: TextTable, text: str) -> None:
        self._table = table
        self.path = table.path
        self.names = table.names
        self.notes = table.notes
        self.comments = "\n".join(text.split("\n")[: table.rows[0].line - 1]) if table.rows else ""
        self.header: dict[str, Any] = {
            key.upper(): value for comment in _COMMENT.findall(text) for key, value in _KEYWORD.findall(comment)
        }
        if scale := _ECSV_SCALE.search(text):  # of an astropy Time
            self.header["TIMESYS"] = scale[1]
        if not table.rows:
            raise InputError(f"{table.path} has a header line but no rows. Export or download it again.")

    def unit(self, name: str) -> str:
        return self._table.units.get(name, "")

    def numbers(self, name: str) -> Array:
        return self._table.numbers(name, after="<")

    def texts(self, name: str) -> list[str] | None:
        return self._table.texts(name)

    def fault(self, index: int, message: str) -> InputError:
        return self._table.fault(index, message)


@dataclass
class FitsColumns:
    """One table of a FITS file, with the keywords that it inherits from the primary header."""

    path: str
    names: list[str]
    header: dict[str, Any]
    values: dict[str, Array]
    units: dict[str, str]
    notes: tuple[str, ...] = ()
    comments: str = field(default="", init=False)

    @classmethod
    def read(cls, path: str, is_wanted: Callable[[list[str]], bool]) -> FitsColumns:
        """The first table whose names `is_wanted` accepts. One with evenly spaced rows may have no time column."""
        with fitsfile.open_fits(path) as blocks:
            found = [block for block in blocks if _is_wanted(block, is_wanted)]
            if not found:
                raise InputError(f"{path} has no table of times with a RATE or COUNTS column. Give a light curve.")
            block, *others = found
            columns = {column.name.lower(): column for column in block.columns}
            header = {key: one.header[key] for one in (blocks[0], block) for key in one.header}
            for number, name in enumerate(columns, 1):
                own_scale = fitsfile.text(header, f"TCTYP{number}").upper()
                if name == "time" and own_scale in ("TT", "TAI", "TDB", "UTC"):
                    header["TIMESYS"] = own_scale
            return cls(
                path=path,
                names=list(columns),
                header=header,
                values={name: _without_nulls(block.data[name], column) for name, column in columns.items()},
                units={name: (column.unit or "").strip() for name, column in columns.items()},
                notes=(f"{path} has {len(found)} light curves; the first was read.",) if others else (),
            )

    def unit(self, name: str) -> str:
        return self.units[name]

    def numbers(self, name: str) -> Array:
        """Of a cell that holds several bands, the first."""
        try:
            cells = np.asarray(self.values[name], dtype=float).reshape(len(self.values[name]), -1)
        except ValueError:
            raise InputError(f"{self.path}: column {name} does not hold numbers. Give a light curve.") from None
        two_part_date = name == "time" and cells.shape[1] == 2  # as astropy writes a Time
        return cells.sum(axis=1) if two_part_date else cells[:, 0]

    def texts(self, name: str) -> list[str] | None:
        values = self.values[name]
        return [text.strip() for text in values.astype(str).tolist()] if values.dtype.kind in "SU" else None

    def fault(self, index: int, message: str) -> InputError:
        return InputError(f"{self.path}, row {index + 1}: {message}")


def _is_wanted(block: Any, is_wanted: Callable[[list[str]], bool]) -> bool:
    names = [name.lower() for name in fitsfile.column_names(block)]
    evenly_spaced = "TIMEDEL" in block.header and "channel" not in names  # a spectrum has COUNTS and TIMEDEL too
    return bool(names and len(block.data)) and is_wanted(names + ["time"] * evenly_spaced)


def _without_nulls(cells: Any, column: Any) -> Array:
    """TNULL is a stored integer, before TSCAL and TZERO."""
    values = np.array(cells)
    if not isinstance(column.null, int) or values.dtype.kind not in "iuf":
        return values
    null = column.null * (column.bscale or 1) + (column.bzero or 0)
    return np.where(values == null, np.nan, values)
