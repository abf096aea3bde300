"""Text tables as people save them: any separator, comments, titles, quotes and decimal commas."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from xscatter.errors import InputError
from xscatter.units import NUMBER, Array, plain

_MISSING = ("", "nan", "null", "none", "na", "n/a", "#n/a", "--", "-", "no", "indef")
# A spreadsheet's error values begin with # too, and are not comments.
_COMMENT = re.compile(r'[ "]*(#(?!div/0!|n/a|value!|ref!|num!|name\?)|[!%])', re.IGNORECASE)
_UNIT = re.compile(r"(.*?)\s*[\[(]\s*(.*?)\s*[\])]")


@dataclass
class TextTable:
    """Cells as text. Names are lower case with underscores, and a unit in brackets is split off."""

    path: str
    names: list[str]
    rows: list[tuple[int, list[str]]]
    """Line number and cells."""
    units: dict[str, str] = field(default_factory=dict)
    decimal_comma: bool = False

    def find(self, *candidates: str) -> str | None:
        return next((name for name in candidates if name in self.names), None)

    def texts(self, name: str) -> list[str]:
        index = self.names.index(name)
        return [cells[index] for _, cells in self.rows]

    def numbers(self, name: str) -> Array:
        """NaN where a cell is blank or says so; any other text is an error."""
        values = []
        for (line, _), cell in zip(self.rows, self.texts(name), strict=True):
            text = re.sub(r"(?<=\d)[dD](?=[-+]?\d)", "e", cell.replace(",", ".") if self.decimal_comma else cell)
            if text.lower() not in _MISSING and not re.fullmatch(NUMBER, text):
                raise InputError(f"{self.path}, line {line}: {cell!r} in column {name} is not a number. Correct it.")
            values.append(math.nan if text.lower() in _MISSING else float(text))
        return np.array(values)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r"\s+(?=[\[(])", "", re.sub(r"\s+", " ", line.strip()))
    return [
        cell.strip().strip("'").strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _named(cell: str) -> tuple[str, str]:
    match = _UNIT.fullmatch(cell)
    name, unit = (match[1], match[2]) if match else (cell, "")
    return re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_"), unit


def parse_table(
    text: str, path: str, is_header: Callable[[list[str]], bool], headerless: list[str] | None = None
) -> TextTable | None:
    """The table under the last line, commented or not, that `is_header` accepts before the numbers begin.

    With no such line, a table of exactly the `headerless` columns is taken; otherwise None.
    """
    lines = [(n, line) for n, line in enumerate(plain(text).split("\n"), 1) if line.strip(' \t,;|"')]
    header: tuple[int, str, list[tuple[str, str]]] | None = None
    for number, line in lines:
        if re.match(rf"[\s\"',;]*{NUMBER}", line) and header:
            break
        for separator in "\t;,| ":
            names = [_named(cell) for cell in _cells(line.lstrip("#!% "), separator)]
            if is_header([name for name, _ in names]):
                header = number, separator, names
                break
    body = [(n, line) for n, line in lines if not _COMMENT.match(line) and (not header or n > header[0])]
    if header is None:
        separator = next(
            (s for s in "\t;, " if body and headerless and len(_cells(body[0][1], s)) == len(headerless)), ""
        )
        if not separator or not headerless:
            return None
        header = 0, separator, [(name, "") for name in headerless]
    _, separator, names = header
    while not names[-1][0]:
        names.pop()
    table = TextTable(path, [name for name, _ in names], [], dict(names))
    for number, line in body:
        cells = _cells(re.sub(r"\s#.*", "", line), separator)
        if [_named(cell)[0] for cell in cells[: len(names)]] == table.names or set("".join(cells)) <= set("-=:"):
            continue  # a repeated header, or a rule under it
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {number}: {len(cells)} values under {len(names)} column names. Correct that line."
            )
        table.rows.append((number, cells))
    everything = [cell for _, cells in table.rows for cell in cells]
    table.decimal_comma = any(re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", c) for c in everything) and not any(
        "." in cell and re.fullmatch(r"[-+\d.,eE]+", cell) for cell in everything
    )
    if text.startswith("# %ECSV"):
        table.units |= {
            _named(name)[0]: unit for name, unit in re.findall(r"name: ([^,\n]+)[,\n#\s]+unit: ([^,}\n]+)", text)
        }
    return table
