"""Region files of every dialect, behind one entry point. Whatever is not understood is an error."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from xscatter.data.region import Region
from xscatter.errors import InputError
from xscatter.io.files import is_fits, read_text
from xscatter.io.regions import ciao, ds9, table
from xscatter.units import plain


def read_region(source: Any, *, image: str | Path | None = None) -> Region:
    """Read a DS9, CIAO or FITS region file, or convert objects of the `regions` package.

    ``file.fits[BLOCK]`` picks one block of a FITS file. `image` names the image or event file on
    which shapes in ``image`` or ``physical`` pixels were drawn.
    """
    if isinstance(source, Region):
        region = source
    elif isinstance(source, str | Path):
        block = None if Path(source).exists() else re.fullmatch(r"(.+)\[(\w+)\]", str(source))
        if block or is_fits(source):
            region = table.read(block[1], block[2]) if block else table.read(source)
        else:
            region = parse_region(read_text(source), str(source))
    else:
        from xscatter.io.regions.objects import convert

        region = convert(source)
    if image is None:
        return region
    from xscatter.io.maps import read_frame

    return region.with_image(read_frame(image))


def parse_region(text: str, name: str) -> Region:
    """Parse region text. Without a header line or a DS9 keyword, CIAO's grammar is tried first."""
    text = plain(text).lower()
    if re.search(r"^\s*#\s*region file format:\s*ciao", text, re.MULTILINE):
        return ciao.parse(text, name)
    if ds9.announces_itself(text):
        return ds9.parse(text, name)
    try:
        return ciao.parse(text, name)
    except InputError as error:
        try:
            return ds9.parse(text, name)
        except InputError:
            raise error from None
