"""CIAO's virtual-file syntax: ``file.fits[EVENTS][energy=500:5000,ccd_id=7]``."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from xscatter.data.goodtimes import GoodTimes
from xscatter.data.region import Drawn, Region
from xscatter.data.selection import Term
from xscatter.errors import InputError
from xscatter.io.files import is_fits, read_text
from xscatter.io.fitsfile import column_names, open_fits
from xscatter.io.regions import ciao, read_region
from xscatter.io.regions.build import ciao_shape
from xscatter.units import Array, plain

_CONDITION = re.compile(r"(?:^|,)\s*(\(\s*x\s*,\s*y\s*\)|[a-z_]\w*)\s*(!=|>=|<=|=|>|<)", re.IGNORECASE)


@dataclass(frozen=True)
class Condition:
    """A column lies in any of `ranges`, or with `exclude` in none."""

    column: str
    ranges: tuple[tuple[float, float], ...]
    exclude: bool = False

    def passes(self, values: Array, integer: bool) -> Array:
        """Integer ranges include both ends, and real ranges the lower end only."""
        inside = np.zeros(len(values), dtype=bool)
        for low, high in self.ranges:
            inside |= (values >= low) & (values <= high if integer or low == high else values < high)
        return inside != self.exclude

    def good_times(self) -> GoodTimes:
        times = GoodTimes.of(*zip(*self.ranges, strict=True))
        return ~times if self.exclude else times

    def strips(self, name: str) -> Region:
        """A condition on X or Y, as a region."""
        terms: list[Term[Drawn]] = []
        for low, high in np.clip(self.ranges, -1e6, 1e6):
            corners = (low, -1e6, high, 1e6) if self.column == "X" else (-1e6, low, 1e6, high)
            terms.append(Term((ciao_shape("rectangle", [str(value) for value in corners]),)))
        return _inverted(Region(name, tuple(terms))) if self.exclude else Region(name, tuple(terms))


@dataclass
class VirtualFile:
    path: str
    block: str = ""
    conditions: list[Condition] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)


def split_filters(spec: str) -> tuple[str, str]:
    """The path, and the brackets after it. Brackets that are part of an existing name stay in the path."""
    if not spec.endswith("]") or Path(spec).exists():
        return spec, ""
    starts = [match.start() for match in re.finditer(r"\[", spec)]
    at = next((i for i in reversed(starts) if Path(spec[:i].lstrip("@")).exists()), starts[0] if starts else 0)
    return spec[:at], spec[at:]


def parse_virtual_file(spec: str) -> VirtualFile:
    path, brackets = split_filters(spec)
    result = VirtualFile(path)
    for part in (piece.strip() for piece in plain(brackets)[1:-1].split("][") if piece.strip()):
        if re.fullmatch(r"\w+", part):
            result.block = part.upper()
        elif part.startswith("@"):
            _read_filter_file(part[1:], result, spec)
        elif not re.match(r"col(s|umns)\s", part, re.IGNORECASE):  # a choice of columns changes no event
            _add_conditions(part, result, spec)
    return result


def _read_filter_file(path: str, result: VirtualFile, spec: str) -> None:
    if not is_fits(path):
        lines = [line.strip() for line in read_text(path).split("\n")]
        _add_conditions(",".join(line for line in lines if line and line[0] != "#"), result, spec)
        return
    with open_fits(path) as blocks:
        tables = [b for b in blocks if {"START", "STOP"} <= set(column_names(b))]
        if not tables:
            raise InputError(f"{path} has no table of START and STOP times, so it cannot filter {result.path}.")
        rows = tables[0].data
        ranges = tuple(zip(rows["START"].tolist(), rows["STOP"].tolist(), strict=True))
        result.conditions.append(Condition("TIME", ranges or ((0.0, 0.0),)))


def _add_conditions(text: str, result: VirtualFile, spec: str) -> None:
    word = re.match(r"(exclude|filter)\s+", text, re.IGNORECASE)
    exclude, text = bool(word and word[1].lower() == "exclude"), text[word.end() if word else 0 :]
    pieces = _CONDITION.split(text)
    if len(pieces) == 1 or pieces[0].strip() or (exclude and len(pieces) > 4):
        raise InputError(
            f"{spec}: cannot apply [{text}]. Filters look like [energy=500:5000,ccd_id=7], [sky=circle(x,y,r)] "
            "or [exclude sky=region(file)]; for anything else, run dmcopy first."
        )
    for name, operator, value in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        column = name.upper()
        if column in ("SKY", "POS") or column.startswith("("):
            named = re.fullmatch(r"\s*region\((.+)\)\s*", value, re.IGNORECASE)
            region = read_region(named[1]) if named else ciao.parse(value, spec, in_file=False)
            result.regions.append(_inverted(region) if exclude != (operator == "!=") else region)
            continue
        try:
            ranges = parse_ranges({"<": ":", "<=": ":"}.get(operator, "") + value + (":" if ">" in operator else ""))
        except ValueError:
            raise InputError(f"{spec}: cannot read {name}{operator}{value}. Write values or LOW:HIGH.") from None
        if operator in ("<", ">"):  # strict: the opposite of the other side's closed range
            edge = ranges[0][operator == "<"]
            ranges = ((edge, math.inf),) if operator == "<" else ((-math.inf, edge), (edge, edge))
        condition = Condition(column, ranges, exclude != (operator in ("!=", "<", ">")))
        if column in ("X", "Y"):
            result.regions.append(condition.strips(spec))
        else:
            result.conditions.append(condition)


def parse_ranges(text: str) -> tuple[tuple[float, float], ...]:
    """``0,2:4,6:`` as (low, high) pairs. Raises ValueError for anything else."""
    ranges = []
    for item in text.split(","):
        low, colon, high = (piece.strip() for piece in item.partition(":"))
        pair = (float(low or "-inf"), float(high or "inf")) if colon else (float(low), float(low))
        if not pair[0] <= pair[1]:
            raise ValueError(item)
        ranges.append(pair)
    return tuple(ranges)


def _inverted(region: Region) -> Region:
    flipped = (replace(term, subtract=not term.subtract) for term in region.terms)
    return replace(region, terms=(Term(()), *flipped))
