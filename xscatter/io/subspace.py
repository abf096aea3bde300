"""What an event file's header records of the filters that it has passed: good times and sky cuts."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from xscatter.data.observation import ANY_CHIP
from xscatter.data.region import Region
from xscatter.errors import InputError
from xscatter.io.filters import Condition, parse_ranges
from xscatter.io.fitsfile import column_names, number, text
from xscatter.io.regions import ciao, table


def _entries(header: Any) -> dict[int, str]:
    """Subspace index to the name of what it filters, in upper case."""
    keys = (re.fullmatch(r"DSTYP(\d+)", key) for key in header)
    return {int(key[1]): text(header, key[0]).upper().replace(" ", "") for key in keys if key}


def _components(header: Any) -> list[str]:
    """The prefix of each component's keywords. A keyword that one lacks is the first component's."""
    found = {match[1] for key in header if (match := re.fullmatch(r"(\d+)DS(?:VAL?|REF?)\d+", key))}
    return ["", *sorted(found, key=int)]


def _keyword(header: Any, prefix: str, stem: str, index: int) -> str:
    keys = (f"{prefix}{stem}{index}", f"{prefix}{stem[:-1]}{index}", f"{stem}{index}")
    return next((text(header, key) for key in keys if key in header), "")


def _referred(blocks: Any, reference: str) -> Any:
    name = reference.rpartition(":")[2].upper()
    names = ((b, (text(b.header, "HDUNAME").upper(), f"{b.name}{b.ver}", b.name)) for b in blocks)
    return next((block for block, known in names if name and name in known), None)


def good_time_blocks(blocks: Any, header: Any, chip_column: str) -> dict[int, list[Any]]:
    """For each chip, the GTI blocks that all apply to it. The subspace decides where there is one."""
    entries = _entries(header)
    chip_index = next((i for i, name in entries.items() if name == chip_column), None)
    found: dict[int, list[Any]] = {}
    for prefix in _components(header):
        references = (_keyword(header, prefix, "DSREF", i) for i, name in entries.items() if name == "TIME")
        tables = [block for reference in references if (block := _referred(blocks, reference)) is not None]
        value = _keyword(header, prefix, "DSVAL", chip_index) if chip_index else ""
        for chip in _chips(value) if tables else ():
            found.setdefault(chip, tables)
    if found:
        return found
    tables = [b for b in blocks if "GTI" in b.name and {"START", "STOP"} <= set(column_names(b))]
    for block in tables:
        numbered = re.fullmatch(r"(?:STD)?GTI(\d\d?)", text(block.header, "HDUNAME") or block.name)
        own = number(block.header, "CCD_ID")
        own = float(numbered[1]) if own is None and numbered else own
        found.setdefault(int(own) if own is not None and chip_column else ANY_CHIP, []).append(block)
    if list(found) == [ANY_CHIP] or ANY_CHIP not in found:
        return found
    return {chip: own + found[ANY_CHIP] for chip, own in found.items() if chip != ANY_CHIP}


def _chips(value: str) -> list[int]:
    try:
        ranges = parse_ranges(value)
    except ValueError:
        return [ANY_CHIP]
    return [chip for chip in range(32) if any(low <= chip <= high for low, high in ranges)]


def sky_cuts(blocks: Any, header: Any, name: str) -> list[Region]:
    """Spatial filters recorded by dmcopy, evselect or xselect. Components are joined."""
    cuts = []
    for index, what in _entries(header).items():
        if what not in ("X", "Y") and not re.fullmatch(r"(SKY|POS)(\(X,Y\))?|\(X,Y\)", what):
            continue
        label = f"{name}, header keyword DSVAL{index}"
        prefixes = _components(header)
        records = {(_keyword(header, p, "DSVAL", index), _keyword(header, p, "DSREF", index)) for p in prefixes}
        if all(value for value, _ in records):
            parts = [_sky_cut(blocks, what, value, reference, label) for value, reference in sorted(records)]
            cuts.append(replace(parts[0], terms=tuple(term for part in parts for term in part.terms), grid=None))
    return cuts


def _sky_cut(blocks: Any, what: str, value: str, reference: str, label: str) -> Region:
    if value.upper().startswith("MASK"):
        raise InputError(
            f"{label}: the events were cut with a pixel mask, whose area xscatter cannot reconstruct. "
            "Use the uncut file, with --mask or --expmap."
        )
    if value.upper() == "TABLE":
        block = _referred(blocks, reference)
        if block is None or not table.is_region(block):
            raise InputError(f"{label} refers to a region block {reference} that is missing. Use the uncut file.")
        return table.from_block(block, label)
    if what in ("X", "Y"):
        return Condition(what, parse_ranges(value)).strips(label)
    return ciao.parse(value, label, in_file=False)
