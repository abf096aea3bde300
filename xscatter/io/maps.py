"""FITS images: exposure maps, and maps of gas and dust."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.wcs import WCS

from xscatter.data.sky import SkyGrid
from xscatter.data.skymap import PixelFrame, SkyMap
from xscatter.errors import InputError
from xscatter.io.fitsfile import column_grid, column_names, number, open_fits, text
from xscatter.physics.dust import HYDROGEN_PER_MAGNITUDE
from xscatter.units import Array

HI_PER_K_KM_S = 1.823e18
"""H atoms per cm² per K km/s of optically thin 21 cm emission."""
X_CO = 2e20
"""H₂ molecules per cm² per K km/s of CO(1-0), the Milky Way's value."""
_REST_HZ = {"hi": 1.420405752e9, "co": 115.2712018e9}
_TOTAL_TO_SELECTIVE = 3.1
_LINE_UNITS = [f"{flux} {length} s-1" for flux in ("K", "Jy beam-1", "mJy beam-1") for length in ("km", "m")]


def _image_block(blocks: Any, path: str | Path) -> Any:
    block = next((b for b in blocks if b.is_image and b.header.get("NAXIS", 0) >= 2), None)
    if block is None:
        raise InputError(f"{path} holds no image. Give a FITS image with sky coordinates.")
    return block


def _frame(header: Any, path: str | Path) -> PixelFrame:
    wcs = WCS(header).celestial
    if wcs.naxis != 2:
        raise InputError(f"{path} has no sky coordinates (CTYPE, CRVAL, CRPIX, CDELT). Add a WCS to it.")
    physical = None
    binning, left, bottom = number(header, "LTM1_1"), number(header, "LTV1"), number(header, "LTV2")
    if binning and left is not None and bottom is not None and wcs.wcs.ctype[0] == "RA---TAN":
        at = (wcs.wcs.crpix - [left, bottom]) / binning
        step = np.diag(wcs.pixel_scale_matrix) * binning
        physical = SkyGrid(*(float(value) for value in (*wcs.wcs.crval, *at, *step)))
    return PixelFrame(wcs, physical)


def grid_wcs(grid: SkyGrid) -> Any:
    """The `astropy.wcs.WCS` of a grid."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.radesys = ["RA---TAN", "DEC--TAN"], "ICRS"
    wcs.wcs.crval, wcs.wcs.crpix = [grid.ra, grid.dec], [grid.x, grid.y]
    cos, sin = np.cos(np.radians(grid.rotation)), np.sin(np.radians(grid.rotation))
    wcs.wcs.cd = np.array([[cos, -sin], [sin, cos]]) * [grid.step_x, grid.step_y]
    return wcs


def read_frame(path: str | Path) -> PixelFrame:
    """The pixels of the image, or of the unbinned event file, on which a region was drawn."""
    with open_fits(path) as blocks:
        for block in blocks:
            if {"X", "Y"} <= set(column_names(block)) and (grid := column_grid(block)):
                return PixelFrame(grid_wcs(grid), grid)
        return _frame(_image_block(blocks, path).header, path)


def _read(path: str | Path) -> tuple[Array, Any, PixelFrame]:
    with open_fits(path) as blocks:
        block = _image_block(blocks, path)
        if np.prod(block.data.shape[:-2]) != 1:
            raise InputError(f"{path} is a cube. Give an image: for a line, its intensity summed over velocity.")
        return (block.data.reshape(block.data.shape[-2:]).astype(np.float32), block.header, _frame(block.header, path))


def read_exposure_map(path: str | Path) -> SkyMap:
    values, _, frame = _read(path)
    values = np.maximum(np.nan_to_num(values, posinf=0.0), 0)
    if not values.max() > 0:
        raise InputError(f"{path}: the exposure map is zero everywhere. Make it again.")
    return SkyMap(str(path), values / values.max(), frame)


def read_dust_map(path: str | Path, kind: str) -> SkyMap:
    """An image of ``hi``, ``co`` or ``dust``, turned into magnitudes of A_V by its BUNIT."""
    values, header, frame = _read(path)
    major = (number(header, "BMAJ") or 0.0) * 3600
    minor = (number(header, "BMIN") or 0.0) * 3600 or major
    values = values * _magnitudes_per_unit(header, kind, major, minor, path)
    return SkyMap(str(path), values, frame, float(np.sqrt(major * minor)))


def _magnitudes_per_unit(header: Any, kind: str, major: float, minor: float, path: str | Path) -> float:
    written = text(header, "BUNIT")
    parsed = u.Unit(written, parse_strict="silent")  # astropy's spellings have the factors in any order
    standard = next((name for name in _LINE_UNITS if parsed == u.Unit(name)), written)
    unit = re.sub(r"[\s.*^()]", "", standard.lower()).replace("s-1", "/s").replace("beam-1", "/beam")
    hydrogen = 2.0 if kind == "co" else 1.0
    if column := re.fullmatch(r"(?:1e\+?(\d+)|10(\d\d))?(?:atoms?|h|1)?(?:/cm2|cm-2)", unit):
        return hydrogen * 10.0 ** int(column[1] or column[2] or 0) / HYDROGEN_PER_MAGNITUDE
    if kind == "dust":
        # Any other tracer, such as infrared emission, gives the pattern; the fit frees the scale.
        return _TOTAL_TO_SELECTIVE if "b-v" in unit else 1.0
    line = re.fullmatch(r"(k|m?jy/b(?:eam)?)(km|m)/s", unit)
    if not line:
        raise InputError(f"{path}: BUNIT is {written!r}. Set it to K km/s, Jy/beam km/s or cm-2.")
    kelvin = 1.0
    if line[1] != "k":
        if not major:
            raise InputError(f"{path} is in {written} but has no beam. Add BMAJ and BMIN in degrees.")
        beam = np.pi / (4 * np.log(2)) * major * minor * u.arcsec**2
        frequency = (number(header, "RESTFRQ", "RESTFREQ") or _REST_HZ[kind]) * u.Hz
        kelvin = ((u.mJy if line[1][0] == "m" else u.Jy) / beam).to_value(u.K, u.brightness_temperature(frequency))
    per_line = X_CO if kind == "co" else HI_PER_K_KM_S
    return hydrogen * per_line * kelvin * (1e-3 if line[2] == "m" else 1.0) / HYDROGEN_PER_MAGNITUDE
