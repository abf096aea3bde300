"""FITS region tables, wavdetect source lists and fov1 files."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from xscatter.data.observation import ANY_CHIP
from xscatter.data.region import Drawn, Region
from xscatter.data.selection import Term
from xscatter.errors import InputError
from xscatter.io.fitsfile import column_grid, column_names, open_fits, text
from xscatter.io.regions.build import Malformed, check_count, ciao_shape, finish
from xscatter.units import Array

# How many values of X and Y together, of R and of ROTANG each shape takes.
_LAYOUT = {
    "circle": (1, 1, 0), "annulus": (1, 2, 0), "ellipse": (1, 2, 1), "box": (1, 2, 1), "rotbox": (1, 2, 1),
    "rectangle": (2, 0, 0), "rotrectangle": (2, 0, 1), "pie": (1, 2, 2), "sector": (1, 0, 2),
    "point": (1, 0, 0), "field": (0, 0, 0),
}  # fmt: skip


def is_region(block: Any) -> bool:
    return {"SHAPE", "X", "Y"} <= set(column_names(block))


def read(path: str | Path, block_name: str | None = None) -> Region:
    with open_fits(path) as blocks:
        found = [b for b in blocks if is_region(b) and (block_name or b.name).upper() == b.name.upper()]
        if not found:
            raise InputError(
                f"{path} has no region table{f' named {block_name}' if block_name else ''} "
                "(columns SHAPE, X and Y). Give a region file."
            )
        region = from_block(found[0], str(path))
        if len(found) == 1:
            return region
        others = ", ".join(block.name for block in found[1:])
        note = f"{path}: read block {found[0].name} and not {others}; write {Path(path).name}[BLOCK] to choose."
        return replace(region, notes=(*region.notes, note))


def read_fov(path: str | Path) -> dict[int, Region]:
    """Each chip's outline. Rows with no CCD_ID get numbers below `ANY_CHIP`."""
    with open_fits(path) as blocks:
        block = next((b for b in blocks if is_region(b) and len(b.data)), None)
        if block is None:
            raise InputError(f"{path} holds no chip outlines. Give the observation's fov1 file.")
        names = column_names(block)
        column = names.get("CCD_ID", names.get("CHIP_ID"))
        chips = block.data[column] if column else ANY_CHIP - 1 - np.arange(len(block.data))
        return {int(chip): from_block(block, str(path), chips == chip) for chip in np.unique(chips)}


def from_block(block: Any, name: str, rows: Array | None = None) -> Region:
    """Rows that share a COMPONENT are intersected, and components are joined.

    With no such column each row stands alone and ``!`` excludes, as DS9 reads it.
    """
    names, data = column_names(block), block.data
    check_count(len(data), name)

    def column(key: str) -> Array:
        values = data[names[key]] if key in names else np.zeros((len(data), 2))
        return np.asarray(values, dtype=float).reshape(len(data), -1 if len(data) else 1)

    x, y, radii, turns = column("X"), column("Y"), column("R"), column("ROTANG")
    unit = text(block.header, f"TUNIT{list(names).index('X') + 1}").lower()
    if unit.startswith("deg"):
        raise InputError(f"{name}: X and Y are in degrees; FITS regions must be in sky pixels. Use a DS9 file.")
    terms: list[Term[Drawn]] = []
    components: dict[int, tuple[list[Drawn], list[Drawn]]] = {}
    for row in range(len(data)) if rows is None else np.flatnonzero(rows):
        word = str(data[names["SHAPE"]][row]).strip().lower()
        try:
            shape = _shape(word.lstrip("!"), x[row], y[row], radii[row], turns[row])
        except Malformed as error:
            raise InputError(f"{name}, row {row + 1}: {error}. Correct or remove the row.") from None
        if "COMPONENT" in names:
            components.setdefault(int(data[names["COMPONENT"]][row]), ([], []))[word.startswith("!")].append(shape)
        else:
            terms.append(Term((shape,), subtract=word.startswith("!")))
    terms += [Term(tuple(inside), tuple(outside)) for inside, outside in components.values()]
    return replace(finish(name, terms), grid=column_grid(block))


def _shape(word: str, x: Array, y: Array, radii: Array, turns: Array) -> Drawn:
    if word == "polygon":
        points = np.column_stack([x, y])
        moved = np.cumsum((points != points[0]).any(axis=1)) > 0
        filler = ~np.isfinite(points).all(axis=1) | ((points == points[0]).all(axis=1) & moved)
        filler |= np.cumprod((points == 0).all(axis=1)[::-1])[::-1] > 0
        values = points[: np.argmax(filler) if filler.any() else len(points)].ravel()
    elif word in _LAYOUT:
        centres, sizes, angles = _LAYOUT[word]
        turns = np.nan_to_num(turns) if word == "box" else turns
        values = np.concatenate([np.column_stack([x, y])[:centres].ravel(), radii[:sizes], turns[:angles]])
    else:
        raise Malformed(f"{word!r} is not a shape that xscatter knows")
    return ciao_shape(word, [repr(float(value)) for value in values])
