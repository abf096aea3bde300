"""The table of finished trials: an ECSV file that grows a row at a time, so a killed run loses nothing."""

from __future__ import annotations

import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from astropy.table import Table

from xscatter.errors import InputError
from xscatter.io.files import read_text, write_text
from xscatter.plan.trial import COLUMNS

FORMAT_VERSION = 1
Row = tuple[Any, ...]


def as_table(rows: Iterable[Row], study: dict[str, Any]) -> Any:
    meta = {"format_version": FORMAT_VERSION, "kind": "trials", "study": json.dumps(study, sort_keys=True)}
    return Table(rows=sorted(rows) or None, names=list(COLUMNS), dtype=list(COLUMNS.values()), meta=meta)


def _line(row: Row) -> str:
    return " ".join(map(repr, row)) + "\n"


def write_ledger(rows: Iterable[Row], study: dict[str, Any], path: str | Path, overwrite: bool) -> None:
    header = io.StringIO()
    as_table([], study).write(header, format="ascii.ecsv")
    write_text(path, header.getvalue() + "".join(map(_line, sorted(rows))), overwrite)


def read_ledger(path: str | Path) -> tuple[list[Row], dict[str, Any]]:
    """The rows and the study's settings. A last line that a kill cut short is not a row."""
    lines = read_text(path).split("\n")[:-1]
    try:
        table = Table.read(lines, format="ascii.ecsv")
        version, study = table.meta["format_version"], json.loads(table.meta["study"])
        if version > FORMAT_VERSION:
            raise InputError(f"{path} is in a newer format than this xscatter reads. Upgrade xscatter.")
        return [tuple(kind(row[name]) for name, kind in COLUMNS.items()) for row in table], study
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"{path} is not a table of trials. Choose another name, or pass --overwrite.") from None


def append_row(row: Row, path: str | Path) -> None:
    try:
        with open(path, "a", encoding="utf-8") as ledger:
            ledger.write(_line(row))
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Free some space and run again.") from None
